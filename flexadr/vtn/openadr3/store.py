"""Queries on objects and grants."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from functools import cache
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, TypeAdapter
from sqlalchemy import (
    ColumnElement,
    Connection,
    Executable,
    bindparam,
    delete,
    func,
    insert,
    or_,
    select,
    update,
)

from flexadr.profiles.openadr3.codec import from_stored, to_stored
from flexadr.profiles.openadr3.objects import MODELS, ObjectType, Report, WireObject
from flexadr.vtn.openadr3.entries import TELEMETRY, Entry, Notes, Origin
from flexadr.vtn.openadr3.tables import grants, objects
from flexadr.vtn.store.tables import vens

NAMES: dict[ObjectType, str] = {
    "PROGRAM": "program_name",
    "VEN": "ven_name",
    "RESOURCE": "resource_name",
    "REPORT": "client_name",
}
_ADD = insert(objects).returning(objects.c.key)
_column = objects.c


def name_of(document: WireObject) -> str:
    return str(getattr(document, NAMES[document.kind])) if document.kind in NAMES else ""


def _entry(row: Any) -> Entry:
    document = from_stored(MODELS[row.kind], row.document)
    times = (row.ends_at, row.renew_at)
    return Entry(document, Origin(row.origin), row.owner, row.parent, row.notes, *times, row.key)


_Rest = tuple[Origin, str, str, Notes, datetime | None, datetime | None, int]
_REST = TypeAdapter[_Rest](_Rest)


def _taken_apart(entry: Entry) -> tuple[str, str, _Rest]:
    times = (entry.ends_at, entry.renew_at)
    rest = (entry.origin, entry.owner, entry.parent, entry.notes, *times, entry.key)
    return entry.document.kind, to_stored(entry.document), rest


def _put_together(parts: tuple[ObjectType, str, Any]) -> Entry:
    kind, stored, rest = parts
    return Entry(from_stored(MODELS[kind], stored), *_REST.validate_python(rest))


# An entry on its way to the other workers.
SharedEntry = Annotated[Any, PlainValidator(_put_together), PlainSerializer(_taken_apart)]


def _matching(kind: ObjectType, equal: Mapping[str, str]) -> list[ColumnElement[bool]]:
    return [_column.kind == kind, *(_column[name] == value for name, value in equal.items())]


def _select(connection: Connection, *conditions: ColumnElement[bool]) -> list[Entry]:
    rows = connection.execute(select(objects).where(*conditions).order_by(_column.key))
    return [_entry(row) for row in rows]


@cache
def _by_columns(*names: str) -> Executable:
    conditions = (_column[name] == bindparam(name) for name in ("kind", *names))
    return select(objects).where(*conditions).order_by(_column.key)


def find(connection: Connection, kind: ObjectType, **equal: str) -> list[Entry]:
    """Those whose columns have these values, oldest first."""
    rows = connection.execute(_by_columns(*equal), {"kind": kind, **equal}).all()
    return [_entry(row) for row in rows]


def first(connection: Connection, kind: ObjectType, **equal: str) -> Entry | None:
    return next(iter(find(connection, kind, **equal)), None)


def count(connection: Connection, kind: ObjectType, **equal: str) -> int:
    return connection.scalar(select(func.count()).where(*_matching(kind, equal))) or 0


def reports(connection: Connection, equal: Mapping[str, str], skip: int, limit: int) -> list[Entry]:
    page = select(_column.key).where(*_matching("REPORT", equal)).order_by(_column.key)
    return _select(connection, _column.key.in_(page.offset(skip).limit(limit)))


def live_events(connection: Connection, now: datetime, **equal: str) -> list[Entry]:
    """Business logic's events that are not yet over."""
    running = or_(_column.ends_at.is_(None), _column.ends_at > now)
    return _select(connection, *_matching("EVENT", equal | {"origin": Origin.LOGIC}), running)


def due_for_renewal(connection: Connection, now: datetime) -> list[Entry]:
    return _select(connection, _column.renew_at <= now)


def next_renewal(connection: Connection) -> datetime | None:
    found: datetime | None = connection.scalar(select(func.min(_column.renew_at)))
    return found


def events_over(connection: Connection, before: datetime) -> list[Entry]:
    old = (_column.ends_at < before, _column.written_at < before)
    return _select(connection, _column.kind == "EVENT", *old)


def put(connection: Connection, entry: Entry, now: datetime) -> Entry:
    """Returns it with its key."""
    document = entry.document
    row = {"kind": document.kind, "id": entry.id, "name": name_of(document), "written_at": now}
    row["program"] = (document.program_id or "") if isinstance(document, Report) else ""
    row["document"] = to_stored(document)
    for name in ("origin", "owner", "parent", "notes", "ends_at", "renew_at"):
        row[name] = getattr(entry, name)
    if not entry.key:
        return replace(entry, key=connection.execute(_ADD, row).scalar_one())
    connection.execute(update(objects).where(_column.key == entry.key), row)
    return entry


def remove(connection: Connection, kind: ObjectType, **equal: str) -> None:
    connection.execute(delete(objects).where(*_matching(kind, equal)))


def forget_reports(connection: Connection, before: datetime) -> None:
    connection.execute(delete(objects).where(_column.kind == "REPORT", _column.written_at < before))


def trim_telemetry(connection: Connection, owner: str, keep: int) -> None:
    # Appending "" keeps the planner on the owner's index: all sites share the parent.
    own = select(_column.key).where(*_matching("REPORT", {"owner": owner}))
    older = own.where(_column.parent + "" == TELEMETRY).order_by(_column.key.desc()).offset(keep)
    connection.execute(delete(objects).where(_column.key.in_(older)))


def all_grants(connection: Connection) -> dict[str, frozenset[str]]:
    found = defaultdict(set)
    for client_id, target in connection.execute(select(grants)).all():
        found[client_id].add(target)
    return {client_id: frozenset(targets) for client_id, targets in found.items()}


def reached_by(*aimed: Entry) -> ColumnElement[bool]:
    """The condition on `vens` that picks the sites which are granted every one of these."""
    condition: ColumnElement[bool] = ~vens.c.removed
    for each in aimed:
        if each.targets:
            holders = select(grants.c.client_id).where(grants.c.target.in_(list(each.targets)))
            condition &= vens.c.client_id.in_(holders)
    return condition


def move_reports(connection: Connection, event_id: str, program_id: str) -> None:
    chosen = _matching("REPORT", {"parent": event_id})
    connection.execute(update(objects).where(*chosen), {"program": program_id})
