"""One HiGHS model, kept warm: a solve sends only the bounds and costs that have changed."""

import highspy
import numpy as np

from flexadr.core.timegrid import Bools, Floats, Ints
from flexadr.flexibility.solver.program import Bounds, Matrix, PlanningError, Program

_Status = highspy.HighsModelStatus
_PIECES = 4
_CHOOSE_SIMPLEX = 0  # primal after a change of costs, dual after a change of bounds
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
    rows, columns = len(bounds.row_low), len(cost)
    places, place_of = np.unique(matrix.columns * rows + matrix.rows, return_inverse=True)
    values = np.bincount(place_of, matrix.values, len(places))
    places, values = places[values != 0], values[values != 0]
    status = highs.passModel(
        columns,
        rows,
        len(values),
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        cost,
        bounds.low,
        bounds.high,
        bounds.row_low,
        bounds.row_high,
        np.searchsorted(places, np.arange(columns) * rows).astype(np.int32),
        (places % rows).astype(np.int32),
        values,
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

    With `evens`, each `even` column is held as several pieces whose tie costs rise, which spreads
    power over steps of equal price. Callers see only their sum.
    """

    def __init__(self, time_limit_s: float, *, evens: bool = False) -> None:
        self._time_limit_s = time_limit_s
        self._evens = evens
        self._highs = new_highs()
        self._highs.setOptionValue("simplex_strategy", _CHOOSE_SIMPLEX)
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("simplex_scale_strategy", 0)
        self.program: Program | None = None
        self._split: Ints = np.empty(0, np.int64)
        self._tie = self._cost = np.empty(0)
        self._bounds = Bounds(*[np.empty(0)] * 4)

    def load(self, program: Program) -> None:
        """Take a programme. Only a changed matrix is sent again, and the basis is kept even so."""
        old, self.program = self.program, None
        split = np.flatnonzero(program.even & self._evens)
        same_shape = (
            old is not None
            and len(old.cost) == len(program.cost)
            and len(old.bounds.row_low) == len(program.bounds.row_low)
            and np.array_equal(split, self._split)
        )
        self._split = split
        self._tie = np.concatenate(
            [program.tie, *(program.tie[split] * (1 + piece) for piece in range(1, _PIECES))]
        )
        if old is None or not same_shape or not old.matrix.equals(program.matrix):
            basis = self._highs.getBasis()
            self._cost, self._bounds = np.zeros(len(self._tie)), self._pieces(program.bounds)
            matrix, relaxed = self._with_pieces(program), np.zeros(len(self._tie), np.bool_)
            pass_model(self._highs, matrix, self._cost, self._bounds, relaxed)
            if same_shape and basis.valid:
                self._highs.setBasis(basis)
        self.program = program

    def solve(self, cost: Floats, bounds: Bounds, *, ties: bool = True) -> Floats:
        """The optimum. Raises `InfeasibleError`, or `PlanningError` if the solver gives up."""
        count, split = len(cost), self._split
        cost = np.concatenate([cost, *[cost[split]] * (_PIECES - 1)])
        self._send(cost + self._tie if ties else cost, self._pieces(bounds))
        status = self._run()
        if status not in (_Status.kOptimal, _Status.kInfeasible):
            self._highs.clearSolver()
            status = self._run()
        if status == _Status.kInfeasible:
            raise InfeasibleError("the devices' own limits contradict each other")
        if status != _Status.kOptimal:
            self._highs.clearSolver()
            raise PlanningError(f"the solver stopped: {self._highs.modelStatusToString(status)}")
        values = np.fromiter(self._highs.getSolution().col_value, np.float64, len(cost))
        values[split] += values[count:].reshape(_PIECES - 1, -1).sum(axis=0)
        return values[:count]

    def hold_optimum(self, solution: Floats, bounds: Bounds) -> None:
        """Narrow `bounds` to the optima of the last solve: fix whatever has a shadow price."""
        found = self._highs.getSolution()
        priced = np.abs(found.col_dual[: len(solution)]) > 1e-6
        bounds.fix(priced, solution[priced])
        binding = np.abs(found.row_dual) > 1e-6
        bounds.row_low[binding] = bounds.row_high[binding] = np.array(found.row_value)[binding]

    def _run(self) -> highspy.HighsModelStatus:
        # The limit counts all the time that this instance has ever run.
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + self._time_limit_s)
        self._highs.run()
        return self._highs.getModelStatus()

    def _send(self, cost: Floats, bounds: Bounds) -> None:
        highs, old = self._highs, self._bounds
        if len(at := np.flatnonzero(cost != self._cost)):
            highs.changeColsCost(len(at), at.astype(np.int32), cost[at])
        if len(at := np.flatnonzero((bounds.low != old.low) | (bounds.high != old.high))):
            highs.changeColsBounds(len(at), at.astype(np.int32), bounds.low[at], bounds.high[at])
        moved = (bounds.row_low != old.row_low) | (bounds.row_high != old.row_high)
        if len(at := np.flatnonzero(moved)):
            low, high = bounds.row_low[at], bounds.row_high[at]
            highs.changeRowsBounds(len(at), at.astype(np.int32), low, high)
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

    def _with_pieces(self, program: Program) -> Matrix:
        matrix, split = program.matrix, self._split
        copied = np.isin(matrix.columns, split)
        first = len(program.cost) + np.searchsorted(split, matrix.columns[copied])
        copies = range(_PIECES - 1)
        return Matrix(
            np.concatenate([matrix.rows, *(matrix.rows[copied] for _ in copies)]),
            np.concatenate([matrix.columns, *(first + copy * len(split) for copy in copies)]),
            np.concatenate([matrix.values, *(matrix.values[copied] for _ in copies)]),
        )
