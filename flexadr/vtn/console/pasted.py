"""Values as people paste them, and prices from a table or a file."""

import math
import re
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from flexadr.adapters.files import TimeTable
from flexadr.core.errors import InputError
from flexadr.core.signal import MAX_INTERVALS
from flexadr.core.times import format_duration, parse_duration

_MAX_CHARACTERS = 1_000_000
_STAMP = re.compile(r"\d:\d\d|\d{4}-\d\d-\d\d|\d/\d\d?/\d|\d\.\d\d?\.\d{4}")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,3})?", re.ASCII | re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}(\.\d+)?")


@dataclass(frozen=True, slots=True)
class Prices:
    start: datetime
    lengths: list[timedelta]
    values: list[float]


def is_table(text: str) -> bool:
    """Whether it has times, and so is for the file reader."""
    return bool(_STAMP.search(text))


def read_numbers(text: str, *, whole: bool = False) -> list[float]:
    """A column, a row or a list, under a heading or not. `whole` says that none has decimals."""
    if len(text) > _MAX_CHARACTERS:
        raise InputError(f"a signal takes {MAX_INTERVALS:,} values at most")
    lines = text.replace("\N{MINUS SIGN}", "-").strip().lstrip("\ufeff").splitlines()
    if len(lines) > 1 and re.match(r"\s*\"?[^\W\d]{2}", lines[0]):
        lines = "\n".join(lines[1:]).strip().splitlines()
    _check_no_gap(lines)
    words = [word for word in re.split(r",?\s+|;", " ".join(lines).rstrip(",")) if word]
    numbers = []
    for position, word in enumerate(_without_commas([w.strip('"') for w in words], whole), start=1):
        if not (_NUMBER.fullmatch(word) and math.isfinite(float(word))):
            raise InputError(f"value {position} is {word[:20]!r}, which is not a number")
        numbers.append(float(word))
    if not 1 <= len(numbers) <= MAX_INTERVALS:
        raise InputError(f"give 1 to {MAX_INTERVALS:,} values, one on each line")
    return numbers


def read_number(text: str) -> float:
    """One number, with a decimal point or comma."""
    word = text.strip().replace("\N{MINUS SIGN}", "-")
    if _THOUSANDS.fullmatch(word):
        raise InputError(f"write {word[:20]} without a comma, or with a decimal point")
    if not (_NUMBER.fullmatch(word := word.replace(",", ".")) and math.isfinite(float(word))):
        raise InputError("give a number, such as 12.5")
    return float(word)


def _check_no_gap(lines: list[str]) -> None:
    """An empty cell would move every later value to an earlier time."""
    for number, line in enumerate(lines, start=1):
        if not line.strip() or "\t\t" in line.strip() or ";;" in line:
            raise InputError(f"a value is missing on line {number}; fill it in, or close the gap")


def _without_commas(words: list[str], whole: bool) -> list[str]:
    with_comma = [word for word in words if "," in word]
    if with_comma and all(map(_THOUSANDS.fullmatch, with_comma)):
        raise InputError(f"write {with_comma[0]} without a comma, or with a decimal point")
    if with_comma and not whole and all(map(_DECIMAL_COMMA.fullmatch, with_comma)):
        if len(words) == 1 or any("." in word for word in words):
            raise InputError(
                f"{with_comma[0][:20]} could be one value or two; "
                "use a decimal point, or put each value on a line of its own"
            )
        return [word.replace(",", ".") for word in words]
    if with_comma and len(words) > 1 and not whole:
        raise InputError("put one value on each line, or all of them in one row")
    return [part for word in words for part in word.split(",")]


def read_lengths(text: str, count: int) -> list[str]:
    """One length for all `count` values, or one for each."""
    lengths = [each.strip() for each in text.split(",", MAX_INTERVALS)]
    for each in set(lengths) if count else ():
        if not each or not parse_duration(each):
            raise InputError("say how long each value lasts, such as 15m or 1h")
    if count and len(lengths) not in (1, count):
        raise InputError(f"give one length, or one for each of the {count} values")
    return (lengths * count)[:count]


def spelled_lengths(lengths: list[timedelta]) -> str:
    return ", ".join(map(format_duration, lengths if len(set(lengths)) > 1 else lengths[:1]))


def spelled_values(values: list[float]) -> str:
    return "\n".join(repr(float(each)).removesuffix(".0") for each in values)


def prices_in(table: TimeTable, start: datetime | None, now: datetime) -> Prices:
    """From `start` to the table's last price; by default, from the first step that is not over."""
    series = table.series("price")
    grid, known = series.grid, np.flatnonzero(np.isfinite(series.values))
    last = int(known[-1]) + 1 if known.size else 0
    first = max(int(known[0]) if known.size else 0, grid.index(start or now))
    covers = f"{table.source} has prices from {_shown(grid.start)} to {_shown(grid.time(last))}"
    if first >= last or (start and start < grid.time(first)):
        raise InputError(
            f"{covers}; " + ("choose a start in that span" if start else "all are past")
        )
    if last - first > MAX_INTERVALS:
        raise InputError(f"{covers}, over the limit of {MAX_INTERVALS:,} values; give fewer")
    values, begin = series.values[first:last], start or grid.time(first)
    if (gaps := np.flatnonzero(np.isnan(values))).size:
        at = _shown(grid.time(first + gaps[0]))
        raise InputError(f"{table.source} has no price for {at}; fill the gap")
    lengths = [grid.time(first + 1) - begin] + [grid.step] * (last - first - 1)
    return Prices(begin, lengths, values.round(9).tolist())


def _shown(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M} UTC"
