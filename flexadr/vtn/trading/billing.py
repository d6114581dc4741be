"""A grid operator's settlement, checked against our own readings."""

from collections import ChainMap
from dataclasses import dataclass
from datetime import date
from functools import partial

from flexadr.core.errors import InputError
from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp.orders import Purchase
from flexadr.profiles.uftp.parts import OrderSettlement, SettlementStatus
from flexadr.profiles.uftp.power import to_watts
from flexadr.profiles.uftp.settlement import dispute, in_short, judge_item, settle_order, settles
from flexadr.vtn.store import journal
from flexadr.vtn.trading import baselines, contract_days, metering
from flexadr.vtn.trading.desk import Desk
from flexadr.vtn.trading.records import SOLD, Bill, Trade, TradeStatus, peer_name


@dataclass(frozen=True, slots=True)
class _Evidence:
    """By trade: what the meters saw, and the baseline if they decide that too."""

    actuals: dict[str, metering.Actual]
    baselines_w: dict[str, dict[int, int]]
    contract_faults: dict[tuple[str, date], str]


def _gather(settlement: m.FlexSettlement, desk: Desk) -> _Evidence:
    days = {(item.congestion_point, item.period) for item in settlement.orders}
    sold = [each for day in days for each in desk.trades_at(*day, *SOLD)]
    over = [each for each in sold if each.dso == settlement.sender_domain and each.end <= desk.now]
    metered = (each for each in over if baselines.method_of(desk, each) == "meter-before")
    return _Evidence(
        {each.id: metering.actual(desk, each) for each in over},
        {each.id: baselines.agreed_w(desk, each) for each in metered},
        contract_days.faults(desk, settlement),
    )


def judge(desk: Desk, settlement: m.FlexSettlement) -> list[SettlementStatus]:
    """A status for each order item. An order that was settled before is judged afresh.

    A contract item has no status of its own. If it is wrong, that day's orders under the contract
    are disputed; if there are none, a status without an OrderReference says so.
    """
    evidence = desk.prepared(("settlement", settlement.message_id), partial(_gather, settlement))
    dso, billed_ids = settlement.sender_domain, set[str]()
    statuses = [_judge(desk, dso, item, billed_ids, evidence) for item in settlement.orders]
    told = "\n".join(each.dispute_reason or "" for each in statuses)
    if untold := [fault for fault in evidence.contract_faults.values() if fault not in told]:
        statuses.append(SettlementStatus(disposition="Disputed", dispute_reason=in_short(untold)))
    return statuses


def _judge(
    desk: Desk, dso: str, item: OrderSettlement, billed_ids: set[str], evidence: _Evidence
) -> SettlementStatus:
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
            parts = [each for each in sold if each.order_id == order_id]
            return _check(desk, item, order, parts, evidence)
    return dispute(item, "We have no such order, or it is listed twice")


def _check(
    desk: Desk, item: OrderSettlement, order: m.FlexOrder, parts: list[Trade], evidence: _Evidence
) -> SettlementStatus:
    if any(each.id not in evidence.actuals for each in parts):  # so the trade stays open
        return dispute(item, "The order's ISPs are not yet over")
    contract = desk.contract(order.sender_domain, order.congestion_point, order.contract_id)
    readings = [evidence.actuals[each.id] for each in parts]
    parts = [e.but(baseline_w=evidence.baselines_w.get(e.id, e.baseline_w)) for e in parts]
    ordered_w = ChainMap(*(each.ordered_w for each in parts))
    baseline_w = ChainMap(*(each.baseline_w for each in parts))
    # Where no baseline was agreed, a cap needs none.
    if parts[0].is_cap and not (parts[0].prognosis_id or parts[0].baseline_reference):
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
    under = contract_days.contract_id_of(desk, parts[0].dso, parts[0].point, order.contract_id)
    reasons = (status.dispute_reason, evidence.contract_faults.get((under, item.period)))
    if reason := "; ".join(filter(None, reasons)):
        status = dispute(item, reason)
    bill = Bill(billed_net=item.net_settlement, own_net=own_net, dispute_reason=reason)
    verdict = TradeStatus.DISPUTED if reason else TradeStatus.SETTLED
    for trade, read in zip(parts, readings, strict=True):
        desk.save(trade.but(status=verdict, reason=reason, bill=bill, actual_w=read.watts), None)
    return status
