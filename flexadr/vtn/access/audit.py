"""The record of who changed what. Entries are never changed or deleted once they are confirmed."""

import asyncio
import json
import logging
import re
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import islice
from typing import Any

from pydantic import BaseModel
from sqlalchemy import Connection, bindparam, delete, insert, or_, select, update

from flexadr.core.errors import InputError
from flexadr.core.times import format_duration
from flexadr.vtn.access.records import Actor
from flexadr.vtn.errors import StorageError
from flexadr.vtn.services.context import Context
from flexadr.vtn.store.console_tables import audit_log

log = logging.getLogger(__name__)

HIDDEN = "(hidden)"
_MAX_ITEMS, _MAX_TEXT, _MAX_DEPTH = 100, 200, 6
_SECRET_KEY = re.compile(r"password|secret|token$|private")
_URL = re.compile(r"(\w+://)(?:[^/?#]*@)?([^?#]*).*", re.DOTALL)
_ADD = insert(audit_log).returning(audit_log.c.key)
_CONFIRM = update(audit_log).where(audit_log.c.key == bindparam("of_key"))


@dataclass(frozen=True, slots=True)
class AuditEntry:
    """`action` is the route's operationId, and `details` what was sent, without secrets.

    One that is not `confirmed` is under way, or the server stopped before it knew the outcome.
    """

    key: int
    at: datetime
    actor: str
    via: str
    address: str
    action: str
    subject: str
    details: dict[str, Any]
    confirmed: bool


@dataclass(slots=True)
class Change:
    """The subject may be set once it is known, as a new event's id is."""

    subject: str


def without_secrets(value: object, depth: int = 0) -> Any:
    """As JSON can hold it, with long texts and lists cut, and URLs without login or query."""
    if isinstance(value, BaseModel):
        value = {name: each for name, each in value if name in value.model_fields_set}
    if depth > _MAX_DEPTH:
        return "…"
    if isinstance(value, Mapping):
        kept = {
            _text(key): HIDDEN
            if each and isinstance(each, str) and _SECRET_KEY.search(str(key))
            else without_secrets(each, depth + 1)
            for key, each in islice(value.items(), _MAX_ITEMS)
        }
        return kept | ({"…": f"{len(value) - _MAX_ITEMS} more"} if len(value) > _MAX_ITEMS else {})
    if isinstance(value, list | tuple):
        rest = [f"… {len(value) - _MAX_ITEMS} more"] if len(value) > _MAX_ITEMS else []
        return [without_secrets(each, depth + 1) for each in value[:_MAX_ITEMS]] + rest
    if value is None or isinstance(value, int | float):
        return value
    if isinstance(value, timedelta):
        return "-" * (value < timedelta(0)) + format_duration(abs(value))
    text = value.isoformat() if isinstance(value, datetime) else str(value)
    return _text("".join(url.groups()) if (url := _URL.fullmatch(text.strip())) else text)


def _text(value: object) -> str:
    text = str(value)
    cut = text if len(text) <= _MAX_TEXT else text[:_MAX_TEXT] + "…"
    return cut if cut.isprintable() else "".join(c if c.isprintable() else "\ufffd" for c in cut)


class Audit:
    def __init__(self, context: Context) -> None:
        self._clock, self._database = context.clock, context.database

    async def note(self, actor: Actor, action: str, subject: str = "") -> None:
        """For what has already happened."""
        await self._add(self._row(actor, action, subject, {}) | {"confirmed": True})

    @asynccontextmanager
    async def recording(
        self, actor: Actor, action: str, subject: str, details: Mapping[str, object]
    ) -> AsyncIterator[Change]:
        """Around a change. The entry is stored first, so that no crash leaves one unrecorded.

        If the change is refused, nothing was changed, and the entry is taken back.
        """
        key, change = await self._add(self._row(actor, action, subject, details)), Change(subject)
        try:
            yield change
        except (InputError, StorageError):
            take_back = delete(audit_log).where(audit_log.c.key == key)
            with suppress(StorageError):
                await self._database.write(
                    lambda each: each.connection.execute(take_back), sites=()
                )
            raise
        row = {"of_key": key, "confirmed": True, "subject": _text(change.subject)}
        try:
            await asyncio.shield(
                self._database.write(lambda each: each.connection.execute(_CONFIRM, row), sites=())
            )
        except StorageError:  # the change itself is stored, so its reply must still say so
            log.warning("audit entry %d stays unconfirmed", key)

    async def page(self, search: str, before: int, limit: int) -> list[AuditEntry]:
        """Newest first, from below the key `before` (0: the top). `search` is in who or what."""
        each = audit_log.c
        query = select(audit_log).order_by(each.key.desc()).limit(limit)
        for word in _text(search).split()[:8]:
            columns = (each.actor, each.action, each.subject)
            query = query.where(or_(*(c.icontains(word, autoescape=True) for c in columns)))
        query = query.where(each.key < before) if before else query

        def work(connection: Connection) -> list[AuditEntry]:
            rows = (row._asdict() for row in connection.execute(query).all())
            return [AuditEntry(**row | {"details": json.loads(row["details"])}) for row in rows]

        return await self._database.read(work)

    def _row(
        self, actor: Actor, action: str, subject: str, details: Mapping[str, object]
    ) -> dict[str, Any]:
        return {
            "at": self._clock.now(),
            "actor": _text(actor.name),
            "via": actor.via,
            "address": _text(actor.address),
            "action": action,
            "subject": _text(subject),
            "details": json.dumps(without_secrets(details)),
            "confirmed": False,
        }

    async def _add(self, row: dict[str, Any]) -> int:
        return await self._database.write(
            lambda transaction: int(transaction.connection.execute(_ADD, row).scalar_one()),
            sites=(),
        )
