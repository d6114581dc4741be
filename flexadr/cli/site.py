"""`flexadr site`: what the VTN must know of a site to settle it."""

import gzip
from pathlib import Path
from typing import Annotated, Any

import typer

from flexadr.cli import file_options as file
from flexadr.cli.output import JsonFlag, print_json, printable, tell
from flexadr.cli.vtn_access import NameArgument, ZoneOption, connect, typed_time
from flexadr.core.errors import InputError

commands = typer.Typer(
    name="site", help="A site's time zone, country and meter files.", no_args_is_help=True
)

MAX_SENT_BYTES = 8 * 2**20
MAX_FILE_BYTES = 100_000_000
_PACKED_MARKS = (b"\x1f\x8b", b"PK")


def _flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


@commands.command("set")
def set_site(
    name: NameArgument,
    tz: Annotated[str | None, _flag("ZONE", "Its time zone, such as Europe/Amsterdam.")] = None,
    country: Annotated[str | None, _flag("CC", "Whose holidays it keeps: NL, GB-ENG.")] = None,
    committed_kw: Annotated[
        float | None, _flag("KW", "What it owes in an event that names no power.")
    ] = None,
    meter_point: Annotated[str | None, _flag("POINT", "Its VEN's whole-site meter.")] = None,
    outdoor_point: Annotated[str | None, _flag("POINT", "Its outdoor temperature.")] = None,
    generation_point: Annotated[str | None, _flag("POINT", "Its own generation.")] = None,
    room_point: Annotated[
        list[str] | None, _flag("POINT", "A room's temperature. Repeatable.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Change a site's settings; an empty value clears one. Its statements are checked again."""
    typed = {"timezone": tz, "country": country, "committed_kw": committed_kw}
    typed |= {"meter_point": meter_point, "outdoor_point": outdoor_point}
    typed |= {"generation_point": generation_point}
    changes: dict[str, object] = {key: each for key, each in typed.items() if each is not None}
    if room_point:
        changes["room_points"] = list(filter(None, room_point))
    _print(connect().call("PATCH", "vens", name, "site", body=changes), as_json)


@commands.command()
def show(name: NameArgument, as_json: JsonFlag = False) -> None:
    """Show a site's settings."""
    _print(connect().call("GET", "vens", name, "site"), as_json)


@commands.command()
def upload(
    name: NameArgument,
    meter: Annotated[Path, typer.Argument(metavar="FILE", help="A meter file.")],
    tz: file.TzOption = None,
    unit: file.UnitOption = None,
    date_order: file.DateOrderOption = None,
    stamp: file.StampOption = None,
    decimal: file.DecimalOption = None,
    values: file.ValuesOption = None,
    step: file.StepOption = None,
    column: file.ColumnOption = None,
    select: file.SelectOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Store a meter file for a site. Where it has a value, it overrules what the VEN reported."""
    choices = {"date_order": date_order, "stamp": stamp, "decimal": decimal, "values": values}
    query = {key: each and each.lower() for key, each in choices.items()}
    query |= {"name": meter.name, "tz": tz, "unit": unit, "step": step}
    query |= {"column": "\n".join(column or ()), "select": "\n".join(select or ())}
    stored = connect().call("POST", "vens", name, "meter", body=_packed(meter), **query)
    for note in stored["notes"]:
        tell(f"{meter.name}: {note}")
    if as_json:
        print_json(stored)
        return
    print(
        f"Stored {stored['readings']:,} readings of {stored['step']} from {stored['start']} "
        f"to {stored['end']}; {stored['missing']:,} are missing"
    )


@commands.command()
def withdraw(
    name: NameArgument,
    start: Annotated[str, _flag("TIME", "From this time.")],
    end: Annotated[str, _flag("TIME", "Up to this time.")],
    tz: ZoneOption = None,
) -> None:
    """Take back readings that were uploaded by mistake."""
    first, last = (typed_time(each, tz).isoformat() for each in (start, end))
    reply = connect().call("DELETE", "vens", name, "meter", start=first, end=last)
    print(f"Withdrew {reply['readings']:,} uploaded values")


def _packed(path: Path) -> bytes:
    from flexadr.adapters.files.text import opened

    try:
        with opened(path) as source:
            content = source.read(MAX_FILE_BYTES + 1)
        if MAX_SENT_BYTES < len(content) <= MAX_FILE_BYTES and not content.startswith(
            _PACKED_MARKS
        ):
            content = gzip.compress(content, 6)
        if len(content) > MAX_SENT_BYTES:
            raise InputError("an upload takes 100 MB, and 8 MiB once packed; split the file")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return content


def _print(settings: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(settings)
        return
    for key, text in (settings | {"room_points": ", ".join(settings["room_points"])}).items():
        print(printable(f"{key:<17} {text or '-'}"))
