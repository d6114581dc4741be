"""One HiGHS model, kept warm: a solve sends only the bounds and costs that have changed."""

import highspy
import numpy as np

from flexadr.core.timegrid import Bools, Floats, Ints
from flexadr.flexibility.solver.program import Bounds, Matrix, PlanningError, Program

_Status = highspy.HighsModelStatus
_PIECES = 4
_MAX_PATCHED = 16
_WARM_OPTIONS: dict[str, str | int | float] = {
    "simplex_strategy": 0,  # primal after a change of costs, dual after a change of bounds
    "presolve": "off",
    "simplex_scale_strategy": 0,  # a `Program` is scaled already
    # Perturbing and restoring takes more pivots than a warm solve itself.
    "dual_simplex_cost_perturbation_multiplier": 0.0,
    "primal_simplex_bound_perturbation_multiplier": 0.0,
}
_FEASIBLE = 2


class InfeasibleError(PlanningError):
    """No solution lies within the bounds."""


def new_highs() -> highspy.Highs:
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    return highs


def pass_model(
    highs: highspy.Highs, matrix: Matrix, cost: Floats, bounds: Bounds, integer: Bools
) -> None:
    matrix, rows, columns = matrix.merged(), len(bounds.row_low), len(cost)
    status = highs.passModel(
        columns,
        rows,
        len(matrix.values),
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        cost,
        bounds.low,
        bounds.high,
        bounds.row_low,
        bounds.row_high,
        np.searchsorted(matrix.columns, np.arange(columns)).astype(np.int32),
        matrix.rows.astype(np.int32),
        matrix.values,
        integer.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise PlanningError("the solver refused the model; look for an extreme value in the site")


def solve_integer(
    program: Program, cost: Floats, start: Floats, gap: float, time_limit_s: float
) -> tuple[Floats, bool]:
    """The best whole-numbered solution found from `start`, and whether a limit cut it short."""
    highs = new_highs()
    highs.setOptionValue("mip_rel_gap", gap)
    highs.setOptionValue("mip_max_nodes", 2000)
    highs.setOptionValue("time_limit", time_limit_s)
    pass_model(highs, program.matrix, cost, program.bounds, program.integer)
    highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    highs.run()
    found = highs.getInfo().primal_solution_status == _FEASIBLE
    solution = np.array(highs.getSolution().col_value) if found else start
    return solution, highs.getModelStatus() != _Status.kOptimal


class WarmModel:
    """Solves one programme under changing bounds and costs, integer columns relaxed.

    Each `even` column is held as several pieces whose tie costs rise, which spreads power over
    steps of equal price. Callers see only their sum.
    """

    def __init__(self, time_limit_s: float, *, few_pivots: bool = False) -> None:
        self._time_limit_s = time_limit_s
        self._highs = new_highs()
        for option, value in _WARM_OPTIONS.items():
            self._highs.setOptionValue(option, value)
        # Steepest-edge weights take longer to set up than they save here; Devex's do not,
        # unless a solve takes only a few pivots.
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 0 if few_pivots else 1)
        self._matrix: Matrix | None = None
        self._split: Ints = np.empty(0, np.int64)
        self._tie = self._cost = np.empty(0)
        self._bounds = Bounds(*[np.empty(0)] * 4)

    @property
    def run_time_s(self) -> float:
        """Spent in all solves so far."""
        return self._highs.getRunTime()

    def load(self, matrix: Matrix, bounds: Bounds, tie: Floats, even: Bools | bool = False) -> None:
        """The matrix is only sent again if much of it has changed; the basis is kept even so."""
        old, self._matrix = self._matrix, None
        split = np.flatnonzero(even)
        tie = np.concatenate([tie, *(tie[split] * (1 + piece) for piece in range(1, _PIECES))])
        same_shape = (
            len(tie) == len(self._tie)
            and len(bounds.row_low) == len(self._bounds.row_low)
            and np.array_equal(split, self._split)
        )
        self._split, self._tie = split, tie
        if old is None or not same_shape or not self._patch(old, matrix, len(bounds.low)):
            basis = self._highs.getBasis()
            self._cost, self._bounds = np.zeros(len(tie)), self._pieces(bounds)
            whole = self._with_pieces(matrix, len(bounds.low))
            pass_model(self._highs, whole, self._cost, self._bounds, np.zeros(len(tie), np.bool_))
            if same_shape and basis.valid:
                self._highs.setBasis(basis)
        self._matrix = matrix

    def solve(self, cost: Floats, bounds: Bounds, *, ties: bool = True) -> Floats:
        """The optimum. Raises `InfeasibleError`, or `PlanningError` if the solver gives up."""
        count, split = len(cost), self._split
        if len(split):
            cost = np.concatenate([cost, *[cost[split]] * (_PIECES - 1)])
        self._send(cost + self._tie if ties else cost.copy(), self._pieces(bounds))
        status = self._run()
        if status not in (_Status.kOptimal, _Status.kInfeasible):
            self._highs.clearSolver()
            self._highs.setOptionValue("dual_simplex_cost_perturbation_multiplier", 1.0)
            status = self._run()
        if status == _Status.kInfeasible:
            raise InfeasibleError("the devices' own limits contradict each other")
        if status != _Status.kOptimal:
            self._highs.clearSolver()
            raise PlanningError(f"the solver stopped: {self._highs.modelStatusToString(status)}")
        values = np.fromiter(self._highs.getSolution().col_value, np.float64, len(cost))
        if len(split):
            values[split] += values[count:].reshape(_PIECES - 1, -1).sum(axis=0)
        return values[:count]

    def hold_optimum(self, solution: Floats, bounds: Bounds) -> None:
        """Narrow `bounds` to the optima of the last solve: fix whatever has a shadow price."""
        found = self._highs.getSolution()
        priced = np.abs(found.col_dual[: len(solution)]) > 1e-6
        bounds.fix(priced, solution[priced])
        binding = np.abs(found.row_dual) > 1e-6
        bounds.row_low[binding] = bounds.row_high[binding] = np.array(found.row_value)[binding]

    def _patch(self, old: Matrix, new: Matrix, column_count: int) -> bool:
        """Send the entries that differ, if they are few; as when midnight moves by a step."""
        if not np.array_equal(old.columns, new.columns):
            return False
        changed = (old.rows != new.rows) | (old.values != new.values)
        if changed.sum() > _MAX_PATCHED:
            return False
        touched = np.zeros(column_count, np.bool_)
        touched[new.columns[changed]] = True
        near = touched[new.columns].nonzero()[0]
        values: dict[tuple[int, int], float] = {}
        for rows in (old.rows[changed], new.rows[changed]):
            places = zip(rows.tolist(), new.columns[changed].tolist(), strict=True)
            values |= dict.fromkeys(places, 0.0)
        entries = (each[near].tolist() for each in (new.rows, new.columns, new.values))
        for row, column, value in zip(*entries, strict=True):
            if (row, column) in values:
                values[row, column] += value
        split = self._split.tolist()
        for (row, column), value in values.items():
            self._highs.changeCoeff(row, column, value)
            if column in split:
                for copy in range(column_count + split.index(column), len(self._tie), len(split)):
                    self._highs.changeCoeff(row, copy, value)
        return True

    def _run(self) -> highspy.HighsModelStatus:
        # The limit counts all the time that this instance has ever run.
        self._highs.setOptionValue("time_limit", self.run_time_s + self._time_limit_s)
        self._highs.run()
        return self._highs.getModelStatus()

    def _send(self, cost: Floats, bounds: Bounds) -> None:
        highs, old = self._highs, self._bounds
        if len(at := (cost != self._cost).nonzero()[0]):
            highs.changeColsCost(len(at), at.astype(np.int32), cost[at])
        if len(at := ((bounds.low != old.low) | (bounds.high != old.high)).nonzero()[0]):
            highs.changeColsBounds(len(at), at.astype(np.int32), bounds.low[at], bounds.high[at])
        moved = (bounds.row_low != old.row_low) | (bounds.row_high != old.row_high)
        if len(at := moved.nonzero()[0]):
            low, high = bounds.row_low[at], bounds.row_high[at]
            highs.changeRowsBounds(len(at), at.astype(np.int32), low, high)  # type: ignore[attr-defined]
        self._cost, self._bounds = cost, bounds

    def _pieces(self, bounds: Bounds) -> Bounds:
        split, width = self._split, 1 / _PIECES
        if not len(split):
            return bounds.copy()

        def cut(limits: Floats) -> Floats:
            rest = limits[split] - width * np.arange(_PIECES)[:, None]
            pieces = np.maximum(rest, 0)
            pieces[:-1] = np.minimum(pieces[:-1], width)
            whole = np.concatenate((limits, pieces[1:].ravel()))
            whole[split] = pieces[0]
            return whole

        return Bounds(
            cut(bounds.low), cut(bounds.high), bounds.row_low.copy(), bounds.row_high.copy()
        )

    def _with_pieces(self, matrix: Matrix, column_count: int) -> Matrix:
        split = self._split
        copied = np.isin(matrix.columns, split)
        first = column_count + np.searchsorted(split, matrix.columns[copied])
        copies = range(_PIECES - 1)
        return Matrix(
            np.concatenate([matrix.rows, *(matrix.rows[copied] for _ in copies)]),
            np.concatenate([matrix.columns, *(first + copy * len(split) for copy in copies)]),
            np.concatenate([matrix.values, *(matrix.values[copied] for _ in copies)]),
        )
