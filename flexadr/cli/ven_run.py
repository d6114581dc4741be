"""`flexadr ven run`: a building's client."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexadr.cli.output import start_logging, tell
from flexadr.cli.serving import run_until_signalled

if TYPE_CHECKING:
    from flexadr.adapters.devices.interface import Setpoint


def run(
    site_file: Annotated[Path, typer.Argument(metavar="SITE.toml", help="The building.")],
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to keep its journal and memory.")
    ] = None,
) -> None:
    """Follow a VTN's events with a building's assets, until stopped.

    Prints a line of JSON with the setpoints of each new plan.
    """
    from flexadr.adapters.data_folder import default_folder
    from flexadr.core.clock import SystemClock
    from flexadr.ven.control.assemble import folder_name, runner_for
    from flexadr.ven.site_file import load_site_file

    file, clock = load_site_file(site_file), SystemClock()
    folder = data or default_folder() / "sites" / folder_name(file)

    def show(setpoints: Mapping[str, "Setpoint"]) -> None:
        time = clock.now().astimezone(file.site.timezone).isoformat(timespec="seconds")
        powers_kw = {name: round(each.power_kw, 3) + 0.0 for name, each in setpoints.items()}
        print(json.dumps({"time": time, "setpoints_kw": powers_kw}), flush=True)

    start_logging()
    runner = runner_for(file, folder, clock, show)
    run_until_signalled(runner, lambda: tell(f"The journal and memory are in {folder}"))
