"""The VTN's own OAuth2 issuer.

A token is signed with the operator's token and the hash of its client's secret. So it outlasts a
restart, ends when either is replaced or the client is removed, and cannot be made from a copy of
the database.
"""

import base64
import hmac
from collections.abc import Set
from datetime import datetime
from typing import NamedTuple

from flexadr.core.times import MINUTE
from flexadr.profiles.openadr3.errors import ProblemError
from flexadr.vtn.openadr3.callers import ALL_SCOPES, SITE_SCOPES, Caller
from flexadr.vtn.openadr3.clients import Clients
from flexadr.vtn.services.roster import Roster, hash_secret

MAX_FAILURES = 10
FAILURE_WINDOW = MINUTE
_MAX_TRACKED = 100_000


class OAuthError(ProblemError):
    """`code` is one of RFC 6749, section 5.2."""

    def __init__(self, code: str, detail: str, status: int = 400) -> None:
        super().__init__(detail, status)
        self.code = code

    def body(self) -> dict[str, object]:
        return {"error": self.code, "error_description": str(self)}


class _Known(NamedTuple):
    caller: Caller
    secret_hash: str


class _Failures:
    """Counted by address and client together, so that a guesser locks out nobody elsewhere."""

    def __init__(self) -> None:
        self._counts: dict[tuple[str, str], tuple[datetime, int]] = {}

    def is_barred(self, key: tuple[str, str], now: datetime) -> bool:
        until, count = self._counts.get(key, (now, 0))
        return count >= MAX_FAILURES and now < until

    def note(self, key: tuple[str, str], now: datetime) -> None:
        until, count = self._counts.pop(key, (now, 0))
        self._counts[key] = (until, count + 1) if now < until else (now + FAILURE_WINDOW, 1)
        if len(self._counts) > _MAX_TRACKED:
            del self._counts[next(iter(self._counts))]


class OwnIssuer:
    def __init__(self, roster: Roster, clients: Clients, key: str, lifetime_s: int) -> None:
        self._roster, self._clients = roster, clients
        self._key, self._lifetime_s = key, lifetime_s
        self._failures = _Failures()

    def issue(
        self, client_id: str, secret: str, scope: str, address: str, now: datetime
    ) -> dict[str, object]:
        """The reply to a token request. Raises `OAuthError`."""
        known = self._known(client_id)
        tally = (address, client_id)
        if self._failures.is_barred(tally, now):
            raise OAuthError("invalid_client", "too many failed attempts; wait a minute", 429)
        if known is None or not hmac.compare_digest(hash_secret(secret), known.secret_hash):
            if known:  # an unknown client has no secret to guess
                self._failures.note(tally, now)
            raise OAuthError("invalid_client", "the client_id or client_secret is wrong", 401)
        scopes = " ".join(sorted(_granted(known.caller, set(scope.split()))))
        claims = f"{int(now.timestamp()) + self._lifetime_s}\n{scopes}\n{client_id}"
        body = base64.urlsafe_b64encode(claims.encode()).decode().rstrip("=")
        return {
            "access_token": f"{body}.{self._signature(body, known)}",
            "token_type": "Bearer",
            "expires_in": self._lifetime_s,
            "scope": scopes,
        }

    async def caller(self, token: str, now: datetime) -> Caller:
        """Raises `ProblemError` with 401."""
        body, _, signature = token.partition(".")
        try:
            expiry, scopes, client_id = base64.urlsafe_b64decode(body + "==").decode().split("\n")
        except ValueError:
            raise ProblemError("this VTN did not issue that token", 401) from None
        known = self._known(client_id)
        if known is None or not hmac.compare_digest(signature, self._signature(body, known)):
            raise ProblemError("the token is revoked, or this VTN did not issue it", 401)
        if now.timestamp() >= int(expiry):
            raise ProblemError("the token has expired; get a new one", 401)
        return Caller(client_id, frozenset(scopes.split()), known.caller.site)

    def _known(self, client_id: str) -> _Known | None:
        if client := self._clients.with_id(client_id):
            return _Known(Caller(client_id, frozenset(client.scopes.split())), client.secret_hash)
        if site := self._roster.with_client_id(client_id):
            return _Known(Caller(client_id, SITE_SCOPES, site), site.secret_hash)
        return None

    def _signature(self, body: str, known: _Known) -> str:
        key = f"{self._key}\n{known.secret_hash}".encode()
        return hmac.digest(key, body.encode(), "sha256").hex()


def _granted(caller: Caller, asked: set[str]) -> Set[str]:
    asked &= ALL_SCOPES
    # 3.0.1 has no other scope for reading, and some VENs ask for it whatever they mean to do.
    if not asked or (caller.site and asked == {"read_all"}):
        return caller.scopes
    if caller.site and "read_all" in asked:
        asked |= {"read_targets", "read_ven_objects"}
    if asked.isdisjoint(caller.scopes):
        raise OAuthError("invalid_scope", f"this client has: {' '.join(sorted(caller.scopes))}")
    return asked & caller.scopes
