"""A site's expected load in each slot of each day, from like days and the temperature.

Like the `auto` baseline, this is a Gaussian process over days, one for each slot: days resemble
each other more if they are close, of one kind, on one weekday or equally warm.
"""

from dataclasses import dataclass

import numpy as np

from flexadr.core.timegrid import Bools, Floats, Ints
from flexadr.measurement.daytable import degree_features, known_mean, ratio

# Variances, as multiples of a single reading's noise.
_LEVEL, _KIND, _DRIFT, _WEEKDAY, _WEATHER = 100.0, 30.0, 0.5, 0.15, 0.3
_DRIFT_DAYS, _WEEKDAY_DAYS = 15.0, 100.0
_NOISES = (0.15, 0.6, 2.5)
_SMOOTHING_SLOTS = (0.01, 1.0, 2.5)
_UNKNOWN = 1e9


@dataclass(frozen=True, slots=True, eq=False)
class Profile:
    """Rows are days, columns slots. A past day's row is estimated from the other days alone."""

    usual_kw: Floats  # at the usual temperature
    usual_weather: Floats  # (slot, feature)
    slopes_kw: Floats  # (not working or working, slot, feature)
    misses_kw: Floats  # load less estimate; NaN where the load is unknown


def fit_profile(days: Ints, working: Bools, load_kw: Floats, outdoor_c: Floats) -> Profile:
    """The days run on past the load, which is NaN there. The back-test picks the smoothing."""
    seen = np.asarray(np.isfinite(load_kw).any(axis=1))
    features = degree_features(np.where(seen[:, None], outdoor_c, np.nan))
    usual_weather = known_mean(features[np.flatnonzero(seen)[-7:]], axis=0)
    weather = np.nan_to_num(features - usual_weather).transpose(1, 0, 2)  # slot, day, feature

    lag = np.abs(days[:, None] - days)
    alike = working[:, None] == working
    drift = _DRIFT * np.exp(-lag / _DRIFT_DAYS)
    weekday = _WEEKDAY * (lag % 7 == 0) * np.exp(-lag / _WEEKDAY_DAYS)
    in_time = _LEVEL + 0.3 * drift + alike * (_KIND + drift + weekday)
    sharing = _WEATHER * (0.5 + 0.5 * alike)
    past = weather[:, seen]
    between = np.ix_(seen, seen)
    covariance = in_time[between] + sharing[between] * (past @ past.transpose(0, 2, 1))

    known = np.isfinite(load_kw[seen]).T
    mean_kw = known_mean(load_kw, axis=0)
    mean_kw = np.where(np.isfinite(mean_kw), mean_kw, known_mean(load_kw.ravel()))
    centred = np.nan_to_num(load_kw[seen] - mean_kw).T
    trials = []
    for noise in _NOISES:
        diagonal = np.where(known, noise, _UNKNOWN)[:, :, None] * np.eye(known.shape[1])
        inverse = np.linalg.inv(covariance + diagonal)
        weights = (inverse @ centred[..., None])[..., 0]
        left_out = (centred - weights / np.einsum("sdd->sd", inverse)).T + mean_kw
        for width in _SMOOTHING_SLOTS:
            estimate_kw = smoothed(left_out, width)
            error = np.nansum(np.abs(estimate_kw - load_kw[seen]) ** 1.5)
            trials.append((error, width, weights, estimate_kw))
    _, width, weights, estimate_kw = min(trials, key=lambda trial: trial[0])

    share = _WEATHER * (0.5 + 0.5 * (np.array([[False], [True]]) == working[seen]))
    slopes_kw = smoothed(np.einsum("kd,sd,sdf->kfs", share, weights, past), width).swapaxes(1, 2)
    usual_kw = smoothed(mean_kw + in_time[:, seen] @ weights.T, width)
    from_weather = np.einsum("sdf,dsf->ds", past, slopes_kw[working[seen] * 1])
    usual_kw[seen] = estimate_kw - from_weather
    misses_kw = np.full(load_kw.shape, np.nan)
    misses_kw[seen] = load_kw[seen] - estimate_kw
    return Profile(usual_kw, usual_weather, slopes_kw, misses_kw)


def smoothed(values: Floats, width_slots: float) -> Floats:
    """Each slot averaged with its known neighbours, by a bell of that width."""
    slots = np.arange(values.shape[-1])
    bell = np.exp(-0.5 * np.minimum((slots[:, None] - slots) / width_slots, 30) ** 2)
    return ratio(np.nan_to_num(values) @ bell, np.isfinite(values) @ bell)
