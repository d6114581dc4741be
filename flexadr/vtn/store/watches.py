"""Queries on the deliveries being watched, and on how well each site has delivered."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from sqlalchemy import Connection, bindparam, delete, func, insert, select, update

from flexadr.portfolio.performance import Outcome, Performance, performance_of
from flexadr.vtn.fleet.records import Watch
from flexadr.vtn.store.bulk import SITES_PER_QUERY
from flexadr.vtn.store.tables import performance, watches

_OUTCOMES_KEPT = 50


def save(connection: Connection, watch: Watch, due_at: datetime) -> None:
    remove(connection, watch.event_id)
    row = {"event_id": watch.event_id, "due_at": due_at, "document": watch}
    connection.execute(insert(watches), row)


def remove(connection: Connection, event_id: str) -> None:
    connection.execute(delete(watches).where(watches.c.event_id == event_id))


def find(connection: Connection, event_id: str) -> Watch | None:
    query = select(watches.c.document).where(watches.c.event_id == event_id)
    found: Watch | None = connection.scalar(query)
    return found


def make_due(connection: Connection, event_id: str, moment: datetime) -> None:
    connection.execute(update(watches).where(watches.c.event_id == event_id), {"due_at": moment})


def due(connection: Connection, now: datetime) -> list[str]:
    return list(connection.scalars(select(watches.c.event_id).where(watches.c.due_at <= now)))


def next_due(connection: Connection) -> datetime | None:
    moment: datetime | None = connection.scalar(select(func.min(watches.c.due_at)))
    return moment


def performances(connection: Connection, now: datetime) -> dict[str, Performance]:
    """By VEN id, as of each site's last activation. A site that has had none is left out."""
    each = performance.c
    rows = connection.execute(select(each.ven_id, each.score, each.events, each.dropped_until))
    return {
        ven_id: Performance(score, count, until if until and until > now else None)
        for ven_id, score, count, until in rows
    }


def carrying_on(connection: Connection, ven_ids: Sequence[str]) -> set[str]:
    """Those of these sites that kept to their target the last time that they were out of touch."""
    found = set()
    for first in range(0, len(ven_ids), SITES_PER_QUERY):
        some = performance.c.ven_id.in_(ven_ids[first : first + SITES_PER_QUERY])
        query = select(performance.c.ven_id, performance.c.outcomes).where(some)
        for ven_id, outcomes in connection.execute(query):
            silences = [each for each in outcomes if each.carried_on or each.delivered_kwh is None]
            if silences and silences[-1].carried_on:
                found.add(ven_id)
    return found


def add_outcomes(connection: Connection, new: Mapping[str, Outcome], now: datetime) -> None:
    ven_ids = list(new)
    for first in range(0, len(ven_ids), SITES_PER_QUERY):
        some, rows = ven_ids[first : first + SITES_PER_QUERY], []
        query = select(performance.c.ven_id, performance.c.outcomes)
        earlier = dict(connection.execute(query.where(performance.c.ven_id.in_(some))).all())
        for ven_id in some:
            outcomes = [*earlier.get(ven_id, ()), new[ven_id]][-_OUTCOMES_KEPT:]
            found = performance_of(outcomes, now)
            row = {"ven_id": ven_id, "outcomes": outcomes, "score": found.index}
            rows.append(row | {"events": found.events, "dropped_until": found.dropped_until})
        old = delete(performance).where(performance.c.ven_id == bindparam("id"))
        connection.execute(old, [{"id": each} for each in some])
        connection.execute(insert(performance), rows)
