"""An event as it is stored and acted on, whichever protocol carries it."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from enum import StrEnum

from flexadr.core.errors import InputError
from flexadr.core.signal import MAX_INTERVALS, Interval, Signal, SignalSpan


class EventStatus(StrEnum):
    FAR = "far"
    NEAR = "near"
    ACTIVE = "active"
    COMPLETED = "completed"
    CANCELLED = "cancelled"


class Opt(StrEnum):
    IN = "optIn"
    OUT = "optOut"


@dataclass(frozen=True, slots=True)
class EventBaseline:
    """The load that an event is measured against: the total of `resource_ids`, or the site's."""

    start: datetime
    intervals: tuple[Interval, ...]
    unit: str = ""
    name: str = ""
    resource_ids: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.start.tzinfo is None:
            raise InputError("a baseline's start needs a UTC offset")
        if not 1 <= len(self.intervals) <= MAX_INTERVALS:
            raise InputError(f"a baseline takes 1 to {MAX_INTERVALS} values")
        for number, each in enumerate(self.intervals, start=1):
            if not each.duration or each.duration < timedelta(0) or not math.isfinite(each.value):
                raise InputError(f"value {number} of the baseline must be a number and last a time")


@dataclass(frozen=True, slots=True)
class Event:
    """Signals that run side by side from `start`.

    `version` starts at 0 and rises with each change. Priority 1 is the highest, and 0 ranks last.
    A site delays the whole event by a random time of up to `randomise_start`. `market_context` is
    the URI of the programme that the event belongs to. `resource_ids`, `group_ids` and `party_ids`
    name whom it is aimed at, as alternatives; with none it is for the whole site.
    """

    id: str
    start: datetime
    signals: tuple[Signal, ...]
    version: int = 0
    market_context: str = ""
    priority: int = 0
    cancelled: bool = False
    response_required: bool = True
    test: bool = False
    randomise_start: timedelta = timedelta(0)
    notice: timedelta = timedelta(0)
    ramp_up: timedelta = timedelta(0)
    recovery: timedelta = timedelta(0)
    modified_at: datetime | None = None
    comment: str = ""
    resource_ids: tuple[str, ...] = ()
    group_ids: tuple[str, ...] = ()
    party_ids: tuple[str, ...] = ()
    baseline: EventBaseline | None = None

    def __post_init__(self) -> None:
        if self.start.tzinfo is None:
            raise InputError("an event's start needs a UTC offset")
        object.__setattr__(self, "start", self.start.astimezone(UTC))
        if not self.signals:
            raise InputError("an event needs at least one signal")
        if len({signal.duration for signal in self.signals}) > 1:  # rule 8
            raise InputError("the signals of one event must all last equally long")
        if self.priority < 0 or self.randomise_start < timedelta(0):
            raise InputError("an event's priority and randomised start cannot be negative")

    @property
    def duration(self) -> timedelta | None:
        """None for an event that runs until it is cancelled."""
        return self.signals[0].duration

    @property
    def end(self) -> datetime | None:
        duration = self.duration
        return None if duration is None else self.start + duration

    def status(self, now: datetime) -> EventStatus:
        if self.cancelled:
            return EventStatus.CANCELLED
        end = self.end
        if end is not None and now >= end:
            return EventStatus.COMPLETED
        if now >= self.start:
            return EventStatus.ACTIVE
        return EventStatus.NEAR if now >= self.start - self.ramp_up else EventStatus.FAR  # rule 13

    def spans(self, delay: timedelta = timedelta(0)) -> list[SignalSpan]:
        """Every interval of every signal in absolute time, shifted by a site's random `delay`."""
        spans = []
        for signal in self.signals:
            start = self.start + delay
            for interval in signal.intervals:
                end = None if interval.duration is None else start + interval.duration
                spans.append(
                    SignalSpan(
                        signal.kind,
                        interval.value,
                        signal.unit,
                        start,
                        end,
                        self.id,
                        signal.name,
                        signal.device_classes,
                    )
                )
                start = end or start
        return spans
