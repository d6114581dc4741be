"""The points that sites offer, and the readings that they send."""

import re
from collections.abc import Collection, Sequence
from datetime import datetime
from functools import partial

from sqlalchemy import Connection

from flexadr.core.errors import InputError
from flexadr.core.reading import Point, Reading
from flexadr.core.times import EPOCH
from flexadr.vtn.errors import FieldError
from flexadr.vtn.records import EnrolledVen, ReadingPage
from flexadr.vtn.services.batches import Batches
from flexadr.vtn.services.context import Context
from flexadr.vtn.settlement.alarm import QUIET_TIME
from flexadr.vtn.settlement.records import UPLOADED
from flexadr.vtn.store import accounts, readings, vens
from flexadr.vtn.store.columns import MICROSECOND
from flexadr.vtn.store.database import Transaction

MAX_POINTS = 5_000
_CURSOR = re.compile(r"(\d{1,17})-(\d{1,9})")


def check_offer(points: Sequence[Point]) -> None:
    if len(points) > MAX_POINTS:
        raise InputError(f"a VEN may offer {MAX_POINTS} points, not {len(points)}")
    if any(point.name.startswith(UPLOADED) for point in points):
        raise InputError(f"names that start with {UPLOADED!r} are kept for the operator's files")


class Readings:
    def __init__(self, context: Context) -> None:
        self._clock = context.clock
        self._database = context.database
        self._settlement_alarm = context.settlement_alarm
        self._reports = Batches(context.database, self._record_all, lambda each: each[0].id)

    async def offer(self, ven: EnrolledVen, points: Sequence[Point], session: str) -> None:
        """Replace the site's points, together with what its protocol must remember of them."""
        check_offer(points)

        def work(transaction: Transaction) -> None:
            readings.replace_points(transaction.connection, ven.key, points)
            vens.save_session(transaction.connection, ven.id, session)

        await self._database.write(work, sites=[ven.id])

    async def session(self, ven: EnrolledVen) -> str:
        """As last given to `offer`; "" if there was none since the site registered."""
        return await self._database.read(lambda connection: vens.session(connection, ven.id))

    async def record(self, ven: EnrolledVen, new: Sequence[Reading]) -> None:
        """Store all or none. Each replaces any earlier reading of its point and time."""
        await self._reports.submit((ven, new))

    def record_in(self, transaction: Transaction, ven: EnrolledVen, new: Sequence[Reading]) -> None:
        """As `record`, within the caller's transaction."""
        now = self._clock.now()
        earliest, due_at = min((each.time for each in new), default=None), now + QUIET_TIME
        readings.put(transaction.connection, ven.key, new, now)
        if earliest and accounts.touch(transaction.connection, ven.key, earliest, now, due_at):
            transaction.after_commit(partial(self._settlement_alarm.set, due_at))

    def _record_all(
        self, reports: Sequence[tuple[EnrolledVen, Sequence[Reading]]], transaction: Transaction
    ) -> list[None]:
        for ven, new in reports:
            self.record_in(transaction, ven, new)
        return [None] * len(reports)

    def extend_offer(
        self, transaction: Transaction, ven: EnrolledVen, points: Collection[Point]
    ) -> None:
        """For a protocol whose sites name their points only as they report them."""
        known = {p.name: p for p in readings.points_of(transaction.connection, ven.key).values()}
        if any(known.get(point.name) != point for point in points):
            offered = list((known | {point.name: point for point in points}).values())
            check_offer(offered)
            readings.replace_points(transaction.connection, ven.key, offered)

    async def page(
        self,
        name: str,
        *,
        point: str = "",
        start: datetime | None = None,
        end: datetime | None = None,
        after: str = "",
        limit: int,
    ) -> ReadingPage:
        """Oldest first, stamped from `start` up to `end`. `after` is the last page's `next`."""
        if start and end and end <= start:
            raise FieldError("end", "must be after the start")
        position = (start or EPOCH, -1)
        if after:
            cursor = _CURSOR.fullmatch(after)
            if cursor is None:
                raise FieldError("after", "must be the `next` of the page before")
            position = max(position, (EPOCH + int(cursor[1]) * MICROSECOND, int(cursor[2])))

        def work(connection: Connection) -> ReadingPage:
            ven = vens.named(connection, name, even_removed=True)
            keys = readings.point_keys(connection, ven.key)
            if point and point not in keys:
                known = ", ".join(sorted(keys)[:20]) or "none yet"
                raise FieldError("point", f"{name!r} has no point {point!r}; it has: {known}")
            key = keys[point] if point else None
            rows = readings.page(connection, ven.key, key, position, end, limit + 1)
            last, last_key = rows[limit - 1] if len(rows) > limit else (None, 0)
            following = f"{(last.time - EPOCH) // MICROSECOND}-{last_key}" if last else ""
            return ReadingPage([reading for reading, _ in rows[:limit]], following)

        return await self._database.read(work)
