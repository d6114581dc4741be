"""One party's XMPP session (rule 515): each request is an IQ set, and its answer the result.

The channel moves bytes and knows no OpenADR message. Importing it without slixmpp raises
`InputError` with the command that installs it.
"""

import asyncio
import logging
import secrets
import ssl
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any
from xml.etree.ElementTree import Element, tostring
from xml.sax.saxutils import quoteattr

from flexadr.core.errors import InputError, RefusedError
from flexadr.core.extras import missing_extra

try:
    from slixmpp import JID, ClientXMPP, InvalidJID
except ImportError:
    raise missing_extra("XMPP", "xmpp") from None

log = logging.getLogger("flexadr.xmpp")

FEATURE = "http://openadr.org/openadr2"
MAX_STANZA_BYTES = 256 * 1024  # what servers usually take; prosody hangs up on more
_MAX_RECEIVED_BYTES = 16 * 1024 * 1024
_MAX_AT_ONCE = 1000
_SERVICES_NODE, _SERVICE_NODE = f"{FEATURE}#services", "http://openadr.org/OpenADR2/"
_ITEMS = "http://jabber.org/protocol/disco#items"
_STANZAS = "urn:ietf:params:xml:ns:xmpp-stanzas"

# Takes the sender's full JID and its payload, and gives the answer (b"" for none).
Handler = Callable[[str, bytes], Awaitable[bytes]]


class XmppError(RefusedError):
    """The server or the peer cannot be reached, or refuses."""


class StanzaRefusal(InputError):
    """Raised by a handler to answer with an XMPP error, such as `forbidden` or `bad-request`."""

    def __init__(self, condition: str) -> None:
        super().__init__(condition)
        self.condition = condition


@dataclass(frozen=True, slots=True)
class Account:
    """Without a password, the certificate in `tls` logs in. Without a `server`, DNS finds it."""

    jid: str
    tls: ssl.SSLContext
    password: str = field(default="", repr=False)
    server: tuple[str, int] | None = None


def parse_jid(text: str) -> JID:
    try:
        if (jid := JID(text)).domain:
            return jid
    except InvalidJID:
        pass
    raise InputError(f"{text[:80]!r} is no XMPP address; write it like name@example.org")


def check_user_name(jid: str, common_name: str) -> None:
    """Raise `InputError` unless the JID's user is the certificate's common name (rule 515)."""
    if parse_jid(jid).user != common_name.casefold():
        raise InputError(f"the user in {jid!r} must be the certificate's name, {common_name!r}")


class _Client(ClientXMPP):
    _unparsed_bytes = 0

    def data_received(self, data: bytes | str) -> None:
        self._unparsed_bytes += len(data)
        if self._unparsed_bytes > _MAX_RECEIVED_BYTES:
            self.abort()
            return
        super().data_received(data)
        if self.xml_depth <= 1:  # between stanzas
            self._unparsed_bytes = 0

    def incoming_filter(self, xml: Element) -> Element:
        self._unparsed_bytes = 0
        return xml


class XmppChannel:
    """`handle` answers requests, `services` are what a VTN lists, `on_lost` hears of a break.

    `on_presence(jid, available)` hears of peers that come and go. After a break, `connect` again.
    """

    def __init__(
        self,
        account: Account,
        handle: Handler,
        timeout: timedelta,
        *,
        services: Sequence[str] = (),
        on_lost: Callable[[], object] = lambda: None,
        on_presence: Callable[[str, bool], object] = lambda jid, available: None,
    ) -> None:
        parse_jid(account.jid)
        self._account, self._handle, self._services = account, handle, services
        self._timeout_s = timeout.total_seconds()
        self._on_lost, self._on_presence = on_lost, on_presence
        self._client: _Client | None = None
        self._online = False
        self._waiting: dict[str, tuple[JID, asyncio.Future[Element | None]]] = {}
        self._answering: set[asyncio.Task[None]] = set()

    @property
    def jid(self) -> str:
        """The full address, once connected."""
        return str(self._client.boundjid.full) if self._client else self._account.jid

    @property
    def connected(self) -> bool:
        return self._online

    async def connect(self) -> None:
        """Log in over TLS and announce presence, unless connected. Raises `XmppError`."""
        if self._online:
            return
        await self.close()
        outcome: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        client = self._client = self._new_client(outcome)
        client.connect(*(self._account.server or (None, None)))
        try:
            problem = await asyncio.wait_for(outcome, self._timeout_s)
        except TimeoutError:
            problem = f"no session in {self._timeout_s:g} s"
        if problem:
            await self.close()
            raise XmppError(f"cannot log in to XMPP as {self._account.jid}: {problem}")
        client.send_presence()
        self._online = True

    async def request(self, to: str, payload: bytes) -> bytes:
        """The payload of the result, which may be empty. Raises `XmppError`."""
        result = await self._ask(to, "set", _inline(payload))
        return tostring(result[0], encoding="utf-8") if len(result) else b""

    async def ping(self, to: str) -> None:
        await self._ask(to, "get", '<ping xmlns="urn:xmpp:ping"/>')

    async def discover(self, to: str) -> dict[str, str]:
        """The address of each service that a VTN lists; none if it lists none."""
        query = f'<query xmlns="{_ITEMS}" node="{_SERVICES_NODE}"/>'
        result = await self._ask(to, "get", query, errors_too=True)
        items = [(e.get("node", ""), e.get("jid", "")) for e in result.iter(f"{{{_ITEMS}}}item")]
        return {node.rpartition("/")[2]: jid for node, jid in items if jid}

    def announce(self, to: str) -> None:
        """Tell a peer of this session; the server tells it of the session's end."""
        if self._client is not None:
            self._client.send_presence(pto=parse_jid(to))

    async def close(self) -> None:
        client, self._client, self._online = self._client, None, False
        self._fail_waiting()
        tasks: list[asyncio.Future[Any]] = [*self._answering]
        if client is not None:
            client.cancel_connection_attempt()
            await client.disconnect(wait=0.5)
            client.abort()
            tasks += filter(None, [client._run_out_filters])  # slixmpp never ends its sender
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _new_client(self, outcome: asyncio.Future[str]) -> _Client:
        account = self._account
        client = _Client(account.jid, account.password, ssl_context=account.tls)
        client.enable_direct_tls = False
        client.auto_authorize, client.auto_subscribe = None, False
        client.register_plugin("xep_0030")
        client.register_plugin("xep_0199", {"keepalive": True, "interval": 120, "timeout": 30})

        def conclude(problem: str) -> None:
            if not outcome.done():
                outcome.set_result(problem)

        async def start(_: object) -> None:
            await client.plugin["xep_0030"].add_feature(FEATURE)
            # The server could skip STARTTLS, and would then never have shown its certificate.
            conclude("" if "starttls" in client.features else "the server offers no TLS")

        def end(cause: object) -> None:
            conclude(str(cause or "the server hung up"))
            if client is self._client and self._online:
                self._online = False
                self._fail_waiting()
                self._on_lost()

        handlers: dict[str, Callable[[Any], Any]] = {
            "session_start": start,
            "disconnected": end,
            "connection_failed": lambda error: conclude(str(error)),
            "ssl_invalid_chain": lambda error: conclude(str(error)),
            "failed_all_auth": lambda _: conclude("the server refuses the password or certificate"),
            "presence_available": lambda p: self._on_presence(str(p["from"]), True),
            "presence_unavailable": lambda p: self._on_presence(str(p["from"]), False),
        }
        for name, handler in handlers.items():
            client.add_event_handler(name, handler)
        client.add_filter("in", self._take)
        return client

    async def _ask(self, to: str, kind: str, xml: str, *, errors_too: bool = False) -> Element:
        key, peer = secrets.token_hex(12), parse_jid(to)
        if not self._online:
            raise XmppError(f"{self._account.jid} is not connected to its XMPP server")
        if len(xml.encode()) > MAX_STANZA_BYTES - 4096:
            raise XmppError(f"the message for {to} is over XMPP's {MAX_STANZA_BYTES} bytes")
        answer: asyncio.Future[Element | None] = asyncio.get_running_loop().create_future()
        self._waiting[key] = peer, answer
        try:
            self._send(kind, key, to, xml)
            async with asyncio.timeout(self._timeout_s):
                result = await answer
        except TimeoutError:
            raise XmppError(f"{to} gave no answer in {self._timeout_s:g} s") from None
        finally:
            del self._waiting[key]
        if result is None:
            raise XmppError(f"the XMPP connection broke before {to} answered")
        if result.get("type") == "error" and not errors_too:
            condition = result.find(f"*/{{{_STANZAS}}}*")
            name = "unknown" if condition is None else condition.tag.rpartition("}")[2]
            raise XmppError(f"{to} answered with the XMPP error {name[:60]}")
        return result

    def _send(self, kind: str, key: str, to: str, xml: str) -> None:
        if self._client is not None and self._client.transport is not None:
            self._client.send_raw(
                f'<iq type="{kind}" id={quoteattr(key)} to={quoteattr(to)}>{xml}</iq>'
            )

    def _take(self, stanza: Any) -> Any:
        """Keeps what is ours, and leaves the rest (pings, say) to slixmpp."""
        iq: Element = stanza.xml
        kind, key, sender = iq.get("type"), iq.get("id", ""), iq.get("from", "")
        if iq.tag != "{jabber:client}iq" or not sender:
            return stanza
        if kind in ("result", "error") and key in self._waiting:
            peer, answer = self._waiting[key]
            with suppress(InvalidJID):
                if JID(sender).bare == peer.bare and not answer.done():
                    answer.set_result(iq)
        elif kind == "set" and len(iq) == 1 and iq[0].tag.startswith("{http://openadr.org/"):
            if len(self._answering) >= _MAX_AT_ONCE:
                self._send("error", key, sender, _error("resource-constraint"))
            else:
                task = asyncio.create_task(self._answer(key, sender, iq[0]))
                self._answering.add(task)
                task.add_done_callback(self._answering.discard)
        elif kind == "get" and len(iq) == 1 and _asks_for_services(iq[0]):
            items = "".join(
                f'<item jid={quoteattr(self.jid)} node="{_SERVICE_NODE}{name}"/>'
                for name in self._services
            )
            node = quoteattr(iq[0].get("node", ""))
            self._send(
                "result", key, sender, f'<query xmlns="{_ITEMS}" node={node}>{items}</query>'
            )
        else:
            return stanza
        return None

    async def _answer(self, key: str, sender: str, payload: Element) -> None:
        try:
            answer = await self._handle(sender, tostring(payload, encoding="utf-8"))
            if len(answer) > MAX_STANZA_BYTES - 4096:
                log.error("the answer to %s is over XMPP's %d bytes", sender, MAX_STANZA_BYTES)
                raise StanzaRefusal("resource-constraint")
            self._send("result", key, sender, _inline(answer))
        except StanzaRefusal as refusal:
            self._send("error", key, sender, _error(refusal.condition))
        except RecursionError:
            self._send("error", key, sender, _error("bad-request"))
        except Exception:
            log.exception("a request from %s failed", sender)
            self._send("error", key, sender, _error("internal-server-error"))

    def _fail_waiting(self) -> None:
        for _, answer in self._waiting.values():
            if not answer.done():
                answer.set_result(None)


def _asks_for_services(query: Element) -> bool:
    return query.tag == f"{{{_ITEMS}}}query" and query.get("node", "").lower() == _SERVICES_NODE


def _inline(document: bytes) -> str:
    text = document.decode()
    return text.partition("?>")[2] if text.startswith("<?xml") else text


def _error(condition: str) -> str:
    kind = "wait" if condition == "resource-constraint" else "cancel"
    return f'<error type="{kind}"><{condition} xmlns="{_STANZAS}"/></error>'
