"""Several workers on PostgreSQL. With FLEXADR_TEST_DB=workers, every other test is one of these."""

import asyncio
import base64
import os
import signal as signals
import socket
import time
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import aiohttp
import pytest

from flexadr.core.event import Opt
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.codec import encode
from flexadr.vtn.errors import ConflictError
from flexadr.vtn.server import Vtn
from flexadr.vtn.store.postgres.feed import Feed
from tests.support import openadr3_rig as v3
from tests.support.command import refusal
from tests.support.postgres import PASSWORD, cluster
from tests.support.trading_rig import trading
from tests.support.vtn_process import serving
from tests.support.vtn_rig import METER, NOON, XML, Rig, ScriptedVen, signal
from tests.support.workers import in_step


async def eventually(check, patience_s=30):
    deadline_s = time.monotonic() + patience_s
    while not await check():
        assert time.monotonic() < deadline_s
        await asyncio.sleep(0.02)


@asynccontextmanager
async def two_workers(tmp_path, **settings):
    async with v3.Rig3(tmp_path / "vtn", on="workers", patient=False, **settings) as rig:
        yield rig


async def poll_status(rig, ven):
    body = encode(messages.Poll(ven_id=ven.id))
    async with rig.http.post(f"{ven.url}/OadrPoll", data=body, headers=XML) as response:
        return response.status


async def test_a_ven_may_change_worker_with_every_request_though_no_notice_gets_through(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(Feed, "_listen", lambda feed, driver: asyncio.to_thread(driver.close))
    monkeypatch.setattr("flexadr.vtn.store.postgres.feed._LOOK_PERIOD_S", 3600)
    async with two_workers(tmp_path, behind_proxy=True) as rig:
        for name in ("a", "b", "c"):
            made = await rig.api("POST", "/vens", {"name": name})
            login = base64.b64encode(f"{made['client_id']}:{made['client_secret']}".encode())
            ven = rig.stranger(name, {"Authorization": f"Basic {login.decode()}"})
            assert (await ven.register()).result.ok and await ven.is_idle()
            event = await rig.vtn.create_event(NOON + HOUR, [signal("simple", 1)], vens=[name])
            assert await ven.events() == [event] and await ven.is_idle()
            assert await ven.answer(event) == 200 and await ven.is_idle()
            assert (await rig.api("GET", f"/events/{event.id}"))["responses"] == {name: "optIn"}

            site = await rig.site(f"{name}3")
            request = {"objectType": "VEN_RESOURCE_REQUEST", "venID": site.credentials.ven_id}
            resource = await site.post("resources", request | {"resourceName": "pump"})
            assert await site.get("resources") == [resource]
            await rig.api("POST", f"/vens/{name}3/secret")
            await site.get("resources", status=401)


async def test_what_one_worker_sends_the_other_does_not_and_idle_polls_ask_no_database(
    tmp_path, monkeypatch
):
    async with v3.Rig3(tmp_path / "vtn", on="workers") as rig:
        ven, site = await rig.ven("a"), await rig.site("b")
        await ven.offer(METER)
        assert await ven.report("meter", NOON, [1]) == await ven.report("meter", NOON, [2]) == 200
        await rig.vtn.create_event(NOON + HOUR, [signal("simple", 1)], vens=["a"])
        await rig.vtn.request_readings("a")
        sent = [type(await ven.poll()) for _ in range(4)]
        assert sent == [messages.DistributeEvent, messages.CreateReport, *[messages.Response] * 2]

        await rig.clock.advance(MINUTE / 60)
        async with aiohttp.ClientSession() as rig.http:
            ven.http, ven.url = rig.http, rig.workers[1].openadr2_url
            with monkeypatch.context() as patch:
                patch.setattr(Feed, "catch_up", None)
                patch.setattr("flexadr.vtn.store.postgres.database.SharedDatabase.read", None)
                assert await ven.is_idle() and await ven.is_idle() and await site.events() == []

            async def is_seen():
                return (await rig.api("GET", "/vens/a"))["last_seen"] == "2026-03-05T12:00:01Z"

            await eventually(is_seen)
            async with Vtn(rig.data, clock=rig.clock, **rig.settings) as rig.vtn:
                await eventually(is_seen)


async def test_two_workers_never_sell_one_site_twice_or_give_one_version_twice(tmp_path):
    async with trading(tmp_path / "vtn", on="workers") as market:
        site, workers = await market.add_site("a"), market.rig.workers
        await in_step(*workers)
        asks = (each.request_flexibility(-5, NOON + HOUR, HOUR) for each in workers * 2)
        outcomes = await asyncio.gather(*asks, return_exceptions=True)
        assert [isinstance(each, ConflictError) for each in outcomes].count(False) == 1

        event = await workers[0].create_event(NOON + DAY, [signal("simple", 1)], vens=["a"])
        changes = (workers[n % 2].change_event(event.id, priority=n + 1) for n in range(6))
        latest = sorted(await asyncio.gather(*changes), key=lambda each: each.version)
        assert [each.version for each in latest] == [1, 2, 3, 4, 5, 6]
        assert latest[-1] in await site.ven.events() and latest[-1] in await site.ven.events()

        await market.vtn.set_offer_rules()  # the second signs with a key that the first made
        await market.order(span=(NOON + 3 * HOUR, NOON + 4 * HOUR))
        assert (await market.trade()).event_id


async def test_jobs_run_once_and_go_to_the_worker_that_is_left(tmp_path):
    async with Rig(tmp_path, on="postgresql", openadr3=v3.LOOPBACK) as rig, v3.listening() as hook:
        first, ven = rig.vtn, await rig.ven("a")
        async with Vtn(tmp_path, clock=rig.clock, **rig.settings) as second:
            rig.vtn, logic = second, v3.Client(rig, second.token)
            await logic.post("subscriptions", v3.subscription(hook.url + "/hook", "PROGRAM"))

            async def has_heard(count):
                return len(hook.heard) >= count

            await logic.post("programs", {"programName": "one"})
            await eventually(lambda: has_heard(1))
            event = await second.create_event(NOON, [signal("simple", 1)], vens=["a"])
            assert await ven.events() and await ven.answer(event, Opt.OUT) == 200
            await rig.clock.settle()
            await first.__aexit__()
            await logic.post("programs", {"programName": "two"})
            await eventually(lambda: has_heard(2))
            await rig.clock.advance(HOUR)
            assert [body["programName"] for _, body in hook.news("/hook")] == ["one", "two"]
            assert [each.version for each in await second.statements(all_versions=True)] == [1]


async def test_without_the_database_a_worker_answers_503_and_then_holds_what_is_there(tmp_path):
    async with v3.Rig3(tmp_path, on="postgresql") as rig:
        url, ven, gone = rig.settings["db"], await rig.ven("a"), await rig.ven("b")
        site = await rig.site("c")
        event = await rig.vtn.create_event(NOON + HOUR, [signal("simple", 1)], vens=["a"])
        assert await gone.is_idle()

        async def polls_get(status):
            return await poll_status(rig, gone) == status

        cluster().run("UPDATE vens SET removed = true WHERE name = 'b'", url)
        cluster().admit(url, False)
        cluster().cut_off(url)
        await eventually(lambda: polls_get(503))
        await site.get("events", status=503)
        await rig.api("GET", "/vens", status=503)
        cluster().admit(url, True)
        await eventually(lambda: polls_get(200))
        assert (await gone.poll()).result.code == 463
        assert await ven.events() == [event] and await ven.answer(event, Opt.OUT) == 200

        async def is_settled():
            await rig.clock.advance(HOUR)
            return await rig.vtn.statements()

        await eventually(is_settled)


async def test_uftp_secrets_are_sealed_in_the_database_and_outlast_a_new_token(tmp_path):
    async with Rig(tmp_path / "a", on="postgresql") as rig:
        keys, url = (await rig.vtn.init_usef("agr.example")).public_keys, rig.settings["db"]
    (sealed,) = cluster().run("SELECT sealed FROM sealed_secrets", url)[0]
    assert sealed[-20:] not in (tmp_path / "a" / "uftp-secrets.json").read_bytes()
    for folder in ("a", "b"):
        async with Vtn(tmp_path / folder, db=url, port=0, token="a new token") as vtn:
            assert (await vtn.init_usef("agr.example")).public_keys == keys


def children_of(process):
    return set(Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split())


@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="reads Linux's /proc")
async def test_a_worker_that_is_killed_is_replaced_and_none_outlives_the_server(tmp_path):
    options = ("--db", cluster().database(NOON), "--workers", "2", "--open-enrolment")
    with serving(tmp_path, *options) as (process, url):
        async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(force_close=True)) as http:
            ven, before = (
                ScriptedVen(http, f"{url}/OpenADR2/Simple/2.0b", "a"),
                children_of(process),
            )
            assert (await ven.register()).result.ok and len(before) == 2
            for pid in before:
                os.kill(int(pid), signals.SIGKILL)

            async def are_replaced():
                return len(children_of(process) - before) == 2

            await eventually(are_replaced)
            assert await ven.is_idle() and (tmp_path / "url").read_text().strip() == url
        process.kill()

        async def port_is_free():
            with suppress(OSError), socket.create_server(("127.0.0.1", int(url.split(":")[2]))):
                return True

        await eventually(port_is_free)


def test_workers_that_cannot_start_end_the_server_with_one_message(tmp_path):
    options = ("--data", tmp_path, "--port", 0, "--workers", 2, "--db", cluster().url("nowhere"))
    message = refusal("vtn", "serve", *options, status=1)
    assert message.count("does not exist") == 1 and PASSWORD not in message
