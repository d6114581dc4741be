"""What the reader returns."""

import csv
import io
import math
from dataclasses import dataclass
from datetime import tzinfo

from flexadr.adapters.files.numbers import is_blank
from flexadr.adapters.files.options import QUANTITIES
from flexadr.core.errors import InputError
from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, Ints, TimeGrid


@dataclass(frozen=True, slots=True, eq=False)
class SourceRows:
    """A table's cells as they were read, so that a command can print the file back.

    grid_index: each row's step in the grid, or -1.
    positions: where each quantity stands in a row, if it came from one column.
    scales: for each of those, `(factor, shift)`: value inside = cell * factor + shift.
    """

    header: list[str]
    cells: list[list[str]]
    grid_index: Ints
    positions: dict[str, int]
    scales: dict[str, tuple[float, float]]
    delimiter: str = ","
    decimal_mark: str = "."

    def filled_csv(self, quantity: str, values: Floats) -> str:
        """The table as CSV, with the empty cells of `quantity` taken from `values` (on the grid).

        New cells are in the column's own unit and decimal mark; all others are unchanged.
        """
        if quantity not in self.positions:
            raise InputError(f"the file needs exactly one {quantity} column to fill")
        position, (factor, shift) = self.positions[quantity], self.scales[quantity]
        text = io.StringIO()
        writer = csv.writer(text, delimiter=self.delimiter, lineterminator="\n")
        writer.writerow(self.header)
        for cells, index in zip(self.cells, self.grid_index.tolist(), strict=True):
            row = list(cells)
            empty = is_blank(row[position])
            if empty and index >= 0 and math.isfinite(values[index]):
                cell = f"{(values[index] - shift) / factor:.4f}"
                row[position] = cell.replace(".", self.decimal_mark)
            writer.writerow(row)
        return text.getvalue()


@dataclass(frozen=True, slots=True, eq=False)
class TimeTable:
    """A file's values on a regular grid, in the units used inside; NaN where it has none.

    columns: by quantity (see `options.QUANTITIES`). Powers are means over the step. `load_kw` is
        negative where a file with one signed column shows net feed-in. Prices are per kWh.
    timezone: the zone given or stated by the file; else one that reproduces the file's offsets.
    currency: an ISO 4217 code, or "" if the file does not say.
    notes: what the reader understood, as sentences for the user.
    rows: the cells as read, if `ReadOptions.keep_rows` was set and the file is a plain table.
    """

    source: str
    grid: TimeGrid
    columns: dict[str, Floats]
    timezone: tzinfo
    currency: str = ""
    notes: tuple[str, ...] = ()
    rows: SourceRows | None = None

    def series(self, name: str) -> Series:
        """One quantity. Raises InputError if the file does not have it."""
        if name not in self.columns:
            raise InputError(
                f"{self.source}: found no {QUANTITIES.get(name, name)}, only "
                f"{', '.join(self.columns)}; add a column named {name}, "
                f"or point at one with --column {name}=HEADER"
            )
        return Series(self.grid, self.columns[name])
