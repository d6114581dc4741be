"""`flexadr readings`: what a site has reported."""

import json
from typing import Annotated

import typer

from flexadr.cli.output import JsonFlag, print_table, tell
from flexadr.cli.vtn_access import NameArgument, ZoneOption, connect, typed_time

commands = typer.Typer()


@commands.command()
def readings(
    name: NameArgument,
    point: Annotated[str, typer.Option(metavar="NAME", help="Only this point.")] = "",
    start: Annotated[str, typer.Option(metavar="TIME", help="Only from this time.")] = "",
    end: Annotated[str, typer.Option(metavar="TIME", help="Only before this time.")] = "",
    tz: ZoneOption = None,
    as_json: JsonFlag = False,
) -> None:
    """List what a VEN has reported, forecasts included, oldest first."""
    typed = {"start": start, "end": end}
    bounds = {key: typed_time(text, tz).isoformat() for key, text in typed.items() if text}
    found = connect().items("vens", name, "readings", point=point, **bounds)
    if as_json:
        opening = "["  # a page at a time, since years of readings may not fit in memory
        for reading in found:
            print(opening, json.dumps(reading), sep="\n  ", end="")
            opening = ","
        print("[]" if opening == "[" else "\n]")
        return
    rows = [
        (
            each["time"],
            each["point"],
            "-" if each["value"] is None else f"{each['value']:.3f}",
            each["unit"],
        )
        for each in found
    ]
    if rows:
        print_table(("time", "point", "value", "unit"), rows)
    else:
        tell(f"No readings from {name}")
