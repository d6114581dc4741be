"""Core readings to and from the intervals of a data report."""

import math
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta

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
