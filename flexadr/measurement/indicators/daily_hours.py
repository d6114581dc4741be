"""Hours of the day and whole days, on a site's own clocks."""

import re
from datetime import UTC, date, datetime, time, tzinfo
from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from flexadr.core.errors import InputError
from flexadr.core.timegrid import Bools, Ints, TimeGrid
from flexadr.core.times import DAY

DAYTIME = "07:00-19:00"  # half the day, so that a flat load has a shift factor of 0

_HOURS = re.compile(r"\s*(\d\d?)(?::([0-5]\d))?\s*-\s*(\d\d?)(?::([0-5]\d))?\s*")
_DAY_MINUTES = 24 * 60


def _minutes(hours: str) -> tuple[int, int]:
    match = _HOURS.fullmatch(hours)
    if match:
        first, last = (60 * int(match[at]) + int(match[at + 1] or 0) for at in (1, 3))
        if first != last and max(first, last) <= _DAY_MINUTES:
            return first, last
    raise InputError(f"{hours!r} is not a part of the day; write it like 07:00-19:00")


def _checked(hours: str) -> str:
    return "-".join(f"{each // 60:02}:{each % 60:02}" for each in _minutes(hours))


# Such as "07:00-19:00", or "23:00-06:00" across midnight.
DailyHours = Annotated[str, AfterValidator(_checked)]


class LocalSteps:
    """The local date and time of day at the middle of each step."""

    def __init__(self, grid: TimeGrid, zone: tzinfo) -> None:
        walls = TimeGrid(grid.start + grid.step / 2, grid.step, grid.count).times(zone)
        self.day_numbers: Ints = np.array([wall.toordinal() for wall in walls], dtype=np.int64)
        self._minute = np.array([60 * wall.hour + wall.minute for wall in walls])

    def within(self, hours: str) -> Bools:
        first, last = _minutes(hours)
        after, before = self._minute >= first, self._minute < last
        return after & before if first < last else after | before

    def days(self) -> list[tuple[date, slice]]:
        """Each local date with its steps."""
        numbers, firsts = np.unique(self.day_numbers, return_index=True)
        ends = [*firsts[1:], len(self.day_numbers)]
        return [
            (date.fromordinal(number), slice(first, end))
            for number, first, end in zip(numbers, firsts, ends, strict=False)
        ]


def midnight(day: date, zone: tzinfo) -> datetime:
    """The instant at which a local day begins."""
    return datetime.combine(day, time(), zone).astimezone(UTC)


def whole_days(start: datetime, end: datetime, zone: tzinfo) -> tuple[datetime, datetime]:
    """From the local midnight at or before `start` to the one at or after `end`."""
    last = (end - datetime.resolution).astimezone(zone).date()
    return midnight(start.astimezone(zone).date(), zone), midnight(last + DAY, zone)
