"""A data folder with a fleet that is already registered.

One site is enrolled by the VTN itself, and its rows are copied for the others: over HTTP, 100,000
enrolments and registrations would take minutes.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from sqlalchemy import ColumnElement, Connection, Table, Text, func, insert, select, true, update

from flexadr.simulation.load.script import Site
from flexadr.vtn.folder import DataFolder
from flexadr.vtn.openadr3.tables import grants, objects
from flexadr.vtn.records import Credentials
from flexadr.vtn.server import Vtn
from flexadr.vtn.services.audiences import new_id
from flexadr.vtn.store.database import Database
from flexadr.vtn.store.tables import group_members, vens

GROUP = "load"
_ROWS_AT_ONCE = 10_000


async def seed(
    folder: Path, count: int, token: str, fill: Callable[[Connection], object]
) -> list[Site]:
    """They make up `GROUP`, and share one secret. `fill` may store more."""
    async with Vtn(folder, token=token, port=0) as vtn:
        first = await vtn.add_ven(_name(0))
        await vtn.add_group(GROUP, [first.name])
    async with Database.opened(DataFolder(folder).database_file) as database:
        sites = await database.write(lambda each: _multiply(each.connection, first, count))
        await database.write(lambda each: fill(each.connection))
    return sites


def _name(number: int) -> str:
    return f"load-{number:07d}"


def _multiply(connection: Connection, first: Credentials, count: int) -> list[Site]:
    connection.execute(update(vens), {"protocol": "2.0b", "registration_id": new_id("reg")})
    model = connection.execute(select(vens)).one()
    alike = {name: getattr(model, name) for name in ("secret_hash", "enrolled_at", "protocol")}
    sites = [Site.of(first.ven_id, first.client_id, first.client_secret)]
    for start in range(1, count, _ROWS_AT_ONCE):
        rows = [
            {
                "id": new_id("ven"),
                "name": _name(number),
                "client_id": new_id("client"),
                "registration_id": new_id("reg"),
            }
            for number in range(start, min(count, start + _ROWS_AT_ONCE))
        ]
        connection.execute(insert(vens).values(removed=False, **alike), rows)
        sites += (Site.of(row["id"], row["client_id"], first.client_secret) for row in rows)
    _copy(connection, group_members, group_members.c.ven_id == first.ven_id, first)
    _copy(connection, objects, objects.c.owner == first.client_id, first)
    _copy(connection, grants, grants.c.client_id == first.client_id, first)
    return sites


def _copy(
    connection: Connection, table: Table, chosen: ColumnElement[bool], first: Credentials
) -> None:
    """The first site's rows, once for each other site, with its name and ids in their text."""
    own = {first.ven_id: vens.c.id, first.name: vens.c.name, first.client_id: vens.c.client_id}
    columns: dict[str, Any] = {each.name: each for each in table.c if each.name != "key"}
    for name, column in columns.items():
        for text, other in own.items() if isinstance(column.type, Text) else ():
            columns[name] = func.replace(columns[name], text, other)
    copies = select(*columns.values()).select_from(table.join(vens, true()))
    copies = copies.where(chosen, vens.c.id != first.ven_id)
    connection.execute(insert(table).from_select(list(columns), copies))
