"""`flexadr relay run` as a process of its own, in real time."""

import asyncio
import subprocess
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta

from aiohttp.test_utils import unused_port

from flexadr import Opt, Point, PointKind, Reading, Ven, Vtn
from tests.support.command import FLEXADR, flexadr_json
from tests.support.vtn_rig import QUARTER, signal


@asynccontextmanager
async def relay_until_killed(folder):
    command = [*FLEXADR, "relay", "run", folder / "relay.toml", "--data", folder / "relay"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert (await asyncio.to_thread(process.stdout.readline)).startswith("Listening on ")
            yield
        finally:
            process.kill()


async def until(check):
    async with asyncio.timeout(120):
        while not await check():
            await asyncio.sleep(0.3)


async def test_after_sigkill_nothing_is_sent_twice_or_left_running(tmp_path, monkeypatch):
    monkeypatch.delenv("FLEXADR_URL", raising=False)
    monkeypatch.delenv("FLEXADR_TOKEN", raising=False)
    port, heard, env = unused_port(), [], {"FLEXADR_DATA": str(tmp_path / "relay")}
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0) + timedelta(hours=2)
    site = Ven(f"http://127.0.0.1:{port}", name="lab")
    site.on_event(lambda event: heard.append(event) or True)
    values = {"baseline": 20, "decrease": 10}
    site.offer([Point(kind, "kW", QUARTER, PointKind(kind)) for kind in values])
    site.publish(
        Reading(kind, hour + step * QUARTER, kw, "kW", QUARTER)
        for kind, kw in values.items()
        for step in range(3)
    )

    async def dispatch(step, power_kw):
        asked = [signal("dispatch", power_kw)]
        event = await utility.create_event(hour + step * QUARTER, asked, vens="campus")

        async def is_answered():
            return (await utility.event(event.id)).responses

        await until(is_answered)
        assert await is_answered() == {"campus": Opt.IN}
        return event

    async def has_reported():
        return site.forecast_bytes_sent and site.connected

    async with Vtn(tmp_path / "utility", port=0, poll_period=timedelta(seconds=1)) as utility:
        await utility.add_ven("campus")
        (tmp_path / "relay.toml").write_text(
            f'name = "campus"\n[vtn]\nurl = "{utility.url}"\n'
            f'[server]\nport = {port}\npoll_period = "1s"\n'
        )
        async with site:
            async with relay_until_killed(tmp_path):
                await asyncio.to_thread(flexadr_json, "ven", "add", "lab", env=env)
                site.register()
                await until(has_reported)
                await asyncio.sleep(2)
                dropped, _ = await dispatch(0, -4), await dispatch(1, -5)
            await utility.cancel_event(dropped.id)
            async with relay_until_killed(tmp_path):
                await dispatch(2, -6)
    targets = sorted((event.signals[0].intervals[0].value, event.cancelled) for event in heard)
    assert targets == [(14, False), (15, False), (16, False), (16, True)]
