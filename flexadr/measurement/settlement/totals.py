"""Statements summed: all together, or by event, programme, site or month."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from datetime import UTC, tzinfo
from decimal import Decimal, localcontext

from flexadr.core.errors import InputError
from flexadr.core.event import Opt
from flexadr.measurement.indicators.indicator import (
    DEFINITIONS,
    MONEY,
    Indicators,
    participation,
    sum_indicators,
)
from flexadr.measurement.indicators.stored import Stored
from flexadr.measurement.settlement.payment import ARITHMETIC, Payment
from flexadr.measurement.settlement.statement import Outcome, Status
from flexadr.measurement.settlement.terms import Exact

GROUPINGS: dict[str, Callable[[Outcome, tzinfo], str]] = {
    "event": lambda outcome, zone: outcome.event_id,
    "programme": lambda outcome, zone: outcome.programme,
    "site": lambda outcome, zone: outcome.site,
    "month": lambda outcome, zone: f"{outcome.start.astimezone(zone):%Y-%m}",
}
_TOOK_PART = (Status.SETTLED, Status.TOO_FEW_READINGS, Status.NO_BASELINE, Status.TEST)


class Totals(Stored):
    """Energy and money are those of the settled statements, with one payment for each currency.

    `performance_percent` is delivered against requested, where an amount was requested.
    Indicators are summed over the sites that took part; those in money are in `currency`,
    and are left out if there are several.
    """

    statements: int
    statuses: dict[Status, int]
    requested_kwh: Exact | None
    delivered_kwh: Exact | None
    performance_percent: float | None
    coverage: float
    payments: tuple[Payment, ...]
    currency: str
    indicators: Indicators


def total(outcomes: Sequence[Outcome]) -> Totals:
    """Give each event and site once: its latest version."""
    settled = [each.delivery for each in outcomes if each.status is Status.SETTLED]
    promised = [each for each in settled if each.requested_kwh is not None]
    asked = [each.delivery for each in outcomes if each.status in _TOOK_PART]
    with localcontext(ARITHMETIC):
        requested_kwh = _sum([each.requested_kwh for each in promised])
        kept_kwh = _sum([each.delivered_kwh for each in promised]) or 0
        hours, measured = (
            _sum([getattr(each, name) for each in asked]) for name in ("hours", "measured_hours")
        )
        payments = _payments([each.payment for each in outcomes if each.payment])
        delivered_kwh = _sum([each.delivered_kwh for each in settled])
    indicators = sum_indicators(each.indicators for each in outcomes if each.status in _TOOK_PART)
    currencies = {each.currency for each in outcomes} - {""}
    if len(currencies) > 1:
        indicators = {k: v for k, v in indicators.items() if DEFINITIONS[k].unit != MONEY}
    if outcomes:
        opts = Counter(each.opt for each in outcomes)
        answered = len(outcomes) - opts[None]
        indicators["participation_percent"] = participation(opts[Opt.IN], len(outcomes), answered)
    return Totals(
        statements=len(outcomes),
        statuses=Counter(each.status for each in outcomes),
        requested_kwh=requested_kwh,
        delivered_kwh=delivered_kwh,
        performance_percent=round(float(100 * kept_kwh / requested_kwh), 4)
        if requested_kwh
        else None,
        coverage=round(float((measured or 0) / hours), 6) if hours else 0.0,
        payments=payments,
        currency=min(currencies) if len(currencies) == 1 else "",
        indicators=indicators,
    )


def totals_by(outcomes: Sequence[Outcome], grouping: str, zone: tzinfo = UTC) -> dict[str, Totals]:
    """`grouping` is one of `GROUPINGS`; months are those of `zone`."""
    if grouping not in GROUPINGS:
        raise InputError(f"statements can be summed by {', '.join(GROUPINGS)}, not {grouping!r}")
    groups = defaultdict(list)
    for outcome in outcomes:
        groups[GROUPINGS[grouping](outcome, zone)].append(outcome)
    return {name: total(members) for name, members in groups.items()}


def _sum(amounts: Sequence[Decimal | None]) -> Decimal | None:
    known = [each for each in amounts if each is not None]
    return sum(known, Decimal(0)) if known else None


def _payments(payments: Sequence[Payment]) -> tuple[Payment, ...]:
    return tuple(
        Payment(
            currency=currency,
            **{
                part: sum(
                    (getattr(p, part) for p in payments if p.currency == currency), Decimal(0)
                )
                for part in ("availability", "activation", "penalty", "net")
            },
        )
        for currency in sorted({each.currency for each in payments})
    )
