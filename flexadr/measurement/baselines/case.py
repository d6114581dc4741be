"""An event laid on the site's day table: all that a method may see."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from flexadr.core.timegrid import Floats, Ints
from flexadr.measurement.daytable import DayTable, take


@dataclass(frozen=True, slots=True, eq=False)
class Case:
    """Columns are slots counted from the midnight before the event; they may reach other days.

    A method predicts the same columns from any row, as if the event had been on that day, from
    the load before that row's `cutoff` column. That is how it is back-tested.
    """

    table: DayTable
    row: int  # the day on which the event starts
    event: Ints
    cutoff: int  # the first column whose load is unknown
    companion_kw: Floats  # the control group or the nomination, folded like the load

    def load_kw(self, rows: Ints, columns: Ints) -> Floats:
        return take(self.table.load_kw, rows, columns)

    def reference(self, window: timedelta) -> Ints:
        """The columns of a window that ends at the cut-off."""
        return np.arange(self.cutoff + (-window // self.table.step), self.cutoff)

    def by_day(self, columns: Ints) -> Iterator[tuple[int, Ints, Ints]]:
        """For each day that the columns touch: days after the row, places in `columns`, slots."""
        shifts, slots = np.divmod(columns, self.table.per_day)
        for shift in np.unique(shifts):
            places = np.flatnonzero(shifts == shift)
            yield int(shift), places, slots[places]

    def like_days(self, row: int, shift: int, slots: Ints) -> Ints:
        """Ordinary days before `row`, of the kind of day `row + shift`, with no gap in `slots`."""
        table = self.table
        if row + shift < 0:
            return np.zeros(0, dtype=np.int64)
        end = row + min(shift, 0)
        alike = table.ordinary[:end] & (table.working[:end] == table.working[row + shift])
        rows = np.flatnonzero(alike)
        rows = rows[rows * table.per_day + slots.max() < row * table.per_day + self.cutoff]
        whole: Ints = rows[np.isfinite(table.load_kw[np.ix_(rows, slots)]).all(axis=1)]
        return whole

    def kind(self, shift: int = 0) -> str:
        return "working days" if self.table.working[self.row + shift] else "weekend days"


@dataclass(frozen=True, slots=True, eq=False)
class Prediction:
    """kW for each row and column asked; the rest describes the last row, which is the event's."""

    kw: Floats
    rows_used: Ints
    method: str = ""  # if more can be said than the method's own name
    notes: tuple[str, ...] = ()
    spread_kw: Floats | None = None  # each value's doubt, if the method knows it; only ratios count
