"""The `flexadr` command."""

import os
import sys

import typer

from flexadr.cli import (
    baseline,
    cert,
    clients,
    conform,
    convert,
    demo,
    event,
    flex,
    memberships,
    plan,
    portfolio,
    readings,
    rehearse,
    relay,
    report,
    settle,
    site,
    thermal,
    usef,
    ven,
    ven_run,
    verify,
    vtn,
)
from flexadr.cli.output import tell
from flexadr.core.errors import FlexadrError, InputError

app = typer.Typer(
    help="Demand response from event to setpoint to settlement.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
ven.commands.command()(ven_run.run)
for module in (
    demo,
    vtn,
    ven,
    event,
    memberships,
    readings,
    report,
    clients,
    cert,
    relay,
    plan,
    flex,
    thermal,
    convert,
    baseline,
    verify,
    site,
    settle,
    portfolio,
    usef,
    rehearse,
    conform,
):
    app.add_typer(module.commands)


def main() -> None:
    """Exit 0 for success, 1 for a failed check or a server's refusal, 2 for bad input."""
    # Our matrices are small, and idle BLAS threads spin. Commands import numpy only later.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="flexadr")
    except FlexadrError as error:
        tell(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
