"""The one reader behind every command."""

import csv
import gzip
import io
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from flexadr.adapters.files.options import QUANTITIES, ReadOptions
from flexadr.adapters.files.table import SourceRows, TimeTable
from flexadr.adapters.files.text import detect_encoding, opened
from flexadr.adapters.files.zones import zone_of_offsets
from flexadr.core.errors import InputError
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import parse_time

Progress = Callable[[float], None]
_DEFAULTS = ReadOptions()
_NAMES = {name: (name, 1.0) for name in QUANTITIES} | {
    "kwh": ("load_kw", 1.0),
    "export_kwh": ("export_kw", 1.0),
    "price_eur_mwh": ("price", 1e-3),
    "price_gbp_kwh": ("price", 1.0),
    "agile_gbp_kwh": ("price", 1.0),
    "co2_forecast_g_kwh": ("co2_kg_kwh", 1e-3),
    "pv_w_per_kw": ("pv_kw_per_kwp", 1e-3),
}


def read_table(
    path: Path | str, options: ReadOptions = _DEFAULTS, progress: Progress | None = None
) -> TimeTable:
    """Read a meter, price, forecast or thermal file. Raises InputError."""
    try:
        with opened(path) as file:
            content = file.read()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return read_table_bytes(content, str(path), options, progress)


def read_table_bytes(
    content: bytes, name: str, options: ReadOptions = _DEFAULTS, progress: Progress | None = None
) -> TimeTable:
    """As `read_table`, for an upload. `name` is only used in messages."""
    if content.startswith(b"\x1f\x8b"):
        content = gzip.decompress(content)
    text = io.StringIO(content.decode(detect_encoding(content)))
    header, *rows = filter(None, csv.reader(text))
    zone = options.timezone or (UTC if options.accept_naive else None)
    seconds = np.array([int(parse_time(row[0], zone).timestamp()) for row in rows])
    step = int(np.diff(np.unique(seconds)).min())
    index = (seconds - seconds.min()) // step
    start = datetime.fromtimestamp(int(seconds.min()), UTC)
    grid = TimeGrid(start, timedelta(seconds=step), int(index.max()) + 1)
    columns, positions, scales = {}, {}, {}
    for position, title in enumerate(header):
        if title in _NAMES:
            quantity, factor = _NAMES[title]
            factor /= grid.step_h if title in ("kwh", "export_kwh") else 1
            columns[quantity] = np.full(grid.count, np.nan)
            columns[quantity][index] = [float(row[position] or "nan") * factor for row in rows]
            positions[quantity], scales[quantity] = position, (factor, 0.0)
    offset = datetime.fromisoformat(rows[0][0]).utcoffset() or timedelta(0)
    zone = options.timezone or zone_of_offsets(seconds, np.array([int(offset.total_seconds())]))
    currency = next((code for code in ("EUR", "GBP") if code.lower() in "".join(header)), "")
    kept = SourceRows(header, rows, index, positions, scales) if options.keep_rows else None
    return TimeTable(name, grid, columns, zone, currency, (), kept)
