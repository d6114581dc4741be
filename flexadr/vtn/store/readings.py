"""Queries on points and their readings."""

from collections.abc import Collection, Iterable, Sequence
from datetime import datetime, timedelta
from functools import cache

from sqlalchemy import Connection, bindparam, insert, or_, select, type_coerce, update

from flexadr.core.reading import Point, PointKind, Reading
from flexadr.core.times import EPOCH
from flexadr.vtn.errors import NotFoundError
from flexadr.vtn.store import sheets
from flexadr.vtn.store.columns import MICROSECOND, Instant, Span
from flexadr.vtn.store.tables import points, readings

_COLUMNS = ("ven_key", "time", "point_key", "value", "unit", "duration", "received_at")
_ROWS_PER_STATEMENT = 96
_FORECAST_KINDS = frozenset(kind.value for kind in PointKind if kind.is_forecast)
_KINDS = "SELECT name, key, kind FROM points WHERE ven_key = "
_POINT_KEYS = select(points.c.name, points.c.key).where(points.c.ven_key == bindparam("ven"))
_POINTS = (
    select(points)
    .where(points.c.ven_key == bindparam("ven"), points.c.offered == bindparam("offered"))
    .order_by(points.c.key)
)
_READINGS = select(
    points.c.name,
    readings.c.time,
    readings.c.value,
    readings.c.unit,
    readings.c.duration,
    readings.c.point_key,
    readings.c.received_at,
).join_from(readings, points, readings.c.point_key == points.c.key)
_IN_ORDER = _READINGS.order_by(readings.c.time, readings.c.point_key)
_WINDOW = _IN_ORDER.where(
    readings.c.ven_key == bindparam("ven"),
    readings.c.time >= bindparam("earliest"),
    readings.c.time <= bindparam("end"),
    or_(
        readings.c.duration.is_(None),
        readings.c.duration
        > type_coerce(bindparam("start", type_=Instant) - readings.c.time, Span),
    ),
    # Adding 0 keeps the planner on the one scan in time order.
    (readings.c.point_key + 0).in_(bindparam("points", expanding=True)),
)


def point_keys(connection: Connection, ven_key: int) -> dict[str, int]:
    return dict(connection.execute(_POINT_KEYS, {"ven": ven_key}).all())


def points_of(connection: Connection, ven_key: int, *, offered: bool = True) -> dict[int, Point]:
    """By key, the points of the site's latest offer, or else those that it no longer offers."""
    rows = connection.execute(_POINTS, {"ven": ven_key, "offered": offered})
    return {
        key: Point(name, unit, period, PointKind(kind), resource)
        for key, _, name, unit, period, kind, resource, _ in rows
    }


def replace_points(connection: Connection, ven_key: int, offered: Iterable[Point]) -> None:
    """Points that are no longer offered keep their readings."""
    keys = point_keys(connection, ven_key)
    connection.execute(update(points).where(points.c.ven_key == ven_key), {"offered": False})
    new, known = [], []
    for point in offered:
        row = {"unit": point.unit, "period": point.period, "kind": point.kind.value}
        row |= {"resource": point.resource, "offered": True}
        if point.name in keys:
            known.append(row | {"of_key": keys[point.name]})
        else:
            new.append(row | {"ven_key": ven_key, "name": point.name})
    if known:
        connection.execute(update(points).where(points.c.key == bindparam("of_key")), known)
    if new:
        connection.execute(insert(points), new)
    sheets.forget(connection, ven_key)


def _upsert(source: str) -> str:
    replaced = ", ".join(f"{name} = excluded.{name}" for name in _COLUMNS[3:])
    return (
        f"INSERT INTO readings ({', '.join(_COLUMNS)}) {source} "
        f"ON CONFLICT ({', '.join(_COLUMNS[:3])}) DO UPDATE SET {replaced}"
    )


@cache
def _upsert_of(rows: int) -> str:
    return _upsert("VALUES " + ", ".join([f"({', '.join('?' * len(_COLUMNS))})"] * rows))


_UPSERT_OF_ARRAYS = _upsert(
    "SELECT %s::int8, time, point_key, value, (%s::text[])[unit], duration, %s::int8 "
    "FROM unnest(%s::int8[], %s::int8[], %s::float8[], %s::int4[], %s::int8[]) "
    "AS new (time, point_key, value, unit, duration)"
)


def _put_as_rows(connection: Connection, values: list[object]) -> None:
    size = _ROWS_PER_STATEMENT * len(_COLUMNS)
    for first in range(0, len(values), size):
        some = tuple(values[first : first + size])
        connection.exec_driver_sql(_upsert_of(len(some) // len(_COLUMNS)), some)


def _put_as_arrays(connection: Connection, values: list[object]) -> None:
    """psycopg spends microseconds on each parameter, so each column of numbers goes as one text."""
    sites, *columns, received = (values[at :: len(_COLUMNS)] for at in range(len(_COLUMNS)))
    places = {unit: place for place, unit in enumerate(set(columns[3]), start=1)}
    columns[3] = [places[unit] for unit in columns[3]]
    joined = (",".join(map(str, each)) for each in columns)
    arrays = (f"{{{each}}}".replace("None", "NULL").replace("nan", "NULL") for each in joined)
    connection.exec_driver_sql(_UPSERT_OF_ARRAYS, (sites[0], list(places), received[0], *arrays))


def put(connection: Connection, ven_key: int, new: Sequence[Reading], now: datetime) -> None:
    """Each replaces any earlier reading of its point and time.

    Plain values go to the driver, many rows to a statement: typed parameters cost more than the
    write itself, and each statement hands over the GIL.
    """
    is_sqlite = connection.dialect.name == "sqlite"
    known = connection.exec_driver_sql(_KINDS + ("?" if is_sqlite else "%s"), (ven_key,)).all()
    keys, now_us = {name: key for name, key, _ in known}, (now - EPOCH) // MICROSECOND
    # A statement takes a key only once.
    latest = {((each.time - EPOCH) // MICROSECOND, each.point): each for each in new}
    spans = {each.duration for each in new}
    lengths_us = {span: None if span is None else span // MICROSECOND for span in spans}
    values: list[object] = []
    try:
        for (time_us, point), each in latest.items():
            length_us = lengths_us[each.duration]
            values += (ven_key, time_us, keys[point], each.value, each.unit, length_us, now_us)
    except KeyError as unknown:
        raise NotFoundError(f"this VEN has not offered a point {unknown}") from None
    if values:
        (_put_as_rows if is_sqlite else _put_as_arrays)(connection, values)
    forecasts = {name for name, _, kind in known if kind in _FORECAST_KINDS}
    if forecasts and any(each.point in forecasts for each in new):
        sheets.note(connection, ven_key, new, now)


def window(
    connection: Connection,
    ven_key: int,
    keys: Collection[int],
    start: datetime,
    end: datetime,
    margin: timedelta = timedelta(0),
) -> list[tuple[Reading, datetime]]:
    """Those points' readings stamped from `margin` before `start` to `end`, and when each came in.

    One whose interval is over by `start` is left out.
    """
    values = {"ven": ven_key, "points": list(keys), "earliest": start - margin}
    values |= {"start": start, "end": end}
    return [(Reading(*row[:5]), row.received_at) for row in connection.execute(_WINDOW, values)]


def page(
    connection: Connection,
    ven_key: int,
    point_key: int | None,
    after: tuple[datetime, int],
    end: datetime | None,
    limit: int,
) -> list[tuple[Reading, int]]:
    """Readings with their point's key, in order of both, from the first past `after`."""
    time, key = readings.c.time, readings.c.point_key
    query = _IN_ORDER.where(
        readings.c.ven_key == ven_key, time >= after[0], or_(time > after[0], key > after[1])
    )
    if point_key is not None:
        query = query.where(key == point_key)
    if end is not None:
        query = query.where(time < end)
    return [(Reading(*row[:5]), row.point_key) for row in connection.execute(query.limit(limit))]
