"""How commands print: results on standard output; notes, logs and progress on standard error."""

import json
import logging
import math
import os
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from flexadr.core.errors import InputError

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0a-\x1f\x7f-\x9f]")
_notes = logging.getLogger("flexadr.cli.notes")  # has a level once every line must be JSON


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


def printable(text: str) -> str:
    """Text from a file or a peer, unable to move the cursor or forge a line."""
    return _CONTROL_CHARACTERS.sub(lambda found: ascii(found[0])[1:-1], text)


def tell(message: str) -> None:
    if _notes.level:
        _notes.log(logging.ERROR if message.startswith("error: ") else logging.INFO, "%s", message)
    else:
        print(printable(message), file=sys.stderr)


def print_json(document: object) -> None:
    """Times become ISO 8601, money a string, and NaN null."""
    print(json.dumps(_plain(document), indent=2, allow_nan=False))


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, datetime):
        return value.isoformat()
    return str(value) if isinstance(value, Decimal | Path) else value


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Aligned columns, numbers to the right. Never cut or wrapped, so that it can be piped."""
    from flexadr.core.columns import is_numeric_column

    lines = [[printable(cell) for cell in row] for row in (header, *rows)]
    columns = list(zip(*lines, strict=True))
    widths = [max(map(len, column)) for column in columns]
    numeric = [is_numeric_column(column[1:]) for column in columns]
    for line in lines:
        cells = (
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(line, widths, numeric, strict=True)
        )
        print("  ".join(cells).rstrip())


def write_file(path: Path, text: str) -> None:
    """Write the whole file or leave the old one as it was."""
    from flexadr.adapters.whole_files import write_whole

    try:
        if path.exists() and not path.is_file():  # a device or a pipe must not be replaced
            path.write_text(text, encoding="utf-8")
            return
        write_whole(path, text)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another path") from None


@contextmanager
def progress(description: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done: a bar on a terminal, else occasional lines."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(description, total=1.0)
            yield lambda share: bar.update(task, completed=share)
        return
    told_at = time.monotonic()

    def report(share: float) -> None:
        nonlocal told_at
        if time.monotonic() - told_at >= 5:
            told_at = time.monotonic()
            tell(f"{description}: {share:.0%}")

    yield report


def start_logging(level: int | str | None = None, layout: str | None = None) -> None:
    """Log flexadr's own messages from `level` up, and other libraries' warnings.

    What is left out comes from FLEXADR_LOG_LEVEL and FLEXADR_LOG_FORMAT, or is info and text.
    """
    from flexadr.cli.log_lines import JsonLines, TextLines

    level = level or _chosen("FLEXADR_LOG_LEVEL", LogLevel.INFO)
    number = level if isinstance(level, int) else logging.getLevelNamesMapping()[level.upper()]
    is_json = (layout or _chosen("FLEXADR_LOG_FORMAT", LogFormat.TEXT)) == LogFormat.JSON
    handler = logging.StreamHandler()
    handler.setFormatter(JsonLines() if is_json else TextLines(printable))
    logging.basicConfig(handlers=[handler], level=max(number, logging.WARNING))
    logging.getLogger("flexadr").setLevel(number)
    if is_json:
        logging.captureWarnings(True)
        _notes.setLevel(logging.INFO)


def _chosen(variable: str, usual: StrEnum) -> StrEnum:
    choices = type(usual)
    try:
        return choices(os.environ.get(variable, "").strip().lower() or usual)
    except ValueError:
        raise InputError(f"{variable}: must be one of {', '.join(choices)}") from None
