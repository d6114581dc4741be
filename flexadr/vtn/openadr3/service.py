"""The OpenADR 3 side of one VTN, put together."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, nullcontext
from datetime import datetime
from functools import partial
from typing import Any

from flexadr.core.times import DAY, EPOCH
from flexadr.profiles.openadr3.objects import Report, Subscription, WireObject
from flexadr.vtn.openadr3 import store
from flexadr.vtn.openadr3.answering import Answering
from flexadr.vtn.openadr3.catalogue import HELD, Catalogue
from flexadr.vtn.openadr3.clients import Clients
from flexadr.vtn.openadr3.entries import Entry
from flexadr.vtn.openadr3.granting import Granting
from flexadr.vtn.openadr3.ledger import Ledger
from flexadr.vtn.openadr3.mirror import Mirror
from flexadr.vtn.openadr3.notifier import Notifier
from flexadr.vtn.openadr3.publishing import Publishing
from flexadr.vtn.openadr3.reach import Reach, reach_of
from flexadr.vtn.openadr3.reading import Reader
from flexadr.vtn.openadr3.registry import Registry
from flexadr.vtn.openadr3.reporting import Reporting
from flexadr.vtn.openadr3.settings import OpenAdr3Settings
from flexadr.vtn.openadr3.showcase import Showcase
from flexadr.vtn.openadr3.subscribing import Subscribing
from flexadr.vtn.openadr3.writing import Order
from flexadr.vtn.services.background import in_rounds
from flexadr.vtn.services.context import Context
from flexadr.vtn.services.events import Events
from flexadr.vtn.services.readings import Readings
from flexadr.vtn.settlement.alarm import Alarm
from flexadr.vtn.store.database import Transaction


class OpenAdr3:
    def __init__(
        self, context: Context, settings: OpenAdr3Settings, events: Events, readings: Readings
    ) -> None:
        self.settings = settings
        self._context, self._database = context, context.database
        self._alarm, self._swept_at = Alarm(context.clock), EPOCH
        self._catalogue = catalogue = Catalogue(context.database.peers)
        context.database.peers.share("3.x upkeep", self._alarm.set, datetime | None)
        self._notifier = notifier = Notifier(context, settings, catalogue)
        self._ledger = ledger = Ledger(context.clock, catalogue, notifier)
        self._mirror = mirror = Mirror(context, self._alarm)
        granting = Granting(context, catalogue, mirror, notifier)
        self.witness = Showcase(context, ledger, mirror, granting, notifier)
        self.clients = Clients(context.database, ledger.end_subscriptions)
        self.reader = Reader(context, settings, catalogue)
        self.answering = Answering(context, events)
        self._publishing = Publishing(context, events, ledger, mirror)
        self._registry = Registry(ledger, granting, self.witness)
        self._reporting = Reporting(context, readings, self.reader, ledger, self.answering)
        self._subscribing = Subscribing(context.database, self.reader, ledger, notifier.callbacks)

    def recover(self, transaction: Transaction) -> None:
        """Rebuild from the store all that is held in memory."""
        connection, catalogue = transaction.connection, self._catalogue
        self.clients.recover(transaction)
        transaction.after_commit(catalogue.clear)
        for kind in HELD:
            for entry in store.find(connection, kind):
                transaction.after_commit(partial(catalogue.put, entry))
        for client_id, targets in store.all_grants(connection).items():
            transaction.after_commit(partial(catalogue.grant, client_id, targets))

    async def close(self) -> None:
        await self._notifier.callbacks.close()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        upkeep = partial(self._database.write, self._keep_up)
        rounds = in_rounds(self._context.clock, self._alarm, "OpenADR 3's upkeep", upkeep)
        async with self._notifier.running(), rounds:
            yield

    async def put(self, order: Order, request: WireObject) -> Entry:
        """Create or replace an object. Raises `InputError` if that is refused."""
        if isinstance(request, Report):
            return await self._reporting.put(order, request)
        if isinstance(request, Subscription):
            return await self._subscribing.put(order, request)
        writers: dict[str, Callable[[Order, Any, Transaction], Entry]] = {
            "PROGRAM": self._publishing.put_program,
            "EVENT": self._publishing.put_event,
            "VEN": self._registry.put_ven,
            "RESOURCE": self._registry.put_resource,
        }
        with self._notifier.sorter.giving_way() if order.caller.is_logic else nullcontext():
            return await self._database.write(partial(writers[order.kind], order, request))

    async def remove(self, order: Order) -> Entry:
        """Delete an object, with those that belong to it."""
        removers: dict[str, Callable[[Order, Transaction], Entry]] = {
            "PROGRAM": self._publishing.remove_program,
            "EVENT": self._publishing.remove_event,
            "VEN": self._registry.remove,
            "RESOURCE": self._registry.remove,
        }
        remove, site = partial(removers.get(order.kind, self._remove), order), order.caller.site
        sites = [site.id] if site and order.kind == "REPORT" else None
        return await self._database.write(remove, sites=sites)

    async def reach(self, event_id: str) -> Reach:
        return await self._database.read(
            partial(reach_of, event_id=event_id, checks=self._context.protocol_checks)
        )

    def _remove(self, order: Order, transaction: Transaction) -> Entry:
        entry = order.existing(transaction.connection)
        self._ledger.remove(transaction, entry)
        return entry

    def _keep_up(self, transaction: Transaction) -> datetime:
        """Mirror the next repeats of repeating events, and once a day forget what is long past."""
        connection, now = transaction.connection, self._context.clock.now()
        for entry in store.due_for_renewal(connection, now):
            (program,) = store.find(connection, "PROGRAM", id=entry.parent)
            renewed = self._mirror.follow(transaction, entry, program, renewing=True)
            self._ledger.keep(transaction, renewed)
        if now - self._swept_at >= DAY:
            self._swept_at = now
            store.forget_reports(connection, now - self.settings.kept_for)
            for entry in store.events_over(connection, now - self.settings.kept_for):
                self._ledger.remove(transaction, entry)
        return min(filter(None, (store.next_renewal(connection), self._swept_at + DAY)))
