"""`Ven`: the client that a building's program embeds."""

import asyncio
import inspect
import logging
import secrets
import ssl
import threading
from collections.abc import Awaitable, Callable, Iterable, Mapping
from datetime import datetime, timedelta
from random import Random
from typing import Any, Self, SupportsFloat, TypeVar

from flexadr.adapters.security.fingerprints import parse_fingerprint
from flexadr.core.clock import Clock, SystemClock, Wakeup
from flexadr.core.errors import InputError
from flexadr.core.event import Event, Opt
from flexadr.core.opt import OptReason, OptSchedule, ResourceOpt
from flexadr.core.reading import Point, Reading
from flexadr.core.signal import SignalSpan
from flexadr.profiles.openadr2.opts import check_expressible
from flexadr.profiles.openadr2.targets import normal_uri
from flexadr.ven.agenda import Agenda, as_opt
from flexadr.ven.arguments import (
    File,
    Names,
    as_membership,
    as_names,
    as_path,
    as_windows,
    check_basics,
    check_durations,
    check_name,
)
from flexadr.ven.callbacks import Callback
from flexadr.ven.connection import Connection
from flexadr.ven.inbox import Inbox, Wish
from flexadr.ven.journal import Journal
from flexadr.ven.opt_book import OptBook, OptCancellation, check_resources
from flexadr.ven.outbox import Outbox
from flexadr.ven.protocols import protocol_for
from flexadr.ven.sampling import OWN_STATUS, keep_sampling, lacks_status, read_own_status
from flexadr.ven.transport import Site, Transport, keep_exchanging

log = logging.getLogger("flexadr.ven")

T = TypeVar("T")
Decide = TypeVar("Decide", bound=Callable[[Event], object])
Act = TypeVar("Act", bound=Callable[[Mapping[str, SignalSpan]], object])
Listener = TypeVar("Listener", bound=Callable[[], object])
Receive = TypeVar("Receive", bound=Callable[[list[Reading]], object])

_FINER_OPTS = "opts but for whole events"
_FLUSH_STEP_S = 0.02
_STUCK_DECISIONS = 8  # one event on which a plain function hangs must not cost the site all others


class Ven:
    """An OpenADR VEN: it registers, follows the VTN's events and reports, through any outage.

    `url` is the VTN's base URL, or `xmpp:` and its address, and `name` the name under which it
    knows this site. `protocol` is "2.0b", "2.0a", "3.1" or "3.0"; without it, 3.x if the URL ends
    like /openadr3/3.1.0, and else 2.0b.

    With a `journal` file, the registration, events, opts and unsent readings
    outlast a restart. `cert`, `key`, `ca` and `vtn_fingerprint` set up mutual TLS, and `sign` XML
    signatures. With a `push_url` the VEN listens, and does not poll. `resources` to
    `market_contexts` say which events are meant for it. `timeout` and `callback_timeout` are in
    real time whatever the `clock`. docs/ven.md lists every argument.

    A callback may be a coroutine function or a plain one, which runs in a thread and may block.
    Bad arguments and an unusable journal raise `InputError`; trouble with the VTN is logged to
    `flexadr.ven` and tried again.
    """

    def __init__(
        self,
        url: str,
        *,
        name: str,
        protocol: str | None = None,
        ven_id: str | None = None,
        client_id: str | None = None,
        client_secret: str | None = None,
        token_url: str | None = None,
        scope: str | None = None,
        journal: File | None = None,
        cert: File | None = None,
        key: File | None = None,
        key_password: str | None = None,
        ca: File | None = None,
        vtn_fingerprint: Names = (),
        tls: ssl.SSLContext | None = None,
        sign: bool = False,
        lenient: bool = False,
        push_url: str | None = None,
        listen: str | None = None,
        mqtt: bool = False,
        xmpp_server: str | None = None,
        resources: Names | None = None,
        groups: Names | None = None,
        parties: Names | None = None,
        device_classes: Names | None = None,
        market_contexts: Names | None = None,
        poll_period: timedelta | None = None,
        poll_jitter: timedelta = timedelta(0),
        timeout: timedelta = timedelta(seconds=30),
        callback_timeout: timedelta = timedelta(seconds=60),
        clock: Clock | None = None,
        seed: int | None = None,
    ) -> None:
        protocol = protocol_for(url, protocol)
        check_basics(name, ven_id, poll_period, poll_jitter)
        check_durations(timeout=timeout, callback_timeout=callback_timeout)
        connection = Connection(
            url=url, timeout=timeout, protocol=protocol, lenient=lenient, sign=sign,
            client_id=client_id, client_secret=client_secret, tls=tls,
            cert=as_path(cert), key=as_path(key), key_password=key_password, ca=as_path(ca),
            vtn_fingerprints=tuple(
                map(parse_fingerprint, as_names("vtn_fingerprint", vtn_fingerprint))
            ),
            push_url=push_url, listen=listen, xmpp_server=xmpp_server,
            token_url=token_url, scope=scope, mqtt=mqtt,
        )  # fmt: skip
        membership = as_membership(
            resources=resources, groups=groups, parties=parties,
            device_classes=device_classes, market_contexts=market_contexts,
        )  # fmt: skip

        def random(use: str) -> Random:
            return Random(None if seed is None else f"{seed} {name} {use}")

        self._clock, to_send = clock or SystemClock(), Wakeup()
        self._callback_timeout, self._protocol = callback_timeout, protocol
        self._journal = Journal(as_path(journal), name)
        try:
            self._agenda = Agenda(self._journal, self._clock, random("events"), to_send)
            self._outbox = Outbox(self._journal, self._clock, to_send)
            self._site = Site(
                name=name,
                ven_id=ven_id or "",
                agenda=self._agenda,
                outbox=self._outbox,
                opts=OptBook(self._journal, to_send),
                inbox=Inbox(self._clock, to_send),
                membership=membership,
                to_send=to_send,
                journal=self._journal,
                clock=self._clock,
                random=random("link"),
                poll_period=poll_period,
                poll_jitter=poll_jitter,
            )
            self._transport = _build_transport(connection, self._site)
        except BaseException:
            self._journal.close()
            raise
        self._receive: Callback | None = None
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
        """Whether the VEN is registered and its last request for news was answered."""
        return self._transport.connected

    @property
    def forecast_bytes_sent(self) -> int:
        """The size on the wire of the bodies of all forecast reports so far."""
        return self._transport.forecast_bytes_sent

    @property
    def vtn_points(self) -> list[Point]:
        """What the VTN offers to report, for `request_readings`."""
        return list(self._site.inbox.points)

    @property
    def schedules(self) -> list[OptSchedule]:
        """The opt schedules that have been neither replaced nor cancelled, oldest first."""
        return list(self._site.opts.schedules)

    def on_event(self, decide: Decide) -> Decide:
        """Have `decide(event)` called for each new, changed or cancelled event.

        It returns an `Opt`, "optIn", "optOut" or a bool; if it fails or times out, the VEN opts
        out. A cancellation takes effect whatever it returns. Without it, the VEN opts in, unless a
        schedule has the whole site opted out.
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

    def on_readings(self, receive: Receive) -> Receive:
        """Have `receive(readings)` called with what the VTN sends for `request_readings`."""
        self._check_idle("on_readings")
        self._receive = Callback("on_readings", receive, self._callback_timeout)
        return receive

    def report(
        self,
        name: str,
        *,
        unit: str,
        every: timedelta,
        read: Callable[[], SupportsFloat | Awaitable[SupportsFloat | None] | None],
        history: bool = False,
    ) -> None:
        """Offer a measurement, which `read()` gives once a period. None or a failure is missing."""
        callback = Callback(f"the read of {name!r}", read, self._callback_timeout)
        point = Point(name, unit, every)
        self.offer([point], history=history)
        self._reads[point] = callback

    def offer(self, points: Iterable[Point], *, history: bool = False) -> None:
        """Offer points whose readings go to `publish`; with `history`, their past ones too."""
        self._check_idle("report and offer")
        self._outbox.offer(points, history=history)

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

    def opt(
        self,
        event_id: str,
        opt: Opt | str | bool,
        *,
        resources: Names = (),
        device_classes: Names = (),
        reason: str | None = None,
    ) -> None:
        """Change the answer to an event. It holds at once, and until the event changes.

        With `resources` or `device_classes` it is for those alone and outlasts edits; the event
        then stays in force, and it is for the program to leave those resources out.
        """
        answer = as_opt(opt)
        named = as_names("resources", resources), as_names("device_classes", device_classes)
        if not any(named):
            if reason is not None:
                raise InputError("a reason goes only with resources or device_classes")
            self._on_loop(lambda: self._agenda.opt(event_id, answer))
            return
        usual = OptReason.PARTICIPATING if answer is Opt.IN else OptReason.NOT_PARTICIPATING
        change = ResourceOpt(secrets.token_hex(8), answer, event_id, 0, reason or usual, *named)
        self._on_loop(lambda: self._add_opt(change))

    def schedule(
        self,
        opt: Opt | str | bool,
        windows: Iterable[tuple[datetime, datetime | None]],
        *,
        resources: Names = (),
        device_classes: Names = (),
        market_context: str = "",
        reason: str = OptReason.SCHEDULE,
        id: str | None = None,
    ) -> str:
        """Tell the VTN when the site, or a part of it, is (optIn) or is not (optOut) available.

        It replaces the earlier schedule of that kind for the same part. Returns its ID.
        """
        key = secrets.token_hex(8) if id is None else id
        check_name("schedule id", key)
        if market_context:
            check_name("market_context", market_context)
        named = as_names("resources", resources), as_names("device_classes", device_classes)
        context = normal_uri(market_context)
        change = OptSchedule(key, as_opt(opt), as_windows(windows), reason, context, *named)
        self._on_loop(lambda: self._add_opt(change))
        return key

    def cancel_schedule(self, id: str) -> None:
        """Withdraw every schedule with that ID."""
        self._transport.check_supports(_FINER_OPTS)
        check_name("schedule id", id)
        self._on_loop(lambda: self._site.opts.add(OptCancellation(id)))

    def request_readings(
        self, point: str, *, every: timedelta | None = None, since: datetime | None = None
    ) -> None:
        """Ask for one of the VTN's points: `every` so often, its history `since`, or its latest.

        The request waits until the VTN offers the point. The readings go to `on_readings`.
        """
        self._transport.check_supports("reports")
        check_name("point", point)
        if self._receive is None:
            raise InputError("set on_readings before asking for readings")
        if every is not None:
            check_durations(every=every)
        if since is not None and (every or getattr(since, "tzinfo", None) is None):
            raise InputError("since is a time with a UTC offset, and does not go with every")
        self._on_loop(lambda: self._site.inbox.add(Wish(point, every, since)))

    def cancel_readings(self, point: str) -> None:
        """End what `request_readings` asked for that point."""
        self._on_loop(lambda: self._site.inbox.withdraw(point))

    def register(self) -> None:
        """Register again now, as after `unregister`. A VEN does so by itself when it starts."""
        self._on_loop(lambda: self._transport.set_registered(True))

    def unregister(self) -> None:
        """Cancel the registration and with it all events, and stay away until `register`.

        `ven_id` and `connected` change once the VTN has confirmed it.
        """
        self._on_loop(lambda: self._transport.set_registered(False))

    async def flush(self, patience_s: float) -> None:
        """Wait, in real time, until a VTN that takes forecasts has had the last of them."""
        for _ in range(round(patience_s / _FLUSH_STEP_S)):
            is_taken = self.connected and self.forecast_bytes_sent
            if not (is_taken and self._outbox.has_unsent_forecasts()):
                return
            await asyncio.sleep(_FLUSH_STEP_S)

    async def run(self) -> None:
        """Run until cancelled."""
        async with self:
            await self._clock.sleep_until(None)

    async def __aenter__(self) -> Self:
        """Start in the background, without waiting for the VTN."""
        if self._tasks:
            raise InputError("this VEN is already running")
        self._journal.note("owner")  # takes the lock again after an earlier run
        if self._protocol == "2.0b" and lacks_status(self._outbox.points):
            self.offer([OWN_STATUS])
            self._reads[OWN_STATUS] = Callback("status", read_own_status, self._callback_timeout)
        try:
            await self._transport.open()
        except BaseException:
            self._journal.close()
            raise
        work = [self._agenda.keep_deciding(self._decide, self._site.opts)]
        if self._receive is not None:
            work.append(self._site.inbox.keep_telling(self._receive))
        if self._act is not None:
            work.append(self._agenda.keep_acting(self._act))
        work += [keep_sampling(*each, self._outbox, self._clock) for each in self._reads.items()]
        work.append(keep_exchanging(self._transport, self._site))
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

    def _add_opt(self, change: OptSchedule | ResourceOpt) -> None:
        self._transport.check_supports(_FINER_OPTS)
        check_name("reason", change.reason)
        check_expressible(change)
        event = (
            self._agenda.open_event(change.event_id) if isinstance(change, ResourceOpt) else None
        )
        check_resources(change, self._site.membership.resources, event)
        self._site.opts.add(change)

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


def _build_transport(connection: Connection, site: Site) -> Transport:
    """Only the protocol in use is loaded, to keep a VEN small."""
    if connection.protocol.startswith("3"):
        from flexadr.ven.openadr3.assemble import build_transport
    else:
        from flexadr.ven.openadr2.assemble import build_transport
    return build_transport(connection, site)


def _log_crash(task: asyncio.Task[Any]) -> None:
    if not task.cancelled():
        log.critical("the task %s has stopped", task.get_name(), exc_info=task.exception())
