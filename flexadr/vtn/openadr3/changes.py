"""A change to an object, as it waits in the outbox, and what each subscriber may hear of it."""

from collections.abc import Sequence, Set
from dataclasses import dataclass, replace
from functools import cached_property

from pydantic import TypeAdapter

from flexadr.profiles.openadr3.codec import from_stored, to_stored
from flexadr.profiles.openadr3.objects import MODELS, VERBS, ObjectType, Operation, Version
from flexadr.vtn.openadr3.callers import Caller
from flexadr.vtn.openadr3.catalogue import AIMED
from flexadr.vtn.openadr3.entries import Entry, Origin
from flexadr.vtn.openadr3.privacy import copy_for, is_granted


@dataclass(frozen=True)
class Change:
    """`before` and `after` are the object as stored, or "" where it is not there.

    `sites` names the clients that hear of it; if None, grants and ownership decide.
    """

    kind: ObjectType
    before: str
    after: str
    owner: str = ""
    program_targets: frozenset[str] = frozenset()
    sites: frozenset[str] | None = None
    for_logic: bool = True

    @classmethod
    def of(cls, old: Entry | None, new: Entry | None, program: Entry | None = None) -> "Change":
        entry = new or old
        assert entry is not None
        before, after = (to_stored(each.document) if each else "" for each in (old, new))
        targets = frozenset(program.targets if program else ())
        return cls(entry.document.kind, before, after, entry.owner, targets)

    def only_for(self, *client_ids: str) -> "Change":
        return replace(self, sites=frozenset(client_ids), for_logic=False)

    def told_to(self, caller: Caller, grants: Set[str]) -> "News | None":
        """To a site, an object that it may no longer see is deleted, and a new sight is created."""
        old, new = (e if e and self._shows(e, caller, grants) else None for e in self._entries)
        if new is not None:
            return News("UPDATE" if old else "CREATE", new, caller, grants)
        return None if old is None else News("DELETE", old, caller, grants)

    @cached_property
    def _entries(self) -> list[Entry | None]:
        return [
            Entry(from_stored(MODELS[self.kind], text), Origin.VTN, self.owner) if text else None
            for text in (self.before, self.after)
        ]

    def _shows(self, entry: Entry, caller: Caller, grants: Set[str]) -> bool:
        if caller.is_logic:
            return self.for_logic
        if self.sites is not None:
            return caller.client_id in self.sites
        if self.kind in AIMED:
            return is_granted(grants, entry.targets, self.program_targets)
        return caller.client_id == self.owner


@dataclass(frozen=True, slots=True)
class News:
    operation: Operation
    entry: Entry
    caller: Caller
    grants: Set[str]

    @property
    def program_id(self) -> str | None:
        document = self.entry.document
        return document.id if document.kind == "PROGRAM" else getattr(document, "program_id", None)

    def body(self, version: Version) -> bytes:
        """The notification. The object must fit the version."""
        name = self.operation if version is Version.V3_1 else VERBS[self.operation]
        head = f'{{"objectType":"{self.entry.document.kind}","operation":"{name}","object":'
        return head.encode() + copy_for(self.caller, self.grants, self.entry, version) + b"}"


_CHANGES = TypeAdapter(list[Change])


def pack(changes: Sequence[Change]) -> bytes:
    return _CHANGES.dump_json(list(changes))


def unpack(body: bytes) -> list[Change]:
    return _CHANGES.validate_json(body)
