"""Business logic's events as core events, so that they reach 2.0 sites and are settled."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial

from sqlalchemy import ColumnElement, Connection, true

from flexadr.core.errors import InputError
from flexadr.core.event import Event, EventStatus
from flexadr.profiles.openadr3.errors import ProblemError
from flexadr.profiles.openadr3.incoming import event_to_core
from flexadr.profiles.openadr3.objects import Program, WireEvent
from flexadr.profiles.openadr3.scalars import NEVER
from flexadr.profiles.openadr3.timing import Timing, timing_of
from flexadr.vtn.openadr3 import store
from flexadr.vtn.openadr3.entries import Entry, Notes
from flexadr.vtn.openadr3.privacy import may_be_public
from flexadr.vtn.records import Audience, Programme, StoredEvent
from flexadr.vtn.services import revision, templates
from flexadr.vtn.services.audiences import new_id, readdress
from flexadr.vtn.services.context import Context
from flexadr.vtn.services.membership import market_context_for
from flexadr.vtn.settlement.alarm import Alarm
from flexadr.vtn.store import events
from flexadr.vtn.store.database import Transaction
from flexadr.vtn.store.memberships import PROGRAMMES

_SECOND = timedelta(seconds=1)


def _ends_at(timing: Timing) -> datetime | None:
    """When the last site is done with the event; None if never."""
    leeway = max((slot.randomise for slot in timing.slots), default=timedelta(0))
    return None if timing.end == NEVER else timing.end + leeway


class Mirror:
    def __init__(self, context: Context, renewal: Alarm) -> None:
        self._context, self._renewal = context, renewal

    def follow(
        self, transaction: Transaction, entry: Entry, program: Entry, *, renewing: bool = False
    ) -> Entry:
        """Make the core events match. `entry` has its old notes, and is returned with new ones.

        What core terms cannot hold is noted, not refused: 3.x sites get the event as written.
        `renewing` only adds the next repeats.
        """
        event, now = entry.document, self._context.clock.now()
        assert isinstance(event, WireEvent) and isinstance(program.document, Program)
        notes = Notes(may_be_public=may_be_public(event))
        wanted: tuple[Event, ...] = ()
        try:
            found = event_to_core(event, now, program.document)
            wanted, renew_at, ends_at = found.events, found.renew_at, _ends_at(found.timing)
            notes = replace(notes, losses=found.losses)
            if found.losses and not wanted:
                notes = replace(notes, obstacle="; ".join(found.losses))
        except ProblemError as error:
            notes, renew_at, ends_at = replace(notes, obstacle=str(error)), None, None
            with suppress(ProblemError):
                ends_at = _ends_at(timing_of(event))
        for part in wanted:
            known = entry.notes.parts.get(part.id, "")
            try:
                if renewing and known:
                    notes.parts[part.id] = known
                elif part.end is None or part.end > now:
                    notes.parts[part.id] = self._place(transaction, part, known, entry, program)
            except InputError as error:
                notes = replace(notes, obstacle=str(error))
        if not renewing:
            for core_id in {*entry.notes.parts.values()} - {*notes.parts.values()}:
                self._cancel(transaction, core_id)
        transaction.after_commit(partial(self._renewal.set, renew_at))
        return replace(entry, notes=notes, ends_at=ends_at, renew_at=renew_at)

    def readdress(
        self, transaction: Transaction, entry: Entry, program: Entry, among: ColumnElement[bool]
    ) -> None:
        """Give the event to those of these sites that are now granted it; take it from the rest."""
        for core_id in entry.notes.parts.values():
            if event := self._open(transaction.connection, core_id):
                wanted = store.reached_by(entry, program)
                readdress(transaction, self._context.noticeboard, event, wanted, among)

    def end(self, transaction: Transaction, entry: Entry) -> None:
        for core_id in entry.notes.parts.values():
            self._cancel(transaction, core_id)

    def _place(
        self, transaction: Transaction, part: Event, known: str, entry: Entry, program: Entry
    ) -> str:
        """Returns the id of the core event that now stands for the part."""
        connection, now = transaction.connection, self._context.clock.now()
        if len(part.resource_ids) > 1:
            raise InputError("it would show each site the others' resources; aim it at one")
        name = store.name_of(program.document)
        programme = PROGRAMMES.named(connection, name)
        context = programme.get("market_context") or market_context_for(name)
        part = replace(part, market_context=context, modified_at=now)
        if programme:
            usual = templates.with_defaults(Programme(**programme), part, ())
            part = replace(part, response_required=usual.response_required)
        reached = store.reached_by(entry, program)
        old = self._open(connection, known) if known else None
        if old is not None and self._revise(transaction, old, part, reached):
            return old.id
        if entry.key:  # 3.x may rewrite what is past; what was asked of a site then stands
            part = replace(_from(part, now), id=f"{entry.id}.{new_id('part')}")
        revision.check_possible(part, now)
        self._context.check_expressible(part)
        audience = Audience(programme=name if programme else "", by_targets=True)
        events.add(connection, StoredEvent(part, audience))
        ven_ids = events.address(connection, part.id, reached)
        transaction.after_commit(partial(self._context.noticeboard.post, part, ven_ids))
        return part.id

    def _revise(
        self, transaction: Transaction, old: Event, part: Event, reached: ColumnElement[bool]
    ) -> bool:
        """Whether the part could be made a version of the old event (rule 20)."""
        event = replace(part, id=old.id, version=old.version, modified_at=old.modified_at)
        if event != old:
            try:
                event = revision.revised(old, event, self._context.clock.now())
                self._context.check_expressible(event)
            except InputError:
                return False
            self._publish(transaction, event)
        readdress(transaction, self._context.noticeboard, event, reached, true())
        return True

    def _cancel(self, transaction: Transaction, core_id: str) -> None:
        if event := self._open(transaction.connection, core_id):
            self._publish(transaction, revision.cancelled(event, self._context.clock.now()))

    def _publish(self, transaction: Transaction, event: Event) -> None:
        events.save(transaction.connection, event)
        ven_ids = events.recipient_ids(transaction.connection, event.id)
        transaction.after_commit(partial(self._context.noticeboard.post, event, ven_ids))

    def _open(self, connection: Connection, core_id: str) -> Event | None:
        event = events.get(connection, core_id).event
        status = event.status(self._context.clock.now() - event.randomise_start)
        return None if status in (EventStatus.CANCELLED, EventStatus.COMPLETED) else event


def _from(part: Event, now: datetime) -> Event:
    elapsed = (now - part.start) // _SECOND * _SECOND
    if elapsed <= timedelta(0):
        return part
    signals = (replace(s, intervals=tuple(revision.split(s, elapsed)[1])) for s in part.signals)
    return replace(part, start=part.start + elapsed, signals=tuple(signals))
