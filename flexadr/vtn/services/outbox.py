"""Whatever the VTN must send, stored with its cause and sent until it arrives.

Letters of one kind to one destination leave in the order in which they were stored, and a
destination that is away holds up no other. A crash after a send repeats it with the same bytes,
so a receiver must know a repeat when it sees one. Any worker may put a letter in, and the one that
runs the jobs sends them all.
"""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from typing import Protocol

from flexadr.core.clock import Clock
from flexadr.core.times import MINUTE
from flexadr.vtn.services.background import in_rounds, log_fault
from flexadr.vtn.settlement.alarm import Alarm
from flexadr.vtn.store import outbox
from flexadr.vtn.store.database import Database, Transaction
from flexadr.vtn.store.outbox import Letter

MAX_AT_ONCE = 100


@dataclass(frozen=True, slots=True)
class Result:
    """Of one try. A failure without `retry_after` is final. `fault` must be safe to show."""

    delivered: bool
    fault: str = ""
    retry_after: timedelta | None = None


class Sender(Protocol):
    async def send(self, letter: Letter) -> Result:
        """Try once."""

    def conclude(self, transaction: Transaction, letter: Letter, result: Result) -> None:
        """Called in the transaction that takes a delivered or abandoned letter out."""


class Outbox:
    def __init__(self, clock: Clock, database: Database, name: str = "outbox") -> None:
        self._clock, self._database = clock, database
        self._alarm = Alarm(clock)
        database.peers.share(name, self._alarm.set, datetime | None)
        self._senders: dict[str, Sender] = {}
        self._sites: dict[str, tuple[()] | None] = {}
        self._busy: dict[tuple[str, str], asyncio.Task[None]] = {}

    def register(self, kind: str, sender: Sender, *, excludes_all: bool = False) -> None:
        """`excludes_all` is for a sender whose `conclude` changes more than the outbox."""
        self._senders[kind], self._sites[kind] = sender, None if excludes_all else ()

    def put(
        self, transaction: Transaction, kind: str, destination: str, reference: str, body: bytes
    ) -> None:
        now = self._clock.now()
        outbox.add(transaction.connection, kind, destination, reference, body, now)
        transaction.after_commit(partial(self._alarm.set, now))

    def put_all(
        self, transaction: Transaction, kind: str, letters: Sequence[tuple[str, bytes]]
    ) -> None:
        """Each is a destination and a body."""
        now = self._clock.now()
        outbox.add_all(transaction.connection, kind, letters, now)
        transaction.after_commit(partial(self._alarm.set, now))

    def hasten(self, transaction: Transaction, kind: str, destination: str) -> None:
        """Try again now, as when the destination's address has been corrected."""
        now = self._clock.now()
        outbox.hasten(transaction.connection, kind, destination, now)
        transaction.after_commit(partial(self._alarm.set, now))

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        try:
            async with in_rounds(self._clock, self._alarm, "the outbox", self._start_due):
                yield
        finally:
            tasks = list(self._busy.values())
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            self._busy.clear()

    async def _start_due(self) -> datetime | None:
        for lane, due_at in (await self._database.read(outbox.lanes)).items():
            if lane in self._busy or lane[0] not in self._senders:
                continue
            if due_at > self._clock.now():
                return due_at
            if len(self._busy) < MAX_AT_ONCE:
                self._busy[lane] = self._clock.start(self._drain(*lane), f"outbox {lane[0]}")
        return None

    async def _drain(self, kind: str, destination: str) -> None:
        first = partial(outbox.first_of, kind=kind, destination=destination)
        try:
            while (due := await self._database.read(first)) and due[0].due_at <= self._clock.now():
                await self._database.peers.catch_up()  # with what was stored beside the letter
                note = partial(self._note, due[0], await self._senders[kind].send(due[0]))
                await self._database.write(note, sites=self._sites[kind])
        except Exception as error:
            log_fault(f"cannot send to {destination}", error)
            await self._clock.sleep(MINUTE)
        finally:
            del self._busy[kind, destination]
            self._alarm.set(self._clock.now())

    def _note(self, letter: Letter, result: Result, transaction: Transaction) -> None:
        if result.delivered or result.retry_after is None:
            outbox.remove(transaction.connection, letter.key)
            self._senders[letter.kind].conclude(transaction, letter, result)
        else:
            until = self._clock.now() + result.retry_after
            outbox.postpone(transaction.connection, letter, until, result.fault)
