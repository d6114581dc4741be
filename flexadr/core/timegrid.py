"""Evenly spaced steps in UTC."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from flexadr.core.errors import InputError
from flexadr.core.times import HOUR

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Ints = NDArray[np.int64]


@dataclass(frozen=True, slots=True)
class TimeGrid:
    """`count` half-open steps from `start`."""

    start: datetime
    step: timedelta
    count: int

    def __post_init__(self) -> None:
        if self.start.tzinfo is None or self.step <= timedelta(0) or self.count < 0:
            raise InputError("a time grid needs a start with a UTC offset and a positive step")
        object.__setattr__(self, "start", self.start.astimezone(UTC))

    @classmethod
    def covering(cls, start: datetime, end: datetime, step: timedelta) -> "TimeGrid":
        """The fewest steps from `start` that reach `end`."""
        return cls(start, step, max(0, -((start.astimezone(UTC) - end) // step)))

    @property
    def end(self) -> datetime:
        return self.time(self.count)

    @property
    def step_h(self) -> float:
        return self.step / HOUR

    def time(self, index: int) -> datetime:
        """The start of a step."""
        return self.start + int(index) * self.step

    def times(self, zone: tzinfo = UTC) -> list[datetime]:
        """The start of every step, as shown on the clocks of `zone`."""
        return [self.time(index).astimezone(zone) for index in range(self.count)]

    def index(self, moment: datetime) -> int:
        """The step that holds `moment`; below 0 or past the last if the grid does not."""
        return (moment - self.start) // self.step

    def overlap(self, start: datetime, end: datetime | None) -> Floats:
        """The share of each step, 0 to 1, that lies between `start` and `end` (None: no end)."""
        first = max(0.0, (start - self.start) / self.step)
        last = self.count if end is None else min(self.count, (end - self.start) / self.step)
        shares = np.zeros(self.count)
        if first < last:
            low, high = math.floor(first), math.ceil(last)
            shares[low:high] = 1.0
            shares[low] -= first - low
            shares[high - 1] -= high - last
        return shares


def steps_over(like: TimeGrid, start: datetime, end: datetime) -> TimeGrid:
    """The steps of `like`, continued either way if need be, that touch `start` to `end`."""
    return TimeGrid.covering(like.time(like.index(start)), end, like.step)
