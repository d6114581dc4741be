"""The tester is an aggregator, and the peer a grid operator. Its offers are revoked at once."""

from uuid import uuid4

from flexadr.conformance.case import Suite, expect, prerequisite
from flexadr.conformance.uftp.common_cases import add_rejections, controlled, prognosis
from flexadr.conformance.uftp.played_party import OPEN_FOR, PlayedParty, altered, element
from flexadr.conformance.xml_node import Node
from flexadr.core.times import HOUR

suite = Suite[PlayedParty]()

add_rejections(
    suite,
    {
        "prognosis.incomplete": (
            "Lacking ISPs",
            "a prognosis of part of the day",
            lambda party, message: message.element.remove(message.element[-1]),
        )
    },
)


def _offer(party: PlayedParty, request_id: object, isp: Node, after: Node | None = None) -> Node:
    place = {name: (after.attribute(name) if after else own) for name, own in party.place().items()}
    expiry = (party.clock.now() + OPEN_FOR).isoformat(timespec="seconds")
    fields = {"ExpirationDateTime": expiry, "FlexRequestMessageID": request_id}
    fields |= {"Currency": party.settings.market.currency}
    if after and after.attribute("ContractID"):
        fields["ContractID"] = after.attribute("ContractID")
    option = element("OfferOption", {"OptionReference": "1", "Price": "1.00"}, isp)
    return party.write("FlexOffer", place | fields, option, after=after)


async def _good_offer(party: PlayedParty) -> Node:
    """On a request that the grid operator is asked to send."""
    await party.response(prognosis(party))  # as a baseline, where one is needed
    wording = f"send a FlexRequest for {party.settings.point} on {party.period}"
    await party.wish("send_flex_request", wording)
    with prerequisite("a request"):
        request = await party.receive("FlexRequest", lambda got: True)
        wanted = [isp for isp in request.all("ISP") if isp.attribute("Disposition") == "Requested"]
        expect(wanted, "it requests no ISP")
    power = wanted[0].attribute("MaxPower")
    power = wanted[0].attribute("MinPower") if power == "0" else power
    isp = element("ISP", {"Power": power, "Start": wanted[0].attribute("Start")})
    return _offer(party, request.attribute("MessageID"), isp, request)


async def _rejected(party: PlayedParty, offer: Node, what: str) -> str:
    party.open_offers = [offer]
    detail = await party.rejected(offer, what)
    party.open_offers = []
    return detail


@suite.case("prognosis.stale", "Subordinate sequence number")
async def an_earlier_revision_of_a_prognosis_is_rejected(party: PlayedParty) -> str:
    later = await controlled(party)
    await party.response(later)
    earlier = altered(prognosis(party), {"Revision": int(later.attribute("Revision")) - 1})
    return await party.rejected(earlier, "an earlier revision")


@suite.case("offer.unknown-request", "Unknown reference")
async def an_offer_on_an_unknown_request_is_rejected(party: PlayedParty) -> str:
    await controlled(party)
    offer = _offer(party, uuid4(), element("ISP", {"Power": -1, "Start": 1}))
    return await _rejected(party, offer, "an offer on an unknown request")


@suite.case("offer.accepted", "Response")
async def an_offer_on_a_request_is_accepted(party: PlayedParty) -> None:
    party.open_offers = [await _good_offer(party)]
    await party.accepted(party.open_offers[0])


@suite.case("offer.expired", "ExpirationDateTime out of bounds")
async def an_expired_offer_is_rejected(party: PlayedParty) -> str:
    past = {"ExpirationDateTime": (party.clock.now() - HOUR).isoformat()}
    return await _rejected(party, altered(await _good_offer(party), past), "an expired offer")


@suite.case("offer.other-conversation", "Unknown reference")
async def an_offer_in_another_conversation_is_rejected(party: PlayedParty) -> str:
    offer = altered(await _good_offer(party), {"ConversationID": uuid4()})
    return await _rejected(party, offer, "an offer in another conversation")


@suite.case("revocation.accepted", "Response")
async def an_offer_that_is_not_ordered_can_be_revoked(party: PlayedParty) -> None:
    offer = await _good_offer(party)
    with prerequisite("an accepted offer"):
        await party.accepted(offer)
    await party.accepted(party.revocation(offer))


@suite.case("revocation.unknown-offer", "Unknown reference")
async def revoking_an_unknown_offer_is_rejected(party: PlayedParty) -> str:
    await controlled(party)
    revocation = party.write("FlexOfferRevocation", {"FlexOfferMessageID": uuid4()})
    return await party.rejected(revocation, "the revocation of an unknown offer")
