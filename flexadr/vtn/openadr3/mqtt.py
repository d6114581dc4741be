"""Notifications by MQTT, in the shape of 3.1.0.

Business logic's topics lie under `PREFIX/all/`, and each site's under `PREFIX/clients/CLIENT_ID/`,
so that one rule in the broker keeps every site to its own.
"""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import AsyncExitStack, suppress
from importlib.util import find_spec
from typing import TYPE_CHECKING

from yarl import URL

from flexadr.adapters.security.tls import client_context
from flexadr.core.extras import missing_extra
from flexadr.profiles.openadr3.objects import Version
from flexadr.vtn.openadr3.callers import OPERATOR, Caller
from flexadr.vtn.openadr3.catalogue import AIMED, Catalogue
from flexadr.vtn.openadr3.changes import Change, News, unpack
from flexadr.vtn.openadr3.entries import PROTOCOLS
from flexadr.vtn.openadr3.settings import MqttSettings
from flexadr.vtn.openadr3.webhooks import back_off
from flexadr.vtn.services.outbox import Result
from flexadr.vtn.services.roster import Roster
from flexadr.vtn.store.database import Transaction
from flexadr.vtn.store.outbox import Letter

if TYPE_CHECKING:
    import aiomqtt

MQTT = "openadr3-mqtt"
_AT_ONCE = 10
_MAX_DOUBLINGS = 5
log = logging.getLogger(__name__)


def topics(settings: MqttSettings, path: str, client_id: str = "") -> dict[str, str]:
    """By operation. `path` is such as "events" or "vens/ID"; one object has no CREATE."""
    base = f"{settings.prefix}/{f'clients/{client_id}' if client_id else 'all'}/{path}"
    operations = ("UPDATE", "DELETE") if path.count("/") == 1 else ("CREATE", "UPDATE", "DELETE")
    return {name: f"{base}/{name.lower()}" for name in operations} | {"ALL": f"{base}/+"}


def _paths(news: News) -> Iterator[str]:
    kind = news.entry.document.kind
    if news.caller.is_logic or kind in (*AIMED, "RESOURCE"):
        yield f"{kind.lower()}s"
    if kind == "VEN" or (kind == "PROGRAM" and news.caller.is_logic):
        yield f"{kind.lower()}s/{news.entry.id}"
    if kind == "EVENT" and news.caller.is_logic:
        yield f"programs/{news.program_id}/events"


class Publisher:
    def __init__(self, settings: MqttSettings, roster: Roster, catalogue: Catalogue) -> None:
        if find_spec("aiomqtt") is None:
            raise missing_extra("the MQTT notifier", "mqtt")
        self._settings, self._roster, self._catalogue = settings, roster, catalogue
        self._url = URL(settings.url)
        self._tls = client_context(ca=settings.ca) if self._url.scheme == "mqtts" else None
        self._client: aiomqtt.Client | None = None
        self._stack = AsyncExitStack()

    async def close(self) -> None:
        import aiomqtt

        self._client = None
        with suppress(aiomqtt.MqttError):
            await self._stack.aclose()

    async def send(self, letter: Letter) -> Result:
        import aiomqtt

        messages = [each for change in unpack(letter.body) for each in self._messages(change)]
        try:
            client = self._client or await self._connect()
            for first in range(0, len(messages), _AT_ONCE):
                batch = messages[first : first + _AT_ONCE]
                await asyncio.gather(*(client.publish(*each, qos=1) for each in batch))
        except aiomqtt.MqttError as error:
            await self.close()
            if letter.attempts == 1:  # the first failure may be no more than an idle connection
                log.warning("cannot publish to %s, and will keep trying: %s", self._url, error)
            return Result(False, str(error), back_off(min(letter.attempts, _MAX_DOUBLINGS)))
        return Result(delivered=True)

    def conclude(self, transaction: Transaction, letter: Letter, result: Result) -> None:
        """There is nothing to note."""

    async def _connect(self) -> "aiomqtt.Client":
        import aiomqtt

        client = aiomqtt.Client(
            self._url.host or "",
            self._url.port or (8883 if self._tls else 1883),
            username=self._settings.username,
            password=self._settings.password,
            tls_context=self._tls,
            timeout=10,
        )
        self._client = await self._stack.enter_async_context(client)
        return client

    def _messages(self, change: Change) -> Iterator[tuple[str, bytes]]:
        if change.sites is None and change.kind in AIMED:
            sites = self._roster.all()
        else:
            named = (change.owner,) if change.sites is None else change.sites
            sites = [site for each in named if (site := self._roster.with_client_id(each))]
        speaking = (site for site in sites if site.protocol in PROTOCOLS.values())
        listening = (site for site in speaking if not site.access.suspended)
        for caller in (OPERATOR, *(Caller(s.client_id, frozenset(), s) for s in listening)):
            news = change.told_to(caller, self._catalogue.grants(caller.client_id))
            for path in _paths(news) if news else ():
                named_topics = topics(self._settings, path, caller.client_id if caller.site else "")
                if news and news.operation in named_topics:
                    yield named_topics[news.operation], news.body(Version.V3_1)
