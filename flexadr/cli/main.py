"""The `flexadr` command. Only the module of the command that was asked for is loaded."""

import os
import sys
from collections.abc import Iterable
from importlib import import_module

import typer

from flexadr.core.errors import FlexadrError, InputError

# Each command's module in this package, and its line in `flexadr --help`.
COMMANDS = {
    "demo": ("demo", "Run a VTN and simulated buildings, and report delivery."),
    "vtn": ("vtn", "Run the aggregator's server."),
    "status": ("status", "Show the fleet at a glance, and what needs attention."),
    "ven": ("ven_group", "Enrol and inspect VENs, or run one."),
    "event": ("event", "Make, change and follow events."),
    "group": ("memberships", "Groups of VENs to aim events at."),
    "programme": ("memberships", "Programmes: a market context, a currency and VENs."),
    "readings": ("readings", "List what a VEN has reported."),
    "report": ("report", "Ask a VEN for readings."),
    "account": ("accounts", "Who may use the console and the API."),
    "audit": ("accounts", "List who changed what."),
    "client": ("clients", "Manage OpenADR 3 business-logic clients."),
    "cert": ("cert", "Make test certificates, and print fingerprints."),
    "relay": ("relay", "Pass a utility's events on to your own sites."),
    "plan": ("plan", "Plan a site over a forecast."),
    "flex": ("flex", "Show how far a site could leave its plan."),
    "thermal": ("thermal", "Fit a zone's thermal model, and predict with it."),
    "convert": ("convert", "Print a meter or price file as plain CSV."),
    "baseline": ("baseline", "Estimate what a meter would have read without an event."),
    "verify": ("verify", "Measure what events delivered, from a meter file."),
    "site": ("site", "A site's time zone, country and meter files."),
    "settle": ("settle", "Show what each site delivered and is owed."),
    "portfolio": ("portfolio", "The sites as one portfolio."),
    "response": ("response", "Find how load answers price, and steer by it."),
    "community": ("community", "Plan, run and settle houses behind one connection."),
    "usef": ("usef", "Trade with grid operators."),
    "rehearse": ("rehearse", "Play the other side of UFTP for an aggregator."),
    "simulate": ("simulate", "Try a VTN or a VEN on simulated buildings."),
    "conform": ("conform", "Test anybody's implementation from the wire."),
}


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"flexadr {version('flexadr')}")
        raise typer.Exit


def _root() -> typer.Typer:
    root = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )

    @root.callback()
    def options(
        version: bool = typer.Option(
            False, "--version", callback=_show_version, is_eager=True, help="Show the version."
        ),
    ) -> None:
        """Demand response from event to setpoint to settlement."""

    return root


def application(names: Iterable[str] = COMMANDS) -> typer.Typer:
    """With those commands, by default all."""
    root = _root()
    for module in dict.fromkeys(COMMANDS[name][0] for name in names):
        root.add_typer(import_module(f"flexadr.cli.{module}").commands)
    return root


def _contents() -> typer.Typer:
    """Names and summaries alone: enough for the help, and to refuse a misspelt command."""
    root = _root()
    for name, (_, summary) in COMMANDS.items():
        root.command(name, help=summary)(lambda: None)
    return root


def main() -> None:
    """Exit 0 for success, 1 for a failed check or a server's refusal, 2 for bad input."""
    # Our matrices are small, and idle BLAS threads spin. Commands import numpy only later.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    asked = next((word for word in sys.argv[1:] if word != "--"), "")
    try:
        (application([asked]) if asked in COMMANDS else _contents())(prog_name="flexadr")
    except FlexadrError as error:
        from flexadr.cli.output import tell

        tell(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
