"""For a protocol that keeps objects of its own, and must change them in the same transaction."""

from collections.abc import Collection, Sequence
from typing import Protocol

from sqlalchemy import Connection

from flexadr.core.event import Event
from flexadr.vtn.records import EnrolledVen, StoredEvent
from flexadr.vtn.store.database import Transaction

Posting = tuple[Event, Sequence[str]]  # a version of an event, and the ids of the VENs that get it


class Witness(Protocol):
    """Each method is called once the change is written, and before it is committed."""

    def posted(self, transaction: Transaction, postings: Sequence[Posting]) -> None: ...

    def withdrawn(
        self, transaction: Transaction, event_id: str, ven_ids: Collection[str]
    ) -> None: ...

    def cancelled(self, transaction: Transaction, stored: StoredEvent) -> None: ...

    def enrolment_changed(self, transaction: Transaction, site: EnrolledVen) -> None: ...

    def membership_changed(self, transaction: Transaction, ven_ids: Collection[str]) -> None: ...

    def programme_changed(self, transaction: Transaction, name: str) -> None: ...

    def undeliverable(self, connection: Connection, event_id: str) -> dict[str, str]:
        """For an event that goes `by_targets`: by name, why a site does not get all of it."""
