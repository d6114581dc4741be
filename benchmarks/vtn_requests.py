"""Server CPU per request, beside a bare aiohttp handler in the same run. Linux only.

    python benchmarks/vtn_requests.py [--requests N]

Each server is a process of its own on loopback, and gets 20 requests at a time.
"""

import argparse
import asyncio
import os
import sys
import tempfile
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import aiohttp

from flexadr.core.reading import Point, Reading
from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.codec import decode, encode
from flexadr.profiles.openadr2.metadata import points_to_metadata
from flexadr.profiles.openadr2.readings import readings_to_report

AT_ONCE = 20
QUARTER = timedelta(minutes=15)
METER = Point("meter", "kW", QUARTER)
HEADERS = {"Content-Type": "application/xml", "Accept-Encoding": "identity"}
BARE_SERVER = """
import socket
from aiohttp import web

async def echo(request):
    return web.Response(body=await request.read())

app = web.Application()
app.router.add_post("/OadrPoll", echo)
listener = socket.create_server(("127.0.0.1", 0))
print(f"http://127.0.0.1:{listener.getsockname()[1]}", flush=True)
web.run_app(app, sock=listener, print=None, access_log=None)
"""


@asynccontextmanager
async def server(*arguments: str) -> AsyncIterator[tuple[int, str]]:
    process = await asyncio.create_subprocess_exec(
        sys.executable, *arguments, stdout=asyncio.subprocess.PIPE
    )
    try:
        yield process.pid, (await process.stdout.readline()).decode().split()[-1]
    finally:
        process.terminate()
        await process.wait()


def cpu_ms(pid: int) -> float:
    threads = Path(f"/proc/{pid}/task").glob("*/schedstat")
    return sum(int(each.read_text().split()[0]) for each in threads) / 1e6


async def cost_ms(pid: int, count: int, send: Callable[[int], Awaitable[object]]) -> float:
    await send(count)
    before = cpu_ms(pid)
    for first in range(0, count, AT_ONCE):
        await asyncio.gather(*map(send, range(first, min(count, first + AT_ONCE))))
    return (cpu_ms(pid) - before) / count


async def post(http: aiohttp.ClientSession, url: str, message: messages.Message) -> bytes:
    target = f"{url}/{message.service}"
    async with http.post(target, data=encode(message), headers=HEADERS) as response:
        body = await response.read()
    assert response.status == 200 and b"responseCode>4" not in body, body
    return body


async def measure_vtn(http: aiohttp.ClientSession, data: str, count: int) -> dict[str, float]:
    serve = ("vtn", "serve", "--data", data, "--port", "0", "--rate-limit", "0", "--open-enrolment")
    async with server("-m", "flexadr", *serve) as (pid, address):
        url, now = f"{address}/OpenADR2/Simple/2.0b", datetime.now(UTC).replace(microsecond=0)
        hello = messages.CreatePartyRegistration(request_id="1", ven_name="site")
        ven_id = decode(await post(http, url, hello)).ven_id
        ids = {"request_id": "1", "ven_id": ven_id}
        offer = messages.RegisterReport(reports=points_to_metadata([METER], now), **ids)
        request_id = decode(await post(http, url, offer)).requests[0].report_request_id

        def report(day: int) -> Awaitable[bytes]:
            times = (now + (day * 96 + step) * QUARTER for step in range(96))
            readings = [Reading("meter", time, 1.5, "kW", QUARTER) for time in times]
            update = readings_to_report(readings, {"meter": METER}, request_id, now)
            return post(http, url, messages.UpdateReport(reports=(update,), **ids))

        poll, ask = messages.Poll(ven_id=ven_id), messages.RequestEvent(**ids)
        costs = {"idle poll": await cost_ms(pid, count, lambda _: post(http, url, poll))}
        prices = {"kind": "price", "values": [step / 100 for step in range(96)], "step": "15m"}
        token = os.environ.get("FLEXADR_TOKEN") or Path(data, "token").read_text().strip()
        await http.post(
            f"{address}/api/v1/events",
            json={"vens": ["site"], "start": "now", "signals": [prices]},
            headers={"Authorization": f"Bearer {token}"},
            raise_for_status=True,
        )
        costs["96-interval event"] = await cost_ms(pid, count, lambda _: post(http, url, ask))
        costs["96-value report"] = await cost_ms(pid, max(1, count // 5), report)
    return costs


async def main(count: int) -> None:
    async with aiohttp.ClientSession() as http:
        async with server("-c", BARE_SERVER) as (pid, url):
            poll = messages.Poll(ven_id="site")
            floor = await cost_ms(pid, count, lambda _: post(http, url, poll))
        with tempfile.TemporaryDirectory() as data:
            costs = await measure_vtn(http, data, count)
    for name, cost in {"bare aiohttp echo": floor, **costs}.items():
        print(f"{name:<18} {cost:6.3f} ms  {cost / floor:5.1f} x")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--requests", type=int, default=2000)
    asyncio.run(main(parser.parse_args().requests))
