"""Queries on trades."""

from datetime import datetime

from sqlalchemy import ColumnElement, Connection, func, insert, select, update

from flexadr.vtn.errors import NotFoundError
from flexadr.vtn.store.tables import trades
from flexadr.vtn.trading.records import Trade

columns = trades.c


def save(connection: Connection, trade: Trade, due_at: datetime | None) -> None:
    """`due_at` is when it must next be looked at."""
    row = {name: getattr(trade, name) for name in ("dso", "point", "conversation_id")}
    row |= {"period": str(trade.period), "status": trade.status.value}
    row |= {"due_at": due_at, "document": trade}
    if not connection.execute(update(trades).where(columns.id == trade.id), row).rowcount:
        connection.execute(insert(trades), row | {"id": trade.id})


def find(
    connection: Connection, *conditions: ColumnElement[bool], limit: int | None = None
) -> list[Trade]:
    """Oldest first."""
    query = select(columns.document).where(*conditions).order_by(columns.key).limit(limit)
    return list(connection.scalars(query))


def get(connection: Connection, trade_id: str) -> Trade:
    for trade in find(connection, columns.id == trade_id):
        return trade
    raise NotFoundError(f"no trade has the id {trade_id!r}; see `flexadr usef trade list`")


def after(connection: Connection, trade_id: str) -> ColumnElement[bool]:
    get(connection, trade_id)
    return (
        columns.key
        > select(columns.key).where(columns.id == trade_id).correlate(None).scalar_subquery()
    )


def due(connection: Connection, now: datetime) -> list[str]:
    return list(
        connection.scalars(select(columns.id).where(columns.due_at <= now).order_by(columns.key))
    )


def make_due(connection: Connection, moment: datetime, *conditions: ColumnElement[bool]) -> None:
    connection.execute(update(trades).where(*conditions), {"due_at": moment})


def next_due(connection: Connection) -> datetime | None:
    moment: datetime | None = connection.scalar(select(func.min(columns.due_at)))
    return moment
