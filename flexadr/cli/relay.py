"""`flexadr relay`: a VEN toward a utility and a VTN toward its own sites."""

from pathlib import Path
from typing import Annotated

import typer

from flexadr.cli.output import printable, start_logging, tell
from flexadr.cli.serving import run_until_signalled

commands = typer.Typer(
    name="relay", help="Pass a utility's events on to your own sites.", no_args_is_help=True
)


@commands.command()
def run(
    relay_file: Annotated[
        Path, typer.Argument(metavar="RELAY.toml", help="The utility and the server.")
    ],
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The data folder, as for `vtn serve`.")
    ] = None,
) -> None:
    """Follow the utility's VTN and serve the sites, until stopped."""
    from flexadr.relay.settings import load_relay_file

    settings = load_relay_file(relay_file)

    from flexadr.relay.node import Relay

    relay = Relay(settings, data)
    token_place = "FLEXADR_TOKEN" if relay.vtn.token else relay.vtn.data / "token"

    def announce() -> None:
        print(printable(f"Listening on {relay.vtn.url}"), flush=True)
        tell(f"Point the sites at {relay.vtn.openadr2_url}")
        tell(f"Data is in {relay.vtn.data}; the operator's token is in {token_place}")

    start_logging()
    run_until_signalled(relay, announce)
