import math
from dataclasses import astuple
from random import Random

import numpy as np
import pytest
from pytest import approx

from flexadr.flexibility.assets.battery import Battery
from flexadr.flexibility.assets.ev import Ev
from flexadr.flexibility.assets.generator import Generator
from flexadr.flexibility.assets.pv import Pv
from flexadr.flexibility.fast.containment import BatteryContainment, ev_power_kw, without_reserves
from flexadr.flexibility.fast.dc_bus import bus_power_kw
from flexadr.flexibility.fast.gauge import Gauge
from flexadr.flexibility.fast.interlock import Latch
from flexadr.flexibility.fast.settings import DcBus, FastSettings, Interlock, Reserve, Trip
from flexadr.flexibility.fast.stack import PriorityStack
from flexadr.flexibility.fast.trip import UnderFrequencyRelay
from flexadr.flexibility.site import Site
from flexadr.simulation.fast.frequency import made_up_site, run_frequency
from flexadr.simulation.fast.thermostatic import run_stack

BATTERY = Battery(name="b", capacity_kwh=10, power_kw=5, min_soc=0.1, efficiency=0.9)
CAR = Ev(name="b", capacity_kwh=60, power_kw=11)
RESERVE = Reserve(asset="b", reserve_kw=2)


def plannable(asset):
    grid = {"import_limit_kw": 20, "export_limit_kw": 9}
    site = Site(name="s", timezone="UTC", asset=[asset], grid=grid)
    return without_reserves(site, FastSettings(frequency="f", reserve=[RESERVE]))


@pytest.mark.parametrize(
    ("off_hz", "power_kw"), [(0, 0), (-0.01, 0), (0.105, 1), (-0.105, -1), (-0.2, -2), (3, 2)]
)
def test_the_droop_comes_on_top_of_the_plan(off_hz, power_kw):
    assert BatteryContainment(BATTERY, RESERVE).power_kw(off_hz, 0.5, 3) == approx(3 + power_kw)


@pytest.mark.parametrize(("edge", "way"), [("min_soc", -1), ("max_soc", 1)])
def test_from_the_edge_of_the_plans_band_the_reserve_lasts_exactly_its_time(edge, way):
    law, soc = BatteryContainment(BATTERY, RESERVE), getattr(plannable(BATTERY).assets[0], edge)
    for second in range(900):
        # The plan sees the charge leave its band, and would like to put it back.
        power_kw = law.power_kw(way * 0.2, soc, -way * 3 * (second > 0))
        assert power_kw == approx(2 * way)
        soc = BATTERY.soc_after(soc, power_kw, 1 / 3600)
    assert soc == approx(getattr(BATTERY, edge))
    assert law.power_kw(way * 0.2, soc + way * 1e-6, 0) == 0


@pytest.mark.parametrize(("soc", "planned_kw"), [(0.1, -3), (1.0, 3)])
def test_the_charge_comes_back_whatever_the_plan_wants(soc, planned_kw):
    law, inner = BatteryContainment(BATTERY, RESERVE), plannable(BATTERY).assets[0]
    for _ in range(120):
        soc = BATTERY.soc_after(soc, law.power_kw(0, soc, planned_kw), 1 / 60)
    assert inner.min_soc - 1e-3 < soc < inner.max_soc + 1e-3


def test_the_reserve_is_taken_off_the_ratings_and_the_connection():
    site = plannable(BATTERY)
    assert (site.assets[0].power_kw, site.assets[0].discharge_kw) == (3, 3)
    assert (site.grid.import_limit_kw, site.grid.export_limit_kw) == (18, 7)
    site = plannable(CAR.model_copy(update={"target_soc": 1.0}))
    assert (site.assets[0].power_kw, site.assets[0].max_soc, site.grid.export_limit_kw) == (9, 1, 9)


@pytest.mark.parametrize(
    ("soc", "less_kw", "more_kw"), [(0.2, 0, 0), (0.25, 1, 1), (0.6, 2, 2), (0.95, 2, 1), (1, 2, 0)]
)
def test_a_vehicles_part_fades_at_both_ends(soc, less_kw, more_kw):
    powers_kw = [ev_power_kw(CAR, RESERVE, off_hz, soc, 6) for off_hz in (-1, 1)]
    assert powers_kw == approx([6 - less_kw, 6 + more_kw])


def test_a_charger_with_a_least_power_is_neither_started_nor_stopped():
    car = CAR.model_copy(update={"min_power_kw": 4})
    assert (ev_power_kw(car, RESERVE, 1, 0.5, 0), ev_power_kw(car, RESERVE, -1, 0.5, 5)) == (0, 4)


def gauged(*readings):
    gauge, found = Gauge.of_frequency(FastSettings()), []
    for count, hertz in enumerate(readings):
        gauge.take(hertz, count * 0.05)
        found.append(gauge.value(count * 0.05))
    return found


@pytest.mark.parametrize("absurd", [0, 5000, -50, 60, 44.9, math.nan, math.inf])
def test_an_absurd_frequency_never_counts(absurd):
    assert set(gauged(50, 50, *[absurd] * 30)) == {None, 50}
    assert gauged(50, 50, *[absurd] * 30)[-1] is None


def test_a_jump_counts_only_when_the_next_reading_agrees():
    assert gauged(47, 50, 50, 48, 50, 49.7, 48, 48.1) == [None, None, 50, 50, 50, 49.7, 49.7, 48.1]


def test_a_frozen_frequency_stops_counting():
    found = gauged(*[49.8] * 1300, 49.81)
    assert (found[1190], found[1210], found[-1]) == (49.8, None, 49.81)


def trips(frequencies, seed=0, **keys):
    trip = Trip(assets=("a", "b", "c"), below_hz=49.7, **keys)
    relay = UnderFrequencyRelay(trip, 50, Random(seed))
    off = [relay.loads_off(second, hertz) for second, hertz in enumerate(frequencies)]
    return [[second for second, names in enumerate(off) if name in names] for name in "abc"]


def test_loads_trip_together_and_return_in_turn():
    off = trips([50, 49.6, *[49.8] * 98, *[50] * 400])
    assert [each[0] for each in off] == [1, 1, 1]
    assert 160 <= off[0][-1] < 260
    assert np.diff([each[-1] for each in off]).tolist() == [100, 100]


def test_the_sites_of_a_fleet_do_not_return_at_one_instant():
    assert len({trips([49, *[50] * 170], seed)[0][-1] for seed in range(20)}) > 15


def test_a_short_dip_or_an_unknown_frequency_trips_nothing():
    assert trips([49, 49, None, 49, 49, 50, None, None], delay="2s") == [[], [], []]


@pytest.mark.parametrize("then", [None, 49])
def test_loads_are_not_kept_off_for_ever(then):
    assert trips([49, *[then] * 99], longest="50s", stagger=0)[2] == list(range(50))


def test_a_second_dip_stops_the_return():
    off = trips([49, *[50] * 170, 49, *[49.8] * 400])
    assert 170 not in off[0]
    assert [each[-1] for each in off] == [571] * 3


def test_the_interlock_holds_while_out_of_band_or_stale_and_clears_late():
    latch, held = Latch(Interlock(point="v", band=(1, 2), delay="1s", clear_after="2s")), []
    for second, value in enumerate([None, 1, 3, 1, 3, 3, 1, 1, 1, None, 1, 0, 1, 1, 1]):
        latch.update(second, value)
        held.append(int(bool(latch.reason)))
    assert held == [1, 0, 0, 0, 0, 1, 1, 1, 0, 1, 1, 1, 1, 1, 0]


@pytest.mark.parametrize(
    ("sun_kw", "load_kw", "volts", "powers_kw"),
    [
        (4, 4, 740, [0, 0, -4, 0]),
        (7.75, 4, 765, [2.5, 1.25, -7.75, 0]),
        (20, 2.5, 790, [5, 2.5, -10, 0]),
        (0, 3.75, 715, [-2.5, -1.25, 0, 0]),
        (0, 12.5, 690, [-5, -2.5, 0, -5]),
    ],
)
def test_a_dc_bus_settles_in_the_band_that_balances_it(sun_kw, load_kw, volts, powers_kw):
    bands = {"import_v": (680, 700), "discharge_v": (700, 730), "charge_v": (750, 780)}
    share = {"b": 1, "half": 0.5, "pv": 1, "grid": 1}
    bus = DcBus(voltage="v", share=share, curtail_v=(780, 800), **bands)
    assets = [BATTERY, BATTERY.model_copy(update={"name": "half"}), Pv(name="pv", power_kw=20)]
    assets.append(Generator(name="grid", power_kw=10, fuel_cost_per_kwh=0.3))
    bus_v = 740.0
    for _ in range(200):  # 0.2 F, in steps of 0.1 s
        taken_kw = [bus_power_kw(bus, each, bus_v) for each in assets]
        taken_kw[2] = max(taken_kw[2], -sun_kw)
        bus_v -= 1000 * (sum(taken_kw) + load_kw) / bus_v * 0.1 / 0.2
    assert [bus_v, *taken_kw] == approx([volts, *powers_kw], abs=0.01)


def test_the_stack_switches_the_neediest_first_and_ranks_lock_outs_over_all():
    stack = PriorityStack(np.ones(4), np.full(4, 60.0), np.full(4, 60.0))
    assert stack.step(0, np.array([0.7, 0.9, 0.1, 0.8]), 2).tolist() == [0, 1, 0, 1]
    assert stack.step(59, np.array([0.7, -1, 0.1, 0.8]), 0).tolist() == [0, 1, 0, 1]
    assert stack.step(60, np.array([1.0, -1, 0.1, 0.99]), 0).tolist()[:3] == [1, 0, 0]


def test_a_thousand_loads_follow_within_five_percent():
    found = run_stack(1000, 0.5, 0.25, seed=7)
    assert found.largest_error < 0.05 < found.uncontrolled_rms_error
    assert found.lock_outs_broken == 0
    assert found.furthest_outside_band_k < 0.1


def test_a_target_beyond_reach_costs_neither_comfort_nor_a_lock_out():
    found = run_stack(100, 1, 0.9, seed=7)
    assert (found.largest_error > 0.1, found.lock_outs_broken) == (True, 0)
    assert found.furthest_outside_band_k < 0.15


def test_the_made_up_disturbance_is_answered_in_full():
    [reserve], loads = run_frequency(*made_up_site(), hours=1, seed=0)
    assert reserve.given_kwh == approx(reserve.asked_kwh)
    assert reserve.asked_kwh > 0.5
    assert all(0 < off_s < 8 and back_s > 660 for _, off_s, back_s in map(astuple, loads))
