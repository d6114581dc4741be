"""Against pymodbus's server, over TCP and over a pair of pseudo-terminals."""

import asyncio
import itertools
import shutil
import struct
import subprocess
from contextlib import suppress

import pytest
from aiohttp.test_utils import unused_port

from flexadr.adapters.devices.interface import Setpoint
from flexadr.adapters.devices.link import DeviceError
from flexadr.adapters.devices.modbus.registers import Register
from flexadr.core.clock import SystemClock
from flexadr.core.errors import InputError
from tests.support.device_rig import SECOND, ModbusPeer, Rig, running, site_file, until
from tests.support.outside import absent

GRID = 'reads = "grid_kw", unit = "W", type = "int16", address = 0'
SOC = 'asset = "battery", reads = "soc", unit = "%", address = 1'
POWER = (
    'asset = "battery", writes = "power_kw", unit = "W", type = "int16", address = 2, release = 0'
)


def modbus(folder, peer, *points, keys="", kind="modbus"):
    return site_file(folder, f'name = "d"\nkind = "{kind}"\n{peer.keys}\n{keys}', *points)


@pytest.mark.parametrize(
    ("kind", "orders", "words", "value"),
    [
        ("int16", ("big", "big"), [0xFFFE], -2),
        ("uint32", ("big", "big"), [0x0001, 0x0002], 65538),
        ("uint32", ("little", "big"), [0x0002, 0x0001], 65538),
        ("int32", ("big", "little"), [0xFFFF, 0xFEFF], -2),
        ("float32", ("big", "big"), [0x4366, 0x8000], 230.5),
        ("float32", ("little", "big"), [0x8000, 0x4366], 230.5),
        ("uint64", ("little", "big"), [1, 0, 1, 0], 2**32 + 1),
    ],
)
def test_types_and_word_orders(kind, orders, words, value):
    register = Register(7, kind, "holding", *orders)
    assert register.decode(words, 7) == value
    assert register.encode(value, 1.0) == words


def test_a_value_that_would_wrap_around_is_refused():
    with pytest.raises(DeviceError, match="does not fit uint16"):
        Register(0).encode(-1, 1.0)


async def test_a_scale_factor_is_read_with_its_value(tmp_path):
    async with (
        ModbusPeer({0: 1500, 1: 0, 2: 0}) as peer,
        running(modbus(tmp_path, peer, f"{GRID}, scale_address = 2")) as rig,
    ):
        assert await rig.grid_kw() == 1.5
        peer.registers |= {0: 1500, 2: -2}
        await rig.run(5)
        assert await rig.grid_kw() == pytest.approx(0.015)
    assert set(peer.reads) == {range(3)}


async def test_reads_split_at_holes_and_a_bad_point_spoils_no_other(tmp_path):
    points = [f'name = "r{each}", address = {each}' for each in (0, 1, 2, 9, 10)]
    async with (
        ModbusPeer({0: 10, 2: 12, 9: 19, 10: 20}) as peer,
        running(modbus(tmp_path, peer, *points)) as rig,
    ):
        assert [rig.equipment.value(f"r{each}") for each in (0, 2, 9, 10)] == [10, 12, 19, 20]
        with pytest.raises(DeviceError, match="address 1: it has no such register"):
            rig.equipment.value("r1")
    assert range(9, 11) in peer.reads


async def test_a_refused_value_is_tried_three_times_and_then_handed_back(tmp_path):
    async with (
        ModbusPeer({1: 50, 2: 0}) as peer,
        running(modbus(tmp_path, peer, SOC, POWER)) as rig,
    ):
        peer.refuses = lambda written: written[2] != 0
        await rig.tell("battery", 2)
        await rig.run(300)
        assert peer.writes == [{2: 2000}] * 3 + [{2: 0}]
        assert (await rig.asset("battery")).offline
        assert "refuses the value" in rig.equipment.trouble("battery")


async def test_every_change_of_mode_sets_all_its_registers(tmp_path):
    mode = "values = { charge = 1, discharge = 2, hold = 3 }, release = 0"
    points = [
        'asset = "battery", writes = "charge_kw", unit = "W", address = 0, release = 5000',
        'asset = "battery", writes = "discharge_kw", unit = "W", address = 1, release = 5000',
        f'asset = "battery", writes = "mode", address = 2, {mode}',
    ]
    modes = {2: [2000, 0, 1], -3: [0, 3000, 2], 0: [0, 0, 3], None: [5000, 5000, 0]}
    async with (
        ModbusPeer({0: 5000, 1: 5000, 2: 0}) as peer,
        running(modbus(tmp_path, peer, *points, keys="settle = 0")) as rig,
    ):
        for power_kw in itertools.chain(*itertools.permutations(modes, 2)):
            await (rig.let_go() if power_kw is None else rig.tell("battery", power_kw))
            assert list(peer.registers.values()) == modes[power_kw]


async def test_a_coil_is_a_relay(tmp_path):
    point = 'asset = "tank", writes = "relay", table = "coil", address = 0, release = "off"'
    async with ModbusPeer({0: 0}) as peer, running(modbus(tmp_path, peer, point)) as rig:
        await rig.tell("tank", 2)
        await rig.run(60)
    assert peer.writes == [{0: 1}, {0: 0}]


def sunspec(**models):
    """The registers of a device with those models, and where each begins after its header."""
    words, starts = [0x5375, 0x6E53, 1, 66, *[0] * 66], {}
    for name, (length, values) in models.items():
        words += [int(name[1:]), length]
        starts[name] = 40000 + len(words)
        words += [values.get(offset, 0) for offset in range(length)]
    return dict(enumerate([*words, 0xFFFF, 0], 40000)), *starts.values()


# WChaMax 4000 W, ChaState 62.5 %, both rates 100 % in hundredths.
STORAGE = (24, {0: 400, 16: 1, 6: 625, 20: -1, 10: 10000, 11: 10000, 23: -2})


async def test_sunspec_storage_is_commanded_and_handed_back(tmp_path):
    registers, _, at = sunspec(m103=(50, {12: 150, 13: 1}), m124=STORAGE)
    async with ModbusPeer(registers) as peer:
        path = modbus(tmp_path, peer, kind="sunspec", keys='battery = "battery"')
        async with running(path) as rig:
            battery = await rig.asset("battery")
            assert (battery.power_kw, battery.state) == (-1.5, {"soc": 0.625})
            for power_kw, rates in ((2, (-5000, 5000)), (-1, (2500, -2500)), (5, (-10000, 10000))):
                await rig.tell("battery", power_kw)
                assert (peer.signed(at + 10), peer.signed(at + 11)) == rates
            assert [peer.registers[at + each] for each in (3, 13, 15)] == [3, 300, 1]
            assert all(at + 11 in each for each in peer.writes if at + 10 in each)
            await rig.run(40)
            assert not (await rig.asset("battery")).offline
        assert [peer.registers[at + each] for each in (3, 10, 11, 15)] == [0, 10000, 10000, 0]


async def test_a_hold_is_renewed_before_the_devices_own_timer_ends_it(tmp_path):
    registers, _, at = sunspec(m103=(50, {}), m124=STORAGE)
    keys = 'battery = "battery"\nevery = "30s"'
    async with (
        ModbusPeer(registers) as peer,
        running(modbus(tmp_path, peer, kind="sunspec", keys=keys)) as rig,
    ):
        await rig.tell("battery", 0)
        await rig.run(900)
        times = [each.time for each in rig.writes if each.point == "battery power_kw"]
        gaps_s = [(b - a).total_seconds() for a, b in itertools.pairwise([*times, rig.clock.now()])]
        assert max(gaps_s) == 100 < peer.registers[at + 13]
        peer.registers[at + 3] = 0  # as after a reboot
        await rig.run(40)
        assert peer.registers[at + 3] == 3


async def test_sunspec_curtails_pv_and_reads_a_meter(tmp_path):
    watts = dict(enumerate(struct.unpack(">2H", struct.pack(">f", 6400.0)), 20))
    meter = (105, {16: -3200, 20: 0})
    registers, _, at, _ = sunspec(m113=(60, watts), m123=(24, {3: 1000, 21: -1}), m203=meter)
    keys = 'pv = "roof"\ncurtail = true\nmeter = true'
    async with ModbusPeer(registers) as peer:
        async with running(modbus(tmp_path, peer, kind="sunspec", keys=keys)) as rig:
            assert (await rig.grid_kw(), (await rig.asset("roof")).power_kw) == (-3.2, -6.4)
            await rig.tell("roof", -2)
            assert [peer.registers[at + each] for each in (3, 5, 7)] == [250, 300, 1]
        assert [peer.registers[at + each] for each in (3, 7)] == [1000, 0]


async def test_what_sunspec_does_not_implement_is_no_reading(tmp_path):
    registers, _, _ = sunspec(m103=(50, {12: 0x8000}), m124=STORAGE)
    async with (
        ModbusPeer(registers) as peer,
        running(modbus(tmp_path, peer, kind="sunspec", keys='battery = "battery"')) as rig,
    ):
        assert (await rig.asset("battery")).power_kw is None
        assert "has no value at register" in rig.equipment.trouble("battery")


async def test_units_on_one_line_must_agree_on_its_settings(tmp_path):
    line = f'kind = "modbus"\nserial = "{tmp_path}/line"'
    path = site_file(tmp_path, f'name = "a"\n{line}\n[[device]]\nname = "b"\n{line}\nbaud = 300')
    with pytest.raises(InputError, match="shares a line with 'a'; give it the same baud"):
        Rig(path, SystemClock())


async def test_rtu_over_a_serial_line(tmp_path):
    if shutil.which("socat") is None:
        absent("needs socat")
    ends = [tmp_path / "ours", tmp_path / "theirs"]
    with subprocess.Popen(["socat", *(f"pty,raw,echo=0,link={each}" for each in ends)]) as line:
        try:
            await until(lambda: all(each.exists() for each in ends))
            device = f'name = "d"\nkind = "modbus"\nserial = "{ends[0]}"'
            async with ModbusPeer({0: -700, 1: 50, 2: 0}, str(ends[1])) as peer:
                async with running(site_file(tmp_path, device, GRID, SOC, POWER)) as rig:
                    await rig.tell("battery", -2.5)
                    assert await rig.grid_kw() == pytest.approx(-0.7)
                    assert peer.signed(2) == -2500
                assert peer.registers[2] == 0
        finally:
            line.terminate()


async def test_a_hung_device_delays_no_other(tmp_path):
    asked = []

    async def never_answer(reader, writer):
        with suppress(ConnectionError):
            while request := await reader.read(100):
                asked.append(request)
        writer.close()

    port = unused_port()
    spare = SOC.replace("battery", "spare"), POWER.replace("battery", "spare")
    async with (
        await asyncio.start_server(never_answer, "127.0.0.1", port),
        ModbusPeer({1: 50, 2: 0}) as peer,
    ):
        hung = f'name = "hung"\nkind = "modbus"\nhost = "127.0.0.1"\nport = {port}\ntimeout = "1m"'
        hung += f"\npoint = [{{ {spare[0]} }}, {{ {spare[1]} }}]"
        devices = f'{hung}\n[[device]]\nname = "d"\nkind = "modbus"\n{peer.keys}'
        async with running(site_file(tmp_path, devices, SOC, POWER), SystemClock()) as rig:
            await until(lambda: asked and not rig.equipment.trouble("battery"))
            await rig.equipment.write({"battery": Setpoint(1), "spare": Setpoint(1)})
            await until(lambda: peer.registers[2] == 1000)
            assert (await rig.asset("spare")).offline
    assert peer.registers[2] == 0
    assert len(asked) == 1  # all this was within its first request


async def test_a_device_that_was_away_is_handed_back_and_taken_over_anew(tmp_path):
    peer = await ModbusPeer({1: 50, 2: 0}).__aenter__()
    async with running(modbus(tmp_path, peer, SOC, POWER, keys='timeout = "1s"')) as rig:
        await rig.tell("battery", 2)
        await peer.__aexit__()
        await rig.run(50)
        assert not (await rig.asset("battery")).offline
        await rig.run(20)
        assert (await rig.asset("battery")).offline
        async with peer:
            await rig.run(30)
            assert peer.writes == [{2: 2000}, {2: 0}, {2: 2000}]
            assert not (await rig.asset("battery")).offline


async def test_a_quick_point_is_watched_and_a_command_goes_before_the_plan(tmp_path):
    hertz = 'name = "frequency", address = 0, scale = 0.01, unit = "Hz", every = "0.05s"'
    async with (
        ModbusPeer({0: 4980, 1: 50, 2: 0}) as peer,
        running(modbus(tmp_path, peer, hertz, SOC, POWER)) as rig,
    ):
        seen, equipment = [], rig.equipment
        equipment.watch("frequency", lambda value, time: seen.append(value))
        await rig.tell("battery", 1)
        assert seen == pytest.approx([49.8] * 20)
        await equipment.command("battery", Setpoint(-9), SECOND / 2)
        assert (peer.signed(2), equipment.planned("battery").power_kw) == (-5000, 1)
        await rig.run(1)
        assert peer.signed(2) == 1000
