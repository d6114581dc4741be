"""Queries on where sites hang in the portfolio."""

from collections.abc import Mapping
from functools import lru_cache

from pydantic import TypeAdapter
from sqlalchemy import (
    ColumnElement,
    Connection,
    Text,
    bindparam,
    delete,
    insert,
    select,
    type_coerce,
)

from flexadr.vtn.fleet.records import Placement, Site
from flexadr.vtn.settlement.records import SiteSettings
from flexadr.vtn.store import bulk, tables
from flexadr.vtn.store.tables import placements, vens

_SETTINGS = TypeAdapter(SiteSettings)


@lru_cache(maxsize=1024)
def _meter_point(settings: str) -> str:
    return _SETTINGS.validate_json(settings).meter_point


def behind(point: str) -> ColumnElement[bool]:
    """The condition on `vens` that picks the sites at a congestion point."""
    return vens.c.key.in_(select(placements.c.ven_key).where(placements.c.point == point))


def sites(
    connection: Connection,
    *conditions: ColumnElement[bool],
    limit: int | None = None,
    even_removed: bool = False,
) -> list[Site]:
    """The enrolled ones, in order of name."""
    joined = vens.outerjoin(placements).outerjoin(tables.sites)
    query = select(
        vens.c.key,
        vens.c.id,
        vens.c.name,
        vens.c.registration_id,
        type_coerce(placements.c.document, Text),
        type_coerce(tables.sites.c.settings, Text),
    ).select_from(joined)
    query = query if even_removed else query.where(~vens.c.removed)
    query = query.where(*conditions).order_by(vens.c.name).limit(limit)
    return [
        Site(key, ven_id, name, bool(known), place, _meter_point(own) if own else "")
        for key, ven_id, name, known, place, own in bulk.tuples(connection, query)
    ]


def put(connection: Connection, by_key: Mapping[int, Placement]) -> None:
    if by_key:
        old = delete(placements).where(placements.c.ven_key == bindparam("key"))
        connection.execute(old, [{"key": key} for key in by_key])
        rows = [{"ven_key": k, "point": each.point, "document": each} for k, each in by_key.items()]
        connection.execute(insert(placements), rows)
