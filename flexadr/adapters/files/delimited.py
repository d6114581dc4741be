"""Rows from CSV and its relatives."""

import csv
import io
from collections import deque
from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from flexadr.adapters.files.column import Row, Stretch
from flexadr.adapters.files.job import Job
from flexadr.adapters.files.limits import MAX_LINE_BYTES, MAX_PREAMBLE_ROWS, MAX_ROWS
from flexadr.adapters.files.stamps import dated_cells
from flexadr.core.errors import InputError
from flexadr.core.timegrid import Ints

_STRETCH_CHARACTERS = 150_000
# On a tie the earlier one wins: a comma is the likeliest to be part of a cell.
_DELIMITERS = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas"}


class DelimitedText:
    """Gives rows one by one, or a whole stretch at once where that needs no CSV parser."""

    def __init__(self, content: bytes, encoding: str, job: Job) -> None:
        _check_lines(content)
        self._job, self._size, self._stream = job, len(content), io.BytesIO(content)
        self._text = io.TextIOWrapper(self._stream, encoding, errors="replace")
        head = list(islice(filter(str.strip, self._text), MAX_PREAMBLE_ROWS + 50))
        self._text.seek(0)
        bare = _find_delimiter(head)
        wrapped = "" if bare else _find_delimiter(list(map(_unwrap, head)))
        self.delimiter, self._wrapped = bare or wrapped or ",", bool(wrapped)
        self._put_back: deque[str] = deque()
        self._line = 0
        separators = _DELIMITERS[self.delimiter]
        job.note(f"Text in {_encoding_name(encoding)}, separated by {separators}.")

    def rows(self) -> Iterator[Row]:
        try:
            for cells in csv.reader(self._lines(), delimiter=self.delimiter, skipinitialspace=True):
                yield self._line, cells
        except csv.Error:
            raise InputError(
                f"a quotation mark before line {self._line} is never closed; remove it"
            ) from None

    def stretch(self, width: int) -> Stretch:
        """The next lines as columns. With no columns, `rows` must take over for a while."""
        self._job.progress(0.5 * self._stream.tell() / self._size)
        if self._put_back or self._wrapped:
            return 0, []
        text = self._text.read(_STRETCH_CHARACTERS) + self._text.readline()
        count, mark = text.count("\n"), self.delimiter
        columns = [_unquoted(column, count) for column in _split(text, mark, width, count)]
        if columns and None not in columns:
            self._line += count
            return self._line - count + 1, [column or "" for column in columns]
        self._put_back.extend(io.StringIO(text))
        return 0, []

    def _lines(self) -> Iterator[str]:
        while line := self._put_back.popleft() if self._put_back else self._text.readline():
            self._line += 1
            yield _unwrap(line) if self._wrapped else line


def _split(text: str, mark: str, width: int, count: int) -> list[str]:
    """Each column's cells, one to a line; nothing unless all `count` lines have `width` cells."""
    if not text.endswith("\n"):
        return []
    codes = np.frombuffer(text.encode(), np.uint8).copy()
    ends = np.flatnonzero((codes == ord(mark)) | (codes == ord("\n")))
    if len(ends) != count * width or (codes[ends[width - 1 :: width]] != ord("\n")).any():
        return []
    codes[ends] = ord("\n")
    sizes = np.diff(ends, prepend=-1).reshape(count, width)
    starts = ends.reshape(count, width) + 1 - sizes
    return [_gathered(codes, *each)[:-1].decode() for each in zip(starts.T, sizes.T, strict=True)]


def _gathered(codes: NDArray[np.uint8], starts: Ints, sizes: Ints) -> bytes:
    if (sizes == sizes[0]).all():
        cells = np.ndarray(len(codes) - sizes[0] + 1, f"V{sizes[0]}", codes, strides=(1,))
        return bytes(cells[starts].tobytes())
    shifts = np.repeat(starts + sizes - np.cumsum(sizes), sizes)
    return bytes(codes.take(shifts + np.arange(len(shifts))).tobytes())


def _unquoted(column: str, count: int) -> str | None:
    """A column whose cells are all bare or all simply quoted; None if it needs the CSV parser."""
    if '"' not in column:
        return column
    first = column.partition("\n")[0]
    if count > 1 and f"{first}\n" * count == f"{column}\n":  # such as a meter's number
        bare = _unquoted(first, 1)
        return None if bare is None else (f"{bare}\n" * count)[:-1]
    framed = f"\n{column}\n"
    for opening in ('\n"', '\n="'):
        quotes = (framed.count(opening), framed.count('"\n'), framed.count('"') / 2)
        if quotes == (count, count, count):
            return framed.replace(opening, "\n").replace('"\n', "\n")[1:-1]
    return None


def _find_delimiter(lines: list[str]) -> str:
    """The one that most often sets a date apart; "" if none does."""

    def dated_rows(delimiter: str) -> int:
        split = (next(csv.reader([line], delimiter=delimiter)) for line in lines)
        return sum(len(cells) > 1 and any(dated_cells(cells[:20])) for cells in split)

    text = "".join(lines)
    scores = {mark: dated_rows(mark) if mark in text else 0 for mark in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else ""


def _unwrap(line: str) -> str:
    """A spreadsheet that took each line for one cell saves it inside a second pair of quotes."""
    bare = line.strip()
    return bare[1:-1].replace('""', '"') if bare[:1] == bare[-1:] == '"' else line


def _check_lines(content: bytes) -> None:
    if any(end in content and content.count(end) > MAX_ROWS for end in (b"\n", b"\r")):
        raise InputError(f"it has more than the limit of {MAX_ROWS:,} lines; split it")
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
