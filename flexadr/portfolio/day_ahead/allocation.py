"""Finding an allocation, and proving how near the best it is.

Few of the options are ever worth taking. The relaxation is solved over a growing subset, each time
adding those that its prices favour, which also bounds the whole problem. Its answer is then
rounded. If that is not near enough, the real problem is solved over the options that the relaxation
took and those that it came closest to taking.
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

_RUNNERS_UP = 60
_STAND_BY = 600
_OPEN_ROUNDS = 10
_MAX_ROUNDS = 50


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
    gap: float = 0.01,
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
        relaxed, bound = _relax(model, most, gap / 3, lambda: seconds_left() - seconds / 3)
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
    bound = model.bound_at(None, most)
    # Spread over the spans, so that the first prices are near the last.
    scatter = np.random.default_rng(0).random(len(options.value)) / options.energy_kwh
    chosen = _least_by_site(options.site, scatter, 2)
    with suppress(TimeoutError):
        for _ in range(_MAX_ROUNDS):
            solution = model.solve(chosen, seconds_left())
            gains = np.minimum(solution.reduced, 0)
            gains[chosen] = 0.0
            best = _least_by_site(options.site, gains, most)
            all_gained = solution.bound + float(gains[best].sum())
            bound = max(bound, all_gained, model.bound_at(solution.prices, most))
            if _gap(solution.bound, bound) <= gap or seconds_left() <= 0 or not gains.any():
                break
            chosen = np.union1d(chosen, best[gains[best] < 0])
    return solution, bound


def _make_whole(
    model: "Model", relaxed: "Solution", bound: float, gap: float, seconds_left: Callable[[], float]
) -> tuple[Floats, float]:
    distance = np.where(relaxed.parts > 0, -np.inf, relaxed.reduced / model.options.energy_kwh)
    ranked = np.argsort(distance, kind="stable")
    taken, runners_up = np.count_nonzero(relaxed.parts), _RUNNERS_UP
    best, is_all = _round_off(model, relaxed, ranked, seconds_left), False
    while not is_all and _gap(model.objective(best), bound) > gap and seconds_left() > 0:
        chosen = np.union1d(np.flatnonzero(best), ranked[: taken + runners_up])
        is_all = len(chosen) == len(best)
        with suppress(TimeoutError):
            solution = model.solve(chosen, seconds_left(), gap * 0.65)
            best = min(best, solution.parts, key=model.objective)
            bound = max(bound, solution.bound) if is_all else bound
        runners_up *= 4
    return best, bound


def _round_off(
    model: "Model", relaxed: "Solution", ranked: Ints, seconds_left: Callable[[], float]
) -> Floats:
    """Bar what the relaxation split, and solve again, until it splits nothing."""
    parts, partial = relaxed.parts, model.options.partial
    barred = np.zeros(len(parts), np.bool_)
    with suppress(TimeoutError):
        for number in range(_MAX_ROUNDS):
            kept, is_open = model.rounded(parts)
            if np.allclose(kept, parts, rtol=0, atol=1e-6):
                return kept
            # Only in the first rounds may other all-or-nothing options step in.
            barred |= (parts > 0) & (kept == 0)
            is_open &= ~barred & (kept == 0) & (partial | (number < _OPEN_ROUNDS))
            chosen = np.union1d(np.flatnonzero(kept), ranked[is_open[ranked]][:_STAND_BY])
            if not len(chosen):
                break
            parts = model.solve(chosen, seconds_left()).parts
    return np.zeros(len(parts))


def _least_by_site(sites: Ints, values: Floats, count: int) -> Ints:
    """The options with each site's `count` lowest values."""
    order = np.lexsort((values, sites))
    ranks = np.arange(len(order)) - np.searchsorted(sites[order], sites[order])
    return np.sort(order[ranks < count])


def _gap(objective: float, bound: float) -> float:
    excess = objective - bound
    return 0.0 if excess < 1e-6 else excess / max(abs(bound), 1e-6)
