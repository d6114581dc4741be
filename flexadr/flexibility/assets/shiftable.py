"""An appliance or process with a fixed run that may start at any time within a window."""

import math
from datetime import time
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from flexadr.core.timegrid import Floats
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.flexibility.assets.base import Asset, Contribution, State
from flexadr.flexibility.horizon import Conditions
from flexadr.flexibility.problem import Problem, Rank, Wish
from flexadr.flexibility.requests import Requests
from flexadr.flexibility.schedule import DAY_MINUTES, EVERY_DAY, ClockTime, Days, minutes_between
from flexadr.flexibility.settings import Duration
from flexadr.flexibility.solver.expression import Expression

_DONE_H = 1e-9


class Shiftable(Asset):
    """Runs once for `duration`, without a break, between `start` on each of `days` and `end`.

    State: `left_h` of a run that has begun, and `last_day`, the local day on which the window of
    the latest run opened.
    """

    kind: Literal["shiftable"] = "shiftable"
    duration: Annotated[Duration, Field(ge=MINUTE, le=DAY)]
    start: ClockTime = time(0)
    end: ClockTime = time(0)
    days: Days = EVERY_DAY

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.duration > minutes_between(self.start, self.end) * MINUTE:
            raise ValueError("duration is longer than the window from start to end; widen it")
        return self

    @property
    def least_running_kw(self) -> float:
        return self.power_kw

    def starting_state(self) -> State:
        return {"left_h": 0.0, "last_day": 0.0}

    def power_range(self, state: State, conditions: Conditions) -> tuple[float, float]:
        if state["left_h"] > _DONE_H:
            return (self._mean_kw(state["left_h"], conditions.step_h),) * 2
        day, spare_minutes = self._place(conditions.day, conditions.minute)
        may_start = day > state["last_day"] and spare_minutes >= 0
        return 0.0, self._mean_kw(self.duration / HOUR, conditions.step_h) if may_start else 0.0

    def nearest_power(self, state: State, conditions: Conditions, wanted_kw: float) -> float:
        return min(self.power_range(state, conditions), key=lambda kw: abs(kw - wanted_kw))

    def advance(self, state: State, conditions: Conditions, power_kw: float) -> State:
        left_h, last_day, whole_h = state["left_h"], state["last_day"], self.duration / HOUR
        if left_h <= _DONE_H and power_kw > self._mean_kw(whole_h, conditions.step_h) / 2:
            left_h = whole_h
            last_day = max(last_day, self._place(conditions.day, conditions.minute)[0])
        return {"left_h": max(0.0, left_h - conditions.step_h), "last_day": last_day}

    def add_to(self, problem: Problem, state: State, requests: Requests) -> Contribution:
        horizon = problem.horizon
        places = [self._place(each.day, each.minute) for each in horizon.conditions]
        day, spare_minutes = np.array(places).T
        begun_kw = self._run_kw(state["left_h"], horizon.count, horizon.step_h)
        waiting = (day > state["last_day"]) & (spare_minutes > -self.duration / MINUTE)
        length = math.ceil(self.duration / HOUR / horizon.step_h - 1e-9)
        run_kw = self._run_kw(self.duration / HOUR, length, horizon.step_h)
        starts = problem.starts(waiting & (spare_minutes >= 0) & (begun_kw == 0), run_kw)
        parts = (starts.delayed(0.0, back) * kw for back, kw in enumerate(run_kw))
        power_kw = sum(parts, Expression.of(begun_kw))
        problem.require(starts.recent_sum(length), high=1.0)

        run_kwh = float(run_kw.sum()) * horizon.step_h
        wish = Wish(Rank.CHARGE, "run", self.name, "kWh", run_kwh, 1 / horizon.step_h)
        for opened in np.unique(day[waiting]):
            among = waiting & (day == opened)
            can_wait = among[-1] and spare_minutes[-1] >= horizon.step_h * 60
            problem.choose_one(starts, among, None if can_wait else wish)
            if among[-1]:  # what does not run within the plan is bought later
                steps_left = np.minimum(horizon.count - np.arange(horizon.count), length)
                within_kwh = np.cumsum(run_kw)[steps_left - 1] * horizon.step_h
                problem.objective.append(starts * (-problem.end_price * within_kwh * among))
        return Contribution(power_kw)

    def _place(self, day: int, minute: int) -> tuple[int, float]:
        """The day on which the latest window opened, and how long a start could still wait."""
        days_back, into = divmod(
            minute % DAY_MINUTES - self.start.hour * 60 - self.start.minute, DAY_MINUTES
        )
        if (minute // DAY_MINUTES + days_back) % 7 not in self.days:
            return day + days_back, -math.inf
        return day + days_back, minutes_between(
            self.start, self.end
        ) - into - self.duration / MINUTE

    def _mean_kw(self, left_h: float, step_h: float) -> float:
        return self.power_kw * min(1.0, left_h / step_h)

    def _run_kw(self, hours: float, count: int, step_h: float) -> Floats:
        left_h = hours - np.arange(count) * step_h
        return np.where(left_h > _DONE_H, self.power_kw * np.minimum(1.0, left_h / step_h), 0.0)
