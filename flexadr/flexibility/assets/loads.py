"""Loads that run to a schedule, on top of the forecast's `load_kw`."""

from typing import Literal

import numpy as np

from flexadr.core.timegrid import Floats
from flexadr.flexibility.assets.base import Asset, Contribution, State
from flexadr.flexibility.horizon import Conditions, Horizon
from flexadr.flexibility.problem import Problem
from flexadr.flexibility.requests import Requests
from flexadr.flexibility.schedule import Windows
from flexadr.flexibility.settings import NotNegative, Share
from flexadr.flexibility.solver.expression import Expression


class _Scheduled(Asset):
    """Wants `power_kw` while `running`, or always if that is empty."""

    running: Windows = ()

    def _wanted_kw(self, minute: int) -> float:
        runs = not self.running or any(window.week[minute] for window in self.running)
        return self.power_kw if runs else 0.0

    def _profile_kw(self, horizon: Horizon) -> Floats:
        return np.array([self._wanted_kw(minute) for minute in horizon.minute.tolist()])


class Load(_Scheduled):
    """A known load that takes no commands."""

    kind: Literal["load"] = "load"

    @property
    def flexible(self) -> bool:
        return False

    def uncontrolled_kw(self, conditions: Conditions) -> float:
        return self._wanted_kw(conditions.minute)

    def power_range(self, state: State, conditions: Conditions) -> tuple[float, float]:
        return (self._wanted_kw(conditions.minute),) * 2

    def add_to(self, problem: Problem, state: State, requests: Requests) -> Contribution:
        profile_kw = self._profile_kw(problem.horizon)
        return Contribution(Expression.of(profile_kw), uncontrolled_kw=profile_kw)


class Sheddable(_Scheduled):
    """Can be turned down to `min_share`, or with `on_off` only to that, at a cost per kWh shed."""

    kind: Literal["sheddable"] = "sheddable"
    response_s: NotNegative = 2.0
    cost_per_kwh: NotNegative
    min_share: Share = 0.0
    on_off: bool = False

    @property
    def least_running_kw(self) -> float:
        return self.power_kw if self.on_off else 0.0

    def power_range(self, state: State, conditions: Conditions) -> tuple[float, float]:
        wanted_kw = self._wanted_kw(conditions.minute)
        return self.min_share * wanted_kw, wanted_kw

    def nearest_power(self, state: State, conditions: Conditions, wanted_kw: float) -> float:
        if not self.on_off:
            return super().nearest_power(state, conditions, wanted_kw)
        return min(self.power_range(state, conditions), key=lambda kw: abs(kw - wanted_kw))

    def add_to(self, problem: Problem, state: State, requests: Requests) -> Contribution:
        profile_kw = self._profile_kw(problem.horizon)
        most_kw = (1 - self.min_share) * profile_kw
        shed_kw = problem.power(most_kw, self.power_kw, reluctance=12.0)
        if self.on_off:
            problem.require(shed_kw - most_kw * problem.switches(0.0, np.sign(most_kw)), 0.0, 0.0)
        problem.money.append(self.cost_per_kwh * problem.horizon.step_h * shed_kw)
        return Contribution(-shed_kw + profile_kw)
