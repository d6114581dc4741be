from dataclasses import replace

import pytest

from flexadr.core.errors import InputError
from flexadr.core.event import Opt
from flexadr.core.opt import OptSchedule, ResourceOpt, Window
from flexadr.core.times import HOUR
from flexadr.profiles.openadr2.messages import CancelOpt, CancelPartyRegistration
from flexadr.profiles.openadr2.opts import opt_to_wire
from flexadr.profiles.openadr2.parts import Target
from tests.support.vtn_rig import METER, NOON, signal
from tests.support.vtn_sites import a_while, site
from tests.vtn.test_flexibility_events import site as flexible_site

START = NOON + HOUR
AWAY = OptSchedule("away", Opt.OUT, (Window(START, START + HOUR),))


async def send(ven, opt, **changes):
    message = opt_to_wire(opt, ven_id=ven.id, request_id="q", now=NOON)
    return (await ven.send(replace(message, **changes))).result.code


async def is_asked(rig, start=START, **audience):
    try:
        event = await rig.vtn.request_flexibility(-1, start, HOUR, **audience)
    except InputError as error:
        assert "opted out by its schedule" in str(error)
        return False
    await rig.vtn.cancel_event(event.id)
    return True


async def test_a_site_is_not_asked_while_its_schedule_has_it_out(rig):
    ven = await flexible_site(rig, "office", 10, 5)
    assert await send(ven, AWAY) == 200
    await rig.restart(ven)
    assert (await is_asked(rig), await is_asked(rig, START + HOUR)) == (False, True)
    await send(ven, replace(AWAY, id="later", windows=(Window(START + HOUR, None),)))
    assert (await is_asked(rig), await is_asked(rig, START + HOUR)) == (True, False)
    await ven.send(CancelOpt(request_id="q", opt_id="later", ven_id=ven.id))
    assert await is_asked(rig) and await is_asked(rig, START + HOUR)


async def test_a_site_is_not_offered_to_a_grid_operator_while_it_is_out(market):
    office = await market.add_site("office")
    await send(office.ven, AWAY)
    await market.request()
    assert "opted out by its schedule" in (await market.trade()).reason


async def test_a_schedule_for_one_programme_binds_no_other(rig):
    ven = await flexible_site(rig, "office", 10, 5)
    await rig.vtn.add_programme("peak", ["office"], market_context="https://Example.org:443/peak")
    await send(ven, replace(AWAY, market_context="HTTPS://example.org/peak"))
    assert (await is_asked(rig, programme="peak"), await is_asked(rig)) == (False, True)


async def test_a_site_is_out_once_every_resource_that_it_reports_on_is(rig):
    ven = await flexible_site(rig, "office", 10, 5, replace(METER, resource="pump,fan"))
    await send(ven, replace(AWAY, resource_ids=("pump",)))
    assert await is_asked(rig)
    await send(ven, replace(AWAY, id="fan", resource_ids=("fan",)))
    assert not await is_asked(rig)


async def test_our_vens_schedules_and_resource_opts_are_shown(rig):
    await rig.vtn.add_ven("office")
    event = await rig.vtn.create_event(
        START, [signal("simple", 1)], vens=["office"], resource_ids=["pump", "fan"]
    )
    async with site(rig) as ven:
        await a_while(rig, 1)
        ven.opt(event.id, False, resources=["pump"], reason="mustRun")
        ven.schedule(False, [(START + HOUR, None)], device_classes=["EVSE"])
        await a_while(rig, 1)
        await rig.vtn.change_event(event.id, priority=1)
        await a_while(rig)
        details = await rig.api("GET", f"/events/{event.id}")
        (opt,) = details["resource_opts"]["office"]
        assert (opt["resource_ids"], opt["reason"]) == (["pump"], "mustRun")
        assert details["responses"] == {"office": "optIn"}
        ven.opt(event.id, False, resources=["fan"])
        await a_while(rig, 1)
    assert (await rig.vtn.event(event.id)).responses == {"office": "optOut"}
    (schedule,) = await rig.api("GET", "/vens/office/opts")
    assert schedule["windows"] == [{"start": "2026-03-05T14:00:00Z", "end": None}]
    assert schedule["device_classes"] == ["EVSE"]


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"target": Target(resource_ids=("fan",))}, 462),
        ({"target": Target(group_ids=("north",))}, 462),
        ({"device_class": Target(resource_ids=("pump",))}, 454),
        ({"modification_number": 3}, 450),
        ({"opt_id": ""}, 454),
    ],
)
async def test_an_opt_that_does_not_fit_its_event_changes_nothing(rig, changes, code):
    ven = await rig.ven("office")
    event = await rig.vtn.create_event(
        START, [signal("simple", 1)], vens=["office"], resource_ids="pump"
    )
    assert await send(ven, ResourceOpt("o", Opt.OUT, event.id, 0), **changes) == code
    details = await rig.vtn.event(event.id)
    assert (details.responses, details.resource_opts) == ({}, {})


async def test_schedules_are_limited_and_end_with_the_registration(rig, monkeypatch):
    monkeypatch.setattr("flexadr.vtn.services.opts.MAX_LIVE_OPTS", 2)
    ven = await rig.ven("office")
    codes = [await send(ven, replace(AWAY, resource_ids=(name,))) for name in "abca"]
    assert (codes, len(await rig.vtn.schedules("office"))) == ([200, 200, 454, 200], 2)
    await ven.send(
        CancelPartyRegistration(request_id="q", registration_id=ven.registration_id, ven_id=ven.id)
    )
    assert await rig.vtn.schedules("office") == []
