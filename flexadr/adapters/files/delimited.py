"""Rows from CSV and its relatives."""

import csv
import io
from collections.abc import Iterable, Iterator
from itertools import islice

from flexadr.adapters.files.column import Row
from flexadr.adapters.files.job import Job
from flexadr.adapters.files.limits import MAX_LINE_BYTES, MAX_PREAMBLE_ROWS
from flexadr.adapters.files.stamps import is_dated
from flexadr.core.errors import InputError

# On a tie the earlier one wins: a comma is the likeliest to be part of a cell.
_DELIMITERS = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas"}


def delimited_rows(content: bytes, encoding: str, job: Job) -> tuple[Iterator[Row], str]:
    """The rows with their line numbers, and the delimiter."""
    _check_line_lengths(content)
    stream = io.BytesIO(content)
    text = io.TextIOWrapper(stream, encoding, errors="replace")
    head = list(islice(filter(str.strip, text), MAX_PREAMBLE_ROWS + 50))
    text.seek(0)
    lines: Iterable[str] = text
    delimiter = _find_delimiter(head)
    if not delimiter and (delimiter := _find_delimiter(list(map(_unwrap, head)))):
        lines = map(_unwrap, text)
    delimiter = delimiter or ","
    job.note(f"Text in {_encoding_name(encoding)}, separated by {_DELIMITERS[delimiter]}.")

    def rows() -> Iterator[Row]:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        try:
            for count, cells in enumerate(reader):
                if not count % 20_000:
                    job.progress(0.5 * stream.tell() / len(content))
                yield reader.line_num, cells
        except csv.Error:
            raise InputError(
                f"a quotation mark before line {reader.line_num} is never closed; remove it"
            ) from None

    return rows(), delimiter


def _find_delimiter(lines: list[str]) -> str:
    """The one that most often sets a date apart; "" if none does."""

    def dated_rows(delimiter: str) -> int:
        split = (next(csv.reader([line], delimiter=delimiter)) for line in lines)
        return sum(len(cells) > 1 and any(map(is_dated, cells[:20])) for cells in split)

    scores = {delimiter: dated_rows(delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else ""


def _unwrap(line: str) -> str:
    """A spreadsheet that took each line for one cell saves it inside a second pair of quotes."""
    bare = line.strip()
    return bare[1:-1].replace('""', '"') if bare[:1] == bare[-1:] == '"' else line


def _check_line_lengths(content: bytes) -> None:
    start = 0
    while start + MAX_LINE_BYTES < len(content):
        stop = start + MAX_LINE_BYTES
        end = max(content.rfind(b"\n", start, stop), content.rfind(b"\r", start, stop))
        if end < 0:
            raise InputError(
                f"a line is longer than the limit of {MAX_LINE_BYTES:,} bytes; "
                "give a table with one row for each interval or day"
            )
        start = end + 1


def _encoding_name(encoding: str) -> str:
    return "Windows-1252" if encoding == "cp1252" else encoding.upper().removesuffix("-SIG")
