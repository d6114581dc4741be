import asyncio
import json
import subprocess

import pytest

from flexadr.core.errors import InputError
from flexadr.simulation.load.generator import generate
from flexadr.simulation.load.records import Load, Target
from flexadr.simulation.load.script import Site
from flexadr.simulation.load.targets import borrowed_vtn
from tests.support.command import FLEXADR
from tests.support.vtn_rig import Rig


def test_the_command_loads_a_vtn_of_its_own_over_tls():
    flags = ["--vens=12", "--poll-seconds=1", "--seconds=2", "--tls", "--reconnect", "--json"]
    done = subprocess.run([*FLEXADR, "simulate", "load", *flags], capture_output=True, timeout=120)
    assert done.returncode == 0, done.stderr
    outcome = json.loads(done.stdout)
    assert outcome["failures"] == {} and outcome["latency"]["report"]["count"] == 2
    assert outcome["answers_stored"] == outcome["answers_acknowledged"]
    assert outcome["requests"] >= 26 and outcome["event_accepted_s"] > 0


async def test_a_running_vtn_is_loaded_and_left_without_the_made_up_vens(tmp_path):
    async with Rig(tmp_path) as rig:
        await rig.vtn.add_ven("real")
        async with borrowed_vtn(rig.vtn.url, rig.vtn.token, 10) as target:
            outcome = await generate(Load(10, 1, 60, event_at_s=0.2, urgent=True), target)
        assert outcome.failures == {} and outcome.server_cpu is None
        assert outcome.answers_stored == outcome.answers_acknowledged == 10
        assert 0 < outcome.half_answered_s < outcome.all_answered_s < 30
        assert [each["name"] for each in (await rig.api("GET", "/vens"))["items"]] == ["real"]
        assert await rig.api("GET", "/groups") == []


async def test_a_server_that_falls_behind_is_charged_for_the_wait():
    async def slowly(reader, writer):
        while await reader.read(9999):
            await asyncio.sleep(0.1)
            writer.write(b"HTTP/1.1 503 Busy\r\nContent-Length: 0\r\n\r\n")
        writer.close()

    async with await asyncio.start_server(slowly, "127.0.0.1", 0) as server:
        url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        target = Target(url, "", "", [Site(b"v", b"")] * 15)
        outcome = await generate(Load(15, 1, 1, event=False, reports=0, connections=1), target)
    assert outcome.failures == {"HTTP 503": 15}
    assert outcome.latency["poll"].max_ms > 550  # 15 replies take 1.5 s; the last was due at 0.93


async def test_what_is_out_of_bounds_is_refused_before_anything_is_sent():
    for fields in ({"seconds": 4000}, {"seconds": float("nan")}, {"vens": 0}, {"vens": 999_999}):
        with pytest.raises(InputError, match="--"):
            Load(**fields)
    for url, token, words in (("nonsense", "t", "--url"), ("http://127.0.0.1:x", "", "--url")):
        with pytest.raises(InputError, match=words):
            await borrowed_vtn(url, token, 1).__aenter__()
