"""The `flexadr` command."""

import importlib
import pkgutil
import sys

import typer

from flexadr import cli
from flexadr.cli.output import tell
from flexadr.core.errors import FlexadrError, InputError

app = typer.Typer(
    help="Demand response from event to setpoint to settlement.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for found in pkgutil.iter_modules(cli.__path__):
    if found.name != "main":
        module = importlib.import_module(f"flexadr.cli.{found.name}")
        if hasattr(module, "commands"):
            app.add_typer(module.commands)


def main() -> None:
    """Exit 0 for success, 1 for a failed check or a server's refusal, 2 for bad input."""
    try:
        app(prog_name="flexadr")
    except FlexadrError as error:
        tell(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
