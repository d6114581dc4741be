"""From a request to an offer, and taking the offer back if the flexibility goes."""

from datetime import datetime, timedelta

from flexadr.core.times import MINUTE
from flexadr.portfolio.offer import NoOfferError
from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp.parts import OfferOption, PowerIsp
from flexadr.profiles.uftp.power import isp_elements
from flexadr.vtn.services.audiences import new_id
from flexadr.vtn.store import holds, journal
from flexadr.vtn.trading import baselines, prognoses, quoting
from flexadr.vtn.trading.desk import Desk
from flexadr.vtn.trading.records import MessageState, Trade, TradeStatus, peer_name

REVIEW_PERIOD = 5 * MINUTE
# Prognoses are optional, so a grid operator may never answer one.
PROGNOSIS_PATIENCE = timedelta(seconds=10)
_LEAST_NOTICE = timedelta(seconds=30)


def _next_review(desk: Desk, trade: Trade) -> datetime:
    return min(desk.now + REVIEW_PERIOD, trade.expires_at)


def keep_reserved(desk: Desk, trade: Trade) -> None:
    """Hold sites for a contract's reservation, so that nothing else takes them."""
    reason = quoting.reserve(desk, trade)
    due_at = _next_review(desk, trade) if desk.now < trade.start else trade.expires_at
    desk.save(trade.but(reason=reason), due_at)


def draft(desk: Desk, trade: Trade) -> None:
    """Price what the sites can do in the ISPs that lie ahead. Without any, look again later."""
    market, period = desk.market, trade.period
    earliest = desk.now + _LEAST_NOTICE
    ahead = {n: w for n, w in trade.wanted_w.items() if market.isp_start(period, n) >= earliest}
    if not ahead:
        desk.close(trade, TradeStatus.EXPIRED, trade.reason or "its ISPs have begun")
        return
    trade = trade.but(wanted_w=ahead, start=market.isp_start(period, min(ahead)), options=())
    contract = desk.contract(trade.dso, trade.point, trade.contract_id)
    trade = trade.but(baseline_reference=contract.baseline_reference)
    trade = trade.but(baseline_w=baselines.agreed_w(desk, trade))
    try:
        options = quoting.quote(desk, trade)
    except NoOfferError as error:
        holds.release(desk.connection, trade.id)
        waiting = trade.but(status=TradeStatus.REQUESTED, reason=str(error))
        desk.save(waiting, _next_review(desk, trade))
        return
    trade = trade.but(options=options, reason="", expires_at=min(trade.expires_at, trade.start))
    if desk.rules(trade.point) is None:
        desk.save(trade.but(status=TradeStatus.AWAITING_APPROVAL), _next_review(desk, trade))
    else:
        send(desk, trade.but(status=TradeStatus.APPROVED))


def review_draft(desk: Desk, trade: Trade) -> None:
    """A draft stays as the operator saw it for as long as it can be delivered."""
    if desk.rules(trade.point) is None and quoting.still_holds(desk, trade):
        desk.save(trade, _next_review(desk, trade))
    else:
        draft(desk, trade)


def send(desk: Desk, trade: Trade) -> None:
    """The prognosis goes first, since an offer may only name one that has been accepted."""
    peer, cited = peer_name(trade.dso), None
    if not trade.baseline_w:
        watts = prognoses.forecast_w(desk, trade)
        trade = trade.but(baseline_w={n: watts[n] for n in trade.wanted_w})
        if prognoses.are_used(desk, trade):
            trade = trade.but(prognosis_id=prognoses.nominate(desk, trade, watts))
    for prognosis in journal.ours(desk.connection, peer, trade.prognosis_id):
        is_open = prognosis.state in (MessageState.QUEUED, MessageState.DELIVERED)
        if is_open and desk.now < prognosis.at + PROGNOSIS_PATIENCE:
            desk.save(trade, prognosis.at + PROGNOSIS_PATIENCE)
            return
        cited = prognosis.message_id if prognosis.state is MessageState.ACCEPTED else None
    offer = _offer(desk, trade, cited)
    desk.send(peer, offer)
    offered = trade.but(status=TradeStatus.OFFERED, offer_id=offer.message_id)
    desk.save(offered, _next_review(desk, trade))


def _offer(desk: Desk, trade: Trade, prognosis_id: str | None) -> m.FlexOffer:
    peer, asked = peer_name(trade.dso), trade.request_id
    runs = journal.with_id(desk.connection, peer, m.FlexRequest, asked).isps if asked else ()
    options = tuple(
        OfferOption(
            option_reference=each.reference,
            price=each.price,
            min_activation_factor=each.min_activation,
            isps=isp_elements(PowerIsp, each.power_w, like=runs),
        )
        for each in trade.options
    )
    return m.FlexOffer(
        **desk.header(trade.dso, trade.version, trade.conversation_id),
        **desk.market.flex_header(trade.period, trade.point),
        expiration_date_time=trade.expires_at,
        unsolicited=None if asked or trade.version.startswith("3.0.") else True,
        flex_request_message_id=asked or None,
        contract_id=trade.contract_id or None,
        d_prognosis_message_id=prognosis_id,
        baseline_reference=trade.baseline_reference or None,
        currency=desk.market.currency,
        options=options,
    )


def review_offer(desk: Desk, trade: Trade) -> None:
    """If the sites can no longer deliver it, revoke it and offer what is left."""
    if quoting.still_holds(desk, trade):
        desk.save(trade, _next_review(desk, trade))
        return
    withdraw(desk, trade, TradeStatus.REVOKED, "the flexibility is gone")
    blank = {"offer_id": "", "prognosis_id": "", "baseline_w": {}, "options": ()}
    desk.save(trade.but(id=new_id("trade"), status=TradeStatus.REQUESTED, **blank), desk.now)


def withdraw(desk: Desk, trade: Trade, status: TradeStatus, reason: str) -> Trade:
    """Close an unsold trade, and revoke its offer if that is out."""
    if trade.status is TradeStatus.OFFERED and desk.now < trade.expires_at:
        header = desk.header(trade.dso, trade.version, trade.conversation_id)
        revocation = m.FlexOfferRevocation(**header, flex_offer_message_id=trade.offer_id)
        desk.send(peer_name(trade.dso), revocation)
    return desk.close(trade, status, reason)
