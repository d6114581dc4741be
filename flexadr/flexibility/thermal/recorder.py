"""Puts readings that arrive at any pace onto a grid of bounded length."""

import math
from datetime import datetime, timedelta

import numpy as np

from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import DAY, EPOCH
from flexadr.flexibility.thermal.history import ZoneHistory

KEPT = 28 * DAY
_COLUMNS = 7  # indoor; the sums of outdoor, solar and heat; and the share of the step each covers


class Recorder:
    """Steps are counted from 1970. `rows` maps a step to its `_COLUMNS` values, oldest first."""

    def __init__(self, step: timedelta) -> None:
        self.step = step
        self.rows: dict[int, tuple[float, ...]] = {}

    @classmethod
    def holding(cls, history: ZoneHistory) -> "Recorder":
        recorder = cls(history.grid.step)
        means = np.array([history.outdoor_c, history.solar_w_m2, history.heat_kw])
        table = np.column_stack((history.indoor_c, *np.nan_to_num(means), *np.isfinite(means)))
        first = (history.grid.start - EPOCH) // history.grid.step
        recorder.rows = dict(enumerate(map(tuple, table.tolist()), start=first))
        return recorder

    def _row(self, index: int) -> list[float]:
        return list(self.rows.get(index) or (np.nan, *[0.0] * (_COLUMNS - 1)))

    def add_means(self, start: datetime, end: datetime, means: tuple[float, ...]) -> None:
        """Outdoor, solar and heat between two times; NaN where not known."""
        first, last = (start - EPOCH) / self.step, (end - EPOCH) / self.step
        index = int(first)
        while index < last:
            share, row = min(last, index + 1) - max(first, index), self._row(index)
            for column, mean in enumerate(means, start=1):
                if not math.isnan(mean):
                    row[column] += share * mean
                    row[column + 3] += share
            self.rows[index] = tuple(row)
            index += 1
        self._stay_bounded(index)

    def add_indoor(self, earlier: tuple[datetime, float], now: tuple[datetime, float]) -> None:
        """A reading and the one before it; a step that starts between close ones lies on a line."""
        index, late = divmod(now[0] - EPOCH, self.step)
        apart = now[0] - earlier[0]
        if late <= self.step / 10 and (not late or late < apart):
            indoor_c = now[1]
        elif late < apart <= 1.5 * self.step:
            indoor_c = now[1] + (earlier[1] - now[1]) * (late / apart)
        else:
            return
        self.rows[index] = (indoor_c, *self._row(index)[1:])
        self._stay_bounded(index)

    def forget_before(self, moment: datetime) -> None:
        self._drop_before((moment - EPOCH) // self.step)

    def _stay_bounded(self, newest: int) -> None:
        """Drops a day at a time, since it is slow to take a dict's first key again and again."""
        if self.rows and (newest - next(iter(self.rows))) * self.step > KEPT:
            self._drop_before(newest - (KEPT - DAY) // self.step)

    def _drop_before(self, first: int) -> None:
        self.rows = {index: row for index, row in self.rows.items() if index >= first}

    def history(self) -> ZoneHistory:
        first = min(self.rows, default=0)
        count = max(self.rows, default=-1) + 1 - first
        table: Floats = np.full((count, _COLUMNS), np.nan)
        if count:
            table[np.array(list(self.rows)) - first] = list(self.rows.values())
        means = table[:, 1:4] / np.where(table[:, 4:] >= 0.5, table[:, 4:], np.nan)
        grid = TimeGrid(EPOCH + first * self.step, self.step, count)
        return ZoneHistory(grid, table[:, 0], *np.round(means, 6).T)

    def __deepcopy__(self, memo: dict[int, object]) -> "Recorder":
        twin = Recorder(self.step)
        twin.rows = dict(self.rows)
        return twin
