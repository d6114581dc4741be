"""Dates and times as people write them.

Cells are grouped by shape, which is the cell with every digit turned to 0. A regular expression
reads each shape once, and numpy then takes the digits of all its cells from the same places.
"""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from flexadr.adapters.files.column import Column, kinds_of_lines, tidy
from flexadr.adapters.files.vocabulary import MONTHS, WEEKDAYS, ZONE_HOURS, plain

NO_OFFSET = 1_000_000
# The rows of a `Fields` array. A date's three numbers stand in the order written.
FIRST, SECOND, THIRD, CLOCK_S, OFFSET_S, STYLE = range(6)
Fields = NDArray[np.int32]
# STYLE: no date; year, month, day; three numbers in an unknown order; the same with dots.
UNDATED, YMD, UNORDERED, DOTTED = range(4)

_MAX_LENGTH = 100
_TO_SHAPE = str.maketrans("123456789", "0" * 9)
_MONTH = "(?P<month>[^\\W\\d_]{3,10})\\.?"
_DATES = (
    r"(?P<y>0000)(?P<mark>[-/. ])(?P<m>00?)(?P=mark)(?P<d>00?)",
    r"(?P<a>00?)(?P<mark>[-/.]) ?(?P<b>00?)(?P=mark) ?(?P<c>0000|00)",
    rf"(?P<d>00?)(?:st|nd|rd|th|er|\.)?(?: de |[-/ ])?{_MONTH}(?: de |,? |[-/])?(?P<y>0000|00)",
    rf"{_MONTH}[-/ ](?P<d>00?)(?:st|nd|rd|th)?(?:,? |[-/])(?P<y>0000|00)",
    rf"(?P<y>0000)[-/ ]{_MONTH}[-/ ](?P<d>00?)",
    r"(?P<y>0000)(?P<m>00)(?P<d>00)",
)
_ZONE = (
    r" ?\(?(?P<zone>[a-z]{1,4})?(?: ?(?P<sign>[-+])(?P<zh>00?)(?::?(?P<zm>00))?)?\)?"
    r"(?: ?\[[a-z_/]+\])?"
)
_CLOCKS = (
    r"(?P<H>00?)(?:[:h](?P<M>00)(?::(?P<S>00)(?:[.,](?P<F>0)0*)?)?|(?= ?[ap]\.?m))"
    rf"(?: ?(?P<half>[ap])\.? ?m\.?| ?(?:uhr|uur|h))?{_ZONE}",
    rf"(?P<H>00?)\.(?P<M>00)(?:\.(?P<S>00))?{_ZONE}",
    rf"(?P<H>00)(?:(?P<M>00)(?P<S>00)?)?{_ZONE}",
)
_DATE_PATTERNS = [re.compile(rf"(?:(?P<weekday>[^\W\d_]+)\.?,? )??{date}") for date in _DATES]
_CLOCK_PATTERNS = [re.compile(clock) for clock in _CLOCKS]
_JOINT = re.compile(r" at | um | à | - |, ?|[t_:]| +|")
_RANGE_JOINT = re.compile(r" ?(?:-|to|bis|tot|à|au|a|/) ?")
# Seconds or milliseconds since 1970, and spreadsheet serial days.
_COUNT = re.compile(r"1\d{9}(?:\d{3})?(?:\.\d+)?|[345]\d{4}(?:[.,]\d+)?")
_COMPACT = re.compile(r"(?:19|20)\d\d[01]\d[0-3]\d(?:[0-2]\d(?:[0-5]\d){0,2})?")


class BadStampError(Exception):
    def __init__(self, row: int) -> None:
        self.row = row


@dataclass(frozen=True, slots=True)
class Form:
    """Where one stamp's numbers stand in a shape, and what its words say."""

    spans: dict[str, tuple[int, int]]
    style: int = UNDATED
    month: int = 0
    half: str = ""
    zone_s: int = NO_OFFSET
    sign: int = 0


def is_dated(cell: str) -> bool:
    """Whether a cell has a date, alone, with a time, or as the start of a range."""
    return 5 <= len(cell) <= _MAX_LENGTH and dated_cells([cell])[0]


def dated_cells(cells: list[str]) -> list[bool]:
    text = tidy("\n".join(cell.strip().replace("\n", " ") for cell in cells))
    shapes = text.translate(_TO_SHAPE).split("\n")
    verdicts = {shape: _verdict(shape) for shape in set(shapes)}
    if None not in verdicts.values():
        return [bool(verdicts[shape]) for shape in shapes]
    return [
        bool(
            verdicts[shape]
            or (verdicts[shape] is None and (_COMPACT.fullmatch(cell) or is_count(cell)))
        )
        for shape, cell in zip(shapes, text.split("\n"), strict=True)
    ]


def all_dated(text: str) -> bool:
    """Whether every line of tidy text has a date."""
    verdicts = set(map(_verdict, kinds_of_lines(text.translate(_TO_SHAPE))[0]))
    return all(dated_cells(text.split("\n"))) if None in verdicts else False not in verdicts


def _verdict(shape: str) -> bool | None:
    """None for a bare number, where the digits decide."""
    if len(shape) >= 5 and shape.strip("0") in ("", ".", ","):
        return None
    forms = forms_of(shape)
    return bool(forms) and forms[0].style != UNDATED


def is_count(cell: str) -> bool:
    return _COUNT.fullmatch(cell) is not None and not _COMPACT.fullmatch(cell)


def is_clock(cell: str) -> bool:
    """Whether a cell is a time of day such as 17:00, 5 PM or 17:00-17:15, with no date."""
    forms = forms_of(cell.translate(_TO_SHAPE))
    return bool(forms) and forms[0].style == UNDATED and bool(re.search("(?i)[:hm]", cell))


@lru_cache(maxsize=4096)
def forms_of(shape: str) -> tuple[Form, ...]:
    """One form for a stamp, two for a range, none if the shape is neither."""
    text = shape.lower()
    if len(text) > _MAX_LENGTH or len(text) != len(shape) or "0" not in text:
        return ()
    # 17:00-17:15 is a range, though 2026-03-05 17:00-05:00 has an offset.
    if (whole := _form(text, 0, len(text))) and (whole.style != UNDATED or whole.sign >= 0):
        return (whole,)
    for joint in _RANGE_JOINT.finditer(text):
        start, end = _form(text, 0, joint.start()), _form(text, joint.end(), len(text))
        if start and end and ("M" in end.spans or end.half or end.style != UNDATED):
            return start, end
    return ()


def _form(text: str, start: int, stop: int) -> Form | None:
    for pattern in _DATE_PATTERNS:
        date = pattern.match(text, start, stop)
        if date is None or not _has_known_words(date):
            continue
        joint = _JOINT.match(text, date.end(), stop)
        if date.end() == stop:
            return _build([date])
        if joint and (clock := _clock(text, joint.end(), stop)):
            return _build([date, clock])
    clock = _clock(text, start, stop)
    return _build([clock]) if clock else None


def _has_known_words(date: re.Match[str]) -> bool:
    month, weekday = date.groupdict().get("month"), date["weekday"]
    return (not month or plain(month) in MONTHS) and (not weekday or plain(weekday) in WEEKDAYS)


def _clock(text: str, start: int, stop: int) -> re.Match[str] | None:
    for pattern in _CLOCK_PATTERNS:
        found = pattern.fullmatch(text, start, stop)
        if found and (found["zone"] is None or found["zone"] in ZONE_HOURS):
            return found
    return None


def _build(matches: list[re.Match[str]]) -> Form:
    text = {name: part for found in matches for name, part in found.groupdict().items() if part}
    spans = {
        name: found.span(name)
        for found in matches
        for name, part in found.groupdict().items()
        if part and part.isdigit()
    }
    style = YMD if "y" in text else UNDATED
    if "a" in text:
        style = DOTTED if text["mark"] == "." else UNORDERED
    hours = ZONE_HOURS.get(text.get("zone", ""))
    return Form(
        spans,
        style,
        MONTHS.get(plain(text.get("month", "")), 0),
        text.get("half", ""),
        NO_OFFSET if hours is None else round(hours * 3600),
        {"+": 1, "-": -1}.get(text.get("sign", ""), 0),
    )


def parse_stamps(column: Column) -> list[Fields]:
    """The fields of every cell: one array for stamps, two for ranges. Raises BadStampError."""
    parts: list[list[Fields]] = []
    done = 0
    for chunk in column.chunks:
        try:
            parts.append(_parse_chunk(chunk))
        except BadStampError as error:
            raise BadStampError(done + error.row) from None
        if len(parts[-1]) != len(parts[0]):
            raise BadStampError(done)
        done += parts[-1][0].shape[1]
    return [np.concatenate(side, axis=1) for side in zip(*parts, strict=True)]


def _parse_chunk(chunk: str) -> list[Fields]:
    shapes, kinds = kinds_of_lines(chunk.translate(_TO_SHAPE))
    lengths = np.array([len(shape) + 1 for shape in shapes])[kinds]
    starts = np.cumsum(lengths) - lengths
    digits = np.frombuffer(chunk.encode("ascii", "replace"), np.uint8) - np.uint8(ord("0"))
    sides = [np.zeros((6, len(kinds)), np.int32) for _ in forms_of(shapes[0])]
    for code, shape in enumerate(shapes):
        rows, forms = np.flatnonzero(kinds == code), forms_of(shape)
        firsts = starts[rows]
        if not forms or len(forms) != len(sides):
            raise BadStampError(int(rows[0]))
        for side, form in zip(sides, forms, strict=True):
            numbers = {name: _number(digits, firsts, *span) for name, span in form.spans.items()}
            places = rows if len(shapes) > 1 else slice(None)
            side[:, places], valid = _fields(form, numbers, len(rows))
            if not valid.all():
                raise BadStampError(int(rows[np.argmin(valid)]))
    return sides


def _number(digits: NDArray[np.uint8], firsts: NDArray[np.int64], begin: int, end: int) -> Fields:
    number = digits[begin:].take(firsts).astype(np.int32)
    for at in range(begin + 1, end):
        number = number * 10 + digits[at:].take(firsts)
    return number


def _fields(form: Form, numbers: dict[str, Fields], count: int) -> tuple[Fields, NDArray[np.bool_]]:
    zero = np.zeros(count, np.int32)
    hour, minute, second, tenths, zone_h, zone_m = (
        numbers.get(name, zero) for name in ("H", "M", "S", "F", "zh", "zm")
    )
    valid = (hour <= (12 if form.half else 25)) & (minute < 60) & (second < 61)
    valid &= (zone_h < 16) & (zone_m < 60)
    if form.half:
        hour = hour % 12 + (12 if form.half == "p" else 0)
    if form.style == YMD:
        year = numbers["y"]
        short = form.spans["y"][1] - form.spans["y"][0] == 2
        date = [
            full_year(year) if short else year,
            numbers.get("m", zero + form.month),
            numbers["d"],
        ]
    else:
        date = [numbers.get(name, zero) for name in "abc"]
    offset = form.sign * (zone_h * 3600 + zone_m * 60) if form.sign else zero + form.zone_s
    clock = hour * 3600 + minute * 60 + second + (tenths >= 5)
    return np.array([*date, clock, offset, zero + form.style], np.int32), valid


def full_year(year: Fields) -> Fields:
    return np.where(year < 70, year + 2000, np.where(year < 100, year + 1900, year))


def offset_of(cell: str) -> int:
    """The seconds in a cell such as MESZ, +01:00 or UTC-5; NO_OFFSET if it is something else."""
    found = re.fullmatch(_ZONE.replace("0", r"\d"), cell.lower())
    if found and found["sign"] and int(found["zh"]) < 16:
        seconds = int(found["zh"]) * 3600 + int(found["zm"] or 0) * 60
        return seconds if found["sign"] == "+" else -seconds
    hours = ZONE_HOURS.get(found["zone"]) if found else None
    return NO_OFFSET if hours is None else round(hours * 3600)
