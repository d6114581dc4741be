"""The targets that a site holds, and what follows when they change."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

from sqlalchemy import BindParameter, Connection, bindparam, delete, insert, select

from flexadr.vtn.openadr3 import store
from flexadr.vtn.openadr3.catalogue import Catalogue
from flexadr.vtn.openadr3.changes import Change
from flexadr.vtn.openadr3.entries import Entry
from flexadr.vtn.openadr3.mirror import Mirror
from flexadr.vtn.openadr3.notifier import Notifier
from flexadr.vtn.openadr3.privacy import is_granted
from flexadr.vtn.openadr3.tables import grants, objects
from flexadr.vtn.services.context import Context
from flexadr.vtn.store.database import Transaction
from flexadr.vtn.store.memberships import GROUPS, PROGRAMMES
from flexadr.vtn.store.tables import vens

VEN_NAME, GROUP, PROGRAM_NAME = "VEN_NAME:", "GROUP:", "PROGRAM_NAME:"


_SITES_AT_ONCE = 500
_CLIENT_IDS: BindParameter[str] = bindparam("client_ids", expanding=True)
_SITES = select(vens.c.client_id, vens.c.name, vens.c.removed).where(
    vens.c.client_id.in_(_CLIENT_IDS)
)
_MEMBERSHIPS = {
    prefix: select(vens.c.client_id, sets.members.c.name)
    .join_from(vens, sets.members)
    .where(vens.c.client_id.in_(_CLIENT_IDS))
    for prefix, sets in ((GROUP, GROUPS), (PROGRAM_NAME, PROGRAMMES))
}
_NOTES = select(objects.c.owner, objects.c.notes).where(
    objects.c.kind.in_(("VEN", "RESOURCE")), objects.c.owner.in_(_CLIENT_IDS)
)
_HELD = select(grants.c.client_id, grants.c.target).where(grants.c.client_id.in_(_CLIENT_IDS))
_REVOKE, _GRANT = delete(grants).where(grants.c.client_id.in_(_CLIENT_IDS)), insert(grants)

Changes = dict[str, tuple[frozenset[str], frozenset[str]]]  # by client id, the old and the new


def _renew_grants(connection: Connection, client_ids: Sequence[str]) -> Changes:
    """Only the operator and business logic have a say in these; nothing that a site wrote does."""
    among = {"client_ids": list(client_ids)}
    sites = connection.execute(_SITES, among).all()
    held, due = defaultdict[str, set[str]](set), defaultdict[str, set[str]](set)
    for client_id, target in connection.execute(_HELD, among).all():
        held[client_id].add(target)
    for prefix, query in _MEMBERSHIPS.items():
        for client_id, name in connection.execute(query, among).all():
            due[client_id].add(prefix + name)
    for client_id, notes in connection.execute(_NOTES, among).all():
        due[client_id].update(notes.grants)
    changed: Changes = {}
    for client_id, name, removed in sites:
        new = frozenset(() if removed else {VEN_NAME + name, *due[client_id]})
        if new != held[client_id]:
            changed[client_id] = (frozenset(held[client_id]), new)
    if changed:
        connection.execute(_REVOKE, {"client_ids": list(changed)})
    if rows := [{"client_id": c, "target": t} for c, (_, new) in changed.items() for t in new]:
        connection.execute(_GRANT, rows)
    return changed


class Granting:
    def __init__(
        self, context: Context, catalogue: Catalogue, mirror: Mirror, notifier: Notifier
    ) -> None:
        self._clock = context.clock
        self._catalogue, self._mirror, self._notifier = catalogue, mirror, notifier

    def review(self, transaction: Transaction, *client_ids: str) -> None:
        """Work out these clients' grants anew, and give or take the running events."""
        connection = transaction.connection
        changed: Changes = {}
        for first in range(0, len(client_ids), _SITES_AT_ONCE):
            changed |= _renew_grants(connection, client_ids[first : first + _SITES_AT_ONCE])
        for client_id, (_, new) in changed.items():
            transaction.after_commit(partial(self._catalogue.grant, client_id, new))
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
                among = vens.c.client_id.in_(won + lost)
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
