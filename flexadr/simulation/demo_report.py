"""A demo's result as tables, and as a page of plots."""

from collections.abc import Callable, Sequence

import numpy as np

from flexadr.adapters.pages import (
    Band,
    Block,
    Chart,
    Colour,
    Figure,
    Figures,
    Heading,
    Line,
    Note,
    Table,
    Window,
    render_page,
)
from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import HOUR
from flexadr.simulation.building import SimulatedBuilding
from flexadr.simulation.calls import Call
from flexadr.simulation.demo import DemoResult
from flexadr.simulation.outcome import Outcome

HOW_MEASURED = (
    "Measured is the meter against the baseline that the sites reported; true is against the same "
    "run without the event. A dispatch is judged by true delivery, flexibility by measured."
)


def headline(result: DemoResult) -> str:
    scenario = result.scenario
    sites = f"{scenario.site_count} simulated building{'s' * (scenario.site_count > 1)}"
    days = f"{scenario.days} day{'s' * (scenario.days > 1)}"
    protocols = " and ".join(sorted(set(result.protocols)))
    return f"{sites} on OpenADR {protocols}, {days} from {scenario.first_day} ({scenario.zone.key})"


def event_table(result: DemoResult) -> Table:
    rows = []
    for call in result.calls:
        start, end = (at.astimezone(result.scenario.zone) for at in (call.start, call.end))
        when, energies = "throughout", ["-"] * 4
        if got := call.delivery:
            when = f"{start:%a %H:%M}-{end:%H:%M}"
            energies_kwh = (got.requested_kwh, got.confirmed_kwh, got.measured_kwh, got.true_kwh)
            energies = [f"{kwh:.{1 if got.requested_kwh >= 10 else 3}f}" for kwh in energies_kwh]
        rows.append([call.kind, when, str(call.sites_in), *energies])
    energies = [f"{name} kWh" for name in ("requested", "confirmed", "measured", "true")]
    return Table(["event", "when", "sites in", *energies], rows)


def trade_note(result: DemoResult) -> str:
    trade = result.calls[-1].trade
    if trade is None:
        return "The grid operator asked for flexibility over UFTP, and the sites had none to offer."
    paid = f"{trade.bill.billed_net:.2f} {result.scenario.currency}" if trade.bill else "nothing"
    return (
        "The flexibility was a UFTP trade with a simulated grid operator: requested, offered, "
        f"ordered, metered and {trade.status}, for {paid}."
    )


def outcome_table(result: DemoResult) -> Table:
    outcomes = {"flexadr": result.ours, "thermostat and own-use battery": result.reference}
    if result.reference_as_warm:
        outcomes["the same, turned down to our mean"] = result.reference_as_warm
    rows = [
        [name, f"{each.cost:.2f}", f"{each.discomfort_kh:.2f}", f"{each.mean_temperature_c:.1f}"]
        for name, each in outcomes.items()
    ]
    return Table(["control", f"cost {result.scenario.currency}", "discomfort K h", "mean C"], rows)


def demo_page(result: DemoResult) -> str:
    delivered = [call for call in result.calls if call.delivery]
    blocks: list[Block] = [Figures(_figures(result))]
    blocks += [Note(" ".join(result.scenario.notes))] if result.scenario.notes else []
    blocks += [Heading("Events"), event_table(result), Note(HOW_MEASURED)]
    blocks.append(Note(trade_note(result)))
    blocks += [_event_chart(result, call) for call in delivered]
    blocks += [Heading("The whole run"), outcome_table(result), *_run_charts(result, delivered)]
    return render_page("flexadr demo", blocks, headline(result))


def _figures(result: DemoResult) -> list[Figure]:
    figures = []
    for call in result.calls:
        if got := call.delivery:
            judged = "true" if call.kind == "dispatch" else "measured"
            kwh = got.true_kwh if call.kind == "dispatch" else got.measured_kwh
            detail = f"{judged}, of {got.confirmed_kwh:.1f} kWh confirmed"
            figures.append(Figure(f"{call.kind.title()} delivered", f"{kwh:.1f}", "kWh", detail))
    ours, reference, currency = result.ours, result.reference, result.scenario.currency
    return [
        *figures,
        Figure("Cost", f"{ours.cost:.2f}", currency, f"reference {reference.cost:.2f}"),
        Figure(
            "Discomfort",
            f"{ours.discomfort_kh:.2f}",
            "K h",
            f"reference {reference.discomfort_kh:.2f}",
        ),
    ]


def _each(outcome: Outcome, grid: TimeGrid, pick: Callable[[SimulatedBuilding], Series]) -> Floats:
    return np.array([pick(building).on(grid) for building in outcome.buildings])


def _fleet_kw(outcome: Outcome, grid: TimeGrid) -> Series:
    return Series(grid, _each(outcome, grid, lambda building: building.grid_kw).sum(axis=0))


def _event_chart(result: DemoResult, call: Call) -> Chart:
    assert call.delivery is not None
    span = result.scenario.span
    around = TimeGrid.covering(call.start - 2 * HOUR, call.end + 3 * HOUR, span.step)
    lines = [
        Line("meter", _fleet_kw(result.ours, around), Colour.BLUE),
        Line("reported baseline", call.delivery.baseline_kw, Colour.ORANGE, dashed=True),
        Line("without the event", call.delivery.without_kw, Colour.INK, dashed=True),
    ]
    windows = [Window(call.kind, call.start, call.end)]
    title = f"The fleet around the {call.kind} event"
    return Chart(title, "kW", lines, windows=windows, zone=result.scenario.zone)


def _run_charts(result: DemoResult, calls: Sequence[Call]) -> list[Chart]:
    scenario, span = result.scenario, result.scenario.span
    windows = [Window(call.kind, call.start, call.end) for call in calls]

    def chart(title: str, unit: str, lines: list[Line], bands: Sequence[Band] = ()) -> Chart:
        return Chart(title, unit, lines, bands, windows, scenario.zone)

    def both(series_of: Callable[[Outcome], Series], smooth: bool = False) -> list[Line]:
        return [
            Line("flexadr", series_of(result.ours), Colour.BLUE, smooth=smooth),
            Line("reference", series_of(result.reference), Colour.GREY, smooth=smooth),
        ]

    def mean_state(name: str, scale: float) -> Callable[[Outcome], Series]:
        return lambda outcome: Series(
            span, scale * _each(outcome, span, lambda building: building.state(name)).mean(axis=0)
        )

    edges_c = result.ours.buildings[0].zones[0].comfort_c
    low, high = (Series(span, np.full(span.count, edge_c)) for edge_c in edges_c)
    price = Line("import price", Series(span, scenario.price.on(span)), Colour.ORANGE)
    comfort = [Band("comfort band", low, high, Colour.GREEN)]
    return [
        chart("Price", f"{scenario.currency}/kWh", [price]),
        chart("The fleet's grid power", "kW", both(lambda outcome: _fleet_kw(outcome, span))),
        chart("Mean indoor temperature", "°C", both(mean_state("zone", 1), True), comfort),
        chart("Mean battery charge", "%", both(mean_state("battery", 100), True)),
    ]
