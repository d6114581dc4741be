"""Which readings may move a device: those that are fresh, possible, and no glitch."""

import math
from dataclasses import dataclass, field
from typing import Self

from flexadr.flexibility.fast.settings import PLAUSIBLE_SHARE, DcBus, FastSettings

_JUMP_HZ = 0.5
_JUMP_HZ_PER_S = 4.0
_JUMP_SHARE_OF_VOLTAGE = 0.2


@dataclass(slots=True)
class Gauge:
    """The first reading, and one further from the last than `jump` plus `jump_per_s` for the time
    between them, counts only when the next agrees with it."""

    possible: tuple[float, float]
    max_age_s: float
    jump: float
    jump_per_s: float = 0.0
    frozen_after_s: float = math.inf
    _good: tuple[float, float] = field(default=(math.nan, -math.inf), init=False)  # value, time
    _last: tuple[float, float] = field(default=(math.nan, -math.inf), init=False)
    _changed_s: float = field(default=-math.inf, init=False)
    _fault: str = field(default="", init=False)

    @classmethod
    def of_frequency(cls, settings: FastSettings) -> Self:
        off_hz = PLAUSIBLE_SHARE * settings.nominal_hz
        possible = (settings.nominal_hz - off_hz, settings.nominal_hz + off_hz)
        max_age_s, frozen_s = (
            settings.max_age.total_seconds(),
            settings.frozen_after.total_seconds(),
        )
        return cls(possible, max_age_s, _JUMP_HZ, _JUMP_HZ_PER_S, frozen_s)

    @classmethod
    def of_bus(cls, bus: DcBus) -> Self:
        low_v, high_v = bus.bands_v[0][0], bus.bands_v[-1][1]
        jump_v = _JUMP_SHARE_OF_VOLTAGE * high_v
        return cls((low_v / 2, high_v * 1.5), bus.max_age.total_seconds(), jump_v)

    def take(self, value: float, time_s: float) -> None:
        """`time_s` is when it was measured."""
        if not self.possible[0] <= value <= self.possible[1]:
            self._fault = f"{value:g} is not possible"
            self._last = (math.nan, time_s)
            return
        if value != self._good[0] and value != self._last[0]:
            self._changed_s = time_s
        if self._follows(self._good, value, time_s) or self._follows(self._last, value, time_s):
            self._good, self._fault = (value, time_s), ""
        else:
            self._fault = f"no second reading agrees with {value:g}"
        self._last = (value, time_s)

    def trouble(self, now_s: float) -> str:
        """Why there is no value; empty if there is one."""
        if now_s - self._good[1] > self.max_age_s:
            return self._fault or f"it has no reading from the last {self.max_age_s:g} s"
        if now_s - self._changed_s > self.frozen_after_s:
            return f"it has not changed for {self.frozen_after_s:g} s"
        return ""

    def value(self, now_s: float) -> float | None:
        """None while there is `trouble`."""
        return None if self.trouble(now_s) else self._good[0]

    def _follows(self, earlier: tuple[float, float], value: float, time_s: float) -> bool:
        between_s = time_s - earlier[1]
        most = self.jump + self.jump_per_s * between_s
        return 0 < between_s <= self.max_age_s and abs(value - earlier[0]) <= most
