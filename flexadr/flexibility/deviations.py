"""The small problems behind the what-if map, all on one model in which only bounds change.

The plan's programme gains one column, the deviation, and a row for each step that ties the meter
to the baseline plus the deviation. Within the held steps devices switch whole and run one way;
afterwards on/off devices count as modulating, which stands for their duty cycle.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from flexadr.core.flexmap import Direction
from flexadr.core.timegrid import Floats, Ints
from flexadr.flexibility.formulation import Formulation
from flexadr.flexibility.plan import Plan
from flexadr.flexibility.problem import Rank
from flexadr.flexibility.solver.highs import InfeasibleError
from flexadr.flexibility.solver.program import ZERO, Bounds, Matrix, PairKind, Program
from flexadr.flexibility.solver.remainder import Remainder
from flexadr.flexibility.solver.search import close_smaller, fractional

_NOTHING = 1e-5  # of the site's flexible power
_DEVIATION_REWARD = 100.0


@dataclass(frozen=True, slots=True, eq=False)
class Deviation:
    """A distance from the baseline that `solution` holds, with or without other `switches`."""

    direction: Direction
    steps: range
    power_kw: float
    solution: Floats
    switches: bool = False


class _ByStep:
    """Some columns, to be looked up by their step."""

    def __init__(self, program: Program, columns: Ints) -> None:
        self.any = bool(len(columns))
        self._columns = columns[np.argsort(program.step[columns], kind="stable")]
        steps = np.arange(program.step.max() + 2)
        self._first = np.searchsorted(program.step[self._columns], steps).tolist()

    def within(self, steps: range) -> Ints:
        return self._columns[self._first[steps.start] : self._first[steps.stop]]


class Deviations:
    """`margins` narrows the bands, by their unit."""

    def __init__(
        self, posed: Formulation, plan: Plan, margins: Mapping[str, float], time_limit_s: float
    ) -> None:
        self._posed, self._baseline_kw = posed, plan.grid_kw
        self._first_row = len(posed.program.bounds.row_low)
        self._program = program = _with_deviation(posed)
        self._planned = np.append(plan.solution, 0.0)
        self._held = (plan.grid_kw - posed.meter_kw.constant) / posed.size_kw
        pairs = program.pairs
        idle = (pairs.kind == PairKind.OPPOSED) & (self._planned[pairs.second] <= ZERO)
        self._idle_discharge = _ByStep(program, pairs.second[idle])
        self._switches = _ByStep(program, np.flatnonzero(program.integer))
        self._columns = _ByStep(program, np.arange(len(program.step)))
        self._room_kw = {
            Direction.INCREASE: (posed.highest_kw - plan.grid_kw).tolist(),
            Direction.DECREASE: (plan.grid_kw - posed.lowest_kw).tolist(),
        }
        self._no_worse = self._bounds_no_worse(margins)
        self._time_limit_s = time_limit_s
        self.skip_to(0)
        self._cost = self._convex_cost()
        self._closed = np.zeros(len(self._planned), np.bool_)
        self._plan_is_optimum = not (
            program.integer.any() or program.miss[program.rank > Rank.KWMAX].any()
        )
        self._close_waste()
        self._rewards = {direction: _reward(program, direction) for direction in Direction}
        self._references: dict[int, Floats] = {}

    def skip_to(self, start: int) -> None:
        """Go on with a smaller model, for deviations that begin at `start` or later."""
        bounds = self._from(start)
        bounds.low[-1], bounds.high[-1] = -np.inf, np.inf
        open_rows = np.arange(len(bounds.row_low)) >= self._first_row + start
        self._model = Remainder(self._program, bounds, open_rows, self._planned, self._time_limit_s)

    def _holding(self, direction: Direction, steps: range) -> Bounds:
        """Bounds under which the last column is a deviation held for `steps`."""
        bounds = self._from(steps.start)
        rows = slice(self._first_row + steps.start, self._first_row + steps.stop)
        held = self._held[steps.start : steps.stop]
        rises = direction is Direction.INCREASE
        # On/off devices cannot hit a value, only pass it.
        if rises or not self._switches.any:
            bounds.row_low[rows] = held
        if not rises or not self._switches.any:
            bounds.row_high[rows] = held
        bounds.low[-1], bounds.high[-1] = (0.0, np.inf) if rises else (-np.inf, 0.0)
        if rises:  # discharging in order to charge more is waste, not flexibility
            bounds.high[self._idle_discharge.within(steps)] = 0
        return bounds

    def largest(
        self,
        direction: Direction,
        steps: range,
        *,
        at_least: Deviation | None = None,
        at_most_kw: float = np.inf,
        may_switch: bool = True,
    ) -> Deviation:
        """The largest deviation, given one that holds for longer and the most for less long."""
        known = at_least or Deviation(direction, steps, 0.0, self._planned)
        size_kw, room_kw = self._posed.size_kw, self._room_kw[direction][steps.start : steps.stop]
        to_beat_kw = known.power_kw + _NOTHING * size_kw
        switches = self._switches.within(steps)
        planned = self._planned[switches].round()
        for free in (True, False) if may_switch and len(switches) else (False,):
            if to_beat_kw >= min(at_most_kw, *room_kw):
                break
            bounds = self._holding(direction, steps)
            if not free:
                bounds.fix(switches, planned)
            try:
                solution = self._followable(self._rewards[direction], bounds, switches, ties=False)
            except InfeasibleError:
                continue
            if (power_kw := abs(solution[-1]) * size_kw) > to_beat_kw:
                switched = bool((solution[switches].round() != planned).any())
                return Deviation(direction, steps, power_kw, solution, switched)
            break
        return Deviation(direction, steps, known.power_kw, known.solution, known.switches)

    def cheapest(self, deviation: Deviation) -> tuple[float, Floats]:
        """What the best way to deliver it adds to the objective, and to the meter in each step."""
        program, steps, known = self._program, deviation.steps, deviation.solution
        reference = self._reference(steps.start)
        bounds = self._holding(deviation.direction, steps)
        bounds.fix(len(known) - 1, known[-1] * (1 - 1e-7))
        switches = self._switches.within(steps)
        bounds.fix(switches, np.round(known[switches]))
        bounds.high[self._closed & (program.step >= steps.stop)] = 0
        try:
            solution = self._followable(self._cost, bounds, switches)
        except InfeasibleError:
            solution = known
        added = (self._true_cost(solution) - self._true_cost(reference)) * program.cost_unit
        meter_kw = self._posed.meter_kw
        change_kw = meter_kw.value(solution * program.size) - meter_kw.value(
            reference * program.size
        )
        return added, change_kw

    def _followable(
        self, cost: Floats, bounds: Bounds, switches: Ints, ties: bool = True
    ) -> Floats:
        """Solve, rounding `switches` back toward the plan and letting nothing run both ways."""
        program, pairs = self._program, self._program.pairs
        while True:
            solution = self._model.solve(cost, bounds, ties=ties)
            if len(switches) and len(unsettled := fractional(solution, switches)):
                bounds.fix(switches, solution[switches].round())
                bounds.fix(unsettled, self._planned[unsettled].round())
            elif (overlapping := pairs.overlapping(solution) & pairs.physical).any():
                close_smaller(program, bounds, solution, overlapping)
            else:
                return solution

    def _from(self, start: int) -> Bounds:
        bounds, past = self._no_worse.copy(), self._columns.within(range(start))
        bounds.fix(past, self._planned[past])
        return bounds

    def _bounds_no_worse(self, margins: Mapping[str, float]) -> Bounds:
        program, planned = self._program, self._planned
        bounds = program.bounds.copy()
        kept = (program.miss > 0) & (program.rank <= Rank.KWMAX)
        bounds.high[kept] = np.maximum(planned[kept], 0)
        for band in self._posed.problem.bands:
            if margin := margins[band.unit]:
                columns = band.state.columns
                size, now = program.size[columns], planned[columns]
                low, high = (band.low + margin) / size, (band.high - margin) / size
                bounds.low[columns] = np.maximum(bounds.low[columns], np.minimum(low, now))
                bounds.high[columns] = np.minimum(bounds.high[columns], np.maximum(high, now))
        bounds.fix(len(planned) - 1, 0.0)
        return bounds

    def _convex_cost(self) -> Floats:
        """Where export pays more than import, both take the price of the plan's direction."""
        program, pairs = self._program, self._program.pairs
        cost = program.cost + 10 * program.dear * program.miss * (program.rank > Rank.KWMAX)
        taken, fed = pairs.first[~pairs.physical], pairs.second[~pairs.physical]
        cost[taken] = np.where(self._planned[taken] >= self._planned[fed], cost[taken], -cost[fed])
        cost[fed] = -cost[taken]
        return cost

    def _true_cost(self, solution: Floats) -> float:
        cost, pairs = self._program.cost, self._program.pairs
        taken, fed = pairs.first[~pairs.physical], pairs.second[~pairs.physical]
        both = np.minimum(solution[taken], solution[fed])
        return float(cost @ solution - (cost[taken] + cost[fed]) @ both)

    def _close_waste(self) -> None:
        """Find once where prices pay for running both ways, and keep the plan's way there."""
        program, pairs, bounds = self._program, self._program.pairs, self._from(0)
        try:
            while True:
                solution = self._model.solve(self._cost, bounds)
                if not (overlapping := pairs.overlapping(solution) & pairs.physical).any():
                    break
                first, second = pairs.first[overlapping], pairs.second[overlapping]
                bounds.high[np.where(self._planned[second] > ZERO, first, second)] = 0
        except InfeasibleError:
            return
        self._closed = (bounds.high == 0) & (program.bounds.high > 0)
        gap = self._cost @ (self._planned - solution)
        self._plan_is_optimum &= bool(gap <= 1e-3)

    def _reference(self, start: int) -> Floats:
        """What the same relaxed model does with no deviation, to compare like with like."""
        if self._plan_is_optimum:
            return self._planned
        if start not in self._references:
            bounds = self._from(start)
            bounds.high[self._closed & (self._program.step >= start)] = 0
            try:
                solution = self._followable(self._cost, bounds, np.empty(0, np.int64))
            except InfeasibleError:
                solution = self._planned
            self._references[start] = solution
        return self._references[start]


def _reward(program: Program, direction: Direction) -> Floats:
    """The deviation, and a trifle against running both ways for nothing."""
    cost = np.zeros(len(program.cost))
    cost[program.pairs.second[program.pairs.physical]] = 1e-6 * _DEVIATION_REWARD
    cost[-1] = -direction.sign * _DEVIATION_REWARD
    return cost


def _with_deviation(posed: Formulation) -> Program:
    program, count = posed.program, len(posed.meter_kw)
    steps = np.arange(count)
    columns = [each for each, _ in posed.meter_kw.terms]
    values = [kw * program.size[each] / posed.size_kw for each, kw in posed.meter_kw.terms]
    entries = Matrix(
        np.tile(steps, len(columns) + 1),
        np.concatenate([*columns, np.full(count, len(program.cost))]),
        np.concatenate([*values, -np.ones(count)]),
    )
    return program.with_rows(entries, np.full(count, -np.inf), np.full(count, np.inf), 1)
