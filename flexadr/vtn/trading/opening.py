"""What a grid operator's request, reservation or order sets going."""

from collections.abc import Iterator
from datetime import date, datetime
from itertools import groupby

from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp.market import Market
from flexadr.profiles.uftp.orders import purchase_of
from flexadr.profiles.uftp.power import Watts, requested_watts, watts_of
from flexadr.vtn.services.audiences import new_id
from flexadr.vtn.store import journal, trades
from flexadr.vtn.trading import offering
from flexadr.vtn.trading.desk import Desk
from flexadr.vtn.trading.records import UNSENT, Trade, TradeStatus, peer_name


def runs_of(watts: Watts, is_cap: bool) -> Iterator[dict[int, int]]:
    """The unbroken runs of one sign. A change of 0 asks nothing; a cap of 0 limits offtake."""
    numbers = sorted(n for n, power in watts.items() if power or is_cap)
    for _, run in groupby(enumerate(numbers), lambda at: (at[1] - at[0], watts[at[1]] < 0)):
        yield {n: watts[n] for _, n in run}


def span_of(market: Market, period: date, watts: Watts) -> dict[str, datetime]:
    return {
        "start": market.isp_start(period, min(watts)),
        "end": market.isp_end(period, max(watts)),
    }


def _new_trades(
    desk: Desk,
    message: m.FlexRequest | m.FlexReservationUpdate | m.FlexOrder,
    status: TradeStatus,
    watts: Watts,
    is_cap: bool,
) -> Iterator[Trade]:
    for run in runs_of(watts, is_cap):
        span = span_of(desk.market, message.period, run)
        yield Trade(
            id=new_id("trade"),
            status=status,
            dso=message.sender_domain,
            point=message.congestion_point,
            period=message.period,
            start=span["start"],
            end=span["end"],
            expires_at=getattr(message, "expiration_date_time", span["end"]),
            conversation_id=message.conversation_id.lower(),
            version=message.version,
            contract_id=message.contract_id or "",
            is_cap=is_cap,
            wanted_w=run,
        )


def _is_cap(desk: Desk, message: m.FlexRequest | m.FlexOrder) -> bool:
    contract = desk.contract(message.sender_domain, message.congestion_point, message.contract_id)
    return contract.power == "cap"


def on_request(desk: Desk, request: m.FlexRequest) -> None:
    """A revision replaces whatever of the same conversation is not yet sold."""
    for old in desk.trades_at(
        request.congestion_point, request.period, *UNSENT, TradeStatus.OFFERED
    ):
        if old.conversation_id == request.conversation_id.lower():
            offering.withdraw(desk, old, TradeStatus.SUPERSEDED, "the request was revised")
    is_cap, bands = _is_cap(desk, request), requested_watts(request)
    most_w = {n: most for n, (_, most) in bands.items()}
    if is_cap:  # MaxPower caps offtake; where it is not above 0, MinPower caps feed-in
        most_w = {n: max(band) if max(band) > 0 else min(band) for n, band in bands.items()}
    others = [isp for isp in request.isps if isp.disposition != "Requested" and not is_cap]
    for trade in _new_trades(desk, request, TradeStatus.REQUESTED, most_w, is_cap):
        sheds = min(trade.wanted_w.values()) < 0
        room_w = {n: i.max_power if sheds else i.min_power for i in others for n in i.numbers}
        desk.save(trade.but(request_id=request.message_id.lower(), room_w=room_w), desk.now)


def on_reservation(desk: Desk, update: m.FlexReservationUpdate) -> None:
    for old in desk.trades_at(update.congestion_point, update.period, TradeStatus.RESERVED):
        if old.contract_id == update.contract_id:
            desk.close(old, TradeStatus.SUPERSEDED, "the reservation was updated")
    for trade in _new_trades(desk, update, TradeStatus.RESERVED, watts_of(update.isps), False):
        desk.save(trade, desk.now)


def on_order(desk: Desk, order: m.FlexOrder) -> None:
    """The trader dispatches it, once, after this is stored."""
    peer, offer_id = peer_name(order.sender_domain), (order.flex_offer_message_id or "").lower()
    offer = journal.with_id(desk.connection, peer, m.FlexOffer, offer_id) if offer_id else None
    bought = purchase_of(order, offer)
    if offer is None:
        is_cap = _is_cap(desk, order)
        sold = list(_new_trades(desk, order, TradeStatus.ORDERED, bought.watts, is_cap))
    else:
        in_talk = trades.columns.conversation_id == order.conversation_id.lower()
        sold = [each for each in trades.find(desk.connection, in_talk) if each.offer_id == offer_id]
    named: Watts = {}
    if prognosis_id := order.d_prognosis_message_id:
        named = watts_of(journal.with_id(desk.connection, peer, m.DPrognosis, prognosis_id).isps)
    for trade in sold:
        ordered = trade.but(
            status=TradeStatus.ORDERED,
            reason="",
            ordered_w={n: bought.watts[n] for n in trade.wanted_w},
            price=bought.price,
            order_id=order.message_id.lower(),
            order_reference=order.order_reference,
        )
        if (reference := order.baseline_reference) and reference != trade.baseline_reference:
            ordered = ordered.but(baseline_reference=reference, baseline_w={})
        if prognosis_id:
            baseline_w = {n: named[n] for n in trade.wanted_w}
            ordered = ordered.but(baseline_w=baseline_w, prognosis_id=prognosis_id.lower())
            ordered = ordered.but(baseline_reference="")
        desk.save(ordered, desk.now)
