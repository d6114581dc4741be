"""A grid operator's settlement, checked against our own readings."""

from collections import ChainMap

from flexadr.core.errors import InputError
from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp.orders import Purchase
from flexadr.profiles.uftp.parts import OrderSettlement, SettlementStatus
from flexadr.profiles.uftp.power import to_watts
from flexadr.profiles.uftp.settlement import dispute, judge_item, settle_order, settles
from flexadr.vtn.store import journal
from flexadr.vtn.trading import metering
from flexadr.vtn.trading.desk import Desk
from flexadr.vtn.trading.records import SOLD, Bill, Trade, TradeStatus, peer_name


def judge(desk: Desk, settlement: m.FlexSettlement) -> list[SettlementStatus]:
    """A status for each item. An order that was settled before is judged afresh."""
    billed_ids: set[str] = set()
    return [_judge(desk, settlement.sender_domain, item, billed_ids) for item in settlement.orders]


def _judge(desk: Desk, dso: str, item: OrderSettlement, billed_ids: set[str]) -> SettlementStatus:
    sold = [
        each
        for each in desk.trades_at(item.congestion_point, item.period, *SOLD)
        if each.dso == dso
    ]
    for order_id in dict.fromkeys(
        each.order_id for each in sold if each.order_id not in billed_ids
    ):
        order = journal.with_id(desk.connection, peer_name(dso), m.FlexOrder, order_id)
        if settles(item, order):
            billed_ids.add(order_id)
            return _check(desk, item, order, [each for each in sold if each.order_id == order_id])
    return dispute(item, "We have no such order, or it is listed twice")


def _check(
    desk: Desk, item: OrderSettlement, order: m.FlexOrder, parts: list[Trade]
) -> SettlementStatus:
    if any(each.end > desk.now for each in parts):  # delivery goes on, so the trade stays open
        return dispute(item, "The order's ISPs are not yet over")
    contract = desk.contract(order.sender_domain, order.congestion_point, order.contract_id)
    readings = [metering.actual(desk, each) for each in parts]
    ordered_w = ChainMap(*(each.ordered_w for each in parts))
    baseline_w = ChainMap(*(each.baseline_w for each in parts))
    if (
        parts[0].is_cap and not parts[0].prognosis_id
    ):  # no baseline was agreed, and a cap needs none
        theirs = {n: isp.baseline_power for isp in item.isps for n in isp.numbers}
        baseline_w = baseline_w.new_child(theirs)
    assert parts[0].price is not None
    own_net = None
    try:
        actual_w = ChainMap(*(each.watts for each in readings))
        purchase = Purchase(ordered_w, parts[0].price)
        own = settle_order(order, purchase, baseline_w, actual_w, contract.terms)
    except InputError as error:
        status = dispute(item, f"We cannot check it: {error}")
    else:
        own_net = own.net_settlement
        tolerance_w = to_watts(contract.tolerance_kw) + readings[0].sites  # each meter is rounded
        status = judge_item(item, own, tolerance_w, contract.tolerance_money)
    reason = status.dispute_reason or ""
    bill = Bill(billed_net=item.net_settlement, own_net=own_net, dispute_reason=reason)
    verdict = TradeStatus.DISPUTED if reason else TradeStatus.SETTLED
    for trade, read in zip(parts, readings, strict=True):
        desk.save(trade.but(status=verdict, reason=reason, bill=bill, actual_w=read.watts), None)
    return status
