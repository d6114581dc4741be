"""Writes a table as flexadr's own plain CSV, which the reader takes back without any flag."""

from collections.abc import Iterator
from datetime import datetime, time

import numpy as np

from flexadr.adapters.files.table import TimeTable
from flexadr.core.timegrid import Floats
from flexadr.core.times import DAY, HOUR

_CHUNK_STEPS = 20_000


def plain_csv(table: TimeTable) -> Iterator[str]:
    """Pieces of CSV: `timestamp` (the interval's start), `kwh`, `export_kwh`, then the rest.

    A gap is an empty cell. Where one column has both directions, the negative part is feed-in.
    """
    columns = _energy_columns(table)
    columns |= {k: v for k, v in table.columns.items() if k not in ("load_kw", "export_kw")}
    yield ",".join(("timestamp", *columns)) + "\n"
    for first in range(0, table.grid.count, _CHUNK_STEPS):
        steps = range(first, min(first + _CHUNK_STEPS, table.grid.count))
        stamps = [_start(table, step).isoformat() for step in steps]
        cells = [_cells(values[first : steps.stop]) for values in columns.values()]
        yield "".join(",".join(row) + "\n" for row in zip(stamps, *cells, strict=True))


def _energy_columns(table: TimeTable) -> dict[str, Floats]:
    taken, fed = table.columns.get("load_kw"), table.columns.get("export_kw")
    if taken is not None and fed is None and (taken < 0).any():
        taken, fed = np.maximum(taken, 0), np.maximum(-taken, 0)
    powers = {"kwh": taken, "export_kwh": fed}
    return {name: kw * table.grid.step_h for name, kw in powers.items() if kw is not None}


def _start(table: TimeTable, step: int) -> datetime:
    start = table.grid.time(step).astimezone(table.timezone)
    if table.grid.step == DAY and table.grid.start.astimezone(table.timezone).time() == time():
        # The grid's days all have 24 hours, but the file's began at midnight.
        return datetime.combine((start + HOUR).date(), time(), table.timezone)
    return start


def _cells(values: Floats) -> list[str]:
    rounded = np.round(values, 9) + 0.0  # adding zero turns -0.0 into 0.0
    return ["" if value != value else f"{value:.12g}" for value in rounded.tolist()]
