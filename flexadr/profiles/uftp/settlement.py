"""The settlement of an order, as the grid operator bills it and the aggregator checks it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import ROUND_HALF_UP, Decimal
from typing import Literal

from flexadr.core.errors import InputError
from flexadr.profiles.uftp import parts
from flexadr.profiles.uftp.messages import FlexOrder, FlexSettlement, Header
from flexadr.profiles.uftp.orders import CENT, Purchase
from flexadr.profiles.uftp.power import Watts, change_for_cap

_WATTS_PER_MW = 1_000_000
_MAX_REASONS = 5


@dataclass(frozen=True)
class Terms:
    """What a contract must settle, since no message says it."""

    penalty_per_mw: Decimal = Decimal(0)  # for each ISP
    # The standard's example pays for what was delivered, and its schema for what was ordered.
    pay_for: Literal["delivered", "ordered"] = "delivered"
    power_is_cap: bool = False


def settle_isp(number: int, baseline_w: int, ordered_w: int, actual_w: int) -> parts.SettlementIsp:
    """Delivery has the order's sign. Deficiency is never negative, and can exceed the order."""
    sign = (ordered_w > 0) - (ordered_w < 0)
    moved_w = sign * (actual_w - baseline_w)
    return parts.SettlementIsp(
        start=number,
        baseline_power=baseline_w,
        ordered_flex_power=ordered_w,
        actual_power=actual_w,
        delivered_flex_power=sign * min(max(moved_w, 0), abs(ordered_w)),
        power_deficiency=max(abs(ordered_w) - moved_w, 0),
    )


def _settle_cap(number: int, baseline_w: int, cap_w: int, actual_w: int) -> parts.SettlementIsp:
    """A breach of the cap is a deficiency even where the baseline kept it."""
    isp = settle_isp(number, baseline_w, change_for_cap(cap_w, baseline_w), actual_w)
    return isp.model_copy(update={"power_deficiency": abs(change_for_cap(cap_w, actual_w))})


def settle_order(
    order: FlexOrder, purchase: Purchase, baseline_w: Watts, actual_w: Watts, terms: Terms
) -> parts.OrderSettlement:
    """The price is spread over the ISPs by ordered power; amounts are rounded to the cent.

    Raises InputError if an ordered ISP has no baseline or no reading.
    """
    for name, known in (("baseline", baseline_w), ("reading", actual_w)):
        if lacking := sorted(purchase.watts.keys() - known.keys()):
            raise InputError(f"there is no {name} for ISP {lacking[0]} of {order.period}")
    settle = _settle_cap if terms.power_is_cap else settle_isp
    isps = tuple(
        settle(n, baseline_w[n], power, actual_w[n]) for n, power in sorted(purchase.watts.items())
    )
    ordered_w = sum(abs(isp.ordered_flex_power) for isp in isps)
    delivered_w = sum(abs(isp.delivered_flex_power) for isp in isps)
    price = purchase.price
    if terms.pay_for == "delivered" and delivered_w < ordered_w:
        price = (price * delivered_w / ordered_w).quantize(CENT, ROUND_HALF_UP)
    deficiency_mw = Decimal(sum(isp.power_deficiency for isp in isps)) / _WATTS_PER_MW
    penalty = (deficiency_mw * terms.penalty_per_mw).quantize(CENT, ROUND_HALF_UP)
    return parts.OrderSettlement(
        order_reference=order.order_reference,
        period=order.period,
        contract_id=order.contract_id,
        d_prognosis_message_id=order.d_prognosis_message_id,
        baseline_reference=order.baseline_reference,
        congestion_point=order.congestion_point,
        price=price,
        penalty=penalty,
        net_settlement=price - penalty,
        isps=isps,
    )


def settles(item: parts.OrderSettlement, order: FlexOrder) -> bool:
    """Whether the item is for that order. One without a reference is matched by its ISPs."""
    if (item.period, item.congestion_point) != (order.period, order.congestion_point):
        return False
    if item.order_reference is not None:
        return item.order_reference == order.order_reference
    return all(any(isp.start in run.numbers for run in item.isps) for isp in order.isps)


def judge_item(
    billed: parts.OrderSettlement,
    own: parts.OrderSettlement,
    tolerance_w: int = 1,
    tolerance_money: Decimal = CENT,
) -> parts.SettlementStatus:
    """Accept a checked item that agrees with our own, or dispute it and say where it differs."""
    reasons = list(_differences(billed, own, tolerance_w, tolerance_money))
    if not reasons:
        return parts.SettlementStatus(
            order_reference=billed.order_reference, disposition="Accepted"
        )
    return dispute(billed, in_short(reasons))


def in_short(reasons: Sequence[str]) -> str:
    more = [f"and {len(reasons) - _MAX_REASONS} more"] if len(reasons) > _MAX_REASONS else []
    return "; ".join([*reasons[:_MAX_REASONS], *more])


def dispute(billed: parts.OrderSettlement, reason: str) -> parts.SettlementStatus:
    return parts.SettlementStatus(
        order_reference=billed.order_reference, disposition="Disputed", dispute_reason=reason
    )


def _differences(
    billed: parts.OrderSettlement,
    own: parts.OrderSettlement,
    tolerance_w: int,
    tolerance_money: Decimal,
) -> Iterator[str]:
    if billed.net_settlement != billed.price - billed.penalty:
        yield f"NetSettlement {billed.net_settlement} is not Price less Penalty"
    # Only the net is compared: parties differ on whether a shortfall lowers Price or adds Penalty.
    if abs(billed.net_settlement - own.net_settlement) > tolerance_money:
        yield f"NetSettlement is {billed.net_settlement}, we make it {own.net_settlement}"
    listed = {number: isp for isp in billed.isps for number in isp.numbers}
    for ours in own.isps:
        if (theirs := listed.get(ours.start)) is None:
            yield f"ISP {ours.start} is left out"
            continue
        # The standard gives no sign for delivery and deficiency, so only their size counts.
        for name, their_w, our_w in (
            ("BaselinePower", theirs.baseline_power, ours.baseline_power),
            ("OrderedFlexPower", theirs.ordered_flex_power, ours.ordered_flex_power),
            ("ActualPower", theirs.actual_power, ours.actual_power),
            (
                "DeliveredFlexPower",
                abs(theirs.delivered_flex_power),
                abs(ours.delivered_flex_power),
            ),
            ("PowerDeficiency", abs(theirs.power_deficiency), ours.power_deficiency),
        ):
            if abs(their_w - our_w) > tolerance_w:
                yield f"ISP {ours.start}: {name} is {their_w} W, we make it {our_w} W"


def new_settlement(
    header: Header,
    span: tuple[date, date],
    currency: str,
    items: Sequence[parts.OrderSettlement],
    contracts: Sequence[parts.ContractSettlement] = (),
) -> FlexSettlement:
    """The schema demands a contract even if there is none, so a blank one then stands in."""
    blank = parts.ContractPeriod(
        period=span[0], isps=(parts.ContractIsp(start=1, reserved_power=0),)
    )
    return FlexSettlement(
        **header,
        result="Accepted",
        period_start=span[0],
        period_end=span[1],
        currency=currency,
        orders=tuple(items),
        contracts=tuple(contracts) or (parts.ContractSettlement(periods=(blank,)),),
    )
