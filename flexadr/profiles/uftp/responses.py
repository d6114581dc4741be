"""The response to each request."""

from collections.abc import Sequence
from datetime import datetime

from flexadr.core.errors import InputError
from flexadr.profiles.uftp import messages, parts
from flexadr.profiles.uftp.messages import Message
from flexadr.profiles.uftp.rules.reasons import Finding, rejection_text
from flexadr.profiles.uftp.settlement import dispute

_NO_ADDRESS = "ean.000000000000"


def needs_response(message: Message) -> bool:
    return isinstance(message, messages.TestMessage) or type(message) in messages.RESPONSE_TYPES


def respond(
    request: Message,
    sender: str,
    now: datetime,
    findings: Sequence[Finding] = (),
    *,
    recipient: str | None = None,
    **content: Sequence[parts.Element],
) -> Message:
    """Accept `request`, or reject it for `findings`, in its own version and conversation.

    Give the envelope's sender as `recipient`, since the payload's may be false. `content` is the
    response's children: `statuses` for an accepted settlement and `views` for an aggregator's
    query, which are required; `points` for a grid operator's query; `orders` for a prognosis.
    A TestMessageResponse cannot reject, so do not answer a TestMessage that has findings.
    """
    header = messages.new_header(
        sender, recipient or request.sender_domain, now, request.version, request.conversation_id
    )
    if not needs_response(request):
        raise InputError(f"a {request.tag()} is not answered")
    if isinstance(request, messages.TestMessage):
        return messages.TestMessageResponse(**header)
    fields: dict[str, object] = {**header, "reference_id": request.message_id, "result": "Accepted"}
    if isinstance(request, messages.AgrPortfolioQuery | messages.DsoPortfolioQuery):
        fields |= {"time_zone": request.time_zone, "period": request.period}
    if findings:
        fields |= {"result": "Rejected", "rejection_reason": rejection_text(findings)}
        fields |= _filler(request, sender)
    return messages.RESPONSE_TYPES[type(request)].model_validate(fields | content)


def _filler(request: Message, sender: str) -> dict[str, object]:
    """The children that the schema demands even of a rejection."""
    if isinstance(request, messages.FlexSettlement):
        return {"statuses": [dispute(item, "The message is rejected") for item in request.orders]}
    if isinstance(request, messages.AgrPortfolioQuery):
        point = parts.PortfolioPoint(
            entity_address=_NO_ADDRESS,
            mutex_offers_supported=False,
            day_ahead_redispatch_by="AGR",
            connections=(parts.Connection(entity_address=_NO_ADDRESS),),
        )
        portfolio = parts.DsoPortfolio(dso_domain=sender, points=(point,))
        return {"views": [parts.DsoView(portfolios=(portfolio,))]}
    return {}
