import pytest

from flexadr import Point, PointKind, Reading
from flexadr.core.flexmap import map_points
from flexadr.profiles.openadr3.codec import write_object
from flexadr.profiles.openadr3.extension import telemetry_request
from flexadr.profiles.openadr3.objects import Version
from tests.support.made_up_events import NOON, at, minutes
from tests.support.openadr3_documents import event_json

QUARTER = minutes(15)
BOTH = pytest.mark.parametrize("version", ["3.1.0", "3.0.1"])
EACH = {"startInterval": 0, "numIntervals": 1, "frequency": 1, "repeat": -1}


def ask_for_all(vtn):
    vtn.put("t", write_object(telemetry_request("p", NOON), Version(vtn.version)))


def metered(ven, read=lambda: 6):
    async def meter():
        return read()

    ven.report("meter", unit="kW", every=minutes(1), read=meter)
    return ven


def sent(vtn):
    """Of each report: its minute, and each payload's resource, interval ID, type and values."""
    return [
        (
            report["createdDateTime"][11:16],
            [
                (entry["resourceName"], each["id"], payload["type"], *payload["values"])
                for entry in report["resources"]
                for each in entry["intervals"]
                for payload in each["payloads"]
            ],
        )
        for report in vtn.all("reports")
    ]


@BOTH
async def test_every_reading_arrives_once_through_an_outage_and_a_restart(
    vtn, make_ven, clock, tmp_path
):
    ask_for_all(vtn)
    async with metered(make_ven(journal=tmp_path / "j")):
        await clock.advance(minutes(3))
        vtn.down = True
        await clock.advance(minutes(3))
    vtn.down = False
    await clock.advance(minutes(1))
    async with metered(make_ven(journal=tmp_path / "j")):
        await clock.advance(minutes(2))
    assert vtn.readings("meter") == [Reading("meter", at(n), 6, "kW") for n in range(10)]


async def test_a_map_goes_at_once_and_compressed_if_the_vtn_allows(vtn, ven, clock):
    ask_for_all(vtn)
    points = map_points(QUARTER)
    ven.offer(points)
    whole = [Reading(p.name, at(15 * n), n / 7, p.unit, QUARTER) for p in points for n in range(96)]
    async with ven:
        await clock.settle()
        ven.publish(whole)
        await clock.settle()
        plain_bytes, vtn.headers = ven.forecast_bytes_sent, {"Accept-Encoding": "gzip"}
        await clock.advance(minutes(1))
        ven.publish(whole)
        await clock.settle()
    assert [len(content.readings) for content in vtn.contents()] == [17 * 96] * 2
    assert 10_000 < plain_bytes < 32_000
    assert ven.forecast_bytes_sent - plain_bytes < plain_bytes / 3


@BOTH
async def test_by_default_one_report_covers_the_event_after_its_end(vtn, ven, clock):
    metered(
        ven, lambda: None if at(32) <= clock.now() < at(35) else (6 if clock.now() < at(25) else 12)
    )
    asks = [{"payloadType": "USAGE"}, {"payloadType": "DEMAND", "readingType": "PEAK"}]
    vtn.put("e", event_json(1, 2, 3, reportDescriptors=asks))
    vtn.replies["GET events"] = lambda request: clock.now() >= at(40) and {"text": "[]"}
    async with ven:
        await clock.advance(minutes(60))
    expected = [(0, "USAGE", 1), (0, "DEMAND", 6), (1, "USAGE", 1.5), (1, "DEMAND", 12)]
    expected += [(2, "USAGE"), (2, "DEMAND"), (2, "DATA_QUALITY", "MISSING")]
    assert sent(vtn) == [("12:40", [("VEN_REPORT", *each) for each in expected])]


async def test_a_late_joiner_sends_the_latest_report_and_an_outage_loses_none(vtn, ven, clock):
    asks = [{"payloadType": "DEMAND", **EACH}]
    vtn.put("e", event_json(*[1] * 6, start=-25, reportDescriptors=asks))
    async with metered(ven):
        await clock.advance(minutes(6))
        vtn.down = True
        await clock.advance(minutes(20))
        vtn.down = False
        await clock.advance(minutes(20))
    assert [payloads[0][1] for _, payloads in sent(vtn)] == [1, 2, 3, 4, 5]


async def test_a_restart_repeats_no_report(vtn, make_ven, clock, tmp_path):
    vtn.put("e", event_json(1, 1, start=0, reportDescriptors=[{"payloadType": "DEMAND", **EACH}]))
    for _ in range(3):
        async with metered(make_ven(journal=tmp_path / "j")):
            await clock.advance(minutes(11))
    assert [minute for minute, _ in sent(vtn)] == ["12:10", "12:20"]


async def test_a_rolling_forecast_gives_baseline_and_flexibility_in_standard_types(vtn, ven, clock):
    rolling = EACH | {"numIntervals": 2, "historical": False, "aggregate": True}
    types = ("USAGE", "BASELINE", "LOAD_SHED_DELTA_AVAILABLE", "DOWN_REGULATION_AVAILABLE")
    asks = [{"payloadType": type, **rolling} for type in types]
    vtn.put("e", event_json(start=0, step="PT30M", reportDescriptors=asks))
    ven.offer(map_points(QUARTER))
    kw = {"baseline": 10, "decrease": 2, "increase": 4}
    async with ven:
        await clock.advance(minutes(1))  # the first plan comes after the first report is due
        ven.publish(Reading(n, at(15 * i), v + i, "kW") for n, v in kw.items() for i in range(8))
        await clock.advance(minutes(35))
    (first, _), (second, payloads) = sent(vtn)
    assert (first, second) == ("12:01", "12:30")
    expected = zip(types, (6.25, 12.5, 4.5, 6.5), strict=True)
    assert payloads[:4] == [("AGGREGATED_REPORT", 1, *each) for each in expected]


@pytest.mark.parametrize(
    ("members", "expected"),
    [
        ({}, [("lift", 2), ("pump", 3)]),
        ({"aggregate": True}, [("AGGREGATED_REPORT", 5)]),
        ({"aggregate": True, "frequency": 0}, [("AGGREGATED_REPORT", 5)]),
        ({"targets": ["RESOURCE_NAME:pump"]}, [("pump", 3)]),
    ],
)
async def test_resources_are_reported_apart_or_summed(vtn, ven, clock, members, expected):
    vtn.put("e", event_json(1, start=0, reportDescriptors=[{"payloadType": "DEMAND", **members}]))
    ven.offer(
        [
            Point("a", "kW", minutes(10), resource="lift"),
            Point("b", "W", minutes(10), resource="pump"),
        ]
    )
    async with ven:
        await clock.advance(minutes(5))
        ven.publish([Reading("a", NOON, 2, "kW"), Reading("b", NOON, 3000, "W")])
        await clock.advance(minutes(10))
    ((_, payloads),) = sent(vtn)
    assert [(each[0], each[3]) for each in payloads] == expected


async def test_a_point_answers_the_type_that_it_is_named_for(vtn, ven, clock, caplog):
    whenever = {"frequency": 0, "repeat": 2, "reportIntervals": "OPEN_INTERVALS"}
    asks = [{"payloadType": type, **whenever} for type in ("STORAGE_CHARGE_LEVEL", "SIMPLE_LEVEL")]
    vtn.put("e", {"programID": "p", "reportDescriptors": asks})
    ven.report("storage_charge_level", unit="PERCENT", every=minutes(5), read=lambda: 0.4)
    async with ven:
        await clock.advance(minutes(30))
    assert [payloads for _, payloads in sent(vtn)] == [
        [("VEN_REPORT", 0, "STORAGE_CHARGE_LEVEL", 0.4)]
    ] * 2
    assert caplog.text.count("'SIMPLE_LEVEL', and no point gives it") == 1


@pytest.mark.parametrize(
    ("status", "arrived"), [(400, [3]), (404, [0, 1, 2, 3]), (429, [0, 1, 2, 3])]
)
async def test_only_a_report_that_is_called_wrong_is_given_up(vtn, ven, clock, status, arrived):
    ask_for_all(vtn)
    ven.offer([Point("meter", "kW", minutes(1), PointKind.ESTIMATE)])
    vtn.replies["POST reports"] = lambda request: clock.now() < at(3) and {"status": status}
    async with ven:
        for number in range(4):
            ven.publish([Reading("meter", at(number), number, "kW")])
            await clock.advance(minutes(1))
        await clock.advance(minutes(2))
    assert [each.value for each in vtn.readings("meter")] == arrived
