"""Targets, baselines, profile 2.0a and programme templates."""

from datetime import timedelta

import pytest

from flexadr.core.errors import InputError
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.profiles.openadr2.codec import encode
from flexadr.profiles.openadr2.messages import RequestEvent
from flexadr.profiles.openadr2.profile_a import encode_a
from tests.support.vtn_rig import NOON, XML, signal
from tests.support.vtn_sites import a_while, shown, site

LATER, SIMPLE, PRICE = NOON + HOUR, [signal("simple", 1)], [signal("price", 0.2)]


async def test_targets_ramps_and_a_baseline_reach_the_ven_after_a_restart(rig):
    ven = await rig.ven("office")
    aim = {"resource_ids": ["pump"], "group_ids": ["north"], "party_ids": ["owner"]}
    body = {"vens": ["office"], "start": "now", "ramp_up": "-5m", "recovery": "10m", "test": True}
    body["signals"] = [{"kind": "simple", "step": "1h", "values": [1], "device_classes": ["EVSE"]}]
    body["baseline"] = {"values": [40, 42], "step": "30m"}
    made = await rig.api("POST", "/events", body | aim)
    assert (made["ramp_up"], made["baseline"]["values"]) == ("-5m", [40, 42])
    await rig.restart(ven)
    (event,) = await ven.events()
    assert {name: list(getattr(event, name)) for name in aim} == aim
    assert (event.ramp_up, event.recovery, event.test) == (-5 * MINUTE, 10 * MINUTE, True)
    assert (event.baseline.start, event.baseline.unit) == (NOON, "kW")
    assert event.signals[0].device_classes == ("EVSE",)
    await a_while(rig)
    await rig.api("PATCH", f"/events/{event.id}", {"resource_ids": ["fan"]}, status=400)


async def test_what_profile_a_cannot_carry_is_refused_or_marked_undeliverable(rig):
    await rig.vtn.add_ven("office")
    early = await rig.vtn.create_event(LATER, PRICE, vens=["office"])
    async with site(rig, protocol="2.0a"):
        event = await rig.vtn.create_event(LATER, SIMPLE, vens=["office"])
        await a_while(rig)
    assert (await shown(rig))["protocol"] == "2.0a"
    assert (await rig.vtn.event(event.id)).responses == {"office": "optIn"}
    details = await rig.vtn.event(early.id)
    assert details.awaiting == [] and "must be simple" in details.undeliverable["office"]
    with pytest.raises(InputError, match=r"'office' could not be sent this: OpenADR 2\.0a"):
        await rig.vtn.create_event(LATER, PRICE, vens=["office"])
    with pytest.raises(InputError, match="could not be sent"):
        await rig.vtn.change_event(event.id, signals=PRICE)
    with pytest.raises(InputError, match="cannot carry a setpoint"):
        await rig.vtn.request_flexibility(-1, LATER + DAY, HOUR)


async def test_each_profile_has_its_own_path_and_profile_a_lets_no_stranger_in(rig):
    request, base = RequestEvent(request_id="q", ven_id="nobody"), rig.vtn.url + "/OpenADR2/Simple"
    for path, body, status, text in (
        ("/EiEvent", encode(request), 406, "post it under"),
        ("/2.0b/EiEvent", encode_a(request), 406, "post it under"),
        ("/EiEvent", encode_a(request), 200, ">463<"),
    ):
        async with rig.http.post(base + path, data=body, headers=XML) as response:
            assert response.status == status and text in await response.text()


async def test_a_template_checks_new_and_changed_events_in_local_time(rig):
    await rig.vtn.add_ven("office")
    with pytest.raises(InputError, match="name a zone"):
        await rig.vtn.add_programme("stor", template="uk-stor")
    await rig.vtn.add_programme("stor", ["office"], template="UK STOR", timezone="Europe/Paris")
    call = [signal("dispatch", -5, step=HOUR)]
    for start, signals in ((NOON + 5 * MINUTE, call), (LATER, call), (NOON + 4 * HOUR, PRICE)):
        with pytest.raises(InputError, match="uk-stor"):
            await rig.vtn.create_event(start, signals, programme="stor")
    event = await rig.vtn.create_event(NOON + 3 * HOUR, call, programme="stor")
    await rig.clock.advance(3 * HOUR + MINUTE)
    assert (
        await rig.vtn.change_event(event.id, comment="late, but announced in time")
    ).version == 1
    with pytest.raises(InputError, match="uk-stor"):
        await rig.vtn.change_event(event.id, signals=[signal("dispatch", -5, step=3 * HOUR)])


async def test_a_template_counts_the_programmes_own_events(rig):
    await rig.vtn.add_ven("office")
    may = NOON + 70 * DAY
    for name in ("solar", "other"):
        await rig.vtn.add_programme(name, ["office"], template="fr-solar-sharing")
    made = [await rig.vtn.create_event(may + n * DAY, SIMPLE, programme="solar") for n in range(15)]
    with pytest.raises(InputError, match="15"):
        await rig.vtn.create_event(may + 20 * DAY, SIMPLE, programme="solar")
    await rig.vtn.create_event(may + 20 * DAY, SIMPLE, programme="other")
    await rig.vtn.cancel_event(made[0].id)
    await rig.vtn.create_event(may + 20 * DAY, SIMPLE, programme="solar")


async def test_a_templates_defaults_yield_to_the_operator(rig):
    await rig.vtn.add_ven("office")
    await rig.vtn.add_programme("cool", ["office"], template="thermostat")
    usual = await rig.vtn.create_event(LATER, SIMPLE, programme="cool")
    own = await rig.vtn.create_event(LATER, SIMPLE, programme="cool", randomise_start=timedelta(0))
    assert (usual.randomise_start, own.randomise_start) == (5 * MINUTE, timedelta(0))
