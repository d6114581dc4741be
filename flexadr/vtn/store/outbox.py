"""Queries on what is yet to be sent."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime

from sqlalchemy import Connection, bindparam, delete, func, insert, select, update

from flexadr.vtn.store.tables import outbox

_DISCARD = delete(outbox).where(
    outbox.c.kind == bindparam("of"),
    outbox.c.destination == bindparam("to"),
    outbox.c.reference.like(bindparam("like")),
)


@dataclass(frozen=True, slots=True)
class Letter:
    """`reference` is the sender's own note of what it is. `fault` is why the last try failed."""

    key: int
    kind: str
    destination: str
    reference: str
    body: bytes = field(repr=False)
    attempts: int
    due_at: datetime
    fault: str


def add(
    connection: Connection, kind: str, destination: str, reference: str, body: bytes, now: datetime
) -> None:
    row = {"kind": kind, "destination": destination, "reference": reference, "body": body}
    connection.execute(insert(outbox), row | {"attempts": 0, "due_at": now, "fault": ""})


def add_all(
    connection: Connection, kind: str, letters: Sequence[tuple[str, bytes]], now: datetime
) -> None:
    blank = {"kind": kind, "reference": "", "attempts": 0, "due_at": now, "fault": ""}
    if rows := [blank | {"destination": to, "body": body} for to, body in letters]:
        connection.execute(insert(outbox), rows)


def lanes(connection: Connection) -> dict[tuple[str, str], datetime]:
    """For each kind and destination, when its first letter is due."""
    first = select(func.min(outbox.c.key)).group_by(outbox.c.kind, outbox.c.destination)
    query = select(outbox.c.kind, outbox.c.destination, outbox.c.due_at)
    rows = connection.execute(query.where(outbox.c.key.in_(first)).order_by(outbox.c.due_at))
    return {(kind, destination): due_at for kind, destination, due_at in rows}


def first_of(connection: Connection, kind: str, destination: str) -> list[Letter]:
    query = select(outbox).where(outbox.c.kind == kind, outbox.c.destination == destination)
    return [Letter(*row) for row in connection.execute(query.order_by(outbox.c.key).limit(1))]


def postpone(connection: Connection, letter: Letter, until: datetime, fault: str) -> None:
    values = {"attempts": letter.attempts + 1, "due_at": until, "fault": fault}
    connection.execute(update(outbox).where(outbox.c.key == letter.key), values)


def hasten(connection: Connection, kind: str, destination: str, now: datetime) -> None:
    lane = (outbox.c.kind == kind, outbox.c.destination == destination)
    connection.execute(update(outbox).where(*lane, outbox.c.due_at > now), {"due_at": now})


def remove(connection: Connection, key: int) -> None:
    connection.execute(delete(outbox).where(outbox.c.key == key))


def all_of(connection: Connection, kind: str) -> list[Letter]:
    query = select(outbox).where(outbox.c.kind == kind).order_by(outbox.c.key)
    return [Letter(*row) for row in connection.execute(query)]


def discard(connection: Connection, kind: str, destination: str, prefix: str) -> None:
    """The letters whose reference starts so."""
    connection.execute(_DISCARD, {"of": kind, "to": destination, "like": f"{prefix}%"})
