"""The blocks of a report on statements, their sums and whole periods."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import tzinfo

import numpy as np

from flexadr.adapters.pages import statement_tables as tables
from flexadr.adapters.pages.chart import Band, Chart, Colour, Line, Window
from flexadr.adapters.pages.page import Block, Figure, Figures, Heading, Note, Table
from flexadr.adapters.pages.statement_tables import Issue, number, share
from flexadr.core.series import Series
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import DAY
from flexadr.measurement.indicators.observed import Observed
from flexadr.measurement.indicators.review import Review
from flexadr.measurement.indicators.windows import spans_of
from flexadr.measurement.settlement.statement import Inputs, Statement, Status
from flexadr.measurement.settlement.terms import Terms
from flexadr.measurement.settlement.totals import Totals

MAX_DETAILED = 100


def sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."


def summary_blocks(totals: Totals) -> Iterator[Block]:
    settled = totals.statuses.get(Status.SETTLED, 0)
    asked = f"of {number(totals.requested_kwh)} kWh requested" if totals.requested_kwh else ""
    figures = [
        Figure("Delivered", number(totals.delivered_kwh), "kWh", asked),
        *(Figure("Net payment", f"{each.net:,f}", each.currency) for each in totals.payments),
        Figure("Settled", str(settled), f"of {totals.statements}", "statements"),
        Figure("Data coverage", share(totals.coverage), detail="of event time"),
    ]
    if taking_part := totals.indicators.get("participation_percent"):
        figures.append(Figure("Participation", number(taking_part.value), "%", "opted in"))
    yield Figures(figures)


def totals_blocks(totals: Totals) -> Iterator[Block]:
    if totals.payments:
        yield tables.payments_table(totals.payments)
    if totals.indicators:
        yield tables.indicators_table(totals.indicators, totals.currency, "Indicators, summed")


def detail_blocks(
    statements: Sequence[Statement], zone: tzinfo | None, count: int, issues: Sequence[Issue] = ()
) -> Iterator[Block]:
    """The first `MAX_DETAILED` of `count` statements in full, each in its own zone by default."""
    shown = statements[:MAX_DETAILED]
    for index, statement in enumerate(shown):
        own_zone = zone or statement.inputs.observed.tz
        names = [statement.site, statement.event_id, tables.when(statement, own_zone)]
        names += [f"version {issues[index]}"] if issues else []
        yield Heading(" · ".join(filter(None, names)))
        yield from statement_blocks(statement, own_zone, folded=count > 1)
    if count > len(shown):
        yield Note(f"Only the first {len(shown)} of {count} statements are shown in full.", True)


def statement_blocks(statement: Statement, zone: tzinfo, folded: bool = False) -> Iterator[Block]:
    inputs, baseline = statement.inputs, statement.inputs.baseline
    if statement.reason:
        yield Note(sentence(statement.reason), warning=True)
    if statement.status is Status.OPTED_OUT:
        return
    yield Figures(list(_headlines(statement)))
    if baseline and not baseline.significant:
        yield Note(f"The change cannot be claimed: {baseline.verdict}.", warning=True)
    if statement.notes:
        yield Note(" ".join(map(sentence, statement.notes)), warning=statement.suspicious)
    yield _load_chart(inputs, zone)
    event = Window("Event", statement.start, statement.end)
    yield from _comfort_chart(inputs.observed, zone, [event])
    if statement.payment:
        yield tables.payments_table([statement.payment])
    indicators = tables.indicators_table(statement.indicators, statement.currency)
    yield Table(indicators.header, indicators.rows, indicators.caption, folded)
    yield _intervals_table(inputs, zone)
    yield Table(
        ["Item", "Detail"], [list(row) for row in method_rows(statement, zone)], "Method", True
    )


def _headlines(statement: Statement) -> Iterator[Figure]:
    delivery, indicators = statement.delivery, statement.indicators
    asked = f"of {number(delivery.requested_kwh)} kWh requested" if delivery.requested_kwh else ""
    label = f"Delivered ({statement.direction})"
    yield Figure(label, number(delivery.delivered_kwh), "kWh", asked)
    if statement.payment:
        yield Figure("Net payment", f"{statement.payment.net:,f}", statement.currency)
    yield Figure("Saved", number(indicators["saved_kwh"].value), "kWh", "net of shifted load")
    if co2 := indicators.get("co2_saved_kg"):
        yield Figure("CO2 saved", number(co2.value), "kg")
    yield Figure("Data coverage", share(delivery.coverage), detail="of the event")


def _load_chart(inputs: Inputs, zone: tzinfo) -> Chart:
    grid, baseline = inputs.observed.grid, inputs.baseline
    lines, bands = [Line("Meter", Series(grid, inputs.observed.meter_kw), Colour.INK)], []
    windows = [Window("Event", *inputs.order.span)]
    windows += [Window("Other event", *span, Colour.GREY) for span in inputs.neighbours]
    if baseline is not None:
        lines.insert(0, Line("Baseline", Series(grid, baseline.kw), Colour.BLUE, dashed=True))
        if np.isfinite(baseline.high_kw).any():
            edges = Series(grid, baseline.low_kw), Series(grid, baseline.high_kw)
            bands.append(Band("90 % band", *edges))
        if inputs.order.steps:
            steps = inputs.steps()
            target_kw = baseline.kw + steps.sign * steps.requested_kw
            target = Series(grid, np.where(steps.share > 0, target_kw, np.nan))
            lines.append(Line("Requested", target, Colour.RED, dashed=True))
        found = inputs.windows()
        shifts = {"Pre-shift": found.pre_shift, "Rebound": found.rebound, "Shift": found.detached}
        for label, steps_in in shifts.items():
            windows += [Window(label, *span, Colour.ORANGE) for span in spans_of(grid, steps_in)]
    return Chart("Meter against baseline", "kW", lines, bands, windows, zone)


def _comfort_chart(observed: Observed, zone: tzinfo, windows: Sequence[Window]) -> Iterator[Chart]:
    if observed.rooms:
        grid, comfort = observed.grid, observed.comfort
        occupied = np.where(observed.local.within(comfort.occupied), 1.0, np.nan)
        edges = (Series(grid, occupied * edge_c) for edge_c in (comfort.low_c, comfort.high_c))
        band = Band("Comfort band", next(edges), next(edges), Colour.GREY)
        lines = [Line(r.name, Series(grid, r.actual_c), smooth=True) for r in observed.rooms[:8]]
        yield Chart("Indoor temperature", "°C", lines, [band], windows, zone)


def _intervals_table(inputs: Inputs, zone: tzinfo) -> Table:
    grid, steps = inputs.observed.grid, inputs.steps()
    columns = {"Baseline": inputs.baseline_kw, "Meter": inputs.observed.meter_kw}
    if inputs.order.steps:
        columns["Requested"] = steps.requested_kw
    columns["Delivered"] = steps.delivered_kw
    rows = [
        [
            f"{grid.time(index).astimezone(zone):%Y-%m-%d %H:%M}",
            *(number(kw[index] * grid.step_h, 3) for kw in columns.values()),
        ]
        for index in np.flatnonzero(steps.share).tolist()
    ]
    return Table(["Start", *(f"{name} kWh" for name in columns)], rows, "Intervals", folded=True)


def method_rows(statement: Statement, zone: tzinfo) -> Iterator[tuple[str, str]]:
    """How the baseline was made, and the terms that differ from the defaults."""
    if baseline := statement.inputs.baseline:
        yield "Baseline", "; ".join((baseline.method, *baseline.notes))
        if baseline.known_until:
            yield "Load known until", f"{baseline.known_until.astimezone(zone):%Y-%m-%d %H:%M}"
        if days := baseline.days_used:
            listed = ", ".join(map(str, days)) if len(days) <= 10 else f"{days[0]} to {days[-1]}"
            yield "Days used", f"{len(days)}: {listed}"
        if baseline.tested_days:
            error = f"{number(baseline.rmse_kw)} kW over {baseline.tested_days} days"
            yield "Back-tested error", error
        yield "Verdict", f"{'' if baseline.significant else 'not '}claimable: {baseline.verdict}"
    terms, usual = (each.model_dump(mode="json") for each in (statement.inputs.terms, Terms()))
    changed = [
        f"{key} = {value}"
        for key, value in terms.items()
        if value != usual[key] and not isinstance(value, Mapping)
    ]
    if statement.payment:
        yield "Terms", ", ".join(changed)


def review_blocks(review: Review, currency: str) -> Iterator[Block]:
    observed, zone = review.observed, review.observed.tz
    yield Heading(review_title(review))
    yield Note(" ".join(map(sentence, review.notes)))
    if year := review.year:
        days = year.actual_kwh.grid
        grid = TimeGrid(days.start, 7 * DAY, days.count // 7) if days.count > 90 else days
        lines = [
            Line("The year before, in this weather", Series(grid, year.expected_kwh.on(grid))),
            Line("Meter", Series(grid, year.actual_kwh.on(grid)), Colour.INK),
        ]
        yield Chart("Year against year", "kWh a day", lines, zone=zone, from_zero=True)
    else:
        meter = Line("Meter", Series(observed.grid, observed.meter_kw), Colour.INK)
        yield Chart("Load", "kW", [meter], zone=zone)
    yield from _comfort_chart(observed, zone, [])
    yield tables.indicators_table(review.indicators, currency)


def review_title(review: Review) -> str:
    grid, zone = review.observed.grid, review.observed.tz
    start, end = (f"{each.astimezone(zone):%Y-%m-%d %H:%M}" for each in (grid.start, grid.end))
    return f"{review.site} · {start} to {end}"
