"""Builds the case for an event, and so decides which of the site's load a method may see."""

from collections.abc import Iterable, Sequence
from datetime import date, datetime, timedelta, tzinfo

import numpy as np

from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, Ints, TimeGrid, steps_over
from flexadr.core.times import DAY, HOUR
from flexadr.measurement.baselines.case import Case
from flexadr.measurement.baselines.result import Window
from flexadr.measurement.calendar import Calendar, among, wall_slots
from flexadr.measurement.daytable import DayTable, fold, fold_weather

LOOK_BACK = 400 * DAY
_INSTANT = timedelta(microseconds=1)


class History:
    """A site's record around one event, without the days that may not be used."""

    def __init__(
        self,
        load: Series,
        event: Window,
        zone: tzinfo,
        span: Window,
        cutoff: timedelta,
        other_events: Sequence[Window],
        excluded_days: Iterable[date],
    ) -> None:
        self._zone, self._event = zone, event
        first = min(max(load.grid.start, event[0] - LOOK_BACK), span[0] - cutoff - DAY)
        self._grid = steps_over(load.grid, first, span[1] + cutoff + 2 * DAY)
        self._slots = wall_slots(self._grid, zone)
        self._per_day = DAY // self._grid.step
        day_of_step = self._slots // self._per_day
        self._days = np.arange(day_of_step.min(), day_of_step.max() + 1)
        self._row = int(day_of_step[self._grid.index(event[0])] - self._days[0])

        own = self._dates(event)
        others = [each for each in other_events if each != event]
        barred = {day for each in others for day in self._dates(each)} | set(excluded_days)
        self._load_kw = np.where(among(day_of_step, barred - own), np.nan, load.on(self._grid))
        self._example = ~among(self._days, barred | own)
        # Once an earlier event has touched the day, its load no longer shows what is ordinary.
        same_day = [each for each in others if self._dates(each) & own]
        midnight = self._grid.time(int(np.argmax(among(day_of_step, own))))
        first_start = min(start for start, _ in (event, *same_day))
        self.known_until = min(event[0] - cutoff, max(first_start - cutoff, midnight))
        self.shares_day = first_start < event[0]
        for start, end in same_day:
            self._load_kw[self._grid.overlap(start, end) > 0] = np.nan

    def _dates(self, window: Window) -> set[date]:
        start, end = max(window[0], self._grid.start), min(window[1], self._grid.end)
        if start >= end:
            return set()
        first, last = (each.astimezone(self._zone).date() for each in (start, end - _INSTANT))
        return {first + day * DAY for day in range((last - first).days + 1)}

    def columns(self, grid: TimeGrid) -> Ints:
        """The case's column for each of these steps of the meter."""
        midnight = int(self._days[self._row]) * self._per_day
        return wall_slots(grid, self._zone) - midnight

    def load_kw(self, until: datetime) -> Floats:
        """The folded load of the steps that have ended by then."""
        return self._fold(Series(self._grid, self._load_kw).before(until))

    def _fold(self, series: Series | None) -> Floats:
        return fold(series, self._zone, self._grid.step, self._days)

    def case(
        self, until: datetime, calendar: Calendar, outdoor: Series | None, companion: Series | None
    ) -> Case:
        table = DayTable(
            step=self._grid.step,
            days=self._days,
            load_kw=self.load_kw(until),
            outdoor_c=fold_weather(outdoor, self._grid, self._zone, self._days),
            working=calendar.working(self._days),
            ordinary=self._example & ~calendar.holidays(self._days),
        )
        cut = steps_over(self._grid, self.known_until, self.known_until + HOUR)
        event = np.unique(self.columns(steps_over(self._grid, *self._event)))
        on_grid = companion and Series(self._grid, companion.on(self._grid))
        cutoff = min(int(self.columns(cut)[0]), int(event[0]))
        return Case(table, self._row, event, cutoff, self._fold(on_grid))
