"""Queries on groups and programmes, which both are named sets of VENs."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, Table, delete, func, insert, or_, select

from flexadr.vtn.errors import ConflictError, NotFoundError
from flexadr.vtn.records import Audience
from flexadr.vtn.store import tables
from flexadr.vtn.store.tables import vens


@dataclass(frozen=True, slots=True)
class Memberships:
    noun: str
    table: Table
    members: Table

    def add(self, connection: Connection, name: str, **columns: str) -> None:
        if connection.scalar(select(self.table.c.name).where(self.table.c.name == name)):
            raise ConflictError(f"a {self.noun} named {name!r} already exists")
        connection.execute(insert(self.table), {"name": name, **columns})

    def named(self, connection: Connection, name: str) -> dict[str, Any]:
        """Its columns; empty if there is none of that name."""
        row = connection.execute(select(self.table).where(self.table.c.name == name)).first()
        return row._asdict() if row else {}

    def columns(self, connection: Connection, name: str) -> dict[str, Any]:
        if not (found := self.named(connection, name)):
            raise NotFoundError(f"no {self.noun} is named {name!r}; see `flexadr {self.noun} list`")
        return found

    def listing(self, connection: Connection, name: str | None = None) -> list[dict[str, Any]]:
        """The columns of the one named, or of all, each with its members' names as `vens`."""
        query = select(self.members.c.name, vens.c.name).join(vens).order_by(vens.c.name)
        if name is None:
            rows = connection.execute(select(self.table).order_by(self.table.c.name))
            found = [row._asdict() for row in rows]
        else:
            found = [self.columns(connection, name)]
            query = query.where(self.members.c.name == name)
        members = defaultdict(list)
        for owner, ven_name in connection.execute(query):
            members[owner].append(ven_name)
        return [{**each, "vens": tuple(members[each["name"]])} for each in found]

    def sizes(self, connection: Connection) -> list[tuple[dict[str, Any], int]]:
        """By name, the columns of each, and how many members it has."""
        size = select(func.count()).where(self.members.c.name == self.table.c.name)
        query = select(self.table, size.scalar_subquery()).order_by(self.table.c.name)
        names = self.table.c.keys()
        return [(dict(zip(names, row, strict=False)), row[-1]) for row in connection.execute(query)]

    def remove(self, connection: Connection, name: str) -> None:
        self.columns(connection, name)
        connection.execute(delete(self.table).where(self.table.c.name == name))

    def join(self, connection: Connection, name: str, ven_ids: Collection[str]) -> None:
        self.leave(connection, name, ven_ids)
        if ven_ids:
            rows = [{"name": name, "ven_id": ven_id} for ven_id in ven_ids]
            connection.execute(insert(self.members), rows)

    def leave(self, connection: Connection, name: str, ven_ids: Collection[str]) -> None:
        self.columns(connection, name)
        members = self.members.c
        query = delete(self.members).where(members.name == name, members.ven_id.in_(ven_ids))
        connection.execute(query)

    def leave_all(self, connection: Connection, ven_id: str) -> None:
        connection.execute(delete(self.members).where(self.members.c.ven_id == ven_id))

    def of(self, connection: Connection, ven_id: str) -> list[str]:
        query = select(self.members.c.name).where(self.members.c.ven_id == ven_id)
        return sorted(connection.scalars(query))

    def holds(self, names: Collection[str]) -> ColumnElement[bool]:
        return vens.c.id.in_(select(self.members.c.ven_id).where(self.members.c.name.in_(names)))


GROUPS = Memberships("group", tables.groups, tables.group_members)
PROGRAMMES = Memberships("programme", tables.programmes, tables.programme_members)


def in_audience(audience: Audience) -> ColumnElement[bool]:
    """The condition on `vens` that picks the audience; an empty one picks every VEN."""
    condition: ColumnElement[bool] = ~vens.c.removed
    named: list[ColumnElement[bool]] = [vens.c.name.in_(audience.vens)] if audience.vens else []
    if audience.groups:
        named.append(GROUPS.holds(audience.groups))
    if named:
        condition &= or_(*named)
    if audience.programme:
        condition &= PROGRAMMES.holds([audience.programme])
    return condition
