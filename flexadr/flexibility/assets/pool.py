"""A heated swimming pool."""

from functools import lru_cache
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from flexadr.flexibility.assets.base import Contribution, State
from flexadr.flexibility.assets.heating import CopCurve, add_nodes, cop_at, cops, keep_in_band
from flexadr.flexibility.assets.switching import Switched
from flexadr.flexibility.assets.tank import WATER_KWH_PER_LITRE_K
from flexadr.flexibility.horizon import Conditions
from flexadr.flexibility.problem import Problem
from flexadr.flexibility.requests import Requests
from flexadr.flexibility.settings import Celsius, CelsiusBand, Kelvin, Positive
from flexadr.flexibility.thermal.model import DiscreteModel, ThermalModel

_KWH_PER_M3_K = 1000 * WATER_KWH_PER_LITRE_K


class Pool(Switched):
    """The heater warms the supply water, which circulates through the pool at `flow_m3_h`. The pool
    loses heat to `ambient_c` or, if that is not given, to the outdoors.

    State: `temperature_c` (the pool) and `supply_c` (as the pool if absent).
    """

    measured: ClassVar[tuple[str, ...]] = ("temperature_c", "supply_c")

    kind: Literal["pool"] = "pool"
    volume_m3: Positive
    loss_kw_per_k: Positive
    flow_m3_h: Positive
    supply_volume_m3: Positive = 0.2
    cop: CopCurve = ((0.0, 1.0),)
    on_off: bool = True
    ambient_c: Celsius | None = None
    comfort_c: CelsiusBand = (26.0, 29.0)
    supply_limits_c: CelsiusBand = (5.0, 40.0)
    comfort_margin_k: Kelvin = 0.0
    flex_reserve_k: Kelvin = 0.0
    temperature_c: Celsius | None = None

    @model_validator(mode="after")
    def _can_switch(self) -> Self:
        self._check_switches("on_off = true")
        return self

    @property
    def needs(self) -> tuple[str, ...]:
        return ("outdoor_c",) if len(self.cop) > 1 or self.ambient_c is None else ()

    @property
    def least_running_kw(self) -> float:
        return self.power_kw if self.on_off else 0.0

    def starting_state(self) -> State:
        start_c = sum(self.comfort_c) / 2 if self.temperature_c is None else self.temperature_c
        return {"temperature_c": start_c, **self._switch_start()}

    def power_range(self, state: State, conditions: Conditions) -> tuple[float, float]:
        return self._running_range(state, conditions)

    def advance(self, state: State, conditions: Conditions, power_kw: float) -> State:
        step = self._step(conditions.step_h)
        around_c = conditions.outdoor_c if self.ambient_c is None else self.ambient_c
        heat_kw = power_kw * cop_at(self.cop, conditions.outdoor_c)
        nodes_c = step.transition @ _nodes_c(state) + step.outdoor * around_c + step.heat * heat_kw
        after = dict(zip(self.measured, nodes_c.tolist(), strict=True))
        return after | self._switch_after(state, conditions, power_kw)

    def add_to(self, problem: Problem, state: State, requests: Requests) -> Contribution:
        horizon, step = problem.horizon, self._step(problem.horizon.step_h)
        around_c = horizon.outdoor_c if self.ambient_c is None else self.ambient_c
        power_kw, cop = (
            problem.power(self.power_kw, self.power_kw),
            cops(self.cop, horizon.outdoor_c),
        )
        inputs_k = [
            power_kw * (cop * heat) + outdoor * around_c
            for heat, outdoor in zip(step.heat, step.outdoor, strict=True)
        ]
        pool_c, supply_c = add_nodes(problem, step.transition, np.array(_nodes_c(state)), inputs_k)
        self._add_switching(problem, state, power_kw)
        ones = np.ones(horizon.count)
        shift_k = requests.band_shift_k(self.name)
        edges_c = (ones * self.comfort_c[0] + shift_k, ones * self.comfort_c[1] + shift_k)
        margins_k = (self.comfort_margin_k, self.flex_reserve_k)
        keep_in_band(problem, self.name, pool_c, edges_c, step.heat[0] * cop.mean(), *margins_k)
        edges_c = (ones * self.supply_limits_c[0], ones * self.supply_limits_c[1])
        # Weighed a hundredfold, so that the supply's limits come before the pool's comfort.
        keep_in_band(problem, self.name, supply_c, edges_c, step.heat[1] * cop.mean() / 100)
        return Contribution(power_kw, {"temperature_c": pool_c, "supply_c": supply_c})

    def _step(self, step_h: float) -> DiscreteModel:
        water = (self.volume_m3, self.supply_volume_m3, self.flow_m3_h)
        return _discretised(water, self.loss_kw_per_k, step_h)


def _nodes_c(state: State) -> tuple[float, float]:
    return state["temperature_c"], state.get("supply_c", state["temperature_c"])


@lru_cache(maxsize=64)
def _discretised(water: tuple[float, ...], loss_kw_per_k: float, step_h: float) -> DiscreteModel:
    """A forward Euler step would blow up, since the supply turns over many times in one step."""
    pool, supply, flow = (_KWH_PER_M3_K * each for each in water)
    model = ThermalModel(
        pool, loss_kw_per_k, mass_capacity_kwh_per_k=supply, coupling_kw_per_k=flow, heat_to_mass=1
    )
    return model.discretise(step_h)
