"""`flexadr verify`: what was delivered, from nothing but files."""

from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flexadr.cli import baseline_options as rule
from flexadr.cli import file_options as file
from flexadr.cli import statement_output as out
from flexadr.cli import verify_options as given
from flexadr.cli.output import JsonFlag, print_json, printable, progress
from flexadr.core.errors import InputError

if TYPE_CHECKING:
    from flexadr.measurement.indicators.indicator import Indicators
    from flexadr.measurement.indicators.review import Review
    from flexadr.measurement.settlement.statement import Statement
    from flexadr.measurement.settlement.totals import Totals

commands = typer.Typer()


@commands.command()
def verify(
    context: typer.Context,
    meters: Annotated[list[Path], typer.Argument(metavar="METER...", help="One file a site.")],
    event: given.EventsOption = None,
    period: given.PeriodOption = None,
    terms: given.TermsOption = None,
    committed_kw: given.CommittedOption = None,
    direction: given.DirectionOption = None,
    invited: given.InvitedOption = None,
    as_json: JsonFlag = False,
    csv: out.CsvOption = None,
    html: out.HtmlOption = None,
    price: given.PriceOption = None,
    export_price: given.ExportPriceOption = None,
    co2: given.Co2Option = None,
    primary_factor: given.PrimaryOption = None,
    weather: given.WeatherOption = None,
    generation: given.GenerationOption = None,
    indoor: given.IndoorOption = None,
    band: given.BandOption = None,
    occupied: given.OccupiedOption = None,
    fuel: given.FuelOption = None,
    fuel_co2: given.FuelCo2Option = None,
    fuel_price: given.FuelPriceOption = None,
    before: given.BeforeOption = None,
    after: given.AfterOption = None,
    cutoff: given.CutoffOption = None,
    method: rule.MethodOption = None,
    adjustment: rule.AdjustmentOption = None,
    cap: rule.CapOption = None,
    window: rule.WindowOption = None,
    country: rule.CountryOption = None,
    exclude: rule.ExcludeOption = None,
    control: rule.ControlOption = None,
    nomination: rule.NominationOption = None,
    tz: file.TzOption = None,
    unit: file.UnitOption = None,
    date_order: file.DateOrderOption = None,
    stamp: file.StampOption = None,
    decimal: file.DecimalOption = None,
    values: file.ValuesOption = None,
    step: file.StepOption = None,
    column: file.ColumnOption = None,
    select: file.SelectOption = None,
) -> None:
    """Measure what events delivered, with indicators and payments, from meter files."""
    if not (event or period):
        raise InputError("give --event START/END, --period START/END or both")
    prints_table = out.check_outputs(as_json, [csv, html], given.files_named(context.params))
    found = _measure(context.params)
    _put_out(found, csv, html)
    if as_json:
        print_json(_document(found))
    elif prints_table:
        _print(found)


@dataclass(slots=True)
class _Findings:
    statements: "list[Statement]" = field(default_factory=list)
    reviews: "list[Review]" = field(default_factory=list)
    zone: tzinfo = UTC
    currency: str = ""
    participation: "Indicators" = field(default_factory=dict)

    def totals(self) -> "Totals":
        from flexadr.measurement.settlement.totals import total

        totals = total(self.statements)
        indicators = {k: v for k, v in totals.indicators.items() if k != "participation_percent"}
        return totals.model_copy(update={"indicators": indicators | self.participation})

    def period_totals(self) -> "Indicators":
        from flexadr.measurement.indicators.indicator import sum_indicators

        return sum_indicators([*(each.indicators for each in self.reviews), self.participation])


def _measure(flags: given.Flags) -> _Findings:
    from flexadr.measurement.indicators.indicator import participation
    from flexadr.measurement.indicators.review import review_period
    from flexadr.measurement.settlement.assess import assess
    from flexadr.measurement.settlement.statement import Case

    terms, found = given.terms_of(flags), _Findings()
    files, sites = given.SiteFiles(flags, terms), given.names_of(flags["meters"])
    if flags["invited"] is not None:
        if flags["invited"] < len(sites):
            raise InputError("--invited cannot be less than the number of meter files")
        found.participation["participation_percent"] = participation(len(sites), flags["invited"])
    for site, path in sites:
        sources = files.sources(Path(path))
        if site == sites[0][0]:
            found.zone = sources.zone
            orders = given.orders_of(flags, found.zone)
            precedents = files.precedents(orders)
        terms = terms.model_copy(update={"currency": files.currency})
        with progress(f"Verifying {printable(site)}") as report:
            for done, order in enumerate(orders, start=1):
                case = Case(site=site, order=order, terms=terms)
                found.statements.append(assess(case, sources, precedents))
                report(done / len(orders))
        if flags["period"]:
            found.reviews.append(review_period(site, sources, *given.period_of(flags, found.zone)))
    found.currency = files.currency
    _refuse_if_empty(found)
    return found


def _refuse_if_empty(found: _Findings) -> None:
    """With nothing measured at all, the input is more likely wrong than the site."""
    from flexadr.adapters.pages.statement_tables import when

    if found.statements and all(each.delivery.delivered_kwh is None for each in found.statements):
        first = found.statements[0]
        raise InputError(
            f"{first.site}, event {when(first, found.zone)}: {first.reason}; "
            "check the event's time and that the file covers it and the weeks before"
        )
    if found.reviews and not any(each.indicators["import_kwh"].coverage for each in found.reviews):
        raise InputError("no reading lies in --period; check its dates")


def _document(found: _Findings) -> dict[str, Any]:
    def plain(indicators: "Indicators") -> dict[str, Any]:
        return {name: each.model_dump(mode="json") for name, each in indicators.items()}

    document: dict[str, Any] = {
        "statements": [each.model_dump(mode="json") for each in found.statements],
        "totals": found.totals().model_dump(mode="json"),
    }
    if found.reviews:
        sites = {
            each.site: {
                "indicators": plain(each.indicators),
                "year_margin_kwh": each.year and round(each.year.margin_kwh, 3),
                "notes": each.notes,
            }
            for each in found.reviews
        }
        grid = found.reviews[0].observed.grid
        document["period"] = {"start": grid.start, "end": grid.end, "currency": found.currency}
        document["period"] |= {"indicators": plain(found.period_totals()), "sites": sites}
    return document


def _put_out(found: _Findings, csv: Path | None, html: Path | None) -> None:
    from flexadr.adapters.pages import Block, Heading, render_page
    from flexadr.adapters.pages import statement_report as report
    from flexadr.adapters.pages import statement_tables as tables

    statements = found.statements
    if csv:
        out.put_out(csv, tables.statements_csv(statements, found.zone, reviews=found.reviews))
    if not html:
        return
    blocks: list[Block] = []
    if len(statements) > 1 or (statements and found.participation):
        totals = found.totals()
        blocks += [*report.summary_blocks(totals), tables.statements_table(statements, found.zone)]
        blocks += report.totals_blocks(totals)
    blocks += report.detail_blocks(statements, None, len(statements))
    if len(found.reviews) > 1:
        summed = tables.indicators_table(found.period_totals(), found.currency)
        blocks += [Heading("The period, all sites"), summed]
    for review in found.reviews[: report.MAX_DETAILED]:
        blocks += report.review_blocks(review, found.currency)
    subtitle = "Measured against a baseline made from the site's own record"
    out.put_out(html, render_page("Verification report", blocks, subtitle if statements else ""))


def _print(found: _Findings) -> None:
    from flexadr.adapters.pages import statement_report as report
    from flexadr.adapters.pages import statement_tables as tables

    if found.statements:
        out.show(tables.statements_table(found.statements, found.zone))
        out.show_totals(found.totals())
        if len(found.statements) == 1:
            for label, text in report.method_rows(found.statements[0], found.zone):
                print(f"{label}: {text}")
        out.show_remarks(found.statements, found.zone)
    for index, review in enumerate(found.reviews):
        gap = "\n" if index or found.statements else ""
        print(gap + printable(report.review_title(review)))
        out.show(tables.indicators_table(review.indicators, found.currency))
        print("\n".join(map(report.sentence, review.notes)))
    if len(found.reviews) > 1:
        print("\nThe period, all sites")
        out.show(tables.indicators_table(found.period_totals(), found.currency))
