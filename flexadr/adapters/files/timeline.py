"""Reads a table's time columns: stamps, ranges, dates with times, and numbered hours."""

import re
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo

import numpy as np

from flexadr.adapters.files import stamps
from flexadr.adapters.files import vocabulary as known
from flexadr.adapters.files.column import Column
from flexadr.adapters.files.dates import days_since_epoch, read_days
from flexadr.adapters.files.job import Job, quoted
from flexadr.adapters.files.numbers import BadNumberError, has_mark, parse_numbers
from flexadr.adapters.files.sheet import Sheet
from flexadr.adapters.files.stamps import CLOCK_S, NO_OFFSET, OFFSET_S, STYLE, Fields
from flexadr.adapters.files.timecolumns import TimeColumns, find_time_columns
from flexadr.adapters.files.zones import DAY_S, offsets_at, stated_zone, zone_of_offsets
from flexadr.core.errors import InputError
from flexadr.core.timegrid import Ints

_ZONE_LINE = re.compile(r"(?i)time ?zone|zeitzone|tijdzone|fuseau|zona horaria|times? (are )?in\b")
# "(UTC+01:00) Amsterdam" is Windows' name for a zone that does change its clocks.
_WINDOWS_ZONE = re.compile(r"\((UTC|GMT)[-+\d:]*\) \w")
_HOUR_RANGE = re.compile(r"^(\d\d?) ?- ?(\d\d?)$", re.MULTILINE)
_CLOCK_TAIL = re.compile(r"(?<=:\d\d) ?-(\d\d:\d\d)$", re.MULTILINE)
_SERIAL_DAYS_TO_1970 = 25569


@dataclass(slots=True)
class Timeline:
    """Each row's time as written.

    day, clock_s: days since 1970, and seconds into that day (24:00 and 25:00 stay as they are).
    offset_s: the UTC offset, or NO_OFFSET where `zone` gives it.
    durations_s: each row's length, if the file gives both ends.
    ends: whether the stamps are interval ends; None until something shows it.
    """

    column: Column
    day: Ints
    clock_s: Ints
    offset_s: Ints
    durations_s: Ints | None = None
    ends: bool | None = None
    zone: tzinfo = UTC
    shown_zone: tzinfo = UTC
    used: list[Column] = field(default_factory=list)

    @property
    def wall_s(self) -> Ints:
        return self.day * DAY_S + self.clock_s


def read_timeline(sheet: Sheet, job: Job) -> Timeline:
    columns = find_time_columns(sheet)
    sides = _parse(columns.date, sheet)
    day, order = read_days(sides[0], columns.date, sheet, job)
    timeline = Timeline(columns.date, day, *_clock_and_offset(sides[0]), used=columns.used)
    end = sides[1] if len(sides) > 1 else None
    if columns.clock and not timeline.clock_s.any():
        clocks = _parse(columns.clock, sheet)
        timeline.clock_s, timeline.offset_s = _clock_and_offset(clocks[0])
        end = clocks[1] if len(clocks) > 1 else end
    elif columns.ordinal and not timeline.clock_s.any():
        _count_periods(timeline, columns.ordinal, sheet, job)
    if end is None and timeline.durations_s is None:
        end = _end_fields(columns, sheet)
    if end is not None:
        timeline.durations_s, timeline.ends = _durations(timeline, end, order), False
    elif timeline.ends is None:
        timeline.ends = _marked_as_ends(timeline, columns)
    _set_zone(timeline, columns, sheet, job)
    if timeline.ends:
        _count_through_clock_changes(timeline)
    return timeline


def _clock_and_offset(fields: Fields) -> tuple[Ints, Ints]:
    return fields[CLOCK_S].astype(np.int64), fields[OFFSET_S].astype(np.int64)


def _parse(column: Column, sheet: Sheet) -> list[Fields]:
    if stamps.is_count(column.cell(0)):
        column = _spell_counts(column, sheet)
    else:
        column = _spell_ranges(column)
    try:
        return stamps.parse_stamps(column)
    except stamps.BadStampError as error:
        raise sheet.fault(
            column, error.row, "is not a time like the others; write it like 2026-03-05 17:00"
        ) from None


def _spell_ranges(column: Column) -> Column:
    """17-18, and "2026-03-05 17:00-17:15", whose end looks like an offset, as plain ranges."""
    sample = column.sample()
    if all(map(_HOUR_RANGE.fullmatch, sample)):
        return replace(column, chunks=[_HOUR_RANGE.sub(r"\1:00 - \2:00", c) for c in column.chunks])
    tails = {found[1] for cell in sample if (found := _CLOCK_TAIL.search(cell))}
    if len(tails) > 2 or (len(tails) == len(sample) == 2 and "T" not in sample[0]):
        return replace(column, chunks=[_CLOCK_TAIL.sub(r" - \1", c) for c in column.chunks])
    return column


def _spell_counts(column: Column, sheet: Sheet) -> Column:
    """Seconds or milliseconds since 1970 (UTC), or a spreadsheet's serial days (local), as ISO."""
    for row, cell in enumerate(column.cells()):
        if not stamps.is_count(cell):
            raise sheet.fault(column, row, "is not a time like the others")
    spelled = replace(column, chunks=[])
    for chunk in column.chunks:
        counts = np.array(chunk.replace(",", ".").split("\n"), np.float64)
        serial = counts < 1e6
        seconds = np.where(counts > 1e11, counts / 1000, counts)
        seconds = np.round(np.where(serial, (counts - _SERIAL_DAYS_TO_1970) * DAY_S, seconds))
        texts = np.datetime_as_string(seconds.astype(np.int64).astype("datetime64[s]"))
        spelled.extend(np.char.add(texts, np.where(serial, "", "Z")).tolist())
    return spelled


def _end_fields(columns: TimeColumns, sheet: Sheet) -> Fields | None:
    sides = [_parse(column, sheet)[0] for column in (columns.end_date, columns.end_clock) if column]
    if len(sides) == 2:
        sides[0][[CLOCK_S, OFFSET_S]] = sides[1][[CLOCK_S, OFFSET_S]]
    elif columns.end_date and columns.clock and not sides[0][CLOCK_S].any():
        return None  # a last day without a time says nothing about the interval
    return sides[0] if sides else None


def _durations(timeline: Timeline, end: Fields, order: str) -> Ints:
    dated = end[STYLE] != stamps.UNDATED
    day = np.where(dated, days_since_epoch(end, order), timeline.day)
    durations: Ints = day * DAY_S + end[CLOCK_S] - timeline.wall_s
    exact = (timeline.offset_s != NO_OFFSET) & (end[OFFSET_S] != NO_OFFSET)
    durations -= np.where(exact, end[OFFSET_S] - timeline.offset_s, 0)
    durations += np.where(~dated & (durations < -3600), DAY_S, 0)
    # An end such as 00:14 or 00:14:59 names the interval's last minute or second.
    durations += np.where(durations % 60 == 59, 1, 0)
    durations += np.where(durations % 300 == 240, 60, 0)
    durations += np.where((durations == 0) & ~timeline.clock_s.any(), DAY_S, 0)
    # Across a clock change the clock times differ by an hour more or less than the row lasts.
    padded = np.pad(durations, 2, mode="reflect" if len(durations) > 2 else "edge")
    night = np.flatnonzero(~exact & (timeline.clock_s < 4 * 3600))
    usual = np.sort(np.lib.stride_tricks.sliding_window_view(padded, 5)[night])[:, 2]
    durations[night] = np.where(np.abs(durations[night] - usual) == 3600, usual, durations[night])
    return durations


def _period_numbers(column: Column, sheet: Sheet) -> Ints:
    try:
        numbers = parse_numbers(column, "," if has_mark(column, ",") else ".", set())
        if (whole := (numbers % 1 == 0) & (numbers >= 0)).all():
            return numbers.astype(np.int64)
        row = int(np.argmin(whole))
    except BadNumberError as error:
        row = error.row
    raise sheet.fault(column, row, "is not the number of an hour or period")


def _count_periods(timeline: Timeline, column: Column, sheet: Sheet, job: Job) -> None:
    numbers = _period_numbers(column, sheet)
    title, most = set(known.words(column.title)), int(numbers.max())
    step_s = next(
        (DAY_S // count for count in (24, 48, 96, 288) if abs(most - count) <= count // 24), 0
    )
    if not step_s and known.HOUR & title and most <= 25:
        step_s = 3600
    if not step_s and job.options.step:
        step_s = int(job.options.step.total_seconds())
    if not step_s or most * step_s > DAY_S + 3600:
        raise InputError(
            f"cannot tell how long the periods in {quoted(column.name)} are (the highest is "
            f"{most}); correct that or give their length with --step"
        )
    if job.options.stamp:
        from_one = job.options.stamp == "end" or (most * step_s == DAY_S and numbers.min() > 0)
    elif numbers.min() <= 1 or most * step_s >= DAY_S or known.END & title:
        from_one = bool(numbers.min())
    else:
        raise InputError(
            f"cannot tell whether {quoted(column.name)} counts from 0 or from 1; "
            "give --stamp start for 0 or --stamp end for 1"
        )
    job.note(f"{quoted(column.name)} counts each day's periods from {int(from_one)}.")
    timeline.clock_s, timeline.ends = numbers * step_s, from_one
    timeline.durations_s = np.full(len(numbers), step_s)


def _marked_as_ends(timeline: Timeline, columns: TimeColumns) -> bool | None:
    title = set(known.words((columns.clock or columns.date).title))
    _roll_midnights(timeline)
    if (timeline.clock_s == DAY_S).any() and not (timeline.clock_s == 0).any():
        return True
    if known.START & title:
        return False
    return True if (known.END | known.END_BY_CUSTOM) & title else None


def _roll_midnights(timeline: Timeline) -> None:
    """Read 00:00 as 24:00 where it closes a day under that day's date."""
    day, clock = timeline.day, timeline.clock_s
    if np.sign(np.diff(clock)).sum() < 0:
        day, clock = day[::-1], clock[::-1]  # views, so the change below reaches the timeline
    midnights = np.flatnonzero(clock == 0)
    if not midnights.size or midnights[0] == 0 or len(midnights) > len(clock) / 3:
        return
    above = np.maximum.accumulate(np.where(clock > 0, np.arange(len(clock)), 0))[midnights]
    closing = (day[above] == day[midnights]) & (clock[above] >= 23 * 3600)
    if closing.mean() > 0.5:
        clock[midnights] = DAY_S


def _set_zone(timeline: Timeline, columns: TimeColumns, sheet: Sheet, job: Job) -> None:
    texts = [column.title for column in (columns.date, columns.clock, columns.ordinal) if column]
    if columns.zone:
        names, codes = columns.zone.categories()
        offsets = np.array([stamps.offset_of(name) for name in names] or [NO_OFFSET])
        if names and (timeline.offset_s == NO_OFFSET).all():
            timeline.offset_s = offsets[codes]
        texts += names if len(names) == 1 else []
    texts += filter(_ZONE_LINE.search, map(" ".join, sheet.preamble))
    stated = next(
        filter(None, (stated_zone(t) for t in texts if not _WINDOWS_ZONE.search(t))), None
    )
    given, local = job.options.timezone, timeline.offset_s == NO_OFFSET
    if not local.any():
        job.note("Times carry their UTC offset.")
        seconds = timeline.wall_s - timeline.offset_s
        timeline.shown_zone = given or stated or zone_of_offsets(seconds, timeline.offset_s)
        return
    if stated or given:
        job.note(f"Times are in {stated or given}{', as the file says' if stated else ''}.")
    elif job.options.accept_naive and local.all():
        job.note("Times have no zone and are taken as they are.")
    else:
        raise sheet.fault(
            columns.date,
            int(np.argmax(local)),
            "has no UTC offset; give the file's time zone with --tz, such as --tz Europe/Amsterdam",
        )
    timeline.zone, timeline.shown_zone = stated or given or UTC, given or stated or UTC


def _count_through_clock_changes(timeline: Timeline) -> None:
    """A day that runs to hour 23 or 25 counts the hours since midnight, whatever the clocks do."""
    days, index = np.unique(timeline.day, return_inverse=True)
    guess = days * DAY_S - offsets_at(days * DAY_S, timeline.zone)
    opening = offsets_at(guess - 3600, timeline.zone)
    length_s = DAY_S + opening - offsets_at(guess + DAY_S - 3600, timeline.zone)
    last = np.zeros(len(days), np.int64)
    np.maximum.at(last, index, timeline.clock_s)
    counts = (length_s != DAY_S) & (last == length_s)
    if not (timeline.clock_s == 0).any():
        rows = counts[index] & (timeline.offset_s == NO_OFFSET)
        timeline.offset_s[rows] = opening[index][rows]
    if (overlong := days[last > np.maximum(length_s, DAY_S)]).size:
        raise InputError(
            f"{overlong[:1].astype('datetime64[D]')[0]} has 25 hours in the file but not in "
            f"{timeline.zone}; give the right zone with --tz"
        )
