"""Readings lie in a partition for each calendar month (UTC), and stray ones in `readings_other`."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from sqlalchemy import Connection
from sqlalchemy.exc import OperationalError

from flexadr.core.times import EPOCH
from flexadr.vtn.store.columns import MICROSECOND

log = logging.getLogger(__name__)

MONTHS_BACK, MONTHS_AHEAD = 14, 3  # back: the longest history that a baseline reads
_MOST_MONTHS = 120
_NAME = re.compile(r"readings_(\d{4})_(\d\d)")
_LOCK_NOT_AVAILABLE = "55P03"


def is_partition(table: str) -> bool:
    return table == "readings_other" or _NAME.fullmatch(table) is not None


def _month_of(moment: datetime) -> int:
    """Counted from the year 0."""
    moment = moment.astimezone(UTC)
    return 12 * moment.year + moment.month - 1


def _name(month: int) -> str:
    return f"readings_{month // 12}_{month % 12 + 1:02}"


def _start_us(month: int) -> int:
    return (datetime(month // 12, month % 12 + 1, 1, tzinfo=UTC) - EPOCH) // MICROSECOND


def _months(connection: Connection) -> list[int]:
    query = """
        SELECT relname FROM pg_inherits JOIN pg_class ON oid = inhrelid
        WHERE inhparent = 'readings'::regclass
    """
    found = map(_NAME.fullmatch, connection.exec_driver_sql(query).scalars())
    return sorted(12 * int(each[1]) + int(each[2]) - 1 for each in found if each)


def extend(connection: Connection, now: datetime, since: datetime | None = None) -> None:
    """Add the months to come and, the first time, those back to `since` or `MONTHS_BACK`."""
    present, month = _months(connection), _month_of(now)
    first = min(month - MONTHS_BACK, _month_of(since or now))
    first = max(present[-1] + 1 if present else first, month - _MOST_MONTHS)
    with _unless_in_use(connection):
        for each in range(first, month + MONTHS_AHEAD + 1):
            name, start_us, end_us = _name(each), _start_us(each), _start_us(each + 1)
            connection.exec_driver_sql(f"""
                CREATE TABLE {name} (LIKE readings);
                WITH early AS (
                    DELETE FROM readings_other WHERE time >= {start_us} AND time < {end_us}
                    RETURNING *
                ) INSERT INTO {name} SELECT * FROM early;
                ALTER TABLE readings ATTACH PARTITION {name}
                FOR VALUES FROM ({start_us}) TO ({end_us})
            """)


def drop_empty(connection: Connection, before: datetime) -> None:
    """The months that are over by then, and of which nothing had to be kept."""
    with _unless_in_use(connection):
        for name in (_name(each) for each in _months(connection) if each < _month_of(before)):
            if not connection.exec_driver_sql(f"SELECT EXISTS (SELECT FROM {name})").scalar():
                connection.exec_driver_sql(f"DROP TABLE {name}")


@contextmanager
def _unless_in_use(connection: Connection) -> Iterator[None]:
    """Every write waits meanwhile, so this gives way to a long read, such as a backup."""
    try:
        with connection.begin_nested():
            connection.exec_driver_sql("SET LOCAL lock_timeout = '500ms'")
            yield
            connection.exec_driver_sql("SET LOCAL lock_timeout TO DEFAULT")
    except OperationalError as error:
        if getattr(error.orig, "sqlstate", None) != _LOCK_NOT_AVAILABLE:
            raise
        log.info("the readings' partitions are in use, and will be seen to later")
