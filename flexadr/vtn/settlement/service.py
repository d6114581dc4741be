"""What the operator does with settlement: terms, sites' settings and statements."""

import asyncio
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import partial

from pydantic import ValidationError
from sqlalchemy import Connection

from flexadr.core.errors import InputError
from flexadr.core.validation import describe_invalid
from flexadr.measurement.settlement.order import is_tariff, ran_until
from flexadr.measurement.settlement.terms import Terms
from flexadr.vtn.errors import FieldError
from flexadr.vtn.services.context import Context
from flexadr.vtn.settlement.alarm import QUIET_TIME
from flexadr.vtn.settlement.records import IssuedStatement, Selection, SiteSettings
from flexadr.vtn.store import accounts, events, statements, tables, vens
from flexadr.vtn.store.database import Transaction
from flexadr.vtn.store.memberships import PROGRAMMES

_PATIENCE_S, _LOOK_PERIOD_S = 10.0, 0.1


@dataclass(frozen=True, slots=True)
class StatementPage:
    """`awaited` counts the statements of ended events that are yet to come, or are being redone.

    `note` says why a selected event has none, if it cannot have.
    """

    items: list[IssuedStatement]
    next: str | None
    awaited: int
    note: str


@dataclass(frozen=True, slots=True)
class DatedTerms:
    """For events that start from `since` on."""

    since: datetime
    terms: Terms


class Settlement:
    def __init__(self, context: Context) -> None:
        self._clock, self._database = context.clock, context.database
        self._alarm = context.settlement_alarm

    async def set_terms(self, programme: str, terms: Terms, since: datetime | None = None) -> None:
        """From now on, by default. An earlier `since` settles the events since then again."""
        now = self._clock.now()
        if terms.baseline.as_method().name in ("control", "nomination"):
            raise FieldError(
                "baseline.method",
                "control and nomination are for `flexadr verify`; the VTN settles a flexibility "
                "event against its nomination whatever the method",
            )

        def work(transaction: Transaction) -> None:
            currency = PROGRAMMES.columns(transaction.connection, programme)["currency"]
            if currency and terms.currency not in ("", currency):
                raise FieldError("currency", f"must be the programme's, {currency}")
            complete = terms.model_copy(update={"currency": terms.currency or currency})
            accounts.put_terms(transaction.connection, programme, complete, since or now, now)
            transaction.after_commit(partial(self._alarm.set, now))

        await self._database.write(work)

    async def terms(self, programme: str) -> list[DatedTerms]:
        """Oldest first."""

        def work(connection: Connection) -> list[DatedTerms]:
            PROGRAMMES.columns(connection, programme)
            return [DatedTerms(*each) for each in accounts.all_terms(connection, programme)]

        return await self._database.read(work)

    async def site(self, name: str) -> SiteSettings:
        def work(connection: Connection) -> SiteSettings:
            return accounts.settings(
                connection, vens.named(connection, name, even_removed=True).key
            )

        return await self._database.read(work)

    async def change_site(self, name: str, changes: Mapping[str, object]) -> SiteSettings:
        """A new `committed_kw` holds from now on. The rest are facts, and correct the past too."""
        now = self._clock.now()

        def work(transaction: Transaction) -> SiteSettings:
            connection = transaction.connection
            ven_key = vens.named(connection, name, even_removed=True).key
            old = accounts.settings(connection, ven_key)
            try:
                new = SiteSettings.model_validate({**dict(old), **changes})
            except ValidationError as error:
                raise InputError(describe_invalid(error)) from None
            accounts.save_settings(connection, ven_key, new)
            if new.model_copy(update={"committed_kw": old.committed_kw}) != old:
                accounts.make_due(connection, tables.accounts.c.ven_key == ven_key, now)
                transaction.after_commit(partial(self._alarm.set, now))
            return new

        return await self._database.write(work)

    async def page(
        self, selection: Selection, after: str = "", limit: int | None = None, inputs: bool = False
    ) -> StatementPage:
        """By the event's start and the site. First waits briefly for statements under way."""
        if selection.start and selection.end and selection.end <= selection.start:
            raise FieldError("end", "must be after the start")
        if not re.fullmatch(r"[0-9]{0,15}", after):
            raise FieldError("after", "must be the `next` of the page before")
        if not after:
            await self._settler_done()
        now = self._clock.now()

        def work(connection: Connection) -> StatementPage:
            rows = statements.page(
                connection, selection, int(after or 0), limit and limit + 1, inputs
            )
            following = str(rows[-2][0]) if limit and len(rows) > limit else None
            note = "" if rows else _why_none(connection, selection, now)
            awaited = statements.awaited(connection, selection, now + QUIET_TIME)
            return StatementPage([each for _, each in rows[:limit]], following, awaited, note)

        return await self._database.read(work)

    async def _settler_done(self) -> None:
        if self._database.leads:
            await self._alarm.answered(_PATIENCE_S)
            return
        for _ in range(round(_PATIENCE_S / _LOOK_PERIOD_S)):
            due_at = await self._database.read(accounts.next_work)
            if due_at is None or due_at > self._clock.now():
                return
            await asyncio.sleep(_LOOK_PERIOD_S)


def _why_none(connection: Connection, selection: Selection, now: datetime) -> str:
    """Raises `NotFoundError` for a name that does not exist."""
    if selection.site:
        vens.named(connection, selection.site, even_removed=True)
    if selection.programme and not accounts.has_closed_events(connection, selection.programme):
        PROGRAMMES.columns(connection, selection.programme)
    if not selection.event_id:
        return ""
    event = events.get(connection, selection.event_id).event
    end = ran_until(event)
    if is_tariff(event):
        return "prices for half a day or more are a tariff, and a tariff is not settled"
    if end is None or (end > now and not event.cancelled):
        return "the event has not ended yet"
    return "the event was cancelled before it began" if end <= event.start else ""
