"""Weekly windows on the site's wall clock."""

import re
from collections.abc import Iterable
from datetime import time
from functools import lru_cache
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from flexadr.core.timegrid import Bools
from flexadr.flexibility.settings import Settings

DAY_MINUTES = 24 * 60
WEEK_MINUTES = 7 * DAY_MINUTES
MAX_WINDOWS = 200

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY_SETS = {"daily": "mon-sun", "weekdays": "mon-fri", "weekends": "sat-sun"}
_CLOCK = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)(?::00)?|24:00")


def _clock_time(value: object) -> time:
    if isinstance(value, time):
        return time(value.hour, value.minute)
    if match := _CLOCK.fullmatch(str(value).strip()):
        return time(int(match[1] or 0), int(match[2] or 0))
    raise ValueError('must be a time of day such as "07:30"')


def _day(name: str) -> int:
    name = name.strip()
    for number, day in enumerate(_DAYS):
        if len(name) >= 2 and day.startswith(name):
            return number
    raise ValueError('must name days, such as "mon-fri" or "sat,sun"')


def _days(value: object) -> tuple[int, ...]:
    if isinstance(value, tuple) and value and all(day in range(7) for day in value):
        return value
    text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
    days = set()
    for part in text.lower().split(","):
        first, _, last = _DAY_SETS.get(part.strip(), part).partition("-")
        start, end = _day(first), _day(last or first)
        days |= {(start + offset) % 7 for offset in range((end - start) % 7 + 1)}
    return tuple(sorted(days))


ClockTime = Annotated[time, BeforeValidator(_clock_time)]
Days = Annotated[tuple[int, ...], BeforeValidator(_days)]
EVERY_DAY = tuple(range(7))


class Window(Settings):
    """From `start` on each of `days` (Monday is 0) to the next `end`; all day if equal."""

    start: ClockTime = time(0)
    end: ClockTime = time(0)
    days: Days = EVERY_DAY

    @property
    def minutes(self) -> int:
        return minutes_between(self.start, self.end)

    @property
    def week(self) -> Bools:
        """For each minute of the week, whether the window holds it."""
        return week_of(self.start, self.end, self.days)


Windows = Annotated[tuple[Window, ...], Field(max_length=MAX_WINDOWS)]


@lru_cache(maxsize=1024)
def week_of(start: time, end: time, days: tuple[int, ...]) -> Bools:
    """As `Window.week`."""
    week = np.zeros(WEEK_MINUTES, np.bool_)
    inside = _minute(start) + np.arange(minutes_between(start, end))
    for day in days:
        week[(day * DAY_MINUTES + inside) % WEEK_MINUTES] = True
    week.flags.writeable = False
    return week


def any_of(windows: Iterable[Window]) -> Bools:
    """For each minute of the week, whether some window holds it."""
    week = np.zeros(WEEK_MINUTES, np.bool_)
    for window in windows:
        week |= window.week
    return week


def minutes_between(start: time, end: time) -> int:
    """From `start` to the next `end`: 1 to a whole day."""
    return (_minute(end) - _minute(start) - 1) % DAY_MINUTES + 1


def _minute(moment: time) -> int:
    return moment.hour * 60 + moment.minute
