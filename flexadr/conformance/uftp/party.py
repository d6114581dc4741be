"""A UFTP party that lives in memory: a server, an outbox and a record of every exchange."""

import asyncio
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Self, TypeVar

import aiohttp
from aiohttp import web

from flexadr.adapters.uftp import receiving
from flexadr.adapters.uftp.peer import MESSAGE_PATH, Peer
from flexadr.adapters.uftp.posting import Attempt, Outcome, Poster, retry_delay
from flexadr.core.clock import Clock, Wakeup
from flexadr.core.errors import InputError, RefusedError
from flexadr.core.times import MINUTE, format_duration
from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp.market import Market
from flexadr.profiles.uftp.parts import Role
from flexadr.profiles.uftp.responses import needs_response, respond
from flexadr.profiles.uftp.rules import Finding, Knowledge, check_repeat, rejects
from flexadr.profiles.uftp.rules.knowledge import same_id
from flexadr.profiles.uftp.signing import Identity, seal

MAX_KEPT_BYTES = 200_000_000
MAX_EXCHANGES = 100_000

T = TypeVar("T")
M = TypeVar("M", bound=m.Message)


class NoAnswerError(RefusedError):
    """What was waited for did not come in time."""


@dataclass(eq=False)
class Exchange:
    """One message. A received one has its `findings`; a sent one, its `attempts` at delivery."""

    at: datetime
    peer: Peer
    sent: bool
    message: m.Message
    signed: bytes
    findings: list[Finding] = field(default_factory=list)
    attempts: list[Attempt] = field(default_factory=list)

    @property
    def stands(self) -> bool:
        return not self.findings and all(a.outcome is not Outcome.FINAL for a in self.attempts)


class Party:
    """Serves within `async with`. It checks what it receives by the rules, and answers.

    Every wait is on the clock and lasts `patience` unless told otherwise. Under a
    `SimulatedClock`, run steps in a task from `clock.start`, or `await clock.settle()` before
    waiting: a wait can run out only if somebody advances the clock.
    """

    def __init__(
        self, identity: Identity, clock: Clock, market: Market | None = None, port: int = 0
    ) -> None:
        self.identity, self.clock, self.market = identity, clock, market or Market()
        self.patience = MINUTE
        self.retry_delay: Callable[[int], timedelta] = retry_delay
        self.on_exchange: Callable[[Exchange], None] = lambda exchange: None
        self.on_refusal: Callable[[receiving.TransportError], None] = lambda error: None
        self.exchanges: list[Exchange] = []
        self._port, self._kept_bytes = port, 0
        self._peers: dict[tuple[str, Role], Peer] = {}
        self._seen: dict[tuple[str, str], m.Message] = {}
        self._outbox: dict[Exchange, datetime] = {}
        self._mail, self._waiting, self._running = Wakeup(), set[Wakeup](), AsyncExitStack()

    async def __aenter__(self) -> Self:
        app = web.Application()
        app.router.add_post(MESSAGE_PATH, self._serve)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
        await runner.setup()
        try:
            await web.TCPSite(runner, "127.0.0.1", self._port).start()
        except OSError as error:
            await runner.cleanup()
            why = str(error.strerror).rpartition(": ")[2]
            raise InputError(f"cannot listen on port {self._port}: {why}; choose another") from None
        self._port = runner.addresses[0][1]
        self._running.push_async_callback(runner.cleanup)
        session = await self._running.enter_async_context(aiohttp.ClientSession())
        self._courier = self.clock.start(self._deliver(Poster(session, self.clock)), "uftp outbox")
        return self

    async def __aexit__(self, *_: object) -> None:
        async with self._running:
            self._courier.cancel()
            with suppress(asyncio.CancelledError):
                await self._courier

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self._port}{MESSAGE_PATH}"

    def as_peer(self, version: str = m.V3_1) -> Peer:
        """This party, for another's address book."""
        me = self.identity
        return Peer(me.domain, me.role, (me.public_key,), self.url, version)

    def add_peer(self, peer: Peer) -> None:
        self._peers[peer.domain, peer.role] = peer

    def peer(self, domain: str, role: Role) -> Peer:
        try:
            return self._peers[domain, role]
        except KeyError:
            raise receiving.UnknownPeerError(f"no key is known for {role} {domain:.253}") from None

    def header(self, peer: Peer, conversation_id: str | None = None) -> m.Header:
        now = self.clock.now()
        return m.new_header(self.identity.domain, peer.domain, now, peer.version, conversation_id)

    def standing(self, kind: type[M], domain: str | None = None) -> list[M]:
        """The messages of a kind, sent or received, that neither side has refused."""
        return self.knowledge(domain).standing(kind)

    def knowledge(self, domain: str | None) -> Knowledge:
        """What the rules need to judge a message from that domain."""
        history = [
            each.message
            for each in self.exchanges
            if each.stands and domain in (None, each.peer.domain)
        ]
        me, now = self.identity, self.clock.now()
        return Knowledge(
            domain=me.domain, role=me.role, now=now, market=self.market, history=history
        )

    async def send(self, peer: Peer, message: M) -> M:
        """Return once the peer has taken it. Raises RefusedError, and then stops trying."""
        exchange = self._queue(peer, message)
        with suppress(NoAnswerError):
            await self._wait(lambda: [] if exchange in self._outbox else [exchange], "delivery")
        if not exchange.attempts or exchange.attempts[-1].outcome is not Outcome.DONE:
            why = exchange.attempts[-1].detail if exchange.attempts else "no answer"
            if self._outbox.pop(exchange, None):
                exchange.attempts.append(Attempt(Outcome.FINAL, None, "given up"))
            raise RefusedError(f"{peer.url} did not take the {message.tag()}: {why}")
        return message

    async def wait_for(
        self,
        kind: type[M],
        matches: Callable[[M], bool] = lambda message: True,
        patience: timedelta | None = None,
    ) -> list[M]:
        """The good messages of a kind received, once there is one. Raises NoAnswerError."""

        def arrived() -> list[M]:
            good = (each.message for each in self.exchanges if not each.sent and each.stands)
            return [message for message in good if isinstance(message, kind) and matches(message)]

        return await self._wait(arrived, kind.tag(), patience)

    async def answer(self, request: m.Message) -> m.Response:
        """The peer's response to a message of ours, be it an acceptance or a rejection."""
        kind, asked = m.RESPONSE_TYPES[type(request)], request.message_id
        return (await self.wait_for(kind, lambda reply: same_id(reply.reference_id, asked)))[0]

    async def accepted(self, request: m.Message) -> m.Response:
        """As `answer`, but a rejection raises RefusedError."""
        response = await self.answer(request)
        if rejects(response):
            why = response.rejection_reason or "no reason given"
            raise RefusedError(f"{response.sender_domain} rejected the {request.tag()}: {why}")
        return response

    async def greet(self, peer: Peer) -> None:
        """Exchange a TestMessage, which shows that each side has the other's key and address."""
        asked = (await self.send(peer, m.TestMessage(**self.header(peer)))).conversation_id
        await self.wait_for(m.TestMessageResponse, lambda got: same_id(got.conversation_id, asked))

    def accept(self, request: m.Message) -> m.Message:
        """Act on a request that has passed the rules, and give the response."""
        return respond(request, self.identity.domain, self.clock.now())

    async def _wait(
        self, find: Callable[[], list[T]], what: str, patience: timedelta | None = None
    ) -> list[T]:
        patience = self.patience if patience is None else patience
        deadline, wakeup = self.clock.now() + patience, Wakeup()
        self._waiting.add(wakeup)
        try:
            while not (found := find()):
                if self.clock.now() >= deadline:
                    raise NoAnswerError(f"no acceptable {what} came in {format_duration(patience)}")
                await self.clock.sleep_until(deadline, wakeup)
        finally:
            self._waiting.discard(wakeup)
        return found

    async def _find_peer(self, domain: str, role: Role) -> Peer:
        return self.peer(domain, role)

    async def _serve(self, request: web.Request) -> web.Response:
        try:
            if len(self.exchanges) >= MAX_EXCHANGES or self._kept_bytes >= MAX_KEPT_BYTES:
                raise receiving.TransportError(429, "this rehearsal is full; start it again")
            self._take(await receiving.receive_request(request, self._find_peer))
        except receiving.TransportError as error:
            self.on_refusal(error)
            return error.response()
        return web.Response()

    def _take(self, received: receiving.Received) -> None:
        peer, message, now = received.peer, received.message, self.clock.now()
        earlier = self._seen.setdefault((peer.domain, message.message_id.lower()), message)
        if earlier is message:
            findings = received.check(self.knowledge(peer.domain))
        else:
            findings = [check_repeat(message, earlier)]
        self._record(Exchange(now, peer, False, message, received.signed, findings))
        if needs_response(message) and not findings:
            self._queue(peer, self.accept(message))
        elif type(message) in m.RESPONSE_TYPES:
            me = self.identity.domain
            self._queue(peer, respond(message, me, now, findings, recipient=peer.domain))

    def _queue(self, peer: Peer, message: m.Message) -> Exchange:
        exchange = Exchange(self.clock.now(), peer, True, message, seal(message, self.identity))
        self._outbox[exchange] = exchange.at
        self._record(exchange)
        self._mail.set()
        return exchange

    def _record(self, exchange: Exchange) -> None:
        self.exchanges.append(exchange)
        self._kept_bytes += len(exchange.signed)
        self.on_exchange(exchange)
        self._wake_waiters()

    def _wake_waiters(self) -> None:
        for wakeup in self._waiting:
            wakeup.set()

    async def _deliver(self, poster: Poster) -> None:
        while True:
            for exchange in [each for each, due in self._outbox.items() if due <= self.clock.now()]:
                if exchange in self._outbox:
                    await self._attempt(poster, exchange)
            await self.clock.sleep_until(min(self._outbox.values(), default=None), self._mail)

    async def _attempt(self, poster: Poster, exchange: Exchange) -> None:
        number = len(exchange.attempts) + 1
        attempt = await poster.post(exchange.peer, exchange.signed, number)
        exchange.attempts.append(attempt)
        if attempt.outcome is Outcome.RETRY and exchange in self._outbox:
            self._outbox[exchange] = self.clock.now() + self.retry_delay(number)
        else:
            self._outbox.pop(exchange, None)
        self._wake_waiters()
