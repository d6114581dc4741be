"""Over real HTTP and the real database, on a simulated clock."""

import asyncio
from datetime import timedelta

import pytest

from flexadr.core.errors import InputError
from flexadr.core.event import Opt
from flexadr.core.reading import Point, Reading
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.vtn.settlement.alarm import QUIET_TIME
from flexadr.vtn.settlement.dossier import Dossier
from flexadr.vtn.store.database import Database
from tests.support.settled_sites import START, TERMS, dispatch, meter_csv, programme, report, site
from tests.support.vtn_rig import METER, NOON, PLAIN_MAP, QUARTER, signal, sqlite_only

MIDNIGHT = NOON + 12 * HOUR


async def history(rig, **selection):
    found = await rig.vtn.statements(all_versions=True, **selection)
    return [(each.version, each.cause, each.payment and str(each.payment.net)) for each in found]


@pytest.fixture
async def office(rig):
    ven = await site(rig, "office")
    await programme(rig, ven)
    return ven


async def test_an_event_is_settled_once_its_readings_are_in(rig, office):
    await dispatch(rig, office)
    await report(rig, office, START, [80, 80, 80])
    await rig.clock.advance(HOUR)
    page = await rig.api("GET", "/statements")
    assert (page["items"], page["awaited"]) == ([], 1)

    await report(rig, office, START + 3 * QUARTER, [100])
    (found,) = (await rig.api("GET", "/statements"))["items"]
    assert (found["status"], found["version"], found["provisional"]) == ("settled", 1, True)
    assert found["payment"] == {
        "currency": "EUR",
        "availability": "2.00",
        "activation": "7.50",
        "penalty": "5.00",
        "net": "4.50",
    }


async def test_the_rest_of_the_day_makes_one_more_version_with_the_rebound(rig, office):
    await dispatch(rig, office)
    await report(rig, office, START, [80] * 4)
    for hour in range(1, 14):
        await report(rig, office, START + hour * HOUR, [112 if hour == 1 else 100] * 4)
        if START + (hour + 1) * HOUR == MIDNIGHT:  # the day's last readings come in two reports
            await report(rig, office, MIDNIGHT - QUARTER, [100.001])
    await rig.clock.advance(3 * DAY)
    assert await history(rig) == [(1, "first", "12.00"), (2, "day-complete", "12.00")]
    first, last = await rig.vtn.statements(all_versions=True)
    assert (first.indicators["rebound_kwh"].value, last.indicators["rebound_kwh"].value) == (
        None,
        12,
    )
    assert (last.provisional, last.latest, first.latest) == (False, True, False)


async def test_a_correction_makes_a_new_version_and_leaves_the_old_across_a_restart(rig, office):
    await dispatch(rig, office)
    await report(rig, office, START, [80] * 4)
    (before,) = (await rig.api("GET", "/statements?inputs=true"))["items"]
    await report(rig, office, START, [80] * 4)
    assert len(await history(rig)) == 1

    await office.report("meter", START, [100])
    await rig.restart(office)
    await rig.clock.advance(QUIET_TIME)
    assert await history(rig) == [(1, "first", "12.00"), (2, "correction", "4.50")]
    old, _ = (await rig.api("GET", "/statements?inputs=true&versions=true"))["items"]
    assert old == before | {"latest": False}


async def test_an_event_that_ends_while_the_server_is_down_is_settled(rig, office):
    await dispatch(rig, office)
    await rig.__aexit__()
    await rig.clock.advance(2 * DAY)
    await rig.restart(office)
    (silent,) = await rig.vtn.statements()
    assert (silent.status, silent.payment) == ("too-few-readings", None)
    assert "cover 0 %" in silent.reason
    await report(rig, office, START, [80] * 4)
    assert await history(rig) == [(1, "first", None), (2, "correction", "12.00")]


async def test_a_reading_that_arrives_during_the_work_is_not_lost(rig, office, monkeypatch):
    loop, compute, late = asyncio.get_running_loop(), Dossier.statement, [[100]]

    def interrupted(dossier):
        if late:
            asyncio.run_coroutine_threadsafe(
                office.report("meter", START, late.pop()), loop
            ).result()
        return compute(dossier)

    monkeypatch.setattr(Dossier, "statement", interrupted)
    await dispatch(rig, office)
    await report(rig, office, START, [80] * 4)
    await rig.clock.advance(MINUTE)
    assert await history(rig) == [(1, "first", "4.50")]


async def test_a_site_that_reports_every_second_is_settled_promptly(rig):
    second = timedelta(seconds=1)
    ven = await site(rig, "fast", points=[Point("meter", "kW", second)])
    await programme(rig, ven)
    await dispatch(rig, ven)
    await rig.clock.advance_to(START + HOUR + second)
    samples = [Reading("meter", START + index * second, 80, "kW") for index in range(3600)]
    await ven.send(ven.update(samples))
    for _ in range(20):
        await rig.clock.advance(second)
        await ven.send(ven.update([Reading("meter", rig.clock.now(), 100, "kW")]))
    assert await history(rig) == [(1, "first", "12.00")]


async def test_a_register_is_waited_for_until_it_is_read_at_the_events_end(rig):
    ven = await site(rig, "register", points=[Point("meter", "kWh", HOUR)])
    await programme(rig, ven)
    await dispatch(rig, ven)
    for hour, kwh in enumerate([5000, 5080]):
        await rig.clock.advance_to(START + hour * HOUR + MINUTE)
        await ven.send(ven.update([Reading("meter", START + hour * HOUR, kwh, "kWh")]))
    await rig.clock.advance(QUIET_TIME)
    assert await history(rig) == [(1, "first", "12.00")]


async def test_each_site_gets_a_statement_that_says_where_it_stands(rig):
    vens = [await site(rig, name, days) for name, days in (("in", 21), ("mute", 21), ("new", 0))]
    out = await site(rig, "out")
    await programme(rig, *vens, out)
    event = await dispatch(rig, vens[0], vens[2])
    await out.answer(event, Opt.OUT)
    for ven in vens:
        await report(rig, ven, START, [80] * 4)
    found = {each.site: each for each in await rig.vtn.statements()}
    statuses = ["settled", "not-accepted", "no-baseline", "opted-out"]
    assert [each.status for each in found.values()] == statuses
    assert "10-of-10" in found["new"].reason
    totals = (await rig.api("GET", "/statements/totals?by=site"))["total"]
    assert (totals["payments"][0]["net"], float(totals["delivered_kwh"])) == ("12.00", 20)
    taking_part = totals["indicators"]["participation_percent"]
    assert (taking_part["value"], taking_part["coverage"]) == (50, 0.75)


async def test_a_flexibility_event_is_settled_against_the_frozen_nomination(rig):
    ven = await site(rig, "office", points=[METER, *PLAIN_MAP])
    await programme(rig, ven)
    for point, kw in (("my-baseline", 110), ("my-decrease", 30)):
        await ven.report(point, NOON, [kw] * 24)
    event = await rig.vtn.request_flexibility(-20, START, HOUR, programme="peak")
    await ven.answer(event)
    await ven.report("my-baseline", NOON, [500] * 24)
    await report(rig, ven, START, [90, 90, 90, 94])
    (found,) = await rig.vtn.statements()
    assert (found.delivery.requested_kwh, found.delivery.delivered_kwh) == (20, 19)
    assert (await rig.vtn.event(event.id)).delivery.measured_kwh == 19
    assert found.suspicious
    assert "10.00 kW above the baseline from the site's history" in found.notes[0]


async def test_earlier_events_days_are_left_out_but_a_tariffs_are_not(rig, office):
    prices = [signal("price", *[0.3] * 48, step=HOUR, unit="EUR/kWh")]
    tariff = await rig.vtn.create_event(NOON - 12 * HOUR, prices, vens=["office"])
    await dispatch(rig, office, kw=-100)
    second = await dispatch(rig, office, start=START + DAY)
    await report(rig, office, NOON, [100] * 4 + [0] * 4 + [100] * 92 + [80] * 4)
    (found,) = await rig.vtn.statements(event_id=second.id)
    assert (found.delivery.delivered_kwh, found.indicators["expenses_saved"].value) == (20, 6)
    assert NOON.date() not in found.inputs.baseline.days_used
    await rig.clock.advance(DAY)
    assert (
        "a tariff is not settled"
        in (await rig.api("GET", f"/statements?event={tariff.id}"))["note"]
    )


async def test_overlapping_events_do_not_pay_twice(rig, office):
    await dispatch(rig, office, id="low")
    await dispatch(rig, office, id="high", priority=1, start=START + 2 * QUARTER)
    await report(rig, office, START, [80] * 6)
    found = {each.event_id: each for each in await rig.vtn.statements()}
    assert {name: each.delivery.paid_kwh for name, each in found.items()} == {"low": 10, "high": 20}
    assert sum(each.indicators["avoided_kwh"].value for each in found.values()) == 30


async def test_a_cancelled_event_is_settled_as_far_as_it_ran(rig, office):
    never, cut = await dispatch(rig, office, start=START + DAY), await dispatch(rig, office)
    await rig.vtn.cancel_event(never.id)
    await report(rig, office, START, [80])
    await rig.clock.advance_to(START + 2 * QUARTER)
    await rig.vtn.cancel_event(cut.id)
    await report(rig, office, START + QUARTER, [80])
    assert await history(rig) == [(1, "first", "6.00")]
    await rig.clock.advance(3 * DAY)
    assert "cancelled before" in (await rig.api("GET", f"/statements?event={never.id}"))["note"]


async def test_new_terms_and_commitments_leave_the_past_alone_unless_backdated(rig, office):
    await rig.vtn.set_site("office", committed_kw=20)
    event = await rig.vtn.create_event(START, [signal("simple", 2, step=HOUR)], programme="peak")
    await office.answer(event)
    await report(rig, office, START, [80] * 4)
    await rig.vtn.set_terms("peak", TERMS | {"activation_per_kwh": 1})
    await rig.vtn.set_site("office", committed_kw=99)
    await report(rig, office, START, [80] * 4)
    assert await history(rig) == [(1, "first", "12.00")]
    await rig.api(
        "PUT", "/programmes/peak/terms?since=2026-01-01T00:00Z", TERMS | {"activation_per_kwh": 2}
    )
    await rig.api("DELETE", "/programmes/peak")
    assert (await history(rig, programme="peak"))[1:] == [(2, "terms", "42.00")]


async def test_the_sites_zone_and_country_decide_its_days(rig, office):
    await dispatch(rig, office)
    await report(rig, office, START, [80] * 4)
    await rig.api("PATCH", "/vens/office/site", {"timezone": "Asia/Tokyo"})
    assert (await rig.api("PATCH", "/vens/office/site", {"country": "jp"}))[
        "timezone"
    ] == "Asia/Tokyo"
    before, *_, after = await rig.vtn.statements(all_versions=True)
    assert after.inputs.observed.grid.start == NOON - 21 * HOUR
    emperors_birthday = NOON.date().replace(month=2, day=23)
    assert emperors_birthday in before.inputs.baseline.days_used
    assert emperors_birthday not in after.inputs.baseline.days_used


async def test_named_points_give_the_meter_and_the_rooms(rig):
    points = [Point(name, "kW", QUARTER) for name in ("main", "lift")]
    ven = await site(rig, "office", points=[*points, Point("hall", "celsius", QUARTER)])
    await programme(rig, ven)
    await dispatch(rig, ven)
    await rig.clock.advance_to(START + HOUR)
    await ven.report("main", START, [80] * 4)
    await ven.report("hall", START, [21, 20, 19.5, 19])
    await rig.clock.advance(2 * DAY)
    assert "several points could be the meter" in (await rig.vtn.statements())[0].notes[0]
    await rig.vtn.set_site("office", meter_point="main", room_points=["hall"])
    (found,) = await rig.vtn.statements()
    assert (str(found.payment.net), found.indicators["discomfort_h"].value) == ("12.00", 0.5)


async def test_an_upload_overrules_the_ven_until_it_is_withdrawn(rig, office):
    await dispatch(rig, office)
    await report(rig, office, START, [80] * 4)
    await rig.vtn.upload_meter("office", meter_csv(START, [100, None, None, 80], QUARTER))
    assert (await history(rig))[-1] == (2, "correction", "4.50")
    period = "start=2026-03-05T13:00Z&end=2026-03-05T14:00Z"
    assert await rig.api("DELETE", f"/vens/office/meter?{period}") == {"readings": 2}
    assert (await history(rig))[-1] == (3, "correction", "12.00")


@sqlite_only
async def test_an_idle_settler_leaves_the_database_alone(rig, office, monkeypatch):
    await dispatch(rig, office)
    await report(rig, office, START, [80] * 4)
    await rig.clock.advance(2 * DAY)
    await dispatch(rig, office, start=START + 40 * DAY)
    used = []
    for method in ("read", "write"):
        monkeypatch.setattr(Database, method, lambda *arguments: used.append(arguments))
    await rig.clock.advance(30 * DAY)
    assert used == []


async def test_a_fault_at_one_site_holds_up_no_other_and_is_tried_again(rig, monkeypatch, caplog):
    vens = [await site(rig, name) for name in ("a", "b")]
    await programme(rig, *vens)
    await dispatch(rig, *vens)
    compute = Dossier.statement
    with monkeypatch.context() as patch:
        patch.setattr(Dossier, "statement", lambda d: compute(d) if d.case.site == "b" else 1 / 0)
        for ven in vens:
            await report(rig, ven, START, [80] * 4)
        assert [each.site for each in await rig.vtn.statements()] == ["b"]
    assert "cannot settle" in caplog.text
    await rig.clock.advance(HOUR)
    assert [each.site for each in await rig.vtn.statements()] == ["a", "b"]


async def test_statements_are_paged_and_selected(rig):
    vens = [await site(rig, name, days=0) for name in "abc"]
    await programme(rig, *vens)
    await dispatch(rig, *vens, id="one")
    await dispatch(rig, *vens, id="two", start=START + DAY)
    await rig.clock.advance(4 * DAY)
    seen, after = [], ""
    while after is not None:
        page = await rig.api("GET", f"/statements?limit=2&after={after}")
        seen, after = (
            seen + [each["event_id"] + each["site"] for each in page["items"]],
            page["next"],
        )
        await report(rig, vens[1], START, [len(seen)] * 4)  # a new version between two pages
    assert seen == ["onea", "oneb", "onec", "twoa", "twob", "twoc"]
    (only,) = await rig.vtn.statements(site="c", start=MIDNIGHT, end=MIDNIGHT + DAY)
    assert only.event_id == "two"
    for query in ("event=x", "site=x", "programme=x"):
        await rig.api("GET", f"/statements?{query}", status=404)
    await rig.api("GET", "/statements?after=999", status=400)


async def test_wrong_terms_or_settings_are_refused(rig):
    await rig.vtn.add_ven("office")
    await rig.vtn.add_programme("gb", currency="GBP")
    for path, body, words in [
        ("PUT /programmes/gb/terms", TERMS, "must be the programme's, GBP"),
        ("PUT /programmes/gb/terms", {"baseline": {"method": "control"}}, "flexadr verify"),
        ("PUT /programmes/gb/terms", {"penalty_per_kwh": -1}, "penalty_per_kwh"),
        ("PATCH /vens/office/site", {"timezone": "Mars"}, "unknown time zone"),
        ("PATCH /vens/office/site", {"country": "XX"}, "no holidays are known"),
    ]:
        assert words in (await rig.api(*path.split(), body, status=400))["error"]
    assert await rig.api("GET", "/programmes/gb/terms") == []
    with pytest.raises(InputError, match="colour: is not a known key"):
        await rig.vtn.set_site("office", colour="red")
