from datetime import timedelta

import pytest
from pytest import approx

from flexadr.core.errors import InputError
from flexadr.core.event import Opt
from flexadr.core.flexmap import map_points
from flexadr.core.reading import Point, PointKind
from flexadr.core.signal import SignalKind
from flexadr.core.times import HOUR, MINUTE
from tests.support.vtn_rig import METER, NOON, PLAIN_MAP, QUARTER, signal

START = NOON + HOUR


async def site(rig, name, baseline_kw, decrease_kw, meter=METER):
    ven = await rig.ven(name)
    await ven.offer(meter, *PLAIN_MAP)
    await ven.report("my-baseline", NOON, [baseline_kw] * 24)
    await ven.report("my-decrease", NOON, [decrease_kw] * 24)
    await ven.report("my-increase", NOON, [1] * 24)
    return ven


async def targets(ven):
    (event,) = await ven.events()
    (only,) = event.signals
    assert (only.kind, only.unit) == (SignalKind.SETPOINT, "kW")
    return [interval.value for interval in only.intervals]


async def opt(ven, choice=Opt.IN):
    (event,) = await ven.events()
    assert await ven.answer(event, choice) == 200


async def test_amount_is_shared_as_targets_and_measured_against_the_frozen_baseline(rig):
    big, small = await site(rig, "big", 50, 30), await site(rig, "small", 20, 10)
    event = await rig.vtn.request_flexibility(-20, START, HOUR)
    assert (await targets(big), await targets(small)) == ([35] * 4, [15] * 4)
    await opt(big)
    await big.report("my-baseline", NOON, [500] * 24)
    await rig.restart(big, small)
    delivery = (await rig.vtn.event(event.id)).delivery
    assert (delivery.requested_kwh, delivery.confirmed_kwh, delivery.measured_kwh) == (20, 15, None)

    await opt(small)
    await big.report("meter", START, [35, 35, 36, 38])
    await small.report("meter", START, [14, None, 14])
    shown = await rig.api("GET", f"/events/{event.id}")
    assert shown["responses"] == {"big": "optIn", "small": "optIn"}
    assert shown["sites"]["big"]["measured_kwh"] == approx(14)
    assert shown["sites"]["small"] == approx(
        {"requested_kwh": 5, "confirmed_kwh": 5, "measured_kwh": 3, "coverage": 0.5}
    )
    assert (shown["confirmed_kwh"], shown["measured_kwh"]) == approx((20, 17))
    assert shown["coverage"] == approx(0.875)


async def test_an_increase_is_measured_as_positive_on_the_only_site_level_meter(rig):
    ven = await site(rig, "a", 5, 3, meter=Point("grid", "kWh", QUARTER))
    event = await rig.vtn.request_flexibility(1, START, 2 * QUARTER)
    assert await targets(ven) == [6, 6]
    await opt(ven)
    await ven.report("grid", START, [1.5, 1.5])
    await ven.offer(*PLAIN_MAP)
    assert (await rig.vtn.event(event.id)).delivery.measured_kwh == approx(0.5)


async def test_no_site_is_asked_for_more_than_it_can_hold_that_long(rig):
    ven = await rig.ven("a")
    await ven.offer(*map_points(QUARTER))
    for point, value in (("baseline", 20), ("decrease", 10), ("decrease_1h", 4)):
        await ven.report(point, NOON, [value] * 12)
    event = await rig.vtn.request_flexibility(-9, START, HOUR)
    assert await targets(ven) == [16] * 4
    delivery = (await rig.vtn.event(event.id)).delivery
    assert (delivery.requested_kwh, delivery.shared_kwh) == (9, 4)


async def test_silent_stale_and_committed_sites_are_left_out(rig):
    stale = await site(rig, "stale", 9, 5)
    await rig.clock.advance(3 * HOUR)
    await site(rig, "silent", 9, 5)
    await rig.clock.advance(10 * MINUTE)
    for name in ("busy", "priced"):
        await site(rig, name, 9, 5)
    await rig.ven("mute")
    await stale.poll()
    start = NOON + 4 * HOUR
    busy = await rig.vtn.create_event(start + QUARTER, [signal("dispatch", -1)], vens=["busy"])
    await rig.vtn.create_event(start, [signal("price", 1)], vens=["priced"])
    event = await rig.vtn.request_flexibility(-4, start, HOUR)
    delivery = (await rig.vtn.event(event.id)).delivery
    assert list(delivery.sites) == ["priced"]
    assert delivery.left_out == {
        "busy": f"committed to event {busy.id}",
        "mute": "reports no baseline or flexibility",
        "silent": "silent for more than 5m",
        "stale": "its offer is older than 3h",
    }
    with pytest.raises(InputError, match=f"window: committed to event {event.id}"):
        await rig.vtn.request_flexibility(-1, start, HOUR, vens=["priced"])
    assert len((await rig.api("GET", "/events"))["items"]) == 3


async def test_the_part_of_a_site_that_opts_out_goes_to_the_rest_as_far_as_there_is_room(rig):
    leaver, stayer = await site(rig, "leaver", 20, 10), await site(rig, "stayer", 20, 10)
    event = await rig.vtn.request_flexibility(-12, START, HOUR)
    await opt(stayer)
    await opt(leaver, Opt.OUT)
    assert await targets(stayer) == [10] * 4
    details = await rig.vtn.event(event.id)
    assert (details.delivery.shared_kwh, details.delivery.confirmed_kwh) == (10, 6)
    assert "stayer" in details.awaiting
    await opt(stayer)
    assert (await leaver.events())[0].cancelled
    await opt(leaver)
    details = await rig.vtn.event(event.id)
    assert details.responses == {"leaver": Opt.OUT, "stayer": Opt.IN}
    assert (details.delivery.confirmed_kwh, details.awaiting) == (10, [])


async def test_an_opt_out_during_the_event_changes_only_the_periods_to_come(rig):
    leaver, stayer = await site(rig, "leaver", 20, 10), await site(rig, "stayer", 20, 5)
    event = await rig.vtn.request_flexibility(-6, START, HOUR)
    await opt(leaver)
    await opt(stayer)
    await rig.clock.advance_to(START + 20 * MINUTE)
    await stayer.poll()
    late = await site(rig, "late", 7, 5)
    await opt(leaver, Opt.OUT)
    assert await targets(stayer) == [18, 18, 16.5, 16.5]
    assert await targets(late) == [4.5, 4.5]
    assert (await late.events())[0].start == START + 2 * QUARTER
    sites = (await rig.vtn.event(event.id)).delivery.sites
    assert sites["leaver"].confirmed_kwh == approx(4 / 3)


async def test_a_site_that_nobody_replaced_may_opt_in_again(rig):
    ven = await site(rig, "a", 20, 10)
    event = await rig.vtn.request_flexibility(-6, START, HOUR)
    await opt(ven, Opt.OUT)
    assert (await rig.vtn.event(event.id)).delivery.confirmed_kwh == 0
    await opt(ven)
    assert (await rig.vtn.event(event.id)).delivery.confirmed_kwh == 6


async def test_time_spent_opted_out_is_not_confirmed_afterwards(rig):
    ven = await site(rig, "a", 20, 10)
    event = await rig.vtn.request_flexibility(-8, START, HOUR)
    await opt(ven, Opt.OUT)
    await rig.clock.advance_to(START + 2 * QUARTER)
    await opt(ven)
    assert (await rig.vtn.event(event.id)).delivery.confirmed_kwh == 4


async def test_a_removed_sites_part_goes_to_the_rest(rig):
    _, stayer = await site(rig, "gone", 20, 10), await site(rig, "stayer", 20, 10)
    await rig.vtn.request_flexibility(-8, START, HOUR)
    await rig.vtn.remove_ven("gone")
    assert await targets(stayer) == [12] * 4


async def test_cancelling_reaches_each_site_and_ends_the_promise(rig):
    ven = await site(rig, "a", 20, 10)
    event = await rig.vtn.request_flexibility(-8, START, HOUR)
    await opt(ven)
    await rig.clock.advance_to(START + QUARTER)
    await rig.vtn.cancel_event(event.id)
    assert [(each.cancelled, each.version) for each in await ven.events()] == [(True, 1)]
    await ven.report("meter", START, [12, 20, 20, 20])
    delivery = (await rig.vtn.event(event.id)).delivery
    assert (delivery.confirmed_kwh, delivery.measured_kwh) == approx((2, 2))


async def test_a_window_off_the_quarter_follows_a_baseline_in_kwh(rig):
    ven = await rig.ven("a")
    await ven.offer(Point("b", "kWh", QUARTER, PointKind.BASELINE), PLAIN_MAP[2])
    await ven.report("b", START, [2, 3])
    await ven.report("my-decrease", START, [1, 1])
    await rig.vtn.request_flexibility(-1, START + 10 * MINUTE, 15 * MINUTE)
    assert await targets(ven) == [7, 11, 11]


@pytest.mark.parametrize(
    ("power_kw", "start", "duration", "field"),
    [
        (0, START, HOUR, "power_kw"),
        (float("nan"), START, HOUR, "power_kw"),
        (1, NOON - HOUR, 2 * HOUR, "start"),
        (1, START, timedelta(days=2), "duration"),
    ],
)
async def test_an_impossible_request_names_its_field(rig, power_kw, start, duration, field):
    with pytest.raises(InputError, match=f"^{field}: "):
        await rig.vtn.request_flexibility(power_kw, start, duration)
