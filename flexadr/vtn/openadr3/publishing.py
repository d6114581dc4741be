"""Business logic's programs and events."""

from contextlib import suppress
from dataclasses import replace

from sqlalchemy import Connection, select

from flexadr.core.errors import InputError
from flexadr.profiles.openadr3.errors import ProblemError
from flexadr.profiles.openadr3.objects import Program, WireEvent
from flexadr.vtn.errors import ConflictError, FieldError
from flexadr.vtn.openadr3 import store
from flexadr.vtn.openadr3.entries import PROTOCOLS, Entry, Origin
from flexadr.vtn.openadr3.ledger import Ledger
from flexadr.vtn.openadr3.mirror import Mirror
from flexadr.vtn.openadr3.writing import Order, check_room, dangling
from flexadr.vtn.records import Programme
from flexadr.vtn.services import templates
from flexadr.vtn.services.context import Context
from flexadr.vtn.services.events import Events
from flexadr.vtn.services.membership import market_context_for
from flexadr.vtn.services.names import check_name
from flexadr.vtn.store import accounts, events, tables
from flexadr.vtn.store.database import Transaction
from flexadr.vtn.store.memberships import PROGRAMMES

MAX_PROGRAMS = 10_000


class Publishing:
    def __init__(self, context: Context, service: Events, ledger: Ledger, mirror: Mirror) -> None:
        self._clock, self._events, self._ledger, self._mirror = (
            context.clock,
            service,
            ledger,
            mirror,
        )

    def put_program(self, order: Order, request: Program, transaction: Transaction) -> Entry:
        """Each is also a programme, so that the operator can give it terms."""
        connection, name = transaction.connection, request.program_name
        old = order.old(connection)
        if old is None:
            check_room(connection, "PROGRAM", MAX_PROGRAMS)
        if old is None or store.name_of(old.document) != name:
            if store.first(connection, "PROGRAM", name=name):
                raise ConflictError("programName: another program has that name")
            if old and _is_in_use(connection, store.name_of(old.document), old):
                raise ConflictError("programName: the operator's programme goes by the old name")
            if old:
                _drop_programme(connection, old)
            with suppress(InputError):  # it is there already, or no command could name it
                check_name("programName", name)
                PROGRAMMES.add(
                    connection, name, market_context=market_context_for(name), currency=""
                )
        entry = Entry(self._ledger.stamped(request, old), old.origin if old else Origin.LOGIC)
        entry = self._ledger.save(transaction, entry, old)
        for event in store.live_events(connection, self._clock.now(), parent=entry.id):
            self._ledger.keep(transaction, self._mirror.follow(transaction, event, entry))
        return entry

    def remove_program(self, order: Order, transaction: Transaction) -> Entry:
        connection = transaction.connection
        entry = order.existing(connection)
        if entry.origin is Origin.VTN:
            raise ProblemError(
                "the operator made this program; see `flexadr programme remove`", 403
            )
        for event in store.find(connection, "EVENT", parent=entry.id):
            self._end(transaction, event)
        self._ledger.remove(transaction, entry)
        _drop_programme(connection, entry)
        return entry

    def put_event(self, order: Order, request: WireEvent, transaction: Transaction) -> Entry:
        connection = transaction.connection
        old = order.old(connection)
        if old and old.origin is Origin.VTN:
            raise ConflictError("the operator made this event; see `flexadr event change`")
        program = store.first(connection, "PROGRAM", id=request.program_id)
        if program is None:
            raise dangling("programID")
        if old and old.parent != program.id:
            self._mirror.end(transaction, old)
            store.move_reports(connection, old.id, program.id)
        entry = replace(old or Entry(request, Origin.LOGIC), parent=program.id)
        entry = replace(entry, document=self._ledger.stamped(request, old))
        entry = self._mirror.follow(transaction, entry, program)
        _check_reaches_somebody(connection, entry, program)
        self._check_template(connection, entry, program, is_new=old is None)
        return self._ledger.save(transaction, entry, old)

    def remove_event(self, order: Order, transaction: Transaction) -> Entry:
        entry = order.existing(transaction.connection)
        self._end(transaction, entry)
        return entry

    def _check_template(
        self, connection: Connection, entry: Entry, program: Entry, *, is_new: bool
    ) -> None:
        columns = PROGRAMMES.named(connection, store.name_of(program.document))
        for core_id in entry.notes.parts.values() if columns.get("template") else ():
            event, now = events.get(connection, core_id).event, self._clock.now()
            templates.check(connection, Programme(**columns), event, now, announced=not is_new)

    def _end(self, transaction: Transaction, entry: Entry) -> None:
        if entry.origin is Origin.VTN:
            with suppress(ConflictError):  # it is over, and so only leaves the list
                self._events.cancel_in(transaction, entry.notes.core_id)
                return
        self._mirror.end(transaction, entry)
        self._ledger.remove(transaction, entry)


def _check_reaches_somebody(connection: Connection, entry: Entry, program: Entry) -> None:
    if entry.targets and entry.notes.obstacle and not entry.notes.parts:
        spoken = select(tables.vens.c.protocol).where(store.reached_by(entry, program)).distinct()
        protocols = set(connection.scalars(spoken))
        if protocols and protocols.isdisjoint(("", *PROTOCOLS.values())):
            why = f"its sites all speak OpenADR 2.0, which cannot carry it: {entry.notes.obstacle}"
            raise FieldError("targets", why)


def _is_in_use(connection: Connection, name: str, program: Entry) -> bool:
    """Whether the operator made the programme, or has given it members or terms."""
    members = select(tables.vens.c.id).where(PROGRAMMES.holds([name])).limit(1)
    taken = connection.scalar(members) or accounts.all_terms(connection, name)
    return program.origin is Origin.VTN or bool(taken)


def _drop_programme(connection: Connection, program: Entry) -> None:
    name = store.name_of(program.document)
    if PROGRAMMES.named(connection, name) and not _is_in_use(connection, name, program):
        PROGRAMMES.remove(connection, name)
