"""An electric vehicle on its charger."""

from datetime import time
from functools import cached_property
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from flexadr.core.timegrid import Bools
from flexadr.flexibility.assets.base import Contribution, State
from flexadr.flexibility.assets.storage import AT_EDGE_SOC, Storage
from flexadr.flexibility.horizon import Conditions, Horizon
from flexadr.flexibility.problem import Band, Problem, Rank
from flexadr.flexibility.requests import Requests
from flexadr.flexibility.schedule import EVERY_DAY, WEEK_MINUTES, ClockTime, Days, week_of
from flexadr.flexibility.settings import NotNegative, Share
from flexadr.flexibility.solver.expression import Expression


class Ev(Storage):
    """Plugged in from `arrival` on each of `days` until `departure`, when `target_soc` is due. It
    is expected back with `arrival_soc` (by default `soc`).

    State: `soc`, and `plugged` (0 or 1; by the schedule if absent). A `plugged` that differs from
    the schedule holds until the schedule next changes.
    """

    measured: ClassVar[tuple[str, ...]] = ("soc", "plugged")

    kind: Literal["ev"] = "ev"
    response_s: NotNegative = 15.0
    arrival: ClockTime = time(18)
    departure: ClockTime = time(7)
    days: Days = EVERY_DAY
    target_soc: Share = 0.8
    arrival_soc: Share | None = None
    min_power_kw: NotNegative = 0.0
    discharge_kw: NotNegative = 0.0

    @model_validator(mode="after")
    def _can_charge(self) -> Self:
        if self.target_soc > self.max_soc:
            raise ValueError("target_soc is above max_soc; lower it")
        if self.min_power_kw and not 1e-2 * self.power_kw <= self.min_power_kw <= self.power_kw:
            raise ValueError("min_power_kw must be 0, or from 1 % to all of power_kw")
        if 0 < self.discharge_kw < self.min_power_kw:
            raise ValueError("discharge_kw must be 0, or at least min_power_kw")
        return self

    @property
    def least_running_kw(self) -> float:
        return self.min_power_kw

    def starting_state(self) -> State:
        return {"soc": self.soc}

    def power_range(self, state: State, conditions: Conditions) -> tuple[float, float]:
        if not self._is_plugged(state, conditions):
            return 0.0, 0.0
        out_kw, in_kw = self._room_kw(state["soc"], self.min_soc, conditions.step_h)
        return -min(self.discharge_kw, out_kw), min(self.power_kw, in_kw)

    def advance(self, state: State, conditions: Conditions, power_kw: float) -> State:
        plugged = self._is_plugged(state, conditions)
        soc = self.soc_after(state["soc"], power_kw, conditions.step_h)
        return {
            "soc": soc if plugged else self._back_soc,
            "plugged": float(self._stays(plugged, conditions)),
        }

    def add_to(self, problem: Problem, state: State, requests: Requests) -> Contribution:
        horizon, capacity = problem.horizon, self.capacity_kwh
        presence = [self._is_plugged(state, horizon.conditions[0])]
        for conditions in horizon.conditions:
            presence.append(self._stays(presence[-1], conditions))
        plugged, stays = np.array(presence[:-1]), np.array(presence[1:])
        here = plugged.astype(np.float64)
        start = np.where(np.logical_and.accumulate(plugged), state["soc"], self._back_soc)
        # A stay that begins outside the band runs only the way that leads back in.
        may_charge = here * (start <= self.max_soc + AT_EDGE_SOC)
        may_discharge = here * (start >= self.min_soc - AT_EDGE_SOC)
        charge, discharge, change = self._add_flows(
            problem, self.power_kw * may_charge, self.discharge_kw * may_discharge
        )
        soc = problem.variables(np.minimum(self.min_soc, start), np.maximum(self.max_soc, start), 1)
        carried = here * soc.delayed(state["soc"]) + (1 - here) * self._back_soc
        problem.require(soc - carried - change, 0.0, 0.0)
        start[~plugged] = np.nan
        self._steer_into_band(problem, soc, start, self.min_soc)
        if self.min_power_kw:
            self._add_least_power(problem, [each for each in (charge, discharge) if each.terms])

        due_soc = np.where(plugged & ~stays, self.target_soc, np.nan)
        leaves_later = bool(plugged[-1] and stays[-1])
        if leaves_later:
            due_soc[-1] = self.target_soc - self._soc_to_come(horizon)
        wish = self._soc_wish(problem, Rank.CHARGE, "charge")
        problem.prefer(soc * capacity, due_soc * capacity, np.inf, wish)
        self._price_end(problem, soc, self.target_soc if leaves_later else -np.inf)
        self._add_stored_target(problem, soc, requests, plugged)
        problem.bands.append(Band(soc, self.min_soc, self.max_soc, "soc"))
        return Contribution(charge - discharge, {"soc": soc, "plugged": Expression.of(stays * 1.0)})

    def _add_least_power(self, problem: Problem, flows_kw: list[Expression]) -> None:
        switches = []
        for flow_kw in flows_kw:
            _, most_kw = problem.reach(flow_kw)
            on = problem.switches(0.0, np.sign(most_kw), eager_kw=self.min_power_kw)
            problem.require(flow_kw - self.min_power_kw * on, low=0.0)
            problem.require(flow_kw - most_kw.max() * on, high=0.0)
            switches.append(on)
        if len(switches) == 2:
            problem.require(switches[0] + switches[1], high=1.0)

    @property
    def _back_soc(self) -> float:
        return self.soc if self.arrival_soc is None else self.arrival_soc

    @property
    def _week(self) -> Bools:
        return week_of(self.arrival, self.departure, self.days)

    @cached_property
    def _due_minutes(self) -> bytes:
        """`_week`, in the form that is quickest to look into."""
        return self._week.tobytes()

    def _is_due(self, minute: int, step_h: float) -> bool:
        """Whether the schedule has it plugged in for the whole step."""
        week, last = self._due_minutes, (minute + round(step_h * 60) - 1) % WEEK_MINUTES
        return bool(week[minute] and week[last])

    def _is_plugged(self, state: State, conditions: Conditions) -> bool:
        if "plugged" in state:
            return state["plugged"] > 0.5
        return self._is_due(conditions.minute, conditions.step_h)

    def _stays(self, plugged: bool, conditions: Conditions) -> bool:
        """Whether it is plugged in during the next step."""
        due_next = self._is_due(conditions.end_minute, conditions.step_h)
        changes = due_next != self._is_due(conditions.minute, conditions.step_h)
        return due_next if changes else plugged

    def _soc_to_come(self, horizon: Horizon) -> float:
        """The most that can be charged between the horizon's end and the next departure."""
        ahead = np.roll(self._week, -int(horizon.end_minute[-1]))
        if not (leaving := ahead[:-1] & ~ahead[1:]).any():
            return 1.0
        steps = int((np.argmax(leaving) + 1) / 60 / horizon.step_h + 1e-9)
        return min(1.0, self.soc_after(0.0, self.power_kw, steps * horizon.step_h))
