from dataclasses import replace

import pytest

from flexadr.core.event import EventBaseline
from flexadr.core.signal import SIGNAL_RULES, Interval, Signal
from flexadr.core.signal import SignalKind as Kind
from flexadr.profiles.openadr3 import codec, payloads
from flexadr.profiles.openadr3.errors import CannotCrossError, ProblemError
from flexadr.profiles.openadr3.incoming import event_to_core, wire_id
from flexadr.profiles.openadr3.objects import Program, Version, WireEvent
from flexadr.profiles.openadr3.outgoing import event_from_core
from tests.support.made_up_events import NOON, at, event, minutes, outline
from tests.support.openadr3_documents import event_json, faults, interval, stamp

DAY = 1440
OLD, NEW = Version.V3_0, Version.V3_1


def wire(document, version=NEW):
    return codec.read_request(WireEvent, document, version).stamped("e", at(-60), NOON)


def core(document, version=NEW, now=NOON, **options):
    return event_to_core(wire(document, version), now, **options)


def values(translation):
    spans = sorted((s for e in translation.events for s in e.spans()), key=lambda s: s.start)
    return [each[1:] for each in outline(spans)]


def prices(*periods, **members):
    listed = [interval(7, period, PRICE=n) for n, period in enumerate(periods, start=1)]
    return event_json(intervals=listed, **members)


TIMES = {
    "the event's duration is that of each interval": (event_json(1, 2), [(1, 10, 20), (2, 20, 30)]),
    "own members override one by one": (
        prices({"duration": "PT1H"}, None, {"start": stamp(100)}),
        [(1, 10, 70), (2, 70, 80), (3, 100, 110)],
    ),
    "of overlapping intervals the later holds": (
        prices({"duration": "PT1H"}, {"start": stamp(30)}),
        [(1, 10, 30), (2, 30, 40), (1, 40, 70)],
    ),
    "at once is the last change": (
        event_json(1, intervalPeriod={"start": "0001-01-01", "duration": "PT5M"}),
        [(1, 0, 5)],
    ),
    "placeholders on intervals": (
        prices({"start": "0001-01-01T00:00:00"}, {"start": "0001-01-01"}),
        [(1, 10, 20), (2, 20, 30)],
    ),
    "forever by value": (event_json(1, 2, step="P9999Y0M0DT0H0M0S"), [(1, 10, None)]),
    "weeks, months and fractions": (
        prices({"duration": "P1W"}, {"duration": "P1M"}, {"duration": "PT7.5S"}),
        [(1, 10, 10090), (2, 10090, 54730), (3, 54730, 54730.125)],
    ),
    "packed values": (event_json([1, 2], 3), [(1, 10, 15), (2, 15, 20), (3, 20, 30)]),
    "a short duration cuts": (event_json(1, 2, 3, duration="PT15M"), [(1, 10, 20), (2, 20, 25)]),
    "a long duration repeats": (
        event_json(1, 2, duration="PT35M"),
        [(1, 10, 20), (2, 20, 30), (1, 30, 40), (2, 40, 45)],
    ),
    "a duration of zero overrides nothing": (event_json(1, duration="PT0S"), [(1, 10, 20)]),
    "forever on intervals with lengths is no repeat in 3.1": (
        prices({"duration": "PT1H"}, step="P9999Y"),
        [(1, 10, 70)],
    ),
}


@pytest.mark.parametrize("rule", TIMES)
def test_time_rule(rule):
    document, expected = TIMES[rule]
    assert values(core(document)) == expected


@pytest.mark.parametrize("rule", TIMES)
def test_a_3_1_event_means_the_same_to_a_3_0_site(shared_data, rule):
    document, expected = TIMES[rule]
    old = codec.write_object(wire(document), OLD)
    assert faults(old, "event", OLD) == []
    assert values(core(old, OLD)) == expected


def test_3_0_holds_a_value_of_no_duration_and_repeats_under_forever():
    held = prices({"start": stamp(10)}, {"start": stamp(40)}, step="PT0S")
    looped = prices({"start": stamp(10), "duration": "P1D"}, step="P9999Y")
    assert values(core(held, OLD)) == [(1, 10, 40), (2, 40, None)]
    assert values(core(looped, OLD))[:2] == [(1, 10, 10 + DAY), (1, 10 + DAY, 10 + 2 * DAY)]
    for document in (held, looped):
        assert values(core(codec.write_object(wire(document, OLD), NEW))) == values(
            core(document, OLD)
        )


def test_3_0_is_given_an_order_of_no_length_but_not_too_many_repeats():
    listed = [interval(0, PRICE=1), interval(1, DISPATCH_INSTRUCTION="go")]
    old = codec.write_object(wire(event_json(step="PT0S", intervals=listed)), OLD)
    assert [each["id"] for each in old["intervals"]] == [1]
    with pytest.raises(CannotCrossError, match="too many"):
        codec.write_object(wire(event_json(1, duration="P1Y")), OLD)


def test_an_endless_tariff_is_spelled_out_ahead_under_steady_ids():
    tariff = event_json(1, 2, start=-1000 * DAY, step="PT12H", duration="P9999Y")
    today = core(tariff)
    later = core(tariff, now=today.renew_at)
    assert values(today)[0] == (1, 0, 720)
    assert today.renew_at == at(DAY)
    assert today.events[1:] == later.events[:-1]
    assert {wire_id(each.id) for each in later.events} == {"e"}


def test_one_shift_moves_all_intervals_until_one_brings_its_own():
    document = prices(None, {"start": stamp(30)}, {"randomizeStart": "PT2M"}, None)
    document["intervalPeriod"]["randomizeStart"] = "-PT5M"
    moved = core(document, offset=lambda draw, bound: bound if draw else -bound)
    assert values(moved) == [(1, 5, 15), (2, 25, 35), (3, 42, 52), (4, 52, 62)]
    for_2_0b = core(document).events[0]
    assert (for_2_0b.start, for_2_0b.randomise_start) == (at(5), minutes(10))


def test_at_once_for_no_time_cancels():
    void = {"start": "0001-01-01", "duration": "PT0S"}
    cancelled = core(prices({"start": stamp(0), "duration": "PT1H"}, intervalPeriod=void))
    asks = core(event_json(intervalPeriod=void, reportDescriptors=[{"payloadType": "USAGE"}]))
    assert (cancelled.events, cancelled.timing.is_over(NOON)) == ((), True)
    assert not asks.timing.is_over(at(DAY))


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (event_json(1, intervalPeriod={}), "intervalPeriod.start: is missing"),
        (prices({"duration": "-PT1H"}), "intervals.0.intervalPeriod.duration"),
        (event_json(4, type="SIMPLE"), "intervals: value 1 of the simple signal"),
        (event_json(1, step="PT1S", duration="P9999Y"), "duration: repeats"),
        (event_json(["a"] * 100, type="T", step="PT1M", duration="P1D"), "100000 values"),
        (prices(*({"start": stamp(20 * n)} for n in range(600))), "500 separate runs"),
    ],
)
def test_an_event_that_makes_no_sense_is_a_problem(document, message):
    with pytest.raises(ProblemError, match=message):
        core(document)


@pytest.mark.parametrize(
    ("type", "described", "value", "expected"),
    [
        ("PRICE", {"units": "MWH", "currency": "EUR"}, 85, (Kind.PRICE, "EUR/kWh", 0.085)),
        ("PRICE", {"units": "THERMS", "currency": "USD"}, 2, (Kind.CUSTOM, "USD/thm", 2)),
        ("GHG", {}, 420, (Kind.CO2, "kg/kWh", 0.42)),
        ("DISPATCH_SETPOINT_RELATIVE", {"units": "W"}, -1500, (Kind.DISPATCH, "kW", -1.5)),
        ("DISPATCH_SETPOINT", {"units": "PERCENT"}, 0.5, (Kind.CUSTOM, "PERCENT", 0.5)),
        ("IMPORT_CAPACITY_LIMIT", {"units": "AMPS"}, 16, (Kind.CUSTOM, "A", 16)),
        (
            "CHARGE_STATE_SETPOINT",
            {"units": "PERCENT"},
            0.8,
            (Kind.CHARGE_STATE_MULTIPLIER, "", 0.8),
        ),
        ("CONTROL_SETPOINT", {"units": "FAHRENHEIT"}, 68, (Kind.CONTROL_SETPOINT, "celsius", 20)),
        ("CONTROL_SETPOINT", {"units": "KW"}, 20, (Kind.CUSTOM, "kW", 20)),
    ],
)
def test_units_come_from_the_program_and_an_unfit_one_is_a_stated_loss(
    type, described, value, expected
):
    program = Program(program_name="n", payload_descriptors=[{"payloadType": type, **described}])
    translation = core(event_json(value, type=type), program=program)
    (span,) = translation.events[0].spans()
    assert (span.kind, span.unit, span.value) == expected
    assert bool(translation.losses) == (span.kind is Kind.CUSTOM)


def test_what_has_no_signal_is_named_and_spares_the_rest():
    listed = [interval(0, PRICE=1, CURVE=[{"x": 1, "y": 2}], OLS=[0.5, 0.5], OURS=3)]
    translation = core(event_json(intervals=listed))
    assert [[s.key for s in e.signals] for e in translation.events] == [["price"], ["OURS"]]
    assert [loss.split()[0] for loss in translation.losses] == ["CURVE", "OLS", "OURS"]


def test_an_emergency_is_the_highest_level_and_keeps_its_text():
    level, alert = core(event_json("lines down", type="ALERT_GRID_EMERGENCY")).events
    assert (level.signals[0].kind, level.spans()[0].value) == (Kind.SIMPLE, 3)
    assert (alert.signals[0].name, alert.comment) == ("ALERT_GRID_EMERGENCY", "lines down")
    assert event_from_core(alert, "p").event.intervals[0].payloads[0].values == ["lines down"]


def crossed(original, version):
    sent = event_from_core(original, "p").event.stamped("e", NOON, NOON)
    document = codec.write_object(sent, version)
    assert faults(document, "event", version) == []
    return [replace(each, modified_at=None) for each in core(document, version).events]


CROSSING = [*payloads.STANDARD_TYPES, *payloads.PRIVATE_TYPES, Kind.CHARGE_STATE_MULTIPLIER]


@pytest.mark.parametrize("version", Version)
@pytest.mark.parametrize("kind", CROSSING)
def test_a_core_event_crosses_and_comes_back(shared_data, kind, version):
    rule = SIGNAL_RULES[kind]
    unit = "EUR" + rule.unit if rule.is_money else rule.unit
    held = (Interval(minutes(5), 1), Interval(minutes(7), 0), Interval(None, 1))
    baseline = EventBaseline(at(0), (Interval(minutes(15), 4.5),), "kW")
    original = replace(
        event(priority=1, randomise_start=minutes(5), comment="why", baseline=baseline),
        signals=(Signal(kind, held, unit),),
    )
    assert crossed(original, version) == [original]


def test_signals_on_different_steps_are_cut_to_common_ones(shared_data):
    signals = (
        event(values=(1, 2), step=15).signals + event(values=(5, 6, 7), kind=Kind.PRICE).signals
    )
    (back,) = crossed(replace(event(), signals=signals), NEW)
    assert [[i.value for i in s.intervals] for s in back.signals] == [[1, 1, 2, 2], [5, 6, 6, 7]]
    assert crossed(event(cancelled=True), NEW) == []


@pytest.mark.parametrize(
    "original",
    [
        *(
            event(kind=kind)
            for kind in Kind
            if kind not in (*CROSSING, Kind.CUSTOM, Kind.ENERGY_PRICE)
        ),
        event(test=True),
        event(resource_ids=("lift",)),
        replace(event(), signals=(replace(event().signals[0], device_classes=("EVSE",)),)),
        replace(
            event(), signals=event(kind=Kind.PRICE).signals + event(kind=Kind.ENERGY_PRICE).signals
        ),
    ],
)
def test_what_would_change_its_meaning_is_refused(original):
    with pytest.raises(CannotCrossError, match="OpenADR 3"):
        event_from_core(original, "p")


def test_what_is_left_behind_is_stated():
    assert event_from_core(event(), "p").losses == ()
    first, second = event_from_core(event(kind=Kind.BID_LOAD, ramp_up=minutes(5)), "p").losses
    assert "private type" in first
    assert "ramp-up" in second
