"""`flexadr response`: the flexibility function, its indices, and steering by price."""

import math
from datetime import UTC
from pathlib import Path
from typing import Annotated

import typer

from flexadr.cli import file_options as flags
from flexadr.cli import response_inputs as inputs
from flexadr.cli import response_steering
from flexadr.cli.flags import flag
from flexadr.cli.output import JsonFlag, print_json, print_table, progress, tell, write_file
from flexadr.cli.response_output import print_function
from flexadr.core.errors import InputError

commands = typer.Typer(
    name="response", help="Find how load answers price, and steer by it.", no_args_is_help=True
)
commands.add_typer(response_steering.commands)


@commands.command()
def fit(
    files: inputs.Members,
    output: Annotated[Path | None, flag("--output", "FILE.json", "Save the function.")] = None,
    html: Annotated[Path | None, flag("--html", "FILE.html", "Plot it.")] = None,
    length: inputs.Length = "2d",
    notice: inputs.Notice = "1d",
    half_life: inputs.HalfLife = None,
    by_temperature: Annotated[
        bool, typer.Option("--by-temperature", help="Also for cold, middling and warm days.")
    ] = False,
    country: inputs.Country = None,
    forecast: inputs.ForecastFile = None,
    outdoor: inputs.Outdoor = None,
    rise: Annotated[
        float | None, flag("--rise", "PRICE", "The rise to simulate. Default: the mean price.")
    ] = None,
    tz: flags.TzOption = None,
    unit: flags.UnitOption = None,
    date_order: flags.DateOrderOption = None,
    stamp: flags.StampOption = None,
    decimal: flags.DecimalOption = None,
    values: flags.ValuesOption = None,
    step: flags.StepOption = None,
    column: flags.ColumnOption = None,
    select: flags.SelectOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the step response to a price rise of 1, and its six characteristics."""
    from flexadr.flexibility.response.function import Verdict, total
    from flexadr.flexibility.response.record import STATEMENTS, to_json, to_record

    reading = {"tz": tz, "unit": unit, "date_order": date_order, "stamp": stamp, "step": step}
    reading_more = {"decimal": decimal, "values": values, "column": column, "select": select}
    options = inputs.fit_options(length, notice, half_life, by_temperature or outdoor is not None)
    inputs.check_positive("--rise", rise)
    paths = [each.resolve() for each in (*files, forecast, output, html) if each]
    for name, written in (("--output", output), ("--html", html)):
        if written and paths.count(written.resolve()) > 1:
            raise InputError(f"{name} would overwrite {written}; choose another path")
    members = []
    for path in files:
        if inputs.is_site(path):
            function = inputs.simulated(
                path, forecast, outdoor, rise, options.length, by_temperature
            )
        elif inputs.is_saved(path):
            function = inputs.read_saved(path)
        else:
            history = inputs.read_history(path, country, reading | reading_more)
            function = inputs.fitted(path, history, options)
        members.append(function if outdoor is None else function.at(outdoor))
        if members[-1].verdict is not Verdict.RESPONDS and (as_json or len(files) > 1):
            tell(f"{path.name}: {STATEMENTS[members[-1].verdict]}")
    group = total(members)
    if output:
        write_file(output, to_json(group))
    if html:
        from flexadr.adapters.pages.response import response_page

        write_file(html, response_page(group, ", ".join(each.name for each in files)))
    if as_json:
        print_json(to_record(group))
    else:
        print_function(group)


@commands.command()
def index(
    files: inputs.Members,
    prices: Annotated[
        Path | None, flag("--prices", "FILE", "For the savings index. Default: the file's own.")
    ] = None,
    swing: Annotated[
        float | None, flag("--swing", "PRICE", "The price difference that a penalty of 1 means.")
    ] = None,
    days: Annotated[int, typer.Option(help="How long a site is simulated.")] = 6,
    length: inputs.Length = "2d",
    notice: inputs.Notice = "1d",
    half_life: inputs.HalfLife = None,
    country: inputs.Country = None,
    forecast: inputs.ForecastFile = None,
    outdoor: inputs.Outdoor = None,
    tz: flags.TzOption = None,
    unit: flags.UnitOption = None,
    date_order: flags.DateOrderOption = None,
    stamp: flags.StampOption = None,
    decimal: flags.DecimalOption = None,
    values: flags.ValuesOption = None,
    step: flags.StepOption = None,
    column: flags.ColumnOption = None,
    select: flags.SelectOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Label a site or a group: the Flexibility Index for wind, solar and ramp, and its savings."""
    from flexadr.core.series import Series
    from flexadr.flexibility.response import index as indices
    from flexadr.flexibility.response.function import Verdict
    from flexadr.flexibility.response.record import STATEMENTS

    reading = {"tz": tz, "unit": unit, "date_order": date_order, "stamp": stamp, "step": step}
    reading_more = {"decimal": decimal, "values": values, "column": column, "select": select}
    options = inputs.fit_options(length, notice, half_life, outdoor is not None)
    inputs.check_positive("--swing", swing)
    table = prices and flags.read_and_tell(prices, want="price", tz=tz, date_order=date_order)
    members = []
    for path in files:
        price, zone = (table.series("price"), table.timezone) if table else (None, UTC)
        if inputs.is_site(path):
            site, conditions = inputs.read_site(path, forecast, outdoor)
            with flags.about(path), progress(f"Simulating {path.name}") as report:
                members.append(indices.site_costs(site, conditions, days, swing, price, report))
            continue
        if inputs.is_saved(path):
            function = inputs.read_saved(path)
        else:
            history = inputs.read_history(path, country, reading | reading_more)
            function, zone = inputs.fitted(path, history, options), history.zone
            price = price or Series(history.grid, history.price)
        function = function if outdoor is None else function.at(outdoor)
        with flags.about(path):
            members.append(indices.function_costs(function, swing, price, zone))
        if function.verdict is not Verdict.RESPONDS:
            tell(f"{path.name}: {STATEMENTS[function.verdict]}")
    labels = [indices.label(each) for each in (*members, indices.group_costs(members))]
    _print_labels([each.name for each in files], labels, as_json)


def _print_labels(names: list[str], labels: list[dict[str, float]], as_json: bool) -> None:
    """The last label is the group's."""
    if as_json:
        own = [{"name": name} | _document(each) for name, each in zip(names, labels, strict=False)]
        print_json(_document(labels[-1]) | {"members": own})
        return
    rows = (
        [name, *("-" if math.isnan(share) else f"{share:z.1%}" for share in each.values())]
        for name, each in zip(names + ["together"] * (len(names) > 1), labels, strict=False)
    )
    print_table(("", *labels[0]), rows)


def _document(label: dict[str, float]) -> dict[str, object]:
    references = {name: share for name, share in label.items() if name != "savings"}
    return {"flexibility_index": references, "savings_index": label["savings"]}
