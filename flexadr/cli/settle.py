"""`flexadr settle` and `flexadr programme terms`: a running VTN's statements and their terms."""

import json
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, tzinfo
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flexadr.cli import statement_output as out
from flexadr.cli.memberships import programme as programme_commands
from flexadr.cli.output import JsonFlag, print_json, printable, tell
from flexadr.cli.vtn_access import NameArgument, ZoneOption, connect, typed_time
from flexadr.core.errors import InputError
from flexadr.core.times import parse_zone

if TYPE_CHECKING:
    from flexadr.adapters.pages.statement_tables import Issue
    from flexadr.measurement.settlement.statement import Statement
    from flexadr.measurement.settlement.totals import Totals
    from flexadr.vtn.settlement.records import IssuedStatement

commands = typer.Typer()

MAX_STATEMENT_FILE_BYTES = 200_000_000
_PAGE_SIZE = 2000
_Issued = Sequence["IssuedStatement"]


def _flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


@commands.command()
def settle(
    event: Annotated[str, _flag("ID", "Only this event.")] = "",
    programme: Annotated[str, _flag("NAME", "Only this programme's events.")] = "",
    site: Annotated[
        str, typer.Option("--site", "--ven", metavar="NAME", help="Only this site.")
    ] = "",
    start: Annotated[str, _flag("TIME", "Only events that start from this time on.")] = "",
    end: Annotated[str, _flag("TIME", "Only events that start before this time.")] = "",
    tz: Annotated[str | None, _flag("ZONE", "For the times given and shown.")] = None,
    by: Annotated[str, _flag("event|programme|site|month", "Sum the statements.")] = "",
    versions: Annotated[bool, typer.Option("--versions", help="Also superseded ones.")] = False,
    as_json: JsonFlag = False,
    csv: out.CsvOption = None,
    html: out.HtmlOption = None,
    check: Annotated[
        Path | None, _flag("FILE", "Compute the statements in a JSON file again; needs no VTN.")
    ] = None,
) -> None:
    """Show what each site delivered and is owed, with summed indicators."""
    from flexadr.adapters.pages import statement_tables as tables
    from flexadr.measurement.settlement.totals import total, totals_by

    if check:
        _check(check, as_json)
        return
    prints_table = out.check_outputs(as_json, [csv, html])
    zone = parse_zone(tz) if tz else UTC
    query = {"event": event, "programme": programme, "site": site, "versions": versions}
    bounds = {"start": start, "end": end}
    query |= {key: typed_time(text, tz).isoformat() for key, text in bounds.items() if text}
    head: dict[str, Any] = {}
    issued = list(_fetch(query | {"inputs": as_json}, head))
    latest = [each for each in issued if each.latest]
    totals, groups = total(latest), totals_by(latest, by.lower(), zone) if by else {}
    if csv and by:
        out.put_out(csv, tables.groups_csv(by.lower(), groups))
    elif csv:
        out.put_out(csv, tables.statements_csv(issued, zone, _issues(issued)))
    if html:
        out.put_out(
            html, _report(query, issued, totals, (by.lower(), groups), zone if tz else None)
        )
    if as_json:
        print_json(
            {
                "statements": [each.model_dump(mode="json") for each in issued],
                "totals": totals.model_dump(mode="json"),
                "groups": {name: each.model_dump(mode="json") for name, each in groups.items()},
                "awaited": head["awaited"],
            }
        )
    elif prints_table and issued:
        listing = tables.statements_table(issued, zone, _issues(issued))
        out.show(tables.groups_table(by.lower(), groups) if by else listing)
        out.show_totals(totals)
        out.show_remarks(latest, zone)
    if head["awaited"]:
        tell(f"Statements still to come, once their readings are in: {head['awaited']}")
    elif not issued:
        tell(f"No statements: {head['note'] or 'no event of that selection has ended'}")


def _fetch(query: Mapping[str, object], head: dict[str, Any]) -> "Iterator[IssuedStatement]":
    """`head` is filled with what the pages say beside their items."""
    from flexadr.vtn.settlement.records import IssuedStatement

    client, page = connect(), {"next": ""}
    while page["next"] is not None:
        page = client.call("GET", "statements", after=page["next"], limit=_PAGE_SIZE, **query)
        head.update(awaited=page["awaited"], note=page["note"])
        yield from map(IssuedStatement.model_validate, page["items"])


def _issues(issued: _Issued) -> "list[Issue]":
    from flexadr.adapters.pages.statement_tables import Issue

    return [Issue(each.version, each.cause, each.provisional, each.latest) for each in issued]


def _as_statement(document: object) -> "Statement":
    """Without what the VTN added when it issued it."""
    from flexadr.measurement.settlement.statement import Statement, parse_statement
    from flexadr.vtn.settlement.records import IssuedStatement

    if isinstance(document, dict):
        added = IssuedStatement.model_fields.keys() - Statement.model_fields.keys()
        document = {key: each for key, each in document.items() if key not in added}
    return parse_statement(document)


def _report(
    query: Mapping[str, object],
    issued: _Issued,
    totals: "Totals",
    grouped: "tuple[str, dict[str, Totals]]",
    zone: tzinfo | None,
) -> str:
    """Without a zone, lists are in UTC and each statement is in its site's own."""
    from flexadr.adapters.pages import Block, Note, render_page
    from flexadr.adapters.pages import statement_report as report
    from flexadr.adapters.pages import statement_tables as tables

    blocks: list[Block] = [] if issued else [Note("No statements yet.")]
    if len(issued) > 1:
        blocks += report.summary_blocks(totals)
        blocks += [tables.groups_table(*grouped)] if grouped[1] else []
        blocks += [tables.statements_table(issued, zone or UTC, _issues(issued))]
        blocks += report.totals_blocks(totals)
    detailed = list(islice(_fetch({**query, "inputs": True}, {}), report.MAX_DETAILED))
    statements = [_as_statement(dict(each)) for each in detailed]
    blocks += report.detail_blocks(statements, zone, len(issued), _issues(detailed))
    chosen = [f"{key} {each}" for key, each in query.items() if each and key != "versions"]
    return render_page("Settlement report", blocks, ", ".join(chosen) or "All events")


def _check(path: Path, as_json: bool) -> None:
    """Exits 1 if a statement does not follow from its own inputs."""
    from flexadr.adapters.files import read_text
    from flexadr.measurement.settlement.statement import discrepancies

    text = read_text(path, MAX_STATEMENT_FILE_BYTES)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: it is not valid JSON: {error}") from None
    listed = document
    if isinstance(document, dict):
        listed = document.get("statements", document.get("items", [document]))
    if not (isinstance(listed, list) and listed):
        raise InputError(f"{path}: it has no statements; save them with `settle --json`")
    results = []
    for number, each in enumerate(listed, start=1):
        try:
            statement = _as_statement(each)
        except InputError as error:
            raise InputError(f"{path}, statement {number}: {error}") from None
        names = {"event_id": statement.event_id, "site": statement.site, "start": statement.start}
        results.append(names | {"differs": discrepancies(statement)})
    wrong: list[dict[str, Any]] = [each for each in results if each["differs"]]
    if as_json:
        print_json({"statements": results})
    else:
        for each in wrong:
            which = f"{each['site']}, {each['event_id'] or each['start']}"
            print(printable(f"{which}: differs in {', '.join(each['differs'])}"))
        print(f"{len(results) - len(wrong)} of {len(results)} statements follow from their inputs")
    if wrong:
        raise typer.Exit(1)


@programme_commands.command()
def terms(
    name: NameArgument,
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="New terms, in TOML.")
    ] = None,
    since: Annotated[str, _flag("TIME", "Default: now. Earlier events are settled again.")] = "",
    tz: ZoneOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Show a programme's settlement terms, or set them from a file."""
    if file:
        body = out.read_terms(file).model_dump(mode="json")
        moment = since and typed_time(since, tz).isoformat()
        dated = connect().call("PUT", "programmes", name, "terms", body=body, since=moment)
    elif since:
        raise InputError("--since goes with a file of terms")
    else:
        dated = connect().call("GET", "programmes", name, "terms")
    if as_json:
        print_json(dated)
    elif dated:
        print(f"For events from {dated[-1]['since']} on")
        for key, value in _flattened(dated[-1]["terms"]):
            print(f"{key:<36} {value}")
    else:
        tell(f"{name} has no terms, so its events are measured but not paid")


def _flattened(table: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif value is not None:
            yield prefix + key, value
