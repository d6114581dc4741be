"""Queries on the points that the operator uploads, which no VEN has offered."""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import Connection, bindparam, delete, insert, select, update

from flexadr.core.reading import Point
from flexadr.vtn.settlement.records import UPLOADED
from flexadr.vtn.store import readings as stored
from flexadr.vtn.store.tables import points, readings, vens


def put_point(connection: Connection, ven_key: int, point: Point) -> int:
    """Returns its key."""
    own = (points.c.ven_key == ven_key, points.c.name == point.name)
    key = connection.scalar(
        update(points).where(*own).values(period=point.period).returning(points.c.key)
    )
    if key is None:
        row = {"ven_key": ven_key, "name": point.name, "unit": point.unit, "period": point.period}
        row |= {"kind": point.kind.value, "resource": point.resource, "offered": False}
        key = connection.execute(insert(points).returning(points.c.key), row).scalar_one()
    return int(key)


def erase(
    connection: Connection, ven_key: int, point_key: int, spans: Sequence[tuple[datetime, datetime]]
) -> int:
    """Returns how many readings were stamped within the spans."""
    columns = readings.c
    query = delete(readings).where(columns.ven_key == ven_key, columns.point_key == point_key)
    query = query.where(columns.time >= bindparam("start"), columns.time < bindparam("end"))
    return connection.execute(
        query, [{"start": start, "end": end} for start, end in spans]
    ).rowcount


def points_of(connection: Connection, ven_key: int) -> dict[int, Point]:
    found = stored.points_of(connection, ven_key, offered=False)
    return {key: point for key, point in found.items() if point.name.startswith(UPLOADED)}


def sites_with_points(connection: Connection) -> list[str]:
    """Their VEN ids."""
    query = select(vens.c.id).select_from(points.join(vens)).distinct()
    return list(connection.scalars(query.where(points.c.name.startswith(UPLOADED))))
