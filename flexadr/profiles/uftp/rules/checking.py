"""All the rules, in the order in which they can be judged."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp.codec import wire_name
from flexadr.profiles.uftp.parts import Role
from flexadr.profiles.uftp.rules import aggregator, grid_operator, reference_operator
from flexadr.profiles.uftp.rules.calendar import check_calendar
from flexadr.profiles.uftp.rules.knowledge import Knowledge, same_id
from flexadr.profiles.uftp.rules.reasons import Finding, Reason

_RULES: dict[type[m.Message], Callable[[Any, Knowledge], Iterable[Finding]]] = {
    m.FlexReservationUpdate: aggregator.check_reservation,
    m.FlexRequest: aggregator.check_request,
    m.FlexOrder: aggregator.check_order,
    m.FlexSettlement: aggregator.check_settlement,
    m.DPrognosis: grid_operator.check_prognosis,
    m.FlexOffer: grid_operator.check_offer,
    m.FlexOfferRevocation: grid_operator.check_revocation,
    m.Metering: grid_operator.check_metering,
    m.AgrPortfolioUpdate: reference_operator.check_update,
    m.DsoPortfolioUpdate: reference_operator.check_update,
}


def check_repeat(message: m.Message, earlier: m.Message) -> Finding:
    """Why a message is rejected whose MessageID this sender has used before, for `earlier`."""
    return Finding(Reason.ALREADY_SUBMITTED if message == earlier else Reason.DUPLICATE_IDENTIFIER)


def check(message: m.Message, signer: str, signer_role: Role, known: Knowledge) -> list[Finding]:
    """The rules that a message breaks, one finding for each reason; none if it is acceptable.

    `signer` and `signer_role` are the envelope's. Look for a repeat first: see `check_repeat`.
    """
    findings = list(_check_parties(message, signer, signer_role, known))
    if not findings and isinstance(message, m.Response):
        findings = list(_check_response(message, known))
    elif not findings:
        findings = list(check_calendar(message, known))
        # The rest expands runs of ISPs, which is safe only once they are known to fit the day.
        if not findings and (rules := _RULES.get(type(message))):
            findings = list(rules(message, known))
    first: dict[object, Finding] = {}
    for finding in findings:
        by_field = finding.reason is Reason.UNKNOWN_REFERENCE
        first.setdefault(finding if by_field else finding.reason, finding)
    return list(first.values())


def _check_parties(
    message: m.Message, signer: str, signer_role: Role, known: Knowledge
) -> Iterator[Finding]:
    if message.sender_domain != signer:
        yield Finding(Reason.INVALID_SENDER, f"it is signed by {signer}")
    if message.recipient_domain != known.domain:
        yield Finding(Reason.UNKNOWN_RECIPIENT, f"this is {known.domain}")
    if known.barred:
        yield Finding(Reason.BARRED_SENDER)
    if known.admitted is not None and signer not in known.admitted:
        yield Finding(Reason.UNAUTHORIZED)
    direction = (signer_role, known.role)
    if m.DIRECTIONS.get(type(message), direction) != direction:
        detail = f"{message.tag()} does not go from {signer_role} to {known.role}"
        yield Finding(Reason.INVALID_MESSAGE, detail)


def _check_response(response: m.Response, known: Knowledge) -> Iterator[Finding]:
    asked = [
        request
        for request in known.history
        if type(request) is m.REQUEST_TYPES[type(response)]
        and same_id(request.message_id, response.reference_id)
        and same_id(request.conversation_id, response.conversation_id)
        and request.recipient_domain == response.sender_domain
    ]
    if not asked:
        yield Finding(Reason.UNKNOWN_REFERENCE, wire_name(type(response), "reference_id"))
        return
    request = asked[0]
    if isinstance(response, m.FlexSettlementResponse) and isinstance(request, m.FlexSettlement):
        billed = {None, *(item.order_reference for item in request.orders)}
        if response.accepted and any(s.order_reference not in billed for s in response.statuses):
            yield Finding(Reason.UNKNOWN_REFERENCE, "OrderReference")
    if isinstance(response, m.DPrognosisResponse):
        orders = {order.message_id.lower() for order in known.standing(m.FlexOrder)}
        if any(status.flex_order_message_id.lower() not in orders for status in response.orders):
            yield Finding(Reason.UNKNOWN_REFERENCE, "FlexOrderMessageID")
