"""Core readings to and from the intervals of a data report."""

import math
from collections import deque
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from itertools import repeat
from typing import Any

from flexadr.core.reading import Point, PointKind, Reading, ResourceStatus
from flexadr.core.times import FIRST_YEAR, LAST_YEAR, MAX_DURATION
from flexadr.profiles.openadr2.errors import ApplicationError, Code
from flexadr.profiles.openadr2.metadata import OfferedPoint, report_name, specifier_of
from flexadr.profiles.openadr2.parts import Report, ReportValue, ResourceState, StreamInterval
from flexadr.profiles.openadr2.units import scaled

MISSING = "Quality Bad - Non Specific"  # rule 318
_NO_VALUE = ("Quality Bad", "No Quality")
_ZERO = timedelta(0)


def readings_to_report(
    readings: Iterable[Reading], points: Mapping[str, Point], report_request_id: str, now: datetime
) -> Report:
    """One report of one or more readings, whose `points` (by name) all have the same specifier."""
    slots: dict[tuple[datetime, timedelta], list[ReportValue]] = {}
    for reading in readings:
        point = points[reading.point]
        slot = slots.setdefault((reading.time, reading.duration or _ZERO), [])
        slot.append(_value_to_wire(reading, point))
    intervals = tuple(  # rules 314 and 342
        StreamInterval(tuple(values), start, duration or None)
        for (start, duration), values in sorted(slots.items())
    )
    return Report(
        specifier_id=specifier_of(point),
        report_request_id=report_request_id,
        name=report_name(point),
        created_at=now.replace(microsecond=0),
        start=intervals[0].start,
        intervals=intervals,
    )


def readings_from_report(report: Report, offered: Mapping[str, OfferedPoint]) -> list[Reading]:
    """The readings in a report, given the points of its specifier by rID.

    Raises `ApplicationError`: 452 for an rID that was not offered, 454 for an impossible time.
    Green Button feeds are passed over.
    """
    return _of_plain_series(report, offered) or _one_by_one(report, offered)


def _of_plain_series(report: Report, offered: Mapping[str, OfferedPoint]) -> list[Reading]:
    """Empty unless each interval has a start, the same length and a good number for one point."""
    if len(report.intervals) < 2:
        return []
    columns: list[Any] = list(zip(*report.intervals, strict=True))
    payloads, starts, (duration, *others), _ = columns
    flat = [each[0] for each in payloads if len(each) == 1 and type(each[0]) is ReportValue]
    if len(flat) < len(starts) or not all(starts) or others.count(duration) < len(others):
        return []
    r_ids, values, qualities, _, _ = zip(*flat, strict=True)
    source, quality = offered.get(r_ids[0]), qualities[0]
    if source is None or r_ids.count(r_ids[0]) + qualities.count(quality) < 2 * len(flat):
        return []
    is_in_range = min(starts).year >= FIRST_YEAR and max(starts).year <= LAST_YEAR
    if not (is_in_range and _ZERO <= (duration or _ZERO) <= MAX_DURATION):
        return []
    if quality.startswith(_NO_VALUE) or set(map(type, values)) != {float}:
        return []
    numbers = [scaled(each, source.exponent) for each in values] if source.exponent else values
    if not math.isfinite(sum(numbers)):
        return []
    # Filled by column, since a frozen dataclass's own `__init__` takes ten times as long.
    readings: list[Reading] = list(map(object.__new__, repeat(Reading, len(flat))))
    alike = {"point": source.point.name, "unit": source.point.unit, "duration": duration or None}
    fields = {"time": starts, "value": numbers} | {k: repeat(each) for k, each in alike.items()}
    for name, column in fields.items():
        deque(map(vars(Reading)[name].__set__, readings, column), maxlen=0)
    return readings


def _one_by_one(report: Report, offered: Mapping[str, OfferedPoint]) -> list[Reading]:
    readings = []
    following = report.start
    for payloads, start, duration, _ in report.intervals:
        if start is None and duration is None and len(report.intervals) == 1:
            duration = report.duration
        start = start or following or report.created_at  # rules 315 and 316
        if not FIRST_YEAR <= start.year <= LAST_YEAR:
            raise _invalid(f"lies outside the years {FIRST_YEAR} to {LAST_YEAR}")
        if duration and not _ZERO < duration <= MAX_DURATION:
            raise _invalid(f"lasts less than nothing or over {MAX_DURATION.days} days")
        following = start + duration if duration else start
        for payload in payloads:
            if not isinstance(payload, ReportValue):
                continue
            source = offered.get(payload.r_id)
            if source is None:  # rule 304
                raise ApplicationError(
                    Code.INVALID_ID,
                    f"report {report.specifier_id[:80]!r} offers no rID {payload.r_id[:80]!r}",
                )
            value, point = _value_from_wire(payload, source.exponent), source.point
            readings.append(Reading(point.name, start, value, point.unit, duration or None))
    return readings


def _invalid(problem: str) -> ApplicationError:
    return ApplicationError(Code.INVALID_DATA, f"an interval of the report {problem}")


def _value_to_wire(reading: Reading, point: Point) -> ReportValue:
    value = reading.value
    quality = ""
    if value is None or not math.isfinite(value):
        value, quality = 0.0, MISSING
    if point.kind is not PointKind.STATUS:
        return ReportValue(point.name, value, quality)
    state = ResourceState(
        online=value != ResourceStatus.OFFLINE, manual_override=value == ResourceStatus.OVERRIDDEN
    )
    return ReportValue(point.name, state, quality)


def _value_from_wire(payload: ReportValue, exponent: int) -> float | None:
    value = payload.value
    if payload.quality.startswith(_NO_VALUE):
        return None
    if not isinstance(value, ResourceState):
        value = scaled(value, exponent) if exponent else value
        return value if math.isfinite(value) else None
    if not value.online:
        return float(ResourceStatus.OFFLINE)
    return float(ResourceStatus.OVERRIDDEN if value.manual_override else ResourceStatus.ONLINE)
