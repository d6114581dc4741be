"""When a report descriptor wants its reports, and on which intervals.

`startInterval` is taken as the point at which the first is due: the end of that interval for a
historical report, and its start for a forecast, where -1 means the first.
"""

from bisect import bisect_right
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

from flexadr.core.signal import MAX_INTERVALS
from flexadr.profiles.openadr3.objects import ReportDescriptor
from flexadr.profiles.openadr3.scalars import NEVER
from flexadr.profiles.openadr3.timing import Slot, Timing

_UNENDING = 2**40


@dataclass(frozen=True)
class ReportSchedule:
    """Reports are numbered from 0."""

    timing: Timing
    descriptor: ReportDescriptor

    @property
    def is_open(self) -> bool:
        """Whether the VEN reports when it likes. There are then no numbered reports."""
        timeless = self.timing.implied and self.timing.slots[0].end == NEVER
        return self.descriptor.frequency == 0 or timeless

    @property
    def count(self) -> int:
        if self.is_open or not self.timing.slots:
            return 0
        wanted = self.descriptor.repeat if self.descriptor.repeat >= 0 else _UNENDING
        return max(0, min(wanted, (self._total - 1 - self._first) // self._step + 1))

    def due(self, number: int) -> datetime:
        """`NEVER` if there is no such report."""
        if not 0 <= number < self.count:
            return NEVER
        slot = self.timing.slot(self._first + number * self._step)
        return min(slot.end, self.timing.end) if self.descriptor.historical else slot.start

    def latest_due(self, now: datetime) -> int:
        """The number of the last report that is due, or -1. A late joiner sends only that one."""
        return bisect_right(range(self.count), now, key=self.due) - 1

    def covered(self, number: int) -> list[Slot]:
        """The intervals that a report is about: at most `MAX_INTERVALS`, nearest to its time."""
        point, size = self._first + number * self._step, min(self._size, MAX_INTERVALS)
        if self.descriptor.historical:
            indices = range(max(0, point + 1 - size), point + 1)
        else:
            indices = range(point, min(point + size, self._total))
        slots = map(self.timing.slot, indices)
        end = self.timing.end
        return [replace(slot, end=min(slot.end, end)) for slot in slots if slot.start < NEVER]

    @cached_property
    def _total(self) -> int:
        count = self.timing.count
        return _UNENDING if count is None else count

    @property
    def _size(self) -> int:
        if self.descriptor.num_intervals > 0:
            return self.descriptor.num_intervals
        return len(self.timing.slots) if self._total == _UNENDING else max(1, self._total)

    @property
    def _first(self) -> int:
        if self.descriptor.start_interval >= 0:
            return self.descriptor.start_interval
        if not self.descriptor.historical:
            return 0
        if self._total < _UNENDING:
            return max(0, self._total - 1)
        return (self._size if self.timing.implied else len(self.timing.slots)) - 1

    @property
    def _step(self) -> int:
        return self.descriptor.frequency if self.descriptor.frequency > 0 else self._size
