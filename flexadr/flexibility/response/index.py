"""The savings index and the Flexibility Index: 1 - C1 / C0.

C is the sum of penalty x energy taken from the grid: C1 for a controller that knows the penalty,
and C0 for one that sees only its mean.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import DAY, EPOCH, HOUR, MINUTE
from flexadr.flexibility.forecast import Forecast
from flexadr.flexibility.response.function import FlexibilityFunction, Verdict
from flexadr.flexibility.response.planned import WARM_UP, Progress, repeated, run_planner
from flexadr.flexibility.site import Site
from flexadr.measurement.calendar import wall_slots

REFERENCES = ("wind", "solar", "ramp")
SAVINGS = "savings"
MAX_DAYS = 366
_WIND_H = 36
_SOLAR_HOURS = (8, 16)
_RAMP_HOURS = ((7, 9), (17, 19))
_LEAST_PRICE = 0.01  # of the swing; at a price of 0 a planner has no reason not to waste


@dataclass(frozen=True, slots=True)
class Costs:
    """Per day, so that those of a group's members add up."""

    aware: float
    blind: float

    @property
    def index(self) -> float:
        """NaN if there was nothing to save."""
        return 1 - self.aware / self.blind if self.blind > 1e-9 else np.nan


def reference_penalty(name: str, grid: TimeGrid, zone: tzinfo) -> Floats:
    """0 or 1. The wind's turns count from the grid's start, and the others follow the clock."""
    hour = wall_slots(grid, zone, MINUTE) % 1440 / 60
    high = {
        "wind": np.arange(grid.count) * grid.step_h // _WIND_H % 2 == 1,
        "solar": (hour < _SOLAR_HOURS[0]) | (hour >= _SOLAR_HOURS[1]),
        "ramp": np.any([(hour >= first) & (hour < end) for first, end in _RAMP_HOURS], axis=0),
    }[name]
    return np.asarray(high, np.float64)


def group_costs(members: Sequence[Mapping[str, Costs]]) -> dict[str, Costs]:
    """For the penalties that all members have."""
    return {
        name: Costs(*(sum(getattr(m[name], k) for m in members) for k in ("aware", "blind")))
        for name in members[0]
        if all(name in each for each in members)
    }


def label(costs: Mapping[str, Costs]) -> dict[str, float]:
    """Each reference's index and then the savings index, as shares; NaN where there is none."""
    return {name: costs[name].index if name in costs else np.nan for name in (*REFERENCES, SAVINGS)}


def function_costs(
    function: FlexibilityFunction,
    swing: float | None = None,
    prices: Series | None = None,
    zone: tzinfo = UTC,
) -> dict[str, Costs]:
    """Under each reference, and with `prices` under those too.

    A penalty of 1 is a price that is `swing` higher, by default the function's own.
    """
    if function.verdict is Verdict.UNIDENTIFIED:
        raise InputError("its response could not be identified, so it has no index")
    if HOUR % function.step:
        function = function.in_steps_of(HOUR)
    swing = function.price_swing if swing is None else swing
    responds = function.verdict is Verdict.RESPONDS

    def costs(grid: TimeGrid, clock: tzinfo, penalty: Floats, scale: float, wrap: int) -> Costs:
        known = np.isfinite(penalty)
        change = np.where(known, penalty - penalty[known].mean(), 0.0) * scale
        answer_kw = function.answer_kw(np.pad(change, wrap, "wrap"))[wrap : wrap + grid.count]
        usual_kw = function.usual_kw[wall_slots(grid, clock, HOUR) % 24]
        return _costs(penalty[known], (usual_kw + responds * answer_kw)[known], usual_kw[known])

    cycle = TimeGrid.covering(EPOCH, EPOCH + 2 * _WIND_H * HOUR, function.step)
    found = {
        name: costs(cycle, UTC, reference_penalty(name, cycle, UTC), swing, len(function.change_kw))
        for name in REFERENCES
    }
    if prices is not None:
        grid = TimeGrid.covering(prices.grid.start, prices.grid.end, function.step)
        found[SAVINGS] = costs(grid, zone, _known_prices(prices, grid), 1.0, 0)
    return found


def site_costs(
    site: Site,
    days: Forecast,
    day_count: int = 6,
    swing: float | None = None,
    prices: Series | None = None,
    progress: Progress = lambda share: None,
) -> dict[str, Costs]:
    """As `function_costs`, by running the planner through `days`, repeated as needed.

    Feed-in earns nothing, and `swing` is 1 by default. `prices` are used from their start, and are
    repeated too; without them the site's own are, if they vary.
    """
    if not 3 <= day_count <= MAX_DAYS or day_count % 3:
        raise InputError(f"--days must be a multiple of 3, the wind's cycle, up to {MAX_DAYS}")
    forecast = repeated(days, WARM_UP + day_count * DAY + site.horizon)
    grid, swing = forecast.grid, 1.0 if swing is None else swing
    counted = slice(WARM_UP // grid.step, (WARM_UP + day_count * DAY) // grid.step)
    price = (
        site.resolve(forecast).price if prices is None else _aligned(prices, grid, site.timezone)
    )
    has_prices = prices is not None or np.ptp(price) > 0
    runs, done = len(REFERENCES) + 1 + 2 * int(has_prices), 0

    def taken_kw(price: Floats) -> Floats:
        nonlocal done
        priced = replace(forecast, price=price, export_price=np.minimum(price, 0.0))
        grid_kw = run_planner(site, priced, range(counted.stop))[0][counted]
        progress((done := done + 1) / runs)
        return grid_kw

    blind_kw, found = taken_kw(np.full(grid.count, swing / 2)), {}
    for name in REFERENCES:
        penalty = reference_penalty(name, grid, site.timezone)
        found[name] = _costs(penalty[counted], taken_kw(swing * (penalty + _LEAST_PRICE)), blind_kw)
    if has_prices:
        blind_kw = taken_kw(np.full(grid.count, max(price[counted].mean(), 1e-3)))
        found[SAVINGS] = _costs(price[counted], taken_kw(price), blind_kw)
    return found


def _costs(penalty: Floats, aware_kw: Floats, blind_kw: Floats) -> Costs:
    return Costs(*(24 * float(np.mean(penalty * np.maximum(kw, 0))) for kw in (aware_kw, blind_kw)))


def _known_prices(prices: Series, grid: TimeGrid) -> Floats:
    values = prices.on(grid)
    if np.isfinite(values).sum() * grid.step < DAY:
        raise InputError("--prices must cover a day or more")
    return values


def _aligned(prices: Series, grid: TimeGrid, zone: tzinfo) -> Floats:
    """Whole days of prices from the grid's time of day on, repeated, with gaps bridged."""
    start = prices.grid.start
    wait = (
        grid.start.astimezone(zone).replace(tzinfo=UTC) - start.astimezone(zone).replace(tzinfo=UTC)
    ) % DAY
    own = TimeGrid(
        start + wait,
        grid.step,
        max(0, (prices.grid.end - start - wait) // DAY) * (DAY // grid.step),
    )
    values = _known_prices(prices, own)
    known = np.flatnonzero(np.isfinite(values))
    return np.resize(np.interp(np.arange(own.count), known, values[known]), grid.count)
