"""Browsers' sessions, links that open one, and the limit on failed logins. All in the database."""

import hmac
import ipaddress
import secrets
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta

from sqlalchemy import Connection, delete, insert, select, update

from flexadr.core.errors import InputError
from flexadr.core.times import DAY, HOUR, MINUTE, format_duration, parse_zone
from flexadr.vtn.access.accounts import Accounts, named
from flexadr.vtn.access.records import Account
from flexadr.vtn.errors import FieldError, NotFoundError
from flexadr.vtn.services.context import Context
from flexadr.vtn.store.console_tables import login_attempts, logins
from flexadr.vtn.store.database import Transaction

IDLE_LIMIT, LIFETIME = 12 * HOUR, 30 * DAY
FAILURE_WINDOW = 15 * MINUTE
# The tightest limit is on both together, so that a guesser seldom locks out anybody elsewhere.
MAX_FOR_BOTH, MAX_FOR_ADDRESS, MAX_FOR_NAME = 5, 30, 100
MAX_LOGINS = 100
_PROLONGED_EVERY = 10 * MINUTE
_SESSION, _LINK = "session", "link"


class LoginError(InputError):
    """The name, password, token or link is wrong."""


class BarredError(LoginError):
    def __init__(self, wait: timedelta) -> None:
        minutes = max(1, -(-wait // MINUTE))
        super().__init__(f"too many failed logins; try again in {minutes} min")
        self.wait = wait


class Logins:
    def __init__(self, context: Context, accounts: Accounts) -> None:
        self._clock, self._database, self._accounts = context.clock, context.database, accounts

    async def check(self, name: str, secret: str, address: str) -> Account:
        """`secret` is that name's password, or anybody's token. Raises `LoginError`."""
        now, each = self._clock.now(), login_attempts.c
        network, name_hash = _network(address), name and self._hash(name)

        def count(transaction: Transaction) -> None:
            connection = transaction.connection
            _check_allowed(connection, network, name_hash, now)
            connection.execute(delete(login_attempts).where(each.at <= now - FAILURE_WINDOW))
            row = {"address": network, "name_hash": name_hash, "at": now}
            connection.execute(insert(login_attempts), row)

        await self._database.read(lambda each: _check_allowed(each, network, name_hash, now))
        await self._database.write(count)  # beforehand, so that guesses at once all count
        account = await self._accounts.with_token(secret.strip())
        if account is None and name:
            account = await self._accounts.with_password(name, secret)
        if account is None:
            raise LoginError(
                "the name or the password is wrong" if name else "that is not a valid token"
            )
        # One's own token must not wipe the count of guesses at somebody else's secret.
        forgiven = [each.address == network, each.name_hash == name_hash]
        forgiven += [] if name == account.name else [each.key == _latest(network, name_hash)]
        forgive = delete(login_attempts).where(*forgiven)
        await self._database.write(lambda transaction: transaction.connection.execute(forgive))
        return account

    async def open(self, name: str, browser_zone: str = "") -> str:
        """A new session's secret. A zone that is not known is passed over."""
        zone = ""
        with suppress(InputError):
            zone = parse_zone(browser_zone[:100]).key
        return await self._add(name, _SESSION, IDLE_LIMIT, zone)

    async def new_link(self, name: str, lifetime: timedelta) -> str:
        """A secret that opens sessions of that account for so long."""
        if not timedelta(0) < lifetime <= LIFETIME:
            raise FieldError("lifetime", f"must be more than 0, up to {format_duration(LIFETIME)}")
        return await self._add(name, _LINK, lifetime, "")

    async def of_link(self, secret: str) -> Account | None:
        return await self._holder(secret, _LINK)

    async def of_session(self, secret: str) -> Account | None:
        """With the browser's zone if it has none of its own. Using a session keeps it open."""
        return await self._holder(secret, _SESSION)

    async def close(self, secret: str) -> None:
        end = delete(logins).where(logins.c.secret_hash == self._hash(secret))
        await self._database.write(lambda transaction: transaction.connection.execute(end))

    def _hash(self, text: str) -> str:
        """Keyed, so that a new operator's token ends every session."""
        key = self._accounts.operator_token.encode()
        return hmac.digest(key, b"login\n" + text.encode(errors="replace"), "sha256").hex()

    async def _add(self, name: str, kind: str, lifetime: timedelta, zone: str) -> str:
        secret, now, each = secrets.token_urlsafe(32), self._clock.now(), logins.c
        row = {"secret_hash": self._hash(secret), "name": name, "kind": kind, "timezone": zone}

        def work(transaction: Transaction) -> None:
            connection = transaction.connection
            named(connection, name)
            own = select(each.secret_hash).where(each.name == name, each.kind == kind)
            surplus = own.order_by(each.expires_at.desc()).offset(MAX_LOGINS - 1)
            over = (each.expires_at <= now) | each.secret_hash.in_(surplus)
            connection.execute(delete(logins).where(over))
            times = {"opened_at": now, "expires_at": now + lifetime}
            connection.execute(insert(logins), row | times)

        await self._database.write(work)
        return secret

    async def _holder(self, secret: str, kind: str) -> Account | None:
        now, each = self._clock.now(), logins.c
        is_it = (each.secret_hash == self._hash(secret), each.kind == kind, each.expires_at > now)

        def work(connection: Connection) -> tuple[Account | None, datetime | None]:
            for row in connection.execute(select(logins).where(*is_it)).all():
                with suppress(NotFoundError):
                    account = named(connection, row.name)
                    until = min(now + IDLE_LIMIT, row.opened_at + LIFETIME)
                    is_due = kind == _SESSION and until - row.expires_at >= _PROLONGED_EVERY
                    account = replace(account, timezone=account.timezone or row.timezone)
                    return account, until if is_due else None
            return None, None

        account, until = await self._database.read(work)
        if until:
            prolong = update(logins).where(*is_it).values(expires_at=until)
            await self._database.write(
                lambda transaction: transaction.connection.execute(prolong), sites=()
            )
        return account


def _latest(network: str, name_hash: str) -> object:
    each = login_attempts.alias().c
    query = select(each.key).where(each.address == network, each.name_hash == name_hash)
    return query.order_by(each.key.desc()).limit(1).scalar_subquery()


def _check_allowed(connection: Connection, network: str, name_hash: str, now: datetime) -> None:
    each = login_attempts.c
    here, same_name = each.address == network, each.name_hash == name_hash
    limits = [(here & same_name, MAX_FOR_BOTH), (here, MAX_FOR_ADDRESS)]
    for condition, most in limits + [(same_name, MAX_FOR_NAME)] * bool(name_hash):
        recent = select(each.at).where(condition, each.at > now - FAILURE_WINDOW)
        if at := connection.scalar(recent.order_by(each.at.desc()).offset(most - 1).limit(1)):
            raise BarredError(at + FAILURE_WINDOW - now)


def _network(address: str) -> str:
    """One IPv6 customer has a whole /64."""
    with suppress(ValueError):
        parsed = ipaddress.IPv6Address(address)
        return str(parsed.ipv4_mapped or ipaddress.IPv6Network((parsed, 64), strict=False))
    return address
