"""A Gaussian prior on the step response, with its shape learnt from the data.

Lagged prices are nearly collinear, so plain least squares gives a ragged response. The prior is a
sum of kernels (quick and slow, smooth and rough, before and after the rise), weighted to maximise
the marginal likelihood. A kernel that the data does not call for gets no weight.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from flexadr.core.timegrid import Floats

_FADING_H = (1.0, 3.0, 9.0, 27.0)
_ANTICIPATION_H = (0.7, 2.5, 9.0)
_EDGES_H = (0.0, 1.5, 3.5, 7.0, 14.0, 28.0, np.inf)
_ROUNDS = 14
_THRIFT = 1.0  # parameters that each kernel is charged for being there
_PRICE_OF_ANTICIPATION = 3.0  # in log likelihood
# The band allows for what the chosen prior rules out: it doubles that prior, and adds a rough
# response of this share of the peak, anywhere.
_UNFORESEEN_SHARE = 0.1


@dataclass(frozen=True, slots=True, eq=False)
class Posterior:
    """`evidence` is the log of the marginal likelihood over that of no response.

    `covariance` is under a looser prior than `mean`, and `loose_mean` belongs with it.
    `freedom` is the number of parameters that `mean` is worth.
    """

    mean: Floats
    loose_mean: Floats
    covariance: Floats
    evidence: float
    freedom: float


class _Data:
    """The regression reduced to as many independent observations as it has unknowns."""

    def __init__(self, information: Floats, score: Floats) -> None:
        strengths, directions = np.linalg.eigh(information)
        seen = strengths > 1e-13 * strengths[-1]
        self._information = information
        self._root = (directions[:, seen] * np.sqrt(strengths[seen])).T
        self._observed = directions[:, seen].T @ score / np.sqrt(strengths[seen])
        self._unit = np.eye(len(self._observed))

    def likeliest_priors(self, kernels: Floats) -> tuple[Floats, Floats]:
        """By MacKay's fixed point: with all kernels, and without those that only just pay."""
        observed, unit = self._observed, self._unit
        projected = (self._root @ kernels @ self._root.T).reshape(len(kernels), -1)
        sizes = np.maximum(projected @ unit.ravel(), 1e-150)
        weights = max(float(observed @ observed), 1.0) / len(kernels) / sizes
        found = []
        for thrift in (1e-150, _THRIFT):
            for _ in range(_ROUNDS):
                inverse = np.linalg.inv(unit + (weights @ projected).reshape(unit.shape))
                pull = inverse @ observed
                wanted = weights * np.maximum(projected @ np.outer(pull, pull).ravel(), 0.0)
                freedom = weights * np.maximum(projected @ inverse.ravel(), 0.0)
                weights *= (wanted / (freedom + thrift)) ** 0.8
            found.append(np.tensordot(weights, kernels, 1))
        return found[0], found[1]

    def mean_and_evidence(self, prior: Floats) -> tuple[Floats, float]:
        spread = self._unit + self._root @ prior @ self._root.T
        pull = np.linalg.solve(spread, self._observed)
        evidence = (self._observed @ (self._observed - pull) - np.linalg.slogdet(spread)[1]) / 2
        return prior @ self._root.T @ pull, float(evidence)

    def covariance(self, prior: Floats) -> Floats:
        """In a form that stays positive, however exact the data are."""
        values, vectors = np.linalg.eigh(prior)
        half = vectors * np.sqrt(np.maximum(values, 0.0))
        inner = np.eye(len(half)) + half.T @ self._information @ half
        return np.asarray(half @ np.linalg.solve(inner, half.T))


def posterior(information: Floats, score: Floats, hours: Floats) -> Posterior:
    """From X'X and X'y of whitened data. `hours` are the knots' times after the rise."""
    data, kernels = _Data(information, score), _kernels(hours)
    widest, chosen = data.likeliest_priors(kernels)
    mean, evidence = data.mean_and_evidence(chosen)
    if (hours < 0).any():
        # Anticipation shifts all that follows it, so it must earn its place.
        _, causal = data.likeliest_priors(kernels[~kernels[:, hours < 0].any(axis=(1, 2))])
        causal_mean, causal_evidence = data.mean_and_evidence(causal)
        evidence -= _PRICE_OF_ANTICIPATION
        if causal_evidence >= evidence:
            chosen, mean, evidence = causal, causal_mean, causal_evidence
    rough = _rough(np.abs(hours), 9.0, 36.0) * np.equal.outer(hours < 0, hours < 0)
    # With no response in sight, its scale is that of one that would only just have been seen.
    unseen = 4 * len(hours) ** 0.5 / max(float(np.sum(rough * information)), 1e-150)
    loose = chosen + widest + max((_UNFORESEEN_SHARE * np.abs(mean).max()) ** 2, unseen) * rough
    freedom = float(np.sum(data.covariance(chosen) * information))
    return Posterior(
        mean, data.mean_and_evidence(loose)[0], data.covariance(loose), evidence, freedom
    )


def _kernels(hours: Floats) -> Floats:
    after, since = hours >= 0, np.abs(hours)
    scale = max(1.0, float(np.diff(hours).min(initial=np.inf))) if len(hours) > 1 else 1.0
    both_after, both_before = np.outer(after, after), np.outer(~after, ~after)
    kernels = [both_after * 1.0]
    for fading_h in scale * np.array(_FADING_H):
        kernels += [both_after * shape(since, fading_h, fading_h) for shape in (_smooth, _rough)]
    for first_h, end_h in pairwise(scale * np.array(_EDGES_H)):  # sudden turns, as at a delay's end
        turns = np.cumsum((hours >= first_h) & (hours < end_h))
        kernels.append(np.minimum.outer(turns, turns) * 1.0)
    for fading_h in scale * np.array(_ANTICIPATION_H):
        kernels.append(both_before * _rough(since, fading_h, fading_h))
    return np.array([each for each in kernels if each.any()])


def _rough(hours: Floats, alike_h: float, fading_h: float) -> Floats:
    apart = np.abs(np.subtract.outer(hours, hours)) / alike_h
    return np.asarray(np.exp(-apart - np.add.outer(hours, hours) / fading_h))


def _smooth(hours: Floats, alike_h: float, fading_h: float) -> Floats:
    apart = np.sqrt(5) * np.abs(np.subtract.outer(hours, hours)) / alike_h  # Matern 5/2
    fading = np.add.outer(hours, hours) / fading_h
    return np.asarray((1 + apart + apart**2 / 3) * np.exp(-apart - fading))
