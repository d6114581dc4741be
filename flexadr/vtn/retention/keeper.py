"""The task that sees to the readings once a day: their partitions, roll-ups and retention."""

import logging
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import datetime
from functools import partial

from sqlalchemy import Connection, select

from flexadr.core.times import DAY, EPOCH, HOUR, floor_time
from flexadr.measurement.indicators.windows import Span
from flexadr.vtn.retention.needs import Needs
from flexadr.vtn.retention.thinning import Horizons, next_slice, spans_to_visit, thin
from flexadr.vtn.services.background import in_rounds
from flexadr.vtn.services.context import Context
from flexadr.vtn.settlement.alarm import Alarm
from flexadr.vtn.store.database import Transaction
from flexadr.vtn.store.postgres import partitions
from flexadr.vtn.store.tables import vens

log = logging.getLogger(__name__)

_SITES_PER_QUERY = 1000
# Each site's whole past is looked at this often, for readings that came very late.
_DAYS_PER_WHOLE_LOOK = 30


class Keeper:
    def __init__(self, context: Context) -> None:
        self._clock, self._database = context.clock, context.database
        self._ages = (context.settings.keep_readings, context.settings.roll_up_after)
        self._last_round_at = EPOCH

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        is_partitioned = self._database.peers.possible
        if is_partitioned:  # before the other jobs, since this may move readings
            await self._database.write(self._extend)
        if not (is_partitioned or any(self._ages)):
            yield
            return
        async with in_rounds(self._clock, Alarm(self._clock), "retention", self._round):
            yield

    def _extend(self, transaction: Transaction) -> None:
        partitions.extend(transaction.connection, self._clock.now())

    async def _round(self) -> datetime:
        now, write = self._clock.now(), self._database.write
        horizons = Horizons.of(now, *self._ages)
        if any(self._ages):
            await self._thin_all(horizons, now)
        if self._database.peers.possible:
            await write(self._extend)
            await write(lambda each: partitions.drop_empty(each.connection, horizons.drop))
        self._last_round_at = now
        return floor_time(now, DAY) + DAY + HOUR / 2

    async def _thin_all(self, horizons: Horizons, now: datetime) -> None:
        done, last_key = Counter[str](), 0
        while sites := await self._database.read(partial(_sites_after, last_key)):
            for last_key, ven_id in sites:
                for span in await self._spans(last_key, ven_id, horizons, now):
                    done += await self._thin(last_key, ven_id, horizons, span)
        if done:
            log.info("rolled up %d readings, and dropped %d", done["rolled"], done["dropped"])

    async def _spans(
        self, ven_key: int, ven_id: str, horizons: Horizons, now: datetime
    ) -> list[Span]:
        if self._last_round_at == EPOCH or not (ven_key + now.toordinal()) % _DAYS_PER_WHOLE_LOOK:
            return [(EPOCH, horizons.roll)]
        needs = await self._database.read(lambda each: Needs.of(each, ven_key, ven_id, now))
        back = ((now - self._last_round_at) // DAY + 2) * DAY
        return spans_to_visit(needs, horizons, now, back)

    async def _thin(
        self, ven_key: int, ven_id: str, horizons: Horizons, span: Span
    ) -> Counter[str]:
        def work(part: Span, transaction: Transaction) -> Counter[str]:
            connection = transaction.connection  # under the lock, no event can be closed meanwhile
            needs = Needs.of(connection, ven_key, ven_id, self._clock.now())
            return thin(connection, ven_key, needs, horizons, part)

        done = Counter[str]()
        while part := await self._database.read(partial(next_slice, ven_key=ven_key, span=span)):
            done += await self._database.write(partial(work, part), sites=[ven_id])
            span = (part[1], span[1])
        return done


def _sites_after(ven_key: int, connection: Connection) -> list[tuple[int, str]]:
    query = select(vens.c.key, vens.c.id).where(vens.c.key > ven_key).order_by(vens.c.key)
    return [(key, ven_id) for key, ven_id in connection.execute(query.limit(_SITES_PER_QUERY))]
