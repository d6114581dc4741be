"""Takes out of a day table what was evidently not measured."""

import numpy as np

from flexadr.core.timegrid import Floats

_WILD_RANGES = 3
_ROUNDING_K = 0.21  # three values, each rounded to 0.1 K, bend by at most 0.2


def without_wild_readings(load_kw: Floats) -> Floats:
    """Without brief readings far outside the range of nearly all days: those are meter faults."""
    read = load_kw[np.isfinite(load_kw).any(axis=1)]
    if len(read) < 5:
        return load_kw
    low = np.quantile(np.nanmin(read, axis=1), 0.05, method="higher")
    high = np.quantile(np.nanmax(read, axis=1), 0.95, method="lower")
    wild = np.abs(load_kw - (low + high) / 2) > (_WILD_RANGES + 0.5) * (high - low)
    brief = wild.sum(axis=1) < np.isfinite(load_kw).sum(axis=1) / 2
    return np.where(wild & brief[:, None] & (high > low), np.nan, load_kw)


def without_filled_weather(outdoor_c: Floats) -> Floats:
    """Without days that lie, hour for hour, on a straight line with their neighbours.

    Archives fill a station's outage so, and real weather never does it.
    """
    bends = np.abs(np.diff(outdoor_c, 2, axis=0))
    testable = np.isfinite(bends).mean(axis=1) >= 0.5
    straight = testable & ~(bends > _ROUNDING_K).any(axis=1)
    filled = np.zeros(len(outdoor_c), dtype=bool)
    filled[1:-1] = straight
    # An outage that is still running has no later day to show it.
    filled[2:] |= straight & np.append(~testable[1:], True)
    return np.where(filled[:, None], np.nan, outdoor_c)
