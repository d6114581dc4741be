"""From a programme to a solution that devices can follow.

Ranks are solved one after another, so no price, however large, buys a miss. Integer columns are
rounded in time order, with a warm solve after each; branch and bound over a day of switching takes
many seconds, so it is only used on request, to improve a solution that is already there.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from flexadr.core.timegrid import Bools, Floats, Ints
from flexadr.flexibility.solver.highs import InfeasibleError, WarmModel, solve_integer
from flexadr.flexibility.solver.program import ZERO, Bounds, Matrix, PairKind, Program

_GAP = 1e-4
_WHOLE = 1e-6
_MAX_BRANCHED_SWITCHES = 16
_PENALTY_SPREAD = 3e3


@dataclass(frozen=True, slots=True, eq=False)
class Solution:
    values: Floats
    cut_short: bool = False


class Search:
    """Solves one programme after another of the same shape, each from the basis of the last."""

    def __init__(self, time_limit_s: float) -> None:
        self._time_limit_s = time_limit_s
        self._model = WarmModel(time_limit_s)
        self._hurried = False

    def solve(self, program: Program, *, exact: bool, protected_rank: int) -> Solution:
        """Rounding never lets a later rank add to the misses up to `protected_rank`."""
        self._hurried = False
        self._model.load(program.matrix, program.bounds, program.tie, program.even)
        relaxed = self._by_rank(program, program.bounds)
        if (
            not len(fractional(relaxed, program.integers))
            and not program.pairs.overlapping(relaxed).any()
        ):
            return Solution(relaxed)
        best = self._settle(program, program.bounds.copy(), relaxed)
        protected = (program.rank <= protected_rank) * program.miss
        others = (program.rank > protected_rank) & (program.bounds.high > 0)
        if program.integer.any() and others.any() and protected @ (best - relaxed) > _WHOLE:
            bounds = program.bounds.copy()
            self._round(replace(program, miss=protected), bounds)
            cautious = self._settle(program, bounds, self._by_rank(program, bounds))
            best = cautious if program.is_better(cautious, best) else best
        if exact and not self._hurried and program.is_better(relaxed, best):
            return self._improve(program, relaxed, best)
        return Solution(best, self._hurried)

    def _by_rank(self, program: Program, bounds: Bounds) -> Floats:
        # Mostly nothing has to be missed, and then one solve with penalties is the exact answer.
        solution = self._model.solve(program.cost + program.penalties(10), bounds)
        if all(solution[columns].max() <= ZERO for columns in program.ranks):
            return solution
        bounds = bounds.copy()
        for columns in program.ranks:
            if solution[columns].max() <= ZERO:
                bounds.high[columns] = np.maximum(solution[columns], bounds.low[columns])
                continue
            cost = np.zeros(len(solution))
            cost[columns] = 100 * program.miss[columns] / program.miss[columns].max()
            solution = self._model.solve(cost, bounds, ties=False)
            self._model.hold_optimum(solution, bounds)
        try:
            return self._model.solve(program.cost, bounds)
        except InfeasibleError:  # by rounding error alone, since `solution` is within the bounds
            return solution

    def _settle(self, program: Program, bounds: Bounds, solution: Floats) -> Floats:
        """Make integer columns whole, then close the smaller side of each overlapping pair."""
        if len(fractional(solution, program.integers)):
            self._round(program, bounds)
            solution = self._by_rank(program, bounds)
        bounds.fix(program.integer, np.round(solution[program.integer]))
        pairs, followable = program.pairs, None
        while (overlapping := pairs.overlapping(solution)).any():
            if (overlapping & pairs.physical).any():
                overlapping &= pairs.physical
            else:
                followable = solution
            close_smaller(program, bounds, solution, overlapping)
            try:
                solution = self._by_rank(program, bounds)
            except InfeasibleError:
                if followable is None:
                    raise
                return followable
        # Pricing a step right must not cost a miss.
        if followable is not None and _misses_more(program, solution, followable):
            return followable
        return solution

    def _round(self, program: Program, bounds: Bounds) -> None:
        """Fix every integer column in `bounds`; when time runs short, all of a step at once."""
        model = WarmModel(self._time_limit_s)
        model.load(program.matrix, bounds, program.tie)
        penalties = program.penalties(_PENALTY_SPREAD)
        cost = program.cost + penalties
        solution = model.solve(cost, bounds)
        while len(columns := fractional(solution, program.integers)):
            undecided = [each for each in program.choices if np.isin(each, columns).any()]
            if undecided:
                column = int(undecided[0][np.argmax(solution[undecided[0]].round(6))])
                first_try = 1.0
            else:
                column = int(columns[np.argmin(program.step[columns])])
                past = program.integer & (program.step < program.step[column])
                bounds.fix(past, np.round(solution[past]))
                first_try = float(solution[column] > 0.5)
                self._hurried |= model.run_time_s > self._time_limit_s / 3
                together = columns[program.step[columns] == program.step[column]]
                if self._hurried and len(together) > 1:
                    at_once = bounds.copy()
                    at_once.fix(together, solution[together].round())
                    with suppress(InfeasibleError):
                        solution = model.solve(cost, at_once)
                        bounds.fix(together, at_once.low[together])
                        continue
            solution = _decide(model, cost, penalties, bounds, solution, column, first_try)
        bounds.fix(program.integer, np.round(solution[program.integer]))

    def _improve(self, program: Program, relaxed: Floats, best: Floats) -> Solution:
        """Branch and bound on the directions, the choices and the first switches."""
        pairs = program.pairs
        bounds = program.bounds.copy()
        switches = program.integer & (bounds.low < bounds.high)
        for choice in program.choices:
            switches[choice] = False
        in_order = np.flatnonzero(switches)[np.argsort(program.step[switches], kind="stable")]
        later = in_order[_MAX_BRANCHED_SWITCHES:]
        bounds.fix(later, np.round(best[later]))
        cost = program.cost
        if _misses_more(program, best, relaxed):
            cost = cost + program.penalties(_PENALTY_SPREAD)
        else:
            missable = program.miss > 0
            bounds.high[missable] = np.maximum(best[missable], 0)
        bounded = pairs.kind != PairKind.BLOCKING
        branched = pairs.overlapping(relaxed) & bounded
        for _ in range(3):
            first, second = pairs.first[branched], pairs.second[branched]
            sides = (best[first] >= best[second]).astype(np.float64)
            found, cut_short = solve_integer(
                _with_sides(replace(program, bounds=bounds), first, second),
                np.pad(cost, (0, len(sides))),
                np.concatenate((best, sides)),
                _GAP,
                self._time_limit_s / 10,
            )
            more = pairs.overlapping(found) & bounded & ~branched
            if cut_short or not more.any():
                break
            branched |= more
        bounds = program.bounds.copy()
        bounds.fix(program.integer, np.round(found[: len(best)][program.integer]))
        bounds.high[np.where(found[len(best) :] > 0.5, second, first)] = 0
        try:
            improved = self._settle(program, bounds, self._by_rank(program, bounds))
        except InfeasibleError:
            return Solution(best, cut_short=True)
        mispriced = pairs.overlapping(best).any() and not _misses_more(program, improved, best)
        keep = mispriced or program.is_better(improved, best)
        return Solution(improved if keep else best, cut_short)


def fractional(solution: Floats, columns: Ints) -> Ints:
    """Those of the columns that are not whole."""
    values = solution[columns]
    return columns[np.abs(values - values.round()) > _WHOLE]


def close_smaller(program: Program, bounds: Bounds, solution: Floats, which: Bools) -> None:
    """Hold the smaller side of some pairs at zero."""
    first, second = program.pairs.first[which], program.pairs.second[which]
    lead = solution[first] * program.size[first] - solution[second] * program.size[second]
    first_stays = (lead >= 0) | (program.pairs.kind[which] == PairKind.BLOCKING)
    bounds.high[np.where(first_stays, second, first)] = 0


def _misses_more(program: Program, solution: Floats, other: Floats) -> bool:
    return replace(program, cost=np.zeros(len(other))).is_better(other, solution)


def _decide(
    model: WarmModel,
    cost: Floats,
    penalties: Floats,
    bounds: Bounds,
    before: Floats,
    column: int,
    first_try: float,
) -> Floats:
    """Fix a column at `first_try`, unless that adds a miss and the other value does better."""
    tried = []
    for value in (first_try, 1 - first_try):
        bounds.fix(column, value)
        try:
            solution = model.solve(cost, bounds)
        except InfeasibleError:
            continue
        added = round(float(penalties @ (solution - before)), 2)
        tried.append((max(added, 0.0), float(cost @ solution), value, solution))
        if added <= 0:
            break
    if not tried:
        raise InfeasibleError("a device can be neither on nor off")
    *_, value, solution = min(tried, key=lambda each: each[:2])
    bounds.fix(column, value)
    return solution


def _with_sides(program: Program, first: Ints, second: Ints) -> Program:
    """With a new integer column for each pair: 1 opens the first side, 0 the second."""
    count, high = len(first), program.bounds.high
    rows, sides = np.arange(count), len(program.cost) + np.arange(count)
    entries = Matrix(
        np.concatenate((rows, rows, rows + count, rows + count)),
        np.concatenate((first, sides, second, sides)),
        np.concatenate((np.ones(count), -high[first], np.ones(count), high[second])),
    )
    limits = np.concatenate((np.zeros(count), high[second]))
    extended = program.with_rows(entries, np.full(2 * count, -np.inf), limits, count)
    extended.integer[sides] = True
    return extended
