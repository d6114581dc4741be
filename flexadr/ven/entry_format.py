"""How the journal spells a timeline entry. Any change but a further key needs a new format."""

import json
from datetime import timedelta
from typing import Any

from flexadr.core.event import Event, EventBaseline, Opt
from flexadr.core.signal import Interval, Signal, SignalKind
from flexadr.ven.journal import time_from_us, to_us
from flexadr.ven.timeline import Entry

_PLAIN = (
    "id",
    "version",
    "market_context",
    "priority",
    "cancelled",
    "response_required",
    "test",
    "comment",
)
_DURATIONS = ("randomise_start", "notice", "ramp_up", "recovery")
_TARGETS = ("resource_ids", "group_ids", "party_ids")
_LATEST = "latest"


def entry_to_json(entry: Entry) -> str:
    accepted = entry.accepted
    return json.dumps(
        {
            "event": _event_to_dict(entry.event),
            "arrival": entry.arrival,
            "delay_us": to_us(entry.delay),
            "opt": entry.opt,
            "accepted": _LATEST
            if accepted is entry.event
            else accepted and _event_to_dict(accepted),
            "stop_us": entry.stop and to_us(entry.stop),
            "implied": entry.implied,
        }
    )


def entry_from_json(text: str) -> Entry:
    stored = json.loads(text)
    event, accepted = _event_from_dict(stored["event"]), stored["accepted"]
    return Entry(
        event=event,
        arrival=stored["arrival"],
        delay=timedelta(microseconds=stored["delay_us"]),
        opt=stored["opt"] and Opt(stored["opt"]),
        accepted=event if accepted == _LATEST else accepted and _event_from_dict(accepted),
        stop=None if stored["stop_us"] is None else time_from_us(stored["stop_us"]),
        implied=stored["implied"],
    )


def _event_to_dict(event: Event) -> dict[str, Any]:
    return {
        **{name: getattr(event, name) for name in (*_PLAIN, *_TARGETS)},
        **{f"{name}_us": to_us(getattr(event, name)) for name in _DURATIONS},
        "start_us": to_us(event.start),
        "modified_us": event.modified_at and to_us(event.modified_at),
        "baseline": event.baseline and _baseline_to_dict(event.baseline),
        "signals": [
            {
                "kind": signal.kind,
                "unit": signal.unit,
                "name": signal.name,
                "device_classes": signal.device_classes,
                "intervals": _intervals_to_list(signal.intervals),
            }
            for signal in event.signals
        ],
    }


def _event_from_dict(stored: dict[str, Any]) -> Event:
    fields = {name: stored[name] for name in _PLAIN}
    fields |= {name: timedelta(microseconds=stored[f"{name}_us"]) for name in _DURATIONS}
    fields |= {name: tuple(stored.get(name, ())) for name in _TARGETS}
    baseline = stored.get("baseline")
    signals = tuple(
        Signal(
            SignalKind(signal["kind"]),
            _intervals_from_list(signal["intervals"]),
            signal["unit"],
            signal["name"],
            tuple(signal["device_classes"]),
        )
        for signal in stored["signals"]
    )
    modified_us = stored["modified_us"]
    return Event(
        start=time_from_us(stored["start_us"]),
        signals=signals,
        modified_at=None if modified_us is None else time_from_us(modified_us),
        baseline=baseline and _baseline_from_dict(baseline),
        **fields,
    )


def _baseline_to_dict(baseline: EventBaseline) -> dict[str, Any]:
    return {
        "start_us": to_us(baseline.start),
        "intervals": _intervals_to_list(baseline.intervals),
        "unit": baseline.unit,
        "name": baseline.name,
        "resource_ids": baseline.resource_ids,
    }


def _baseline_from_dict(stored: dict[str, Any]) -> EventBaseline:
    return EventBaseline(
        time_from_us(stored["start_us"]),
        _intervals_from_list(stored["intervals"]),
        stored["unit"],
        stored["name"],
        tuple(stored["resource_ids"]),
    )


def _intervals_to_list(intervals: tuple[Interval, ...]) -> list[Any]:
    return [(each.duration and to_us(each.duration), each.value) for each in intervals]


def _intervals_from_list(stored: list[Any]) -> tuple[Interval, ...]:
    return tuple(Interval(us and timedelta(microseconds=us), value) for us, value in stored)
