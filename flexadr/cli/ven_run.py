"""`flexadr ven run`, `check` and `release`: a building's client."""

import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexadr.cli.output import JsonFlag, print_json, print_table, start_logging, tell
from flexadr.cli.serving import run_until_signalled
from flexadr.core.times import parse_duration

if TYPE_CHECKING:
    from flexadr.adapters.devices.interface import Setpoint
    from flexadr.adapters.devices.outputs import Write
    from flexadr.ven.site_file import SiteFile

# Each read and write of a socket can cost the event loop this long while the planner's thread runs.
_SWITCH_INTERVAL_S = 0.0005
_SiteArgument = Annotated[Path, typer.Argument(metavar="SITE.toml", help="The building.")]
_DataOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where to keep its journal and memory.")
]
_WaitOption = Annotated[
    str, typer.Option(metavar="DURATION", help="How long to wait for the devices.")
]


def run(
    site_file: _SiteArgument,
    data: _DataOption = None,
    dry_run: Annotated[
        bool,
        typer.Option("--dry-run", help="Show what it would write; write and promise nothing."),
    ] = False,
) -> None:
    """Follow a VTN's events with a building's assets, until stopped.

    Prints a line of JSON with the setpoints of each new plan.
    """
    from flexadr.core.clock import SystemClock
    from flexadr.ven.control.assemble import runner_for
    from flexadr.ven.site_file import load_site_file

    file, clock = load_site_file(site_file), SystemClock()
    folder = _folder(file, data)

    def show(setpoints: Mapping[str, "Setpoint"]) -> None:
        time = clock.now().astimezone(file.site.timezone).isoformat(timespec="seconds")
        powers_kw = {name: round(each.power_kw, 3) + 0.0 for name, each in setpoints.items()}
        print(json.dumps({"time": time, "setpoints_kw": powers_kw}), flush=True)

    def show_write(write: "Write") -> None:
        time = write.time.astimezone(file.site.timezone).isoformat(timespec="seconds")
        what = {"device": write.device, "point": write.point, "value": write.value}
        line = {"time": time, "would_write": what | {"hands_back": write.hands_back}}
        print(json.dumps(line), flush=True)

    start_logging()
    if file.fast is not None:
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
    on_write = show_write if dry_run else lambda write: None
    runner = runner_for(file, folder, clock, show, dry_run=dry_run, on_write=on_write)
    note = f"The journal and memory are in {folder}"
    if dry_run:
        note = "Dry run: nothing is written, nothing is offered, and every event is opted out of"
    run_until_signalled(runner, lambda: tell(note))


def check(site_file: _SiteArgument, wait: _WaitOption = "10s", as_json: JsonFlag = False) -> None:
    """Read every point and feed of a site file, and say what is wrong. It writes nothing."""
    import asyncio
    from dataclasses import asdict

    from flexadr.core.clock import SystemClock
    from flexadr.ven.control.inspection import inspect_site
    from flexadr.ven.site_file import load_site_file

    file, wait_s = load_site_file(site_file), parse_duration(wait).total_seconds()
    if file.devices:
        tell(f"Reading the devices, for up to {wait_s:g} s")
    findings = asyncio.run(inspect_site(file, SystemClock(), wait_s))
    failed = sum(each.result == "fail" for each in findings)
    if as_json:
        print_json({"ok": not failed, "findings": [asdict(each) for each in findings]})
    else:
        rows = [(each.result, each.source, each.point, each.detail) for each in findings]
        print_table(("result", "source", "point", "detail"), rows)
    if failed:
        tell(f"{failed} of {len(findings)} checks failed")
        raise typer.Exit(1)


def release(site_file: _SiteArgument, data: _DataOption = None, wait: _WaitOption = "10s") -> None:
    """Hand back the devices that a killed VEN left under its command."""
    import asyncio

    from flexadr.core.clock import SystemClock
    from flexadr.ven.control.assemble import hand_back
    from flexadr.ven.site_file import load_site_file

    file, wait_s = load_site_file(site_file), parse_duration(wait).total_seconds()
    start_logging()
    done = asyncio.run(hand_back(file, _folder(file, data), SystemClock(), wait_s))
    if not all(done.values()):
        raise typer.Exit(1)
    tell("No device is under a command")


def _folder(file: "SiteFile", data: Path | None) -> Path:
    from flexadr.adapters.data_folder import default_folder
    from flexadr.ven.control.assemble import folder_name

    return data or default_folder() / "sites" / folder_name(file)
