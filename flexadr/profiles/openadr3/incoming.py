"""An OpenADR 3 event in core terms.

A core event is a run of values without a gap, with signals that all last equally long. A 3.x
event need not be, so it may become several. The first has its ID, and the rest `ID.N`. Custom
signals go in parts of their own, so that a site can decline them and still follow the others.
"""

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

from flexadr.core.errors import InputError
from flexadr.core.event import Event, EventBaseline
from flexadr.core.signal import MAX_INTERVALS, Interval, Signal, SignalKind
from flexadr.core.times import DAY, LAST_YEAR, parse_time
from flexadr.profiles.openadr3 import payloads as types
from flexadr.profiles.openadr3.errors import ProblemError
from flexadr.profiles.openadr3.objects import Program, ValuesMap, WireEvent
from flexadr.profiles.openadr3.scalars import NEVER, is_number, read_time
from flexadr.profiles.openadr3.timing import Slot, Timing, timing_of

HORIZON = 3 * DAY  # how far ahead a repeating event is spelled out
MAX_PARTS = 500
MAX_VALUES = 100_000
RESOURCE_TARGET = "RESOURCE_NAME:"
_MAX_PRIORITY = 2**31 - 2
_ZERO = timedelta(0)

Offset = Callable[[int, timedelta], timedelta]


@dataclass(frozen=True, slots=True)
class Translation:
    """`events` is empty if the event is cancelled or only asks for reports.

    `losses` says in words what has no effect in core terms. A repeating event must be translated
    again at `renew_at`; the parts that it had before keep their IDs and values.
    """

    events: tuple[Event, ...]
    losses: tuple[str, ...]
    timing: Timing
    renew_at: datetime | None = None


class _Track(NamedTuple):
    """What a run of values has in common. A `fallback` yields to every other event."""

    kind: SignalKind
    unit: str
    name: str
    fallback: bool
    randomise: timedelta


class _Piece(NamedTuple):
    start: datetime
    end: datetime
    value: float


def wire_id(core_id: str) -> str:
    """The ID of the 3.x event that a core event is a part of."""
    return core_id.partition(".")[0]


def event_to_core(
    event: WireEvent, now: datetime, program: Program | None = None, offset: Offset | None = None
) -> Translation:
    """Of a stamped event; `program` gives default units, and its name is the market context.

    A VEN passes `offset`, which gives its shift for a draw's number and bound. Without it, a
    shift of up to R either way becomes a start R earlier with a delay of up to 2R. The version
    is 0. Raises `ProblemError` for impossible times or values, and past the limits.
    """
    timing = timing_of(event)
    if timing.cancelled or timing.implied:
        return Translation((), (), timing)
    reader = _Reader(event, program, offset)
    rounds, renew_at = _rounds(timing, now)
    events: list[Event] = []
    try:
        for number, slots in rounds:
            for place, part in enumerate(reader.parts(slots, timing.end)):
                index = number * MAX_PARTS + place
                events.append(replace(part, id=f"{part.id}.{index}") if index else part)
                if len(events) > MAX_PARTS:
                    raise ProblemError(f"they fall into more than {MAX_PARTS} separate runs")
    except InputError as error:
        raise ProblemError(f"intervals: {error}") from None
    return Translation(tuple(events), tuple(reader.losses), timing, renew_at)


def _rounds(
    timing: Timing, now: datetime
) -> tuple[list[tuple[int, Iterator[Slot]]], datetime | None]:
    """Repeats go in numbered rounds of a day or more, counted from the event's start."""
    if timing.cycle is None:
        return [(0, timing.passes(0, 1))], None
    passes = -(-DAY // timing.cycle)
    if passes * len(timing.slots) > 2 * MAX_INTERVALS:
        passes = -(-min(DAY, timing.end - timing.start) // timing.cycle)
        if passes * len(timing.slots) > 2 * MAX_INTERVALS:
            raise ProblemError(f"duration: repeats over {2 * MAX_INTERVALS} intervals a day")
    length = max(passes * timing.cycle, DAY)
    leeway = max(slot.randomise for slot in timing.slots)
    first = max(0, (min(now, timing.end) - min(leeway, HORIZON) - timing.start) // length)
    last = max(0, (min(now + HORIZON, timing.end) - timing.start) // length)
    following = timing.start + (last + 1) * length
    rounds = [(n, timing.passes(n * passes, passes)) for n in range(first, last + 1)]
    return rounds, following - HORIZON if following < timing.end else None


class _Reader:
    def __init__(self, event: WireEvent, program: Program | None, offset: Offset | None) -> None:
        self._event, self._offset = event, offset
        self._context = program.program_name if program else ""
        defaults = [
            d for d in (program and program.payload_descriptors) or () if not d.describes_reports
        ]
        described = [*(event.payload_descriptors or ()), *defaults][::-1]  # the first one counts
        self._units = {each.payload_type: each.units for each in described if each.units}
        self._currencies = {each.payload_type: each.currency for each in described if each.currency}
        self._alerts: dict[str, None] = {}
        self._baseline: EventBaseline | None = None
        self._values = 0
        self.losses: dict[str, None] = {}

    def parts(self, slots: Iterator[Slot], end: datetime) -> Iterator[Event]:
        tracks: dict[_Track, list[_Piece]] = {}
        for slot in slots:
            shift, randomise = -slot.randomise, 2 * slot.randomise
            if self._offset and slot.randomise:
                shift, randomise = self._offset(slot.draw, slot.randomise), _ZERO
            self._values += sum(len(payload.values) or 1 for payload in slot.payloads)
            if self._values > MAX_VALUES:
                raise ProblemError(f"they hold more than {MAX_VALUES} values")
            for track, values in self._tracks(slot):
                pieces = tracks.setdefault(track._replace(randomise=randomise), [])
                for (start, stop), value in zip(slot.divided(len(values)), values, strict=True):
                    if start < (stop := min(stop, end)):
                        pieces.append(
                            _Piece(start + shift, stop if stop == NEVER else stop + shift, value)
                        )
        together: dict[tuple[bool, datetime, datetime, bool, timedelta], list[Signal]] = {}
        for track, pieces in tracks.items():
            for run in _runs(pieces):
                values_held = tuple(
                    Interval(None if p.end == NEVER else p.end - p.start, p.value) for p in run
                )
                signal = Signal(track.kind, values_held, track.unit, track.name)
                key = (
                    track.kind is SignalKind.CUSTOM,
                    run[0].start,
                    run[-1].end,
                    track.fallback,
                    track.randomise,
                )
                together.setdefault(key, []).append(signal)
        for (_, start, _, fallback, randomise), signals in sorted(together.items()):
            part = self._part(start, signals, randomise)
            yield replace(part, priority=0, modified_at=None) if fallback else part

    def _part(self, start: datetime, signals: list[Signal], randomise: timedelta) -> Event:
        event = self._event
        stamp = event.modification_date_time or event.created_date_time
        modified = read_time(stamp) if stamp else None
        targets = event.targets or ()
        resources = [
            t.removeprefix(RESOURCE_TARGET) for t in targets if t.startswith(RESOURCE_TARGET)
        ]
        return Event(
            event.id or "",
            start,
            tuple(signals),
            market_context=self._context,
            priority=0 if event.priority is None else min(event.priority, _MAX_PRIORITY) + 1,
            randomise_start=randomise,
            modified_at=modified if modified and 1 < modified.year <= LAST_YEAR else None,
            comment="; ".join(self._alerts) or event.event_name or "",
            resource_ids=tuple(resources) if len(resources) == len(targets) else (),
            baseline=self._baseline,
        )

    def _tracks(self, slot: Slot) -> Iterator[tuple[_Track, list[float]]]:
        given = {payload.type for payload in slot.payloads}
        level = max((types.ALERT_LEVELS.get(name, 0) for name in given), default=0)
        if level and "SIMPLE" not in given:
            yield _Track(SignalKind.SIMPLE, "", "", False, _ZERO), [float(level)]
        for payload in slot.payloads:
            name, values = payload.type, payload.values
            if name == types.EVENT_BASELINE:
                self._baseline = _baseline(values)
            elif slot.start == slot.end:
                self._lose(name, "has no effect in an interval that lasts no time")
            elif name.startswith(types.ALERT):
                self._alerts.update(dict.fromkeys(v for v in values if isinstance(v, str)))
                yield _Track(SignalKind.CUSTOM, "", name, False, _ZERO), [1.0]
            elif not values or not all(map(is_number, values)):
                self._lose(name, "is left out, since a signal's values are numbers")
            elif len(values) > 1 and (slot.length is None or not types.is_packed(payload)):
                self._lose(name, "is left out, since its values have no times of their own")
            else:
                yield self._numbers(payload)

    def _numbers(self, payload: ValuesMap) -> tuple[_Track, list[float]]:
        units, currency = self._units.get(payload.type), self._currencies.get(payload.type)
        kind, unit, factor = types.meaning_of(payload.type, units, currency)
        values = [types.scaled(value, factor) for value in payload.values]
        if kind is SignalKind.CONTROL_SETPOINT and unit == "fahrenheit":
            unit, values = "celsius", [(value - 32) / 1.8 for value in values]
        if kind is SignalKind.CUSTOM:
            why = f" in {units}" if types.is_known(payload.type) else ""
            self._lose(payload.type + why, "is passed on as a custom signal, which no plan follows")
        name = payload.type if kind is SignalKind.CUSTOM else ""
        return _Track(kind, unit, name, payload.type in types.SUBSCRIPTIONS, _ZERO), values

    def _lose(self, what: str, how: str) -> None:
        self.losses[f"{what} {how}"] = None


def _baseline(values: Sequence[object]) -> EventBaseline:
    match values:
        case [str(start), str(unit), str(name), *points]:
            pairs = [(p["x"], p["y"]) for p in points if isinstance(p, dict) and 0 < p["x"] < 1e9]
            if len(pairs) == len(points):
                held = tuple(Interval(timedelta(seconds=x), float(y)) for x, y in pairs)
                return EventBaseline(parse_time(start), held, unit, name)
    raise ProblemError(f"{types.EVENT_BASELINE} takes a start, a unit, a name and points")


def _runs(pieces: list[_Piece]) -> Iterator[list[_Piece]]:
    run: list[_Piece] = []
    for piece in _without_overlaps(pieces):
        if run and (run[-1].end != piece.start or len(run) == MAX_INTERVALS):
            yield run
            run = []
        run.append(piece)
    if run:
        yield run


def _without_overlaps(pieces: list[_Piece]) -> list[_Piece]:
    """Where intervals overlap, the one listed later holds."""
    if all(one.end <= other.start for one, other in pairwise(pieces)):
        return pieces
    waiting = sorted(range(len(pieces)), key=lambda index: pieces[index].start, reverse=True)
    running: list[int] = []
    result: list[_Piece] = []
    last = None
    for start, end in pairwise(sorted({edge for piece in pieces for edge in piece[:2]})):
        while waiting and pieces[waiting[-1]].start <= start:
            heapq.heappush(running, -waiting.pop())
        while running and pieces[-running[0]].end <= start:
            heapq.heappop(running)
        if running:
            begun = result.pop().start if running[0] == last else start
            last = running[0]
            result.append(_Piece(begun, end, pieces[-last].value))
    return result
