"""Storing and deleting an object: in the database, then in memory, with its notification."""

from dataclasses import replace
from datetime import timedelta
from functools import partial
from typing import TypeVar

from flexadr.core.clock import Clock
from flexadr.profiles.openadr3.objects import ObjectType, WireObject
from flexadr.profiles.openadr3.scalars import read_time
from flexadr.vtn.openadr3 import store
from flexadr.vtn.openadr3.catalogue import Catalogue
from flexadr.vtn.openadr3.changes import Change
from flexadr.vtn.openadr3.entries import Entry, Origin
from flexadr.vtn.openadr3.notifier import Notifier
from flexadr.vtn.services.audiences import new_id
from flexadr.vtn.store.database import Transaction

TICK = timedelta(milliseconds=1)
Document = TypeVar("Document", bound=WireObject)
_CHILDREN: dict[ObjectType, tuple[ObjectType, ...]] = {
    "PROGRAM": ("EVENT", "SUBSCRIPTION"),
    "EVENT": ("REPORT",),
    "VEN": ("RESOURCE",),
}


class Ledger:
    def __init__(self, clock: Clock, catalogue: Catalogue, notifier: Notifier) -> None:
        self._clock, self._catalogue, self._notifier = clock, catalogue, notifier

    def stamped(self, request: Document, old: Entry | None, object_id: str = "") -> Document:
        """Each version has a later time than the one before, since an opt names it by that."""
        now = self._clock.now()
        now = now.replace(microsecond=now.microsecond // 1000 * 1000)
        if old is None:
            return request.stamped(object_id or new_id(request.kind.lower()), now, now)
        stamps = (old.document.created_date_time, old.document.modification_date_time)
        created, modified = (read_time(each or "") for each in stamps)
        return request.stamped(old.id, created, max(now, modified + TICK))

    def keep(self, transaction: Transaction, entry: Entry) -> Entry:
        """Store what only the VTN sees of it."""
        entry = store.put(transaction.connection, entry, self._clock.now())
        if entry.document.kind != "REPORT":
            transaction.after_commit(partial(self._catalogue.put, entry))
        return entry

    def save(self, transaction: Transaction, entry: Entry, old: Entry | None) -> Entry:
        entry = self.keep(transaction, replace(entry, key=old.key) if old else entry)
        if old and old.owner != entry.owner:  # to its former owner it is gone
            self._tell(transaction, old, None)
            old = None
        self._tell(transaction, old, entry)
        return entry

    def remove(self, transaction: Transaction, entry: Entry) -> None:
        """With all that belongs to it."""
        connection, kind = transaction.connection, entry.document.kind
        for child_kind in _CHILDREN.get(kind, ()):
            if child_kind == "REPORT" and not self._notifier.is_heard("REPORT"):
                store.remove(connection, "REPORT", parent=entry.id)
            for child in store.find(connection, child_kind, parent=entry.id):
                self.remove(transaction, child)
        self._tell(transaction, entry, None)
        store.remove(connection, kind, id=entry.id)
        if kind != "REPORT":
            transaction.after_commit(partial(self._catalogue.drop, entry))

    def end_subscriptions(self, transaction: Transaction, client_id: str) -> None:
        for entry in store.find(transaction.connection, "SUBSCRIPTION", owner=client_id):
            self.remove(transaction, entry)

    def _tell(self, transaction: Transaction, old: Entry | None, new: Entry | None) -> None:
        entry = new or old
        if entry is None or not self._notifier.is_heard(entry.document.kind):
            return
        if entry.document.kind != "EVENT":
            change = Change.of(old, new)
        elif entry.origin is Origin.VTN:  # each site hears of its own copy, from the showcase
            change = replace(Change.of(old, new), sites=frozenset())
        else:
            program = store.first(transaction.connection, "PROGRAM", id=entry.parent)
            change = Change.of(old, new, program)
        self._notifier.tell(transaction, [change])
