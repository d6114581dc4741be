"""`flexadr demo`: the whole loop, on simulated buildings."""

import logging
import signal
import sys
import textwrap
from contextlib import AsyncExitStack, suppress
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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

if TYPE_CHECKING:
    from flexadr.simulation.scenario import Inputs

commands = typer.Typer()

_PAGE = Path("flexadr-demo.html")


@commands.command()
def demo(
    sites: Annotated[
        int | None,
        typer.Option(metavar="N", help="Buildings: one for each meter, or else 3; 4 with --serve."),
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
    serve: Annotated[
        bool,
        typer.Option("--serve", help="Keep a live fleet running, and print its console's link."),
    ] = False,
    port: Annotated[int, typer.Option(metavar="P", help="With --serve. Default: a free one.")] = 0,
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

    if not serve and (not html.parent.is_dir() or html.is_dir()):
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
    start_logging(logging.ERROR)
    if serve:
        _serve(inputs, port, as_json)
        return
    if port:
        raise InputError("--port goes with --serve")
    scenario = Scenario(inputs)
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


def _serve(inputs: "Inputs", port: int, as_json: bool) -> None:
    """Until Ctrl-C or SIGTERM, which also cut the long start short."""
    import asyncio

    from flexadr.core.clock import SystemClock
    from flexadr.simulation.live import live_demo, live_scenario

    wall = SystemClock()
    scenario, present = live_scenario(inputs, wall.now())
    tell(" ".join([f"Simulating {scenario.site_count} buildings.", *scenario.notes]))

    async def serve() -> None:
        if task := asyncio.current_task():
            with suppress(NotImplementedError):  # Windows
                asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
        async with AsyncExitStack() as stack:
            with progress("Playing the last hours") as report:
                starting = live_demo(scenario, present, wall, port, report)
                live = await stack.enter_async_context(starting)
            if as_json:
                print_json({"link": live.link, "url": live.url, "token": live.token})
            else:
                print(f"Open the console at {live.link}")
            sys.stdout.flush()
            until = f"{live.until.astimezone(scenario.zone):%d %b %H:%M}"
            tell(f"For the commands: export FLEXADR_URL={live.url} FLEXADR_TOKEN={live.token}")
            tell(f"It runs in real time until {until}. Ctrl-C stops it, and nothing is kept.")
            await asyncio.Event().wait()

    with suppress(KeyboardInterrupt, asyncio.CancelledError):
        asyncio.run(serve())
    tell("Stopped")


def _parse_day(text: str) -> date:
    try:
        return date.fromisoformat(text.strip().partition("T")[0])
    except ValueError:
        raise InputError(f"--start {text!r} is not a date; write it like 2019-03-05") from None
