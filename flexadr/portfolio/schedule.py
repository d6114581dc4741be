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
        spans = []
        for turn, row_kw in zip(self.turns, self.power_kw, strict=True):
            first, off_grid = divmod(turn.start - grid.start, grid.step)
            values = turn.power_kw
            if off_grid or turn.step != grid.step:
                count = -((grid.time(first) - turn.end) // grid.step)
                values = (max(values, default=0.0),) * count
            end = first + len(values)
            low, high = max(first, 0), min(end, grid.count)
            if low < high:
                row_kw[low:high] = values[low - first : high - first]
            back_kw = sum(values) * turn.rebound_share
            spans.append((first, end, end - (-turn.rest // grid.step), back_kw))
        table = np.array(spans, np.float64).reshape(-1, 4)
        self.first, self.end, self.rested = table[:, :3].T.astype(np.int64)
        self.rebound_kw: Floats = table[:, 3] / np.maximum(self.rested - self.end, 1)
        self.sign = np.array([turn.direction.sign for turn in self.turns], np.float64)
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
        total: Floats = TurnTable(self.turns, self.grid).change_kw().sum(axis=0)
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
