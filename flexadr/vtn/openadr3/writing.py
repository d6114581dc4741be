"""What every POST, PUT and DELETE has in common."""

from dataclasses import dataclass

from sqlalchemy import Connection

from flexadr.profiles.openadr3.errors import ProblemError
from flexadr.profiles.openadr3.objects import ObjectType, Version
from flexadr.vtn.errors import ConflictError
from flexadr.vtn.openadr3 import store
from flexadr.vtn.openadr3.callers import Caller
from flexadr.vtn.openadr3.catalogue import AIMED
from flexadr.vtn.openadr3.entries import Entry, Origin
from flexadr.vtn.openadr3.reading import missing


@dataclass(frozen=True, slots=True)
class Order:
    """A write. `id` is "" for a POST."""

    caller: Caller
    kind: ObjectType
    version: Version
    id: str = ""

    @property
    def origin(self) -> Origin:
        return Origin.LOGIC if self.caller.is_logic else Origin.SITE

    def old(self, connection: Connection) -> Entry | None:
        return self.existing(connection) if self.id else None

    def existing(self, connection: Connection) -> Entry:
        """Raises `NotFoundError` unless it is the caller's to change."""
        entry = store.first(connection, self.kind, id=self.id)
        if entry is None or not self.may_change(entry) or not entry.fits(self.version):
            raise missing(self.kind)
        if entry.is_built_in:
            raise ProblemError(
                f"this {self.kind.lower()} is the VTN's own, and stays as it is", 403
            )
        return entry

    def may_change(self, entry: Entry) -> bool:
        is_own = entry.document.kind not in AIMED and entry.owner == self.caller.client_id
        return self.caller.is_logic or is_own


def dangling(member: str) -> ConflictError:
    """The same whether the object is hidden or not there."""
    return ConflictError(f"{member}: no {member.removesuffix('ID')} has that id")


def check_room(connection: Connection, kind: ObjectType, most: int, **equal: str) -> None:
    if store.count(connection, kind, **equal) >= most:
        raise ConflictError(f"the limit of {most} {kind.lower()}s is reached; delete one first")
