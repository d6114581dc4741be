"""Reads the VTN's list of events, and tells the book what is new, changed or gone."""

import logging
from typing import Any

from flexadr.core.times import MINUTE
from flexadr.profiles.openadr3.codec import read_object
from flexadr.profiles.openadr3.errors import ProblemError
from flexadr.profiles.openadr3.extension import TELEMETRY_EVENT_NAME
from flexadr.profiles.openadr3.objects import Program, Version, WireEvent
from flexadr.profiles.openadr3.scalars import write_time
from flexadr.ven.http_client import StatusError
from flexadr.ven.openadr3.api import Api, Listing
from flexadr.ven.openadr3.book import EventBook
from flexadr.ven.openadr3.enrolment import Enrolment
from flexadr.ven.transport import Site

log = logging.getLogger("flexadr.ven")

_CLOCK_SKEW = 5 * MINUTE
_TARGETS_IN_A_QUERY = 20


class Poller:
    def __init__(self, api: Api, site: Site, book: EventBook, enrolment: Enrolment) -> None:
        self._api, self._site, self._book, self._enrolment = api, site, book, enrolment
        self._seen: dict[str, dict[str, Any]] = {}
        self._grants: list[str] = []
        self._active = [("active", "true")] if api.version is Version.V3_1 else []
        # Some VTNs give targeted events only to a VEN that names the targets.
        self._must_name_targets = api.version is Version.V3_1

    def forget(self) -> None:
        self._seen = {}

    async def poll(self) -> None:
        """Changes nothing unless the whole list could be read. Raises `LinkError`."""
        if self._grants != self._enrolment.grants:
            self._seen, self._grants = {}, self._enrolment.grants
        documents, paged = await self._list()
        gone = []
        for key in [key for key in self._book.held if key not in documents]:
            if not await self._is_still_there(key, paged):
                gone.append(key)
        programs: dict[str, Program | None] = {}
        changed = []
        for key, document in documents.items():
            if self._seen.get(key) == document:
                continue
            event = self._read(key, document)
            if event is not None and event.program_id not in programs:
                programs[event.program_id] = await self._program(event.program_id)
            if event is not None and self._is_ours(event, programs[event.program_id]):
                changed.append((event, programs[event.program_id]))
            else:
                gone.append(key)
        self._seen = documents
        self._book.update(changed, gone)

    async def _list(self) -> Listing:
        try:
            documents, paged = await self._api.list_all("events", self._active)
        except StatusError as error:
            if error.status != 400 or not self._active:
                raise
            documents, paged = await self._api.list_all("events")
            self._active = []
        if any(
            e.get("targets") or e.get("eventName") == TELEMETRY_EVENT_NAME
            for e in documents.values()
        ):
            self._must_name_targets = False
        grants = self._grants if self._must_name_targets else []
        for first in range(0, len(grants), _TARGETS_IN_A_QUERY):
            named = [("targets", each) for each in grants[first : first + _TARGETS_IN_A_QUERY]]
            more = await self._api.list_all("events", self._active + named)
            documents, paged = documents | more.documents, paged or more.paged
        return Listing(documents, paged)

    async def _is_still_there(self, key: str, paged: bool) -> bool:
        """Absence cancels an event, unless it may have another cause."""
        held, now = self._book.held[key], self._site.clock.now()
        if held.is_over(now):
            return True
        ending = held.timing is not None and now + _CLOCK_SKEW >= held.timing.end
        if not (paged or (ending and self._active)):
            return False
        try:
            document = await self._api.get(f"events/{key}")
        except StatusError as error:
            if error.is_passing:
                raise
            return False
        return isinstance(document, dict) and self._read(key, document) == held.event

    def _read(self, key: str, document: dict[str, Any]) -> WireEvent | None:
        try:
            event = read_object(WireEvent, document, self._api.version)
        except ProblemError as error:
            log.error("passing over event %r: %s", key[:128], error)
            return None
        if event.modification_date_time or event.created_date_time:
            return event
        known = self._book.held.get(key)  # 3.0.1 need not stamp, and "at once" needs a moment
        first_seen = known.event.created_date_time if known else write_time(self._site.clock.now())
        return event.model_copy(update={"created_date_time": first_seen})

    async def _program(self, key: str) -> Program | None:
        try:
            return read_object(Program, await self._api.get(f"programs/{key}"), self._api.version)
        except (StatusError, ProblemError) as error:
            if isinstance(error, StatusError) and error.is_passing:
                raise
            log.info("cannot read program %r, so its default units are not known: %s", key, error)
            return None

    def _is_ours(self, event: WireEvent, program: Program | None) -> bool:
        wanted = self._site.membership.market_contexts
        if wanted is not None and event.event_name != TELEMETRY_EVENT_NAME:
            names = {event.program_id}
            if program:
                names |= {
                    program.program_name,
                    *(d.url for d in program.program_descriptions or ()),
                }
            if names.isdisjoint(wanted):
                return False
        if self._api.version is Version.V3_1:
            return True  # the VTN has applied the grants
        return all(self._fits(each.targets or []) for each in (event, program) if each)

    def _fits(self, targets: list[str]) -> bool:
        """A 3.0.1 VTN may show every event to all. What the site cannot judge is taken."""
        membership = self._site.membership
        own: dict[str, Any] = {
            "VEN_NAME": self._enrolment.names,
            "GROUP": membership.groups,
            "RESOURCE_NAME": membership.resources,
        }
        criteria = [t for t in targets if not t.startswith(("EVENT_NAME:", "PROGRAM_NAME:"))]
        for target in criteria:
            kind, _, value = target.partition(":")
            if target in self._grants or own.get(kind) is None or value in own[kind]:
                return True
        return not criteria
