"""Varied air conditioners under the priority stack, following a made-up regulation signal.

The stack knows each one's rating, band and lock-outs, a rounded temperature, and their metered
sum. It does not know their thermal models, their true power, the weather or the noise.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.timegrid import Bools, Floats
from flexadr.flexibility.fast.stack import PriorityStack, need

MAX_LOADS = 100_000
STEP_S = 4.0
_SENSOR_K = 0.05
_NOISE_K_PER_ROOT_H = 0.1
_SIGNAL_PERIODS_S = np.array([170.0, 410.0, 1130.0, 2900.0])


@dataclass(frozen=True, slots=True)
class StackOutcome:
    """Errors are shares of the target: the mean power in each step against what was asked at the
    step's start. `uncontrolled` figures are those of the same loads on plain thermostats."""

    loads: int
    mean_target_kw: float
    rms_error: float
    largest_error: float
    uncontrolled_rms_error: float
    lock_outs_broken: int
    furthest_outside_band_k: float
    uncontrolled_outside_band_k: float
    switchings_per_load_hour: float
    uncontrolled_switchings_per_load_hour: float


class _Houses:
    """Two of one seed have the same houses and the same noise."""

    def __init__(self, count: int, seed: int) -> None:
        self._random = random = np.random.default_rng(seed)
        self.rated_kw = random.uniform(1.5, 5.0, count)
        self._true_kw = self.rated_kw * random.uniform(0.85, 1.1, count)
        self._cop = random.uniform(2.2, 3.5, count)
        self._loss_kw_per_k = self.rated_kw * self._cop / random.uniform(18, 35, count)
        self._capacity_kwh_per_k = self._loss_kw_per_k * random.uniform(4, 12, count)
        middle_c, half_k = random.uniform(21, 25, count), random.uniform(0.4, 1.0, count)
        self.low_c, self.high_c = middle_c - half_k, middle_c + half_k
        self.min_run_s = (60 * random.integers(2, 6, count)).astype(np.float64)
        self.min_rest_s = (60 * random.integers(3, 8, count)).astype(np.float64)
        self.air_c = random.uniform(self.low_c, self.high_c)
        self.on: Bools = random.random(count) < self._duty(_outdoor_c(0.0))
        self.switched_s = -random.uniform(0, 1800, count)
        self.switchings = self.broken = 0
        self.outside_k = 0.0

    def usual_kw(self, now_s: float) -> float:
        return float(self._duty(_outdoor_c(now_s)) @ self._true_kw)

    def needs(self) -> Floats:
        sensed_c = np.round(self.air_c / _SENSOR_K) * _SENSOR_K
        return need(sensed_c, self.low_c, self.high_c, np.ones(1, np.bool_))

    def run(self, now_s: float, on: Bools) -> float:
        """Through one step, keeping its own count of lock-outs. Returns the power drawn."""
        changes = on != self.on
        least_s = np.where(self.on, self.min_run_s, self.min_rest_s)
        self.broken += int((changes & (now_s - self.switched_s < least_s)).sum())
        self.switchings += int(changes.sum())
        self.switched_s[changes], self.on = now_s, on
        power_kw, step_h = self._true_kw * on, STEP_S / 3600
        heat_kw = self._loss_kw_per_k * (_outdoor_c(now_s) - self.air_c) - self._cop * power_kw
        self.air_c += heat_kw * step_h / self._capacity_kwh_per_k
        self.air_c += self._random.normal(0, _NOISE_K_PER_ROOT_H * step_h**0.5, len(on))
        outside_k = np.maximum(self.air_c - self.high_c, self.low_c - self.air_c)
        self.outside_k = max(self.outside_k, float(outside_k.max()))
        return float(power_kw.sum())

    def _duty(self, outdoor_c: float) -> Floats:
        gain_kw = self._loss_kw_per_k * (outdoor_c - (self.low_c + self.high_c) / 2)
        return gain_kw / (self._cop * self._true_kw)


def run_stack(
    loads: int,
    hours: float,
    swing: float,
    seed: int,
    on_progress: Callable[[float], None] = lambda share: None,
) -> StackOutcome:
    """The target strays from the loads' usual power by up to `swing` of it. Raises `InputError`."""
    if not 1 <= loads <= MAX_LOADS or not 0 <= swing <= 0.9:
        raise InputError(f"it takes 1 to {MAX_LOADS:,} loads, and a swing from 0 to 0.9")
    times_s = np.arange(0, hours * 3600, STEP_S)
    signal = _signal(times_s, np.random.default_rng([seed, 1]))
    steered, free = _Houses(loads, seed), _Houses(loads, seed)
    target_kw = np.array([steered.usual_kw(each) for each in times_s]) * (1 + swing * signal)
    errors = []
    for turn, houses in enumerate((steered, free)):
        stack = PriorityStack(houses.rated_kw, houses.min_run_s, houses.min_rest_s)
        stack.adopt(np.ones(loads, np.bool_), houses.on, houses.switched_s)
        drawn_kw: list[float] = []
        for now_s, wanted_kw in zip(times_s.tolist(), target_kw.tolist(), strict=True):
            asked_kw = wanted_kw if houses is steered else None
            on = stack.step(now_s, houses.needs(), asked_kw, drawn_kw[-1] if drawn_kw else None)
            drawn_kw.append(houses.run(now_s, on))
            on_progress((turn + len(drawn_kw) / len(times_s)) / 2)
        errors.append(np.array(drawn_kw) / target_kw - 1)
    return StackOutcome(
        loads=loads,
        mean_target_kw=float(target_kw.mean()),
        rms_error=float(np.sqrt(np.mean(errors[0] ** 2))),
        largest_error=float(np.abs(errors[0]).max()),
        uncontrolled_rms_error=float(np.sqrt(np.mean(errors[1] ** 2))),
        lock_outs_broken=steered.broken,
        furthest_outside_band_k=steered.outside_k,
        uncontrolled_outside_band_k=free.outside_k,
        switchings_per_load_hour=steered.switchings / loads / hours,
        uncontrolled_switchings_per_load_hour=free.switchings / loads / hours,
    )


def _outdoor_c(now_s: float) -> float:
    return 31 + 3 * float(np.sin(2 * np.pi * now_s / 86400))


def _signal(times_s: Floats, random: np.random.Generator) -> Floats:
    """From -1 to 1: waves of 3 to 50 minutes, and a step every 10 minutes."""
    phases = random.uniform(0, 2 * np.pi, len(_SIGNAL_PERIODS_S))
    waves = np.sin(2 * np.pi * times_s[:, None] / _SIGNAL_PERIODS_S + phases).sum(axis=1)
    signal = waves + np.where(times_s // 600 % 2, 1.0, -1.0)
    return np.asarray(signal / np.abs(signal).max())
