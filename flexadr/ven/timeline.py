"""The events that a site knows, and which signal is in force when. No I/O and no clock.

Where signals of one kind overlap, the higher priority wins, then the event that starts later,
then the one that arrived later. In OpenADR 3 the one changed last comes right after priority.
The loser resumes when the winner ends.
"""

import heapq
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from random import Random

from flexadr.core.errors import InputError
from flexadr.core.event import Event, Opt
from flexadr.core.signal import SignalKind, SignalSpan
from flexadr.core.times import DAY

MAX_EVENTS = 1000  # in one list from the VTN
_MAX_PAST_EVENTS = 200
_NEVER = datetime.max.replace(tzinfo=UTC)


@dataclass(frozen=True, slots=True)
class Entry:
    """An event at this site.

    `opt` is None until the latest version has been decided on; meanwhile `accepted`, the last
    version opted in to, stays in force. `stop` cuts that short after a cancellation or an opt-out.
    """

    event: Event
    arrival: int
    delay: timedelta
    opt: Opt | None = None
    accepted: Event | None = None
    stop: datetime | None = None
    implied: bool = False  # cancelled only by its absence from the VTN's list

    @property
    def finish(self) -> datetime:
        end = self.event.end
        return self.stop or (_NEVER if end is None else end + self.delay)

    def is_running(self, now: datetime) -> bool:
        event = self.accepted
        if event is None or now >= (self.stop or _NEVER):
            return False
        return event.start <= now - self.delay < (event.end or _NEVER)


class Timeline:
    def __init__(self, entries: Iterable[Entry], random: Random) -> None:
        self._entries = {entry.event.id: entry for entry in entries}
        self._random = random
        self._resolved: list[SignalSpan] | None = None
        self.latest_change_wins = False  # set before the first question
        self.revision = 0  # rises whenever what is in force may have changed

    @property
    def entries(self) -> Mapping[str, Entry]:
        return self._entries

    def receive(self, events: Iterable[Event], now: datetime, *, afresh: bool = False) -> set[str]:
        """Take the VTN's complete list, and return the IDs of the outdated versions in it.

        `afresh` takes lower versions too, as from a VTN that has lost its data.
        """
        listed = {event.id: event for event in events}
        outdated = set()
        for event in listed.values():
            known = self._entries.get(event.id)
            if known and event.version < known.event.version and not afresh:
                outdated.add(event.id)  # rule 58
            elif event.cancelled:
                if known:  # rules 59 and 60
                    self._cancel(known, event, now, implied=False)
            elif known is None or afresh or _may_follow(known, event):
                self._update(known, event, now)
        absent = [entry for entry in self._entries.values() if entry.event.id not in listed]
        for entry in absent:
            # One that is over by the VTN's clock still runs out its delay (rule 66).
            if not entry.event.cancelled and now < (entry.event.end or _NEVER):
                self._cancel(entry, replace(entry.event, cancelled=True), now, implied=True)
        self._forget_past([entry.event.id for entry in absent], now)
        return outdated

    def decide(self, event_id: str, opt: Opt, now: datetime) -> None:
        """Record the site's answer to the latest version. A cancellation cannot be declined."""
        entry = self._entries[event_id]
        if entry.event.cancelled:
            self._put(replace(entry, opt=Opt.IN))
        elif opt is Opt.IN:
            accepted = None if entry.event.test else entry.event
            self._put(replace(entry, opt=opt, accepted=accepted, stop=None))
        else:
            self._put(replace(entry, opt=opt, stop=min(now, entry.stop or now)))

    def keep_stopped(self, now: datetime, earlier: datetime | None) -> None:
        """A clock that is set back, from `earlier` if that is known, revives no stopped event."""
        for entry in list(self._entries.values()):
            if entry.stop is not None and entry.stop > now:
                window = entry.accepted.randomise_start if entry.accepted else timedelta(0)
                if entry.stop <= (earlier or now) or entry.stop > now + window:
                    self._put(replace(entry, stop=now))

    def undecided(self) -> list[Event]:
        """Cancellations first, since they free what the others may need; then by rank."""
        waiting = [entry for entry in self._entries.values() if entry.opt is None]
        waiting.sort(key=lambda e: (not e.event.cancelled, _priority(e.event), e.event.start))
        return [entry.event for entry in waiting]

    def resolved(self) -> list[SignalSpan]:
        """All that is or was in force, in order of start."""
        if self._resolved is None:
            self._resolved = _resolve(self._entries.values(), self.latest_change_wins)
        return self._resolved

    def spans(
        self, start: datetime, end: datetime | None, including: Event | None = None
    ) -> list[SignalSpan]:
        """The spans that reach into the window, whole; `including` counts as accepted."""
        if start.tzinfo is None or (end is not None and end.tzinfo is None):
            raise InputError("the start and end of a window need a UTC offset")
        spans = self.resolved()
        if including is not None and not including.cancelled:
            known = self._entries.get(including.id) or Entry(
                including, self._next_arrival(), timedelta(0)
            )
            preview = replace(known, accepted=including, stop=None)
            spans = _resolve(
                {**self._entries, including.id: preview}.values(), self.latest_change_wins
            )
        return [s for s in spans if s.start < (end or _NEVER) and start < (s.end or _NEVER)]

    def in_force(self, now: datetime) -> dict[str, SignalSpan]:
        """By `Signal.key`. A signal for the whole site goes before one for some device classes."""
        current = [span for span in self.resolved() if span.start <= now < (span.end or _NEVER)]
        current.sort(key=lambda span: span.device_classes, reverse=True)
        return {_key(span): span for span in current}

    def next_change(self, now: datetime) -> datetime | None:
        edges = (edge for span in self.resolved() for edge in (span.start, span.end))
        return min((edge for edge in edges if edge is not None and edge > now), default=None)

    def _update(self, known: Entry | None, event: Event, now: datetime) -> None:
        if known is None:
            self._put(Entry(event, self._next_arrival(), self._draw(event.randomise_start)))
        elif replace(known.event, modified_at=event.modified_at) != event:  # rule 57
            delay = known.delay  # rule 30; a new one would interrupt an event that is running
            if event.randomise_start != known.event.randomise_start and not known.is_running(now):
                delay = self._draw(event.randomise_start)
            self._put(replace(known, event=event, delay=delay, opt=None, implied=False))

    def _cancel(self, known: Entry, event: Event, now: datetime, *, implied: bool) -> None:
        if known.event.cancelled:
            self._put(replace(known, event=event, implied=False))
            return
        stop = now + self._draw(known.event.randomise_start) if known.is_running(now) else now
        stop = min(stop, known.stop or stop)  # rule 65
        self._put(replace(known, event=event, opt=None, stop=stop, implied=implied))

    def _forget_past(self, absent: list[str], now: datetime) -> None:
        finishes = sorted(((self._entries[each].finish, each) for each in absent), reverse=True)
        for place, (finish, event_id) in enumerate(finishes):
            untold = self._entries[event_id].opt is None and place < MAX_EVENTS
            if finish <= now and not untold and (finish < now - DAY or place >= _MAX_PAST_EVENTS):
                self._note_change(self._entries.pop(event_id), None)

    def _put(self, entry: Entry) -> None:
        known = self._entries.get(entry.event.id)
        if entry != known:
            self._entries[entry.event.id] = entry
            self._note_change(known, entry)

    def _note_change(self, old: Entry | None, new: Entry | None) -> None:
        if _effect(old) != _effect(new):
            self._resolved = None
            self.revision += 1

    def _next_arrival(self) -> int:
        return 1 + max((entry.arrival for entry in self._entries.values()), default=0)

    def _draw(self, window: timedelta) -> timedelta:
        seconds = int(window.total_seconds())
        return timedelta(seconds=self._random.randint(0, seconds) if seconds else 0)


def _may_follow(known: Entry, event: Event) -> bool:
    """An explicit cancellation is undone only by a higher version."""
    return event.version > known.event.version or known.implied or not known.event.cancelled


def _effect(entry: Entry | None) -> object:
    return entry and entry.accepted and (entry.accepted, entry.delay, entry.stop)


def _key(span: SignalSpan) -> str:
    return span.name if span.kind is SignalKind.CUSTOM else span.kind.value


def _priority(event: Event) -> float:
    return event.priority or float("inf")  # rule 3


def _resolve(entries: Iterable[Entry], latest_change_wins: bool) -> list[SignalSpan]:
    def rank(event: Event, entry: Entry) -> tuple[float, ...]:
        changed = event.modified_at.timestamp() if latest_change_wins and event.modified_at else 0
        return _priority(event), -changed, -event.start.timestamp(), -entry.arrival

    ranked = sorted(
        ((entry.accepted, entry) for entry in entries if entry.accepted is not None),
        key=lambda pair: rank(*pair),
    )
    rivals: dict[tuple[str, tuple[str, ...]], list[SignalSpan]] = {}
    for event, entry in ranked:
        stop = entry.stop or _NEVER
        for span in event.spans(entry.delay):
            if span.start < stop:
                cut = replace(span, end=stop) if stop < (span.end or _NEVER) else span
                rivals.setdefault((_key(span), span.device_classes), []).append(cut)
    winners = [span for spans in rivals.values() for span in _winners(spans)]
    return sorted(winners, key=lambda span: (span.start, _key(span)))


def _winners(ranked: list[SignalSpan]) -> Iterator[SignalSpan]:
    """The parts of each span that no span before it in the list covers."""
    ends = [span.end or _NEVER for span in ranked]
    waiting = sorted(range(len(ranked)), key=lambda rank: ranked[rank].start, reverse=True)
    running: list[int] = []
    pieces: list[tuple[int, datetime, datetime]] = []
    for start, end in pairwise(sorted({*ends, *(span.start for span in ranked)})):
        while waiting and ranked[waiting[-1]].start <= start:
            heapq.heappush(running, waiting.pop())
        while running and ends[running[0]] <= start:
            heapq.heappop(running)
        if running:
            goes_on = pieces and pieces[-1][0] == running[0] and pieces[-1][2] == start
            pieces.append((running[0], pieces.pop()[1] if goes_on else start, end))
    for rank, start, end in pieces:
        span = ranked[rank]
        whole = start == span.start and end == ends[rank]
        yield span if whole else replace(span, start=start, end=None if end == _NEVER else end)
