"""Load and baseline, summed over sites a slice at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial

import numpy as np
from sqlalchemy import Connection

from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import HOUR
from flexadr.vtn.fleet import meters
from flexadr.vtn.fleet.records import Site
from flexadr.vtn.oversight.digests import Read
from flexadr.vtn.store import placements, tables

SITES_PER_SLICE = 50
FEW_SITES = 50  # so many are summed while a page waits
_STILL_COMING = HOUR / 2
_ENOUGH_IN = 0.8

Values = list[float | None]


@dataclass(frozen=True, slots=True)
class Steps:
    """The times of the lists beside it. A value that is not known is null."""

    start: datetime
    step_s: float

    @classmethod
    def of(cls, grid: TimeGrid) -> "Steps":
        return cls(grid.start, grid.step.total_seconds())

    def series(self, values: Values) -> Series:
        grid = TimeGrid(self.start, timedelta(seconds=self.step_s), len(values))
        return Series(grid, np.array(values, np.float64))


def listed(values: Floats) -> Values:
    return [round(each, 3) if np.isfinite(each) else None for each in values.tolist()]


def metered_kw(connection: Connection, sites: Sequence[Site], grid: TimeGrid) -> Floats:
    """By site and step, the mean over as much of the step as has been read; else NaN."""
    energy_kwh, known_h = meters.energy_kwh(connection, sites, grid)
    power_kw = np.full(energy_kwh.shape, np.nan)
    np.divide(energy_kwh, known_h, out=power_kw, where=known_h > 1e-6)
    return power_kw


async def in_slices(
    read: Read, keys: Sequence[int], add: Callable[[Connection, list[Site]], None]
) -> None:
    def work(some: Sequence[int], connection: Connection) -> None:
        chosen = tables.vens.c.key.in_(some)
        add(connection, placements.sites(connection, chosen, even_removed=True))

    for first in range(0, len(keys), SITES_PER_SLICE):
        await read(partial(work, keys[first : first + SITES_PER_SLICE]))


class LoadSums:
    """A site that lacks one of the two in a step counts with the other, so it shows no change."""

    def __init__(self, grid: TimeGrid) -> None:
        self.grid = grid
        self._load_kw, self._baseline_kw = np.zeros((2, grid.count))
        self.metered, self._nominated = np.zeros((2, grid.count), np.int64)

    def add(self, load_kw: Floats, baseline_kw: Floats) -> None:
        """A row for each site, with NaN for what is not known."""
        has_load, has_baseline = np.isfinite(load_kw), np.isfinite(baseline_kw)
        self._load_kw += np.nansum(np.where(has_load, load_kw, baseline_kw), axis=0)
        self._baseline_kw += np.nansum(np.where(has_baseline, baseline_kw, load_kw), axis=0)
        self.metered += has_load.sum(axis=0)
        self._nominated += has_baseline.sum(axis=0)

    def baseline_kw(self) -> Floats:
        return np.where(self._nominated > 0, self._baseline_kw, np.nan)

    def load_kw(self, now: datetime) -> Floats:
        """Without the latest steps, while most of their readings are still to come."""
        known = (self.metered > 0) & (np.arange(self.grid.count) <= self.grid.index(now))
        recent = max(1, self.grid.index(now - _STILL_COMING))
        if recent < self.grid.count:
            known[recent:] &= self.metered[recent:] >= _ENOUGH_IN * self.metered[recent - 1]
        return np.where(known, self._load_kw, np.nan)
