"""A ranked linear programme as plain arrays, scaled so that its columns are near 1."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from flexadr.core.errors import FlexadrError
from flexadr.core.timegrid import Bools, Floats, Ints

NO_RANK = -1
NO_STEP = -1
ZERO = 1e-7  # of a scaled column


class PlanningError(FlexadrError):
    """The solver gave no plan, or one that the independent check refused."""


@dataclass(frozen=True, eq=False)
class Matrix:
    """Entries in any order; those in the same place add up."""

    rows: Ints
    columns: Ints
    values: Floats

    def merged(self) -> "Matrix":
        """One entry for each place that is not zero, in order of column and then row."""
        height = int(self.rows.max(initial=0)) + 1
        places, place_of = np.unique(self.columns * height + self.rows, return_inverse=True)
        values = np.bincount(place_of, self.values, len(places)).astype(np.float64)
        places = places[values != 0]
        return Matrix(places % height, places // height, values[values != 0])


@dataclass(frozen=True, eq=False)
class Bounds:
    low: Floats
    high: Floats
    row_low: Floats
    row_high: Floats

    def copy(self) -> "Bounds":
        return Bounds(self.low.copy(), self.high.copy(), self.row_low.copy(), self.row_high.copy())

    def fix(self, columns: Ints | Bools | int, values: Floats | float) -> None:
        self.low[columns] = self.high[columns] = values


class PairKind(IntEnum):
    OPPOSED = 0  # the first raises the site's power and the second lowers it
    ALIKE = 1  # both raise it
    BLOCKING = 2  # the first is a miss that may be unavoidable, so the second gives way
    PRICING = 3  # an overlap only misprices the plan


@dataclass(frozen=True, eq=False)
class Pairs:
    """Columns of which only one may be above zero."""

    first: Ints
    second: Ints
    kind: Ints

    @cached_property
    def physical(self) -> Bools:
        return np.not_equal(self.kind, PairKind.PRICING)

    def overlapping(self, solution: Floats) -> Bools:
        return np.minimum(solution[self.first], solution[self.second]) > ZERO


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `miss` over the columns of each `rank` in turn, lowest first, and then `cost`.

    Arrays have one element per column. A column times its `size` is in the model's own units, and
    `cost` times `cost_unit` in the objective's. `tie` is a tiny cost that makes the optimum unique;
    on `even` columns it rises with the value. `dear` is the cost of a unit of `miss` at the
    highest price. Each of `choices` holds integer columns of which at most one is 1.
    """

    matrix: Matrix
    bounds: Bounds
    size: Floats
    step: Ints
    cost: Floats
    cost_unit: float
    tie: Floats
    even: Bools
    rank: Ints
    miss: Floats
    dear: float
    integer: Bools
    choices: tuple[Ints, ...]
    pairs: Pairs

    @cached_property
    def ranks(self) -> list[Ints]:
        """The columns of each rank that can be missed at all, most important first."""
        open_rank = np.where(self.bounds.high > 0, self.rank, NO_RANK)
        present = np.flatnonzero(np.bincount(open_rank + 1)[1:])
        return [np.flatnonzero(open_rank == rank) for rank in present]

    @cached_property
    def integers(self) -> Ints:
        return np.flatnonzero(self.integer)

    def penalties(self, spread: float) -> Floats:
        """Costs that stand in for the ranks; the first weighs up to `spread` times the last."""
        costs = np.zeros(len(self.cost))
        ratio = min(30.0, spread ** (1 / max(1, len(self.ranks) - 1)))
        for height, columns in enumerate(reversed(self.ranks)):
            costs[columns] = 10 * self.dear * ratio**height * self.miss[columns]
        return costs

    def score(self, solution: Floats) -> list[float]:
        """What is missed in each rank, then the cost."""
        missed = [
            float(self.miss[columns] @ solution[columns] / self.miss[columns].max())
            for columns in self.ranks
        ]
        return [*missed, float(self.cost @ solution)]

    def is_better(self, solution: Floats, other: Floats) -> bool:
        for ours, theirs in zip(self.score(solution), self.score(other), strict=True):
            if abs(ours - theirs) > 1e-6 * (1 + abs(theirs)):
                return ours < theirs
        return False

    def with_rows(self, entries: Matrix, low: Floats, high: Floats, columns: int) -> "Program":
        """With more rows, numbered from 0 in `entries`, and more columns, from 0 to 1 and free."""
        old, bounds = self.matrix, self.bounds
        matrix = Matrix(
            np.concatenate((old.rows, entries.rows + len(bounds.row_low))),
            np.concatenate((old.columns, entries.columns)),
            np.concatenate((old.values, entries.values)),
        )
        more = (0, columns)
        return replace(
            self,
            matrix=matrix,
            bounds=Bounds(
                np.pad(bounds.low, more),
                np.pad(bounds.high, more, constant_values=1),
                np.concatenate((bounds.row_low, low)),
                np.concatenate((bounds.row_high, high)),
            ),
            size=np.pad(self.size, more, constant_values=1),
            step=np.pad(self.step, more, constant_values=NO_STEP),
            cost=np.pad(self.cost, more),
            tie=np.pad(self.tie, more),
            even=np.pad(self.even, more),
            rank=np.pad(self.rank, more, constant_values=NO_RANK),
            miss=np.pad(self.miss, more),
            integer=np.pad(self.integer, more),
        )
