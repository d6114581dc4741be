"""Notifications by webhook.

A write puts one letter in the outbox, however many have subscribed. It stays there while `Sorter`
tries each callback once. Only a callback that fails, is slow or has a backlog gets a letter of its
own, which `Courier` retries. So each callback hears in order, and at least once.
"""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from hashlib import sha256

from flexadr.core.times import MINUTE
from flexadr.profiles.openadr3.objects import ObjectOperation, Subscription, Version
from flexadr.vtn.openadr3.callbacks import CallbackError, Callbacks
from flexadr.vtn.openadr3.callers import Caller
from flexadr.vtn.openadr3.catalogue import AIMED, Catalogue
from flexadr.vtn.openadr3.changes import Change, News, unpack
from flexadr.vtn.openadr3.entries import Entry, Origin
from flexadr.vtn.services.context import Context
from flexadr.vtn.services.outbox import Outbox, Result
from flexadr.vtn.services.roster import Roster
from flexadr.vtn.store import outbox
from flexadr.vtn.store.database import Transaction
from flexadr.vtn.store.outbox import Letter

CHANGE, WEBHOOK = "openadr3-change", "openadr3-webhook"
MAX_RETRIES = 15
FIRST_TRY_S = 3.0
_FIRST_TRIES_AT_ONCE = 8
_LONGEST_LABEL = 500
_NEVER_TAKEN = (400, 410, 413, 422)
log = logging.getLogger(__name__)


def back_off(attempts: int) -> timedelta:
    return min(timedelta(seconds=2 ** min(attempts, 10)), 10 * MINUTE)


class Sorter:
    """It is sent one letter at a time."""

    def __init__(
        self, context: Context, catalogue: Catalogue, courier: "Courier", retries: Outbox
    ) -> None:
        self._context, self._catalogue = context, catalogue
        self._courier, self._retries = courier, retries
        self._left: list[tuple[str, bytes]] = []
        self._slow: set[str] = set()
        self._turn, self._writers = asyncio.Event(), 0

    @contextmanager
    def giving_way(self) -> Iterator[None]:
        """Hold first tries back while business logic waits for a write; each end lets a few by."""
        self._writers += 1
        self._turn.clear()
        try:
            yield
        finally:
            self._writers -= 1
            self._turn.set()
            if self._writers:
                self._turn.clear()

    async def send(self, letter: Letter) -> Result:
        lanes = await self._context.database.read(outbox.lanes)
        taken = {destination for kind, destination in lanes if kind == WEBHOOK}
        self._slow = {each for each in self._slow if self._courier.target_of(each)}
        self._left = []
        pending = (
            each
            for change in unpack(letter.body)
            for subscription in self._subscriptions(change)
            for each in self._letters(change, subscription)
        )
        async with asyncio.TaskGroup() as group:
            for _ in range(_FIRST_TRIES_AT_ONCE):
                group.create_task(self._try_first(pending, taken))
        self._left += pending
        return Result(delivered=True)

    def conclude(self, transaction: Transaction, letter: Letter, result: Result) -> None:
        self._retries.put_all(transaction, WEBHOOK, self._left)
        self._left = []

    async def _try_first(self, pending: Iterator[tuple[str, bytes]], taken: set[str]) -> None:
        """It stops at a slow callback, so those cannot hold up the next change for long."""
        for destination, body in pending:
            if destination in taken or destination in self._slow:
                self._left.append((destination, body))
                continue
            taken.add(destination)
            place = len(self._left)
            if self._writers:
                await self._turn.wait()
            try:
                async with asyncio.timeout(FIRST_TRY_S):
                    result = await self._courier.post(destination, body)
            except TimeoutError:
                self._slow.add(destination)
                self._left.insert(place, (destination, body))
                return
            if result.retry_after is not None:
                self._left.insert(place, (destination, body))
            else:
                _log_loss(destination, result)

    def _subscriptions(self, change: Change) -> list[Entry]:
        if change.sites is None or change.for_logic:
            return list(self._catalogue.all("SUBSCRIPTION"))
        return [e for each in change.sites for e in self._catalogue.owned_by("SUBSCRIPTION", each)]

    def _letters(self, change: Change, entry: Entry) -> Iterator[tuple[str, bytes]]:
        subscription = entry.document
        assert isinstance(subscription, Subscription)
        site = self._context.roster.with_client_id(entry.owner)
        if site.access.suspended if site else entry.origin is Origin.SITE:
            return
        caller = Caller(entry.owner, frozenset(), site)
        news = change.told_to(caller, self._catalogue.grants(entry.owner))
        version = Version.V3_1 if subscription.legacy is None else Version.V3_0
        if news is None or not _is_wanted(subscription, news, change):
            return
        if not news.entry.fits(version):
            # As when 3.1 cancels an event by its period: to 3.0.1 it is then gone.
            gone = Change(change.kind, change.before, "", change.owner, change.program_targets)
            news = gone.told_to(caller, news.grants) if change.sites is None else None
            if news is None or not news.entry.fits(version):
                return
        operations = subscription.object_operations
        covering = (each for each in operations if each.covers(change.kind, news.operation))
        for url in dict.fromkeys(each.callback_url for each in covering):
            yield f"{entry.id} {_label(url)}", news.body(version)


def _label(url: str) -> str:
    """It is indexed, and PostgreSQL limits the length of that."""
    return url if len(url) <= _LONGEST_LABEL else sha256(url.encode()).hexdigest()


def _is_wanted(subscription: Subscription, news: News, change: Change) -> bool:
    if subscription.program_id and news.program_id not in (None, subscription.program_id):
        return False
    wanted = set(subscription.targets or ())
    if not wanted:
        return True
    if change.kind in AIMED and not news.caller.is_logic:
        wanted &= news.grants  # or the filter would tell a site who else is targeted
        if change.sites:
            return bool(wanted)
    return not wanted.isdisjoint(news.entry.targets.keys())


class Courier:
    def __init__(self, roster: Roster, catalogue: Catalogue, callbacks: Callbacks) -> None:
        self._roster, self._catalogue, self._callbacks = roster, catalogue, callbacks

    def target_of(self, destination: str) -> ObjectOperation | None:
        """None if the subscription is gone or has another callback, or its site is suspended."""
        subscription_id, _, label = destination.partition(" ")
        entry = self._catalogue.get("SUBSCRIPTION", subscription_id)
        site = self._roster.with_client_id(entry.owner) if entry else None
        if site and site.access.suspended:
            return None
        operations = getattr(entry and entry.document, "object_operations", ())
        return next(
            (
                each
                for each in operations
                if label in (each.callback_url, _label(each.callback_url))
            ),
            None,
        )

    async def post(self, destination: str, body: bytes, attempts: int = 0) -> Result:
        target = self.target_of(destination)
        if target is None:
            return Result(delivered=False)
        try:
            status = await self._callbacks.post(target, body)
        except CallbackError as error:
            fault = str(error)
        else:
            fault = f"it answered HTTP {status}"
            if status < 400 or status in _NEVER_TAKEN:
                return Result(status < 300, fault)
        return Result(False, fault, None if attempts + 1 >= MAX_RETRIES else back_off(attempts))

    async def send(self, letter: Letter) -> Result:
        return await self.post(letter.destination, letter.body, letter.attempts)

    def conclude(self, transaction: Transaction, letter: Letter, result: Result) -> None:
        _log_loss(letter.destination, result)
        if not result.delivered and (not result.fault or letter.attempts + 1 >= MAX_RETRIES):
            outbox.discard(transaction.connection, WEBHOOK, letter.destination, "")


def _log_loss(destination: str, result: Result) -> None:
    if result.fault and not result.delivered:  # the URL may hold a secret, so it is not logged
        subscription_id = destination.partition(" ")[0]
        log.warning("gave up notifying subscription %s: %s", subscription_id, result.fault)
