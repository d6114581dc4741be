"""The VTN that the tester plays: it answers by itself, and the cases give it things to send."""

import gzip
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

from flexadr.adapters.urls import on_loopback
from flexadr.conformance import wire
from flexadr.conformance.audit import Auditor
from flexadr.conformance.case import FailError, SkipError, expect
from flexadr.conformance.certificates import Certificates
from flexadr.conformance.evidence import Exchange
from flexadr.conformance.openadr2 import writing as w
from flexadr.conformance.openadr2.heard import Heard, reply_to
from flexadr.conformance.openadr2.signing import Flaw, Signing
from flexadr.conformance.openadr2.values import NAMESPACE_A, ZERO
from flexadr.conformance.openadr2.ven.audits import AUDITS
from flexadr.conformance.openadr2.ven.events import Addressing, distribution
from flexadr.conformance.openadr2.writing import Outgoing, tag, text
from flexadr.conformance.other_side import OtherSide, Wish, nobody
from flexadr.conformance.xml_node import Node
from flexadr.core.clock import Clock
from flexadr.core.errors import InputError

POLL_PERIOD = timedelta(seconds=1)
MAX_KEPT = 2000
MAX_KEPT_BYTES = 32_000_000

_MAX_SILENCES = 3
_STARTUP_KEPT = 20
_HTTP = tag("oadr:oadrTransport", text("oadr:oadrTransportName", "simpleHttp"))
_PROFILES = "".join(
    tag("oadr:oadrProfile", text("oadr:oadrProfileName", name), tag("oadr:oadrTransports", _HTTP))
    for name in ("2.0a", "2.0b")
)


@dataclass(frozen=True)
class VenSettings:
    """Where the tester listens on loopback, and as whom.

    It waits `wait` for a VEN and `patience` for each of its steps. Periodic reports are tested if
    the VEN's shortest period is within `longest_period`. A VEN with the preset `ven_id` need not
    register. With a certificate, the tester listens with TLS, and with `sign` it also signs.
    """

    port: int = 0
    vtn_id: str = "CONFORMANCE_VTN"
    ven_id: str = ""
    market_context: str = "urn:example:conformance"
    certificates: Certificates = field(default_factory=Certificates)
    sign: bool = False
    other_side: OtherSide = nobody
    wait: timedelta = timedelta(seconds=30)
    patience: timedelta = timedelta(seconds=5)
    longest_period: timedelta = timedelta(seconds=10)

    def __post_init__(self) -> None:
        names = (self.vtn_id, self.market_context)
        if not (all(map(str.strip, names)) and "".join((*names, self.ven_id)).isprintable()):
            raise InputError("the vtnID, the venID and the market context must be printable text")


@dataclass(frozen=True)
class Arrival:
    at: datetime
    message: Node
    exchange: Exchange
    idle: bool  # a poll for which nothing was queued


class PlayedVtn(Auditor[Heard]):
    """`inbox` holds what came during this case, and `startup` the VEN's first messages.

    `listed` is the distribution that an oadrRequestEvent gets, and `list_ids` are the requestIDs
    of all so far. `amend` may change each reply, `flaw` spoils the signature of the next
    distribution, and `busy` is the number of polls to answer with HTTP 503.
    """

    def __init__(self, transport: wire.Transport, settings: VenSettings, clock: Clock) -> None:
        super().__init__(clock, settings.patience, AUDITS)
        self.transport, self.settings, self.began = transport, settings, clock.now()
        self.ven_id, self.registration_id, self.push_address = settings.ven_id, "", ""
        self.registered = bool(settings.ven_id)
        self.profile_a = self.report_only = self.takes_gzip = self.compress = False
        self.inbox: list[Arrival] = []
        self.startup: list[Arrival] = []
        self.metadata: Node | None = None
        self.listed: Outgoing | None = None
        self.list_ids: list[str] = []
        self.signing = Signing(settings.sign, settings.certificates, clock)
        self.flaw: Flaw | None = None
        self.running_reports: list[str] = []
        self.amend: Callable[[Node, Outgoing], Outgoing] = lambda message, reply: reply
        self.busy = 0
        self._queue: list[Outgoing] = []
        self._silences = self._inbox_bytes = self._strangers = 0

    @property
    def addressing(self) -> Addressing:
        vtn_id, context = self.settings.vtn_id, self.settings.market_context
        return Addressing(vtn_id, self.ven_id, context, self.began, self.profile_a)

    def needs_profile_b(self) -> None:
        if self.profile_a:
            raise SkipError("the VEN speaks 2.0a")

    async def answer(self, request: wire.Request) -> wire.Reply:
        """The server's whole behaviour."""
        heard = self.signing.read(request)
        if heard.root is None or not heard.name.startswith("oadr"):
            reply = wire.Reply(406 if request.method == "POST" else 501)
            exchange = wire.record(self.recorder, request, reply, by_tester=False)
            if request.method == "POST":
                self.audit(heard.name, heard, exchange)
            return reply
        message, idle = heard.message, heard.name == "oadrPoll" and not self._queue
        self.takes_gzip = "gzip" in request.headers.get("accept-encoding", "")
        if message.namespace == NAMESPACE_A:
            self.profile_a, self.registered = True, True
            self.ven_id = message[".//venID"] or self.ven_id
        if self.busy and message.name in ("oadrPoll", "oadrRequestEvent"):
            self.busy, reply = self.busy - 1, wire.Reply(503, {"retry-after": "1"})
        else:
            body = self._encode(self.amend(message, self._reply(message)))
            reply = wire.Reply(200, w.HEADERS, body)
            if self.compress and self.takes_gzip:
                reply = wire.Reply(
                    200, w.HEADERS | {"content-encoding": "gzip"}, gzip.compress(body)
                )
        self._keep(heard, wire.record(self.recorder, request, reply, by_tester=False), idle)
        return reply

    async def deliver(self, message: Outgoing) -> None:
        """Push it, or wait until the VEN has fetched it. What came before leaves the inbox."""
        if self._silences >= _MAX_SILENCES or not self.registered:
            raise SkipError("the VEN is not registered, or no longer takes messages")
        self.inbox, self._inbox_bytes = [], 0
        self._silences += 1
        if message.name == "oadrDistributeEvent":
            self.list_ids.append(message.request_id)
        if self.push_address:
            await self._push(message)
        else:
            self._queue = [message]
            if not await self.until(lambda: not self._queue):
                raise SkipError(f"the VEN did not poll within {self.patience_s:g} s")
        self._silences = 0

    def heard(self, name: str, fits: Callable[[Node], object] = lambda _: True) -> list[Node]:
        named = (each.message for each in self.inbox if each.message.name == name)
        return [message for message in named if fits(message)]

    async def receive(
        self, name: str, fits: Callable[[Node], object] = lambda _: True, extra: timedelta = ZERO
    ) -> Node:
        came = await self.until(lambda: self.heard(name, fits), extra)
        waited_s = (self.patience + extra).total_seconds()
        expect(came, f"the {name} that was due did not come in {waited_s:g} s")
        return self.heard(name, fits)[0]

    async def ask(self, message: Outgoing) -> Node:
        """Deliver it, and give the VEN's answer of the fitting type."""
        self.needs_profile_b()
        await self.deliver(message)
        return await self.receive(reply_to(message.name))

    async def linger(self, duration: timedelta = 2 * POLL_PERIOD) -> None:
        """Leave the VEN time to send what it should not."""
        await self.clock.sleep(duration)

    async def wish(self, action: str, wording: str, fields: Mapping[str, object] = {}) -> None:
        self.needs_profile_b()
        named = {"ven_id": self.ven_id, **fields}
        await self.settings.other_side(Wish(action, named, f"On the VEN: {wording}."))
        self.recorder.note(f"on the other side: {action} {json.dumps(named)}", "done")

    async def tidy(self) -> None:
        self.amend, self.busy, self.compress = lambda message, reply: reply, 0, False
        self.flaw = None
        with suppress(FailError, SkipError):
            if self.running_reports:
                await self.ask(w.cancel_report(self.ven_id, *self.running_reports))
        self.inbox, self._inbox_bytes, self._queue, self.running_reports = [], 0, [], []

    async def withdraw_events(self) -> None:
        """An event that is left out is cancelled (rule 61)."""
        if self.listed:
            self.listed = None
            with suppress(FailError, SkipError):
                await self.deliver(distribution([], self.addressing, self.clock.now()))

    def _encode(self, message: Outgoing) -> bytes:
        flaw = None
        if message.request_id in self.list_ids[-1:]:
            flaw, self.flaw = self.flaw, None
        return self.signing.seal(message.encode(self.profile_a), flaw)

    async def _push(self, message: Outgoing) -> None:
        try:
            local = on_loopback(wire.parse_url(self.push_address))
        except InputError:
            local = False
        if not local:
            raise SkipError("the tester pushes only to an HTTP address on loopback")
        base = self.push_address.rstrip("/").removesuffix(w.BASE_PATH) + w.BASE_PATH
        url = f"{base}/{w.service_of(message.name)}"
        request = wire.Request("POST", url, w.HEADERS, self._encode(message))
        reply = await self.transport(request)
        exchange = wire.record(self.recorder, request, reply)
        expect(reply.status == 200, f"the pushed {message.name} got HTTP {reply.status}")
        if reply.body:
            self._keep(self.signing.read(reply), exchange)

    def _keep(self, heard: Heard, exchange: Exchange, idle: bool = False) -> None:
        self.audit(heard.name, heard, exchange)
        self._inbox_bytes += len(wire.content(heard.http))
        if heard.root and len(self.inbox) < MAX_KEPT and self._inbox_bytes < MAX_KEPT_BYTES:
            self.inbox.append(Arrival(self.clock.now(), heard.message, exchange, idle))
            if self.registered and len(self.startup) < _STARTUP_KEPT:
                self.startup.append(self.inbox[-1])
        self.news.set()

    def _reply(self, message: Node) -> Outgoing:
        request_id = message["requestID"] or message["eiRequestEvent/requestID"]
        ok, ven = w.result(request_id), w.ven(self.ven_id)
        if message.name in ("oadrQueryRegistration", "oadrCreatePartyRegistration"):
            return self._registration(message)
        if message.name == "oadrPoll":
            return self._polled(ok)
        match message.name:
            case "oadrRequestEvent":
                listed = self._queue.pop() if self._queue and self.profile_a else self.listed
                listed = listed or distribution([], self.addressing, self.clock.now())
                return replace(listed, children=ok + listed.children)
            case "oadrCreateOpt" | "oadrCancelOpt":
                return Outgoing(reply_to(message.name), ok + text("ei:optID", message["optID"]))
            case "oadrCreateReport" | "oadrCancelReport":
                if message[".//reportSpecifierID"] == "METADATA":
                    asked = message[".//reportRequestID"]
                    self._queue.append(w.register_report(self.ven_id, answering=asked))
                return Outgoing(reply_to(message.name), ok + w.pending([]) + ven)
            case "oadrRegisterReport":
                self.metadata = message
            case "oadrCancelPartyRegistration":
                self.registered = False
        return Outgoing(reply_to(message.name), ok + ("" if self.profile_a else ven))

    def _polled(self, ok: str) -> Outgoing:
        if not self.registered:  # some VENs heed only the one, and some only the other
            self._strangers += 1
            asked = Outgoing(
                "oadrRequestReregistration", text("ei:venID", self.ven_id or "unknown")
            )
            return w.response("", code=463) if self._strangers % 2 else asked
        if not self._queue:
            return w.response(self.ven_id)
        sent = self._queue.pop(0)
        is_list = sent.name == "oadrDistributeEvent"
        return replace(sent, children=ok + sent.children) if is_list else sent

    def _registration(self, message: Node) -> Outgoing:
        ids = ""
        if message.name == "oadrCreatePartyRegistration":
            self.ven_id = message["venID"] or self.ven_id or w.new_id("ven")
            self.registration_id = message["registrationID"] or w.new_id("registration")
            pushed = message["oadrHttpPullModel"] in ("false", "0")
            self.push_address = message["oadrTransportAddress"] if pushed else ""
            self.registered, self.report_only = True, message["oadrReportOnly"] in ("true", "1")
            ids = text("ei:registrationID", self.registration_id) + w.ven(self.ven_id)
        children = (
            w.result(message["requestID"]),
            ids,
            text("ei:vtnID", self.settings.vtn_id),
            tag("oadr:oadrProfiles", _PROFILES),
            w.length("oadr:oadrRequestedOadrPollFreq", POLL_PERIOD),
        )
        return Outgoing("oadrCreatedPartyRegistration", "".join(children))
