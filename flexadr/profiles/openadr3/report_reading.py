"""An OpenADR 3 report as core points and readings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cache
from math import isfinite

from flexadr.core.event import Opt
from flexadr.core.reading import Point, PointKind, Reading, ResourceStatus
from flexadr.core.times import HOUR, MAX_DURATION, MINUTE
from flexadr.profiles.openadr3 import extension
from flexadr.profiles.openadr3.errors import ProblemError
from flexadr.profiles.openadr3.extension import OptAnswer
from flexadr.profiles.openadr3.objects import (
    PayloadDescriptor,
    Report,
    ReportDescriptor,
    ReportResource,
    ValuesMap,
    WireEvent,
)
from flexadr.profiles.openadr3.payloads import scaled, unit_from_wire
from flexadr.profiles.openadr3.scalars import NEVER, is_number, read_time
from flexadr.profiles.openadr3.timing import NO_PERIOD, Slot, place, timing_of

MAX_READINGS = 100_000
UNCHANGED, MISSING = "", "MISSING"  # among the packed values of a map's detail
QUALITY, STATE = "DATA_QUALITY", "OPERATING_STATE"
FORECAST_TYPES = {
    extension.BASELINE: PointKind.BASELINE,
    "USAGE_FORECAST": PointKind.BASELINE,
    extension.DECREASE: PointKind.DECREASE,
    "UP_REGULATION_AVAILABLE": PointKind.DECREASE,
    extension.INCREASE: PointKind.INCREASE,
}
_USUAL_PERIOD = 15 * MINUTE
_NAMES = {"DEMAND": "meter", STATE: "status"}
_USUAL_UNITS = {"DEMAND": "KW", "USAGE": "KWH", "USAGE_FORECAST": "KWH"}


@dataclass(slots=True)
class ReportContent:
    """`losses` says in words what did not become a reading."""

    points: dict[str, Point] = field(default_factory=dict)
    readings: list[Reading] = field(default_factory=list)
    opt: OptAnswer | None = None
    losses: list[str] = field(default_factory=list)


def read_report(report: Report, event: WireEvent | None = None) -> ReportContent:
    """The stamped `event` gives the times and units that the report leaves out.

    Raises `ProblemError` for impossible times, a malformed private payload, and past the limit.
    """
    reader = _Reader(report, event)
    for index, resource in enumerate(report.resources):
        try:
            reader.read(resource)
        except ProblemError as error:
            raise ProblemError(f"resources.{index}.{error}") from None
    reader.content.losses = list(dict.fromkeys(reader.content.losses))
    return reader.content


def usual_point(payload_type: str, unit: str, reading_type: str, resource: str) -> Point:
    """What a payload is called when the VEN does not say. Its period is a placeholder."""
    if payload_type.startswith(extension.MAP) and payload_type in _details() and not resource:
        return _details()[payload_type]
    ahead = reading_type == "FORECAST" and payload_type in ("USAGE", "DEMAND")
    kind = PointKind.BASELINE if ahead else FORECAST_TYPES.get(payload_type)
    name = _NAMES.get(payload_type, payload_type.lower())
    if kind is not None and unit in ("kW", "kWh", ""):
        name, unit = kind.value, "kW"
    elif payload_type == STATE:
        kind, unit = PointKind.STATUS, ""
    else:
        is_guess = reading_type in ("ESTIMATED", "FORECAST") or kind is not None
        kind = PointKind.ESTIMATE if is_guess else PointKind.USAGE
        if reading_type in ("PEAK", "FORECAST"):
            name += f"_{reading_type.lower()}"
        if unit and (payload_type == "READING" or (payload_type == "DEMAND" and unit != "kW")):
            name += f"_{unit.lower()}"
    return Point(f"{resource}_{name}" if resource else name, unit, _USUAL_PERIOD, kind, resource)


@cache
def _details() -> dict[str, Point]:
    from flexadr.core import flexmap  # it loads numpy, which a small VEN does without

    points = (*flexmap.map_points(_USUAL_PERIOD), flexmap.own_plan_point(_USUAL_PERIOD))
    details = (each for each in points if each.kind is PointKind.MAP_DETAIL)
    return {f"{extension.MAP}_{point.name.upper()}": point for point in details}


class _Reader:
    def __init__(self, report: Report, event: WireEvent | None) -> None:
        self._event = event
        self._at_once = read_time(report.created_date_time) if report.created_date_time else None
        described: list[PayloadDescriptor | ReportDescriptor] = [
            *(report.payload_descriptors or ()),
            *((event and event.report_descriptors) or ()),
        ]
        described.reverse()  # the first one counts
        self._units = _USUAL_UNITS | {d.payload_type: d.units for d in described if d.units}
        self._reading_types = {d.payload_type: d.reading_type for d in described if d.reading_type}
        self._event_slots: dict[int, Slot] | None = None
        self.content = ReportContent()

    def read(self, resource: ReportResource) -> None:
        whole = resource.resource_name in (extension.WHOLE_SITE, extension.AGGREGATED)
        name = "" if whole else resource.resource_name
        payloads = [each for interval in resource.intervals for each in interval.payloads]
        labels = dict(_label(each.values) for each in payloads if each.type == extension.POINT)
        for each in payloads:
            if each.type == extension.OPT:
                self.content.opt = _opt(each.values)
        skipped = (extension.POINT, extension.OPT, QUALITY)
        if all(each.type in skipped for each in payloads):
            return
        for slot in self._slots(resource):
            quality = [v for each in slot.payloads if each.type == QUALITY for v in each.values]
            bad = MISSING in quality or "BAD" in quality
            for payload in slot.payloads:
                if payload.type not in skipped:
                    self._take(payload, slot, name, labels.get(payload.type), bad)

    def _slots(self, resource: ReportResource) -> Iterator[Slot]:
        period, intervals = resource.interval_period or NO_PERIOD, resource.intervals
        if period.start or (intervals[0].interval_period or NO_PERIOD).start:
            yield from place(intervals, period, self._at_once)
            return
        if self._event_slots is None:
            self._event_slots = self._mirrored()
        for interval in intervals:
            if (interval.interval_period or NO_PERIOD).start:
                yield from place([interval], period, self._at_once)
            elif slot := self._event_slots.get(interval.id):
                yield replace(slot, payloads=interval.payloads)
            else:
                self.content.losses.append("an interval has no time, here or in the event")

    def _mirrored(self) -> dict[int, Slot]:
        """An interval's ID says nothing of which repeat is meant, so those need their times."""
        try:
            timing = timing_of(self._event) if self._event else None
        except ProblemError:
            return {}
        return {} if timing is None or timing.cycle else {slot.id: slot for slot in timing.slots}

    def _take(
        self, payload: ValuesMap, slot: Slot, resource: str, label: Point | None, bad: bool
    ) -> None:
        name, values, content = payload.type, payload.values or [MISSING], self.content
        factor, unit = unit_from_wire(self._units.get(name))
        point = usual_point(name, unit, self._reading_types.get(name, ""), resource)
        if slot.start == NEVER or (len(values) > 1 and not slot.length):
            content.losses.append(f"values of {name} have no times of their own")
            return
        if len(content.readings) + len(values) > MAX_READINGS:
            raise ProblemError(f"intervals: hold more than {MAX_READINGS} values")
        times = slot.divided(len(values))
        length = _length(*times[0])
        if unit == "kWh" and point.unit == "kW":
            if length is None:
                content.losses.append(f"an energy in {name} has no duration")
                return
            factor *= HOUR / length
        point = replace(point, period=length or point.period)
        if label:
            point = replace(point, name=label.name, unit=label.unit, period=label.period)
        for (start, _), value in zip(times, values, strict=True):
            is_missing = bad or value == MISSING
            number = None if is_missing else _number(value, point, factor)
            if value != UNCHANGED and (is_missing or number is not None):
                own = content.points.setdefault(point.name, point)
                content.readings.append(Reading(own.name, start, number, point.unit, length))
            elif value != UNCHANGED:
                content.losses.append(f"a value of {name} is not a number")


def _length(start: datetime, end: datetime) -> timedelta | None:
    return end - start if timedelta(0) < end - start <= MAX_DURATION else None


def _number(value: object, point: Point, factor: float) -> float | None:
    if point.kind is PointKind.STATUS and isinstance(value, str):
        if value.endswith("OPTED_OUT"):
            return float(ResourceStatus.OVERRIDDEN)
        return float(ResourceStatus.OFFLINE if "ERROR" in value else ResourceStatus.ONLINE)
    if point.kind is PointKind.STATUS or not isinstance(value, int | float):
        return None
    number = scaled(value, factor) if is_number(value) else float(value)
    return number if isfinite(number) else None


def _opt(values: Sequence[object]) -> OptAnswer:
    match values:
        case ["optIn" | "optOut" as opt, str(modified)]:
            return OptAnswer(Opt(str(opt)), modified)
    raise ProblemError(f"intervals: {extension.OPT} takes optIn or optOut, and a time")


def _label(values: Sequence[object]) -> tuple[str, Point]:
    match values:
        case [str(payload_type), str(name), str(unit), int(period_s)]:
            fits = name and all(t.isprintable() and len(t) <= 200 for t in (name, unit))
            if fits and 0 < period_s <= MAX_DURATION.total_seconds():
                return payload_type, Point(name, unit, timedelta(seconds=period_s))
    raise ProblemError(f"intervals: {extension.POINT} takes a type, a name, a unit and seconds")
