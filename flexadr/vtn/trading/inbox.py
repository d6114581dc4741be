"""A verified message: stored, judged, acted on and answered in one transaction."""

from sqlalchemy import ColumnElement, or_

from flexadr.adapters.uftp.receiving import Received
from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp.parts import Role, SettlementStatus
from flexadr.profiles.uftp.responses import needs_response, respond
from flexadr.profiles.uftp.rules import Knowledge, Reason, check_repeat, rejects
from flexadr.profiles.uftp.rules.reasons import rejection_text
from flexadr.vtn.store import journal, trades
from flexadr.vtn.store.journal import columns
from flexadr.vtn.store.shelves import CONTRACTS, PEERS, POINTS
from flexadr.vtn.trading import billing, opening, register
from flexadr.vtn.trading.desk import Desk
from flexadr.vtn.trading.records import JournalEntry, MessageState, TradeStatus, peer_name


def take(desk: Desk, received: Received) -> None:
    message, sender = received.message, received.peer.domain
    peer = peer_name(sender, received.peer.role)
    same_id = (columns.peer == peer, columns.message_id == message.message_id.lower())
    if earlier := journal.messages(desk.connection, *same_id, ~columns.sent):
        findings = [check_repeat(message, earlier[0])]
    else:
        findings = received.check(_knowledge(desk, peer, sender, message))
    if not any(finding.reason is Reason.ALREADY_SUBMITTED for finding in findings):
        state = MessageState.REJECTED if findings else MessageState.ACCEPTED
        remark = rejection_text(findings)
        journal.add(desk.connection, message, received.signed, peer, desk.now, state, remark)
    content = {} if findings else _act(desk, peer, message)
    if type(message) in m.RESPONSE_TYPES or (needs_response(message) and not findings):
        me = desk.party.domain
        desk.send(peer, respond(message, me, desk.now, findings, recipient=sender, **content))


def _act(desk: Desk, peer: str, message: m.Message) -> dict[str, list[SettlementStatus]]:
    """Returns the children of the response."""
    match message:
        case m.FlexRequest():
            opening.on_request(desk, message)
        case m.FlexReservationUpdate():
            opening.on_reservation(desk, message)
        case m.FlexOrder():
            opening.on_order(desk, message)
        case m.FlexSettlement():
            statuses = billing.judge(desk, message)
            # The operator sees it on the message, since such a dispute has no trade.
            for extra in statuses[len(message.orders) :]:
                own = (columns.peer == peer, columns.message_id == message.message_id.lower())
                for entry in journal.entries(desk.connection, *own, ~columns.sent):
                    journal.mark(
                        desk.connection, entry.key, entry.state, extra.dispute_reason or ""
                    )
            return {"statuses": statuses}
        case m.Response():
            _on_response(desk, peer, message)
    return {}


def _on_response(desk: Desk, peer: str, response: m.Response) -> None:
    """Only the first verdict counts."""
    for ours in journal.ours(desk.connection, peer, response.reference_id):
        if ours.state in (MessageState.ACCEPTED, MessageState.REJECTED):
            continue
        state = MessageState.REJECTED if rejects(response) else MessageState.ACCEPTED
        conclude(desk, ours, state, response.rejection_reason or "")
        if isinstance(response, m.AgrPortfolioQueryResponse) and response.accepted:
            register.learn(desk, response)


def conclude(desk: Desk, ours: JournalEntry, state: MessageState, remark: str) -> None:
    """Note what became of a message of ours, and move on the trades that wait for it."""
    each = trades.columns
    if ours.type == m.FlexOffer.tag() and state is not MessageState.ACCEPTED:
        for trade in trades.find(desk.connection, each.conversation_id == ours.conversation_id):
            if trade.offer_id == ours.message_id and trade.status is TradeStatus.OFFERED:
                desk.close(trade, TradeStatus.REJECTED, f"the offer was {state}: {remark}")
    journal.mark(desk.connection, ours.key, state, remark)
    if ours.type == m.DPrognosis.tag():
        trades.make_due(desk.connection, desk.now, each.status == TradeStatus.APPROVED)
        desk.wake(desk.now)


def _knowledge(desk: Desk, peer: str, sender: str, message: m.Message) -> Knowledge:
    connection = desk.connection
    points = [each for each in POINTS.all(connection) if each.dso == sender]
    contracts = {each.id: each for each in CONTRACTS.all(connection) if each.dso == sender}
    history = journal.messages(connection, journal.stands_with(peer), _bearing_on(message))
    if isinstance(message, m.FlexSettlement):
        settlements = columns.type == message.tag()
        history += journal.messages(connection, journal.stands_with(peer), settlements, last=1)
    return Knowledge(
        domain=desk.party.domain,
        role=Role.AGR,
        now=desk.now,
        market=desk.market,
        history=history,
        barred=PEERS.get(connection, peer).barred,
        points={each.address for each in points},
        contracts=contracts or None,
        baselines={each.baseline_reference for each in contracts.values()} - {""} or None,
        cap_contracts={key for key, each in contracts.items() if each.power == "cap"},
    )


def _bearing_on(message: m.Message) -> ColumnElement[bool]:
    """The earlier messages that the rules need."""
    if isinstance(message, m.Response):
        wanted = [columns.message_id == message.reference_id.lower()]
    else:
        wanted = [columns.conversation_id == message.conversation_id.lower()]
    match message:
        case m.FlexOrder(d_prognosis_message_id=str(named)):
            wanted.append(columns.message_id == named.lower())
        case m.FlexReservationUpdate():
            wanted.append((columns.type == message.tag()) & (columns.period == str(message.period)))
        case m.DPrognosisResponse():
            named_ids = [each.flex_order_message_id.lower() for each in message.orders]
            wanted.append(columns.message_id.in_(named_ids[:10_000]))
        case m.FlexSettlement():
            kinds = (m.FlexOrder.tag(), message.tag())
            wanted.append(columns.type.in_(kinds) & (columns.period >= str(message.period_start)))
    return or_(*wanted)
