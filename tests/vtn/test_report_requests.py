from dataclasses import replace

import pytest

from flexadr.core.errors import InputError
from flexadr.core.reading import Reading
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.parts import Period, ReportRequest, RequestedPoint, Result
from flexadr.vtn.store.database import Database
from tests.support.vtn_rig import METER, NOON, QUARTER, Rig
from tests.support.vtn_sites import a_while, shown, site

UPLOADED = "uploaded:meter"


def meter_file(start, *kw):
    rows = [f"{(start + n * QUARTER).isoformat()},{each}" for n, each in enumerate(kw)]
    return "\n".join(["timestamp,load_kw", *rows]).encode()


async def requests(rig):
    return (await rig.api("GET", "/vens/office/reports"))["requests"]


async def values(rig):
    return [each.value for each in await rig.vtn.readings("office", point="meter")]


async def test_after_a_cancellation_a_one_shot_and_history_fill_the_gap(tmp_path):
    async with Rig(tmp_path, poll_period=MINUTE) as rig:
        await rig.vtn.add_ven("office")
        ven = site(rig)
        ven.offer([METER], history=True)
        async with ven:
            await a_while(rig, 1)
            (automatic,) = [each for each in await requests(rig) if each["points"] == ["meter"]]
            await rig.vtn.cancel_readings("office", automatic["id"])
            await rig.clock.advance(MINUTE)
            ven.publish(Reading("meter", NOON - n * QUARTER, n, "kW", QUARTER) for n in (3, 2, 1))
            await rig.clock.advance(QUARTER)
            assert await values(rig) == []
            await rig.vtn.request_readings("office", "meter")
            await rig.clock.advance(MINUTE)
            assert len(await values(rig)) == 1
            await rig.vtn.request_readings("office", "meter", start=NOON - 3 * QUARTER, end=NOON)
            await rig.clock.advance(MINUTE)
        assert (await values(rig))[:3] == [3, 2, 1]
        states = [(each["state"], each["acknowledged"]) for each in await requests(rig)]
        assert sorted(states) == [
            ("cancelled", True),
            ("once", True),
            ("once", True),
            ("running", True),
        ]


async def test_a_bounded_request_outlasts_a_restart_and_repeats_until_it_is_answered(rig):
    ven = await rig.ven("office")
    await ven.offer(METER)
    (key,) = await rig.vtn.request_readings("office", every=HOUR, end=NOON + DAY)
    await rig.restart(ven)
    (request,) = (await ven.poll()).requests
    assert (request.report_back, request.period) == (HOUR, Period(start=NOON, duration=DAY))
    assert await ven.is_idle()
    await a_while(rig, 10)
    assert (await ven.poll()).request_id == key
    await ven.send(messages.CreatedReport(result=Result(code=461, request_id=key), ven_id=ven.id))
    await rig.restart(ven)
    assert await ven.is_idle() and (await requests(rig))[-1]["state"] == "refused"


async def test_a_report_after_its_cancellation_is_kept_and_told_so_again(rig):
    ven = await rig.ven("office")
    (request,) = (await ven.offer(METER)).requests
    update = ven.update([Reading("meter", NOON, 5, "kW")])
    await rig.vtn.cancel_readings("office", request.report_request_id, last_report=True)
    assert (await ven.poll()).report_to_follow and (await ven.send(update)).cancel is None
    await rig.vtn.cancel_readings("office", request.report_request_id)
    assert (await ven.send(update)).cancel.report_request_ids == (request.report_request_id,)
    assert await values(rig) == [5]


@pytest.mark.parametrize(
    ("wish", "why"),
    [
        ({"points": ["fan"]}, "offers telemetry of: meter"),
        ({"start": NOON}, "offers history of: no point"),
        ({"every": MINUTE}, "15m or more"),
        ({"every": HOUR, "end": NOON}, "after the start"),
    ],
)
async def test_only_what_is_offered_can_be_asked_for(rig, wish, why):
    ven = await rig.ven("office")
    await ven.offer(METER)
    with pytest.raises(InputError, match=why):
        await rig.vtn.request_readings("office", **wish)
    assert await ven.is_idle()


async def test_our_ven_obeys_a_request_for_metadata_a_reregistration_and_a_cancellation(rig):
    await rig.vtn.add_ven("office")
    await rig.api("POST", "/vens/office/reregister", status=409)
    ven = site(rig)
    ven.offer([METER])
    async with ven:
        await a_while(rig, 1)
        for path, body in (("reports", {"metadata": True}), ("reregister", None)):
            before = await requests(rig)
            await rig.api("POST", f"/vens/office/{path}", body)
            await a_while(rig)
            assert (await requests(rig))[0]["id"] != before[0]["id"]
        assert (await rig.api("POST", "/vens/office/unregister"))["asked_to"] == ["unregister"]
        await a_while(rig)
        assert not (ven.connected or (await shown(rig))["registered"])


async def test_a_site_gets_its_uploaded_meter_as_history_and_periodically(tmp_path):
    got = []
    async with Rig(tmp_path, poll_period=MINUTE) as rig:
        await rig.vtn.add_ven("office")
        ven = site(rig)
        ven.on_readings(lambda readings: got.extend(each.value for each in readings))
        async with ven:
            await a_while(rig, 1)
            assert ven.vtn_points == []
            await rig.vtn.upload_meter("office", meter_file(NOON - 3 * DAY, *range(1, 251)))
            ven.request_readings(UPLOADED, since=NOON - 4 * DAY)
            await rig.clock.advance(3 * MINUTE)
            assert len(got) == 250 and got == sorted(got)
            latest = got[-1]
            got.clear()
            ven.request_readings(UPLOADED)
            await rig.clock.advance(2 * MINUTE)
            ven.request_readings(UPLOADED, every=HOUR)
            await rig.clock.advance(HOUR + 2 * MINUTE)
            assert got == [latest, None]
            await rig.vtn.upload_meter("office", meter_file(NOON + QUARTER, 1, 1, 1))
            await rig.clock.advance(HOUR)
            assert got[2:] == [got[2]] * 3 and got[2] > 0
            ven.cancel_readings(UPLOADED)
            await rig.clock.advance(HOUR + QUARTER)
            assert len(got) == 5


async def test_a_ven_gets_no_other_sites_data_and_no_more_than_is_held(rig):
    office, other = await rig.ven("office"), await rig.ven("other")
    await rig.vtn.upload_meter("office", meter_file(NOON - DAY, 1, 2, 3))
    await rig.restart(office, other)
    assert len((await office.poll()).reports) == 2 and await other.is_idle()
    request = ReportRequest(
        report_request_id="r",
        specifier_id=f"history-{UPLOADED}",
        granularity=0 * HOUR,
        report_back=0 * HOUR,
        points=(RequestedPoint(r_id=UPLOADED),),
        period=Period(start=NOON - DAY, duration=0 * HOUR),
    )
    too_old = replace(request, period=Period(start=NOON - 40 * DAY, duration=DAY))
    for ven, each, code in ((other, request, 452), (office, too_old, 454), (office, request, 200)):
        message = messages.CreateReport(request_id="q", requests=(each,), ven_id=ven.id)
        assert (await ven.send(message)).result.code == code


async def test_an_idle_poll_needs_no_database_even_with_an_order_outstanding(rig, monkeypatch):
    ven = await rig.ven("office")
    await ven.offer(METER)
    await rig.vtn.reregister_ven("office")
    await rig.clock.settle()
    monkeypatch.delattr(Database, "read")
    monkeypatch.delattr(Database, "write")
    assert isinstance(await ven.poll(), messages.RequestReregistration)
    assert await ven.is_idle()
