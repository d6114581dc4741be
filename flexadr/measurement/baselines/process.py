"""A Gaussian process over a site's days, which predicts each day from the days before it.

Days resemble each other if they are close, on one weekday, in one season, equally warm, or alike
up to the cut-off. One Cholesky factor of their covariance gives every day's prediction from its
own past (Rasmussen and Williams 2006, chapter 2), so the back-test comes free.

What depends on a `Prior` uses operators only, so that its gradient can be traced when fitting.
"""

import math
from typing import NamedTuple

import numpy as np

from flexadr.core.timegrid import Floats
from flexadr.measurement.baselines.evidence import Evidence, fading
from flexadr.measurement.daytable import degree_features

_LEAD_H = 6.0
_KNOTS_C = np.arange(-30.0, 51.0, 5.0)
_LEVEL_VARIANCE = 10.0
_UNSETTLED_DAYS = 2.4


class Prior(NamedTuple):
    """What is expected of a site before its history is seen. Variances are natural logarithms."""

    near: Floats  # each feature's slope just after the cut-off
    far: Floats  # and many hours after it
    slope_variances: Floats
    variances: Floats  # season, days, weekday, year, curve, level, two slopes, ramps, course
    reaches: Floats  # how far each of those carries
    noise: Floats  # near, far; then how fast an outlier loses weight
    far_growth: Floats  # of the variances of the load slopes and in time


def belief(prior: Prior, seen: Evidence) -> tuple[Floats, Floats, Floats]:
    """The mean, the covariance and the noise of the days' targets."""
    far = 1 - math.exp(-seen.lead_h / _LEAD_H)
    variances, reaches = math.e**prior.variances, math.e**prior.reaches
    growth = math.e ** (far * prior.far_growth)
    features = np.column_stack([seen.load, seen.weather])
    mean = features @ (prior.near * (1 - far) + prior.far * far)

    is_load = np.arange(features.shape[1]) < seen.load.shape[1]
    slopes = math.e**prior.slope_variances * (is_load * growth[0] + ~is_load * 1.0)

    lags = seen.lags
    lag = np.arange(seen.rows[-1] - seen.rows[0] + 1.0)
    in_time = (
        variances[0] * math.e ** (-lag / reaches[0])
        + variances[1] * math.e ** (-lag / reaches[1])
        + variances[2] * math.e ** (-lag / reaches[2]) * (lag % 7 == 0)
        + variances[3] * math.e ** (-(np.sin(np.pi * lag / 364) ** 2) / reaches[3])
    )
    # One unknown curve of temperature acts both on the hour and on the load at the cut-off.
    bells = math.e ** (-((seen.outdoor_c.T[..., None] - _KNOTS_C) ** 2) / reaches[4])
    carried = 0.75 * (1 - far)
    curve = bells[0] - carried * bells[1]
    degrees = degree_features(seen.outdoor_c.T)
    ramps = degrees[0] - carried * degrees[1]
    ramps -= ramps.mean(axis=0)
    knots = np.linspace(seen.level.min(), seen.level.max(), 12)
    similar = math.e ** (-((seen.level[:, None] - knots) ** 2) / reaches[5])
    similar = similar / (1e-9 + (similar**2) @ np.ones((len(knots), 1))) ** 0.5
    firsts = np.column_stack([seen.load[:, 0], seen.weather[:, 0]])
    covariance = (
        (features * slopes) @ features.T
        + (_LEVEL_VARIANCE + growth[1] * in_time)[lags]
        + (variances[4] * curve) @ curve.T
        + (variances[5] * similar) @ similar.T
        + (math.e ** (-lag / reaches[6]))[lags] * ((firsts * variances[6:8]) @ firsts.T)
        + variances[8] * ramps @ ramps.T
        + (variances[9] * math.e ** (-lag / reaches[7]))[lags] / (1 + seen.unlike / reaches[8])
    )
    return mean, covariance, math.e ** (prior.noise[0] * (1 - far) + prior.noise[1] * far)


def robust_noise(prior: Prior, misses: Floats) -> tuple[Floats, Floats]:
    """Factors on each day's noise: for how unsettled its time was, and for its own miss."""
    sizes = (misses**2 + 1e-6) ** 0.5
    sizes = sizes / (sizes @ np.full(len(misses), 1 / len(misses)))
    weights = np.tril(fading(len(misses), _UNSETTLED_DAYS))
    unsettled = ((weights @ sizes + 1) / (weights.sum(axis=1) + 1)) ** 0.8
    return unsettled, 1 + (sizes / math.e ** prior.noise[2]) ** 2


def factorise(covariance: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The Cholesky factor, and the values in its terms: numpy has no triangular solver."""
    size = len(values)
    bordered = np.empty((size + 1, size + 1))
    bordered[:size, :size] = covariance
    bordered[size, :size] = bordered[:size, size] = values
    bordered[size, size] = 1e30
    factor = np.asarray(np.linalg.cholesky(bordered), dtype=np.float64)
    return factor[:size, :size], factor[size, :size]


def predict(prior: Prior, seen: Evidence) -> tuple[Floats, Floats]:
    """Each day's target from the days that it knows, and the standard deviation of that."""
    mean, covariance, noise = belief(prior, seen)
    # The second term keeps the factor real when one feature dwarfs the noise.
    least = 1e-10 * covariance.diagonal()
    factor, surprises = factorise(covariance + np.diag(noise + least), seen.target - mean)
    misses = factor.diagonal() * surprises
    misses[-1] = np.abs(misses[:-1]).mean()
    unsettled, outlying = robust_noise(prior, misses)
    own_noise = noise * unsettled * outlying
    factor, surprises = factorise(covariance + np.diag(own_noise + least), seen.target - mean)
    unexplained = (factor**2 * ~seen.knows).sum(axis=1) - own_noise
    variance = np.maximum(unexplained, 0) + noise * np.append(1.0, unsettled[:-1])
    return mean + (factor * seen.knows) @ surprises, np.sqrt(variance)
