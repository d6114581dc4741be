"""The XMPP side of 2.0b (rule 515). Importing this needs slixmpp."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from datetime import datetime, timedelta

from flexadr.adapters.security.certificates import common_name
from flexadr.adapters.security.tls import client_context
from flexadr.adapters.xmpp.channel import (
    Account,
    StanzaRefusal,
    XmppChannel,
    XmppError,
    check_user_name,
)
from flexadr.core.errors import InputError
from flexadr.profiles.openadr2.errors import DecodeError
from flexadr.vtn.errors import StorageError
from flexadr.vtn.openadr2.backend import PROFILE_B, Backend
from flexadr.vtn.openadr2.dispatch import Dispatcher
from flexadr.vtn.openadr2.gate import Proof, TooFastError
from flexadr.vtn.services.background import in_rounds
from flexadr.vtn.settlement.alarm import Alarm

log = logging.getLogger(__name__)

_SERVICES = ("EiEvent", "EiReport", "EiOpt", "EiRegisterParty")  # rule 507: no poll
_TIMEOUT = timedelta(seconds=10)
_MAX_WAIT_DOUBLINGS = 6


class XmppLink:
    """`on_back(ven_id)` hears of a VEN that can be reached again."""

    def __init__(
        self, backend: Backend, dispatcher: Dispatcher, on_back: Callable[[str], None]
    ) -> None:
        settings, self._clock = backend.context.settings, backend.context.clock
        self._roster, self._dispatcher, self._on_back = backend.context.roster, dispatcher, on_back
        self._peers = backend.context.database.peers
        identity = None if settings.xmpp_password else next(iter(backend.keys.identities), None)
        if identity is not None:
            check_user_name(settings.xmpp_jid, common_name(identity.certificate))
        elif not settings.xmpp_password:
            raise InputError("to log in to XMPP, set FLEXADR_XMPP_PASSWORD or give --cert")
        tls = client_context(identity, settings.ca)
        self._alarm, self._failures = Alarm(self._clock), 0
        self._channel = XmppChannel(
            Account(settings.xmpp_jid, tls, settings.xmpp_password, settings.xmpp_address),
            self._answer,
            _TIMEOUT,
            services=_SERVICES,
            on_lost=lambda: self._alarm.set(self._clock.now() + timedelta(seconds=1)),
            on_presence=self._note_presence,
        )

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        try:
            async with in_rounds(self._clock, self._alarm, "XMPP", self._connect):
                yield
        finally:
            await self._channel.close()

    async def request(self, jid: str, body: bytes) -> bytes:
        return await self._channel.request(jid, body)

    async def _connect(self) -> datetime | None:
        try:
            await self._channel.connect()
        except XmppError as error:
            if not self._failures:
                log.warning("%s; trying again", error)
            self._failures += 1
            wait_s = 2 ** min(self._failures - 1, _MAX_WAIT_DOUBLINGS)
            return self._clock.now() + timedelta(seconds=wait_s)
        self._failures = 0
        log.info("logged in to XMPP as %s", self._channel.jid)
        for ven in self._roster.all():
            if ven.access.jid:
                self._on_back(ven.id)
        return None

    def _note_presence(self, jid: str, available: bool) -> None:
        if available and (ven := self._roster.with_mark(jid.partition("/")[0])):
            self._on_back(ven.id)

    async def _answer(self, sender: str, body: bytes) -> bytes:
        try:
            received = await asyncio.to_thread(self._dispatcher.gate.read, body)
            service = received.message.service
            if received.profile != PROFILE_B or service not in _SERVICES:
                raise StanzaRefusal("feature-not-implemented")
            await self._peers.catch_up()
            return await self._dispatcher.reply(service, received, body, Proof(jid=sender))
        except DecodeError:
            raise StanzaRefusal("bad-request") from None
        except (TooFastError, StorageError):
            raise StanzaRefusal("resource-constraint") from None
