"""Choosing turns that cover a need, site by site in order of merit and without a solver."""

from collections.abc import Sequence

import numpy as np

from flexadr.core.timegrid import Floats, Ints
from flexadr.portfolio.fleet import Fleet
from flexadr.portfolio.offer import SMALLEST_KW
from flexadr.portfolio.openings import Openings, Window
from flexadr.portfolio.schedule import Turn
from flexadr.portfolio.tree import GridRoom

_MAX_ROUNDS = 3
_BATCH_SHARE = 0.01


class Cover:
    """Adds to `turns` until the signed `need_kw` is met or no site is left.

    A divisible site is asked for its `usable` share of what it has left. An all-or-nothing site
    gives everything and is counted on for that share; the rest adds to `risk_kw`, which divisible
    sites then cover too. So the turns can sum to more than the need, until they are balanced.
    """

    def __init__(
        self,
        fleet: Fleet,
        need_kw: Floats,
        usable: Floats,
        reserved: Sequence[Turn],
        grid_room: GridRoom,
    ) -> None:
        self._fleet, self._usable, self._reserved = fleet, usable, reserved
        self._grid_room, self._signs = grid_room, np.sign(need_kw)
        self._need_kw, self._whole_room_kw = np.abs(need_kw), np.abs(need_kw)
        self.risk_kw = np.zeros(fleet.grid.count)
        self.turns: list[Turn] = []

    def fill(self, window: Window, pay_per_kwh: float, only_divisible: bool) -> None:
        """Each round gives a site at most one turn; a later round finds it rested."""
        spans, busy = window.tiles(self._fleet.grid), [*self._reserved, *self.turns]
        openings = Openings(self._fleet, window.direction, spans, busy)
        openings.room_kw[openings.cost_per_kwh > pay_per_kwh] = 0.0
        if only_divisible:
            openings.room_kw[~openings.partial] = 0.0
        for _ in range(_MAX_ROUNDS):
            before = len(self.turns)
            self._round(openings, window)
            if len(self.turns) == before:
                return

    def _round(self, openings: Openings, window: Window) -> None:
        order, done, taken = self._merit_order(openings), 0, []
        need_kw = self._need_kw[window.first : window.end]
        sizes_kw = np.cumsum(openings.room_kw[order].max(axis=1, initial=0) * self._usable[order])
        while done < len(order) and need_kw.max() >= SMALLEST_KW:
            # Sites too small to change the picture together choose their spans at once.
            batch_kw = sizes_kw[done] + _BATCH_SHARE * need_kw.max()
            rows = order[done : np.searchsorted(sizes_kw, batch_kw, side="right")]
            for row, gain in zip(rows.tolist(), self._gains(openings, rows), strict=True):
                while gain[at := int(gain.argmax())] > SMALLEST_KW**2:
                    if self._take(openings, row, at):
                        taken.append((row, at))
                        break
                    gain[at] = 0.0
            done += len(rows)
        openings.close(*np.array(taken, np.int64).reshape(-1, 2).T)

    def _gains(self, openings: Openings, rows: Ints) -> Floats:
        """By site and span, energy less rebound, weighted by each period's need.

        The weights spread a shortage over the periods.
        """
        first, end, count = openings.first, openings.end, self._fleet.grid.count
        need_kw = np.maximum(self._need_kw, 0) * (self._signs == openings.direction.sign)
        sums = np.zeros((2, count + 1))
        sums[:, 1:] = need_kw, need_kw * need_kw
        running, squares = sums.cumsum(axis=1)
        inside = running[end] - running[first]
        level_kw = (squares[end] - squares[first]) / (inside + 1e-12)
        rest = openings.rest[rows]
        after = (running[np.minimum(end + rest, count)] - running[end]) / np.maximum(rest, 1)
        worth = inside - openings.rebound_share[rows] * (end - first) * after
        power_kw = np.minimum(openings.room_kw[rows] * self._usable[rows, None], level_kw)
        gains: Floats = power_kw * worth
        return gains

    def _merit_order(self, openings: Openings) -> Ints:
        """The cheapest first, where an unreliable site counts as dearer."""
        energy = openings.room_kw * (openings.end - openings.first)
        rows = np.flatnonzero(energy.any(axis=1) & (self._usable > 0))
        cost = (energy * openings.cost_per_kwh).sum(axis=1)[rows] / energy.sum(axis=1)[rows]
        usable = self._usable[rows]
        return rows[np.lexsort((-usable, np.where(cost > 0, cost / usable, cost * usable)))]

    def _take(self, openings: Openings, row: int, at: int) -> bool:
        first, end = openings.first.item(at), openings.end.item(at)
        sign, room_kw = openings.direction.sign, openings.room_kw.item(row, at)
        partial, usable = openings.partial.item(row, at), self._usable.item(row)
        if partial:
            power_kw = np.minimum(np.maximum(self._need_kw[first:end], 0.0), room_kw * usable)
        elif room_kw <= self._whole_room_kw[first:end].min() + 1e-9:
            power_kw = np.full(end - first, room_kw)
        else:
            return False
        if self._grid_room.nodes and not self._pass_through(row, sign, first, power_kw, partial):
            return False
        values_kw = power_kw.tolist()
        if max(values_kw) < SMALLEST_KW:
            return False
        self._need_kw[first:end] -= power_kw if partial else power_kw * usable
        if not partial:
            self._whole_room_kw[first:end] -= power_kw
            self.risk_kw[first:end] += power_kw * (1 - usable)
        turn, rest = openings.turn(row, at, values_kw), openings.rest.item(row, at)
        if rest:
            back_kw = sum(turn.power_kw) * turn.rebound_share / rest
            self._need_kw[end : end + rest] += (back_kw * sign) * self._signs[end : end + rest]
        self.turns.append(turn)
        return True

    def _pass_through(
        self, row: int, sign: int, first: int, power_kw: Floats, partial: bool
    ) -> bool:
        """Cut the power to the room at the nodes above the site, and use that room up."""
        above, span = (
            self._grid_room.above(self._fleet.sites[row]),
            slice(first, first + len(power_kw)),
        )
        room_kw = self._grid_room.room_kw[sign]
        least_kw = room_kw[above, span].min(axis=0, initial=np.inf)
        if not partial and (least_kw < power_kw).any():
            return False
        np.minimum(power_kw, least_kw, out=power_kw)
        room_kw[above, span] -= power_kw
        return True
