"""The UFTP party that the tester plays. It writes its XML itself, so that it can write it wrong."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from uuid import uuid4

from lxml import etree

from flexadr.adapters.uftp.peer import Peer
from flexadr.conformance import wire
from flexadr.conformance.audit import Audit, Auditor
from flexadr.conformance.case import FailError, SkipError, expect
from flexadr.conformance.evidence import Exchange
from flexadr.conformance.messages import inspect_message
from flexadr.conformance.other_side import OtherSide, Wish, nobody
from flexadr.conformance.verdict import Finding
from flexadr.conformance.xml_node import Node, quoted
from flexadr.core.clock import Clock
from flexadr.core.errors import InputError
from flexadr.core.times import DAY, MINUTE, format_duration
from flexadr.profiles.uftp import codec
from flexadr.profiles.uftp.market import Market
from flexadr.profiles.uftp.signing import Identity, read_envelope, seal

HEADERS = {"content-type": "text/xml; charset=utf-8"}
MAX_KEPT = 1000
OPEN_FOR = 15 * MINUTE  # the life of the tester's requests and offers

_MAX_SILENCES = 3


@dataclass(frozen=True)
class UsefSettings:
    """The party under test, the tester's own identity, and the point that both know.

    It listens on loopback at `port`, and waits `wait` for the peer to learn its key. Orders bind,
    so it places one only with `orders`. It trades in the ISP that lies `lead` ahead.
    """

    peer: Peer
    identity: Identity
    point: str
    market: Market = field(default_factory=Market)
    port: int = 0
    lead: timedelta = 2 * DAY
    orders: bool = False
    other_side: OtherSide = nobody
    wait: timedelta = timedelta(seconds=30)
    patience: timedelta = timedelta(seconds=10)

    def __post_init__(self) -> None:
        if self.lead < self.market.isp_duration + OPEN_FOR:
            shortest = format_duration(self.market.isp_duration + OPEN_FOR)
            raise InputError(f"the lead must be {shortest} or more")


@dataclass(frozen=True)
class Posted:
    """A request from the peer. `message` is None if its envelope or signature is bad."""

    http: wire.Request
    message: Node | None
    envelope_faults: tuple[Finding, ...]
    findings: tuple[Finding, ...] = ()


def _bad_headers(posted: Posted) -> Iterator[Finding]:
    if (media := wire.media_type(posted.http)) != "text/xml":
        yield Finding("Transport", None, f"the Content-Type is {quoted(media)}, not text/xml")
    if "content-length" not in posted.http.headers:
        yield Finding("Transport", None, "there is no Content-Length")


AUDITS = (
    Audit[Posted]("message.headers", ("Transport",), "The headers are complete", _bad_headers),
    Audit[Posted](
        "message.envelope",
        ("Signature", "Invalid Sender", "Unknown Recipient"),
        "Each message is signed by the peer and addressed to the tester",
        lambda posted: posted.envelope_faults,
    ),
    Audit[Posted](
        "message.schema",
        ("Schema",),
        "The schema admits each message",
        lambda posted: (each for each in posted.findings if each.rule is None),
        lambda posted: posted.message,
    ),
    Audit[Posted](
        "message.rules",
        ("Validation",),
        "No message gives a reason for rejection",
        lambda posted: (each for each in posted.findings if each.rule is not None),
        lambda posted: posted.message,
    ),
)


def element(name: str, attributes: Mapping[str, object], *children: Node) -> Node:
    made = etree.Element(name, {key: str(value) for key, value in attributes.items()})
    made.extend(child.element for child in children)
    return Node(made)


def altered(message: Node, attributes: Mapping[str, object]) -> Node:
    for key, value in attributes.items():
        message.element.set(key, str(value))
    return message


class PlayedParty(Auditor[Posted]):
    """It accepts what the peer asks, but no order, and no offer that a case is not waiting for.

    An accepted offer keeps the aggregator's flexibility from others until it expires.
    """

    def __init__(self, transport: wire.Transport, settings: UsefSettings, clock: Clock) -> None:
        super().__init__(clock, settings.patience, AUDITS)
        self.transport, self.settings, self.peer = transport, settings, settings.peer
        self.period, self.isp = settings.market.isp_at(clock.now() + settings.lead)
        self.inbox: list[Node] = []
        self.open_offers: list[Node] = []
        self.offers_wanted: list[str] = []  # by the MessageID of the request
        self.offered: tuple[Node, Node] | None = None  # a request, and an offer not yet ordered
        self.control_fault: str | None = None  # empty once a good message has been accepted
        self._unanswered: list[Node] = []
        self._silences = self._revision = 0

    @property
    def today(self) -> date:
        return self.settings.market.period_at(self.clock.now())

    def new_revision(self) -> int:
        """Above any of this run's, and by the clock above an earlier run's."""
        self._revision = max(self._revision + 2, int(self.clock.now().timestamp() * 1000))
        return self._revision

    def write(
        self,
        name: str,
        attributes: Mapping[str, object],
        *children: Node,
        after: Node | None = None,
    ) -> Node:
        """A message with its header; in the conversation of `after`, if that is given."""
        header = {
            "Version": self.peer.version,
            "SenderDomain": self.settings.identity.domain,
            "RecipientDomain": self.peer.domain,
            "TimeStamp": self.clock.now().isoformat(timespec="seconds"),
            "MessageID": uuid4(),
            "ConversationID": after.attribute("ConversationID") if after else uuid4(),
        }
        return element(name, {**header, **attributes}, *children)

    def place(self) -> dict[str, object]:
        market = self.settings.market
        return {
            "ISP-Duration": f"PT{market.isp_duration.total_seconds() / 60:g}M",
            "TimeZone": market.time_zone,
            "Period": self.period,
            "CongestionPoint": self.settings.point,
        }

    def request(self, message: Node, signer: Identity | None = None) -> wire.Request:
        payload = etree.tostring(message.element, encoding="UTF-8", xml_declaration=True)
        signed = seal(payload, signer or self.settings.identity)
        return wire.Request("POST", self.peer.url, HEADERS, signed)

    async def post(self, request: wire.Request) -> int:
        reply = await self.transport(request)
        self._record(request, reply, by_tester=True)
        return reply.status

    async def answer(self, request: wire.Request) -> wire.Reply:
        """The server's whole behaviour."""
        posted = self._read(request)
        reply = wire.Reply(200 if posted.message else 401)
        exchange = self._record(request, reply, by_tester=False)
        self.audit(posted.message.name if posted.message else "a request", posted, exchange)
        if posted.message and len(self.inbox) < MAX_KEPT:
            self.inbox.append(posted.message)
            if not posted.message.name.endswith("Response"):
                self._unanswered.append(posted.message)
        self.news.set()
        return reply

    async def receive(self, name: str, fits: Callable[[Node], object]) -> Node:
        """Take such a message from the inbox, waiting for it if need be."""

        def found() -> list[Node]:
            return [each for each in self.inbox if each.name == name and fits(each)]

        while await self.until(lambda: found() or self._unanswered):
            await self._respond()
            if message := next(iter(found()), None):
                self.inbox.remove(message)
                return message
        raise FailError(f"no {name} came in {self.patience_s:g} s")

    async def response(self, message: Node, request: wire.Request | None = None) -> Node:
        """Send it, and give the peer's response to it."""
        if self._silences >= _MAX_SILENCES:
            raise SkipError(f"the peer has left {_MAX_SILENCES} messages in a row unanswered")
        status = await self.post(request or self.request(message))
        expect(status == 200, f"the {message.name} got HTTP {status}, where 200 was due")
        self._silences += 1
        reference = f"{message.name}MessageID"
        response = await self.receive(
            f"{message.name}Response",
            lambda got: (
                same(got, message, "ConversationID")
                if message.name == "TestMessage"
                else got.attribute(reference).lower() == message.attribute("MessageID")
            ),
        )
        self._silences = 0
        return response

    async def accepted(self, message: Node) -> Node:
        response = await self.response(message)
        why = quoted(response.attribute("RejectionReason"))
        expect(response.attribute("Result") == "Accepted", f"a good {message.name} got {why}")
        return response

    async def rejected(self, message: Node, what: str) -> str:
        """Reasons are free text, so any will do."""
        response = await self.response(message)
        expect(response.attribute("Result") == "Rejected", f"{what} was accepted")
        return (
            f"{what[0].upper()}{what[1:]} is rejected: {response.attribute('RejectionReason'):.200}"
        )

    async def wish(self, action: str, wording: str) -> None:
        me = self.settings.identity.domain
        fields = {"domain": me, "point": self.settings.point, "period": str(self.period)}
        await self.settings.other_side(Wish(action, fields, f"For {me}: {wording}."))

    def revocation(self, offer: Node) -> Node:
        named = {"FlexOfferMessageID": offer.attribute("MessageID")}
        return self.write("FlexOfferRevocation", named, after=offer)

    async def tidy(self) -> None:
        with suppress(FailError, SkipError):
            await self._respond()
            for offer in self.open_offers:
                await self.response(self.revocation(offer))
        self.inbox, self.open_offers = [], []

    async def _respond(self) -> None:
        while self._unanswered:
            asked = self._unanswered.pop(0)
            fields = {f"{asked.name}MessageID": asked.attribute("MessageID"), "Result": "Accepted"}
            wanted = asked.attribute("FlexRequestMessageID").lower() in self.offers_wanted
            if asked.name == "FlexOrder" or (asked.name == "FlexOffer" and not wanted):
                fields |= {"Result": "Rejected", "RejectionReason": "This is a conformance test"}
            if asked.name == "TestMessage":
                fields = {}
            if asked.name not in ("FlexSettlement", "AGRPortfolioUpdate", "AGRPortfolioQuery"):
                await self.post(
                    self.request(self.write(f"{asked.name}Response", fields, after=asked))
                )

    def _read(self, request: wire.Request) -> Posted:
        try:
            envelope = read_envelope(request.body)
            payload = envelope.verify(self.peer.public_keys)
            message = Node(codec.parse(payload, codec.MAX_MESSAGE_BYTES, codec.MAX_TAGS))
        except InputError as error:
            return Posted(request, None, (Finding("Signature", None, str(error)),))
        faults = []
        if (envelope.sender_domain, envelope.sender_role) != (self.peer.domain, self.peer.role):
            faults.append(Finding("Invalid Sender", None, "the envelope names another party"))
        if message.attribute("RecipientDomain") != self.settings.identity.domain:
            faults.append(message.breaks("Unknown Recipient", "it is addressed to another party"))
        return Posted(request, message, tuple(faults), inspect_message(request.body).findings)

    def _record(self, request: wire.Request, reply: wire.Reply, by_tester: bool) -> Exchange:
        """With the payload in plain text after the envelope."""
        body = request.body
        with suppress(InputError):
            body += b"\n" + read_envelope(body).unverified_payload
        return wire.record(self.recorder, replace(request, body=body), reply, by_tester)


def same(one: Node, other: Node, attribute: str) -> bool:
    return one.attribute(attribute).lower() == other.attribute(attribute).lower()
