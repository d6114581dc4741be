"""The sites' answers to events, stored many at a time: a fleet's event brings one from each."""

from collections import Counter, defaultdict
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

_MOST_ALIKE = 4  # events in one message; each costs two statements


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
    done = _record_alike(context, messages, transaction)
    others = [each for each in messages if each.ven_id not in done]
    faults = iter(_record_each(context, others, transaction) if others else ())
    return [[] if each.ven_id in done else next(faults) for each in messages]


def _record_alike(
    context: Context, messages: Sequence[Answers], transaction: Transaction
) -> set[str]:
    """One statement, and no row read, for all who say the same of an open event that they share.

    Returns the VENs whose messages are dealt with. If a row turns out to be unlike the rest, they
    are all left to `_record_each`, which comes to the same for those that were changed here.
    """
    counts, latest = Counter(each.ven_id for each in messages), max(each.at for each in messages)
    alike: dict[Answer, list[str]] = defaultdict(list)
    for ven_id, answers, _ in messages:
        if counts[ven_id] == 1 and len(answers) <= _MOST_ALIKE and _are_plain(answers):
            for answer in answers:
                alike[answer].append(ven_id)
    connection, left = transaction.connection, set[str]()
    for answer, ven_ids in alike.items():
        fits = _is_open_to(connection, answer, latest)
        if not fits or events.save_plain_answers(connection, answer, ven_ids) < len(ven_ids):
            left.update(ven_ids)
    noted = [
        (answer.event_id, answer.version, ven_id)
        for answer, ven_ids in alike.items()
        for ven_id in ven_ids
        if ven_id not in left
    ]
    if noted:
        transaction.after_commit(partial(context.noticeboard.note_answers, noted))
    return {ven_id for _, _, ven_id in noted}


def _are_plain(answers: Sequence[Answer]) -> bool:
    """None is firm and no event comes twice, so that their order does not matter."""
    return len({each.event_id for each in answers if not each.firm}) == len(answers)


def _is_open_to(connection: Connection, answer: Answer, now: datetime) -> bool:
    try:
        event, end, is_flexibility = events.present_version(connection, answer.event_id)
    except NotFoundError:
        return False
    return answer.version == event.version and not (is_flexibility or _is_closed(event, end, now))


def _record_each(
    context: Context, messages: Sequence[Answers], transaction: Transaction
) -> list[list[InputError]]:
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
            self._events[event_id] = events.present_version(self._connection, event_id)[:2]
        return found, *self._events[event_id]

    def change(self, old: Recipient, new: Recipient) -> None:
        if new != old:
            self._recipients[new.event_id][new.ven_id] = new
            self._changed[new.event_id, new.ven_id] = new

    def save(self) -> None:
        events.save_answers(self._connection, self._changed.values())
        self._changed.clear()
        self._recipients.clear()
