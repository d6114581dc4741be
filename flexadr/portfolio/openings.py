"""The turns that each site could take within a window, given what is already reserved."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from flexadr.core.flexmap import HOLDS, Direction
from flexadr.core.timegrid import Floats, Ints, TimeGrid
from flexadr.portfolio.fleet import Fleet
from flexadr.portfolio.offer import SMALLEST_KW
from flexadr.portfolio.schedule import Turn, TurnTable


@dataclass(frozen=True, slots=True)
class Window:
    """The periods from `first` up to `end`, in which one direction is wanted."""

    direction: Direction
    first: int
    end: int

    def tiles(self, grid: TimeGrid) -> list[tuple[int, int]]:
        """The whole window, and the window cut into each of the holds; the longest first."""
        lengths = {self.end - self.first, *(max(1, hold // grid.step) for hold in HOLDS)}
        spans = {
            (first, min(first + length, self.end))
            for length in lengths
            for first in range(self.first, self.end, length)
        }
        spans |= {(max(self.first, self.end - length), self.end) for length in lengths}
        return sorted(spans, key=lambda span: (span[0] - span[1], span[0]))


def windows(wanted_kw: Floats) -> Iterator[Window]:
    """Each unbroken run of one sign."""
    signs = np.sign(wanted_kw) * (np.abs(wanted_kw) >= SMALLEST_KW)
    edges = np.flatnonzero(np.diff(signs, prepend=0, append=0)).tolist()
    for first, end in pairwise(edges):
        if signs[first]:
            yield Window(Direction.INCREASE if signs[first] > 0 else Direction.DECREASE, first, end)


class Openings:
    """By site and span: `limit_kw` as the site said it, and the `room_kw` that is left of it.

    A turn that overlaps a reserved one, or comes within the rebound of either, makes one
    activation with it. The site must then be able to hold both for their whole span, in one
    direction, and be divisible. Without `joining`, such a turn is not open at all.
    """

    def __init__(
        self,
        fleet: Fleet,
        direction: Direction,
        spans: Sequence[tuple[int, int]],
        reserved: Sequence[Turn],
        joining: bool = True,
    ) -> None:
        self.fleet, self.direction, self._side = fleet, direction, fleet.side(direction)
        self.first, self.end = np.array(spans, np.int64).reshape(-1, 2).T
        self._starts = [fleet.grid.time(first) for first, _ in spans]
        self._taken = TurnTable((t for t in reserved if t.site in fleet.rows), fleet.grid)
        self._owners = np.array([fleet.rows[turn.site] for turn in self._taken.turns], np.int64)
        shape = (len(spans), len(fleet.sites))
        limit_kw, room_kw, share = np.zeros((3, *shape))
        rest = np.zeros(shape, np.int64)
        for at, (first, end) in enumerate(spans):
            room_kw[at] = limit_kw[at] = self._side.held_kw(first, end)
            full_kwh = limit_kw[at] * (end - first) * fleet.grid.step_h
            share[at], rest[at] = self._side.rebound(first, full_kwh)
            taken = self._taken
            near = (taken.first < end + rest[at, self._owners]) & (first < taken.rested)
            if not joining:
                room_kw[at, self._owners[near]] = 0.0
            elif near.any():
                self._join(np.flatnonzero(near), first, end, limit_kw[at], room_kw[at])
        self.limit_kw, self.room_kw = limit_kw.T, np.ascontiguousarray(room_kw.T)
        self.rebound_share, self.rest = share.T, rest.T
        self.partial = self._side.partial[:, self.first]
        self.cost_per_kwh = self._side.cost_per_kwh[:, self.first]

    def _join(self, near: Ints, first: int, end: int, limit_kw: Floats, room_kw: Floats) -> None:
        taken, count = self._taken, self.fleet.grid.count
        rows, owner = np.unique(self._owners[near], return_inverse=True)
        low, high = np.full(len(rows), first), np.full(len(rows), end)
        np.minimum.at(low, owner, taken.first[near])
        np.maximum.at(high, owner, taken.end[near])
        free = (low >= 0) & (high <= count) & self._side.partial[rows, first]
        free[owner[(taken.sign[near] != self.direction.sign) | ~taken.partial[near]]] = False
        held_kw, keys = np.zeros(len(rows)), low * (count + 1) + high
        for key in np.unique(keys[free]).tolist():
            alike = free & (keys == key)
            begin, stop = divmod(key, count + 1)
            held_kw[alike] = self._side.held_kw(begin, stop, rows[alike])
        used_kw = np.zeros((len(rows), count))
        np.add.at(used_kw, owner, taken.power_kw[near])
        limit_kw[rows] = held_kw = np.minimum(held_kw, limit_kw[rows])
        left_kw = held_kw - used_kw[:, first:end].max(axis=1)
        fits = (used_kw.max(axis=1) <= held_kw) & (left_kw >= SMALLEST_KW)
        room_kw[rows] = np.where(fits, left_kw, 0.0)

    def close(self, rows: Ints, spans: Ints) -> None:
        """Each of these sites has taken a span, which shuts those within either's rebound."""
        first, rested = self.first[spans, None], (self.end[spans] + self.rest[rows, spans])[:, None]
        self.room_kw[rows] *= (rested <= self.first) | (self.end + self.rest[rows] <= first)

    def turn(self, row: int, at: int, power_kw: Sequence[float]) -> Turn:
        """Site `row` taking the span `at`."""
        grid = self.fleet.grid
        return Turn(
            self.fleet.sites[row],
            self.direction,
            self._starts[at],
            grid.step,
            tuple(power_kw),
            self.limit_kw.item(row, at),
            self.partial.item(row, at),
            self.cost_per_kwh.item(row, at),
            self.rebound_share.item(row, at),
            grid.step * self.rest.item(row, at),
        )
