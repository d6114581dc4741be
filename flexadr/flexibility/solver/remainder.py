"""A programme without what some bounds have already settled.

A warm solve takes time in proportion to the model's size, however few its pivots, and HiGHS's own
presolve would lose the basis. So fixed columns are taken out here, once for many solves, and rows
with one column left become bounds.
"""

import numpy as np

from flexadr.core.timegrid import Bools, Floats
from flexadr.flexibility.solver.highs import WarmModel
from flexadr.flexibility.solver.program import Bounds, Matrix, Program

_PASSES = 2


class Remainder:
    """Solves under any bounds within `settled`. Only `open_rows` may get other bounds.

    `feasible` is a solution within `settled`; rounding error never cuts it off.
    """

    def __init__(
        self,
        program: Program,
        settled: Bounds,
        open_rows: Bools,
        feasible: Floats,
        time_limit_s: float,
    ) -> None:
        self.program = program
        matrix, row_count = program.matrix.merged(), len(open_rows)
        low, high = settled.low.copy(), settled.high.copy()
        for done in range(_PASSES + 1):
            free = low < high
            live = free[matrix.columns]
            fixed = matrix.values * np.where(free, 0.0, low)[matrix.columns]
            offset = np.bincount(matrix.rows, fixed, row_count)
            entries = np.bincount(matrix.rows[live], minlength=row_count)
            if done == _PASSES:
                break
            rows = (entries > 1) | open_rows
            alone = live & ~rows[matrix.rows]
            row, column, value = matrix.rows[alone], matrix.columns[alone], matrix.values[alone]
            ends = [(side - offset)[row] / value for side in (settled.row_low, settled.row_high)]
            np.maximum.at(low, column, np.minimum(np.minimum(*ends), feasible[column]))
            np.minimum.at(high, column, np.maximum(np.maximum(*ends), feasible[column]))
        rows &= (entries > 0) | open_rows
        kept = live & rows[matrix.rows]
        self._columns, self._rows = np.flatnonzero(free), np.flatnonzero(rows)
        self._low, self._high, self._offset = low[free], high[free], offset[rows]
        self._fixed = np.where(free, 0.0, low)
        smaller = Matrix(
            (np.cumsum(rows) - 1)[matrix.rows[kept]],
            (np.cumsum(free) - 1)[matrix.columns[kept]],
            matrix.values[kept],
        )
        self._model = WarmModel(time_limit_s, few_pivots=True)
        self._model.load(smaller, self._narrow(settled), program.tie[free])

    def solve(self, cost: Floats, bounds: Bounds, *, ties: bool = True) -> Floats:
        """As `WarmModel.solve`, in the columns and rows of the whole programme."""
        solution = self._fixed.copy()
        solution[self._columns] = self._model.solve(
            cost[self._columns], self._narrow(bounds), ties=ties
        )
        return solution

    def _narrow(self, bounds: Bounds) -> Bounds:
        return Bounds(
            np.maximum(bounds.low[self._columns], self._low),
            np.minimum(bounds.high[self._columns], self._high),
            bounds.row_low[self._rows] - self._offset,
            bounds.row_high[self._rows] - self._offset,
        )
