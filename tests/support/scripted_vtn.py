"""A 2.0b VTN on loopback that does as a test tells it, for what no real one does on demand."""

from collections import deque
from datetime import timedelta

from aiohttp import ClientSession, web
from aiohttp.test_utils import RawTestServer
from lxml import etree

from flexadr.core.event import Event
from flexadr.profiles.openadr2 import messages as m
from flexadr.profiles.openadr2.codec import encode
from flexadr.profiles.openadr2.events import event_to_wire
from flexadr.profiles.openadr2.metadata import points_from_metadata
from flexadr.profiles.openadr2.parts import ReportRequest, RequestedPoint, Result
from flexadr.profiles.openadr2.profile_a import encode_a
from flexadr.profiles.openadr2.readings import readings_from_report
from flexadr.profiles.openadr2.reception import receive
from tests.support.xml_meaning import schema


def report_request(specifier, *r_ids, id="request", back=60, period=None):
    return ReportRequest(
        report_request_id=id,
        specifier_id=specifier,
        granularity=timedelta(seconds=min(back, 60)),
        report_back=timedelta(seconds=back),
        points=tuple(RequestedPoint(r_id=r_id) for r_id in r_ids),
        period=period,
    )


class ScriptedVtn:
    """`replies` maps a message type to what answers it: a message, or `web.Response` arguments.

    `rewrite` changes the bytes of each message that it sends.
    """

    def __init__(self, clock, tls=None, profile="2.0b"):
        self.clock, self._tls, self._profile = clock, tls, profile
        self.rewrite, self.bodies, self.paths, self.ciphers = lambda body: body, [], set(), set()
        self.received, self.times, self.encodings, self.invalid = [], [], [], []
        self.queue, self.events, self.requests, self.offered = deque(), (), (), []
        self.replies, self.headers = {}, {}

    async def __aenter__(self):
        self._server = RawTestServer(self._handle)
        await self._server.start_server(ssl=self._tls)
        self.url = str(self._server.make_url("/OpenADR2/Simple/2.0b"))
        self.origin = self.url.removesuffix("/OpenADR2/Simple/2.0b")
        return self

    async def __aexit__(self, *error):
        await self._server.close()
        assert self.invalid == []

    def distribute(self, *events):
        now = self.clock.now()
        self.events = tuple(event_to_wire(e, now) if isinstance(e, Event) else e for e in events)
        self.queue.append(self._distribution())

    async def push(self, address, message, tls=True):
        """The VEN's answer: a message, None for a bare acknowledgement, or an HTTP error status."""
        url, headers = f"{address}/{message.service}", {"Content-Type": "application/xml"}
        async with (
            ClientSession() as http,
            http.post(url, data=self.write(message), headers=headers, ssl=tls) as reply,
        ):
            body = await reply.read()
        await self.clock.settle()
        if reply.status != 200:
            return reply.status
        return self._read(body) if body else None

    def write(self, message):
        return self.rewrite((encode_a if self._profile == "2.0a" else encode)(message))

    def answer(self, body):
        message = self._read(body)
        self.received.append(message)
        self.times.append(self.clock.now())
        reply = self.replies.get(type(message)) or self._usual_reply(message)
        reply = reply(message) if callable(reply) else reply
        return reply if isinstance(reply, dict) else self.write(reply or self._usual_reply(message))

    def got(self, cls):
        return [message for message in self.received if isinstance(message, cls)]

    def times_of(self, cls):
        return [t for t, got in zip(self.times, self.received, strict=True) if isinstance(got, cls)]

    def answers(self):
        responses = [r for message in self.got(m.CreatedEvent) for r in message.responses]
        return [(r.event_id, r.modification_number, r.opt, r.code) for r in responses]

    def readings(self):
        offered = {each.r_id: each for each in self.offered}
        reports = [report for update in self.got(m.UpdateReport) for report in update.reports]
        return [reading for report in reports for reading in readings_from_report(report, offered)]

    def _distribution(self):
        return m.DistributeEvent(request_id="list", vtn_id="vtn", events=self.events)

    def _read(self, body):
        self.bodies.append(body)
        message, profile, _ = receive(body)
        as_b = body.replace(b"oadr-2.0a", b"oadr-2.0b")
        if profile != self._profile or not schema().validate(etree.fromstring(as_b)):
            self.invalid.append(body)
        return message

    async def _handle(self, request):
        reply = self.answer(await request.read())
        if not request.path.endswith(self.received[-1].service):
            self.invalid.append(request.path)
        self.paths.add(request.path)
        self.encodings.append(request.headers.get("Content-Encoding"))
        if request.secure:
            self.ciphers.add(request.get_extra_info("cipher")[0])
        if isinstance(reply, dict):
            return web.Response(**reply)
        return web.Response(body=reply, headers=self.headers)

    def _usual_reply(self, message):
        match message:
            case m.CreatePartyRegistration():
                return m.CreatedPartyRegistration(
                    result=Result(),
                    vtn_id="vtn",
                    ven_id="ven-1",
                    registration_id=message.registration_id or f"reg-{len(self.received)}",
                    poll_period=timedelta(minutes=1),
                )
            case m.RegisterReport():
                self.offered = points_from_metadata(message.reports)
                return m.RegisteredReport(result=Result(), requests=self.requests)
            case m.RequestEvent():
                return self._distribution()
            case m.Poll() if self.queue:
                return self.queue.popleft()
        return m.Response()
