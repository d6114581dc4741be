"""OAuth 2 client credentials: finds the issuer, and renews the token before it runs out."""

import base64
from collections.abc import Callable
from datetime import datetime, timedelta
from urllib.parse import quote_plus, urlencode

from yarl import URL

from flexadr.core.clock import Clock
from flexadr.core.errors import InputError
from flexadr.core.hosts import is_loopback
from flexadr.core.times import DAY
from flexadr.profiles.openadr3.codec import parse_json, read_part
from flexadr.profiles.openadr3.errors import ProblemError
from flexadr.profiles.openadr3.objects import Version
from flexadr.profiles.openadr3.services import Token
from flexadr.ven.connection import Connection
from flexadr.ven.http_client import HttpClient, StatusError, parse_url, shown
from flexadr.ven.transport import LinkError

_USED_FOR = 0.9  # of a token's life
_FORM = {"Content-Type": "application/x-www-form-urlencoded", "Accept": "application/json"}


class Tokens:
    """Without a client ID the VEN is anonymous, as a public price server allows."""

    def __init__(
        self,
        connection: Connection,
        base: URL,
        version: Version,
        client_for: Callable[[URL], HttpClient],
        clock: Clock,
    ) -> None:
        self._connection, self._base, self._version = connection, base, version
        self._client_for, self._clock = client_for, clock
        self._given_url = None
        if connection.token_url:
            try:
                self._given_url = parse_url(connection.token_url)
            except InputError:
                raise InputError("token_url must be like https://issuer.example/token") from None
            if not self._is_safe(self._given_url):
                raise InputError("token_url must start with https, since the secret goes there")
        self._url = self._given_url
        self._token = ""
        self._valid: tuple[datetime, datetime] | None = None
        self._by_basic = self._has_worked = False

    @property
    def anonymous(self) -> bool:
        return not self._connection.client_id

    def forget(self) -> None:
        self._valid = None

    async def current(self) -> str:
        """A token that is good now, or "" if anonymous. Raises `LinkError`."""
        now = self._clock.now()
        if not self.anonymous and not (self._valid and self._valid[0] <= now < self._valid[1]):
            url, self._url = self._url or await self._discover(), self._given_url
            token = await self._fetch(url)
            life_s = min(max(token.expires_in or DAY.total_seconds(), 1), DAY.total_seconds())
            self._token, self._url = token.access_token, url
            self._valid = now, now + timedelta(seconds=_USED_FOR * life_s)
        return self._token

    async def _discover(self) -> URL:
        usual = self._base.with_query(None) / "auth/token"
        if self._version is Version.V3_0:
            return usual
        try:
            body = await self._ask("GET", usual.with_name("server"), b"", {})
            url = parse_url(str(usual.join(URL(parse_json(body)["tokenURL"]))))
        except StatusError as error:
            if error.is_passing and error.status != 401:
                raise
            return usual
        except (ValueError, LookupError, TypeError):
            raise LinkError(
                f"{shown(self._base)} names no usable tokenURL; set token_url"
            ) from None
        if not self._is_safe(url):
            raise LinkError(
                f"the VTN names {shown(url)} for tokens, where the secret would go unencrypted; "
                "set token_url"
            )
        return url

    def _is_safe(self, url: URL) -> bool:
        if url.scheme == "https" or url.origin() == self._base.origin():
            return True
        local = all(is_loopback(each.host or "") for each in (url, self._base))
        return local and self._base.scheme == "http"

    async def _fetch(self, url: URL) -> Token:
        client_id, secret = self._connection.client_id or "", self._connection.client_secret or ""
        form, headers = {"grant_type": "client_credentials"}, dict(_FORM)
        if self._connection.scope:
            form["scope"] = self._connection.scope
        if self._by_basic:
            pair = f"{quote_plus(client_id)}:{quote_plus(secret)}"  # RFC 6749, section 2.3.1
            headers["Authorization"] = f"Basic {base64.b64encode(pair.encode()).decode()}"
        else:
            form |= {"client_id": client_id, "client_secret": secret}
        try:
            body = await self._ask("POST", url, urlencode(form).encode(), headers)
            token = read_part(Token, parse_json(body))
        except StatusError as error:  # its text is left out, since an issuer may echo the request
            if error.status not in (400, 401):
                raise LinkError(f"{shown(url)} answered HTTP {error.status}", error.wait) from None
            # The standard wants the form; some outside issuers take only HTTP Basic.
            self._by_basic ^= not self._has_worked
            raise LinkError(
                f"{shown(url)} gives no token; check client_id, client_secret and scope"
            ) from None
        except ProblemError as error:
            raise LinkError(f"{shown(url)} gave no usable token: {error}") from None
        self._has_worked = True
        return token

    async def _ask(self, method: str, url: URL, body: bytes, headers: dict[str, str]) -> bytes:
        http = self._client_for(url)
        try:
            return (await http.request(method, url, body, headers)).body
        finally:
            await http.close()
