"""Core readings as OpenADR 3 reports."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from flexadr.core.reading import Point, PointKind, Reading, ResourceStatus
from flexadr.core.signal import MAX_INTERVALS
from flexadr.core.units import inside_unit
from flexadr.profiles.openadr3 import extension
from flexadr.profiles.openadr3.codec import read_part
from flexadr.profiles.openadr3.objects import REPORT_DESCRIPTOR, Report, WireEvent
from flexadr.profiles.openadr3.payloads import scaled, unit_to_wire
from flexadr.profiles.openadr3.report_reading import MISSING, QUALITY, STATE, UNCHANGED
from flexadr.profiles.openadr3.scalars import write_length, write_time

_STATES = {
    ResourceStatus.OFFLINE: "ERROR",
    ResourceStatus.ONLINE: "NORMAL",
    ResourceStatus.OVERRIDDEN: "RUNNING_OPTED_OUT",
}
_TYPES = {
    PointKind.STATUS: STATE,
    PointKind.BASELINE: extension.BASELINE,
    PointKind.DECREASE: extension.DECREASE,
    PointKind.INCREASE: extension.INCREASE,
}
_ZERO = timedelta(0)
_Json = dict[str, Any]


class Column(NamedTuple):
    """One point's readings as one payload type. `unit` is that of the readings."""

    point: Point
    payload_type: str
    resource_name: str
    readings: Sequence[Reading]
    reading_type: str | None = None  # if not that of the point

    @property
    def descriptor(self) -> _Json:
        kind, units = self.point.kind, unit_to_wire(inside_unit(self.point.unit)[1])
        reading_type = "ESTIMATED" if kind is PointKind.ESTIMATE else "DIRECT_READ"
        return {
            "objectType": REPORT_DESCRIPTOR,
            "payloadType": self.payload_type,
            "readingType": self.reading_type or ("FORECAST" if kind.is_forecast else reading_type),
            **({"units": units[:128]} if units else {}),
        }


def payload_type_of(point: Point) -> str:
    """The type under which a point goes when the VTN asks for no other."""
    if point.kind is PointKind.MAP_DETAIL:
        return f"{extension.MAP}_{point.name.upper()}"[:128]
    by_unit = {"kW": "DEMAND", "kWh": "USAGE"}.get(inside_unit(point.unit)[1], "READING")
    return _TYPES.get(point.kind, by_unit)


def columns_of(readings: Iterable[Reading], points: Mapping[str, Point]) -> list[Column]:
    """Each point's readings under its own type and resource."""
    by_point: dict[str, list[Reading]] = {}
    for reading in readings:
        by_point.setdefault(reading.point, []).append(reading)
    return [
        Column(point, payload_type_of(point), point.resource[:128] or extension.WHOLE_SITE, own)
        for point, own in ((points[name], own) for name, own in by_point.items())
    ]


def write_reports(
    columns: Iterable[Column],
    event: WireEvent,
    client_name: str,
    *,
    labelled: bool = False,
    ids: Mapping[datetime, int] | None = None,
) -> list[Report]:
    """As few reports as give each type one unit, and each resource one point of a type.

    `labelled` adds the points' own names. `ids` gives the IDs of the event's intervals by start.
    """
    groups: list[tuple[dict[str, _Json], dict[str, dict[str, Column]]]] = []
    for column in columns:
        name, descriptor = column.payload_type, column.descriptor
        for descriptors, resources in groups:
            taken = name in resources.get(column.resource_name, ())
            if not taken and descriptors.get(name, descriptor) == descriptor:
                break
        else:
            descriptors, resources = {}, {}
            groups.append((descriptors, resources))
        if column.point.kind is not PointKind.MAP_DETAIL:  # these have fixed units
            descriptors[name] = descriptor
        resources.setdefault(column.resource_name, {})[name] = column
    heading = {"eventID": event.id, "programID": event.program_id, "clientName": client_name}
    reports = []
    for descriptors, resources in groups:
        entries = [_entry(name, [*own.values()], labelled, ids) for name, own in resources.items()]
        content = {"payloadDescriptors": [*descriptors.values()], "resources": entries}
        reports.append(read_part(Report, heading | content))
    return reports


def _entry(
    name: str, columns: list[Column], labelled: bool, ids: Mapping[datetime, int] | None
) -> _Json:
    """A quality is that of a whole interval, so missing values get an interval of their own."""
    slots: dict[tuple[datetime, timedelta, bool], list[_Json]] = {}
    for column in columns:
        is_detail = column.point.kind is PointKind.MAP_DETAIL
        for start, length, values in _packed(column) if is_detail else _single(column):
            payload = {"type": column.payload_type, "values": values}
            slots.setdefault((start, length, not values), []).append(payload)
    ordered = sorted(slots.items())
    (following, usual, _), _ = ordered[0]
    entry: _Json = {"resourceName": name, "intervalPeriod": _period(following, usual)}
    intervals = entry["intervals"] = []
    for index, ((start, length, missing), payloads) in enumerate(ordered):
        if missing:
            payloads.append({"type": QUALITY, "values": [MISSING]})
        intervals.append({"id": (ids or {}).get(start, index), "payloads": payloads})
        if (start, length) != (following, usual):
            intervals[-1]["intervalPeriod"] = _period(start, length)
        following = start + length
    if labelled:
        intervals[0]["payloads"] += [_label(c) for c in columns if _needs_label(c.point)]
    return entry


def _period(start: datetime, length: timedelta) -> _Json:
    return {"start": write_time(start), "duration": write_length(length)}


def _needs_label(point: Point) -> bool:
    return not point.kind.is_forecast or (
        point.kind is not PointKind.MAP_DETAIL and point.name != point.kind.value
    )


def _label(column: Column) -> _Json:
    point = column.point
    period_s = round(point.period.total_seconds())
    values = [column.payload_type, point.name, inside_unit(point.unit)[1], period_s]
    return {"type": extension.POINT, "values": values}


def _value(reading: Reading, point: Point) -> list[object]:
    if reading.value is None:
        return []
    if point.kind is PointKind.STATUS:
        return [_STATES[ResourceStatus(int(reading.value))]]
    number = scaled(reading.value, inside_unit(point.unit)[0])
    return [int(number) if number.is_integer() and abs(number) < 1e15 else number]


def _single(column: Column) -> Iterator[tuple[datetime, timedelta, list[object]]]:
    for reading in column.readings:
        yield reading.time, reading.duration or _ZERO, _value(reading, column.point)


def _packed(column: Column) -> Iterator[tuple[datetime, timedelta, list[object]]]:
    """Readings on one grid as one interval, which takes a tenth of the bytes."""
    runs: list[tuple[datetime, timedelta, list[object]]] = []
    for reading in sorted(column.readings, key=lambda each: each.time):
        step, value = reading.duration or column.point.period, _value(reading, column.point)
        if runs and runs[-1][1] == step:
            start, _, values = runs[-1]
            index, off_grid = divmod(reading.time - start, step)
            if not off_grid and len(values) <= index < min(len(values) + 48, MAX_INTERVALS):
                values += [UNCHANGED] * (index - len(values)) + (value or [MISSING])
                continue
        runs.append((reading.time, step, value or [MISSING]))
    return ((start, step * len(values), values) for start, step, values in runs)
