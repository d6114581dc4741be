"""`flexadr client`: the programs that write to a VTN over OpenADR 3, as business logic."""

from typing import Annotated

import typer

from flexadr.cli.output import JsonFlag, print_json, print_table, tell
from flexadr.cli.vtn_access import NameArgument, connect, print_credentials

commands = typer.Typer(
    name="client", help="Manage OpenADR 3 business-logic clients.", no_args_is_help=True
)


@commands.command()
def add(
    name: NameArgument,
    scopes: Annotated[
        list[str] | None,
        typer.Option("--scope", help="Such as read_all. Repeatable. Default: all it may have."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Make a client, and show its credentials this once."""
    body = {"name": name, "scopes": scopes or []}
    print_credentials(connect().call("POST", "clients", body=body), as_json)


@commands.command("list")
def list_clients(as_json: JsonFlag = False) -> None:
    """List the clients."""
    clients, columns = connect().call("GET", "clients"), ("name", "client_id", "scopes")
    if as_json:
        print_json(clients)
    elif clients:
        print_table(columns, ([each[key] for key in columns] for each in clients))
    else:
        tell("No clients yet; make one with `flexadr client add NAME`")


@commands.command()
def renew_secret(name: NameArgument, as_json: JsonFlag = False) -> None:
    """Replace a client's secret. The old one and its tokens stop working at once."""
    print_credentials(connect().call("POST", "clients", name, "secret"), as_json)


@commands.command()
def remove(name: NameArgument) -> None:
    """Shut a client out, and end its subscriptions. Its programs and events stay."""
    connect().call("DELETE", "clients", name)
    tell(f"Removed {name}")
