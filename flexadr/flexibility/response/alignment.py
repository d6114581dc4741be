"""Finds a load that answers the price of another time, as when two columns were joined wrongly."""

from datetime import timedelta

import numpy as np

from flexadr.core.timegrid import Floats
from flexadr.core.times import DAY, HOUR
from flexadr.flexibility.response.background import slot_means
from flexadr.flexibility.response.fit import PriceHistory

_UNMISTAKABLE = 6.5  # standard deviations; every shift is tried, so chance gives 4 or 5


def stray_shifts(history: PriceHistory) -> list[timedelta]:
    """How long after a price rise the load falls most clearly; empty if it never does.

    Negative means before. Both are taken as hourly changes, less their usual daily pattern.
    """
    grid = history.grid
    slot, hour = np.arange(grid.count) % (DAY // grid.step), max(1, HOUR // grid.step)

    def surprises(values: Floats) -> Floats:
        change = values - np.concatenate((np.full(hour, np.nan), values[:-hour]))
        known, change = np.isfinite(change) * 1.0, np.nan_to_num(change)
        return np.asarray((change - slot_means(slot, change, known)) * known)

    def at_each_shift(late: Floats, early: Floats) -> Floats:
        size = 2 * grid.count
        return np.fft.irfft(np.fft.rfft(late, size) * np.conj(np.fft.rfft(early, size)))

    # Ranks, so that a few very high prices do not drown the rest.
    ranks = np.searchsorted(np.unique(history.price), history.price) + 0 * history.price
    load, price = surprises(history.load_kw), surprises(ranks)
    load = np.clip(load, -3 * load.std(), 3 * load.std())
    variance = at_each_shift((load != 0) * 1.0, price**2) * np.mean(load**2)
    overlaps = variance > max(0.1 * np.quantile(variance, 0.9), 1e-30)
    if not overlaps.any():
        return []
    scores = at_each_shift(load, price)[overlaps] / np.sqrt(variance[overlaps])
    if scores.min() > -_UNMISTAKABLE * max(scores.std(), 1e-9):
        return []
    shift = int(np.flatnonzero(overlaps)[scores.argmin()])
    return [(shift if shift < grid.count else shift - 2 * grid.count) * grid.step]
