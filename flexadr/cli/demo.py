"""`flexadr demo`: the whole loop, on simulated buildings."""

import logging
import textwrap
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from flexadr.cli.file_options import TzOption, read_and_tell
from flexadr.cli.output import (
    JsonFlag,
    print_json,
    print_table,
    printable,
    progress,
    start_logging,
    tell,
    write_file,
)
from flexadr.core.errors import InputError

commands = typer.Typer()

_PAGE = Path("flexadr-demo.html")


@commands.command()
def demo(
    sites: Annotated[
        int | None, typer.Option(metavar="N", help="Buildings: one for each meter, or else 3.")
    ] = None,
    days: Annotated[int, typer.Option(metavar="N", help="Days to run.")] = 1,
    start: Annotated[
        str | None, typer.Option(metavar="DATE", help="The first day, such as 2019-03-05.")
    ] = None,
    meter: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A building's uncontrolled load. Repeatable."),
    ] = None,
    prices: Annotated[Path | None, typer.Option(metavar="FILE", help="Import prices.")] = None,
    weather: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Outdoor temperature and irradiance.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Varies buildings and noise.")] = 0,
    tz: TzOption = None,
    html: Annotated[Path, typer.Option(metavar="FILE", help="The page of plots.")] = _PAGE,
    as_json: JsonFlag = False,
) -> None:
    """Run a VTN and simulated buildings through a price, a dispatch and a flexibility event.

    What no file gives is made up. For a file that needs more flags than --tz, run it through
    `flexadr convert` first.
    """
    import asyncio

    from flexadr.simulation import demo_report
    from flexadr.simulation.demo import run_demo
    from flexadr.simulation.scenario import Inputs, Scenario

    if not html.parent.is_dir() or html.is_dir():
        raise InputError(f"cannot write {html}; give --html a file in a folder that exists")
    inputs = Inputs(
        start=None if start is None else _parse_day(start),
        meters=[read_and_tell(path, want="load_kw", tz=tz) for path in meter or ()],
        prices=read_and_tell(prices, want="price", tz=tz) if prices else None,
        weather=read_and_tell(weather, want="outdoor_c", tz=tz) if weather else None,
        sites=sites,
        days=days,
        seed=seed,
    )
    scenario = Scenario(inputs)
    start_logging(logging.ERROR)
    with progress("Running the fleet") as report:
        result = asyncio.run(run_demo(scenario, report))
    if as_json:
        print_json(result.to_record())
    else:
        print(printable(" ".join([f"{demo_report.headline(result)}.", *scenario.notes])))
        for table in (demo_report.event_table(result), demo_report.outcome_table(result)):
            print()
            print_table(table.header, table.rows)
        for note in (demo_report.HOW_MEASURED, demo_report.trade_note(result)):
            print(f"\n{textwrap.fill(note, 92)}")
    write_file(html, demo_report.demo_page(result))
    tell(f"The plots are in {html}")


def _parse_day(text: str) -> date:
    try:
        return date.fromisoformat(text.strip().partition("T")[0])
    except ValueError:
        raise InputError(f"--start {text!r} is not a date; write it like 2019-03-05") from None
