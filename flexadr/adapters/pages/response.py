"""A page that plots a flexibility function."""

from flexadr.adapters.pages.chart import Band, Chart, Colour, Line, Window
from flexadr.adapters.pages.page import Block, Figure, Figures, Note, render_page
from flexadr.core.series import Series
from flexadr.core.times import EPOCH
from flexadr.flexibility.response.characteristics import characteristics
from flexadr.flexibility.response.function import FlexibilityFunction, Verdict
from flexadr.flexibility.response.record import STATEMENTS


def characteristic_figures(function: FlexibilityFunction) -> list[Figure]:
    """The six, and any anticipation; none if load is not lowered."""
    found = characteristics(function)
    if found.tau_h is None:
        return []
    so_far = "" if found.recovers else "; it has not recovered by the end"
    rows = [
        ("tau", found.tau_h, "h", "delay before any effect"),
        ("Delta", found.delta_kw, "kW", "largest fall in power"),
        ("alpha", found.alpha_h, "h", "from the first effect to that fall"),
        ("beta", found.beta_h, "h", f"time that demand stays lowered{so_far}"),
        ("A", found.a_kwh, "kWh", "energy removed"),
        ("B", found.b_kwh, "kWh", "energy added afterwards"),
    ]
    if found.before_kwh:
        rows.append(("before", found.before_kwh, "kWh", "energy added ahead of the rise"))
    return [Figure(name, f"{float(f'{value:.3g}'):g}", *rest) for name, value, *rest in rows]


def response_page(function: FlexibilityFunction, subject: str) -> str:
    grid = function.grid
    blocks: list[Block] = [Note(STATEMENTS[function.verdict], function.verdict != Verdict.RESPONDS)]
    if figures := characteristic_figures(function):
        blocks.append(Figures(figures))

    def chart(title: str, lines: list[Line], bands: list[Band]) -> Chart:
        before = [Window("before the rise", grid.start, EPOCH, Colour.GREY)] * bool(function.lead)
        return Chart(title, "kW", lines, bands, before, from_zero=True, elapsed_from=EPOCH)

    if function.verdict is not Verdict.UNIDENTIFIED:
        line = Line("step response", Series(grid, function.change_kw), Colour.BLUE)
        band = Band("band", Series(grid, function.low_kw), Series(grid, function.high_kw))
        blocks.append(chart("Change in power when the price rises by 1 per kWh", [line], [band]))
    lines = [
        Line(f"{at_c:.1f} °C", Series(grid, each.change_kw))
        for at_c, each in function.by_outdoor_c
        if each.verdict is not Verdict.UNIDENTIFIED
    ]
    if lines:
        blocks.append(chart("By outdoor temperature", lines, []))
    return render_page("Flexibility function", blocks, subject)
