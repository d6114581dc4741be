"""Turns a table with a row for each day and a column for each period into one with a row each."""

import re
from dataclasses import replace

import numpy as np

from flexadr.adapters.files.column import Column
from flexadr.adapters.files.job import Job
from flexadr.adapters.files.limits import MAX_ROWS
from flexadr.adapters.files.meaning import describe
from flexadr.adapters.files.numbers import is_blank
from flexadr.adapters.files.sheet import Sheet
from flexadr.adapters.files.stamps import is_clock
from flexadr.adapters.files.vocabulary import METER_POINT, words
from flexadr.core.errors import InputError

_FEWEST_PERIODS = 23
_PERIOD = re.compile(
    r"(\D*?)(\d\d?:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?(?: ?- ?\d\d?:\d\d(?: ?[AaPp][Mm])?)?|"
    r"\d{1,3})(\D*)"
)


def one_row_per_period(sheet: Sheet, job: Job) -> Sheet:
    """The same sheet if its columns are not periods of the day."""
    families: dict[tuple[str, str, bool], dict[Column, str]] = {}
    for column in sheet.columns:
        if found := _PERIOD.fullmatch(column.title[:100]):
            families.setdefault((found[1], found[3], is_clock(found[2])), {})[column] = found[2]
    large = {key: family for key, family in families.items() if len(family) >= _FEWEST_PERIODS}
    if not large:
        return sheet
    first = next(iter(large.values()))
    large = {key: each for key, each in large.items() if [*each.values()] == [*first.values()]}
    periods = [
        column
        for family in families.values()
        if len(family) >= _FEWEST_PERIODS
        for column in family
    ]
    rest = [column for column in sheet.columns if column not in periods]
    if any(
        ":" in cell and not re.search(r"\b00?:00", cell)
        for c in rest
        for cell in c.sample()
        if cell[0].isdigit()
    ):
        return sheet  # the rows have times of their own, so these are numbered meters
    if len(sheet.lines) * len(first) > MAX_ROWS:
        raise InputError(f"it has more than the limit of {MAX_ROWS:,} values; split it")
    job.note(f"Each row is a day, with {len(first)} columns for its periods.")
    title = _value_title(rest)
    return _stacked(sheet, large, [c for c in rest if not _is_daily_figure(c)], title)


def _value_title(rest: list[Column]) -> str:
    """The periods' own titles rarely say what they hold; a daily total or a meter's number does."""
    for column in rest:
        unit = describe(column.title).unit
        if unit and unit.per_step and _is_daily_figure(column):
            return f"usage in {unit.name}"
    return "usage" if any(METER_POINT & set(words(column.title)) for column in rest) else "value"


def _is_daily_figure(column: Column) -> bool:
    return bool(re.search(r"(?i)total|sum|daily|gesamt|max|min\b|average", column.title))


def _stacked(
    sheet: Sheet,
    families: dict[tuple[str, str, bool], dict[Column, str]],
    rest: list[Column],
    title: str,
) -> Sheet:
    (*_, clocked), first = next(iter(families.items()))
    labels = list(first.values())
    period = Column("time" if clocked else "period", len(sheet.columns))
    values = [
        Column(f"{title} {before}{after}".strip(), next(iter(family)).position)
        for (before, after, _), family in families.items()
    ]
    copies = [replace(column, chunks=[]) for column in rest]
    counts = []
    for index in range(len(sheet.columns[0].chunks)):
        tables = [
            np.array([column.chunks[index].split("\n") for column in family], object).T
            for family in families.values()
        ]
        # Periods 49 and 50 are blank except on the day when the clocks go back.
        keep = clocked | ~np.vectorize(is_blank, otypes=[bool])(tables[0])
        counts.append(keep.sum(axis=1))
        if not keep.any():
            continue
        period.extend(np.broadcast_to(np.array(labels, object), keep.shape)[keep].tolist())
        for column, table in zip(values, tables, strict=True):
            column.extend(table[keep].tolist())
        for copy, column in zip(copies, rest, strict=True):
            cells = np.array(column.chunks[index].split("\n"), object)
            copy.extend(np.repeat(cells, counts[-1]).tolist())
    if not period.chunks:
        raise InputError("all of its values are blank")
    per_row = np.concatenate(counts)
    firsts = np.cumsum(per_row) - per_row
    return Sheet(
        sheet.preamble,
        sheet.header,
        [*copies, period, *values],
        sheet.delimiter,
        np.repeat(sheet.lines, per_row),
        [(int(firsts[row]), []) for row, _ in sheet.blocks],
    )
