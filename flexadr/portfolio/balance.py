"""Raising and lowering the divisible turns of a schedule until it gives a target."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flexadr.core.timegrid import Bools, Floats
from flexadr.portfolio.offer import SMALLEST_KW
from flexadr.portfolio.schedule import Schedule, Turn, TurnTable
from flexadr.portfolio.tree import GridRoom

_FEWEST_TURNS, _MOST_TAKEN_OFF_FEW = 10, 0.5


def balance(
    schedule: Schedule,
    target_kw: Floats,
    first: int = 0,
    headroom_used: float = 0.0,
    reserved: Sequence[Turn] = (),
    grid_room: GridRoom | None = None,
    few: bool = False,
) -> Schedule:
    """Period by period from `first`, since each turn's rebound falls on the later ones.

    Too much is taken off all divisible turns in proportion. Too little is shared in proportion to
    their headroom, of which at most `headroom_used` is taken. With `few`, only the largest turns
    change if they suffice, since each change is a message to a site and a new plan there.
    """
    grid, turns = schedule.grid, schedule.turns
    table = TurnTable(turns, grid)
    power_kw, before_kw = table.power_kw, table.power_kw.copy()
    back_per_kw = np.array([turn.rebound_share for turn in turns]) / np.maximum(
        table.rested - table.end, 1
    )
    raiser = _Raiser(table, reserved, grid_room) if headroom_used else None
    peak_kw = power_kw[:, first:].max(axis=1, initial=0)
    for period in range(first, grid.count):
        active = (table.first <= period) & (period < table.end)
        rows = np.flatnonzero(active & table.partial)
        if not rows.size:
            continue
        resting = (table.end <= period) & (period < table.rested)
        net_kw = table.sign @ (power_kw[:, period] - resting * table.rebound_kw)
        gap_kw = table.sign[rows[0]] * (target_kw[period] - net_kw)
        asked_kw = power_kw[rows, period]
        if gap_kw <= -SMALLEST_KW and asked_kw.any():
            if few:
                asked_kw *= _largest(peak_kw[rows], asked_kw * _MOST_TAKEN_OFF_FEW, -gap_kw)
            extra_kw = asked_kw * max(-1.0, gap_kw / asked_kw.sum())
        elif gap_kw >= SMALLEST_KW and raiser:
            extra_kw = raiser.headroom_kw(period, active & table.partial)[rows] * headroom_used
            if few:
                extra_kw *= _largest((table.limit_kw - peak_kw)[rows], extra_kw, gap_kw)
            extra_kw *= min(1.0, gap_kw / max(extra_kw.sum(), SMALLEST_KW))
        else:
            continue
        power_kw[rows, period] += extra_kw
        table.rebound_kw[rows] += extra_kw * back_per_kw[rows]
    kept = []
    changed, needed = (power_kw != before_kw).any(axis=1), power_kw.any(axis=1)
    for row in np.flatnonzero(needed).tolist():
        turn = turns[row]
        if changed[row]:
            values = power_kw[row, table.first[row] : table.end[row]]
            turn = replace(turn, power_kw=tuple(values.tolist()))
        kept.append(turn)
    return Schedule(grid, tuple(kept))


def _largest(sizes_kw: Floats, able_kw: Floats, gap_kw: float) -> Bools:
    """The fewest turns, by size, that are together able to close the gap; else all."""
    order, chosen = np.argsort(-sizes_kw, kind="stable"), np.zeros(len(sizes_kw), np.bool_)
    enough = int(np.searchsorted(np.cumsum(able_kw[order]), gap_kw)) + 1
    chosen[order[: max(enough, _FEWEST_TURNS)]] = True
    return chosen


class _Raiser:
    """What each turn can still add, within what its site said and the limits above it."""

    def __init__(self, table: TurnTable, reserved: Sequence[Turn], room: GridRoom | None) -> None:
        self._table, self._room = table, room
        numbers: dict[str, int] = {}
        sites = [turn.site for turn in table.turns]
        self._owners = np.array([numbers.setdefault(s, len(numbers)) for s in sites], np.int64)
        others = TurnTable((turn for turn in reserved if turn.site in numbers), table.grid)
        other_owners = np.array([numbers[turn.site] for turn in others.turns], np.int64)
        self._reserved_kw = np.zeros((len(numbers), table.grid.count))
        np.add.at(self._reserved_kw, other_owners, others.power_kw)
        # Turns that make one activation all keep to the lowest limit, which is the whole span's.
        self._limit_kw = table.limit_kw.copy()
        by_owner: dict[int, list[tuple[int, int, float]]] = {}
        for each, owners in ((table, self._owners), (others, other_owners)):
            columns = (owners, each.first, each.rested, each.limit_kw)
            for owner, *span in zip(*(column.tolist() for column in columns), strict=True):
                by_owner.setdefault(owner, []).append(tuple(span))
        for row, owner in enumerate(self._owners.tolist()):
            if len(spans := by_owner[owner]) > 1:
                low, high = table.first.item(row), table.rested.item(row)
                near = (limit for first, rested, limit in spans if first < high and low < rested)
                self._limit_kw[row] = min(near, default=0.0)
        self._pairs = room.pairs(sites) if room and room.nodes else None

    def headroom_kw(self, period: int, raisable: Bools) -> Floats:
        table, owners, size = self._table, self._owners, len(self._reserved_kw)
        used_kw = (
            np.bincount(owners, table.power_kw[:, period], size) + self._reserved_kw[:, period]
        )
        sharers = np.maximum(np.bincount(owners, raisable, size), 1)
        free_kw: Floats = np.maximum(self._limit_kw - used_kw[owners], 0) * raisable
        free_kw /= sharers[owners]
        if self._room and self._pairs:
            members, nodes = self._pairs
            room_kw = self._room.room_kw[int(table.sign[raisable][0])][:, period]
            wanted_kw = np.bincount(nodes, free_kw[members], len(room_kw))
            allowed = np.ones(len(free_kw))
            np.minimum.at(allowed, members, (room_kw / np.maximum(wanted_kw, 1e-12))[nodes])
            free_kw *= allowed
        return free_kw
