"""The rooms of a plant: when, and how far, each one's setpoint may be moved."""

from datetime import timedelta

import numpy as np

from flexadr.core.flexmap import Direction
from flexadr.core.timegrid import Bools, Floats, Ints
from flexadr.core.times import MINUTE
from flexadr.flexibility.assets.thermostats import Thermostats
from flexadr.flexibility.schedule import WEEK_MINUTES, any_of

_SETTLING_MINUTES = 60  # after a setback the plant is catching up, and unlike itself


class RoomTable:
    """A plant's rooms as arrays. A push is in K, and positive towards more power."""

    def __init__(self, plant: Thermostats) -> None:
        rooms, (low_c, high_c) = plant.rooms, plant.comfort_c
        self.names = [room.name for room in rooms]
        self.setpoints_c = np.array([room.setpoint_c for room in rooms])
        self.shares = np.array([room.area_m2 for room in rooms])
        self.shares /= self.shares.sum()
        warmer_k, cooler_k = (
            np.maximum(each - plant.comfort_margin_k, 0)
            for each in (high_c - self.setpoints_c, self.setpoints_c - low_c)
        )
        more_k, less_k = (warmer_k, cooler_k) if plant.warms > 0 else (cooler_k, warmer_k)
        self._room_k = {Direction.INCREASE: more_k, Direction.DECREASE: less_k}
        # A column for each quarter hour of the week: whether the room is occupied all through it.
        self._occupied = np.array(
            [
                any_of(windows).reshape(-1, 15).all(axis=1)
                if (windows := room.occupied or plant.occupied)
                else np.ones(WEEK_MINUTES // 15, np.bool_)
                for room in rooms
            ]
        )
        in_use = self.shares @ self._occupied
        working = np.repeat(in_use >= 0.5 * in_use.max(), 15)
        self.settled: Bools = working & np.roll(working, _SETTLING_MINUTES)

    def room_k(self, direction: Direction, minutes: Ints) -> Floats:
        """By room and minute of the week: how far its setpoint may be pushed."""
        free = self._occupied[:, minutes // 15] & self.settled[minutes]
        return np.asarray(self._room_k[direction][:, None] * free)

    def pushes_k(self, push_k: float, minute: int, reachable: Bools, as_mean: bool) -> Floats:
        """The same push in each room, as far as its band allows. If it is meant `as_mean` by area,
        rooms that can go further make up for those that cannot."""
        direction = Direction.INCREASE if push_k > 0 else Direction.DECREASE
        room_k, size_k = self.room_k(direction, np.array([minute]))[:, 0] * reachable, abs(push_k)
        if as_mean:
            corners_k = np.unique(np.append(room_k, 0.0))
            means_k = np.minimum(corners_k[:, None], room_k) @ self.shares
            size_k = float(np.interp(size_k, means_k, corners_k))
        return np.asarray(direction.sign * np.minimum(size_k, room_k))

    def stays_settled(self, minute: int, span: timedelta) -> bool:
        return bool(self.settled.take(minute + np.arange(span // MINUTE), mode="wrap").all())
