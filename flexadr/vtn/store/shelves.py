"""Queries on the tables that keep one document under each name."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from sqlalchemy import Connection, Table, delete, insert, select

from flexadr.vtn.errors import NotFoundError
from flexadr.vtn.fleet.records import Limit
from flexadr.vtn.store import tables
from flexadr.vtn.trading.records import CongestionPoint, Contract, OfferRules, Party, PeerEntry

T = TypeVar("T")


@dataclass(frozen=True)
class Shelf(Generic[T]):
    """`lacking` is the message for a name that is not there."""

    table: Table
    lacking: str

    def all(self, connection: Connection) -> list[T]:
        return list(connection.scalars(select(self.table.c.document).order_by(self.table.c.name)))

    def find(self, connection: Connection, name: str) -> T | None:
        query = select(self.table.c.document).where(self.table.c.name == name)
        found: T | None = connection.scalar(query)
        return found

    def get(self, connection: Connection, name: str) -> T:
        if (found := self.find(connection, name)) is None:
            raise NotFoundError(self.lacking.format(name=name[:300]))
        return found

    def put(self, connection: Connection, name: str, document: T) -> None:
        connection.execute(delete(self.table).where(self.table.c.name == name))
        connection.execute(insert(self.table), {"name": name, "document": document})

    def remove(self, connection: Connection, name: str) -> None:
        self.get(connection, name)
        connection.execute(delete(self.table).where(self.table.c.name == name))


PARTY = Shelf[Party](tables.uftp_party, "UFTP is not set up; run `flexadr usef init --domain D`")
PEERS = Shelf[PeerEntry](tables.uftp_peers, "{name} is not a peer; see `flexadr usef peer list`")
POINTS = Shelf[CongestionPoint](
    tables.congestion_points, "no congestion point is {name!r}; see `flexadr usef point list`"
)
CONTRACTS = Shelf[Contract](
    tables.uftp_contracts, "there is no contract {name!r}; see `flexadr usef contract list`"
)
RULES = Shelf[OfferRules](
    tables.offer_rules, "no rules are set there; see `flexadr usef rules show`"
)
LIMITS = Shelf[Limit](tables.grid_limits, "{name!r} has no limit; see `flexadr portfolio show`")
