"""Rows from an xlsx workbook."""

import io
import warnings
import zipfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from functools import lru_cache, partial
from itertools import islice
from typing import Any

from flexadr.adapters.files.archives import check_size
from flexadr.adapters.files.column import Row, Stretch
from flexadr.adapters.files.compact import is_compact
from flexadr.adapters.files.job import Job, listed, quoted
from flexadr.adapters.files.limits import MAX_COLUMNS, MAX_PREAMBLE_ROWS
from flexadr.adapters.files.stamps import is_dated
from flexadr.core.errors import InputError

_STRETCH_CELLS = 10_000
_EXCEL_ROWS = 1_048_576
_EXCEL_DAY_ZERO = datetime.fromisoformat("1899-12-31")
_DOCTYPES = tuple("<!DOCTYPE".encode(codec) for codec in ("ascii", "utf-16-le", "utf-16-be"))


# Opens a sheet, and gives its likely number of rows and the rows' values.
_Opener = Callable[[], tuple[int, Iterable[Sequence[object]]]]


class Worksheet:
    """The one sheet that holds a time series, as text: row by row, or a stretch at once."""

    def __init__(self, content: bytes, job: Job) -> None:
        with _refusing_damage(), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles and extensions it drops
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                _check_parts(archive)
                self._compact = is_compact(archive, job.options.max_bytes)
            sheets = _loaded_sheets(content) if self._compact else _streamed_sheets(content)
            name = _choose_sheet(sheets, job)
            self._expected, values = sheets[name]()
        job.note(f"Excel workbook, sheet {quoted(name)}.")
        self._job, self._values, self._line = job, iter(values), 0
        self._put_back: deque[Sequence[object]] = deque()

    def rows(self) -> Iterator[Row]:
        with _refusing_damage():
            yield from _as_text(self._numbered(), self._job)

    def stretch(self, width: int) -> Stretch:
        """The next rows as columns. With no columns, `rows` must take over for a while."""
        self._job.progress(0.5 * min(1.0, self._line / self._expected))
        if self._put_back or not self._compact:
            return 0, []
        with _refusing_damage():
            rows = list(islice(self._values, _STRETCH_CELLS // width + 1))
            columns = [_column_text(cells) for cells in zip(*rows, strict=True)]
        if len(columns) == width and all(each.count("\n") == len(rows) - 1 for each in columns):
            self._line += len(rows)
            return self._line - len(rows) + 1, columns
        self._put_back.extend(rows)
        return 0, []

    def _numbered(self) -> Iterator[tuple[int, Sequence[object]]]:
        while True:
            values = self._put_back.popleft() if self._put_back else next(self._values, None)
            if values is None:
                return
            self._line += 1
            yield self._line, values


def _loaded_sheets(content: bytes) -> dict[str, _Opener]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    load = lru_cache(maxsize=1)(book.get_sheet_by_name)

    def opened(name: str) -> tuple[int, Iterable[Sequence[object]]]:
        sheet = load(name)
        if sheet.start is None or sheet.end is None:
            return 1, []
        margin: list[Any] = [""] * sheet.start[1]  # it leaves out empty columns, but not rows
        return sheet.end[0] + 1, map(
            margin.__add__, sheet.iter_rows()
        ) if margin else sheet.iter_rows()

    tables = (each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet)
    return {each.name: partial(opened, each.name) for each in tables}


def _streamed_sheets(content: bytes) -> dict[str, _Opener]:
    import openpyxl

    def opened(sheet: Any) -> tuple[int, Iterable[Sequence[object]]]:
        expected = sheet.max_row or _EXCEL_ROWS
        sheet.reset_dimensions()  # some programs declare a size that cuts the data off
        return expected, sheet.iter_rows(values_only=True)

    book = openpyxl.load_workbook(
        io.BytesIO(content), read_only=True, data_only=True, keep_links=False
    )
    return {sheet.title: partial(opened, sheet) for sheet in book.worksheets}


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except (InputError, GeneratorExit, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # whatever a malformed part happens to raise, a Rust panic included
        raise InputError("it is not a readable workbook; save it again as .xlsx or CSV") from None


def _check_parts(archive: zipfile.ZipFile) -> None:
    """Refuse a DTD. Reading in pieces also makes a part with a forged size fail its checksum."""
    for member in archive.infolist():
        with archive.open(member) as file:
            tail = b""
            while piece := file.read(1 << 16):
                piece = tail + piece
                if b"!" in piece and any(mark in piece for mark in _DOCTYPES):
                    raise InputError("the workbook has a DTD, which is not allowed")
                tail = piece[-20:]


def _choose_sheet(sheets: dict[str, _Opener], job: Job) -> str:
    def dated_rows(name: str) -> int:
        head = islice(_as_text(enumerate(sheets[name]()[1], 1), job), MAX_PREAMBLE_ROWS + 50)
        return sum(any(map(is_dated, cells[:20])) for _, cells in head)

    names = job.selected(sheets) or list(sheets)
    if len(names) > 1:
        scores = {name: dated_rows(name) for name in names}
        best = max(scores.values())
        # A cover sheet has a few dates too.
        names = [name for name in names if scores[name] >= min(best, 10)] if best else names[:1]
    if len(names) > 1:
        raise InputError(f"the sheets {listed(names)} all hold data; choose one with --select")
    return names[0]


def _as_text(rows: Iterable[tuple[int, Sequence[object]]], job: Job) -> Iterator[Row]:
    size, max_bytes = 0, job.options.max_bytes
    for line, values in rows:
        if line > _EXCEL_ROWS or len(values) > MAX_COLUMNS:
            raise InputError(
                f"row {line} is past the limit of {_EXCEL_ROWS:,} rows and {MAX_COLUMNS:,} "
                "columns; delete the unused ones"
            )
        cells = list(map(_text, values))
        if (size := size + len("".join(cells))) > max_bytes:  # a shared text counts at each use
            check_size(size, max_bytes)
        yield line, cells


def _column_text(values: Sequence[object]) -> str:
    """As `_text`, one value to a line."""
    if set(map(type, values)) == {float}:
        return "\n".join([*map(repr, values), ""]).replace(".0\n", "\n")[:-1]
    return "\n".join(map(_text, values))


def _text(value: object) -> str:
    if isinstance(value, datetime) and not value.microsecond and value.year > 1900:
        return value.isoformat(" ")
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, str):
        return value
    if type(value) is date:
        value = datetime.combine(value, time())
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
