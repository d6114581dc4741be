"""Baselines that a contract names, and the contract items of a settlement."""

import pytest
from pytest import approx

from flexadr.core.errors import InputError, RefusedError
from flexadr.core.times import DAY, MINUTE
from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp import parts
from flexadr.profiles.uftp.power import watts_of
from flexadr.profiles.uftp.settlement import new_settlement, settle_order
from tests.support.trading_rig import DSO, POINT, START
from tests.support.vtn_rig import NOON, QUARTER

SPAN, ISP = (START, START + QUARTER), 57


async def contracted(market, **terms):
    site = await market.add_site("a")
    await market.vtn.add_contract("c-1", DSO, **terms)
    await market.vtn.set_offer_rules(min_price_per_kwh=1)
    return site


async def test_meter_before_moves_the_target_and_the_bill(market):
    site = await contracted(market, baseline_reference="MB", baseline="meter-before")
    order = await market.order(-4, SPAN, contract_id="c-1")
    assert order.baseline_reference == "MB" and not market.dso.standing(m.DPrognosis)
    await market.clock.advance_to(START - 12 * MINUTE)
    await site.ven.report("meter", START - QUARTER, [22])
    for _ in range(12):
        await market.clock.advance(MINUTE)
        await site.ven.is_idle()
    await market.run_until(SPAN[1] + MINUTE)
    assert market.true_kw(START) == approx(18, abs=0.2)
    await market.dso.metering(order)
    agreed = {order.order_reference: {ISP: 22_000}}
    await market.dso.accepted(await market.dso.settle(market.agr, baseline_w=agreed))
    trade = await market.trade()
    assert (trade.reason, trade.status) == ("", "settled")


async def test_like_days_leave_less_to_offer_where_the_site_expects_more(market):
    site = await contracted(market, baseline_reference="10 days", baseline="like-days")
    for days in (7, 14, 2, 1):
        await site.ven.report("meter", START - days * DAY, [17])
    order = await market.order(-10, SPAN, contract_id="c-1")
    assert (await market.trade()).baseline_w == {ISP: 17_000}
    assert watts_of(order.isps) == {ISP: -3800}  # it is counted on for 6.8 kW below 20
    assert site.target_kw(START) == approx(13.2)


async def test_an_unknown_baseline_reference_is_rejected(market):
    await contracted(market, baseline_reference="ours")
    with pytest.raises(InputError, match="needs the baseline_reference"):
        await market.vtn.add_contract("c-2", DSO, baseline="like-days")
    order = m.FlexOrder(
        **market.dso.header(market.agr),
        **market.dso.market.flex_header(NOON.date(), POINT),
        unsolicited=True,
        contract_id="c-1",
        baseline_reference="theirs",
        price=1,
        currency="EUR",
        order_reference="o-1",
        isps=(parts.PowerIsp(start=ISP, power=-2000),),
    )
    with pytest.raises(RefusedError, match="Unknown reference BaselineReference"):
        await market.dso.accepted(await market.dso.send(market.agr, order))
    assert not await market.vtn.trades()


async def test_a_settlements_contract_items_are_checked(market):
    site, dso = await contracted(market), market.dso
    await market.vtn.add_contract("c-2", DSO)
    await dso.accepted(await dso.reserve(market.agr, POINT, SPAN, -5, "c-1"))
    order = await market.order(-4, SPAN, contract_id="c-1")
    await market.clock.advance_to(SPAN[1])
    await site.ven.report("meter", START, [16])
    await market.clock.advance(MINUTE)
    item = settle_order(order, dso.purchase(order), {ISP: 20_000}, {ISP: 16_000}, dso.terms)
    right = {"reserved_power": -5000}
    right |= dict.fromkeys(("requested_power", "offered_power", "ordered_power"), -4000)

    async def disputes(contract_id="c-1", **changes):
        day = parts.ContractPeriod(
            period=order.period, isps=(parts.ContractIsp(start=ISP, **right | changes),)
        )
        contract = parts.ContractSettlement(contract_id=contract_id, periods=(day,))
        bill = new_settlement(
            dso.header(market.agr), (order.period,) * 2, "EUR", [item], [contract]
        )
        answer = await dso.accepted(await dso.send(market.agr, bill))
        return {s.order_reference: s.dispute_reason for s in answer.statuses if s.dispute_reason}

    assert await disputes() == {}
    for field, wrong_w in zip(right, (-4500, -5000, -1000, -3000), strict=True):
        name = field.title().replace("_", "")
        told = (await disputes(**{field: wrong_w}))[order.order_reference]
        assert f"ISP 57: {name} is {-wrong_w} W, we make it {-right[field]} W" in told
    assert [each.status for each in await market.vtn.trades() if each.order_id] == ["disputed"]
    assert list(await disputes("c-2")) == [None]
    listed = (await market.rig.api("GET", "/usef/messages"))["items"]
    assert "Contract c-2" in [e for e in listed if e["type"] == "FlexSettlement"][-1]["remark"]
