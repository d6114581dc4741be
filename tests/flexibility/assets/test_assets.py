"""Each kind of asset, in one plan and under re-planning at every step."""

from importlib import metadata
from typing import Literal

import numpy as np
import pytest
from scipy.linalg import expm

from flexadr.flexibility.assets.base import Asset, Contribution
from flexadr.flexibility.planner import Planner
from flexadr.flexibility.requests import Requests
from flexadr.flexibility.thermal.model import ThermalModel, ZoneState
from tests.support.planning import (
    BATTERY,
    EV,
    ON_OFF_ZONE,
    PV,
    TANK,
    WASHER,
    ZONE,
    during,
    kinds,
    make_forecast,
    make_site,
    roll,
    run_lengths,
)

DAY = make_forecast()


def run_of(asset, forecast=DAY, state=None, **asked):
    plan = Planner(make_site(asset)).plan(forecast, {asset["name"]: state or {}}, Requests(**asked))
    return plan.assets[asset["name"]], plan


def test_the_cycle_cap_holds_each_day_under_re_planning():
    def price(hour):
        return np.where(hour // 3 % 2, 0.5, 0.1)

    run = roll(make_site(BATTERY | {"cycles_per_day": 1}), 48, price=price, load_kw=5, pv_kw=0)
    daily_kwh = abs(run["battery"]["power_kw"]).reshape(2, 24).sum(axis=1)
    assert daily_kwh.max() == pytest.approx(20)


def test_wear_is_paid_on_what_is_discharged():
    run, plan = run_of(BATTERY | {"wear_cost_per_kwh": 0.05})
    discharged_kwh = -run.power_kw[run.power_kw < 0].sum() / 4
    assert plan.cost - plan.energy_cost == pytest.approx(0.05 * discharged_kwh)


def test_a_zone_follows_the_exact_solution_with_a_cop_by_outdoor_temperature():
    zone = ZONE | {"cop": [[0, 2], [10, 4]], "solar_m2": 2, "gain_kw": 0.3}
    run, _ = run_of(zone, make_forecast(solar_w_m2=100))
    temperature_c, kept = 21, np.exp(-0.25 / 40)
    for step, outdoor_c in enumerate(DAY.outdoor_c):
        heat_kw = run.power_kw[step] * (2 + 0.2 * outdoor_c) + 0.2 + 0.3
        temperature_c = kept * temperature_c + (1 - kept) * (outdoor_c + 5 * heat_kw)
        assert run.states["temperature_c"][step] == pytest.approx(temperature_c)


def test_a_model_of_two_nodes_and_a_disturbance_give_what_the_model_itself_does():
    model = ThermalModel(1, 0.2, 0, 0.1, 20, 2, daily_gain_kw=(0.3, 0.1))
    zone = {"name": "zone", "kind": "zone", "power_kw": 9, "model": model}
    state = {"temperature_c": 22, "mass_c": 20, "disturbance_kw": -1}
    run, _ = run_of(zone, state=state)
    path = model.simulate(DAY.grid, ZoneState(**state), DAY.outdoor_c, np.zeros(96), run.power_kw)
    assert np.column_stack((run.states["temperature_c"], run.states["mass_c"])) == pytest.approx(
        path
    )


def test_a_zone_with_no_model_is_taken_to_store_little():
    run, plan = run_of({"name": "zone", "kind": "zone", "power_kw": 3, "cop": 3})
    assert not plan.shortfalls
    assert run_lengths(run.power_kw > 0)[1].max(initial=0) < 16


def test_a_zone_heats_by_night_and_cools_by_day_but_never_heats_in_order_to_cool():
    zone = ZONE | {"mode": "both", "capacity_kwh_per_k": 1}
    run, plan = run_of(zone, make_forecast(outdoor_c=lambda h: np.where(h < 10, 5, 38)))
    assert not plan.shortfalls
    assert run.power_kw[:40] @ (1 - run.states["cooling"][:40]) > 0
    assert run.power_kw[40:] @ run.states["cooling"][40:] > 0
    paid_to_use, _ = run_of(zone, make_forecast(price=-1, export_price=-1))
    assert not paid_to_use.states["cooling"].any()


def test_a_cooled_zone_is_pre_cooled_before_the_peak():
    run, _ = run_of(ZONE | {"mode": "cool"}, make_forecast(outdoor_c=35))
    assert run.states["temperature_c"][60] < 22
    assert not run.power_kw[68:80].any()


def test_comfort_holds_from_the_first_to_the_last_minute_of_occupancy():
    hours = [{"days": "mon-fri", "start": "08:00", "end": "17:00"}]
    run, _ = run_of(ZONE | {"occupied": hours}, make_forecast(price=0.2, pv_kw=0))
    warm = run.states["temperature_c"] >= 20 - 1e-6
    assert warm[31:68].all()
    assert not warm[30]
    assert not warm[68:].any()


def test_an_on_off_zone_keeps_its_times_in_one_plan_and_under_re_planning():
    planned, plan = run_of(ON_OFF_ZONE)
    rolled = roll(make_site(ON_OFF_ZONE | {"min_run": "3h", "min_rest": "2h"}), 30)["zone"]
    assert not plan.shortfalls
    assert rolled["temperature_c"].min() >= 20 - 1e-6
    for power_kw in (planned.power_kw, rolled["power_kw"]):
        assert set(power_kw.round(6)) == {0, 3}
        runs, rests = run_lengths(power_kw > 0)
        assert runs.min() >= 3
        assert rests.min() >= 2
    assert plan.cost < 1.08 * run_of(ZONE)[1].cost


def test_a_cold_tank_gets_no_more_than_its_element_gives():
    run, plan = run_of(TANK, state={"temperature_c": 10})
    assert run.power_kw.max() == pytest.approx(2)
    assert run.states["temperature_c"][0] == pytest.approx(10 + 0.5 / 0.2326, abs=0.02)
    assert run.states["temperature_c"].max() <= 65 + 1e-6
    assert kinds(plan) == {"comfort"}


def test_a_tank_is_hot_for_its_draw_and_never_past_its_thermostat():
    run, _ = run_of(TANK | {"idle_min_c": 20}, make_forecast(price=0.2, pv_kw=0))
    assert run.states["temperature_c"][27:32].min() == pytest.approx(45)
    assert run.states["temperature_c"][-1] < 45
    overheated, _ = run_of(TANK, make_forecast(price=-1, export_price=-1), {"temperature_c": 80})
    assert not overheated.power_kw[:28].any()
    assert overheated.states["temperature_c"][-1] == pytest.approx(65)


def test_the_legionella_cycle_recurs_in_time_and_in_cheap_hours():
    tank = TANK | {"legionella_every": "2d", "since_legionella": "30h", "draw": []}
    run = roll(make_site(tank), 72, pv_kw=0)["tank"]
    hot = np.flatnonzero(run["temperature_c"] > 59.99)
    assert run["since_legionella_h"].max() <= 48
    assert len(hot) == 2
    assert (hot % 24 <= 5).all()


def test_a_pool_is_stable_where_a_forward_step_would_blow_up():
    pool = {"name": "pool", "kind": "pool", "power_kw": 5, "cop": 4, "temperature_c": 26.2}
    run, plan = run_of(pool | {"volume_m3": 40, "loss_kw_per_k": 0.4, "flow_m3_h": 10})
    pool_c, supply, flow = np.array([40, 0.2, 10]) * 4.186 / 3.6
    rates = np.zeros((4, 4))
    rates[0] = np.array([-flow - 0.4, flow, 0.4, 0]) / pool_c
    rates[1] = np.array([flow, -flow, 0, 4]) / supply
    nodes_c = [26.2, 26.2]
    for outdoor_c, power_kw in zip(DAY.outdoor_c, run.power_kw, strict=True):
        nodes_c = (expm(rates / 4) @ [*nodes_c, outdoor_c, power_kw])[:2]
    assert [run.states[key][-1] for key in ("temperature_c", "supply_c")] == pytest.approx(nodes_c)
    assert set(run.power_kw.round(6)) == {0, 5}
    assert not plan.shortfalls


def test_a_vehicle_leaves_charged_every_day_and_never_trickles():
    run = roll(make_site(EV | {"min_power_kw": 4.1}), 32)["car"]
    assert run["soc"][[6, 30]].min() >= 0.8 - 1e-6
    assert not run["power_kw"][7:18].any()
    assert run["power_kw"][run["power_kw"] > 1e-6].min() >= 4.1 - 1e-6


def test_a_vehicle_feeds_the_peak_only_if_it_may():
    assert run_of(EV)[0].power_kw.min() == 0
    assert run_of(EV | {"discharge_kw": 7})[0].power_kw[72:80].max() < 0


def test_a_vehicle_is_believed_over_its_schedule():
    absent, plan = run_of(EV, state={"plugged": 0})
    assert not absent.power_kw[:72].any()
    assert not plan.shortfalls
    late = make_forecast(start=DAY.grid.time(24))
    (shortfall,) = run_of(EV, late)[1].shortfalls
    assert (shortfall.kind, shortfall.amount) == ("charge", pytest.approx(20 - 7 * 0.95))


def test_pv_is_curtailed_rather_than_paying_to_export_and_says_so():
    forecast = make_forecast(export_price=-0.1)
    run, plan = run_of(PV, forecast)
    assert plan.grid_kw.min() == pytest.approx(0, abs=1e-6)
    surplus_kw = np.maximum(forecast.pv_kw - forecast.load_kw, 0)
    assert run.states["curtailed_kw"] == pytest.approx(surplus_kw, abs=1e-6)
    assert run_of(PV, make_forecast(export_price=0))[0].power_kw == pytest.approx(-DAY.pv_kw)


def test_pv_counts_with_or_without_an_asset_and_a_known_load_adds_to_the_forecast():
    fixed = PV | {"curtailable": False}
    lights = {"name": "lights", "kind": "load", "power_kw": 2, "running": [{"end": "06:00"}]}
    for assets in ([lights], [lights, fixed, fixed | {"name": "shed", "power_kw": 1}]):
        plan = Planner(make_site(*assets)).plan(DAY)
        assert plan.grid_kw == pytest.approx(DAY.load_kw - DAY.pv_kw + 2 * (np.arange(96) < 24))
        assert plan.flexible_kw == pytest.approx(0)


def test_a_shiftable_load_runs_once_a_night_unbroken_in_the_cheapest_hours():
    washer = WASHER | {"start": "20:00", "end": "07:00", "duration": "2h30m"}
    power_kw = roll(make_site(washer), 48)["washer"]["power_kw"]
    assert np.flatnonzero(power_kw).tolist() == [2, 3, 4, 26, 27, 28]
    assert power_kw[2:5] == pytest.approx([2, 2, 1])


def test_a_started_run_is_finished_and_a_missed_one_reported():
    run, plan = run_of(WASHER, state={"left_h": 0.5}, meter_max_kw=during(0, 4, 0))
    assert run.power_kw[:3] == pytest.approx([2, 2, 0])
    too_late = make_forecast(4, start=DAY.grid.time(92))
    assert kinds(run_of(WASHER, too_late)[1]) == {"run"}
    assert kinds(plan) == {"event"}


@pytest.mark.parametrize("on_off", [False, True])
def test_a_load_is_shed_when_the_price_is_above_its_cost(on_off):
    sign = {"name": "sign", "kind": "sheddable", "power_kw": 2, "cost_per_kwh": 0.3}
    run, plan = run_of(sign | {"min_share": 0.25, "on_off": on_off})
    assert run.power_kw == pytest.approx(np.where(DAY.price > 0.3, 0.5, 2))
    assert plan.cost - plan.energy_cost == pytest.approx(0.3 * (2 - run.power_kw).sum() / 4)


def test_a_generator_runs_when_fuel_less_useful_heat_is_cheaper_than_the_grid():
    unit = {"name": "unit", "kind": "generator", "power_kw": 3, "min_power_kw": 1, "min_run": "1h"}
    unit |= {"fuel_cost_per_kwh": 0.5, "co2_kg_kwh": 0.7}
    forecast = make_forecast(load_kw=5, pv_kw=0)
    assert not run_of(unit, forecast)[0].power_kw.any()
    run, plan = run_of(unit | {"heat_kwh_per_kwh": 2, "heat_value_per_kwh": 0.1}, forecast)
    assert run.power_kw == pytest.approx(np.where(DAY.price > 0.3, -3, 0))
    assert plan.co2_kg == pytest.approx(-0.7 * run.power_kw.sum() / 4)


class Miner(Asset):
    kind: Literal["miner"] = "miner"

    def power_range(self, state, conditions):
        return 0.0, self.power_kw

    def add_to(self, problem, state, requests):
        power_kw = problem.power(self.power_kw, self.power_kw)
        problem.money.append(-0.15 * problem.horizon.step_h * power_kw)
        return Contribution(power_kw)


def test_another_package_adds_a_kind_by_entry_point(tmp_path, monkeypatch):
    package = tmp_path / "miners-1.0.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: miners\nVersion: 1.0\n")
    (package / "entry_points.txt").write_text(f"[flexadr.assets]\nminer = {__name__}:Miner\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert "miner" in metadata.entry_points(group="flexadr.assets").names
    run, _ = run_of({"name": "rig", "kind": "miner", "power_kw": 1}, make_forecast(pv_kw=0))
    assert run.power_kw == pytest.approx(1.0 * (DAY.price < 0.15))
