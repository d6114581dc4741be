"""Gives each value of a channel its interval: duplicates, spacing, end stamps and registers."""

from dataclasses import dataclass, replace
from datetime import timedelta, tzinfo

import numpy as np

from flexadr.adapters.files.arrays import distinct_sorted
from flexadr.adapters.files.channel import Channel
from flexadr.adapters.files.job import Job, counted, quoted
from flexadr.adapters.files.zones import DAY_S, moment
from flexadr.core.errors import InputError
from flexadr.core.timegrid import Bools, Floats, Ints
from flexadr.core.times import format_duration

_ROUND_STEPS_S = np.array([1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, DAY_S])
# So many equal distances in a row are a resolution, not a string of gaps.
_RESOLUTION_RUN = 12


@dataclass(frozen=True, slots=True, eq=False)
class Spans:
    """Intervals in time order that do not overlap, each with its mean; NaN where unknown."""

    starts: Ints
    durations_s: Ints
    means: Floats
    step_s: int


def spelled(seconds: int) -> str:
    return format_duration(timedelta(seconds=int(seconds)))


def to_spans(channel: Channel, zone: tzinfo, job: Job) -> Spans:
    channel = _without_duplicates(replace(channel, seconds=_steadied(channel, job)), zone, job)
    if channel.form == "register":
        return _differences(channel, zone, job)
    if channel.durations_s is None:
        if channel.form == "amount":
            channel = _without_fillers(channel)
        durations, step_s = _spacing(channel, job)
    else:
        durations, step_s = _stated_spacing(channel, channel.durations_s, zone)
    if durations.max() > DAY_S + 3600:
        raise InputError(
            f"{quoted(channel.name)} has values for {spelled(durations.max())}; export the data "
            "by the day, the hour or the quarter hour"
        )
    starts = channel.seconds - durations if channel.ends else channel.seconds
    if (overlaps := np.flatnonzero(starts[1:] < (starts + durations)[:-1])).size:
        raise InputError(
            f"the intervals of {quoted(channel.name)} overlap at "
            f"{moment(starts[overlaps[0] + 1], zone).isoformat()}; keep one resolution there"
        )
    means = channel.values * (3600 / durations) if channel.form == "amount" else channel.values
    return Spans(starts, durations, means, step_s)


def _steadied(channel: Channel, job: Job) -> Ints:
    """Stamps moved onto the round step that they are all close to, if there is one."""
    seconds, distinct = channel.seconds, distinct_sorted(channel.seconds)
    if len(distinct) < 2:
        return seconds
    usual = float(np.median(np.diff(distinct)))
    step = int(_ROUND_STEPS_S[np.argmin(np.abs(np.log(_ROUND_STEPS_S / usual)))])
    if (np.diff(distinct) % step == 0).all() or abs(usual - step) > step / 10:
        return seconds
    origin = int(distinct[0]) if step == DAY_S else 0
    rounded = origin + (seconds - origin + step // 2) // step * step
    if np.abs(rounded - seconds).max() > step / 10 or len(distinct_sorted(rounded)) < len(distinct):
        return seconds
    if step == DAY_S:
        job.note("Days of 23 and 25 hours count as 24, with their energy unchanged.")
    else:
        job.note(f"Rounded the times to the nearest {spelled(step)}.")
    return rounded


def _pick(channel: Channel, rows: Ints) -> Channel:
    durations = None if channel.durations_s is None else channel.durations_s[rows]
    return replace(
        channel, seconds=channel.seconds[rows], values=channel.values[rows], durations_s=durations
    )


def _without_duplicates(channel: Channel, zone: tzinfo, job: Job) -> Channel:
    """Sorted, with one row for each time. A time with two different values becomes a gap."""
    if (np.diff(channel.seconds) > 0).all():
        return channel
    channel = _pick(channel, np.lexsort((np.isnan(channel.values), channel.seconds)))
    firsts = np.flatnonzero(np.diff(channel.seconds, prepend=channel.seconds[0] - 1))
    low, high = np.fmin.reduceat(channel.values, firsts), np.fmax.reduceat(channel.values, firsts)
    clashes = np.flatnonzero(high - low > 1e-9 * np.abs(high))
    repeats = int(np.isfinite(channel.values).sum() - np.isfinite(low).sum()) - len(clashes)
    channel = _pick(channel, firsts)
    if repeats:
        job.note(f"Left out {counted(repeats, 'duplicate row')}.")
    if clashes.size:
        first = moment(channel.seconds[clashes[0]], zone).isoformat()
        problem = (
            f"{quoted(channel.name)} has different values for the same time "
            f"({counted(len(clashes), 'time')}, the first at {first})"
        )
        if len(clashes) > len(firsts) / 4:
            raise InputError(f"{problem}; keep one meter in the file, or add the time of day")
        job.note(f"{problem}; those are left as gaps. If the clocks changed then, check --tz.")
        channel.values[clashes] = np.nan
    return channel


def _without_fillers(channel: Channel) -> Channel:
    """Hourly amounts in a table of quarter hours have blanks between them that are no gaps."""
    rows = np.flatnonzero(np.isfinite(channel.values))
    strides = np.diff(rows)
    if (
        len(rows) > _RESOLUTION_RUN
        and np.mean(strides == np.median(strides)) > 0.9
        and np.median(strides) > 1
    ):
        return _pick(channel, rows)
    return channel


def _stated_spacing(channel: Channel, durations: Ints, zone: tzinfo) -> tuple[Ints, int]:
    if durations.min() <= 0:
        at = moment(channel.seconds[np.argmin(durations)], zone).isoformat()
        raise InputError(f"the interval at {at} does not end after it starts; correct its end")
    durations = np.where(np.abs(durations - DAY_S) <= 3600, DAY_S, durations)
    lengths, counts = np.unique(durations, return_counts=True)
    # A few odd intervals, as at a meter change, do not set the step.
    regular = np.isin(lengths, _ROUND_STEPS_S) & (counts >= 4) | (counts == counts.max())
    return durations, int(np.gcd.reduce(lengths[regular]))


def _spacing(channel: Channel, job: Job) -> tuple[Ints, int]:
    """Each value's length and the step, from the distances between stamps."""
    asked = int(job.options.step.total_seconds()) if job.options.step else 0
    distances = np.diff(channel.seconds[::-1] * -1 if channel.ends else channel.seconds)
    if not distances.size:
        if not asked:
            raise InputError("it has only one time; give the interval's length with --step")
        return np.array([asked]), asked
    resolutions = _resolutions(distances)
    if np.median(distances) > DAY_S + 3600 and distances.min() > DAY_S + 3600:
        return np.append(distances, distances[-1]), int(distances.min())  # refused by the caller
    if resolutions.size:
        step = int(np.gcd.reduce(resolutions))
    elif asked:
        step, resolutions = (
            asked,
            np.full(len(distances), max(asked, 3 * int(np.median(distances)))),
        )
        resolutions[-1] = max(distances[-1], 1)
    else:
        raise InputError(
            f"the times of {quoted(channel.name)} are unevenly spaced; "
            "give the step to put them on, such as --step 15m"
        )
    durations = np.append(np.minimum(distances, resolutions), resolutions[-1])
    return durations[::-1] if channel.ends else durations, step


def _resolutions(distances: Ints) -> Ints:
    """The resolution in force at each distance; empty if the stamps follow none."""
    firsts = np.flatnonzero(np.diff(distances, prepend=0))
    lengths = np.diff(firsts, append=len(distances))
    runs = firsts[lengths >= _RESOLUTION_RUN]
    if lengths[lengths >= _RESOLUTION_RUN].sum() > len(distances) / 2:
        latest = np.searchsorted(runs, np.arange(len(distances)), "right") - 1
        return distances[runs[np.maximum(latest, 0)]]
    for step in distinct_sorted(distances)[:20]:
        if np.mean(distances == step) >= 0.1 and np.mean(distances % step == 0) >= 0.75:
            return np.full(len(distances), step)
    return distances[:0]


def _differences(channel: Channel, zone: tzinfo, job: Job) -> Spans:
    """A register's rise between readings. Across a gap or a fall, the use is unknown."""
    values = channel.values.copy()
    values[(values == 0) & (np.fmax.accumulate(values) > 0) & _recovers(values)] = np.nan
    rows = np.flatnonzero(np.isfinite(values))
    if len(rows) < 2:
        raise InputError(f"the register {quoted(channel.name)} needs at least two readings")
    channel = _pick(replace(channel, ends=False), rows)
    lengths, step = _spacing(channel, job)
    if step > DAY_S:
        raise InputError(f"the readings are {spelled(step)} apart; export them at least daily")
    distances, rises = np.diff(channel.seconds), np.round(np.diff(channel.values), 9)
    across_gap, falls = distances > lengths[:-1] * 1.5, rises < 0
    # A reading that dips and recovers spoils the rise after it as well.
    falls[1:] |= falls[:-1] & (rises[1:] >= -rises[:-1])
    if (lost := rises[across_gap & ~falls].sum()) > 0:
        job.note(f"{quoted(channel.name)} rose by {lost:.6g} kWh during gaps, which stay gaps.")
    if falls.any():
        first = moment(channel.seconds[np.argmax(falls) + 1], zone).isoformat()
        job.note(f"{quoted(channel.name)} falls back, first at {first}; those steps are gaps.")
    means = np.where(across_gap | falls, np.nan, rises * (3600 / distances))
    return Spans(channel.seconds[:-1], distances, means, step)


def _recovers(values: Floats) -> Bools:
    """Whether a later reading is back at the level of all earlier ones."""
    return np.fmax.accumulate(values[::-1])[::-1] >= np.fmax.accumulate(values)
