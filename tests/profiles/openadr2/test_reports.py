from dataclasses import replace

import pytest

from flexadr.core.flexmap import map_points
from flexadr.core.reading import Point, PointKind, Reading
from flexadr.profiles.openadr2.codec import decode, encode
from flexadr.profiles.openadr2.errors import ApplicationError
from flexadr.profiles.openadr2.messages import RegisterReport, UpdateReport
from flexadr.profiles.openadr2.metadata import points_from_metadata, points_to_metadata
from flexadr.profiles.openadr2.parts import Report, ReportValue, StreamInterval
from flexadr.profiles.openadr2.readings import readings_from_report, readings_to_report
from tests.support.made_up_events import NOON, at, minutes

METER = Point("meter", "kW", minutes(1))
STATUS = Point("status", "", minutes(1), PointKind.STATUS, "heat pump")


def metadata(*points):
    message = RegisterReport(request_id="", reports=points_to_metadata(points, NOON))
    return decode(encode(message)).reports


def offered(*points):
    return {each.r_id: each for each in points_from_metadata(metadata(*points))}


def on_the_wire(readings, *points):
    report = readings_to_report(readings, {point.name: point for point in points}, "1", NOON)
    return decode(encode(UpdateReport(request_id="", reports=(report,)))).reports[0]


def strangers(*intervals, **fields):
    report = Report(specifier_id="s", created_at=at(99), intervals=intervals, **fields)
    return [(r.time, r.duration, r.value) for r in readings_from_report(report, offered(METER))]


def value(number, quality=""):
    return (ReportValue("meter", number, quality),)


def test_every_kind_of_point_crosses_the_wire():
    points = [METER, STATUS, Point("guess", "kWh", minutes(5), PointKind.ESTIMATE)]
    points += [Point("room", "celsius", minutes(5)), Point("charge", "", minutes(5))]
    points += map_points(minutes(15))
    assert [each.point for each in offered(*points).values()] == points


def test_points_use_the_standards_types_where_it_has_them():
    types = {
        each.r_id: (report.name, each.report_type, each.reading_type)
        for report in metadata(METER, STATUS, *map_points(minutes(15)))
        for each in report.descriptions
    }
    assert types["meter"] == ("METADATA_TELEMETRY_USAGE", "usage", "Direct Read")
    assert types["status"] == ("METADATA_TELEMETRY_STATUS", "x-resourceStatus", "x-notApplicable")
    assert types["baseline"] == ("x-METADATA_FLEXIBILITY", "baseline", "Projected")
    assert types["decrease"][1] == "upRegulationCapacityAvailable"
    assert types["increase"][1] == "downRegulationCapacityAvailable"


@pytest.mark.parametrize(
    ("unit", "inside"),
    [("W", (2.3, "kW")), ("MWh", (2_300_000, "kWh")), ("mA", (2300, "mA")), ("%", (2300, "%"))],
)
def test_power_and_energy_are_converted_and_other_units_are_kept(unit, inside):
    point = replace(METER, unit=unit)
    report = on_the_wire([Reading("meter", NOON, 2300, unit)], point)
    assert readings_from_report(report, offered(point)) == [Reading("meter", NOON, *inside)]


@pytest.mark.parametrize("point", [METER, STATUS])
def test_readings_go_oldest_first_and_a_missing_one_is_flagged(point):
    values = [0.0, 1.0, 2.0, None]
    readings = [Reading(point.name, at(n), v, point.unit, minutes(1)) for n, v in enumerate(values)]
    report = on_the_wire(readings[::-1], point)
    assert report.start == NOON
    assert report.intervals[-1].payloads[0].quality.startswith("Quality Bad")
    assert readings_from_report(report, offered(point)) == readings


def test_intervals_without_a_start_follow_on_from_the_reports():
    intervals = [StreamInterval(value(n), None, minutes(5), str(n)) for n in range(2)]
    assert strangers(*intervals, start=NOON) == [(NOON, minutes(5), 0), (at(5), minutes(5), 1)]


def test_a_lone_value_takes_the_reports_time():
    lone = StreamInterval(value(1))
    assert strangers(lone, start=NOON, duration=minutes(5)) == [(NOON, minutes(5), 1)]
    assert strangers(lone) == [(at(99), None, 1)]


@pytest.mark.parametrize("payloads", [value(float("inf")), value(0, "No Quality - No Value")])
def test_a_value_that_is_none_is_missing_and_not_zero(payloads):
    assert strangers(StreamInterval(payloads, NOON)) == [(NOON, None, None)]


@pytest.mark.parametrize(
    ("interval", "code"),
    [
        (StreamInterval((ReportValue("other", 1),), NOON), 452),
        (StreamInterval(value(1), NOON.replace(year=9999)), 454),
        (StreamInterval(value(1), NOON, minutes(-5)), 454),
    ],
)
def test_an_unknown_point_or_impossible_time_carries_its_code(interval, code):
    with pytest.raises(ApplicationError) as caught:
        strangers(interval)
    assert caught.value.code == code


def test_one_r_id_in_two_reports_makes_two_points():
    (report,) = metadata(METER)
    both = points_from_metadata(replace(report, specifier_id=name) for name in "ab")
    assert [each.point.name for each in both] == ["a/meter", "b/meter"]


def test_every_point_in_epris_metadata_is_taken(shared_data):
    paths = sorted((shared_data / "openadr2/epri-vtn").rglob("register_report*.xml"))
    reports = [decode(path.read_bytes()).reports for path in paths]
    units = {each.point.unit for some in reports for each in points_from_metadata(some)}
    assert units == {"", "kW", "kWh", "count", "pHz", "pUSD", "pAUD/kW"}
