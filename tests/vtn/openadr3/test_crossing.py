"""One event, whichever way it came in, for sites of both protocols."""

from contextlib import AsyncExitStack

import pytest
from pytest import approx

from flexadr.core.errors import InputError
from flexadr.core.reading import Reading
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.ven.client import Ven
from tests.support.openadr3_documents import faults
from tests.support.openadr3_rig import V30, V31, Rig3, event, report
from tests.support.vtn_rig import NOON, PLAIN_MAP, QUARTER, signal

START = NOON + HOUR


def values(document):
    return [each["payloads"][0]["values"][0] for each in document["intervals"]]


def steps(core):
    return [each.value for each in core.signals[0].intervals]


def opt(about, choice):
    body = report(about, type="X_FLEXADR_OPT", programID=about["programID"])
    (payload,) = body["resources"][0]["intervals"][0]["payloads"]
    payload["values"] = [choice, about["modificationDateTime"]]
    return body


@pytest.mark.parametrize("version", [V31, V30])
async def test_the_operators_event_is_listed_changed_and_cancelled(rig, shared_data, version):
    site, other = await rig.site("a", version=version), await rig.site("b", version=version)
    await rig.vtn.add_ven("c")
    price = signal("price", 0.2, 0.3, unit="EUR/kWh")
    await rig.vtn.create_event(START, [price], vens=["a", "c"], id="5 o'clock")
    (first,) = await site.events()
    assert values(first) == [0.2, 0.3] and await other.events() == []
    assert "c" not in str(first["targets"]).replace("VEN_NAME", "")
    assert [faults(each, "event", version) for each in await site.get("events")] == [[], []]
    await site.get(f"programs/{first['programID']}")
    await other.get(f"events/{first['id']}", 404)

    await rig.vtn.change_event("5 o'clock", signals=[signal("price", 0.2, 0.4)])
    await rig.restart()
    (second,) = await site.events()
    assert values(second) == [0.2, 0.4] and second["createdDateTime"] == first["createdDateTime"]
    await site.post("reports", opt(first, "optIn"))
    assert (await rig.vtn.event("5 o'clock")).responses == {}
    await site.post("reports", opt(second, "optOut"))
    assert (await rig.vtn.event("5 o'clock")).responses == {"a": "optOut"}

    await rig.logic.put(f"events/{first['id']}", event({"id": first["programID"]}), 409)
    await rig.logic.delete(f"events/{first['id']}")
    assert await site.events() == []
    details = await rig.vtn.event("5 o'clock")
    assert (details.status, details.responses) == ("cancelled", {"a": "optOut"})
    assert details.awaiting == ["c"]


async def test_business_logics_event_reaches_a_2_0b_site_by_its_grants(rig):
    old, bystander, new = await rig.ven("old"), await rig.ven("bystander"), await rig.site("new")
    await rig.vtn.add_group("north", ["old", "new"])
    euros = {"payloadType": "PRICE", "units": "KWH", "currency": "EUR"}
    program = await rig.program(payloadDescriptors=[euros])
    made = await rig.logic.post("events", event(program, 0.2, 0.3, targets=["GROUP:north"]))
    (got,) = await old.events()
    assert (got.id, got.start, got.signals[0].unit) == (made["id"], START, "EUR/kWh")
    assert await bystander.events() == [] and await new.events() == [made]
    await old.answer(got)
    assert (await rig.vtn.event(made["id"])).responses == {"new": "optIn", "old": "optIn"}

    path = f"events/{made['id']}"
    await rig.logic.put(path, event(program, 0.2, 0.5, targets=["GROUP:north"]))
    await rig.restart(old, bystander)
    await rig.api("PATCH", "/groups/north/vens", {"add": ["bystander"], "remove": ["old"]})
    (got,) = await bystander.events()
    assert (got.version, steps(got)) == (1, [0.2, 0.5]) and await old.events() == []
    with pytest.raises(InputError, match="change it there"):
        await rig.vtn.change_event(made["id"], priority=1)
    await rig.logic.delete(path)
    assert (await bystander.events())[0].cancelled and await new.events() == []


async def test_a_site_enrolled_later_gets_an_untargeted_event_and_the_operator_can_stop_it(rig):
    written = event(await rig.program(), 1, 2, type="SIMPLE")
    written["intervals"][1]["intervalPeriod"] = {"start": "2026-03-05T18:00:00Z"}
    made = await rig.logic.post("events", written)
    late = await rig.ven("late")
    assert [steps(each) for each in await late.events()] == [[1], [2]]
    await rig.vtn.cancel_event(made["id"])
    assert [each.cancelled for each in await late.events()] == [True, True]
    assert await rig.logic.get("events") == []


async def test_rewriting_the_past_ends_the_2_0b_event_and_starts_another(rig):
    old, program = await rig.ven("old"), await rig.program()
    made = await rig.logic.post("events", event(program, 1, 2, 3))
    await rig.clock.advance(HOUR + 20 * MINUTE)
    await rig.logic.put(f"events/{made['id']}", event(program, 7, 8, 9))
    found = {each.cancelled: each for each in await old.events()}
    assert (found[True].id, steps(found[True])) == (made["id"], [1, 2, 3])
    assert (found[False].start, steps(found[False])) == (rig.clock.now(), [8, 9])


async def test_a_repeating_event_keeps_coming_to_a_2_0b_site(rig):
    old, program = await rig.ven("old"), await rig.program()
    await rig.logic.post("events", event(program, 1, 2, step="PT12H", duration="P9999Y"))
    await rig.restart(old)
    await rig.clock.advance(10 * DAY + 2 * HOUR)
    listed = await old.events()
    assert [each.start for each in listed] == [START + day * DAY for day in range(10, 14)]
    assert all(steps(each) == [1, 2] and not each.cancelled for each in listed)


async def test_what_3_x_cannot_carry_is_refused_or_marked(rig):
    await rig.site("connected")
    later = await rig.vtn.add_ven("later")
    with pytest.raises(InputError, match=r"'connected' could not be sent this.*no test events"):
        await rig.vtn.create_event(START, [signal("simple", 1)], vens=["connected"], test=True)
    made = await rig.vtn.create_event(START, [signal("price-relative", 1)], vens=["later"])
    assert await (await rig.log_in(later)).events() == []
    assert "no price-relative" in (await rig.vtn.event(made.id)).undeliverable["later"]


async def test_what_2_0b_cannot_carry_is_refused_or_marked(rig):
    old, new, program = await rig.ven("old"), await rig.site("new"), await rig.program()
    curve = event(program, {"x": 1, "y": 2}, type="CURVE")
    refusal = await rig.logic.post("events", curve | {"targets": ["VEN_NAME:old"]}, 400)
    assert "CURVE" in refusal["detail"]
    made = await rig.logic.post("events", curve)
    assert await new.events() == [made] and await old.events() == []
    reach = await rig.api("GET", f"/events/{made['id']}/reach")
    assert list(reach["undeliverable"]) == ["old"] and "CURVE" in reach["undeliverable"]["old"]


async def test_a_programme_is_a_program_for_its_members_and_holds_to_its_template(rig):
    member, outsider = await rig.site("member"), await rig.site("outsider")
    await rig.vtn.add_programme("peak", ["member"])
    (program,) = await rig.logic.get("programs")
    assert (await member.ids("programs"), await outsider.ids("programs")) == ([program["id"]], [])
    assert program["programDescriptions"] == [{"URL": "urn:flexadr:programme:peak"}]
    made = await rig.logic.post("events", event(program))
    assert (await member.events(), await outsider.events()) == ([made], [])
    await rig.logic.delete(f"programs/{program['id']}", 403)
    await rig.logic.delete(f"events/{made['id']}")
    await rig.api("DELETE", "/programmes/peak")
    assert await rig.logic.get("programs") == []

    body = {"name": "critical", "template": "critical-peak-pricing", "timezone": "UTC"}
    await rig.api("POST", "/programmes", body)
    (strict,) = await rig.logic.get("programs")
    await rig.logic.post("events", event(strict, -5, type="DISPATCH_SETPOINT_RELATIVE"), 400)


async def test_reports_feed_readings_liveness_and_settlement(rig):
    site, program = await rig.site("a"), await rig.program()
    made = await rig.logic.post("events", event(program, -4, type="DISPATCH_SETPOINT_RELATIVE"))
    await site.get("events")
    await rig.clock.advance(2 * HOUR)
    site = await rig.log_in(site.credentials)
    await site.post("reports", report(made, 10, 10, 10, 10, 6, 10))
    found = await rig.vtn.readings("a", start=START)
    assert [(each.point, each.value, each.unit) for each in found] == [
        ("meter", 6, "kW"),
        ("meter", 10, "kW"),
    ]
    shown = await rig.api("GET", "/vens/a")
    assert (shown["protocol"], shown["last_seen"]) == ("3.1", "2026-03-05T14:00:00Z")
    await rig.clock.advance(2 * DAY)
    (statement,) = await rig.vtn.statements(event_id=made["id"])
    assert (statement.site, statement.programme) == ("a", "tariff")


async def test_a_report_may_follow_the_end_of_the_operators_event(rig):
    site, other = await rig.site("a"), await rig.site("b")
    made = await rig.vtn.create_event(NOON, [signal("simple", 1)], vens=["a"])
    await rig.clock.advance(2 * QUARTER)
    await site.post("reports", report({"id": made.id}, 5))
    await other.post("reports", report({"id": made.id}, 5), 409)


async def test_only_the_latest_telemetry_is_kept_as_objects(rig):
    site = await rig.site("a")
    for number in range(22):
        body = report({"id": "flexadr-telemetry"}, number, start=NOON + number * QUARTER)
        await site.post("reports", body)
    assert (len(await site.get("reports")), len(await rig.vtn.readings("a"))) == (20, 22)


async def test_a_site_stays_on_2_0b_for_as_long_as_it_is_heard_there(rig):
    credentials, old = await rig.vtn.add_ven("a"), rig.stranger("a")
    await old.register()
    new = await rig.log_in(credentials)
    await new.get("events")
    assert await old.is_idle()
    await rig.clock.advance(MINUTE)
    await new.get("events")
    assert (await rig.api("GET", "/vens/a"))["protocol"] == "3.1"


async def test_an_idle_poll_needs_no_database(rig, monkeypatch):
    site = await rig.site("a")
    await rig.vtn.create_event(START, [signal("simple", 1)], vens=["a"])
    await rig.logic.post("events", event(await rig.program()))
    before = await site.get("events")
    await rig.clock.settle()
    for name in ("read", "write"):
        monkeypatch.setattr(f"flexadr.vtn.store.database.Database.{name}", None)
    assert await site.get("events") == before
    monkeypatch.undo()


def site_of(rig, credentials, protocol, accepts):
    """Takes 10 kW, could take 4 less, and holds any setpoint that it has accepted."""
    login = {"client_id": credentials.client_id, "client_secret": credentials.client_secret}
    url = rig.vtn.openadr2_url if protocol == "2.0b" else rig.vtn.url
    options = {"protocol": protocol, "poll_period": 5 * MINUTE, "clock": rig.clock}
    ven = Ven(url, name=credentials.name, **options, **login)

    async def read_meter():
        now = rig.clock.now()
        return next((span.value for span in ven.spans(now, now + MINUTE)), 10)

    async def decide(event):
        return accepts

    ven.on_event(decide)
    ven.report("meter", unit="kW", every=QUARTER, read=read_meter)
    ven.offer(PLAIN_MAP)
    return ven


async def test_a_mixed_fleet_of_our_vens_delivers_one_flexibility_event(tmp_path):
    forecast = [
        Reading(point, NOON + index * QUARTER, kw, "kW", QUARTER)
        for point, kw in (("my-baseline", 10), ("my-decrease", 4))
        for index in range(12)
    ]
    fleet = {"old": "2.0b", "middle": "3.0", "new": "3.1", "unwilling": "3.1"}
    async with Rig3(tmp_path, poll_period=5 * MINUTE) as rig, AsyncExitStack() as running:
        for name, protocol in fleet.items():
            ven = site_of(rig, await rig.vtn.add_ven(name), protocol, name != "unwilling")
            await running.enter_async_context(ven)
            ven.publish(forecast)
        await rig.clock.advance(QUARTER)
        made = await rig.vtn.request_flexibility(-9, START, HOUR)
        await rig.clock.advance(2.5 * HOUR)
        details = await rig.vtn.event(made.id)
        assert values(await rig.logic.get(f"events/{made.id}")) == [-9]
    assert details.responses == dict.fromkeys(fleet, "optIn") | {"unwilling": "optOut"}
    delivery = details.delivery
    assert (delivery.confirmed_kwh, delivery.measured_kwh, delivery.coverage) == approx((9, 9, 1))
