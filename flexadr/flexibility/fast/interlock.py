"""Whether a reading allows the site to follow requests."""

import math

from flexadr.flexibility.fast.settings import Interlock


class Latch:
    """`reason` says why it holds, and is empty while it does not. It holds until the first
    reading, and does not wait to clear if that is in the band."""

    def __init__(self, interlock: Interlock) -> None:
        self.interlock = interlock
        self.reason = f"{interlock.point} has not been read yet"
        self.has_been_read = False
        self._out_since_s = math.inf
        self._in_since_s = -math.inf

    def update(self, now_s: float, value: float | None) -> None:
        """`value` is None if the reading is stale, which holds at once."""
        settings, (low, high) = self.interlock, self.interlock.band
        if value is None:
            if self.has_been_read:
                self.reason, self._in_since_s = f"{settings.point} is stale", math.inf
            return
        self.has_been_read = True
        if low <= value <= high:
            self._out_since_s, self._in_since_s = math.inf, min(self._in_since_s, now_s)
            if now_s - self._in_since_s >= settings.clear_after.total_seconds():
                self.reason = ""
            return
        self._out_since_s, self._in_since_s = min(self._out_since_s, now_s), math.inf
        if self.reason or now_s - self._out_since_s >= settings.delay.total_seconds():
            self.reason = f"{settings.point} is {value:g}, outside {low:g} to {high:g}"
