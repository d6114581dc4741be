"""Which sites may connect, and which have."""

import re
import secrets
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any

from sqlalchemy import Connection

from flexadr.adapters.security.fingerprints import parse_fingerprint
from flexadr.core.errors import InputError
from flexadr.vtn.errors import ConflictError, FieldError
from flexadr.vtn.records import Access, Credentials, EnrolledVen, Link, Signatures, VenDetails
from flexadr.vtn.services import sharing
from flexadr.vtn.services.audiences import follow_membership, new_id
from flexadr.vtn.services.context import Context
from flexadr.vtn.services.mailbox import REREGISTER
from flexadr.vtn.services.names import check_name
from flexadr.vtn.services.roster import hash_secret
from flexadr.vtn.store import events, opts, readings, tables, vens
from flexadr.vtn.store.database import Transaction
from flexadr.vtn.store.memberships import GROUPS, PROGRAMMES

MAX_FINGERPRINTS = 8
_POLLS = Link()
_CLIENT_ID = re.compile(r"[\w.@|-]{1,128}", re.ASCII)  # it is a level of an MQTT topic too
_RESERVED = ("operator", "logic-")
_BARE_JID = re.compile(r"[^\s\"&'/:<>@\\]{1,255}@[^\s\"/@\\]{1,255}")


class Enrolment:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._database = context.database

    async def add(
        self, name: str, ven_id: str = "", access: Access | None = None, client_id: str = ""
    ) -> Credentials:
        """Enrol a site. A name that was removed gets its old id and its history back."""
        check_name("name", name)
        if ven_id:
            check_name("ven_id", ven_id)
        if client_id and (not _CLIENT_ID.fullmatch(client_id) or client_id.startswith(_RESERVED)):
            raise FieldError(
                "client_id",
                "must be 1 to 128 letters, digits or _.@|-, and not start with operator or logic-",
            )
        secret, now = secrets.token_urlsafe(32), self._context.clock.now()
        checked = self._checked(access or Access())

        def work(transaction: Transaction) -> EnrolledVen:
            ven = self._add(name, ven_id, client_id, hash_secret(secret), now, transaction)
            self._tell_witnesses(transaction, ven)
            return ven if ven.access == checked else self._grant(transaction, ven, checked)

        ven = await self._database.write(work)
        return Credentials(ven.name, ven.id, ven.client_id, secret)

    async def add_many(self, names: Sequence[str]) -> list[Credentials]:
        """All of them or none."""
        for name in names:
            check_name("names", name)
        now = self._context.clock.now()

        def work(transaction: Transaction) -> list[Credentials]:
            made = []
            for name in names:
                secret = secrets.token_urlsafe(32)
                ven = self._add(name, "", "", hash_secret(secret), now, transaction)
                self._tell_witnesses(transaction, ven)
                made.append(Credentials(ven.name, ven.id, ven.client_id, secret))
            return made

        return await self._database.write(work)

    async def change(self, name: str, push_url: str | None = None, **access: Any) -> None:
        """`access` takes the fields of `Access`. A `push_url` is for a 2.0a VEN; "" ends pushes."""
        try:
            address = str(self._context.settings.allow_list.checked(push_url)) if push_url else ""
        except InputError as error:
            raise FieldError("push_url", str(error)) from None

        def work(transaction: Transaction) -> None:
            ven = vens.named(transaction.connection, name)
            if push_url is not None and ven.protocol not in ("", "2.0a"):
                raise ConflictError(f"{name!r} speaks {ven.protocol}, so it names its own address")
            if push_url is not None and (address or ven.protocol):
                link, known = replace(ven.link, address=address), ven.registration_id
                ven = replace(
                    ven, protocol="2.0a", registration_id=known or new_id("reg"), link=link
                )
                transaction.after_commit(partial(self._context.noticeboard.repeat, ven.id))
            self._grant(transaction, ven, self._checked(replace(ven.access, **access), ven.access))

        await self._database.write(work)

    async def renew_secret(self, name: str) -> Credentials:
        """The old secret stops working at once."""
        secret = secrets.token_urlsafe(32)

        def work(transaction: Transaction) -> EnrolledVen:
            ven = vens.named(transaction.connection, name)
            return self._save(transaction, replace(ven, secret_hash=hash_secret(secret)))

        ven = await self._database.write(work)
        return Credentials(ven.name, ven.id, ven.client_id, secret)

    async def remove(self, *names: str) -> None:
        """Shut sites out and share their parts among the rest. Their readings and answers stay."""
        now = self._context.clock.now()

        def work(transaction: Transaction) -> None:
            connection = transaction.connection
            leaving = [vens.named(connection, name) for name in dict.fromkeys(names)]
            for ven in leaving:
                self._sign_off(transaction, replace(ven, removed=True, access=Access()))
                GROUPS.leave_all(connection, ven.id)
                PROGRAMMES.leave_all(connection, ven.id)
            ven_ids = [ven.id for ven in leaving]
            follow_membership(transaction, self._context.noticeboard, ven_ids, now)
            has_shares = any(each.is_flexibility for each in events.listed(connection, now))
            for ven in leaving:
                if has_shares:
                    sharing.release_everywhere(transaction, self._context, ven.id, now)
                self._tell_witnesses(transaction, replace(ven, removed=True))

        await self._database.write(work)

    async def suspend(self, name: str) -> None:
        """Neither hear the site nor send it anything, and share its parts among the rest.

        It keeps its credentials, its registration and its memberships.
        """
        now = self._context.clock.now()

        def work(transaction: Transaction) -> None:
            ven = vens.named(transaction.connection, name)
            sharing.release_everywhere(transaction, self._context, ven.id, now)
            self._save(transaction, replace(ven, access=replace(ven.access, suspended=True)))

        await self._database.write(work)

    async def resume(self, name: str) -> None:
        """It then gets the events that apply to it, those made meanwhile included."""

        def work(transaction: Transaction) -> None:
            ven = vens.named(transaction.connection, name)
            transaction.after_commit(partial(self._context.noticeboard.repeat, ven.id))
            self._save(transaction, replace(ven, access=replace(ven.access, suspended=False)))

        await self._database.write(work)

    async def register(
        self, ven_id: str, protocol: str, *, afresh: bool, link: Link = _POLLS
    ) -> EnrolledVen:
        """Note that the site has connected. Registering `afresh` wipes its session (rule 406)."""

        def work(transaction: Transaction) -> EnrolledVen:
            ven = vens.with_id(transaction.connection, ven_id)
            if afresh:
                vens.save_session(transaction.connection, ven_id, "")
            self._context.mailbox.discard(transaction, ven_id, "" if afresh else REREGISTER)
            transaction.after_commit(partial(self._context.noticeboard.repeat, ven_id))
            registration_id = ven.registration_id or new_id("reg")
            new = replace(ven, protocol=protocol, registration_id=registration_id, link=link)
            if new != ven:
                vens.save(transaction.connection, new)
            transaction.after_commit(partial(self._context.roster.put, new))  # ends cached sessions
            return new

        return await self._database.write(work, sites=[ven_id])

    async def note_protocol(self, ven_id: str, protocol: str, known_as: str = "") -> EnrolledVen:
        """The site has spoken that protocol without registering for it. Its session stays."""

        def work(transaction: Transaction) -> EnrolledVen:
            ven = vens.with_id(transaction.connection, ven_id)
            transaction.after_commit(partial(self._context.noticeboard.repeat, ven_id))
            link, known = replace(ven.link, known_as=known_as), ven.registration_id
            ven = replace(ven, protocol=protocol, registration_id=known or new_id("reg"), link=link)
            return self._save(transaction, ven)

        return await self._database.write(work, sites=[ven_id])

    async def unregister(self, ven_id: str) -> None:
        """The site has signed off. It stays enrolled, and may register again."""

        def work(transaction: Transaction) -> None:
            self._sign_off(transaction, vens.with_id(transaction.connection, ven_id))

        await self._database.write(work, sites=[ven_id])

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

    def _tell_witnesses(self, transaction: Transaction, ven: EnrolledVen) -> None:
        for witness in self._context.noticeboard.witnesses:
            witness.enrolment_changed(transaction, ven)

    def _add(
        self,
        name: str,
        ven_id: str,
        client_id: str,
        secret_hash: str,
        now: datetime,
        transaction: Transaction,
    ) -> EnrolledVen:
        connection = transaction.connection
        for known in vens.ever_named(connection, name):
            if not known.removed:
                raise ConflictError(f"a VEN named {name!r} is already enrolled")
            if ven_id not in ("", known.id):
                raise FieldError("ven_id", f"{name!r} had the id {known.id!r}, and must keep it")
            if client_id not in ("", known.client_id):
                raise FieldError("client_id", f"{name!r} had {known.client_id!r}, and must keep it")
            revived = replace(known, removed=False, secret_hash=secret_hash, enrolled_at=now)
            return self._save(transaction, revived)
        if ven_id and vens.find(connection, tables.vens.c.id == ven_id):
            raise ConflictError(f"another VEN has the id {ven_id!r}")
        if client_id and vens.find(connection, tables.vens.c.client_id == client_id):
            raise ConflictError(f"another VEN has the client_id {client_id!r}")
        ven = vens.add(
            connection,
            id=ven_id or new_id("ven"),
            name=name,
            client_id=client_id or new_id("client"),
            secret_hash=secret_hash,
            enrolled_at=now,
            protocol="",
            registration_id="",
            removed=False,
        )
        transaction.after_commit(partial(self._context.roster.put, ven))
        return ven

    def _sign_off(self, transaction: Transaction, ven: EnrolledVen) -> None:
        """Rule 407."""
        vens.save_session(transaction.connection, ven.id, "")
        opts.wipe_schedules(transaction.connection, ven.id)
        self._context.mailbox.discard(transaction, ven.id)
        self._save(transaction, replace(ven, protocol="", registration_id="", link=_POLLS))

    def _checked(self, access: Access, before: Access | None = None) -> Access:
        try:
            fingerprints = tuple(sorted(set(map(parse_fingerprint, access.fingerprints))))
        except InputError as error:
            raise FieldError("fingerprints", str(error)) from None
        if len(fingerprints) > MAX_FINGERPRINTS:
            raise FieldError("fingerprints", f"a VEN has at most {MAX_FINGERPRINTS}")
        jid = access.jid.strip().partition("/")[0].lower()
        if access.jid and not _BARE_JID.fullmatch(jid):
            raise FieldError("jid", "must be an XMPP address, such as office-7@example.org")
        if access.signatures not in list(Signatures):
            raise FieldError("signatures", f"must be one of {', '.join(Signatures)}")
        if access.signatures == Signatures.REQUIRED and access != before:
            if not fingerprints:
                raise FieldError("signatures", "needs the fingerprint of the VEN's certificate")
            if self._context.settings.sign_cert is None:
                raise FieldError("signatures", "needs a VTN that is started with --sign-cert")
        return Access(fingerprints, Signatures(access.signatures), jid, access.suspended)

    def _grant(self, transaction: Transaction, ven: EnrolledVen, access: Access) -> EnrolledVen:
        for mark in access.marks:
            for other in vens.holding(transaction.connection, mark):
                if other.id != ven.id:
                    raise ConflictError(f"{mark} belongs to the VEN {other.name!r}")
        return self._save(transaction, replace(ven, access=access))

    def _save(self, transaction: Transaction, ven: EnrolledVen) -> EnrolledVen:
        vens.save(transaction.connection, ven)
        transaction.after_commit(partial(self._context.roster.put, ven))
        return ven
