"""The operator's events, programmes and sites as OpenADR 3 objects, kept up as they change."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

from sqlalchemy import Connection, select

from flexadr.core.event import Event
from flexadr.core.times import DAY, floor_time
from flexadr.profiles.openadr3.errors import CannotCrossError
from flexadr.profiles.openadr3.extension import telemetry_request
from flexadr.profiles.openadr3.incoming import wire_id
from flexadr.profiles.openadr3.objects import (
    MAX_TARGETS,
    Program,
    ProgramDescription,
    VenObject,
    WireEvent,
)
from flexadr.profiles.openadr3.outgoing import event_from_core
from flexadr.profiles.openadr3.scalars import read_time
from flexadr.vtn.openadr3 import store
from flexadr.vtn.openadr3.changes import Change
from flexadr.vtn.openadr3.entries import OWN_PROGRAM, TELEMETRY, Entry, Notes, Origin, object_id
from flexadr.vtn.openadr3.granting import GROUP, PROGRAM_NAME, VEN_NAME, Granting
from flexadr.vtn.openadr3.ledger import TICK, Ledger
from flexadr.vtn.openadr3.mirror import Mirror
from flexadr.vtn.openadr3.notifier import Notifier
from flexadr.vtn.openadr3.privacy import may_be_public
from flexadr.vtn.openadr3.reach import reach_of
from flexadr.vtn.records import Audience, EnrolledVen, StoredEvent, listed_until
from flexadr.vtn.services.context import Context
from flexadr.vtn.services.witness import Posting
from flexadr.vtn.store import events, tables, vens
from flexadr.vtn.store.database import Transaction
from flexadr.vtn.store.memberships import PROGRAMMES

_MAX_TARGET_LENGTH = 128


def site_copy(entry: Entry, event: Event) -> Entry:
    """The operator's event as one site has it. Raises `CannotCrossError`."""
    if not entry.notes.is_flexibility:
        return entry
    rendered = event_from_core(replace(event, cancelled=False), entry.parent).event
    return replace(entry, document=_stamped(rendered, event, entry))


def _stamped(document: WireEvent, event: Event, old: Entry | None) -> WireEvent:
    modified = event.modified_at or event.start
    created = read_time(old.document.created_date_time or "") if old else modified
    return document.stamped(object_id(event.id), created, modified + event.version * TICK)


def _program(name: str, market_context: str) -> Program:
    """For the programme's members. A site may know it by its market context."""
    program = Program(program_name=name, targets=[(PROGRAM_NAME + name)[:_MAX_TARGET_LENGTH]])
    with suppress(ValueError):  # 3.x takes only ASCII in a URI
        described = [ProgramDescription(URL=market_context)]
        program = program.model_copy(update={"program_descriptions": described})
    return program


def _targets(audience: Audience) -> list[str]:
    named = [*(VEN_NAME + n for n in audience.vens), *(GROUP + n for n in audience.groups)]
    return [each[:_MAX_TARGET_LENGTH] for each in named[:MAX_TARGETS]]


class Showcase:
    """The `Witness` of OpenADR 3."""

    def __init__(
        self,
        context: Context,
        ledger: Ledger,
        mirror: Mirror,
        granting: Granting,
        notifier: Notifier,
    ) -> None:
        self._clock, self._checks = context.clock, context.protocol_checks
        self._ledger, self._mirror = ledger, mirror
        self._granting, self._notifier = granting, notifier

    def furnish(self, transaction: Transaction) -> None:
        """At the first start: the VTN's own objects, and those for what is there already."""
        connection, now = transaction.connection, self._clock.now()
        if store.first(connection, "PROGRAM", id=OWN_PROGRAM):
            return
        program = self._ledger.stamped(Program(program_name=OWN_PROGRAM), None, OWN_PROGRAM)
        self._ledger.keep(transaction, Entry(program, Origin.VTN))
        request = telemetry_request(OWN_PROGRAM, floor_time(now, DAY))
        # openadr3-client refuses a whole list if one interval in it has no payload.
        request = request.model_copy(update={"intervals": []})
        telemetry = self._ledger.stamped(request, None, TELEMETRY)
        self._ledger.keep(transaction, Entry(telemetry, Origin.VTN, parent=OWN_PROGRAM))
        for name in connection.scalars(select(tables.programmes.c.name)).all():
            self.programme_changed(transaction, name)
        for site in vens.find(connection, ~tables.vens.c.removed):
            self.enrolment_changed(transaction, site)
        for stored in events.listed(connection, now):
            self._show(transaction, stored)

    def posted(self, transaction: Transaction, postings: Sequence[Posting]) -> None:
        connection = transaction.connection
        entries = {
            core_id: self._show(transaction, events.get(connection, core_id))
            for core_id in {event.id for event, _ in postings}
        }
        if not (any(entries.values()) and self._notifier.is_heard("EVENT")):
            return
        client_ids = _client_ids(connection, [each for _, ids in postings for each in ids])
        changes = []
        for event, ven_ids in postings:
            if (entry := entries[event.id]) and ven_ids:
                own = site_copy(entry, event)
                change = Change.of(own if event.version else None, None if event.cancelled else own)
                changes.append(change.only_for(*(client_ids[each] for each in ven_ids)))
        self._notifier.tell(transaction, changes)

    def withdrawn(self, transaction: Transaction, event_id: str, ven_ids: Collection[str]) -> None:
        entry = _shown(transaction.connection, event_id)
        if entry and not entry.notes.is_flexibility and self._notifier.is_heard("EVENT"):
            client_ids = _client_ids(transaction.connection, ven_ids).values()
            self._notifier.tell(transaction, [Change.of(entry, None).only_for(*client_ids)])

    def cancelled(self, transaction: Transaction, stored: StoredEvent) -> None:
        """To cancel a part of business logic's event is to delete the whole."""
        connection, core_id = transaction.connection, stored.event.id
        if stored.audience.by_targets:
            entry = store.first(connection, "EVENT", id=wire_id(core_id))
        else:
            entry = _shown(connection, core_id)
        if entry is not None:
            self._mirror.end(transaction, entry)
            self._ledger.remove(transaction, entry)

    def enrolment_changed(self, transaction: Transaction, site: EnrolledVen) -> None:
        connection = transaction.connection
        owned = store.find(connection, "VEN", owner=site.client_id)
        if site.removed:
            self._ledger.end_subscriptions(transaction, site.client_id)
            for entry in owned:
                self._ledger.remove(transaction, entry)
        elif namesake := store.first(connection, "VEN", name=site.name):
            if namesake.owner == namesake.id:  # written over 3.0.1, which names no client
                self.hand_over(transaction, namesake, site.client_id)
        elif not owned:
            with suppress(CannotCrossError):
                request = VenObject(ven_name=site.name, client_id=site.client_id)
                document = self._ledger.stamped(request, None, object_id(site.id))
                if not store.first(connection, "VEN", id=object_id(site.id)):
                    self._ledger.save(
                        transaction, Entry(document, Origin.VTN, site.client_id), None
                    )
        self._granting.review(transaction, site.client_id)

    def hand_over(self, transaction: Transaction, ven: Entry, client_id: str) -> None:
        """Make a ven object and its resources that client's."""
        for old in (ven, *store.find(transaction.connection, "RESOURCE", parent=ven.id)):
            if old.owner != client_id:
                document = old.document.model_copy(update={"client_id": client_id})
                new = replace(old, document=self._ledger.stamped(document, old), owner=client_id)
                self._ledger.save(transaction, new, old)

    def membership_changed(self, transaction: Transaction, ven_ids: Collection[str]) -> None:
        self._granting.review(transaction, *_client_ids(transaction.connection, ven_ids).values())

    def programme_changed(self, transaction: Transaction, name: str) -> None:
        connection = transaction.connection
        program = store.first(connection, "PROGRAM", name=name)
        if columns := PROGRAMMES.named(connection, name):
            if program is None:
                document = self._ledger.stamped(_program(name, columns["market_context"]), None)
                self._ledger.save(transaction, Entry(document, Origin.VTN), None)
        elif program and program.origin is Origin.VTN and not program.is_built_in:
            for entry in store.live_events(connection, self._clock.now(), parent=program.id):
                self._mirror.end(transaction, entry)
            self._ledger.remove(transaction, program)

    def undeliverable(self, connection: Connection, event_id: str) -> dict[str, str]:
        return reach_of(connection, event_id, self._checks).undeliverable

    def _show(self, transaction: Transaction, stored: StoredEvent) -> Entry | None:
        """The event's object, brought up to date. There is none if 3.x cannot carry the event."""
        connection, event = transaction.connection, stored.event
        if stored.audience.by_targets:
            return None
        old = _shown(connection, event.id)
        if event.cancelled or (old and old.notes.version == event.version):
            return old
        named = store.first(connection, "PROGRAM", name=stored.audience.programme)
        program_id = old.parent if old else named.id if named else OWN_PROGRAM
        try:
            rendered, losses = event_from_core(event, program_id, _targets(stored.audience))
            document = _stamped(rendered, event, old)
        except CannotCrossError:
            if old is not None:
                self._ledger.remove(transaction, old)
            return None
        notes = Notes(losses=losses, core_id=event.id, version=event.version)
        notes = replace(notes, is_flexibility=stored.is_flexibility)
        notes = replace(notes, may_be_public=may_be_public(document))
        entry = Entry(document, Origin.VTN, "", program_id, notes, listed_until(event))
        return self._ledger.save(transaction, entry, old)


def _shown(connection: Connection, core_id: str) -> Entry | None:
    with suppress(CannotCrossError):
        return store.first(connection, "EVENT", id=object_id(core_id), origin=Origin.VTN)
    return None


def _client_ids(connection: Connection, ven_ids: Collection[str]) -> dict[str, str]:
    site = tables.vens.c
    query = select(site.id, site.client_id)
    rows = connection.execute(query.where(site.id.in_(ven_ids)) if len(ven_ids) < 1000 else query)
    wanted = set(ven_ids)
    return {row.id: row.client_id for row in rows if row.id in wanted}
