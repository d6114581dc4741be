"""Which of a site's points answer a report descriptor, and their value over an interval."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from flexadr.core.reading import Point, PointKind, Reading
from flexadr.core.times import HOUR
from flexadr.core.units import inside_unit
from flexadr.profiles.openadr3.extension import AGGREGATED, WHOLE_SITE
from flexadr.profiles.openadr3.incoming import RESOURCE_TARGET
from flexadr.profiles.openadr3.objects import ReportDescriptor
from flexadr.profiles.openadr3.payloads import unit_from_wire
from flexadr.profiles.openadr3.report_reading import FORECAST_TYPES, STATE
from flexadr.profiles.openadr3.report_writing import Column

_LEAST_COVER = 0.9  # of an interval; with fewer readings its value is missing
_MEASURED = (PointKind.USAGE, PointKind.ESTIMATE)
_ADDITIVE = ("kW", "kWh")
_USUAL_UNITS = {"USAGE": "kWh", "USAGE_FORECAST": "kWh", "DEMAND": "kW"}


@dataclass(frozen=True, slots=True)
class Source:
    """One entry of a report: the sum of `points`, in `unit`."""

    descriptor: ReportDescriptor
    points: tuple[Point, ...]
    resource_name: str
    unit: str

    def column(self, readings: Sequence[Reading]) -> Column:
        point = replace(self.points[0], unit=self.unit)
        reading_type = "PEAK" if self._is_peak else None
        return Column(
            point, self.descriptor.payload_type, self.resource_name, readings, reading_type
        )

    def as_they_are(self, by_point: Sequence[Sequence[Reading]]) -> list[Reading]:
        """At the times of the first point's readings."""
        first, same = self.points[0], inside_unit(self.points[0].unit)[1] == self.unit
        if len(self.points) == 1 and same:
            factor = inside_unit(first.unit)[0]
            return [replace(e, value=e.value and e.value * factor) for e in by_point[0]]
        spans = [(e.time, e.time + (e.duration or first.period)) for e in by_point[0]]
        return [self.over(start, end, by_point) for start, end in spans]

    def over(
        self,
        start: datetime,
        end: datetime,
        by_point: Sequence[Sequence[Reading]],
        known_from: datetime | None = None,
    ) -> Reading:
        """From each point's readings in order of time. A forecast is `known_from` the present."""
        begin = known_from if known_from and start < known_from < end else start
        values = []
        for point, readings in zip(self.points, by_point, strict=True):
            first = max(0, bisect_left(readings, begin, key=lambda each: each.time) - 1)
            last = bisect_left(readings, end, key=lambda each: each.time) + (begin == end)
            values.append(self._value(point, readings[first:last], begin, end))
        known = [value for value in values if value is not None]
        total = sum(known) if len(known) == len(values) else None
        if total is not None and self.unit == "kWh" and self._is_additive:
            total *= (end - start) / HOUR
        value = None if total is None else round(total, 9)
        return Reading(self.points[0].name, start, value, self.unit, end - start or None)

    @property
    def _is_additive(self) -> bool:
        name = self.descriptor.payload_type
        return self.unit in _ADDITIVE and (name in _USUAL_UNITS or name in FORECAST_TYPES)

    @property
    def _is_peak(self) -> bool:
        return self.descriptor.reading_type == "PEAK" and self.unit == "kW"

    def _value(
        self, point: Point, readings: Sequence[Reading], start: datetime, end: datetime
    ) -> float | None:
        """A mean power for what adds up over time, and else the last value."""
        factor, unit = inside_unit(point.unit)
        shares: list[tuple[float, timedelta]] = []
        for index, each in enumerate(readings):
            length = each.duration or point.period
            until = each.time + length
            if index + 1 < len(readings):
                until = min(until, readings[index + 1].time)
            if each.value is not None and until > start and each.time <= end:
                per_hour = length / HOUR if unit == "kWh" and self._is_additive else 1
                overlap = min(until, end) - max(each.time, start)
                shares.append((each.value * factor / per_hour, overlap))
        if not shares or not self._is_additive or start == end:
            return shares[-1][0] if shares else None
        covered = sum((overlap for _, overlap in shares), timedelta(0))
        if covered < _LEAST_COVER * (end - start):
            return None
        if self._is_peak:
            return max(value for value, _ in shares)
        return sum(value * (overlap / covered) for value, overlap in shares)


def sources_for(descriptor: ReportDescriptor, offered: Iterable[Point]) -> list[Source]:
    """One for the site and each resource that has a fitting point; none if there is none."""
    asked = unit_from_wire(descriptor.units)[1] or _USUAL_UNITS.get(descriptor.payload_type, "")
    offered = list(offered)
    fitting = [point for point in offered if _fits(point, descriptor, asked)]
    fitting.sort(key=lambda p: (p.name != "meter", inside_unit(p.unit)[1] != asked))
    by_resource = {point.resource: point for point in reversed(fitting)}
    targets = descriptor.targets or ()
    named = {t.removeprefix(RESOURCE_TARGET) for t in targets} & (
        {p.resource for p in offered} - {""}
    )
    if named or any(target.startswith(RESOURCE_TARGET) for target in targets):
        by_resource = {name: point for name, point in by_resource.items() if name in named}

    def unit_of(point: Point) -> str:
        return asked if asked in _ADDITIVE else inside_unit(point.unit)[1]

    if not descriptor.aggregate or not by_resource:
        return [
            Source(descriptor, (point,), name[:128] or WHOLE_SITE, unit_of(point))
            for name, point in sorted(by_resource.items())
        ]
    points = (by_resource[""],) if "" in by_resource else tuple(by_resource.values())
    if len(points) > 1 and unit_of(points[0]) not in _ADDITIVE:
        return []  # states and temperatures have no sum
    return [Source(descriptor, points, AGGREGATED, unit_of(points[0]))]


def _fits(point: Point, descriptor: ReportDescriptor, asked: str) -> bool:
    name, unit = descriptor.payload_type, inside_unit(point.unit)[1]
    converts = asked in ("", unit) or {asked, unit} == {*_ADDITIVE}
    ahead = not descriptor.historical or descriptor.reading_type == "FORECAST"
    if name in FORECAST_TYPES:
        return point.kind is FORECAST_TYPES[name] and converts
    if name in _USUAL_UNITS:
        return converts and point.kind in ((PointKind.BASELINE,) if ahead else _MEASURED)
    if name == STATE:
        return point.kind is PointKind.STATUS
    if name == "READING":
        return point.kind in _MEASURED and asked in ("", unit)
    is_named = point.name.upper().removeprefix(f"{point.resource.upper()}_") == name.upper()
    return is_named and (asked not in _ADDITIVE or asked == unit)
