"""The task that closes events as they end, and issues statements as their accounts fall due."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from datetime import datetime
from functools import partial

from flexadr.core.clock import Clock
from flexadr.core.event import Event
from flexadr.core.times import HOUR, MINUTE
from flexadr.measurement.indicators.daily_hours import whole_days
from flexadr.measurement.settlement.order import is_tariff, ran_until
from flexadr.measurement.settlement.statement import Statement, Status
from flexadr.measurement.settlement.terms import Terms
from flexadr.vtn.errors import StorageError
from flexadr.vtn.records import StoredEvent
from flexadr.vtn.settlement.alarm import Alarm
from flexadr.vtn.settlement.dossier import Awaiting, Dossier, gather, zone_of
from flexadr.vtn.settlement.records import LAST_REPORT_WITHIN, Account, Cause
from flexadr.vtn.store import accounts, statements
from flexadr.vtn.store.database import Database, Transaction

log = logging.getLogger(__name__)

_ACCOUNTS_PER_ROUND = 100
_RETRY_ACCOUNT, _RETRY_DATABASE = HOUR, MINUTE


def closes_at(event: Event) -> datetime | None:
    end = ran_until(event)
    return end if end is None or event.cancelled else end + event.randomise_start


class Settler:
    def __init__(self, clock: Clock, database: Database, alarm: Alarm) -> None:
        self._clock, self._database, self._alarm = clock, database, alarm

    def expect(self, event: Event) -> None:
        """To be told of each new version of an event."""
        self._alarm.set(closes_at(event))

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        await self._close_ended()
        self._alarm.set(await self._database.read(accounts.next_work))
        task = self._clock.start(self._run(), "settlement")
        try:
            yield
        finally:
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task

    async def _run(self) -> None:
        while True:
            await self._alarm.ringing()
            try:
                await self._round()
            except Exception as error:
                log.error("settlement is held up: %s", error, exc_info=_unforeseen(error))
                self._alarm.set(self._clock.now() + _RETRY_DATABASE)

    async def _round(self) -> None:
        await self._close_ended()
        due = partial(accounts.due, now=self._clock.now(), limit=_ACCOUNTS_PER_ROUND)
        for ven_id, ven_key, event_id in await self._database.read(due):
            try:
                await self._settle(ven_id, ven_key, event_id)
            except Exception as error:  # one site's fault must not hold up the others
                log.error("cannot settle %s: %s", event_id, error, exc_info=_unforeseen(error))
                await self._database.write(
                    partial(self._postpone, ven_key, event_id), sites=[ven_id]
                )
        self._alarm.set(await self._database.read(accounts.next_work))

    def _postpone(self, ven_key: int, event_id: str, transaction: Transaction) -> None:
        retry_at = self._clock.now() + _RETRY_ACCOUNT
        accounts.make_due(transaction.connection, accounts.is_account(ven_key, event_id), retry_at)

    async def _close_ended(self) -> None:
        now = self._clock.now()
        ended = partial(accounts.ended_and_open, now=now)
        for stored in await self._database.read(ended):
            await self._database.write(partial(_close, stored, now))

    async def _settle(self, ven_id: str, ven_key: int, event_id: str) -> None:
        now = self._clock.now()
        read = partial(gather, ven_key=ven_key, event_id=event_id, now=now)
        found = await self._database.read(read)
        if isinstance(found, Awaiting):
            waiting = replace(found.account, due_at=found.until)
            await self._database.write(
                lambda t: accounts.save_unless_changed(t.connection, waiting), sites=[ven_id]
            )
            return
        statement = await asyncio.to_thread(found.statement)
        await self._database.write(partial(_issue, found, statement, now), sites=[ven_id])


def _unforeseen(error: Exception) -> bool:
    return not isinstance(error, StorageError)


def _close(stored: StoredEvent, now: datetime, transaction: Transaction) -> None:
    connection, event = transaction.connection, stored.event
    end, opened = ran_until(event) or now, []
    if end > event.start and not is_tariff(event):
        for ven_key, settings in accounts.sites_of(connection, event.id):
            day_end = whole_days(event.start, end, zone_of(settings))[1]
            opened.append(Account(ven_key, event.id, settings.committed_kw, end, day_end, now))
    terms = accounts.terms_at(connection, stored.audience.programme, event.start) or Terms()
    accounts.close(connection, stored, terms, is_tariff(event), opened)


def _issue(dossier: Dossier, statement: Statement, now: datetime, transaction: Transaction) -> None:
    """Only if it differs from the last version, and nothing came in while it was computed."""
    connection, account, previous = transaction.connection, dossier.account, dossier.previous
    complete_at = account.day_until + LAST_REPORT_WITHIN
    provisional = now < complete_at and statement.status is not Status.OPTED_OUT
    due_at = complete_at if provisional else None
    if not accounts.save_unless_changed(connection, replace(account, due_at=due_at)):
        return
    if previous is None:
        cause = Cause.FIRST
    else:
        assert previous.inputs is not None
        old, new = previous.inputs, statement.inputs
        finalised = previous.provisional and not provisional
        if old.terms != new.terms:
            cause = Cause.TERMS
        elif finalised and previous.delivery == statement.delivery:
            cause = Cause.DAY_COMPLETE
        elif statement.status is Status.OPTED_OUT or old.model_dump() == new.model_dump():
            return
        else:
            cause = Cause.CORRECTION
    statements.issue(connection, account.ven_key, statement, cause, provisional, now)
