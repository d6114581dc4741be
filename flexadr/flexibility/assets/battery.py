"""A stationary battery."""

from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from flexadr.flexibility.assets.base import Contribution, State
from flexadr.flexibility.assets.storage import Storage
from flexadr.flexibility.horizon import Conditions
from flexadr.flexibility.problem import Band, Problem, Rank
from flexadr.flexibility.requests import Requests
from flexadr.flexibility.settings import NotNegative, Number, Positive, Share
from flexadr.flexibility.solver.expression import Expression
from flexadr.flexibility.solver.program import PairKind


class Battery(Storage):
    """`reserve_soc` is kept for backup and never traded. `flex_reserve_soc` is kept clear at both
    ends of the band for events to use. Ending a plan below `end_soc` (by default `soc`) is priced.

    State: `soc`, and `throughput_kwh` (charged plus discharged) on the local `day`.
    """

    kind: Literal["battery"] = "battery"
    response_s: NotNegative = 1.0
    discharge_kw: Positive | None = None
    cycles_per_day: Annotated[Number, Field(gt=0, le=1000)] = 2.0
    reserve_soc: Share = 0.0
    flex_reserve_soc: Annotated[Share, Field(le=0.5)] = 0.0
    end_soc: Share | None = None

    @model_validator(mode="after")
    def _reserve_fits(self) -> Self:
        if self.reserve_soc > self.max_soc:
            raise ValueError("reserve_soc is above max_soc; lower it")
        return self

    @cached_property
    def floor_soc(self) -> float:
        return max(self.min_soc, self.reserve_soc)

    @cached_property
    def daily_throughput_kwh(self) -> float:
        """One cycle is a full charge and a full discharge."""
        return 2 * self.cycles_per_day * self.capacity_kwh

    def starting_state(self) -> State:
        return {"soc": self.soc, "throughput_kwh": 0.0}

    def power_range(self, state: State, conditions: Conditions) -> tuple[float, float]:
        out_kw, in_kw = self._room_kw(state["soc"], self.floor_soc, conditions.step_h)
        left_kwh = self.daily_throughput_kwh - _used_kwh(state, conditions.day)
        left_kw = max(0.0, left_kwh) / conditions.step_h
        return (
            -min(self.discharge_kw or self.power_kw, out_kw, left_kw),
            min(self.power_kw, in_kw, left_kw),
        )

    def advance(self, state: State, conditions: Conditions, power_kw: float) -> State:
        return {
            "soc": self.soc_after(state["soc"], power_kw, conditions.step_h),
            "throughput_kwh": _used_kwh(state, conditions.day) + abs(power_kw) * conditions.step_h,
            "day": conditions.day,
        }

    def add_to(self, problem: Problem, state: State, requests: Requests) -> Contribution:
        start, floor, capacity = state["soc"], self.floor_soc, self.capacity_kwh
        discharge_kw = self.discharge_kw or self.power_kw
        charge, discharge, change = self._add_flows(problem, self.power_kw, discharge_kw)
        soc = problem.variables(min(floor, start), max(self.max_soc, start), 1.0)
        problem.require(soc - soc.delayed(start) - change, 0.0, 0.0)
        below, above = self._steer_into_band(problem, soc, start, floor)
        for outside, further_out in ((below, discharge), (above, charge)):
            if outside.terms:
                problem.exclusive(outside, further_out, PairKind.BLOCKING)
        self._cap_cycles(problem, state, charge + discharge)
        if self.flex_reserve_soc:
            kept = min(self.flex_reserve_soc, (self.max_soc - floor) / 2)
            low, high = (floor + kept) * capacity, (self.max_soc - kept) * capacity
            problem.prefer(soc * capacity, low, high, self._soc_wish(problem, Rank.RESERVE))
        self._add_stored_target(problem, soc, requests)
        self._price_end(problem, soc, self.soc if self.end_soc is None else self.end_soc)
        problem.bands.append(Band(soc, floor, self.max_soc, "soc"))
        return Contribution(charge - discharge, {"soc": soc})

    def _cap_cycles(self, problem: Problem, state: State, either_way_kw: Expression) -> None:
        horizon, daily_kwh = problem.horizon, self.daily_throughput_kwh
        span_days = horizon.count * horizon.step_h / 24
        # A fixed number of rows, whatever the hour, keeps the solver's model the same shape.
        left_kwh = np.full(int(span_days) + 3, daily_kwh)
        left_kwh[0] = max(0.0, daily_kwh - _used_kwh(state, horizon.day[0]))
        throughput_kwh = either_way_kw * horizon.step_h
        day = np.maximum(horizon.day - horizon.day[0], 0)
        problem.require_sums(throughput_kwh, day, np.full(len(left_kwh), -np.inf), left_kwh)
        # A plan from noon to noon must not spend two days' cycles.
        in_all_kwh = np.array([daily_kwh * max(1.0, span_days)])
        problem.require_sums(throughput_kwh, 0 * day, np.array([-np.inf]), in_all_kwh)


def _used_kwh(state: State, day: int) -> float:
    return state.get("throughput_kwh", 0.0) if state.get("day", day) == day else 0.0
