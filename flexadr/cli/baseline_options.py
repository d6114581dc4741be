"""The flags that name events and a baseline method, shared by `baseline` and `verify`."""

from collections.abc import Sequence
from datetime import date, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flexadr.core.errors import InputError
from flexadr.core.times import parse_duration, parse_time

if TYPE_CHECKING:
    from flexadr.adapters.files import TimeTable
    from flexadr.core.series import Series
    from flexadr.measurement.baselines import Method, Window

MAX_EVENTS = 1000


def _flag(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text)


EventOption = Annotated[
    list[str],
    _flag("--event", "START/END", "Such as 2026-03-05T17:00+01:00/2h, or with an end. Repeatable."),
]
CutoffOption = Annotated[
    str, _flag("--cutoff", "DURATION", "Use no load later than this long before an event.")
]
MethodOption = Annotated[
    str | None,
    _flag(
        "--method",
        "METHOD",
        "auto (the default), 10-of-10, high-5-of-10, middle-8-of-10, trimmed-8-of-10, "
        "meter-before, meter-before-after, regression, towt, control or nomination.",
    ),
]
AdjustmentOption = Annotated[
    str | None,
    _flag("--adjustment", "none|additive|scaled|best", "Default: scaled for X-of-Y, else none."),
]
CapOption = Annotated[
    str | None, _flag("--cap", "SHARE|none", "The most that the adjustment may be. Default: 20%.")
]
WindowOption = Annotated[
    str | None,
    _flag("--window", "DURATION", "The reference before the cut-off. Default: 3h; meter-*: 1h."),
]
CountryOption = Annotated[
    str | None, _flag("--country", "CC", "Whose holidays to leave out, such as NL or GB-ENG.")
]
ExcludeOption = Annotated[
    list[str] | None,
    _flag("--exclude", "DATE[/DATE]", "A day or run of days to leave out. Repeatable."),
]
ControlOption = Annotated[
    Path | None, _flag("--control", "FILE", "The meter file of a group that had no event.")
]
NominationOption = Annotated[
    Path | None, _flag("--nomination", "FILE", "The load that the site said it would have.")
]


def parse_events(texts: Sequence[str], zone: tzinfo | None) -> "list[Window]":
    """START/END or START/DURATION, in the order given. Times without an offset are in `zone`."""
    if len(texts) > MAX_EVENTS:
        raise InputError(f"at most {MAX_EVENTS} events can be given at once, not {len(texts)}")
    events = []
    for text in texts:
        first, slash, last = (part.strip() for part in text.partition("/"))
        if not (first and slash and last):
            raise InputError(
                f"--event {text!r} is not START/END; write it like "
                "2026-03-05T17:00+01:00/2026-03-05T19:00+01:00"
            )
        start = parse_time(first, zone)
        is_duration = last[-1].isalpha() and "-" not in last and last[-1] not in "zZ"
        end = start + parse_duration(last) if is_duration else parse_time(last, zone)
        if end <= start:
            raise InputError(f"--event {text!r} must end after it starts")
        events.append((start, end))
    return events


def parse_excluded(texts: Sequence[str] | None) -> list[date]:
    """Each DATE, and each FIRST/LAST with both ends."""
    days: set[int] = set()
    for text in texts or ():
        try:
            ends = [date.fromisoformat(part.strip()).toordinal() for part in text.split("/", 1)]
        except ValueError:
            raise InputError(
                f"--exclude {text!r} is not a date; write 2026-02-16 or 2026-02-16/2026-02-20"
            ) from None
        if not 0 <= ends[-1] - ends[0] <= 366:
            raise InputError(f"--exclude {text!r} must run forward, and for a year at most")
        days.update(range(ends[0], ends[-1] + 1))
    return [date.fromordinal(day) for day in sorted(days)]


def parse_method(
    name: str | None,
    adjustment: str | None = None,
    cap: str | None = None,
    window: str | None = None,
    control: Path | None = None,
    nomination: Path | None = None,
) -> "Method":
    """The method as typed. --control and --nomination each imply their own."""
    from flexadr.measurement.baselines import Method

    files = {"control": control, "nomination": nomination}
    implied = next((kind for kind, path in files.items() if path), "auto")
    settings: dict[str, Any] = {} if cap is None else {"cap": _parse_cap(cap)}
    if window is not None:
        settings["window"] = parse_duration(window)
    method = Method(name or implied, adjustment, **settings)
    for kind, path in files.items():
        if (method.name == kind) != (path is not None):
            raise InputError(f"--method {kind} and --{kind} FILE go together")
    idle = set(settings) - ({"window"} if method.name.startswith("meter-") else set())
    if idle and method.adjustment == "none":
        raise InputError(f"--{min(idle)} has no effect on {method.name} without an adjustment")
    return method


def _parse_cap(text: str) -> float | None:
    spelled = text.strip().lower()
    if spelled == "none":
        return None
    try:
        return float(spelled.removesuffix("%")) / (100 if spelled.endswith("%") else 1)
    except ValueError:
        raise InputError(f"--cap {text!r} is not a share; write 0.2, 20% or none") from None


def net_load(table: "TimeTable") -> "Series":
    """What the site took from the grid less what it fed in, in kW."""
    from flexadr.core.series import Series

    load = table.series("load_kw")
    return Series(load.grid, load.values - table.columns.get("export_kw", 0.0))
