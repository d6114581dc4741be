"""A core event as an OpenADR 3 event."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from datetime import timedelta
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

from flexadr.core.event import Event, EventBaseline
from flexadr.core.signal import SIGNAL_RULES, Signal, SignalKind
from flexadr.profiles.openadr3 import payloads as types
from flexadr.profiles.openadr3.codec import read_part
from flexadr.profiles.openadr3.errors import CannotCrossError, ProblemError
from flexadr.profiles.openadr3.extension import OPT_REQUEST
from flexadr.profiles.openadr3.objects import EVENT_DESCRIPTOR, WireEvent
from flexadr.profiles.openadr3.scalars import AT_ONCE, write_length, write_time

Kind = SignalKind
_FOREVER = timedelta.max
_PER_INTERVAL = (Kind.BID_ENERGY, Kind.CHARGE_STATE, Kind.CHARGE_STATE_MULTIPLIER)


class Rendering(NamedTuple):
    """`losses` says in words what a 3.x site is not told, or may not understand."""

    event: WireEvent
    losses: tuple[str, ...]


class _Column(NamedTuple):
    descriptor: dict[str, str]
    ends: list[timedelta]
    values: list[Any]


def event_from_core(event: Event, program_id: str, targets: Sequence[str] = ()) -> Rendering:
    """The event, for the caller to stamp. Raises `CannotCrossError` if its meaning would change.

    Give each version a later `modificationDateTime`: an opt names the one that it answers. A
    cancelled event gets the period that says so; a VTN may leave it out of its lists instead.
    A delay of up to R becomes a start R/2 later with a shift of up to R/2 either way.
    """
    _check_can_cross(event)
    columns = [_column(signal, event) for signal in event.signals]
    names = [column.descriptor["payloadType"] for column in columns]
    if len(set(names)) < len(names):
        raise CannotCrossError("OpenADR 3 has one payload type for two of the event's signals")
    edges = sorted({timedelta(0), *(end for column in columns for end in column.ends)})
    for signal in event.signals:
        if signal.kind in _PER_INTERVAL and len(signal.intervals) < len(edges) - 1:
            raise CannotCrossError(f"OpenADR 3 needs the {signal.kind} signal on the others' steps")
    document: dict[str, Any] = {
        "programID": program_id,
        "payloadDescriptors": [column.descriptor for column in columns],
        **_timed(event, columns, edges),
    }
    optional = {
        "eventName": event.comment,
        "targets": list(targets),
        "reportDescriptors": [OPT_REQUEST] if event.response_required else [],
    }
    document |= {name: value for name, value in optional.items() if value}
    if event.priority:
        document["priority"] = event.priority - 1
    if event.baseline:
        document["intervals"][0]["payloads"].append(_baseline(event.baseline))
    if event.cancelled:
        # This spelling fits the schema, and voids the event even if it is taken for a date.
        document["intervalPeriod"] = {"start": f"{AT_ONCE}T00:00:00Z", "duration": "PT0S"}
        for interval in document["intervals"]:
            interval.pop("intervalPeriod", None)
    try:
        return Rendering(read_part(WireEvent, document), tuple(_losses(event)))
    except ProblemError as error:
        raise CannotCrossError(f"OpenADR 3 cannot hold the event: {error}") from None


def _check_can_cross(event: Event) -> None:
    if event.test:
        raise CannotCrossError("OpenADR 3 has no test events, so a site would act on this one")
    if event.resource_ids or any(signal.device_classes for signal in event.signals):
        raise CannotCrossError(
            "OpenADR 3 cannot narrow an event to some of a site's resources or device classes"
        )


def _timed(event: Event, columns: list[_Column], edges: list[timedelta]) -> dict[str, Any]:
    """Every period has a start, which 3.0.1 and several clients demand."""
    start = event.start + event.randomise_start / 2
    lengths = [None if end == _FOREVER else end - begin for begin, end in pairwise(edges)]
    period = {"start": write_time(start), "duration": write_length(lengths[0])}
    if event.randomise_start:
        period["randomizeStart"] = write_length(event.randomise_start / 2)
    intervals = []
    for index, (begin, length) in enumerate(zip(edges, lengths, strict=False)):
        payloads = [
            {"type": descriptor["payloadType"], "values": [values[bisect_right(ends, begin)]]}
            for descriptor, ends, values in columns
        ]
        intervals.append({"id": index, "payloads": payloads})
        if length != lengths[0]:
            own = {"start": write_time(start + begin), "duration": write_length(length)}
            intervals[-1]["intervalPeriod"] = own
    return {"intervalPeriod": period, "intervals": intervals}


def _column(signal: Signal, event: Event) -> _Column:
    kind, rule = signal.kind, SIGNAL_RULES[signal.kind]
    name, unit = _payload_type(signal), signal.unit or rule.unit
    values: list[Any] = [int(e.value) if rule.whole else e.value for e in signal.intervals]
    currency, per, quantity = unit.partition("/")
    units = types.unit_to_wire(quantity if per else unit)
    if kind is Kind.CO2 and unit == rule.unit:
        currency, units = "", "GHG"
        values = [types.scaled(value, 1000) for value in values]
    elif kind is Kind.CHARGE_STATE_MULTIPLIER:
        units = "PERCENT"
    elif kind is Kind.CONTROL_PERCENT_OFFSET:
        values = [value if abs(value) <= 1 else types.scaled(value, 0.01) for value in values]
    elif kind is Kind.CUSTOM and name.startswith(types.ALERT):
        values = [event.comment[:128] or name] * len(values)
    described: dict[str, str | None] = {
        "objectType": EVENT_DESCRIPTOR,
        "payloadType": name,
        "units": units,
    }
    described["currency"] = currency if per else None
    steps = (each.duration for each in signal.intervals if each.duration)
    ends = [*accumulate(steps), *([_FOREVER] if signal.duration is None else [])]
    return _Column({key: value for key, value in described.items() if value}, ends, values)


def _payload_type(signal: Signal) -> str:
    if signal.kind is Kind.CUSTOM:
        name = signal.name or "custom"
        return f"x-{name}" if types.is_known(name) and not signal.unit else name
    same = {Kind.ENERGY_PRICE: Kind.PRICE, Kind.CHARGE_STATE_MULTIPLIER: Kind.CHARGE_STATE}
    kind = same.get(signal.kind, signal.kind)
    if found := types.STANDARD_TYPES.get(kind) or types.PRIVATE_TYPES.get(kind):
        return found
    cure = "; send the price itself" if "price" in kind else ""
    raise CannotCrossError(f"OpenADR 3 has no {kind} signal{cure}")


def _baseline(baseline: EventBaseline) -> dict[str, Any]:
    points = [
        {"x": e.duration.total_seconds(), "y": e.value} for e in baseline.intervals if e.duration
    ]
    values = [write_time(baseline.start), baseline.unit, baseline.name, *points]
    return {"type": types.EVENT_BASELINE, "values": values}


def _losses(event: Event) -> Iterator[str]:
    for signal in event.signals:
        if signal.kind in types.PRIVATE_TYPES:
            yield f"the {signal.kind} signal goes as a private type, which other VENs may ignore"
    if event.baseline:
        yield "the baseline goes as a private type, which other VENs may ignore"
    periods = {"notice": event.notice, "ramp-up": event.ramp_up, "recovery": event.recovery}
    for name, length in periods.items():
        if length:
            yield f"OpenADR 3 has no {name} period"
