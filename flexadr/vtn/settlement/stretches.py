"""A year of one point's readings as arrays.

The rules are those of `portfolio.metering.MeterRecord`, and a test holds the two together. That
takes an object for each reading, which for a year's history costs more than the baseline does.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Self

import numpy as np

from flexadr.core.timegrid import Bools, Floats, TimeGrid
from flexadr.core.times import EPOCH, HOUR

_SAMPLE_SLACK = 1.5
_LONGEST_H = 1.1  # a register's rise over a longer outage says nothing of its shape


@dataclass(frozen=True, slots=True, eq=False)
class Stretches:
    """Known means, in order and without overlap. Times are in hours from `origin`."""

    origin: datetime
    starts_h: Floats
    lengths_h: Floats
    means: Floats

    @classmethod
    def of(
        cls,
        times_us: Floats,
        values: Floats,
        durations_us: Floats,
        is_kwh: Bools,
        period: timedelta,
    ) -> Self:
        """From readings in time order, with NaN for a value or duration that is not given."""
        first_us = float(times_us[0]) if len(times_us) else 0.0
        hour_us, period_h = HOUR / timedelta(microseconds=1), period / HOUR
        starts_h, durations_h = (times_us - first_us) / hour_us, durations_us / hour_us
        gaps_h = np.diff(times_us, append=np.nan) / hour_us
        rises = np.diff(values, append=np.nan)
        lasts = durations_h > 0
        on_time = (gaps_h <= period_h * _SAMPLE_SLACK) | (period_h == 0)
        cases = [lasts, is_kwh]
        lengths_h = np.select(
            cases, [np.fmin(durations_h, gaps_h), gaps_h], np.where(on_time, gaps_h, period_h)
        )
        over_h = np.where(lasts & is_kwh, durations_h, 1.0)
        means = np.select(
            cases, [values / over_h, np.where(rises >= 0, rises / gaps_h, np.nan)], values
        )
        kept = np.isfinite(means) & (lengths_h <= _LONGEST_H)
        origin = EPOCH + timedelta(microseconds=first_us)
        return cls(origin, starts_h[kept], lengths_h[kept], means[kept])

    def start(self, index: int) -> datetime:
        return self.origin + float(self.starts_h[index]) * HOUR

    def touching(self, start: datetime, end: datetime) -> Bools:
        first_h, last_h = ((moment - self.origin) / HOUR for moment in (start, end))
        return (self.starts_h < last_h - 1e-9) & (self.starts_h + self.lengths_h > first_h + 1e-9)

    def totals(self, grid: TimeGrid) -> tuple[Floats, Floats]:
        """For each step, the mean times the hours that it is known for, and those hours."""
        edges_h = (grid.start - self.origin) / HOUR + np.arange(grid.count + 1) * grid.step_h
        begun = np.searchsorted(self.starts_h, edges_h, side="right")
        starts_h, lengths_h = np.append(0.0, self.starts_h), np.append(0.0, self.lengths_h)
        left_h = np.clip(starts_h[begun] + lengths_h[begun] - edges_h, 0, lengths_h[begun])

        def per_step(rates: Floats) -> Floats:
            at_edges: Floats = np.cumsum(rates * lengths_h)[begun] - rates[begun] * left_h
            return np.diff(at_edges)

        return per_step(np.append(0.0, self.means)), per_step(np.ones(len(lengths_h)))
