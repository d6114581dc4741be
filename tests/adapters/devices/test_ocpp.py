"""Against charge points written on the ocpp library, which checks every message by its schema."""

import asyncio
import base64
import json
import ssl
from contextlib import asynccontextmanager
from datetime import datetime

import pytest
import trustme
from aiohttp.test_utils import unused_port
from ocpp import v16, v201
from ocpp.routing import on
from websockets import InvalidStatus, connect

from flexadr.core.times import MINUTE
from tests.support.bench import NOON
from tests.support.device_rig import running, site_file, until


class Profiles:
    """Takes stack levels under 3, as a charger does that advertises 3 and refuses it."""

    profiles: dict

    @on("SetChargingProfile")
    def set_profile(self, cs_charging_profiles=None, charging_profile=None, **_):
        profile = cs_charging_profiles or charging_profile
        self.offered += 1
        if profile["stack_level"] >= 3:
            return self._call_result.SetChargingProfile("Rejected")
        self.profiles[profile["stack_level"]] = profile
        return self._call_result.SetChargingProfile("Accepted")

    @on("ClearChargingProfile")
    def clear_profile(self, id=None, charging_profile_id=None, **_):
        before, key = len(self.profiles), id or charging_profile_id
        self.profiles = {
            level: each
            for level, each in self.profiles.items()
            if key not in (each.get("id"), each.get("charging_profile_id"))
        }
        status = "Accepted" if len(self.profiles) < before else "Unknown"
        return self._call_result.ClearChargingProfile(status)

    @on("TriggerMessage")
    def trigger(self, requested_message, **_):
        self.triggered.append(requested_message)
        return self._call_result.TriggerMessage("Accepted")

    @property
    def limit(self):
        if not self.profiles:
            return None
        schedule = self.profiles[max(self.profiles)]["charging_schedule"]
        schedule = schedule[0] if isinstance(schedule, list) else schedule
        return float(schedule["charging_schedule_period"][0]["limit"])

    async def tell(self, action, *arguments, **keys):
        return await self.call(getattr(self._call, action)(*arguments, **keys), suppress=False)


class Old(Profiles, v16.ChargePoint):
    protocol = "ocpp1.6"

    async def begin(self, tag="known"):
        await self.tell("BootNotification", "model", "maker")
        started = await self.tell("StartTransaction", 1, tag, 0, NOON.isoformat())
        await self.tell("StatusNotification", 1, "NoError", "Charging")
        return started.id_tag_info["status"]

    async def draw(self, now, kw):
        power = {"measurand": "Power.Active.Import", "unit": "kW", "value": str(kw / 2)}
        values = [{**power, "phase": "L1"}, {**power, "phase": "L2"}]
        values.append({"measurand": "SoC", "value": "40"})
        await self.tell("MeterValues", 1, [{"timestamp": now.isoformat(), "sampled_value": values}])

    async def unplug(self):
        await self.tell("StatusNotification", 1, "NoError", "Available")


class New(Profiles, v201.ChargePoint):
    protocol = "ocpp2.0.1"

    async def event(self, kind, now, **keys):
        info = {"transaction_id": "t", "charging_state": "Charging"}
        return await self.tell(
            "TransactionEvent", kind, now.isoformat(), "Trigger", 0, info, **keys
        )

    async def begin(self, tag="known"):
        await self.tell("BootNotification", {"model": "m", "vendor_name": "v"}, "PowerUp")
        await self.tell("StatusNotification", NOON.isoformat(), "Occupied", 1, 1)
        token = {"id_token": tag, "type": "ISO14443"}
        return (await self.event("Started", NOON, evse={"id": 1}, id_token=token)).id_token_info[
            "status"
        ]

    async def draw(self, now, kw):
        unit = {"unit": "W", "multiplier": 3}
        values = [{"measurand": "Power.Active.Import", "value": kw, "unit_of_measure": unit}]
        values.append({"measurand": "SoC", "value": 40})
        sample = {"timestamp": now.isoformat(), "sampled_value": values}
        await self.event("Updated", now, meter_value=[sample])

    async def unplug(self):
        await self.tell("StatusNotification", NOON.isoformat(), "Available", 1, 1)


class Yard:
    def __init__(self, folder):
        self.folder, self.port = folder, unused_port()
        (folder / "password").write_text("made-up-password\n")

    def site(self, keys=""):
        device = f'name = "d"\nkind = "ocpp"\nport = {self.port}\ncharger_id = "CP1"\n'
        device += 'password = { file = "password" }\nid_tags = ["KNOWN"]\nconnectors = ["car"]\n'
        return site_file(self.folder, device + keys)

    def connect(self, protocol, name="CP1", password="made-up-password", tls=None):
        login = base64.b64encode(f"{name}:{password}".encode()).decode()
        return connect(
            f"{'wss' if tls else 'ws'}://127.0.0.1:{self.port}/ocpp/{name}",
            subprotocols=[protocol],
            additional_headers={"Authorization": f"Basic {login}"},
            proxy=None,
            ssl=tls,
        )

    @asynccontextmanager
    async def charger(self, kind, profiles=(), **options):
        async with self.connect(kind.protocol, **options) as socket:
            point = kind("CP1", socket)
            point.profiles, point.offered, point.triggered = dict(profiles), 0, []
            task = asyncio.create_task(point.start())
            try:
                yield point
            finally:
                task.cancel()
                await asyncio.gather(task, return_exceptions=True)


@pytest.fixture
def yard(tmp_path):
    return Yard(tmp_path)


@pytest.mark.parametrize("kind", [Old, New])
async def test_a_charger_is_read_limited_for_a_lease_and_released(yard, kind):
    async with running(yard.site()) as rig, yard.charger(kind) as charger:
        assert await charger.begin() == "Accepted"
        await rig.run(1)
        await rig.equipment.read()
        await charger.draw(rig.clock.now(), 7)
        await rig.tell("car", 7.123)
        car = await rig.asset("car")
        assert (car.power_kw, car.state, charger.limit) == (7, {"plugged": 1, "soc": 0.4}, 10.3)
        await rig.run(120)
        ends = datetime.fromisoformat(charger.profiles[1]["valid_to"])
        assert 4 * MINUTE < ends - rig.clock.now() <= 5 * MINUTE
        assert "MeterValues" in charger.triggered
        await charger.unplug()
        await rig.let_go()
        assert ((await rig.asset("car")).state, charger.limit) == ({"plugged": 0}, None)


@pytest.mark.parametrize("kind", [Old, New])
async def test_a_refused_profile_is_not_taken_for_granted(yard, kind):
    async with running(yard.site("stack_level = 3")) as rig, yard.charger(kind) as charger:
        assert await charger.begin("stranger") == "Invalid"
        await rig.tell("car", 7)
        await rig.run(60)
        assert "try another stack_level or limit_unit" in rig.equipment.trouble("car")
        assert charger.offered == 3


async def test_a_limit_that_is_accepted_and_ignored_is_found_by_the_meter(yard):
    async with running(yard.site('limit_unit = "W"')) as rig, yard.charger(Old) as charger:
        await charger.begin()
        await rig.tell("car", 5)
        assert charger.limit == 5000
        for _ in range(4):
            await charger.draw(rig.clock.now(), 11)
            await rig.run(60)
        assert "runs at 11 kW, though told 5 kW" in rig.equipment.trouble("car")


async def test_the_fallback_stays_and_a_charger_that_comes_back_is_limited_anew(yard):
    async with running(yard.site("fallback_limit = 8")) as rig:
        async with yard.charger(Old) as charger:
            await charger.begin()
            await until(lambda: charger.limit == 8)
            await rig.tell("car", 11)
            assert charger.limit == 15.9
        await until(lambda: "has not connected" in rig.equipment.trouble("car"))
        async with yard.charger(Old) as charger:  # it has lost its profiles
            await charger.begin()
            await rig.run(30)
            assert charger.limit == 15.9
            await rig.let_go()
            assert charger.limit == 8


@pytest.mark.parametrize("login", [{"password": "mistaken"}, {"name": "CP2"}])
async def test_only_a_known_charger_with_its_password_gets_in(yard, login, caplog):
    async with running(yard.site()):
        with pytest.raises(InvalidStatus, match="401"):
            await yard.connect("ocpp1.6", **login)
    assert "a charger that calls itself" in caplog.text
    assert "mistaken" not in caplog.text


async def test_bad_messages_get_errors_and_the_connection_lives(yard):
    async with running(yard.site()), yard.connect("ocpp1.6") as socket:
        for text in ("{", "[]", '[3,"x",{}]', '[2,"a","MeterValues",{}]', '[2,"b","a/b",{}]'):
            await socket.send(text)
        await socket.send('[2,"c","Heartbeat",{}]')
        replies = [json.loads(await socket.recv())[:2] for _ in range(3)]
        assert replies == [[4, "a"], [4, "b"], [3, "c"]]


async def test_over_tls(yard):
    authority, tls = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(tls)
    issued = authority.issue_cert("127.0.0.1")
    issued.private_key_and_cert_chain_pem.write_to_path(yard.folder / "yard.pem")
    async with running(yard.site('cert = "yard.pem"')), yard.charger(New, tls=tls) as charger:
        assert await charger.begin() == "Accepted"
