"""The allocation as a linear programme, which PuLP solves over any subset of the options.

Minimise value x + penalty short, where x is the part taken of each option, subject to
    power rows:  the wanted profile from below (less `short`) and above, and the nodes' limits
    count rows:  a site's activations in a day, and one activation or rebound at a time.
Count rows hold for whether an option is taken at all; the relaxation puts x there instead.
"""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import pulp  # type: ignore[import-untyped, unused-ignore]
from scipy import sparse

from flexadr.core.timegrid import Bools, Floats, Ints
from flexadr.portfolio.day_ahead.goal import Goal
from flexadr.portfolio.day_ahead.options import Options
from flexadr.portfolio.dispatch import Conditions
from flexadr.portfolio.fleet import Fleet
from flexadr.portfolio.offer import SMALLEST_KW
from flexadr.portfolio.tree import GridRoom

# A missing kWh weighs this many times the dearest option's kWh.
_SHORTFALL_WEIGHT = 100.0
# PuLP 4 has a factory where PuLP 3 has a constructor.
_expression = getattr(pulp.LpAffineExpression, "from_list", pulp.LpAffineExpression)


@dataclass(frozen=True, slots=True, eq=False)
class Solution:
    """`parts` and `reduced` have a value for every option, and `bound` is for the subset.

    `prices` are the relaxation's duals of the power rows.
    """

    parts: Floats
    reduced: Floats
    bound: float
    prices: Floats


class Model:
    """Every row reads `matrix @ x <= limits`: the wanted periods first, and the count rows last."""

    def __init__(self, fleet: Fleet, goal: Goal, conditions: Conditions, options: Options) -> None:
        self.options, wanted_kw = options, goal.wanted(fleet.grid)
        self.solver_seconds = 0.0
        periods = np.flatnonzero(np.abs(wanted_kw) >= SMALLEST_KW)
        self._wanted_kw = np.abs(wanted_kw[periods])
        given = sparse.csr_array((options.change_kw[:, periods] * np.sign(wanted_kw[periods])).T)
        blocks = [(-given, -self._wanted_kw), (given, self._wanted_kw * (1 + goal.excess))]
        blocks += _node_rows(fleet, conditions, options)
        self._first_count_row = sum(len(limits) for _, limits in blocks)
        blocks += _count_rows(fleet, goal, conditions, options)
        self._matrix = sparse.csc_array(sparse.vstack([matrix for matrix, _ in blocks]))
        self._limits = np.concatenate([limits for _, limits in blocks])
        self._counts = sparse.csc_array(self._matrix[self._first_count_row :])
        dearest = np.abs(options.value / options.energy_kwh).max(initial=0.01)
        self._penalty = float(_SHORTFALL_WEIGHT * dearest * fleet.grid.step_h)

    def objective(self, parts: Floats) -> float:
        given_kw = -np.asarray(self._matrix @ parts)[: len(self._wanted_kw)]
        short_kw = np.maximum(self._wanted_kw - given_kw - 1e-6, 0)
        return float(self.options.value @ parts + self._penalty * short_kw.sum())

    def bound_at(self, prices: Floats | None, most: int) -> float:
        """Lagrange's bound on the whole problem: at these prices, each site does its best alone.

        That is up to `most` options, each after the rebound of the one before.
        """
        options, duals, wanted = self.options, np.zeros(len(self._limits)), len(self._wanted_kw)
        if prices is not None:
            duals[: len(prices)] = np.minimum(prices, 0)
            duals[:wanted] = np.maximum(duals[:wanted], -self._penalty)
        values, count = options.value - duals @ self._matrix, options.change_kw.shape[1]
        best = np.zeros((options.site.max() + 1, count + 1))  # by site, and rested by a period
        for _ in range(min(most, count)):
            with_it = values + best[options.site, options.first]
            np.minimum.at(best, (options.site, np.minimum(options.rested, count)), with_it)
            best = np.minimum.accumulate(best, axis=1)
        return float(duals @ self._limits + best[:, -1].sum())

    def rounded(self, parts: Floats) -> tuple[Floats, Bools]:
        """The largest parts that keep the count rows and split no all-or-nothing option.

        Also which other options could still be taken beside them.
        """
        counts, left = self._counts, self._limits[self._first_count_row :].copy()
        kept = np.where(self.options.partial, parts, parts > 1 - 1e-6)
        for option in np.argsort(-kept, kind="stable")[: np.count_nonzero(kept)].tolist():
            rows = counts.indices[counts.indptr[option] : counts.indptr[option + 1]]
            if left[rows].min() >= 1:
                left[rows] -= 1
            else:
                kept[option] = 0.0
        return kept, (left < 1) @ counts == 0

    def solve(self, chosen: Ints, seconds: float, gap: float | None = None) -> Solution:
        """The relaxation or, given a `gap`, the real problem. Raises `TimeoutError`."""
        matrix, wanted = sparse.csr_array(self._matrix[:, chosen]), len(self._wanted_kw)
        can_bind = matrix.maximum(0).sum(axis=1) > self._limits + 1e-9
        rows = np.flatnonzero(can_bind | (np.arange(len(self._limits)) < wanted))
        problem = pulp.LpProblem("day_ahead", pulp.LpMinimize)
        whole = ~self.options.partial[chosen] & (gap is not None)
        kinds = np.where(whole, pulp.LpInteger, pulp.LpContinuous).tolist()
        parts = [problem.add_variable(f"part_{n}", 0, 1, kind) for n, kind in enumerate(kinds)]
        shorts = [problem.add_variable(f"short_{n}", 0) for n in range(wanted)]
        costs = list(zip(parts, self.options.value[chosen].tolist(), strict=True))
        problem += _expression(costs + [(short, self._penalty) for short in shorts])
        taken = list(parts)
        if gap is not None:
            counted = matrix[rows[rows >= self._first_count_row]].sum(axis=0) > 0
            for n in np.flatnonzero(counted & ~whole).tolist():
                taken[n] = problem.add_variable(f"taken_{n}", 0, 1, pulp.LpInteger)
                problem += parts[n] <= taken[n]
        for row in rows.tolist():
            span = slice(matrix.indptr[row], matrix.indptr[row + 1])
            variables = parts if row < self._first_count_row else taken
            entries = zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)
            terms = [(variables[n], value) for n, value in entries]
            terms += [(shorts[row], -1.0)] if row < wanted else []
            problem += _expression(terms) <= self._limits.item(row)
        problem.solve(pulp.HiGHS(msg=False, timeLimit=max(seconds, 0.01), gapRel=gap))
        self.solver_seconds += problem.solverModel.getRunTime()
        is_integer = whole.any() or any(a is not b for a, b in zip(parts, taken, strict=True))
        bound = _proven_bound(problem.solverModel, bool(is_integer))
        values = np.clip([part.value() or 0.0 for part in parts], 0, 1)
        values *= [a is b or (b.value() or 0) > 0.5 for a, b in zip(parts, taken, strict=True)]
        found, duals = np.zeros(len(self.options.value)), np.zeros(len(self._limits))
        found[chosen] = np.where(whole, values.round(), values * (values > 1e-7))
        if gap is None:
            duals[rows] = problem.solverModel.getSolution().row_dual
        reduced = self.options.value - duals @ self._matrix
        return Solution(found, reduced, bound, duals[: self._first_count_row])


def _proven_bound(highs: Any, is_integer: bool) -> float:
    # PuLP 3 calls a time-out "Optimal", so HiGHS itself is asked.
    info = highs.getInfo()
    if is_integer and info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
        return float(info.mip_dual_bound)
    if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
        return float(info.objective_function_value)
    raise TimeoutError(f"HiGHS stopped with {highs.getModelStatus().name}")


def _node_rows(fleet: Fleet, conditions: Conditions, options: Options) -> list[tuple[Any, Floats]]:
    room, blocks = GridRoom(conditions.tree, fleet, conditions.reserved), []
    if not room.nodes:
        return []
    sites, nodes = room.pairs(fleet.sites)
    shape = (len(room.nodes), len(fleet.sites))
    below = sparse.csr_array((np.ones(len(sites)), (nodes, sites)), shape)[:, options.site]
    for period in range(fleet.grid.count):
        for sign, room_kw in room.room_kw.items():
            limited = np.flatnonzero(np.isfinite(room_kw[:, period]))
            rows = sparse.csr_array(below[limited].multiply(sign * options.change_kw[:, period]))
            rows.eliminate_zeros()
            blocks.append((rows, room_kw[limited, period]))
    return blocks


def _count_rows(
    fleet: Fleet, goal: Goal, conditions: Conditions, options: Options
) -> list[tuple[Any, Floats]]:
    def rows_of(keys: Ints, members: Ints, count: int) -> Any:
        return sparse.csr_array((np.ones(len(keys)), (keys, members)), (count, len(options.site)))

    days = goal.days(fleet.grid)
    left = np.full((len(fleet.sites), days[-1] - days[0] + 1), float(goal.activations_per_day))
    for turn in conditions.reserved:
        day = turn.start.astimezone(goal.zone).toordinal() - days[0]
        if turn.site in fleet.rows and 0 <= day < left.shape[1]:
            left[fleet.rows[turn.site], day] -= 1
    keys = options.site * left.shape[1] + days[options.first] - days[0]
    blocks = [(rows_of(keys, np.arange(len(keys)), left.size), np.maximum(left, 0).ravel())]
    if goal.activations_per_day > 1 or left.shape[1] > 1:
        starts = np.unique(options.first)  # two spans that overlap do so at the later one's start
        busy = (options.first[:, None] <= starts) & (starts < options.rested[:, None])
        members, at = np.nonzero(busy)
        count = len(fleet.sites) * len(starts)
        keys = options.site[members] * len(starts) + at
        blocks.append((rows_of(keys, members, count), np.ones(count)))
    return blocks
