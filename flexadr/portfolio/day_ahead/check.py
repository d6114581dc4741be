"""Checking a day's schedule against the maps, with neither the solver nor its model."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from flexadr.core.flexmap import Direction
from flexadr.portfolio.day_ahead.goal import Goal
from flexadr.portfolio.dispatch import Conditions
from flexadr.portfolio.fleet import Fleet
from flexadr.portfolio.offer import SMALLEST_KW
from flexadr.portfolio.schedule import Schedule, Turn
from flexadr.portfolio.tree import Tree


def violations(
    fleet: Fleet, schedule: Schedule, goal: Goal, conditions: Conditions | None = None
) -> list[str]:
    """A sentence for each rule that the schedule breaks. Falling short breaks none."""
    conditions, found = conditions or Conditions(), []
    rates, usable = goal.rates_per_kwh(fleet), conditions.usable(fleet)
    for turn in schedule.turns:
        row = fleet.rows.get(turn.site)
        if row is None or turn.start < fleet.grid.start or turn.end > fleet.grid.end:
            found.append(f"{turn.site} has no map for its turn")
        else:
            faults = _turn_faults(fleet, turn, usable[row], rates[row], goal.payment_per_kw)
            found += [f"{turn.site} at {turn.start:%Y-%m-%dT%H:%MZ} {fault}" for fault in faults]
    found += _crowding(schedule.turns, conditions.reserved, goal)
    if conditions.tree:
        found += _overloads(fleet, schedule, conditions.reserved, conditions.tree)
    wanted_kw = goal.wanted(fleet.grid)
    excess_kw = np.sign(wanted_kw) * schedule.change_kw() - np.abs(wanted_kw) * (1 + goal.excess)
    if excess_kw.max() > SMALLEST_KW:
        found.append(f"period {excess_kw.argmax()} gets {excess_kw.max():.3f} kW too much")
    return found


def _turn_faults(
    fleet: Fleet, turn: Turn, usable: float, per_kwh: float, per_kw: float
) -> Iterator[str]:
    grid, side, row = fleet.grid, fleet.side(turn.direction), fleet.rows[turn.site]
    first, end = grid.index(turn.start), grid.index(turn.end)
    held_kw = side.held_kw(first, end, slice(row, row + 1)).item()
    partial = side.partial[row, first]
    most_kw = held_kw * (usable if partial else usable > 0)
    if max(turn.power_kw) > most_kw + SMALLEST_KW or min(turn.power_kw) < 0:
        yield f"is asked for {max(turn.power_kw):.3f} kW and can be counted on for {most_kw:.3f}"
    if not partial and min(turn.power_kw) < held_kw - SMALLEST_KW:
        yield "is asked for part of an all-or-nothing offer"
    shares, rests = side.rebound(first, np.array([held_kw * (end - first) * grid.step_h]))
    if not np.isclose(turn.rebound_share, shares[row]) or turn.rest != int(rests[row]) * grid.step:
        yield "has another rebound than its map gives"
    paid = per_kwh * turn.energy_kwh + per_kw * sum(turn.power_kw) / len(turn.power_kw)
    if side.cost_per_kwh[row, first] * turn.energy_kwh > paid + 1e-9:
        yield "would lose money"


def _crowding(turns: Sequence[Turn], reserved: Sequence[Turn], goal: Goal) -> Iterator[str]:
    own, earlier = defaultdict(list), defaultdict(list)
    for turn in turns:
        own[turn.site].append(turn)
    for turn in reserved:
        earlier[turn.site].append(turn)
    for site, new in own.items():
        days = [turn.start.astimezone(goal.zone).date() for turn in (*new, *earlier[site])]
        counts = Counter(days)
        if any(counts[day] > goal.activations_per_day for day in days[: len(new)]):
            yield f"{site} is activated too often in a day"
        pairs = [*combinations(new, 2), *((a, b) for a in new for b in earlier[site])]
        if any(a.start < b.end + b.rest and b.start < a.end + a.rest for a, b in pairs):
            yield f"{site} is activated within another activation or its rebound"


def _overloads(
    fleet: Fleet, schedule: Schedule, reserved: Sequence[Turn], tree: Tree
) -> Iterator[str]:
    grid = fleet.grid
    before_kw, change_kw = ({name: np.zeros(grid.count) for name in tree.nodes} for _ in range(2))
    for site, baseline_kw in zip(fleet.sites, np.nan_to_num(fleet.baseline_kw), strict=True):
        for name in tree.path(site):
            before_kw[name] += baseline_kw
    for turns, sums_kw in ((reserved, before_kw), (schedule.turns, change_kw)):
        for turn in turns:
            moved_kw = Schedule(grid, (turn,)).change_kw()
            for name in tree.path(turn.site):
                sums_kw[name] += moved_kw
    for name, node in tree.nodes.items():
        for direction in Direction:
            load_kw = direction.sign * before_kw[name]
            allowed_kw = np.maximum(node.limit_kw(direction, grid), load_kw)
            over_kw = load_kw + direction.sign * change_kw[name] - allowed_kw
            if over_kw.max() > SMALLEST_KW:
                worst = over_kw.argmax()
                yield f"{name} passes its limit by {over_kw[worst]:.3f} kW in period {worst}"
