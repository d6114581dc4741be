"""Values on a time grid."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import parse_time


@dataclass(frozen=True, slots=True, eq=False)
class Series:
    """The mean of a quantity (a power, a price, a temperature) in each step; NaN where unknown."""

    grid: TimeGrid
    values: Floats

    def __post_init__(self) -> None:
        if self.values.shape != (self.grid.count,):
            raise InputError(f"{len(self.values)} values do not fit {self.grid.count} steps")

    def on(self, grid: TimeGrid) -> Floats:
        """The time-weighted mean over each step of another grid; NaN unless wholly known."""
        first = (grid.start - self.grid.start) / self.grid.step
        edges = first + np.arange(grid.count + 1) * (grid.step / self.grid.step)
        low = int(np.clip(np.floor(edges[0]), 0, self.grid.count))
        high = int(np.clip(np.ceil(edges[-1]), low, self.grid.count))
        values = self.values[low:high]
        if grid.step == self.grid.step and first.is_integer():
            same = np.full(grid.count, np.nan)
            if high > low:
                same[low - int(first) : high - int(first)] = values
            return same

        def mean(per_step: Floats) -> Floats:
            running = np.concatenate(([0.0], np.cumsum(per_step)))
            sums: Floats = np.diff(np.interp(edges, np.arange(low, high + 1), running))
            return sums / (grid.step / self.grid.step)

        known = np.isfinite(values)
        whole = mean(known.astype(np.float64)) > 1 - 1e-6
        return np.where(whole, mean(np.where(known, values, 0.0)), np.nan)

    def before(self, moment: datetime) -> "Series":
        """Only the steps that have ended by `moment`."""
        count = int(np.clip(self.grid.index(moment), 0, self.grid.count))
        return Series(TimeGrid(self.grid.start, self.grid.step, count), self.values[:count])

    def to_record(self) -> dict[str, Any]:
        """As JSON can hold it, to six decimals."""
        values = [round(each, 6) if math.isfinite(each) else None for each in self.values.tolist()]
        step_s = self.grid.step.total_seconds()
        return {"start": self.grid.start.isoformat(), "step_s": step_s, "values": values}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Series":
        values = np.array(record["values"], np.float64)
        step = timedelta(seconds=record["step_s"])
        return cls(TimeGrid(parse_time(record["start"]), step, len(values)), values)
