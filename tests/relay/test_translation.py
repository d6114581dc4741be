from datetime import timedelta

from flexadr import Event, Interval, Signal, SignalKind
from flexadr.relay.link_ids import Origin, digest
from flexadr.relay.translation import asks_of, passed_down
from flexadr.ven.timeline import Entry
from tests.support.vtn_rig import NOON, signal

MINUTE = timedelta(minutes=1)


def windows(asked, start=0, covered=(), horizon=600, delay=0, **fields):
    event = Event("e", NOON + start * MINUTE, (asked,), **fields)
    taken = [(NOON + first * MINUTE, NOON + last * MINUTE) for first, last in covered]
    return [
        tuple((edge - NOON) / MINUTE for edge in window)
        for ask in asks_of([Entry(event, 1, delay * MINUTE)])["e"]
        for window in ask.gaps(taken, NOON, NOON + horizon * MINUTE)
    ]


def test_equal_values_are_one_hold_and_only_what_is_uncovered_is_shared():
    asked = signal("dispatch", -5, -5, -5, -9)
    assert windows(asked) == [(0, 45), (45, 60)]
    assert windows(asked, covered=[(10, 30), (45, 60)]) == [(0, 10), (30, 45)]


def test_a_setpoint_is_cut_at_quarters_and_edges_fall_on_minutes():
    assert windows(signal("setpoint", 5, 5), start=2, delay=1.5) == [(3, 15), (15, 30), (30, 33)]


def test_an_open_dispatch_is_shared_up_to_the_horizon():
    endless = Signal(SignalKind.DISPATCH, (Interval(None, -5),), "kW")
    assert windows(endless, start=-90, horizon=300) == [(0, 240), (240, 480)]
    assert windows(endless, start=301, horizon=300) == []


def test_a_test_event_moves_no_power():
    assert windows(signal("dispatch", -5), test=True) == []


def test_the_utilitys_targets_stay_above():
    signals = (signal("price", 1), signal("simple", 1), signal("dispatch", -5))
    (lower,) = passed_down(Event("e", NOON, signals, resource_ids=("campus",), test=True))
    assert (lower.signals, lower.resource_ids, lower.test) == (signals[:1], (), True)


def test_ids_that_are_already_stored_keep_their_meaning():
    origin = Origin(digest("e"), SignalKind.SETPOINT, -12.5)
    assert Origin.of(origin.new_id()) == origin
    assert Origin.of("relay-01b5a1c655017344-setpoint_-12500-0a0a0a0a") == origin
    assert Origin.of("relay-test") is None
