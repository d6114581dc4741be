"""`flexadr convert`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from flexadr.cli import file_options as flags
from flexadr.cli.output import write_file
from flexadr.core.errors import InputError

commands = typer.Typer()


@commands.command()
def convert(
    file: Annotated[
        Path, typer.Argument(help="CSV, xlsx, Green Button or ENTSO-E XML; or packed.")
    ],
    tz: flags.TzOption = None,
    unit: flags.UnitOption = None,
    date_order: flags.DateOrderOption = None,
    stamp: flags.StampOption = None,
    decimal: flags.DecimalOption = None,
    values: flags.ValuesOption = None,
    step: flags.StepOption = None,
    column: flags.ColumnOption = None,
    select: flags.SelectOption = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write here instead of printing.")
    ] = None,
) -> None:
    """Print a meter or price file as plain CSV.

    The columns are timestamp (the interval's start), kwh and export_kwh, or price (per kWh).
    What was understood goes to standard error.
    """
    from flexadr.adapters.files.plain import plain_csv

    if output and output.exists() and file.exists() and output.samefile(file):
        raise InputError(f"--output would replace {file}; choose another name")
    table = flags.read_and_tell(
        file,
        tz=tz,
        unit=unit,
        date_order=date_order,
        stamp=stamp,
        decimal=decimal,
        values=values,
        step=step,
        column=column,
        select=select,
    )
    if output:
        write_file(output, "".join(plain_csv(table)))
    else:
        sys.stdout.writelines(plain_csv(table))
