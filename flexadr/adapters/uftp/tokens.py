"""Bearer tokens by OAuth2's client credentials grant (RFC 6749, section 4.4)."""

import asyncio
import base64
import json
import re
from collections import defaultdict
from datetime import datetime, timedelta
from urllib.parse import quote_plus

import aiohttp

from flexadr.adapters.uftp.peer import ClientCredentials
from flexadr.core.clock import Clock
from flexadr.core.errors import RefusedError

MAX_REPLY_BYTES = 65_536
_ASSUMED_LIFE_S, _LONGEST_LIFE_S = 300, 86_400
_SHARE_OF_LIFE_USED = 0.9


async def read_reply(response: aiohttp.ClientResponse) -> bytes:
    """No more of a reply than `MAX_REPLY_BYTES`."""
    try:
        return await response.content.readexactly(MAX_REPLY_BYTES)
    except asyncio.IncompleteReadError as short:
        return short.partial


class Tokens:
    """Keeps each token until shortly before it expires. No error holds a secret or a token."""

    def __init__(
        self, session: aiohttp.ClientSession, clock: Clock, timeout: aiohttp.ClientTimeout
    ) -> None:
        self._session, self._clock, self._timeout = session, clock, timeout
        self._kept: dict[ClientCredentials, tuple[str, datetime]] = {}
        self._locks: dict[ClientCredentials, asyncio.Lock] = defaultdict(asyncio.Lock)

    async def token(self, credentials: ClientCredentials) -> str:
        """Raises RefusedError if the server gives none, and aiohttp's errors if it is away."""
        async with self._locks[credentials]:
            kept = self._kept.get(credentials)
            if kept is None or kept[1] <= self._clock.now():
                kept = self._kept[credentials] = await self._fetch(credentials)
            return kept[0]

    def forget(self, credentials: ClientCredentials) -> None:
        self._kept.pop(credentials, None)

    async def _fetch(self, credentials: ClientCredentials) -> tuple[str, datetime]:
        form = {"grant_type": "client_credentials"}
        if credentials.scope:
            form["scope"] = credentials.scope
        login = f"{quote_plus(credentials.client_id)}:{quote_plus(credentials.client_secret)}"
        asked_at = self._clock.now()
        async with self._session.post(
            credentials.token_url.strip(),
            data=form,
            headers={"Authorization": f"Basic {base64.b64encode(login.encode()).decode()}"},
            allow_redirects=False,
            timeout=self._timeout,
        ) as response:
            if response.status != 200:
                raise RefusedError(
                    f"the token server answered HTTP {response.status}; "
                    "check its URL, the client ID and the secret"
                )
            reply = await read_reply(response)
        try:
            grant = json.loads(reply)
            token, life_s = grant["access_token"], int(grant.get("expires_in") or _ASSUMED_LIFE_S)
            usable = re.fullmatch(r"[!-~]+", token) is not None
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
            usable = False
        if not usable:
            raise RefusedError("the token server's answer holds no usable access token")
        life_s = min(max(life_s, 0), _LONGEST_LIFE_S)
        return token, asked_at + timedelta(seconds=life_s * _SHARE_OF_LIFE_USED)
