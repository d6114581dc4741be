"""Fits a model to a history by its error over many steps of running free."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.timegrid import Floats
from flexadr.flexibility.thermal.history import ZoneHistory
from flexadr.flexibility.thermal.model import ThermalModel, exact_steps
from flexadr.flexibility.thermal.multistep import FreeRuns
from flexadr.flexibility.thermal.priors import Prior

MIN_HISTORY_H = 24
MAX_HISTORY_DAYS = 732
MAX_STEP_H = 6
MOST_HEAT_DOUBT = 0.35  # for a model to plan with
_HELD_OUT_SHARE = 0.25
_HARMONICS = 3
_ROUTINE_H = 5 * 24  # in fewer days, a daily routine cannot be told from the sun
# Overlapping runs share their errors: this many hours count as one observation.
_HOURS_PER_OBSERVATION = 6.0
_TAIL = 5.0  # degrees of freedom of the errors' t distribution: an open window weighs little
_SMALLEST_ERROR_K = 0.01
_ONE_NODE_MARGIN = 0.9
_ITERATIONS = 25
_FARTHEST = 5.0
_NUDGE = 1e-4


@dataclass(frozen=True, slots=True)
class Fit:
    """`held_out_k` gives, by number of nodes, the 1 to 24 hour error on the history's last
    quarter of a model fitted without it. `heat_doubt` is the relative standard deviation of how
    far the plant moves the air in an hour: large where the history does not show it."""

    model: ThermalModel
    held_out_k: dict[int, float]
    heat_doubt: float
    held_out_from: int


def fit_model(
    history: ZoneHistory,
    *,
    nodes: Sequence[int] = (1, 2),
    rated_heat_kw: float | None = None,
    closed_loop: bool = False,
    exact_stamps: bool = False,
    longest_held_out_h: float = np.inf,
    progress: Callable[[float], None] = lambda share: None,
) -> Fit:
    """The better of the structures in `nodes` on held-out data, fitted again on everything.

    `closed_loop` gives up a little accuracy in K for a truer effect of the heat where a thermostat
    set it. `exact_stamps` says that readings hold at their stamps. Raises `InputError` if the
    history is too short, too coarse, or shows no heating or cooling.
    """
    everything = _usable_runs(history)
    complete = np.flatnonzero(np.isfinite(history.indoor_c) & history.inputs()[1])
    held_out_steps = min(len(complete) * _HELD_OUT_SHARE, longest_held_out_h / history.grid.step_h)
    split = int(complete[-max(1, int(held_out_steps))])
    training, held_out = FreeRuns(history.part(0, split)), FreeRuns(history, scored_from=split)
    plant_kw = rated_heat_kw or _plant_kw(history.heat_kw)
    harmonics = _HARMONICS if everything.scored_h >= _ROUTINE_H else 0
    offset_step_h = 0.0 if exact_stamps else history.grid.step_h
    trials, errors_k = {}, {}
    for count in nodes:
        prior = Prior(count, plant_kw, offset_step_h, harmonics, history.has_sun, closed_loop)
        point, _ = _search(training, prior, np.zeros(prior.size))
        trials[count] = prior, point
        errors_k[count] = held_out.error_k(prior.model(point, history.heat_is_proxy))
        progress(len(trials) / (len(nodes) + 1))
    # The mass carries pre-heating and rebound, so one node must win by more than chance.
    one_wins = errors_k.get(1, np.inf) < _ONE_NODE_MARGIN * errors_k.get(2, np.inf)
    prior, point = trials[1 if one_wins else max(nodes)]
    point, curvature = _search(everything, prior, point)
    model = prior.model(point, history.heat_is_proxy)
    return Fit(model, errors_k, _heat_doubt(prior, point, curvature), split)


def _usable_runs(history: ZoneHistory) -> FreeRuns:
    grid = history.grid
    if grid.step_h > MAX_STEP_H:
        raise InputError(
            f"the rows are {grid.step_h:g} h apart; a fit needs {MAX_STEP_H} h or less"
        )
    if grid.count * grid.step_h > 24 * MAX_HISTORY_DAYS:
        raise InputError(f"the history is over the limit of {MAX_HISTORY_DAYS} days; give its end")
    runs = FreeRuns(history)
    if runs.scored_h < MIN_HISTORY_H:
        raise InputError(
            f"only {runs.scored_h:g} hours have indoor_c, outdoor_c and heat together; a fit needs "
            f"{MIN_HISTORY_H} after the first few, and is better with a week or more"
        )
    if not np.nanmax(abs(history.heat_kw)) > 1e-6:
        raise InputError("the heat is zero throughout; give a period with heating or cooling")
    return runs


def _plant_kw(heat_kw: Floats) -> float:
    running = abs(heat_kw[abs(heat_kw) > 1e-6])
    return float(np.quantile(running, 0.98))


def _search(runs: FreeRuns, prior: Prior, point: Floats) -> tuple[Floats, Floats]:
    """The most probable point by Levenberg-Marquardt, and the curvature there.

    Each horizon has an error scale of its own, so the first hours, which show what the plant
    does, are not drowned by the last.
    """
    identity = np.eye(prior.size)
    if not runs.scored.any():
        return point, identity
    counts = np.maximum(runs.scored.sum(axis=1, keepdims=True), 1)
    weight = runs.scored_h / _HOURS_PER_OBSERVATION / counts.sum()
    damping, dampings = 1.0, np.array([0.03, 0.3, 3.0, 30.0])
    for _ in range(_ITERATIONS):
        nudged = _errors(runs, prior, np.vstack((point, point + _NUDGE * identity)), point)
        errors = nudged[0]
        spread = _TAIL * _error_variance(errors, counts)
        root = np.sqrt(weight * (_TAIL + 1) / (spread + errors**2))
        slopes = ((nudged[1:] - errors) * (root / _NUDGE)).reshape(prior.size, -1)
        curvature = slopes @ slopes.T + identity
        gradient = slopes @ (errors * root).ravel() + point
        damped = curvature + (damping * dampings)[:, None, None] * identity
        moves = np.linalg.solve(damped, gradient[None, :, None])[:, :, 0]
        moves /= np.maximum(1, abs(moves).max(axis=1, keepdims=True))
        points = np.vstack((point, np.clip(point - moves, -_FARTHEST, _FARTHEST)))
        tried = np.concatenate((errors[None], _errors(runs, prior, points[1:], point)))
        misfit = weight * (_TAIL + 1) * np.log1p(tried**2 / spread).sum(axis=(1, 2))
        costs = np.nan_to_num(misfit + (points**2).sum(axis=1), nan=np.inf)
        best = int(costs.argmin())
        point, damping = points[best], damping * (dampings[best - 1] if best else 1000)
        if best and costs[0] - costs[best] < 0.05:
            break
    return point, curvature


def _errors(runs: FreeRuns, prior: Prior, points: Floats, reference: Floats) -> Floats:
    """The errors of each point; in closed loop, weighed against the `reference` point's plant."""
    errors = runs.errors_k(prior.candidates(points))
    if prior.closed_loop:
        effect = _hourly_effect(prior, np.vstack((reference, points)))
        errors *= closed_loop_weight(effect[1:] / effect[0])[:, None, None]
    return errors


def closed_loop_weight(hourly_effect: Floats) -> Floats:
    """The weight on the errors of a model whose plant moves the air by `hourly_effect`.

    A thermostat's heat answers the disturbances. Errors in K then favour a zone too heavy to
    move, which offers flexibility that it has not got; errors in kW favour one too light. This
    gives their geometric mean, as in reduced major axis regression.
    """
    return 1 / np.sqrt(hourly_effect)


def _hourly_effect(prior: Prior, points: Floats) -> Floats:
    """How far 1 kW moves the air in an hour, in K."""
    return exact_steps(prior.candidates(points).physical, 1.0)[1][:, 0, 2]


def _error_variance(errors: Floats, counts: Floats) -> Floats:
    """The squared scale of a t distribution through each horizon's errors."""
    squares = errors**2
    variance: Floats = squares.sum(axis=1, keepdims=True) / counts + _SMALLEST_ERROR_K**2
    for _ in range(3):
        weighted = squares * (_TAIL + 1) / (_TAIL + squares / variance)
        variance = weighted.sum(axis=1, keepdims=True) / counts + _SMALLEST_ERROR_K**2
    return variance


def _heat_doubt(prior: Prior, point: Floats, curvature: Floats) -> float:
    points = np.vstack((point, point + _NUDGE * np.eye(prior.size)))
    effect = np.log(_hourly_effect(prior, points))
    slope = (effect[1:] - effect[0]) / _NUDGE
    return float(np.sqrt(slope @ np.linalg.solve(curvature, slope)))
