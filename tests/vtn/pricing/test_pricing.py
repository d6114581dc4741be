import asyncio
from dataclasses import replace

import numpy as np
import pytest

from flexadr.core.event import Event
from flexadr.core.reading import Point, PointKind
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import DAY, HOUR
from flexadr.flexibility.response.function import FlexibilityFunction, Verdict
from flexadr.flexibility.response.record import to_record
from flexadr.vtn.errors import ConflictError
from flexadr.vtn.pricing.prices import mean_price
from flexadr.vtn.pricing.records import PriceSettings
from tests.support.vtn_rig import METER, NOON, QUARTER, signal

SETTINGS = {"min_price": 0.2, "max_price": 0.5, "nominal_price": [0.2], "currency": "EUR"}
GROUP, PLAN = "/pricing/groups/homes", Point("baseline", "kW", QUARTER, PointKind.BASELINE)
SHEDS_KW = np.array([-20.0, -20.0])
SHEDS = FlexibilityFunction(HOUR, 0, *[SHEDS_KW] * 3, Verdict.RESPONDS, np.full(24, 10.0), 0.3)
PEAKED_KW = np.array([10.0, 10, 10, 14, 10, 10, 10, 10])
EVENING = {"start": (NOON + 2 * HOUR).isoformat(), "duration": "4h", "limit_kw": 12}


@pytest.fixture
async def home(rig):
    ven = await rig.ven("home")
    await ven.offer(METER, PLAN)
    await rig.api("POST", "/groups", {"name": "homes", "vens": ["home"]})
    return ven


async def plan(ven, hourly_kw):
    assert await ven.report("baseline", NOON, np.repeat(hourly_kw, 4).tolist()) == 200


async def prices(ven):
    (event,) = await ven.events()
    return [each.value for each in event.signals[0].intervals]


async def with_given_function(rig, home):
    await plan(home, PEAKED_KW)
    return await rig.api("PUT", GROUP, {"settings": SETTINGS, "function": to_record(SHEDS)})


async def test_the_function_is_learnt_from_sent_prices_and_readings_and_outlives_a_restart(
    rig, home
):
    random = np.random.default_rng(0)
    price = np.repeat(random.uniform(0.1, 0.4, 80), 3).round(3)
    load_kw = 20 - 15 * price + 0.1 * random.standard_normal(240)
    signals = [{"kind": "price", "step": "1h", "values": price.tolist()}]
    await rig.api("POST", "/events", {"groups": ["homes"], "start": "now", "signals": signals})
    found = await rig.api("PUT", GROUP, {"settings": SETTINGS})
    assert found["uses"] is None and "No fit yet" in found["remark"]
    refusal = await rig.api("POST", f"{GROUP}/designs", EVENING | {"baseline_kw": [9]}, 409)
    assert "no known response" in refusal["error"]
    await rig.clock.advance(5 * DAY)
    await rig.restart(home)
    assert await home.report("meter", NOON, np.repeat(load_kw, 4).tolist()) == 200
    await rig.clock.advance(3 * DAY + HOUR)
    found = await rig.api("GET", GROUP)
    assert (found["uses"], found["sites"]) == ("learnt", 1)
    assert found["function"]["step_response"][:3] == pytest.approx([-15] * 3, rel=0.05)
    start = (rig.clock.now() + HOUR).isoformat()
    design = await rig.api("POST", f"{GROUP}/designs", {"start": start, "limit_kw": 15})
    assert design["nominal_price"][:9] == pytest.approx(price[193:202])
    over = np.array(design["expected_kw"][1:25]) > 15.1
    assert np.median(design["baseline_kw"]) > 15.1 > np.median(design["expected_kw"][1:25])
    assert np.array(design["price"][1:25])[over] == pytest.approx(0.5)


async def test_a_preview_sends_nothing_and_is_then_sent_once_as_it_was(rig, home):
    assert (await with_given_function(rig, home))["uses"] == "given"
    design = await rig.api("POST", f"{GROUP}/designs", EVENING)
    assert design["price"][2:6] == pytest.approx([0.2, 0.3, 0.2, 0.2], abs=0.002)
    assert not await home.events()
    await rig.api("POST", f"/pricing/designs/{design['id']}/send", {}, 201)
    assert await prices(home) == pytest.approx(design["price"][2:6])
    await rig.api("POST", f"/pricing/designs/{design['id']}/send", {}, 409)
    second = await rig.api("POST", f"{GROUP}/designs", EVENING)
    refusal = await rig.api("POST", f"/pricing/designs/{second['id']}/send", {}, 409)
    assert "cancel it first" in refusal["error"]


async def test_of_two_designs_sent_at_once_one_is_refused(rig, home):
    await with_given_function(rig, home)
    designs = [await rig.api("POST", f"{GROUP}/designs", EVENING) for _ in range(2)]
    sending = (rig.vtn._services.pricing.send(each["id"]) for each in designs)
    outcomes = await asyncio.gather(*sending, return_exceptions=True)
    assert {type(each) for each in outcomes} == {Event, ConflictError}
    assert len(await home.events()) == 1


async def test_a_preview_is_not_sent_past_new_bounds_nor_bad_requests_taken(rig, home):
    await rig.api("POST", f"{GROUP}/designs", EVENING, 404)
    await with_given_function(rig, home)
    design = await rig.api("POST", f"{GROUP}/designs", EVENING)
    await rig.api("PUT", GROUP, {"settings": SETTINGS | {"max_price": 0.25}})
    await rig.api("POST", f"/pricing/designs/{design['id']}/send", {}, 409)
    for wrong in ({"target_kw": [1]}, {"duration": "90m"}, {"baseline_kw": [1, 2, 3]}):
        await rig.api("POST", f"{GROUP}/designs", EVENING | wrong, 400)
    await rig.api("PUT", GROUP, {"settings": SETTINGS | {"max_price": 0.1}}, 400)
    await rig.api("DELETE", GROUP, status=204)
    assert await rig.api("GET", "/pricing/groups") == []


async def test_a_correction_that_moves_nobody_ends_at_the_nominal_price(rig, home):
    await with_given_function(rig, home)
    design = await rig.api("POST", f"{GROUP}/designs", EVENING)
    body = {"correct": True, "wait": "5m", "max_rounds": 12}
    await rig.api("POST", f"/pricing/designs/{design['id']}/send", body)
    await rig.clock.advance(QUARTER)
    assert design["price"][3] < (await prices(home))[1] <= 0.5
    await rig.clock.advance(HOUR)
    assert (await rig.api("GET", "/pricing/shadow"))[0]["state"] == "gave-up"
    assert await prices(home) == pytest.approx([0.2] * 4)


async def test_shadow_prices_rise_until_the_plans_fit(rig, home):
    await plan(home, PEAKED_KW)
    await rig.api("PATCH", "/portfolio/sites", {"sites": {"home": {"feeder": "north"}}})
    await rig.api("PUT", "/portfolio/limits", {"node": "north", "import_kw": 12})
    body = {"node": "north", "max_adder": 0.2, "duration": "6h", "wait": "5m", "currency": "EUR"}
    await rig.api("POST", "/pricing/shadow", body | {"node": "south"}, 400)
    await rig.api("POST", "/pricing/shadow", body, 201)
    await rig.api("POST", "/pricing/shadow", body, 409)
    await rig.clock.advance(QUARTER / 15)
    for turn in range(12):
        adder = await prices(home)
        await plan(home, PEAKED_KW - 3 * (np.array([0, *adder, 0]) > 0.03))
        if turn == 2:
            await rig.restart(home)
        await rig.clock.advance(QUARTER / 3)
    assert (await rig.api("GET", "/pricing/shadow"))[0]["state"] == "fits"
    assert np.flatnonzero(adder).tolist() == [2] and 0.03 < adder[2] < 0.06


def test_the_price_that_sites_met_follows_priority_cancellation_and_adders():
    tariff = Event("a", NOON, (signal("price", 1, 1, 1, step=HOUR),))
    peak = Event("b", NOON, (signal("price", 3, 3, 3, step=HOUR),), priority=1)
    peak = replace(peak, cancelled=True, modified_at=NOON + 1.5 * HOUR)
    adder = Event("c", NOON + 2 * HOUR, (signal("price-relative", 2, step=HOUR),))
    sent = [(peak, ["x", "y"]), (tariff, ["x", "y"]), (adder, ["x"])]
    found = mean_price(sent, ["x", "y"], PriceSettings(**SETTINGS), TimeGrid(NOON, HOUR, 4))
    assert found == pytest.approx([3, 2, 2, 0.2])
