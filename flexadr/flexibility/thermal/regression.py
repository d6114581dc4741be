"""Linear regression that finds how much each group of its terms matters, under drifting errors."""

from dataclasses import dataclass

import numpy as np

from flexadr.core.timegrid import Floats, Ints

_FIRST_PENALTY = 0.1
_PENALTIES = (1e-5, 1e4)
_FAITH = 0.2  # in the first penalty, as a number of terms
_ROUNDS = 6


@dataclass(frozen=True, slots=True)
class Noise:
    """The errors of a model of power, as standard deviations.

    A drift keeps `drift_kept` of itself from step to step; jitter is new in each. While setpoints
    are moved, the response to them has an error too, in proportion to the move.
    """

    drift_kw: float
    drift_kept: float
    jitter_kw: float
    response_kw_per_k: float
    response_kept: float
    response_jitter: float = 0.4

    def whitened(self, table: Floats, steps: Ints, size_k: Floats) -> Floats:
        """Rows at the rising `steps`, as the surprises of a Kalman filter, which are independent.

        They are in units of `drift_kw`, so that a prior means the same for any size of plant.
        """
        drift, response = np.zeros((2, table.shape[1]))
        settled = (self.response_kw_per_k / self.drift_kw) ** 2
        jitter = (self.jitter_kw / self.drift_kw) ** 2
        of_drift, of_both, of_response = 1.0, 0.0, settled  # the covariance
        surprises = np.empty_like(table)
        gaps = np.diff(steps, prepend=steps[0]).tolist()
        for row, (gap, size) in enumerate(zip(gaps, size_k.tolist(), strict=True)):
            kept, response_kept = self.drift_kept**gap, self.response_kept**gap
            drift, response = kept * drift, response_kept * response
            of_drift = 1 + kept**2 * (of_drift - 1)
            of_response = settled + response_kept**2 * (of_response - settled)
            of_both *= kept * response_kept
            to_drift, to_response = of_drift + size * of_both, of_both + size * of_response
            variance = to_drift + size * to_response + jitter
            variance += settled * (self.response_jitter * size) ** 2
            surprise = table[row] - drift - size * response
            drift += to_drift / variance * surprise
            response += to_response / variance * surprise
            of_drift -= to_drift**2 / variance
            of_both -= to_drift * to_response / variance
            of_response -= to_response**2 / variance
            surprises[row] = surprise / variance**0.5
        return surprises

    def split(self, errors_kw: Floats, size_k: Floats) -> tuple[Floats, Floats]:
        """The parts of some consecutive errors that are drift, and that are the response's own.

        An error of NaN is not known.
        """
        count, known = len(errors_kw), np.isfinite(errors_kw)
        apart, same = abs(np.subtract.outer(np.arange(count), np.arange(count))), np.eye(count)
        drift = self.drift_kw**2 * self.drift_kept**apart
        response = np.outer(size_k, size_k) * self.response_kw_per_k**2
        response *= self.response_kept**apart + self.response_jitter**2 * same
        total = drift + response + self.jitter_kw**2 * same
        weights = np.linalg.solve(total[np.ix_(known, known)], errors_kw[known])
        return drift[:, known] @ weights, response[:, known] @ weights


def fit_groups(
    terms: Floats, wanted: Floats, groups: Ints, penalties: Floats | None = None
) -> tuple[Floats, Floats]:
    """The weights, and each group's ridge penalty as the data make it most probable.

    This is the evidence approximation of MacKay, "Bayesian interpolation" (1992). `penalties`
    are those of an earlier fit, to start from.
    """
    products, moments, total = terms.T @ terms, terms.T @ wanted, float(wanted @ wanted)
    if penalties is None:
        penalties = np.full(groups.max() + 1, _FIRST_PENALTY)
    for _ in range(_ROUNDS):
        spread = np.linalg.inv(products + np.diag(penalties[groups]))
        weights = spread @ moments
        variance = max(total - float(moments @ weights), 1e-12 * total, 1e-30) / len(wanted)
        determined = np.bincount(groups, 1 - penalties[groups] * np.diag(spread))
        squares = np.bincount(groups, weights**2) / variance
        penalties = np.clip(
            (determined + _FAITH) / (squares + _FAITH * _FIRST_PENALTY), *_PENALTIES
        )
    return weights, penalties
