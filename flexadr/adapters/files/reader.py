"""The one reader behind every command."""

import os
from pathlib import Path

from flexadr.adapters.files.archives import ZIP_MARK, check_size, unpack
from flexadr.adapters.files.channel import Contents
from flexadr.adapters.files.dayrows import one_row_per_period
from flexadr.adapters.files.delimited import DelimitedText
from flexadr.adapters.files.entsoe import read_entsoe, refusal_reason
from flexadr.adapters.files.greenbutton import read_green_button
from flexadr.adapters.files.gridding import to_grid
from flexadr.adapters.files.job import Job, Progress, listed, quoted
from flexadr.adapters.files.markup import as_utf8, is_markup, root_name
from flexadr.adapters.files.options import ReadOptions
from flexadr.adapters.files.sheet import Sheet, read_sheet
from flexadr.adapters.files.table import TimeTable
from flexadr.adapters.files.tabular import TableReader
from flexadr.adapters.files.text import detect_encoding, opened
from flexadr.adapters.files.workbook import Worksheet
from flexadr.core.errors import InputError

_DEFAULTS = ReadOptions()


def read_table(
    path: Path | str, options: ReadOptions = _DEFAULTS, progress: Progress | None = None
) -> TimeTable:
    """Read a meter, price, forecast or thermal file: CSV, xlsx or XML, plain or packed.

    `progress` is called with the share done. Raises InputError, naming the file and the cure, for
    anything that is wrong or that cannot be told without one of the options.
    """
    try:
        with opened(path) as file:
            check_size(os.fstat(file.fileno()).st_size, options.max_bytes)
            content = file.read(options.max_bytes + 1)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return read_table_bytes(content, str(path), options, progress)


def read_table_bytes(
    content: bytes, name: str, options: ReadOptions = _DEFAULTS, progress: Progress | None = None
) -> TimeTable:
    """As `read_table`, for an upload. `name` is only used in messages."""
    job = Job(options, progress or (lambda share: None))
    try:
        found = _open(unpack(content, job), job)
        reader = None
        if isinstance(found, Sheet):
            reader = TableReader(sheet := one_row_per_period(found, job), job)
            found = reader.contents()
        if unmatched := set(options.select) - job.matched_selections:
            raise InputError(f"it has nothing called {listed(sorted(unmatched))}; check --select")
        grid, columns = to_grid(found, job)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    rows = reader.source_rows(grid) if reader and sheet.raw else None
    job.progress(1.0)
    return TimeTable(name, grid, columns, found.zone, found.currency, tuple(job.notes), rows)


def _open(content: bytes, job: Job) -> Sheet | Contents:
    if content.startswith(ZIP_MARK):
        sheet = Worksheet(content, job)
        return read_sheet(sheet.rows(), "", job, sheet.stretch)
    encoding = detect_encoding(content)
    if not is_markup(content, encoding):
        text = DelimitedText(content, encoding, job)
        return read_sheet(text.rows(), text.delimiter, job, text.stretch)
    content = as_utf8(content, encoding)
    root = root_name(content)
    if root in ("feed", "entry"):
        return read_green_button(content, job)
    if root == "Publication_MarketDocument":
        return read_entsoe(content, job)
    if root == "Acknowledgement_MarketDocument":
        raise refusal_reason(content, job)
    if root.lower() == "html":
        raise InputError("it is a web page, perhaps a login page; download the data again")
    raise InputError(
        f"XML with the root {quoted(root)} is not supported; give a Green Button feed, "
        "an ENTSO-E price document, CSV or xlsx"
    )
