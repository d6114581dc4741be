"""Carries a VEN's messages over XMPP, to and from its VTN alone (rule 515)."""

from collections.abc import Callable
from datetime import timedelta
from http import HTTPStatus

from flexadr.adapters.xmpp.channel import Account, StanzaRefusal, XmppChannel, XmppError, parse_jid
from flexadr.ven.http_client import Reply
from flexadr.ven.openadr2.carrier import PushRefusal, TakePush
from flexadr.ven.transport import LinkError

_CONDITIONS = {
    HTTPStatus.FORBIDDEN: "forbidden",
    HTTPStatus.SERVICE_UNAVAILABLE: "resource-constraint",
}


class XmppCarrier:
    name = "xmpp"
    max_values = 200  # with the longest names, still within a stanza

    def __init__(self, vtn: str, account: Account, timeout: timedelta) -> None:
        self._vtn, self._account, self._timeout = parse_jid(vtn), account, timeout
        self._services: dict[str, str] | None = None
        self._channel: XmppChannel

    @property
    def address(self) -> str:
        return self._channel.jid

    def where(self, service: str) -> str:
        return f"xmpp:{self._address_of(service)}"

    async def open(self, take: TakePush, on_lost: Callable[[], None]) -> None:
        async def handle(sender: str, body: bytes) -> bytes:
            if not self._is_vtn(sender):
                raise StanzaRefusal("forbidden")
            try:
                return await take(body, "")
            except PushRefusal as refusal:
                raise StanzaRefusal(_CONDITIONS.get(refusal.status, "bad-request")) from None

        self._channel = XmppChannel(self._account, handle, self._timeout, on_lost=on_lost)

    async def connect(self) -> None:
        try:
            if not self._channel.connected:
                self._services = None
                await self._channel.connect()
            if self._services is None:
                self._services = await self._channel.discover(self._vtn.full)
                self._channel.announce(self._vtn.full)
        except XmppError as error:
            raise LinkError(str(error)) from None

    async def post(self, service: str, body: bytes) -> Reply:
        try:
            return Reply(await self._channel.request(self._address_of(service), body), len(body))
        except XmppError as error:
            self._services = self._services or None  # the VTN may have been away when it was asked
            raise LinkError(str(error)) from None

    async def close(self) -> None:
        await self._channel.close()

    def _address_of(self, service: str) -> str:
        return (self._services or {}).get(service) or self._vtn.full

    def _is_vtn(self, sender: str) -> bool:
        addresses = (self._vtn.full, *(self._services or {}).values())
        return sender.partition("/")[0] in {each.partition("/")[0] for each in addresses}
