"""Tables that write each date once: as a heading over its day, or in the day's first row."""

from collections.abc import Iterator
from itertools import chain, islice, pairwise

from flexadr.adapters.files.column import Row
from flexadr.adapters.files.limits import MAX_PREAMBLE_ROWS
from flexadr.adapters.files.stamps import is_clock, is_dated


def with_dates_carried(rows: Iterator[Row]) -> tuple[Iterator[Row], bool]:
    """The same rows, each with its date, and whether any date had to be carried down."""
    head = list(islice(rows, MAX_PREAMBLE_ROWS))
    for (_, upper), (_, lower) in pairwise(head):
        if len(lower) < 2 or not is_dated(upper[0]):
            continue
        if is_clock(lower[0].strip()) and not "".join(upper[1:]).strip():
            return _under_headings(chain(head, rows)), True
        if not lower[0].strip() and is_clock(lower[1].strip()):
            return _filled_down(chain(head, rows)), True
    return chain(head, rows), False


def _under_headings(rows: Iterator[Row]) -> Iterator[Row]:
    date = ""
    for line, cells in rows:
        if is_clock(cells[0].strip()):
            yield line, [f"{date} {cells[0].strip()}", *cells[1:]]
        elif cells[0][:1].isdigit() and not "".join(cells[1:]).strip():
            date = cells[0].strip().removesuffix(" 00:00:00")
        else:
            yield line, cells


def _filled_down(rows: Iterator[Row]) -> Iterator[Row]:
    date = ""
    for line, cells in rows:
        if cells[0].strip():
            date = cells[0]
        elif len(cells) > 1 and is_clock(cells[1].strip()):
            cells = [date, *cells[1:]]
        yield line, cells
