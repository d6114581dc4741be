"""The errors of running free from every hour of a history, for many models at once.

The model is linear, so its error from any origin is the residual of one long free run, less what
the observer had learnt of that residual by the origin. Both are recurrences that `_scan` solves
in log(steps) array operations, which keeps a fit in numpy and well under a second.
"""

from dataclasses import astuple, dataclass

import numpy as np

from flexadr.core.timegrid import Bools, Floats, TimeGrid
from flexadr.flexibility.thermal.history import ZoneHistory, gap_steps, offset_inputs
from flexadr.flexibility.thermal.model import ThermalModel, daily_waves
from flexadr.flexibility.thermal.observer import augmented_steps

HORIZONS_H = (1, 3, 6, 10, 14, 19, 24)
WORKING_STEP_H = 0.5
_SETTLING_H = 3.0


@dataclass(frozen=True, slots=True, eq=False)
class Candidates:
    """The fields of `ThermalModel`, a row for each model, and the mass's lead at the start."""

    physical: Floats
    gains_kw: Floats  # the constant, then the daily amplitudes
    disturbance_h: Floats
    observer: Floats
    reading_offset_h: Floats
    first_mass_k: Floats

    @classmethod
    def of(cls, model: ThermalModel) -> "Candidates":
        rows = (
            model.physical(),
            [model.gain_kw, *model.daily_gain_kw],
            model.disturbance_h,
            astuple(model.observer),
            model.reading_offset_h,
            0.0,
        )
        return cls(*(np.array([row], dtype=np.float64) for row in rows))


class FreeRuns:
    """A history made ready for scoring. Only errors at step `scored_from` or later count."""

    def __init__(self, history: ZoneHistory, scored_from: int = 0) -> None:
        first = int(np.isfinite(history.indoor_c).argmax())
        history = history.part(first, history.grid.count)
        self.file_step_h = history.grid.step_h
        merged = max(1, int(WORKING_STEP_H / self.file_step_h + 1e-9))
        count = history.grid.count // merged
        self.grid = TimeGrid(history.grid.start, merged * history.grid.step, count)
        inputs, trusted = history.inputs()
        shifted = np.array([offset_inputs(inputs, steps) for steps in (0, 1, -1)])
        self._inputs = shifted[..., : count * merged].reshape(3, 3, count, merged).mean(axis=3)
        self._indoor_c = _sampled(history.indoor_c, merged)[:count]
        self._waves: dict[int, Floats] = {}

        known = np.flatnonzero(np.isfinite(self._indoor_c))
        place = np.interp(np.arange(count), known, np.arange(len(known))) if len(known) else known
        self._before, self._after = (
            known[pick(place).astype(np.int64)] for pick in (np.floor, np.ceil)
        )
        self._share = place % 1
        faults = ~trusted[: count * merged].reshape(count, merged).all(axis=1)
        self._choose_runs(np.asarray(faults), (scored_from - first) / merged)

    def _choose_runs(self, faults: Bools, scored_from: float) -> None:
        """Runs start hourly once the observer has settled, and cross no gap in the inputs."""
        step_h, count = self.grid.step_h, self.grid.count
        known = np.isfinite(self._indoor_c)
        self.horizons = np.unique(np.maximum(1, np.round(np.array(HORIZONS_H) / step_h))).astype(
            int
        )
        settling = int(np.ceil(_SETTLING_H / step_h))
        origins = np.flatnonzero(known)
        origins = origins[np.unique(np.floor(origins * step_h + 1e-9), return_index=True)[1]]
        self._origins = origins[origins >= settling]
        ends = self._origins + self.horizons[:, None]
        self._ends = np.minimum(ends, count - 1)
        faults_before = np.concatenate(([0], np.cumsum(faults)))
        clean = faults_before[self._ends] == faults_before[self._origins - settling]
        self.scored = clean & known[self._ends] & (ends < count) & (ends >= scored_from)

    @property
    def scored_h(self) -> float:
        """How many hours of the history are scored."""
        return float(self.scored.sum(axis=1).max(initial=0)) * max(1.0, self.grid.step_h)

    def errors_k(self, models: Candidates) -> Floats:
        """Measured less predicted, by model, horizon and origin; 0 where not `scored`."""
        transition, response, noise = augmented_steps(
            models.physical, models.disturbance_h, models.observer[:, :3], self.grid.step_h
        )
        residual = self._indoor_c - self._long_run(models, transition[:, :2, :2], response[:, :2])
        before, after = residual[:, self._before], residual[:, self._after]
        residual = before + self._share * (after - before)

        gain = _settled_gain(transition, noise, models.observer[:, 3] ** 2)
        corrected = transition - gain * transition[:, :1]
        learnt = _scan(corrected, gain * residual[:, None])[:, :, self._origins]
        ahead = [np.linalg.matrix_power(transition, steps)[:, 0] for steps in self.horizons]
        errors: Floats = residual[:, self._ends] - np.stack(ahead, axis=1) @ learnt
        errors *= self.scored
        return errors

    def _long_run(self, models: Candidates, transition: Floats, response: Floats) -> Floats:
        harmonics = models.gains_kw.shape[1] // 2
        if harmonics not in self._waves:
            waves = daily_waves(self.grid, harmonics).T
            self._waves[harmonics] = np.vstack((np.ones(self.grid.count), waves))
        offset = np.clip(models.reading_offset_h / self.file_step_h, -1, 1)[:, None, None]
        shares = (1 - abs(offset), np.maximum(offset, 0), np.maximum(-offset, 0))
        weights = [share * response[:, :, :3] for share in shares]
        weights.append(response[:, :, 3:] * models.gains_kw[:, None])
        inputs = np.vstack((*self._inputs, self._waves[harmonics]))
        pushes = np.empty((len(offset), 2, self.grid.count))
        pushes[:, :, 1:] = np.concatenate(weights, axis=2) @ inputs[:, :-1]
        pushes[:, :, 0] = self._indoor_c[0]
        pushes[:, 1, 0] += models.first_mass_k
        return _scan(transition, pushes)[:, 0]

    def error_k(self, model: ThermalModel) -> float:
        """The root mean square over 1 to 24 hours of running free; NaN if nothing is scored."""
        if not self.scored.any():
            return np.nan
        squares = (self.errors_k(Candidates.of(model))[0] ** 2).sum(axis=1)
        spans = np.gradient(self.horizons) if len(self.horizons) > 1 else np.ones(1)
        return float(np.sqrt(spans @ squares / (spans @ self.scored.sum(axis=1))))


def _sampled(indoor_c: Floats, merged: int) -> Floats:
    """Every `merged`th reading; where one is missing in a short gap, from its neighbours."""
    known = np.flatnonzero(np.isfinite(indoor_c))
    if merged == 1 or not len(known):
        return indoor_c[::merged]
    steps = np.arange(0, len(indoor_c), merged)
    close = gap_steps(indoor_c)[steps] < 2 * merged
    return np.where(close, np.interp(steps, known, indoor_c[known]), np.nan)


def _scan(transition: Floats, pushes: Floats) -> Floats:
    """x[t] = transition @ x[t - 1] + pushes[t], in place, by doubling."""
    span = 1
    while span < pushes.shape[2] and abs(transition).max() > 1e-9:
        pushes[:, :, span:] += transition @ pushes[:, :, :-span]
        transition, span = transition @ transition, 2 * span
    return pushes


def _settled_gain(transition: Floats, noise: Floats, sensor_variance: Floats) -> Floats:
    """The Kalman gain after 512 steps, by the doubling form of the Riccati equation."""
    forward, covariance, information = transition.mT, noise, np.zeros_like(noise)
    information[:, 0, 0] = 1 / sensor_variance
    for _ in range(9):
        inverse = np.linalg.inv(np.eye(3) + information @ covariance)
        covariance = covariance + forward.mT @ covariance @ inverse @ forward
        information = information + forward @ inverse @ information @ forward.mT
        forward = forward @ inverse @ forward
    gain: Floats = covariance[:, :, :1] / (covariance[:, :1, :1] + sensor_variance[:, None, None])
    return gain
