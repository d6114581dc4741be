"""Brings a VEN that does not poll what its polls would have fetched.

A letter in the outbox stands for all that is due to one VEN. The messages are made as they leave,
so a late one is never stale, and each has a fresh signature.
"""

import asyncio
import logging
import random
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import datetime, timedelta
from functools import partial
from typing import TYPE_CHECKING

from flexadr.core.errors import FlexadrError, RefusedError
from flexadr.core.times import EPOCH
from flexadr.profiles.openadr2 import messages
from flexadr.vtn.openadr2.backend import PROFILE_A, PROFILE_B, XMPP_SCHEME, Backend
from flexadr.vtn.openadr2.dispatch import Dispatcher, Parcel, type_of
from flexadr.vtn.openadr2.gate import Proof, TooFastError
from flexadr.vtn.openadr2.http_push import HttpPush
from flexadr.vtn.records import EnrolledVen
from flexadr.vtn.services.background import in_rounds
from flexadr.vtn.services.outbox import Result
from flexadr.vtn.settlement.alarm import Alarm
from flexadr.vtn.store import outbox
from flexadr.vtn.store.database import Transaction
from flexadr.vtn.store.outbox import Letter

if TYPE_CHECKING:
    from flexadr.vtn.openadr2.xmpp import XmppLink

log = logging.getLogger(__name__)

KIND = "openadr2 push"
_PARCELS_PER_LETTER = 20
_MAX_WAIT_DOUBLINGS = 8
_ANSWERS = (
    messages.Response,
    messages.CreatedEvent,
    messages.CanceledPartyRegistration,
    messages.RegisteredReport,
    messages.CreatedReport,
    messages.CanceledReport,
    messages.UpdatedReport,
)


class Pusher:
    def __init__(self, backend: Backend, dispatcher: Dispatcher) -> None:
        self._context = context = backend.context
        self._dispatcher, self._http = dispatcher, HttpPush(backend)
        self._alarm = Alarm(context.clock)
        self._due: dict[str, datetime] = {}
        self._hastened: set[str] = set()
        self._xmpp: XmppLink | None = None
        if context.settings.xmpp_jid:
            from flexadr.vtn.openadr2 import xmpp

            self._xmpp = xmpp.XmppLink(backend, dispatcher, self.hasten)
        context.outbox.register(KIND, self)
        context.noticeboard.listeners.append(self.hasten)
        context.mailbox.on_change = dispatcher.own_reports.on_change = self._look_at
        context.roster.listeners.append(self.hasten)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        for ven in self._context.roster.all():
            if ven.link.address:  # an event may have been withdrawn just before the stop
                self._context.noticeboard.mark_changed(ven.id)
        async with AsyncExitStack() as stack:
            stack.push_async_callback(self._http.close)
            if self._xmpp is not None:
                await stack.enter_async_context(self._xmpp.running())
            rounds = in_rounds(self._context.clock, self._alarm, "pushing", self._write_letters)
            await stack.enter_async_context(rounds)
            yield

    def hasten(self, ven_id: str) -> None:
        """The VEN is back, or has new events, so a push that has failed is tried again now."""
        if self._pushed(ven_id):
            self._hastened.add(ven_id)
            self._look_at(ven_id)

    async def fault(self, ven: EnrolledVen) -> str:
        """Why the last push failed; "" if none is waiting."""
        first = partial(outbox.first_of, kind=KIND, destination=ven.id)
        return "".join(letter.fault for letter in await self._context.database.read(first))

    async def send(self, letter: Letter) -> Result:
        events = True
        for _ in range(_PARCELS_PER_LETTER):
            if (ven := self._pushed(letter.destination)) is None:
                break
            now = self._context.clock.now()
            parcel = await self._dispatcher.next_parcel(ven, now, polled=False, events=events)
            if parcel is None:
                break
            events &= parcel.service != "EiEvent"
            if not (fault := await self._try(ven, parcel)):
                continue
            # A VEN that fails on reports or orders must still get its events.
            if events and (parcel := self._dispatcher.event_parcel(ven, now, polled=False)):
                await self._try(ven, parcel)
            if fault != letter.fault:
                log.warning("cannot push to VEN %s: %s", ven.name, fault)
            wait_s = 2 ** min(letter.attempts, _MAX_WAIT_DOUBLINGS) * random.uniform(0.9, 1.1)
            return Result(False, fault, timedelta(seconds=wait_s))
        return Result(True)

    def conclude(self, transaction: Transaction, letter: Letter, result: Result) -> None:
        transaction.after_commit(partial(self._look_at, letter.destination))

    def _pushed(self, ven_id: str) -> EnrolledVen | None:
        ven = self._context.roster.with_id(ven_id)
        if ven is None or not ven.link.address or ven.access.suspended:
            return None
        return ven if ven.protocol in (PROFILE_A, PROFILE_B) else None

    def _look_at(self, ven_id: str) -> None:
        if (ven := self._pushed(ven_id)) and (due_at := self._due_at(ven)):
            self._due[ven_id] = min(due_at, self._due.get(ven_id, due_at))
            self._alarm.set(due_at)

    def _due_at(self, ven: EnrolledVen) -> datetime | None:
        context, own = self._context, self._dispatcher.own_reports
        times = [context.noticeboard.due_at(ven.id)]
        if times[0] not in (None, EPOCH):  # only a repeat, so the VEN gets time to answer
            times[0] = max(times[0], context.clock.now() + context.settings.poll_period)
        if ven.protocol == PROFILE_B:
            times += [context.mailbox.due_at(ven.id), own.due_at(ven.id)]
            times += [EPOCH] * own.owes_metadata(ven.id)
        return min(filter(None, times), default=None)

    async def _write_letters(self) -> datetime | None:
        context, now = self._context, self._context.clock.now()
        due = {ven_id: at for ven_id, at in self._due.items() if at <= now}
        hastened = self._hastened & due.keys()
        self._hastened -= hastened
        self._due = {ven_id: at for ven_id, at in self._due.items() if at > now}

        def work(transaction: Transaction) -> None:
            for ven_id in due:
                if not outbox.first_of(transaction.connection, KIND, ven_id):
                    context.outbox.put(transaction, KIND, ven_id, "", b"")
                elif ven_id in hastened:
                    context.outbox.hasten(transaction, KIND, ven_id)

        try:
            if due:
                await context.database.write(work, sites=())
        except FlexadrError:
            self._due |= due
            raise
        return min(self._due.values(), default=None)

    async def _try(self, ven: EnrolledVen, parcel: Parcel) -> str:
        """Why it did not arrive; "" if it did."""
        now, sent = self._context.clock.now(), type_of(parcel.body)
        note = partial(self._context.roster.traffic.note, ven.id, now, "", sent)
        await self._context.database.peers.hand_over()  # its answer may come to any worker
        try:
            reply = await self._deliver(ven, parcel)
        except FlexadrError as error:
            note(0, "the push did not arrive")
            parcel.undo()
            self._hastened.discard(ven.id)  # being undone is no news
            return str(error)
        note(bodies=(b"", parcel.body))
        if reply.strip() and (current := self._pushed(ven.id)) and current.protocol == PROFILE_B:
            try:
                await self._take_answer(current, reply)
            except (FlexadrError, TooFastError) as error:  # what needs an answer is sent again
                log.warning("cannot take VEN %s's answer: %s", ven.name, type(error).__name__)
        return ""

    async def _deliver(self, ven: EnrolledVen, parcel: Parcel) -> bytes:
        address, gate = ven.link.address, self._dispatcher.gate
        if not address.startswith(XMPP_SCHEME):
            body = parcel.body if ven.protocol == PROFILE_A else gate.sealed(parcel.body, ven)
            return await self._http.post(ven, parcel.service, body)
        jid = address.removeprefix(XMPP_SCHEME)
        if self._xmpp is None or jid.partition("/")[0] != ven.access.jid:
            raise RefusedError("it registered over XMPP, and its JID or the VTN's is no longer set")
        return await self._xmpp.request(jid, parcel.body)

    async def _take_answer(self, ven: EnrolledVen, reply: bytes) -> None:
        # Off loopback, the connection was pinned to the VEN's certificates.
        proof = Proof(ven, next(iter(ven.access.fingerprints), ""))
        received = await asyncio.to_thread(self._dispatcher.gate.read, reply)
        if received.profile == PROFILE_B and isinstance(received.message, _ANSWERS):
            await self._dispatcher.reply(received.message.service, received, reply, proof)
