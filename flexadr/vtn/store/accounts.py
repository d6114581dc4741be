"""Queries on what is yet to be settled, and by which terms and settings."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime

from sqlalchemy import (
    ColumnElement,
    Connection,
    and_,
    bindparam,
    case,
    delete,
    func,
    insert,
    or_,
    select,
    update,
)

from flexadr.core.event import Event
from flexadr.core.times import EPOCH
from flexadr.measurement.settlement.terms import Terms
from flexadr.vtn.records import StoredEvent
from flexadr.vtn.settlement.records import LAST_REPORT_WITHIN, Account, SiteSettings
from flexadr.vtn.store.columns import MICROSECOND, Instant
from flexadr.vtn.store.tables import (
    accounts,
    closed_events,
    events,
    programme_terms,
    recipients,
    sites,
    vens,
)

IS_OPEN = ~select(closed_events.c.event_id).where(closed_events.c.event_id == events.c.id).exists()
_DUE = bindparam("due", type_=Instant)
_DUE_SOONER = and_(accounts.c.due_at > bindparam("now"), accounts.c.due_at < _DUE)
_MAKE_DUE = update(accounts).values(
    due_at=case((_DUE_SOONER, accounts.c.due_at), else_=_DUE), changes=accounts.c.changes + 1
)
# As `_MAKE_DUE`. Every report runs it, and through Core it would cost four times as much.
_TOUCH = """
    UPDATE accounts
    SET due_at = CASE WHEN due_at > ? AND due_at < ? THEN due_at ELSE ? END, changes = changes + 1
    WHERE ven_key = ? AND day_until >= ? AND (event_until > ? OR day_until <= ?)
"""
_TOUCH_BY_DIALECT = {"sqlite": _TOUCH, "postgresql": _TOUCH.replace("?", "%s")}


def settings(connection: Connection, ven_key: int) -> SiteSettings:
    found = connection.scalar(select(sites.c.settings).where(sites.c.ven_key == ven_key))
    return found or SiteSettings()


def save_settings(connection: Connection, ven_key: int, new: SiteSettings) -> None:
    connection.execute(delete(sites).where(sites.c.ven_key == ven_key))
    connection.execute(insert(sites), {"ven_key": ven_key, "settings": new})


def terms_at(connection: Connection, programme: str, moment: datetime) -> Terms | None:
    """The terms in force then, if the programme had any."""
    columns = programme_terms.c
    query = select(columns.terms).where(columns.programme == programme, columns.since <= moment)
    found: Terms | None = connection.scalar(query.order_by(columns.since.desc()).limit(1))
    return found


def all_terms(connection: Connection, programme: str) -> list[tuple[datetime, Terms]]:
    columns = programme_terms.c
    query = select(columns.since, columns.terms).where(columns.programme == programme)
    return [(since, terms) for since, terms in connection.execute(query.order_by(columns.since))]


def put_terms(
    connection: Connection, programme: str, terms: Terms, since: datetime, now: datetime
) -> None:
    """For events that start from `since` on. Those already closed fall due again."""
    columns = programme_terms.c
    replaced = and_(columns.programme == programme, columns.since >= since)
    connection.execute(delete(programme_terms).where(replaced))
    row = {"programme": programme, "since": since, "terms": terms}
    connection.execute(insert(programme_terms), row)
    affected = and_(closed_events.c.programme == programme, closed_events.c.starts_at >= since)
    connection.execute(update(closed_events).where(affected), {"terms": terms})
    event_ids = select(closed_events.c.event_id).where(affected)
    make_due(connection, accounts.c.event_id.in_(event_ids), now)


def ended_and_open(connection: Connection, now: datetime) -> list[StoredEvent]:
    """The events that are over or cancelled, and not yet closed."""
    over = func.coalesce(events.c.listed_until <= now, False)
    query = select(events.c.event, events.c.audience, over)
    rows = connection.execute(query.where(IS_OPEN, or_(over, events.c.starts_at <= now)))
    return [StoredEvent(event, whom) for event, whom, is_over in rows if is_over or event.cancelled]


def has_closed_events(connection: Connection, programme: str) -> bool:
    query = select(closed_events.c.event_id).where(closed_events.c.programme == programme)
    return connection.scalar(query.limit(1)) is not None


def close(
    connection: Connection,
    stored: StoredEvent,
    terms: Terms,
    is_tariff: bool,
    new: Sequence[Account],
) -> None:
    row = {"event_id": stored.event.id, "programme": stored.audience.programme, "terms": terms}
    row |= {"starts_at": stored.event.start, "is_tariff": is_tariff}
    connection.execute(insert(closed_events), row)
    if new:
        connection.execute(insert(accounts), [asdict(each) for each in new])


def sites_of(connection: Connection, event_id: str) -> list[tuple[int, SiteSettings]]:
    """The key and settings of each site that the event was sent to and not taken back from."""
    query = (
        select(vens.c.key, sites.c.settings)
        .select_from(recipients.join(vens).outerjoin(sites))
        .where(recipients.c.event_id == event_id)
        .where(or_(~recipients.c.withdrawn, recipients.c.share.is_not(None)))
    )
    return [(key, found or SiteSettings()) for key, found in connection.execute(query)]


def closed_terms(connection: Connection, event_id: str) -> Terms:
    query = select(closed_events.c.terms).where(closed_events.c.event_id == event_id)
    terms: Terms = connection.execute(query).scalar_one()
    return terms


def events_of_site(
    connection: Connection, ven_id: str, first: datetime, day: tuple[datetime, datetime]
) -> list[tuple[Event, str | None]]:
    """Its events from `first` to the day's end, with its opt; tariffs only of that day."""
    reaches = or_(events.c.listed_until.is_(None), events.c.listed_until > day[0])
    query = (
        select(events.c.event, recipients.c.own_event, recipients.c.opt)
        .select_from(events.join(recipients).outerjoin(closed_events))
        .where(recipients.c.ven_id == ven_id, ~recipients.c.withdrawn, events.c.starts_at < day[1])
        .where(
            or_(reaches, and_(events.c.starts_at >= first, closed_events.c.is_tariff.is_not(True)))
        )
        .order_by(events.c.starts_at, events.c.id)
    )
    return [(own or event, opt) for event, own, opt in connection.execute(query)]


def due(connection: Connection, now: datetime, limit: int) -> list[tuple[str, int, str]]:
    """For each, the VEN's id and key, and the event."""
    ven_id = select(vens.c.id).where(vens.c.key == accounts.c.ven_key).scalar_subquery()
    query = select(ven_id, accounts.c.ven_key, accounts.c.event_id).where(accounts.c.due_at <= now)
    rows = connection.execute(query.order_by(accounts.c.due_at).limit(limit))
    return [(ven_id, ven_key, event_id) for ven_id, ven_key, event_id in rows]


def next_work(connection: Connection) -> datetime | None:
    """When the next account falls due, or the next event ends."""
    moments = (
        connection.scalar(select(func.min(accounts.c.due_at))),
        connection.scalar(select(func.min(events.c.listed_until)).where(IS_OPEN)),
    )
    return min((each for each in moments if each is not None), default=None)


def is_account(ven_key: int, event_id: str) -> ColumnElement[bool]:
    return and_(accounts.c.ven_key == ven_key, accounts.c.event_id == event_id)


def get(connection: Connection, ven_key: int, event_id: str) -> Account:
    return Account(*connection.execute(select(accounts).where(is_account(ven_key, event_id))).one())


def save_unless_changed(connection: Connection, account: Account) -> bool:
    """False if a reading has come in since the account was read; it then stays due."""
    own = is_account(account.ven_key, account.event_id)
    query = update(accounts).where(own, accounts.c.changes == account.changes)
    return bool(connection.execute(query, asdict(account)).rowcount)


def make_due(connection: Connection, which: ColumnElement[bool], moment: datetime) -> None:
    connection.execute(_MAKE_DUE.where(which), {"due": moment, "now": moment})


def touch(
    connection: Connection, ven_key: int, stamp: datetime, now: datetime, due_at: datetime
) -> bool:
    """Make due the site's accounts that rest on readings from `stamp` on. True if there are any."""
    moments = (stamp, now, due_at, now - LAST_REPORT_WITHIN)
    stamp_us, now_us, due_us, over_us = ((each - EPOCH) // MICROSECOND for each in moments)
    values = (now_us, due_us, due_us, ven_key, stamp_us, stamp_us, over_us)
    statement = _TOUCH_BY_DIALECT[connection.dialect.name]
    return bool(connection.exec_driver_sql(statement, values).rowcount)
