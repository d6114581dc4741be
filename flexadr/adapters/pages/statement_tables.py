"""Statements and indicators as tables, for a terminal, a page or a spreadsheet."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from decimal import Decimal

from flexadr.adapters.pages.page import Table
from flexadr.adapters.pages.spreadsheet import Cell, render_csv
from flexadr.measurement.indicators.indicator import DEFINITIONS, MONEY, Indicators
from flexadr.measurement.indicators.review import Review
from flexadr.measurement.settlement.payment import Payment
from flexadr.measurement.settlement.statement import Outcome
from flexadr.measurement.settlement.totals import Totals

_AMOUNTS = ("availability", "activation", "penalty", "net")
_ENERGIES = ("requested_kwh", "delivered_kwh", "paid_kwh", "shortfall_kwh")
_FILLER = ("", "-")
_ANSWERS = {True: "yes", False: "no", None: ""}


@dataclass(frozen=True, slots=True)
class Issue:
    """Which version of a statement this is, and why it was issued."""

    version: int
    cause: str
    provisional: bool
    latest: bool

    def __str__(self) -> str:
        state = "superseded" if not self.latest else "provisional" if self.provisional else ""
        remarks = ", ".join(filter(None, (self.cause if self.version > 1 else "", state)))
        return f"{self.version} ({remarks})" if remarks else str(self.version)

    def cells(self) -> dict[str, Cell]:
        marks = {"provisional": _ANSWERS[self.provisional], "latest": _ANSWERS[self.latest]}
        return {"version": self.version, "cause": self.cause, **marks}


def number(value: float | Decimal | None, decimals: int | None = None) -> str:
    """By default to three or four digits, with a dash for what is not known."""
    if value is None or not math.isfinite(value):
        return "-"
    if decimals is None:
        size = abs(float(value))
        decimals = 0 if size >= 1000 else 1 if size >= 10 else 3 if 0 < size < 1 else 2
    text = f"{value:,.{decimals}f}"
    return text if text.strip("-0.") else text.removeprefix("-")


def share(part: float) -> str:
    """Rounded down, so that 100 % means all."""
    return f"{math.floor(100 * part + 1e-6)} %"


def when(outcome: Outcome, zone: tzinfo) -> str:
    start, end = outcome.start.astimezone(zone), outcome.end.astimezone(zone)
    layout = "%H:%M" if end.date() == start.date() else "%Y-%m-%d %H:%M"
    return f"{start:%Y-%m-%d %H:%M} to {end:{layout}}"


def _without_empty_columns(caption: str, rows: Sequence[Mapping[str, str]]) -> Table:
    names = dict.fromkeys(name for row in rows for name in row)
    header = [name for name in names if any(row.get(name, "") not in _FILLER for row in rows)]
    return Table(header, [[row.get(name, "-") for name in header] for row in rows], caption)


def statements_table(
    outcomes: Sequence[Outcome], zone: tzinfo, issues: Sequence[Issue] = ()
) -> Table:
    rows = [
        {
            "Event": each.event_id,
            "Site": each.site,
            "Version": str(issues[index]) if issues else "",
            "When": when(each, zone),
            "Status": each.status.value,
            "Requested kWh": number(each.delivery.requested_kwh),
            "Delivered kWh": number(each.delivery.delivered_kwh),
            "Coverage": share(each.delivery.coverage),
            "Claimable": _ANSWERS[each.significant] or "-",
            f"Net {each.currency}": f"{each.payment.net:,f}" if each.payment else "-",
        }
        for index, each in enumerate(outcomes)
    ]
    return _without_empty_columns(f"Statements, with times in {zone}", rows)


def payments_table(payments: Sequence[Payment]) -> Table:
    rows = [[p.currency, *(f"{getattr(p, part):,f}" for part in _AMOUNTS)] for p in payments]
    return Table(["In", *(part.capitalize() for part in _AMOUNTS)], rows, "Payment")


def indicators_table(indicators: Indicators, currency: str, caption: str = "Indicators") -> Table:
    """A figure that cannot be added is a mean, shown with its maximum and spread."""
    rows = []
    for name, each in indicators.items():
        label, unit = DEFINITIONS[name].label, DEFINITIONS[name].unit
        decimals = {MONEY: 2, "%": 1}.get(unit)
        varies = bool(each.spread)
        rows.append(
            {
                "Indicator": f"{label}, mean" if varies else label,
                "Value": number(each.value, decimals),
                "Unit": currency if unit == MONEY else unit,
                "Maximum": number(each.maximum) if varies else "",
                "Spread": number(each.spread) if varies else "",
                "Coverage": share(each.coverage),
            }
        )
    return _without_empty_columns(caption, rows)


def groups_table(grouping: str, groups: Mapping[str, Totals]) -> Table:
    def indicator(totals: Totals, name: str) -> str:
        return number(totals.indicators[name].value) if name in totals.indicators else "-"

    rows = [
        {
            grouping.capitalize(): name or "(none)",
            "Statements": str(each.statements),
            "Participation %": indicator(each, "participation_percent"),
            "Requested kWh": number(each.requested_kwh),
            "Delivered kWh": number(each.delivered_kwh),
            "Saved kWh": indicator(each, "saved_kwh"),
            "CO2 saved kg": indicator(each, "co2_saved_kg"),
            "Coverage": share(each.coverage),
            **{f"Net {payment.currency}": f"{payment.net:,f}" for payment in each.payments},
        }
        for name, each in groups.items()
    ]
    return _without_empty_columns(f"By {grouping}", rows)


def statements_csv(
    outcomes: Sequence[Outcome],
    zone: tzinfo,
    issues: Sequence[Issue] = (),
    reviews: Sequence[Review] = (),
) -> str:
    """A row for each statement and each site's period; each indicator has a coverage column."""
    rows: list[dict[str, Cell]] = [
        {
            "event_id": each.event_id,
            "site": each.site,
            "programme": each.programme,
            **(issues[index].cells() if issues else {}),
            "start": each.start.astimezone(zone),
            "end": each.end.astimezone(zone),
            "direction": each.direction,
            "opt": each.opt,
            "status": each.status,
            "claimable": _ANSWERS[each.significant],
            "coverage": each.delivery.coverage,
            **{name: getattr(each.delivery, name) for name in _ENERGIES},
            "currency": each.currency,
            **{name: getattr(each.payment, name, None) for name in _AMOUNTS},
            "notes": ". ".join(filter(None, (each.reason, *each.notes))),
        }
        for index, each in enumerate(outcomes)
    ]
    for review in reviews:
        grid = review.observed.grid
        span = {"start": grid.start.astimezone(zone), "end": grid.end.astimezone(zone)}
        rows.append({"site": review.site, **span, "status": "period"})
        rows[-1]["notes"] = ". ".join(review.notes)
    found = [each.indicators for each in outcomes] + [each.indicators for each in reviews]
    return _with_indicators(rows, found)


def groups_csv(grouping: str, groups: Mapping[str, Totals]) -> str:
    rows: list[dict[str, Cell]] = [
        {
            grouping: name,
            "statements": each.statements,
            "coverage": each.coverage,
            "requested_kwh": each.requested_kwh,
            "delivered_kwh": each.delivered_kwh,
            "performance_percent": each.performance_percent,
            **{
                f"{part}_{payment.currency.lower()}": getattr(payment, part)
                for payment in each.payments
                for part in _AMOUNTS
            },
        }
        for name, each in groups.items()
    ]
    return _with_indicators(rows, [each.indicators for each in groups.values()])


def _with_indicators(rows: Sequence[dict[str, Cell]], found: Sequence[Indicators]) -> str:
    header = list(dict.fromkeys(name for row in rows for name in row))
    for name in DEFINITIONS:
        if any(name in each for each in found):
            header += [name, f"{name}_coverage"]
    for row, indicators in zip(rows, found, strict=True):
        for name, each in indicators.items():
            row |= {name: each.value, f"{name}_coverage": each.coverage}
    return render_csv(header, ([row.get(name) for name in header] for row in rows))
