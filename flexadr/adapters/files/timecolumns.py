"""Finds the columns that say when each row is."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

from flexadr.adapters.files import stamps
from flexadr.adapters.files import vocabulary as known
from flexadr.adapters.files.column import Column
from flexadr.adapters.files.meaning import describe, says
from flexadr.adapters.files.numbers import is_number
from flexadr.adapters.files.sheet import Sheet
from flexadr.adapters.files.zones import stated_zone
from flexadr.core.errors import InputError

# 1715, 17.15 and 17-18 are times of day only under a title that says so.
_BARE_CLOCK = re.compile(r"[0-2]\d[0-5]\d|[0-2]?\d\.[0-5]\d|\d\d? ?- ?\d\d?")


@dataclass(slots=True)
class TimeColumns:
    """`date` may hold the time too. `used` are all columns that are about time, read or not."""

    date: Column
    clock: Column | None = None
    ordinal: Column | None = None
    end_date: Column | None = None
    end_clock: Column | None = None
    zone: Column | None = None
    used: list[Column] = field(default_factory=list)


def find_time_columns(sheet: Sheet) -> TimeColumns:
    samples = {column: column.sample() for column in sheet.columns}

    def mostly(test: Callable[[str], bool], column: Column) -> bool:
        return sum(map(test, samples[column])) > len(samples[column]) / 2

    dated = [c for c in sheet.columns if mostly(stamps.is_dated, c) and _may_be_time(c, samples[c])]
    if not dated:
        return _from_calendar_columns(sheet)
    dated = [c for c in dated if not is_number(samples[c][0])] or dated
    clocks = [c for c in sheet.columns if c not in dated and _holds_clocks(c, samples[c])]
    others = [column for column in sheet.columns if column not in dated + clocks]
    date, end_date = _start_and_end(_best_first(dated, samples, bool(clocks)))
    found = TimeColumns(date, end_date=end_date, used=dated + clocks)
    if clocks:
        found.clock, found.end_clock = _start_and_end(clocks, pair_unnamed=True)
    else:
        found.ordinal = next((c for c in others if _is_ordinal(c, samples[c])), None)
    found.zone = next((c for c in others if _is_zone(c, samples[c])), None)
    found.used += [column for column in (found.ordinal, found.zone) if column]
    return found


def _best_first(
    dated: list[Column], samples: dict[Column, list[str]], has_clock: bool
) -> list[Column]:
    """Without dates of issue or of the whole export. A stamp with an offset is beyond doubt."""
    own = [column for column in dated if not known.ISSUED & _title(column)] or dated
    most = max(len(samples[column]) for column in own)
    varied = [c for c in own if len(samples[c]) > min(most // 4, 1) or (has_clock and most < 3)]
    return sorted(
        varied, key=lambda c: (len(samples[c]) * 4 < most, not _has_offset(c, samples[c]))
    )


def _title(column: Column) -> set[str]:
    return set(known.words(column.title))


def _may_be_time(column: Column, sample: list[str]) -> bool:
    """A bare number such as 45123.5 is a time only under a title that allows it."""
    if not sample[0].replace(".", "", 1).replace(",", "", 1).isdigit():
        return True
    if not column.title:
        return column.position == 0
    return bool(known.TIME & _title(column)) and describe(column.title).unit is None


def _holds_clocks(column: Column, sample: list[str]) -> bool:
    if says(known.IGNORED, column.title) or len(sample) == 0:
        return False
    if sum(map(stamps.is_clock, sample)) > len(sample) / 2:
        return True
    bare = all(re.fullmatch(_BARE_CLOCK, cell) for cell in sample)
    return bare and bool(_title(column)) and _title(column) <= known.TIME | {"hours"}


def _has_offset(column: Column, sample: list[str]) -> bool:
    written = re.search(r"(?i)\d:\d\d.*(z|[-+]\d\d:?\d\d)$", sample[0][:300])
    return bool(written or stamps.is_count(sample[0]) or {"utc", "gmt"} & _title(column))


def _start_and_end(
    columns: list[Column], pair_unnamed: bool = False
) -> tuple[Column, Column | None]:
    ends = [c for c in columns if known.END & _title(c) and not known.START & _title(c)]
    starts = [column for column in columns if column not in ends]
    if not starts:
        return ends[0], None
    if not ends and pair_unnamed and len(starts) == 2 and starts[1].title in ("", starts[0].title):
        return starts[0], starts[1]
    # The end must be in the same zone as the start.
    ends = [end for end in ends if stated_zone(end.title) in (stated_zone(starts[0].title), None)]
    return starts[0], ends[0] if ends else None


def _is_ordinal(column: Column, sample: list[str]) -> bool:
    named = (known.HOUR | known.PERIOD) & _title(column) and not describe(column.title).unit
    numbered = sum(map(is_number, sample))
    several = len(sample) > 1 or bool(known.HOUR & _title(column))
    return bool(named) and several and numbered > len(sample) / 2


def _is_zone(column: Column, sample: list[str]) -> bool:
    if not sample:
        return False
    if all(cell.lower() in known.ZONE_HOURS and len(cell) > 2 for cell in sample):
        return True
    offsets = all(
        stamps.offset_of(cell) != stamps.NO_OFFSET or stated_zone(cell) for cell in sample
    )
    return offsets and bool(known.ZONE & _title(column))


def _from_calendar_columns(sheet: Sheet) -> TimeColumns:
    """Year, month, day, hour and minute, each in a column of its own."""
    year, month, day, hour, minute = (
        next((c for c in sheet.columns if " ".join(known.words(c.title)) in names), None)
        for names in (known.YEAR, known.MONTH, known.DAY, known.HOUR, known.MINUTE)
    )
    if not (year and month and day):
        raise InputError(
            "found no column of times; add one named timestamp, written like 2026-03-05 17:00"
        )
    parts = [year, month, day, *([hour, minute] if hour and minute else [])]
    layout = "{}-{}-{} {}:{:0>2}" if len(parts) == 5 else "{}-{}-{}"
    joined = Column(", ".join(column.title for column in parts), year.position)
    for chunks in zip(*(column.chunks for column in parts), strict=True):
        rows = zip(*(chunk.split("\n") for chunk in chunks), strict=True)
        joined.extend([layout.format(*row) for row in rows])
    return TimeColumns(joined, ordinal=None if minute else hour, used=[*parts, hour or day])
