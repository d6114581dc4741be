from datetime import UTC, datetime

import numpy as np
import pytest
from pydantic import ValidationError

from flexadr.core.flexmap import HOLDS, Direction
from flexadr.core.series import Series
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.flexibility.estimators.fuzzy import infer
from flexadr.flexibility.estimators.settings import EstimatorSettings, build_estimator
from flexadr.flexibility.estimators.situation import Situation
from flexadr.flexibility.forecast import Forecast
from flexadr.flexibility.planner import Planner
from flexadr.flexibility.requests import Requests
from flexadr.flexibility.site import Site
from flexadr.flexibility.thermal.model import ThermalModel

TUESDAY = datetime(2026, 3, 10, tzinfo=UTC)
BATTERY = {"name": "b", "kind": "battery", "capacity_kwh": 10, "power_kw": 4, "efficiency": 0.8}
ZONE = {"name": "z", "kind": "zone", "power_kw": 3, "cop": 3, "comfort_c": (20, 22)}
ONE_NODE = ZONE | {"resistance_k_per_kw": 5, "capacity_kwh_per_k": 4, "temperature_c": 20}
HEAVY = ThermalModel.from_rc(5, 2, mass_resistance_k_per_kw=1, mass_capacity_kwh_per_k=20)
OFFICE = ZONE | {"model": HEAVY, "occupied": [{"start": "08:00", "end": "18:00"}]}
PRICES = 0.2 + 0.1 * np.sin(np.arange(48) / 4)


def situation(*assets, count=48, step=30 * MINUTE, requests=None, meter=None, site=None, **given):
    site = Site(**{"name": "s", "timezone": "UTC", "assets": assets} | (site or {}))
    columns = {"price": 0.2, "export_price": 0.05, "load_kw": 5.0, "outdoor_c": 5.0} | given
    grid = TimeGrid(TUESDAY, step, count)
    forecast = Forecast(grid, **{key: each * np.ones(count) for key, each in columns.items()})
    requests = requests or Requests()
    plan = Planner(site).plan(forecast, None, requests)
    return Situation(site, forecast, plan, None, requests, meter)


def estimate(names, given, **options):
    return build_estimator(EstimatorSettings(estimator=names, **options)).estimate(given)


def during(first, last, value, count=48):
    return np.where((np.arange(count) >= first) & (np.arange(count) < last), value, np.nan)


def test_an_idle_battery_by_hand():
    found = estimate("battery", situation(BATTERY, count=96, step=15 * MINUTE))
    # 5 kWh of room takes 6.25 kWh to fill; 5 kWh in store gives 4 kWh.
    assert found.increase.power_kw[0] == pytest.approx([4, 4, 3.125, 1.5625])
    assert found.decrease.power_kw[0] == pytest.approx([4, 4, 2, 1])
    # 4 kWh out take 6.25 kWh to put back, at 4 kW: 2.25 kWh lost at 0.2, over 4 kWh.
    assert found.decrease.rebound_kwh[0] == pytest.approx(6.25)
    assert found.decrease.rebound_h[0] == pytest.approx(1.75)
    assert found.decrease.cost_per_kwh[0] == pytest.approx(0.1125)
    assert np.isnan(found.decrease.power_kw[-1, 1:]).all()


def test_a_charging_battery_offers_its_charging_too():
    given = situation(BATTERY, requests=Requests(meter_max_kw=during(40, 41, 9)), price=PRICES)
    charging = int(given.plan.assets["b"].power_kw.argmax())
    planned_kw = given.plan.assets["b"].power_kw[charging]
    found = estimate("battery", given)
    assert found.increase.power_kw[charging, 0] == pytest.approx(4 - planned_kw, abs=1e-6)
    assert found.decrease.power_kw[charging, 0] >= planned_kw > 0


def test_the_reserve_and_the_cycle_cap_are_not_for_sale():
    reserve = estimate("battery", situation(BATTERY | {"reserve_soc": 0.4}))
    assert reserve.decrease.power_kw[0, 1] == pytest.approx(0.8)
    capped = estimate("battery", situation(BATTERY | {"cycles_per_day": 0.1}))
    assert capped.increase.power_kw[0, 1:] == pytest.approx([2, 1, 0.5])


def test_a_zone_at_its_lower_edge_by_hand():
    found = estimate("hvac", situation(ONE_NODE))
    # It takes 1 kW to hold 20 C. Each further kW adds 15 (1 - exp(-t / 20 h)) K, and 2 K are free.
    by_band_kw = 2 / (15 * -np.expm1(-np.array([0.5, 1, 2, 4]) / 20))
    assert found.increase.power_kw[0] == pytest.approx(np.minimum(2, by_band_kw), rel=1e-4)
    assert found.decrease.power_kw[0] == pytest.approx(0, abs=1e-4)
    assert found.increase.rebound_kwh[0] == pytest.approx(2 * 20 * -np.expm1(-1 / 20), rel=1e-4)


CASES = {
    "battery": ([BATTERY], {}),
    "limits": ([BATTERY], {"site": {"grid": {"import_limit_kw": 7, "export_limit_kw": 0}}}),
    "later event": ([BATTERY], {"requests": Requests(meter_kw=during(20, 24, 2.5))}),
    "charge target": ([BATTERY], {"requests": Requests(stored_kwh={"b": during(20, 21, 10)})}),
    "override": ([ONE_NODE], {"requests": Requests(pinned_kw={"z": during(9, 12, 1.5)})}),
    "heating": ([ONE_NODE], {}),
    "two nodes": ([OFFICE], {}),
    "cooling": ([OFFICE | {"mode": "cool"}], {"outdoor_c": 33}),
    "either mode": ([OFFICE | {"mode": "both", "cooling_cop": 2}], {"outdoor_c": 33}),
    "together": ([BATTERY, ONE_NODE], {"site": {"grid": {"import_limit_kw": 10}}}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_closed_forms_come_close_to_the_what_if_map_from_below(case):
    assets, options = CASES[case]
    given = situation(*assets, price=PRICES, **options)
    quick, exact = estimate(["battery", "hvac"], given), estimate("what-if", given)
    for direction in Direction:
        quick_kw, exact_kw = (each.offers(direction).power_kw for each in (quick, exact))
        assert np.array_equal(np.isnan(quick_kw), np.isnan(exact_kw))
        assert np.nanmax(quick_kw - exact_kw) < 0.01
        assert np.nansum(quick_kw) >= 0.8 * np.nansum(exact_kw)


@pytest.mark.parametrize("names", ["battery", "hvac", "fuzzy", "history"])
@pytest.mark.parametrize(("count", "step"), [(1, HOUR), (3, 15 * MINUTE), (100, 15 * MINUTE)])
@pytest.mark.parametrize("assets", [(), (BATTERY, OFFICE)])
def test_every_map_is_whole_and_falls_with_the_hold(names, count, step, assets):
    found = estimate(names, situation(*assets, count=count, step=step))
    for offers in (found.increase, found.decrease):
        assert offers.power_kw.shape == (count, len(HOLDS))
        assert (offers.power_kw[:, 0] >= 0).all()
        assert not (np.diff(offers.power_kw) > 1e-6).any()
        assert np.isfinite([offers.cost_per_kwh, offers.rebound_kwh, offers.rebound_h]).all()


@pytest.mark.parametrize("names", ["battery", "fuzzy"])
def test_nothing_is_offered_across_an_accepted_target(names):
    found = estimate(names, situation(BATTERY, requests=Requests(meter_kw=during(4, 6, 5))))
    assert not found.increase.power_kw[4:6].any()
    assert list(found.decrease.power_kw[2] > 0) == [True, True, False, False]


def test_an_on_off_zone_is_all_or_nothing_and_keeps_its_minimum_run():
    zone = ONE_NODE | {"on_off": True, "power_kw": 2, "min_run": "1h"}
    given = situation(zone)
    found, run = estimate("hvac", given), given.plan.assets["z"]
    assert set(found.increase.power_kw[:, 0]) == {0, 2}
    assert not found.increase.partial[found.increase.power_kw[:, 0] > 0].any()
    just_started = np.flatnonzero((run.states["on"] == 1) & (run.states["held_h"] < 1))[:-1]
    assert len(just_started)
    assert not found.decrease.power_kw[just_started + 1, 0].any()


@pytest.mark.parametrize(
    ("pv", "demand", "charge", "expected"),
    [
        (0.9, 0.3, 0.25, (0.8, 0.5, 0.975)),  # demand first, then the battery, the rest exported
        (0.9, 0.3, 1.0, (0.3, 0.0, 1.1)),
        (0.1, 0.4, 0.9, (0.1, -0.3, 0.2)),
        (0.1, 0.4, 0.0, (0.1, 0.0, -0.3)),  # the grid covers it
        (0.1, 0.4, 0.125, (0.1, -0.125, -0.175)),  # half empty and half low
    ],
)
def test_the_fuzzy_rules_by_hand(pv, demand, charge, expected):
    found = infer(np.array([pv]), np.array([demand]), np.array([charge]), (0.5, 0.5))
    assert (*found.pv_used, *found.battery, *found.flexibility) == pytest.approx(expected)


def test_the_fuzzy_rebound_goes_to_the_later_steps_with_most_flexibility():
    # The import limit leaves the battery free to charge only while the load is low.
    load_kw = np.where((np.arange(48) >= 30) & (np.arange(48) < 40), 1.0, 5.0)
    given = situation(BATTERY, load_kw=load_kw, site={"grid": {"import_limit_kw": 6}})
    top, spread = (estimate("fuzzy", given, decrease_rebound_share=each) for each in (0.2, 1))
    assert top.decrease.rebound_kwh[0] == top.decrease.power_kw[0, 1] > 0
    assert (top.decrease.rebound_h[0], spread.decrease.rebound_h[0]) == (19, 23)
    assert top.increase.rebound_h[0] == spread.increase.rebound_h[0]


def test_fuzzy_offers_to_curtail_only_the_pv_that_the_site_does_not_use():
    panels = {"name": "pv", "kind": "pv", "power_kw": 10, "curtailable": True}
    found = estimate("fuzzy", situation(panels, pv_kw=8))
    assert found.increase.power_kw[0] == pytest.approx([3] * 4)
    assert (found.increase.cost_per_kwh[0], found.increase.rebound_kwh[0]) == pytest.approx(
        (0.05, 0)
    )


def test_history_uses_earlier_like_days_only():
    # From Tuesday to Monday, then the day itself, which must not count.
    days_kw = np.repeat([4.0, 5, 6, 9, 50, 50, 6, 99], 24)
    meter = Series(TimeGrid(TUESDAY - 7 * DAY, HOUR, 8 * 24), days_kw)
    given = situation(meter=meter, site={"grid": {"import_limit_kw": 8.5}})
    found = estimate("history", given)
    assert found.baseline_kw == pytest.approx(6)
    assert (found.decrease.power_kw[0, 1], found.increase.power_kw[0, 1]) == pytest.approx((2, 2.5))
    assert (found.decrease.rebound_kwh[0], found.decrease.rebound_h[0]) == pytest.approx((2, 4))
    assert estimate("history", given, like_days=3).baseline_kw == pytest.approx(7)
    assert estimate("history", given, trim=0.2).decrease.power_kw[0, 1] == pytest.approx(1)


def test_history_follows_the_wall_clock_across_a_clock_change():
    grid = TimeGrid(TUESDAY - 14 * DAY, HOUR, 14 * 24)
    site = {"timezone": "America/New_York"}  # whose clocks went forward two days earlier
    zone = Site(name="s", **site).timezone
    meter = Series(grid, np.array([float(each.hour) for each in grid.times(zone)]))
    found = estimate("history", situation(meter=meter, site=site))
    assert found.baseline_kw == pytest.approx([each.hour for each in found.grid.times(zone)])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"estimator": "batery"}, "did you mean battery"),
        ({"estimator": ["fuzzy", "battery"]}, "only battery and hvac"),
        ({"estimator": []}, "must be one of"),
        ({"country": "XX"}, "ISO 3166"),
        ({"increase_rebound_share": 20}, "0.5 for 50 %"),
    ],
)
def test_wrong_settings_name_the_cure(table, message):
    with pytest.raises(ValidationError, match=message):
        EstimatorSettings(**table)
