import pytest

from flexadr.core.event import Opt
from flexadr.core.flexmap import map_points
from flexadr.core.reading import Point, PointKind, Reading
from flexadr.profiles.openadr3 import codec
from flexadr.profiles.openadr3.errors import ProblemError
from flexadr.profiles.openadr3.extension import opt_report, telemetry_request
from flexadr.profiles.openadr3.objects import Report, Version, WireEvent
from flexadr.profiles.openadr3.report_reading import read_report
from flexadr.profiles.openadr3.report_writing import columns_of, write_reports
from flexadr.profiles.openadr3.scalars import NEVER
from flexadr.profiles.openadr3.schedule import ReportSchedule
from flexadr.profiles.openadr3.timing import timing_of
from tests.support.made_up_events import NOON, at, minutes
from tests.support.openadr3_documents import event_json, faults, interval, stamp

QUARTER = minutes(15)
TELEMETRY = telemetry_request("p", NOON).stamped("t", NOON, NOON)


def wire(document):
    return codec.read_request(WireEvent, document, Version.V3_1).stamped("e", NOON, NOON)


def schedule(count=6, duration=None, **members):
    asks = [{"payloadType": "USAGE", **members}]
    event = wire(event_json(*[1] * count, start=0, duration=duration, reportDescriptors=asks))
    return ReportSchedule(timing_of(event), event.report_descriptors[0])


def first_reports(planned):
    numbers = range(min(planned.count, 4))
    return [
        ((planned.due(n) - NOON) / minutes(1), [s.id for s in planned.covered(n)]) for n in numbers
    ]


ROLLING = {"startInterval": 0, "frequency": 1, "repeat": -1, "historical": False}


@pytest.mark.parametrize(
    ("members", "expected"),
    [
        ({}, [(60, [0, 1, 2, 3, 4, 5])]),
        ({"numIntervals": 2}, [(60, [4, 5])]),
        ({"historical": False}, [(0, [0, 1, 2, 3, 4, 5])]),
        (
            {"startInterval": 1, "numIntervals": 2, "frequency": 2, "repeat": 3},
            [(20, [0, 1]), (40, [2, 3]), (60, [4, 5])],
        ),
        ({"startInterval": 2, "numIntervals": 3, "repeat": -1}, [(30, [0, 1, 2]), (60, [3, 4, 5])]),
        ({"count": 3, "numIntervals": 2, **ROLLING}, [(0, [0, 1]), (10, [1, 2]), (20, [2])]),
        ({"count": 0, "numIntervals": 2, **ROLLING}, [(10 * n, [n, n + 1]) for n in range(4)]),
        (
            {"count": 2, "duration": "P9999Y", "repeat": -1},
            [(20 * n, [0, 1]) for n in (1, 2, 3, 4)],
        ),
        ({"duration": "PT25M"}, [(25, [0, 1, 2])]),
        ({"count": 2, "duration": "PT30M"}, [(30, [0, 1, 0])]),
        ({"startInterval": 6}, []),
        ({"repeat": 0}, []),
        ({"frequency": 0}, []),
    ],
)
def test_when_reports_are_due_and_what_they_cover(members, expected):
    assert first_reports(schedule(**members)) == expected


def test_a_late_joiner_finds_the_latest_report_at_once():
    planned = schedule(0, numIntervals=48, **ROLLING)
    assert [planned.latest_due(at(minute)) for minute in (-1, 0, 10**7 + 5)] == [-1, 0, 10**6]
    assert schedule().due(1) == NEVER


@pytest.mark.parametrize("version", Version)
def test_points_and_readings_cross_and_come_back(shared_data, version):
    points = [
        Point("meter", "kW", minutes(1)),
        Point("roof", "kW", minutes(5), PointKind.ESTIMATE),
        Point("hall", "celsius", minutes(5)),
        Point("door", "", minutes(5)),
        Point("pump_status", "", minutes(60), PointKind.STATUS, "pump"),
    ]
    readings = [Reading("meter", at(n), v, "kW", minutes(1)) for n, v in enumerate((-1.5, None, 0))]
    readings += [Reading(p.name, at(n), n, p.unit) for p in points[1:] for n in (0, 1, 2)]
    for point in map_points(QUARTER):
        points.append(point)
        steps = {0: 1.25, 1: None, 3: 0, 90: 2}
        readings += [
            Reading(point.name, at(15 * n), v, point.unit, QUARTER) for n, v in steps.items()
        ]
    by_name, found, back = {point.name: point for point in points}, {}, []
    for report in write_reports(columns_of(readings, by_name), TELEMETRY, "c", labelled=True):
        document = codec.write_object(report, version)
        assert (
            faults(document, "report" if version is Version.V3_0 else "reportRequest", version)
            == []
        )
        content = read_report(codec.read_request(Report, document, version), TELEMETRY)
        assert content.losses == []
        found |= content.points
        back += content.readings
    assert found == by_name
    assert (len(back), set(back)) == (len(readings), set(readings))


def report(*intervals, period=None, **members):
    entry = {
        "resourceName": "AGGREGATED_REPORT",
        "intervalPeriod": period,
        "intervals": [*intervals],
    }
    document = {"eventID": "e", "clientName": "c", "resources": [entry], **members}
    return codec.read_request(Report, document, Version.V3_1)


def test_a_strangers_report_takes_times_and_units_from_the_event():
    event = wire(event_json(1, 2, reportDescriptors=[{"payloadType": "BASELINE", "units": "KWH"}]))
    mirrored = report(
        interval(1, BASELINE=2, USAGE=[1, 3]),
        interval(0, USAGE=9, DATA_QUALITY="BAD"),
        interval(5, USAGE=1),
    )
    content = read_report(mirrored, event)
    assert content.readings == [
        Reading("baseline", at(20), 12, "kW", minutes(10)),
        Reading("usage", at(20), 1, "kWh", minutes(5)),
        Reading("usage", at(25), 3, "kWh", minutes(5)),
        Reading("usage", at(10), None, "kWh", minutes(10)),
    ]
    assert content.losses == ["an interval has no time, here or in the event"]


def test_text_is_no_reading_and_that_is_stated():
    content = read_report(report(interval(0, SETPOINT="eco"), period={"start": stamp(0)}))
    assert (content.readings, content.losses) == ([], ["a value of SETPOINT is not a number"])


def test_an_opt_names_the_version_that_it_answers(shared_data):
    sent = opt_report(wire(event_json(1)), "c", Opt.OUT)
    assert faults(codec.write_object(sent, Version.V3_1), "reportRequest") == []
    assert read_report(sent).opt == (Opt.OUT, stamp(0))
    with pytest.raises(ProblemError, match=r"resources\.0\.intervals: X_FLEXADR_OPT"):
        read_report(report(interval(0, X_FLEXADR_OPT="maybe")))
