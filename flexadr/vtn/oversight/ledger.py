"""Statements, newest first, and their sums. These never wait for the settler."""

import asyncio
import hashlib
from dataclasses import dataclass
from datetime import datetime
from functools import partial

from sqlalchemy import ColumnElement, Connection, func, select

from flexadr.measurement.settlement.statement import Outcome
from flexadr.measurement.settlement.totals import Totals, total, totals_by
from flexadr.vtn.oversight.digests import Read, Sum
from flexadr.vtn.settlement.records import IssuedStatement, Selection
from flexadr.vtn.store.statements import ISSUE_COLUMNS
from flexadr.vtn.store.tables import closed_events, statements, vens

MAX_SUMMED = 50_000
_PER_SLICE = 200
# There are as many first versions as latest ones, and the index alone can count those.
_IS_FIRST = statements.c.version == 1


@dataclass(frozen=True, slots=True)
class Books:
    as_of: datetime
    total: Totals
    by_programme: dict[str, Totals]
    by_event: dict[str, Totals]


def latest_start(connection: Connection) -> datetime | None:
    """Of the events that have a statement."""
    has_one = select(statements.c.key).where(statements.c.event_id == closed_events.c.event_id)
    query = select(closed_events.c.starts_at).where(has_one.exists())
    found: datetime | None = connection.scalar(
        query.order_by(closed_events.c.starts_at.desc()).limit(1)
    )
    return found


def _of_site(selection: Selection) -> list[ColumnElement[bool]]:
    key = select(vens.c.key).where(vens.c.name == selection.site).correlate(None)
    return [statements.c.ven_key == key.scalar_subquery()] if selection.site else []


def counts(connection: Connection, selection: Selection) -> dict[str, int]:
    """By event, newest first, how many of its statements are selected."""
    each = closed_events.c
    own = (statements.c.event_id == each.event_id, _IS_FIRST, *_of_site(selection))
    query = select(each.event_id, select(func.count()).where(*own).scalar_subquery())
    equal = ((each.event_id, selection.event_id), (each.programme, selection.programme))
    query = query.where(*(column == wanted for column, wanted in equal if wanted))
    query = query.where(each.starts_at >= selection.start) if selection.start else query
    query = query.where(each.starts_at < selection.end) if selection.end else query
    rows = connection.execute(query.order_by(each.starts_at.desc(), each.event_id)).all()
    return {event_id: count for event_id, count in rows if count}


def _site_keys(
    connection: Connection, selection: Selection, event_id: str, offset: int, limit: int | None
) -> list[int]:
    query = select(vens.c.key).join_from(statements, vens).order_by(vens.c.name)
    query = query.where(statements.c.event_id == event_id, _IS_FIRST, *_of_site(selection))
    return list(connection.scalars(query.offset(offset).limit(limit)))


def _latest(event_id: str, ven_keys: list[int], connection: Connection) -> list[IssuedStatement]:
    each = statements.c
    query = select(each.outcome, *(each[name] for name in ISSUE_COLUMNS))
    query = query.where(each.event_id == event_id, each.ven_key.in_(ven_keys), each.latest)
    found = [
        IssuedStatement.model_construct(
            **dict(outcome), **dict(zip(ISSUE_COLUMNS, issue, strict=True))
        )
        for outcome, *issue in connection.execute(query).all()
    ]
    return sorted(found, key=lambda statement: statement.site)


def page(
    connection: Connection, selection: Selection, by_event: dict[str, int], offset: int, limit: int
) -> list[IssuedStatement]:
    """`by_event` is as `counts` gives it."""
    found: list[IssuedStatement] = []
    for event_id, count in by_event.items():
        if offset < count and len(found) < limit:
            keys = _site_keys(connection, selection, event_id, offset, limit - len(found))
            found += _latest(event_id, keys, connection)
        offset = max(0, offset - count)
    return found


async def everything(
    read: Read, selection: Selection, by_event: dict[str, int]
) -> list[IssuedStatement]:
    if sum(by_event.values()) <= _PER_SLICE:
        few: list[IssuedStatement] = await read(
            lambda each: page(each, selection, by_event, 0, _PER_SLICE)
        )
        return few
    found: list[IssuedStatement] = []
    for event_id in by_event:
        keys = await read(
            partial(_site_keys, selection=selection, event_id=event_id, offset=0, limit=None)
        )
        for first in range(0, len(keys), _PER_SLICE):
            found += await read(partial(_latest, event_id, keys[first : first + _PER_SLICE]))
    return found


def books_sum(selection: Selection, by_event: dict[str, int], now: datetime) -> Sum[Books]:
    def add_up(found: list[Outcome]) -> Books:
        return Books(now, total(found), totals_by(found, "programme"), totals_by(found, "event"))

    async def make(read: Read) -> Books:
        return await asyncio.to_thread(add_up, list(await everything(read, selection, by_event)))

    name = f"books-{hashlib.sha256(repr(selection).encode()).hexdigest()[:32]}"
    is_small = sum(by_event.values()) <= _PER_SLICE and len(by_event) <= 40
    return Sum(name, Books, make, is_small)
