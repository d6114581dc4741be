"""A hot-water tank."""

import math
from collections.abc import Callable
from datetime import timedelta
from functools import cached_property, lru_cache
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from flexadr.core.timegrid import Floats
from flexadr.core.times import DAY, HOUR
from flexadr.flexibility.assets.base import Asset, Contribution, State
from flexadr.flexibility.assets.heating import CopCurve, add_nodes, cop_at, cops, keep_in_band
from flexadr.flexibility.horizon import Conditions, Horizon
from flexadr.flexibility.problem import Problem, Rank, Wish
from flexadr.flexibility.requests import Requests
from flexadr.flexibility.schedule import MAX_WINDOWS, WEEK_MINUTES, Window
from flexadr.flexibility.settings import Celsius, Duration, Kelvin, NotNegative, Positive
from flexadr.flexibility.solver.expression import Expression

WATER_KWH_PER_LITRE_K = 4.186 / 3600
_REACHED_K = 1e-3


class Draw(Window):
    """Heat that is taken evenly over a window."""

    kwh: NotNegative


class Tank(Asset):
    """One mixed node. `min_c` holds around draws, and `idle_min_c` (by default the same) otherwise.
    The heater cannot go past `max_c`. It reaches `legionella_c` every `legionella_every`, if set.

    State: `temperature_c`, and `since_legionella_h`.
    """

    measured: ClassVar[tuple[str, ...]] = ("temperature_c",)

    kind: Literal["tank"] = "tank"
    response_s: NotNegative = 10.0
    volume_l: Positive
    cop: CopCurve = ((0.0, 1.0),)
    loss_w_per_k: Positive | None = None
    ambient_c: Celsius = 18.0
    min_c: Celsius = 45.0
    idle_min_c: Celsius | None = None
    max_c: Celsius = 65.0
    draws: tuple[Draw, ...] = Field((), alias="draw", max_length=MAX_WINDOWS)
    legionella_c: Celsius = 60.0
    legionella_every: Duration = 7 * DAY
    since_legionella: Duration = timedelta(0)
    comfort_margin_k: Kelvin = 0.0
    flex_reserve_k: Kelvin = 0.0
    temperature_c: Celsius | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if max(self.min_c, self.idle_min_c or 0, self.ambient_c) > self.max_c:
            raise ValueError("max_c must be above min_c, idle_min_c and ambient_c")
        if self.legionella_every and self.legionella_c > self.max_c:
            raise ValueError("legionella_c is above max_c; raise max_c or set legionella_every = 0")
        if timedelta(0) < self.legionella_every < DAY:
            raise ValueError('legionella_every must be "1d" or more, or 0 for never')
        return self

    @property
    def needs(self) -> tuple[str, ...]:
        return ("outdoor_c",) if len(self.cop) > 1 else ()

    def starting_state(self) -> State:
        start_c = self.min_c if self.temperature_c is None else self.temperature_c
        return {"temperature_c": start_c, "since_legionella_h": self.since_legionella / HOUR}

    def power_range(self, state: State, conditions: Conditions) -> tuple[float, float]:
        idle_c, k_per_kw = self._response(state, conditions)
        return 0.0, min(self.power_kw, max(0.0, self.max_c - idle_c) / k_per_kw)

    def advance(self, state: State, conditions: Conditions, power_kw: float) -> State:
        idle_c, k_per_kw = self._response(state, conditions)
        end_c = idle_c + k_per_kw * power_kw
        since_h = 0.0 if self._is_hot(state["temperature_c"]) else state["since_legionella_h"]
        return {
            "temperature_c": end_c,
            "since_legionella_h": 0.0 if self._is_hot(end_c) else since_h + conditions.step_h,
        }

    def add_to(self, problem: Problem, state: State, requests: Requests) -> Contribution:
        horizon, start_c = problem.horizon, state["temperature_c"]
        kept, k_per_heat_kw, draw_kw = self._step(horizon.step_h)
        drift_k = (1 - kept) * self.ambient_c - k_per_heat_kw * draw_kw[horizon.minute]
        k_per_kw = k_per_heat_kw * cops(self.cop, horizon.outdoor_c)
        power_kw = problem.power(self.power_kw, self.power_kw)
        rise_k = power_kw * k_per_kw + drift_k
        (temperature_c,) = add_nodes(problem, np.array([[kept]]), np.array([start_c]), [rise_k])
        coolest_c, hottest_c = self._extremes(start_c, kept, drift_k, k_per_kw * self.power_kw)
        problem.limit(temperature_c, -np.inf, np.maximum(coolest_c, self.max_c))

        drawing = (draw_kw[horizon.minute] > 0) | (draw_kw[horizon.end_minute] > 0)
        idle_min_c = self.min_c if self.idle_min_c is None else self.idle_min_c
        edges_c = (np.where(drawing, self.min_c, idle_min_c), np.full(horizon.count, np.inf))
        margins_k = (self.comfort_margin_k, self.flex_reserve_k)
        keep_in_band(problem, self.name, temperature_c, edges_c, k_per_kw.mean(), *margins_k)
        self._add_legionella(problem, state, temperature_c, hottest_c, k_per_kw.mean())
        return Contribution(power_kw, {"temperature_c": temperature_c})

    def _is_hot(self, temperature_c: float) -> bool:
        return temperature_c >= self.legionella_c - _REACHED_K

    @cached_property
    def _step(self) -> Callable[[float], tuple[float, float, Floats]]:
        """By step length: the share of its lead over the room that it keeps, K per kW of heat,
        and the draws."""
        # By default 2 W/K for 200 litres, growing with the surface.
        loss_kw_per_k = (self.loss_w_per_k or 2 * (self.volume_l / 200) ** (2 / 3)) / 1000
        rate_per_h, draws = loss_kw_per_k / (self.volume_l * WATER_KWH_PER_LITRE_K), self.draws

        @lru_cache(maxsize=4)
        def step(step_h: float) -> tuple[float, float, Floats]:
            lost = -math.expm1(-step_h * rate_per_h)
            return 1 - lost, lost / loss_kw_per_k, _draws_kw(draws, step_h)

        return step

    def _response(self, state: State, conditions: Conditions) -> tuple[float, float]:
        """Where the step ends with the heater off, and what each kW of electricity adds."""
        kept, k_per_heat_kw, draws_kw = self._step(conditions.step_h)
        draw_kw = draws_kw.item(conditions.minute)
        idle_c = kept * state["temperature_c"] + (1 - kept) * self.ambient_c
        cop = cop_at(self.cop, conditions.outdoor_c)
        return idle_c - k_per_heat_kw * draw_kw, k_per_heat_kw * cop

    def _extremes(
        self, start_c: float, kept: float, drift_k: Floats, most_k: Floats
    ) -> tuple[Floats, Floats]:
        """The temperatures with the heater off, and with it on whenever it may be."""
        path, coolest, hottest = [], start_c, start_c
        for drift, most in zip(drift_k.tolist(), most_k.tolist(), strict=True):
            coolest, idle = kept * coolest + drift, kept * hottest + drift
            hottest = max(idle, min(self.max_c, idle + most))
            path.append((coolest, hottest))
        both = np.array(path)
        return both[:, 0], both[:, 1]

    def _add_legionella(
        self,
        problem: Problem,
        state: State,
        temperature_c: Expression,
        hottest_c: Floats,
        k_per_kw: float,
    ) -> None:
        horizon = problem.horizon
        left_h = self.legionella_every / HOUR - state["since_legionella_h"]
        steps_left = math.floor(left_h / horizon.step_h + 1e-6)
        if not self.legionella_every or self._is_hot(state["temperature_c"]):
            return
        if steps_left <= horizon.count:
            floor_c = np.full(horizon.count, np.nan)
            floor_c[self._cycle_step(horizon, hottest_c, steps_left, k_per_kw)] = self.legionella_c
            wish = Wish(Rank.CHARGE, "legionella", self.name, "K", 1.0, 1 / k_per_kw)
            problem.prefer(temperature_c, floor_c, np.inf, wish)

    def _cycle_step(self, horizon: Horizon, hottest_c: Floats, left: int, k_per_kw: float) -> int:
        """The end of the cheapest heat-up in time; if there is none, the first that can be had."""
        possible = np.flatnonzero(hottest_c >= self.legionella_c - _REACHED_K / 2)
        if not len(possible):
            return int(np.argmax(hottest_c))
        if not len(in_time := possible[possible < left]):
            return int(possible[0])
        needed = (self.legionella_c - self.min_c) / (k_per_kw * self.power_kw)
        length = int(np.clip(np.ceil(needed), 1, horizon.count))
        padded = np.pad(horizon.price, (length - 1, 0), mode="edge")
        price = np.lib.stride_tricks.sliding_window_view(padded, length).sum(axis=1)[in_time]
        return int(in_time[price <= price.min() + 1e-9 * abs(price.min())][-1])


def _draws_kw(draws: tuple[Draw, ...], step_h: float) -> Floats:
    """The mean draw over a step that starts at each minute of the week."""
    per_minute = np.zeros(WEEK_MINUTES)
    for draw in draws:
        per_minute += draw.week * (draw.kwh * 60 / draw.minutes)
    length = max(1, round(step_h * 60))
    wrapped = np.resize(per_minute, WEEK_MINUTES + length - 1)
    return np.convolve(wrapped, np.full(length, 1 / length), "valid")
