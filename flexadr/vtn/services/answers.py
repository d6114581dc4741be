"""The sites' answers to events, stored many at a time: a fleet's event brings one from each."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import NamedTuple

from sqlalchemy import Connection

from flexadr.core.errors import InputError
from flexadr.core.event import Event, Opt
from flexadr.vtn.errors import ConflictError, NotFoundError
from flexadr.vtn.records import Answer, Recipient
from flexadr.vtn.services import sharing
from flexadr.vtn.services.context import Context
from flexadr.vtn.store import events
from flexadr.vtn.store.database import Transaction


class Answers(NamedTuple):
    """Those of one message."""

    ven_id: str
    answers: Sequence[Answer]
    at: datetime


def record(
    context: Context,
    transaction: Transaction,
    old: Recipient,
    event: Event,
    answer: Answer,
    now: datetime,
) -> None:
    """One answer to the event's latest version."""
    noted = [(event.id, answer.version, old.ven_id)]
    transaction.after_commit(partial(context.noticeboard.note_answers, noted))
    new, leaves = _answered(old, answer, now, _is_closed(event, event.end, now))
    if leaves:
        transaction.exclude_all()
        new = sharing.cover_for(transaction, context, new, now)
    if new != old:
        events.save_recipients(transaction.connection, [new])


def record_all(
    context: Context, messages: Sequence[Answers], transaction: Transaction
) -> list[list[InputError]]:
    """As `record` for each in turn. Returns, for each message, what was wrong with it."""
    sheet = _Sheet(transaction.connection, messages)
    faults: list[list[InputError]] = [[] for _ in messages]
    noted = []
    for (ven_id, answers, now), own_faults in zip(messages, faults, strict=True):
        for answer in answers:
            try:
                old, event, end = sheet.recipient(answer.event_id, ven_id)
            except NotFoundError as fault:
                own_faults.append(fault.with_traceback(None))
                continue
            if answer.version != event.version:
                latest = f"event {event.id} is at version {event.version}, not {answer.version}"
                own_faults.append(ConflictError(latest))
                continue
            new, leaves = _answered(old, answer, now, _is_closed(event, end, now))
            if leaves:  # sharing out its part reads and changes the others
                sheet.save()
                record(context, transaction, old, event, answer, now)
            else:
                sheet.change(old, new)
                noted.append((event.id, answer.version, ven_id))
    sheet.save()
    transaction.after_commit(partial(context.noticeboard.note_answers, noted))
    return faults


def _is_closed(event: Event, end: datetime | None, now: datetime) -> bool:
    """To a cancellation, optIn only means "understood" (rule 36), and the past is settled."""
    return event.cancelled or (end is not None and now >= end)


def _answered(
    old: Recipient, answer: Answer, now: datetime, is_closed: bool
) -> tuple[Recipient, bool]:
    """Also whether the site gives up a share by it."""
    if is_closed or (old.opt_is_firm and not answer.firm):
        return replace(old, answered_version=answer.version), False
    share, leaves = old.share, False
    if share and answer.opt is Opt.IN:
        share = share.confirmed(now)
    elif share and old.opt is not Opt.OUT:
        share, leaves = share.ended(now), True
    new = replace(
        old, answered_version=answer.version, opt=answer.opt, opt_is_firm=answer.firm, share=share
    )
    return new, leaves


class _Sheet:
    """The recipients concerned, read by one query for each event and written back together."""

    def __init__(self, connection: Connection, messages: Sequence[Answers]) -> None:
        self._connection = connection
        self._ven_ids: dict[str, set[str]] = defaultdict(set)
        for message in messages:
            for answer in message.answers:
                self._ven_ids[answer.event_id].add(message.ven_id)
        self._recipients: dict[str, dict[str, Recipient]] = {}
        self._events: dict[str, tuple[Event, datetime | None]] = {}
        self._changed: dict[tuple[str, str], Recipient] = {}

    def recipient(self, event_id: str, ven_id: str) -> tuple[Recipient, Event, datetime | None]:
        """With the event as that VEN sees it, and its end."""
        if event_id not in self._recipients:
            among = self._ven_ids[event_id]
            self._recipients[event_id] = events.recipients_among(self._connection, event_id, among)
        found = self._recipients[event_id].get(ven_id)
        if found is None:
            raise NotFoundError(f"this VEN has no event {event_id!r}")
        if found.own_event:
            return found, found.own_event, found.own_event.end
        if event_id not in self._events:
            event = events.present_version(self._connection, event_id)
            self._events[event_id] = (event, event.end)
        return found, *self._events[event_id]

    def change(self, old: Recipient, new: Recipient) -> None:
        if new != old:
            self._recipients[new.event_id][new.ven_id] = new
            self._changed[new.event_id, new.ven_id] = new

    def save(self) -> None:
        events.save_answers(self._connection, self._changed.values())
        self._changed.clear()
        self._recipients.clear()
