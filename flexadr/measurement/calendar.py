"""A site's calendar: its wall clock, its weekends and its holidays."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta, tzinfo
from functools import lru_cache

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.timegrid import Bools, Ints, TimeGrid
from flexadr.core.times import DAY, EPOCH

_SECOND = timedelta(seconds=1)
_SATURDAY_AND_SUNDAY = frozenset({5, 6})


def date_of(day: int) -> date:
    """The date of a day counted from 1970-01-01."""
    return EPOCH.date() + int(day) * DAY


def day_number(day: date) -> int:
    """The inverse of `date_of`."""
    return day.toordinal() - EPOCH.toordinal()


def weekday_of(days: Ints) -> Ints:
    """Monday is 0."""
    return (days + EPOCH.weekday()) % 7


def wall_slots(grid: TimeGrid, zone: tzinfo, step: timedelta | None = None) -> Ints:
    """For each step, the slot that the clocks of `zone` show at its start, counted from 1970.

    Slots are `step` long, by default the grid's. They skip or repeat when the clocks change.
    """

    def offset_s(index: int) -> int:
        return (grid.time(index).astimezone(zone).utcoffset() or timedelta(0)) // _SECOND

    offsets_s = np.empty(grid.count, dtype=np.int64)
    stride = max(1, 7 * DAY // grid.step)  # no zone changes and changes back within a week
    pending = [(first, min(first + stride, grid.count)) for first in range(0, grid.count, stride)]
    while pending:
        first, end = pending.pop()
        if (offset := offset_s(first)) == offset_s(end - 1):
            offsets_s[first:end] = offset
        else:
            pending += [(first, (first + end) // 2), ((first + end) // 2, end)]
    starts_s = (grid.start - EPOCH) // _SECOND + np.arange(grid.count) * (grid.step // _SECOND)
    return (starts_s + offsets_s) // ((step or grid.step) // _SECOND)


@dataclass(frozen=True, slots=True)
class Calendar:
    """Which days a site works. `country` is an ISO 3166 code such as NL, or GB-ENG for a region."""

    country: str | None = None

    def holidays(self, days: Ints) -> Bools:
        if not self.country or not len(days):
            return np.zeros(len(days), dtype=bool)
        years = range(date_of(days.min()).year, date_of(days.max()).year + 1)
        return among(days, (day for year in years for day in _year(self.country, year)[0]))

    def working(self, days: Ints) -> Bools:
        """Neither weekend nor holiday."""
        weekend = _SATURDAY_AND_SUNDAY
        if self.country and len(days):
            weekend = _year(self.country, date_of(days[-1]).year)[1]
        rests = np.array([weekday in weekend for weekday in range(7)])
        return np.asarray(~rests[weekday_of(days)] & ~self.holidays(days))


def among(days: Ints, dates: Iterable[date]) -> Bools:
    """Which of the days, counted from 1970, are one of the dates."""
    return np.isin(days, [day_number(each) for each in dates])


@lru_cache(maxsize=256)
def _year(country: str, year: int) -> tuple[frozenset[date], frozenset[int]]:
    """A country's holidays in a year, and the weekdays of its weekend."""
    import holidays  # large, and many sites name no country

    code, _, region = country.strip().upper().partition("-")
    try:
        found = holidays.country_holidays(code, subdiv=region or None, years=year)
    except (NotImplementedError, TypeError, AttributeError):
        raise InputError(
            f"no holidays are known for {country!r}; use an ISO 3166 code such as NL, or one "
            "with a region such as GB-ENG"
        ) from None
    return frozenset(found), frozenset(found.weekend)
