"""Trades and UFTP conversations, newest first."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection, func, select

from flexadr.profiles.uftp.messages import FlexSettlement
from flexadr.vtn.store import journal
from flexadr.vtn.store.tables import trades, uftp_messages
from flexadr.vtn.trading.records import JournalEntry, MessageState, Trade, TradeStatus, peer_name

_BILLS_SEARCHED = 5


@dataclass(frozen=True, slots=True)
class Conversation:
    """`types` are those of its messages in order, and `state` is the worst of theirs."""

    id: str
    peer: str
    last_at: datetime
    types: list[str]
    state: MessageState


_WORST_FIRST = (
    MessageState.UNDELIVERABLE,
    MessageState.REJECTED,
    MessageState.QUEUED,
    MessageState.ACCEPTED,
    MessageState.DELIVERED,
)


def trade_counts(connection: Connection) -> dict[str, int]:
    """By status."""
    query = select(trades.c.status, func.count()).group_by(trades.c.status)
    return dict(connection.execute(query).all())


def latest_trades(
    connection: Connection, statuses: Collection[TradeStatus], offset: int, limit: int
) -> list[Trade]:
    """With no statuses, of any."""
    query = select(trades.c.document).order_by(trades.c.key.desc()).offset(offset).limit(limit)
    if statuses:
        query = query.where(trades.c.status.in_([each.value for each in statuses]))
    return list(connection.scalars(query))


def stuck_messages(connection: Connection, queued_before: datetime, since: datetime) -> int:
    """Of the latest thousand, those of ours since then that have not reached their peer."""
    each = uftp_messages.c
    latest = select(each.at, each.state).order_by(each.key.desc()).limit(1000).subquery()
    waiting = (latest.c.state == MessageState.QUEUED.value) & (latest.c.at < queued_before)
    lost = (latest.c.state == MessageState.UNDELIVERABLE.value) & (latest.c.at > since)
    return connection.scalar(select(func.count()).select_from(latest).where(waiting | lost)) or 0


def related_messages(connection: Connection, found: Collection[Trade]) -> list[JournalEntry]:
    """Those of other conversations that these trades rest on: prognoses, and the day's bills."""
    each, entries = uftp_messages.c, list[JournalEntry]()
    for trade in found:
        if trade.prognosis_id:
            entries += journal.entries(connection, each.message_id == trade.prognosis_id.lower())
        if trade.bill:
            bills = each.type == FlexSettlement.tag(), each.peer == peer_name(trade.dso)
            since = each.period >= str(trade.period), each.at >= trade.end
            for entry in journal.entries(connection, *bills, *since, limit=_BILLS_SEARCHED):
                (bill,) = journal.messages(connection, each.key == entry.key)
                assert isinstance(bill, FlexSettlement)
                if any(item.order_reference == trade.order_reference for item in bill.orders):
                    own = each.conversation_id == entry.conversation_id
                    entries += journal.entries(connection, own, limit=_BILLS_SEARCHED)
    return entries


def conversation_count(connection: Connection) -> int:
    return connection.scalar(select(func.count(uftp_messages.c.conversation_id.distinct()))) or 0


def conversations(connection: Connection, offset: int, limit: int) -> list[Conversation]:
    each = uftp_messages.c
    query = select(each.conversation_id).group_by(each.conversation_id)
    ids = connection.scalars(query.order_by(func.max(each.key).desc()).offset(offset).limit(limit))
    found = []
    for conversation_id in ids.all():
        entries = journal.entries(connection, each.conversation_id == conversation_id, limit=200)
        state = min((entry.state for entry in entries), key=_WORST_FIRST.index)
        types = [entry.type for entry in entries]
        found.append(Conversation(conversation_id, entries[0].peer, entries[-1].at, types, state))
    return found
