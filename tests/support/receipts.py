"""Made-up clients that write without pause and keep their own record of what was acknowledged.

A write that got no acknowledgement is sent again, as a real client's would be. Every value names
its write, so the store can be compared with the record row by row.
"""

import asyncio
import time
from collections import Counter
from datetime import UTC, datetime

import aiohttp

from flexadr.core.event import Opt
from flexadr.core.reading import Reading
from flexadr.core.times import DAY
from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.codec import decode, encode
from flexadr.profiles.openadr2.parts import EventResponse
from tests.support import openadr3_rig as v3
from tests.support.forked_vtn import BEARER
from tests.support.vtn_rig import METER, QUARTER, XML, ScriptedVen

FIRST = datetime(2025, 1, 1, tzinfo=UTC)
VALUES_PER_REPORT = 4


async def eventually(check, patience_s=60):
    deadline_s = time.monotonic() + patience_s
    while not (found := await check() if asyncio.iscoroutinefunction(check) else check()):
        assert time.monotonic() < deadline_s, f"never came true: {check}"
        await asyncio.sleep(0.005)
    return found


class Fleet:
    """Two 2.0b sites and a 3.1 site that report, and an operator whose events a site answers.

    `url` may be changed at any time. `done` counts each writer's acknowledged writes, and `refused`
    the tries that failed, by HTTP status or else as "broken".
    """

    def __init__(self, url):
        self.url, self.done, self.refused, self._tasks = url, Counter(), Counter(), []
        self._writers = {"a": self._report, "b": self._report, "c": self._report3}
        self._writers |= {"events": self._create, "answers": self._answer}

    async def __aenter__(self):
        self._http, self._vens = aiohttp.ClientSession(), {}
        for name in "abc":
            made = await self.ask("POST", "/api/v1/vens", json={"name": name})
            if name != "c":
                ven = ScriptedVen(self._http, f"{self.url}/OpenADR2/Simple/2.0b", name)
                assert (await ven.register()).result.ok and (await ven.offer(METER)).result.ok
                self._vens[name] = ven
        login = {key: made[key] for key in ("client_id", "client_secret")}
        form = {"grant_type": "client_credentials"} | login
        token = await self.ask("POST", "/openadr3/3.1.0/auth/token", data=form, headers={})
        self._site = {"Authorization": f"Bearer {token['access_token']}"}
        return self

    async def __aexit__(self, *_):
        await self.pause()
        await self._http.close()

    def resume(self):
        self._tasks = [asyncio.create_task(self._keep_writing(name)) for name in self._writers]

    async def pause(self):
        tasks, self._tasks = self._tasks, []
        for task in tasks:
            task.cancel()
        for outcome in await asyncio.gather(*tasks, return_exceptions=True):
            if not isinstance(outcome, asyncio.CancelledError):
                raise outcome

    async def until(self, check):
        """A writer's own failure ends the wait too."""
        await eventually(lambda: check() or any(task.done() for task in self._tasks))
        if any(task.done() for task in self._tasks):
            await self.pause()

    async def until_each_has_written(self):
        before = self.done.copy()
        await self.until(lambda: all(self.done[name] > before[name] for name in self._writers))

    async def ask(self, method, path, headers=BEARER, **options):
        async with self._http.request(method, self.url + path, headers=headers, **options) as reply:
            assert reply.ok, await reply.text()
            return await reply.json()

    async def check_store(self):
        """It holds each acknowledged write once and whole, and at most the one in flight more."""
        for name in "abc":
            listed = await self._all(f"/api/v1/vens/{name}/readings")
            stored = [(datetime.fromisoformat(each["time"]), each["value"]) for each in listed]
            reports, broken = divmod(len(stored), VALUES_PER_REPORT)
            assert not broken and reports - self.done[name] in (0, 1), (name, self.done)
            assert stored == [(FIRST + n * QUARTER, n) for n in range(len(stored))]
        events = sorted(each["event_id"] for each in await self._all("/api/v1/events"))
        assert len(events) - self.done["events"] in (0, 1), self.done
        assert events == sorted(f"e{n}" for n in range(len(events)))
        for number in range(self.done["answers"]):
            shown = await self.ask("GET", f"/api/v1/events/e{number}")
            assert shown["responses"] == {"a": _opt(number)}
        assert set(self.refused) <= {"broken", 503}, self.refused

    async def _all(self, path):
        items, after = [], ""
        while True:
            page = await self.ask("GET", path, params={"after": after, "limit": 10_000})
            items += page["items"]
            if not (after := page["next"]):
                return items

    async def _keep_writing(self, name):
        while True:
            try:
                status = await self._writers[name](name, self.done[name])
            except aiohttp.ClientError:
                status = "broken"
            if status == 200:
                self.done[name] += 1
            else:
                self.refused[status] += 1
                await asyncio.sleep(0.02)

    async def _post(self, path, headers, **options):
        async with self._http.post(self.url + path, headers=headers, **options) as reply:
            return reply.status, await reply.read()

    async def _send(self, message):
        path = f"/OpenADR2/Simple/2.0b/{message.service}"
        status, body = await self._post(path, XML, data=encode(message))
        return decode(body).result.code if status == 200 else status

    async def _report(self, name, number):
        values = _values(number)
        readings = [Reading("meter", FIRST + n * QUARTER, n, "kW", QUARTER) for n in values]
        return await self._send(self._vens[name].update(readings))

    async def _report3(self, name, number):
        values = _values(number)
        report = v3.report({"id": "flexadr-telemetry"}, *values, start=FIRST + values[0] * QUARTER)
        status, _ = await self._post("/openadr3/3.1.0/reports", self._site, json=report)
        return 200 if status == 201 else status

    async def _create(self, name, number):
        await eventually(lambda: self.done["answers"] >= number - 1)
        start = datetime(2100, 1, 1, tzinfo=UTC) + number * DAY
        signals = [{"kind": "simple", "values": [1], "step": "1h"}]
        event = {"id": f"e{number}", "vens": ["a"], "start": start.isoformat(), "signals": signals}
        status, _ = await self._post("/api/v1/events", BEARER, json=event)
        return 200 if status in (201, 409) else status  # 409: an earlier try was stored

    async def _answer(self, name, number):
        await eventually(lambda: self.done["events"] > number)
        answer = EventResponse(event_id=f"e{number}", modification_number=0, opt=_opt(number))
        return await self._send(
            messages.CreatedEvent(ven_id=self._vens["a"].id, responses=(answer,))
        )


def _values(number):
    return range(number * VALUES_PER_REPORT, (number + 1) * VALUES_PER_REPORT)


def _opt(number):
    return Opt.OUT if number % 3 else Opt.IN
