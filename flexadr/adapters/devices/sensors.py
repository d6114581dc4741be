"""A point that is read: its last good value in the units used inside, and whether that holds."""

import logging
import math
from collections import deque
from collections.abc import Callable
from datetime import datetime, timedelta

from flexadr.adapters.devices.link import DeviceError, OfflineError, Raw
from flexadr.adapters.devices.points import FLAGS, Point, Value
from flexadr.adapters.devices.units import Conversion
from flexadr.adapters.json_paths import as_number
from flexadr.core.errors import InputError
from flexadr.core.times import EPOCH, HOUR, MINUTE, format_duration
from flexadr.flexibility.forecast import RANGES

log = logging.getLogger("flexadr.ven")

Watcher = Callable[[float, datetime], object]
_WORDS = {"on": 1.0, "true": 1.0, "off": 0.0, "false": 0.0}
_POSSIBLE = {"soc": (0.0, 1.0), "temperature_c": (-50.0, 150.0), "supply_c": (-50.0, 150.0)}
_POSSIBLE |= {"dew_point_c": (-90.0, 45.0)}
_TIMES_RATED = 3.0


def same_value(one: Value, other: Value, tolerance: float = 0.0) -> bool:
    """True, "ON" and 1 are the same, as are 21.5 and "21.50"."""
    left, right = (_WORDS.get(str(each).strip().lower(), each) for each in (one, other))
    try:
        return math.isclose(as_number(left), as_number(right), rel_tol=1e-6, abs_tol=tolerance)
    except InputError:
        return str(one).strip().lower() == str(other).strip().lower()


class Sensor:
    """`rated_kw` is that of its asset or of the connection; infinite if it is not known."""

    def __init__(self, point: Point, max_age: timedelta, rated_kw: float) -> None:
        self.point, self._max_age = point, max_age
        self._conversion = Conversion.of(point.quantity, point.unit, point.sign, rated_kw)
        self._possible = (_POSSIBLE | RANGES).get(point.quantity, (-math.inf, math.inf))
        if point.quantity.endswith("_kw") and point.range is None:
            self._possible = (-_TIMES_RATED * rated_kw, _TIMES_RATED * rated_kw)
        self.raw: Value | None = None
        self.value: float | None = None
        self.time = self._changed_at = self._sampled_at = EPOCH
        self.fault = "it has not been read yet"
        self.watchers: list[Watcher] = []
        self._counts: deque[tuple[datetime, float]] = deque()
        self._sum, self._samples = 0.0, 0

    def take(self, result: Raw | DeviceError, asked_at: datetime) -> None:
        """A bad result leaves the last good value to grow old."""
        if isinstance(result, DeviceError):
            self.fault = str(result)
            if isinstance(result, OfflineError):
                self.value = None
            return
        time = min(result.time or asked_at, asked_at)  # a device's clock may be ahead
        if time == self._sampled_at and result.value == self.raw and self.value is not None:
            return
        if result.value != self.raw:
            self._changed_at = time
        self.raw, self._sampled_at = result.value, time
        try:
            self.value = self._inside(result.value, time)
        except InputError as error:
            self.fault = str(error)
            return
        self.time, self.fault = time, ""
        self._sum, self._samples = self._sum + self.value, self._samples + 1
        for watcher in list(self.watchers):
            try:
                watcher(self.value, time)
            except Exception:
                log.exception("a watcher of %r failed", self.point.label)

    def trouble(self, now: datetime) -> str:
        """Why its value cannot be used; empty if it can."""
        if self.value is None:
            return self.fault
        if abs(now - self.time) > self._max_age:  # the host's clock may be set back
            stale = f"its last good value is older than {format_duration(self._max_age)}"
            return f"{stale}: {self.fault}" if self.fault else stale
        if (limit := self.point.frozen_after) and now - self._changed_at > limit:
            return f"it has not changed for {format_duration(limit)}"
        return ""

    def collect(self, now: datetime) -> float | None:
        """For a power, the mean since the last call. None if there is trouble."""
        total, samples, self._sum, self._samples = self._sum, self._samples, 0.0, 0
        if self.trouble(now):
            return None
        return total / samples if samples and self.point.quantity.endswith("_kw") else self.value

    def _inside(self, raw: Value, time: datetime) -> float:
        point = self.point
        if point.true_when:
            return float(any(same_value(raw, each) for each in point.true_when))
        stated = as_number(_WORDS.get(str(raw).strip().lower(), raw)) * point.scale
        if point.quantity in FLAGS:
            return float(stated != 0)
        shown = f"{stated:g} {point.unit or ''}".strip()
        if point.range and not point.range[0] <= stated <= point.range[1]:
            raise InputError(
                f"{shown} is outside its range, {point.range[0]:g} to {point.range[1]:g}"
            )
        value = self._conversion.inward(stated)
        if point.counter:
            value = self._slope_kw(time, value)
        elif point.interval:
            value /= point.interval / HOUR
        if not self._possible[0] <= value <= self._possible[1]:
            self._counts.clear()
            raise InputError(
                f"{shown} is not plausible; check its unit, scale, type and word order"
            )
        return value

    def _slope_kw(self, time: datetime, kwh: float) -> float:
        counts, window = self._counts, self.point.interval or MINUTE
        if counts:
            was_reset = (kwh - counts[-1][1]) * self.point.sign < 0
            if was_reset or time - counts[-1][0] > self._max_age:
                counts.clear()
        counts.append((time, kwh))
        while len(counts) > 2 and time - counts[1][0] >= window:
            counts.popleft()
        if time <= counts[0][0]:
            raise InputError("a counter needs a second reading to give a power")
        return (kwh - counts[0][1]) / ((time - counts[0][0]) / HOUR)
