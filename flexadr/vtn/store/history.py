"""The query for a long run of one point's readings."""

from datetime import datetime

import numpy as np
from sqlalchemy import BigInteger, Connection, select, type_coerce

from flexadr.core.timegrid import Floats
from flexadr.vtn.store.tables import readings


def columns_of(
    connection: Connection,
    keys: tuple[int, int],
    units: tuple[str, str],
    start: datetime,
    end: datetime,
) -> Floats:
    """The readings of a VEN's point, by both keys, that are in one of two units; oldest first.

    The four rows are the time and the value, the duration, and 1 where the unit is the second.
    Times and durations are in microseconds, and what is missing is NaN.
    """
    each = readings.c
    time_us, duration_us = (type_coerce(raw, BigInteger) for raw in (each.time, each.duration))
    query = select(time_us, each.value, duration_us, each.unit == units[1]).order_by(each.time)
    query = query.where(each.ven_key == keys[0], each.point_key == keys[1], each.unit.in_(units))
    rows = connection.execute(query.where(each.time.between(start, end))).all()
    return np.array(list(map(tuple, rows)), dtype=np.float64).reshape(-1, 4).T
