"""Takagi-Sugeno rules over PV, demand and charge, for a site with no thermal model.

After ebalance-plus deliverable D4.1: PV serves demand first, then the battery, and the grid covers
the rest. The membership functions and the rule table are this project's.
"""

from dataclasses import dataclass

import numpy as np

from flexadr.core.flexmap import Direction, FlexibilityMap, Offers
from flexadr.core.timegrid import Floats
from flexadr.flexibility.assets.battery import Battery
from flexadr.flexibility.assets.pv import Pv
from flexadr.flexibility.estimators import holds
from flexadr.flexibility.estimators.battery import battery_offers
from flexadr.flexibility.estimators.situation import Situation

# Triangular sets, open at the ends, by their peaks. Neighbours overlap, so memberships sum to 1.
_BALANCE_PEAKS = {"deficit": -0.05, "even": 0.0, "surplus": 0.05}  # PV less demand
_CHARGE_PEAKS = {"empty": 0.0, "low": 0.25, "high": 0.75, "full": 1.0}  # of the usable band
# If the balance and the charge are so, then: the share of the balance that the battery takes,
# the share of its discharging power that is available, and the share of its charging power.
_RULES = {
    ("deficit", "empty"): (0.0, 0.0, 1.0),
    ("deficit", "low"): (1.0, 0.5, 1.0),
    ("deficit", "high"): (1.0, 1.0, 0.75),
    ("deficit", "full"): (1.0, 1.0, 0.0),
    ("even", "empty"): (0.0, 0.0, 1.0),
    ("even", "low"): (1.0, 0.6, 1.0),
    ("even", "high"): (1.0, 1.0, 0.6),
    ("even", "full"): (0.0, 1.0, 0.0),
    ("surplus", "empty"): (1.0, 0.0, 1.0),
    ("surplus", "low"): (1.0, 0.75, 1.0),
    ("surplus", "high"): (1.0, 1.0, 0.5),
    ("surplus", "full"): (0.0, 1.0, 0.0),
}


@dataclass(frozen=True, slots=True, eq=False)
class Inference:
    """In shares of rated power. `flexibility` is generation + battery availability - demand."""

    pv_used: Floats
    battery: Floats
    flexibility: Floats
    charging_available: Floats


def infer(pv: Floats, demand: Floats, charge: Floats, ratings: tuple[float, float]) -> Inference:
    """Powers, and the battery's discharging and charging `ratings`, are shares of rated power."""
    balance = pv - demand
    balances, charges = _memberships(balance, _BALANCE_PEAKS), _memberships(charge, _CHARGE_PEAKS)
    strengths = np.array([balances[first] * charges[second] for first, second in _RULES])
    taken, out_share, in_share = np.array(list(_RULES.values())).T @ strengths
    discharging, charging = ratings[0] * out_share, ratings[1] * in_share
    battery = np.clip(taken * balance, -discharging, charging)
    pv_used = np.clip(demand + np.maximum(battery, 0), 0, pv)
    return Inference(pv_used, battery, balance + discharging, charging)


def _memberships(values: Floats, peaks: dict[str, float]) -> dict[str, Floats]:
    places = list(peaks.values())
    return {
        name: np.interp(values, places, one)
        for name, one in zip(peaks, np.eye(len(peaks)), strict=True)
    }


@dataclass(frozen=True, slots=True)
class FuzzyEstimator:
    """The rebound of each direction goes to that share of the later steps with most flexibility."""

    increase_rebound_share: float
    decrease_rebound_share: float
    rated_kw: float | None

    def estimate(self, situation: Situation) -> FlexibilityMap:
        plan = situation.plan
        stored_kw, spilled_kw = self._free_kw(situation)

        def offers(direction: Direction) -> Offers:
            back, room_kw = holds.opposite(direction), situation.room_kw(direction)
            # Rules know nothing of duration, so the batteries' own limits bound them.
            most_kw = holds.added(battery_offers(situation, direction), room_kw, plan.grid).power_kw
            power_kw = np.minimum(holds.least_over_holds(stored_kw[direction], plan.grid), most_kw)
            later_kw = np.minimum(stored_kw[back], situation.room_kw(back))
            parts = [self._with_rebound(situation, direction, power_kw, later_kw)]
            if direction is Direction.INCREASE:
                parts.append(_curtailment(situation, spilled_kw))
            return holds.added(parts, room_kw, plan.grid)

        return holds.as_map(plan.grid, plan.grid_kw, offers)

    def _free_kw(self, situation: Situation) -> tuple[dict[Direction, Floats], Floats]:
        """What the rules leave free of the batteries in each direction, and the PV not used."""
        site, plan = situation.site, situation.plan
        batteries = [asset for asset in site.assets if isinstance(asset, Battery)]
        zeros = np.zeros(plan.grid.count)
        pv_kw = np.maximum(zeros if (given := situation.forecast.pv_kw) is None else given, 0)
        sources = (asset for asset in site.assets if isinstance(asset, Battery | Pv))
        others_kw = plan.grid_kw - sum((plan.assets[each.name].power_kw for each in sources), zeros)
        demand_kw = others_kw + pv_kw * (not any(isinstance(each, Pv) for each in site.assets))
        charging_kw = sum(each.power_kw for each in batteries)
        discharging_kw = sum(each.discharge_kw or each.power_kw for each in batteries)
        rated_kw = self.rated_kw or max(charging_kw, pv_kw.max(), demand_kw.max(), 1e-6)
        usable_kwh = sum(each.capacity_kwh * (each.max_soc - each.floor_soc) for each in batteries)
        stored_kwh = sum(
            (
                each.capacity_kwh * (situation.before_each_step(each, "soc") - each.floor_soc)
                for each in batteries
            ),
            zeros,
        )
        ratings = (discharging_kw / rated_kw, charging_kw / rated_kw)
        pv, demand = pv_kw / rated_kw, demand_kw / rated_kw
        found = infer(pv, demand, stored_kwh / (usable_kwh or 1), ratings)
        # The baseline is the plan, so offers reach from it to what the rules allow.
        planned_kw = sum((plan.assets[each.name].power_kw for each in batteries), zeros)
        lowest_kw = -rated_kw * found.flexibility
        free_kw = {
            Direction.INCREASE: np.maximum(rated_kw * found.charging_available - planned_kw, 0),
            Direction.DECREASE: np.maximum(demand_kw - pv_kw + planned_kw - lowest_kw, 0),
        }
        return free_kw, rated_kw * (pv - found.pv_used)

    def _with_rebound(
        self, situation: Situation, direction: Direction, power_kw: Floats, later_kw: Floats
    ) -> Offers:
        """The day's need is unchanged, so all of the energy comes back, evenly."""
        grid, increase = situation.plan.grid, direction is Direction.INCREASE
        share = self.increase_rebound_share if increase else self.decrease_rebound_share
        taken = holds.Activation(situation, direction, power_kw)
        free_kw = taken.after(later_kw).round(6)
        later_count = taken.after(np.ones(grid.count)).sum(axis=1, keepdims=True)
        rank = np.argsort(np.argsort(-free_kw, axis=1, kind="stable"), axis=1)
        chosen = (rank < np.ceil(share * later_count - 1e-9)) & (free_kw > 0)
        each_kw = taken.energy_kwh / np.maximum(chosen.sum(axis=1), 1) / grid.step_h
        return taken.offers(taken.energy_kwh, chosen * each_kw[:, None])


def _curtailment(situation: Situation, spilled_kw: Floats) -> Offers:
    """PV that the site does not use may be turned down, and nothing comes back."""
    grid, zeros = situation.plan.grid, np.zeros(situation.plan.grid.count)
    panels = (each for each in situation.site.assets if isinstance(each, Pv) and each.curtailable)
    running_kw = sum((situation.headroom_kw(pv, Direction.INCREASE, 0.0) for pv in panels), zeros)
    power_kw = holds.least_over_holds(np.minimum(spilled_kw, running_kw), grid)
    return holds.Activation(situation, Direction.INCREASE, power_kw).offers(zeros, zeros[:, None])
