"""Making, changing and cancelling events, and taking the sites' answers."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial

from sqlalchemy import Connection

from flexadr.core.errors import InputError
from flexadr.core.event import Event
from flexadr.core.signal import SIGNAL_RULES, Interval, Signal, SignalKind
from flexadr.core.times import DAY, EPOCH, MINUTE
from flexadr.portfolio.offer import SMALLEST_KW
from flexadr.vtn.errors import FieldError
from flexadr.vtn.records import Answer, Audience, EventDetails, Programme, Recipient, StoredEvent
from flexadr.vtn.services import delivery, revision, sharing, templates
from flexadr.vtn.services.answers import Answers, record, record_all
from flexadr.vtn.services.audiences import check_audience, new_id
from flexadr.vtn.services.batches import Batches
from flexadr.vtn.services.context import Context
from flexadr.vtn.services.membership import check_market_context
from flexadr.vtn.services.names import check_name
from flexadr.vtn.store import events, holds, opts, reach
from flexadr.vtn.store.database import Transaction
from flexadr.vtn.store.memberships import PROGRAMMES

AS_DRAFTED = ("response_required", "randomise_start")


def flexibility_draft(
    power_kw: float, start: datetime, duration: timedelta, event_id: str, now: datetime
) -> Event:
    """The whole amount as a dispatch. Raises `FieldError`."""
    if not (math.isfinite(power_kw) and abs(power_kw) >= SMALLEST_KW):
        raise FieldError("power_kw", "must be a number of kW other than 0; negative takes less")
    if not MINUTE <= duration <= DAY or duration % MINUTE:
        raise FieldError("duration", "must be whole minutes, from 1m to 1d")
    amount = Signal(SignalKind.DISPATCH, (Interval(duration, power_kw),), "kW")
    draft = Event(event_id, start, (amount,))
    if (draft.start - EPOCH) % MINUTE or draft.start <= now - MINUTE:
        raise FieldError("start", "must be on a whole minute, and not in the past")
    return draft


class Events:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._database = context.database
        self._noticeboard = context.noticeboard
        self._answers = Batches(
            context.database, partial(record_all, context), lambda each: each.ven_id
        )

    async def create(
        self,
        draft: Event,
        audience: Audience,
        given: Collection[str] = (),
        *,
        check: Callable[[Connection], object] | None = None,
    ) -> Event:
        """Store and list an event. A draft whose id is "" is given one.

        A programme's template has defaults for some fields, which yield to those `given`.
        `check` runs first in the same transaction, and raises to refuse the event.
        """
        return (await self._create(draft, audience, given, check))[0]

    async def create_in_full(
        self, draft: Event, audience: Audience, given: Collection[str] = ()
    ) -> EventDetails:
        """As `create`, with the details as they were at the commit, which need no query."""
        event, ven_ids = await self._create(draft, audience, given)
        names = await self._context.roster.names(ven_ids if event.response_required else ())
        return EventDetails(event, event.status(self._context.clock.now()), audience, {}, names)

    async def _create(
        self,
        draft: Event,
        audience: Audience,
        given: Collection[str],
        check: Callable[[Connection], object] | None = None,
    ) -> tuple[Event, list[str]]:
        if not audience:
            raise FieldError("vens", "say who the event is for: VENs, groups or a programme")
        now = self._context.clock.now()
        self._noticeboard.sweep(now)

        def work(transaction: Transaction) -> tuple[Event, list[str]]:
            connection = transaction.connection
            if check is not None:
                check(connection)
            event = self.first_version(connection, draft, audience, now, given)
            events.add(connection, StoredEvent(event, audience))
            ven_ids = reach.address(connection, event.id, audience)
            if not ven_ids:
                field = "groups" if audience.groups else "programme"
                raise FieldError(field, "the event would reach no VEN; add members first")
            self._check_deliverable(connection, event)
            self._noticeboard.publish(transaction, [(event, ven_ids)])
            return event, ven_ids

        return await self._database.write(work)

    async def request_flexibility(
        self,
        power_kw: float,
        start: datetime,
        duration: timedelta,
        audience: Audience,
        event_id: str = "",
    ) -> Event:
        """Share a change in power (negative: less consumption) among the audience, or among all."""
        now = self._context.clock.now()
        self._noticeboard.sweep(now)
        draft = flexibility_draft(power_kw, start, duration, event_id, now)

        def work(transaction: Transaction) -> Event:
            event = self.first_version(transaction.connection, draft, audience, now, AS_DRAFTED)
            sharing.share_new(transaction, self._context, event, audience, now)
            return event

        return await self._database.write(work)

    async def change(self, event_id: str, edit: Callable[[Event], Event]) -> Event:
        """Store what `edit` makes of the present version. If that is no change, nothing happens."""
        now = self._context.clock.now()

        def work(transaction: Transaction) -> Event:
            stored = events.get(transaction.connection, event_id)
            revision.check_changeable(stored)
            programme = Programme("", currency=_currency_of(stored.event))
            wanted = _in_currency(edit(stored.event), programme)
            if wanted == stored.event:
                return wanted
            event = revision.revised(stored.event, wanted, now)
            self._context.check_expressible(event)
            connection, kept_start = transaction.connection, event.start == stored.event.start
            if found := PROGRAMMES.named(connection, stored.audience.programme):
                templates.check(connection, Programme(**found), event, now, announced=kept_start)
            self._check_deliverable(
                connection, event, self._undeliverable(connection, stored.event)
            )
            return self._publish(transaction, event)

        return await self._database.write(work)

    async def cancel(self, event_id: str) -> Event:
        """Cancelling twice is no error."""
        return await self._database.write(partial(self.cancel_in, event_id=event_id))

    def cancel_in(self, transaction: Transaction, event_id: str) -> Event:
        """As `cancel`, within the caller's transaction."""
        connection, now = transaction.connection, self._context.clock.now()
        stored = events.get(connection, event_id)
        event = stored.event
        if event.cancelled:
            return event
        revision.check_still_open(event, now - event.randomise_start)  # rule 66
        event = revision.cancelled(event, now)
        if stored.is_flexibility:
            events.save(connection, event)
            holds.release(connection, event_id)
            everyone = events.recipients_of(connection, event_id).values()
            running = [each for each in everyone if not (each.own_event or event).cancelled]
            ended = [sharing.let_off(each, now) for each in running]
            events.save_recipients(connection, ended)
            sharing.announce(transaction, self._context, ended)
        else:
            self._publish(transaction, event)
        for witness in self._noticeboard.witnesses:
            witness.cancelled(transaction, stored)
        return event

    async def answer(self, ven_id: str, answers: Sequence[Answer]) -> list[InputError]:
        """Record each good answer, and return what was wrong with the others.

        That is `NotFoundError` for an event that the VEN does not have, and `ConflictError` for a
        version other than the latest.
        """
        return await self._answers.submit(Answers(ven_id, answers, self._context.clock.now()))

    async def details(self, event_id: str) -> EventDetails:
        now = self._context.clock.now()

        def work(connection: Connection) -> EventDetails:
            stored = events.get(connection, event_id)
            event = stored.event
            answers, awaited = reach.standings(connection, event)
            barred = self._undeliverable(connection, event)
            for witness in self._noticeboard.witnesses if stored.audience.by_targets else ():
                barred = witness.undeliverable(connection, event_id)
            delivered = delivery.measure(connection, stored) if stored.is_flexibility else None
            return EventDetails(
                event,
                event.status(now),
                stored.audience,
                answers,
                [name for name in awaited if name not in barred],
                delivered,
                opts.narrowed_answers(connection, event_id),
                barred,
            )

        return await self._database.read(work)

    async def page(self, after: str, limit: int) -> list[StoredEvent]:
        """Latest start first, from the one that follows the event with the id `after`."""
        return await self._database.read(lambda connection: events.page(connection, after, limit))

    def first_version(
        self,
        connection: Connection,
        draft: Event,
        audience: Audience,
        now: datetime,
        given: Collection[str],
    ) -> Event:
        """The draft as it would be stored, after every check. Nothing is written."""
        if draft.id:
            check_name("id", draft.id)
        check_market_context(draft.market_context)
        revision.check_possible(draft, now)
        programme = check_audience(connection, audience)
        if programme.name and draft.market_context not in ("", programme.market_context):
            raise FieldError("market_context", "a programme's events take its market context")
        event = replace(
            _in_currency(templates.with_defaults(programme, draft, given), programme),
            id=draft.id or new_id("evt"),
            version=0,  # rule 4
            market_context=draft.market_context or programme.market_context,
            modified_at=now,
        )
        self._context.check_expressible(event)
        templates.check(connection, programme, event, now)
        return event

    def _undeliverable(self, connection: Connection, event: Event) -> dict[str, str]:
        """By name, why a recipient's protocol cannot carry the event."""
        checks, reasons = self._context.protocol_checks, dict[str, str]()
        for protocol, names in reach.names_by_protocol(connection, event.id, checks).items():
            try:
                checks[protocol](event)
            except InputError as error:
                reasons |= dict.fromkeys(names, str(error))
        return dict(sorted(reasons.items()))

    def _check_deliverable(
        self, connection: Connection, event: Event, excused: Collection[str] = ()
    ) -> None:
        for name, reason in self._undeliverable(connection, event).items():
            if name not in excused:
                raise FieldError("signals", f"the VEN {name!r} could not be sent this: {reason}")

    def _publish(self, transaction: Transaction, event: Event) -> Event:
        events.save(transaction.connection, event)
        ven_ids = reach.ven_ids(transaction.connection, event.id)
        self._noticeboard.publish(transaction, [(event, ven_ids)])
        return event

    def record(
        self, transaction: Transaction, old: Recipient, event: Event, answer: Answer, now: datetime
    ) -> None:
        """An answer to the event's latest version, within the caller's transaction."""
        record(self._context, transaction, old, event, answer, now)


def _currency_of(event: Event) -> str:
    currencies = {
        each.unit.partition("/")[0] for each in event.signals if SIGNAL_RULES[each.kind].is_money
    }
    return currencies.pop() if len(currencies) == 1 else ""


def _in_currency(event: Event, programme: Programme) -> Event:
    """Each signal with its kind's usual unit if it has none, and prices in that currency."""
    signals = []
    for signal in event.signals:
        unit = signal.unit or SIGNAL_RULES[signal.kind].unit
        currency, slash, per = unit.partition("/")
        if SIGNAL_RULES[signal.kind].is_money and slash and programme.currency:
            if currency not in ("", programme.currency):
                raise FieldError(
                    "currency", f"prices must be in {programme.currency}, not {currency}"
                )
            unit = f"{programme.currency}/{per}"
        signals.append(replace(signal, unit=unit))
    return replace(event, signals=tuple(signals))
