"""What each caller gets from a GET. All but reports and past events comes from memory."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import islice

from sqlalchemy import Connection

from flexadr.profiles.openadr3.errors import CannotCrossError
from flexadr.profiles.openadr3.objects import ObjectType, VenObject, Version
from flexadr.vtn.errors import NotFoundError
from flexadr.vtn.openadr3 import store
from flexadr.vtn.openadr3.callers import Caller
from flexadr.vtn.openadr3.catalogue import AIMED, Catalogue
from flexadr.vtn.openadr3.entries import OWN_PROGRAM, TELEMETRY, Entry, Origin, object_id
from flexadr.vtn.openadr3.privacy import copy_for, is_granted
from flexadr.vtn.openadr3.queries import Query
from flexadr.vtn.openadr3.settings import OpenAdr3Settings
from flexadr.vtn.openadr3.showcase import site_copy
from flexadr.vtn.records import EnrolledVen
from flexadr.vtn.services.context import Context
from flexadr.vtn.services.noticeboard import Notice
from flexadr.vtn.store import events

_RENDERING = "3.x"
_REPORT_COLUMNS = {"program_id": "program", "event_id": "parent", "client_name": "name"}


def missing(kind: ObjectType) -> NotFoundError:
    """An object that is hidden gets the same answer as one that is not there."""
    return NotFoundError(f"no {kind.lower()} has that id")


class Reader:
    def __init__(self, context: Context, settings: OpenAdr3Settings, catalogue: Catalogue) -> None:
        self._context, self._settings, self._catalogue = context, settings, catalogue

    async def page(
        self, caller: Caller, kind: ObjectType, query: Query, version: Version
    ) -> list[Entry]:
        """Oldest first, with the VTN's own program and event last."""
        if kind == "REPORT":
            equal = {_REPORT_COLUMNS[name]: value for name, value in query.equal.items()}
            equal |= {} if caller.is_logic else {"owner": caller.client_id}
            return await self._context.database.read(
                lambda connection: store.reports(connection, equal, query.skip, query.limit)
            )
        now = self._context.clock.now()
        ordered = sorted(self._listed(caller, kind, now), key=lambda e: (e.is_built_in, e.key))
        chosen = (
            each
            for each in ordered
            if query.admits(each, now)
            and self._is_aimed(caller, each, query)
            and each.fits(version)
        )
        return list(islice(chosen, query.skip, query.skip + query.limit))

    async def get(self, caller: Caller, kind: ObjectType, wanted_id: str) -> Entry:
        """As the caller has it. Raises `NotFoundError`."""
        if kind == "REPORT":
            entry = await self._context.database.read(
                lambda connection: store.first(connection, kind, id=wanted_id)
            )
        else:
            entry = self._catalogue.get(kind, wanted_id)
        if entry is None:
            raise missing(kind)
        if caller.is_logic or (kind not in AIMED and entry.owner == caller.client_id):
            return entry
        for each in self._listed(caller, kind, self._context.clock.now()) if kind in AIMED else ():
            if each.id == wanted_id:
                return each
        if (site := caller.site) and entry.notes.core_id:  # it may be over, yet want a report
            return await self._context.database.read(lambda c: _past_copy(c, entry, site))
        raise missing(kind)

    def json(self, caller: Caller, entry: Entry, version: Version) -> bytes:
        if version is Version.V3_0 and isinstance(entry.document, VenObject):
            owned = self._catalogue.owned_by("RESOURCE", entry.owner)
            inline = sorted((e for e in owned if e.parent == entry.id), key=lambda e: e.key)
            if inline:
                resources = {"resources": [each.document for each in inline]}
                entry = replace(entry, document=entry.document.model_copy(update=resources))
        return copy_for(caller, self._catalogue.grants(caller.client_id), entry, version)

    def _is_aimed(self, caller: Caller, entry: Entry, query: Query) -> bool:
        if not query.is_aimed:
            return True
        targets: Iterable[str] = entry.targets
        if entry.document.kind in AIMED and not caller.is_logic:
            grants = self._catalogue.grants(caller.client_id)
            # What the operator sends to a site is its own, by whichever of its targets it asks.
            targets = grants if entry.origin is Origin.VTN else entry.targets.keys() & grants
        return any(map(query.names, targets))

    def _listed(self, caller: Caller, kind: ObjectType, now: datetime) -> Iterable[Entry]:
        if caller.is_logic:
            return (each for each in self._catalogue.all(kind) if not self._is_backstage(each))
        if kind not in AIMED:
            return self._catalogue.owned_by(kind, caller.client_id)
        if caller.site is None:
            return self._public(kind)
        grants = self._catalogue.grants(caller.client_id)
        granted, sent = self._catalogue.aimed_at(kind, grants), self._sent_to(caller.site, now)
        if kind == "PROGRAM":
            theirs = {each.parent for each in sent}
            named = (self._catalogue.get(kind, each) for each in theirs)
            return {*(e for e in granted if not e.is_built_in), *filter(None, named)}
        return [
            *(each for each in granted if is_granted(grants, self._program_targets(each))),
            *sent,
        ]

    def _is_backstage(self, entry: Entry) -> bool:
        """Business logic's lists hold nothing of the VTN's own until the operator uses it."""
        if not entry.is_built_in:
            return False
        inside = (e for e in self._catalogue.all("EVENT") if e.parent == OWN_PROGRAM)
        return entry.id == TELEMETRY or all(each.is_built_in for each in inside)

    def _program_targets(self, event: Entry) -> dict[str, int]:
        program = self._catalogue.get("PROGRAM", event.parent)
        return program.targets if program else {}

    def _public(self, kind: ObjectType) -> Sequence[Entry]:
        names = self._settings.public_programmes
        programs = [e for e in self._catalogue.all("PROGRAM") if store.name_of(e.document) in names]
        if kind == "PROGRAM":
            return programs
        ids = {each.id for each in programs if not each.is_built_in}
        return [
            e for e in self._catalogue.all("EVENT") if e.parent in ids and e.notes.may_be_public
        ]

    def _sent_to(self, site: EnrolledVen, now: datetime) -> Iterator[Entry]:
        """The operator's events for this site. A cancelled one is absent."""
        for notice in self._context.noticeboard.notices(site.id, now):
            if not notice.event.cancelled and (own := self._copy(notice)):
                yield own
        if self._settings.ask_telemetry and (entry := self._catalogue.get("EVENT", TELEMETRY)):
            yield entry

    def _copy(self, notice: Notice) -> Entry | None:
        if _RENDERING not in notice.renderings:
            own = None
            with suppress(CannotCrossError):
                entry = self._catalogue.get("EVENT", object_id(notice.event.id))
                if entry and entry.origin is Origin.VTN:
                    own = site_copy(entry, notice.event)
            notice.renderings[_RENDERING] = own
        found: Entry | None = notice.renderings[_RENDERING]
        return found


def _past_copy(connection: Connection, entry: Entry, site: EnrolledVen) -> Entry:
    with suppress(NotFoundError):
        _, event = events.recipient(connection, entry.notes.core_id, site.id)
        if not event.cancelled:
            return site_copy(entry, event)
    raise missing("EVENT")
