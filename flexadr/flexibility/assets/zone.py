"""A heated or cooled part of a building."""

import math
from dataclasses import replace
from datetime import time, timedelta
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, InstanceOf, ValidationInfo, model_validator

from flexadr.core.errors import InputError
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.flexibility.assets.base import Contribution, State
from flexadr.flexibility.assets.heating import CopCurve, add_nodes, cop_at, cops, keep_in_band
from flexadr.flexibility.assets.switching import Switched
from flexadr.flexibility.horizon import Conditions, Horizon
from flexadr.flexibility.problem import Problem
from flexadr.flexibility.requests import Requests
from flexadr.flexibility.schedule import Windows, any_of
from flexadr.flexibility.settings import (
    Celsius,
    CelsiusBand,
    Kelvin,
    NotNegative,
    Positive,
    lower_case,
)
from flexadr.flexibility.solver.expression import Expression
from flexadr.flexibility.solver.program import PairKind
from flexadr.flexibility.thermal.model import ThermalModel

_NODES = ("temperature_c", "mass_c")
_MAX_REMEMBERED = 1440
_BY_HAND = ("resistance_k_per_kw", "capacity_kwh_per_k", "solar_m2", "gain_kw")


class Zone(Switched):
    """The thermal model is `model`, or comes from R and C; what is left out is cautious.

    `comfort_c` holds while `occupied` (always, if that is empty) and `setback_c` otherwise.
    State: `temperature_c`; `mass_c` for a model of two nodes (as the air if absent);
    `disturbance_kw`, heat that the model misses; and in mode "both", `cooling` (0 or 1).
    """

    measured: ClassVar[tuple[str, ...]] = ("temperature_c",)
    modes: ClassVar[tuple[str, ...]] = ("cooling",)

    kind: Literal["zone"] = "zone"
    response_s: NotNegative = 120.0
    mode: Annotated[Literal["heat", "cool", "both"], BeforeValidator(lower_case)] = "heat"
    cop: CopCurve = ((0.0, 1.0),)
    cooling_cop: CopCurve | None = None
    on_off: bool = False
    model: InstanceOf[ThermalModel] | None = None
    model_scale_kw: Positive | None = None
    resistance_k_per_kw: Positive | None = None
    capacity_kwh_per_k: Positive | None = None
    solar_m2: NotNegative = 0.0
    gain_kw: NotNegative = 0.0
    comfort_c: CelsiusBand = (21.0, 26.0)
    setback_c: CelsiusBand = (15.0, 30.0)
    occupied: Windows = ()
    comfort_margin_k: Kelvin = 0.0
    flex_reserve_k: Kelvin = 0.0
    temperature_c: Celsius | None = None

    @model_validator(mode="before")
    @classmethod
    def _load_model(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, dict) or given.get("model") is None:
            return given
        if clash := [key for key in _BY_HAND if given.get(key)]:
            raise ValueError(f"model replaces {clash[0]}; give one or the other")
        path = given["model"]
        if isinstance(path, ThermalModel):
            return given
        if not isinstance(path, str) or not info.context:
            raise ValueError("model must name a file that `flexadr thermal fit` wrote")
        text = info.context["read_text"](path)
        try:
            return {**given, "model": ThermalModel.from_json(text)}
        except InputError as error:
            raise ValueError(f"model {path}: {error}") from None

    @model_validator(mode="after")
    def _can_be_planned(self) -> Self:
        self._check_switches("on_off = true")
        if self.model_scale_kw and not (self.model and self.model.needs_scale):
            raise ValueError("model_scale_kw is only for a model fitted on heat_proxy; remove it")
        if self.model and self.model.needs_scale and not self.model_scale_kw:
            raise ValueError(
                "its model was fitted on heat_proxy, so it cannot plan in kW; set model_scale_kw "
                "(kW of heat per unit of the proxy), or fit it on heat_kw"
            )
        return self

    @cached_property
    def thermal(self) -> ThermalModel:
        """The model that it is planned with, in kW."""
        if self.model is not None:
            return self.model.for_planning(self.model_scale_kw)
        resistance, capacity = self.resistance_k_per_kw, self.capacity_kwh_per_k
        model = ThermalModel.cautious(self.power_kw * self.cop[0][1])
        if resistance and capacity:
            model = ThermalModel.from_rc(resistance, capacity)
        return replace(
            model,
            capacity_kwh_per_k=capacity or model.capacity_kwh_per_k,
            loss_kw_per_k=1 / resistance if resistance else model.loss_kw_per_k,
            solar_m2=self.solar_m2,
            gain_kw=self.gain_kw,
        )

    @property
    def needs(self) -> tuple[str, ...]:
        return ("outdoor_c",)

    @cached_property
    def least_running_kw(self) -> float:
        return self.power_kw if self.on_off else 0.0

    def with_model(self, model: ThermalModel) -> "Zone":
        """The same zone with a refitted model in kW; see `Site.with_asset`."""
        return self.model_copy(update={"model": model.for_planning(), "model_scale_kw": None})

    def heat_kw(self, state: State, outdoor_c: float, power_kw: float) -> float:
        """The heat that an electric power delivers; negative when cooling."""
        if self.mode == "cool" or (self.mode == "both" and state.get("cooling", 0.0) > 0.5):
            return -power_kw * cop_at(self.cooling_cop or self.cop, outdoor_c)
        return power_kw * cop_at(self.cop, outdoor_c)

    def band_c(self, horizon: Horizon) -> tuple[Floats, Floats]:
        """The edges at each step's end. The comfort band holds at both ends of an occupied time."""
        occupied = np.ones(horizon.count, np.bool_)
        if self.occupied:
            week = any_of(self.occupied)
            occupied = week[horizon.minute] | week[horizon.end_minute]
        low, high = self.comfort_c
        return (
            np.where(occupied, low, min(low, self.setback_c[0])),
            np.where(occupied, high, max(high, self.setback_c[1])),
        )

    def starting_state(self) -> State:
        start_c = sum(self.comfort_c) / 2 if self.temperature_c is None else self.temperature_c
        return {"temperature_c": start_c, "disturbance_kw": 0.0, **self._switch_start()}

    def power_range(self, state: State, conditions: Conditions) -> tuple[float, float]:
        return self._running_range(state, conditions)

    def advance(self, state: State, conditions: Conditions, power_kw: float) -> State:
        dynamics = self._dynamics(conditions.step_h)
        air_c, outdoor_c = state["temperature_c"], conditions.outdoor_c
        mass_c, disturbance_kw = state.get("mass_c", air_c), state.get("disturbance_kw", 0.0)
        heat_kw = self.heat_kw(state, outdoor_c, power_kw)
        gain_kw = dynamics.gain_kw(conditions) + disturbance_kw
        after = self._switch_after(state, conditions, power_kw)
        for key, (air, mass, outdoor, solar, heat, gain) in dynamics.rows.items():
            weather_k = outdoor * outdoor_c + solar * conditions.solar_w_m2
            after[key] = air * air_c + mass * mass_c + weather_k + heat * heat_kw + gain * gain_kw
        after["disturbance_kw"] = disturbance_kw * dynamics.fading
        if self.mode == "both":
            after["cooling"] = state.get("cooling", 0.0)
        return after

    def add_to(self, problem: Problem, state: State, requests: Requests) -> Contribution:
        horizon = problem.horizon
        dynamics = self._dynamics(horizon.step_h)
        model, step = dynamics.model, dynamics.step
        gain_kw = model.gains_kw(horizon.grid, state.get("disturbance_kw", 0.0))
        drift_k = np.outer(step.outdoor, horizon.outdoor_c) + np.outer(step.gain, gain_kw)
        drift_k += np.outer(step.solar, horizon.solar_w_m2)
        air_c = state["temperature_c"]
        start_c = np.array([air_c, state.get("mass_c", air_c)][: model.nodes])
        shift_k = requests.band_shift_k(self.name)
        low, high = (edge + shift_k for edge in self.band_c(horizon))

        heats, cools = self.mode == "heat", self.mode == "cool"
        if self.mode == "both":
            heats, cools = _season(step.transition, start_c, drift_k, (low, high))
        heating, cooling = self._add_plant(problem, heats, cools)
        heat_kw = heating * cops(self.cop, horizon.outdoor_c)
        heat_kw -= cooling * cops(self.cooling_cop or self.cop, horizon.outdoor_c)
        inputs_k = [heat_kw * each + drift for each, drift in zip(step.heat, drift_k, strict=True)]
        nodes = add_nodes(problem, step.transition, start_c, inputs_k)
        self._add_switching(problem, state, heating + cooling)
        k_per_kw = max(step.heat[0], 1e-3 * step.heat.max()) * self.cop[0][1]
        margins_k = (self.comfort_margin_k, self.flex_reserve_k)
        keep_in_band(problem, self.name, nodes[0], (low, high), k_per_kw, *margins_k)
        return Contribution(
            heating + cooling,
            dict(zip(_NODES, nodes, strict=False)),
            {"cooling": cooling - heating} if self.mode == "both" else {},
        )

    def _add_plant(
        self, problem: Problem, heats: bool, cools: bool
    ) -> tuple[Expression, Expression]:
        """The electric power for heating and for cooling."""
        rated_kw, idle = self.power_kw, Expression.of(np.zeros(problem.horizon.count))
        heating = problem.power(rated_kw, rated_kw) if heats else idle
        cooling = problem.power(rated_kw, rated_kw) if cools else idle
        if heats and cools:
            problem.exclusive(heating, cooling, PairKind.ALIKE)
        return heating, cooling

    def _dynamics(self, step_h: float) -> "_Dynamics":
        if step_h not in (known := self._dynamics_by_step):
            if len(known) > _MAX_REMEMBERED:
                known.clear()
            known[step_h] = _Dynamics(self.thermal, step_h)
        return known[step_h]

    @cached_property
    def _dynamics_by_step(self) -> dict[float, "_Dynamics"]:
        return {}


def _season(
    transition: Floats, nodes_c: Floats, drift_k: Floats, edges_c: tuple[Floats, Floats]
) -> tuple[bool, bool]:
    """Whether an ideal thermostat would heat, and cool; if neither, what opposes the drift.

    Planning only with those keeps a low price from buying heat in order to cool it away.
    """
    heats, cools, first_c = False, False, nodes_c[0]
    for drift, low, high in zip(drift_k.T, *edges_c, strict=True):
        nodes_c = transition @ nodes_c + drift
        heats, cools = heats or nodes_c[0] < low, cools or nodes_c[0] > high
        nodes_c[0] = min(max(nodes_c[0], low), high)
    if heats or cools:
        return bool(heats), bool(cools)
    return bool(nodes_c[0] <= first_c), bool(nodes_c[0] > first_c)


class _Dynamics:
    """One step of a model as plain numbers, which is many times quicker than numpy at this size."""

    def __init__(self, model: ThermalModel, step_h: float) -> None:
        self.model = model
        self.step = step = model.discretise(step_h)
        self.fading = math.exp(-step_h / model.disturbance_h)
        transition = np.pad(step.transition, ((0, 0), (0, 2 - model.nodes)))
        weights = np.column_stack((transition, step.outdoor, step.solar, step.heat, step.gain))
        self.rows: dict[str, list[float]] = dict(zip(_NODES, weights.tolist(), strict=False))
        self._gains_kw: dict[time, float] = {}

    def gain_kw(self, conditions: Conditions) -> float:
        if not self.model.daily_gain_kw:
            return self.model.gain_kw
        if (at := conditions.start.time()) not in self._gains_kw:
            if len(self._gains_kw) > _MAX_REMEMBERED:
                self._gains_kw.clear()
            grid = TimeGrid(conditions.start, timedelta(hours=conditions.step_h), 1)
            self._gains_kw[at] = float(self.model.gains_kw(grid)[0])
        return self._gains_kw[at]
