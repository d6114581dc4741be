from dataclasses import replace
from datetime import timedelta

import pytest

from flexadr.core.reading import Point, Reading
from flexadr.core.times import HOUR, MINUTE
from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.metadata import points_to_metadata
from flexadr.profiles.openadr2.parts import ReportRequest, RequestedPoint, SamplingRate
from tests.support.vtn_rig import METER, NOON, PLAIN_MAP, QUARTER, Rig


@pytest.mark.parametrize(
    ("setting", "asked"),
    [(None, MINUTE), (QUARTER, QUARTER), (2 * HOUR, HOUR), (MINUTE / 2, MINUTE)],
)
async def test_the_period_asked_for_stays_within_the_offer(tmp_path, setting, asked):
    async with Rig(tmp_path, report_period=setting) as rig:
        ven = await rig.ven("a")
        (report,) = points_to_metadata([METER], NOON)
        rate = SamplingRate(min_period=MINUTE, max_period=HOUR)
        report = replace(report, descriptions=(replace(report.descriptions[0], sampling=rate),))
        history = replace(report, name="METADATA_HISTORY_USAGE", specifier_id="old")
        offer = messages.RegisterReport(request_id="q", ven_id=ven.id, reports=(report, history))
        (request,) = (await ven.send(offer)).requests
        assert (request.granularity, request.report_back) == (asked, asked)
        assert request.period.duration == timedelta(0)


async def test_power_is_stored_in_kw_other_units_as_sent_and_corrections_replace(rig):
    ven = await rig.ven("a")
    await ven.offer(Point("power", "W", QUARTER), Point("volts", "kV", QUARTER))
    await ven.report("power", NOON, [2300, 1000, None])
    await ven.report("volts", NOON, [11])
    await rig.restart(ven)
    assert await ven.report("power", NOON + QUARTER, [1500]) == 200
    stored = [(each.point, each.value, each.unit) for each in await rig.vtn.readings("a")]
    assert stored == [
        ("power", 2.3, "kW"),
        ("volts", 11, "kV"),
        ("power", 1.5, "kW"),
        ("power", None, "kW"),
    ]


async def test_a_message_with_one_bad_report_stores_nothing(rig):
    ven = await rig.ven("a")
    await ven.offer(METER, *PLAIN_MAP)
    update = ven.update([Reading(name, NOON, 1, "kW") for name in ("meter", "my-baseline")])
    good, other = update.reports
    reply = await ven.send(replace(update, reports=(good, replace(other, report_request_id="?"))))
    assert reply.result.code == 452
    assert await rig.vtn.readings("a") == []


async def test_readings_are_filtered_and_paged_without_gaps_or_repeats(rig):
    ven = await rig.ven("a")
    await ven.offer(METER, *PLAIN_MAP)
    for point in ("meter", "my-baseline"):
        await ven.report(point, NOON, range(5))
    pages, after = [], ""
    while after is not None:
        page = await rig.api("GET", f"/vens/a/readings?limit=3&after={after}")
        pages.append([each["value"] for each in page["items"]])
        after = page["next"]
    assert pages == [[0, 0, 1], [1, 2, 2], [3, 3, 4], [4]]
    chosen = await rig.vtn.readings("a", point="meter", start=NOON + QUARTER, end=NOON + HOUR)
    assert [each.value for each in chosen] == [1, 2, 3]
    assert (await rig.api("GET", "/vens/a/readings?point=metre", status=400))["field"] == "point"


async def test_the_vtn_serves_a_request_for_its_metadata(rig):
    ven = await rig.ven("a")
    request = ReportRequest(
        report_request_id="wish",
        specifier_id="METADATA",
        granularity=timedelta(0),
        report_back=timedelta(0),
        points=(RequestedPoint(r_id="0"),),
    )
    reply = await ven.send(
        messages.CreateReport(request_id="q", ven_id=ven.id, requests=(request,))
    )
    assert reply.pending == ("wish",)
    metadata = await ven.poll()
    assert (metadata.report_request_id, metadata.reports) == ("wish", ())
    assert await ven.is_idle()
