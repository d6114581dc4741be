"""The way from a stored change to webhooks and MQTT."""

from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager

from flexadr.profiles.openadr3.objects import ObjectType
from flexadr.vtn.openadr3.callbacks import Callbacks
from flexadr.vtn.openadr3.catalogue import Catalogue
from flexadr.vtn.openadr3.changes import Change, pack
from flexadr.vtn.openadr3.mqtt import MQTT, Publisher
from flexadr.vtn.openadr3.settings import OpenAdr3Settings
from flexadr.vtn.openadr3.webhooks import CHANGE, WEBHOOK, Courier, Sorter
from flexadr.vtn.services.context import Context
from flexadr.vtn.services.outbox import Outbox
from flexadr.vtn.store.database import Transaction


class Notifier:
    def __init__(self, context: Context, settings: OpenAdr3Settings, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self.callbacks = Callbacks(settings.webhooks)
        # Each has its own places for sending, so that slow subscribers hold up nothing else.
        self._changes = Outbox(context.clock, context.database, "3.x changes")
        self._deliveries = Outbox(context.clock, context.database, "webhooks")
        courier = Courier(context.roster, catalogue, self.callbacks)
        self.sorter = Sorter(context, catalogue, courier, self._deliveries)
        self._changes.register(CHANGE, self.sorter)
        self._deliveries.register(WEBHOOK, courier)
        self._publisher = settings.mqtt and Publisher(settings.mqtt, context.roster, catalogue)
        if self._publisher:
            self._changes.register(MQTT, self._publisher)

    def is_heard(self, kind: ObjectType) -> bool:
        return self._publisher is not None or kind in self._catalogue.watched

    def tell(self, transaction: Transaction, changes: Sequence[Change]) -> None:
        """They are all of one kind."""
        if not changes:
            return
        body = pack(changes)
        if changes[0].kind in self._catalogue.watched:
            self._changes.put(transaction, CHANGE, "subscribers", "", body)
        if self._publisher:
            self._changes.put(transaction, MQTT, "broker", "", body)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async with AsyncExitStack() as stack:
            if self._publisher:
                stack.push_async_callback(self._publisher.close)
            await stack.enter_async_context(self._deliveries.running())
            await stack.enter_async_context(self._changes.running())
            yield
