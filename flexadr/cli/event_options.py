"""The flags of `flexadr event`, and the API's signals that they spell."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flexadr.cli.flags import flag
from flexadr.core.errors import InputError
from flexadr.core.times import format_duration, parse_duration

if TYPE_CHECKING:
    from flexadr.adapters.files import TimeTable


IdArgument = Annotated[str, typer.Argument(metavar="ID")]
IdOption = Annotated[str, flag("--id", "ID", "Your own id for it, which makes a retry safe.")]
Groups = Annotated[list[str] | None, flag("--group", "NAME", "A group's VENs. Repeatable.")]
Programme = Annotated[
    str, flag("--programme", "NAME", "Its programme; alone, it stands for all the members.")
]
Start = Annotated[str | None, flag("--start", "TIME", "ISO 8601, or `now`.")]
Signals = Annotated[
    list[str] | None,
    flag(
        "--signal",
        "KIND[:UNIT]",
        "price (per kWh), dispatch (a change in kW), setpoint (kW), simple (0 to 3), another kind "
        "from the docs, or x-NAME. Repeatable, each with its own --values.",
    ),
]
Values = Annotated[
    list[str] | None, flag("--values", "A,B,...", "One for each step, as in --values=-5,-10.")
]
Steps = Annotated[
    list[str] | None,
    flag("--step", "DURATION", "How long each value lasts, such as 15m. Once, or once per signal."),
]
OpenEnded = Annotated[
    bool, typer.Option("--open-ended", help="The last value holds until the event is cancelled.")
]
Preview = Annotated[
    bool, typer.Option("--preview", help="Send nothing; show who would get it, and to what effect.")
]
Currency = Annotated[str, flag("--currency", "CODE", "Of the prices, such as EUR.")]
Priority = Annotated[int | None, flag("--priority", "N", "1 is the highest; 0, the default, last.")]
RandomiseStart = Annotated[
    str | None, flag("--randomise-start", "DURATION", "Each site starts up to this much later.")
]
RampUp = Annotated[
    str | None, flag("--ramp-up", "DURATION", "Before the start; if negative, after it.")
]
Recovery = Annotated[
    str | None, flag("--recovery", "DURATION", "After the end; if negative, before it.")
]
Comment = Annotated[str | None, flag("--comment", "TEXT", "A note that the sites can read.")]
Notice = Annotated[str | None, flag("--notice", "DURATION", "How early the sites should know.")]
Resources = Annotated[
    list[str] | None, flag("--resource", "ID", "Only this resource of each site. Repeatable.")
]
GroupIds = Annotated[list[str] | None, flag("--group-id", "ID", "A groupID to send. Repeatable.")]
PartyIds = Annotated[list[str] | None, flag("--party-id", "ID", "A partyID to send. Repeatable.")]
DeviceClasses = Annotated[
    list[str] | None, flag("--device-class", "NAME", "Such as Water_Heater. Repeatable.")
]
Baseline = Annotated[
    str | None, flag("--baseline", "A,B,...", "The kW that it is measured against, for each step.")
]


def typed_baseline(values: str | None, steps: Sequence[str] | None) -> dict[str, Any] | None:
    if values is None:
        return None
    if not steps:
        raise InputError("--baseline needs --step, to say how long each value lasts")
    return {"values": typed_values(values, "--baseline"), "step": steps[0]}


def typed_signals(
    kinds: Sequence[str], values: Sequence[str], steps: Sequence[str]
) -> list[dict[str, Any]]:
    if len(kinds) != len(values):
        raise InputError("give one --values for each --signal, as in --signal price --values=1,2")
    if len(steps) not in (0, 1, len(kinds)):
        raise InputError("give --step once, or once for each --signal")
    signals = [
        _named(kind) | {"values": typed_values(text)}
        for kind, text in zip(kinds, values, strict=True)
    ]
    for index, signal in enumerate(signals):
        if steps:
            step = steps[index % len(steps)]
            parse_duration(step)
            signal["step"] = step
    return signals


def changed_signals(
    present: Sequence[dict[str, Any]],
    values: Sequence[str] | None,
    steps: Sequence[str] | None,
    open_ended: bool,
) -> list[dict[str, Any]]:
    """An event's signals, as the API shows them, with whichever of values and steps are given."""
    if (values and len(values) != len(present)) or len(steps or ()) not in (0, 1, len(present)):
        raise InputError(f"the event has {len(present)} signals; give --values for each, in order")
    signals = []
    for index, old in enumerate(present):
        signal = old | ({"values": typed_values(values[index])} if values else {})
        timed, durations = len(signal["values"]) - open_ended, old["durations"]
        if steps:
            durations = [steps[index % len(steps)]] * timed
        elif len(set(durations)) == 1:
            durations = durations[:1] * timed
        if len(durations) < timed:
            raise InputError("give --step, to say how long each value lasts")
        signals.append(signal | {"durations": durations[:timed]})
    return signals


def typed_values(text: str, option: str = "--values") -> list[float]:
    numbers = []
    for position, part in enumerate(text.split(","), start=1):
        try:
            number = float(part)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise InputError(
                f"{option}: value {position} is {part[:20]!r}, not a number; "
                f"write them like {option}=-1.5,2,3"
            )
        numbers.append(number)
    return numbers


def _named(spelled: str) -> dict[str, Any]:
    from flexadr.core.signal import SignalKind

    name, _, unit = spelled.strip().partition(":")
    if name.startswith("x-"):
        return {"kind": SignalKind.CUSTOM, "name": name, "unit": unit}
    kinds = [kind for kind in SignalKind if kind is not SignalKind.CUSTOM]
    if name.lower() not in kinds:
        raise InputError(f"--signal {name!r} is unknown; use x-NAME or one of: {', '.join(kinds)}")
    return {"kind": name.lower(), "unit": unit}


def file_prices(
    table: "TimeTable", start: datetime | None, duration: str | None
) -> tuple[datetime, dict[str, Any]]:
    """The start and the signal for the file's prices from `start` (None: its first) on."""
    from flexadr.core.signal import MAX_INTERVALS

    series = table.series("price")
    grid, start = series.grid, start or series.grid.start
    span = f"{table.source} has prices from {_shown(grid.start)} to {_shown(grid.end)}"
    end = grid.end if duration is None else start + parse_duration(duration)
    if not grid.start <= start < end <= grid.end:
        raise InputError(f"{span}; --start and --duration must pick a part of that")
    first, last = grid.index(start), -((grid.start - end) // grid.step)
    if last - first > MAX_INTERVALS:
        raise InputError(
            f"{span}, over the limit of {MAX_INTERVALS} values; "
            "pick a part with --start and --duration"
        )
    values = series.values[first:last].tolist()
    for index, value in enumerate(values, start=first):
        if not math.isfinite(value):
            raise InputError(
                f"{table.source} has no price for {_shown(grid.time(index))}; "
                "fill the gap, or leave it out with --start and --duration"
            )
    durations = [
        format_duration(min(end, grid.time(index + 1)) - max(start, grid.time(index)))
        for index in range(first, last)
    ]
    return start, {"kind": "price", "values": values, "durations": durations}


def _shown(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%dT%H:%MZ}"
