"""How `verify` and `settle` read terms and put out statements."""

import tomllib
from collections.abc import Sequence
from datetime import tzinfo
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexadr.cli.output import print_table, printable, tell, write_file
from flexadr.core.errors import InputError

if TYPE_CHECKING:
    from flexadr.adapters.pages import Table
    from flexadr.measurement.settlement.statement import Outcome
    from flexadr.measurement.settlement.terms import Terms
    from flexadr.measurement.settlement.totals import Totals

MAX_TERMS_BYTES = 100_000
STANDARD_OUTPUT = Path("-")
_MAX_REMARKS = 20

CsvOption = Annotated[
    Path | None, typer.Option("--csv", metavar="FILE", help="Write CSV; - prints it.")
]
HtmlOption = Annotated[
    Path | None, typer.Option("--html", metavar="FILE", help="Write a self-contained report.")
]


def read_terms(path: Path) -> "Terms":
    from flexadr.adapters.files import read_text
    from flexadr.measurement.settlement.terms import parse_terms

    text = read_text(path, MAX_TERMS_BYTES)
    try:
        if not (document := tomllib.loads(text, parse_float=Decimal)):
            raise InputError("it is empty; for terms that pay nothing, write version = 1")
        return parse_terms(document)
    except RecursionError:
        raise InputError(f"{path}: it is nested too deeply for a terms file") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except ValueError as error:
        raise InputError(f"{path}: it is not valid TOML: {error}") from None


def check_outputs(as_json: bool, written: Sequence[Path | None], read: Sequence[Path] = ()) -> bool:
    """Whether standard output is free for the table. Refuses to write over an input."""
    printed = as_json + written.count(STANDARD_OUTPUT)
    if printed > 1:
        raise InputError("only one of --json, --csv - and --html - can be printed; name a file")
    taken = {path.resolve() for path in read}
    for path in written:
        if path and path != STANDARD_OUTPUT:
            if path.resolve() in taken:
                raise InputError(f"{path} is also read or written here; choose another path")
            taken.add(path.resolve())
    return not printed


def put_out(path: Path, text: str) -> None:
    if path == STANDARD_OUTPUT:
        print(text, end="")
    else:
        write_file(path, text)
        tell(f"wrote {path}")


def show(table: "Table") -> None:
    print_table(table.header, table.rows)
    print()


def show_totals(totals: "Totals") -> None:
    from flexadr.adapters.pages import statement_tables as tables

    if totals.payments:
        show(tables.payments_table(totals.payments))
    if totals.indicators:
        show(tables.indicators_table(totals.indicators, totals.currency))


def show_remarks(outcomes: "Sequence[Outcome]", zone: tzinfo) -> None:
    from flexadr.adapters.pages.statement_tables import when

    remarks = dict.fromkeys(
        f"{each.site}, {each.event_id or when(each, zone)}: {remark}"
        for each in outcomes
        for remark in (each.reason, *each.notes)
        if remark
    )
    for remark in list(remarks)[:_MAX_REMARKS]:
        print(printable(remark))
    if len(remarks) > _MAX_REMARKS:
        print(f"and {len(remarks) - _MAX_REMARKS} more notes; --csv and --json have them all")
