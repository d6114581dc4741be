"""A plant whose rooms stay under their own thermostats, and whose setpoints may be moved."""

import math
from collections import Counter
from datetime import datetime
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, InstanceOf, model_validator

from flexadr.core.flexmap import Direction
from flexadr.core.timegrid import Bools, Floats, TimeGrid
from flexadr.flexibility.assets.base import Asset, Contribution, State
from flexadr.flexibility.assets.zone import Zone
from flexadr.flexibility.horizon import Conditions
from flexadr.flexibility.problem import Problem, Rank, Wish
from flexadr.flexibility.requests import Requests
from flexadr.flexibility.schedule import Windows
from flexadr.flexibility.settings import (
    Celsius,
    CelsiusBand,
    Kelvin,
    Name,
    NotNegative,
    Positive,
    Settings,
    lower_case,
)
from flexadr.flexibility.thermal.plant_learner import PlantOutlook
from flexadr.flexibility.thermal.reach import Uptake, followed_share

MAX_ROOMS = 500
RECOVERY_H = 1.0
_EASING_WEIGHT = 0.2


class Room(Settings):
    """`setpoint_c` is its thermostat's own while `occupied` (as its plant, if that is empty)."""

    name: Name
    setpoint_c: Celsius
    area_m2: Positive = 1.0
    occupied: Windows = ()


class Thermostats(Asset):
    """It is planned by `outlook`, which a running VEN learns. With none it takes no power.

    Its flexible power is what moved setpoints add. State: `pushed_kw` and `stored_kw`, the last
    step's push and the slowly followed one; `recovery_h`, the time left to ease back from an event.
    """

    kind: Literal["thermostats"] = "thermostats"
    response_s: NotNegative = 300.0
    mode: Annotated[Literal["heat", "cool"], BeforeValidator(lower_case)]
    rooms: tuple[Room, ...] = Field(alias="room", min_length=1, max_length=MAX_ROOMS)
    metered: bool = True
    comfort_c: CelsiusBand = (21.0, 26.0)
    comfort_margin_k: Kelvin = 0.3
    occupied: Windows = ()
    test_k: Annotated[Kelvin, Field(le=3)]  # no default: tests need the owner's consent
    outlook: InstanceOf[PlantOutlook] | None = Field(None, exclude=True, repr=False)

    @model_validator(mode="after")
    def _rooms_fit(self) -> Self:
        low, high = self.comfort_c
        for name, count in Counter([self.name, *(room.name for room in self.rooms)]).items():
            if count > 1:
                raise ValueError(f"the name {name!r} is used twice; give each room its own")
        for room in self.rooms:
            if not low <= room.setpoint_c <= high:
                raise ValueError(
                    f"room {room.name!r} is set to {room.setpoint_c:g} °C, outside comfort_c; "
                    "widen that, or leave the room out"
                )
        return self

    @property
    def needs(self) -> tuple[str, ...]:
        return ("outdoor_c",)

    @property
    def warms(self) -> int:
        """1 if a higher setpoint takes more power, else -1."""
        return 1 if self.mode == "heat" else -1

    @cached_property
    def setpoint_c(self) -> float:
        """The mean of the rooms' own, by area."""
        areas_m2 = [room.area_m2 for room in self.rooms]
        return float(np.average([room.setpoint_c for room in self.rooms], weights=areas_m2))

    @cached_property
    def zones(self) -> tuple[Zone, ...]:
        """The rooms as devices are wired to them; they are not planned."""
        alike = {"power_kw": self.power_kw, "mode": self.mode, "comfort_c": self.comfort_c}
        return tuple(Zone.model_validate({"name": room.name, **alike}) for room in self.rooms)

    def with_outlook(self, outlook: PlantOutlook) -> "Thermostats":
        return self.model_copy(update={"outlook": outlook})

    def starting_state(self) -> State:
        return {"pushed_kw": 0.0, "stored_kw": 0.0, "recovery_h": 0.0}

    def uncontrolled_kw(self, conditions: Conditions) -> float:
        return self._at(conditions)[0]

    def unpushed_kw(self, state: State, conditions: Conditions) -> float:
        """With every thermostat at its own setpoint, and so with the rebound of earlier moves."""
        own_kw, less_kw, more_kw = self._at(conditions)
        if self.outlook is None or not less_kw + more_kw:
            return own_kw
        uptake = self.outlook.uptake
        return own_kw - uptake.quick * state["pushed_kw"] - uptake.slow * state["stored_kw"]

    def power_range(self, state: State, conditions: Conditions) -> tuple[float, float]:
        _, less_kw, more_kw = self._at(conditions)
        unpushed_kw = self.unpushed_kw(state, conditions)
        return unpushed_kw - less_kw, unpushed_kw + more_kw

    def advance(self, state: State, conditions: Conditions, power_kw: float) -> State:
        pushed_kw, stored_kw = power_kw - self.unpushed_kw(state, conditions), state["stored_kw"]
        return {
            "pushed_kw": pushed_kw,
            "stored_kw": stored_kw + (pushed_kw - stored_kw) * followed_share(conditions.step_h),
            "recovery_h": max(0.0, state["recovery_h"] - conditions.step_h),
        }

    def add_to(self, problem: Problem, state: State, requests: Requests) -> Contribution:
        horizon, outlook = problem.horizon, self._outlook_on(problem.horizon.grid)
        less, more = Direction.DECREASE, Direction.INCREASE
        push = problem.variables(
            -outlook.most_push_kw[less], outlook.most_push_kw[more], self.power_kw
        )
        ample_kw = 2 * max(abs(state["stored_kw"]), *map(np.max, outlook.most_push_kw.values()))
        stored = problem.variables(-ample_kw, ample_kw, self.power_kw)
        last, held = push.delayed(state["pushed_kw"]), stored.delayed(state["stored_kw"])
        followed = followed_share(horizon.step_h)
        problem.require(stored - held * (1 - followed) - push * followed, 0.0, 0.0)
        uptake, movable = outlook.uptake, outlook.movable.astype(np.float64)
        added = push - (last * uptake.quick + held * uptake.slow) * movable

        # With no push at all it stays within these, so there is always a plan.
        rebound_kw = -uptake.slow * (
            state["stored_kw"] * (1 - followed) ** np.arange(horizon.count)
        )
        rebound_kw[0] -= uptake.quick * state["pushed_kw"]
        problem.require(
            added,
            np.minimum(-outlook.most_kw[less], rebound_kw),
            np.maximum(outlook.most_kw[more], rebound_kw),
        )
        asked = self.is_asked(requests, horizon.count)
        easing = np.convolve(asked, np.ones(1 + math.ceil(RECOVERY_H / horizon.step_h))) > 0
        easing[: math.ceil(state["recovery_h"] / horizon.step_h)] = True
        # The rebound cap, whose worst miss counts in every step, may only slow a recovery.
        weights = np.where(easing[: horizon.count], _EASING_WEIGHT, 3.0 * horizon.count)
        off = (push - self._shifted_kw(outlook, requests)) * weights
        problem.prefer(off, 0.0, 0.0, Wish(Rank.REBOUND, size=self.power_kw))
        return Contribution(added + outlook.own_kw, uncontrolled_kw=outlook.own_kw)

    def is_asked(self, requests: Requests, count: int) -> Bools:
        """For each of `count` steps, whether an event wants something of it."""
        asked = np.zeros(count, np.bool_)
        for values in (
            *(requests.meter_kw, requests.meter_min_kw, requests.meter_max_kw),
            *(requests.flexible_kw, requests.flexible_min_kw, requests.flexible_max_kw),
            *(requests.cap_share.get(self.name), requests.comfort_shift_k.get(self.name)),
        ):
            if values is not None:
                asked |= ~np.isnan(values)
        return asked

    def _shifted_kw(self, outlook: PlantOutlook, requests: Requests) -> Floats:
        """About the push that comes of an event's own move of the setpoints."""
        push_k, (low_c, high_c) = self.warms * requests.band_shift_k(self.name), self.comfort_c
        cooler_k, warmer_k = self.setpoint_c - low_c, high_c - self.setpoint_c
        room_k = np.where(self.warms * push_k > 0, warmer_k, cooler_k) - self.comfort_margin_k
        most_kw = outlook.most_push_kw
        full_kw = np.where(push_k > 0, most_kw[Direction.INCREASE], most_kw[Direction.DECREASE])
        return np.asarray(full_kw * np.clip(push_k / np.maximum(room_k, 1e-3), -1, 1))

    def _at(self, conditions: Conditions) -> tuple[float, float, float]:
        """Its own power, and the most push to less and to more."""
        return self._by_start.get(conditions.start, (0.0, 0.0, 0.0))

    @cached_property
    def _by_start(self) -> dict[datetime, tuple[float, float, float]]:
        if (outlook := self.outlook) is None:
            return {}
        less, more = (outlook.most_push_kw[way] for way in (Direction.DECREASE, Direction.INCREASE))
        rows = zip(outlook.own_kw.tolist(), less.tolist(), more.tolist(), strict=True)
        return dict(zip(outlook.grid.times(), rows, strict=True))

    def _outlook_on(self, grid: TimeGrid) -> PlantOutlook:
        outlook, nothing = self.outlook, dict.fromkeys(Direction, np.zeros(grid.count))
        if outlook is None:
            return PlantOutlook(grid, np.zeros(grid.count), nothing, nothing, Uptake())
        if outlook.grid == grid:
            return outlook
        steps = np.array([outlook.grid.index(start) for start in grid.times()])
        inside = (steps >= 0) & (steps < outlook.grid.count)

        def moved(values: Floats) -> Floats:
            return np.where(inside, values[np.where(inside, steps, 0)], 0.0)

        most_push_kw, most_kw = (
            {way: moved(values) for way, values in each.items()}
            for each in (outlook.most_push_kw, outlook.most_kw)
        )
        return PlantOutlook(grid, moved(outlook.own_kw), most_push_kw, most_kw, outlook.uptake)
