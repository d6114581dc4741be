"""`flexadr report`: asking a VEN for readings."""

from typing import Annotated, Any

import typer

from flexadr.cli.flags import flag
from flexadr.cli.output import JsonFlag, print_json, print_table, printable, tell
from flexadr.cli.vtn_access import NameArgument, ZoneOption, connect, typed_time

commands = typer.Typer(name="report", help="Ask a VEN for readings.", no_args_is_help=True)


@commands.command()
def request(
    name: NameArgument,
    point: Annotated[list[str] | None, flag("--point", "NAME", "Repeatable. Default: all.")] = None,
    every: Annotated[str | None, flag("--every", "DURATION", "Send them this often.")] = None,
    start: Annotated[
        str | None, flag("--start", "TIME", "From when; without --every, asks for history.")
    ] = None,
    end: Annotated[str | None, flag("--end", "TIME", "Until when.")] = None,
    metadata: Annotated[bool, typer.Option("--metadata", help="Ask what it offers.")] = False,
    tz: ZoneOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Ask for the latest readings once, for their history, or for them periodically."""
    times = {"start": start, "end": end}
    body: dict[str, Any] = {"points": point or [], "every": every, "metadata": metadata}
    body |= {key: typed_time(text, tz).isoformat() for key, text in times.items() if text}
    made = connect().call("POST", "vens", name, "reports", body=body)
    if as_json:
        print_json(made)
        return
    print("\n".join(made["ids"]))
    tell(f"What it sends will show in `flexadr {'report list' if metadata else 'readings'} {name}`")


@commands.command("list")
def list_reports(name: NameArgument, as_json: JsonFlag = False) -> None:
    """Show what a VEN offers to report, and what it has been asked for."""
    _print(connect().call("GET", "vens", name, "reports"), as_json)


@commands.command()
def cancel(
    name: NameArgument,
    ids: Annotated[list[str], typer.Argument(metavar="ID...")],
    last_report: Annotated[
        bool, typer.Option("--last-report", help="Have it send what it still holds.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Cancel report requests."""
    body = {"ids": ids, "last_report": last_report}
    _print(connect().call("POST", "vens", name, "reports", "cancel", body=body), as_json)


def _print(reports: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(reports)
        return
    for form in ("telemetry", "history"):
        print(printable(f"{form:<10} {', '.join(reports[form]) or '-'}"))
    rows = [
        [
            each["id"],
            each["every"] or "-",
            each["state"] + ("" if each["acknowledged"] else ", not yet acknowledged"),
            ", ".join(each["points"]),
        ]
        for each in reports["requests"]
    ]
    if rows:
        print()
        print_table(("request", "every", "state", "points"), rows)
