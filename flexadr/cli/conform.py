"""`flexadr conform`: test anybody's message, VTN, VEN or UFTP party from the wire."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from flexadr.cli.output import JsonFlag, print_json, printable, progress

commands = typer.Typer(
    name="conform", help="Test anybody's implementation from the wire.", no_args_is_help=True
)


@commands.command()
def message(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...")], as_json: JsonFlag = False
) -> None:
    """Check OpenADR 2.0a, 2.0b or UFTP messages, one in each file. Exits 1 on any finding."""
    from flexadr.conformance.messages import inspect_file
    from flexadr.conformance.outputs import inspection_lines

    found = []
    with progress("Checking") as report:
        for path in files:
            found.append((str(path).encode(errors="replace").decode(), inspect_file(path)))
            report(len(found) / len(files))
    if as_json:
        print_json([{"file": name, **asdict(inspection)} for name, inspection in found])
    else:
        print("\n".join(printable(line) for each in found for line in inspection_lines(*each)))
    if not all(inspection.ok for _, inspection in found):
        raise typer.Exit(1)
