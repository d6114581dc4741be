"""Numbers as people write them: decimal commas, thousands marks, units and fillers."""

import math
import re
from collections.abc import Iterable

import numpy as np

from flexadr.adapters.files.column import Column
from flexadr.core.timegrid import Floats

_BLANKS = frozenset({
    "", "-", "--", "---", "?", ".", "nan", "na", "n/a", "#n/a", "#nv", "#n/b", "n/e", "n.a.", "n/d",
    "nd", "n.v.t.", "nvt", "k.a.", "null", "none", "nil", "missing", "no data", "unknown", "\\n",
    "unavailable",
})  # fmt: skip
_SYMBOL = r"(?:[$€£¥]|EUR|USD|GBP)"
_NUMBER = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])? ?(?P<money>{_SYMBOL})? ?(?P<late_sign>-)?"
    r"(?P<digits>(?:\d{1,3}(?:[ ']\d{3})+|\d+)(?:[.,]\d+){0,5}[.,]?|[.,]\d+)"
    r"(?P<power>[eE][-+]?\d{1,3})?(?P<last_sign>-)?"
    r" ?(?P<unit>(?:[$€£¥%°]|[^\W\d_])(?:[$€£/°]|[^\W\d_]){0,9}2?)?(?(open)\))"
)
_NOT_PLAIN = re.compile(r"[^-+\d.eE\n]")
_LARGEST = 1e15

# For each mark, what shows it to be the decimal one: it cannot be setting off thousands there.
_DECIMAL = {
    mark: re.compile(
        rf"\{mark}(?:\d{{1,2}}(?![\d.,])|\d{{4}}|\d+[eE][-+\d])"
        rf"|(?:(?<![\d.,])0?|\d{{4}}|\d[ '\{other}]\d{{3}})\{mark}\d"
    )
    for mark, other in (".,", ",.")
}
_GROUPED = {mark: re.compile(rf"\d\{mark}\d{{3}}\{mark}\d{{3}}") for mark in ".,"}


class BadNumberError(Exception):
    def __init__(self, row: int) -> None:
        self.row = row


def is_blank(cell: str) -> bool:
    return cell.strip().lower() in _BLANKS


def is_number(cell: str) -> bool:
    return len(cell) < 50 and _NUMBER.fullmatch(cell.strip()) is not None


def written_units(column: Column) -> set[str]:
    """The units and currencies written inside a sample of the cells, as in "0.5 kWh"."""
    matches = (_NUMBER.fullmatch(cell) for cell in column.sample() if len(cell) < 50)
    return {_unit(found) for found in matches if found} - {""}


def _unit(found: re.Match[str]) -> str:
    return f"{found['money'] or ''}{found['unit'] or ''}"


def has_mark(column: Column, mark: str) -> bool:
    return any(mark in chunk for chunk in column.chunks)


def proven_marks(columns: Iterable[Column]) -> set[str]:
    """The marks that some cell shows to be decimal; 1,234 shows nothing."""
    marks = set()
    for column in columns:
        for mark, other in (".,", ",."):
            for chunk in column.chunks:
                if mark in chunk and _DECIMAL[mark].search(chunk):
                    marks.add(mark)
                    break
                if mark in chunk and _GROUPED[mark].search(chunk):
                    marks.add(other)
                    break
    return marks


def parse_numbers(column: Column, mark: str, units: set[str]) -> Floats:
    """NaN for blanks and fillers. Raises BadNumberError for what is no number in `units`."""
    parts: list[Floats] = []
    for chunk in column.chunks:
        try:
            parts.append(_parse_plain(chunk, mark))
        except ValueError:
            parts.append(_parse_written(chunk.split("\n"), mark, units, sum(map(len, parts))))
    values = np.concatenate(parts)
    if (huge := np.flatnonzero(np.abs(values) > _LARGEST)).size:
        raise BadNumberError(int(huge[0]))
    return values


def _parse_plain(chunk: str, mark: str) -> Floats:
    if mark == ",":
        chunk = chunk.replace(".", "?").replace(",", ".")
    if _NOT_PLAIN.search(chunk):
        raise ValueError
    cells = chunk.split("\n")
    if "" in cells:
        cells = [cell or "nan" for cell in cells]
    return np.fromiter(map(float, cells), np.float64, len(cells))


def _parse_written(cells: list[str], mark: str, units: set[str], first_row: int) -> Floats:
    known = {}
    for cell in dict.fromkeys(cells):
        try:
            known[cell] = _parse_cell(cell, mark, units)
        except ValueError:
            raise BadNumberError(first_row + cells.index(cell)) from None
    return np.array([known[cell] for cell in cells])


def _parse_cell(cell: str, mark: str, units: set[str]) -> float:
    if is_blank(cell):
        return math.nan
    found = _NUMBER.fullmatch(cell) if len(cell) < 50 else None
    if found is None or _unit(found) not in ("", *units):
        raise ValueError
    whole, _, fraction = found["digits"].partition(mark)
    first, *groups = re.split(r"[ '.,]", whole)
    if groups and (len(groups[-1]) != 3 or not 0 < int(first) < 1000):
        raise ValueError
    value = float(f"{first}{''.join(groups)}.{fraction}{found['power'] or ''}")
    signs = (found["sign"], found["late_sign"], found["last_sign"])
    return -value if found["open"] or "-" in signs else value
