"""The targets that a site holds, and what follows when they change."""

from functools import partial

from sqlalchemy import Connection

from flexadr.vtn.openadr3 import store
from flexadr.vtn.openadr3.catalogue import Catalogue
from flexadr.vtn.openadr3.changes import Change
from flexadr.vtn.openadr3.entries import Entry
from flexadr.vtn.openadr3.mirror import Mirror
from flexadr.vtn.openadr3.notifier import Notifier
from flexadr.vtn.openadr3.privacy import is_granted
from flexadr.vtn.records import EnrolledVen
from flexadr.vtn.services.context import Context
from flexadr.vtn.store import tables, vens
from flexadr.vtn.store.database import Transaction
from flexadr.vtn.store.memberships import GROUPS, PROGRAMMES

VEN_NAME, GROUP, PROGRAM_NAME = "VEN_NAME:", "GROUP:", "PROGRAM_NAME:"


def _grants_due(connection: Connection, site: EnrolledVen) -> frozenset[str]:
    """Only the operator and business logic have a say in these; nothing that a site wrote does."""
    if site.removed:
        return frozenset()
    targets = {VEN_NAME + site.name}
    targets |= {GROUP + name for name in GROUPS.of(connection, site.id)}
    targets |= {PROGRAM_NAME + name for name in PROGRAMMES.of(connection, site.id)}
    for kind in ("VEN", "RESOURCE"):
        for entry in store.find(connection, kind, owner=site.client_id):
            targets.update(entry.notes.grants)
    return frozenset(targets)


class Granting:
    def __init__(
        self, context: Context, catalogue: Catalogue, mirror: Mirror, notifier: Notifier
    ) -> None:
        self._clock = context.clock
        self._catalogue, self._mirror, self._notifier = catalogue, mirror, notifier

    def review(self, transaction: Transaction, *client_ids: str) -> None:
        """Work out these clients' grants anew, and give or take the running events."""
        connection = transaction.connection
        changed: dict[str, tuple[frozenset[str], frozenset[str]]] = {}
        for site in vens.find(connection, tables.vens.c.client_id.in_(client_ids)):
            old, new = store.grants_of(connection, site.client_id), _grants_due(connection, site)
            if old != new:
                changed[site.client_id] = (old, new)
                store.set_grants(connection, site.client_id, new)
                transaction.after_commit(partial(self._catalogue.grant, site.client_id, new))
        programs: dict[str, Entry] = {}
        for entry in store.live_events(connection, self._clock.now()) if changed else ():
            if entry.parent not in programs:
                (programs[entry.parent],) = store.find(connection, "PROGRAM", id=entry.parent)
            program = programs[entry.parent]
            won, lost = list[str](), list[str]()
            for client_id, both in changed.items():
                # Every enrolled site holds its own name, so no grants at all means not enrolled.
                had, has = (bool(g) and is_granted(g, entry.targets, program.targets) for g in both)
                if had != has:
                    (won if has else lost).append(client_id)
            if won or lost:
                among = tables.vens.c.client_id.in_(won + lost)
                self._mirror.readdress(transaction, entry, program, among)
                self._tell(transaction, entry, won, lost)

    def _tell(
        self, transaction: Transaction, event: Entry, won: list[str], lost: list[str]
    ) -> None:
        if self._notifier.is_heard("EVENT"):
            changes = [
                Change.of(None, event).only_for(*won),
                Change.of(event, None).only_for(*lost),
            ]
            self._notifier.tell(transaction, [each for each in changes if each.sites])
