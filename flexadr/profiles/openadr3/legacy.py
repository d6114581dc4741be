"""JSON in the shape of 3.0.1, to and from that of 3.1.0."""

import json
import re
from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import Field, StrictBool

from flexadr.core.signal import MAX_INTERVALS
from flexadr.profiles.openadr3.errors import CannotCrossError, ProblemError
from flexadr.profiles.openadr3.objects import (
    LEGACY_MEMBER,
    MAX_TARGETS,
    IntervalPeriod,
    Part,
    Program,
    Report,
    Subscription,
    ValuesMap,
    VenObject,
    WireEvent,
    WireObject,
)
from flexadr.profiles.openadr3.payloads import is_packed
from flexadr.profiles.openadr3.scalars import (
    FOREVER,
    NEVER,
    Duration,
    Text,
    is_placeholder,
    read_length,
    write_length,
    write_time,
)
from flexadr.profiles.openadr3.timing import NO_PERIOD, ORDERS, Slot, Timing, place, timing_of

Json = dict[str, Any]
UNTYPED = "TARGET"  # the 3.0.1 type of a 3.1 target that names none
_TYPED = re.compile("([A-Z][A-Z0-9_]*):(.+)", re.DOTALL)
_ATTRIBUTES = {
    "programLongName": "PROGRAM_LONG_NAME",
    "retailerName": "RETAILER_NAME",
    "retailerLongName": "RETAILER_LONG_NAME",
    "programType": "PROGRAM_TYPE",
    "country": "COUNTRY",
    "principalSubdivision": "PRINCIPAL_SUBDIVISION",
    "timeZoneOffset": "TIME_ZONE_OFFSET",
    "bindingEvents": "BINDING_EVENTS",
    "localPrice": "LOCAL",
}


class _Aimed(Part):
    targets: Annotated[list[ValuesMap], Field(max_length=MAX_TARGETS, fail_fast=True)] | None = None


class _EventMembers(_Aimed):
    report_descriptors: list[_Aimed] | None = Field(None, fail_fast=True)


class _ProgramMembers(_Aimed):
    never_null = frozenset({"timeZoneOffset"})

    program_long_name: Text | None = None
    retailer_name: Text | None = None
    retailer_long_name: Text | None = None
    program_type: Text | None = None
    country: Text | None = None
    principal_subdivision: Text | None = None
    time_zone_offset: Duration | None = None
    binding_events: StrictBool | None = None
    local_price: StrictBool | None = None


def target_of(target_type: str, value: object) -> str:
    """The 3.1 spelling of a 3.0.1 target, and of the query `targetType` and `targetValues`."""
    text = value if isinstance(value, str) else json.dumps(value)
    return text if target_type == UNTYPED else f"{target_type}:{text}"


def upgraded(model: type[WireObject], document: Json) -> Json:
    """Raises `ValidationError` for a wrong member that only 3.0.1 has."""
    if model is Report:
        return document | {LEGACY_MEMBER: {}}
    shapes: dict[type, type[_Aimed]] = {Program: _ProgramMembers, WireEvent: _EventMembers}
    old = _json(shapes.get(model, _Aimed).model_validate(document))
    aims = [old, *(old.pop("reportDescriptors", None) or ())]
    legacy: Json = {"targets": [aim["targets"] for aim in aims if aim.get("targets")]}
    new = _untyped(document, old) | {LEGACY_MEMBER: legacy}
    if model is Program:
        legacy["members"] = {name: old[name] for name in _ATTRIBUTES if name in old}
        given = [(_ATTRIBUTES[name], value) for name, value in legacy["members"].items()]
        new["attributes"] = [{"type": t, "values": [v]} for t, v in given if v is not None] or None
    elif model is WireEvent:
        if aims[1:]:
            new["reportDescriptors"] = [*map(_untyped, document["reportDescriptors"], aims[1:])]
        new.pop("duration", None)
    elif model is VenObject:
        new.pop("resources", None)
    return new


def with_repeats(event: WireEvent) -> WireEvent:
    """In 3.0.1, forever on the event's period repeats intervals that have their own lengths."""
    length = (event.interval_period or NO_PERIOD).duration
    own = [(each.interval_period or NO_PERIOD).duration for each in event.intervals or ()]
    if length and read_length(length).is_forever and own and all(own):
        return event.model_copy(update={"duration": FOREVER})
    return event


def downgraded(source: WireObject, document: Json) -> Json:
    """`document` is `source` as JSON, and is changed. Raises `CannotCrossError`."""
    legacy = source.legacy or {}
    document.pop("clientID", None)
    for aim in (document, *(document.get("reportDescriptors") or ())):
        if aim.get("targets") is not None:
            aim["targets"] = _typed(aim["targets"], legacy.get("targets", []))
    if isinstance(source, Report | Subscription) and source.program_id is None:
        raise CannotCrossError(f"in OpenADR 3.0.1 a {source.kind.lower()} needs a programID")
    if isinstance(source, Program):
        _downgrade_program(source, document)
    elif isinstance(source, WireEvent):
        _downgrade_event(source, document)
    elif isinstance(source, Report) and source.legacy is None:
        _downgrade_report(source, document)
    return document


def spell_held_values(event: WireEvent, document: Json) -> None:
    """Give 3.1 the lengths of the values that 3.0.1 holds with PT0S. `document` is changed."""
    try:
        meant = timing_of(event).slots
        literal = timing_of(event.model_copy(update={"legacy": None})).slots
    except ProblemError:
        return  # it has no place in time in either version
    for slot, plain, interval in zip(meant, literal, document.get("intervals", ()), strict=False):
        if slot != plain:
            interval.setdefault("intervalPeriod", {})["duration"] = write_length(slot.length)


def _json(part: Part) -> Json:
    return part.model_dump(by_alias=True, exclude_unset=True)


def _flat(typed: Iterable[Json]) -> list[str]:
    return [target_of(each["type"], value) for each in typed for value in each["values"]]


def _untyped(document: Json, checked: Json) -> Json:
    typed = checked.get("targets")
    if typed and not all(each["values"] for each in typed):
        raise ProblemError("targets: each needs a value; to aim at everybody, leave targets out")
    return document | ({"targets": _flat(typed)} if typed else {})


def _typed(targets: list[str], written: list[list[Json]]) -> list[Json]:
    origins: dict[str, tuple[str, object]] = {}
    for typed in written:
        if _flat(typed) == targets:
            return typed
        origins |= {target_of(e["type"], v): (e["type"], v) for e in typed for v in e["values"]}
    by_type: dict[str, list[object]] = {}
    for target in targets:
        found = _TYPED.fullmatch(target)
        guess = (found[1], found[2]) if found and found[1] != UNTYPED else (UNTYPED, target)
        target_type, value = origins.get(target, guess)
        by_type.setdefault(target_type, []).append(value)
    return [{"type": name, "values": values} for name, values in by_type.items()]


def _downgrade_program(program: Program, document: Json) -> None:
    document.pop("attributes", None)
    document.update((program.legacy or {}).get("members", {}))
    values = {each.type: each.values[0] for each in program.attributes or () if each.values}
    for member, attribute in _ATTRIBUTES.items():
        if attribute in values:
            try:
                document.update(_json(_ProgramMembers.model_validate({member: values[attribute]})))
            except ValueError:
                continue  # 3.1 allows any value; 3.0.1 has no place for this one
    if program.interval_period and not program.interval_period.start and program.created_date_time:
        document["intervalPeriod"]["start"] = program.created_date_time


def _downgrade_event(event: WireEvent, document: Json) -> None:
    document.pop("duration", None)
    document.setdefault("intervals", [])
    for descriptor in document.get("reportDescriptors") or ():
        descriptor.pop("reportIntervals", None)
    if event.legacy is not None or _means_the_same(event):
        return
    try:
        timing = timing_of(event)
    except ProblemError as error:
        raise CannotCrossError(f"OpenADR 3.0.1 needs the event's times: {error}") from None
    if timing.cancelled:
        raise CannotCrossError("OpenADR 3.0.1 cancels an event only by deleting it")
    period = document["intervalPeriod"] = document.get("intervalPeriod", {})
    period["start"] = write_time(timing.start)
    if not timing.implied:
        document["intervals"] = _spelled_out(timing)
        period.pop("duration", None)
        if timing.cycle and timing.end == NEVER:
            period["duration"] = FOREVER


def _means_the_same(event: WireEvent) -> bool:
    """Whether 3.0.1 reads the event's periods and values as 3.1 does."""
    usual, intervals = event.interval_period, event.intervals or []
    periods = [each for each in (usual, *(i.interval_period for i in intervals)) if each]
    lengths = [
        (i.interval_period or NO_PERIOD).duration or (usual or NO_PERIOD).duration
        for i in intervals
    ]
    return (
        event.duration is None
        and with_repeats(event) is event
        and all(each.start and not is_placeholder(each.start) for each in periods)
        and all(each and read_length(each).rough_seconds for each in lengths)
        and not any(is_packed(payload) for each in intervals for payload in each.payloads)
    )


def _spelled_out(timing: Timing) -> list[Json]:
    count = timing.count or len(timing.slots)
    passes = -(-count // len(timing.slots)) if timing.cycle else 1
    values = sum(len(each.values) or 1 for slot in timing.slots for each in slot.payloads)
    if count > MAX_INTERVALS or (passes > 1 and passes * values > 10 * MAX_INTERVALS):
        raise CannotCrossError("its repeats are too many to spell out for OpenADR 3.0.1")
    intervals: list[Json] = []
    draw = 0
    for slot in timing.passes(0, passes) if timing.cycle else timing.slots:
        for piece in _unpacked(slot):
            end = min(piece.end, timing.end)
            # 3.0.1 would hold a value of no length forever; only an order stays an instant.
            is_order = all(each.type in ORDERS for each in piece.payloads)
            if piece.start < end or (is_order and piece.start == piece.end == end != NEVER):
                length = None if end == NEVER else end - piece.start
                period = {"start": write_time(piece.start), "duration": write_length(length)}
                if slot.draw != draw:
                    period["randomizeStart"], draw = write_length(slot.randomise), slot.draw
                payloads = [_json(each) for each in piece.payloads]
                intervals.append({"id": slot.id, "intervalPeriod": period, "payloads": payloads})
        if len(intervals) > MAX_INTERVALS:
            raise CannotCrossError(f"in OpenADR 3.0.1 it takes over {MAX_INTERVALS} intervals")
    return intervals


def _unpacked(slot: Slot) -> Iterable[Slot]:
    by_count: dict[int, list[ValuesMap]] = {}
    for payload in slot.payloads:
        by_count.setdefault(len(payload.values) if is_packed(payload) else 1, []).append(payload)
    if by_count.keys() <= {1}:
        yield slot
        return
    for count, payloads in by_count.items():
        for index, (start, end) in enumerate(slot.divided(count)):
            own = [
                ValuesMap(type=each.type, values=[each.values[index]]) if count > 1 else each
                for each in payloads
            ]
            yield Slot(slot.id, start, end, own)


def _downgrade_report(report: Report, document: Json) -> None:
    """3.0.1 wants a start in every period. One that cannot be worked out goes with its period."""
    for resource, written in zip(report.resources, document["resources"], strict=True):
        period: IntervalPeriod = resource.interval_period or NO_PERIOD
        try:
            starts = [write_time(slot.start) for slot in place(resource.intervals, period, None)]
        except ProblemError:
            starts = []
        holders = [written, *written["intervals"]]
        for index, holder in enumerate(holders):
            own = holder.get("intervalPeriod")
            if own is not None and ("start" not in own or is_placeholder(own["start"])):
                if starts:
                    own["start"] = starts[max(0, index - 1)]
                else:
                    del holder["intervalPeriod"]
