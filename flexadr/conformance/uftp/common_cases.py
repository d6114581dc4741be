"""What any party must do with a message: the transport's statuses and the general rejections."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from uuid import uuid4

from flexadr.conformance import wire
from flexadr.conformance.case import FailError, SkipError, Suite, expect
from flexadr.conformance.uftp.played_party import (
    HEADERS,
    OPEN_FOR,
    PlayedParty,
    altered,
    element,
    same,
)
from flexadr.conformance.xml_node import Node
from flexadr.core.times import DAY
from flexadr.profiles.uftp.parts import Role
from flexadr.profiles.uftp.signing import Identity

REQUESTED_W = -1000

suite = Suite[PlayedParty]()


def flex_request(party: PlayedParty, shift: int = 0) -> Node:
    """For up to 1 kW less, in the ISP that lies `shift` from the party's."""
    count = party.settings.market.grid(party.period).count
    wanted = party.isp + shift if party.isp + shift <= count else count - shift
    isps = [
        element(
            "ISP",
            {"Disposition": "Requested", "MinPower": REQUESTED_W, "MaxPower": 0, "Start": number}
            if number == wanted
            else {
                "Disposition": "Available",
                "MinPower": -10_000,
                "MaxPower": 10_000,
                "Start": number,
            },
        )
        for number in range(1, count + 1)
    ]
    expiry = (party.clock.now() + OPEN_FOR).isoformat(timespec="seconds")
    fields = {**party.place(), "Revision": 1, "ExpirationDateTime": expiry}
    return party.write("FlexRequest", fields, *isps)


def prognosis(party: PlayedParty) -> Node:
    """Of no power, all day."""
    count = party.settings.market.grid(party.period).count
    isps = [element("ISP", {"Power": 0, "Start": number}) for number in range(1, count + 1)]
    return party.write("D-Prognosis", {**party.place(), "Revision": party.new_revision()}, *isps)


def good(party: PlayedParty) -> Node:
    """A message that the peer, in its role, ought to accept."""
    return flex_request(party) if party.peer.role is Role.AGR else prognosis(party)


async def controlled(party: PlayedParty) -> Node:
    """A good message, once one like it has been accepted: or a rejection would prove nothing."""
    if party.control_fault is None:
        try:
            await party.accepted(good(party))
            party.control_fault = ""
        except FailError as error:
            party.control_fault = str(error)
    if party.control_fault:
        raise SkipError(f"needs a good message accepted, but {party.control_fault}")
    return good(party)


async def _expect_status(party: PlayedParty, request: wire.Request, what: str, due: int) -> None:
    status = await party.post(request)
    expect(status == due, f"{what} got HTTP {status}, where {due} was due")


def _test(party: PlayedParty) -> wire.Request:
    return party.request(party.write("TestMessage", {}))


@suite.case("transport.test-message", "TestMessage")
async def a_test_message_is_answered(party: PlayedParty) -> None:
    await party.response(party.write("TestMessage", {}))


@suite.case("transport.forged", "HTTP 401")
async def a_forged_signature_gets_401(party: PlayedParty) -> None:
    me = party.settings.identity
    forged = party.request(party.write("TestMessage", {}), Identity.generate(me.domain, me.role))
    await _expect_status(party, forged, "a message signed with another key", 401)


@suite.case("transport.unknown-sender", "HTTP 419")
async def a_sender_whose_key_is_not_known_gets_419(party: PlayedParty) -> None:
    stranger = Identity.generate("stranger.invalid", party.settings.identity.role)
    message = party.write("TestMessage", {"SenderDomain": stranger.domain})
    await _expect_status(party, party.request(message, stranger), "an unknown sender", 419)


@suite.case("transport.malformed", "HTTP 400")
async def a_malformed_envelope_gets_400(party: PlayedParty) -> None:
    request = _test(party)
    await _expect_status(party, replace(request, body=request.body[:-5]), "cut-off XML", 400)


@suite.case("transport.off-schema", "HTTP 400")
async def a_payload_that_the_schema_refuses_gets_400(party: PlayedParty) -> None:
    request = party.request(altered(good(party), {"MessageID": "no-uuid"}))
    await _expect_status(party, request, "a MessageID that is no UUID", 400)


@suite.case("transport.media-type", "HTTP 400")
async def another_media_type_gets_400(party: PlayedParty) -> None:
    request = replace(_test(party), headers=HEADERS | {"content-type": "text/plain"})
    await _expect_status(party, request, "text/plain", 400)


@suite.case("transport.no-length", "HTTP 411")
async def a_body_without_a_length_gets_411(party: PlayedParty) -> None:
    await _expect_status(party, replace(_test(party), chunked=True), "a chunked body", 411)


@suite.case("general.accepted", "Response")
async def a_good_message_is_accepted_in_its_conversation(party: PlayedParty) -> None:
    message = good(party)
    response = await party.accepted(message)
    party.control_fault = ""
    expect(same(response, message, "ConversationID"), "the response has another ConversationID")


@suite.case("general.repeated", "Already Submitted")
async def a_message_sent_twice_is_rejected_the_second_time(party: PlayedParty) -> str:
    message = await controlled(party)
    await party.response(message)
    return await party.rejected(message, "a repeated message")


@suite.case("general.id-reused", "Duplicate Identifier")
async def a_used_message_id_with_other_content_is_rejected(party: PlayedParty) -> str:
    first = await controlled(party)
    await party.response(first)
    second = altered(good(party), {"MessageID": first.attribute("MessageID")})
    return await party.rejected(second, "a used MessageID")


@suite.case("general.wrong-role", "Invalid Message")
async def a_message_of_the_other_role_is_not_accepted(party: PlayedParty) -> None:
    await controlled(party)
    await _expect_not_accepted(
        party, prognosis(party) if party.peer.role is Role.AGR else flex_request(party)
    )


@suite.case("general.false-sender", "Invalid Sender")
async def a_payload_that_names_another_sender_is_not_accepted(party: PlayedParty) -> None:
    message = altered(await controlled(party), {"SenderDomain": "stranger.invalid"})
    await _expect_not_accepted(party, message)


async def _expect_not_accepted(party: PlayedParty, message: Node) -> None:
    """It is not clear to whom, or in what, the rejection goes, so an HTTP refusal will do."""
    status = await party.post(party.request(message))
    expect(status in (200, 400, 401), f"it got HTTP {status}")
    if status == 200:
        name = f"{message.name}Response"
        response = await party.receive(name, lambda got: same(got, message, "ConversationID"))
        expect(response.attribute("Result") == "Rejected", "it was accepted")


Spoil = Callable[[PlayedParty, Node], object]


def with_fields(fields: Callable[[PlayedParty], Mapping[str, object]]) -> Spoil:
    return lambda party, message: altered(message, fields(party))


def with_isp(index: int, fields: Mapping[str, object]) -> Spoil:
    return lambda party, message: altered(message.all(".//ISP")[index], fields)


def add_rejections(to: Suite[PlayedParty], rows: Mapping[str, tuple[str, str, Spoil]]) -> None:
    """Each row has the standard's reason, what is wrong, and how to do that to a good message."""

    async def steps(what: str, spoil: Spoil, party: PlayedParty) -> str:
        message = await controlled(party)
        spoil(party, message)
        return await party.rejected(message, what)

    for case_id, (reason, what, spoil) in rows.items():
        to.add(
            case_id,
            [reason],
            f"{what[0].upper()}{what[1:]} is rejected",
            partial(steps, what, spoil),
        )


def _other_zone(party: PlayedParty) -> str:
    western = party.settings.market.time_zone.startswith("America")
    return "Europe/Amsterdam" if western else "America/New_York"


add_rejections(
    suite,
    {
        "general.other-recipient": (
            "Unknown Recipient",
            "a message for another party",
            with_fields(lambda party: {"RecipientDomain": "stranger.invalid"}),
        ),
        "general.isp-duration": (
            "ISP duration rejected",
            "another ISP length",
            with_fields(lambda party: {"ISP-Duration": "PT7M"}),
        ),
        "general.time-zone": (
            "Time zone rejected",
            "another time zone",
            with_fields(lambda party: {"TimeZone": _other_zone(party)}),
        ),
        "general.unknown-point": (
            "Invalid congestion point",
            "an unknown congestion point",
            with_fields(lambda party: {"CongestionPoint": f"ea1.2026-01.invalid:{uuid4().hex}"}),
        ),
        "general.past-period": (
            "Period out of bounds",
            "a day that is past",
            with_fields(lambda party: {"Period": party.today - 7 * DAY}),
        ),
        "general.isp-out-of-bounds": (
            "ISPs out of bounds",
            "an ISP beyond the day",
            with_isp(-1, {"Duration": 2}),
        ),
        "general.isp-conflict": (
            "ISP conflict",
            "an ISP listed twice",
            with_isp(0, {"Duration": 2}),
        ),
    },
)
