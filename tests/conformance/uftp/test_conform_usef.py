"""The UFTP cases pass against the rehearsal parties, and each fails when they are broken."""

import re
from dataclasses import replace
from datetime import timedelta
from decimal import Decimal

import pytest

from flexadr.adapters.uftp.peer import Peer
from flexadr.conformance import wire
from flexadr.conformance.case import Options, run_cases
from flexadr.conformance.uftp.grid_operator import GridOperator
from flexadr.conformance.uftp.party import Party
from flexadr.conformance.uftp.played_party import PlayedParty, UsefSettings
from flexadr.conformance.uftp.run import SUITES, check_usef
from flexadr.core.clock import SimulatedClock
from flexadr.core.errors import RefusedError
from flexadr.core.times import DAY, HOUR
from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp import parts
from flexadr.profiles.uftp.parts import Role
from flexadr.profiles.uftp.responses import respond
from flexadr.profiles.uftp.settlement import dispute
from flexadr.profiles.uftp.signing import Identity, read_envelope, seal
from tests.support.conform_faults import (
    driven,
    no_fault,
    not_having,
    on_reply,
    on_request,
    with_headers,
)
from tests.support.shapeshifter import shapeshifter
from tests.support.vtn_rig import NOON

POINT = "ean.123456789012"
PEERS = {role: Identity.generate("peer.example", role) for role in SUITES}
TESTERS = {Role.AGR: Identity.generate("tester.example", Role.DSO)}
TESTERS[Role.DSO] = Identity.generate("tester.example", Role.AGR)


class Aggregator(Party):
    """It offers whatever is requested, and disputes every bill."""

    def knowledge(self, domain):
        return replace(super().knowledge(domain), points={POINT})

    def accept(self, request):
        if isinstance(request, m.FlexSettlement):
            statuses = [dispute(item, "unknown") for item in request.orders]
            return respond(request, self.identity.domain, self.clock.now(), statuses=statuses)
        if isinstance(request, m.FlexRequest):
            peer = self.peer(request.sender_domain, Role.DSO)
            wanted = [each for each in request.isps if each.disposition == "Requested"]
            isps = [parts.PowerIsp(start=each.start, power=each.min_power) for each in wanted]
            offer = m.FlexOffer(
                **self.header(peer, request.conversation_id),
                **self.market.flex_header(request.period, POINT),
                expiration_date_time=request.expiration_date_time,
                flex_request_message_id=request.message_id,
                currency="EUR",
                options=[parts.OfferOption(option_reference="1", price=Decimal(2), isps=isps)],
            )
            self._queue(peer, offer)
        return super().accept(request)


def in_payload(old, new, when=""):
    """For a role: the peer signs and sends its messages with this changed."""

    def change(role, request):
        payload = read_envelope(request.body).unverified_payload.decode()
        if re.search(when, payload):
            payload = re.sub(old, new, payload)
        return replace(request, body=seal(payload.encode(), PEERS[role]))

    return lambda role: on_request("", lambda request: change(role, request))


def overlooks(reason):
    return in_payload(r'"(Rejected|Disputed)"', '"Accepted"', when=reason)


def rejects(name):
    return in_payload('"Accepted"', '"Rejected" RejectionReason="No"', when=f"<{name}Response")


def answers_with(due, given):
    return on_reply(
        "", lambda reply: replace(reply, status=given) if reply.status == due else reply
    )


STATUS_FAULTS = {
    "transport.forged": answers_with(401, 200),
    "transport.unknown-sender": answers_with(419, 500),
    "transport.malformed": answers_with(400, 500),
    "transport.off-schema": answers_with(400, 200),
    "transport.media-type": on_request("", with_headers(content_type="text/xml")),
    "transport.no-length": on_request("", lambda request: replace(request, chunked=False)),
}
MESSAGE_FAULTS = {
    "transport.test-message": in_payload("TestMessageResponse", "TestMessageReply"),
    "general.accepted": in_payload(r'ConversationID="\w{8}', 'ConversationID="00000000'),
    "offer.fits": in_payload('Power="-', 'Power="', when="<FlexOffer "),
    "offer.accepted": rejects("FlexOffer"),
    "revocation.accepted": rejects("FlexOfferRevocation"),
    "settlement.unknown-order": overlooks("Disputed"),
    "message.headers": lambda role: on_request("", with_headers(content_type="text/plain")),
    "message.envelope": in_payload("tester.example", "other.example"),
    "message.schema": in_payload("<TestMessageResponse", r'\g<0> Result="Accepted"'),
    "message.rules": in_payload('"Accepted"', '"Rejected"'),
}


async def run(role, ids, toward=no_fault, back=no_fault):
    clock = SimulatedClock(NOON)
    async with (
        (Aggregator if role is Role.AGR else GridOperator)(PEERS[role], clock) as peer,
        wire.connected(timedelta(seconds=20), None) as transport,
    ):

        async def send_request(wish):
            start = peer.market.grid(party.period).start + 17 * HOUR
            await peer.request(known, POINT, (start, start + HOUR), -5, expires=NOON + DAY)
            return ""

        me = TESTERS[role]
        settings = UsefSettings(peer.as_peer(), me, POINT, orders=True, other_side=send_request)
        party = PlayedParty(toward(transport), settings, clock)
        async with wire.serving(back(party.answer)) as origin:
            peer.add_peer(known := Peer(me.domain, me.role, (me.public_key,), origin))
            if role is Role.DSO:
                peer.add_point(POINT)
            cases = SUITES[role].select(Options(ids))
            return await driven(clock, run_cases(cases, party, Options()))


@pytest.mark.parametrize("role", SUITES)
async def test_a_good_party_passes_every_case(role):
    assert not_having("pass", await run(role, ["*"])) == {}


@pytest.mark.parametrize("role", SUITES)
async def test_each_case_fails_on_its_fault(role):
    """Where no other is listed, the fault is to overlook the reason that the case names."""
    verdicts = []
    for case in SUITES[role].cases:
        audit = case.id.startswith("message.")
        ids = ["transport.test-message", "general.accepted"] if audit else []
        faults = {"back": MESSAGE_FAULTS.get(case.id, overlooks(case.rules[0]))(role)}
        if case.id in STATUS_FAULTS:
            faults = {"toward": STATUS_FAULTS[case.id]}
        verdicts.append((await run(role, [*ids, case.id], **faults))[-1])
    assert not_having("fail", verdicts) == {}


async def test_a_peer_that_never_learns_the_key_is_reported():
    clock = SimulatedClock(NOON)
    async with Party(PEERS[Role.AGR], clock) as peer:
        settings = UsefSettings(peer.as_peer(), TESTERS[Role.AGR], POINT, wait=timedelta(seconds=2))
        with pytest.raises(RefusedError, match="HTTP 419; has it been given"):
            await driven(clock, check_usef(lambda url: None, settings, clock=clock))


async def test_the_known_faults_of_shapeshifter_are_found():
    me = TESTERS[Role.AGR]
    with shapeshifter("AGR", "peer.example") as other:
        report = await check_usef(
            lambda url: other.add_peer(me.domain, me.public_key, url),
            UsefSettings(other.peer, me, POINT),
            Options(["transport.*", "message.*"]),
        )
    faults = {each.id: each.detail for each in report.having("fail")}
    assert "HTTP 200" in faults["transport.off-schema"]
    assert "HTTP 200" in faults["transport.media-type"]
    assert "HTTP 500" in faults["transport.unknown-sender"]
    assert "has no attribute 'Result'" in faults["message.schema"]
    assert report["transport.forged"].result == report["message.envelope"].result == "pass"
