"""Fast control under the whole VEN, against pymodbus's server and the real VTN."""

import asyncio
import itertools
import threading
from contextlib import asynccontextmanager

import pytest
from aiohttp.test_utils import unused_port
from pytest import approx

from flexadr.core.clock import SimulatedClock, SystemClock
from flexadr.core.errors import InputError
from flexadr.core.times import HOUR, MINUTE
from flexadr.ven.control.assemble import runner_for
from flexadr.ven.control.controller import Controller
from flexadr.ven.control.inspection import inspect_site
from flexadr.ven.site_file import load_site_file
from flexadr.vtn.server import Vtn
from tests.support.bench import NOON
from tests.support.device_rig import SECOND, ModbusPeer, site_file, until
from tests.support.vtn_rig import signal

HZ, VOLTS, GRID, SOC, BATTERY, RELAY, WATER, CAR, CAR_KW, TARGET = range(10)
OWN = 9999
SENSORS = [
    'name = "hz", address = 0, scale = 0.001',
    'name = "volts", address = 1, range = [0, 2000], max_age = "12s"',
    'reads = "grid_kw", unit = "W", type = "int16", address = 2',
]
POWER = f'writes = "power_kw", unit = "W", type = "int16", release = {OWN}'
POINTS = {
    "battery": ['reads = "soc", unit = "%", address = 3', f"{POWER}, address = 4"],
    "tank": [
        'writes = "relay", values = { on = 1, off = 0 }, release = "on", address = 5',
        'reads = "temperature_c", unit = "C", address = 6',
    ],
    "car": [f"{POWER}, address = 7", 'reads = "power_kw", unit = "W", address = 8'],
}
FREQUENCY = 'frequency = "hz"\nmax_age = "10s"\nfrozen_after = "1h"\n'
RESERVE = FREQUENCY + 'reserve = [{ asset = "battery", reserve_kw = 2 }]\n'
TRIP = 'trip = [{ assets = ["tank"], below_hz = 49.7, return_after = "20s", stagger = "10s" }]\n'
INTERLOCK = 'interlock = [{ point = "volts", band = [700, 800], clear_after = "10s" }]\n'
BUS = '[fast.dc_bus]\nvoltage = "volts"\nmax_age = "10s"\nshare = { battery = 0.5 }\n'
BUS += "discharge_v = [700, 730]\ncharge_v = [750, 780]\n"
KEYS = 'every = "5s"\nwrites_per_day = 1_000_000\nsettle = 0'


def load(folder, peer, fast, *assets, url=None, keys=KEYS, control=""):
    points = [
        f'asset = "{name}", {each}' for name in assets or ["battery"] for each in POINTS[name]
    ]
    url = url or f"http://127.0.0.1:{unused_port()}/OpenADR2/Simple/2.0b"
    tables = f'[vtn]\nurl = "{url}"\n[flexibility]\nestimator = "battery"\n[fast]\n{fast}'
    tables += f"\n[control]\n{control}"
    device = f'name = "d"\nkind = "modbus"\n{peer.keys}\n{keys}'
    points.append('name = "target", address = 9')
    return load_site_file(site_file(folder, device, *SENSORS, *points, tables=tables))


@pytest.fixture
async def peer(tmp_path):
    async with ModbusPeer(enumerate([50_000, 740, 9000, 50, OWN, 1, 50, OWN, 0, 0])) as peer:
        peer.clock = clock = SimulatedClock(NOON)

        @asynccontextmanager
        async def running(*arguments, **options):
            async with runner_for(load(tmp_path, peer, *arguments, **options), tmp_path, clock):
                await clock.advance(10 * SECOND)
                yield

        async def after(seconds, changes=()):
            peer.registers |= dict(changes)
            await clock.advance(seconds * SECOND)

        peer.running, peer.after = running, after
        yield peer


@pytest.fixture
async def vtn(peer, tmp_path):
    async with Vtn(tmp_path / "vtn", port=0, clock=peer.clock, poll_period=10 * SECOND) as vtn:
        await vtn.add_ven("bench")

        async def offered_kw():
            return max(each.value for each in await vtn.readings("bench", point="decrease"))

        async def send(kind, value):
            unit = "kW" if kind != "price" else "EUR/kWh"
            signals = [signal(kind, value, step=HOUR, unit=unit)]
            event = await vtn.create_event(peer.clock.now(), signals, vens=["bench"])
            await peer.after(20)
            return event.id

        async def answer(event_id):
            return (await vtn.event(event_id)).responses["bench"]

        vtn.offered_kw, vtn.send, vtn.answer = offered_kw, send, answer
        yield vtn


@pytest.fixture
def no_planner(monkeypatch):
    def fail(*given):
        raise OSError("made-up failure")

    monkeypatch.setattr(Controller, "tick", fail)


async def test_it_answers_with_no_vtn_and_no_planner(peer, no_planner):
    async with peer.running(RESERVE + TRIP, "battery", "tank"):
        await peer.after(5, {HZ: 50_105})
        assert (peer.signed(BATTERY), peer.registers[RELAY]) == (1000, 1)
        await peer.after(5, {HZ: 49_600})
        assert (peer.signed(BATTERY), peer.registers[RELAY]) == (-2000, 0)
        await peer.after(20, {HZ: 50_000})
        assert (peer.signed(BATTERY), peer.registers[RELAY]) == (0, 0)
        await peer.after(20)
        assert peer.registers[RELAY] == 1
    assert peer.registers[BATTERY] == OWN


async def test_a_bad_frequency_moves_nothing_and_ends_the_answer(peer, no_planner, caplog):
    peer.registers[HZ] = 0
    async with peer.running(RESERVE + TRIP, "battery", "tank"):
        await peer.after(30, {HZ: 4990})
        assert peer.writes == []
        assert "nothing follows 'hz': 4.99 is not possible" in caplog.text
        await peer.after(10, {HZ: 49_800})
        await peer.after(15, {HZ: 65_535})
        assert peer.writes == [{BATTERY: -2000 & 0xFFFF}, {BATTERY: OWN}]


async def test_it_answers_while_the_planner_hangs(peer, tmp_path, monkeypatch):
    freed = threading.Event()
    monkeypatch.setattr(Controller, "tick", lambda *given: freed.wait(30))
    file = load(tmp_path, peer, RESERVE, keys=KEYS.replace("5s", "0.05s"))
    async with runner_for(file, tmp_path, SystemClock()):
        try:
            for millihertz, watts in ((49_800, -2000), (50_200, 2000)):
                peer.registers[HZ] = millihertz
                await until(lambda watts=watts: peer.signed(BATTERY) == watts)
        finally:
            freed.set()
            await asyncio.sleep(0)


async def test_the_reserve_is_not_offered_and_the_controller_does_not_undo_it(peer, vtn):
    def move_the_meter(written):
        peer.registers[GRID] = 9000 + (written[BATTERY] ^ 0x8000) - 0x8000

    peer.refuses = move_the_meter
    async with peer.running(RESERVE, url=vtn.openadr2_url):
        await peer.after(20)
        assert 0 < await vtn.offered_kw() <= 3
        assert await vtn.answer(await vtn.send("dispatch", -4)) == "optOut"
        assert await vtn.answer(await vtn.send("setpoint", 8)) == "optIn"
        await peer.after(70)
        assert peer.signed(BATTERY) == approx(-1000, abs=200)  # as the meter settles
        peer.registers[HZ] = 49_800
        await peer.after(150)
        assert peer.signed(BATTERY) == approx(-3000, abs=200)
        assert (await vtn.readings("bench", point="meter"))[-1].value == approx(6, abs=0.2)


async def test_an_interlock_ends_and_refuses_requests_and_empties_the_map(peer, vtn):
    async with peer.running(INTERLOCK, url=vtn.openadr2_url):
        running = await vtn.send("dispatch", -2)
        assert (await vtn.answer(running), peer.signed(BATTERY) < -1500) == ("optIn", True)
        await peer.after(30, {VOLTS: 690})
        assert (await vtn.answer(running), await vtn.offered_kw()) == ("optOut", 0)
        assert peer.signed(BATTERY) == 0
        assert await vtn.answer(await vtn.send("dispatch", -1)) == "optOut"
        assert await vtn.answer(await vtn.send("import-limit", 30)) == "optIn"
        assert await vtn.offered_kw() == 0
        await peer.after(30, {VOLTS: 740})
        assert await vtn.offered_kw() > 0
        assert await vtn.answer(await vtn.send("dispatch", -1)) == "optIn"
        await peer.after(20, {VOLTS: 9999})  # no reading at all, so the last grows stale
        assert await vtn.offered_kw() == 0


async def test_the_bus_voltage_rules_only_while_there_is_no_plan(peer, monkeypatch):
    async with peer.running(BUS):
        await peer.after(10, {VOLTS: 715})
        assert peer.signed(BATTERY) == 0
        monkeypatch.setattr(Controller, "tick", None)
        await peer.after(10)
        assert peer.writes[-2:] == [{BATTERY: 0}, {BATTERY: -1250 & 0xFFFF}]
        await peer.after(5, {VOLTS: 790})
        assert peer.signed(BATTERY) == 2500
        await peer.after(15, {VOLTS: 0})
        assert peer.registers[BATTERY] == OWN


async def test_the_bus_voltage_can_take_over_when_the_vtn_is_lost(peer):
    peer.registers[VOLTS] = 715
    async with peer.running(BUS + 'when = "no-vtn"\nafter = "20s"'):
        assert peer.signed(BATTERY) == 0
        await peer.after(15)
        assert peer.signed(BATTERY) == -1250


async def test_with_no_plan_a_vehicle_only_charges_less(peer, no_planner):
    peer.registers |= {CAR_KW: 7000, HZ: 50_200}
    async with peer.running(RESERVE.replace("battery", "car"), "car"):
        assert peer.writes == []
        await peer.after(5, {HZ: 49_800})
        await peer.after(10, {CAR_KW: 5000})
        assert peer.writes == [{CAR: 5000}]
        await peer.after(40, {HZ: 50_000})
        assert peer.writes[1:] == [{CAR: 7000}, {CAR: OWN}]


async def test_a_stack_switches_a_real_relay_and_keeps_its_lock_outs(peer, no_planner):
    stack = 'stack = [{ assets = ["tank"], target = "target", min_run = "70s", min_rest = "90s" }]'
    peer.registers[WATER], states = 60, []
    async with peer.running(stack, "tank"):
        for _ in range(50):
            is_on = peer.registers[RELAY]  # the target always wants the opposite
            await peer.after(5, {TARGET: 0 if is_on else 2, WATER: 60 if is_on else 50})
            states.append(peer.registers[RELAY])
    runs_s = [(on, 5 * len(list(run))) for on, run in itertools.groupby(states)]
    assert runs_s[1:3] == [(0, approx(92, abs=3)), (1, approx(72, abs=3))]


async def test_a_stack_follows_the_plan_and_keeps_the_water_hot(peer):
    peer.registers |= {WATER: 40, RELAY: 0}
    async with peer.running('stack = [{ assets = ["tank"], min_rest = "1m" }]', "tank"):
        assert peer.registers[RELAY] == 0
        await peer.clock.advance(MINUTE)
        assert peer.registers[RELAY] == 1


async def test_check_names_a_wrong_scale_a_slow_point_and_a_held_interlock(peer, tmp_path):
    peer.registers |= {HZ: 5000, VOLTS: 690}
    found = await inspect_site(load(tmp_path, peer, RESERVE + INTERLOCK), SystemClock(), 5)
    assert [(each.point, each.result) for each in found if each.source == "[fast]"] == [
        ("hz", "warning"),
        ("hz", "fail"),
        ("volts", "warning"),
    ]


@pytest.mark.parametrize(
    ("fast", "keys", "message"),
    [
        (RESERVE, 'every = "5s"', "flash"),
        (RESERVE, KEYS.replace("5s", "6s"), "at least twice in max_age"),
        (RESERVE.replace("= 2", "= 5"), KEYS, "lower reserve_kw to 4.95"),
        (RESERVE.replace("= 2", '= 4, sustain = "4h"'), KEYS, "cannot store its reserve"),
        (RESERVE.replace('"hz"', '"Hz"'), KEYS, "did you mean hz"),
        (RESERVE.replace('"battery"', '"tank"'), KEYS, "needs a battery or ev"),
        (RESERVE + BUS, KEYS, "an asset can have one part"),
        (TRIP, KEYS, "frequency is missing"),
        (FREQUENCY + TRIP.replace("49.7", "59.7"), KEYS, "a little under nominal_hz"),
        (BUS.replace("750", "720"), KEYS, "no overlap"),
        ('stack = [{ assets = ["battery"] }]', KEYS, "cannot be in a stack"),
    ],
    ids=lambda given: given[-20:],
)
def test_a_table_that_cannot_work_is_refused(tmp_path, fast, keys, message):
    with pytest.raises(InputError, match=rf"\[fast\]: .*{message}"):
        load(tmp_path, ModbusPeer({}), fast, "battery", "tank", keys=keys)


def test_a_frequency_that_could_never_grow_stale_is_refused(tmp_path):
    device = 'name = "d"\nkind = "mqtt"\nhost = "127.0.0.1"\navailability_topic = "up"'
    path = site_file(tmp_path, device, 'name = "hz", topic = "f"', tables=f"[fast]\n{FREQUENCY}")
    with pytest.raises(InputError, match="never grow stale"):
        load_site_file(path)
