"""`flexadr simulate fast`: frequency containment, trips and the priority stack, on made-up data."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexadr.cli.output import JsonFlag, print_json, print_table, progress
from flexadr.core.errors import InputError

if TYPE_CHECKING:
    from flexadr.simulation.fast.frequency import ReserveOutcome, TripOutcome
    from flexadr.simulation.fast.thermostatic import StackOutcome


def fast(
    site_file: Annotated[
        Path | None,
        typer.Argument(metavar="[SITE.toml]", help="Whose reserves and trips; else made-up ones."),
    ] = None,
    hours: Annotated[float, typer.Option(help="How long, from 0.5 to 168.")] = 2,
    loads: Annotated[int, typer.Option(min=0, help="Air conditioners in the stack, or 0.")] = 1000,
    swing: Annotated[
        float, typer.Option(help="How far their target strays, as a share of their usual power.")
    ] = 0.25,
    seed: Annotated[int, typer.Option(min=0, help="Another gives other loads and noise.")] = 0,
    as_json: JsonFlag = False,
) -> None:
    """Try fast control on a made-up frequency and made-up thermostatic loads."""
    from flexadr.simulation.fast.frequency import made_up_site, run_frequency
    from flexadr.simulation.fast.thermostatic import run_stack

    if not 0.5 <= hours <= 168:
        raise InputError("--hours must be from 0.5 to 168")
    site, settings = made_up_site()
    if site_file is not None:
        from flexadr.ven.site_file import load_site_file

        file = load_site_file(site_file)
        if file.fast is None or not (file.fast.reserves or file.fast.trips):
            raise InputError(f"{site_file} has no [[fast.reserve]] or [[fast.trip]]; add one")
        site, settings = file.whole_site, file.fast
    with progress("Simulating") as report:
        stack = run_stack(loads, hours, swing, seed, report) if loads else None
        reserves, trips = run_frequency(site, settings, hours, seed)
    if as_json:
        found = {"reserves": list(map(asdict, reserves)), "trips": list(map(asdict, trips))}
        print_json(found | {"stack": stack and asdict(stack)})
        return
    _show_frequency(reserves, trips)
    if stack is not None:
        _show_stack(stack)


def _show_frequency(reserves: list["ReserveOutcome"], trips: list["TripOutcome"]) -> None:
    print("A made-up frequency that falls by 0.6 Hz once, and stays 0.2 Hz low for ten minutes\n")
    if reserves:
        rows = [
            (e.asset, f"{e.reserve_kw:g}", f"{e.asked_kwh:.2f}", f"{e.given_kwh:.2f}", soc)
            for e in reserves
            for soc in [f"{e.lowest_soc:.0%} to {e.highest_soc:.0%}"]
        ]
        print_table(("reserve", "kW", "asked kWh", "given kWh", "charge"), rows)
        print()
    if trips:
        print_table(
            ("trip", "off after s", "back after s"),
            [
                (e.asset, *("-" if s is None else f"{s:g}" for s in (e.off_s, e.back_s)))
                for e in trips
            ],
        )
        print()


def _show_stack(stack: "StackOutcome") -> None:
    print(f"{stack.loads:,} made-up air conditioners, asked for {stack.mean_target_kw:,.0f} kW\n")
    print_table(
        ("", "priority stack", "thermostats alone"),
        [
            (
                "error, root mean square",
                f"{stack.rms_error:.1%}",
                f"{stack.uncontrolled_rms_error:.1%}",
            ),
            ("error, largest", f"{stack.largest_error:.1%}", "-"),
            ("lock-outs broken", str(stack.lock_outs_broken), "-"),
            (
                "furthest outside a band, K",
                f"{stack.furthest_outside_band_k:.2f}",
                f"{stack.uncontrolled_outside_band_k:.2f}",
            ),
            (
                "switchings per load and hour",
                f"{stack.switchings_per_load_hour:.1f}",
                f"{stack.uncontrolled_switchings_per_load_hour:.1f}",
            ),
        ],
    )
