"""A point that is written: what it was given, and whether the device has been seen to have it."""

from collections import deque
from datetime import datetime, timedelta
from typing import NamedTuple

from flexadr.adapters.devices.commands import Command
from flexadr.adapters.devices.link import DeviceError, OfflineError, Raw
from flexadr.adapters.devices.points import Point, Value
from flexadr.adapters.devices.sensors import same_value
from flexadr.core.times import EPOCH

_MAX_PENDING = 200


class Write(NamedTuple):
    """What went, or in a dry run would go, to a device. A `value` of None relinquishes."""

    time: datetime
    device: str
    point: str
    value: Value | None
    hands_back: bool


def shown(value: Value | None) -> str:
    return f"{value:.10g}" if isinstance(value, float) else f"{value!r:.40}"


class Output:
    """`key` tells it from the asset's other outputs in the ledger."""

    def __init__(self, point: Point, command: Command, key: str) -> None:
        self.point, self.command, self.key = point, command, key
        # A timer may count down, so it is not compared.
        self.reads_back = point.read_back and point.is_readable and point.writes != "timeout_s"
        self.given: Value | None = None
        self.written_at = EPOCH
        self.seen: Value | None = None
        self.fault, self.is_gone = "it has not been read yet", False
        self.is_confirmed = self.was_changed = False
        self.is_left_alone = False  # since an occupant has set it
        self._expected: Value | None = None
        # A device may report more slowly than it is commanded; any of these shows that it follows.
        self._pending: deque[Value] = deque(maxlen=_MAX_PENDING)
        self._waiting_since = EPOCH

    @property
    def is_seen_on(self) -> bool:
        """For a relay: whether it was last read as closed."""
        return self.seen is not None and same_value(self.seen, self.point.word_value("on"))

    @property
    def is_given_on(self) -> bool:
        return self.given == self.point.word_value("on")

    def wrote(self, given: Value, expected: Value, now: datetime) -> None:
        self.is_left_alone = False
        if not self._pending:
            self._waiting_since = now
        if self.reads_back:
            self._pending.append(expected)
        self.given, self._expected, self.written_at = given, expected, now
        self.is_confirmed, self.was_changed = not self.reads_back, False

    def forget(self) -> None:
        self._pending.clear()
        self.given = self._expected = None
        self.is_confirmed = self.was_changed = False

    def take(self, result: Raw | DeviceError, asked_at: datetime) -> None:
        self.is_gone = isinstance(result, OfflineError)
        if isinstance(result, DeviceError):
            self.fault = str(result)
        elif asked_at > self.written_at:  # an earlier question may have an earlier answer
            self.compare(result.value)

    def compare(self, seen: Value) -> None:
        self.seen, self.fault = seen, ""
        if self._expected is not None:
            agrees = same_value(seen, self._expected, self.command.tolerance)
            self.was_changed = self.is_confirmed and not agrees
            self.is_confirmed |= agrees
            while any(same_value(seen, each, self.command.tolerance) for each in self._pending):
                self._pending.popleft()
                self._waiting_since = self.written_at
            if agrees:
                self._pending.clear()

    def discrepancy(self, now: datetime, patience: timedelta) -> str:
        """Empty while the device has, or may yet take, what it was given."""
        is_late = not self.is_confirmed and now - self._waiting_since >= patience
        if self._expected is None or not (is_late or self.was_changed):
            return ""
        if self.fault:
            return f"{self.point.label} cannot be read back: {self.fault}"
        return f"{self.point.label} reads back {shown(self.seen)}, not {shown(self._expected)}"
