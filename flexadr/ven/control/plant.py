"""One plant under its own thermostats: from the power that is wanted to its rooms' setpoints."""

import logging
import math
from collections.abc import Mapping
from datetime import datetime

import numpy as np

from flexadr.adapters.devices.interface import AssetReading, Setpoint
from flexadr.core.flexmap import Direction
from flexadr.core.timegrid import Bools, Floats
from flexadr.core.times import EPOCH, HOUR
from flexadr.flexibility.assets.thermostats import Thermostats
from flexadr.flexibility.estimators.situation import Situation
from flexadr.flexibility.horizon import Horizon
from flexadr.flexibility.schedule import WEEK_MINUTES
from flexadr.flexibility.site import Site
from flexadr.flexibility.thermal.excursions import LONGEST, WANTED_MOVES, Excursion
from flexadr.flexibility.thermal.plant_history import PlantSteps
from flexadr.flexibility.thermal.plant_learner import PlantLearner, PlantOutlook
from flexadr.flexibility.thermal.rooms import RoomTable

log = logging.getLogger("flexadr.ven")

_POSSIBLE_C = (-20.0, 60.0)
_ASTRAY_K = 1.0  # so far past the band, a room is set back for a holiday or beyond help
_BEHIND_K = 0.5  # so far from its own setpoint, a room already gets all that the plant can give
_REST_AFTER_EVENT = 3 * HOUR
_TO_CATCH_UP = 3 * HOUR  # after a test of less power, before the rooms are set back
_TEST_SHARE_PER_K = 0.4  # of the plant's power: the most that a test is taken to add


class Plant:
    """`pushes_k` are in force, by room; positive towards more power."""

    def __init__(self, site: Site, asset: Thermostats) -> None:
        self._asset, self._step, self._seed = asset, site.step, f"{site.name} {asset.name}"
        self._rooms = rooms = RoomTable(asset)
        self.learner = PlantLearner(site.step, rooms.settled)
        self.pushes_k = np.zeros(len(rooms.names))
        self._indoor_c = self._before_c = np.full(len(rooms.names), np.nan)
        self._test: Excursion | None = None
        self._rested_at = EPOCH

    @property
    def push_k(self) -> float:
        return float(self._rooms.shares @ self.pushes_k)

    @property
    def lost(self) -> set[str]:
        """The rooms that cannot be moved now."""
        return {self._rooms.names[at] for at in np.flatnonzero(np.isnan(self._indoor_c))}

    def sense(self, readings: Mapping[str, AssetReading]) -> None:
        """A room with no believable temperature, or in its occupant's hands, is left alone."""
        low, high = _POSSIBLE_C
        sensed = (readings.get(name, AssetReading()) for name in self._rooms.names)
        found_c = np.array(
            [
                None if each.overridden or each.offline else each.state.get("temperature_c")
                for each in sensed
            ],
            np.float64,
        )
        self._indoor_c = np.where((low <= found_c) & (found_c <= high), found_c, np.nan)
        self._before_c = np.where(self.pushes_k == 0, self._indoor_c, self._before_c)

    def end_step(self, start: datetime, means: Mapping[str, float]) -> float:
        """As `PlantLearner.observe`, to which it adds how far the rooms have followed."""
        warms, pushes_k = self._asset.warms, self.pushes_k
        moved_k = np.nan_to_num(warms * (self._indoor_c - self._before_c))
        moved_k = np.clip(moved_k, np.minimum(pushes_k, 0), np.maximum(pushes_k, 0))
        was_k = np.nan_to_num(warms * (self._before_c - self._rooms.setpoints_c))
        moved_k[(was_k - pushes_k) * pushes_k > 0] = 0  # it was past its new setpoint already
        return self.learner.observe(start, {**means, "moved_k": self._rooms.shares @ moved_k})

    def outlook(self, horizon: Horizon, load_kw: Floats) -> PlantOutlook:
        """Only the rooms that can be reached now are counted on."""
        unknown, unmoved = np.full(horizon.count, np.nan), np.zeros(horizon.count)
        ahead = PlantSteps(
            minute=horizon.minute.astype(np.float64),
            power_kw=unknown,
            other_kw=load_kw,
            outdoor_c=horizon.outdoor_c,
            dew_point_c=unknown,
            solar_w_m2=horizon.solar_w_m2,
            push_k=unmoved,
            moved_k=unmoved,
        )
        shares = self._rooms.shares * np.isfinite(self._indoor_c)
        room_k = {way: shares @ self._rooms.room_k(way, horizon.minute) for way in Direction}
        if self._rooms.settled[horizon.minute[0]]:
            more_k = self._rooms.room_k(Direction.INCREASE, horizon.minute)
            room_k[Direction.INCREASE] = (shares * self._keeping_up()) @ more_k
        return self.learner.outlook(horizon.grid, ahead, room_k)

    def aim(self, now: datetime, added_kw: float, situation: Situation) -> None:
        """Move the setpoints so that the plant takes that much more than it would by itself."""
        conditions = situation.horizon.conditions[0]
        own_kw = situation.site.asset(self._asset.name).uncontrolled_kw(conditions)
        push_k = self.learner.push_k(added_kw, own_kw, conditions.outdoor_c)
        self.move(now, push_k, situation, as_mean=True)

    def move(
        self, now: datetime, push_k: float, situation: Situation, *, as_mean: bool = False
    ) -> None:
        """For an event, as far as the band allows."""
        self._test, self._rested_at = None, now + _REST_AFTER_EVENT
        self._push(push_k, now, situation, as_mean)

    def idle(self, now: datetime, situation: Situation, may_test: bool) -> None:
        """Leave the thermostats to themselves, but for a test that is due."""
        start = situation.plan.grid.start
        if not may_test:
            self._test = None
        elif now >= self._rested_at and (direction := self._direction_to_test(situation)):
            self._test = Excursion.drawn(start, direction, self._asset.test_k, self._seed)
            self._rested_at = self._test.rested
            size_k, name = self._asset.warms * self._test.size_k, self._asset.name
            log.info("testing %r: its setpoints move by %+.1f K for a while", name, size_k)
        push_k = self._test.push_k(start, self._step) if self._test else 0.0
        self._push(
            0.0 if push_k > 0 and not self._has_room(situation, 1) else push_k, now, situation
        )

    def release(self) -> None:
        self._test, self.pushes_k = None, np.zeros(len(self.pushes_k))

    def setpoints(self, power_kw: float) -> dict[str, Setpoint]:
        """For the rooms that are moved."""
        rooms, key = self._rooms, "heating_c" if self._asset.mode == "heat" else "cooling_c"
        aimed_c = (rooms.setpoints_c + self._asset.warms * self.pushes_k).tolist()
        return {
            rooms.names[at]: Setpoint(
                power_kw * rooms.shares.item(at), {key: aimed_c[at], "temperature_c": aimed_c[at]}
            )
            for at in np.flatnonzero(self.pushes_k)
        }

    def _push(
        self, push_k: float, now: datetime, situation: Situation, as_mean: bool = False
    ) -> None:
        if not push_k or not math.isfinite(push_k):
            self.pushes_k = np.zeros(len(self.pushes_k))
            return
        horizon, (low_c, high_c) = situation.horizon, self._asset.comfort_c
        minute = int(horizon.minute[0] + (now - horizon.grid.start).total_seconds() // 60)
        past_k = self._indoor_c - high_c if self._asset.mode == "cool" else low_c - self._indoor_c
        reachable = (past_k < _ASTRAY_K) & (self._keeping_up() | (push_k < 0))
        self.pushes_k = self._rooms.pushes_k(push_k, minute % WEEK_MINUTES, reachable, as_mean)

    def _keeping_up(self) -> Bools:
        """The rooms that were near their own setpoints, or past them, when last left alone."""
        return np.asarray(
            self._asset.warms * (self._rooms.setpoints_c - self._before_c) < _BEHIND_K
        )

    def _direction_to_test(self, situation: Situation) -> Direction | None:
        """That with fewer moves on record, if any still lacks some and the time is fit."""
        rooms, minutes = self._rooms, situation.horizon.minute[:1]
        if not (self._asset.test_k and rooms.stays_settled(minutes.item(), LONGEST)):
            return None
        moves = {way: self.learner.moves(way) for way in Direction}
        wanted = [way for way in Direction if moves[way] < WANTED_MOVES]
        if not (wanted and self.learner.is_busy()):
            return None
        is_fit = {
            Direction.INCREASE: self._keeping_up().any()
            and self._has_room(situation, LONGEST // self._step),
            Direction.DECREASE: rooms.stays_settled(minutes.item(), LONGEST + _TO_CATCH_UP),
        }
        possible = [way for way in wanted if is_fit[way] and rooms.room_k(way, minutes).any()]
        return min(possible, key=moves.__getitem__, default=None)

    def _has_room(self, situation: Situation, steps: int) -> bool:
        """Whether a test of more power stays within every limit, and under a peak that is paid."""
        plan, requests = situation.plan, situation.requests
        room_kw = situation.room_kw(Direction.INCREASE)
        if situation.site.tariff.demand_charge_per_kw or requests.demand_charge_per_kw is not None:
            room_kw = np.minimum(room_kw, requests.peak_so_far_kw - plan.grid_kw)
        own_kw = np.minimum(plan.assets[self._asset.name].power_kw, self._asset.power_kw)
        return bool((room_kw >= _TEST_SHARE_PER_K * self._asset.test_k * own_kw)[:steps].all())
