"""What the commands that talk to a running VTN have in common."""

from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from flexadr.cli.output import print_json, printable, tell
from flexadr.core.errors import InputError
from flexadr.core.times import parse_time, parse_zone

if TYPE_CHECKING:
    from flexadr.vtn.client import OperatorClient

NameArgument = Annotated[str, typer.Argument(metavar="NAME")]
VensOption = Annotated[
    list[str] | None, typer.Option("--ven", metavar="NAME", help="A VEN. Repeatable.")
]
ZoneOption = Annotated[
    str | None,
    typer.Option("--tz", metavar="ZONE", help="The zone of times that have no UTC offset."),
]


def connect() -> "OperatorClient":
    from flexadr.vtn.client import OperatorClient

    return OperatorClient.find()


def print_credentials(credentials: dict[str, str], as_json: bool) -> None:
    if as_json:
        print_json(credentials)
        return
    for key, text in credentials.items():
        print(printable(f"{key:<14} {text}"))
    tell("Keep the secret now: it cannot be shown again")


def typed_time(text: str, tz: str | None) -> datetime:
    zone = parse_zone(tz) if tz else None
    try:
        return parse_time(text, zone)
    except InputError as error:
        hint = ", or name its zone with --tz" if "no UTC offset" in str(error) else ""
        raise InputError(f"{error}{hint}") from None


def number(value: float | None, digits: int = 2) -> str:
    return "-" if value is None else f"{value:.{digits}f}"
