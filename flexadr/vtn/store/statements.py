"""Queries on statements. A version is never changed, but for the mark that it is the latest."""

from datetime import datetime
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    Table,
    and_,
    func,
    insert,
    select,
    tuple_,
    update,
)

from flexadr.measurement.settlement.statement import Outcome, Statement
from flexadr.vtn.errors import FieldError
from flexadr.vtn.settlement.records import Cause, IssuedStatement, Selection
from flexadr.vtn.store.tables import accounts, closed_events, statements, vens

ISSUE_COLUMNS = ("version", "issued_at", "cause", "provisional", "latest")
_ORDER = (closed_events.c.starts_at, statements.c.event_id, vens.c.name, statements.c.version)
_JOINED = statements.join(closed_events).join(vens)


def _selected(rows: Table, selection: Selection) -> list[ColumnElement[bool]]:
    equal = (
        (rows.c.event_id, selection.event_id),
        (closed_events.c.programme, selection.programme),
        (vens.c.name, selection.site),
    )
    conditions = [column == wanted for column, wanted in equal if wanted]
    if selection.start:
        conditions.append(closed_events.c.starts_at >= selection.start)
    if selection.end:
        conditions.append(closed_events.c.starts_at < selection.end)
    return conditions


def _issued(row: Any, with_inputs: bool) -> IssuedStatement:
    issue = {name: getattr(row, name) for name in ISSUE_COLUMNS}
    return IssuedStatement(**dict(row.outcome), **issue, inputs=row.inputs if with_inputs else None)


def _is_latest(ven_key: int, event_id: str) -> ColumnElement[bool]:
    columns = statements.c
    return and_(columns.event_id == event_id, columns.ven_key == ven_key, columns.latest)


def latest(connection: Connection, ven_key: int, event_id: str) -> IssuedStatement | None:
    """With its inputs, if one has been issued."""
    row = connection.execute(select(statements).where(_is_latest(ven_key, event_id))).first()
    return None if row is None else _issued(row, with_inputs=True)


def issue(
    connection: Connection,
    ven_key: int,
    statement: Statement,
    cause: Cause,
    provisional: bool,
    now: datetime,
) -> None:
    """As the next version."""
    supersede = update(statements).where(_is_latest(ven_key, statement.event_id))
    earlier = connection.scalar(supersede.values(latest=False).returning(statements.c.version))
    fields = dict(statement)
    row = {"event_id": statement.event_id, "ven_key": ven_key, "inputs": fields.pop("inputs")}
    row |= dict(
        zip(ISSUE_COLUMNS, ((earlier or 0) + 1, now, cause.value, provisional, True), strict=True)
    )
    connection.execute(insert(statements), row | {"outcome": Outcome(**fields)})


def page(
    connection: Connection, selection: Selection, after: int, limit: int | None, with_inputs: bool
) -> list[tuple[int, IssuedStatement]]:
    """With their keys, by the event's start, site and version; from past the key `after`."""
    columns = [each for each in statements.c if with_inputs or each.name != "inputs"]
    query = select(*columns).select_from(_JOINED).where(*_selected(statements, selection))
    if not selection.all_versions:
        query = query.where(statements.c.latest)
    if after:
        place = select(*_ORDER).select_from(_JOINED).where(statements.c.key == after)
        last = connection.execute(place).first()
        if last is None:
            raise FieldError("after", "must be the `next` of the page before")
        # A version issued between two pages must not list its site a second time.
        depth = len(_ORDER) - (not selection.all_versions)
        query = query.where(tuple_(*_ORDER[:depth]) > tuple(last)[:depth])
    rows = connection.execute(query.order_by(*_ORDER).limit(limit))
    return [(row.key, _issued(row, with_inputs)) for row in rows]


def awaited(connection: Connection, selection: Selection, soon: datetime) -> int:
    """How many statements of events that have ended are yet to be issued, or are being redone."""
    issued = select(statements.c.key).where(
        statements.c.event_id == accounts.c.event_id, statements.c.ven_key == accounts.c.ven_key
    )
    query = select(func.count()).select_from(accounts.join(closed_events).join(vens))
    waiting = (accounts.c.due_at.is_not(None), ~issued.exists() | (accounts.c.due_at <= soon))
    return connection.scalar(query.where(*waiting, *_selected(accounts, selection))) or 0
