"""Takes from each residual what the ones before it foretell, whichever of them are known."""

import numpy as np
from scipy import sparse

from flexadr.core.timegrid import Bools, Floats

_ROWS_PER_LAG = 20


def whitener(
    residual: Floats, known: Bools, weights: Floats, steps_per_day: int
) -> tuple[sparse.csr_array, Floats]:
    """A filter whose output is close to uncorrelated, and that output's variance in each step.

    It is an autoregression on the last few steps and on the same time yesterday. Each pattern of
    gaps among those has its own, fitted on all steps that have at least the same lags.
    """
    day, count = steps_per_day, len(residual)
    wanted = {1, 2, 3, day // 12, day // 4, day // 2, day - 1, day, day + 1}
    lags = np.array(sorted(lag for lag in wanted if lag > 0))
    rows = np.flatnonzero(known)
    earlier = rows[:, None] - lags
    present = (earlier >= 0) & known[np.maximum(earlier, 0)]
    values = np.column_stack((residual[rows], residual[np.maximum(earlier, 0)] * present))
    bits = 1 << np.arange(len(lags))
    patterns, which, counts = np.unique(present @ bits, return_inverse=True, return_counts=True)
    values *= np.sqrt(weights[rows])[:, None]
    sizes = np.bincount(which, weights[rows])
    blocks = np.split(values[np.argsort(which, kind="stable")], np.cumsum(counts)[:-1])
    products = np.array([block.T @ block for block in blocks])
    taps, variances = np.zeros((len(patterns), len(lags))), np.zeros(len(patterns))
    for number, pattern in enumerate(patterns.tolist()):
        while True:
            used, alike = np.flatnonzero(pattern & bits), patterns & pattern == pattern
            if sizes[alike].sum() >= _ROWS_PER_LAG * len(used):
                break
            pattern -= int(bits[used[-1]])
        moments = products[alike].sum(axis=0)
        among, with_own = moments[np.ix_(used + 1, used + 1)], moments[used + 1, 0]
        ridge = (1e-9 * moments[0, 0] + 1e-300) * np.eye(len(used))
        taps[number, used] = found = np.linalg.solve(among + ridge, with_own)
        freedom = max(sizes[alike].sum() - len(used), 1e-12)
        variances[number] = (moments[0, 0] - found @ with_own) / freedom
    entries = np.column_stack((np.ones(len(rows)), -taps[which]))
    columns = np.column_stack((rows, np.maximum(earlier, 0)))
    places = (np.repeat(rows, len(lags) + 1), columns.ravel())
    variance = np.full(count, np.inf)
    variance[rows] = np.maximum(variances[which], 0.0)
    return sparse.csr_array((entries.ravel(), places), shape=(count, count)), variance
