"""A server from its start under systemd to its stop, as its supervisor and its log see it."""

import asyncio
import json
import os
import signal
import socket

import aiohttp

from flexadr import Reading, Vtn
from flexadr.profiles.openadr2.codec import encode
from tests.support.forked_vtn import TOKEN, ForkedVtn
from tests.support.receipts import eventually
from tests.support.vtn_rig import METER, NOON, QUARTER, ScriptedVen


def posting(path, header, body):
    head = f"POST {path} HTTP/1.1\r\nHost: x\r\n{header}\r\nContent-Length: {len(body)}\r\n\r\n"
    return head.encode() + body


async def test_a_stop_drains_and_then_finishes_and_stores_what_is_under_way(tmp_path):
    options = ("--open-enrolment", "--drain", "2s", "--log-format", "json", "--log-level", "debug")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0flexadr-test-{os.getpid()}")
        systemd.settimeout(30)
        env = {"NOTIFY_SOCKET": f"@flexadr-test-{os.getpid()}"}
        with ForkedVtn(tmp_path / "vtn", *options, env=env) as vtn:
            assert systemd.recv(100) == b"READY=1"
            replies = await stop_amid_requests(vtn)
            await eventually(vtn.has_ended)
    assert replies == [b"HTTP/1.1 200", b"HTTP/1.1 201", b"HTTP/1.1 200"] and vtn.status == 0
    async with Vtn(tmp_path / "vtn", port=0) as again:
        assert [each.value for each in await again.readings("a")] == [7]
        assert await again.readings("late") == []

    lines = [json.loads(line) for line in vtn.log.splitlines()]
    assert {line["level"] for line in lines} == {"debug", "info"}
    assert {"path": "/api/v1/vens", "status": 201}.items() <= next(
        line.items() for line in lines if line.get("path") == "/api/v1/vens"
    )
    assert lines[-1]["message"] == "Stopped" and "s3cret" not in vtn.log and TOKEN not in vtn.log


async def stop_amid_requests(vtn):
    async def status(path):
        async with http.get(vtn.url + path) as reply:
            return reply.status, await reply.text()

    async def is_draining():
        return await status("/readyz") == (503, '{"status": "draining"}')

    def is_closed():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", vtn.port))

    async with aiohttp.ClientSession() as http:
        ven = ScriptedVen(http, vtn.openadr2_url, "a")
        assert (await ven.register()).result.ok and (await ven.offer(METER)).result.ok
        assert (await status("/readyz"))[0] == 200
        assert (await status("/login?link=s3cret"))[0] == 401
        report = encode(ven.update([Reading("meter", NOON, 7, "kW", QUARTER)]))
        requests = [
            posting("/OpenADR2/Simple/2.0b/EiReport", "Content-Type: application/xml", report),
            posting("/api/v1/vens", f"Authorization: Bearer {TOKEN}", b'{"name": "late"}'),
            b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n",
        ]
        clients = [await asyncio.open_connection("127.0.0.1", vtn.port) for _ in range(4)]
        reader, writer = clients.pop()
        writer.write(b"GET / HTTP/1.1\r\nCookie: s3cret\x00\r\n\r\n")
        assert b" 400 " in await reader.readline()
        writer.close()
        for (_, writer), request in zip(clients, requests, strict=True):
            writer.write(request[:-5])
        os.kill(vtn.pid, signal.SIGTERM)
        await eventually(is_draining)
        assert await ven.is_idle() and (await status("/healthz"))[0] == 200
        await asyncio.sleep(1.5)
        await eventually(is_closed)
        for (_, writer), request in zip(clients, requests, strict=True):
            writer.write(request[-5:])
        replies = [(await reader.read())[:12] for reader, _ in clients]
        for _, writer in clients:
            writer.close()
        return replies
