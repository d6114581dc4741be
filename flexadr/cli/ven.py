"""`flexadr ven`: the sites that a VTN knows."""

from typing import Annotated, Any

import typer

from flexadr.cli.output import JsonFlag, print_json, print_table, printable, tell
from flexadr.cli.vtn_access import NameArgument, connect

commands = typer.Typer(name="ven", help="Enrol and inspect VENs.", no_args_is_help=True)


@commands.command()
def add(
    name: NameArgument,
    ven_id: Annotated[str, typer.Option(metavar="ID", help="If the VEN's id is preset.")] = "",
    as_json: JsonFlag = False,
) -> None:
    """Enrol a VEN, and show its credentials this once."""
    _print_credentials(
        connect().call("POST", "vens", body={"name": name, "ven_id": ven_id}), as_json
    )


@commands.command("list")
def list_vens(as_json: JsonFlag = False) -> None:
    """List the enrolled VENs."""
    vens = list(connect().items("vens"))
    if as_json:
        print_json(vens)
    elif vens:
        rows = ([ven["name"], ven["ven_id"], _registered(ven), _last_seen(ven)] for ven in vens)
        print_table(("name", "ven_id", "registered", "last seen"), rows)
    else:
        tell("No VENs yet; enrol one with `flexadr ven add NAME`")


@commands.command()
def show(name: NameArgument, as_json: JsonFlag = False) -> None:
    """Show a VEN, its memberships and the points that it reports."""
    ven = connect().call("GET", "vens", name)
    if as_json:
        print_json(ven)
        return
    facts = {key: ven[key] for key in ("name", "ven_id", "client_id")}
    facts |= {"registered": _registered(ven), "last seen": _last_seen(ven)}
    facts |= {key: ", ".join(ven[key]) or "-" for key in ("groups", "programmes")}
    for label, text in facts.items():
        print(printable(f"{label:<11} {text}"))
    if ven["points"]:
        print()
        columns = ("name", "kind", "unit", "period", "resource")
        print_table(
            ("point", *columns[1:]), ([each[key] for key in columns] for each in ven["points"])
        )


@commands.command()
def remove(name: NameArgument) -> None:
    """Shut a VEN out. Its readings and answers are kept."""
    connect().call("DELETE", "vens", name)
    tell(f"Removed {name}")


@commands.command()
def renew_secret(name: NameArgument, as_json: JsonFlag = False) -> None:
    """Replace a VEN's client_secret. The old one stops working at once."""
    _print_credentials(connect().call("POST", "vens", name, "secret"), as_json)


def _print_credentials(credentials: dict[str, str], as_json: bool) -> None:
    if as_json:
        print_json(credentials)
        return
    for key, text in credentials.items():
        print(printable(f"{key:<14} {text}"))
    tell("Keep the secret now: it cannot be shown again")


def _registered(ven: dict[str, Any]) -> str:
    return str(ven["protocol"] or "no")


def _last_seen(ven: dict[str, Any]) -> str:
    return f"{ven['last_seen'][:19]}Z" if ven["last_seen"] else "-"
