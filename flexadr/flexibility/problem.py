"""What assets and objectives write their variables, limits and wishes into."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flexadr.core.timegrid import Bools, Floats, Ints
from flexadr.flexibility.horizon import Horizon
from flexadr.flexibility.solver.expression import Expression, Numbers
from flexadr.flexibility.solver.program import (
    NO_RANK,
    NO_STEP,
    Bounds,
    Matrix,
    PairKind,
    Pairs,
    Program,
)

# In the solver, one step at the site's flexible power and the usual price costs this much.
_USUAL_STEP_COST = 100.0
_TIE_SHARE = 5e-5  # of the usual price
_TIE_RISE_PER_STEP = 1e-3


class Rank(IntEnum):
    """What gives way last comes first. Cost comes after all of these."""

    OVERRIDE = 0
    GRID = 1
    COMFORT = 2
    CHARGE = 3
    MARGIN = 4  # kept against model error, so no event may use it
    EVENT = 5
    EFFORT = 6  # "as low as comfort allows"
    KWMAX = 7
    REBOUND = 8
    RESERVE = 9  # kept for events to use


@dataclass(frozen=True, slots=True)
class Wish:
    """How a soft limit ranks and is reported; with no `kind`, a miss is not a shortfall.

    `kw_per_unit` is the power that makes up for one unit of miss in one step, and `size` a large
    miss, in `unit`.
    """

    rank: Rank
    kind: str = ""
    asset: str = ""
    unit: str = "kW"
    size: float = 1.0
    kw_per_unit: float = 1.0


@dataclass(frozen=True, slots=True, eq=False)
class Band:
    """A state and the edges that a safety margin moves inward; `unit` is "K" or "soc"."""

    state: Expression
    low: Numbers
    high: Numbers
    unit: str


@dataclass(slots=True, eq=False)
class _Block:
    low: Floats
    high: Floats
    size: float
    step: Ints
    tie_kw: float = 0.0
    early: bool = True
    even: bool = False
    integer: bool = False
    rank: int = NO_RANK
    miss: float = 0.0


class Problem:
    """Filling one is cheap; the solver's own model is only rebuilt when the structure differs.

    `end_price` is what a kWh is worth after the horizon, in the objective's units.
    """

    def __init__(self, horizon: Horizon, end_price: float) -> None:
        self.horizon = horizon
        self.end_price = end_price
        self.money: list[Expression] = []
        self.co2_kg: list[Expression] = []
        self.objective: list[Expression] = []
        self.misses: list[tuple[Wish, Expression]] = []
        self.bands: list[Band] = []
        self._blocks: list[_Block] = []
        self._first_columns: list[int] = []
        self._column_count = 0
        self._rows: list[tuple[Expression, Ints, Floats, Floats]] = []
        self._row_count = 0
        self._choices: list[Ints] = []
        self._pairs: list[tuple[Ints, Ints, PairKind]] = []

    def variables(self, low: Numbers, high: Numbers, size: float) -> Expression:
        """One for each step, between hard limits. `size` is a typical large value."""
        count = self.horizon.count
        return self._add(_Block(_full(low, count), _full(high, count), size, np.arange(count)))

    def variable(self, low: float, high: float, size: float) -> Expression:
        """One for the whole plan."""
        return self._add(_Block(_full(low, 1), _full(high, 1), size, np.full(1, NO_STEP)))

    def power(
        self, high_kw: Numbers, rated_kw: float, *, even: bool = False, reluctance: float = 1.0
    ) -> Expression:
        """A power from zero up.

        Of equally good plans, the one with less, earlier and (if asked) more `even` power wins.
        `reluctance` multiplies the tiny cost that settles this.
        """
        power = self.variables(0.0, high_kw, rated_kw)
        block = self._blocks[-1]
        # The irrational factor keeps two like assets from tying.
        block.tie_kw, block.even = reluctance * (1 + 0.1 * math.log(len(self._blocks))), even
        return power

    def exchange(self, high_kw: Numbers, rated_kw: float) -> Expression:
        """A power across the meter: less wins a tie, but earlier does not.

        Early import is late discharge, and early export is late charging. A preference for either
        would put the assets' work off to the horizon's end, which moves on with every plan.
        """
        power = self.power(high_kw, rated_kw)
        self._blocks[-1].early = False
        return power

    def starts(self, allowed: Bools, run_kw: Floats) -> Expression:
        """Switches that each begin a run at those powers. The earlier start wins a tie."""
        starts = self.switches(0.0, allowed.astype(np.float64))
        self._blocks[-1].tie_kw = float(run_kw.sum())
        return starts

    def switches(self, low: Numbers, high: Numbers, *, eager_kw: float = 0.0) -> Expression:
        """Variables that are 0 or 1.

        Those that only permit a power of `eager_kw` or more are 1 wherever they can be.
        """
        switches = self.variables(low, high, 1.0)
        self._blocks[-1].integer, self._blocks[-1].tie_kw = True, -0.01 * eager_kw
        return switches

    def choose_one(self, switches: Expression, among: Bools, wish: Wish | None) -> None:
        """At most one of the steps `among` is on. With a `wish`, none is a miss at the last."""
        steps, one = np.flatnonzero(among), np.ones(1)
        self._choices.append(switches.columns[steps])
        if wish is not None:
            is_last = np.arange(len(among)) == steps[-1]
            switches += self.miss(is_last * wish.size, wish) * (1 / wish.size)
        self.require_sums(switches[steps], 0 * steps, one if wish else 0 * one, one)

    def limit(self, variables: Expression, low: Numbers, high: Numbers) -> None:
        """Replace the hard limits of what `variables` returned."""
        first = variables.columns[0]
        block = self._blocks[self._first_columns.index(first)]
        block.low, block.high = _full(low, len(variables)), _full(high, len(variables))

    def exclusive(self, first: Expression, second: Expression, kind: PairKind) -> None:
        """Two sets of variables that are never both above zero in one step."""
        self._pairs.append((first.columns, second.columns, kind))

    def require(self, value: Expression, low: Numbers = -np.inf, high: Numbers = np.inf) -> None:
        """A hard limit on each element. It must leave a plan possible from any state."""
        count = len(value)
        low, high = _full(low - value.constant, count), _full(high - value.constant, count)
        self._rows.append((value, self._row_count + np.arange(count), low, high))
        self._row_count += count

    def require_sums(self, value: Expression, group: Ints, low: Floats, high: Floats) -> None:
        """A hard limit on the sum over each group of elements; groups are numbered from 0."""
        constant = np.bincount(group, value.constant, len(low))
        self._rows.append((value, self._row_count + group, low - constant, high - constant))
        self._row_count += len(low)

    def miss(self, most: Numbers, wish: Wish) -> Expression:
        """Variables that stay at zero unless something of an earlier rank needs them."""
        missed = self.variables(0.0, most, wish.size)
        self._blocks[-1].rank, self._blocks[-1].miss = wish.rank, wish.kw_per_unit
        if wish.kind:
            self.misses.append((wish, missed))
        return missed

    def prefer(self, value: Expression, low: Numbers, high: Numbers, wish: Wish) -> Expression:
        """A soft limit in each step, none where NaN or infinite. Returns the miss."""
        has_low, has_high = np.isfinite(low), np.isfinite(high)
        if (has_low & has_high & np.greater(low, high)).any():  # one row cannot hold crossed limits
            return self.prefer(value, low, np.nan, wish) + self.prefer(value, np.nan, high, wish)
        missed = Expression.of(np.zeros(len(value)))
        for applies, sign in ((has_low, 1.0), (has_high, -1.0)):
            if applies.any():
                side = self.miss(np.where(applies, np.inf, 0.0), wish)
                value, missed = value + sign * side, missed + side
        if missed.terms:
            self.require(value, np.where(has_low, low, -np.inf), np.where(has_high, high, np.inf))
        return missed

    def reach(self, value: Expression) -> tuple[Floats, Floats]:
        """The least and the most that each element can be, by its variables' own bounds."""
        low, high = self._limits()
        least, most = value.constant.copy(), value.constant.copy()
        for columns, weights in value.terms:
            ends = weights * low[columns], weights * high[columns]
            least += np.minimum(*ends)
            most += np.maximum(*ends)
        return least, most

    def compile(self, flexible_kw: float, usual_price: float, highest_price: float) -> Program:
        """Scale to the site's size and prices, so that a watt and a gigawatt solve alike."""
        blocks = self._blocks
        lengths = [len(block.step) for block in blocks]

        def spread(field: str) -> NDArray[Any]:
            return np.repeat([getattr(block, field) for block in blocks], lengths)

        size, step = spread("size").astype(np.float64), np.concatenate([b.step for b in blocks])
        matrix, row_low, row_high = self._scaled_rows(size)
        low, high = self._limits()
        cost = np.zeros(len(size))
        for expression in self.objective:
            for columns, weights in expression.terms:
                np.add.at(cost, columns, weights)
        per_kw = _USUAL_STEP_COST / flexible_kw
        cost_unit = usual_price * self.horizon.step_h / per_kw
        lateness = 1 + _TIE_RISE_PER_STEP * step * spread("early")
        return Program(
            matrix=matrix,
            bounds=Bounds(low / size, high / size, row_low, row_high),
            size=size,
            step=step,
            cost=cost * size / cost_unit,
            cost_unit=cost_unit,
            tie=_TIE_SHARE * per_kw * spread("tie_kw") * size * lateness,
            even=spread("even"),
            rank=spread("rank"),
            miss=spread("miss") * size * per_kw,
            dear=highest_price / usual_price,
            integer=spread("integer"),
            choices=tuple(self._choices),
            pairs=self._all_pairs(),
        )

    def _add(self, block: _Block) -> Expression:
        count = len(block.step)
        columns = self._column_count + np.arange(count)
        self._blocks.append(block)
        self._first_columns.append(self._column_count)
        self._column_count += count
        return Expression(((columns, np.ones(count)),), np.zeros(count))

    def _limits(self) -> tuple[Floats, Floats]:
        return (
            np.concatenate([np.empty(0), *(block.low for block in self._blocks)]),
            np.concatenate([np.empty(0), *(block.high for block in self._blocks)]),
        )

    def _scaled_rows(self, size: Floats) -> tuple[Matrix, Floats, Floats]:
        terms = [(rows, *term) for value, rows, _, _ in self._rows for term in value.terms]
        rows, columns, values = (np.concatenate(part) for part in zip(*terms, strict=True))
        values = values * size[columns]
        largest = np.zeros(self._row_count)
        np.maximum.at(largest, rows, np.abs(values))
        largest[largest == 0] = 1
        low = np.concatenate([each[2] for each in self._rows]) / largest
        high = np.concatenate([each[3] for each in self._rows]) / largest
        return Matrix(rows, columns, values / largest[rows]), low, high

    def _all_pairs(self) -> Pairs:
        none = np.empty(0, np.int64)
        firsts, seconds, kinds = zip((none, none, PairKind.ALIKE), *self._pairs, strict=True)
        lengths = [len(columns) for columns in firsts]
        return Pairs(np.concatenate(firsts), np.concatenate(seconds), np.repeat(kinds, lengths))


def _full(values: Numbers, count: int) -> Floats:
    return np.full(count, values, np.float64)
