"""From the pool's power to each house's: first those that must run, then those with most room."""

from dataclasses import dataclass
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from flexadr.core.timegrid import Bools, Floats
from flexadr.core.times import HOUR
from flexadr.flexibility.assets.heat_system import lift_cop
from flexadr.portfolio.community.description import Community
from flexadr.portfolio.community.stores import HouseStates, weighted
from flexadr.portfolio.offer import Offer
from flexadr.portfolio.sharing import share_out

_COIL_BELOW_GUARD_K = 2.0
_CATCH_UP_H = 1 / 6  # a tank under its guard is asked back within this time
_COLD_SHARE = 0.4  # of the comfort band; a house that heads further down is fed


class HeatWish(NamedTuple):
    """Heat in kW, summed over the houses: by the pumps, by the coils, and from buffer to floor."""

    hot: float = 0.0
    buffer: float = 0.0
    hot_coil: float = 0.0
    buffer_coil: float = 0.0
    floor: float = 0.0


class Weather(NamedTuple):
    outdoor_c: float
    solar_w_m2: float
    source_c: float
    mains_c: float


@dataclass(frozen=True, slots=True, eq=False)
class HeatCommands:
    """For each house. The pump's heat goes to the hot tank where `pump_to_hot`, else to the
    buffer. `floor_valve` is open from 0 to 1. `power_kw` is the electricity expected in all."""

    pump_heat_kw: Floats
    pump_to_hot: Bools
    hot_coil: Bools
    buffer_coil: Bools
    floor_valve: Floats
    power_kw: float


class Dispatcher:
    """Remembers for how long it has had each pump running."""

    def __init__(self, community: Community, tick: timedelta) -> None:
        self._community, self._ratings, self._tick_h = community, community.ratings, tick / HOUR
        self._min_run_h = community.pump_min_run / HOUR
        self._running = np.zeros(self._ratings.count, np.bool_)
        self._run_h = np.zeros(self._ratings.count)
        self._ours = np.ones(self._ratings.count, np.bool_)

    @property
    def heat_share(self) -> float:
        """Of all pumps' rating, the part that takes commands."""
        return weighted(self._ours.astype(np.float64), self._ratings.pump_heat_kw)

    def leave_out(self, houses: Bools | None) -> None:
        """From now on their heat gets no commands, nor its share of a wish."""
        self._ours = np.ones_like(self._ours) if houses is None else ~houses
        self._running = self._running & self._ours

    def heat(
        self, states: HouseStates, wish: HeatWish, weather: Weather, most_kw: float, passed_h: float
    ) -> HeatCommands:
        """The wish, or more where a house needs it, but no more electricity than `most_kw` except
        for pumps in their least run. `passed_h` is the time since the last call."""
        r, hot_c, buffer_c = self._ratings, states.hot_water_c, states.buffer_c
        wish = HeatWish(*(self.heat_share * np.array(wish)).tolist())
        self._run_h = (self._run_h + passed_h) * self._running
        held = self._running & (self._run_h < self._min_run_h - 1e-9)
        hot_guard_c, buffer_guard_c = r.guards_c(weather.mains_c)
        hot_k, buffer_k = hot_c - hot_guard_c, buffer_c - buffer_guard_c
        valve, feed_kw, cold = self._floors(states, wish.floor, weather, buffer_k)
        # A cold house needs a buffer that is warm enough to feed its floor.
        lead_k = r.floor_lead_k(weather.outdoor_c) * r.floor_kw_per_k / r.flow_kw_per_k
        supply_k = np.where(cold, buffer_c - states.floor_c - 1.3 * lead_k, np.inf)
        # The share of each tank's guard that is left says which is in more danger.
        hot_left = 1 + hot_k / np.maximum(hot_guard_c - r.hot_min_c, 1)
        buffer_left = 1 + buffer_k / np.maximum(buffer_guard_c - r.buffer_min_c, 1)
        hot_first = (hot_k < 0) & (hot_left <= buffer_left)
        heat_kw, to_hot = self._pumps(
            states, wish, (hot_k, np.minimum(buffer_k, supply_k)), hot_first, held, feed_kw
        )
        coil_kwh = r.coil_kw * self._tick_h
        hot_room = hot_c + coil_kwh / r.hot_kwh_per_k < r.hot_max_c
        buffer_room = buffer_c + coil_kwh / r.buffer_kwh_per_k < r.hot_min_c
        hot_coil = self._coils(hot_k, hot_room, wish.hot_coil)
        buffer_coil = self._coils(buffer_k, buffer_room, wish.buffer_coil)
        cop = r.cop_factor * lift_cop(np.where(to_hot, hot_c, buffer_c) - weather.source_c)

        least_kw = held * r.pump_min_heat_kw
        uses_kw = np.array([(heat_kw - least_kw) / cop, hot_coil, buffer_coil])
        uses_kw[1:] *= r.coil_kw
        fixed_kw = float((least_kw / cop).sum())
        if uses_kw.sum() + fixed_kw > most_kw:
            # Pumps before coils, which give less heat for their power.
            left = np.array([np.minimum(hot_left, buffer_left), hot_left + 1, buffer_left + 1])
            order = np.argsort(left, axis=None, kind="stable")
            kept = np.empty(uses_kw.shape, np.bool_)
            kept.flat[order] = np.cumsum(uses_kw.flat[order]) <= most_kw - fixed_kw
            heat_kw, uses_kw = np.where(kept[0], heat_kw, least_kw), uses_kw * kept
            hot_coil, buffer_coil = hot_coil & kept[1], buffer_coil & kept[2]
        self._running = heat_kw > 0
        power_kw = float(uses_kw.sum()) + fixed_kw
        return HeatCommands(heat_kw, to_hot, hot_coil, buffer_coil, valve, power_kw)

    def battery_room_kw(self, soc: Floats, floor_soc: float) -> tuple[Floats, Floats]:
        """What each battery can give and take for one tick."""
        r, efficiency = self._ratings, self._community.battery_efficiency
        whole_kw = r.battery_kwh / self._tick_h
        return (
            np.minimum(np.maximum(soc - floor_soc, 0) * whole_kw * efficiency, r.battery_kw),
            np.minimum(np.maximum(1 - soc, 0) * whole_kw / efficiency, r.battery_kw),
        )

    def batteries(self, soc: Floats, total_kw: float, room_kw: Floats) -> Floats:
        """In proportion to the energy that each can move, so that they fill and empty together."""
        movable_kwh = self._ratings.battery_kwh * np.maximum(1 - soc if total_kw > 0 else soc, 0)
        even_kw = np.minimum(movable_kwh * abs(total_kw) / max(movable_kwh.sum(), 1e-9), room_kw)
        if (left_kw := abs(total_kw) - float(even_kw.sum())) > 1e-6:
            spare = {str(at): Offer(kw) for at, kw in enumerate((room_kw - even_kw).tolist())}
            for at, power_kw in share_out(left_kw, spare).items():
                even_kw[int(at)] += power_kw
        return even_kw if total_kw > 0 else -even_kw

    def _floors(
        self, states: HouseStates, wanted_kw: float, weather: Weather, buffer_k: Floats
    ) -> tuple[Floats, Floats, Bools]:
        """Each valve, the heat that it passes, and whether the house is heading for cold."""
        r = self._ratings
        settled_c = states.floor_c - r.floor_lead_k(weather.outdoor_c, weather.solar_w_m2)
        heading = ((settled_c + states.indoor_c) / 2 - r.setpoint_c) / r.comfort_band_k
        cold = heading < -_COLD_SHARE
        open_kw = r.flow_kw_per_k * np.maximum(states.buffer_c - states.floor_c, 0)
        # The floor never takes what the next draw of hot water needs.
        spare_kw = np.maximum(buffer_k + 1.5, 0) * r.buffer_kwh_per_k / self._tick_h
        most_kw = np.minimum(open_kw, np.minimum(spare_kw, 1.2 * r.pump_heat_kw))
        most_kw *= self._ours & (heading < 1) & (states.floor_c < r.floor_max_c - 0.2)
        feed_kw = most_kw * cold
        feed_kw += _fill(wanted_kw - float(feed_kw.sum()), most_kw - feed_kw, heading)
        return feed_kw / np.maximum(open_kw, 1e-9), feed_kw, cold

    def _pumps(
        self,
        states: HouseStates,
        wish: HeatWish,
        margins_k: tuple[Floats, Floats],
        hot_first: Bools,
        held: Bools,
        feed_kw: Floats,
    ) -> tuple[Floats, Bools]:
        r, (hot_k, buffer_k) = self._ratings, margins_k
        least_kw, run_h = r.pump_min_heat_kw, max(self._min_run_h, self._tick_h)
        hot_kwh = (r.pump_max_c - states.hot_water_c) * r.hot_kwh_per_k
        buffer_kwh = (r.hot_min_c - states.buffer_c) * r.buffer_kwh_per_k
        to_hot = hot_first | ((hot_k < 0) & (buffer_k >= 0))
        lacking_kwh = np.where(to_hot, -hot_k * r.hot_kwh_per_k, -buffer_k * r.buffer_kwh_per_k)
        must = self._ours & (to_hot | ((buffer_k < 0) & (buffer_kwh > 0)))
        needed_kw = lacking_kwh / _CATCH_UP_H + least_kw + feed_kw * ~to_hot
        heat_kw = np.where(must, np.minimum(needed_kw, r.pump_heat_kw), held * least_kw)
        for serves_hot, wanted_kw, room_kw, margin_k in (
            (True, wish.hot, hot_kwh / min(run_h, 2 * self._tick_h), hot_k),
            (False, wish.buffer, buffer_kwh / run_h + feed_kw, buffer_k),
        ):
            most_kw = np.minimum(room_kw, r.pump_heat_kw)
            free = (most_kw >= least_kw) & np.where(must, to_hot == serves_hot, ~to_hot)
            # Pumps that run come first, which saves starts.
            order = margin_k - 1.5 * self._running
            given_kw = heat_kw * (to_hot == serves_hot)
            more_kw = np.maximum(most_kw - given_kw, 0) * (free & self._ours)
            total_kw = given_kw + _fill(wanted_kw - float(given_kw.sum()), more_kw, order)
            chosen = (total_kw > given_kw) & (total_kw > least_kw / 2)
            heat_kw = np.where(chosen, np.maximum(total_kw, least_kw), heat_kw)
            to_hot = to_hot | (chosen & serves_hot)
        return heat_kw, to_hot

    def _coils(self, margin_k: Floats, has_room: Bools, wanted_kw: float) -> Bools:
        coil_kw = self._ratings.coil_kw * self._ours
        must = (margin_k < -_COIL_BELOW_GUARD_K) & has_room & (coil_kw > 0)
        more_kw = _fill(wanted_kw - float(coil_kw @ must), coil_kw * (has_room & ~must), margin_k)
        return must | (more_kw > coil_kw / 2)


def _fill(amount_kw: float, room_kw: Floats, order: Floats) -> Floats:
    """Each gets all its room, lowest `order` first, until the amount is given."""
    given_kw = np.zeros(len(room_kw))
    if amount_kw > 1e-6:
        turns = order.argsort(kind="stable")
        in_turn_kw = room_kw[turns]
        left_kw = amount_kw - in_turn_kw.cumsum() + in_turn_kw
        given_kw[turns] = np.minimum(np.maximum(left_kw, 0), in_turn_kw)
    return given_kw
