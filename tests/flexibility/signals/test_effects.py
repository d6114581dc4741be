"""Each signal's documented effect on the plan. Events run from 13:00 to 14:00, steps 4 to 7."""

import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from flexadr.core.signal import SignalKind
from flexadr.flexibility.signals.verdict import CannotHelpError
from tests.support.bench import BATTERY, ZONE, Bench, span
from tests.support.outside import REPOSITORY

EVENT = slice(4, 8)
CLOSE = {"atol": 1e-4}


def test_the_manual_gives_every_signal_an_effect():
    named = set(re.findall(r"`([a-z0-9-]+)`", (REPOSITORY / "docs" / "control.md").read_text()))
    assert set(SignalKind) <= named


@pytest.mark.parametrize(
    ("spans", "price", "export_price"),
    [
        ([("price", 0.9)], 0.9, 0),
        ([("energy-price", 0.9)], 0.9, 0),
        ([("energy-price", 0.9), ("price", 0.7)], 0.7, 0),
        ([("price-relative", 0.5)], 0.75, 0),
        ([("energy-price-relative", 0.5)], 0.75, 0),
        ([("price-multiplier", 3)], 0.75, 0),
        ([("energy-price-multiplier", 3)], 0.75, 0),
        ([("price-relative", 0.1), ("price-multiplier", 2), ("price", 0.3)], 0.7, 0),
        ([("bid-price", 0.5)], 0.75, 0.5),
    ],
)
def test_a_dear_hour_empties_the_battery_into_it(spans, price, export_price):
    bench = Bench(BATTERY)
    plan = bench.take(*(span(*each) for each in spans))
    forecast = bench.controller.situation.forecast
    assert_allclose(forecast.price[3:9], [0.25, *[price] * 4, 0.25])
    assert_allclose(forecast.export_price[EVENT], export_price)
    assert_allclose(plan.assets["battery"].power_kw[EVENT], -6, **CLOSE)


def test_a_price_for_part_of_a_step_counts_in_part():
    bench = Bench(BATTERY)
    bench.take(span("price", 0.55, start_h=1, hours=1 / 12))
    assert bench.controller.situation.forecast.price[4] == pytest.approx(0.35)


def test_a_high_export_price_makes_the_battery_sell():
    plan = Bench(BATTERY, expected={"load_kw": 1.0}).take(span("export-price", 0.9))
    assert_allclose(plan.grid_kw[EVENT], -5, **CLOSE)


def test_co2_moves_a_site_that_weighs_it():
    bench = Bench(BATTERY, objective={"cost": 0, "co2": 1}, tariff={"co2_kg_kwh": 0.1})
    assert_allclose(bench.take(span("co2", 0.8)).grid_kw[EVENT], 4, **CLOSE)


@pytest.mark.parametrize(
    ("kind", "value"),
    [("demand-charge", 20), ("demand-charge-relative", 20), ("demand-charge-multiplier", 2000)],
)
def test_a_demand_charge_lowers_the_peak_while_it_holds(kind, value):
    bench = Bench(BATTERY, tariff={"demand_charge_per_kw": 0.01})
    assert_allclose(bench.take(span(kind, value)).grid_kw[EVENT], 4, **CLOSE)


@pytest.mark.parametrize(
    ("kind", "value", "meter_kw"),
    [
        ("dispatch", -3, 7),
        ("dispatch", 2, 12),
        ("setpoint", 5.5, 5.5),
        ("dispatch-multiplier", 0.6, 6),
        ("dispatch-level", -5, 7),
        ("dispatch-level", 10, 16),
        ("dispatch-level", 0, 10),
        ("simple", 0, 10),
        ("simple", 1, 8),
        ("simple", 2, 6),
        ("simple", 3, 4),
        ("bid-load", 2.5, 7.5),
        ("bid-energy", 4, 6),
        ("import-limit", 8, 8),
    ],
)
def test_a_target_moves_the_meter_from_its_ten_kilowatts(kind, value, meter_kw):
    assert_allclose(Bench(BATTERY).take(span(kind, value)).grid_kw[EVENT], meter_kw, **CLOSE)


def test_a_level_beside_an_exact_target_only_restates_it():
    plan = Bench(BATTERY).take(span("simple", 3), span("dispatch", -1))
    assert_allclose(plan.grid_kw[EVENT], 9, **CLOSE)


def test_an_export_limit_curtails_pv():
    panels = {"name": "roof", "kind": "pv", "power_kw": 20, "curtailable": True}
    plan = Bench(panels, expected={"pv_kw": 18.0}).take(span("export-limit", 3))
    assert_allclose(plan.grid_kw[3:9], [-8, -3, -3, -3, -3, -8], **CLOSE)


@pytest.mark.parametrize(
    ("kind", "value", "soc"),
    [
        ("charge-state", 15, 0.75),
        ("charge-state-delta", -4, 0.3),
        ("charge-state-multiplier", 0.9, 0.9),
    ],
)
def test_a_charge_state_is_reached_by_the_end(kind, value, soc):
    plan = Bench().take(span(kind, value))
    assert plan.assets["battery"].states["soc"][7] == pytest.approx(soc, abs=1e-4)


@pytest.mark.parametrize(
    ("kind", "value", "most_kw"),
    [
        ("control-capacity", 0.25, 1),
        ("control-percent-offset", -0.4, 1.2),
        ("control-percent-offset", -40, 1.2),
    ],
)
def test_load_control_caps_the_heat_pump_that_needed_two_kilowatts(kind, value, most_kw):
    bench = Bench()
    assert_allclose(bench.plan.assets["hall"].power_kw[EVENT], 2, **CLOSE)
    plan = bench.take(span(kind, value))
    assert_allclose(plan.assets["hall"].power_kw[EVENT], most_kw, **CLOSE)
    assert plan.assets["hall"].states["temperature_c"].min() >= 20 - 1e-4


def test_a_positive_percent_offset_raises_the_load():
    plan = Bench(ZONE).take(span("control-percent-offset", 0.5))
    assert_allclose(plan.assets["hall"].power_kw[EVENT], 3, **CLOSE)


@pytest.mark.parametrize(
    ("kind", "value", "lowest_c"),
    [
        ("control-level-offset", 1, 19),
        ("control-setpoint", 18.5, 18.5),
        ("control-level-offset", 9, 16),
    ],
)
def test_a_thermostat_signal_moves_the_band_by_at_most_four_kelvin(kind, value, lowest_c):
    light = ZONE | {"capacity_kwh_per_k": 1, "power_kw": 12}
    air_c = Bench(light).take(span(kind, value, hours=4)).assets["hall"].states["temperature_c"]
    assert air_c.min() == pytest.approx(lowest_c, abs=1e-3)
    assert air_c[21:].min() >= 20 - 1e-4


def test_a_device_class_narrows_a_signal_to_its_assets():
    plan = Bench().take(
        span("price", 0.9), span("control-capacity", 0.5, device_classes=("Storage",))
    )
    assert_allclose(plan.assets["battery"].power_kw[EVENT], -3, **CLOSE)


@pytest.mark.parametrize(
    ("asked", "reason"),
    [
        (span("dispatch", -500), "cannot change by 500 kW"),
        (span("dispatch", -500, start_h=100), "cannot change by 500 kW"),
        (span("dispatch", -9), "only 6 of 9 kWh"),
        (span("setpoint", 0), "only 6 of 10 kWh"),
        (span("dispatch", -1, unit="kvar"), "real power only"),
        (span("custom", 1, name="x-mood"), "does not know the signal 'x-mood'"),
        (span("control-setpoint", 20), "no asset"),
        (span("simple", 1, device_classes=("Pool_Pump",)), "no asset"),
        (span("bid-energy", 1, hours=None), "needs an end"),
        (replace(span("price", 1), value=1e11), "no plausible price"),
    ],
)
def test_a_site_says_why_it_cannot_help(asked, reason):
    with pytest.raises(CannotHelpError, match=reason):
        Bench(BATTERY).take(asked)


def test_a_level_is_refused_when_there_is_nothing_to_give():
    with pytest.raises(CannotHelpError, match="nothing to give"):
        Bench(BATTERY | {"soc": 0}).take(span("simple", 2, start_h=0))


def test_an_event_never_costs_comfort():
    with pytest.raises(CannotHelpError, match="comfort"):
        Bench(ZONE).take(span("dispatch", -2, start_h=0))
    assert np.all(
        Bench(ZONE).take(span("dispatch", -2, start_h=2)).assets["hall"].states["temperature_c"]
        > 19.9999
    )
