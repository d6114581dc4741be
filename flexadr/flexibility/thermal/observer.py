"""A Kalman filter for what no sensor shows: the mass's temperature and the disturbance."""

from collections.abc import Callable
from dataclasses import astuple
from functools import lru_cache

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.timegrid import Floats
from flexadr.flexibility.thermal.history import ZoneHistory, offset_inputs
from flexadr.flexibility.thermal.model import ThermalModel, ZoneState, exact_steps

_AIR, _MASS, _DISTURBANCE = range(3)
_FIRST_MASS_DOUBT_K = 1.5
_UNSEEN_K_PER_H = 2.0
_PROGRESS_STEPS = 4096


def augmented_steps(
    physical: Floats, disturbance_h: Floats, drifts_k: Floats, step_h: float
) -> tuple[Floats, Floats, Floats]:
    """For each model, over air, mass and disturbance: transition, input response and noise."""
    nodes, responses = exact_steps(physical, step_h)
    transition, inputs = np.zeros((len(physical), 3, 3)), np.zeros((len(physical), 3, 4))
    transition[:, :2, :2], inputs[:, :2] = nodes, responses
    transition[:, :2, _DISTURBANCE] = responses[:, :, 3]
    transition[:, _DISTURBANCE, _DISTURBANCE] = np.exp(-step_h / disturbance_h)
    drifts = drifts_k.copy()
    drifts[:, _MASS] *= physical[:, 1] > 0
    # The disturbance's drift is given by how far it moves the air in an hour.
    hourly = responses if step_h == 1 else exact_steps(physical, 1.0)[1]
    drifts[:, _DISTURBANCE] /= hourly[:, _AIR, 3]
    return transition, inputs, np.eye(3) * (drifts**2 * step_h)[:, None, :]


@lru_cache(maxsize=256)
def _step(model: ThermalModel, step_h: float) -> tuple[Floats, Floats, Floats]:
    drifts_k = np.array([astuple(model.observer)[:3]], dtype=np.float64)
    matrices = augmented_steps(
        np.array([model.physical()]), np.array([model.disturbance_h]), drifts_k, step_h
    )
    return matrices[0][0], matrices[1][0], matrices[2][0]


class Observer:
    """Call `advance` for each step and `correct` for each reading."""

    def __init__(self, model: ThermalModel, indoor_c: float) -> None:
        self.model = model
        self._step_h, self._matrices = 1.0, _step(model, 1.0)
        self.estimate: Floats = np.array([indoor_c, indoor_c, 0.0])
        settled = self._matrices[2][_DISTURBANCE, _DISTURBANCE] * min(model.disturbance_h, 48)
        mass = _FIRST_MASS_DOUBT_K**2 * (model.nodes - 1)
        self.covariance: Floats = np.diag([model.observer.sensor_k**2, mass, settled / 2])

    @property
    def state(self) -> ZoneState:
        air_c, mass_c, disturbance_kw = self.estimate.tolist()
        return ZoneState(air_c, mass_c if self.model.nodes == 2 else None, disturbance_kw)

    def _step(self, step_h: float) -> tuple[Floats, Floats, Floats]:
        if step_h != self._step_h:
            self._step_h, self._matrices = step_h, _step(self.model, step_h)
        return self._matrices

    def advance(self, step_h: float, inputs: Floats) -> None:
        """`inputs` are the step's outdoor_c, solar_w_m2, heat_kw and the model's own gains."""
        transition, response, noise = self._step(step_h)
        self.estimate = transition.dot(self.estimate) + response.dot(inputs)
        self.covariance = transition.dot(self.covariance).dot(transition.T) + noise

    def ahead(self, estimate: Floats, step_h: float, inputs: Floats) -> Floats:
        """Another estimate, one step on."""
        transition, response, _ = self._step(step_h)
        moved: Floats = transition.dot(estimate) + response.dot(inputs)
        return moved

    def coast(self, span_h: float) -> None:
        """Pass a time whose inputs are not known: the state stands, and is believed ever less."""
        first = Observer(self.model, 0.0).covariance
        kept = np.exp(-span_h / self.model.disturbance_h)
        self.estimate = self.estimate * (1.0, 1.0, kept)
        self.covariance = kept * self.covariance + (1 - kept) * first
        self.doubt_air(min(span_h, 10.0) * _UNSEEN_K_PER_H)

    def surprise(self, indoor_c: float) -> tuple[float, float]:
        """How far a reading lies from the estimate, and the standard deviation expected, in K."""
        variance = self.covariance.item(0) + self.model.observer.sensor_k**2
        return indoor_c - self.estimate.item(_AIR), variance**0.5

    def correct(self, indoor_c: float) -> None:
        error_k, expected_k = self.surprise(indoor_c)
        column = self.covariance[_AIR] / expected_k
        self.estimate = self.estimate + column * (error_k / expected_k)
        self.covariance = self.covariance - column[:, None] * column

    def doubt_air(self, doubt_k: float) -> None:
        """Let the next reading move the air alone, as when the heat is not known."""
        self.covariance[_AIR, _AIR] += doubt_k**2

    def doubt_disturbance(self, doubt_k: float, step_h: float) -> None:
        """Allow that a new disturbance moved the air by `doubt_k` in the step just made."""
        effect = self._step(step_h)[0][:, _DISTURBANCE]
        effect = effect * (doubt_k / effect[_AIR])
        self.covariance = self.covariance + effect[:, None] * effect


def model_inputs(model: ThermalModel, history: ZoneHistory) -> Floats:
    """A row for each step, as `Observer.advance` takes it."""
    inputs = offset_inputs(history.inputs()[0], model.reading_offset_h / history.grid.step_h)
    return np.column_stack((*inputs, model.gains_kw(history.grid)))


def fill_indoor(
    model: ThermalModel,
    history: ZoneHistory,
    progress: Callable[[float], None] = lambda share: None,
) -> Floats:
    """`indoor_c` with each gap filled by running free from the readings before it.

    Raises `InputError` if there is no reading, or a column that the model needs is empty.
    """
    if model.needs_scale and not history.heat_is_proxy:
        raise InputError("the model was fitted on heat_proxy, so give that instead of heat in kW")
    if history.heat_is_proxy and not model.needs_scale:
        raise InputError("the model is in kW; give heat_kw, or the proxy's --scale")
    if model.solar_m2 + model.mass_solar_m2 > 0 and np.isnan(history.solar_w_m2).all():
        raise InputError("the model was fitted with solar_w_m2, so add that column")
    for name in ("outdoor_c", "heat_kw"):
        if np.isnan(getattr(history, name)).all():
            raise InputError(f"{name} is empty throughout; a prediction needs it")
    return run_through(model, history, progress)[0]


def run_through(
    model: ThermalModel,
    history: ZoneHistory,
    progress: Callable[[float], None] = lambda share: None,
) -> tuple[Floats, Observer]:
    """`indoor_c` with each gap filled by running free, and the observer at the last step's start.

    No later reading is used, so steps before the first reading stay NaN.
    """
    known = np.isfinite(history.indoor_c)
    if not known.any():
        raise InputError("indoor_c is empty throughout; give at least one reading to start from")
    first = int(known.argmax())
    inputs, trusted = model_inputs(model, history), history.inputs()[1]
    filled = history.indoor_c.copy()
    observer = Observer(model, filled[first])
    for index in range(first + 1, len(filled)):
        observer.advance(history.grid.step_h, inputs[index - 1])
        if not trusted[index - 1]:
            observer.doubt_air(1.0)
        if known[index]:
            observer.correct(filled[index])
        else:
            filled[index] = observer.estimate[_AIR]
        if index % _PROGRESS_STEPS == 0:
            progress(index / len(filled))
    return filled, observer
