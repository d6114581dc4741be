"""An order is kept whole while sites drop out, and the portfolio learns from it."""

import pytest
from pytest import approx

from flexadr.core.event import Opt
from flexadr.core.times import HOUR, MINUTE
from tests.support.trading_rig import POINT, START
from tests.support.vtn_rig import NOON, QUARTER

SOON = NOON + QUARTER
SPAN = (SOON, SOON + 3 * QUARTER)


async def ordered(market, kw=-12, sites=4):
    for number in range(sites):
        await market.add_site(f"site-{number}")
    await market.vtn.set_offer_rules()
    await market.order(kw, SPAN)
    return next(site for site in market.sites if site.events)


def assert_delivered(market, kw):
    baseline_kw = sum(site.baseline_kw for site in market.sites)
    given_kw = [market.true_kw(SOON + n * QUARTER) - baseline_kw for n in range(3)]
    assert given_kw == approx([kw] * 3, rel=0.1)
    assert sum(given_kw) / 3 == approx(kw, rel=0.03)


async def performance(market, site):
    listed = (await market.rig.api("GET", "/portfolio/sites"))["items"]
    return next(each["performance"] for each in listed if each["name"] == site.ven.name)


@pytest.mark.parametrize("fault", [{"silent": True}, {"effort": 0.3}, {"effort": 0.85}], ids=str)
async def test_a_site_that_fails_half_way_is_made_up_for(market, fault):
    victim = await ordered(market)
    await market.run_until(SOON + 18 * MINUTE)
    vars(victim).update(fault)
    await market.run_until(SPAN[1])
    assert_delivered(market, -12)
    await market.clock.advance(HOUR)
    best = max([await performance(market, site) for site in market.sites])
    assert best > 0.85 and await performance(market, victim) < best
    assert not fault.get("silent") or await performance(market, victim) < 0.6


async def test_a_silent_site_counts_at_the_own_plan_that_it_last_reported(market):
    victim = await ordered(market)
    await victim.ven.report("own_plan", SOON, [16, 16, 16])
    await market.run_until(SOON + 10 * MINUTE)
    victim.silent, victim.stray_kw = True, -4
    await market.run_until(SPAN[1])
    assert_delivered(market, -12)


async def test_a_site_that_carried_on_while_out_of_touch_is_counted_on_to_do_so_again(market):
    for name in "abc":
        await market.add_site(name)
    victim, given_kw = market.sites[0], []
    victim.carries_on = True
    for start in (SOON, SOON + HOUR):
        await market.vtn.request_flexibility(-12, start, QUARTER)
        await market.run_until(start + 2 * MINUTE)
        victim.silent = True
        await market.run_until(start + QUARTER)
        given_kw.append(market.true_kw(start) - 60)
        victim.silent = False
        await market.run_until(start + QUARTER + MINUTE)
        await market.clock.advance(20 * MINUTE)
        await market.run_until(market.clock.now() + MINUTE)
    assert given_kw[0] < -14 and given_kw[1] == approx(-12, rel=0.03)
    assert await performance(market, victim) > 0.8


@pytest.mark.parametrize(("both_ways", "given_kw"), [(True, -4), (False, -6.7)])
async def test_free_sites_move_against_an_order_that_the_point_outdoes(market, both_ways, given_kw):
    for name in "abc":
        await market.add_site(name)
    await market.vtn.set_offer_rules(both_ways=both_ways)
    await market.order(-4, (SOON, SOON + QUARTER))
    market.sites[-1].stray_kw = -6
    await market.run_until(SOON + QUARTER)
    assert market.true_kw(SOON) - 60 == approx(given_kw, rel=0.1)


async def test_another_sites_forecast_error_is_made_up_for_across_a_restart(market):
    await ordered(market)
    market.sites[-1].stray_kw = 3
    await market.run_until(SOON + 20 * MINUTE)
    await market.restart()
    await market.run_until(SPAN[1])
    assert_delivered(market, -12)


async def test_an_opt_out_is_shared_among_the_rest(market):
    leaver = await ordered(market)
    leaver.opt = Opt.OUT
    await leaver.ven.answer(*leaver.events.values(), Opt.OUT)
    await market.run_until(NOON + 2 * MINUTE)
    targets = [site.target_kw(SOON) for site in market.sites]
    assert leaver.target_kw(SOON) is None
    assert sum(kw - 20 for kw in targets if kw is not None) == approx(-12)


async def test_a_silent_site_in_an_operators_event_is_replaced(market):
    sites = [await market.add_site(name) for name in "abc"]
    await market.vtn.request_flexibility(-12, SOON, 3 * QUARTER)
    await market.run_until(SOON + 5 * MINUTE)
    sites[0].silent = True
    await market.run_until(SPAN[1])
    assert_delivered(market, -12)


async def test_sums_along_the_tree_count_a_stranger_by_its_contract(market):
    await market.add_site("a", feeder="north")
    await market.add_site("b", decrease_kw=None, feeder="north", contracted_decrease_kw=4)
    await market.add_site("c", point="")
    await market.rig.api("PUT", "/portfolio/limits", {"node": "north", "import_kw": 43})

    async def sums():
        tree = await market.rig.api("GET", f"/portfolio?start={START:%Y-%m-%dT%H:%MZ}")
        keys = ("baseline_kw", "increase_kw", "decrease_kw", "reserved_kw")
        return {tuple(n["path"]): [n[key][0] for key in keys] for n in tree["nodes"]}

    below = [40, 3, 14, 0]
    assert await sums() == {(): [60, 13, 24, 0], (POINT,): below, (POINT, "north"): below}
    await market.request(-100)
    assert (await sums())[POINT,] == approx([40, 0, 0, -14 * 0.68])


async def test_a_day_ahead_allocation_is_sent_out(market):
    for name in "abc":
        await market.add_site(name)
    body = {"start": START.isoformat(), "duration": "2h", "payment_per_kwh": 0.2}
    plan = await market.rig.api("POST", "/portfolio/day-ahead", body | {"wanted_kw": [-9, 0]})
    assert plan["change_kw"][:4] == approx([-9] * 4, rel=0.021) and not plan["event_ids"]
    await market.rig.api("POST", "/portfolio/day-ahead", body | {"wanted_kw": [1] * 3}, status=400)
    await market.rig.api(
        "POST", "/portfolio/day-ahead", body | {"wanted_kw": [-9, 0], "apply": True}
    )
    await market.run_until(NOON + MINUTE)
    targets = [site.target_kw(START) for site in market.sites]
    assert sum(kw - 20 for kw in targets if kw is not None) == approx(-9, rel=0.021)
