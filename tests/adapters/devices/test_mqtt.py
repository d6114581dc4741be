"""Against mosquitto."""

import asyncio
import json
import subprocess
from contextlib import asynccontextmanager

import aiomqtt
import pytest
from aiohttp.test_utils import unused_port

from tests.support.bench import NOON
from tests.support.device_rig import running, site_file, until
from tests.support.mosquitto import mosquitto

OPEN = "allow_anonymous true", "set_tcp_nodelay true"
GRID = 'name = "grid", reads = "grid_kw", unit = "W", topic = "meter", path = "phases.0.power"'
POWER = 'asset = "battery", writes = "power_kw", unit = "W", command_topic = "set", release = 0'
POWER += """, payload = '{"watts": {value}}'"""


class Peer:
    def __init__(self, folder, port, client):
        self.folder, self.port, self.client = folder, port, client

    def site(self, *points, keys=""):
        device = f'name = "d"\nkind = "mqtt"\nhost = "127.0.0.1"\nport = {self.port}\n{keys}'
        return site_file(self.folder, device, *points)

    async def meter(self, watts, retain=False, **more):
        await self.client.publish(
            "meter", json.dumps({"phases": [{"power": watts}], **more}), 1, retain
        )

    async def command(self):
        return json.loads((await asyncio.wait_for(anext(self.client.messages), 20)).payload)


@asynccontextmanager
async def broker(folder, port):
    async with mosquitto(folder, port, *OPEN), aiomqtt.Client("127.0.0.1", port) as client:
        await client.subscribe("set", 1)
        yield Peer(folder, port, client)


@pytest.fixture
async def peer(tmp_path):
    async with broker(tmp_path, unused_port()) as found:
        yield found


async def says(rig, words):
    await until(
        lambda: words in (trouble := rig.equipment.trouble("battery")) and (words or not trouble)
    )


async def test_a_meter_that_stops_ends_control_by_default(peer):
    async with running(peer.site(GRID, POWER)) as rig:
        await says(rig, "nothing has come on meter")
        await peer.meter(1200)
        await says(rig, "")
        await rig.tell("battery", -2)
        assert (await rig.grid_kw(), await peer.command()) == (1.2, {"watts": -2000})
        await rig.run(80)
        assert (await rig.grid_kw(), await peer.command()) == (None, {"watts": 0})
        assert (await rig.asset("battery")).offline


async def test_old_data_that_is_repeated_is_still_old(peer):
    async with running(peer.site(f'{GRID}, time_path = "at"', POWER)) as rig:
        await says(rig, "nothing has come")
        await peer.meter(1200, at=NOON.timestamp() - 3600)
        await says(rig, "older than 1m")
        await peer.meter(1200, at=NOON.isoformat())
        await says(rig, "")


async def test_a_retained_message_alone_proves_nothing(peer):
    await peer.meter(1200, retain=True)
    async with running(peer.site(GRID, POWER)) as rig:
        await says(rig, "only a retained message")


async def test_a_source_that_publishes_on_change_is_healthy_while_it_is_available(peer):
    await peer.client.publish("up", "online", 1, retain=True)
    await peer.meter(1200, retain=True)
    async with running(peer.site(GRID, POWER, keys='availability_topic = "up"')) as rig:
        await says(rig, "")
        await peer.client.publish("meter", '{"something": "else"}', 1)
        await rig.run(1800)
        assert await rig.grid_kw() == pytest.approx(1.2)
        await peer.client.publish("up", "offline", 1)
        await says(rig, "up does not say 'online'")
        assert await rig.grid_kw() is None


async def test_a_change_is_pushed_with_no_wait_for_the_next_poll(peer):
    async with running(peer.site(GRID, POWER)) as rig:
        seen = []
        rig.equipment.watch("grid", lambda value, time: seen.append(value))
        await says(rig, "nothing has come")
        await peer.meter(500)
        await until(lambda: seen == [0.5])


async def test_it_reconnects_and_commands_again(tmp_path):
    port = unused_port()
    async with running(Peer(tmp_path, port, None).site(POWER, keys="settle = 0")) as rig:
        async with broker(tmp_path, port) as peer:
            await says(rig, "")
            await rig.tell("battery", 1)
            assert await peer.command() == {"watts": 1000}
        await says(rig, "the broker at")
        async with broker(tmp_path, port) as peer:
            await says(rig, "could not be handed back")
            await rig.run(20)
            assert [await peer.command() for _ in "ab"] == [{"watts": 0}, {"watts": 1000}]


async def test_the_broker_hands_back_when_our_connection_dies(peer):
    async def pipe(reader, writer):
        while data := await reader.read(4096):
            writer.write(data)

    async def relay(reader, writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", peer.port)
        ends.extend((writer, far_writer))
        await asyncio.gather(
            pipe(reader, far_writer), pipe(far_reader, writer), return_exceptions=True
        )

    ends, port = [], unused_port()
    wire = await asyncio.start_server(relay, "127.0.0.1", port)
    async with running(Peer(peer.folder, port, None).site(POWER)) as rig:
        await says(rig, "")
        await rig.tell("battery", 1)
        wire.close()
        for end in ends:
            end.close()
        assert [await peer.command() for _ in "ab"] == [{"watts": 1000}, {"watts": 0}]
        assert not any(each.hands_back for each in rig.writes)


@pytest.mark.parametrize(("password", "trouble"), [("made-up", ""), ("mistaken", "authorized")])
async def test_it_logs_in(tmp_path, monkeypatch, password, trouble):
    port, logins = unused_port(), tmp_path / "logins"
    logins.write_text("ven:made-up\n")
    monkeypatch.setenv("BROKER_PASSWORD", password)
    keys = 'username = "ven"\npassword = { env = "BROKER_PASSWORD" }'
    subprocess.run(["mosquitto_passwd", "-U", logins], check=True, capture_output=True)
    async with (
        mosquitto(tmp_path, port, f"password_file {logins}"),
        running(Peer(tmp_path, port, None).site(POWER, keys=keys)) as rig,
    ):
        await says(rig, trouble)
        assert password not in rig.equipment.trouble("battery")
