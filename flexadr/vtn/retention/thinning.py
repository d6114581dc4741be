"""One site's old readings, a few thousand to a transaction."""

from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import groupby

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Connection,
    bindparam,
    delete,
    insert,
    select,
    type_coerce,
)

from flexadr.core.reading import Point
from flexadr.core.times import DAY, EPOCH, floor_time
from flexadr.measurement.indicators.windows import Span
from flexadr.vtn.retention.needs import Needs
from flexadr.vtn.retention.rollup import STEP, Row, rolled_up
from flexadr.vtn.store.columns import MICROSECOND
from flexadr.vtn.store.tables import readings

_ROWS_AT_ONCE = 5000
_LONGEST_SLICE = 366 * DAY
_each = readings.c
_time_us, _duration_us, _received_us = (
    type_coerce(raw, BigInteger) for raw in (_each.time, _each.duration, _each.received_at)
)
_ROWS = select(_each.point_key, _time_us, _each.value, _each.unit, _duration_us, _received_us)
_ERASE = delete(readings).where(
    _each.ven_key == bindparam("ven"),
    _each.point_key == bindparam("point"),
    _time_us.between(bindparam("first"), bindparam("last")),
)


@dataclass(frozen=True, slots=True)
class Horizons:
    """What is stamped before `drop` goes, and what lies between that and `roll` is rolled up."""

    drop: datetime
    roll: datetime

    @classmethod
    def of(cls, now: datetime, keep: timedelta | None, roll_up: timedelta | None) -> "Horizons":
        drop, roll = (floor_time(now - age, DAY) if age else EPOCH for age in (keep, roll_up))
        return cls(drop, max(drop, roll))


def spans_to_visit(needs: Needs, horizons: Horizons, now: datetime, back: timedelta) -> list[Span]:
    """Where readings have been set free within the last `back`."""
    read = (point for point in needs.points.values() if point.name in needs.evidence)
    edges = {horizons.drop, horizons.roll, *(needs.history_since(point, now) for point in read)}
    return [(edge - back, edge) for edge in sorted(edges) if EPOCH < edge <= horizons.roll]


def next_slice(connection: Connection, ven_key: int, span: Span) -> Span | None:
    """The first part of the span that holds readings, in whole quarters; None if it has none."""
    times = select(_each.time).where(_within(ven_key, span)).order_by(_each.time).limit(1)
    if (first := connection.scalar(times)) is None:
        return None
    start, last = floor_time(first, STEP), connection.scalar(times.offset(_ROWS_AT_ONCE))
    return start, min(floor_time(last, STEP) + STEP if last else span[1], start + _LONGEST_SLICE)


def thin(
    connection: Connection, ven_key: int, needs: Needs, horizons: Horizons, span: Span
) -> Counter[str]:
    """Counts the readings that were `dropped`, and those `rolled` up."""
    alike: dict[tuple[Span, ...], dict[int, Point]] = defaultdict(dict)
    for key, point in needs.points.items():
        alike[needs.free_parts(point, span)][key] = point
    done = Counter[str]()
    for parts, points in alike.items():
        frequent = {k: p for k, p in points.items() if p.period < STEP and not p.kind.is_forecast}
        for start, end in parts:
            if start < horizons.drop:
                old = _within(ven_key, (start, min(end, horizons.drop)), points)
                done["dropped"] += connection.execute(delete(readings).where(old)).rowcount
            rolled = (max(start, horizons.drop), min(end, horizons.roll))
            if frequent and rolled[0] < rolled[1]:
                done["rolled"] += _roll_up(connection, ven_key, frequent, rolled)
    return done


def _within(ven_key: int, span: Span, point_keys: Collection[int] = ()) -> ColumnElement[bool]:
    condition = (_each.ven_key == ven_key) & (_each.time >= span[0]) & (_each.time < span[1])
    return condition & (_each.point_key + 0).in_(list(point_keys)) if point_keys else condition


def _roll_up(connection: Connection, ven_key: int, points: dict[int, Point], span: Span) -> int:
    # A sample lasts until the next, so those just outside the span count too.
    query = _ROWS.where(_within(ven_key, (span[0] - STEP, span[1] + STEP), points))
    found = sorted(connection.execute(query).all(), key=lambda row: row[:2])
    start_us, end_us = ((moment - EPOCH) // MICROSECOND for moment in span)
    gone, new, count = [], [], 0
    for key, own in groupby(found, lambda row: row[0]):
        for old, row in rolled_up([Row(*each[1:]) for each in own], points[key].period):
            if start_us <= old[0].time < end_us:
                count += len(old)
                gone.append(
                    {"ven": ven_key, "point": key, "first": old[0].time, "last": old[-1].time}
                )
                new.append(_typed(row) | {"ven_key": ven_key, "point_key": key})
    if new:
        connection.execute(_ERASE, gone)
        connection.execute(insert(readings), new)
    return count


def _typed(row: Row) -> dict[str, object]:
    return row._asdict() | {
        "time": EPOCH + row.time * MICROSECOND,
        "duration": None if row.duration is None else row.duration * MICROSECOND,
        "received_at": EPOCH + row.received_at * MICROSECOND,
    }
