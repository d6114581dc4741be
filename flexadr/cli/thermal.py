"""`flexadr thermal`: fit a zone's thermal model, and predict with it."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from flexadr.cli import file_options as flags
from flexadr.cli.output import JsonFlag, print_json, print_table, progress, tell, write_file
from flexadr.core.errors import InputError

commands = typer.Typer(
    name="thermal", help="Fit a zone's thermal model, and predict with it.", no_args_is_help=True
)

HistoryFile = Annotated[
    Path,
    typer.Argument(
        metavar="FILE",
        help="A table of timestamp, indoor_c, outdoor_c, heat_kw or heat_proxy, and solar_w_m2.",
    ),
]


@commands.command()
def fit(
    file: HistoryFile,
    output: Annotated[Path, typer.Option(metavar="MODEL", help="Where to write the model.")],
    nodes: Annotated[
        int | None, typer.Option(min=1, max=2, help="One or two; by default, the better.")
    ] = None,
    closed_loop: Annotated[
        bool,
        typer.Option(
            "--closed-loop", help="For planning, where a thermostat held the temperature closely."
        ),
    ] = False,
    scale: Annotated[
        float | None, typer.Option(metavar="KW", help="The heat of one unit of heat_proxy.")
    ] = None,
    tz: flags.TzOption = None,
    date_order: flags.DateOrderOption = None,
    stamp: flags.StampOption = None,
    decimal: flags.DecimalOption = None,
    step: flags.StepOption = None,
    column: flags.ColumnOption = None,
    select: flags.SelectOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit a model to a zone's history. heat_kw is heat delivered; cooling is negative."""
    from flexadr.flexibility.thermal.fit import fit_model
    from flexadr.flexibility.thermal.history import ZoneHistory
    from flexadr.flexibility.thermal.summary import cautions, figures

    if output.resolve() == file.resolve():
        raise InputError(f"--output would overwrite {file}; choose another path")
    table = flags.read_and_tell(
        file,
        tz=tz,
        date_order=date_order,
        stamp=stamp,
        decimal=decimal,
        step=step,
        column=column,
        select=select,
        accept_naive=True,
    )
    with flags.about(file), progress("Fitting") as report:
        history = ZoneHistory.from_columns(table.grid, table.columns, scale)
        tried = (nodes,) if nodes else (1, 2)
        found = fit_model(history, nodes=tried, closed_loop=closed_loop, progress=report)
    write_file(output, found.model.to_json())
    if as_json:
        held_out_k = {str(count): error_k for count, error_k in found.held_out_k.items()}
        print_json({"model": found.model.to_record(), "held_out_k": held_out_k})
    else:
        print_table(("figure", "value", "unit"), figures(found))
    for caution in cautions(found):
        tell(f"note: {caution}")
    tell(f"wrote {output}")


@commands.command()
def predict(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A model from `thermal fit`.")],
    file: HistoryFile,
    scale: Annotated[
        float | None, typer.Option(metavar="KW", help="The heat of one unit of heat_proxy.")
    ] = None,
    tz: flags.TzOption = None,
    date_order: flags.DateOrderOption = None,
    stamp: flags.StampOption = None,
    decimal: flags.DecimalOption = None,
    step: flags.StepOption = None,
    column: flags.ColumnOption = None,
    select: flags.SelectOption = None,
) -> None:
    """Print the file as CSV, each run of empty indoor_c filled from the rows before it."""
    from flexadr.adapters.files import read_text
    from flexadr.flexibility.thermal.history import ZoneHistory
    from flexadr.flexibility.thermal.model import MAX_MODEL_BYTES, ThermalModel
    from flexadr.flexibility.thermal.observer import fill_indoor
    from flexadr.flexibility.thermal.summary import prediction_cautions

    text = read_text(model, MAX_MODEL_BYTES)
    with flags.about(model):
        fitted = ThermalModel.from_json(text)
    table = flags.read_and_tell(
        file,
        tz=tz,
        date_order=date_order,
        stamp=stamp,
        decimal=decimal,
        step=step,
        column=column,
        select=select,
        accept_naive=True,
        keep_rows=True,
    )
    with flags.about(file), progress("Predicting") as report:
        if table.rows is None:
            raise InputError("only a plain table can be filled in; save it as CSV")
        history = ZoneHistory.from_columns(table.grid, table.columns, scale)
        filled = table.rows.filled_csv("indoor_c", fill_indoor(fitted, history, report))
    sys.stdout.write(filled)
    for caution in prediction_cautions(history):
        tell(f"note: {caution}")
