"""The clients that act as business logic. A site's credentials come with its enrolment."""

import secrets
from collections.abc import Callable, Collection
from dataclasses import asdict, dataclass, field, replace
from functools import partial

from sqlalchemy import Connection, delete, insert, select

from flexadr.vtn.errors import ConflictError, FieldError, NotFoundError
from flexadr.vtn.openadr3.callers import LOGIC_SCOPES
from flexadr.vtn.openadr3.tables import clients
from flexadr.vtn.services.audiences import new_id
from flexadr.vtn.services.names import check_name
from flexadr.vtn.services.roster import hash_secret
from flexadr.vtn.store.database import Database, Transaction


@dataclass(frozen=True, slots=True)
class Client:
    name: str
    client_id: str
    secret_hash: str = field(repr=False)
    scopes: str


@dataclass(frozen=True, slots=True)
class ClientCredentials:
    """The secret is not kept, so it cannot be shown again. `scopes` are parted by spaces."""

    name: str
    client_id: str
    client_secret: str = field(repr=False)
    scopes: str


class Clients:
    def __init__(self, database: Database, on_removal: Callable[[Transaction, str], None]) -> None:
        self._database, self._on_removal = database, on_removal
        self._by_id: dict[str, Client] = {}
        database.peers.share("client", self._hold, Client)
        database.peers.share("client gone", self._forget, str)

    def recover(self, transaction: Transaction) -> None:
        found = {c.client_id: Client(*c) for c in transaction.connection.execute(select(clients))}
        transaction.after_commit(self._by_id.clear)
        transaction.after_commit(partial(self._by_id.update, found))

    def with_id(self, client_id: str) -> Client | None:
        return self._by_id.get(client_id)

    def all(self) -> list[Client]:
        return sorted(self._by_id.values(), key=lambda each: each.name)

    async def add(self, name: str, scopes: Collection[str] = ()) -> ClientCredentials:
        """Without `scopes`, it gets all those of business logic."""
        check_name("name", name)
        if not LOGIC_SCOPES.issuperset(scopes):
            raise FieldError("scopes", f"choose among {', '.join(sorted(LOGIC_SCOPES))}")
        client = Client(name, new_id("logic"), "", " ".join(sorted({*scopes} or LOGIC_SCOPES)))

        def work(transaction: Transaction) -> ClientCredentials:
            if transaction.connection.scalar(select(clients.c.name).where(clients.c.name == name)):
                raise ConflictError(f"a client named {name!r} already exists")
            return self._with_new_secret(transaction, client)

        return await self._database.write(work)

    async def renew_secret(self, name: str) -> ClientCredentials:
        """The old secret, and every token got with it, stop working at once."""
        return await self._database.write(
            lambda each: self._with_new_secret(each, _take(each.connection, name))
        )

    async def remove(self, name: str) -> None:
        """Its tokens and subscriptions end. Its programs and events stay."""

        def work(transaction: Transaction) -> None:
            client_id = _take(transaction.connection, name).client_id
            self._on_removal(transaction, client_id)
            transaction.after_commit(partial(self._forget, client_id))

        await self._database.write(work)

    def _hold(self, client: Client) -> None:
        self._by_id[client.client_id] = client

    def _forget(self, client_id: str) -> None:
        self._by_id.pop(client_id, None)

    def _with_new_secret(self, transaction: Transaction, client: Client) -> ClientCredentials:
        secret = secrets.token_urlsafe(32)
        client = replace(client, secret_hash=hash_secret(secret))
        transaction.connection.execute(insert(clients), asdict(client))
        transaction.after_commit(partial(self._hold, client))
        return ClientCredentials(client.name, client.client_id, secret, client.scopes)


def _take(connection: Connection, name: str) -> Client:
    for row in connection.execute(delete(clients).where(clients.c.name == name).returning(clients)):
        return Client(*row)
    raise NotFoundError(f"no client is named {name!r}; see `flexadr client list`")
