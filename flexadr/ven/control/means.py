"""Time-weighted means of irregular readings over regular periods."""

import math
from collections.abc import Mapping
from datetime import datetime, timedelta

from flexadr.core.times import floor_time

_LEAST_COVERAGE = 0.5


class PeriodMeans:
    def __init__(self, period: timedelta) -> None:
        self.period = period
        self._start: datetime | None = None
        self._sums: dict[str, tuple[float, float]] = {}

    def add(
        self, now: datetime, elapsed: timedelta, values: Mapping[str, float | None]
    ) -> tuple[datetime, dict[str, float]] | None:
        """Take the means over the time just `elapsed`.

        Once a period has ended, returns its start and the means that cover at least half of it.
        """
        if elapsed <= 2 * self.period:  # after a longer silence a reading says little
            weight = min(1.0, elapsed / self.period)
            for key, value in values.items():
                if value is not None and math.isfinite(value):
                    total, coverage = self._sums.get(key, (0.0, 0.0))
                    self._sums[key] = (total + weight * value, coverage + weight)
        ended, self._start = self._start, floor_time(now, self.period)
        if ended is None or ended == self._start:
            return None
        sums, self._sums = self._sums, {}
        return ended, {
            key: total / coverage
            for key, (total, coverage) in sums.items()
            if coverage >= _LEAST_COVERAGE
        }
