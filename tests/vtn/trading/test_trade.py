"""Whole trades against the rehearsal grid operator, on a simulated clock."""

from decimal import Decimal

import pytest
from pytest import approx

from flexadr.conformance.uftp.grid_operator import GridOperator
from flexadr.conformance.uftp.reference_operator import ReferenceOperator
from flexadr.core.errors import InputError, RefusedError
from flexadr.core.times import HOUR, MINUTE
from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp import parts
from flexadr.profiles.uftp.parts import Role
from flexadr.profiles.uftp.power import watts_of
from flexadr.profiles.uftp.settlement import Terms
from flexadr.profiles.uftp.signing import Identity, read_envelope
from tests.support.trading_rig import AGR, DSO, EAN, POINT, SPAN, START, Site
from tests.support.uftp_samples import changed, schema_accepts
from tests.support.vtn_rig import METER, NOON, PLAIN_MAP, QUARTER

ISPS = range(57, 61)


def offered_w(offer, option=0):
    return set(watts_of(offer.options[option].isps).values())


async def test_a_trade_from_request_to_settlement(rig):
    vtn, clock = rig.vtn, rig.clock
    site = Site(await rig.ven("office"), baseline_kw=50)
    await site.ven.offer(METER, *PLAIN_MAP)
    await site.ven.report("my-baseline", NOON, [50] * 96)
    await site.ven.report("my-decrease", NOON, [30] * 24)

    async with GridOperator(Identity.generate(DSO, Role.DSO), clock) as dso:
        dso.needs_baseline = True
        dso.add_peer(agr := await vtn.init_usef(AGR))
        await vtn.add_peer(dso.as_peer())
        await vtn.add_point(POINT, DSO, sites=["office"], meter=EAN)
        await vtn.set_offer_rules(min_price_per_kwh="0.25")

        request = await dso.request(agr, POINT, SPAN, kw=-20)
        order = await dso.buy(request)
        await dso.accepted(order)
        await clock.settle()
        (trade,) = await vtn.trades(request.conversation_id)
        assert (trade.status, trade.price) == ("ordered", 5)
        assert dso.baseline(order)[57] == 50_000
        assert watts_of(dso.standing(m.DPrognosis)[-1].isps)[57] == 30_000

        await site.listen()
        assert site.target_kw(START) == 30
        await clock.advance_to(START + HOUR)
        await site.ven.report("meter", START, [30, 30, 30, 30])
        await clock.advance(MINUTE)
        await dso.metering(order)
        answer = await dso.accepted(await dso.settle(agr))

    assert [status.disposition for status in answer.statuses] == ["Accepted"]
    (trade,) = await vtn.trades()
    assert (trade.status, trade.bill.own_net) == ("settled", 5)
    delivery = (await vtn.event(trade.event_id)).delivery
    assert (delivery.requested_kwh, delivery.confirmed_kwh, delivery.measured_kwh) == approx(
        (20,) * 3
    )


async def test_a_request_is_answered_at_a_point_without_sites(market):
    await market.dso.accepted(await market.request())
    assert (await market.trade()).reason == "no site is placed at this point"
    await market.clock.advance_to(START)
    assert (await market.trade()).status == "expired"


async def test_an_offer_waits_for_approval_or_for_rules(market):
    await market.add_site("a")
    first = await market.request(-5)
    trade = await market.trade()
    assert trade.status == "awaiting-approval" and not market.dso.standing(m.FlexOffer)
    await market.rig.api("POST", f"/usef/trades/{trade.id}/approve", {"price": "7.5"})
    (offer,) = await market.dso.offers(first)
    assert (offer.options[0].price, offered_w(offer)) == (Decimal("7.50"), {-5000})
    await market.rig.api("POST", f"/usef/trades/{trade.id}/approve", {}, status=409)
    await market.rig.api("POST", f"/usef/trades/{trade.id}/reject")
    assert (await market.trade()).status == "revoked"
    assert market.dso.standing(m.FlexOfferRevocation)

    second = await market.request(-5)
    await market.vtn.set_offer_rules(max_kw=2, min_price_per_kwh="0.5")
    (offer,) = await market.dso.offers(second)
    assert (offer.options[0].price, offered_w(offer)) == (1, {-2000})


async def test_what_is_offered_is_not_offered_or_dispatched_again(market):
    await market.add_site("a")
    await market.vtn.set_offer_rules()
    (offer,) = await market.dso.offers(await market.request(-100))
    assert offered_w(offer) == {-6800}  # a new site's index, less the safety margin
    await market.request(-100)
    assert "reserved for trade-" in (await market.trade()).reason
    with pytest.raises(InputError, match="reserved for trade-"):
        await market.vtn.request_flexibility(-1, START, HOUR)


async def test_a_site_in_an_operators_event_is_not_offered(market):
    await market.add_site("a")
    event = await market.vtn.request_flexibility(-1, START, HOUR)
    await market.request()
    assert f"committed to event {event.id}" in (await market.trade()).reason


async def test_an_offer_is_revoked_when_the_flexibility_goes_and_the_rest_is_offered(market):
    site, _ = await market.add_site("a"), await market.add_site("b")
    await market.vtn.set_offer_rules()
    request = await market.request(-12)
    (offer,) = await market.dso.offers(request)
    await market.run_until(NOON + 4 * MINUTE)
    await market.restart()
    await market.clock.advance(MINUTE)
    assert (await market.trade()).status == "offered"
    site.silent = True
    await market.run_until(NOON + 10 * MINUTE)
    (revocation,) = market.dso.standing(m.FlexOfferRevocation)
    assert revocation.flex_offer_message_id == offer.message_id
    (rest,) = await market.dso.offers(request)
    assert offered_w(rest) == {-6800}


async def test_options_and_a_partial_order(market):
    site = await market.add_site("a", decrease_kw=20)
    await market.vtn.add_point(POINT, DSO, mutex_offers=True)
    await market.vtn.set_offer_rules(min_price_per_kwh=1)
    request = await market.request(-10)
    (offer,) = await market.dso.offers(request)
    assert (offered_w(offer), offered_w(offer, 1)) == ({-10_000}, {-5000})
    await market.dso.accepted(await market.dso.buy(request, max_price=Decimal(8)))
    assert (await market.trade()).price == 8
    await site.listen()
    assert site.target_kw(START) == approx(12)


async def test_the_offer_shrinks_to_the_room_for_rebound(market):
    await market.add_site("a", decrease_kw=30)
    await market.vtn.set_offer_rules()
    (offer,) = await market.dso.offers(await market.request(-20, room_kw=1))
    (power_w,) = offered_w(offer)
    assert power_w == approx(-4000, rel=0.02)  # it all comes back in four hours


async def test_an_order_is_held_against_its_prognosis_when_the_baseline_has_moved(market):
    site = await market.add_site("a", baseline_kw=20, decrease_kw=20)
    await market.vtn.set_offer_rules()
    request = await market.request(-10)
    await site.ven.report("my-baseline", NOON, [23] * 96)
    await market.dso.buy(request)
    await market.clock.settle()
    await site.listen()
    assert site.target_kw(START) == approx(10)


async def test_a_cap_is_offered_and_kept_as_absolute_power(market):
    site = await market.add_site("a", baseline_kw=20, decrease_kw=10)
    await market.vtn.add_contract("c-1", DSO, power="cap", price_per_kwh=0)
    await market.vtn.set_offer_rules()
    order = await market.order(15, contract_id="c-1")
    assert set(watts_of(order.isps).values()) == {15_000}
    assert site.target_kw(START) == approx(15) and not market.dso.standing(m.DPrognosis)
    with pytest.raises(RefusedError, match="Unknown reference ContractID"):
        await market.dso.accepted(await market.request(contract_id="c-2"))


async def test_a_reservation_keeps_sites_for_its_contract(market):
    await market.add_site("a")
    await market.vtn.set_offer_rules()
    await market.dso.accepted(await market.dso.reserve(market.agr, POINT, SPAN, -5, "c-1"))
    await market.request(-5)
    assert "reserved for" in (await market.trade()).reason
    (offer,) = await market.dso.offers(await market.request(-5, contract_id="c-1"))
    assert offered_w(offer) == {-5000}


async def test_an_unsolicited_offer_and_an_unsolicited_order(market):
    site, dso = await market.add_site("a"), market.dso
    await market.vtn.add_contract("c-1", DSO)
    await market.vtn.set_offer_rules()
    body = {
        "point": POINT,
        "power_kw": 3,
        "start": (START + 18 * QUARTER).isoformat(),
        "duration": "15m",
    }
    await market.rig.api("POST", "/usef/trades", body)
    (offer,) = await dso.wait_for(m.FlexOffer)
    assert offer.unsolicited and offered_w(offer) == {3000}
    order = m.FlexOrder(
        **dso.header(market.agr),
        **dso.market.flex_header(offer.period, POINT),
        unsolicited=True,
        contract_id="c-1",
        order_reference="o-1",
        price=Decimal(1),
        currency="EUR",
        isps=(parts.PowerIsp(start=57, power=-2000),),
    )
    await dso.accepted(await dso.send(market.agr, order))
    await market.clock.settle()
    await site.listen()
    assert site.target_kw(START) == approx(18)


async def test_a_wrong_bill_is_disputed_and_all_that_was_sent_is_valid(market, shared_data):
    site, dso = await market.add_site("a"), market.dso
    await market.vtn.add_contract("c-1", DSO, penalty_per_mw=1000)
    await market.vtn.add_point(POINT, DSO, contract="c-1", meter=EAN)
    await market.vtn.set_offer_rules(min_price_per_kwh=2)
    dso.terms = Terms(penalty_per_mw=Decimal(1000))
    order = await market.order(-4, (START, START + QUARTER))
    early = await dso.settle(market.agr, [order], actual_w={order.order_reference: {57: 16_000}})
    assert "not yet over" in (await dso.accepted(early)).statuses[0].dispute_reason
    await market.clock.advance_to(START + QUARTER)
    await site.ven.report("meter", START, [17])
    await market.clock.advance(MINUTE)
    (status,) = (
        await dso.accepted(await dso.settle(market.agr, [order], error=Decimal(1)))
    ).statuses
    assert status.dispute_reason == "NetSettlement is -0.50, we make it 0.50"
    disputes = await market.rig.api("GET", "/usef/trades?status=disputed")
    assert disputes["items"][0]["bill"]["own_net"] == "0.50"
    await dso.accepted(await dso.settle(market.agr, [order]))
    assert (await market.trade()).status == "settled"
    ours = [each for each in dso.exchanges if not each.sent]
    assert {"D-Prognosis", "FlexOffer", "Metering"} < {each.message.tag() for each in ours}
    for each in ours:
        assert not each.findings and schema_accepts(shared_data, each.signed, "3.1.0")
        assert schema_accepts(shared_data, read_envelope(each.signed).unverified_payload, "3.1.0")


async def test_a_revised_request_replaces_its_offer(market):
    await market.add_site("a")
    await market.vtn.set_offer_rules()
    first = await market.request(-2)
    isps = [parts.RequestIsp(start=57, disposition="Requested", min_power=-3000, max_power=0)]
    header = market.dso.header(market.agr, first.conversation_id)
    second = await market.dso.send(market.agr, changed(first, **header, revision=2, isps=isps))
    assert offered_w((await market.dso.offers(second))[0]) == {-3000}
    assert [each.status for each in await market.vtn.trades()] == ["superseded", "offered"]


async def test_the_register_tells_where_a_connection_lies(market):
    address, point = "ean.222222222222", "ean.333333333333"
    await market.add_site("a", point="", connection=address)
    since = {"start_period": NOON.date()}
    entry = parts.DatedPoint(
        entity_address=point,
        **since,
        mutex_offers_supported=True,
        day_ahead_redispatch_by="AGR",
        connections=(parts.DatedConnection(entity_address=address, **since),),
    )
    async with ReferenceOperator(Identity.generate("cro.example", Role.CRO), market.clock) as cro:
        cro.add_peer(market.agr)
        cro.register_point(DSO, entry)
        await market.vtn.add_peer(cro.as_peer())
        await market.clock.advance(25 * HOUR)
        sent = [len(cro.standing(kind)) for kind in (m.AgrPortfolioUpdate, m.AgrPortfolioQuery)]
    assert sent == [1, 2]
    assert (await market.rig.api("GET", "/portfolio/sites"))["items"][0]["point"] == point
    assert (await market.rig.api("GET", "/usef/points"))[1]["mutex_offers"]
