from datetime import UTC, datetime

import pytest

from flexadr.core.errors import InputError
from flexadr.core.event import Event
from flexadr.core.signal import SIGNAL_RULES, Interval, Signal, SignalKind
from flexadr.core.times import DAY, HOUR, MINUTE

NOON = datetime(2026, 3, 5, 12, tzinfo=UTC)


def level(*intervals):
    return Signal(SignalKind.SIMPLE, tuple(Interval(*each) for each in intervals))


def test_status_follows_ramp_up_start_and_end():
    event = Event("e", NOON, (level((HOUR, 1)),), ramp_up=10 * MINUTE)
    statuses = [event.status(NOON + minutes * MINUTE) for minutes in (-11, -10, 0, 59, 60)]
    assert statuses == ["far", "near", "active", "active", "completed"]


def test_an_open_ended_event_stays_active():
    event = Event("e", NOON, (level((HOUR, 1), (None, 2)),))
    assert event.status(NOON + 400 * DAY) == "active"
    assert [(span.start, span.end, span.value) for span in event.spans(MINUTE)] == [
        (NOON + MINUTE, NOON + 61 * MINUTE, 1),
        (NOON + 61 * MINUTE, None, 2),
    ]


@pytest.mark.parametrize("value", [4, 1.5, -1, float("nan")])
def test_a_level_outside_the_standard_is_refused(value):
    with pytest.raises(InputError, match="whole number from 0 to 3"):
        level((HOUR, value))


def test_signals_of_unequal_length_are_refused():
    with pytest.raises(InputError, match="equally long"):
        Event("e", NOON, (level((HOUR, 1)), level((DAY, 1))))


def test_every_kind_has_a_rule():
    assert set(SIGNAL_RULES) == set(SignalKind)
