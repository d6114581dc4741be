"""The options and the output that every live `flexadr conform` command has."""

import os
import sys
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexadr.cli.output import print_json, printable, tell, write_file
from flexadr.core.errors import InputError
from flexadr.core.times import parse_duration

if TYPE_CHECKING:
    from flexadr.conformance.case import Options
    from flexadr.conformance.other_side import OtherSide
    from flexadr.conformance.verdict import Report, Verdict

Only = Annotated[
    list[str] | None,
    typer.Option("--case", metavar="ID", help="Run only these; * matches any text. Repeatable."),
]
Waived = Annotated[
    list[str] | None,
    typer.Option("--waive", metavar="ID", help="Count this case's failure as a skip. Repeatable."),
]
Strict = Annotated[
    bool, typer.Option("--strict", help="Do not tolerate the standard's own contradictions.")
]
JunitFile = Annotated[Path | None, typer.Option("--junit", metavar="FILE", help="Write JUnit XML.")]
HtmlFile = Annotated[Path | None, typer.Option("--html", metavar="FILE", help="Write a web page.")]
Hook = Annotated[
    str | None,
    typer.Option(metavar="COMMAND", help="Does on the other side what a case needs done there."),
]
Prompt = Annotated[bool, typer.Option("--prompt", help="Ask you to do that instead.")]
Patience = Annotated[str, typer.Option(help="How long the peer may take to act.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="On loopback; 0 takes a free one.")]
Sign = Annotated[bool, typer.Option("--sign", help="Sign with --cert, and demand signed messages.")]
Authority = Annotated[
    Path | None, typer.Option("--ca", metavar="FILE", help="Who signed the peer's certificate.")
]
Certificate = Annotated[
    Path | None, typer.Option("--cert", metavar="FILE", help="The tester's certificate, as PEM.")
]
PrivateKey = Annotated[
    Path | None, typer.Option("--key", metavar="FILE", help="Its key, if not in the same file.")
]


def options(
    only: Sequence[str] | None, waived: Sequence[str] | None, strict: bool, as_json: bool
) -> "Options":
    """Each verdict is printed as it comes: with --json, on standard error."""
    from flexadr.conformance.case import Options
    from flexadr.conformance.outputs import verdict_line

    def show(verdict: "Verdict") -> None:
        stream = sys.stderr if as_json else sys.stdout
        print(printable(verdict_line(verdict)), file=stream, flush=True)

    return Options(only or (), waived or (), strict, show)


def positive_duration(option: str, text: str) -> timedelta:
    if not (duration := parse_duration(text)):
        raise InputError(f"{option} must be above zero")
    return duration


def check_writable(*paths: Path | None) -> None:
    """Before the run, so that its result is not lost."""
    for path in filter(None, paths):
        if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
            raise InputError(f"cannot write {path}; choose another path")


def other_side(hook: str | None, prompt: bool) -> "OtherSide":
    from flexadr.conformance import other_side as ways

    def ask(question: str) -> str:
        tell(question)
        return input()

    if hook is not None and prompt:
        raise InputError("give --hook or --prompt, not both")
    return ways.hook(hook) if hook is not None else ways.prompt(ask) if prompt else ways.nobody


def finish(report: "Report", as_json: bool, junit: Path | None, html: Path | None) -> None:
    """Exits 1 if a case failed or none passed."""
    from flexadr.conformance import outputs
    from flexadr.conformance.verdict import Result

    if junit:
        write_file(junit, outputs.to_junit(report))
    if html:
        write_file(html, outputs.to_html(report))
    if as_json:
        print_json(outputs.to_document(report))
    (tell if as_json else print)(outputs.summary_line(report))
    if len(report.having(Result.SKIP)) == len(report.verdicts):
        tell(f"nothing was tested: {report.verdicts[0].detail}")
    if not report.ok:
        raise typer.Exit(1)
