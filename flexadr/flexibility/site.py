"""A building as the planner knows it."""

from collections import Counter
from collections.abc import Mapping
from datetime import timedelta
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny, field_validator, model_validator

from flexadr.core.errors import InputError
from flexadr.core.timegrid import Floats, Ints, TimeGrid
from flexadr.core.times import DAY, EPOCH, HOUR, MINUTE
from flexadr.flexibility.assets.base import Asset, State
from flexadr.flexibility.assets.kinds import parse_asset
from flexadr.flexibility.assets.pv import Pv
from flexadr.flexibility.forecast import Forecast, filled
from flexadr.flexibility.horizon import Conditions, Horizon
from flexadr.flexibility.schedule import DAY_MINUTES
from flexadr.flexibility.settings import (
    Duration,
    Name,
    NotNegative,
    Settings,
    TimeZone,
    nearest_hint,
)
from flexadr.flexibility.tariff import Tariff

MAX_ASSETS = 100
MAX_STATE = 1e9
States = Mapping[str, Mapping[str, float]]


class GridLimits(Settings):
    """The connection's limits rank above comfort; `kwmax_kw`, a wish, below comfort and events."""

    import_limit_kw: NotNegative | None = None
    export_limit_kw: NotNegative | None = None
    kwmax_kw: NotNegative | None = None


class Objective(Settings):
    """The weights of money, of a kg of CO2, of a kWh across the meter and of a kWh used."""

    cost: NotNegative = 1.0
    co2: NotNegative = 0.0
    self_consumption: NotNegative = 0.0
    energy: NotNegative = 0.0

    @model_validator(mode="after")
    def _aims_at_something(self) -> Self:
        if not (self.cost or self.co2 or self.self_consumption or self.energy):
            raise ValueError("give at least one weight above 0")
        return self


class Site(Settings):
    """`step` and `horizon` are a running VEN's; a plan follows its forecast's grid."""

    name: Name
    timezone: TimeZone
    grid: GridLimits = Field(default_factory=GridLimits)
    tariff: Tariff = Field(default_factory=Tariff)
    objective: Objective = Field(default_factory=Objective)
    assets: tuple[Annotated[SerializeAsAny[Asset], BeforeValidator(parse_asset)], ...] = Field(
        (), alias="asset", max_length=MAX_ASSETS
    )
    step: Duration = 15 * MINUTE
    horizon: Duration = DAY

    @field_validator("step")
    @classmethod
    def _known_step(cls, step: timedelta) -> timedelta:
        if step not in (15 * MINUTE, 30 * MINUTE, HOUR):
            raise ValueError('must be "15m", "30m" or "60m"')
        return step

    @field_validator("horizon")
    @classmethod
    def _whole_hours(cls, horizon: timedelta) -> timedelta:
        if horizon % HOUR or not 4 * HOUR <= horizon <= 2 * DAY:
            raise ValueError('must be whole hours, from "4h" to "48h"')
        return horizon

    @model_validator(mode="after")
    def _unique_names(self) -> Self:
        for name, count in Counter(asset.name for asset in self.assets).items():
            if count > 1:
                raise ValueError(f"{count} assets are named {name!r}; give each its own name")
        return self

    def asset(self, name: str) -> Asset:
        """Raises `InputError` if there is none of that name."""
        for asset in self.assets:
            if asset.name == name:
                return asset
        hint = nearest_hint(name, [asset.name for asset in self.assets])
        raise InputError(f"the site has no asset named {name!r}; {hint}")

    def with_asset(self, asset: Asset) -> "Site":
        """The site with `asset` in place of the one of the same name."""
        old = self.asset(asset.name)
        assets = tuple(asset if each is old else each for each in self.assets)
        return self.model_copy(update={"assets": assets})

    def states(self, known: States | None = None) -> dict[str, State]:
        """Every asset's state: what is `known`, and its starting state for the rest."""
        states = {asset.name: asset.starting_state() for asset in self.assets}
        for name, state in (known or {}).items():
            for key, value in state.items():
                if not abs(value) <= MAX_STATE:
                    raise InputError(f"{key} of {name} is {value}; leave out what is not known")
            if name not in states:
                self.asset(name)
            states[name].update(state)
        return states

    def conditions(self, forecast: Forecast) -> list[Conditions]:
        """Each step of the forecast as `Asset.power_range` and `Asset.advance` take it."""
        return self.resolve(forecast).conditions

    def prices(self, grid: TimeGrid) -> tuple[Floats, Floats]:
        """The tariff's import and export price in each step."""
        minute, _, month = self._wall_clock(grid)[:, :-1]
        return self.tariff.prices(minute, month)

    def resolve(self, forecast: Forecast) -> Horizon:
        """Raises `InputError` if the forecast lacks something that an asset needs."""
        for asset in self.assets:
            for column in asset.needs:
                if getattr(forecast, column) is None:
                    raise InputError(f"the forecast has no {column}, which {asset.name!r} needs")
        minute, day, month = self._wall_clock(forecast.grid)
        price, export_price = self.tariff.prices(minute[:-1], month[:-1])
        zeros = np.zeros(forecast.grid.count)
        pv_kw, load_kw = filled(forecast.pv_kw, zeros), filled(forecast.load_kw, zeros)
        installed_kw = sum(asset.power_kw for asset in self.assets if isinstance(asset, Pv))
        of_assets_kw = np.maximum(pv_kw, 0) if installed_kw else zeros
        return Horizon(
            grid=forecast.grid,
            minute=minute[:-1],
            end_minute=minute[1:],
            day=day[:-1],
            outdoor_c=filled(forecast.outdoor_c, zeros + np.nan),
            solar_w_m2=filled(forecast.solar_w_m2, zeros),
            pv_per_kw=of_assets_kw / (installed_kw or 1),
            other_kw=load_kw - (pv_kw - of_assets_kw),
            price=filled(forecast.price, price),
            export_price=filled(forecast.export_price, export_price),
            co2_kg_kwh=filled(forecast.co2_kg_kwh, zeros + self.tariff.co2_kg_kwh),
        )

    def _wall_clock(self, grid: TimeGrid) -> Ints:
        """Rows of local minute of the week, day number and month, at every edge of the grid."""
        seconds = grid.start.timestamp() + np.arange(grid.count + 1) * grid.step.total_seconds()
        # No zone changes its clocks twice within a day, so one look a day mostly does.
        looks = [*range(0, grid.count, max(1, DAY // grid.step)), grid.count]
        offsets_s = {self._offset_s(grid, edge) for edge in looks}
        if len(offsets_s) == 1:
            seconds += offsets_s.pop()
        else:
            seconds += [self._offset_s(grid, edge) for edge in range(grid.count + 1)]
        day, minute = np.divmod((seconds // 60).astype(np.int64), DAY_MINUTES)
        month = day.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) % 12 + 1
        weekday = (day + EPOCH.weekday()) % 7
        return np.array([weekday * DAY_MINUTES + minute, day + EPOCH.toordinal(), month])

    def _offset_s(self, grid: TimeGrid, edge: int) -> float:
        return (
            grid.time(edge).astimezone(self.timezone).utcoffset() or timedelta(0)
        ).total_seconds()
