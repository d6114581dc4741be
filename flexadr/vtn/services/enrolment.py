"""Which sites may connect, and which have."""

import secrets
from dataclasses import replace
from datetime import datetime
from functools import partial

from sqlalchemy import Connection

from flexadr.vtn.errors import ConflictError, FieldError
from flexadr.vtn.records import Credentials, EnrolledVen, VenDetails
from flexadr.vtn.services import sharing
from flexadr.vtn.services.audiences import follow_membership, new_id
from flexadr.vtn.services.context import Context
from flexadr.vtn.services.names import check_name
from flexadr.vtn.services.roster import hash_secret
from flexadr.vtn.store import readings, tables, vens
from flexadr.vtn.store.database import Transaction
from flexadr.vtn.store.memberships import GROUPS, PROGRAMMES


class Enrolment:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._database = context.database

    async def add(self, name: str, ven_id: str = "") -> Credentials:
        """Enrol a site. A name that was removed gets its old id and its history back."""
        check_name("name", name)
        if ven_id:
            check_name("ven_id", ven_id)
        secret, now = secrets.token_urlsafe(32), self._context.clock.now()
        ven = await self._database.write(partial(self._add, name, ven_id, hash_secret(secret), now))
        return Credentials(ven.name, ven.id, ven.client_id, secret)

    async def renew_secret(self, name: str) -> Credentials:
        """The old secret stops working at once."""
        secret = secrets.token_urlsafe(32)

        def work(transaction: Transaction) -> EnrolledVen:
            ven = vens.named(transaction.connection, name)
            return self._save(transaction, replace(ven, secret_hash=hash_secret(secret)))

        ven = await self._database.write(work)
        return Credentials(ven.name, ven.id, ven.client_id, secret)

    async def remove(self, name: str) -> None:
        """Shut the site out and share its parts among the rest. Its readings and answers stay."""
        now = self._context.clock.now()

        def work(transaction: Transaction) -> None:
            connection = transaction.connection
            ven = vens.named(connection, name)
            self._save(transaction, replace(ven, removed=True, protocol="", registration_id=""))
            vens.save_session(connection, ven.id, "")
            GROUPS.leave_all(connection, ven.id)
            PROGRAMMES.leave_all(connection, ven.id)
            follow_membership(transaction, self._context.noticeboard, [ven.id], now)
            sharing.release_everywhere(transaction, self._context, ven.id, now)

        await self._database.write(work)

    async def register(self, ven_id: str, protocol: str, *, afresh: bool) -> EnrolledVen:
        """Note that the site has connected. Registering `afresh` wipes its session (rule 406)."""

        def work(transaction: Transaction) -> EnrolledVen:
            ven = vens.with_id(transaction.connection, ven_id)
            if afresh:
                vens.save_session(transaction.connection, ven_id, "")
            transaction.after_commit(partial(self._context.noticeboard.repeat, ven_id))
            registration_id = ven.registration_id or new_id("reg")
            ven = replace(ven, protocol=protocol, registration_id=registration_id)
            return self._save(transaction, ven)

        return await self._database.write(work)

    async def unregister(self, ven_id: str) -> None:
        """The site has signed off. It stays enrolled, and may register again."""

        def work(transaction: Transaction) -> None:
            ven = vens.with_id(transaction.connection, ven_id)
            vens.save_session(transaction.connection, ven_id, "")
            self._save(transaction, replace(ven, protocol="", registration_id=""))

        await self._database.write(work)

    async def page(self, after: str, limit: int) -> list[EnrolledVen]:
        """In order of name."""
        return await self._database.read(lambda connection: vens.page(connection, after, limit))

    async def details(self, name: str) -> VenDetails:
        def work(connection: Connection) -> VenDetails:
            ven = vens.named(connection, name)
            points = list(readings.points_of(connection, ven.key).values())
            groups, programmes = (each.of(connection, ven.id) for each in (GROUPS, PROGRAMMES))
            return VenDetails(ven, groups, programmes, points)

        return await self._database.read(work)

    def _add(
        self, name: str, ven_id: str, secret_hash: str, now: datetime, transaction: Transaction
    ) -> EnrolledVen:
        connection = transaction.connection
        for known in vens.find(connection, tables.vens.c.name == name):
            if not known.removed:
                raise ConflictError(f"a VEN named {name!r} is already enrolled")
            if ven_id not in ("", known.id):
                raise FieldError("ven_id", f"{name!r} had the id {known.id!r}, and must keep it")
            revived = replace(known, removed=False, secret_hash=secret_hash, enrolled_at=now)
            return self._save(transaction, revived)
        if ven_id and vens.find(connection, tables.vens.c.id == ven_id):
            raise ConflictError(f"another VEN has the id {ven_id!r}")
        ven = vens.add(
            connection,
            id=ven_id or new_id("ven"),
            name=name,
            client_id=new_id("client"),
            secret_hash=secret_hash,
            enrolled_at=now,
            protocol="",
            registration_id="",
            removed=False,
        )
        transaction.after_commit(partial(self._context.roster.put, ven))
        return ven

    def _save(self, transaction: Transaction, ven: EnrolledVen) -> EnrolledVen:
        vens.save(transaction.connection, ven)
        transaction.after_commit(partial(self._context.roster.put, ven))
        return ven
