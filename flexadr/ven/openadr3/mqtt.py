"""Notifications through the MQTT broker that a 3.1 VTN names."""

import asyncio
import logging
import secrets
import ssl
import tempfile
from contextlib import AsyncExitStack
from datetime import timedelta
from pathlib import Path

from yarl import URL

from flexadr.core.extras import missing_extra
from flexadr.core.hosts import is_loopback
from flexadr.profiles.openadr3.codec import read_part
from flexadr.profiles.openadr3.errors import ProblemError
from flexadr.profiles.openadr3.objects import PAGE_SIZE, Program
from flexadr.profiles.openadr3.services import MqttAuthentication, MqttBinding, Notifiers, Topics
from flexadr.ven.http_client import StatusError
from flexadr.ven.openadr3.api import Api
from flexadr.ven.openadr3.notifier import Doorbell
from flexadr.ven.transport import LinkError

try:
    import aiomqtt
except ImportError:
    raise missing_extra("MQTT", "mqtt") from None

log = logging.getLogger("flexadr.ven")

_PORTS = {"mqtts": 8883, "mqtt": 1883}
_REFUSED = 0x80


class MqttNotifier:
    """aiomqtt does not reconnect. A break ends `listening`, and the session subscribes again."""

    def __init__(
        self,
        api: Api,
        bell: Doorbell,
        client_id: str,
        tls: ssl.SSLContext | None,
        timeout: timedelta,
    ) -> None:
        self._api, self._bell, self._client_id = api, bell, client_id
        self._tls, self._timeout_s = tls, timeout.total_seconds()
        self._connection = AsyncExitStack()
        self._reader: asyncio.Task[None] | None = None
        self._topics: list[str] = []

    @property
    def listening(self) -> bool:
        return self._reader is not None and not self._reader.done()

    async def open(self) -> None:
        """The broker is known only once the VTN answers."""

    async def subscribe(self, ven_id: str) -> None:
        try:
            binding = read_part(Notifiers, await self._api.get("notifiers")).mqtt
            if binding is None:
                raise LinkError("the VTN offers no MQTT notifier", timedelta(minutes=15))
            topics = await self._look_up(ven_id)
        except ProblemError as error:
            raise LinkError(f"the VTN's account of its notifiers is faulty: {error}") from None
        if self.listening and topics == self._topics:
            return None
        await self.close()
        failures = []
        for url in self._brokers(binding):
            try:
                return await self._connect(url, binding.authentication, topics)
            except (aiomqtt.MqttError, OSError, ValueError) as error:
                await self.close()
                failures.append(f"{url.host}:{url.port or _PORTS[url.scheme]}: {error}")
        raise LinkError(f"cannot use the MQTT broker at {'; '.join(failures)}")

    async def unsubscribe(self) -> None:
        await self.close()

    async def close(self) -> None:
        reader, self._reader = self._reader, None
        if reader is not None:
            reader.cancel()
            await asyncio.wait([reader])
        try:
            await self._connection.aclose()
        except aiomqtt.MqttError as error:
            log.debug("leaving the MQTT broker: %s", error)

    async def _look_up(self, ven_id: str) -> list[str]:
        """Targeted events come on the VEN's own topics, and the rest may come on a program's."""
        programs = (await self._api.objects(Program, "programs"))[:PAGE_SIZE]
        owners = [f"vens/{ven_id}"] * bool(ven_id) + [f"programs/{each.id}" for each in programs]
        topics: set[str | None] = set()
        for owner in owners:
            try:
                found = await self._api.get(f"notifiers/mqtt/topics/{owner}/events")
            except StatusError as error:
                if error.is_passing:
                    raise
                continue
            named = read_part(Topics, found).topics
            changes = [named.get("CREATE"), named.get("UPDATE"), named.get("DELETE")]
            topics.update(changes if all(changes) else [*changes, named.get("ALL")])
        if not any(topics):
            raise LinkError("the VTN names no MQTT topic for this VEN's events")
        return sorted(filter(None, topics))

    def _brokers(self, binding: MqttBinding) -> list[URL]:
        """The token is the password, so it goes without TLS only within this host."""
        local = is_loopback(self._api.base.host or "")
        urls = [URL(uri) for uri in binding.uris if uri.startswith(("mqtts://", "mqtt://"))]
        usable = [u for u in urls if u.scheme == "mqtts" or (local and is_loopback(u.host or ""))]
        if not usable:
            raise LinkError("the VTN names no mqtts:// broker", timedelta(minutes=15))
        return usable

    async def _connect(self, url: URL, login: MqttAuthentication, topics: list[str]) -> None:
        username = password = None
        if login.method == "OAUTH2_BEARER_TOKEN":
            username = (login.username or "").replace("{clientID}", self._client_id)
            password = await self._api.tokens.current()
        client = aiomqtt.Client(
            url.host or "",
            url.port or _PORTS[url.scheme],
            identifier=f"flexadr{secrets.token_hex(8)}",
            username=username,
            password=password,
            tls_context=self._context(login) if url.scheme == "mqtts" else None,
            timeout=self._timeout_s,
        )
        await self._connection.enter_async_context(client)
        codes = await client.subscribe([(topic, 1) for topic in topics])
        if all((code if isinstance(code, int) else code.value) >= _REFUSED for code in codes):
            raise aiomqtt.MqttError("it refuses every topic")
        # Not started on the clock: it waits for the broker, never for a time.
        self._reader, self._topics = asyncio.create_task(self._read(client)), topics
        self._bell.ring()  # for what changed while the VEN was not listening

    async def _read(self, client: aiomqtt.Client) -> None:
        try:
            async for _ in client.messages:
                self._bell.ring()
        except aiomqtt.MqttError as error:
            log.warning("lost the MQTT broker (%s); polling until it is back", error)
            self._bell.ring()

    def _context(self, login: MqttAuthentication) -> ssl.SSLContext:
        if login.method != "CERTIFICATE":
            return self._tls or ssl.create_default_context()
        context = ssl.create_default_context(cadata=login.ca_cert)
        with tempfile.TemporaryDirectory() as folder:  # ssl loads a key only from a file
            chain = Path(folder) / "client.pem"
            chain.write_text(f"{login.client_key}\n{login.client_cert}\n", encoding="ascii")
            context.load_cert_chain(chain, password="")
        return context
