import pytest

from flexadr import Point, PointKind, Reading
from flexadr.profiles.openadr2 import messages as m
from flexadr.profiles.openadr2.metadata import history_to_metadata, points_to_metadata
from flexadr.profiles.openadr2.parts import Period
from flexadr.profiles.openadr2.readings import readings_to_report
from tests.support.made_up_events import NOON, at, minutes
from tests.support.scripted_vtn import report_request

METER = Point("meter", "kWh", minutes(1))
GRID = Point("grid", "kW", minutes(1))
OFFER = m.RegisterReport(
    request_id="o", reports=points_to_metadata([GRID], NOON) + history_to_metadata([GRID], NOON)
)


def history(start, length):
    period = start and Period(start=at(start), duration=minutes(length))
    return report_request("history-meter", "meter", back=0, period=period)


@pytest.fixture
def recorded(ven):
    ven.offer([METER], history=True)
    ven.publish(Reading("meter", at(n), n, "kWh", minutes(1)) for n in range(-5, 0))
    return ven


@pytest.mark.parametrize(
    ("asked", "code", "values"),
    [
        (history(-4, 2), 200, [-4, -3]),
        (history(-2, 0), 200, [-2, -1]),
        (history(-60, 10), 200, [None]),
        (history(-3000, 3000), 454, []),
        (history(None, 0), 454, []),
    ],
)
async def test_rules_318_325_and_340_history(recorded, scripted, clock, asked, code, values):
    scripted.requests = (asked,)
    async with recorded:
        await clock.advance(minutes(3))
    assert [each.point.name for each in scripted.offered] == [
        "meter",
        "online",
        "history-meter/meter",
    ]
    assert scripted.got(m.CreatedReport)[0].result.code == code
    assert [reading.value for reading in scripted.readings()] == values
    for update in scripted.got(m.UpdateReport):
        [report] = update.reports
        assert (report.name, report.specifier_id) == ("HISTORY_USAGE", "history-meter")


async def test_rule_346_a_correction_is_sent_and_history_takes_nothing_from_telemetry(
    recorded, scripted, clock
):
    scripted.requests = (history(-5, 0), report_request("telemetry-meter", "meter", id="live"))
    async with recorded:
        await clock.settle()
        recorded.publish([Reading("meter", at(-3), 9, "kWh", minutes(1))])
        await clock.settle()
    assert [each.value for each in scripted.readings()] == [*range(-5, 0)] * 2 + [9]


async def test_rule_510_a_status_is_reported(ven, scripted, clock):
    ven.offer([Point("pump", "", minutes(1), PointKind.STATUS)])
    ven.publish([Reading("pump", NOON, 2, "")])
    scripted.requests = (report_request("telemetry-pump", "pump", back=0),)
    async with ven:
        await clock.settle()
    [report] = scripted.got(m.UpdateReport)[0].reports
    state = report.intervals[0].payloads[0].value
    assert (report.name, state.online, state.manual_override) == ("TELEMETRY_STATUS", True, True)


def requests(scripted):
    return [each.requests[0] for each in scripted.got(m.CreateReport)]


async def test_rules_304_and_306_the_vtns_own_reports(ven, scripted, clock):
    got, reading = [], Reading("grid", NOON, 5.0, "kW")
    ven.on_readings(got.extend)
    ven.request_readings("grid", every=minutes(5))
    scripted.queue.append(OFFER)
    async with ven:
        await clock.settle()
        assert GRID in ven.vtn_points
        for key in ("unknown", requests(scripted)[0].report_request_id):
            report = readings_to_report([reading], {"grid": GRID}, key, NOON)
            scripted.queue.append(m.UpdateReport(request_id="u", reports=(report,)))
        scripted.queue.append(OFFER)
        await clock.advance(minutes(1))
        ven.cancel_readings("grid")
        await clock.advance(minutes(2))
    first, second = requests(scripted)
    assert (first.report_back, first.period.start, got) == (minutes(5), NOON, [reading])
    assert [each.result.code for each in scripted.got(m.UpdatedReport)] == [452, 200]
    assert [c.report_request_ids for c in scripted.got(m.CancelReport)] == [
        (second.report_request_id,)
    ]


async def test_rules_324_and_327_one_shots_wait_for_metadata_that_is_asked_for(
    ven, scripted, clock
):
    ven.on_readings(print)
    ven.request_readings("grid")
    ven.request_readings("grid", since=at(-60))
    async with ven:
        await clock.advance(minutes(2))
        for _ in range(2):
            scripted.queue.append(OFFER)
            await clock.advance(minutes(2))
    assert [
        (r.specifier_id, r.report_back, r.period and r.period.start) for r in requests(scripted)
    ] == [
        ("METADATA", minutes(0), None),
        ("telemetry-grid", minutes(0), None),
        ("history-grid", minutes(0), at(-60)),
    ]
