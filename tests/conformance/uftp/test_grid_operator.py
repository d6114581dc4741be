from datetime import timedelta
from decimal import Decimal
from types import SimpleNamespace

import aiohttp
import pytest

from flexadr.adapters.uftp import receiving
from flexadr.conformance.uftp.buying import choose
from flexadr.conformance.uftp.grid_operator import GridOperator
from flexadr.conformance.uftp.party import NoAnswerError, Party
from flexadr.conformance.uftp.rehearsal import Trade, run_trade, trade_span
from flexadr.core.clock import SimulatedClock
from flexadr.core.errors import InputError, RefusedError
from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp.orders import purchase_of
from flexadr.profiles.uftp.parts import Role
from flexadr.profiles.uftp.power import metered_watts, watts_of
from flexadr.profiles.uftp.responses import respond
from flexadr.profiles.uftp.settlement import Terms, judge_item, settle_order
from flexadr.profiles.uftp.signing import Identity
from tests.support.uftp_samples import (
    AGR,
    DSO,
    EVENING,
    MARKET,
    NOW,
    POINT,
    Samples,
    changed,
    powers,
)

S = Samples()
HOUR = timedelta(hours=1)


class Aggregator(Party):
    def accept(self, request):
        if not isinstance(request, m.FlexSettlement):
            return super().accept(request)
        (order,), (offer,) = self.standing(m.FlexOrder), self.standing(m.FlexOffer)
        baseline_w, actual_w = watts_of(S.prognosis.isps), metered_watts(S.metering)
        own = settle_order(order, purchase_of(order, offer), baseline_w, actual_w, Terms())
        return respond(request, AGR, NOW, statuses=[judge_item(request.orders[0], own)])

    async def offer(self, peer):
        (request,) = await self.wait_for(m.FlexRequest)
        await self.accepted(await self.send(peer, S.prognosis))
        cites = {"flex_request_message_id": request.message_id}
        offer = changed(S.offer, conversation_id=request.conversation_id, **cites)
        return await self.send(peer, offer)


@pytest.fixture
async def rig():
    clock = SimulatedClock(NOW)
    async with (
        GridOperator(Identity.generate(DSO, Role.DSO), clock) as dso,
        Aggregator(Identity.generate(AGR, Role.AGR), clock) as agr,
    ):
        dso.add_peer(agr.as_peer())
        agr.add_peer(dso.as_peer())
        yield SimpleNamespace(
            clock=clock, dso=dso, agr=agr, to_agr=agr.as_peer(), to_dso=dso.as_peer()
        )


@pytest.mark.parametrize(("error", "verdict"), [(0, "Accepted"), (1, "Disputed")])
async def test_a_whole_trade_in_simulated_time(rig, error, verdict):
    async def aggregate():
        await rig.agr.offer(rig.to_dso)
        await rig.clock.sleep_until(EVENING[1] + HOUR)
        await rig.agr.send(rig.to_dso, S.metering)

    said, rig.dso.patience = [], 2 * HOUR
    trade = Trade(POINT, EVENING, -20, error=Decimal(error))
    rig.clock.start(aggregate(), "aggregator")
    script = rig.clock.start(run_trade(rig.dso, rig.to_agr, trade, said.append), "trade")
    await rig.clock.advance(48 * HOUR)
    assert script.result().statuses[0].disposition == verdict
    (settlement,) = rig.dso.standing(m.FlexSettlement)
    # 4 x 9,500 W of the 44,004 W ordered at 12.55 were delivered.
    assert settlement.orders[0].net_settlement == Decimal("10.84") - error
    assert len(said) == 1
    assert all(each.stands for each in rig.dso.exchanges + rig.agr.exchanges)
    with pytest.raises(InputError, match="no order that is over and unsettled"):
        await rig.dso.settle(rig.to_agr)


async def test_a_revoked_offer_is_not_ordered(rig):
    request = await rig.dso.request(rig.to_agr, POINT, EVENING, -20)
    offer = await rig.agr.offer(rig.to_dso)
    assert await rig.dso.offers(request) == [offer]
    revocation = changed(S.revocation, conversation_id=offer.conversation_id)
    await rig.agr.accepted(await rig.agr.send(rig.to_dso, revocation))
    buying = rig.clock.start(rig.dso.buy(request), "buying")
    await rig.clock.advance(HOUR)
    assert isinstance(buying.exception(), NoAnswerError)
    with pytest.raises(RefusedError, match="Reference message revoked"):
        await rig.dso.accepted(await rig.dso.order(choose(request, [offer])))


async def test_repeats_are_rejected_and_change_nothing(rig):
    rig.dso.add_point(POINT)
    for message in (S.prognosis, S.prognosis, changed(S.prognosis, revision=2)):
        await rig.agr.send(rig.to_dso, message)
    await rig.clock.settle()
    reasons = [each.rejection_reason for each in await rig.agr.wait_for(m.DPrognosisResponse)]
    assert reasons == [None, "Already Submitted", "Duplicate Identifier"]
    assert rig.dso.standing(m.DPrognosis) == [S.prognosis]


async def test_the_same_bytes_are_sent_until_the_peer_knows_our_key(rig):
    async with Party(Identity.generate("late.example", Role.AGR), rig.clock) as late:
        rig.dso.add_peer(late.as_peer())
        greeting = rig.clock.start(rig.dso.greet(late.as_peer()), "greeting")
        await rig.clock.advance(timedelta(seconds=7))
        late.add_peer(rig.to_dso)
        await rig.clock.advance(timedelta(seconds=7))
        greeting.result()
    assert [attempt.status for attempt in rig.dso.exchanges[0].attempts] == [419, 419, 419, 200]
    assert late.exchanges[0].signed == rig.dso.exchanges[0].signed


async def test_a_chunked_post_gets_411(rig):
    headers = {"Content-Type": "text/xml"}
    async with aiohttp.request(
        "POST", rig.dso.url, data=b"a", chunked=True, headers=headers
    ) as got:
        assert got.status == 411


async def test_a_body_that_never_comes_gets_408(rig, monkeypatch):
    monkeypatch.setattr(receiving, "BODY_TIMEOUT_S", 0.05)
    headers = {"Content-Type": "text/xml", "Content-Length": "9"}
    async with aiohttp.request("POST", rig.dso.url, data=b"a", headers=headers) as got:
        assert got.status == 408


def test_the_choice_of_an_option():
    small = changed(S.option, option_reference="small", price="2", isps=powers((69, 4, -3000)))
    offers = [changed(S.offer, options=[small, S.option])]

    def choice(limit, request=S.request):
        chosen = choose(request, offers, limit and Decimal(limit))
        return chosen.option.option_reference, str(chosen.factor)

    assert choice(None) == ("a", "1.00")
    assert choice("10") == ("a", "0.79")
    assert choice("6") == ("small", "1.00")
    narrow = changed(S.request, isps=[changed(S.request.isps[0], min_power=-7000)])
    assert choice(None, narrow) == ("a", "0.69")
    with pytest.raises(RefusedError, match="for at most"):
        choice("0.5")


def test_the_default_span_does_not_cross_midnight():
    midnight = MARKET.grid(S.request.period).end
    assert trade_span(MARKET, midnight - HOUR, None, HOUR) == (midnight, midnight + HOUR)
