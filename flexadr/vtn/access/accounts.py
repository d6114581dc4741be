"""Named accounts. Each has a token for the API and the console, and may have a password."""

import hmac
import secrets
from typing import Any

from sqlalchemy import ColumnElement, Connection, delete, func, insert, select, update

from flexadr.core.errors import InputError
from flexadr.core.times import parse_zone
from flexadr.vtn.access.passwords import Passwords
from flexadr.vtn.access.records import BUILT_IN, OPERATOR, Account, AccountToken, Role
from flexadr.vtn.errors import ConflictError, FieldError, NotFoundError
from flexadr.vtn.services.context import Context
from flexadr.vtn.services.names import check_name
from flexadr.vtn.services.roster import hash_secret
from flexadr.vtn.store.console_tables import logins, users
from flexadr.vtn.store.database import Transaction

MAX_ACCOUNTS = 1000
_TOKEN_PREFIX = "flexadr_"


def find(connection: Connection, *conditions: ColumnElement[bool]) -> list[Account]:
    rows = connection.execute(select(users).where(*conditions).order_by(users.c.name))
    return [
        Account(row.name, Role(row.role), row.timezone, bool(row.password_hash), row.created_at)
        for row in rows
    ]


def named(connection: Connection, name: str) -> Account:
    for account in [OPERATOR] if name == BUILT_IN else find(connection, users.c.name == name):
        return account
    raise NotFoundError(f"no account is named {name!r}; see `flexadr account list`")


class Accounts:
    """`operator_token` is the server's own, and is set before the first request."""

    def __init__(self, context: Context) -> None:
        self._clock, self._database = context.clock, context.database
        self._passwords = Passwords()
        self.operator_token = ""

    async def add(
        self, name: str, role: Role, password: str = "", timezone: str = ""
    ) -> AccountToken:
        check_name("name", name)
        if name.casefold() == BUILT_IN:
            raise FieldError("name", f"{BUILT_IN!r} stands for the server's own token")
        token = _new_token()
        row = await self._columns(role, password, timezone)
        row |= {"name": name, "token_hash": hash_secret(token), "created_at": self._clock.now()}

        def work(transaction: Transaction) -> None:
            connection = transaction.connection
            if find(connection, users.c.name == name):
                raise ConflictError(f"an account named {name!r} already exists")
            if (connection.scalar(select(func.count()).select_from(users)) or 0) >= MAX_ACCOUNTS:
                raise ConflictError(f"there are {MAX_ACCOUNTS} accounts already; remove one")
            connection.execute(insert(users), row)

        await self._database.write(work)
        return AccountToken(name, role, token)

    async def all(self) -> list[Account]:
        return await self._database.read(find)

    async def change(
        self,
        name: str,
        role: Role | None = None,
        password: str | None = None,
        timezone: str | None = None,
    ) -> Account:
        """None leaves a thing as it is, and "" takes it away. A new password ends its sessions."""
        row = await self._columns(role, password, timezone)
        return await self._update(name, row, log_out=password is not None)

    async def renew_token(self, name: str) -> AccountToken:
        """The old token stops working at once, and the account's sessions end."""
        token = _new_token()
        account = await self._update(name, {"token_hash": hash_secret(token)}, log_out=True)
        return AccountToken(name, account.role, token)

    async def remove(self, name: str) -> None:
        def work(transaction: Transaction) -> None:
            _check_stored(transaction.connection, name)
            transaction.connection.execute(delete(logins).where(logins.c.name == name))
            transaction.connection.execute(delete(users).where(users.c.name == name))

        await self._database.write(work)

    async def with_token(self, token: str) -> Account | None:
        """Whose token it is, if anybody's."""
        own = self.operator_token.encode()
        if own and hmac.compare_digest(token.encode(errors="replace"), own):
            return OPERATOR
        if not token.startswith(_TOKEN_PREFIX):
            return None
        is_it = users.c.token_hash == hash_secret(token)
        return next(iter(await self._database.read(lambda each: find(each, is_it))), None)

    async def with_password(self, name: str, password: str) -> Account | None:
        """That account, if the password is its own."""

        def work(connection: Connection) -> tuple[list[Account], str]:
            stored = connection.scalar(select(users.c.password_hash).where(users.c.name == name))
            return find(connection, users.c.name == name), stored or ""

        found, stored = await self._database.read(work) if name.isprintable() else ([], "")
        return found[0] if await self._passwords.matches(password, stored) else None

    async def _update(self, name: str, row: dict[str, Any], *, log_out: bool) -> Account:
        def work(transaction: Transaction) -> Account:
            connection = transaction.connection
            _check_stored(connection, name)
            if row:
                connection.execute(update(users).where(users.c.name == name), row)
            if log_out:
                connection.execute(delete(logins).where(logins.c.name == name))
            return named(connection, name)

        return await self._database.write(work)

    async def _columns(
        self, role: Role | None, password: str | None, timezone: str | None
    ) -> dict[str, Any]:
        try:
            row = {"role": role and role.value, "timezone": timezone and parse_zone(timezone).key}
        except InputError as error:
            raise FieldError("timezone", str(error)) from None
        row["password_hash"] = password and await self._passwords.hashed(password)
        return {column: value for column, value in row.items() if value is not None}


def _check_stored(connection: Connection, name: str) -> None:
    if named(connection, name) is OPERATOR:
        raise ConflictError(f"{BUILT_IN!r} is the server's own token; FLEXADR_TOKEN replaces it")


def _new_token() -> str:
    return _TOKEN_PREFIX + secrets.token_urlsafe(32)
