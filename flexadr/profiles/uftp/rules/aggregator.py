"""Rules on what an aggregator receives."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime

from flexadr.core.errors import InputError
from flexadr.core.times import DAY
from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp.orders import CENT, chosen_option
from flexadr.profiles.uftp.parts import OfferOption
from flexadr.profiles.uftp.power import watts_of
from flexadr.profiles.uftp.rules import references
from flexadr.profiles.uftp.rules.calendar import check_expiry
from flexadr.profiles.uftp.rules.knowledge import Knowledge, same_id
from flexadr.profiles.uftp.rules.reasons import Finding, Reason
from flexadr.profiles.uftp.scalars import spell
from flexadr.profiles.uftp.settlement import settles


def check_reservation(update: m.FlexReservationUpdate, known: Knowledge) -> Iterator[Finding]:
    yield from references.check_contract(update.contract_id, known)
    yield from references.check_power((isp.power for isp in update.isps), known)
    if known.reservation_notice is not None:
        deadline = known.market.grid(update.period).start - known.reservation_notice
        if known.now > deadline:
            yield Finding(Reason.DEADLINE_EXPIRED, f"at {spell(deadline)}")
    watts = watts_of(update.isps)
    for earlier in known.standing(m.FlexReservationUpdate):
        if references.same_place(earlier, update) and earlier.contract_id == update.contract_id:
            for number, reserved_w in watts_of(earlier.isps).items():
                if not min(reserved_w, 0) <= watts.get(number, 0) <= max(reserved_w, 0):
                    detail = f"ISP {number} may only shrink from {reserved_w} W"
                    yield Finding(Reason.POWER_VALUE, detail)
                    return


def check_request(request: m.FlexRequest, known: Knowledge) -> Iterator[Finding]:
    yield from check_expiry(request, known)
    yield from references.check_contract(request.contract_id, known)
    if all(isp.disposition != "Requested" for isp in request.isps):
        yield Finding(Reason.LACKING_REQUESTED)
    is_cap = request.contract_id is not None and request.contract_id in known.cap_contracts
    for isp in request.isps:
        band = f"ISP {isp.start} runs from {isp.min_power} to {isp.max_power} W"
        if isp.min_power > isp.max_power:
            yield Finding(Reason.POWER_DISCREPANCY, band)
        elif isp.disposition == "Requested" and isp.min_power < 0 < isp.max_power and not is_cap:
            yield Finding(Reason.REQUESTED_POWER_DISCREPANCY, band)
    revisions = (
        earlier.revision
        for earlier in known.standing(m.FlexRequest)
        if same_id(earlier.conversation_id, request.conversation_id)
        and references.same_place(earlier, request)
    )
    yield from references.check_revision(request.revision, revisions)


def check_order(order: m.FlexOrder, known: Knowledge) -> Iterator[Finding]:
    yield from references.check_basis(order, known)
    if _end_of(order, known) <= known.now:
        yield Finding(Reason.PERIOD_OUT_OF_BOUNDS, "its ISPs are past")
    if order.unsolicited:
        yield from _check_unsolicited(order, known)
        return
    offers = known.cited(m.FlexOffer, order.flex_offer_message_id, order)
    if not offers:
        yield Finding(Reason.UNKNOWN_REFERENCE, "FlexOfferMessageID")
        return
    offer = offers[0]
    yield from references.check_follows(order, offer, known)
    # A revocation counts from when it is sent: if it crosses an order, it wins.
    revocations = known.standing(m.FlexOfferRevocation)
    if any(same_id(each.flex_offer_message_id, offer.message_id) for each in revocations):
        yield Finding(Reason.REVOKED)
    orders = known.standing(m.FlexOrder)
    if any(same_id(each.flex_offer_message_id, offer.message_id) for each in orders):
        yield Finding(Reason.PROCURED, "the offer has been ordered already")
    try:
        yield from _check_against_option(order, chosen_option(order, offer))
    except InputError:
        yield Finding(Reason.UNKNOWN_REFERENCE, "OptionReference")


def _check_unsolicited(order: m.FlexOrder, known: Knowledge) -> Iterator[Finding]:
    if order.flex_offer_message_id is not None:
        yield Finding(Reason.INVALID_MESSAGE, "an unsolicited order names no offer")
    # With no offer of ours behind it, only a contract entitles the sender to order.
    if not order.contract_id or order.contract_id not in (known.contracts or ()):
        yield Finding(Reason.UNKNOWN_REFERENCE, "ContractID")
    yield from references.check_power((isp.power for isp in order.isps), known)


def _check_against_option(order: m.FlexOrder, option: OfferOption) -> Iterator[Finding]:
    factor, ordered, offered = order.activation_factor, watts_of(order.isps), watts_of(option.isps)
    if factor < option.min_activation_factor:
        detail = f"ActivationFactor is below the option's {option.min_activation_factor}"
        yield Finding(Reason.POWER_MISMATCH, detail)
    if odd := ordered.keys() ^ offered.keys():
        yield Finding(Reason.ISP_MISMATCH, f"ISP {min(odd)} is in only one of order and offer")
        return
    # The standard allows a partial order two readings, scaled and copied, and names no rounding.
    copied = ordered == offered
    wrong = [n for n in sorted(offered) if abs(ordered[n] - offered[n] * factor) >= 1]
    if wrong and not copied:
        detail = f"ISP {wrong[0]} should be {offered[wrong[0]] * factor:.0f} W"
        yield Finding(Reason.POWER_MISMATCH, detail)
    rounded = factor < 1 and abs(order.price - option.price * factor) < CENT
    if not rounded and not (order.price == option.price and (copied or factor == 1)):
        yield Finding(Reason.PRICE_MISMATCH, f"it should be {spell(option.price * factor)}")


def check_settlement(settlement: m.FlexSettlement, known: Knowledge) -> Iterator[Finding]:
    """The message as a whole. An item that is wrong is disputed instead."""
    start, end = settlement.period_start, settlement.period_end
    today, earlier = known.market.period_at(known.now), known.standing(m.FlexSettlement)
    yield from references.check_currency(settlement.currency, known)
    if start > today:
        yield Finding(Reason.PERIOD_START, f"{start} lies ahead")
    elif earlier and start > (last := max(each.period_end for each in earlier)) + DAY:
        yield Finding(Reason.PERIOD_START, f"the last settlement ended on {last}")
    if end < start or end > today:
        yield Finding(
            Reason.PERIOD_END, f"{end} lies {'before the start' if end < start else 'ahead'}"
        )
    days = [day.period for contract in settlement.contracts for day in contract.periods]
    for period in days + [item.period for item in settlement.orders]:
        if not start <= period <= end:
            yield Finding(Reason.PERIOD_OUT_OF_BOUNDS, f"{period} is not in {start} to {end}")
    items = defaultdict(list)
    for item in (item for each in (settlement, *earlier) for item in each.orders):
        items[item.period, item.congestion_point].append(item)
    for order in known.standing(m.FlexOrder):
        # An order for later today is not yet due.
        over = _end_of(order, known)
        due = start <= order.period <= end and over <= known.now
        alike = items[order.period, order.congestion_point]
        if due and not any(settles(item, order) for item in alike):
            yield Finding(Reason.MISSING_ITEMS, f"order {order.order_reference}")


def _end_of(order: m.FlexOrder, known: Knowledge) -> datetime:
    return known.market.isp_end(order.period, max(isp.numbers[-1] for isp in order.isps))
