"""What the imbalance price is likely to be, judged only by periods that are over."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np

from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import DAY, parse_time
from flexadr.measurement.settlement.imbalance import ImbalancePrices
from flexadr.portfolio.community.description import PERIOD

_KEPT = 1 - PERIOD / (14 * DAY)
_DOUBT_PERIODS = 24  # the persistence found counts for half after so many
_MOST_PERSISTENCE = 0.95


class SpreadForecast:
    """The imbalance price's distance from the day-ahead price, as a first-order process.

    How much of a spread lasts into the next period is learnt as prices come in. Where none does,
    or the prices come late, the forecast fades to zero and nothing is staked on it.
    """

    def __init__(self) -> None:
        self._seen_until: datetime | None = None
        self._spread = 0.0
        self._sums = np.zeros(4)  # of 1, spread squared, spread times the next, and half the gap

    @property
    def persistence(self) -> float:
        count, squares, products, _ = self._sums.tolist()
        found = products / squares if squares else 0.0
        return float(min(max(found, 0.0), _MOST_PERSISTENCE) * count / (count + _DOUBT_PERIODS))

    @property
    def half_gap(self) -> float:
        """Half the usual distance between the prices for being short and long."""
        return max(0.0, float(self._sums[3] / max(self._sums[0], 1.0)))

    def to_record(self) -> dict[str, Any]:
        until = self._seen_until and self._seen_until.isoformat()
        return {"seen_until": until, "spread": self._spread, "sums": self._sums.tolist()}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "SpreadForecast":
        """Raises `ValueError`, `TypeError` or `KeyError` for anything else."""
        found = cls()
        found._seen_until = parse_time(record["seen_until"]) if record["seen_until"] else None
        found._spread = float(record["spread"])
        found._sums = np.array(record["sums"], np.float64).reshape(4)
        if not np.isfinite(found._sums + found._spread).all():
            raise ValueError("a spread is not a number")
        return found

    def learn(self, now: datetime, prices: ImbalancePrices, day_ahead: Series) -> None:
        """From the periods that have ended by `now`, a period's start, and are new."""
        since = max(self._seen_until or now - DAY, now - DAY)
        grid = TimeGrid(since, PERIOD, max(0, (now - since) // PERIOD))
        short, long = (each.before(now).on(grid) for each in (prices.short, prices.long))
        spreads = (short + long) / 2 - day_ahead.on(grid)
        for step in np.flatnonzero(np.isfinite(spreads)).tolist():
            spread, last = float(spreads[step]), self._spread
            if self._seen_until == grid.time(step):
                seen = (1.0, last**2, last * spread, (short[step] - long[step]) / 2)
                self._sums = _KEPT * self._sums + seen
            self._spread, self._seen_until = spread, grid.time(step + 1)

    def expected(self, now: datetime, count: int) -> Floats:
        """For so many periods from `now`."""
        if self._seen_until is None:
            return np.zeros(count)
        leads = max((now - self._seen_until) // PERIOD, 0) + 1 + np.arange(count)
        return np.asarray(self._spread * self.persistence**leads)
