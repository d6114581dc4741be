"""The VEN that the tester plays: the steps from which the cases are made."""

import json
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import timedelta
from pathlib import Path

from aiohttp import BasicAuth

from flexadr.conformance import wire
from flexadr.conformance.audit import Auditor
from flexadr.conformance.case import FailError, SkipError, expect, prerequisite
from flexadr.conformance.certificates import Certificates
from flexadr.conformance.openadr2 import writing as w
from flexadr.conformance.openadr2.heard import (
    Heard,
    code_of,
    expect_code,
    outcome_of,
    reply_to,
)
from flexadr.conformance.openadr2.signing import Flaw, Signing
from flexadr.conformance.openadr2.vtn import requests
from flexadr.conformance.openadr2.vtn.audits import AUDITS
from flexadr.conformance.openadr2.writing import Outgoing
from flexadr.conformance.other_side import OtherSide, Wish, nobody
from flexadr.conformance.xml_node import Node
from flexadr.core.clock import Clock
from flexadr.core.errors import InputError

MAX_DRAIN = 20
_MAX_SILENCES = 3
_BACK_OFF = [timedelta(seconds=each) for each in (0.1, 0.2, 0.5, 1, 2, 4)]
_LOOKS_WHILE_WAITING = 5


@dataclass(frozen=True)
class VtnSettings:
    """How to reach the VTN under test, and as whom.

    `patience` is how long the VTN may take to queue or push a message, and `timeout` to answer a
    request. The tester listens for pushes on loopback at `push_port`; `push_url` is the address
    under which a VTN on another host reaches that. `expired` is a certificate with its key.
    With `sign`, the tester signs with its certificate and demands signed replies.
    """

    name: str = "flexadr-conformance"
    ven_id: str = ""
    client_id: str = ""
    client_secret: str = field(default="", repr=False)
    certificates: Certificates = field(default_factory=Certificates)
    expired: Path | None = None
    sign: bool = False
    other_side: OtherSide = nobody
    push_port: int = 0
    push_url: str = ""
    patience: timedelta = timedelta(seconds=2)
    timeout: timedelta = timedelta(seconds=5)

    def __post_init__(self) -> None:
        if not (self.name.strip() and (self.name + self.ven_id).isprintable()):
            raise InputError("the VEN's name and venID must be printable text")
        if bool(self.client_id) != bool(self.client_secret) or ":" in self.client_id:
            raise InputError("give the client's id, which has no colon, and its secret together")
        if self.push_url:
            wire.parse_url(self.push_url)


class PlayedVen(Auditor[Heard]):
    """Each case starts unregistered. `inbox` holds what the VTN has sent it, by poll or by push."""

    def __init__(
        self, url: str, transport: wire.Transport, settings: VtnSettings, clock: Clock
    ) -> None:
        super().__init__(clock, settings.patience, AUDITS)
        self.url, self.transport, self.settings = url, transport, settings
        self.headers = dict(w.HEADERS)
        if settings.client_id:
            credentials = BasicAuth(settings.client_id, settings.client_secret, "utf-8")
            self.headers["authorization"] = credentials.encode()
            self.recorder.hide(settings.client_secret)
        self.id = self.registration_id = self.vtn_id = self.push_origin = ""
        self.signing = Signing(settings.sign, settings.certificates, clock)
        self.pushing = False
        self.inbox: list[Node] = []
        self.pushes: list[tuple[wire.Request, Heard]] = []
        self.report_requests: list[Node] = []
        self.made_events: list[str] = []
        self.made_opts: list[str] = []
        self._registrations: dict[str, str] = {}
        self._silences = 0

    def request(self, message: Outgoing, service: str = "") -> wire.Request:
        url = f"{self.url}/{service or w.service_of(message.name)}"
        return wire.Request("POST", url, self.headers, message.encode())

    async def exchange(
        self, plain: wire.Request, flaw: Flaw | None = None
    ) -> tuple[wire.Reply, Heard]:
        """Send, backing off from HTTP 503, and audit what comes with HTTP 200."""
        if self._silences >= _MAX_SILENCES:
            raise SkipError(f"the VTN has left {_MAX_SILENCES} requests in a row unanswered")
        try:
            for wait in (*_BACK_OFF, None):
                request = replace(plain, body=self.signing.seal(plain.body, flaw))
                reply = await self.transport(request)
                if reply.status != 503 or wait is None:
                    break
                await self.clock.sleep(wait)
        except wire.NoReplyError as error:
            self._silences += 1
            first_line = f"{request.method} {request.url}"
            asked = self.recorder.spell(first_line, request.headers, request.body)
            self.recorder.note(asked, str(error))
            raise
        self._silences = 0
        heard, exchange = self.signing.read(reply), wire.record(self.recorder, request, reply)
        if reply.status == 200 and reply.body:
            self.audit(heard.name, heard, exchange)
        return reply, heard

    async def send(self, message: Outgoing, request: wire.Request | None = None) -> Node:
        """The VTN's reply, whatever it says. `request` is the message, sent in another way."""
        reply, heard = await self.exchange(request or self.request(message))
        expect(reply.status == 200, f"{message.name} got HTTP {reply.status}")
        answer = heard.message
        if message.name == "oadrCreatePartyRegistration" and answer["registrationID"]:
            self._registrations[answer["venID"]] = answer["registrationID"]
        return answer

    async def ask(self, message: Outgoing, request: wire.Request | None = None) -> Node:
        """The reply, which must be of the fitting type."""
        answer, due = await self.send(message, request), reply_to(message.name)
        expect(answer.name == due, f"{message.name} got {outcome_of(answer)}, not {due}")
        return answer

    async def accepted(self, message: Outgoing, request: wire.Request | None = None) -> Node:
        answer = await self.ask(message, request)
        expect_code(answer, [200], message.name)
        return answer

    async def refused(self, message: Outgoing, codes: Collection[int], what: str) -> Node:
        answer = await self.send(message)
        expect_code(answer, codes, what)
        return answer

    async def register(self, message: Outgoing | None = None) -> Node:
        message = message or requests.register(self.settings.name, self.settings.ven_id)
        answer = await self.ask(message)
        if code_of(answer) != 200 or not (answer["venID"] and answer["registrationID"]):
            raise FailError(
                f"registering as {self.settings.name!r} got {outcome_of(answer)} and not both IDs; "
                "if the VTN takes only enrolled VENs, name one with --name"
            )
        self.id, self.registration_id = answer["venID"], answer["registrationID"]
        self.vtn_id = answer["vtnID"]
        return answer

    async def registered(self) -> Node:
        with prerequisite("a registration"):
            return await self.register()

    async def join(self) -> None:
        """Start as a VEN with nothing to report does (rules 309 and 405)."""
        await self.registered()
        with suppress(FailError):
            await self.send(w.register_report(self.id))
            await self.drain()

    async def poll(self) -> Node:
        """One poll. What it brings is answered, except events, and goes to the inbox."""
        message = await self.send(requests.poll(self.id))
        if message.name != "oadrResponse":
            self.inbox.append(message)
            if answer := self._answer(message):
                await self.exchange(self.request(answer))
        return message

    async def drain(self) -> None:
        """Poll until nothing new comes; rule 502 lets a VTN repeat its events."""
        last = ""
        for _ in range(MAX_DRAIN):
            name = (await self.poll()).name
            if name == "oadrResponse" or name == last == "oadrDistributeEvent":
                return
            last = name
        raise FailError(f"{MAX_DRAIN} polls in a row did not empty the VTN's queue")

    async def receive(self, name: str, fits: Callable[[Node], object] = lambda _: True) -> Node:
        """Take such a message from the inbox, waiting for it if need be."""
        deadline = self.clock.now() + self.patience
        while True:
            late = self.clock.now() >= deadline
            if not self.pushing:
                await self.drain()
            for message in self.inbox:
                if message.name == name and fits(message):
                    self.inbox.remove(message)
                    return message
            expect(not late, f"the {name} that was due did not come in {self.patience_s:g} s")
            await self.pause()

    async def pause(self) -> None:
        wait = min(self.patience / _LOOKS_WHILE_WAITING, timedelta(seconds=1))
        await self.clock.sleep(wait, self.news)

    async def take_push(self, request: wire.Request) -> wire.Reply:
        heard, reply = self.signing.read(request), wire.Reply(406)
        if not self.pushing or len(self.pushes) >= 10 * MAX_DRAIN:
            return wire.Reply(503)
        if heard.root is not None:
            answer = self._answer(heard.message)
            body = self.signing.seal(answer.encode()) if answer else b""
            reply = wire.Reply(200, w.HEADERS if body else {}, body)
            self.inbox.append(heard.message)
        self.pushes.append((request, heard))
        self.news.set()
        self.audit(heard.name, heard, wire.record(self.recorder, request, reply, by_tester=False))
        return reply

    async def wish(self, action: str, wording: str, fields: Mapping[str, object] = {}) -> str:
        """Have something done on the VTN's side. Raises SkipError if nobody can."""
        named = {"ven_name": self.settings.name, "ven_id": self.id, **fields}
        wording = f"For the VEN {self.settings.name} (venID {self.id}): {wording}."
        answer = await self.settings.other_side(Wish(action, named, wording))
        self.recorder.note(f"on the other side: {action} {json.dumps(named)}", answer or "done")
        return answer

    async def tidy(self) -> None:
        for event_id in self.made_events:
            with suppress(SkipError):
                await self.wish("cancel_event", f"cancel {event_id}", {"event_id": event_id})
        leaving = [requests.cancel_opt(self.id, opt_id) for opt_id in self.made_opts]
        leaving += [w.cancel_registration(*each) for each in self._registrations.items()]
        with suppress(FailError, SkipError):
            if self.made_events:
                await self._acknowledge_cancellations()
        for message in leaving:
            with suppress(FailError, SkipError):
                await self.exchange(self.request(message))
        self.id, self.registration_id, self.pushing = "", "", False
        self.inbox, self.pushes, self.report_requests = [], [], []
        self.made_events, self.made_opts, self._registrations = [], [], {}

    async def _acknowledge_cancellations(self) -> None:
        listed = await self.send(requests.request_events(self.id))
        answers = [
            requests.event_response(
                each["eventID"], each["modificationNumber"], "optIn", listed["requestID"]
            )
            for each in listed.all("oadrEvent/eiEvent/eventDescriptor")
            if each["eventID"] in self.made_events
        ]
        if answers:
            await self.send(requests.created_event(self.id, answers))

    def _answer(self, message: Node) -> Outgoing | None:
        result, me = w.result(message["requestID"]), w.ven(self.id)
        match message.name:
            case "oadrCreateReport":
                self.report_requests += message.all("oadrReportRequest")
                running = [each["reportRequestID"] for each in self.report_requests]
                return Outgoing("oadrCreatedReport", result + w.pending(running) + me)
            case "oadrCancelReport":
                return Outgoing("oadrCanceledReport", result + w.pending([]) + me)
            case "oadrCancelPartyRegistration":
                return w.canceled_registration(self.id, self.registration_id, message["requestID"])
            case "oadrRegisterReport" | "oadrUpdateReport" | "oadrRequestReregistration":
                return Outgoing(reply_to(message.name), result + me)
        return None
