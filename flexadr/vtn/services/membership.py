"""Groups and programmes."""

import re
from collections.abc import Callable, Collection
from dataclasses import asdict
from typing import Generic, TypeVar
from urllib.parse import quote

from sqlalchemy import select

from flexadr.vtn.errors import ConflictError, FieldError
from flexadr.vtn.records import Audience, Group, Programme
from flexadr.vtn.services import templates
from flexadr.vtn.services.audiences import follow_membership
from flexadr.vtn.services.context import Context
from flexadr.vtn.services.names import check_name
from flexadr.vtn.store import events, tables, vens
from flexadr.vtn.store.database import Transaction
from flexadr.vtn.store.memberships import GROUPS, PROGRAMMES, Memberships

Kind = TypeVar("Kind", Group, Programme)

_URI = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:(?:[\w\-.~:/?#@!$&'()*+,;=]|%[0-9A-Fa-f]{2}){1,1000}")


def check_market_context(uri: str) -> None:
    if uri and not _URI.fullmatch(uri):
        raise FieldError("market_context", "must be a URI, such as urn:example:peak-saver")


def market_context_for(programme: str) -> str:
    return f"urn:flexadr:programme:{quote(programme, safe='')}"


def check_currency(code: str) -> None:
    if code and not re.fullmatch(r"[A-Z]{3}", code):
        raise FieldError("currency", "must be an ISO 4217 code in capitals, such as EUR")


class _NamedSets(Generic[Kind]):
    def __init__(self, context: Context, store: Memberships, kind: Callable[..., Kind]) -> None:
        self._context = context
        self._store = store
        self._kind: Callable[..., Kind] = kind

    async def add(self, new: Kind) -> Kind:
        check_name("name", new.name)
        columns = asdict(new) | self._checked_columns(new)
        members = columns.pop("vens")

        def work(transaction: Transaction) -> None:
            connection = transaction.connection
            self._store.add(connection, **columns)
            ven_ids = vens.ids_of(connection, members)
            self._store.join(connection, new.name, ven_ids)
            self._tell_witnesses(transaction, new.name, ven_ids)

        await self._context.database.write(work)
        return await self.get(new.name)

    async def get(self, name: str) -> Kind:
        rows = await self._context.database.read(lambda each: self._store.listing(each, name))
        return self._kind(**rows[0])

    async def all(self) -> list[Kind]:
        return [self._kind(**row) for row in await self._context.database.read(self._store.listing)]

    async def sizes(self) -> list[tuple[Kind, int]]:
        """Each without its members' names, and how many it has."""
        found = await self._context.database.read(self._store.sizes)
        return [(self._kind(**columns), size) for columns, size in found]

    async def change_members(
        self, name: str, add: Collection[str] = (), remove: Collection[str] = ()
    ) -> Kind:
        """Those who join get its running events, and those who leave lose them."""
        now = self._context.clock.now()

        def work(transaction: Transaction) -> None:
            connection = transaction.connection
            joining: list[str] = vens.ids_of(connection, add, "add")
            leaving: list[str] = vens.ids_of(connection, remove, "remove")
            self._store.join(connection, name, joining)
            self._store.leave(connection, name, leaving)
            follow_membership(transaction, self._context.noticeboard, {*joining, *leaving}, now)

        await self._context.database.write(work)
        return await self.get(name)

    async def remove(self, name: str) -> None:
        """Refused while an event that is aimed at it is yet to end."""
        now = self._context.clock.now()

        def work(transaction: Transaction) -> None:
            for stored in events.listed(transaction.connection, now):
                if not stored.event.cancelled and name in self._names_in(stored.audience):
                    raise ConflictError(
                        f"event {stored.event.id} is aimed at the {self._store.noun} {name!r}; "
                        "cancel it first"
                    )
            members = select(tables.vens.c.id).where(self._store.holds([name]))
            ven_ids = transaction.connection.scalars(members).all()
            self._store.remove(transaction.connection, name)
            self._tell_witnesses(transaction, name, ven_ids)

        await self._context.database.write(work)

    def _tell_witnesses(
        self, transaction: Transaction, name: str, ven_ids: Collection[str]
    ) -> None:
        for witness in self._context.noticeboard.witnesses:
            if self._store is PROGRAMMES:
                witness.programme_changed(transaction, name)
            witness.membership_changed(transaction, ven_ids)

    def _checked_columns(self, new: Kind) -> dict[str, str]:
        return {}

    def _names_in(self, audience: Audience) -> tuple[str, ...]:
        return audience.groups if self._store is GROUPS else (audience.programme,)


class Groups(_NamedSets[Group]):
    def __init__(self, context: Context) -> None:
        super().__init__(context, GROUPS, Group)


class Programmes(_NamedSets[Programme]):
    def __init__(self, context: Context) -> None:
        super().__init__(context, PROGRAMMES, Programme)

    def _checked_columns(self, new: Programme) -> dict[str, str]:
        check_market_context(new.market_context)
        check_currency(new.currency)
        return {
            "market_context": new.market_context or market_context_for(new.name),
            "template": templates.checked_name(new),
        }
