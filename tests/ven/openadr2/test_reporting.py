from random import Random

import pytest

from flexadr import Point, PointKind, Reading
from flexadr.core.flexmap import map_points
from flexadr.profiles.openadr2 import messages as m
from flexadr.profiles.openadr2.parts import Period, Result
from tests.support.made_up_events import NOON, at, minutes
from tests.support.scripted_vtn import report_request

METER = report_request("telemetry-meter", "meter")
BASELINE = Point("baseline", "kW", minutes(15), PointKind.BASELINE)


@pytest.fixture
def metered(ven, clock):
    """Its meter reads the minutes since noon."""

    async def read():
        return (clock.now() - NOON) / minutes(1)

    ven.report("meter", unit="kW", every=minutes(1), read=read)
    return ven


def ask(scripted, *requests):
    scripted.queue.append(m.CreateReport(request_id="create", requests=requests))


def values(scripted):
    return [reading.value for reading in scripted.readings()]


async def test_readings_wait_until_they_are_asked_for(metered, scripted, clock):
    async with metered:
        await clock.advance(minutes(2))
        assert values(scripted) == []
        ask(scripted, METER)
        await clock.advance(minutes(2))
    assert scripted.readings() == [Reading("meter", at(n), n, "kW") for n in range(5)]
    created = scripted.got(m.CreatedReport)[0]
    assert (created.result, created.pending) == (Result(request_id="create"), ("request",))


async def test_a_longer_report_back_gathers_readings(metered, scripted, clock):
    scripted.requests = (report_request("telemetry-meter", "meter", back=330),)
    async with metered:
        await clock.advance(minutes(17))
    assert scripted.times_of(m.UpdateReport) == [at(5.5), at(11), at(16.5)]
    assert values(scripted) == list(range(17))


async def test_a_request_bounded_in_time_ends(metered, scripted, clock):
    window = Period(start=at(2), duration=minutes(3))
    scripted.requests = (report_request("telemetry-meter", "meter", period=window),)
    async with metered:
        await clock.advance(minutes(8))
        ask(scripted, report_request("telemetry-meter", "unknown"))
        await clock.advance(minutes(1))
    assert values(scripted) == [2, 3, 4]
    refused = scripted.got(m.CreatedReport)[-1]
    assert (refused.result.code, refused.pending) == (452, ())


@pytest.mark.parametrize(("start", "expected"), [(3, [3]), (1, [1, 2, 3])])
async def test_a_new_request_repeats_what_lies_after_its_start(
    metered, scripted, clock, start, expected
):
    scripted.requests = (METER,)
    async with metered:
        await clock.advance(minutes(2))
        scripted.received.clear()
        endless = Period(start=at(start), duration=minutes(0))
        ask(scripted, report_request("telemetry-meter", "meter", period=endless))
        await clock.advance(minutes(1))
    assert sorted(set(values(scripted))) == expected


async def test_a_one_shot_gives_the_latest_value_after_its_acknowledgement(ven, scripted, clock):
    ven.offer([Point("meter", "kW", minutes(1))])
    ven.publish(Reading("meter", at(-n), n, "kW") for n in (1, 2))
    ask(scripted, report_request("telemetry-meter", "meter", back=0))
    async with ven:
        await clock.advance(minutes(3))
    assert values(scripted) == [1]
    order = [type(each) for each in scripted.received]
    assert order.index(m.CreatedReport) < order.index(m.UpdateReport)


async def test_two_requests_for_one_point_are_both_served(metered, scripted, clock):
    scripted.requests = (METER, report_request("telemetry-meter", "meter", id="slow", back=150))
    async with metered:
        await clock.advance(minutes(2.5))
    assert values(scripted) == [0, 1, 2, 1, 2]  # the first was made before either request


async def test_metadata_is_sent_on_request_and_ends_running_requests(metered, scripted, clock):
    ask(scripted, METER)
    async with metered:
        await clock.advance(minutes(1))
        ask(scripted, report_request("METADATA", "0", id="meta", back=0))
        await clock.advance(minutes(4))
    assert [each.report_request_id for each in scripted.got(m.RegisterReport)] == ["", "meta"]
    assert values(scripted) == [0, 1]


@pytest.mark.parametrize(("to_follow", "expected"), [(False, []), (True, [0, 1, 2])])
async def test_a_cancelled_request_stops(metered, scripted, clock, to_follow, expected):
    scripted.requests = (report_request("telemetry-meter", "meter", back=300),)
    async with metered:
        await clock.advance(minutes(1))
        for key in ("unknown", "request"):
            scripted.queue.append(
                m.CancelReport(request_id="", report_request_ids=(key,), report_to_follow=to_follow)
            )
        await clock.advance(minutes(10))
    assert [each.result.code for each in scripted.got(m.CanceledReport)] == [452, 200]
    assert values(scripted) == expected


async def test_a_cancellation_inside_the_acknowledgement_is_obeyed(metered, scripted, clock):
    scripted.requests = (METER,)
    cancel = m.CancelReport(request_id="", report_request_ids=("request",))
    scripted.replies[m.UpdateReport] = m.UpdatedReport(result=Result(), cancel=cancel)
    async with metered:
        await clock.advance(minutes(3))
    assert values(scripted) == [0]


@pytest.mark.parametrize(("code", "kept"), [(452, [0]), (463, [0]), (500, [0]), (454, [])])
async def test_refused_readings_are_kept_unless_they_are_bad(metered, scripted, clock, code, kept):
    scripted.requests = (METER,)
    scripted.replies[m.UpdateReport] = m.UpdatedReport(result=Result(code=code))
    async with metered:
        await clock.advance(minutes(0.5))
        assert len(scripted.got(m.UpdateReport)) < 8
        scripted.replies.clear()
        scripted.received.clear()
        await clock.advance(minutes(2))
    assert values(scripted) == [*kept, 1, 2]


async def test_a_backlog_goes_in_bounded_batches_with_its_latest_values(ven, scripted, clock):
    scripted.requests = (METER,)
    ven.offer([Point("meter", "kW", minutes(1))])
    ven.publish(Reading("meter", at(-n), 1, "kW", minutes(1)) for n in range(4500, 0, -1))
    ven.publish([Reading("meter", at(-9), 2, "kW", minutes(1))])
    async with ven:
        await clock.settle()
    sizes = [len(update.reports[0].intervals) for update in scripted.got(m.UpdateReport)]
    assert (sizes, sum(values(scripted))) == ([2000, 2000, 500], 4501)


async def test_forecasts_go_at_once_and_again_after_a_registration(ven, scripted, clock):
    scripted.requests = (report_request("flexibility-15m", "baseline", back=3600),)
    ven.offer([BASELINE])
    async with ven:
        await clock.advance(minutes(0.5))
        ven.publish(Reading("baseline", at(15 * n), n, "kW") for n in range(3))
        await clock.settle()
        ven.publish([Reading("baseline", at(30), 9.123456, "kW")])
        await clock.advance(minutes(15))
        assert scripted.times_of(m.UpdateReport) == [at(0.5), at(0.5)]
        scripted.queue.append(m.RequestReregistration(ven_id="ven-1"))
        await clock.advance(minutes(1))
    assert values(scripted) == [0, 1, 2, 9.1235, 1, 9.1235]


@pytest.mark.parametrize("takes", [None, "gzip;q=0", "identity, gzip"])
async def test_a_map_is_compressed_only_for_a_vtn_that_takes_it(ven, scripted, clock, takes):
    points, random = map_points(minutes(15)), Random(1)
    scripted.headers = {"Accept-Encoding": takes} if takes else {}
    scripted.requests = (report_request("flexibility-15m", *(point.name for point in points)),)
    ven.offer(points)
    ven.publish(  # random values are the hardest to compress
        Reading(point.name, at(15 * n), random.uniform(0, 500), point.unit)
        for point in points
        for n in range(96)
    )
    async with ven:
        await clock.settle()
    assert (len(scripted.got(m.UpdateReport)), len(values(scripted))) == (1, 17 * 96)
    compressed = takes == "identity, gzip"
    assert ("gzip" in scripted.encodings) == compressed
    assert (0 < 96 * ven.forecast_bytes_sent < 2_000_000) == compressed
