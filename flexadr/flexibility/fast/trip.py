"""The under-frequency trip, and the staggered return from it."""

import math
from random import Random

from flexadr.flexibility.fast.settings import Trip


class UnderFrequencyRelay:
    """The loads return in their listed order, evenly over `stagger`. The first waits a random part
    of its turn, so that a fleet of sites does not come back at one instant either."""

    def __init__(self, trip: Trip, nominal_hz: float, random: Random) -> None:
        self._trip, self._random = trip, random
        self._recovered_hz = trip.recovered_hz(nominal_hz)
        self._low_since_s = self._well_since_s = math.inf
        self._tripped_s: float | None = None  # None once the return has begun
        self._is_armed = True
        self._back_at_s: dict[str, float] = {}

    def loads_off(self, now_s: float, frequency_hz: float | None) -> list[str]:
        """An unknown frequency neither trips nor counts as recovery, but `longest` still holds."""
        trip = self._trip
        is_low = frequency_hz is not None and frequency_hz < trip.below_hz
        is_well = frequency_hz is not None and frequency_hz >= self._recovered_hz
        self._low_since_s = min(self._low_since_s, now_s) if is_low else math.inf
        self._well_since_s = min(self._well_since_s, now_s) if is_well else math.inf
        has_recovered = now_s - self._well_since_s >= trip.return_after.total_seconds()
        self._is_armed |= has_recovered
        if self._is_armed and now_s - self._low_since_s >= trip.delay.total_seconds():
            self._tripped_s, self._is_armed = now_s, False
            self._back_at_s = dict.fromkeys(trip.assets, math.inf)
        if self._tripped_s is not None and (
            has_recovered or now_s - self._tripped_s >= trip.longest.total_seconds()
        ):
            turn_s, part = trip.stagger.total_seconds() / len(trip.assets), self._random.random()
            for place, name in enumerate(trip.assets):
                self._back_at_s[name] = now_s + (place + part) * turn_s
            self._tripped_s = None
        return [name for name, back_s in self._back_at_s.items() if now_s < back_s]
