"""What every step of trading works with, within one transaction."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property, partial
from typing import TypeVar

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


@dataclass(frozen=True)
class Office:
    """`alarm` wakes the trader."""

    context: Context
    vault: Vault
    alarm: Alarm


class Desk:
    def __init__(self, office: Office, transaction: Transaction) -> None:
        self.office, self.context, self.transaction = office, office.context, transaction
        self.connection: Connection = transaction.connection
        self.now = office.context.clock.now()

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

    def send(self, peer: str, message: m.Message) -> None:
        signed = seal(message, self._identity)
        key = journal.add(self.connection, message, signed, peer, self.now, MessageState.QUEUED)
        self.context.outbox.put(self.transaction, OUTBOX_KIND, peer, str(key), signed)

    def contract(self, dso: str, point: str, contract_id: str | None) -> Contract:
        """The one named, or else the point's, or else the default terms."""
        if not contract_id and (known := POINTS.find(self.connection, point)):
            contract_id = known.contract
        return CONTRACTS.find(self.connection, f"{dso}:{contract_id}") or Contract(dso=dso)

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
        return await self._database.write(lambda transaction: work(Desk(self._office, transaction)))
