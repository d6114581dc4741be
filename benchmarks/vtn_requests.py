"""Server CPU per request: ours, openleadr's and a bare aiohttp handler's, in one run. Linux only.

    python benchmarks/vtn_requests.py [--rounds N]

Each server is a process of its own on loopback, and gets the same messages from aiohttp's client,
which asks for gzip. The servers take turns, and each figure is the median of the rounds.
"""

import argparse
import asyncio
import os
import statistics
import sys
import tempfile
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import UTC, datetime, timedelta
from itertools import count
from typing import NamedTuple

import aiohttp

from flexadr.cli.output import print_table
from flexadr.core.reading import Point, Reading
from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.codec import decode, encode
from flexadr.profiles.openadr2.metadata import points_to_metadata
from flexadr.profiles.openadr2.readings import readings_to_report
from flexadr.simulation.load.usage import cpu_s

POLL, EVENT, REPORT = "idle poll", "96-interval event", "96-value report"
WANTED = {POLL: 4, EVENT: 20, REPORT: 6}
REQUESTS = {POLL: 300, EVENT: 100, REPORT: 60}  # in a round; openleadr gets a third
QUARTER = timedelta(minutes=15)
METER = Point("meter", "kW", QUARTER)
TOKEN = "benchmark"
LISTEN = """
listener = socket.create_server(("127.0.0.1", 0))
print(f"http://127.0.0.1:{listener.getsockname()[1]}", flush=True)
"""
BARE = f"""
import socket
from aiohttp import web

async def handle(request):
    await request.read()
    return web.Response(body=b"<ok/>")

app = web.Application()
app.router.add_post("/OpenADR2/Simple/2.0b/{{service}}", handle)
{LISTEN}
web.run_app(app, sock=listener, print=None, access_log=None)
"""
OPENLEADR = f"""
import asyncio, logging, socket
from datetime import UTC, datetime, timedelta
from aiohttp import web
from openleadr import OpenADRServer

async def application():
    known = lambda ven_id: dict(ven_id=ven_id, ven_name=ven_id, registration_id="1")
    server = OpenADRServer(vtn_id="vtn", ven_lookup=known)
    server.add_handler("on_update_report", lambda report: None)
    now, step = datetime.now(UTC), timedelta(minutes=15)
    prices = [dict(dtstart=now + n * step, duration=step, signal_payload=n / 99) for n in range(96)]
    answered = lambda ven_id, event_id, opt_type: None
    server.add_event("busy", "ELECTRICITY_PRICE", "price", prices, answered)
    return server.app

logging.disable(logging.WARNING)
{LISTEN}
web.run_app(application(), sock=listener, print=None, access_log=None)
"""


class Server(NamedTuple):
    pid: int
    url: str
    idle_ven: str = "idle"
    busy_ven: str = "busy"
    report_request_id: str = "1"


@asynccontextmanager
async def started(*arguments: str) -> AsyncIterator[Server]:
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-W", "ignore", *arguments),
        stdout=asyncio.subprocess.PIPE,
        env={key: each for key, each in os.environ.items() if not key.startswith("FLEXADR_")}
        | {"FLEXADR_TOKEN": TOKEN},
    )
    try:
        yield Server(process.pid, (await process.stdout.readline()).decode().split()[-1])
    finally:
        process.terminate()
        await process.wait()


async def post(http: aiohttp.ClientSession, server: Server, service: str, body: bytes) -> bytes:
    url = f"{server.url}/OpenADR2/Simple/2.0b/{service}"
    async with http.post(url, data=body, headers={"Content-Type": "application/xml"}) as response:
        reply = await response.read()
    assert response.status == 200 and b"responseCode>4" not in reply, reply
    return reply


async def prepared(http: aiohttp.ClientSession, ours: Server) -> Server:
    """With an idle VEN, and one that has an event and a meter."""

    async def ask(message: messages.Message) -> messages.Message:
        return decode(await post(http, ours, message.service, encode(message)))

    hellos = (messages.CreatePartyRegistration(request_id="1", ven_name=n) for n in "ab")
    idle, busy = [(await ask(each)).ven_id for each in hellos]
    metadata = points_to_metadata([METER], datetime.now(UTC))
    asked = await ask(messages.RegisterReport(request_id="1", ven_id=busy, reports=metadata))
    prices = {"kind": "price", "values": [step / 99 for step in range(96)], "step": "15m"}
    async with http.post(
        f"{ours.url}/api/v1/events",
        json={"vens": ["b"], "start": "now", "signals": [prices]},
        headers={"Authorization": f"Bearer {TOKEN}"},
    ) as response:
        assert response.ok, await response.text()
    return Server(ours.pid, ours.url, idle, busy, asked.requests[0].report_request_id)


def scripts(server: Server) -> dict[str, tuple[str, Callable[[], bytes]]]:
    """Each request has a new ID, and each report a new day."""
    day, serial = datetime(2001, 1, 1, tzinfo=UTC), count()
    values = [Reading("meter", day + n * QUARTER, n / 7, "kW", QUARTER) for n in range(96)]
    reports = (readings_to_report(values, {"meter": METER}, server.report_request_id, day),)
    ids = {"request_id": "%d", "ven_id": server.busy_ven}
    poll, ask = encode(messages.Poll(ven_id=server.idle_ven)), encode(messages.RequestEvent(**ids))
    update, days = encode(messages.UpdateReport(reports=reports, **ids)), count(1)

    def report() -> bytes:
        date = (datetime.now(UTC) + timedelta(next(days))).date().isoformat()
        return update.replace(b"2001-01-01", date.encode()) % next(serial)

    return {
        POLL: ("OadrPoll", lambda: poll),
        EVENT: ("EiEvent", lambda: ask % next(serial)),
        REPORT: ("EiReport", report),
    }


async def cost_ms(
    http: aiohttp.ClientSession, server: Server, service: str, bodies: list[bytes], at_once: int
) -> float:
    before_s = cpu_s(server.pid)
    for first in range(0, len(bodies), at_once):
        some = bodies[first : first + at_once]
        await asyncio.gather(*(post(http, server, service, body) for body in some))
    return 1000 * (cpu_s(server.pid) - before_s) / len(bodies)


async def compare(http: aiohttp.ClientSession, servers: dict[str, Server], rounds: int) -> None:
    rows, script = [], {name: scripts(server) for name, server in servers.items()}
    for kind, wanted in WANTED.items():
        for name, server in servers.items():
            service, body = script[name][kind]
            reply = await post(http, server, service, body())
            assert kind != EVENT or name == "bare" or reply.count(b"<ei:signalPayload>") == 96
        for at_once in (1, 20):
            costs = {name: [] for name in servers}
            for _ in range(rounds):
                for name, server in servers.items():
                    service, body = script[name][kind]
                    size = REQUESTS[kind] // (3 if name == "openleadr" else 1)
                    bodies = [body() for _ in range(size)]
                    costs[name].append(await cost_ms(http, server, service, bodies, at_once))
            bare, theirs, ours = map(statistics.median, costs.values())
            figures = (f"{each:.3f}" for each in (bare, theirs, ours))
            rows.append((kind, str(at_once), *figures, f"{theirs / ours:.1f}", str(wanted)))
    header = ("request", "at once", "bare ms", "openleadr ms", "ours ms", "times cheaper", "wanted")
    print_table(header, rows)
    print(f"load average {os.getloadavg()[0]:.1f}")


async def main(rounds: int) -> None:
    async with AsyncExitStack() as stack:
        data = stack.enter_context(tempfile.TemporaryDirectory())
        serve = ("vtn", "serve", "--data", data, "--port", "0", "--rate-limit", "0")
        bare = await stack.enter_async_context(started("-c", BARE))
        theirs = await stack.enter_async_context(started("-c", OPENLEADR))
        ours = await stack.enter_async_context(started("-m", "flexadr", *serve, "--open-enrolment"))
        http = await stack.enter_async_context(aiohttp.ClientSession())
        servers = {"bare": bare, "openleadr": theirs, "ours": await prepared(http, ours)}
        await compare(http, servers, rounds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=5)
    asyncio.run(main(parser.parse_args().rounds))
