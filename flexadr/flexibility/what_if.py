"""The what-if map: how far a site can leave its plan, for how long, and at what cost."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.flexmap import HOLDS, Direction, FlexibilityMap, Offers
from flexadr.core.timegrid import Floats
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
    mapper = _Mapper(
        Deviations(posed, plan, margins, planner.time_limit_s),
        plan,
        starts,
        max((asset.least_running_kw for asset in planner.site.assets), default=0.0),
    )
    offers = []
    for done, direction in enumerate((Direction.INCREASE, Direction.DECREASE), start=1):
        offers.append(mapper.offers(direction))
        if progress:
            progress(done / 2)
    return FlexibilityMap(plan.grid, plan.grid_kw, *offers)


@dataclass(frozen=True, slots=True)
class _Mapper:
    """`lump_kw` is the largest jump that switching one device makes."""

    deviations: Deviations
    plan: Plan
    starts: int
    lump_kw: float

    def offers(self, direction: Direction) -> Offers:
        count = self.plan.grid.count
        power_kw, costed = self._powers(direction)
        cost_per_kwh, rebound_kwh, rebound_h = np.full((3, count), np.nan)
        cost_per_kwh[: self.starts] = rebound_kwh[: self.starts] = rebound_h[: self.starts] = 0
        partial = np.ones(count, np.bool_)
        for start, deviation in sorted(costed.items()):
            cost, change_kw = self.deviations.cheapest(deviation)
            step_h, steps = self.plan.grid.step_h, deviation.steps
            cost_per_kwh[start] = cost / (deviation.power_kw * len(steps) * step_h)
            back_kwh = -direction.sign * change_kw[steps.stop :] * step_h
            rebound_kwh[start], rebound_steps = _rebound(back_kwh, 1e-6 * deviation.power_kw)
            rebound_h[start] = rebound_steps * step_h
            if deviation.switches:
                # Part can be taken if what modulates can bridge the jump of what switches.
                smooth = self.deviations.largest(direction, steps, may_switch=False)
                partial[start] = smooth.power_kw >= min(self.lump_kw, deviation.power_kw * 0.999)
        return Offers(power_kw, cost_per_kwh, partial, rebound_kwh, rebound_h)

    def _powers(self, direction: Direction) -> tuple[Floats, dict[int, Deviation]]:
        """The power for each start and hold, and by start the deviation that is to be costed."""
        grid = self.plan.grid
        power_kw = np.full((grid.count, len(HOLDS)), np.nan)
        longer: dict[int, Deviation] = {}
        costed: dict[int, Deviation] = {}
        # Longest first: it holds for every shorter time too, and often settles those unsolved.
        for column in reversed(range(len(HOLDS))):
            length = -(-HOLDS[column] // grid.step)
            for start in range(min(self.starts, grid.count - length + 1)):
                steps = range(start, start + length)
                found = self.deviations.largest(direction, steps, at_least=longer.get(start))
                longer[start], power_kw[start, column] = found, found.power_kw
                if column <= _COSTED_HOLD and found.power_kw:
                    costed.setdefault(start, found)
        return power_kw, costed


def _rebound(back_kwh: Floats, least_kwh: float) -> tuple[float, int]:
    """The energy that comes back in all, and the steps until most of it has for good."""
    total_kwh = float(back_kwh.sum())
    if total_kwh <= least_kwh:
        return 0.0, 0
    short = np.flatnonzero(np.cumsum(back_kwh) < _REBOUND_SHARE * total_kwh)
    return total_kwh, int(short[-1]) + 2 if len(short) else 1
