"""oadrDistributeEvent for many VENs: each version of an event is rendered once, then spliced."""

import re
from bisect import bisect_right
from collections.abc import Iterable
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import accumulate

from flexadr.core.errors import InputError
from flexadr.core.event import Event, EventStatus
from flexadr.profiles.openadr2.codec import frame
from flexadr.profiles.openadr2.errors import DecodeError
from flexadr.profiles.openadr2.events import event_from_wire, event_to_wire, idle_value
from flexadr.profiles.openadr2.message_layout import LAYOUTS
from flexadr.profiles.openadr2.messages import DistributeEvent
from flexadr.profiles.openadr2.part_layout import EVENT
from flexadr.profiles.openadr2.parts import Result
from flexadr.profiles.openadr2.profile_a import event_for_a, frame_a
from flexadr.profiles.openadr2.reception import receive
from flexadr.profiles.openadr2.scalars import write_text, write_time
from flexadr.profiles.openadr2.stream_layout import write_value

# What differs by moment or by VEN. Text is escaped, so only real tags can match.
_SLOTS = re.compile(
    rb"<ei:createdDateTime>.*?</ei:eventStatus>"
    rb"|(?:<ei:currentValue>.*?</ei:currentValue>)?</ei:eiEventSignal>"
    rb"|<ei:venID>-</ei:venID>"
)


class RenderedEvent:
    """One version of an event as XML. Raises `InputError` for what `profile` cannot express."""

    __slots__ = ("_end", "_ends", "_latest", "_pieces", "event")

    def __init__(self, event: Event, profile: str = "2.0b") -> None:
        self.event = event
        wire = event_to_wire(event, event.start, "-")
        xml = EVENT.write(event_for_a(wire) if profile == "2.0a" else wire)
        xml = f"<oadr:oadrEvent>{xml}</oadr:oadrEvent>"
        self._pieces: list[bytes] = _SLOTS.split(xml.encode())
        self._end = event.end
        self._latest: tuple[object, list[bytes]] = (None, [])
        self._ends = [
            list(accumulate(each.duration or timedelta(0) for each in signal.intervals[:-1]))
            for signal in event.signals
        ]

    def status(self, now: datetime) -> EventStatus:
        """As `Event.status`, without adding up the intervals each time."""
        event = self.event
        if event.cancelled:
            return EventStatus.CANCELLED
        if now >= event.start:
            over = self._end is not None and now >= self._end
            return EventStatus.COMPLETED if over else EventStatus.ACTIVE
        return EventStatus.NEAR if now >= event.start - event.ramp_up else EventStatus.FAR

    def splice(self, now: datetime, ven_id: str) -> list[bytes]:
        """The pieces of the event as it stands at `now`, aimed at one VEN."""
        status, elapsed = self.status(now), now - self.event.start
        places = [bisect_right(ends, elapsed) for ends in self._ends]
        moment = (now.replace(microsecond=0), status, places)
        if moment != self._latest[0]:
            self._latest = (moment, self._as_at(*moment))
        if self.event.resource_ids:
            return [*self._latest[1], self._pieces[-1]]
        target = f"<ei:venID>{write_text(ven_id)}</ei:venID>" if ven_id else ""
        return [*self._latest[1], self._pieces[-2], target.encode(), self._pieces[-1]]

    def _as_at(self, second: datetime, status: EventStatus, places: list[int]) -> list[bytes]:
        """Up to the end of its last signal."""
        slots = [
            f"<ei:createdDateTime>{write_time(second)}</ei:createdDateTime>"
            f"<ei:eventStatus>{status}</ei:eventStatus>"
        ]
        for signal, place in zip(self.event.signals, places, strict=True):
            is_active = status is EventStatus.ACTIVE
            value = signal.intervals[place].value if is_active else idle_value(signal)
            xml = (
                "" if value is None else f"<ei:currentValue>{write_value(value)}</ei:currentValue>"
            )
            slots.append(f"{xml}</ei:eiEventSignal>")
        pairs = zip(self._pieces[: -1 if self.event.resource_ids else -2], slots, strict=True)
        return [piece for fixed, slot in pairs for piece in (fixed, slot.encode())]


def encode_distribution(
    events: Iterable[RenderedEvent],
    now: datetime,
    *,
    ven_id: str,
    vtn_id: str,
    request_id: str,
    result: Result | None,
    limit: int | None = None,
    profile: str = "2.0b",
) -> bytes:
    """oadrDistributeEvent with the first `limit` events (rule 27) in the order of rule 15.

    The events must have been rendered for the same `profile`.
    """
    verdict = (result.code, result.description) if result else None
    *opening, after_ids, tail = _envelope(profile, vtn_id, verdict)
    ids = (result.request_id, request_id) if result else (request_id,)
    pieces = [fixed + write_text(own).encode() for fixed, own in zip(opening, ids, strict=True)]
    pieces.append(after_ids)
    for rendered in sorted(events, key=lambda each: _place(each.event, now))[:limit]:
        pieces += rendered.splice(now, ven_id)
    return b"".join([*pieces, tail])


@lru_cache(maxsize=16)
def _envelope(profile: str, vtn_id: str, verdict: tuple[int, str] | None) -> tuple[bytes, ...]:
    """What stands before each requestID, after the last, and after the events."""
    head, tail = (frame_a if profile == "2.0a" else frame)(DistributeEvent)
    result = Result(code=verdict[0], description=verdict[1]) if verdict else None
    empty = DistributeEvent(request_id="", vtn_id=vtn_id, result=result)
    opening = (head + LAYOUTS[DistributeEvent].write(empty)).encode()
    return (*re.split(rb"(?=</pyld:requestID>)", opening), tail.encode())


def check_expressible(event: Event, profile: str = "2.0b") -> None:
    """Raise `InputError` unless a VEN would get a valid message that it can read as an event."""
    try:
        message, _, _ = receive(
            encode_distribution(
                [RenderedEvent(event, profile)],
                event.start,
                ven_id="",
                vtn_id="",
                request_id="",
                result=None,
                profile=profile,
            )
        )
    except DecodeError as error:
        raise InputError(f"the event cannot be sent over OpenADR {profile}: {error}") from None
    assert isinstance(message, DistributeEvent)
    event_from_wire(message.events[0])


def _place(event: Event, now: datetime) -> tuple[bool, float, datetime, str]:
    pending = now < event.start  # by time and not by status, so a cancelled event keeps its place
    priority = 0 if pending else event.priority or float("inf")  # rule 3
    return pending, priority, event.start, event.id
