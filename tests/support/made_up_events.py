"""Small made-up events, and their place in time."""

from datetime import UTC, datetime, timedelta

from flexadr.core.event import Event
from flexadr.core.signal import Interval, Signal, SignalKind

NOON = datetime(2026, 3, 5, 12, tzinfo=UTC)


def minutes(count):
    return timedelta(minutes=count)


def at(minute):
    return NOON + minutes(minute)


def event(id="e", start=10, values=(1,), step=10, kind=SignalKind.SIMPLE, unit="", **fields):
    """Starts `start` minutes after noon, with a value for each `step` minutes (None: no end)."""
    intervals = tuple(Interval(step and minutes(step), value) for value in values)
    return Event(id, at(start), (Signal(kind, intervals, unit),), **fields)


def outline(spans):
    """(event, value, start, end) of each span, in minutes after noon."""
    return [
        (s.event_id, s.value, (s.start - NOON) / minutes(1), s.end and (s.end - NOON) / minutes(1))
        for s in spans
    ]
