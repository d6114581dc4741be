"""Notices load that rises before an event, as it would if a site were lifting its baseline."""

import math

import numpy as np

from flexadr.core.timegrid import Floats, Ints
from flexadr.measurement.baselines.case import Case
from flexadr.measurement.baselines.result import MIN_TESTED_DAYS, Rise
from flexadr.measurement.daytable import known_mean, take

_SPREADS = 3.5
_SMALLEST_SHARE = 0.05  # of the usual load: a steady site is not flagged for a trifle
_MAD_TO_DEVIATION = 1.4826


def find_rise(case: Case, rows: Ints, read_kw: Floats) -> Rise:
    """`read_kw` is the folded load up to the event's start; `rows` are like days, then its own."""
    hour, start = case.table.per_hour, int(case.event[0])
    windows = [(case.cutoff - hours * hour, case.cutoff) for hours in (1, 2, 4)]
    if start > case.cutoff:
        windows.append((case.cutoff, start))
    found = [_rise(case, rows, read_kw, first, end) for first, end in windows]
    known = [rise for rise in found if math.isfinite(rise.excess_kw + rise.limit_kw)]
    if not known:
        return Rise(False, math.nan, math.nan, False)
    return max(
        known,
        key=lambda rise: (rise.suspicious and rise.before_cutoff, rise.excess_kw - rise.limit_kw),
    )


def _rise(case: Case, rows: Ints, read_kw: Floats, first: int, end: int) -> Rise:
    """The window's load against like days, allowing for how the day ran before the window."""
    during = known_mean(take(read_kw, rows, np.arange(first, end)))
    before = known_mean(take(read_kw, rows, np.arange(first - 2 * case.table.per_hour, first)))
    usable = np.isfinite(during + before)
    if not usable[-1] or usable[:-1].sum() < MIN_TESTED_DAYS:
        return Rise(False, math.nan, math.nan, False)
    during, before = during[usable], before[usable]
    centred = before - before[:-1].mean()
    spread = centred[:-1] @ centred[:-1]
    slope = np.clip(centred[:-1] @ during[:-1] / spread, 0, 1.5) if spread > 0 else 1.0
    excess = during - slope * centred
    excess -= np.median(excess[:-1])
    deviation = _MAD_TO_DEVIATION * np.median(np.abs(excess[:-1])) * (1 + 4 / len(excess))
    limit_kw = max(_SPREADS * deviation, _SMALLEST_SHARE * np.abs(during[:-1]).mean())
    return Rise(bool(excess[-1] > limit_kw), float(excess[-1]), float(limit_kw), end <= case.cutoff)
