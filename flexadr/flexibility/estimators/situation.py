"""What every estimator is given, and what it must provide."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from flexadr.core.flexmap import Direction, FlexibilityMap
from flexadr.core.series import Series
from flexadr.core.timegrid import Floats
from flexadr.flexibility.assets.base import Asset
from flexadr.flexibility.forecast import Forecast
from flexadr.flexibility.horizon import Horizon
from flexadr.flexibility.plan import Plan
from flexadr.flexibility.requests import Requests
from flexadr.flexibility.site import Site, States


@dataclass(frozen=True, eq=False)
class Situation:
    """A plan and what it was made from. `meter` is the power taken from the grid so far, in kW.

    A slow estimator may leave the starts after the first `periods` unknown, and tells `progress`.
    """

    site: Site
    forecast: Forecast
    plan: Plan
    states: States | None = None
    requests: Requests = field(default_factory=Requests)
    meter: Series | None = None
    periods: int | None = None
    progress: Callable[[float], None] | None = None

    @cached_property
    def horizon(self) -> Horizon:
        return self.site.resolve(self.forecast)

    def before_each_step(self, asset: Asset, key: str) -> Floats:
        """A planned state at the start of each step."""
        first = {**asset.starting_state(), **(self.states or {}).get(asset.name, {})}[key]
        return np.concatenate(([first], self.plan.assets[asset.name].states[key][:-1]))

    def room_kw(self, direction: Direction, baseline_kw: Floats | None = None) -> Floats:
        """How far the meter may move in each step, by the grid's limits and accepted requests."""
        asked, limits, plan = self.requests, self.site.grid, self.plan
        if direction is Direction.INCREASE:
            on_meter = [asked.meter_max_kw, asked.import_limit_kw, asked.rebound_cap_kw]
            on_meter += [self._always(limits.import_limit_kw), self._always(limits.kwmax_kw)]
            on_assets = [asked.flexible_max_kw]
        else:
            exports = (asked.export_limit_kw, self._always(limits.export_limit_kw))
            on_meter = [asked.meter_min_kw, *(-each for each in exports if each is not None)]
            on_assets = [asked.flexible_min_kw]
        room_kw = np.full(plan.grid.count, np.inf)
        for planned_kw, bounds in (
            (plan.grid_kw if baseline_kw is None else baseline_kw, [*on_meter, asked.meter_kw]),
            (plan.flexible_kw, [*on_assets, asked.flexible_kw]),
        ):
            for bound_kw in bounds:
                if bound_kw is not None:
                    room_kw = np.fmin(room_kw, direction.sign * (bound_kw - planned_kw))
        return room_kw.clip(min=0.0)

    def headroom_kw(self, asset: Asset, direction: Direction, extreme_kw: float) -> Floats:
        """From an asset's plan to `extreme_kw`, within its caps and an occupant's override."""
        planned_kw = direction.sign * self.plan.assets[asset.name].power_kw
        most_kw = np.full(len(planned_kw), direction.sign * extreme_kw)
        if (share := self.requests.cap_share.get(asset.name)) is not None:
            most_kw = np.fmin(most_kw, asset.power_kw * np.maximum(share, 0))
        if (pinned_kw := self.requests.pinned_kw.get(asset.name)) is not None:
            most_kw = np.where(np.isnan(pinned_kw), most_kw, planned_kw)
        return np.asarray(most_kw - planned_kw).clip(min=0.0)

    def recovery_kw(self, headroom_kw: Floats, direction: Direction) -> Floats:
        """What one asset may count on to recover: the others may need the meter's room too."""
        sharing = max(1, sum(asset.flexible for asset in self.site.assets))
        return headroom_kw.clip(max=self.room_kw(direction) / sharing)

    def _always(self, limit_kw: float | None) -> Floats | None:
        return None if limit_kw is None else np.full(self.plan.grid.count, limit_kw)


class Estimator(Protocol):
    """Use each from one thread at a time."""

    def estimate(self, situation: Situation) -> FlexibilityMap:
        """A map on the plan's grid, before any discount for the site's record of error."""
