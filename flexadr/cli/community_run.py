"""`flexadr community run` and `release`: a community on its real devices."""

import json
import math
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flexadr.cli.output import start_logging, tell
from flexadr.cli.serving import run_until_signalled
from flexadr.core.times import parse_duration

if TYPE_CHECKING:
    from flexadr.adapters.devices.outputs import Write
    from flexadr.portfolio.community.description import Community
    from flexadr.portfolio.community.replanner import Commands, Readings

_FileArgument = Annotated[
    Path, typer.Argument(metavar="COMMUNITY.toml", help="The houses and their devices.")
]
_DataOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where its programmes, meter and memory are.")
]


def run(
    community_file: _FileArgument,
    data: _DataOption = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what it would write, and write nothing.")
    ] = False,
) -> None:
    """Make each day's programme and keep it with the houses' devices, until stopped.

    Prints a line of JSON for each tick.
    """
    from flexadr.core.clock import SystemClock
    from flexadr.ven.community.assemble import default_folder_of, runner_for
    from flexadr.ven.community.file import load_community_file

    file = load_community_file(community_file)
    community, folder = file.community, data or default_folder_of(file)

    def show(time: datetime, **fields: Any) -> None:
        local = time.astimezone(community.timezone).isoformat(timespec="seconds")
        print(json.dumps({"time": local, **fields}), flush=True)

    def show_step(readings: "Readings", commands: "Commands") -> None:
        show(readings.time, **_step_record(community, readings, commands))

    def show_write(write: "Write") -> None:
        if dry_run:
            show(write.time, would_write={k: v for k, v in write._asdict().items() if k != "time"})

    start_logging()
    runner = runner_for(
        file, folder, SystemClock(), dry_run=dry_run, on_step=show_step, on_write=show_write
    )
    note = f"The programmes and the meter are in {folder}"
    run_until_signalled(runner, lambda: tell("Dry run: nothing is written" if dry_run else note))


def release(
    community_file: _FileArgument,
    data: _DataOption = None,
    wait: Annotated[
        str, typer.Option(metavar="DURATION", help="How long to wait for the devices.")
    ] = "10s",
) -> None:
    """Hand back the devices that a killed run left under its command."""
    import asyncio

    from flexadr.core.clock import SystemClock
    from flexadr.ven.community.assemble import default_folder_of, hand_back
    from flexadr.ven.community.file import load_community_file

    file, wait_s = load_community_file(community_file), parse_duration(wait).total_seconds()
    start_logging()
    if asyncio.run(hand_back(file, data or default_folder_of(file), SystemClock(), wait_s)):
        raise typer.Exit(1)
    tell("No device is under a command")


def _step_record(
    community: "Community", readings: "Readings", commands: "Commands"
) -> dict[str, Any]:
    powers_kw = {
        "grid_kw": readings.grid_kw,
        "programme_kw": commands.programme_kw,
        "aim_kw": commands.grid_kw,
        "battery_kw": float(commands.battery_kw.sum()),
        "heat_kw": commands.heat.power_kw,
        "pv_limit_kw": commands.pv_limit_kw,
    }
    left_out = {"battery_out": readings.battery_out, "heat_out": readings.heat_out}
    return {
        "islanded": readings.islanded,
        **{key: round(kw, 3) + 0.0 if math.isfinite(kw) else None for key, kw in powers_kw.items()},
        **{
            key: [house.name for house, is_out in zip(community.houses, out, strict=True) if is_out]
            for key, out in left_out.items()
            if out is not None
        },
    }
