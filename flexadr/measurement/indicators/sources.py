"""A site's whole record, each series on its own steps, from which any stretch can be cut."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from typing import Any

import numpy as np
from pydantic import ValidationError

from flexadr.core.errors import InputError
from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid, steps_over
from flexadr.core.times import DAY
from flexadr.core.validation import describe_invalid
from flexadr.measurement.calendar import Calendar, wall_slots
from flexadr.measurement.daytable import ratio
from flexadr.measurement.indicators.daily_hours import DAYTIME, midnight
from flexadr.measurement.indicators.observed import Comfort, Fuel, Observed, Room

Varying = Series | float


@dataclass(frozen=True, slots=True)
class FuelMeter:
    name: str
    kw: Series
    primary_factor: float = 1.0
    co2_kg_per_kwh: float | None = None
    price_per_kwh: float | None = None


@dataclass(frozen=True, slots=True)
class Sources:
    """`meter_kw` is negative while exporting. `rooms_c` holds air temperatures by room."""

    meter_kw: Series
    zone: tzinfo = UTC
    country: str | None = None
    outdoor_c: Series | None = None
    generation_kw: Series | None = None
    price_per_kwh: Varying | None = None
    export_price_per_kwh: Varying | None = None
    co2_kg_per_kwh: Varying | None = None
    primary_factor: float | None = None
    fuels: Sequence[FuelMeter] = ()
    rooms_c: dict[str, Series] = field(default_factory=dict)
    comfort: Comfort = field(default_factory=Comfort)
    daytime: str = DAYTIME

    def over(self, start: datetime, end: datetime) -> Observed:
        """On the meter's own steps."""
        return self.on(steps_over(self.meter_kw.grid, start, end))

    def on(
        self,
        grid: TimeGrid,
        usual_days: Sequence[date] = (),
        usual_fuels_kw: Sequence[Floats | None] = (),
    ) -> Observed:
        """A room's baseline is its mean at the same time of day on the `usual_days`."""

        def cut(source: Varying | None) -> Floats | None:
            if isinstance(source, Series):
                return source.on(grid)
            return None if source is None else np.full(grid.count, float(source))

        def room(name: str, air_c: Series) -> Room:
            usual_c = _usual(air_c, grid, self.zone, usual_days) if usual_days else None
            return Room(name=name, actual_c=air_c.on(grid), baseline_c=usual_c)

        def fuel(meter: FuelMeter, usual_kw: Floats | None) -> Fuel:
            factors: dict[str, Any] = {name: getattr(meter, name) for name in _FUEL_FACTORS}
            return Fuel(
                name=meter.name, actual_kw=meter.kw.on(grid), baseline_kw=usual_kw, **factors
            )

        try:
            return Observed(
                grid=grid,
                zone=_zone_name(self.zone, grid.start),
                meter_kw=self.meter_kw.on(grid),
                generation_kw=cut(self.generation_kw),
                price_per_kwh=cut(self.price_per_kwh),
                export_price_per_kwh=cut(self.export_price_per_kwh),
                co2_kg_per_kwh=cut(self.co2_kg_per_kwh),
                primary_factor=self.primary_factor,
                fuels=tuple(map(fuel, self.fuels, usual_fuels_kw or [None] * len(self.fuels))),
                rooms=tuple(room(name, air_c) for name, air_c in self.rooms_c.items()),
                comfort=self.comfort,
                daytime=self.daytime,
            )
        except ValidationError as error:
            raise InputError(describe_invalid(error)) from None


_FUEL_FACTORS = ("primary_factor", "co2_kg_per_kwh", "price_per_kwh")


def check_country(country: str | None) -> None:
    """Raises `InputError` unless its holidays are known."""
    Calendar(country).holidays(np.array([20_000]))


def _zone_name(zone: tzinfo, at: datetime) -> str:
    """An IANA name or, for a zone without one, its offset at that time."""
    return getattr(zone, "key", None) or str(
        timezone(at.astimezone(zone).utcoffset() or timedelta())
    )


def _usual(series: Series, grid: TimeGrid, zone: tzinfo, days: Sequence[date]) -> Floats:
    per_day = DAY // grid.step
    sums, counts = np.zeros(per_day), np.zeros(per_day)
    for day in days:
        steps = steps_over(grid, midnight(day, zone), midnight(day + DAY, zone))
        values = series.on(steps)
        slots = (wall_slots(steps, zone) % per_day)[np.isfinite(values)]
        np.add.at(sums, slots, values[np.isfinite(values)])
        np.add.at(counts, slots, 1)
    return ratio(sums, counts)[wall_slots(grid, zone) % per_day]
