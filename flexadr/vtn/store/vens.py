"""Queries on enrolled VENs and their sessions."""

from collections.abc import Collection
from dataclasses import fields
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    Text,
    bindparam,
    delete,
    insert,
    select,
    type_coerce,
    update,
)

from flexadr.vtn.errors import FieldError, NotFoundError
from flexadr.vtn.records import EnrolledVen
from flexadr.vtn.store.tables import sessions, vens

_MAX_NAMES_SHOWN = 5
_NAMED = select(vens).where(vens.c.name == bindparam("name"))
_WITH_ID = select(vens).where(vens.c.id == bindparam("id"), ~vens.c.removed)
_SAVE = update(vens).where(vens.c.key == bindparam("of_key"))
_SAVED = [each.name for each in fields(EnrolledVen) if each.name != "key"]
_IS_SESSION = sessions.c.ven_id == bindparam("id")
_SESSION = select(sessions.c.state).where(_IS_SESSION)
_END_SESSION = delete(sessions).where(_IS_SESSION)
_ADD_SESSION = insert(sessions)
_ADD = insert(vens).returning(vens.c.key)


def find(connection: Connection, *conditions: ColumnElement[bool]) -> list[EnrolledVen]:
    rows = connection.execute(select(vens).where(*conditions).order_by(vens.c.name))
    return [EnrolledVen(*row) for row in rows]


def page(connection: Connection, after: str, limit: int) -> list[EnrolledVen]:
    query = select(vens).where(~vens.c.removed, vens.c.name > after).order_by(vens.c.name)
    return [EnrolledVen(*row) for row in connection.execute(query.limit(limit))]


def ever_named(connection: Connection, name: str) -> list[EnrolledVen]:
    """The one of that name, removed or not, if there is one."""
    return [EnrolledVen(*row) for row in connection.execute(_NAMED, {"name": name}).all()]


def named(connection: Connection, name: str, *, even_removed: bool = False) -> EnrolledVen:
    for ven in ever_named(connection, name):
        if even_removed or not ven.removed:
            return ven
    raise NotFoundError(f"no VEN is named {name!r}; see `flexadr ven list`")


def with_id(connection: Connection, ven_id: str) -> EnrolledVen:
    for row in connection.execute(_WITH_ID, {"id": ven_id}).all():
        return EnrolledVen(*row)
    raise NotFoundError(f"no VEN has the id {ven_id!r}")


def ids_of(connection: Connection, names: Collection[str], field: str = "vens") -> list[str]:
    """Raises `FieldError` unless every name is enrolled."""
    query = select(vens.c.name, vens.c.id).where(vens.c.name.in_(names), ~vens.c.removed)
    found = {row.name: row.id for row in connection.execute(query)}
    if unknown := [repr(name) for name in names if name not in found]:
        shown = ", ".join(unknown[:_MAX_NAMES_SHOWN])
        raise FieldError(field, f"unknown VEN {shown}; enrol it with `flexadr ven add`")
    return list(found.values())


def add(connection: Connection, **values: Any) -> EnrolledVen:
    return EnrolledVen(connection.execute(_ADD, values).scalar_one(), **values)


def save(connection: Connection, ven: EnrolledVen) -> None:
    connection.execute(_SAVE, {name: getattr(ven, name) for name in _SAVED} | {"of_key": ven.key})


def holding(connection: Connection, mark: str) -> list[EnrolledVen]:
    """Those known by that fingerprint or JID."""
    mentions = type_coerce(vens.c.access, Text).contains(mark, autoescape=True)
    return [ven for ven in find(connection, mentions, ~vens.c.removed) if mark in ven.access.marks]


def session(connection: Connection, ven_id: str) -> str:
    return connection.scalar(_SESSION, {"id": ven_id}) or ""


def save_session(connection: Connection, ven_id: str, state: str) -> None:
    connection.execute(_END_SESSION, {"id": ven_id})
    if state:
        connection.execute(_ADD_SESSION, {"ven_id": ven_id, "state": state})
