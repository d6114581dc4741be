"""`Ven`: the client that a building's program embeds."""

import asyncio
import inspect
import logging
import os
import ssl
import threading
from collections.abc import Awaitable, Callable, Iterable, Mapping
from datetime import datetime, timedelta
from pathlib import Path
from random import Random
from typing import Any, Self, SupportsFloat, TypeVar

from flexadr.core.clock import Clock, SystemClock, Wakeup
from flexadr.core.errors import InputError
from flexadr.core.event import Event, Opt
from flexadr.core.reading import Point, Reading
from flexadr.core.signal import SignalSpan
from flexadr.core.times import DAY
from flexadr.profiles.openadr2.schema import MAX_BYTES
from flexadr.ven.agenda import Agenda, as_opt
from flexadr.ven.callbacks import Callback
from flexadr.ven.http_client import HttpClient, parse_url
from flexadr.ven.journal import Journal
from flexadr.ven.openadr2.channel import Channel
from flexadr.ven.openadr2.pull import PullTransport
from flexadr.ven.outbox import Outbox
from flexadr.ven.sampling import keep_sampling
from flexadr.ven.transport import Site, Transport, keep_exchanging

log = logging.getLogger("flexadr.ven")

T = TypeVar("T")
Decide = TypeVar("Decide", bound=Callable[[Event], object])
Act = TypeVar("Act", bound=Callable[[Mapping[str, SignalSpan]], object])
Listener = TypeVar("Listener", bound=Callable[[], object])

_MAX_NAME = 200
_STUCK_DECISIONS = 8  # one event on which a plain function hangs must not cost the site all others


class Ven:
    """An OpenADR VEN: it registers, follows the VTN's events and reports, through any outage.

    `url` is the VTN's base URL and `name` the name under which it knows this site; `ven_id` is for
    a VTN that hands out IDs beforehand. `client_id` and `client_secret` are sent by HTTP Basic, and
    `tls` holds the certificates for https. With a `journal` file, the registration, events, opts
    and unsent readings outlast a restart. `seed` makes random delays repeatable. `poll_period`
    overrides the VTN's wish. `timeout` bounds each request and `callback_timeout` each callback,
    both in real time whatever the `clock`.

    A callback may be a coroutine function or a plain one, which runs in a thread and may block.
    Bad arguments and an unusable journal raise `InputError`; trouble with the VTN is logged to
    `flexadr.ven` and tried again.
    """

    def __init__(
        self,
        url: str,
        *,
        name: str,
        ven_id: str | None = None,
        client_id: str | None = None,
        client_secret: str | None = None,
        journal: str | os.PathLike[str] | None = None,
        tls: ssl.SSLContext | None = None,
        poll_period: timedelta | None = None,
        poll_jitter: timedelta = timedelta(0),
        timeout: timedelta = timedelta(seconds=30),
        callback_timeout: timedelta = timedelta(seconds=60),
        clock: Clock | None = None,
        seed: int | None = None,
    ) -> None:
        base = parse_url(url)
        _check_name("name", name)
        if ven_id:
            _check_name("ven_id", ven_id)
        _check_durations(timeout=timeout, callback_timeout=callback_timeout)
        if poll_period is not None:
            _check_durations(poll_period=poll_period)
        if poll_jitter != timedelta(0):
            _check_durations(poll_jitter=poll_jitter)
        if tls is not None and base.scheme != "https":
            raise InputError("a TLS context was given, but the VTN's URL does not start with https")
        credentials = (client_id, client_secret) if client_id and client_secret else None
        if (client_id or client_secret) and (credentials is None or "@" in base.raw_authority):
            raise InputError("give client_id and client_secret together, and no user in the URL")

        def random(use: str) -> Random:
            return Random(None if seed is None else f"{seed} {name} {use}")

        self._clock = clock or SystemClock()
        self._callback_timeout = callback_timeout
        self._to_send = Wakeup()
        self._journal = Journal(None if journal is None else Path(journal).expanduser(), name)
        self._agenda = Agenda(self._journal, self._clock, random("events"), self._to_send)
        self._outbox = Outbox(self._journal, self._clock, self._to_send)
        self._site = Site(
            name=name,
            ven_id=ven_id or "",
            agenda=self._agenda,
            outbox=self._outbox,
            journal=self._journal,
            clock=self._clock,
            random=random("link"),
            poll_period=poll_period,
            poll_jitter=poll_jitter,
        )
        channel = Channel(base, HttpClient(timeout, tls, MAX_BYTES, credentials))
        self._transport: Transport = PullTransport(channel, self._site)
        self._decide: Callback | None = None
        self._act: Callback | None = None
        self._reads: dict[Point, Callback] = {}
        self._tasks: list[asyncio.Task[None]] = []
        self._thread_id = 0

    @property
    def ven_id(self) -> str | None:
        """What the VTN calls this VEN; None until that is known."""
        return self._transport.ven_id or None

    @property
    def connected(self) -> bool:
        """Whether the VEN is registered and its last poll was answered."""
        return self._transport.connected

    @property
    def forecast_bytes_sent(self) -> int:
        """The size on the wire of the bodies of all forecast reports so far."""
        return self._transport.forecast_bytes_sent

    def on_event(self, decide: Decide) -> Decide:
        """Have `decide(event)` called for each new, changed or cancelled event.

        It returns an `Opt`, "optIn", "optOut" or a bool; if it fails or times out, the VEN opts
        out. A cancellation takes effect whatever it returns. Without it, the VEN opts in.
        """
        self._check_idle("on_event")
        self._decide = Callback("on_event", decide, self._callback_timeout, _STUCK_DECISIONS)
        return decide

    def on_interval(self, act: Act) -> Act:
        """Have `act(signals)` called whenever what is in force changes, and again if it fails.

        `signals` maps each `Signal.key`, such as "price", to its span, and is empty at the end.
        """
        self._check_idle("on_interval")
        self._act = Callback("on_interval", act, self._callback_timeout)
        return act

    def on_change(self, listener: Listener) -> Listener:
        """Call `listener()` on the loop when `spans` may have changed. It must not block."""
        if not callable(listener) or inspect.iscoroutinefunction(listener):
            raise InputError("on_change takes a plain function, not a coroutine function")
        self._agenda.listeners.append(listener)
        return listener

    def report(
        self,
        name: str,
        *,
        unit: str,
        every: timedelta,
        read: Callable[[], SupportsFloat | Awaitable[SupportsFloat | None] | None],
    ) -> None:
        """Offer a measurement, which `read()` gives once a period. None or a failure is missing."""
        callback = Callback(f"the read of {name!r}", read, self._callback_timeout)
        point = Point(name, unit, every)
        self.offer([point])
        self._reads[point] = callback

    def offer(self, points: Iterable[Point]) -> None:
        """Offer points whose readings will be passed to `publish`."""
        self._check_idle("report and offer")
        self._outbox.offer(points)

    def publish(self, readings: Iterable[Reading]) -> None:
        """Journal readings of offered points, all or none, to be sent once the VTN asks for them.

        A reading replaces an earlier one of the same point and time. Forecasts are rounded to four
        decimals, sent at once, and dropped when their period is over.
        """
        made = list(readings)
        self._on_loop(lambda: self._outbox.publish(made))

    def spans(
        self, start: datetime, end: datetime | None, including: Event | None = None
    ) -> list[SignalSpan]:
        """What is in force between `start` and `end`, after priority and randomisation.

        Spans are in order of start and are not clipped to the window. Only events opted in to
        count, and `including`, which previews an event as if it had been accepted.
        """
        return self._on_loop(lambda: self._agenda.timeline.spans(start, end, including))

    def opt(self, event_id: str, opt: Opt | str | bool) -> None:
        """Change the answer to an event. It holds at once, and until the event changes."""
        self._on_loop(lambda: self._agenda.opt(event_id, as_opt(opt)))

    async def run(self) -> None:
        """Run until cancelled."""
        async with self:
            await self._clock.sleep_until(None)

    async def __aenter__(self) -> Self:
        """Start in the background, without waiting for the VTN."""
        if self._tasks:
            raise InputError("this VEN is already running")
        self._journal.note("owner")  # takes the lock again after an earlier run
        work = [self._agenda.keep_deciding(self._decide)]
        if self._act is not None:
            work.append(self._agenda.keep_acting(self._act))
        work += [keep_sampling(*each, self._outbox, self._clock) for each in self._reads.items()]
        work.append(keep_exchanging(self._transport, self._site, self._to_send))
        self._thread_id = threading.get_ident()
        self._tasks = [self._clock.start(each, f"VEN {self._site.name}") for each in work]
        for task in self._tasks:
            task.add_done_callback(_log_crash)
        return self

    async def __aexit__(self, *error: object) -> None:
        for task in self._tasks:
            task.cancel()
        try:
            await asyncio.gather(*self._tasks, return_exceptions=True)
        finally:
            self._tasks = []
            self._journal.close()
            await self._transport.close()

    def _check_idle(self, what: str) -> None:
        if self._tasks:
            raise InputError(f"call {what} before the VEN starts")

    def _on_loop(self, work: Callable[[], T]) -> T:
        """Do `work` in the VEN's own thread, so that a plain callback may call the VEN too."""
        tasks = self._tasks
        if not tasks or threading.get_ident() == self._thread_id:
            return work()

        async def call() -> T:
            return work()

        return asyncio.run_coroutine_threadsafe(call(), tasks[0].get_loop()).result()


def _check_name(argument: str, text: object) -> None:
    if not (
        isinstance(text, str) and text.strip() and text.isprintable() and len(text) <= _MAX_NAME
    ):
        raise InputError(f"a VEN's {argument} must be 1 to {_MAX_NAME} printable characters")


def _check_durations(**durations: object) -> None:
    for argument, duration in durations.items():
        if not isinstance(duration, timedelta) or not timedelta(0) < duration <= DAY:
            raise InputError(f"{argument} must be a timedelta above zero and of at most a day")


def _log_crash(task: asyncio.Task[Any]) -> None:
    if not task.cancelled():
        log.critical("the task %s has stopped", task.get_name(), exc_info=task.exception())
