"""New versions of an event. What is past never changes (rule 20)."""

from dataclasses import replace
from datetime import datetime, timedelta

from flexadr.core.event import Event, EventStatus
from flexadr.core.signal import Interval, Signal
from flexadr.core.times import FIRST_YEAR, LAST_YEAR, MAX_DURATION
from flexadr.core.units import inside_unit
from flexadr.vtn.errors import ConflictError, FieldError
from flexadr.vtn.records import StoredEvent
from flexadr.vtn.services.names import check_name

MAX_SIGNALS = 32
_SECOND = timedelta(seconds=1)
_TARGETS = ("resource_ids", "group_ids", "party_ids")
_FIXED_FIELDS = ("id", "version", "cancelled", "market_context", "test", "response_required")


def check_possible(event: Event, now: datetime) -> None:
    if not FIRST_YEAR <= event.start.year <= LAST_YEAR:
        raise FieldError("start", f"must lie in the years {FIRST_YEAR} to {LAST_YEAR}")
    if len(event.signals) > MAX_SIGNALS:
        raise FieldError("signals", f"an event takes at most {MAX_SIGNALS} signals")
    for signal in event.signals:
        seconds = sum(each.duration.total_seconds() for each in signal.intervals if each.duration)
        if seconds > MAX_DURATION.total_seconds():
            raise FieldError("signals", f"an event lasts at most {MAX_DURATION.days} days")
    for field in ("randomise_start", "notice", "ramp_up", "recovery"):
        if getattr(event, field) % _SECOND:
            raise FieldError(field, "must be whole seconds")
    for number, signal in enumerate(event.signals):
        factor, unit = inside_unit(signal.unit)
        if factor != 1:
            raise FieldError(f"signals.{number}", f"give the values in {unit}, not {signal.unit}")
    _check_aim(event)
    keys = [(signal.key, signal.unit, signal.device_classes) for signal in event.signals]
    if len(set(keys)) < len(keys):
        raise FieldError("signals", "two signals of the same kind would contradict each other")
    if event.end is not None and event.end <= now:
        raise FieldError(
            "start",
            f"the event is already over: it ends at {event.end:%Y-%m-%dT%H:%M:%SZ}, "
            f"and it is now {now:%Y-%m-%dT%H:%M:%SZ}",
        )


def _check_aim(event: Event) -> None:
    for field in _TARGETS:
        for name in getattr(event, field):
            check_name(field, name)
    if (baseline := event.baseline) is None:
        return
    seconds = sum(each.duration.total_seconds() for each in baseline.intervals if each.duration)
    if seconds > MAX_DURATION.total_seconds():
        raise FieldError("baseline", f"lasts at most {MAX_DURATION.days} days")
    factor, unit = inside_unit(baseline.unit)
    if factor != 1:
        raise FieldError("baseline", f"give the values in {unit}, not {baseline.unit}")


def check_still_open(event: Event, now: datetime) -> None:
    status = event.status(now)
    if status in (EventStatus.CANCELLED, EventStatus.COMPLETED):
        raise ConflictError(f"event {event.id} is {status}, so it can no longer be changed")


def check_changeable(stored: StoredEvent) -> None:
    """Raises `ConflictError` for a kind of event that the operator can only cancel."""
    if stored.is_flexibility:
        raise ConflictError("a flexibility event cannot be changed; cancel it and ask anew")
    if stored.audience.by_targets:
        raise ConflictError("this event was written over OpenADR 3; change it there")


def next_version(event: Event, now: datetime) -> Event:
    return replace(event, version=event.version + 1, modified_at=now)  # rule 5


def cancelled(event: Event, now: datetime) -> Event:
    return replace(next_version(event, now), cancelled=True)  # rule 10


def revised(old: Event, wanted: Event, now: datetime) -> Event:
    """`wanted` as the next version. A new value for the running interval applies from now on."""
    check_still_open(old, now)
    for field in _FIXED_FIELDS:
        if getattr(wanted, field) != getattr(old, field):
            raise FieldError(field, "cannot be changed once the event is made")
    now_s = now.replace(microsecond=0)
    if old.start >= now_s:
        if wanted.start < min(old.start, now_s):
            raise FieldError("start", "an event cannot be moved into the past; use `now`")
    elif wanted.start != old.start:
        raise FieldError("start", "the event has begun, so its start can no longer change")
    elif any(getattr(wanted, field) != getattr(old, field) for field in _TARGETS):
        raise FieldError("resource_ids", "the event has begun, so its targets can no longer change")
    elif wanted.randomise_start != old.randomise_start:
        raise FieldError("randomise_start", "the event has begun, so this can no longer change")
    elif list(map(_identity, wanted.signals)) != list(map(_identity, old.signals)):
        raise FieldError("signals", "the event has begun, so it must keep its kinds of signal")
    else:
        elapsed = (now_s - old.start) // _SECOND * _SECOND
        pairs = zip(old.signals, wanted.signals, strict=True)
        wanted = replace(wanted, signals=tuple(_keep_past(*pair, elapsed) for pair in pairs))
    check_possible(wanted, now)
    return next_version(wanted, now)


def _identity(signal: Signal) -> object:
    return signal.key, signal.unit, signal.device_classes


def split(signal: Signal, at: timedelta) -> tuple[list[Interval], list[Interval]]:
    """The intervals before and after that time into the event."""
    before, after, start = [], [], timedelta(0)
    for interval in signal.intervals:
        end = None if interval.duration is None else start + interval.duration
        if start >= at:
            after.append(interval)
        elif end is not None and end <= at:
            before.append(interval)
        else:
            before.append(Interval(at - start, interval.value))
            after.append(Interval(None if end is None else end - at, interval.value))
        start = end or start
    return before, after


def _steps(intervals: list[Interval]) -> list[tuple[timedelta, float]]:
    """Where the value changes, and to what."""
    steps: list[tuple[timedelta, float]] = []
    start = timedelta(0)
    for interval in intervals:
        if not steps or steps[-1][1] != interval.value:
            steps.append((start, interval.value))
        start += interval.duration or timedelta(0)
    return steps


def _keep_past(old: Signal, new: Signal, elapsed: timedelta) -> Signal:
    old_past, _ = split(old, elapsed)
    new_past, future = split(new, elapsed)
    if not future:
        raise FieldError("signals", "the event would end in the past; cancel it to end it now")
    if _steps(old_past) == _steps(new_past):
        return new
    running = new_past[-1].duration if len(new_past) + len(future) > len(new.intervals) else None
    finished = elapsed - (running or timedelta(0))
    if _steps(split(old, finished)[0]) != _steps(split(new, finished)[0]):
        raise FieldError(
            "signals", f"{old.key} values that are already past cannot change; repeat them as given"
        )
    return replace(new, intervals=(*old_past, *future))
