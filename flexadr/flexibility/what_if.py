"""The what-if map: how far a site can leave its plan, for how long, and at what cost."""

from collections.abc import Callable

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.flexmap import HOLDS, Direction, FlexibilityMap, Offers
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import HOUR
from flexadr.flexibility.deviations import Deviation, Deviations
from flexadr.flexibility.forecast import Forecast
from flexadr.flexibility.formulation import formulate
from flexadr.flexibility.plan import Plan
from flexadr.flexibility.planner import Planner
from flexadr.flexibility.requests import Requests
from flexadr.flexibility.site import States

_COSTED_HOLD = HOLDS.index(HOUR)
_REBOUND_SHARE = 0.9
_STARTS_PER_MODEL = 8


def what_if_map(
    planner: Planner,
    forecast: Forecast,
    states: States | None,
    requests: Requests | None,
    plan: Plan,
    *,
    periods: int | None = None,
    margin_k: float = 0.0,
    margin_soc: float = 0.0,
    progress: Callable[[float], None] | None = None,
) -> FlexibilityMap:
    """What the site could do instead of `plan`, which was made from the same three inputs.

    Each entry keeps the plan before its start, and makes no limit, comfort band, charge target or
    accepted event worse in any step. It may use the reserve bands, but not the last `margin_k` of a
    comfort band or `margin_soc` of a charge band. Entries that start after the first `periods`, or
    run past the plan's end, are NaN. Where nothing can be held for an hour, cost and rebound are
    those of the shortest hold. `rebound_h` ends when nine tenths have come back.
    """
    posed = formulate(planner.site, forecast, states, requests or Requests())
    if plan.grid != forecast.grid or len(plan.solution) != len(posed.program.cost):
        raise InputError("the plan was not made from this forecast and these states and requests")
    count = plan.grid.count
    starts = count if periods is None else max(0, min(periods, count))
    margins = {"K": margin_k, "soc": margin_soc}
    deviations = Deviations(posed, plan, margins, planner.time_limit_s)
    lump_kw = max((asset.least_running_kw for asset in planner.site.assets), default=0.0)
    offers = {direction: _blank_offers(count, starts) for direction in Direction}
    for first in range(0, starts, _STARTS_PER_MODEL):
        batch = range(first, min(starts, first + _STARTS_PER_MODEL))
        deviations.skip_to(first)
        to_cost = [
            deviation
            for direction in Direction
            for deviation in _fill_powers(
                offers[direction], deviations, direction, batch, plan.grid
            )
        ]
        for deviation in to_cost:
            _fill_details(offers[deviation.direction], deviations, deviation, plan.grid, lump_kw)
        if progress:
            progress(batch.stop / starts)
    return FlexibilityMap(
        plan.grid, plan.grid_kw, offers[Direction.INCREASE], offers[Direction.DECREASE]
    )


def _blank_offers(count: int, starts: int) -> Offers:
    details = np.where(np.arange(count) < starts, 0.0, np.nan)
    power_kw, partial = np.full((count, len(HOLDS)), np.nan), np.ones(count, np.bool_)
    return Offers(power_kw, details, partial, details.copy(), details.copy())


def _fill_powers(
    offers: Offers, deviations: Deviations, direction: Direction, starts: range, grid: TimeGrid
) -> list[Deviation]:
    """Returns, for each start that has one, the deviation whose cost is to be given."""
    found: dict[int, dict[int, Deviation]] = {start: {} for start in starts}
    # The longest and the shortest hold bracket the others, which then often need no solve.
    for turn, column in enumerate((len(HOLDS) - 1, *range(len(HOLDS) - 1))):
        length = -(-HOLDS[column] // grid.step)
        # Back and forth, so that each problem is next to the one before.
        for start in reversed(starts) if turn % 2 else starts:
            if start + length <= grid.count:
                known = found[start]
                known[column] = deviations.largest(
                    direction,
                    range(start, start + length),
                    at_least=known.get(len(HOLDS) - 1),
                    at_most_kw=known[column - 1].power_kw if column - 1 in known else np.inf,
                )
    costed = []
    for start, known in found.items():
        powers_kw = [known[column].power_kw for column in sorted(known)]
        offers.power_kw[start, : len(known)] = np.minimum.accumulate(powers_kw)
        short = [known[column] for column in sorted(known) if column <= _COSTED_HOLD]
        costed += [each for each in short if each.power_kw][-1:]
    return costed


def _fill_details(
    offers: Offers, deviations: Deviations, deviation: Deviation, grid: TimeGrid, lump_kw: float
) -> None:
    """`lump_kw` is the largest jump that switching one device makes."""
    steps, direction = deviation.steps, deviation.direction
    cost, change_kw = deviations.cheapest(deviation)
    offers.cost_per_kwh[steps.start] = cost / (deviation.power_kw * len(steps) * grid.step_h)
    back_kwh = -direction.sign * change_kw[steps.stop :] * grid.step_h
    offers.rebound_kwh[steps.start], back_steps = _rebound(back_kwh, 1e-6 * deviation.power_kw)
    offers.rebound_h[steps.start] = back_steps * grid.step_h
    if deviation.switches:
        # Part can be taken if what modulates can bridge the jump of what switches.
        smooth = deviations.largest(direction, steps, may_switch=False)
        offers.partial[steps.start] = smooth.power_kw >= min(lump_kw, 0.999 * deviation.power_kw)


def _rebound(back_kwh: Floats, least_kwh: float) -> tuple[float, int]:
    """The energy that comes back in all, and the steps until most of it has for good."""
    total_kwh = float(back_kwh.sum())
    if total_kwh <= least_kwh:
        return 0.0, 0
    short = np.flatnonzero(np.cumsum(back_kwh) < _REBOUND_SHARE * total_kwh)
    return total_kwh, int(short[-1]) + 2 if len(short) else 1
