"""All houses' heat as one linear system of four nodes: hot tank, buffer, floor and room.

Steps are implicit, so any length is stable. A COP that falls with the buffer's temperature is not
linear: it is taken at an expected temperature, and its slope is put in the objective.
"""

from dataclasses import dataclass

import numpy as np

from flexadr.core.timegrid import Floats
from flexadr.flexibility.assets.heat_system import lift_cop
from flexadr.flexibility.problem import Problem, Rank, Wish
from flexadr.flexibility.solver.expression import Expression, Numbers
from flexadr.portfolio.community.description import Ratings
from flexadr.portfolio.community.outlook import Outlook
from flexadr.portfolio.community.stores import Stores, weighted

_PUMP_SHARE = 0.85  # pumps are never all free for the tank that needs them
_SPREAD_K = (1.2, 2.5)  # of the mean tanks above the guards, since houses differ
_RECOVERY_K_PER_H = 4.0


@dataclass(frozen=True, slots=True, eq=False)
class HeatTerms:
    """`flows` are heat in kW by `HeatWish`'s names; `states` are at each step's end."""

    power_kw: Expression
    flows: dict[str, Expression]
    states: dict[str, Expression]
    stored_kwh: Expression
    cop: float


class PooledHeat:
    def __init__(self, ratings: Ratings) -> None:
        self._ratings = r = ratings
        self._hot, self._buffer = float(r.hot_kwh_per_k.sum()), float(r.buffer_kwh_per_k.sum())
        self._floor, self._room = float(r.floor_kwh_per_k.sum()), float(r.house_kwh_per_k.sum())
        self._to_room, self._loss = float(r.floor_kw_per_k.sum()), float(r.loss_kw_per_k.sum())
        self._tank_loss = float(r.tank_loss_kw_per_k.sum())
        self._pump_kw, self._coil_kw = float(r.pump_heat_kw.sum()), float(r.coil_kw.sum())
        self._cop_factor = weighted(r.cop_factor, r.pump_heat_kw)
        self._pump_max_c = weighted(r.pump_max_c, r.hot_kwh_per_k)
        self._hot_max_c = weighted(r.hot_max_c, r.hot_kwh_per_k)
        self._hot_min_c = weighted(r.hot_min_c, r.hot_kwh_per_k)
        self._buffer_min_c = weighted(r.buffer_min_c, r.buffer_kwh_per_k)
        self._setpoint_c = weighted(r.setpoint_c, r.house_kwh_per_k)
        self._band_k = weighted(r.comfort_band_k, r.house_kwh_per_k)

    def stored_kwh(
        self, hot_c: Floats, buffer_c: Floats, floor_c: Floats, room_c: Floats
    ) -> Floats:
        """Above 0 °C."""
        tanks_kwh = self._hot * hot_c + self._buffer * buffer_c
        return tanks_kwh + self._floor * floor_c + self._room * room_c

    def add_to(
        self,
        problem: Problem,
        hours: Floats,
        outlook: Outlook,
        start: Stores,
        *,
        expected_buffer_c: Floats,
        price: float,
        margin_price: float,
        leeway: float,
    ) -> HeatTerms:
        """`price` is a usual kWh's, and `margin_price` that of a house being 1 K under its guard
        or setpoint for an hour. With `leeway` from 0 to 1, the pool may come nearer to those."""
        pump_kw, coil_kw, r = self._pump_kw, self._coil_kw, self._ratings
        flows = {name: problem.power(pump_kw, pump_kw) for name in ("hot", "buffer")}
        flows |= {name: problem.power(coil_kw, pump_kw) for name in ("hot_coil", "buffer_coil")}
        flows["floor"] = problem.power(2 * pump_kw, pump_kw)
        problem.require(flows["hot"] + flows["buffer"], high=_PUMP_SHARE * pump_kw)
        hot_c, buffer_c = self._add_tanks(problem, hours, outlook, start, flows)
        floor_c, room_c, usual_c, usual_kw = self._add_house(problem, hours, outlook, start, flows)
        # Only there so that a buffer colder than the floor still leaves a plan.
        uphill_k = problem.variables(0.0, np.inf, 1.0)
        problem.require(
            flows["floor"] - (buffer_c - floor_c + uphill_k) * float(r.flow_kw_per_k.sum()), high=0
        )
        problem.objective.append(uphill_k * (10 * max(margin_price, price) * r.count * hours))

        hot_guard_c, buffer_guard_c = r.guards_c(float(outlook.mains_c[0]))
        spread, regained_k = 1 - leeway / 2, _RECOVERY_K_PER_H * np.cumsum(hours)
        hot_aim_c = weighted(hot_guard_c, r.hot_kwh_per_k) + spread * _SPREAD_K[0]
        buffer_aim_c = weighted(buffer_guard_c, r.buffer_kwh_per_k) + spread * _SPREAD_K[1]
        hot_low_c = np.minimum(hot_aim_c, start.hot_water_c + regained_k)
        buffer_low_c = np.minimum(buffer_aim_c, start.buffer_c + regained_k)
        room_low_c = np.minimum(self._setpoint_c + 0.1, usual_c) - 0.2 * leeway
        for name, node_c, low_c, least_c, kwh_per_k in (
            ("hot water", hot_c, hot_low_c, self._hot_min_c, self._hot),
            ("buffer", buffer_c, buffer_low_c, self._buffer_min_c, self._buffer),
            ("rooms", room_c, room_low_c, self._setpoint_c - self._band_k, self._floor),
        ):
            under_k = problem.variables(0.0, np.maximum(low_c - least_c, 0), 1.0)
            problem.objective.append(under_k * (margin_price * r.count * hours))
            wish = Wish(Rank.COMFORT, "comfort", name, "K", 1.0, kwh_per_k)
            problem.prefer(node_c + under_k, np.maximum(low_c, least_c), np.inf, wish)

        hot_cop = self._cop_factor * lift_cop(hot_aim_c - outlook.source_c)
        cop = self._cop_factor * lift_cop(expected_buffer_c - outlook.source_c)
        warmer_cop = self._cop_factor * lift_cop(expected_buffer_c + 5 - outlook.source_c)
        through_kwh = (usual_kw + outlook.hot_water_kw / 2) * hours
        problem.objective.append(buffer_c * (price * through_kwh * (1 / warmer_cop - 1 / cop) / 5))
        pumps_kw = flows["hot"] * (1 / hot_cop) + flows["buffer"] * (1 / cop)
        tanks_kwh = hot_c * self._hot + buffer_c * self._buffer
        return HeatTerms(
            pumps_kw + flows["hot_coil"] + flows["buffer_coil"],
            flows,
            {"hot_water_c": hot_c, "buffer_c": buffer_c, "floor_c": floor_c, "indoor_c": room_c},
            tanks_kwh + floor_c * self._floor + room_c * self._room,
            float(cop[-1]),
        )

    def _add_tanks(
        self,
        problem: Problem,
        hours: Floats,
        outlook: Outlook,
        start: Stores,
        flows: dict[str, Expression],
    ) -> tuple[Expression, Expression]:
        half_kw = outlook.solar_w_m2 * float(self._ratings.collector_m2.sum()) / 2000
        hot_sun_kw, buffer_sun_kw = (problem.variables(0.0, half_kw, self._pump_kw) for _ in "12")
        hot_c = problem.variables(-np.inf, np.inf, 1.0)
        buffer_c = problem.variables(-np.inf, max(self._hot_min_c, start.buffer_c), 1.0)
        # Mains water passes through the buffer into the hot tank.
        drawn_kw_per_k = outlook.hot_water_kw / (self._pump_max_c - 1.5 - outlook.mains_c)
        hot_kw = flows["hot"] + flows["hot_coil"] + hot_sun_kw - (hot_c - buffer_c) * drawn_kw_per_k
        buffer_kw = flows["buffer"] + flows["buffer_coil"] + buffer_sun_kw - flows["floor"]
        buffer_kw -= (buffer_c - outlook.mains_c) * drawn_kw_per_k
        for node_c, start_c, gain_kw, kwh_per_k in (
            (hot_c, start.hot_water_c, hot_kw, self._hot),
            (buffer_c, start.buffer_c, buffer_kw, self._buffer),
        ):
            net_kw = gain_kw - (node_c - self._setpoint_c) * self._tank_loss
            _balance(problem, node_c, start_c, net_kw, hours / kwh_per_k)
        # Past the pump's reach, only coil and collector heat the hot tank.
        start_k = max(0.0, max(start.hot_water_c, start.buffer_c) - self._pump_max_c)
        past_k = problem.variables(0.0, max(self._hot_max_c - self._pump_max_c, start_k), 1.0)
        problem.require(hot_c - past_k, high=self._pump_max_c)
        added_k = (flows["hot_coil"] + hot_sun_kw) * (hours / self._hot)
        problem.require(past_k - past_k.delayed(start_k) - added_k, high=0.0)
        return hot_c, buffer_c

    def _add_house(
        self,
        problem: Problem,
        hours: Floats,
        outlook: Outlook,
        start: Stores,
        flows: dict[str, Expression],
    ) -> tuple[Expression, Expression, Floats, Floats]:
        """The floor and the room, and the room and the floor's feed under a thermostat."""
        r = self._ratings
        free_kw = float(r.gains_kw.sum()) + outlook.solar_w_m2 * float(r.window_m2.sum()) / 1000
        free_kw += self._loss * outlook.outdoor_c
        usual_c, usual_kw = self._under_thermostat(hours, free_kw, start)
        # The sun may take the rooms above their band; heating may not.
        top_c = np.maximum(self._setpoint_c + 0.7 * self._band_k, usual_c + 0.05)
        floor_c = problem.variables(-np.inf, np.inf, 1.0)
        room_c = problem.variables(-np.inf, top_c, 1.0)
        risen_kw = (floor_c - room_c) * self._to_room
        _balance(problem, floor_c, start.floor_c, flows["floor"] - risen_kw, hours / self._floor)
        net_kw = risen_kw + free_kw - room_c * self._loss
        _balance(problem, room_c, start.indoor_c, net_kw, hours / self._room)
        return floor_c, room_c, usual_c, usual_kw

    def _under_thermostat(
        self, hours: Floats, free_kw: Floats, start: Stores
    ) -> tuple[Floats, Floats]:
        floor_c, room_c, link, path = start.floor_c, start.indoor_c, self._to_room, []
        for step_h, gain_kw in zip(hours.tolist(), free_kw.tolist(), strict=True):
            floor, room = self._floor / step_h, self._room / step_h
            passed = link / (floor + link)
            conductance = room + self._loss + floor * passed
            idle_c = (room * room_c + gain_kw + floor * floor_c * passed) / conductance
            wanted_kw = (self._setpoint_c + 0.1 - idle_c) * conductance / passed
            feed_kw = min(max(wanted_kw, 0.0), 0.65 * self._pump_kw)
            room_c = idle_c + feed_kw * passed / conductance
            floor_c = (floor * floor_c + feed_kw + link * room_c) / (floor + link)
            path.append((room_c, feed_kw))
        both = np.array(path)
        return both[:, 0], both[:, 1]


def _balance(
    problem: Problem, node_c: Expression, start_c: float, net_kw: Expression, k_per_kw: Numbers
) -> None:
    problem.require(node_c - node_c.delayed(start_c) - net_kw * k_per_kw, 0.0, 0.0)
