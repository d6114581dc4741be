"""The flags that settle what a file leaves open, shared by every command that reads a table."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from flexadr.cli.flags import flag
from flexadr.cli.output import progress, tell
from flexadr.core.errors import InputError
from flexadr.core.times import parse_duration, parse_zone

if TYPE_CHECKING:
    from flexadr.adapters.files import TimeTable


TzOption = Annotated[
    str | None, flag("--tz", "ZONE", "The file's time zone, such as Europe/Amsterdam.")
]
UnitOption = Annotated[
    str | None, flag("--unit", "UNIT", "The values' unit: W, kW, Wh, kWh, MWh, EUR/MWh, ct/kWh.")
]
DateOrderOption = Annotated[
    str | None, flag("--date-order", "dmy|mdy|ymd", "How to read a date such as 01/02/2024.")
]
StampOption = Annotated[
    str | None, flag("--stamp", "start|end", "Which end of its interval a time stamp marks.")
]
DecimalOption = Annotated[
    str | None, flag("--decimal", "point|comma", "The decimal mark in a number such as 1,234.")
]
ValuesOption = Annotated[
    str | None,
    flag("--values", "interval|cumulative", "Energy per interval, or a running register."),
]
StepOption = Annotated[
    str | None, flag("--step", "DURATION", "The interval to put the file on, such as 15m.")
]
ColumnOption = Annotated[
    list[str] | None,
    flag("--column", "[QUANTITY=]HEADER", "The column to read, by name or number. Repeatable."),
]
SelectOption = Annotated[
    list[str] | None,
    flag("--select", "NAME", "Which of several meters, sheets or series to read. Repeatable."),
]


def read_and_tell(
    path: Path,
    *,
    want: str | None = None,
    tz: str | None = None,
    unit: str | None = None,
    date_order: str | None = None,
    stamp: str | None = None,
    decimal: str | None = None,
    values: str | None = None,
    step: str | None = None,
    column: Sequence[str] | None = None,
    select: Sequence[str] | None = None,
    accept_naive: bool = False,
    keep_rows: bool = False,
) -> "TimeTable":
    """Read a table with the flags as typed, and say on standard error what was understood.

    The reader's messages name these flags, so a command should offer all of them.
    """
    from flexadr.adapters.files import ReadOptions, read_table

    options = ReadOptions(
        timezone=None if tz is None else parse_zone(tz),
        want=want,
        accept_naive=accept_naive,
        keep_rows=keep_rows,
        unit=unit,
        date_order=_choice("--date-order", date_order, "dmy", "mdy", "ymd"),
        stamp=_choice("--stamp", stamp, "start", "end"),
        decimal=_choice("--decimal", decimal, "point", "comma"),
        values=_choice("--values", values, "interval", "cumulative"),
        step=None if step is None else parse_duration(step),
        columns=tuple(column or ()),
        select=tuple(select or ()),
    )
    with progress(f"Reading {path.name}") as report:
        table = read_table(path, options, report)
    for note in table.notes:
        tell(f"{path.name}: {note}")
    return table


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Names the file in any `InputError` of the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _choice(name: str, given: str | None, *allowed: str) -> Any:
    if given is not None and given.lower() not in allowed:
        raise InputError(f"{name} must be {' or '.join(allowed)}, not {given!r}")
    return None if given is None else given.lower()
