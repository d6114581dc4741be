"""Queries on the turns that are kept for an offer or an event, so that nothing is sold twice."""

from collections.abc import Collection, Iterable
from datetime import datetime

from pydantic import TypeAdapter
from sqlalchemy import Connection, Text, delete, insert, select, type_coerce, update

from flexadr.portfolio.schedule import Turn
from flexadr.vtn.store.tables import holds

_TURN = TypeAdapter(Turn)


def put(connection: Connection, holder: str, turns: Iterable[Turn]) -> None:
    """In place of what the holder had."""
    release(connection, holder)
    rows = [
        {"holder": holder, "starts_at": each.start, "rested_at": each.end + each.rest, "turn": each}
        for each in turns
    ]
    if rows:
        connection.execute(insert(holds), rows)


def hand_over(connection: Connection, holder: str, successor: str) -> None:
    connection.execute(update(holds).where(holds.c.holder == holder), {"holder": successor})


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


def texts(connection: Connection, start: datetime, end: datetime, own: Collection[str]) -> set[str]:
    """What `touching` finds, as it is stored: quick to compare, and to be read with `parsed`."""
    query = select(type_coerce(holds.c.turn, Text)).where(holds.c.holder.not_in(own))
    return set(connection.scalars(query.where(holds.c.rested_at > start, holds.c.starts_at < end)))


def parsed(text: str) -> Turn:
    return _TURN.validate_json(text)
