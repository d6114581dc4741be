"""Queries on events and their recipients."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import fields
from datetime import datetime
from functools import lru_cache
from typing import Any, NamedTuple

from pydantic import TypeAdapter
from sqlalchemy import (
    ColumnElement,
    Connection,
    Text,
    bindparam,
    insert,
    literal,
    or_,
    select,
    type_coerce,
    update,
)

from flexadr.core.event import Event, Opt
from flexadr.vtn.errors import ConflictError, NotFoundError
from flexadr.vtn.records import Answer, Recipient, StoredEvent, listed_until
from flexadr.vtn.store.reach import names_by_protocol as names_by_protocol
from flexadr.vtn.store.reach import standings as standings
from flexadr.vtn.store.tables import events, recipients, vens

_STORED = select(events.c.event, events.c.audience, events.c.is_flexibility, events.c.left_out)
_RECIPIENT_FIELDS = [each.name for each in fields(Recipient)]
_IS_RECIPIENT = (
    recipients.c.event_id == bindparam("of_event"),
    recipients.c.ven_id == bindparam("of_ven"),
)
_ONE_RECIPIENT = (
    select(recipients, events.c.event).join(events).where(*_IS_RECIPIENT, ~recipients.c.withdrawn)
)
_SAVE_RECIPIENT = update(recipients).where(*_IS_RECIPIENT)
_ARE_RECIPIENTS = (_IS_RECIPIENT[0], recipients.c.ven_id.in_(bindparam("of_vens", expanding=True)))
_SOME_RECIPIENTS = select(recipients).where(*_ARE_RECIPIENTS, ~recipients.c.withdrawn)
_SAVE_ALIKE = update(recipients).where(*_ARE_RECIPIENTS)
_SAVE_PLAIN = _SAVE_ALIKE.where(
    recipients.c.own_event.is_(None),
    recipients.c.share.is_(None),
    ~recipients.c.opt_is_firm,
    ~recipients.c.withdrawn,
)
_ONE_EVENT = select(type_coerce(events.c.event, Text), events.c.is_flexibility).where(
    events.c.id == bindparam("of_event")
)
_EVENT = TypeAdapter(Event)


class Version(NamedTuple):
    """An event's present one. `end` is the event's, which takes time to add up."""

    event: Event
    end: datetime | None
    is_flexibility: bool


def _columns(event: Event) -> dict[str, object]:
    return {"event": event, "starts_at": event.start, "listed_until": listed_until(event)}


def add(connection: Connection, stored: StoredEvent) -> None:
    event = stored.event
    if connection.scalar(select(events.c.id).where(events.c.id == event.id)):
        raise ConflictError(f"an event with the id {event.id!r} already exists")
    row = {
        "id": event.id,
        "audience": stored.audience,
        "is_flexibility": stored.is_flexibility,
        "left_out": stored.left_out,
    }
    connection.execute(insert(events), row | _columns(event))


def save(connection: Connection, event: Event) -> None:
    connection.execute(update(events).where(events.c.id == event.id), _columns(event))


def get(connection: Connection, event_id: str) -> StoredEvent:
    row = connection.execute(_STORED.where(events.c.id == event_id)).first()
    if row is None:
        raise NotFoundError(f"no event has the id {event_id!r}; see `flexadr event list`")
    return StoredEvent(*row)


def present_version(connection: Connection, event_id: str) -> Version:
    """Unlike `get`, it does not read the audience, which may be long. Raises `NotFoundError`."""
    for text, is_flexibility in connection.execute(_ONE_EVENT, {"of_event": event_id}).all():
        return _version(text, is_flexibility)
    raise NotFoundError(f"no event has the id {event_id!r}")


@lru_cache(maxsize=4)
def _version(text: str, is_flexibility: bool) -> Version:
    event = _EVENT.validate_json(text)
    return Version(event, event.end, is_flexibility)


def listed(connection: Connection, at: datetime) -> list[StoredEvent]:
    """The events that VENs must still hear of at that time."""
    until = events.c.listed_until
    query = _STORED.where(or_(until.is_(None), until > at)).order_by(events.c.id)
    return [StoredEvent(*row) for row in connection.execute(query)]


def page(connection: Connection, after: str, limit: int) -> list[StoredEvent]:
    """Latest start first, from the one that follows the event with the id `after`."""
    query = _STORED.order_by(events.c.starts_at.desc(), events.c.id).limit(limit)
    if after:
        start = get(connection, after).event.start
        query = query.where(
            events.c.starts_at <= start, or_(events.c.starts_at < start, events.c.id > after)
        )
    return [StoredEvent(*row) for row in connection.execute(query)]


def of_programme(connection: Connection, name: str, start: datetime, end: datetime) -> list[Event]:
    """Those that start between those times."""
    rows = connection.execute(
        select(events.c.id, events.c.audience).where(events.c.starts_at.between(start, end))
    )
    return [get(connection, key).event for key, aim in rows.all() if aim.programme == name]


def address(connection: Connection, event_id: str, who: ColumnElement[bool]) -> list[str]:
    """Make recipients of the VENs that meet a condition. Returns their ids."""
    chosen = select(literal(event_id), vens.c.id).where(who)
    query = insert(recipients).from_select(["event_id", "ven_id"], chosen)
    return list(connection.scalars(query.returning(recipients.c.ven_id)).all())


def is_recipient(event_id: str) -> ColumnElement[bool]:
    """The condition on `vens` that picks an event's recipients."""
    return vens.c.id.in_(select(recipients.c.ven_id).where(recipients.c.event_id == event_id))


def recipient_ids(connection: Connection, event_id: str, *, unless_out: bool = False) -> list[str]:
    columns = recipients.c
    query = select(columns.ven_id).where(columns.event_id == event_id, ~columns.withdrawn)
    if unless_out:
        query = query.where(columns.opt.is_distinct_from(Opt.OUT.value))
    return list(connection.scalars(query).all())


def recipients_of(
    connection: Connection, event_id: str, *conditions: ColumnElement[bool]
) -> dict[str, Recipient]:
    """By the VEN's name, in order, those withdrawn included."""
    query = select(recipients, vens.c.name).join(vens).order_by(vens.c.name)
    rows = connection.execute(query.where(recipients.c.event_id == event_id, *conditions))
    return {row[-1]: _recipient(row) for row in rows}


def recipient(connection: Connection, event_id: str, ven_id: str) -> tuple[Recipient, Event]:
    """With the event as that VEN sees it."""
    row = connection.execute(_ONE_RECIPIENT, {"of_event": event_id, "of_ven": ven_id}).first()
    if row is None:
        raise NotFoundError(f"this VEN has no event {event_id!r}")
    found = _recipient(row)
    return found, found.own_event or row[-1]


def recipients_among(
    connection: Connection, event_id: str, ven_ids: Collection[str]
) -> dict[str, Recipient]:
    """By the VEN's id, those of a few hundred VENs that have the event."""
    rows = connection.execute(_SOME_RECIPIENTS, {"of_event": event_id, "of_vens": list(ven_ids)})
    return {row[1]: _recipient(row) for row in rows.all()}


def save_answers(connection: Connection, changed: Iterable[Recipient]) -> None:
    """For recipients of which only the opt, the answered version and the share have changed."""
    alike: dict[tuple[str, Opt | None, bool, int | None], list[str]] = defaultdict(list)
    shared = []
    for each in changed:
        if each.share:
            shared.append(each)
        else:
            key = (each.event_id, each.opt, each.opt_is_firm, each.answered_version)
            alike[key].append(each.ven_id)
    for (event_id, opt, firm, version), ven_ids in alike.items():
        values = {"opt": opt, "opt_is_firm": firm, "answered_version": version}
        connection.execute(_SAVE_ALIKE, values | {"of_event": event_id, "of_vens": ven_ids})
    save_recipients(connection, shared)


def save_plain_answers(connection: Connection, answer: Answer, ven_ids: list[str]) -> int:
    """For those of the VENs that have the common event, no share and no firm opt. Their number."""
    values = {"opt": answer.opt, "opt_is_firm": answer.firm, "answered_version": answer.version}
    chosen = {"of_event": answer.event_id, "of_vens": ven_ids}
    return connection.execute(_SAVE_PLAIN, values | chosen).rowcount


def add_recipients(connection: Connection, added: Sequence[Recipient]) -> None:
    if added:
        connection.execute(insert(recipients), [_row(each) for each in added])


def save_recipients(connection: Connection, changed: Sequence[Recipient]) -> None:
    rows = [_row(each) for each in changed]
    for row in rows:
        row["of_event"], row["of_ven"] = row.pop("event_id"), row.pop("ven_id")
    if rows:
        connection.execute(_SAVE_RECIPIENT, rows)


def _row(source: Recipient) -> dict[str, Any]:
    return {name: getattr(source, name) for name in _RECIPIENT_FIELDS}


def _recipient(row: Sequence[Any]) -> Recipient:
    event_id, ven_id, own_event, share, opt, firm, version, withdrawn = row[:8]
    return Recipient(event_id, ven_id, own_event, share, opt and Opt(opt), firm, version, withdrawn)
