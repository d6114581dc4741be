"""Finding an allocation, and proving how near the best it is.

Few of the options are ever worth taking. The relaxation is solved over a growing subset, each time
adding those that its prices favour, which also bounds the whole problem. The real problem is then
solved over the options that the relaxation took and those that it came closest to taking.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from flexadr.core.errors import FlexadrError, InputError
from flexadr.core.timegrid import Floats, Ints
from flexadr.portfolio.day_ahead.check import violations
from flexadr.portfolio.day_ahead.goal import Goal
from flexadr.portfolio.day_ahead.options import Options
from flexadr.portfolio.dispatch import Conditions, Dispatch
from flexadr.portfolio.fleet import Fleet
from flexadr.portfolio.schedule import Schedule

if TYPE_CHECKING:
    from flexadr.portfolio.day_ahead.model import Model, Solution

_RUNNERS_UP = 150
_MAX_PRICING_ROUNDS = 50


class AllocationError(FlexadrError):
    """The solver's answer did not pass the check, and must not be acted on."""


@dataclass(frozen=True, slots=True, eq=False)
class Allocation:
    """`value` is the cost, or the kg of CO2 added; a saving is negative.

    `objective` adds a penalty for `shortfall_kw`. No choice among the options gets below `bound`.
    """

    schedule: Schedule
    shortfall_kw: Floats
    value: float
    objective: float
    bound: float

    @property
    def gap(self) -> float:
        """The most by which the objective could be bettered, as a share of the bound."""
        return _gap(self.objective, self.bound)


def allocate(
    fleet: Fleet,
    goal: Goal,
    conditions: Conditions | None = None,
    *,
    gap: float = 0.005,
    seconds: float = 20.0,
    progress: Callable[[float], None] = lambda share_of_time: None,
) -> Allocation:
    """The best allocation once it is within `gap` of the bound, or the solver has run `seconds`.

    Raises `InputError`, or `AllocationError` if the result breaks a rule.
    """
    from flexadr.portfolio.day_ahead.model import Model

    if not (gap >= 0 and 0 < seconds < np.inf):
        raise InputError("give a gap of 0 or more, and a time limit above 0 seconds")
    conditions, grid = conditions or Conditions(), fleet.grid
    options = Options(fleet, goal, conditions)
    model, parts = Model(fleet, goal, conditions, options), np.zeros(len(options.value))
    bound = model.objective(parts)

    def seconds_left() -> float:
        progress(min(1.0, model.solver_seconds / seconds))
        return seconds - model.solver_seconds

    if len(parts):
        most = goal.activations_per_day * len(set(goal.days(grid).tolist()))
        relaxed, bound = _relax(model, most, gap / 5, lambda: seconds_left() - seconds / 3)
        if relaxed is not None:
            parts, bound = _make_whole(model, relaxed, bound, gap, seconds_left)
    turns = (options.turn(n, parts.item(n)) for n in np.flatnonzero(parts).tolist())
    schedule = Schedule(grid, tuple(turns))
    if broken := violations(fleet, schedule, goal, conditions):
        raise AllocationError(f"the allocation failed its check: {'; '.join(broken[:3])}")
    shortfall_kw = Dispatch.of(goal.wanted(grid), schedule).shortfall_kw
    value = float(options.value @ parts)
    return Allocation(schedule, shortfall_kw, value, model.objective(parts), bound)


def _relax(
    model: "Model", most: int, gap: float, seconds_left: Callable[[], float]
) -> tuple["Solution | None", float]:
    """The last relaxation solved in time, and the best bound. A site takes up to `most` options."""
    options, solution = model.options, None
    gains = np.minimum(options.value, 0)
    bound = float(gains[_least_by_site(options.site, gains, most)].sum())
    # Spread over the spans, so that the first prices are near the last.
    scatter = np.random.default_rng(0).random(len(gains)) / options.energy_kwh
    chosen = _least_by_site(options.site, scatter, 2)
    with suppress(TimeoutError):
        for _ in range(_MAX_PRICING_ROUNDS):
            solution = model.solve(chosen, seconds_left())
            gains = np.minimum(solution.reduced, 0)
            gains[chosen] = 0.0
            best = _least_by_site(options.site, gains, most)
            bound = max(bound, solution.bound + float(gains[best].sum()))
            if _gap(solution.bound, bound) <= gap or seconds_left() <= 0:
                break
            chosen = np.union1d(chosen, best[gains[best] < 0])
    return solution, bound


def _make_whole(
    model: "Model", relaxed: "Solution", bound: float, gap: float, seconds_left: Callable[[], float]
) -> tuple[Floats, float]:
    best, count = np.zeros(len(relaxed.parts)), _RUNNERS_UP
    closeness = np.where(relaxed.parts > 0, np.inf, relaxed.reduced / model.options.energy_kwh)
    ranked = np.argsort(closeness, kind="stable")
    while True:
        chosen = np.union1d(np.flatnonzero(relaxed.parts + best), ranked[:count])
        is_all = len(chosen) == len(best)
        with suppress(TimeoutError):
            solution = model.solve(chosen, seconds_left() * (1 if is_all else 0.6), gap * 0.6)
            best = min(best, solution.parts, key=model.objective)
            bound = max(bound, solution.bound) if is_all else bound
        if is_all or _gap(model.objective(best), bound) <= gap or seconds_left() <= 0:
            return best, bound
        count *= 4


def _least_by_site(sites: Ints, values: Floats, count: int) -> Ints:
    """The options with each site's `count` lowest values."""
    order = np.lexsort((values, sites))
    ranks = np.arange(len(order)) - np.searchsorted(sites[order], sites[order])
    return np.sort(order[ranks < count])


def _gap(objective: float, bound: float) -> float:
    excess = objective - bound
    return 0.0 if excess < 1e-6 else excess / max(abs(bound), 1e-6)
