"""Notifications by webhook.

A write puts one letter in the outbox, however many have subscribed. `Sorter` turns it into one for
each callback, and `Courier` delivers those: in order for each callback, and at least once.
"""

import logging
from collections.abc import Iterator
from datetime import timedelta

from flexadr.core.times import MINUTE
from flexadr.profiles.openadr3.objects import Subscription, Version
from flexadr.vtn.openadr3.callbacks import CallbackError, Callbacks
from flexadr.vtn.openadr3.callers import Caller
from flexadr.vtn.openadr3.catalogue import AIMED, Catalogue
from flexadr.vtn.openadr3.changes import Change, News, unpack
from flexadr.vtn.openadr3.entries import Entry, Origin
from flexadr.vtn.services.context import Context
from flexadr.vtn.services.outbox import Outbox, Result
from flexadr.vtn.store import outbox
from flexadr.vtn.store.database import Transaction
from flexadr.vtn.store.outbox import Letter

CHANGE, WEBHOOK = "openadr3-change", "openadr3-webhook"
MAX_ATTEMPTS = 15
_NEVER_TAKEN = (400, 410, 413, 422)
log = logging.getLogger(__name__)


def back_off(attempts: int) -> timedelta:
    return min(timedelta(seconds=2 ** min(attempts, 10)), 10 * MINUTE)


class Sorter:
    def __init__(self, context: Context, catalogue: Catalogue, deliveries: Outbox) -> None:
        self._context, self._catalogue, self._deliveries = context, catalogue, deliveries
        self._sorted: list[tuple[str, bytes]] = []

    async def send(self, letter: Letter) -> Result:
        self._sorted = [
            (f"{subscription_id} {url}", body)
            for change in unpack(letter.body)
            for subscription in self._subscriptions(change)
            for subscription_id, url, body in self._letters(change, subscription)
        ]
        return Result(delivered=True)

    def conclude(self, transaction: Transaction, letter: Letter, result: Result) -> None:
        self._deliveries.put_all(transaction, WEBHOOK, self._sorted)
        self._sorted = []

    def _subscriptions(self, change: Change) -> Iterator[Entry]:
        if change.sites is None or change.for_logic:
            yield from self._catalogue.all("SUBSCRIPTION")
        else:
            for client_id in change.sites:
                yield from self._catalogue.owned_by("SUBSCRIPTION", client_id)

    def _letters(self, change: Change, entry: Entry) -> Iterator[tuple[str, str, bytes]]:
        subscription = entry.document
        assert isinstance(subscription, Subscription)
        site = self._context.roster.with_client_id(entry.owner)
        if site is None and entry.origin is Origin.SITE:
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
            yield entry.id, url, news.body(version)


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
    def __init__(self, catalogue: Catalogue, callbacks: Callbacks) -> None:
        self._catalogue, self._callbacks = catalogue, callbacks

    async def send(self, letter: Letter) -> Result:
        subscription_id, _, url = letter.destination.partition(" ")
        entry = self._catalogue.get("SUBSCRIPTION", subscription_id)
        operations = getattr(entry and entry.document, "object_operations", ())
        target = next((each for each in operations if each.callback_url == url), None)
        if target is None:
            return Result(delivered=False)
        try:
            status = await self._callbacks.post(target, letter.body)
        except CallbackError as error:
            fault = str(error)
        else:
            fault = f"it answered HTTP {status}"
            if status < 400 or status in _NEVER_TAKEN:
                return Result(status < 300, fault)
        is_last = letter.attempts + 1 >= MAX_ATTEMPTS
        return Result(False, fault, None if is_last else back_off(letter.attempts))

    def conclude(self, transaction: Transaction, letter: Letter, result: Result) -> None:
        if result.delivered:
            return
        if result.fault:  # the URL may hold a secret, so it is not logged
            subscription_id = letter.destination.partition(" ")[0]
            log.warning("gave up notifying subscription %s: %s", subscription_id, result.fault)
        if not result.fault or letter.attempts + 1 >= MAX_ATTEMPTS:
            outbox.discard(transaction.connection, WEBHOOK, letter.destination, "")
