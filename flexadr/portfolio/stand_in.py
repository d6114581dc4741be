"""A map for a site whose VEN sends none."""

import math
from datetime import tzinfo

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.flexmap import Direction, FlexibilityMap, Offers
from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.flexibility.estimators import history, holds
from flexadr.measurement.daytable import known_mean

_LIKE_DAYS = 10
_TRIM = 0.1


def stand_in_map(
    grid: TimeGrid,
    zone: tzinfo,
    *,
    meter: Series | None = None,
    baseline_kw: Floats | None = None,
    increase_kw: float | None = None,
    decrease_kw: float | None = None,
    partial: bool = True,
    cost_per_kwh: float = 0.0,
    country: str | None = None,
) -> FlexibilityMap:
    """By contracted capacity in a direction where that is given, and else by history.

    `meter` is the site's past power in kW, with NaN during events. Where `baseline_kw` does not
    say, the baseline is the mean of ten like days; with under three it is unknown, and nothing is
    offered. A contracted decrease stops at the site's least load or at zero, whichever is lower.
    """
    for name, amount in (("increase", increase_kw), ("decrease", decrease_kw)):
        if amount is not None and not 0 <= amount < math.inf:
            raise InputError(f"the contracted {name} is {amount:g} kW; give 0 or more")
    estimator = history.HistoryEstimator(_LIKE_DAYS, _TRIM, country)
    like_kw = np.sort(estimator.like_days_kw(grid, zone, meter), axis=0)  # NaN sorts last
    counts, periods = np.isfinite(like_kw).sum(axis=0), np.arange(grid.count)
    enough, trimmed = counts >= history.LEAST_DAYS, (_TRIM * counts + 1e-9).astype(np.int64)
    baseline = np.where(enough, known_mean(like_kw, axis=0), np.nan)
    if baseline_kw is not None:
        baseline = np.where(np.isfinite(Series(grid, baseline_kw).values), baseline_kw, baseline)

    def offers(direction: Direction) -> Offers:
        more = direction is Direction.INCREASE
        contracted_kw = increase_kw if more else decrease_kw
        if contracted_kw is None:
            edge_kw = like_kw[counts - 1 - trimmed if more else trimmed, periods]
            gap_kw = np.where(enough, direction.sign * (edge_kw - baseline), 0.0)
        else:
            room_kw = np.inf if more else baseline - np.fmin(like_kw[0], 0)
            gap_kw = np.minimum(np.full(grid.count, contracted_kw), room_kw)
            gap_kw *= partial | (gap_kw == contracted_kw)
        gap_kw = np.where(np.isfinite(baseline), np.fmax(gap_kw, 0), 0.0)
        # The last period stands for those past the grid, so that a short grid has its long holds.
        steps = holds.hold_steps(grid)
        least_kw = np.minimum.accumulate(holds.ahead(gap_kw, steps[-1], np.inf), axis=1)
        unknown = np.full(grid.count, np.nan)
        return Offers(
            least_kw[:, steps - 1],
            np.full(grid.count, cost_per_kwh),
            np.full(grid.count, partial),
            unknown,
            unknown,
        )

    return FlexibilityMap(grid, baseline, offers(Direction.INCREASE), offers(Direction.DECREASE))
