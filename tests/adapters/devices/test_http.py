"""Against an aiohttp server: a made-up relay, and a stand-in for Home Assistant's REST API."""

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from flexadr.adapters.devices.link import DeviceError
from tests.support.device_rig import running, site_file


@pytest.fixture
async def peer(tmp_path, monkeypatch):
    calls, states = [], {}

    async def handle(request):
        if "made-up-token" not in f"{request.headers.get('Authorization')}{request.query}":
            return web.Response(status=401, text=str(request.url))
        if request.method == "GET" and request.path in states:
            return web.json_response(states[request.path])
        calls.append((request.path_qs, await request.json() if request.can_read_body else None))
        return web.json_response([])

    app = web.Application()
    app.router.add_route("*", "/{rest:.*}", handle)
    monkeypatch.setenv("DEVICE_TOKEN", "made-up-token")
    async with TestServer(app, host="127.0.0.1") as server:
        keys = f'name = "d"\nurl = "{server.make_url("")}"\ntoken = {{ env = "DEVICE_TOKEN" }}'
        server.site = lambda kind, *points: site_file(tmp_path, f'{keys}\nkind = "{kind}"', *points)
        server.calls, server.states = calls, states
        server.entity = lambda name, state, **attributes: states.update(
            {f"/api/states/{name}": {"state": state, "attributes": attributes}}
        )
        yield server


async def test_json_is_read_and_commands_fill_a_route_or_a_body(peer):
    peer.states["/status"] = {"emeters": [{"p.total": 900}]}
    points = (
        """reads = "grid_kw", unit = "W", get = "/status", path = 'emeters[0]."p.total"'""",
        'asset = "tank", writes = "relay", method = "GET", send = "/relay?turn={value}", '
        'values = { on = "on&off", off = "off" }, release = "off"',
        'asset = "battery", writes = "mode", send = "/mode", release = \'a"b\', '
        """values = { charge = 1, discharge = 2, hold = 0 }, body = '{"mode": {value}}'""",
    )
    async with running(peer.site("http", *points)) as rig:
        assert await rig.grid_kw() == 0.9
        await rig.tell("tank", 2)
        await rig.tell("battery", -2)
        assert peer.calls == [("/relay?turn=on%26off", None), ("/mode", {"mode": 2})]
    assert ("/mode", {"mode": 'a"b'}) in peer.calls


async def test_a_failure_does_not_show_the_token(peer, monkeypatch):
    monkeypatch.setenv("DEVICE_TOKEN", "mistaken")
    async with running(peer.site("http", 'name = "x", get = "/status?key={token}"')) as rig:
        with pytest.raises(DeviceError, match="HTTP 401; check the login") as caught:
            rig.equipment.value("x")
    assert "mistaken" not in str(caught.value)


async def test_home_assistant_sets_a_thermostat_and_puts_it_back(peer):
    peer.entity("climate.hall", "heat", current_temperature=68.9, temperature=66)
    entity = 'asset = "hall", entity = "climate.hall", unit = "°F"'
    heat = f'{entity}, writes = "heating_c", resolution = 1, release = "previous"'
    async with running(
        peer.site("home-assistant", f'{entity}, reads = "temperature_c"', heat)
    ) as rig:
        assert (await rig.asset("hall")).state == {"temperature_c": pytest.approx(20.5)}
        await rig.tell("hall", 1, heating_c=21)
    route = "/api/services/climate/set_temperature"
    assert peer.calls == [
        (route, {"entity_id": "climate.hall", "temperature": t}) for t in (70, 66)
    ]


async def test_home_assistant_holds_a_hand_back_until_the_entity_is_available(peer):
    peer.entity("switch.tank", "off")
    relay = 'asset = "tank", entity = "switch.tank", writes = "relay", release = "on"'
    async with running(peer.site("home-assistant", relay)) as rig:
        await rig.tell("tank", 0)
        peer.entity("switch.tank", "unavailable")
        await rig.run(10)
        assert (await rig.asset("tank")).offline
        await rig.let_go()
        assert [route.rpartition("/")[2] for route, _ in peer.calls] == ["turn_off"]
        peer.entity("switch.tank", "off")
        await rig.run(10)
        assert peer.calls[1] == ("/api/services/switch/turn_on", {"entity_id": "switch.tank"})


async def test_a_unit_that_home_assistant_contradicts_is_no_reading(peer):
    peer.entity("sensor.grid", "1.5", unit_of_measurement="kW")
    point = 'name = "x", reads = "grid_kw", entity = "sensor.grid", unit = "W"'
    async with running(peer.site("home-assistant", point)) as rig:
        with pytest.raises(DeviceError, match="is in 'kW', not 'W'"):
            rig.equipment.value("x")
