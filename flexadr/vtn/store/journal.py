"""Queries on the signed UFTP messages, which are kept as they came and went."""

from collections.abc import Collection
from datetime import date, datetime
from typing import TypeVar

from sqlalchemy import ColumnElement, Connection, func, insert, select, update

from flexadr.profiles.uftp import codec
from flexadr.profiles.uftp.messages import FlexSettlement, Message
from flexadr.profiles.uftp.signing import read_envelope
from flexadr.vtn.errors import NotFoundError
from flexadr.vtn.store.tables import uftp_messages
from flexadr.vtn.trading.records import JournalEntry, MessageState

M = TypeVar("M", bound=Message)

columns = uftp_messages.c
_VOID = (MessageState.REJECTED.value, MessageState.UNDELIVERABLE.value)
_ENTRY = select(*(columns[name] for name in JournalEntry.model_fields))


def add(
    connection: Connection,
    message: Message,
    signed: bytes,
    peer: str,
    at: datetime,
    state: MessageState,
    remark: str = "",
) -> int:
    """Returns its key. A message that starts out as queued is one of ours."""
    day = getattr(message, "period_end" if isinstance(message, FlexSettlement) else "period", "")
    row = {
        "at": at,
        "peer": peer,
        "sent": state is MessageState.QUEUED,
        "type": message.tag(),
        "message_id": message.message_id.lower(),
        "conversation_id": message.conversation_id.lower(),
        "period": str(day),
        "state": state.value,
        "remark": remark,
        "signed": signed,
    }
    return int(connection.execute(insert(uftp_messages).returning(columns.key), row).scalar_one())


def mark(connection: Connection, key: int, state: MessageState, remark: str = "") -> None:
    values = {"state": state.value, "remark": remark}
    connection.execute(update(uftp_messages).where(columns.key == key), values)


def _decoded(signed: bytes) -> Message:
    return codec.decode(read_envelope(signed).unverified_payload)  # verified when it was stored


def messages(
    connection: Connection, *conditions: ColumnElement[bool], last: int | None = None
) -> list[Message]:
    """Oldest first."""
    query = select(columns.signed).where(*conditions).order_by(columns.key.desc()).limit(last)
    return [_decoded(signed) for signed in reversed(connection.scalars(query).all())]


def stands_with(peer: str) -> ColumnElement[bool]:
    """Neither side has refused it."""
    return (columns.peer == peer) & columns.state.not_in(_VOID)


def of_day(connection: Connection, peer: str, kind: type[M], period: date) -> list[M]:
    """Those refused too."""
    where = (columns.peer == peer, columns.type == kind.tag(), columns.period == str(period))
    return [each for each in messages(connection, *where) if isinstance(each, kind)]


def with_id(connection: Connection, peer: str, kind: type[M], message_id: str) -> M:
    where = (stands_with(peer), columns.message_id == message_id.lower())
    for each in messages(connection, *where, columns.type == kind.tag()):
        if isinstance(each, kind):
            return each
    raise NotFoundError(f"no {kind.tag()} with the id {message_id} stands with {peer}")


def ours(connection: Connection, peer: str, message_id: str) -> list[JournalEntry]:
    return entries(
        connection, columns.peer == peer, columns.sent, columns.message_id == message_id.lower()
    )


def entries(
    connection: Connection, *conditions: ColumnElement[bool], limit: int | None = None
) -> list[JournalEntry]:
    rows = connection.execute(_ENTRY.where(*conditions).order_by(columns.key).limit(limit))
    return [JournalEntry(**row._asdict()) for row in rows]


def last_sent_at(connection: Connection, peer: str, kinds: Collection[str]) -> datetime | None:
    where = (columns.peer == peer, columns.type.in_(kinds), columns.sent)
    moment: datetime | None = connection.scalar(select(func.max(columns.at)).where(*where))
    return moment


def signed_of(connection: Connection, key: int) -> bytes:
    signed: bytes | None = connection.scalar(select(columns.signed).where(columns.key == key))
    if signed is None:
        raise NotFoundError(f"there is no message {key}; see `flexadr usef messages`")
    return signed
