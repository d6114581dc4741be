"""Every object but reports, and every site's grants, in memory, so that a poll needs no database.

It is rebuilt from the store at start, changed only after a commit, and used only on the loop.
"""

from collections.abc import Iterable, Iterator

from flexadr.profiles.openadr3.objects import MODELS, ObjectType, Subscription
from flexadr.vtn.openadr3.entries import Entry, Origin
from flexadr.vtn.openadr3.store import SharedEntry
from flexadr.vtn.store.peers import Peers

AIMED: tuple[ObjectType, ...] = ("PROGRAM", "EVENT")
HELD = tuple(kind for kind in MODELS if kind != "REPORT")
_EVERYBODY = ""
_NONE: frozenset[str] = frozenset()


class Catalogue:
    def __init__(self, peers: Peers) -> None:
        self.clear()
        peers.share("object", self.put, SharedEntry)
        peers.share("object gone", self.drop, SharedEntry)
        peers.share("grants", self.grant, str, frozenset[str])

    def clear(self) -> None:
        self._entries: dict[ObjectType, dict[str, Entry]] = {kind: {} for kind in HELD}
        self._index: dict[tuple[ObjectType, str], dict[str, Entry]] = {}
        self._grants: dict[str, frozenset[str]] = {}
        # The kinds that somebody has subscribed to. The writer's thread may read this one.
        self.watched: frozenset[str] = frozenset()

    def put(self, entry: Entry) -> None:
        kind = entry.document.kind
        self._unindex(entry)
        self._entries[kind][entry.id] = entry
        for label in _labels(entry):
            self._index.setdefault((kind, label), {})[entry.id] = entry
        if isinstance(entry.document, Subscription):
            self.watched |= {k for each in entry.document.object_operations for k in each.objects}

    def drop(self, entry: Entry) -> None:
        self._unindex(entry)
        self._entries[entry.document.kind].pop(entry.id, None)
        if not self._entries["SUBSCRIPTION"]:
            self.watched = frozenset()

    def get(self, kind: ObjectType, object_id: str) -> Entry | None:
        return self._entries[kind].get(object_id)

    def all(self, kind: ObjectType) -> Iterable[Entry]:
        return self._entries[kind].values()

    def owned_by(self, kind: ObjectType, client_id: str) -> Iterable[Entry]:
        return self._index.get((kind, client_id), {}).values()

    def aimed_at(self, kind: ObjectType, grants: Iterable[str]) -> Iterable[Entry]:
        """Each once, with those that have no targets. The operator's events are not among them."""
        found: dict[str, Entry] = {}
        for label in (_EVERYBODY, *grants):
            found |= self._index.get((kind, label), {})
        return found.values()

    def grants(self, client_id: str) -> frozenset[str]:
        return self._grants.get(client_id, _NONE)

    def grant(self, client_id: str, targets: frozenset[str]) -> None:
        self._grants[client_id] = targets

    def _unindex(self, entry: Entry) -> None:
        kind = entry.document.kind
        if old := self._entries[kind].get(entry.id):
            for label in _labels(old):
                del self._index[kind, label][old.id]
                if not self._index[kind, label]:
                    del self._index[kind, label]


def _labels(entry: Entry) -> Iterator[str]:
    kind = entry.document.kind
    if kind not in AIMED:
        yield entry.owner
    elif kind == "PROGRAM" or entry.origin is not Origin.VTN:
        yield from entry.targets or (_EVERYBODY,)
