"""The points that a site offers, and their readings in the journal.

Every reading gets a rising number, and a replacement a new one. Whoever sends them remembers only
how far it has come, so a value that is replaced while it is on its way is still sent.
"""

import json
import logging
import math
import sqlite3
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any, NamedTuple

from flexadr.core.clock import Clock, Wakeup
from flexadr.core.errors import InputError
from flexadr.core.reading import Point, PointKind, Reading, ResourceStatus
from flexadr.core.times import DAY, FIRST_YEAR, LAST_YEAR, MAX_DURATION
from flexadr.ven.journal import Journal, time_from_us, to_us

log = logging.getLogger("flexadr.ven")

MAX_POINTS = 500
MAX_READINGS = 200_000
HELD = DAY  # how long after its time a measurement that has been sent can be asked for again
_MAX_NAME = 200
_FORECAST_DECIMALS = 4  # further digits are noise, and would double the compressed size
_FORECASTS = frozenset(kind for kind in PointKind if kind.is_forecast)
_COLUMNS = "point, time_us, value, unit, duration_us"
_OF_POINTS = "point IN (SELECT value FROM json_each(?))"


class Position(NamedTuple):
    """How far one recipient has come: it has all up to the number `after`.

    It is owed what was published since it joined, what nobody has been sent, and all that is
    stamped from `repeat_from` on.
    """

    after: int
    joined_after: int
    repeat_from: datetime | None


@dataclass(frozen=True, slots=True)
class Batch:
    """The readings of `points` whose numbers lie above `after` and up to `through`."""

    points: tuple[str, ...]
    readings: list[Reading]
    after: int
    through: int
    is_full: bool


class Outbox:
    def __init__(self, journal: Journal, clock: Clock, to_send: Wakeup) -> None:
        self._journal, self._clock, self._to_send = journal, clock, to_send
        self.points: dict[str, Point] = {}
        self.with_history: list[str] = []
        with journal.transaction() as db:
            row = db.execute("SELECT seq FROM sqlite_sequence WHERE name = 'readings'").fetchone()
        self.last_number: int = row[0] if row else 0
        self._room = 0  # how many more readings fit for certain

    def offer(self, points: Iterable[Point], *, history: bool = False) -> None:
        offered, added = dict(self.points), list(points)
        for point in added:
            _check_point(point)
            if history and point.kind not in (PointKind.USAGE, PointKind.ESTIMATE):
                raise InputError(f"only a measurement has a history, unlike {point.name!r}")
            if offered.setdefault(point.name, point) != point:
                raise InputError(f"two different points are named {point.name!r}")
        if len(offered) > MAX_POINTS:
            raise InputError(f"a VEN offers at most {MAX_POINTS} points, not {len(offered)}")
        self.points = offered
        if history:
            self.with_history = [*dict.fromkeys(self.with_history + [p.name for p in added])]

    def publish(self, readings: Iterable[Reading]) -> None:
        """Store all of them or, raising `InputError`, none."""
        rows = [self._row(reading) for reading in readings]
        if not rows:
            return

        def work(db: sqlite3.Connection) -> int:
            db.executemany(
                f"REPLACE INTO readings ({_COLUMNS}, expires_us) VALUES (?, ?, ?, ?, ?, ?)", rows
            )
            last_number: int = db.execute("SELECT max(number) FROM readings").fetchone()[0]
            db.execute("DELETE FROM readings WHERE expires_us <= ?", (to_us(self._clock.now()),))
            return last_number

        self.last_number = self._journal.write(work)
        self._room -= len(rows)
        if self._room < 0:
            self._room = MAX_READINGS - self._journal.write(_make_room)
        self._to_send.set()

    def batch(self, points: Sequence[str], position: Position, limit: int) -> Batch:
        """The next readings that are owed, in the order of their publication."""
        forecast = any(self.points[name].kind.is_forecast for name in points)
        with self._journal.transaction() as db:
            rows = db.execute(
                f"SELECT {_COLUMNS}, number FROM readings NOT INDEXED "
                f"WHERE number > ? AND {_OF_POINTS} AND (NOT sent OR number > ? OR time_us >= ?) "
                "AND (NOT ? OR expires_us > ?) ORDER BY number LIMIT ?",
                (
                    position.after,
                    json.dumps(points),
                    position.joined_after,
                    position.repeat_from and to_us(position.repeat_from),
                    forecast,
                    to_us(self._clock.now()),
                    limit,
                ),
            ).fetchall()
        is_full = len(rows) == limit
        through = rows[-1][-1] if is_full else self.last_number
        return Batch(tuple(points), self._readings(rows), position.after, through, is_full)

    def mark_sent(self, batch: Batch, start: datetime | None, end: datetime | None) -> None:
        """Note that the batch's readings from `start` to `end` (None: no bound) have arrived."""
        self._journal.write(
            lambda db: db.execute(
                "UPDATE readings NOT INDEXED SET sent = 1, "
                "expires_us = coalesce(expires_us, time_us + ?) "
                f"WHERE number > ? AND number <= ? AND {_OF_POINTS} "
                "AND time_us >= coalesce(?, time_us) AND time_us < coalesce(?, time_us + 1)",
                (
                    to_us(HELD),
                    batch.after,
                    batch.through,
                    json.dumps(batch.points),
                    start and to_us(start),
                    end and to_us(end),
                ),
            )
        )

    def has_unsent_forecasts(self) -> bool:
        with self._journal.transaction() as db:
            names = [name for name, point in self.points.items() if point.kind.is_forecast]
            found = db.execute(
                f"SELECT 1 FROM readings WHERE NOT sent AND expires_us > ? AND {_OF_POINTS}",
                (to_us(self._clock.now()), json.dumps(names)),
            )
            return found.fetchone() is not None

    def latest(self, point: str) -> Reading:
        """The last reading that has begun, or a missing one."""
        now = self._clock.now()
        with self._journal.transaction() as db:
            rows = db.execute(
                f"SELECT {_COLUMNS} FROM readings WHERE point = ? AND time_us <= ? "
                "ORDER BY time_us DESC LIMIT 1",
                (point, to_us(now)),
            ).fetchall()
        missing = Reading(point, now.replace(microsecond=0), None, self.points[point].unit)
        return next(iter(self._readings(rows)), missing)

    def between(self, point: str, start: datetime, end: datetime) -> list[Reading]:
        """In order of time: those from `start` through `end`, and the last one before."""
        with self._journal.transaction() as db:
            rows = db.execute(
                f"SELECT {_COLUMNS} FROM readings WHERE point = :point AND time_us <= :end "
                "AND time_us >= coalesce((SELECT max(time_us) FROM readings "
                "WHERE point = :point AND time_us <= :start), :start) ORDER BY time_us",
                {"point": point, "start": to_us(start), "end": to_us(end)},
            ).fetchall()
        return self._readings(rows)

    def _readings(self, rows: list[Any]) -> list[Reading]:
        return [
            Reading(
                point,
                time_from_us(time_us),
                # One stored before the point's unit was changed would be misread in the new one.
                value if unit == self.points[point].unit else None,
                self.points[point].unit,
                duration_us and timedelta(microseconds=duration_us),
            )
            for point, time_us, value, unit, duration_us, *_ in rows
        ]

    def _row(self, reading: Reading) -> tuple[object, ...]:
        point = self.points.get(reading.point)
        if point is None:
            raise InputError(f"the point {reading.point!r} is not on offer; call offer() first")
        value = checked_value(point, reading.value)
        if reading.unit != point.unit:
            raise InputError(f"{point.name!r} is offered in {point.unit!r}, not {reading.unit!r}")
        if point.kind not in _FORECASTS:
            time_us, duration_us = _stamp(reading.time, reading.duration)
            return point.name, time_us, value, point.unit, duration_us or None, None
        time_us, duration_us = _stamp(reading.time, reading.duration or point.period)
        value = value and round(value, _FORECAST_DECIMALS)
        return point.name, time_us, value, point.unit, duration_us, time_us + duration_us


def _make_room(db: sqlite3.Connection) -> int:
    """Drop what has been sent before what has not, and the oldest first. Returns what is left."""
    count: int = db.execute("SELECT count(*) FROM readings").fetchone()[0]
    if count <= MAX_READINGS:
        return count
    kept = MAX_READINGS - MAX_READINGS // 20
    unsent = db.execute("SELECT count(*) FROM readings WHERE NOT sent").fetchone()[0]
    db.execute(
        "DELETE FROM readings WHERE number IN "
        "(SELECT number FROM readings ORDER BY sent DESC, number LIMIT ?)",
        (count - kept,),
    )
    if unsent > kept:
        log.warning("the journal is full: dropped %d unsent readings", unsent - kept)
    return kept


def checked_value(point: Point, value: Any) -> float | None:
    """The value as a float, or None if it is missing. Raises `InputError` for any other."""
    try:
        number = math.nan if value is None else float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{point.name!r} takes a number or None, not {value!r:.60}") from None
    if not math.isfinite(number):
        return None
    if point.kind is PointKind.STATUS and number not in tuple(ResourceStatus):
        raise InputError(f"{point.name!r} takes a ResourceStatus, not {number:g}")
    return number


def _stamp(time: datetime, duration: timedelta | None) -> tuple[int, int]:
    if time.tzinfo is None or not FIRST_YEAR <= time.year <= LAST_YEAR:
        raise InputError(
            f"a reading needs a time with a UTC offset, in the years {FIRST_YEAR} to {LAST_YEAR}"
        )
    return to_us(time), 0 if duration is None else _duration_us(duration)


@lru_cache(maxsize=64)
def _duration_us(duration: timedelta) -> int:
    _check_seconds(duration, "the duration of a reading")
    return to_us(duration)


def _check_point(point: Point) -> None:
    texts = (point.name, point.unit, point.resource)
    if not point.name or not all(t.isprintable() and len(t) <= _MAX_NAME for t in texts):
        raise InputError(
            f"a point needs a name; that, its unit and its resource are each at most {_MAX_NAME} "
            f"printable characters, unlike those of {point.name!r:.60}"
        )
    _check_seconds(point.period, f"the period of {point.name!r}")


def _check_seconds(duration: object, what: str) -> None:
    if (
        not isinstance(duration, timedelta)
        or duration.microseconds
        or not timedelta(0) < duration <= MAX_DURATION
    ):
        raise InputError(f"{what} must be a timedelta of whole seconds, and at least one")
