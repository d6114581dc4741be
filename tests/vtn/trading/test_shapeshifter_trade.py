"""The VTN against LF Energy's Python library as grid operator."""

from decimal import Decimal

import pytest
from shapeshifter_uftp import uftp
from xsdata.models.datatype import XmlDate, XmlDuration

from flexadr.core.times import HOUR, MINUTE
from tests.support.shapeshifter import shapeshifter
from tests.support.trading_rig import AGR, DSO, POINT, START
from tests.support.uftp_samples import schema_accepts

DAY = XmlDate.from_date(START.date())
PLACE = {"period": DAY, "congestion_point": POINT}
FLEX = PLACE | {"time_zone": "Europe/Amsterdam", "isp_duration": XmlDuration("PT15M")}


def settlement_of(order):
    powers = {"baseline_power": 20_000, "ordered_flex_power": -5000, "actual_power": 15_000}
    isp = uftp.FlexOrderSettlementISP(start=57, duration=4, delivered_flex_power=-5000, **powers)
    item = uftp.FlexOrderSettlement(
        **PLACE, order_reference="o-1", price=order.price, net_settlement=order.price, isps=[isp]
    )
    blank = uftp.ContractSettlementISP(start=1, reserved_power=0)
    contract = uftp.ContractSettlement(
        periods=[uftp.ContractSettlementPeriod(period=DAY, isps=[blank])]
    )
    return uftp.FlexSettlement(
        period_start=DAY,
        period_end=DAY,
        currency="EUR",
        flex_order_settlements=[item],
        contract_settlements=[contract],
    )


@pytest.mark.parametrize("version", ["3.0.0", "3.1.0"])
async def test_a_trade_from_request_to_settlement(market, shared_data, version):
    site = await market.add_site("a")
    await market.vtn.set_offer_rules(min_price_per_kwh="0.4")
    with shapeshifter("DSO", DSO, version) as dso:
        dso.add_peer(AGR, market.agr.public_keys[0], market.agr.url)
        await market.vtn.add_peer(dso.peer)
        band = {"disposition": "Requested", "min_power": -5000, "max_power": 0}
        isps = [uftp.FlexRequestISP(start=57, duration=4, **band)]
        expiry = {"expiration_date_time": START.isoformat()}
        await dso.send(AGR, uftp.FlexRequest(**FLEX, **expiry, revision=1, isps=isps))
        assert (await dso.next(uftp.FlexRequestResponse)).result.value == "Accepted"
        await dso.accept(prognosis := await dso.next(uftp.DPrognosis))
        await dso.accept(offer := await dso.next(uftp.FlexOffer))
        (option,) = offer.offer_options
        assert (option.price, offer.d_prognosis_message_id) == (Decimal(2), prognosis.message_id)
        assert [(isp.start, isp.duration, isp.power) for isp in option.isps] == [(57, 4, -5000)]

        order = uftp.FlexOrder(
            **FLEX,
            conversation_id=offer.conversation_id,
            flex_offer_message_id=offer.message_id,
            d_prognosis_message_id=prognosis.message_id,
            order_reference="o-1",
            price=option.price,
            currency="EUR",
            isps=[uftp.FlexOrderISP(**vars(isp)) for isp in option.isps],
        )
        await dso.send(AGR, order)
        assert (await dso.next(uftp.FlexOrderResponse)).result.value == "Accepted"
        assert (await dso.next(uftp.DPrognosis)).revision == 2
        await market.clock.settle()
        await site.listen()
        assert site.target_kw(START) == 15

        await market.clock.advance_to(START + HOUR)
        await site.ven.report("meter", START, [15] * 4)
        await market.clock.advance(MINUTE)
        await dso.accept(metering := await dso.next(uftp.Metering))
        assert [isp.value for isp in metering.profiles[0].isps] == [15] * 4
        await dso.send(AGR, settlement_of(order))
        (status,) = (await dso.next(uftp.FlexSettlementResponse)).flex_order_settlement_statuses
        assert status.disposition.value == "Accepted"
        assert (await market.trade()).status == "settled"

    listed = (await market.rig.api("GET", "/usef/messages"))["items"]
    assert {each["state"] for each in listed} == {"accepted", "delivered"}
    for each in (each for each in listed if each["sent"]):
        for xml in (await market.rig.api("GET", f"/usef/messages/{each['key']}")).values():
            assert schema_accepts(shared_data, xml.encode(), version)
