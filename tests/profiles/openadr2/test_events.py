from dataclasses import replace
from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexadr.core.errors import InputError
from flexadr.core.event import Event
from flexadr.core.signal import SIGNAL_RULES, Interval, Signal, SignalKind
from flexadr.profiles.openadr2.codec import decode, encode
from flexadr.profiles.openadr2.distribution import (
    RenderedEvent,
    check_expressible,
    encode_distribution,
)
from flexadr.profiles.openadr2.errors import ApplicationError
from flexadr.profiles.openadr2.events import event_from_wire, event_to_wire
from flexadr.profiles.openadr2.messages import DistributeEvent
from flexadr.profiles.openadr2.parts import Result, StreamInterval
from flexadr.profiles.openadr2.units import unit_to_wire
from tests.support.made_up_events import NOON, at, event, minutes


def distribute(events, now=NOON, ven_id="ven-1", limit=None):
    rendered = [RenderedEvent(each) for each in events]
    return encode_distribution(
        rendered, now, ven_id=ven_id, vtn_id="vtn", request_id="r", result=Result(), limit=limit
    )


def sent(core_event, now=NOON):
    return decode(distribute([core_event], now)).events[0]


def altered(core_event, **signal_fields):
    wire = sent(core_event)
    return replace(wire, signals=(replace(wire.signals[0], **signal_fields),))


def refusal_code(wire):
    with pytest.raises(ApplicationError) as caught:
        event_from_wire(wire)
    return caught.value.code


@pytest.mark.parametrize("kind", [kind for kind in SignalKind if kind is not SignalKind.CUSTOM])
def test_every_kind_of_signal_crosses_the_wire(kind):
    original = event(kind=kind, values=(0, 1), unit=SIGNAL_RULES[kind].unit)
    assert event_from_wire(sent(original)) == original


@pytest.mark.parametrize(
    ("kind", "unit", "on_the_wire"),
    [
        ("price", "EUR/kWh", ("ELECTRICITY_PRICE", "price", "oadr:currencyPerKWh", "EUR", "none")),
        ("price", "/kWh", ("ELECTRICITY_PRICE", "price", "oadr:currencyPerKWh", "XXX", "none")),
        ("price", "BYN/kWh", ("ELECTRICITY_PRICE", "price", "oadr:customUnit", "BYN/kWh", "none")),
        (
            "demand-charge",
            "USD/kW",
            ("DEMAND_CHARGE", "price", "oadr:currencyPerKW", "USD", "none"),
        ),
        ("bid-price", "GBP", ("BID_PRICE", "price", "oadr:currency", "GBP", "none")),
        ("dispatch", "kW", ("LOAD_DISPATCH", "delta", "power:powerReal", "W", "k")),
        ("setpoint", "kvar", ("LOAD_DISPATCH", "setpoint", "power:powerReactive", "VAR", "k")),
        ("bid-energy", "kVAh", ("BID_ENERGY", "setpoint", "power:energyApparent", "VAh", "k")),
        ("import-limit", "kW", ("x-IMPORT_LIMIT", "setpoint", "power:powerReal", "W", "k")),
    ],
)
def test_names_and_units_are_the_standards(kind, unit, on_the_wire):
    wire = sent(event(kind=SignalKind(kind), unit=unit))
    signal = wire.signals[0]
    unit_fields = (signal.unit.element, signal.unit.symbol, signal.unit.scale)
    assert (signal.name, signal.type, *unit_fields) == on_the_wire
    assert event_from_wire(wire).signals[0].unit == unit


@st.composite
def events(draw):
    lengths = draw(st.lists(st.integers(1, 30).map(minutes), min_size=1, max_size=3))
    lengths += draw(st.sampled_from([[], [None]]))
    texts = st.text("a</>&é", max_size=5) | st.just("</ei:eiEventSignal>")
    durations = st.integers(0, 20).map(minutes)

    def intervals(values):
        return tuple(Interval(length, draw(values)) for length in lengths)

    signals = (
        Signal(SignalKind.SIMPLE, intervals(st.integers(0, 3)), device_classes=("EVSE",)),
        Signal(SignalKind.CUSTOM, intervals(st.floats(-1e6, 1e6)), "celsius", "x-own"),
    )
    return Event(
        draw(texts),
        at(draw(st.integers(-60, 30))),
        signals[: draw(st.integers(1, 2))],
        version=draw(st.integers(0, 9)),
        priority=draw(st.integers(0, 3)),
        market_context=draw(st.sampled_from(["", "urn:example:peak"])),
        modified_at=draw(st.sampled_from([None, NOON])),
        comment=draw(texts),
        **{name: draw(st.booleans()) for name in ("cancelled", "test", "response_required")},
        **{name: draw(durations) for name in ("randomise_start", "notice", "ramp_up", "recovery")},
    )


@given(events(), st.sampled_from(["", "<ven>"]))
def test_a_spliced_event_equals_one_encoded_whole_and_reads_back(original, ven_id):
    wire = event_to_wire(original, NOON, ven_id)
    whole = DistributeEvent(request_id="r", vtn_id="vtn", result=Result(), events=(wire,))
    assert distribute([original], ven_id=ven_id) == encode(whole)
    assert event_from_wire(decode(encode(whole)).events[0]) == original


def test_intervals_have_uids_and_no_start_and_the_event_has_a_notification():
    wire = sent(event(values=(1, 2, 3)))
    assert [(i.uid, i.start) for i in wire.signals[0].intervals] == [(n, None) for n in "012"]
    assert (wire.period.duration, wire.period.notification) == (minutes(30), timedelta(0))
    assert (wire.target.ven_ids, wire.signals[0].unit) == (("ven-1",), None)


@pytest.mark.parametrize(
    ("minute", "status", "level", "price"),
    [
        (4, "far", 0, None),
        (5, "near", 0, None),
        (10, "active", 1, 1),
        (20, "active", 3, 3),
        (30, "completed", 0, None),
    ],
)
def test_status_and_current_value_follow_the_time(minute, status, level, price):
    simple = event(values=(1, 3), ramp_up=minutes(5))
    priced = event(values=(1, 3), kind=SignalKind.PRICE)
    wire = sent(replace(simple, signals=simple.signals + priced.signals), at(minute))
    assert (wire.status, wire.created_at) == (status, at(minute))
    assert [signal.current_value for signal in wire.signals] == [level, price]


def test_active_events_go_first_by_priority_and_then_pending_ones_by_start():
    listed = [
        event("late", 50, priority=1),
        event("soon", 20, cancelled=True),
        event("unranked", -9),
        event("second", -8, priority=2),
        event("first", -1, priority=1),
    ]
    ids = [each.event_id for each in decode(distribute(listed, limit=4)).events]
    assert ids == ["first", "second", "unranked", "soon"]


@pytest.mark.parametrize(
    ("kind", "unit", "value", "inside"),
    [
        (SignalKind.DISPATCH, unit_to_wire("W"), 2300, (2.3, "kW")),
        (SignalKind.DISPATCH, unit_to_wire("MW"), -1.5, (-1500, "kW")),
        (SignalKind.DISPATCH, None, 5, (5, "")),
        (SignalKind.DISPATCH_LEVEL, unit_to_wire("W"), 7, (7, "kW")),
        (SignalKind.PRICE, None, 0.2, (0.2, "/kWh")),
        (SignalKind.PRICE, unit_to_wire("USD"), 0.2, (0.2, "USD/kWh")),
        (SignalKind.PRICE, replace(unit_to_wire("USD/kWh"), scale="c"), 25, (0.25, "USD/kWh")),
        (SignalKind.SIMPLE, unit_to_wire("MW"), 2, (2, "")),
    ],
)
def test_a_peers_units_and_scales(kind, unit, value, inside):
    signal = event_from_wire(altered(event(kind=kind, values=(value,)), unit=unit)).signals[0]
    assert (signal.intervals[0].value, signal.unit) == inside


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"type": "price"}, 460),
        ({"unit": unit_to_wire("V")}, 460),
        ({"unit": unit_to_wire("kWh")}, 460),
        ({"intervals": (StreamInterval((1.0, 2.0)),)}, 460),
        ({"intervals": (StreamInterval((float("nan"),)),)}, 454),
        ({"intervals": (StreamInterval((1.0,), at(40), minutes(10)),)}, 454),
        ({"intervals": (StreamInterval((1.0,)), StreamInterval((1.0,)))}, 454),
    ],
)
def test_what_cannot_be_acted_on_carries_its_code(fields, code):
    assert refusal_code(altered(event(kind=SignalKind.DISPATCH), **fields)) == code


def test_an_event_at_the_end_of_time_is_invalid_data():
    wire = sent(event())
    period = replace(wire.period, start=NOON.replace(year=9999), duration=timedelta(days=999))
    assert refusal_code(replace(wire, period=period)) == 454


def test_the_events_duration_cuts_intervals_that_run_past_it():
    wire = sent(event(values=(1, 2, 3)))
    cut = event_from_wire(replace(wire, period=replace(wire.period, duration=minutes(15))))
    assert cut.signals[0].intervals == (Interval(minutes(10), 1), Interval(minutes(5), 2))


def test_every_event_of_epris_vtn_is_understood(shared_data):
    data = (shared_data / "openadr2/volttron/epri_vtn_distribute_event.xml").read_bytes()
    kinds = [event_from_wire(wire).signals[0].kind for wire in decode(data).events]
    assert kinds == [SignalKind.SIMPLE] * 4


@pytest.mark.parametrize(
    ("impossible", "cause"),
    [
        (event(kind=SignalKind.DISPATCH, unit="EUR/kWh"), "takes a unit like kW"),
        (event(step=0.001), "whole seconds"),
        (event(priority=2**32), "priority"),
    ],
)
def test_what_the_protocol_cannot_express_is_refused(impossible, cause):
    with pytest.raises(InputError, match=cause):
        check_expressible(impossible)
