"""`flexadr simulate energyplus`: prove delivery on a building that flexadr did not model."""

import logging
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from flexadr.cli.output import (
    JsonFlag,
    print_json,
    print_table,
    printable,
    progress,
    start_logging,
    tell,
)

if TYPE_CHECKING:
    from flexadr.simulation.energyplus.result import Result

_ENERGIES = ("requested", "confirmed", "measured", "true", "potential")


def energyplus(
    model: Annotated[
        str, typer.Option(metavar="IDF", help="A file, or a short name such as small-office.")
    ],
    weather: Annotated[
        str, typer.Option(metavar="EPW", help="A file, or a short name such as fresno.")
    ],
    start: Annotated[
        datetime | None,
        typer.Option(
            metavar="DATE", formats=["%Y-%m-%d"], help="The first day; by default in summer."
        ),
    ] = None,
    learn_days: Annotated[int, typer.Option(metavar="N", help="Days before any event.")] = 21,
    events: Annotated[int, typer.Option(metavar="N", help="Dispatch events to answer.")] = 10,
    comfort: Annotated[
        tuple[float, float], typer.Option(metavar="LOW HIGH", help="The comfort band in °C.")
    ] = (21.0, 26.0),
    plant_meter: Annotated[
        bool, typer.Option(help="Let the VEN read a meter on the HVAC, besides the main one.")
    ] = True,
    as_json: JsonFlag = False,
) -> None:
    """Run the VEN on an EnergyPlus building, and compare what it confirms with what it delivers."""
    import asyncio

    from flexadr.simulation.energyplus.trial import Trial, run_trial

    first_day = start.date() if start else None
    trial = Trial(model, weather, first_day, learn_days, events, comfort, plant_meter)
    start_logging(logging.ERROR)
    tell("Starting EnergyPlus; a large model takes a while to size its plant")
    with progress("Learning, then answering events") as report:
        result = asyncio.run(run_trial(trial, report))
    if as_json:
        print_json(result.to_record())
    else:
        _print(result)
    if len(result.events) < events:
        tell(
            f"The site confirmed only {len(result.events)} of {events} events. It offers nothing "
            "until it has learned, nor while its cooling is off; try more --learn-days, or "
            "another --start."
        )


def _print(result: "Result") -> None:
    title = f"{result.model.name} in {result.weather.name}: {len(result.zones)} zones"
    print(f"{printable(title)}, {result.start:%d %B} to {result.end:%d %B}. Energies in kWh.\n")
    print_table(
        ("start", "hours", "direction", *_ENERGIES),
        [
            (
                f"{each.start.astimezone(result.start.tzinfo):%a %d %b %H:%M}",
                f"{(each.end - each.start).total_seconds() / 3600:g}",
                each.direction.value,
                *(f"{getattr(each, f'{name}_kwh'):.2f}" for name in _ENERGIES),
            )
            for each in sorted(result.events + result.passed_over, key=lambda each: each.start)
        ],
    )
    if result.events:
        print(f"\nTrue against confirmed: off by {result.median_error:.1%} at the median.")
        print(f"Confirmed: {result.confirmed_share:.0%} of the potential.")
    for when, felt in (("occupied", result.occupied), ("anyone is in", result.with_anyone_in)):
        print(
            f"Discomfort while {when}: {felt.discomfort_kh:.2f} K h, against "
            f"{felt.reference_discomfort_kh:.2f} under the building's own controls."
        )
