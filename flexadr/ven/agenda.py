"""The timeline, kept in the journal, and the two loops that put it to the site's callbacks."""

import logging
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime, timedelta
from random import Random

from flexadr.core.clock import Clock, Wakeup
from flexadr.core.errors import InputError
from flexadr.core.event import Event, Opt
from flexadr.core.opt import is_opted_out
from flexadr.core.signal import SignalSpan
from flexadr.profiles.openadr2.targets import normal_uri
from flexadr.ven.callbacks import Callback, CallbackError
from flexadr.ven.entry_format import entry_from_json, entry_to_json
from flexadr.ven.journal import Journal, JournalError
from flexadr.ven.opt_book import OptBook
from flexadr.ven.timeline import Entry, Timeline

log = logging.getLogger("flexadr.ven")

_ACT_AGAIN_AFTER = timedelta(seconds=30)


def as_opt(answer: object) -> Opt:
    """Raises `InputError` for anything but an `Opt`, its text or a bool."""
    if isinstance(answer, str):
        if answer in (Opt.IN, Opt.OUT):
            return Opt(answer)
    elif type(answer).__name__ == "bool":  # numpy's too
        return Opt.IN if answer else Opt.OUT
    raise InputError(f'an opt is "optIn", "optOut", True or False, not {answer!r:.60}')


class Agenda:
    def __init__(self, journal: Journal, clock: Clock, random: Random, to_send: Wakeup) -> None:
        self._journal, self._clock, self._to_send = journal, clock, to_send
        self.timeline = Timeline(self._load(), random)
        self.listeners: list[Callable[[], object]] = []
        self._stored = dict(self.timeline.entries)
        self._to_decide, self._to_act = Wakeup(), Wakeup()
        self._last_look: datetime | None = None

    def follow_clock(self) -> None:
        """Call it often. It notices a clock that was set back, also since the last run."""
        earlier, self._last_look = self._last_look, self._clock.now()
        if earlier is None or self._last_look < earlier:
            with self._changing():
                self.timeline.keep_stopped(self._last_look, earlier)
            self._to_act.set()

    def receive(self, events: Iterable[Event], *, afresh: bool = False) -> set[str]:
        """Take the VTN's complete list, and return the IDs of the outdated versions in it."""
        with self._changing():
            outdated = self.timeline.receive(events, self._clock.now(), afresh=afresh)
        self._to_decide.set()
        return outdated

    def answer(self, event_id: str) -> Opt | None:
        """What the VTN is to be told, and None while that is being decided."""
        entry = self.timeline.entries.get(event_id)
        return Opt.IN if entry is None or entry.event.cancelled else entry.opt  # rules 36 and 60

    def open_event(self, event_id: str) -> Event:
        entry = self.timeline.entries.get(event_id)
        if entry is None or entry.event.cancelled:
            raise InputError(f"the event {event_id!r} is unknown or cancelled, so takes no opt")
        return entry.event

    def opt(self, event_id: str, opt: Opt) -> None:
        self._record(self.open_event(event_id), opt)
        self._to_send.set()

    async def keep_deciding(self, decide: Callback | None, opts: OptBook) -> None:
        """One event at a time, so that each decision can count on those before it."""
        while True:
            while waiting := self.timeline.undecided():
                event = waiting[0]
                opt = _by_schedule(event, opts) if decide is None else await _ask(decide, event)
                entry = self.timeline.entries.get(event.id)
                if entry is not None and entry.event is event and entry.opt is None:
                    self._record(event, opt)
            self._to_send.set()
            await self._clock.sleep_until(None, self._to_decide)

    async def keep_acting(self, act: Callback) -> None:
        # A VEN that went down in an event must hear of its end, or a device stays overridden.
        told: object = None if self._journal.note("acting") else {}
        while True:
            self.follow_clock()
            now = self._clock.now()
            signals, wake = self.timeline.in_force(now), self.timeline.next_change(now)
            state = {key: (s.event_id, s.start, s.value, s.unit) for key, s in signals.items()}
            if state != told:
                if await self._tell(act, signals):
                    told = state
                else:
                    told, again = None, self._clock.now() + _ACT_AGAIN_AFTER
                    wake = min(wake or again, again)
            await self._clock.sleep_until(wake, self._to_act)

    async def _tell(self, act: Callback, signals: Mapping[str, SignalSpan]) -> bool:
        with _unless_journal_fails():
            self._journal.set_note("acting", True)
        try:
            await act(dict(signals))
        except CallbackError as error:
            log.error("%s; it will be called again", error, exc_info=error.__cause__)
            return False
        if not signals:
            with _unless_journal_fails():
                self._journal.set_note("acting", False)
        return True

    def _record(self, event: Event, opt: Opt) -> None:
        outcome = "cancelled" if event.cancelled else opt.value
        log.info("event %r, version %d: %s", event.id, event.version, outcome)
        with self._changing():
            self.timeline.decide(event.id, opt, self._clock.now())

    @contextmanager
    def _changing(self) -> Iterator[None]:
        before = self.timeline.revision
        yield
        with _unless_journal_fails():
            self._store()
        if self.timeline.revision != before:
            self._to_act.set()
            for listener in self.listeners:
                try:
                    listener()
                except Exception:
                    log.exception("the on_change callback failed")

    def _load(self) -> list[Entry]:
        with self._journal.transaction() as db:
            rows = db.execute("SELECT entry FROM events ORDER BY id").fetchall()
        try:
            return [entry_from_json(text) for (text,) in rows]
        except (ValueError, LookupError, TypeError):
            raise self._journal.unusable("an event in it is damaged") from None

    def _store(self) -> None:
        entries = self.timeline.entries
        changed = [entry for key, entry in entries.items() if entry is not self._stored.get(key)]

        def work(db: sqlite3.Connection) -> None:
            db.executemany(
                "REPLACE INTO events VALUES (?, ?)",
                [(entry.event.id, entry_to_json(entry)) for entry in changed],
            )
            db.executemany(
                "DELETE FROM events WHERE id = ?", [(key,) for key in self._stored.keys() - entries]
            )

        self._journal.write(work)
        self._stored = dict(entries)


def _by_schedule(event: Event, opts: OptBook) -> Opt:
    context = normal_uri(event.market_context)
    out = is_opted_out(opts.schedules, event.start, event.end, market_context=context)
    return Opt.OUT if out else Opt.IN


async def _ask(decide: Callback, event: Event) -> Opt:
    try:
        answer = await decide(event)
        return Opt.IN if event.cancelled else as_opt(answer)
    except (CallbackError, InputError) as error:
        outcome = "stopping" if event.cancelled else "opting out of"
        log.error("%s event %r: %s", outcome, event.id, error, exc_info=error.__cause__)
        return Opt.OUT


@contextmanager
def _unless_journal_fails() -> Iterator[None]:
    """A journal that fails must not keep a site from following its events."""
    try:
        yield
    except JournalError as error:
        log.error("%s", error)
