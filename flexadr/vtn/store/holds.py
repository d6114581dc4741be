"""Queries on the turns that are kept for an offer or an event, so that nothing is sold twice."""

from collections.abc import Collection, Iterable
from datetime import datetime

from sqlalchemy import Connection, delete, insert, select

from flexadr.portfolio.schedule import Turn
from flexadr.vtn.store.tables import holds


def put(connection: Connection, holder: str, turns: Iterable[Turn]) -> None:
    """In place of what the holder had."""
    release(connection, holder)
    rows = [
        {"holder": holder, "starts_at": each.start, "rested_at": each.end + each.rest, "turn": each}
        for each in turns
    ]
    if rows:
        connection.execute(insert(holds), rows)


def release(connection: Connection, holder: str) -> None:
    connection.execute(delete(holds).where(holds.c.holder == holder))


def release_rested(connection: Connection, before: datetime) -> None:
    connection.execute(delete(holds).where(holds.c.rested_at < before))


def of(connection: Connection, holder: str) -> list[Turn]:
    query = select(holds.c.turn).where(holds.c.holder == holder).order_by(holds.c.key)
    return list(connection.scalars(query))


def touching(
    connection: Connection, start: datetime, end: datetime, own: Collection[str] = ()
) -> list[tuple[str, Turn]]:
    """With its holder, each turn that reaches into the span, rebound included; but for `own`."""
    query = select(holds.c.holder, holds.c.turn).where(holds.c.holder.not_in(own))
    rows = connection.execute(query.where(holds.c.rested_at > start, holds.c.starts_at < end))
    return [(holder, turn) for holder, turn in rows]
