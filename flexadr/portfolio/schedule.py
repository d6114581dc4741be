"""Who is asked for how much, and when."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.flexmap import Direction
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import HOUR


@dataclass(frozen=True, slots=True)
class Turn:
    """One activation of one site: its distance from the baseline in each `step`, never negative.

    `limit_kw` is what the site said that it can hold. Afterwards `rebound_share` of the energy
    comes back, evenly over `rest`.
    """

    site: str
    direction: Direction
    start: datetime
    step: timedelta
    power_kw: tuple[float, ...]
    limit_kw: float
    partial: bool = True
    cost_per_kwh: float = 0.0
    rebound_share: float = 0.0
    rest: timedelta = timedelta(0)

    @property
    def grid(self) -> TimeGrid:
        return TimeGrid(self.start, self.step, len(self.power_kw))

    @property
    def end(self) -> datetime:
        return self.start + len(self.power_kw) * self.step

    @property
    def energy_kwh(self) -> float:
        return sum(self.power_kw) * (self.step / HOUR)


class TurnTable:
    """Turns as arrays on a grid. `first`, `end` and `rested` are periods, and may lie outside it.

    A turn on another grid counts at its greatest power in each period that it touches.
    """

    def __init__(self, turns: Iterable[Turn], grid: TimeGrid) -> None:
        self.turns, self.grid = tuple(turns), grid
        self.power_kw = np.zeros((len(self.turns), grid.count))
        alike: dict[tuple[datetime, timedelta, int], list[int]] = {}
        for row, turn in enumerate(self.turns):
            alike.setdefault((turn.start, turn.step, len(turn.power_kw)), []).append(row)
        self.first, self.end = np.zeros((2, len(self.turns)), np.int64)
        moved_kw = np.zeros(len(self.turns))
        for (start, step, length), rows in alike.items():
            first, off_grid = divmod(start - grid.start, grid.step)
            end = -((grid.start - start - length * step) // grid.step)
            values = np.array([self.turns[row].power_kw for row in rows], np.float64)
            moved_kw[rows] = values.sum(axis=1) * (step / grid.step)
            if off_grid or step != grid.step:
                values = np.repeat(values.max(axis=1, initial=0)[:, None], end - first, axis=1)
            low, high = max(first, 0), min(end, grid.count)
            if low < high:
                self.power_kw[rows, low:high] = values[:, low - first : high - first]
            self.first[rows], self.end[rows] = first, end
        rest = np.ceil([turn.rest / grid.step for turn in self.turns]).astype(np.int64)
        self.rested = self.end + rest
        shares = [turn.rebound_share for turn in self.turns]
        self.rebound_kw: Floats = moved_kw * shares / np.maximum(rest, 1)
        increase = Direction.INCREASE
        self.sign = np.where([turn.direction is increase for turn in self.turns], 1.0, -1.0)
        self.limit_kw = np.array([turn.limit_kw for turn in self.turns], np.float64)
        self.partial = np.array([turn.partial for turn in self.turns], np.bool_)

    def change_kw(self) -> Floats:
        """By turn and period, the signed change at the meter, rebound included."""
        periods = np.arange(self.grid.count)
        resting = (self.end[:, None] <= periods) & (periods < self.rested[:, None])
        change: Floats = self.sign[:, None] * (self.power_kw - resting * self.rebound_kw[:, None])
        return change


@dataclass(frozen=True, slots=True)
class Schedule:
    """Turns on one grid. A site can have several, and those of one direction add up."""

    grid: TimeGrid
    turns: tuple[Turn, ...] = ()

    @property
    def cost(self) -> float:
        """What the sites say that it adds to their bills, rebound included."""
        return sum(turn.cost_per_kwh * turn.energy_kwh for turn in self.turns)

    def change_kw(self) -> Floats:
        """The signed change of all sites together in each period, rebound included."""
        table, count = TurnTable(self.turns, self.grid), self.grid.count
        back_kw = table.sign * table.rebound_kw
        begins, ends = (
            np.bincount(np.clip(edge, 0, count), back_kw, count + 1)
            for edge in (table.end, table.rested)
        )
        total: Floats = table.sign @ table.power_kw - np.cumsum(begins - ends)[:count].round(9)
        return total

    def by_site(self) -> dict[str, Floats]:
        """The signed change that each site is asked for in each period."""
        table = TurnTable(self.turns, self.grid)
        asked: dict[str, Floats] = {}
        for turn, row_kw in zip(self.turns, table.power_kw * table.sign[:, None], strict=True):
            asked[turn.site] = asked[turn.site] + row_kw if turn.site in asked else row_kw
        return asked

    def least_factor(self) -> float:
        """The smallest part that can be ordered while every all-or-nothing turn stays whole."""
        whole_kw = Schedule(self.grid, tuple(t for t in self.turns if not t.partial)).change_kw()
        total_kw, asked_kw = self.change_kw(), TurnTable(self.turns, self.grid).power_kw
        used = asked_kw.any(axis=0) & (whole_kw * total_kw > 0)
        return float(np.minimum(whole_kw[used] / total_kw[used], 1.0).max(initial=0.0))

    def scaled(self, factor: float) -> "Schedule":
        """With every divisible turn at that part; `redispatch` then fits it to the order."""
        if not 0 < factor <= 1:
            raise InputError(f"an activation factor lies above 0 and up to 1, not {factor:g}")
        turns = (
            replace(turn, power_kw=tuple(kw * factor for kw in turn.power_kw))
            if turn.partial
            else turn
            for turn in self.turns
        )
        return Schedule(self.grid, tuple(turns))
