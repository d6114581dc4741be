"""The planner as a whole: optimality, ranks, objectives, requests and warm starts."""

from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from flexadr.core.errors import InputError
from flexadr.flexibility.check import check_plan
from flexadr.flexibility.plan import AssetPlan
from flexadr.flexibility.planner import Planner
from flexadr.flexibility.requests import Requests
from flexadr.flexibility.solver.program import PlanningError
from flexadr.flexibility.thermal.model import ThermalModel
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
)

DAY = make_forecast()


def plan_of(*assets, forecast=DAY, states=None, requests=None, exact=False, **settings):
    return Planner(make_site(*assets, **settings), exact=exact).plan(forecast, states, requests)


def independent_cost(forecast, end_soc):
    """BATTERY and ZONE as one dense mixed-integer problem, written apart from the planner."""
    n, dt = forecast.grid.count, forecast.grid.step_h
    # Columns: charge, discharge, heat, import, export, is charging, is importing.
    c, d, h, i, e, charging, importing = np.split(np.eye(7 * n), 7)
    so_far, kept = np.tril(np.ones((n, n))), np.exp(-dt / 40)
    fading = np.tril(kept ** np.abs(np.subtract.outer(np.arange(n), np.arange(n)))) * (1 - kept)
    idle_c = 21 * kept ** np.arange(1, n + 1) + fading @ forecast.outdoor_c
    stored, net = so_far @ (0.95 * c - d / 0.95) * dt, forecast.load_kw - forecast.pv_kw
    constraints = [
        LinearConstraint(stored, np.r_[np.full(n - 1, -4.0), 10 * end_soc - 5 - 1e-9], 5),
        LinearConstraint(fading @ h * 15, 20 - idle_c, 23 - idle_c),
        LinearConstraint(i - e - c + d - h, net, net),
        LinearConstraint((c + d).sum(axis=0) * dt, 0, 40),
        LinearConstraint(np.vstack((c - 4 * charging, i - 20 * importing)), ub=0),
        LinearConstraint(np.vstack((d / 4 + charging, e / 20 + importing)), ub=1),
    ]
    return milp(
        dt * (forecast.price @ i - forecast.export_price @ e),
        constraints=constraints,
        bounds=Bounds(0, np.repeat([4, 4, 3, 20, 20, 1, 1], n)),
        integrality=np.repeat([0, 0, 0, 0, 0, 1, 1], n),
    ).fun


@pytest.mark.parametrize(
    "prices",
    [
        {},
        {"price": lambda h: np.cos(h / 3) / 4 + 0.1, "export_price": lambda h: np.cos(h / 3) / 4},
        {"export_price": 0.17},
    ],
    ids=["ordinary", "negative", "export above import"],
)
def test_the_cost_is_that_of_an_independent_optimum(prices):
    forecast = make_forecast(step_minutes=60, **prices)
    plan = plan_of(BATTERY, ZONE, forecast=forecast, exact=True)
    best = independent_cost(forecast, plan.assets["battery"].states["soc"][-1])
    assert plan.cost == pytest.approx(best, abs=2e-3)


@pytest.mark.parametrize(("soc", "sign"), [(0.04, 1), (0.97, -1)])
def test_a_charge_outside_the_band_is_taken_as_it_is_and_steered_back(soc, sign):
    battery = BATTERY | {"min_soc": 0.3, "max_soc": 0.7}
    plan = plan_of(battery, states={"battery": {"soc": soc}})
    run = plan.assets["battery"]
    assert run.power_kw[0] == pytest.approx(4 * sign)
    assert run.states["soc"][0] == pytest.approx(soc + sign * 0.1 * 0.95**sign)
    assert (abs(run.states["soc"][3:] - 0.5) <= 0.2 + 1e-6).all()
    assert kinds(plan) == {"charge"}


def test_an_end_state_out_of_reach_is_priced_not_required():
    plan = plan_of(
        BATTERY | {"end_soc": 1}, forecast=make_forecast(0.5), states={"battery": {"soc": 0.1}}
    )
    assert not plan.shortfalls


def test_the_battery_is_not_emptied_for_a_trifle_at_the_end():
    forecast = make_forecast(price=0.2, export_price=0.19, pv_kw=0)
    assert not plan_of(BATTERY, forecast=forecast).assets["battery"].power_kw.any()
    spent = plan_of(BATTERY | {"end_soc": 0.2}, forecast=forecast).assets["battery"]
    assert spent.states["soc"][-1] == pytest.approx(0.2)


def test_a_cold_room_is_heated_at_full_power_and_the_shortfall_reported():
    plan = plan_of(ZONE, states={"zone": {"temperature_c": 17}})
    (shortfall,) = plan.shortfalls
    assert (shortfall.kind, shortfall.asset, shortfall.unit) == ("comfort", "zone", "K")
    assert shortfall.time == DAY.grid.start
    assert shortfall.amount == pytest.approx(20 - plan.assets["zone"].states["temperature_c"][0])
    assert plan.assets["zone"].power_kw[:8] == pytest.approx(3)


def test_a_failed_solve_leaves_nothing_behind():
    planner = Planner(make_site(BATTERY, ZONE))
    first = planner.plan(DAY)
    planner.time_limit_s = 1e-9
    with pytest.raises(PlanningError, match="Time limit"):
        planner.plan(DAY)
    planner.time_limit_s = 10.0
    with pytest.raises(InputError, match="soc of battery is nan"):
        planner.plan(DAY, {"battery": {"soc": float("nan")}})
    assert planner.plan(DAY).grid_kw == pytest.approx(first.grid_kw, abs=1e-7)


@pytest.mark.parametrize(("size", "money"), [(1e-4, 1), (1e5, 1), (1, 1e-6), (1e3, 1e6)])
def test_tiny_and_huge_sites_and_prices_give_the_same_plan_to_scale(size, money):
    def scaled_plan(size, money):
        battery = BATTERY | {"capacity_kwh": 10 * size, "power_kw": 4 * size}
        zone = ZONE | {"resistance_k_per_kw": 5 / size, "capacity_kwh_per_k": 8 * size}
        prices = {"price": DAY.price * money, "export_price": DAY.export_price * money}
        return plan_of(
            battery,
            zone | {"power_kw": 3 * size},
            forecast=replace(DAY, load_kw=DAY.load_kw * size, pv_kw=DAY.pv_kw * size, **prices),
            requests=Requests(meter_kw=during(70, 82, -5 * size)),
            grid={"import_limit_kw": 4 * size},
        )

    usual, scaled = scaled_plan(1, 1), scaled_plan(size, money)
    assert kinds(scaled) == kinds(usual) == {"event"}
    assert scaled.grid_kw / size == pytest.approx(usual.grid_kw, abs=1e-4)


def test_the_check_refuses_power_that_a_device_lacks_a_wrong_state_and_a_wrong_meter():
    site = make_site(BATTERY, TANK)
    plan = Planner(site).plan(DAY)
    check_plan(site, DAY, None, plan)
    tank = plan.assets["tank"]
    wrong = {
        "tank cannot run at 20 kW": AssetPlan(np.full(96, 20.0), tank.states),
        "temperature_c of tank": AssetPlan(tank.power_kw, {"temperature_c": np.full(96, 60.0)}),
    }
    for message, run in wrong.items():
        with pytest.raises(PlanningError, match=message):
            check_plan(site, DAY, None, replace(plan, assets={**plan.assets, "tank": run}))
    with pytest.raises(PlanningError, match="grid_kw of the meter"):
        check_plan(site, DAY, None, replace(plan, grid_kw=plan.grid_kw - 13))


@pytest.mark.parametrize("prices", [(-0.3, -0.35), (0.1, 0.4), (-0.1, 0)])
def test_nothing_runs_both_ways_at_any_price(prices):
    forecast = make_forecast(price=prices[0], export_price=prices[1], pv_kw=0)
    plan = plan_of(BATTERY, forecast=forecast)
    power_kw, soc = plan.assets["battery"].power_kw, plan.assets["battery"].states["soc"]
    stored_kw = np.where(power_kw > 0, 0.95 * power_kw, power_kw / 0.95)
    assert soc == pytest.approx(0.5 + np.cumsum(stored_kw) / 40)
    assert plan.grid_kw == pytest.approx(forecast.load_kw + power_kw)
    assert plan.cost == pytest.approx(np.where(plan.grid_kw > 0, *prices) @ plan.grid_kw / 4)


def test_an_export_limit_holds_at_the_meter_whichever_source_feeds_it():
    forecast = make_forecast(export_price=lambda h: np.where(abs(h - 12) < 2, 0.9, 0.04))
    plan = plan_of(BATTERY, PV, forecast=forecast, grid={"export_limit_kw": 2})
    assert plan.grid_kw.min() == pytest.approx(-2)
    assert plan.assets["battery"].power_kw[46:50].min() >= 0


@pytest.mark.parametrize(
    "change",
    [
        {"min_soc": 0.4},
        {"max_soc": 0.6},
        {"power_kw": 1},
        {"discharge_kw": 1},
        {"capacity_kwh": 5},
        {"efficiency": 0.7},
        {"cycles_per_day": 0.3},
        {"reserve_soc": 0.5},
        {"flex_reserve_soc": 0.2},
        {"wear_cost_per_kwh": 0.2},
    ],
    ids=str,
)
def test_each_parameter_changes_a_warm_model_as_it_would_a_cold_one(change):
    planner = Planner(make_site(BATTERY, ZONE))
    before = planner.plan(DAY)
    planner.site = make_site(BATTERY | change, ZONE)
    warm = planner.plan(DAY)
    assert abs(warm.grid_kw - before.grid_kw).max() > 0.1
    assert warm.grid_kw == pytest.approx(Planner(planner.site).plan(DAY).grid_kw, abs=1e-6)


def test_rolling_plans_from_a_warm_model_equal_cold_ones():
    site = make_site(BATTERY | {"cycles_per_day": 0.5}, ZONE)
    planner, states = Planner(site), None
    for step in range(26):
        forecast = make_forecast(24, 60, DAY.grid.time(4 * step))
        plan = planner.plan(forecast, states)
        assert plan.grid_kw == pytest.approx(Planner(site).plan(forecast, states).grid_kw, abs=1e-6)
        states = plan.states_after(0)


def test_a_refitted_model_can_be_swapped_in():
    planner = Planner(make_site(ZONE))
    before = planner.plan(DAY)
    leaky = planner.site.asset("zone").with_model(ThermalModel.from_rc(3, 8))
    planner.site = planner.site.with_asset(leaky)
    assert planner.plan(DAY).flexible_kw.sum() > 1.5 * before.flexible_kw.sum()


@pytest.mark.parametrize("asked", [None, -1.0, -np.inf])
def test_planning_again_one_step_later_gives_the_same_plan(asked):
    forecast = replace(DAY, end_price=0.2)
    planner, bound_kw = Planner(make_site(BATTERY, ZONE, TANK, EV, PV)), during(68, 76, asked)
    first = plan = planner.plan(forecast, None, Requests(meter_max_kw=bound_kw))
    for step in range(7, 90, 7):
        grid = replace(DAY.grid, start=DAY.grid.time(step), count=96 - step)
        requests = Requests(meter_max_kw=bound_kw[step:])
        plan = planner.plan(forecast.on(grid), plan.states_after(6), requests)
        assert plan.grid_kw == pytest.approx(first.grid_kw[step:], abs=1e-4)


def test_under_a_flat_price_each_new_plan_does_not_put_off_the_discharge():
    site = make_site(BATTERY | {"soc": 1.0, "end_soc": 0.0})
    battery = roll(site, 10, price=0.2, load_kw=10, pv_kw=0)["battery"]
    assert battery["power_kw"] == pytest.approx([-1] * 8 + [-0.55, 0], abs=1e-6)


@pytest.mark.parametrize("pv_kw", [0, 20], ids=["importing", "exporting"])
@pytest.mark.parametrize(
    "asset",
    [EV, WASHER, WASHER | {"duration": "15m"}, BATTERY | {"soc": 0.1, "end_soc": 0.5}],
    ids=["vehicle", "run", "short run", "battery"],
)
def test_what_is_due_later_is_begun_at_once_when_waiting_gains_nothing(asset, pv_kw):
    forecast = replace(make_forecast(price=0.2, load_kw=1, pv_kw=pv_kw), end_price=0.3)
    power_kw = plan_of(asset, forecast=forecast).assets[asset["name"]].power_kw
    assert power_kw[0] == pytest.approx(power_kw[:28].max()) and power_kw[0] > 0


def test_power_is_spread_over_equal_prices():
    forecast = make_forecast(price=lambda h: np.where(h < 6, 0.1, 0.3), pv_kw=0)
    assert plan_of(BATTERY, forecast=forecast).assets["battery"].power_kw.max() <= 1 + 1e-6


@pytest.mark.parametrize(
    ("zone", "date", "steps"),
    [
        ("Europe/Amsterdam", "2026-03-29", 92),
        ("Europe/Amsterdam", "2026-10-25", 100),
        ("Australia/Sydney", "2026-10-04", 92),
        ("Australia/Sydney", "2026-04-05", 100),
    ],
)
def test_a_tariff_follows_the_sites_wall_clock_through_a_clock_change(zone, date, steps):
    midnight = datetime.fromisoformat(date).replace(tzinfo=ZoneInfo(zone))
    forecast = make_forecast(steps / 4, start=midnight, price=None, load_kw=1, pv_kw=0)
    tariff = {"price": 0.2, "period": [{"start": "17:00", "end": "21:00", "price": 0.5}]}
    plan = plan_of(BATTERY, forecast=forecast, timezone=zone, tariff=tariff)
    discharging = plan.assets["battery"].power_kw < 0
    hours = np.array([each.hour for each in plan.grid.times(ZoneInfo(zone))])
    assert len(hours) == steps
    assert (discharging == ((hours >= 17) & (hours < 21))).all()


def test_tariff_periods_go_by_day_and_month_and_fill_only_what_the_forecast_lacks():
    periods = [{"days": "mon", "price": 2}, {"days": "tue", "months": [7], "price": 9}]
    forecast = make_forecast(48, 60, price=during(0, 1, 5, 48), load_kw=1, pv_kw=0)
    plan = plan_of(forecast=forecast, tariff={"price": 1, "period": periods})
    assert plan.cost == pytest.approx(5 + 23 * 2 + 24)


@pytest.mark.parametrize("step_minutes", [15, 30, 60])
def test_every_step_length_gives_about_the_same_cost_over_two_days(step_minutes):
    costs = [
        plan_of(BATTERY, ZONE, forecast=make_forecast(48, minutes)).cost
        for minutes in (15, step_minutes)
    ]
    assert costs[1] == pytest.approx(costs[0], rel=0.02)


def test_a_search_that_is_cut_short_gives_its_best_plan_and_says_so():
    forecast = make_forecast(48, export_price=0.3)
    plan = Planner(make_site(BATTERY, ON_OFF_ZONE), exact=True, time_limit_s=3.0).plan(forecast)
    assert plan.cut_short
    assert plan.cost <= plan_of(BATTERY, ON_OFF_ZONE, forecast=forecast).cost + 1e-6


def test_the_solver_ships_with_the_package_and_prints_nothing(capfd, monkeypatch):
    monkeypatch.setenv("PATH", "")
    plan_of(BATTERY, forecast=make_forecast(4, price=-0.1, export_price=-0.2), exact=True)
    assert capfd.readouterr() == ("", "")


def test_a_forecast_that_does_not_fit_is_refused_with_the_cause():
    with pytest.raises(InputError, match="no outdoor_c, which 'zone' needs"):
        plan_of(ZONE, forecast=make_forecast(outdoor_c=None))
    with pytest.raises(InputError, match=r"load_kw at 2026-01-12T01:00:00\+00:00 is missing"):
        make_forecast(load_kw=during(0, 4, 1))
    with pytest.raises(InputError, match="1 to 3000 steps"):
        plan_of(BATTERY, forecast=make_forecast(24 * 40))
    with pytest.raises(InputError, match="did you mean battery"):
        plan_of(BATTERY, requests=Requests(pinned_kw={"batery": during(0, 1, 1)}))
