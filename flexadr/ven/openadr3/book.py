"""The VTN's events as it wrote them, kept in the journal and handed to the agenda in core terms."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from random import Random

from flexadr.core.event import Event, Opt
from flexadr.core.signal import SignalKind
from flexadr.profiles.openadr3.codec import from_stored, to_stored
from flexadr.profiles.openadr3.errors import ProblemError
from flexadr.profiles.openadr3.incoming import Translation, event_to_core
from flexadr.profiles.openadr3.objects import Program, WireEvent
from flexadr.profiles.openadr3.timing import Timing
from flexadr.ven.journal import JournalError
from flexadr.ven.outbox import HELD
from flexadr.ven.timeline import MAX_EVENTS
from flexadr.ven.transport import Site

log = logging.getLogger("flexadr.ven")

_NOTE = "openadr3 events"


@dataclass(frozen=True, slots=True)
class Held:
    """`translation` is None for an event that makes no sense, and is declined."""

    event: WireEvent
    program: Program | None
    translation: Translation | None

    @property
    def timing(self) -> Timing | None:
        return self.translation.timing if self.translation else None

    def is_over(self, now: datetime) -> bool:
        return self.timing is not None and self.timing.is_over(now)


class EventBook:
    def __init__(self, site: Site) -> None:
        self._site = site
        site.agenda.timeline.latest_change_wins = True
        kept = site.journal.note(_NOTE) or {}
        self._salt: int = kept.get("salt") or site.random.getrandbits(53)
        self.held: dict[str, Held] = {}
        try:
            for event_text, program_text in kept.get("events", ()):
                event = from_stored(WireEvent, event_text)
                program = from_stored(Program, program_text) if program_text else None
                self.held[event.id or ""] = self._hold(event, program)
        except (ValueError, TypeError):
            raise site.journal.unusable("an event in it is damaged") from None
        self._handed = self._overflows = False

    @property
    def renew_at(self) -> datetime | None:
        """When a repeating event is next spelled out further."""
        times = (each.translation.renew_at for each in self.held.values() if each.translation)
        return min(filter(None, times), default=None)

    def update(
        self, changed: Iterable[tuple[WireEvent, Program | None]], gone: Iterable[str]
    ) -> None:
        before, now = dict(self.held), self._site.clock.now()
        for key in gone:
            self.held.pop(key, None)
        for event, program in changed:
            known = self.held.get(event.id or "")
            if known is None or (known.event, known.program) != (event, program):
                held = self.held[event.id or ""] = self._hold(event, program)
                if held.translation and not held.is_over(now):
                    for loss in held.translation.losses:
                        log.warning("event %r: %s", event.id, loss)
        for key, held in list(self.held.items()):  # a report may still be owed after the end
            if held.timing and (held.timing.cancelled or held.is_over(now - HELD)):
                del self.held[key]
        if self.held != before or not self._handed:
            self._store()
            self._hand_over()
        elif self._overflows:  # those that have ended make room
            self._hand_over()

    def renew(self) -> None:
        """Needs no VTN, so that a tariff goes on repeating through an outage."""
        now, due = self._site.clock.now(), self.renew_at
        if due is not None and due <= now:
            self.held = {key: self._hold(e.event, e.program) for key, e in self.held.items()}
            self._hand_over()
        elif self.held and not self._handed:
            self._hand_over()

    def answer(self, held: Held) -> Opt | None:
        """The opt for the whole event; None while undecided, or if it only asks for reports."""
        translation, entries = held.translation, self._site.agenda.timeline.entries
        if translation is None or not translation.events:
            return Opt.OUT if translation is None or translation.losses else None
        known = [e for e in translation.events if e.signals[0].kind is not SignalKind.CUSTOM]
        opts = {entries[e.id].opt for e in known or translation.events if e.id in entries}
        if None in opts or not opts:
            return None
        return Opt.OUT if Opt.OUT in opts else Opt.IN

    def _hold(self, event: WireEvent, program: Program | None) -> Held:
        def offset(draw: int, bound: timedelta) -> timedelta:
            share = Random(f"{self._salt} {event.id} {draw}").uniform(-1, 1)
            return timedelta(seconds=int(share * bound.total_seconds()))

        try:
            return Held(
                event, program, event_to_core(event, self._site.clock.now(), program, offset)
            )
        except ProblemError as error:
            log.error("declining event %r: %s", event.id, error)
            return Held(event, program, None)

    def _hand_over(self) -> None:
        now, entries = self._site.clock.now(), self._site.agenda.timeline.entries
        parts = [
            part
            for held in self.held.values()
            for part in (held.translation.events if held.translation else ())
            if part.end is None or now < part.end or part.id in entries
        ]
        if len(parts) > MAX_EVENTS:
            if not self._overflows:
                log.error("the VTN lists %d events; following the first %d", len(parts), MAX_EVENTS)
            parts.sort(key=lambda part: (part.end is not None and part.end <= now, part.start))
        known = {key: entry.event for key, entry in entries.items()}
        self._site.agenda.receive([_numbered(part, known) for part in parts[:MAX_EVENTS]])
        self._handed, self._overflows = True, len(parts) > MAX_EVENTS

    def _store(self) -> None:
        events = [
            (to_stored(held.event), held.program and to_stored(held.program))
            for held in self.held.values()
        ]
        try:
            self._site.journal.set_note(_NOTE, {"salt": self._salt, "events": events})
        except JournalError as error:  # a full disk must not keep a site from its events
            log.error("%s", error)


def _numbered(part: Event, known: Mapping[str, Event]) -> Event:
    """3.x has no versions, so the VEN counts the changes that it sees."""
    earlier = known.get(part.id)
    if earlier is None:
        return part
    same = replace(part, version=earlier.version, modified_at=earlier.modified_at) == earlier
    return replace(part, version=earlier.version + (not same))
