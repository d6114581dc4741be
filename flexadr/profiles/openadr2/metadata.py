"""Core points to and from the metadata with which a party offers its reports."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from flexadr.core.reading import Point, PointKind
from flexadr.core.times import DAY, MAX_DURATION, format_duration
from flexadr.profiles.openadr2.parts import Report, ReportDescription, SamplingRate, Target, Unit
from flexadr.profiles.openadr2.units import unit_from_wire, unit_to_wire

METADATA = "METADATA"  # the specifier with which metadata is requested (rule 327)
FORECAST_REPORT = "x-FLEXIBILITY"
HISTORY_REPORT = "HISTORY_USAGE"
_ZERO = timedelta(0)

# The report's name, reportType and readingType. Regulation is named from the grid's side: up adds
# power to the grid, as a site does by taking less.
_TYPES = {
    PointKind.USAGE: ("TELEMETRY_USAGE", "usage", "Direct Read"),
    PointKind.ESTIMATE: ("TELEMETRY_USAGE", "usage", "Estimated"),
    PointKind.STATUS: ("TELEMETRY_STATUS", "x-resourceStatus", "x-notApplicable"),
    PointKind.BASELINE: (FORECAST_REPORT, "baseline", "Projected"),
    PointKind.DECREASE: (FORECAST_REPORT, "upRegulationCapacityAvailable", "Projected"),
    PointKind.INCREASE: (FORECAST_REPORT, "downRegulationCapacityAvailable", "Projected"),
    PointKind.MAP_DETAIL: (FORECAST_REPORT, "x-flexibilityDetail", "Projected"),
}
_KINDS_BY_TYPE = {types[1]: kind for kind, types in _TYPES.items() if types[1] != "usage"}
# openleadr fails on a whole oadrRegisterReport if one measurement in it has no unit element.
_PLAIN_NUMBER = Unit(element="oadr:customUnit", description="number", symbol="", scale="none")
_USAGE_UNITS = ("power:powerReal", "power:energyReal")


@dataclass(frozen=True, slots=True)
class OfferedPoint:
    """A point, where it is found in a peer's reports, and how to read its values.

    A value times ten to the `exponent` is in `point.unit`. `point.period` is the shortest period
    on offer, or zero if none is stated. `history` points can be asked for only once at a time.
    """

    point: Point
    specifier_id: str
    r_id: str
    exponent: int = 0
    history: bool = False


def specifier_of(point: Point) -> str:
    """Forecasts of one period share a report, and so each interval's time stamp.

    Every other point has its own: openleadr reads only one value from an interval.
    """
    if point.kind.is_forecast:
        return f"flexibility-{format_duration(point.period)}"
    return f"telemetry-{point.name}"


def history_specifier_of(point: Point) -> str:
    return f"history-{point.name}"


def report_name(point: Point) -> str:
    """The name of the data reports that carry this point (rule 313)."""
    return _TYPES[point.kind][0]


def points_to_metadata(
    points: Iterable[Point], now: datetime, held: timedelta = DAY
) -> tuple[Report, ...]:
    """The metadata of `points`, whose readings are kept for `held` (rules 305, 311, 312, 333)."""
    groups: dict[str, list[Point]] = {}
    for point in points:
        groups.setdefault(specifier_of(point), []).append(point)
    return tuple(
        Report(
            specifier_id=specifier_id,
            name=_metadata_name(report_name(group[0])),
            created_at=now.replace(microsecond=0),
            duration=max(held, group[0].period),
            descriptions=tuple(map(_describe, group)),
        )
        for specifier_id, group in groups.items()
    )


def history_to_metadata(
    points: Iterable[Point], now: datetime, held: timedelta = DAY
) -> tuple[Report, ...]:
    """The metadata that offers the past readings of measured `points`."""
    return tuple(
        replace(
            points_to_metadata([point], now, held)[0],
            specifier_id=history_specifier_of(point),
            name=_metadata_name(HISTORY_REPORT),
        )
        for point in points
    )


def points_from_metadata(reports: Iterable[Report]) -> list[OfferedPoint]:
    """Every point described. One is named by its rID, or `specifier/rID` if that is not unique.

    A point that is also offered as history keeps the plain name for its telemetry.
    """
    described = {
        (report.specifier_id, description.r_id): (report, description)
        for report in reports
        for description in report.descriptions
    }
    uses = Counter(r_id for _, r_id in described)
    live = Counter(key[1] for key, (report, _) in described.items() if "HISTORY" not in report.name)
    taken = {r_id for r_id, count in uses.items() if r_id and 1 in (count, live[r_id])}
    offered = []
    for (specifier_id, r_id), (report, description) in described.items():
        name = r_id
        if not r_id or (uses if "HISTORY" in report.name else live)[r_id] > 1:
            name = f"{specifier_id}/{r_id}"
            while name in taken:
                name += "'"
            taken.add(name)
        unit, exponent = unit_from_wire(description.unit, keep_scale=True)
        resource = ",".join(description.source.resource_ids) if description.source else ""
        point = Point(name, unit, _period(description.sampling), _kind(description), resource)
        offered.append(OfferedPoint(point, specifier_id, r_id, exponent, "HISTORY" in report.name))
    return offered


def _metadata_name(name: str) -> str:
    return f"x-METADATA_{name[2:]}" if name.startswith("x-") else f"METADATA_{name}"


def _is_usage(point: Point) -> bool:
    unit = unit_to_wire(point.unit)
    return unit is not None and unit.element in _USAGE_UNITS


def _describe(point: Point) -> ReportDescription:
    _, report_type, reading_type = _TYPES[point.kind]
    unit = unit_to_wire(point.unit) or _PLAIN_NUMBER
    return ReportDescription(
        r_id=point.name,
        report_type="reading" if report_type == "usage" and not _is_usage(point) else report_type,
        reading_type=reading_type,
        unit=None if point.kind is PointKind.STATUS else unit,
        source=Target(resource_ids=(point.resource,)) if point.resource else None,
        sampling=SamplingRate(min_period=point.period, max_period=point.period),
    )


def _kind(description: ReportDescription) -> PointKind:
    if description.report_type in _KINDS_BY_TYPE:
        return _KINDS_BY_TYPE[description.report_type]
    estimated = description.reading_type in ("Estimated", "Projected")
    return PointKind.ESTIMATE if estimated else PointKind.USAGE


def _period(sampling: SamplingRate | None) -> timedelta:
    periods = (sampling.min_period, sampling.max_period) if sampling else ()
    return min((each for each in periods if _ZERO < each <= MAX_DURATION), default=_ZERO)
