"""What every step of trading works with, within one transaction.

A step asks for what takes long through `Desk.prepared`. If that is not at hand, the step is rolled
back, the work is done on a reader, and the step runs again. So other writes never wait for it, and
each step still decides on the database as it is when it is stored.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property, partial
from typing import Any, TypeVar

from sqlalchemy import Connection

from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp.market import Market
from flexadr.profiles.uftp.parts import Role
from flexadr.profiles.uftp.signing import Identity, seal
from flexadr.vtn.errors import ConflictError
from flexadr.vtn.services.context import Context
from flexadr.vtn.settlement.alarm import Alarm
from flexadr.vtn.store import holds, journal, trades
from flexadr.vtn.store.database import Transaction
from flexadr.vtn.store.shelves import CONTRACTS, PARTY, POINTS, RULES
from flexadr.vtn.trading.records import (
    Contract,
    MessageState,
    OfferRules,
    Party,
    Trade,
    TradeStatus,
)
from flexadr.vtn.trading.vault import Vault

T = TypeVar("T")

OUTBOX_KIND = "uftp"
SIGNING_KEY = "signing-key"
_MOST_PREPARATIONS = 6


@dataclass(frozen=True)
class Office:
    """`alarm` wakes the trader."""

    context: Context
    vault: Vault
    alarm: Alarm

    async def write(self, step: Callable[["Desk"], T]) -> T:
        """Run a step until all that it asks for is prepared. It must be safe to run again."""
        database, ready = self.context.database, dict[Hashable, Any]()
        for _ in range(_MOST_PREPARATIONS):
            try:
                return await database.write(lambda t: step(Desk(self, t, ready, may_wait=True)))
            except _UnpreparedError as lack:
                ready[lack.key] = await database.read(partial(self._prepare, lack.work))
        return await database.write(lambda t: step(Desk(self, t, ready)))

    def _prepare(self, work: Callable[["Desk"], T], connection: Connection) -> T:
        return work(Desk(self, Transaction(connection)))


class _UnpreparedError(Exception):
    def __init__(self, key: Hashable, work: Callable[["Desk"], Any]) -> None:
        self.key, self.work = key, work


class Desk:
    def __init__(
        self,
        office: Office,
        transaction: Transaction,
        ready: dict[Hashable, Any] | None = None,
        may_wait: bool = False,
    ) -> None:
        self._ready, self._may_wait = ready or {}, may_wait
        self.office, self.context, self.transaction = office, office.context, transaction
        self.connection: Connection = transaction.connection
        self.now = office.context.clock.now()

    def prepared(
        self,
        key: Hashable,
        work: Callable[["Desk"], T],
        still_good: Callable[[T], bool] = lambda found: True,
    ) -> T:
        """What `work` finds. It must only read, and does not see this step's own writes.

        `key` must hold all that it takes from the step.
        """
        if key in self._ready and still_good(self._ready[key]):
            found: T = self._ready[key]
            return found
        if self._may_wait:
            raise _UnpreparedError(key, work)
        return work(self)

    @cached_property
    def party(self) -> Party:
        return PARTY.get(self.connection, "")

    @cached_property
    def market(self) -> Market:
        return self.party.market

    @cached_property
    def _identity(self) -> Identity:
        vault = self.office.vault
        if secret := vault.get(SIGNING_KEY):
            identity = Identity.restore(self.party.domain, Role.AGR, secret)
            if identity.public_key == self.party.public_key:
                return identity
        raise ConflictError(
            f"the signing key is not in {vault.path}; restore that file and restart, "
            "or make a new key with `flexadr usef init --new-key`"
        )

    def header(self, domain: str, version: str, conversation_id: str | None = None) -> m.Header:
        return m.new_header(self.party.domain, domain, self.now, version, conversation_id)

    def sealed(self, message: m.Message) -> bytes:
        return seal(message, self._identity)

    def send(self, peer: str, message: m.Message, signed: bytes = b"") -> None:
        signed = signed or self.sealed(message)
        key = journal.add(self.connection, message, signed, peer, self.now, MessageState.QUEUED)
        self.context.outbox.put(self.transaction, OUTBOX_KIND, peer, str(key), signed)

    def contract(self, dso: str, point: str, contract_id: str | None) -> Contract:
        """The one named, or else the point's, or else the default terms."""
        if not contract_id and (known := POINTS.find(self.connection, point)):
            contract_id = known.contract
        return CONTRACTS.find(self.connection, f"{dso}:{contract_id}") or Contract(dso=dso)

    def baseline_terms(self, trade: Trade) -> Contract | None:
        """The contract that says what the trade's BaselineReference means, if it has one."""
        if not trade.baseline_reference:
            return None
        on_file = (each for each in CONTRACTS.all(self.connection) if each.dso == trade.dso)
        own = self.contract(trade.dso, trade.point, trade.contract_id)
        naming = (e for e in (own, *on_file) if e.baseline_reference == trade.baseline_reference)
        return next(naming, None)

    def rules(self, point: str) -> OfferRules | None:
        return RULES.find(self.connection, point) or RULES.find(self.connection, "")

    def trades_at(self, point: str, period: date, *statuses: TradeStatus) -> list[Trade]:
        each = trades.columns
        where = (each.point == point, each.period == str(period), each.status.in_(statuses))
        return trades.find(self.connection, *where)

    def save(self, trade: Trade, due_at: datetime | None) -> Trade:
        trades.save(self.connection, trade, due_at)
        self.wake(due_at)
        return trade

    def close(self, trade: Trade, status: TradeStatus, reason: str) -> Trade:
        """End a trade that was not sold, and free its sites."""
        holds.release(self.connection, trade.id)
        return self.save(trade.but(status=status, reason=reason), None)

    def wake(self, moment: datetime | None) -> None:
        self.transaction.after_commit(partial(self.office.alarm.set, moment))


class DeskService:
    def __init__(self, office: Office) -> None:
        self._office, self._database = office, office.context.database

    async def _write(self, work: Callable[[Desk], T]) -> T:
        return await self._office.write(work)
