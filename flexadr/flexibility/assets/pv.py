"""Solar panels."""

from typing import ClassVar, Literal

from flexadr.flexibility.assets.base import Asset, Contribution, State
from flexadr.flexibility.horizon import Conditions
from flexadr.flexibility.problem import Problem
from flexadr.flexibility.requests import Requests
from flexadr.flexibility.settings import NotNegative
from flexadr.flexibility.solver.expression import Expression


class Pv(Asset):
    """Its power is negative. Several share the forecast's `pv_kw` by their `power_kw`."""

    generates: ClassVar[bool] = True

    kind: Literal["pv"] = "pv"
    response_s: NotNegative = 5.0
    curtailable: bool = False

    @property
    def flexible(self) -> bool:
        return self.curtailable

    def uncontrolled_kw(self, conditions: Conditions) -> float:
        return -self.power_kw * conditions.pv_per_kw

    def power_range(self, state: State, conditions: Conditions) -> tuple[float, float]:
        full_kw = self.uncontrolled_kw(conditions)
        return full_kw, 0.0 if self.curtailable else full_kw

    def advance(self, state: State, conditions: Conditions, power_kw: float) -> State:
        """While `curtailed_kw` is above zero, a reading says nothing about the sun."""
        if not self.curtailable:
            return state
        return {"curtailed_kw": max(0.0, power_kw - self.uncontrolled_kw(conditions))}

    def add_to(self, problem: Problem, state: State, requests: Requests) -> Contribution:
        available_kw = self.power_kw * problem.horizon.pv_per_kw
        power_kw = Expression.of(0.0 - available_kw)
        if self.curtailable:
            # Dearer than the tie on export, so that nothing is thrown away at a price of zero.
            power_kw += problem.power(available_kw, self.power_kw, reluctance=12.0)
        return Contribution(power_kw, uncontrolled_kw=-available_kw)
