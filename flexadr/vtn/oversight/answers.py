"""How an event's sites have answered: counted, and listed a page at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import ColumnElement, Connection, case, func, or_, select

from flexadr.core.event import Opt
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import HOUR
from flexadr.portfolio.share import SiteDelivery
from flexadr.vtn.fleet.meters import records_of
from flexadr.vtn.records import StoredEvent
from flexadr.vtn.store import events, placements, tables
from flexadr.vtn.store.tables import recipients, vens

_MAX_COUNTED = 50_000
_MAX_CURRENT, _MAX_STARTING = 200, 12
ANSWERS: dict[str, ColumnElement[bool]] = {
    "in": recipients.c.opt == Opt.IN.value,
    "out": recipients.c.opt == Opt.OUT.value,
    "none": recipients.c.opt.is_(None),
}


@dataclass(frozen=True, slots=True)
class Tally:
    sites: int
    opted_in: int
    opted_out: int

    @property
    def unanswered(self) -> int:
        return self.sites - self.opted_in - self.opted_out


@dataclass(frozen=True, slots=True)
class SiteAnswer:
    """`is_current` says that it has answered the latest version that it was sent."""

    name: str
    opt: Opt | None
    is_current: bool
    is_let_off: bool
    delivery: SiteDelivery | None


def has(event_id: str) -> ColumnElement[bool]:
    return (recipients.c.event_id == event_id) & ~recipients.c.withdrawn


def tally(connection: Connection, event_id: str) -> Tally:
    counts = (func.count(case((ANSWERS[answer], 1))) for answer in ("in", "out"))
    row: Sequence[int] = connection.execute(
        select(func.count(), *counts).where(has(event_id))
    ).one()
    return Tally(*row)


def tallies(connection: Connection, listed: Sequence[StoredEvent]) -> dict[str, Tally]:
    """By id, for as many of the first events as can be counted at once."""
    found, counted = {}, 0
    for stored in listed:
        if counted < _MAX_COUNTED:
            found[stored.event.id] = tally(connection, stored.event.id)
            counted += found[stored.event.id].sites
    return found


def current(connection: Connection, now: datetime, most: int) -> list[StoredEvent]:
    """The first of those that are running or yet to start."""
    each = tables.events.c
    query = select(each.id).where(or_(each.listed_until.is_(None), each.listed_until > now))
    found: list[StoredEvent] = []
    for event_id in connection.scalars(query.order_by(each.starts_at).limit(_MAX_CURRENT)).all():
        if len(found) < most and not (stored := events.get(connection, event_id)).event.cancelled:
            found.append(stored)
    return found


def starting(connection: Connection, start: datetime, end: datetime) -> list[StoredEvent]:
    """The latest few of those that start between those times."""
    each = tables.events.c
    query = select(each.id).where(each.starts_at.between(start, end))
    latest = connection.scalars(query.order_by(each.starts_at.desc()).limit(_MAX_STARTING)).all()
    return [events.get(connection, event_id) for event_id in latest]


def exists(connection: Connection, event_id: str) -> bool:
    each = tables.events.c
    return connection.scalar(select(each.id).where(each.id == event_id)) is not None


def page(
    connection: Connection, stored: StoredEvent, answer: str, offset: int, limit: int
) -> list[SiteAnswer]:
    """By name. `answer` is one of `ANSWERS`, or else stands for all."""
    event, only = stored.event, [ANSWERS[answer]] if answer in ANSWERS else []
    query = select(vens.c.id).select_from(recipients.join(vens)).where(has(event.id), *only)
    ven_ids = connection.scalars(query.order_by(vens.c.name).offset(offset).limit(limit)).all()
    found = events.recipients_of(connection, event.id, recipients.c.ven_id.in_(ven_ids))
    sharing = [each.ven_id for each in found.values() if each.share]
    sites = placements.sites(connection, vens.c.id.in_(sharing), even_removed=True)
    span = TimeGrid(event.start, event.duration or HOUR, 1)
    meters = dict(zip((s.id for s in sites), records_of(connection, sites, span), strict=True))
    return [
        SiteAnswer(
            name,
            each.opt,
            each.answered_version == (each.own_event or event).version,
            bool(each.own_event and each.own_event.cancelled and not event.cancelled),
            each.share.delivery(meters[each.ven_id]) if each.share else None,
        )
        for name, each in found.items()
    ]


def of_site(connection: Connection, ven_id: str, most: int) -> list[tuple[StoredEvent, Opt | None]]:
    """Its latest events, each with its opt."""
    each = tables.events.c
    latest = select(each.id).order_by(each.starts_at.desc()).limit(10 * _MAX_CURRENT)
    query = select(each.id, recipients.c.opt).join_from(tables.events, recipients)
    query = query.where(recipients.c.event_id.in_(latest), recipients.c.ven_id == ven_id)
    rows = connection.execute(query.order_by(each.starts_at.desc()).limit(most)).all()
    return [(events.get(connection, event_id), opt and Opt(opt)) for event_id, opt in rows]
