"""The figures of the first tests are worked out by hand from the formulas of DR-BOB D5.1."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexadr.core.flexmap import Direction
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import HOUR, MINUTE
from flexadr.measurement.indicators.observed import Fuel
from flexadr.measurement.indicators.windows import ShiftRule, find_windows
from flexadr.measurement.settlement.order import Order
from tests.support.statements import BASELINE_KW, EVENT, GRID, METER_KW, statement, values

CO2 = [0.30, 0.30, 0.45, 0.45, 0.35, 0.35, 0.30, 0.30]
PRICES = [0.07374] * 2 + [0.14839] * 6
EVENT_ONLY = {"indicators": {"shifts": {"before": "0", "after": "0"}}}


def figures(*arguments, **options):
    return values(statement(*arguments, **options).indicators)


def test_pre_shift_and_rebound_are_found_beside_the_event():
    windows = statement().inputs.windows()
    assert np.flatnonzero(windows.pre_shift).tolist() == [1]
    assert np.flatnonzero(windows.shed).tolist() == [2, 3]
    assert np.flatnonzero(windows.rebound).tolist() == [4, 5]
    assert not windows.detached.any()


def test_avoided_shifted_and_saved_energy():
    found = figures()
    assert (found["avoided_kwh"], found["avoided_percent"]) == (33, 26.4)
    assert (found["pre_shift_kwh"], found["rebound_kwh"], found["detached_shift_kwh"]) == (8, 9, 0)
    assert (found["saved_kwh"], round(found["saved_percent"], 1)) == (16, 5.7)


def test_extra_gas_counts_against_primary_energy():
    extra_kw = 2 * 8.72  # 2 m3 of gas an hour
    gas = Fuel(name="gas", actual_kw=[0, 0, extra_kw, extra_kw, 0, 0, 0, 0], baseline_kw=[0] * 8)
    found = figures(observed={"primary_factor": 2.5, "fuels": [gas], "co2_kg_per_kwh": CO2})
    assert (found["fuel_saved_kwh"], found["primary_saved_kwh"]) == pytest.approx((-17.44, 22.56))
    assert "co2_saved_kg" not in found  # the gas has no factor, and is not taken to be clean


def test_the_rebound_eats_most_of_the_peak_reduction():
    found = {name: round(value, 1) for name, value in figures().items()}
    assert (found["event_peak_reduction_kw"], found["event_peak_reduction_percent"]) == (36, 27.7)
    assert (found["peak_reduction_kw"], found["peak_reduction_percent"]) == (8, 6.2)
    assert (found["peak_gap_reduction_kw"], found["peak_gap_reduction_percent"]) == (8, 11.4)


def test_the_peak_gap_would_grow_if_only_event_and_shifts_were_looked_at():
    grid = TimeGrid(GRID.time(1), GRID.step, 5)
    assert figures(METER_KW[1:6], BASELINE_KW[1:6], grid=grid)["peak_gap_reduction_kw"] == -2


def test_co2_counts_the_shifted_load():
    assert figures(observed={"co2_kg_per_kwh": CO2})["co2_saved_kg"] == 9.3
    assert figures(observed={"co2_kg_per_kwh": CO2}, terms=EVENT_ONLY)["co2_saved_kg"] == 14.85


def test_gain_is_expenses_saved_plus_rewards():
    terms = {"activation_per_kwh": 0.13, "availability_per_kw_h": 0.005, "availability_hours": 13}
    found = statement(
        order=Order.flat(*EVENT, Direction.DECREASE, 30),
        terms=terms | {"paid_up_to_percent": 120},
        observed={"price_per_kwh": PRICES},
    )
    assert (str(found.payment.activation), str(found.payment.availability)) == ("4.29", "1.95")
    assert round(found.indicators["expenses_saved"].value, 2) == 2.97
    assert round(found.indicators["gain"].value, 2) == 9.21


def test_export_is_valued_at_its_own_price():
    prices = {"price_per_kwh": [0.30] * 8, "export_price_per_kwh": [0.05] * 8}
    found = figures([2, 2, -4, -4, 2, 2, 2, 2], [2] * 8, observed=prices)
    assert (found["expenses_saved"], found["feed_in_gain"], found["gain"]) == (0.6, 0.2, 0.8)


def test_a_missing_reading_lowers_the_coverage_and_is_never_zero():
    found = statement([101, 116, None, 94, 122, 106, 89, 60]).indicators
    assert (found["avoided_kwh"].value, found["avoided_kwh"].coverage) == (18, 0.5)
    assert found["avoided_percent"].value == pytest.approx(100 * 36 / 130)
    assert found["saved_kwh"].coverage == 7 / 8


def test_a_rebound_that_nobody_measured_is_unknown():
    rebound = statement([*METER_KW[:4], *[None] * 4]).indicators["rebound_kwh"]
    assert (rebound.value, rebound.coverage) == (None, 0)


def test_nothing_is_saved_or_lost_by_an_event_without_readings():
    found = figures([101, 116, None, None, 122, 106, 89, 60], observed={"co2_kg_per_kwh": CO2})
    assert found["avoided_kwh"] is found["saved_kwh"] is found["co2_saved_kg"] is None


def test_fixed_windows_count_both_directions():
    found = figures(terms={"indicators": {"shifts": {"before": "1h", "after": "90m"}}})
    assert (found["pre_shift_kwh"], found["rebound_kwh"], found["saved_kwh"]) == (8.5, 8.5, 16)


def test_by_default_a_shift_exceeds_twice_the_baselines_error():
    meter_kw = [100, 104.8, 90, 94, 114.9, 100, 90, 70]  # the band makes twice the error 4.86 kW
    found = figures(meter_kw, terms={"indicators": {}})
    assert (found["pre_shift_kwh"], found["rebound_kwh"], found["detached_shift_kwh"]) == (
        0,
        2.45,
        5,
    )


def test_an_increase_is_followed_by_a_dip_and_has_no_peak_figures():
    order = Order.flat(*EVENT, Direction.INCREASE, None)
    found = figures([100, 100, 140, 150, 90, 100, 90, 60], order=order)
    assert (found["avoided_kwh"], found["rebound_kwh"], found["saved_kwh"]) == (-20, -10, -10)
    assert not [name for name in found if "peak" in name]


def test_an_event_shorter_than_the_meters_step_has_no_figures_of_its_own():
    order = Order.flat(EVENT[0], EVENT[0] + 10 * MINUTE, Direction.DECREASE, None)
    found = figures(order=order)
    assert "saved_kwh" in found
    assert not {"avoided_kwh", "event_peak_reduction_kw"} & found.keys()


@given(st.lists(st.integers(0, 48), min_size=4, max_size=4, unique=True))
def test_two_events_of_one_day_share_out_every_step(edges):
    grid = TimeGrid(GRID.start, HOUR / 2, 48)
    times = [grid.time(each) for each in sorted(edges)]
    first, second = tuple(times[:2]), tuple(times[2:])
    high = np.full(48, 9.0)
    claims = [
        find_windows(grid, own, high, high / 9, ShiftRule(), [other]).full.astype(int)
        for own, other in ((first, second), (second, first))
    ]
    assert (sum(claims) == 1).all()
