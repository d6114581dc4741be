"""What each request and objective does to a plan, and how they rank."""

import numpy as np
import pytest

from flexadr.flexibility.planner import Planner
from flexadr.flexibility.requests import Requests
from tests.support.planning import (
    BATTERY,
    EV,
    ON_OFF_ZONE,
    PV,
    ZONE,
    during,
    kinds,
    make_forecast,
    make_site,
)

DAY = make_forecast()


def plan_for(site, forecast=DAY, states=None, **asked):
    return Planner(site).plan(forecast, states, Requests(**asked))


def test_targets_hold_the_meter_or_the_flexible_assets():
    site = make_site(BATTERY, ZONE, PV)
    plan = plan_for(site, meter_kw=during(20, 24, 2.5), flexible_kw=during(48, 52, -1))
    assert plan.grid_kw[20:24] == pytest.approx(2.5)
    assert (plan.grid_kw - DAY.load_kw + DAY.pv_kw)[48:52] == pytest.approx(-1)
    assert not plan.shortfalls


@pytest.mark.parametrize("zone", [ZONE, ON_OFF_ZONE], ids=["modulating", "on/off"])
@pytest.mark.parametrize(("target_kw", "price"), [(0, 0.2), (9, 0.2), (0, 1e6)])
def test_an_event_is_never_met_by_making_comfort_worse(zone, target_kw, price):
    forecast = make_forecast(price=price, pv_kw=0)
    plan = plan_for(make_site(zone), forecast, meter_kw=during(0, 96, target_kw))
    assert kinds(plan) == {"event"}
    assert (abs(plan.assets["zone"].states["temperature_c"] - 21.5) <= 1.5 + 1e-6).all()


def test_the_grid_limit_outranks_comfort_which_outranks_charging_which_outranks_an_event():
    forecast = make_forecast(7, load_kw=0, outdoor_c=5)

    def missed(limit_kw):
        site = make_site(ZONE | {"temperature_c": 20}, EV, grid={"import_limit_kw": limit_kw})
        plan = plan_for(site, forecast, meter_max_kw=during(0, 28, 0, 28))
        assert plan.grid_kw.max() <= limit_kw + 1e-6
        return kinds(plan)

    assert missed(10) == {"event"}
    assert missed(1.1) == {"event", "charge"}
    assert missed(0.9) == {"event", "charge", "comfort"}


def test_a_load_beyond_the_grid_limit_is_reported_and_never_takes_the_backup_reserve():
    site = make_site(BATTERY | {"reserve_soc": 0.4}, grid={"import_limit_kw": 1})
    plan = plan_for(site, make_forecast(load_kw=3, pv_kw=0))
    assert kinds(plan) == {"import_limit"}
    assert plan.assets["battery"].states["soc"].min() == pytest.approx(0.4)


def test_as_low_as_possible_is_even_and_no_shortfall():
    plan = plan_for(make_site(BATTERY), meter_max_kw=during(40, 56, -np.inf))
    assert plan.flexible_kw[40:56] == pytest.approx(-9 * 0.95 / 4, abs=1e-5)
    assert not plan.shortfalls


def test_as_high_as_possible_stores_energy_and_does_not_cycle_it_away():
    plan = plan_for(make_site(BATTERY), flexible_min_kw=during(40, 56, np.inf))
    assert plan.flexible_kw[40:56] == pytest.approx(9 / 0.95 / 4, abs=1e-5)


def test_limits_of_an_event_bound_the_meter_and_win_over_a_target():
    plan = plan_for(
        make_site(BATTERY, PV),
        import_limit_kw=during(8, 16, 2),
        meter_kw=during(8, 16, 4),
        export_limit_kw=during(40, 56, 0),
    )
    assert plan.grid_kw[8:16] == pytest.approx(2)
    assert plan.grid_kw[40:56].min() >= -1e-6


def test_requests_that_contradict_each_other_are_a_shortfall():
    crossed = {"meter_min_kw": during(8, 12, 3), "meter_max_kw": during(8, 12, 1)}
    plan = plan_for(make_site(BATTERY), **crossed)
    assert kinds(plan) == {"event"}
    assert (abs(plan.grid_kw[8:12] - 2) <= 1 + 1e-6).all()


def test_the_rebound_cap_holds_where_it_can_but_gives_way_to_a_target():
    site, event = make_site(BATTERY, ZONE), during(4, 12, -2)
    assert plan_for(site, meter_kw=event).grid_kw[12:].max() > 4
    capped = plan_for(site, meter_kw=event, rebound_cap_kw=during(12, 96, 3))
    assert capped.grid_kw[12:].max() == pytest.approx(3)
    overruled = plan_for(site, meter_kw=during(20, 22, 5), rebound_cap_kw=during(12, 96, 3))
    assert overruled.grid_kw[20:22] == pytest.approx(5)
    assert kinds(overruled) == {"rebound"}


def test_a_stored_energy_target_a_cap_and_a_shifted_band():
    plan = plan_for(
        make_site(BATTERY, ZONE),
        stored_kwh={"battery": during(79, 80, 8)},
        cap_share={"zone": during(0, 24, 0.5)},
        comfort_shift_k={"zone": during(60, 96, -2)},
    )
    assert plan.assets["battery"].states["soc"][79] == pytest.approx(0.8)
    assert plan.assets["zone"].power_kw[:24].max() == pytest.approx(1.5)
    assert plan.assets["zone"].states["temperature_c"][-1] == pytest.approx(18)
    assert not plan.shortfalls


def test_an_override_wins_over_events_and_comfort_but_not_over_the_device():
    pinned = {"zone": during(0, 60, 3), "battery": during(0, 2, 50)}
    plan = plan_for(make_site(BATTERY, ZONE), pinned_kw=pinned, meter_kw=during(0, 8, 0))
    assert plan.assets["zone"].power_kw[:60] == pytest.approx(3)
    assert plan.assets["battery"].power_kw[:2] == pytest.approx(4)
    assert kinds(plan) == {"override", "comfort", "event"}


def test_events_may_use_the_reserve_but_not_the_margin():
    site = make_site(ZONE | {"comfort_margin_k": 0.3, "flex_reserve_k": 0.5})

    def coldest_c(**asked):
        plan = plan_for(site, **asked)
        assert not plan.shortfalls
        return plan.assets["zone"].states["temperature_c"].min()

    assert coldest_c() == pytest.approx(20.8)
    assert coldest_c(meter_max_kw=during(0, 96, -np.inf)) == pytest.approx(20.3)


def test_a_demand_charge_flattens_only_what_exceeds_the_peak_so_far():
    site = make_site(BATTERY, tariff={"demand_charge_per_kw": 10})
    fresh = plan_for(site)
    assert fresh.grid_kw.max() < 1
    assert fresh.cost == pytest.approx(fresh.energy_cost + 10 * fresh.grid_kw.max())
    paid = plan_for(site, peak_so_far_kw=2.5)
    assert paid.grid_kw.max() == pytest.approx(2.5)
    assert paid.cost == pytest.approx(paid.energy_cost)
    asked = plan_for(make_site(BATTERY), demand_charge_per_kw=during(0, 24, 10))
    assert asked.grid_kw[:24].max() < 0.5


def test_kwmax_caps_the_peak_but_not_at_the_cost_of_comfort():
    assert plan_for(make_site(BATTERY, ZONE, grid={"kwmax_kw": 2.5})).grid_kw.max() <= 2.5 + 1e-6
    assert kinds(plan_for(make_site(ZONE, grid={"kwmax_kw": 0.5}))) == {"kwmax"}


def test_each_objective_wins_its_own_measure():
    forecast = make_forecast(co2_kg_kwh=lambda h: np.where(h < 8, 0.6, 0.2), export_price=0.11)
    measures = {
        "cost": lambda plan: plan.cost,
        "co2": lambda plan: plan.co2_kg,
        "self_consumption": lambda plan: abs(plan.grid_kw).sum(),
        "energy": lambda plan: plan.flexible_kw.sum(),
    }
    battery = BATTERY | {"soc": 0.1}
    plans = {
        name: plan_for(make_site(battery, ZONE, objective={"cost": 0} | {name: 1}), forecast)
        for name in measures
    }
    for name, measure in measures.items():
        others = [measure(plan) for each, plan in plans.items() if each != name]
        assert measure(plans[name]) <= min(others) + 1e-3
        assert measure(plans[name]) < max(others) - 0.1
