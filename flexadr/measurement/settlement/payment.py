"""Delivered energy into money.

Each interval's energy is rounded to a millionth of a kWh, and all that follows is decimal. Each of
availability, activation and penalty is rounded once, half up, to the currency's smallest unit, and
the net amount is their exact sum.
"""

from decimal import ROUND_HALF_UP, Context, Decimal, localcontext

import numpy as np

from flexadr.measurement.indicators.stored import Stored
from flexadr.measurement.settlement.order import Order, OrderKind, StepDelivery
from flexadr.measurement.settlement.terms import Exact, Terms

ARITHMETIC = Context(prec=80, rounding=ROUND_HALF_UP)
_ZERO = Decimal(0)


class Delivery(Stored):
    """Energy is positive in the direction asked, over the intervals that have a reading.

    Those last `measured_hours`, which is the share `coverage` of the event. `requested_kwh` is None
    where no amount was promised. `committed_kw` is the mean power promised over the whole event.
    """

    hours: Exact
    measured_hours: Exact
    coverage: float
    committed_kw: Exact | None = None
    requested_kwh: Exact | None = None
    delivered_kwh: Exact | None = None
    paid_kwh: Exact | None = None
    shortfall_kwh: Exact | None = None


class Payment(Stored):
    """`net` is availability plus activation less penalty: what the site is owed."""

    currency: str
    availability: Exact
    activation: Exact
    penalty: Exact
    net: Exact


def _exact(value: float | Decimal) -> Decimal:
    return Decimal(f"{value:.6f}") + 0  # adding zero drops the sign of -0


def measure(steps: StepDelivery, step_h: float, order: Order, terms: Terms) -> Delivery:
    """An interval without a reading is neither paid nor penalised. A limit is never netted."""
    ordered = steps.share > 0
    known = ordered & np.isfinite(steps.delivered_kw)
    hours, measured_hours = (steps.share[each].sum() * step_h for each in (ordered, known))
    with localcontext(ARITHMETIC):
        found = Delivery(
            hours=_exact(hours),
            measured_hours=_exact(measured_hours),
            coverage=round(measured_hours / hours, 6) if hours else 1.0,
        )
        if hours and not known.any():
            return found
        delivered = [_exact(kw * step_h) for kw in steps.delivered_kw[known]]
        total = sum(delivered, _ZERO)
        if not order.steps:  # noise would be paid for if each interval's gain counted alone
            return found.model_copy(update={"delivered_kwh": total, "paid_kwh": max(total, _ZERO)})
        requested = [_exact(kw * step_h) for kw in steps.requested_kw[known]]
        pairs = list(zip(requested, delivered, strict=True))
        if terms.netting == "event" and order.kind in (OrderKind.CHANGE, OrderKind.SETPOINT):
            pairs = [(sum(requested, _ZERO), total)]
        most, slack = terms.paid_up_to_percent / 100, terms.tolerance_percent / 100
        paid = (min(max(done, _ZERO), asked * most) for asked, done in pairs)
        short = (max(asked * (1 - slack) - done, _ZERO) for asked, done in pairs)
        committed_kwh = np.nansum(steps.requested_kw[ordered]) * step_h
        amounts = {
            "committed_kw": _exact(committed_kwh / hours if hours else 0),
            "requested_kwh": sum(requested, _ZERO),
            "delivered_kwh": total,
            "paid_kwh": _exact(sum(paid, _ZERO)),
            "shortfall_kwh": _exact(sum(short, _ZERO)),
        }
        return found.model_copy(update=amounts)


def pay(delivery: Delivery, terms: Terms, significant: bool = True) -> tuple[Payment, list[str]]:
    """The payment, and a sentence for each term that cut it."""
    notes = []
    with localcontext(ARITHMETIC):
        hours = delivery.hours if terms.availability_hours is None else terms.availability_hours
        availability = (delivery.committed_kw or _ZERO) * hours * terms.availability_per_kw_h
        needed_kwh = (delivery.requested_kwh or _ZERO) * terms.availability_needs_percent / 100
        if availability and (delivery.paid_kwh or _ZERO) < needed_kwh:
            availability = _ZERO
            notes.append(
                f"availability is forfeited: under {terms.availability_needs_percent:f} % "
                "of the request was delivered"
            )
        paid_kwh = delivery.paid_kwh or _ZERO
        activation = paid_kwh * terms.activation_per_kwh
        if delivery.hours:
            activation += paid_kwh * terms.activation_per_kw / delivery.hours
        if activation and terms.needs_significance and not significant:
            activation = _ZERO
            notes.append("activation is not paid: the change is within the baseline's error")
        availability, activation = rounded(availability, terms), rounded(activation, terms)
        if terms.max_payment is not None and availability + activation > terms.max_payment:
            most = rounded(terms.max_payment, terms)
            availability = min(availability, most)
            activation = most - availability
            notes.append(f"the payment is capped at {most:f}")
        penalty = rounded((delivery.shortfall_kwh or _ZERO) * terms.penalty_per_kwh, terms)
        if terms.max_penalty is not None and penalty > terms.max_penalty:
            penalty = rounded(terms.max_penalty, terms)
            notes.append(f"the penalty is capped at {penalty:f}")
        net = availability + activation - penalty
    amounts = {"availability": availability, "activation": activation, "penalty": penalty}
    return Payment(currency=terms.currency, net=net, **amounts), notes


def rounded(amount: Decimal, terms: Terms) -> Decimal:
    return amount.quantize(Decimal(1).scaleb(-terms.decimals), context=ARITHMETIC)
