"""What a VEN owes for one event: reports as its readings come, reports on time, and its opt."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, NamedTuple, Protocol

from flexadr.core.event import Opt
from flexadr.core.reading import Reading
from flexadr.core.times import EPOCH, MINUTE
from flexadr.profiles.openadr3.extension import opt_report
from flexadr.profiles.openadr3.objects import Report, WireEvent
from flexadr.profiles.openadr3.report_writing import Column, columns_of, write_reports
from flexadr.profiles.openadr3.scalars import NEVER
from flexadr.profiles.openadr3.schedule import ReportSchedule
from flexadr.profiles.openadr3.timing import Timing
from flexadr.ven.journal import time_from_us, to_us
from flexadr.ven.openadr3.sources import Source
from flexadr.ven.outbox import Position
from flexadr.ven.transport import Site

MAX_VALUES = 2000  # in one round of a feed
_MAX_CAUGHT_UP = 100  # reports that fell due in an outage
_LAST_READING = timedelta(seconds=10)  # an interval's reading is made only when it is over


class Parcel(NamedTuple):
    """`done` is called once the reports have arrived, or been given up."""

    reports: list[Report]
    done: Callable[[], None]
    is_forecast: bool = False


@dataclass(frozen=True, slots=True)
class Account:
    """A duty's event, and the place in which it notes what must outlast a restart."""

    site: Site
    event: WireEvent
    notes: dict[str, Any]
    key: str


class Duty(Protocol):
    def due(self) -> datetime:
        """When time alone brings something. A new reading or decision wakes the link itself."""

    def collect(self, now: datetime) -> Parcel | None:
        """What is to be sent now, if anything."""


class OptDuty:
    """An opt-in goes only to a VTN that asks for opts."""

    def __init__(self, account: Account, answer: Callable[[], Opt | None], asked: bool) -> None:
        self._account, self._answer, self._asked = account, answer, asked

    def due(self) -> datetime:
        return NEVER

    def collect(self, now: datetime) -> Parcel | None:
        account, opt = self._account, self._answer()
        told, word = account.notes.get(account.key), [opt, account.event.modification_date_time]
        if opt is None or word == told or not (self._asked or told or opt is Opt.OUT):
            return None
        report = opt_report(account.event, account.site.name, opt)
        return Parcel([report], lambda: account.notes.update({account.key: word}))


class Feed:
    """Readings as they come. Without `sources`, those of `points` under their own names."""

    def __init__(
        self,
        account: Account,
        timing: Timing,
        points: Sequence[str],
        sources: Sequence[Source] = (),
    ) -> None:
        self._account, self._points, self._sources = account, points, sources
        self._outbox, self._end = account.site.outbox, timing.end
        self._is_forecast = self._outbox.points[points[0]].kind.is_forecast
        self._start = timing.start if sources else None
        repeat_from = EPOCH if self._is_forecast else self._start
        # After a restart, what has been sent is not sent again.
        repeat_from = (
            None if account.key in account.notes and not self._is_forecast else repeat_from
        )
        self._position = Position(0, self._outbox.last_number, repeat_from)
        self._most = sources[0].descriptor.repeat if sources else -1
        self._not_before = EPOCH if self._is_forecast else self._start or EPOCH

    def due(self) -> datetime:
        return self._not_before if self._position.after < self._outbox.last_number else NEVER

    def collect(self, now: datetime) -> Parcel | None:
        account, sent = self._account, self._account.notes.get(self._account.key, 0)
        if now < self.due() or 0 <= self._most <= sent:
            return None
        batch = self._outbox.batch(self._points, self._position, MAX_VALUES)
        readings = [each for each in batch.readings if self._is_asked_for(each)]

        def done() -> None:
            if readings:
                self._outbox.mark_sent(
                    batch, self._start, None if self._end == NEVER else self._end
                )
                if self._sources:
                    account.notes[account.key] = sent + 1 if self._most >= 0 else 1
                if self._sources and not self._is_forecast and not batch.is_full:
                    self._not_before = now + MINUTE  # each report is an object for the VTN to keep
            self._position = self._position._replace(after=batch.through)

        if self._sources:
            columns = [self._column(source, readings) for source in self._sources]
        else:
            columns = columns_of(readings, self._outbox.points)
        filled = [column for column in columns if column.readings]
        reports = write_reports(
            filled, account.event, account.site.name, labelled=not self._sources
        )
        return Parcel(reports, done, self._is_forecast)

    def _is_asked_for(self, reading: Reading) -> bool:
        begun = self._start is None or reading.time >= self._start.replace(microsecond=0)
        return begun and reading.time < self._end

    def _column(self, source: Source, readings: list[Reading]) -> Column:
        names = [point.name for point in source.points]
        own = sorted((each for each in readings if each.point in names), key=lambda e: e.time)
        by_point = [own]
        if own and len(names) > 1:
            end = own[-1].time + (own[-1].duration or source.points[0].period)
            by_point = [self._outbox.between(name, own[0].time, end) for name in names]
            by_point[0] = [each for each in by_point[0] if each.time >= own[0].time]
        return source.column(source.as_they_are(by_point) if own else [])


class Scheduled:
    """The numbered reports of descriptors that share a schedule, on the event's own intervals."""

    def __init__(
        self, account: Account, schedule: ReportSchedule, sources: Sequence[Source]
    ) -> None:
        self._account, self._schedule, self._sources = account, schedule, sources
        self._ahead = not schedule.descriptor.historical
        periods = [point.period for source in sources for point in source.points]
        self._wait = timedelta(0) if self._ahead else min(_LAST_READING, max(periods))
        latest = schedule.latest_due(account.site.clock.now() - self._wait)
        self._next = max(0, latest)  # a late joiner sends only the latest that it missed
        if (sent_us := account.notes.get(account.key)) is not None:
            self._next = schedule.latest_due(time_from_us(sent_us)) + 1

    def due(self) -> datetime:
        due = self._schedule.due(self._next)
        return due if due == NEVER else due + self._wait

    def collect(self, now: datetime) -> Parcel | None:
        if now < self.due():
            return None
        latest, account = self._schedule.latest_due(now - self._wait), self._account
        number = latest if self._ahead else max(self._next, latest - _MAX_CAUGHT_UP)
        slots = [slot for slot in self._schedule.covered(number) if slot.end < NEVER]
        columns = []
        for source in self._sources if slots else ():
            start, end = min(s.start for s in slots), max(s.end for s in slots)
            by_point = [account.site.outbox.between(p.name, start, end) for p in source.points]
            known_from = now if source.points[0].kind.is_forecast else None
            values = [source.over(slot.start, slot.end, by_point, known_from) for slot in slots]
            columns.append(source.column(values))
        has_values = any(each.value is not None for column in columns for each in column.readings)
        if self._ahead and not has_values:
            self._next = number + (now >= max((slot.end for slot in slots), default=now))
            return None  # the first plan is still being made

        def done() -> None:
            self._next = number + 1
            account.notes[account.key] = to_us(self._schedule.due(number))

        ids = {slot.start: slot.id for slot in slots}
        reports = write_reports(columns, account.event, account.site.name, ids=ids)
        return Parcel(reports, done, self._ahead)
