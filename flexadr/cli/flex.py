"""`flexadr flex`: what a site could do instead of its plan."""

from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexadr.cli.baseline_options import net_load
from flexadr.cli.file_options import read_and_tell
from flexadr.cli.output import JsonFlag, print_json, print_table, progress, tell, write_file
from flexadr.core.errors import InputError
from flexadr.core.times import parse_zone

if TYPE_CHECKING:
    from flexadr.core.series import Series

commands = typer.Typer()


@commands.command()
def flex(
    site_file: Annotated[Path, typer.Argument(metavar="SITE.toml", help="The site file.")],
    forecast: Annotated[
        Path, typer.Option(metavar="FILE", help="Prices, load, PV and weather for each step.")
    ],
    estimator: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="what-if, battery, hvac, 'battery,hvac', fuzzy or history, if not the site's.",
        ),
    ] = None,
    meter: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Earlier readings, for history.")
    ] = None,
    tz: Annotated[
        str | None,
        typer.Option(metavar="ZONE", help="The zone of stamps with no offset, if not the site's."),
    ] = None,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the map.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show how far a site could leave its plan, for how long, and at what cost."""
    from flexadr.adapters.pages.flexibility_map import LEGEND, map_page, map_table
    from flexadr.flexibility.estimators.exchange import exchange_record
    from flexadr.flexibility.estimators.settings import build_estimator
    from flexadr.flexibility.estimators.situation import Situation
    from flexadr.flexibility.planner import Planner
    from flexadr.ven.site_file import load_forecast, load_site_file

    loaded = load_site_file(site_file)
    site, settings = loaded.site, loaded.flexibility
    settings = settings if estimator is None else settings.with_estimator(estimator)
    if settings.estimator == ("history",) and meter is None:
        raise InputError("the history estimator needs earlier readings; add --meter FILE")
    if settings.estimator != ("history",) and meter is not None:
        tell("--meter has no effect without --estimator history")
    zone = parse_zone(tz) if tz else site.timezone
    expected, notes = load_forecast(forecast, site, zone)
    readings = _read_meter(meter, zone) if meter else None
    with progress("Mapping") as report:
        plan = Planner(site, exact=True).plan(expected)
        situation = Situation(site, expected, plan, meter=readings, progress=report)
        found = build_estimator(settings).estimate(situation)
    for note in (*notes, *settings.cautions(situation)):
        tell(note)
    if html:
        write_file(html, map_page(found, site.name, " + ".join(settings.estimator), site.timezone))
        tell(f"wrote {html}")
    if as_json:
        print_json(exchange_record(found, site.name, plan.grid.start, site.timezone))
    elif not html:
        table = map_table(found, site.timezone)
        print_table(table.header, table.rows)
        tell(LEGEND)


def _read_meter(path: Path, zone: tzinfo) -> "Series":
    try:
        table = read_and_tell(path, want="load_kw", tz=str(zone))
    except InputError as error:
        if "--" not in str(error):
            raise
        raise InputError(
            f"{error} (give such flags to `flexadr convert`, and use its output)"
        ) from None
    return net_load(table)
