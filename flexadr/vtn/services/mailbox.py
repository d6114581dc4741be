"""What a VEN must be told besides its events, kept until it answers.

Each order is a letter in the outbox's table, stored with its cause and mirrored here so that a poll
needs no database. A poll fetches it or a push brings it, again and again at growing intervals.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial

from flexadr.core.times import EPOCH
from flexadr.vtn.store import outbox
from flexadr.vtn.store.database import Transaction
from flexadr.vtn.store.peers import ALONE, Peers

KIND = "held for a VEN"
REREGISTER, UNREGISTER = "reregister", "unregister"
MAX_TRIES = 10
_MAX_WAIT_DOUBLINGS = 4


@dataclass(slots=True)
class Order:
    body: bytes
    due_at: datetime = EPOCH
    tries: int = 0


class Mailbox:
    """`on_change(ven_id)` hears of each new order."""

    def __init__(self, poll_period: timedelta, peers: Peers = ALONE) -> None:
        self._first_wait, self._peers = poll_period, peers
        self._orders: dict[str, dict[str, Order]] = {}
        self.on_change: Callable[[str], None] = lambda ven_id: None
        peers.share("order", self._hold, str, str, bytes)
        peers.share("orders gone", self._forget, str, str)
        peers.share("order sent", self._sent_elsewhere, str, str, datetime, int)

    def put(self, transaction: Transaction, ven_id: str, reference: str, body: bytes) -> None:
        """It replaces any order with that reference."""
        outbox.discard(transaction.connection, KIND, ven_id, reference)
        outbox.add(transaction.connection, KIND, ven_id, reference, body, EPOCH)
        transaction.after_commit(partial(self._hold, ven_id, reference, body))

    def discard(self, transaction: Transaction, ven_id: str, prefix: str = "") -> None:
        """The orders whose reference starts so."""
        outbox.discard(transaction.connection, KIND, ven_id, prefix)
        transaction.after_commit(partial(self._forget, ven_id, prefix))

    def recover(self, transaction: Transaction) -> None:
        transaction.after_commit(self._orders.clear)
        for each in outbox.all_of(transaction.connection, KIND):
            hold = partial(self._hold, each.destination, each.reference, each.body)
            transaction.after_commit(hold)

    def holds(self, ven_id: str, reference: str) -> bool:
        return reference in self._orders.get(ven_id, ())

    def references(self, ven_id: str) -> list[str]:
        return list(self._orders.get(ven_id, ()))

    def due_at(self, ven_id: str) -> datetime | None:
        if ven_id not in self._orders:
            return None
        orders = self._orders[ven_id].values()
        return min((each.due_at for each in orders if each.tries < MAX_TRIES), default=None)

    def take(self, ven_id: str, now: datetime) -> Order | None:
        """The oldest order that is due, if any. It counts as sent."""
        if orders := self._orders.get(ven_id):
            for reference, each in orders.items():
                if each.due_at <= now and each.tries < MAX_TRIES:
                    each.due_at = now + self._first_wait * 2 ** min(each.tries, _MAX_WAIT_DOUBLINGS)
                    each.tries += 1
                    told = (ven_id, reference, each.due_at, each.tries)
                    self._peers.tell(self._sent_elsewhere, *told)
                    return each
        return None

    @staticmethod
    def put_back(order: Order) -> None:
        order.due_at, order.tries = EPOCH, order.tries - 1

    def _sent_elsewhere(self, ven_id: str, reference: str, due_at: datetime, tries: int) -> None:
        if order := self._orders.get(ven_id, {}).get(reference):
            order.due_at, order.tries = due_at, tries

    def _hold(self, ven_id: str, reference: str, body: bytes) -> None:
        self._orders.setdefault(ven_id, {})[reference] = Order(body)
        self.on_change(ven_id)

    def _forget(self, ven_id: str, prefix: str) -> None:
        orders = self._orders.pop(ven_id, {})
        if kept := {key: each for key, each in orders.items() if not key.startswith(prefix)}:
            self._orders[ven_id] = kept
