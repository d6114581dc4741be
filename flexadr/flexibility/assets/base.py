"""What every kind of asset provides."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from flexadr.core.timegrid import Floats
from flexadr.flexibility.horizon import Conditions
from flexadr.flexibility.problem import Problem
from flexadr.flexibility.requests import Requests
from flexadr.flexibility.settings import Name, NotNegative, Positive, Settings
from flexadr.flexibility.solver.expression import Expression, Numbers

State = dict[str, float]
IDLE_SHARE = 1e-6  # of rated power; anything less counts as off


@dataclass(frozen=True, slots=True, eq=False)
class Contribution:
    """An asset's part in a problem.

    `states` are at each step's end, and are checked against `Asset.advance`. Each of `modes` is 1
    in the steps where its expression is above zero. `uncontrolled_kw` is the part of the power
    that is forecast and not decided.
    """

    power_kw: Expression
    states: Mapping[str, Expression] = field(default_factory=dict)
    modes: Mapping[str, Expression] = field(default_factory=dict)
    uncontrolled_kw: Numbers = 0.0

    def state_values(self, solution: Floats) -> dict[str, Floats]:
        states = {key: each.value(solution) for key, each in self.states.items()}
        for key, each in self.modes.items():
            states[key] = (each.value(solution) > 0).astype(np.float64)
        return states


class Asset(Settings):
    """Describes a device twice: to the solver in `add_to`, and step by step in `power_range` and
    `advance`. Every plan is checked by the second against the first.

    `power_kw` is the rated electric power. `response_s` is how long it takes to follow a command.
    A state is never changed in place. Keys other than those in `measured` are the asset's memory:
    carry them from step to step with `advance`.
    """

    # The state keys that a sensor can give.
    measured: ClassVar[tuple[str, ...]] = ()
    # State keys that are part of the command: set them from the plan before a step.
    modes: ClassVar[tuple[str, ...]] = ()
    # Whether its power is production, which the objective of least energy leaves out.
    generates: ClassVar[bool] = False

    name: Name
    kind: str
    power_kw: Positive
    response_s: NotNegative = 60.0

    @property
    def flexible(self) -> bool:
        """Whether it takes commands."""
        return True

    @property
    def needs(self) -> tuple[str, ...]:
        """The forecast's columns without which it cannot be planned."""
        return ()

    @property
    def least_running_kw(self) -> float:
        """Between zero and this much, either way, it cannot run."""
        return 0.0

    def starting_state(self) -> State:
        return {}

    @abstractmethod
    def power_range(self, state: State, conditions: Conditions) -> tuple[float, float]:
        """The least and most mean power that the device itself allows in this step."""

    def nearest_power(self, state: State, conditions: Conditions, wanted_kw: float) -> float:
        """The power closest to `wanted_kw` at which it can run in this step."""
        low, high = self.power_range(state, conditions)
        power = low if wanted_kw < low else high if wanted_kw > high else wanted_kw
        least = self.least_running_kw
        if not 0 < abs(power) < least:
            return power
        running = least if power > 0 else -least
        reachable = low - 1e-4 * least <= running <= high + 1e-4 * least
        return running if reachable and abs(power) > least / 2 else 0.0

    def advance(self, state: State, conditions: Conditions, power_kw: float) -> State:
        """The state after one step at that mean power, which is taken as a fact."""
        return state

    def uncontrolled_kw(self, conditions: Conditions) -> float:
        """The part of its power that `Plan.flexible_kw` leaves out."""
        return 0.0

    @abstractmethod
    def add_to(self, problem: Problem, state: State, requests: Requests) -> Contribution:
        """Add its variables, limits and costs. Hard limits must admit a plan from any state."""
