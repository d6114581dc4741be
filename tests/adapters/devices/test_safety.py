"""What holds for every kind of device, on a made-up one that is plain Python functions."""

import json
import sys
import threading
import types

import pytest

from flexadr.adapters.devices.interface import Setpoint
from flexadr.adapters.devices.link import DeviceError
from flexadr.core.clock import SimulatedClock
from flexadr.core.errors import InputError
from flexadr.core.times import DAY, MINUTE
from tests.support.bench import NOON
from tests.support.device_rig import SECOND, running, site_file

SOC = 'asset = "battery", reads = "soc", unit = "%", get = "soc"'
POWER = (
    'asset = "battery", writes = "power_kw", unit = "kW", get = "kw", set = "set_kw", release = 0'
)
GRID = 'reads = "grid_kw", get = "grid"'
HEAT = 'asset = "hall", writes = "heating_c", unit = "°C", get = "heat", set = "set_heat"'
HEAT += ', release = "previous"'


@pytest.fixture
def plant(tmp_path, monkeypatch):
    """Has `NAME()` and `set_NAME(value)` for each of `values`; one that is an error is raised."""
    module = types.ModuleType("made_up_plant")
    module.values = {"soc": 50, "kw": 0, "grid": 1, "heat": 19.0, "cool": 26.0, "meter": 0}
    module.written, module.obeys = [], True

    def add(name):
        async def get():
            if isinstance(module.values[name], Exception):
                raise module.values[name]
            return module.values[name]

        async def put(value):
            module.written.append(value)
            if module.obeys:
                module.values[name] = value

        vars(module).update({name: get, f"set_{name}": put})

    for name in module.values:
        add(name)
    device = 'name = "d"\nkind = "python"\nsource = "made_up_plant"\n'
    module.site = lambda *points, keys="": site_file(tmp_path, device + keys, *points)
    monkeypatch.setitem(sys.modules, "made_up_plant", module)
    return module


@pytest.mark.parametrize(
    ("keys", "given"),
    [('unit = "W"', 2500), ('unit = "kW"', "2.5"), ('unit = "kW", sign = -1, scale = 0.1', -25)],
)
async def test_unit_and_sign_are_converted_at_the_edge(plant, keys, given):
    plant.values["grid"] = given
    async with running(plant.site(f"{GRID}, {keys}")) as rig:
        assert await rig.grid_kw() == pytest.approx(2.5)


async def test_powers_add_up_only_while_all_are_fresh(plant):
    plant.values |= {"grid": 3, "meter": 1}
    export = 'reads = "grid_kw", get = "meter", unit = "kW", sign = -1'
    async with running(plant.site(f'{GRID}, unit = "kW"', export)) as rig:
        assert await rig.grid_kw() == 2
        plant.values["meter"] = OSError()
        await rig.run(70)
        assert await rig.grid_kw() is None


@pytest.mark.parametrize(("unit", "given"), [("share", 51.05), ("%", 5105)])
async def test_a_share_confused_with_a_percentage_is_no_reading(plant, unit, given):
    plant.values["soc"] = given
    async with running(plant.site(SOC.replace("%", unit), POWER)) as rig:
        await rig.tell("battery", 2)
        assert ((await rig.asset("battery")).state, plant.written) == ({}, [])
        assert "is not plausible; check its unit" in rig.equipment.trouble("battery")


async def test_an_energy_becomes_a_power_only_with_its_duration(plant):
    with pytest.raises(InputError, match="needs counter = true, or the interval"):
        async with running(plant.site(f'{GRID}, unit = "kWh"')):
            pass
    async with running(plant.site(f'{GRID}, unit = "kWh", interval = "15m"')) as rig:
        assert await rig.grid_kw() == 4


async def test_a_counter_gives_its_slope_and_a_reset_no_spike(plant):
    async with running(plant.site(f'{GRID}, unit = "Wh", counter = true')) as rig:
        assert await rig.grid_kw() is None
        for count in (11, 21, 31, 0, 10):
            plant.values["grid"] = count
            await rig.run(5)
            assert await rig.grid_kw() == pytest.approx(7.2)


async def test_health_follows_the_last_good_read(plant):
    async with running(plant.site(SOC, POWER)) as rig:
        await rig.tell("battery", 2)
        plant.values["soc"] = ValueError("no data")
        await rig.run(50)
        assert (await rig.asset("battery")).state == {"soc": 0.5}
        await rig.run(20)
        battery = await rig.asset("battery")
        assert (battery.offline, battery.state, plant.written) == (True, {}, [2, 0])
        plant.values["soc"] = 40
        await rig.run(20)
        assert ((await rig.asset("battery")).offline, plant.written) == (False, [2, 0, 2])


async def test_a_value_that_never_changes_can_count_as_dead(plant):
    async with running(plant.site(f'{GRID}, unit = "kW", frozen_after = "30s"', POWER)) as rig:
        await rig.tell("battery", 2)
        await rig.run(50)
        assert (await rig.grid_kw(), plant.written) == (None, [2, 0])


@pytest.mark.parametrize(
    ("soc", "keys", "wanted_kw", "written"),
    [(50, "", 99, 5), (50, ", range = [-2, 2]", -4, -2), (8, "", -4, 0), (100, "", 4, 0)],
)
async def test_commands_are_clamped(plant, soc, keys, wanted_kw, written):
    plant.values["soc"] = soc
    async with running(plant.site(SOC, POWER + keys)) as rig:
        await rig.tell("battery", wanted_kw)
        assert plant.written == [written]


async def test_a_setpoint_that_is_no_number_hands_back(plant):
    async with running(plant.site(POWER)) as rig:
        await rig.tell("battery", 2)
        await rig.tell("battery", float("nan"))
        await rig.run(10)
        assert plant.written == [2, 0]


async def test_only_changes_are_written(plant):
    async with running(plant.site(POWER)) as rig:
        for power_kw in (2, 2, 2.01, 1.99, 3):
            await rig.tell("battery", power_kw)
            await rig.run(600)
        assert plant.written == [2, 3]


async def test_the_rate_and_the_size_of_changes_are_limited(plant):
    async with running(plant.site(f'{POWER}, min_interval = "20s", max_step = 2')) as rig:
        await rig.tell("battery", -1)
        await rig.tell("battery", 4)
        await rig.run(90)
        times_s = [(each.time - NOON).total_seconds() for each in rig.writes]
        assert (plant.written, times_s) == ([-1, 1, 3, 4], [0, 20, 40, 60])


async def test_the_daily_budget_of_writes_outlasts_a_restart(plant):
    path, clock = plant.site(f"{POWER}, writes_per_day = 3"), SimulatedClock(NOON)
    for powers_kw in ((1, 2), (3, 4, 5)):
        async with running(path, clock) as rig:
            await rig.run(10)
            for power_kw in powers_kw:
                await rig.tell("battery", power_kw)
    assert plant.written == [1, 2, 0, 3, 0]
    assert "its 3 writes for today" in rig.equipment.trouble("battery")
    async with running(path, SimulatedClock(NOON + DAY)) as rig:
        await rig.tell("battery", 1)
        assert plant.written[-1] == 1


async def test_a_write_that_has_no_effect_is_found_even_while_the_plan_keeps_changing(plant):
    plant.obeys = False
    async with running(plant.site(POWER)) as rig:
        for step in range(20):
            await rig.tell("battery", 1 + step / 10)
            await rig.run(4)
        assert "reads back 0, not" in rig.equipment.trouble("battery")
        assert plant.written[-1] == 0


async def test_a_lease_that_is_not_renewed_ends(plant):
    async with running(plant.site(POWER)) as rig:
        await rig.tell("battery", 2)
        await rig.clock.advance(5 * MINUTE - 2 * SECOND)
        assert plant.written == [2]
        await rig.clock.advance(SECOND)
        assert plant.written == [2, 0]


async def test_a_restart_lets_the_hand_back_settle_before_it_writes(plant):
    path, clock = plant.site(POWER, keys='settle = "30s"'), SimulatedClock(NOON)
    async with running(path, clock) as rig:
        await rig.tell("battery", 2)
    async with running(path, clock) as rig:
        await rig.tell("battery", 3)
        await rig.run(20)
        assert plant.written == [2, 0]
        await rig.run(10)
        assert plant.written == [2, 0, 3]


async def test_after_a_crash_the_value_from_before_is_put_back(plant, tmp_path):
    async with running(plant.site(HEAT)) as rig:
        await rig.tell("hall", 1, heating_c=21.5)
        at_the_crash = (tmp_path / "commands.json").read_bytes()
    (tmp_path / "commands.json").write_bytes(at_the_crash)
    plant.values["heat"] = 21.5
    async with running(plant.site(HEAT)):
        assert plant.values["heat"] == 19


async def test_nothing_is_written_unless_the_ledger_is(plant, tmp_path):
    (tmp_path / ".commands.json.part").mkdir()
    async with running(plant.site(POWER)) as rig:
        await rig.tell("battery", 2)
        await rig.run(10)
        assert "cannot note the command on disk" in rig.equipment.trouble("battery")
    assert plant.written == []


@pytest.mark.parametrize(
    ("text", "cause"), [(json.dumps({"version": 2}), "upgrade flexadr"), ("[", "is damaged")]
)
async def test_a_ledger_that_cannot_be_used_is_refused(plant, tmp_path, text, cause):
    (tmp_path / "commands.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        async with running(plant.site(POWER)):
            pass


@pytest.mark.parametrize("release", ['"previous"', "18"])
async def test_an_occupant_who_turns_the_thermostat_is_left_alone(plant, release):
    async with running(plant.site(HEAT.replace('"previous"', release))) as rig:
        await rig.tell("hall", 1, heating_c=20.04)
        plant.values["heat"] = 23
        await rig.run(600)
        hall = await rig.asset("hall")
        assert (hall.overridden, hall.offline) == (True, False)
    assert plant.written == [20]


async def test_a_thermostats_two_setpoints_never_cross(plant):
    cool = HEAT.replace("heating", "cooling").replace("heat", "cool")
    async with running(plant.site(HEAT, cool)) as rig:
        await rig.tell("hall", 1, heating_c=27, cooling_c=29)
        await rig.run(60)
        await rig.tell("hall", 1, heating_c=18, cooling_c=21)
        assert plant.written == [29, 27, 18, 21]


async def test_a_plant_is_commanded_through_its_rooms_and_is_offline_without_them(plant):
    sensor = 'asset = "east", reads = "temperature_c", unit = "°C", get = "cool"'
    path = plant.site(sensor, HEAT.replace("hall", "east"))
    hvac = 'name = "hvac", kind = "thermostats", power_kw = 9, mode = "heat", comfort_c = [19, 23]'
    hvac += ', test_k = 0, room = [{ name = "east", setpoint_c = 20 }]'
    path.write_text(
        path.read_text("utf-8").replace("asset = []", f"asset = [{{ {hvac} }}]"), "utf-8"
    )
    async with running(path) as rig:
        await rig.tell("east", 1, heating_c=21)
        assert ((await rig.asset("hvac")).offline, plant.written) == (False, [21])
        plant.values["cool"] = OSError()
        await rig.run(70)
        assert ((await rig.asset("hvac")).offline, plant.written) == (True, [21, 19])


async def test_a_relay_runs_for_its_share_of_each_cycle(plant):
    relay = 'asset = "tank", writes = "relay", set = "set_kw", release = "on"'
    async with running(plant.site(relay)) as rig:
        await rig.tell("tank", 0.8)
        await rig.run(1000)
        switched = [((each.time - NOON) // MINUTE, each.value) for each in rig.writes]
        assert switched == [(0, True), (6, False), (15, True)]
        await rig.equipment.command("tank", Setpoint(2), MINUTE)
        await rig.run(300)
        await rig.tell("tank", 0)
        await rig.run(70)
        await rig.tell("tank", 2)
        await rig.equipment.command("tank", Setpoint(0), MINUTE)  # a trip does not wait
        assert plant.written[-2:] == [True, False]


@pytest.mark.parametrize(("power_kw", "amperes"), [(11, 15.9), (4.14, 6), (3, 0), (-2, 0)])
async def test_a_current_limit_is_rounded_down_and_never_under_the_least(plant, power_kw, amperes):
    limit = 'asset = "car", writes = "current_a", unit = "A", phases = 3, set = "set_kw"'
    async with running(plant.site(f"{limit}, release = 16")) as rig:
        await rig.tell("car", power_kw)
    assert plant.written == [amperes, 16]


async def test_a_function_that_hangs_is_abandoned_and_not_called_again(plant):
    calls, freed = [], threading.Event()
    plant.stuck = lambda: calls.append(freed.wait(30))
    path = plant.site('name = "x", get = "stuck"', keys='timeout = "0.05s"')
    async with running(path) as rig:
        await rig.run(30)
        with pytest.raises(DeviceError, match="an earlier call has still not returned"):
            rig.equipment.value("x")
    assert not calls
    freed.set()
