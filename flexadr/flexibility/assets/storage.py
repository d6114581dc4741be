"""What a battery and a vehicle have in common."""

from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from flexadr.core.timegrid import Bools
from flexadr.flexibility.assets.base import Asset
from flexadr.flexibility.problem import Problem, Rank, Wish
from flexadr.flexibility.requests import Requests
from flexadr.flexibility.settings import Efficiency, NotNegative, Positive, Share
from flexadr.flexibility.solver.expression import Expression, Numbers
from flexadr.flexibility.solver.program import PairKind

AT_EDGE_SOC = 1e-8


class Storage(Asset):
    """Power is at the AC terminals. `efficiency` applies each way; wear is per kWh discharged."""

    measured: ClassVar[tuple[str, ...]] = ("soc",)

    capacity_kwh: Positive
    efficiency: Efficiency = 0.95
    min_soc: Share = 0.0
    max_soc: Share = 1.0
    soc: Share = 0.5
    wear_cost_per_kwh: NotNegative = 0.0

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        if self.min_soc > self.max_soc:
            raise ValueError("min_soc is above max_soc; swap them")
        if not 1e-2 <= self.capacity_kwh / self.power_kw <= 1e3:
            raise ValueError(
                "capacity_kwh must be 0.01 to 1000 hours of power_kw; "
                "check that neither is in W or Wh"
            )
        return self

    def soc_after(self, soc: float, power_kw: float, step_h: float) -> float:
        stored_kw = power_kw * self.efficiency if power_kw > 0 else power_kw / self.efficiency
        return soc + stored_kw * step_h / self.capacity_kwh

    def _room_kw(self, soc: float, floor: float, step_h: float) -> tuple[float, float]:
        """The discharging and the charging power that reach the band's edge in one step."""
        whole_kw = self.capacity_kwh / step_h
        return (
            max(0.0, soc - floor) * whole_kw * self.efficiency,
            max(0.0, self.max_soc - soc) * whole_kw / self.efficiency,
        )

    def _add_flows(
        self, problem: Problem, charge_kw: Numbers, discharge_kw: Numbers
    ) -> tuple[Expression, Expression, Expression]:
        """Charging power, discharging power and the change of `soc` that they make."""
        step_h = problem.horizon.step_h
        charge = problem.power(charge_kw, self.power_kw, even=True)
        discharge = Expression.of(np.zeros(problem.horizon.count))
        if np.any(discharge_kw):
            discharge = problem.power(discharge_kw, self.power_kw, even=True)
            problem.exclusive(charge, discharge, PairKind.OPPOSED)
            problem.money.append(self.wear_cost_per_kwh * step_h * discharge)
        stored_kw = self.efficiency * charge - discharge * (1 / self.efficiency)
        return charge, discharge, stored_kw * (step_h / self.capacity_kwh)

    def _soc_wish(self, problem: Problem, rank: Rank, kind: str = "") -> Wish:
        """For limits on `soc * capacity_kwh`."""
        return Wish(rank, kind, self.name, "kWh", self.capacity_kwh, 1 / problem.horizon.step_h)

    def _steer_into_band(
        self, problem: Problem, soc: Expression, start: Numbers, floor: float
    ) -> tuple[Expression, Expression]:
        """A `start` outside the band is a fact. Returns how far below and above `soc` is."""
        capacity, wish = self.capacity_kwh, self._soc_wish(problem, Rank.CHARGE, "charge")
        low = np.where(start < floor - AT_EDGE_SOC, floor * capacity, np.nan)
        high = np.where(start > self.max_soc + AT_EDGE_SOC, self.max_soc * capacity, np.nan)
        stored_kwh = soc * capacity
        below = problem.prefer(stored_kwh, low, np.nan, wish)
        return below, problem.prefer(stored_kwh, np.nan, high, wish)

    def _add_stored_target(
        self, problem: Problem, soc: Expression, requests: Requests, present: Bools | bool = True
    ) -> None:
        if self.name in requests.stored_kwh:
            target_kwh = np.where(present, requests.stored_kwh[self.name], np.nan)
            wish = self._soc_wish(problem, Rank.EVENT, "event")
            problem.prefer(soc * self.capacity_kwh, target_kwh, target_kwh, wish)

    def _price_end(self, problem: Problem, soc: Expression, wanted_soc: float) -> None:
        """Energy that is lacking at the end has to be bought later."""
        lacking = problem.variable(0.0, np.inf, 1.0)
        problem.require(soc[-1:] + lacking, low=wanted_soc)
        problem.objective.append(problem.end_price * self.capacity_kwh * lacking)
