"""Works out what the events in the book ask for, and posts it."""

import logging
from collections.abc import Iterator
from datetime import datetime
from functools import partial
from typing import Any

from flexadr.core.reading import PointKind
from flexadr.profiles.openadr3 import extension
from flexadr.profiles.openadr3.objects import ReportDescriptor
from flexadr.profiles.openadr3.scalars import NEVER
from flexadr.profiles.openadr3.schedule import ReportSchedule
from flexadr.ven.http_client import StatusError
from flexadr.ven.journal import JournalError
from flexadr.ven.openadr3.api import Api
from flexadr.ven.openadr3.book import EventBook, Held
from flexadr.ven.openadr3.duties import Account, Duty, Feed, OptDuty, Parcel, Scheduled
from flexadr.ven.openadr3.sources import Source, sources_for
from flexadr.ven.transport import Backoff, LinkError, Site

log = logging.getLogger("flexadr.ven")

_NOTE = "openadr3 reports"
_PRIVATE = (extension.OPT, extension.POINT, extension.MAP)
_SCHEDULE = {"start_interval", "num_intervals", "historical", "frequency", "repeat"}


class Reporting:
    def __init__(self, api: Api, site: Site, book: EventBook) -> None:
        self._api, self._site, self._book = api, site, book
        self._notes: dict[str, dict[str, Any]] = site.journal.note(_NOTE) or {}
        self._duties: dict[str, tuple[object, list[tuple[Duty, Backoff]]]] = {}
        self._backlog = False
        self.forecast_bytes_sent = 0

    def reset(self) -> None:
        self._duties = {}

    def next_due(self, since: datetime) -> datetime:
        if self._backlog:
            return since
        duties = [each for _, own in self._duties.values() for each in own]
        times = [time for duty, backoff in duties for time in (duty.due(), backoff.retry_at)]
        return min((time for time in times if time and time > since), default=NEVER)

    async def send(self) -> None:
        """One round of what is due, opts first. A duty that fails holds up no other."""
        self._follow_book()
        self._backlog = False
        duties = [each for _, own in self._duties.values() for each in own]
        for duty, backoff in sorted(duties, key=lambda each: not isinstance(each[0], OptDuty)):
            now = self._site.clock.now()
            try:
                if not backoff.waiting and (parcel := duty.collect(now)):
                    await self._deliver(parcel, patient=not isinstance(duty, OptDuty))
                    backoff.succeeded()
                    self._backlog |= duty.due() <= now
            except (LinkError, JournalError) as error:
                backoff.failed(error)
                if not isinstance(error, StatusError):
                    self._backlog = True  # the rest may time out too, so a poll goes first
                    return

    async def _deliver(self, parcel: Parcel, *, patient: bool) -> None:
        before = {key: dict(notes) for key, notes in self._notes.items()}
        for report in parcel.reports:
            try:
                reply = await self._api.post("reports", report)
            except StatusError as error:
                if error.is_passing or (patient and error.status not in (400, 413, 422)):
                    raise
                log.error("%s; that report is given up, lest it hold up the rest", error)
            else:
                self.forecast_bytes_sent += reply.bytes_sent if parcel.is_forecast else 0
        parcel.done()
        if self._notes != before:
            self._site.journal.set_note(_NOTE, self._notes)

    def _follow_book(self) -> None:
        held = self._book.held
        asked = any(_asks(each, extension.OPT) for each in held.values())
        self._notes = {key: self._notes.get(key, {}) for key in held}
        earlier, self._duties = self._duties, {}
        for key, each in held.items():
            basis = each.event, asked
            if key in earlier and earlier[key][0] == basis:
                self._duties[key] = earlier[key]
            else:
                duties = self._duties_of(each, asked)
                self._duties[key] = basis, [(duty, Backoff(self._site)) for duty in duties]

    def _duties_of(self, held: Held, opts_asked: bool) -> Iterator[Duty]:
        site, timing = self._site, held.timing
        account = partial(Account, site, held.event, self._notes[held.event.id or ""])
        if not held.is_over(site.clock.now()):
            yield OptDuty(account("opt"), partial(self._book.answer, held), opts_asked)
        if timing is None:
            return
        if _asks(held, extension.POINT):
            points = site.outbox.points.values()
            if not _asks(held, extension.MAP):
                points = {p.name: p for p in points if p.kind is not PointKind.MAP_DETAIL}.values()
            for ahead in (False, True):
                if names := [p.name for p in points if p.kind.is_forecast == ahead]:
                    yield Feed(account("feed"), timing, names)
            return
        scheduled: dict[str, list[Source]] = {}
        for descriptor, sources in self._sources(held):
            if ReportSchedule(timing, descriptor).is_open:
                names = [point.name for source in sources for point in source.points]
                yield Feed(account(descriptor.model_dump_json()), timing, names, sources)
            else:
                scheduled.setdefault(descriptor.model_dump_json(include=_SCHEDULE), []).extend(
                    sources
                )
        for key, sources in scheduled.items():
            yield Scheduled(account(key), ReportSchedule(timing, sources[0].descriptor), sources)

    def _sources(self, held: Held) -> Iterator[tuple[ReportDescriptor, list[Source]]]:
        for descriptor in held.event.report_descriptors or ():
            if descriptor.payload_type in _PRIVATE:
                continue
            if sources := sources_for(descriptor, self._site.outbox.points.values()):
                yield descriptor, sources
            else:
                wanted = " in ".join(filter(None, (descriptor.payload_type, descriptor.units)))
                log.warning("event %r asks for %r, and no point gives it", held.event.id, wanted)


def _asks(held: Held, payload_type: str) -> bool:
    return any(each.payload_type == payload_type for each in held.event.report_descriptors or ())
