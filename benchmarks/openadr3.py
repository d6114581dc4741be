"""Posting an OpenADR 3.1 event that has many subscribers, and a site's idle poll. Linux only.

    python benchmarks/openadr3.py [--subscriptions N] [--events N]

The VTN is a process of its own on loopback. Each subscription has its own callback, on one
listener in a third process. The events have 24 made-up prices, and every subscriber wants them all.
"""

import argparse
import asyncio
import os
import statistics
import tempfile
import time
from pathlib import Path

import aiohttp
from vtn_requests import cpu_ms, server

SITES = 100
POLLS = 2000
TOKEN = "made-up"
LISTENER = """
import socket
from aiohttp import web

count = 0

async def handle(request):
    global count
    await request.read()
    count += request.method == "POST"
    return web.Response(text=request.query.get("echo", str(count)))

app = web.Application()
app.router.add_route("*", "/{number}", handle)
listener = socket.create_server(("127.0.0.1", 0))
print(f"http://127.0.0.1:{listener.getsockname()[1]}", flush=True)
web.run_app(app, sock=listener, print=None, access_log=None)
"""


async def until_heard(http: aiohttp.ClientSession, hook: str, count: int) -> None:
    async with asyncio.timeout(900):
        while True:
            async with http.get(f"{hook}/count") as reply:
                if int(await reply.text()) >= count:
                    return
            await asyncio.sleep(0.05)


async def call(http: aiohttp.ClientSession, url: str, token: str, body: object = None) -> dict:
    headers = {"Authorization": f"Bearer {token}"}
    async with http.request("POST" if body else "GET", url, json=body, headers=headers) as reply:
        return await reply.json()


async def enrol(http: aiohttp.ClientSession, url: str, name: str) -> str:
    login = await call(http, f"{url}/api/v1/vens", TOKEN, {"name": name})
    form = login | {"grant_type": "client_credentials"}
    async with http.post(f"{url}/openadr3/3.1.0/auth/token", data=form) as reply:
        return (await reply.json())["access_token"]


async def measure(
    http: aiohttp.ClientSession, pid: int, url: str, hook: str, options: argparse.Namespace
) -> None:
    base, total = f"{url}/openadr3/3.1.0", options.subscriptions
    program = await call(http, f"{base}/programs", TOKEN, {"programName": "tariff"})
    tokens = [await enrol(http, url, f"site-{number}") for number in range(SITES)]
    event = {
        "programID": program["id"],
        "intervalPeriod": {"start": "2100-01-01T00:00:00Z", "duration": "PT1H"},
        "intervals": [
            {"id": hour, "payloads": [{"type": "PRICE", "values": [hour / 100]}]}
            for hour in range(24)
        ],
    }

    async def post_ms() -> float:
        began = time.perf_counter()
        await call(http, f"{base}/events", TOKEN, event)
        return (time.perf_counter() - began) * 1000

    await post_ms()
    used_ms = cpu_ms(pid)
    for number in range(POLLS):
        await call(http, f"{base}/events?active=true", tokens[number % SITES])
    print(f"idle poll, server CPU: {(cpu_ms(pid) - used_ms) / POLLS:.2f} ms")
    used_ms = cpu_ms(pid)
    show("no subscriptions", [await post_ms() for _ in range(options.events)])
    print(f"a post, server CPU: {(cpu_ms(pid) - used_ms) / options.events:.1f} ms")
    for number in range(total):
        entry = {"objects": ["EVENT"], "operations": ["CREATE"], "callbackUrl": f"{hook}/{number}"}
        body = {"clientName": "site", "objectOperations": [entry]}
        await call(http, f"{base}/subscriptions", tokens[number % SITES], body)
    posts_ms, spreads_ms, used_ms = [], [], cpu_ms(pid)
    for number in range(1, options.events + 1):
        began = time.perf_counter()
        posts_ms.append(await post_ms())
        await until_heard(http, hook, number * total)
        spreads_ms.append((time.perf_counter() - began) * 1000)
    show(f"{total} subscriptions, each post after the last is delivered", posts_ms)
    show("until the last subscriber has it", spreads_ms)
    print(f"a notification, server CPU: {(cpu_ms(pid) - used_ms) / total / options.events:.2f} ms")
    show(f"{total} subscriptions, back to back", [await post_ms() for _ in range(options.events)])
    await until_heard(http, hook, 2 * options.events * total)


def show(label: str, times_ms: list[float]) -> None:
    median, worst = statistics.median(times_ms), max(times_ms)
    print(f"{label}: median {median:.1f} ms, worst {worst:.1f} ms", flush=True)


async def main(options: argparse.Namespace) -> None:
    os.environ["FLEXADR_TOKEN"] = TOKEN
    with tempfile.TemporaryDirectory() as folder:
        settings = Path(folder, "openadr3.toml")
        settings.write_text('[webhooks]\nallow = ["127.0.0.1"]\n')
        serve = ("-m", "flexadr", "vtn", "serve", "--port", "0", "--rate-limit", "0")
        async with (
            server(*serve, "--data", folder, "--openadr3", str(settings)) as (pid, url),
            server("-c", LISTENER) as (_, hook),
            aiohttp.ClientSession(raise_for_status=True) as http,
        ):
            await measure(http, pid, url, hook, options)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subscriptions", type=int, default=1000)
    parser.add_argument("--events", type=int, default=11)
    asyncio.run(main(parser.parse_args()))
