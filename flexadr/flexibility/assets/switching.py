"""Devices that start and stop, with minimum run and rest times."""

import math
from datetime import timedelta
from typing import Annotated

import numpy as np
from pydantic import Field

from flexadr.core.times import DAY, HOUR
from flexadr.flexibility.assets.base import IDLE_SHARE, Asset, State
from flexadr.flexibility.horizon import Conditions
from flexadr.flexibility.problem import Problem
from flexadr.flexibility.settings import Duration
from flexadr.flexibility.solver.expression import Expression

_LONG_H = 1e4


class Switched(Asset):
    """State, if it has a least running power: `on` (0 or 1) and `held_h`, since it switched."""

    min_run: Annotated[Duration, Field(le=DAY)] = timedelta(0)
    min_rest: Annotated[Duration, Field(le=DAY)] = timedelta(0)

    def _check_switches(self, cure: str) -> None:
        if (self.min_run or self.min_rest) and not self.least_running_kw:
            raise ValueError(f"min_run and min_rest need {cure}")

    def _switch_start(self) -> State:
        return {"on": 0.0, "held_h": _LONG_H} if self.least_running_kw else {}

    def _held_steps(self, state: State, step_h: float) -> int:
        """For how many more steps it must stay as it is."""
        least = self.min_run if state["on"] > 0.5 else self.min_rest
        return _steps(least / HOUR - state["held_h"], step_h)

    def _running_range(self, state: State, conditions: Conditions) -> tuple[float, float]:
        """Of the power's magnitude."""
        if not self.least_running_kw or not self._held_steps(state, conditions.step_h):
            return 0.0, self.power_kw
        return (self.least_running_kw, self.power_kw) if state["on"] > 0.5 else (0.0, 0.0)

    def _switch_after(self, state: State, conditions: Conditions, power_kw: float) -> State:
        if not (least_kw := self.least_running_kw):
            return {}
        on = abs(power_kw) > max(least_kw / 2, IDLE_SHARE * self.power_kw)
        before_h = state["held_h"] if on == (state["on"] > 0.5) else 0.0
        return {"on": float(on), "held_h": min(before_h + conditions.step_h, _LONG_H)}

    def _add_switching(self, problem: Problem, state: State, running_kw: Expression) -> None:
        if not self.least_running_kw:
            return
        step_h, was_on = problem.horizon.step_h, float(state["on"] > 0.5)
        held = np.arange(problem.horizon.count) < self._held_steps(state, step_h)
        on = problem.switches(np.where(held, was_on, 0.0), np.where(held, was_on, 1.0))
        if self.least_running_kw < self.power_kw:
            problem.require(running_kw - self.least_running_kw * on, low=0.0)
            problem.require(running_kw - self.power_kw * on, high=0.0)
        else:
            problem.require(running_kw - self.power_kw * on, 0.0, 0.0)
        run, rest = (_steps(least / HOUR, step_h) for least in (self.min_run, self.min_rest))
        if max(run, rest) > 1:
            # The convex hull of minimum up and down times (Rajan and Takriti, 2005).
            starts = problem.variables(0.0, 1.0, 1.0)
            problem.require(starts - on + on.delayed(was_on), low=0.0)
            if run > 1:
                problem.require(starts.recent_sum(run) - on, high=0.0)
            if rest > 1:
                problem.require(starts.recent_sum(rest) + on.delayed(was_on, rest), high=1.0)


def _steps(hours: float, step_h: float) -> int:
    return max(0, math.ceil(hours / step_h - 1e-6))
