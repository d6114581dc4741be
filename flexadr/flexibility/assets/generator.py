"""A generator, or a combined heat and power unit."""

from typing import ClassVar, Literal, Self

from pydantic import model_validator

from flexadr.flexibility.assets.base import Contribution, State
from flexadr.flexibility.assets.switching import Switched
from flexadr.flexibility.horizon import Conditions
from flexadr.flexibility.problem import Problem
from flexadr.flexibility.requests import Requests
from flexadr.flexibility.settings import NotNegative


class Generator(Switched):
    """Its power is negative. Fuel, CO2 and useful heat are per kWh of electricity.

    The heat of a CHP unit is credited at `heat_value_per_kwh`, the cost of making it another way.
    """

    generates: ClassVar[bool] = True

    kind: Literal["generator"] = "generator"
    fuel_cost_per_kwh: NotNegative
    co2_kg_kwh: NotNegative = 0.0
    min_power_kw: NotNegative = 0.0
    heat_kwh_per_kwh: NotNegative = 0.0
    heat_value_per_kwh: NotNegative = 0.0

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        if self.min_power_kw and not 1e-2 * self.power_kw <= self.min_power_kw <= self.power_kw:
            raise ValueError("min_power_kw must be 0, or from 1 % to all of power_kw")
        self._check_switches("a min_power_kw above 0")
        return self

    @property
    def least_running_kw(self) -> float:
        return self.min_power_kw

    def starting_state(self) -> State:
        return self._switch_start()

    def power_range(self, state: State, conditions: Conditions) -> tuple[float, float]:
        least_kw, most_kw = self._running_range(state, conditions)
        return -most_kw, -least_kw

    def advance(self, state: State, conditions: Conditions, power_kw: float) -> State:
        return self._switch_after(state, conditions, power_kw)

    def add_to(self, problem: Problem, state: State, requests: Requests) -> Contribution:
        output_kw = problem.power(self.power_kw, self.power_kw, reluctance=12.0)
        self._add_switching(problem, state, output_kw)
        made_kwh = output_kw * problem.horizon.step_h
        heat_credit = self.heat_kwh_per_kwh * self.heat_value_per_kwh
        problem.money.append((self.fuel_cost_per_kwh - heat_credit) * made_kwh)
        problem.co2_kg.append(self.co2_kg_kwh * made_kwh)
        return Contribution(-output_kw)
