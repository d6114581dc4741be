"""Points and readings of many sites at once, several hundred sites to a query."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np
from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Connection,
    Executable,
    literal_column,
    select,
    type_coerce,
)

from flexadr.core.reading import Point, PointKind
from flexadr.core.timegrid import Bools, Floats, Ints
from flexadr.vtn.store.tables import points, readings

SITES_PER_QUERY = 500


@dataclass(frozen=True, slots=True, eq=False)
class Rows:
    """Readings in order of site and time. Times are microseconds; what is missing is NaN."""

    point_keys: Ints
    times_us: Floats
    values: Floats
    durations_us: Floats
    is_kwh: Bools
    received_us: Floats


def among(column: ColumnElement[int], keys: Iterable[int]) -> ColumnElement[bool]:
    """IN, for `tuples`. The numbers are written out, since binding thousands costs more."""
    return column.bool_op("IN")(literal_column(f"({','.join(map('{:d}'.format, keys))})"))


def tuples(connection: Connection, query: Executable) -> Sequence[Any]:
    """The rows as the driver gives them, which is much quicker. No column's type is applied."""
    with connection.execute(query, execution_options={"compiled_cache": None}) as result:
        return result.cursor.fetchall()


@lru_cache(maxsize=1024)
def _point(name: str, unit: str, period: timedelta, kind: str, resource: str) -> Point:
    return Point(name, unit, period, PointKind(kind), resource)


def points_of(
    connection: Connection, ven_keys: Sequence[int], *, forecasts: bool, offered: bool = True
) -> dict[int, dict[int, Point]]:
    """By site, then by key: either the forecasts, or the rest."""
    found: dict[int, dict[int, Point]] = defaultdict(dict)
    kinds = [kind.value for kind in PointKind if kind.is_forecast == forecasts]
    query = select(points).where(points.c.offered == offered, points.c.kind.in_(kinds))
    for first in range(0, len(ven_keys), SITES_PER_QUERY):
        some = points.c.ven_key.in_(ven_keys[first : first + SITES_PER_QUERY])
        for key, ven_key, name, unit, period, kind, resource, _ in connection.execute(
            query.where(some)
        ).all():
            found[ven_key][key] = _point(name, unit, period, kind, resource)
    return found


def readings_of(
    connection: Connection, wanted: Mapping[int, Sequence[int]], start: datetime, end: datetime
) -> Iterator[Rows]:
    """Those stamped from `start` to `end`. `wanted` gives point keys by site key."""
    each = readings.c
    time_us, duration_us, received_us = (
        type_coerce(raw, BigInteger) for raw in (each.time, each.duration, each.received_at)
    )
    is_kwh = type_coerce(each.unit == "kWh", BigInteger)
    query = select(each.point_key, time_us, each.value, duration_us, is_kwh, received_us)
    query = query.where(each.time.between(start, end)).order_by(each.ven_key, each.time)
    ven_keys = [key for key, point_keys in wanted.items() if point_keys]
    for first in range(0, len(ven_keys), SITES_PER_QUERY):
        some = ven_keys[first : first + SITES_PER_QUERY]
        keys = list(chain.from_iterable(wanted[key] for key in some))
        # Adding 0 keeps the planner on one scan for each site.
        chosen = query.where(among(each.ven_key, some), among(each.point_key + 0, keys))
        if rows := tuples(connection, chosen):
            key, time, value, duration, kwh, received = np.array(rows, dtype=np.float64).T
            yield Rows(key.astype(np.int64), time, value, duration, kwh > 0, received)
