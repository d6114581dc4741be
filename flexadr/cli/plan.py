"""`flexadr plan`: what a site would do over a forecast."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexadr.cli.output import JsonFlag, print_json, print_table, printable, tell
from flexadr.core.times import parse_zone

if TYPE_CHECKING:
    from flexadr.flexibility.plan import Plan
    from flexadr.flexibility.site import Site

commands = typer.Typer()


@commands.command()
def plan(
    site_file: Annotated[Path, typer.Argument(metavar="SITE.toml", help="The site file.")],
    forecast: Annotated[
        Path, typer.Option(metavar="FILE", help="Prices, load, PV and weather for each step.")
    ],
    tz: Annotated[
        str | None,
        typer.Option(metavar="ZONE", help="The zone of stamps with no offset, if not the site's."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Plan a site over a forecast, from the site file's starting states."""
    from flexadr.flexibility.planner import Planner
    from flexadr.ven.site_file import load_forecast, load_site_file

    site = load_site_file(site_file).site
    expected, notes = load_forecast(forecast, site, parse_zone(tz) if tz else None)
    for note in notes:
        tell(note)
    planned = Planner(site, exact=True).plan(expected)
    if planned.cut_short:
        tell("the search was cut short; this is the best plan found")
    if as_json:
        print_json(planned.to_record(site))
    else:
        _print_plan(site, planned)


def _print_plan(site: "Site", planned: "Plan") -> None:
    columns = {"grid kW": planned.grid_kw}
    for asset in site.assets:
        run = planned.assets[asset.name]
        columns[f"{asset.name} kW"] = run.power_kw
        columns |= {f"{asset.name} {key}": run.states[key] for key in asset.measured}
    print_table(
        ["start", *columns],
        (
            [start.isoformat(" ", "minutes"), *(f"{each[step]:z.2f}" for each in columns.values())]
            for step, start in enumerate(planned.grid.times(site.timezone))
        ),
    )
    emitted = f", {planned.co2_kg:.1f} kg CO2" if planned.co2_kg else ""
    print(f"\ncost {planned.cost:z.2f}{emitted}, peak {planned.grid_kw.max():z.2f} kW")
    for short in planned.shortfalls:
        start, end = (f"{at.astimezone(site.timezone):%a %H:%M}" for at in (short.time, short.end))
        what = f"{short.asset} {short.kind}".strip()
        print(
            printable(f"shortfall: {what}, up to {short.amount:.3g} {short.unit}, {start} to {end}")
        )
