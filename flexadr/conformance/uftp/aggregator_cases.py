"""The tester is a grid operator, and the peer an aggregator."""

from collections.abc import Mapping
from copy import deepcopy
from decimal import Decimal
from uuid import uuid4

from lxml import etree

from flexadr.conformance.case import FailError, SkipError, Suite, expect, prerequisite
from flexadr.conformance.uftp.common_cases import (
    Spoil,
    add_rejections,
    controlled,
    flex_request,
    with_fields,
)
from flexadr.conformance.uftp.inspection import numbers_of
from flexadr.conformance.uftp.played_party import PlayedParty, altered, element, same
from flexadr.conformance.xml_node import Node
from flexadr.core.errors import InputError
from flexadr.core.times import DAY, HOUR
from flexadr.profiles.uftp import codec

suite = Suite[PlayedParty]()


def _with_band(fields: Mapping[str, object]) -> Spoil:
    def spoil(party: PlayedParty, request: Node) -> None:
        for isp in request.all("ISP"):
            if isp.attribute("Disposition") == "Requested":
                altered(isp, fields)

    return spoil


add_rejections(
    suite,
    {
        "request.expired": (
            "ExpirationDateTime out of bounds",
            "an expired request",
            with_fields(
                lambda party: {"ExpirationDateTime": (party.clock.now() - HOUR).isoformat()}
            ),
        ),
        "request.expires-late": (
            "ExpirationDateTime out of bounds",
            "a request that expires after its day",
            with_fields(lambda p: {"ExpirationDateTime": f"{p.period + 3 * DAY}T00:00:00Z"}),
        ),
        "request.nothing-requested": (
            "Lacking Requested Disposition",
            "a request for nothing",
            _with_band({"Disposition": "Available"}),
        ),
        "request.no-direction": (
            "Requested Power discrepancy",
            "a requested band around zero",
            _with_band({"MaxPower": 1000}),
        ),
        "request.reversed-band": (
            "Power discrepancy",
            "a MinPower above MaxPower",
            _with_band({"MaxPower": -2000}),
        ),
    },
)


async def _offered(party: PlayedParty) -> tuple[Node, Node]:
    """A request, and the aggregator's offer on it. One serves all cases until it is ordered."""
    if party.offered:
        return party.offered
    request = flex_request(party, len(party.offers_wanted) + 1)  # an ISP that is not yet offered
    party.offers_wanted.append(asked := request.attribute("MessageID"))
    with prerequisite("an accepted request"):
        await party.accepted(request)
    try:
        offer = await party.receive(
            "FlexOffer", lambda got: got.attribute("FlexRequestMessageID").lower() == asked
        )
        codec.decode(etree.tostring(offer.element))
    except (FailError, InputError) as error:
        raise SkipError(
            f"needs an offer, which an aggregator is free not to make: {error}"
        ) from None
    party.offered = (request, offer)
    return party.offered


def _order(party: PlayedParty, offer: Node) -> Node:
    option = offer.all("OfferOption")[0]
    copied = ("Currency", "ContractID", "D-PrognosisMessageID", "BaselineReference")
    fields = {
        **party.place(),
        **{name: offer.attribute(name) for name in copied if offer.attribute(name)},
        **{name: option.attribute(name) for name in ("Price", "OptionReference")},
        "FlexOfferMessageID": offer.attribute("MessageID"),
        "OrderReference": uuid4(),
    }
    isps = (Node(deepcopy(isp.element)) for isp in option.all("ISP"))
    return party.write("FlexOrder", fields, *isps, after=offer)


async def _good_order(party: PlayedParty) -> Node:
    if not party.settings.orders:
        raise SkipError("an order binds, so the tester places one only with --orders")
    return _order(party, (await _offered(party))[1])


async def _rejected(party: PlayedParty, order: Node, what: str) -> str:
    """Unless it is rejected, the offer may be spent, and the next case needs another."""
    offered, party.offered = party.offered, None
    detail = await party.rejected(order, what)
    party.offered = offered
    return detail


@suite.case("offer.fits", "Request mismatch", "Reference Period mismatch")
async def an_offer_keeps_to_the_request(party: PlayedParty) -> None:
    request, offer = await _offered(party)
    for name in ("ConversationID", "Period", "CongestionPoint"):
        expect(same(offer, request, name), f"the offer has another {name}")
    wanted = next(isp for isp in request.all("ISP") if isp.attribute("Disposition") == "Requested")
    number = numbers_of(wanted).start
    relief = [isp for isp in offer.all(".//ISP") if number in numbers_of(isp)]
    expect(any(int(isp.attribute("Power")) < 0 for isp in relief), "it gives no relief when asked")


@suite.case("order.unknown-offer", "Unknown reference")
async def an_order_on_an_unknown_offer_is_rejected(party: PlayedParty) -> str:
    await controlled(party)
    fields = {"FlexOfferMessageID": uuid4(), "OrderReference": uuid4(), "Price": "0.00"}
    fields |= {"Currency": party.settings.market.currency}
    order = party.write(
        "FlexOrder", party.place() | fields, element("ISP", {"Power": -1, "Start": 1})
    )
    return await party.rejected(order, "an order on an unknown offer")


@suite.case("order.other-price", "Price mismatch")
async def an_order_at_another_price_is_rejected(party: PlayedParty) -> str:
    order = await _good_order(party)
    altered(order, {"Price": Decimal(order.attribute("Price")) - 1})
    return await _rejected(party, order, "an order at another price")


@suite.case("order.other-power", "Power mismatch")
async def an_order_for_another_power_is_rejected(party: PlayedParty) -> str:
    order = await _good_order(party)
    first = order.all("ISP")[0]
    altered(first, {"Power": int(first.attribute("Power")) - 500})
    return await _rejected(party, order, "an order for another power")


@suite.case("order.other-conversation", "Unknown reference")
async def an_order_in_another_conversation_is_rejected(party: PlayedParty) -> str:
    order = altered(await _good_order(party), {"ConversationID": uuid4()})
    return await _rejected(party, order, "an order in another conversation")


@suite.case("order.once", "Flexibility procured")
async def an_offer_can_be_ordered_once(party: PlayedParty) -> str:
    order = await _good_order(party)
    party.offered = None
    await party.accepted(order)
    altered(order, {"MessageID": uuid4(), "OrderReference": uuid4()})
    return await party.rejected(order, "a second order on one offer")


def _settlement(party: PlayedParty, first_day: int, last_day: int) -> Node:
    """Of an order that was never placed, for days counted from today."""
    start, end = (party.today + days * DAY for days in (first_day, last_day))
    names = ("BaselinePower", "OrderedFlexPower", "ActualPower", "DeliveredFlexPower")
    item = element(
        "FlexOrderSettlement",
        {"OrderReference": uuid4(), "Period": start, "CongestionPoint": party.settings.point}
        | {"Price": "1.00", "NetSettlement": "1.00"},
        element("ISP", {"Start": 1, **dict(zip(names, (0, -1, -1, -1), strict=True))}),
    )
    day = element("Period", {"Period": start}, element("ISP", {"Start": 1, "ReservedPower": 0}))
    fields = {"Result": "Accepted", "PeriodStart": start, "PeriodEnd": end}
    fields |= {"Currency": party.settings.market.currency}
    return party.write("FlexSettlement", fields, item, element("ContractSettlement", {}, day))


@suite.case("settlement.ahead", "PeriodStart rejected", "PeriodEnd rejected")
async def a_settlement_of_days_to_come_is_rejected(party: PlayedParty) -> str:
    await controlled(party)
    return await party.rejected(_settlement(party, 5, 6), "a settlement of days to come")


@suite.case("settlement.unknown-order", "Settlement")
async def a_bill_for_an_unknown_order_is_not_agreed_to(party: PlayedParty) -> None:
    await controlled(party)
    response = await party.response(_settlement(party, -1, -1))
    verdicts = [each.attribute("Disposition") for each in response.all("FlexOrderSettlementStatus")]
    agreed = response.attribute("Result") == "Accepted" and "Disputed" not in verdicts
    expect(not agreed, "an order that was never placed is neither disputed nor rejected")
