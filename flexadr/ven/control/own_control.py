"""What assets that take no commands are expected to do by themselves."""

from collections.abc import Collection

import numpy as np

from flexadr.core.flexmap import FlexibilityMap, map_points
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.flexibility.forecast import Forecast
from flexadr.flexibility.planner import Planner
from flexadr.flexibility.requests import Requests
from flexadr.flexibility.site import States

_IDLE_BY_THEMSELVES = ("battery", "generator")


def own_control_kw(
    planner: Planner, forecast: Forecast, states: States, offline: Collection[str]
) -> dict[str, Floats]:
    """The power at which to pin each offline asset, over the whole horizon.

    A battery or generator is taken to idle. Any other does its duty with no eye on prices.
    """
    count = forecast.grid.count
    kinds = {each.name: each.kind for each in planner.site.assets if each.name in offline}
    idle = [name for name, kind in kinds.items() if kind in _IDLE_BY_THEMSELVES]
    pinned_kw = {name: np.zeros(count) for name in idle}
    if len(idle) == len(kinds):
        return pinned_kw
    flat = dict.fromkeys(("price", "export_price"), np.full(count, 1e-3))
    unpriced = Forecast.from_columns(forecast.grid, forecast.columns() | flat)
    plan = planner.plan(unpriced, states, Requests(pinned_kw=pinned_kw))
    return {name: plan.assets[name].power_kw for name in kinds} | pinned_kw


def no_offers(grid: TimeGrid, baseline_kw: Floats | None = None) -> FlexibilityMap:
    """The map of a site that can give nothing."""
    baseline_kw = np.full(grid.count, np.nan) if baseline_kw is None else baseline_kw
    nothing = [np.zeros(grid.count) for _ in map_points(grid.step)[1:]]
    return FlexibilityMap.from_columns(grid, [baseline_kw, *nothing])
