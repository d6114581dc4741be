"""When the intervals of an event or a report run.

An interval's period overrides the event's member by member, and one without a start follows the
one before. "At once" is the moment of the event's last change, on which all VENs agree.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise

from flexadr.core.times import FIRST_YEAR, LAST_YEAR, MAX_DURATION
from flexadr.profiles.openadr3.errors import ProblemError
from flexadr.profiles.openadr3.objects import Interval, IntervalPeriod, ValuesMap, WireEvent
from flexadr.profiles.openadr3.scalars import NEVER, Length, is_placeholder, read_length, read_time

NO_PERIOD = IntervalPeriod()
_SECOND = timedelta(seconds=1)
ORDERS = ("CTA2045_REBOOT", "DISPATCH_INSTRUCTION")  # these happen; other payloads hold


@dataclass(frozen=True, slots=True)
class Slot:
    """An interval in absolute time. `end` is `NEVER` if it lasts forever, `start` for an instant.

    A VEN moves it by up to `randomise` either way; slots with the same `draw` move together.
    """

    id: int
    start: datetime
    end: datetime
    payloads: Sequence[ValuesMap] = ()
    randomise: timedelta = timedelta(0)
    draw: int = 0

    @property
    def length(self) -> timedelta | None:
        return None if self.end == NEVER else self.end - self.start

    def divided(self, count: int) -> list[tuple[datetime, datetime]]:
        """The start and end of each of a payload's packed values."""
        if self.length is None or count == 1:
            return [(self.start, self.end)]
        edges = [self.start + self.length * part / count for part in range(count + 1)]
        return list(pairwise(edges))


@dataclass(frozen=True, slots=True)
class Timing:
    """One pass through an event's intervals, which is run again every `cycle` until `end`.

    `implied` marks an event without intervals, whose period stands for one after another.
    """

    slots: tuple[Slot, ...]
    start: datetime
    end: datetime
    cycle: timedelta | None = None
    implied: bool = False
    cancelled: bool = False

    def is_over(self, now: datetime) -> bool:
        """What `active=true` leaves out."""
        leeway = max((slot.randomise for slot in self.slots), default=timedelta(0))
        return self.cancelled or now - leeway >= self.end

    @property
    def count(self) -> int | None:
        """How many intervals run in all, repeats included; None if there is no end to them."""
        if self.cycle is None:
            return sum(slot.start < self.end or slot.end <= self.end for slot in self.slots)
        if self.end == NEVER:
            return None
        passes = (self.end - self.start) // self.cycle
        shift = passes * self.cycle
        return passes * len(self.slots) + sum(s.start + shift < self.end for s in self.slots)

    def slot(self, index: int) -> Slot:
        """By position, counting on through the repeats; not cut at the event's end."""
        passes, place = divmod(index, len(self.slots))
        slot = self.slots[place]
        if not passes or self.cycle is None:
            return slot
        if passes > (datetime(LAST_YEAR + 1, 1, 1, tzinfo=UTC) - self.start) // self.cycle:
            return replace(slot, start=NEVER, end=NEVER)
        shift, label = passes * self.cycle, index if self.implied else slot.id
        return replace(slot, id=label, start=slot.start + shift, end=slot.end + shift)

    def passes(self, first: int, count: int) -> Iterator[Slot]:
        """The slots of those passes that start before the event's end."""
        size = len(self.slots)
        slots = map(self.slot, range(first * size, (first + count) * size))
        return (slot for slot in slots if slot.start < self.end)


def timing_of(event: WireEvent) -> Timing:
    """Of a stamped event. Raises `ProblemError`, naming the member, if it has no place in time."""
    stamp = event.modification_date_time or event.created_date_time
    at_once = read_time(stamp) if stamp else None
    period, intervals = event.interval_period or NO_PERIOD, event.intervals or []
    # The guide gives the same period to events that only ask for reports.
    void = is_placeholder(period.start) and period.duration is not None
    void = void and not read_length(period.duration or "").rough_seconds
    if void and (intervals or not event.report_descriptors):
        start = _start("", period, at_once)
        return Timing((), start, start, cancelled=True)
    whole = _length("duration", event.duration)
    if not intervals:
        return _implied(period, whole, at_once)
    slots = place(intervals, period, at_once)
    if event.legacy is not None:
        slots = _held_until_changed(slots)
    start, end = min(slot.start for slot in slots), max(slot.end for slot in slots)
    if not whole.rough_seconds:  # the schema's default of PT0S overrides nothing
        return Timing(tuple(slots), start, end)
    repeats = end < whole.after(start) and end - start >= _SECOND
    cycle = end - start if repeats else None
    return Timing(tuple(slots), start, whole.after(start), cycle)


def place(
    intervals: Sequence[Interval], period: IntervalPeriod, at_once: datetime | None
) -> list[Slot]:
    """The intervals in time, given the period around them. Raises `ProblemError`."""
    usual = _length("intervalPeriod.duration", period.duration)
    randomise, draw = _leeway(period.randomize_start), 0
    slots: list[Slot] = []
    for index, interval in enumerate(intervals):
        own, path = interval.interval_period or NO_PERIOD, f"intervals.{index}."
        if own.start and not is_placeholder(own.start):
            start = _start(path, own, at_once)
        elif slots:
            start = slots[-1].end
        elif period.start or own.start:
            start = _start("", period, at_once)
        else:
            raise ProblemError("intervalPeriod.start: is missing here and on the first interval")
        length = _length(path + "intervalPeriod.duration", own.duration) if own.duration else usual
        if own.randomize_start is not None:
            randomise, draw = _leeway(own.randomize_start), index + 1
        slots.append(
            Slot(interval.id, start, length.after(start), interval.payloads, randomise, draw)
        )
    return slots


def _implied(period: IntervalPeriod, whole: Length, at_once: datetime | None) -> Timing:
    start = _start("", period, at_once)
    first_end = _length("intervalPeriod.duration", period.duration).after(start)
    end = whole.after(start) if whole.rough_seconds else NEVER
    if first_end == NEVER or first_end - start < _SECOND:
        return Timing((Slot(0, start, end),), start, end, implied=True)
    return Timing((Slot(0, start, first_end),), start, end, first_end - start, implied=True)


def _held_until_changed(slots: list[Slot]) -> list[Slot]:
    """In 3.0.1 a value with a duration of PT0S holds until the next interval, or forever."""
    following = [slot.start for slot in slots[1:]] + [NEVER]
    return [
        replace(slot, end=max(end, slot.start))
        if slot.end == slot.start and any(each.type not in ORDERS for each in slot.payloads)
        else slot
        for slot, end in zip(slots, following, strict=True)
    ]


def _start(path: str, period: IntervalPeriod, at_once: datetime | None) -> datetime:
    start = (
        read_time(period.start) if period.start and not is_placeholder(period.start) else at_once
    )
    if start is None:
        raise ProblemError(f'{path}intervalPeriod.start: "at once" needs a modificationDateTime')
    if not FIRST_YEAR <= start.year <= LAST_YEAR:
        raise ProblemError(
            f"{path}intervalPeriod.start: lies outside the years {FIRST_YEAR} to {LAST_YEAR}"
        )
    return start.astimezone(UTC)


def _length(path: str, text: str | None) -> Length:
    length = read_length(text or "PT0S")
    if length.rough_seconds < 0:
        raise ProblemError(f"{path}: must not be negative")
    return length


def _leeway(text: str | None) -> timedelta:
    seconds = abs(read_length(text or "PT0S").rough_seconds)
    if seconds > MAX_DURATION.total_seconds():
        raise ProblemError(f"intervalPeriod.randomizeStart: is over {MAX_DURATION.days} days")
    return timedelta(seconds=seconds)
