"""Puts channels on one regular grid."""

from datetime import timedelta, tzinfo

import numpy as np

from flexadr.adapters.files.arrays import distinct_sorted
from flexadr.adapters.files.channel import Contents
from flexadr.adapters.files.job import Job, counted
from flexadr.adapters.files.limits import MAX_SPARSE_STEPS, MAX_STEPS
from flexadr.adapters.files.options import QUANTITIES
from flexadr.adapters.files.spans import Spans, spelled, to_spans
from flexadr.adapters.files.zones import DAY_S, moment, offset_at
from flexadr.core.errors import InputError
from flexadr.core.timegrid import Floats, TimeGrid

_STRAY_GAP_S = 366 * DAY_S


def to_grid(contents: Contents, job: Job) -> tuple[TimeGrid, dict[str, Floats]]:
    """The finest step in the file, over its whole span. Longer values are spread evenly."""
    zone = contents.zone
    spans = [to_spans(channel, zone, job) for channel in contents.channels]
    start, step, count = _extent(spans, zone, job)
    grid = TimeGrid(moment(start), timedelta(seconds=step), count)
    job.note(
        f"{counted(count, 'step')} of {spelled(step)}, from {moment(start, zone).isoformat()} "
        f"to {grid.end.astimezone(zone).isoformat()}."
    )
    columns = {}
    for quantity, words in QUANTITIES.items():
        own = [
            each
            for each, channel in zip(spans, contents.channels, strict=True)
            if channel.quantity == quantity
        ]
        if not own:
            continue
        if any((each.durations_s[np.isfinite(each.means)] > step).any() for each in own):
            job.note(f"Some {words} values cover more than {spelled(step)} and are spread evenly.")
        columns[quantity] = _total([_placed(each, start, step, count) for each in own])
        if (gaps := np.flatnonzero(np.isnan(columns[quantity]))).size:
            first = grid.time(gaps[0]).astimezone(zone).isoformat()
            job.note(f"No {words} for {counted(len(gaps), 'step')}, the first at {first}.")
    if all(np.isnan(values).all() for values in columns.values()):
        raise InputError("all of its values are blank; if they are formulas, save them as values")
    return grid, columns


def _extent(spans: list[Spans], zone: tzinfo, job: Job) -> tuple[int, int, int]:
    """The grid's start, step and count."""
    starts = distinct_sorted(np.concatenate([each.starts for each in spans]))
    end = max(int(each.starts[-1] + each.durations_s[-1]) for each in spans)
    if job.options.step:
        step = int(job.options.step.total_seconds())
        phase = -offset_at(starts[0], zone) % step
    else:
        step = int(np.gcd.reduce([each.step_s for each in spans]))
        phases, counts = np.unique(starts % step, return_counts=True)
        phase = int(phases[np.argmax(counts)])
    start = int(starts[0] - (starts[0] - phase) % step)
    count = -((start - end) // step)
    distances = np.diff(starts, append=end)
    widest = int(np.argmax(distances))
    before, after = widest + 1, len(starts) - widest - 1
    stray = distances[widest] > _STRAY_GAP_S and min(before, after) <= 2 < max(before, after)
    if stray or count > min(MAX_STEPS, max(MAX_SPARSE_STEPS, 100 * len(starts))):
        if distances[widest] > (end - start) / 4 and after:
            raise InputError(
                f"its times jump from {moment(starts[widest], zone).isoformat()} to "
                f"{moment(starts[widest + 1], zone).isoformat()}; correct or remove the stray date"
            )
        raise InputError(
            f"{count:,} steps of {spelled(step)} are past the limit for {len(starts):,} times; "
            "split the file or give a longer --step"
        )
    return start, step, count


def _placed(spans: Spans, start: int, step: int, count: int) -> Floats:
    """The mean in each step; NaN unless the step is wholly covered."""
    known = np.isfinite(spans.means)
    starts, durations, means = (
        spans.starts[known] - start,
        spans.durations_s[known],
        spans.means[known],
    )
    placed = np.full(count, np.nan)
    if not (starts % step).any() and not (durations % step).any():
        repeats = durations // step
        within = np.arange(repeats.sum()) - np.repeat(np.cumsum(repeats) - repeats, repeats)
        placed[np.repeat(starts // step, repeats) + within] = np.repeat(means, repeats)
        return placed
    corners = np.column_stack((starts, starts + durations)).ravel()
    edges = np.arange(count + 1) * step

    def integral(rates: Floats) -> Floats:
        totals = np.cumsum(rates * durations)
        running = np.column_stack((np.append(0.0, totals[:-1]), totals)).ravel()
        return np.diff(np.interp(edges, corners, running))

    whole = integral(np.ones(len(means))) > step - 0.5
    placed[whole] = integral(means)[whole] / step
    return placed


def _total(parts: list[Floats]) -> Floats:
    """The sum of tariffs or phases. Where they take turns, a blank is not a missing reading."""
    stacked = np.array(parts)
    known = np.isfinite(stacked)
    some, every = known.any(axis=0), known.all(axis=0)
    take_turns = every.sum() < some.sum() / 2
    return np.where(some if take_turns else every, np.nansum(stacked, axis=0), np.nan)
