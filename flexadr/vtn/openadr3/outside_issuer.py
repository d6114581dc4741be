"""Tokens from the operator's own identity provider, checked against its published keys."""

import asyncio
import json
import logging
from datetime import datetime
from typing import Any

import aiohttp
import jwt

from flexadr.adapters.security.tls import client_context
from flexadr.core.times import EPOCH, HOUR, MINUTE
from flexadr.profiles.openadr3.errors import ProblemError
from flexadr.vtn.openadr3.callers import ALL_SCOPES, ONLY_LOGIC, SITE_SCOPES, Caller
from flexadr.vtn.openadr3.settings import IssuerSettings
from flexadr.vtn.services.roster import Roster

log = logging.getLogger(__name__)
_ALGORITHMS = [
    *(f"{name}{bits}" for name in ("RS", "PS", "ES") for bits in (256, 384, 512)),
    "EdDSA",
]
_SKEW_S = 60
_MAX_KEY_SET_BYTES = 2**20
_TIMEOUT = aiohttp.ClientTimeout(total=10)
# PyJWT would read the host's clock, so the times are checked here.
_OPTIONS: Any = {"require": ["exp"], "verify_exp": False, "verify_nbf": False, "verify_iat": False}


class OutsideIssuer:
    def __init__(self, settings: IssuerSettings, roster: Roster) -> None:
        self._settings, self._roster = settings, roster
        self._tls = client_context(ca=settings.ca)
        self._keys: list[jwt.PyJWK] = []
        self._tried_at = EPOCH
        self._fetching = asyncio.Lock()

    async def caller(self, token: str, now: datetime) -> Caller:
        """Raises `ProblemError`: 401, 403 for an unknown client, 503 if there are no keys."""
        claims = await self._claims(token, now)
        expiry, begin = claims["exp"], claims.get("nbf", 0)
        if not (isinstance(expiry, int | float) and isinstance(begin, int | float)):
            raise ProblemError("the token's exp and nbf must be numbers", 401)
        if not begin <= now.timestamp() + _SKEW_S or not now.timestamp() - _SKEW_S < expiry:
            raise ProblemError("the token has expired, or is not yet valid", 401)
        client_id = claims.get(self._settings.client_claim)
        if not (isinstance(client_id, str) and 0 < len(client_id) <= 128):
            raise ProblemError(f"the token needs a claim {self._settings.client_claim}", 401)
        named = claims.get(self._settings.scope_claim)
        words = named if isinstance(named, list) else str(named).split()
        scopes = {each for each in ALL_SCOPES if each in words}
        if site := self._roster.with_client_id(client_id):
            return Caller(client_id, scopes & {*SITE_SCOPES, "read_all"}, site)
        if scopes.isdisjoint(ONLY_LOGIC):
            raise ProblemError(
                "the client is not enrolled, nor has it business logic's scopes", 403
            )
        return Caller(client_id, scopes)

    async def _claims(self, token: str, now: datetime) -> dict[str, Any]:
        try:
            key_id = jwt.get_unverified_header(token).get("kid")
        except (jwt.PyJWTError, RecursionError):
            raise ProblemError("the token is not a JWT", 401) from None
        async with self._fetching:
            # A key that is not known may be new, but a stranger must not set the pace of fetching.
            patience = HOUR if self._candidates(key_id) else MINUTE
            if now - self._tried_at >= patience:
                self._tried_at = now
                await self._fetch()
        if not self._keys:
            raise ProblemError("the keys of the token's issuer cannot be had; try again", 503)
        fault = "no key of the issuer fits it"
        for key in self._candidates(key_id):
            expected = {"audience": self._settings.audience, "issuer": self._settings.name}
            try:
                return jwt.decode(token, key.key, _ALGORITHMS, _OPTIONS, **expected)  # type: ignore[arg-type]
            except (jwt.PyJWTError, TypeError, ValueError) as error:
                fault = str(error)
        raise ProblemError(f"the token is not valid: {fault}", 401)

    def _candidates(self, key_id: str | None) -> list[jwt.PyJWK]:
        return [key for key in self._keys if key_id in (None, key.key_id)]

    async def _fetch(self) -> None:
        """If it fails, the keys from before stay in use."""
        url, content = self._settings.jwks_url, b""
        try:
            async with (
                aiohttp.ClientSession(timeout=_TIMEOUT, raise_for_status=True) as session,
                session.get(url, ssl=self._tls, allow_redirects=False) as response,
            ):
                while part := await response.content.read(_MAX_KEY_SET_BYTES - len(content)):
                    content += part
            listed = list(json.loads(content)["keys"])
        except (aiohttp.ClientError, OSError, ValueError, LookupError, TypeError) as error:
            log.error("cannot fetch the issuer's keys from %s: %r", url, error)
            return
        self._keys = []
        for number, each in enumerate(listed, start=1):
            try:
                if each["kty"] != "oct" and each.get("use", "sig") == "sig":
                    self._keys.append(jwt.PyJWK(each))
            except (jwt.PyJWTError, ValueError, LookupError, TypeError):
                log.warning("key %d at %s cannot be read, and is skipped", number, url)
