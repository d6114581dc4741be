"""`flexadr group` and `flexadr programme`: named sets of VENs to aim events at."""

from typing import Annotated, Any

import typer

from flexadr.cli.output import JsonFlag, print_json, print_table, printable, tell
from flexadr.cli.vtn_access import NameArgument, VensOption, connect

VensArgument = Annotated[list[str], typer.Argument(metavar="VEN...")]

group = typer.Typer(name="group", help="Groups of VENs to aim events at.", no_args_is_help=True)
programme = typer.Typer(
    name="programme",
    help="Programmes: a market context, a currency and VENs.",
    no_args_is_help=True,
)
commands = typer.Typer()
commands.add_typer(group)
commands.add_typer(programme)


@group.command("add")
def add_group(name: NameArgument, ven: VensOption = None, as_json: JsonFlag = False) -> None:
    """Make a group."""
    _print(connect().call("POST", "groups", body={"name": name, "vens": ven or []}), as_json)


@programme.command("add")
def add_programme(
    name: NameArgument,
    ven: VensOption = None,
    market_context: Annotated[
        str, typer.Option(metavar="URI", help="Default: one made from the name.")
    ] = "",
    currency: Annotated[str, typer.Option(metavar="CODE", help="Of its prices, such as EUR.")] = "",
    template: Annotated[
        str, typer.Option(metavar="NAME", help="A preset that checks its events; see `templates`.")
    ] = "",
    tz: Annotated[str, typer.Option(metavar="ZONE", help="Of the template's hours and days.")] = "",
    as_json: JsonFlag = False,
) -> None:
    """Make a programme."""
    body = {"name": name, "vens": ven or [], "market_context": market_context}
    body |= {"template": template, "timezone": tz}
    _print(
        connect().call("POST", "programmes", body=body | {"currency": currency.upper()}), as_json
    )


@programme.command()
def templates(as_json: JsonFlag = False) -> None:
    """List the templates that `add --template` takes."""
    from flexadr.profiles.programmes import PRESETS

    found = [{"name": name, "title": each.title} for name, each in PRESETS.items()]
    if as_json:
        print_json(found)
    else:
        print_table(("template", "title"), (list(each.values()) for each in found))


def _add_shared_commands(parent: typer.Typer, noun: str) -> None:
    route = f"{noun}s"

    @parent.command("list", help=f"List the {route}.")
    def list_all(as_json: JsonFlag = False) -> None:
        found = connect().call("GET", route)
        if as_json:
            print_json(found)
        elif found:
            rows = ([*map(str, (each | {"vens": len(each["vens"])}).values())] for each in found)
            print_table(list(found[0]), rows)
        else:
            tell(f"No {route} yet; make one with `flexadr {noun} add NAME`")

    @parent.command(help=f"Show a {noun} and its VENs.")
    def show(name: NameArgument, as_json: JsonFlag = False) -> None:
        _print(connect().call("GET", route, name), as_json)

    @parent.command(help=f"Add VENs to a {noun}. They get its running events.")
    def join(name: NameArgument, vens: VensArgument, as_json: JsonFlag = False) -> None:
        _print(connect().call("PATCH", route, name, "vens", body={"add": vens}), as_json)

    @parent.command(help=f"Take VENs out of a {noun}. They lose its running events.")
    def leave(name: NameArgument, vens: VensArgument, as_json: JsonFlag = False) -> None:
        _print(connect().call("PATCH", route, name, "vens", body={"remove": vens}), as_json)

    @parent.command(help=f"Remove a {noun}. Its VENs stay enrolled.")
    def remove(name: NameArgument) -> None:
        connect().call("DELETE", route, name)
        tell(f"Removed {name}")


_add_shared_commands(group, "group")
_add_shared_commands(programme, "programme")


def _print(found: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(found)
        return
    for key, text in (found | {"vens": ", ".join(found["vens"])}).items():
        print(printable(f"{key:<15} {text or '-'}"))
