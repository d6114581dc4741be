"""Subscriptions. No address is stored before it has answered the challenge."""

import asyncio

from flexadr.profiles.openadr3.errors import ProblemError
from flexadr.profiles.openadr3.objects import ObjectOperation, Subscription
from flexadr.vtn.errors import NotFoundError
from flexadr.vtn.openadr3 import store
from flexadr.vtn.openadr3.callbacks import CallbackError, Callbacks
from flexadr.vtn.openadr3.entries import Entry
from flexadr.vtn.openadr3.ledger import Ledger
from flexadr.vtn.openadr3.reading import Reader
from flexadr.vtn.openadr3.writing import Order, check_room, dangling
from flexadr.vtn.store.database import Database, Transaction

MAX_OF_A_SITE, MAX_OF_LOGIC = 1000, 100_000


class Subscribing:
    def __init__(
        self, database: Database, reader: Reader, ledger: Ledger, callbacks: Callbacks
    ) -> None:
        self._database, self._reader = database, reader
        self._ledger, self._callbacks = ledger, callbacks

    async def put(self, order: Order, request: Subscription) -> Entry:
        caller, program_id = order.caller, request.program_id or ""
        for kind in {kind for each in request.object_operations for kind in each.objects}:
            caller.require_reading(kind)
        if order.id:
            await self._reader.get(caller, "SUBSCRIPTION", order.id)
        try:
            if program_id:
                await self._reader.get(caller, "PROGRAM", program_id)
        except NotFoundError:
            raise dangling("programID") from None
        await self._challenge(request.object_operations)

        def work(transaction: Transaction) -> Entry:
            connection = transaction.connection
            old = order.old(connection)
            if program_id and not store.count(connection, "PROGRAM", id=program_id):
                raise dangling("programID")
            if old is None:
                most = MAX_OF_LOGIC if caller.is_logic else MAX_OF_A_SITE
                check_room(connection, "SUBSCRIPTION", most, owner=caller.client_id)
            origin, owner = (old.origin, old.owner) if old else (order.origin, caller.client_id)
            document = self._ledger.stamped(request.model_copy(update={"client_id": owner}), old)
            return self._ledger.save(transaction, Entry(document, origin, owner, program_id), old)

        return await self._database.write(work)

    async def _challenge(self, operations: list[ObjectOperation]) -> None:
        places = {each.callback_url: index for index, each in reversed([*enumerate(operations)])}
        tries = (self._callbacks.challenge(operations[index]) for index in places.values())
        outcomes = await asyncio.gather(*tries, return_exceptions=True)
        for index, outcome in zip(places.values(), outcomes, strict=True):
            if isinstance(outcome, CallbackError):
                raise ProblemError(f"objectOperations.{index}.callbackUrl: {outcome}")
            if outcome is not None:
                raise outcome
