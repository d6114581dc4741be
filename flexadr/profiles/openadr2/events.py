"""Core events to and from 2.0b events."""

from datetime import datetime, timedelta

from flexadr.core.errors import InputError
from flexadr.core.event import Event, EventBaseline, EventStatus
from flexadr.core.signal import Interval, Signal, SignalKind
from flexadr.core.times import FIRST_YEAR, LAST_YEAR, MAX_DURATION
from flexadr.profiles.openadr2 import parts
from flexadr.profiles.openadr2.errors import ApplicationError, Code
from flexadr.profiles.openadr2.parts import EventSignal, Period, StreamInterval, Target, WireEvent
from flexadr.profiles.openadr2.signals import core_identity, wire_identity
from flexadr.profiles.openadr2.units import scaled, unit_from_wire, unit_to_wire

NO_PROGRAMME = "urn:flexadr:no-programme"  # the schema demands a market context
_ZERO, _SECOND = timedelta(0), timedelta(seconds=1)


def event_to_wire(event: Event, now: datetime, ven_id: str = "") -> WireEvent:
    """The event as it stands at `now`. Raises `InputError` for what 2.0b cannot express."""
    return WireEvent(
        event_id=event.id,
        modification_number=event.version,
        modified_at=event.modified_at,
        priority=event.priority,
        market_context=event.market_context or NO_PROGRAMME,
        created_at=now.replace(microsecond=0),  # rule 115
        status=event.status(now).value,
        test_event="true" if event.test else "false",
        comment=event.comment,
        period=Period(
            start=event.start,
            duration=event.duration or _ZERO,  # rule 47
            start_after=event.randomise_start or None,
            notification=event.notice,  # rule 105
            ramp_up=event.ramp_up or None,
            recovery=event.recovery or None,
        ),
        signals=tuple(
            _signal_to_wire(signal, number, _current_value(event, signal, now))
            for number, signal in enumerate(event.signals)
        ),
        baseline=_baseline_to_wire(event.baseline) if event.baseline else None,
        target=Target(
            # Criteria are alternatives (rule 22), so a venID would widen it to the whole site.
            ven_ids=(ven_id,) if ven_id and not event.resource_ids else (),  # rule 63
            resource_ids=event.resource_ids,
            group_ids=event.group_ids,
            party_ids=event.party_ids,
        ),
        response_required=event.response_required,
    )


def idle_value(signal: Signal) -> float | None:
    """currentValue outside the active state (rules 14 and 110)."""
    return 0.0 if signal.kind is SignalKind.SIMPLE else None


def _current_value(event: Event, signal: Signal, now: datetime) -> float | None:
    if event.status(now) is not EventStatus.ACTIVE:
        return idle_value(signal)
    left = now - event.start
    for interval in signal.intervals[:-1]:  # rule 29
        left -= interval.duration or _ZERO
        if left < _ZERO:
            return interval.value
    return signal.intervals[-1].value


def _signal_to_wire(signal: Signal, number: int, current_value: float | None) -> EventSignal:
    name, signal_type, unit = wire_identity(signal)
    return EventSignal(
        name=name,
        type=signal_type,
        signal_id=f"signal-{number}",  # rule 107
        intervals=_intervals_to_wire(signal.intervals),
        unit=unit_to_wire(unit),
        target=Target(device_classes=signal.device_classes) if signal.device_classes else None,
        current_value=current_value,
    )


def _baseline_to_wire(baseline: EventBaseline) -> parts.EventBaseline:
    return parts.EventBaseline(
        start=baseline.start,
        duration=sum((each.duration or _ZERO for each in baseline.intervals), _ZERO),
        intervals=_intervals_to_wire(baseline.intervals),
        baseline_id="baseline",
        name=baseline.name,
        resource_ids=baseline.resource_ids,  # rule 108
        unit=unit_to_wire(baseline.unit),
    )


def _intervals_to_wire(intervals: tuple[Interval, ...]) -> tuple[StreamInterval, ...]:
    if any(each.duration and each.duration.microseconds for each in intervals):  # rule 1
        raise InputError("OpenADR 2.0b takes only intervals that last whole seconds")
    return tuple(  # rules 2 and 100 to 103
        StreamInterval((interval.value,), None, interval.duration or _ZERO, str(uid))
        for uid, interval in enumerate(intervals)
    )


def event_from_wire(wire: WireEvent) -> Event:
    """Raises `ApplicationError`: 460 for an unsupported signal, 454 for values that make no sense.

    Of its target, the resources, groups (by ID or name) and parties are kept.
    """
    period = wire.period
    try:
        _check_period(period)
        return Event(
            id=wire.event_id,
            start=period.start,
            signals=tuple(_signal_from_wire(signal, period) for signal in wire.signals),
            version=wire.modification_number,
            market_context="" if wire.market_context == NO_PROGRAMME else wire.market_context,
            priority=wire.priority or 0,
            cancelled=wire.status == EventStatus.CANCELLED,
            response_required=wire.response_required,
            test=wire.test_event.strip().lower() not in ("", "false"),  # rules 6 and 46
            randomise_start=period.start_after or _ZERO,
            notice=period.notification or _ZERO,
            ramp_up=period.ramp_up or _ZERO,
            recovery=period.recovery or _ZERO,
            modified_at=wire.modified_at,
            comment=wire.comment,
            resource_ids=wire.target.resource_ids,
            group_ids=wire.target.group_ids + wire.target.group_names,
            party_ids=wire.target.party_ids,
            baseline=_baseline_from_wire(wire.baseline) if wire.baseline else None,
        )
    except ApplicationError:
        raise
    except InputError as error:
        raise ApplicationError(Code.INVALID_DATA, str(error)) from None


def _baseline_from_wire(wire: parts.EventBaseline) -> EventBaseline:
    _check_period(Period(start=wire.start, duration=wire.duration))
    unit, exponent = unit_from_wire(wire.unit)
    intervals = []
    for (value, *others), _, duration, _ in wire.intervals:
        if others or not isinstance(value, float | int):
            raise InputError("each interval of the baseline must hold one number (rule 100)")
        length = min(duration or wire.duration / len(wire.intervals), MAX_DURATION)
        intervals.append(Interval(length, scaled(value, exponent)))
    return EventBaseline(wire.start, tuple(intervals), unit, wire.name, wire.resource_ids)


def _check_period(period: Period) -> None:
    if not FIRST_YEAR <= period.start.year <= LAST_YEAR:
        raise InputError(f"the event starts outside the years {FIRST_YEAR} to {LAST_YEAR}")
    lengths = (period.start_after, period.notification, period.ramp_up, period.recovery)
    if period.duration < _ZERO:
        raise InputError("the event's duration is negative")
    if any(abs(length) > MAX_DURATION for length in (period.duration, *lengths) if length):
        raise InputError(f"one of the event's durations is over {MAX_DURATION.days} days")


def _signal_from_wire(wire: EventSignal, period: Period) -> Signal:
    kind, unit, exponent = core_identity(wire)
    intervals: list[Interval] = []
    elapsed, limit = _ZERO, period.duration or MAX_DURATION
    for number, (payloads, start, duration, _) in enumerate(wire.intervals, start=1):
        if elapsed >= limit:  # the event's own duration has the last word
            break
        value, is_last = payloads[0], number == len(wire.intervals)
        if len(payloads) > 1 or not isinstance(value, float | int):
            raise ApplicationError(
                Code.SIGNAL_NOT_SUPPORTED, f"interval {number} must hold one number (rule 100)"
            )
        # Rule 103 forbids a start here, but openleadr sends one. It is harmless if it agrees.
        if start is not None and abs(start - period.start - elapsed) > _SECOND:
            raise InputError(f"interval {number} does not start where the one before it ends")
        length = min(duration or (limit if is_last else _ZERO), limit - elapsed)
        if length <= _ZERO:
            raise InputError(f"interval {number} of the {wire.name} signal has no duration")
        open_ended = is_last and not period.duration
        intervals.append(Interval(None if open_ended else length, scaled(value, exponent)))
        elapsed += length
    name = wire.name if kind is SignalKind.CUSTOM else ""
    return Signal(
        kind, tuple(intervals), unit, name, wire.target.device_classes if wire.target else ()
    )
