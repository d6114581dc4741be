"""A real VTN on a simulated clock, and scripted VENs that talk to it over HTTP.

It runs on SQLite, unless FLEXADR_TEST_DB is `postgresql`, or `workers` for two on PostgreSQL that
take the requests in turn.
"""

import os
from contextlib import AsyncExitStack
from datetime import UTC, datetime, timedelta

import aiohttp
import pytest

from flexadr.core.event import Opt
from flexadr.core.reading import Point, PointKind, Reading
from flexadr.core.signal import Interval, Signal, SignalKind
from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.codec import decode, encode
from flexadr.profiles.openadr2.events import event_from_wire
from flexadr.profiles.openadr2.metadata import points_to_metadata, specifier_of
from flexadr.profiles.openadr2.parts import EventResponse
from flexadr.profiles.openadr2.readings import readings_to_report
from flexadr.vtn.server import Vtn
from tests.support.workers import WorkersClock, balancer

NOON = datetime(2026, 3, 5, 12, tzinfo=UTC)
QUARTER = timedelta(minutes=15)
TEST_DB = os.environ.get("FLEXADR_TEST_DB", "sqlite")
one_worker = pytest.mark.skipif(TEST_DB == "workers", reason="each worker keeps its own count")
sqlite_only = pytest.mark.skipif(TEST_DB != "sqlite", reason="it holds for SQLite alone")
XML = {"Content-Type": "application/xml"}
METER = Point("meter", "kW", QUARTER)
PLAIN_MAP = [
    Point(f"my-{kind}", "kW", QUARTER, kind)
    for kind in (PointKind.BASELINE, PointKind.INCREASE, PointKind.DECREASE)
]


def signal(kind, *values, step=QUARTER, unit=""):
    return Signal(SignalKind(kind), tuple(Interval(step, value) for value in values), unit)


class ScriptedVen:
    """Every reply is decoded, which fails unless it is valid against the schema."""

    def __init__(self, http, url, name, headers=None):
        self.http, self.url, self.name = http, url, name
        self.headers = XML | (headers or {})
        self.id = self.registration_id = ""
        self.points, self.requests = {}, {}

    async def send(self, message):
        url = f"{self.url}/{message.service}"
        async with self.http.post(url, data=encode(message), headers=self.headers) as response:
            assert response.status == 200, await response.text()
            return decode(await response.read())

    async def register(self, **fields):
        fields = {"request_id": "r1", "ven_name": self.name, "http_pull": True, **fields}
        reply = await self.send(messages.CreatePartyRegistration(**fields))
        if reply.result.ok:
            self.id, self.registration_id = reply.ven_id, reply.registration_id
        return reply

    async def poll(self):
        return await self.send(messages.Poll(ven_id=self.id))

    async def is_idle(self):
        reply = await self.poll()
        return isinstance(reply, messages.Response) and reply.result.ok

    async def events(self):
        reply = await self.send(messages.RequestEvent(request_id="r2", ven_id=self.id))
        return [event_from_wire(each) for each in reply.events]

    async def answer(self, event, opt=Opt.IN):
        response = EventResponse(event_id=event.id, modification_number=event.version, opt=opt)
        reply = await self.send(messages.CreatedEvent(ven_id=self.id, responses=(response,)))
        return reply.result.code

    async def offer(self, *points):
        metadata = points_to_metadata(points, NOON)
        message = messages.RegisterReport(request_id="r3", ven_id=self.id, reports=metadata)
        reply = await self.send(message)
        self.points = {point.name: point for point in points}
        self.requests = {request.specifier_id: request for request in reply.requests}
        assert isinstance(await self.poll(), messages.RegisterReport)
        return reply

    def update(self, readings):
        by_specifier = {}
        for reading in readings:
            by_specifier.setdefault(specifier_of(self.points[reading.point]), []).append(reading)
        reports = tuple(
            readings_to_report(each, self.points, self.requests[key].report_request_id, NOON)
            for key, each in by_specifier.items()
        )
        return messages.UpdateReport(request_id="r4", ven_id=self.id, reports=reports)

    async def report(self, point, start, values):
        unit = self.points[point].unit
        readings = [
            Reading(point, start + index * QUARTER, value, unit, QUARTER)
            for index, value in enumerate(values)
        ]
        return (await self.send(self.update(readings))).result.code


class Rig:
    """`vtn` is the first of `workers`. See `balancer` for `patient`."""

    def __init__(self, data, *, on=TEST_DB, patient=True, **settings):
        self.data, self.settings = data, {"port": 0, "rate_limit": 0, **settings}
        self.clock, self.on, self._patient = WorkersClock(NOON), on, patient
        if on != "sqlite" and "db" not in settings:
            from tests.support.postgres import cluster

            self.settings["db"] = cluster().database(NOON)
        self._stack = AsyncExitStack()

    async def __aenter__(self):
        vtn = Vtn(self.data, clock=self.clock, **self.settings)
        self.vtn = await self._stack.enter_async_context(vtn)
        self.workers, middlewares = [vtn], []
        if self.on == "workers":
            settings = self.settings | {"token": vtn.token, "port": 0}
            second = Vtn(f"{self.data}-second", clock=self.clock, **settings)
            self.workers.append(await self._stack.enter_async_context(second))
            middlewares.append(balancer(self.workers, patient=self._patient))
        self.clock.workers = self.workers
        session = aiohttp.ClientSession(middlewares=middlewares)
        self.http = await self._stack.enter_async_context(session)
        return self

    async def __aexit__(self, *_):
        self.clock.workers = ()
        await self._stack.aclose()

    async def restart(self, *vens):
        await self.__aexit__()
        await self.__aenter__()
        for ven in vens:
            ven.http, ven.url = self.http, self.vtn.openadr2_url

    def stranger(self, name, headers=None):
        return ScriptedVen(self.http, self.vtn.openadr2_url, name, headers)

    async def ven(self, name):
        """Enrolled and registered."""
        await self.vtn.add_ven(name)
        ven = self.stranger(name)
        assert (await ven.register()).result.ok
        return ven

    async def api(self, method, path, body=None, status=None):
        headers = {"Authorization": f"Bearer {self.vtn.token}"}
        url = f"{self.vtn.url}/api/v1{path}"
        async with self.http.request(method, url, json=body, headers=headers) as response:
            text = await response.text()
            assert response.status == status if status else response.ok, text
            return await response.json() if text else None
