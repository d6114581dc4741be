from decimal import ROUND_DOWN, Decimal, localcontext

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexadr.core.errors import InputError
from flexadr.core.event import Event
from flexadr.core.flexmap import Direction
from flexadr.core.signal import Interval, Signal, SignalKind
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import HOUR, MINUTE
from flexadr.measurement.settlement.order import Order, is_tariff, order_of, ran_until
from flexadr.measurement.settlement.terms import parse_terms
from tests.support.statements import GRID, statement

START = GRID.start


def hourly(meter_kw, baseline_kw, kw, direction=Direction.DECREASE, price=None, **terms):
    """An event that lasts as many hours as there are readings."""
    grid = TimeGrid(START, HOUR, len(meter_kw))
    order = kw if isinstance(kw, Order) else Order.flat(grid.start, grid.end, direction, kw)
    observed = {"price_per_kwh": price and [price] * grid.count}
    usual = [baseline_kw] * grid.count
    return statement(meter_kw, usual, grid=grid, order=order, terms=terms, observed=observed)


def amounts(found):
    payment = found.payment
    return tuple(map(str, (payment.availability, payment.activation, payment.penalty, payment.net)))


def event(kind, *values, unit="kW", step=HOUR, **fields):
    signal = Signal(kind, tuple(Interval(step, value) for value in values), unit)
    return Event("e", START, (signal,), **fields)


def ordered(kind, *values, **fields):
    made = event(kind, *values, **fields)
    return order_of(made, ran_until(made))


def test_a_year_of_short_term_operating_reserve():
    terms = {"availability_per_kw_h": 0.005, "availability_hours": 13 * 365}
    found = hourly([200] * 40, 400, 200, price=0.0738, activation_per_kwh=0.13, **terms)
    assert amounts(found) == ("4745.00", "1040.00", "0.00", "5785.00")
    assert round(found.indicators["expenses_saved"].value) == 590


def test_a_year_of_demand_turn_up():
    terms = {"availability_per_kw_h": 0.0015, "availability_hours": 12 * 153}
    found = hourly([229] * 116, 0, 229, Direction.INCREASE, activation_per_kwh=0.06, **terms)
    assert amounts(found) == ("630.67", "1593.84", "0.00", "2224.51")
    # DR-BOB D5.1 rounds the activation to 1590 and sets costs of 768 and 665 against it.
    assert (
        round(found.payment.availability + round(found.payment.activation, -1) - 768 - 665) == 788
    )


@pytest.mark.parametrize(("kw", "gain"), [(10, 415), (100, 4148)])
def test_a_winter_of_triads_is_paid_by_the_kw(kw, gain):
    found = hourly([200 - kw] * 20, 200, kw, price=0.0738, activation_per_kw=40)
    assert found.payment.net == 40 * kw
    assert round(found.indicators["gain"].value) == gain


def test_a_year_of_frequency_response():
    diesel = {"name": "diesel", "actual_kw": [175] * 3, "baseline_kw": [0] * 3}
    grid = TimeGrid(START, HOUR, 3)
    found = statement(
        [0] * 3,
        [175] * 3,
        grid=grid,
        order=Order.flat(grid.start, grid.end, Direction.DECREASE, 175),
        terms={"availability_per_kw_h": 0.004, "availability_hours": 8760},
        observed={"price_per_kwh": [0] * 3, "fuels": [diesel | {"price_per_kwh": 0.35}]},
    )
    assert found.payment.net == 6132
    assert round(found.indicators["expenses_saved"].value) == -184


@pytest.mark.parametrize(("meter_mw", "net"), [(7, 14), (8, 14), (9, -4), (10, -22), (11, -33)])
def test_usefs_example_of_delivery_and_deficiency(meter_mw, net):
    rates = {"activation_per_kwh": 0.007, "penalty_per_kwh": 0.011, "netting": "interval"}
    assert hourly([1000 * meter_mw], 10_000, 2000, **rates).payment.net == net


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ({}, ("2.00", "15.00", "10.00", "7.00")),
        ({"netting": "interval"}, ("2.00", "13.00", "14.00", "1.00")),
        ({"tolerance_percent": 10}, ("2.00", "15.00", "6.00", "11.00")),
        ({"tolerance_percent": 25}, ("2.00", "15.00", "0.00", "17.00")),
        ({"availability_needs_percent": 75}, ("2.00", "15.00", "10.00", "7.00")),
        ({"availability_needs_percent": 76}, ("0.00", "15.00", "10.00", "5.00")),
        ({"max_payment": 12, "max_penalty": 4}, ("2.00", "10.00", "4.00", "8.00")),
        ({"decimals": 0}, ("2", "15", "10", "7")),
    ],
)
def test_each_term_does_what_it_says(terms, expected):
    rates = {"availability_per_kw_h": 0.1, "activation_per_kwh": 1, "penalty_per_kwh": 2}
    assert amounts(hourly([88, 97], 100, 10, **rates, **terms)) == expected


def test_a_half_rounds_up_whatever_the_callers_context():
    with localcontext(prec=2, rounding=ROUND_DOWN):
        assert amounts(hourly([0], 1001, None, activation_per_kwh=0.005))[1] == "5.01"


def test_without_a_promise_noise_is_not_paid_and_nothing_is_penalised():
    rates = {"activation_per_kwh": 1, "penalty_per_kwh": 1, "availability_per_kw_h": 1}
    assert hourly([95, 107], 100, None, netting="interval", **rates).payment.net == 0


def test_a_missing_reading_is_neither_paid_nor_penalised():
    found = hourly([90] * 9 + [None], 100, 10, activation_per_kwh=1, penalty_per_kwh=5)
    assert (found.delivery.requested_kwh, found.delivery.coverage) == (90, 0.9)
    assert amounts(found) == ("0.00", "90.00", "0.00", "90.00")


def test_a_change_within_the_baselines_error_can_be_left_unpaid():
    terms = {"activation_per_kwh": 1, "needs_significance": True}
    assert statement(terms=terms).payment.net == 33
    assert statement(terms=terms, significant=False).payment.net == 0


def test_an_event_that_covers_half_a_step_is_asked_half():
    order = Order.flat(START + 30 * MINUTE, START + 2 * HOUR, Direction.DECREASE, 10)
    found = hourly([95, 90], 100, order)
    assert (found.delivery.requested_kwh, found.delivery.delivered_kwh) == (15, 15)
    assert "does not fit the meter's steps" in found.notes[0]


@pytest.mark.parametrize(
    ("order", "meter_kw", "expected"),
    [
        (ordered(SignalKind.DISPATCH, -10, 0, 20), [90, 55, 115], (30, 25, 5)),
        (ordered(SignalKind.SETPOINT, 80, 70), [80, 75], (50, 45, 5)),
        (ordered(SignalKind.SETPOINT, 130), [120], (30, 20, 10)),
        (ordered(SignalKind.IMPORT_LIMIT, 80, 80), [60, 90], (40, 50, 10)),
        (ordered(SignalKind.IMPORT_LIMIT, 120, 120), [50, 123], (0, -3, 3)),
        (ordered(SignalKind.EXPORT_LIMIT, 10), [-14], (0, -4, 4)),
    ],
)
def test_what_each_signal_asks_of_the_meter(order, meter_kw, expected):
    found = hourly(meter_kw, 100, order).delivery
    assert (found.requested_kwh, found.delivered_kwh, found.shortfall_kwh) == expected


def test_a_cancelled_event_is_settled_as_far_as_it_ran():
    order = ordered(SignalKind.DISPATCH, -10, -10, -10, cancelled=True, modified_at=START + HOUR)
    assert (order.end, len(order.steps)) == (START + HOUR, 1)


def test_a_rebate_asks_for_more_and_a_days_prices_ask_for_nothing():
    assert ordered(SignalKind.PRICE_RELATIVE, -0.1, unit="/kWh").direction is Direction.INCREASE
    assert ordered(SignalKind.PRICE, 0.7, unit="/kWh").direction is Direction.DECREASE
    assert is_tariff(event(SignalKind.PRICE, *[0.2] * 23))
    assert not is_tariff(event(SignalKind.PRICE, 0.7, 0.7))
    assert not is_tariff(event(SignalKind.DISPATCH, *[-1] * 24))


@given(
    st.lists(st.floats(0, 200), min_size=3, max_size=3),
    st.floats(0, 50),
    st.sampled_from(["event", "interval"]),
)
def test_taking_less_never_pays_less(meter_kw, less_kw, netting):
    terms = {"activation_per_kwh": 0.13, "penalty_per_kwh": 0.3, "availability_per_kw_h": 0.1}
    terms |= {"netting": netting, "tolerance_percent": 10, "availability_needs_percent": 50}
    nets = [
        hourly([meter_kw[0] - cut_kw, *meter_kw[1:]], 100, 30, **terms).payment.net
        for cut_kw in (0, less_kw)
    ]
    assert nets[0] <= nets[1] <= Decimal("20.70")


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"activation_per_kwh": 1}, "need a currency"),
        ({"penalty_per_kwh": -1}, "penalty_per_kwh: Input should be greater"),
        ({"penalty_per_kwh": "NaN"}, "penalty_per_kwh: Input should be a finite"),
        ({"activation": 1}, "activation: is not a known key"),
        ({"currency": "euros"}, "currency: .*ISO 4217"),
        ({"baseline": {"method": "guess"}}, "unknown baseline method 'guess'"),
        ({"baseline": {"cutoff": 60}}, "baseline.cutoff: '60' is not a duration"),
        ({"indicators": {"daytime": "7-25"}}, "not a part of the day"),
        ({"version": 2, "new_key": 1}, "version 2; upgrade flexadr"),
    ],
)
def test_wrong_terms_are_refused_by_name(terms, message):
    with pytest.raises(InputError, match=message):
        parse_terms(terms)
