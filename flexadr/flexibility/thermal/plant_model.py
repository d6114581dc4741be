"""A plant's electric power: what it takes by itself, and what moved setpoints add to that.

One regression holds both, so that tests do not spoil the baseline, nor weather the response. It
needs no heat meter and no COP: fans, pumps, reheat and latent load are all in what it is fitted on.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from flexadr.core.timegrid import Bools, Floats, Ints
from flexadr.flexibility.schedule import DAY_MINUTES
from flexadr.flexibility.thermal.plant_history import PlantSteps, bridged, earlier, smoothed
from flexadr.flexibility.thermal.regression import Noise, fit_groups

MASS_LAG_H = 1.2  # of the surfaces that a move of an hour or two reaches
_RESPONSE_ERROR = 0.25  # of the usual response
_RESPONSE_ERROR_LAG_H = 1.5
_DRIFT_LAGS_H = (1.0, 8.0)
_OUTLIER_SIGMAS = 3.0
# Random Fourier features: a smooth function of weather, load and hour, of no set shape.
_WAVES = np.random.RandomState(0).normal(0, 0.8, (7, 80))
_PHASES = np.random.RandomState(1).uniform(0, 2 * math.pi, 80)


class Usual(NamedTuple):
    """Means over the steps that were fitted."""

    power_kw: float
    other_kw: float
    outdoor_c: float
    dew_point_c: float


@dataclass(frozen=True, slots=True, eq=False)
class PlantModel:
    step_h: float
    usual: Usual
    weights: Floats
    penalties: Floats
    noise: Noise

    @classmethod
    def fit(
        cls, steps: PlantSteps, usable: Bools, step_h: float, before: "PlantModel | None" = None
    ) -> "PlantModel":
        """On the `usable` steps, whose power is known. It starts from the model `before`."""
        columns = (steps.power_kw, steps.other_kw, steps.outdoor_c, steps.dew_point_c)
        usual = Usual(*(float(bridged(each, 0.0)[usable].mean()) for each in columns))
        usual = usual._replace(power_kw=max(usual.power_kw, 1e-6))
        rows = np.flatnonzero(usable)
        own, context = _own_terms(steps, rows, usual, step_h)
        added = _response_terms(steps, rows, context, step_h)
        groups = np.repeat(np.arange(len(own + added)), [each.shape[1] for each in own + added])
        table = np.column_stack((*own, *added, steps.power_kw[rows]))
        first_added, size_k = sum(each.shape[1] for each in own), move_size_k(steps, step_h)[rows]
        noise = before.noise if before else _first_noise(usual.power_kw, step_h)
        penalties, trust = before.penalties if before else None, np.ones(len(rows))
        for _ in range(2):
            surprises = noise.whitened(table, rows, size_k)
            trusted = surprises * trust[:, None]
            weights, penalties = fit_groups(trusted[:, :-1], trusted[:, -1], groups, penalties)
            trust = _trust(surprises[:, -1] - surprises[:, :-1] @ weights)
            errors_kw = np.full(len(usable), np.nan)
            errors_kw[rows] = np.where(size_k < 0.1, table[:, -1] - table[:, :-1] @ weights, np.nan)
            noise = _seen_noise(noise, errors_kw, usual.power_kw, step_h)
            if size_k.any():
                response_kw = abs(table[:, first_added:-1] @ weights[first_added:]).sum()
                error_kw_per_k = _RESPONSE_ERROR * response_kw / size_k.sum()
                noise = replace(noise, response_kw_per_k=max(error_kw_per_k, noise.jitter_kw))
        assert penalties is not None
        return cls(step_h, usual, weights, penalties, noise)

    def predict(self, steps: PlantSteps, rows: Ints) -> tuple[Floats, Floats]:
        """In those rows: the power had no setpoint been moved, and what the moves add."""
        groups, context = _own_terms(steps, rows, self.usual, self.step_h)
        own = np.hstack(groups)
        own_kw, added_kw = own @ self.weights[: own.shape[1]], np.zeros(len(rows))
        if np.nan_to_num(steps.push_k).any():
            added = np.hstack(_response_terms(steps, rows, context, self.step_h))
            added_kw = added @ self.weights[own.shape[1] :]
        return own_kw, added_kw


def move_size_k(steps: PlantSteps, step_h: float) -> Floats:
    """What the response's error is in proportion to: the move, and then its rebound."""
    size_k = abs(np.nan_to_num(steps.push_k))
    return np.where(size_k > 0, size_k, 0.7 * smoothed(size_k, step_h, 0.5))


def _own_terms(
    steps: PlantSteps, rows: Ints, usual: Usual, step_h: float
) -> tuple[list[Floats], Floats]:
    """The baseline's groups of terms, each of the order of 1, and what the response varies with."""

    def lagged(values: Floats, *lags_h: float) -> list[Floats]:
        first = values[0]
        return [values[rows], *(first + smoothed(values - first, step_h, h)[rows] for h in lags_h)]

    outdoor = lagged((bridged(steps.outdoor_c, usual.outdoor_c) - usual.outdoor_c) / 5, 1, 4, 16)
    damp = lagged((bridged(steps.dew_point_c, usual.dew_point_c) - usual.dew_point_c) / 4, 2)
    sun = lagged(bridged(steps.solar_w_m2, 0.0) / 400 - 1, 0.75, 3)
    other_kw = bridged(steps.other_kw, usual.other_kw) - usual.other_kw
    load = lagged(other_kw / max(abs(usual.other_kw), 0.3 * usual.power_kw), 1, 4)

    day, minute = np.divmod(np.nan_to_num(steps.minute[rows]).astype(np.int64), DAY_MINUTES)
    kind_of_day, hour = np.maximum(day - 4, 0), minute / 60
    near, roughly = (
        np.maximum(0, 1 - abs(hour[:, None] - np.arange(0, 25, apart)) / apart) for apart in (3, 6)
    )
    angle = 2 * math.pi * hour / 24
    place = (outdoor[0], 0.7 * damp[0], 0.8 * sun[1], 1.5 * load[0], 0.5 * outdoor[2])
    own = [
        np.full((len(rows), 1), 10.0),
        np.column_stack((*outdoor, *damp, *sun, *load)),
        np.eye(72)[24 * kind_of_day + minute // 60],
        np.eye(96)[minute // 15] * (kind_of_day == 0)[:, None],
        np.hstack([roughly * (day == each)[:, None] for each in range(7)]),
        np.hstack([near * each[:, None] for each in (outdoor[0], outdoor[2], damp[0], sun[1])]),
        np.cos(np.column_stack((*place, np.sin(angle), np.cos(angle))) @ _WAVES + _PHASES),
    ]
    return own, np.column_stack((outdoor[0], damp[0], load[0], sun[1]))


def _response_terms(steps: PlantSteps, rows: Ints, context: Floats, step_h: float) -> list[Floats]:
    """By the rooms' heat balance, power follows how far they moved. Where they did not follow, the
    plant is at a limit, and the first part of a push is all that counts."""
    push, moved = np.nan_to_num(steps.push_k), np.nan_to_num(steps.moved_k)

    def sides(values: Floats) -> list[Floats]:
        return [np.maximum(values, 0), np.minimum(values, 0)]

    def with_past(values: Floats) -> list[Floats]:
        stored = (earlier(smoothed(values, step_h, lag_h)) for lag_h in (MASS_LAG_H, 5))
        return [values, earlier(values), earlier(values, 2), *stored]

    squares, unmet = [each**2 for each in sides(moved)], sides(push - moved)
    firsts = [np.tanh(2 * each) for each in (*unmet, *sides(push))]
    plain = (
        with_past(moved),
        with_past(abs(moved)),
        [*squares, *map(earlier, squares)],
        [*unmet, *map(earlier, unmet), *firsts],
    )
    varying = ((moved, abs(moved)), firsts[:2])
    return [np.column_stack(group)[rows] for group in plain] + [
        np.hstack([context * each[rows, None] for each in group]) for group in varying
    ]


def _first_noise(usual_kw: float, step_h: float) -> Noise:
    kept = (math.exp(-step_h / lag_h) for lag_h in (3.0, _RESPONSE_ERROR_LAG_H))
    return Noise(0.04 * usual_kw, next(kept), 0.01 * usual_kw, 0.05 * usual_kw, next(kept))


def _seen_noise(noise: Noise, errors_kw: Floats, usual_kw: float, step_h: float) -> Noise:
    """From how far errors that lie one and two steps apart differ, and from their size."""
    gaps_kw = [errors_kw[apart:] - errors_kw[:-apart] for apart in (1, 2)]
    if np.isfinite(gaps_kw[1]).sum() < 20 or np.isfinite(gaps_kw[0]).sum() < 20:
        return noise
    whole, near, far = (_variance(each) for each in (errors_kw, *gaps_kw))
    least = (1e-3 * usual_kw) ** 2
    jitter = max(near - far / 2, 0.05 * near, least)
    drift = max(whole - jitter, 0.2 * whole, least)
    least_kept, most_kept = (math.exp(-step_h / lag_h) for lag_h in _DRIFT_LAGS_H)
    kept = float(np.clip(1 - (near / 2 - jitter) / drift, least_kept, most_kept))
    return replace(noise, drift_kw=drift**0.5, drift_kept=kept, jitter_kw=jitter**0.5)


def _variance(values: Floats) -> float:
    """Of the bulk of those that are known: a holiday or a fault is left out."""
    return float(np.nanquantile(abs(values), 0.8) / 1.28) ** 2


def _trust(surprises: Floats) -> Floats:
    bound = _OUTLIER_SIGMAS * _variance(surprises) ** 0.5 + 1e-12
    return np.asarray(bound / np.maximum(abs(surprises), bound))
