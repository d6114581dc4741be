"""Rows from an xlsx workbook."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from itertools import islice
from typing import Any

from flexadr.adapters.files.column import Row
from flexadr.adapters.files.job import Job, listed, quoted
from flexadr.adapters.files.limits import MAX_COLUMNS, MAX_PREAMBLE_ROWS
from flexadr.adapters.files.stamps import is_dated
from flexadr.core.errors import InputError

_EXCEL_ROWS = 1_048_576
_EXCEL_DAY_ZERO = datetime.fromisoformat("1899-12-31")
_DOCTYPES = tuple("<!DOCTYPE".encode(codec) for codec in ("ascii", "utf-16-le", "utf-16-be"))


def workbook_rows(content: bytes, job: Job) -> Iterator[Row]:
    """The rows of the one sheet that holds a time series, with every cell as text."""
    import openpyxl

    with _refusing_damage(), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles and extensions that it drops
        _check_parts(content)
        book = openpyxl.load_workbook(
            io.BytesIO(content), read_only=True, data_only=True, keep_links=False
        )
        sheet = _choose_sheet({sheet.title: sheet for sheet in book.worksheets}, job)
    job.note(f"Excel workbook, sheet {quoted(sheet.title)}.")
    with _refusing_damage():
        expected = sheet.max_row or _EXCEL_ROWS
        for line, cells in _rows(sheet):
            if not line % 5_000:
                job.progress(0.5 * min(1.0, line / expected))
            yield line, cells


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever a malformed part happens to raise
        raise InputError("it is not a readable workbook; save it again as .xlsx or CSV") from None


def _check_parts(content: bytes) -> None:
    """Refuse a DTD. Reading in pieces also makes a part with a forged size fail its checksum."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for member in archive.infolist():
            with archive.open(member) as file:
                tail = b""
                while piece := file.read(1 << 20):
                    if any(mark in tail + piece for mark in _DOCTYPES):
                        raise InputError("the workbook has a DTD, which is not allowed")
                    tail = piece[-20:]


def _choose_sheet(sheets: dict[str, Any], job: Job) -> Any:
    def dated_rows(name: str) -> int:
        head = islice(_rows(sheets[name]), MAX_PREAMBLE_ROWS + 50)
        return sum(any(map(is_dated, cells[:20])) for _, cells in head)

    names = job.selected(sheets) or list(sheets)
    if len(names) > 1:
        scores = {name: dated_rows(name) for name in names}
        best = max(scores.values())
        # A cover sheet has a few dates too.
        names = [name for name in names if scores[name] >= min(best, 10)] if best else names[:1]
    if len(names) > 1:
        raise InputError(f"the sheets {listed(names)} all hold data; choose one with --select")
    return sheets[names[0]]


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs declare a size that cuts the data off
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if line > _EXCEL_ROWS or len(values) > MAX_COLUMNS:
            raise InputError(
                f"row {line} is past the limit of {_EXCEL_ROWS:,} rows and {MAX_COLUMNS:,} "
                "columns; delete the unused ones"
            )
        yield line, [_text(value) for value in values]


def _text(value: object) -> str:
    if isinstance(value, time):
        value = datetime.combine(_EXCEL_DAY_ZERO, value)
    if isinstance(value, datetime):
        if value.year > 1900:  # a serial number is often a hair short of the second
            return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
        value -= _EXCEL_DAY_ZERO
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value)
