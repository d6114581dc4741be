"""Finds the table among a file's rows: preamble, header, data, further blocks and footer."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import groupby, islice

import numpy as np

from flexadr.adapters.files.column import Column, Row, Stretch, tidy
from flexadr.adapters.files.headings import with_dates_carried
from flexadr.adapters.files.job import Job, counted, quoted
from flexadr.adapters.files.limits import MAX_COLUMNS, MAX_PREAMBLE_ROWS, MAX_ROWS, MAX_SERIES
from flexadr.adapters.files.numbers import is_number
from flexadr.adapters.files.stamps import all_dated, dated_cells, is_dated
from flexadr.adapters.files.units import is_unit
from flexadr.adapters.files.vocabulary import SUMMARY, TIME, YEAR, words
from flexadr.core.errors import InputError
from flexadr.core.timegrid import Ints

_CHUNK_CELLS = 20_000
_CONVINCING_RUN = 8
_SWALLOWED_ROW = re.compile(r"\n[^\n]*\d[-/.]\d\d?[-/.]\d[^\n]*[,;\t|]-?\d")


@dataclass(slots=True)
class Sheet:
    """A table's cells.

    blocks: for each repeat of the header, its first row and its titles.
    raw: every data row as read, if the caller asked for that.
    """

    preamble: list[list[str]]
    header: list[str]
    columns: list[Column]
    delimiter: str
    lines: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    blocks: list[tuple[int, list[str]]] = field(default_factory=list)
    raw: list[list[str]] = field(default_factory=list)

    def fault(self, column: Column, row: int, problem: str) -> InputError:
        cell = quoted(column.cell(row))
        return InputError(f"line {self.lines[row]}, {quoted(column.name)}: {cell} {problem}")


def read_sheet(
    rows: Iterator[Row], delimiter: str, job: Job, stretch: Callable[[int], Stretch] | None = None
) -> Sheet:
    """`stretch` is a faster way to take the next rows, given their width."""
    filled, carried = with_dates_carried(row for row in rows if "".join(row[1]).strip())
    head = list(islice(filled, MAX_PREAMBLE_ROWS + _CONVINCING_RUN))
    if not head:
        raise InputError("it is empty")
    if max(len(cells) for _, cells in head) > MAX_COLUMNS:
        raise InputError(f"it has more than the limit of {MAX_COLUMNS:,} columns")
    first, anchor = _find_data([cells for _, cells in head])
    sheet = _with_header([cells for _, cells in head[:first]], head[first][1], delimiter)
    if sheet.preamble:
        job.note(f"Passed over {counted(len(sheet.preamble), 'line')} above the header.")
    _Collector(sheet, anchor, job).collect(head[first:], filled, None if carried else stretch)
    return sheet


def _find_data(head: list[list[str]]) -> tuple[int, int]:
    """The first data row and the position of its date."""
    anchors = list(map(_date_position, head))
    runs, start = [], 0
    for anchor, run in groupby(anchors):
        length = len(list(run))
        if anchor >= 0:
            runs.append((min(length, _CONVINCING_RUN), start, anchor))
        start += length
    if not runs:
        return _find_by_year_column(head)
    longest = [run for run in runs if run[0] == max(runs)[0]]
    _, first, anchor = longest[0 if longest[0][0] == _CONVINCING_RUN else -1]
    # A faulty or blank stamp breaks a run; the header may still be further up.
    for index in range(first - 1, -1, -1):
        row = head[index]
        if len(row) > anchor and anchors[index] < 0 and _is_header(row, head[first], anchor):
            return (first if _all_text(head[index + 1 : first]) else index + 1), anchor
    while first and len(head[first - 1]) > anchor and head[first - 1][anchor][:1].isdigit():
        first -= 1
    return first, anchor


def _date_position(row: list[str]) -> int:
    """-1 if there is none. A written date goes before a number that could be one."""
    positions = [at for at, dated in enumerate(dated_cells(row)) if dated]
    return min(positions, key=lambda at: is_number(row[at]), default=-1)


def _is_header(row: list[str], data: list[str], anchor: int) -> bool:
    wide_enough = sum(map(bool, row)) >= max(2, sum(map(bool, data)) - 1)
    return wide_enough and bool(TIME & set(words(row[anchor])))


def _all_text(rows: list[list[str]]) -> bool:
    return not any(is_number(cell) for row in rows for cell in row)


def _find_by_year_column(head: list[list[str]]) -> tuple[int, int]:
    for index, row in enumerate(head[:-1]):
        for position, cell in enumerate(row):
            if len(row) > 3 and " ".join(words(cell)) in YEAR:
                return index + 1, position
    raise InputError(
        "found no rows with a date and a value; give a table with a column of times such as "
        f"2026-03-05 17:00 (its last line read is {quoted(','.join(head[-1]))})"
    )


def _with_header(above: list[list[str]], first: list[str], delimiter: str) -> Sheet:
    above = [row for row in above if any(map(str.isalnum, "".join(row)))]  # drop rulers
    while len(above) > 1 and above[-1][0].startswith("#") and len(above[-1]) < len(first):
        above.pop()
    header = above.pop() if above and len(above[-1]) > 1 else []
    titles = [tidy(" ".join(cell.split())) for cell in header]
    if above and len(above[-1]) >= len(header) > 0 and _is_unit_row(titles, above[-1]):
        header = above.pop()
        titles = [f"{top} {unit}".strip() for top, unit in zip(header, titles, strict=False)]
    titles += [""] * (0 if header else len(first))
    columns = [
        Column(title, at, " ".join(row[at] for row in above if at < len(row) and at > 0))
        for at, title in enumerate(titles)
    ]
    return Sheet(above, header, columns, delimiter, blocks=[(0, header)])


def _is_unit_row(row: list[str], upper: list[str]) -> bool:
    """Whether a row holds only units and date patterns, under the real header."""
    rest = [cell for cell in row if cell and not is_unit(cell)]
    patterns = all(re.search(r"(?i)mm|yy|jj|^\W*+(utc)?\W*$", cell) for cell in rest)
    return patterns and sum(map(bool, upper)) > 1 and not any(map(is_dated, upper))


class _Collector:
    """Moves data rows into the columns, a chunk at a time, and judges the other rows."""

    def __init__(self, sheet: Sheet, anchor: int, job: Job) -> None:
        self.sheet, self.anchor, self.job = sheet, anchor, job
        self.by_year = (
            " ".join(words(sheet.columns[anchor].title)) in YEAR
            if anchor < len(sheet.columns)
            else False
        )
        self.count = 0
        self.skipped = 0
        self.lines: list[Ints] = []
        self.undated: list[Row] = []

    def collect(
        self, head: list[Row], rows: Iterator[Row], stretch: Callable[[int], Stretch] | None
    ) -> None:
        width = len(self.sheet.columns)
        if self.anchor >= width:
            raise InputError("the header has fewer cells than the rows; give each column a name")
        self._store(self._data_rows(head), width)
        while self.count + self.skipped <= MAX_ROWS:
            line, columns = stretch(width) if stretch else (0, [])
            if columns:
                self._store_stretch(line, columns)
            elif chunk := list(islice(rows, _CHUNK_CELLS // width + 1)):
                self._store(self._data_rows(chunk), width)
            else:
                break
        else:
            raise InputError(f"it has more than the limit of {MAX_ROWS:,} rows; split it")
        self._refuse_bad_stamps(at_end=True)
        if not self.lines:
            raise InputError("found no rows with a date and a value under the header")
        if self.skipped:
            self.job.note(f"Passed over {counted(self.skipped, 'line')} without a time.")
        self.sheet.lines = np.concatenate(self.lines)

    def _store_stretch(self, line: int, columns: list[str]) -> None:
        tidied = list(map(tidy, columns))
        if self.undated or self.job.options.keep_rows or not all_dated(tidied[self.anchor]):
            cells = zip(*(column.split("\n") for column in columns), strict=True)
            rows = [(at, list(row)) for at, row in enumerate(cells, line) if "".join(row).strip()]
            self._store(self._data_rows(rows) if rows else [], len(columns))
            return
        for column, text in zip(self.sheet.columns, tidied, strict=True):
            column.chunks.append(text)
        self.lines.append(line + np.arange(columns[0].count("\n") + 1))
        self.count += len(self.lines[-1])

    def _data_rows(self, chunk: list[Row]) -> list[Row]:
        at = self.anchor
        stamps = [cells[at] if at < len(cells) else "" for _, cells in chunk]
        dated = [cell.strip().isdigit() for cell in stamps] if self.by_year else dated_cells(stamps)
        if all(dated) and not self.undated:
            return chunk
        data: list[Row] = []
        for row, is_data in zip(chunk, dated, strict=True):
            if is_data:
                if self.undated:
                    self._resume(self.count + len(data))
                data.append(row)
            elif len(self.undated) < MAX_PREAMBLE_ROWS:
                self.undated.append(row)
                self.skipped += 1
            else:
                self._refuse_bad_stamps(at_end=False)
                raise InputError(f"line {row[0]}: over {MAX_PREAMBLE_ROWS} lines have no time")
        return data

    def _resume(self, row: int) -> None:
        """Data follows rows without a date: a new block, a remark or a faulty row."""
        line, cells = self.undated[-1]
        titles = [" ".join(words(cell)) for cell in cells]
        own = [" ".join(words(cell)) for cell in self.sheet.header]
        is_header = len(titles) > self.anchor and (
            titles == own or bool(TIME & set(titles[self.anchor].split()) and any(titles[1:]))
        )
        if not is_header or (titles != own and not _all_text([cells])):
            self._refuse_bad_stamps(at_end=False)
        else:
            changed = [new for new, old in zip(titles, own, strict=False) if new != old]
            if len(titles) != len(own) or set(changed) & set(own):
                raise InputError(f"line {line} starts a table with other columns; split the file")
            if len(self.sheet.blocks) >= 20 * MAX_SERIES:
                raise InputError(f"line {line}: the header is repeated too often; remove repeats")
            self.sheet.blocks.append((row, cells))
        self.undated.clear()

    def _refuse_bad_stamps(self, at_end: bool) -> None:
        for line, cells in self.undated:
            stamp = cells[self.anchor].strip() if self.anchor < len(cells) else ""
            remark = cells[0].startswith("#") and not cells[0].startswith("##")
            if remark or SUMMARY & set(words(" ".join(cells[: self.anchor + 2]))):
                continue
            if any(map(is_number, cells)) and (stamp[:1].isdigit() or not at_end):
                raise InputError(
                    f"line {line}: {quoted(stamp)} is not a date; write it like 2026-03-05 17:00"
                )

    def _store(self, data: list[Row], width: int) -> None:
        if not data:
            return
        self.lines.append(np.array([line for line, _ in data]))
        rows = [row[1] if len(row[1]) == width else _fitted(row, width) for row in data]
        for column, cells in zip(self.sheet.columns, zip(*rows, strict=True), strict=True):
            if "\n" in "".join(cells):
                _refuse_open_quote(data, cells)
            column.extend(cells)
        if self.job.options.keep_rows:
            self.sheet.raw += rows
        self.count += len(rows)


def _fitted(row: Row, width: int) -> list[str]:
    line, cells = row
    if any(map(is_number, cells[width:])):
        raise InputError(
            f"line {line} has {len(cells)} cells under a header of {width}; if its numbers have "
            "decimal commas, separate the cells with semicolons"
        )
    return cells[:width] + [""] * (width - len(cells))


def _refuse_open_quote(data: list[Row], cells: tuple[str, ...]) -> None:
    for (line, _), cell in zip(data, cells, strict=True):
        if _SWALLOWED_ROW.search(cell[:2000]):
            start = line - cell.rstrip("\n").count("\n")
            raise InputError(f"a quotation mark on line {start} is never closed; remove it")
