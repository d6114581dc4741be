"""From a request to its caller, and the routes that hand out tokens."""

import base64
import hmac
from contextlib import suppress
from urllib.parse import parse_qsl, unquote_plus

from aiohttp import web

from flexadr.profiles.openadr3.codec import parse_json
from flexadr.profiles.openadr3.errors import ProblemError
from flexadr.profiles.openadr3.objects import Version
from flexadr.vtn.access.requests import client_address
from flexadr.vtn.bodies import read_body
from flexadr.vtn.openadr3.callers import OPERATOR, PUBLIC, Caller
from flexadr.vtn.openadr3.entries import PROTOCOLS
from flexadr.vtn.openadr3.observing import Observer
from flexadr.vtn.openadr3.outside_issuer import OutsideIssuer
from flexadr.vtn.openadr3.tokens import OAuthError, OwnIssuer
from flexadr.vtn.records import SUSPENDED, EnrolledVen
from flexadr.vtn.services.bundle import Services

PATH = "/openadr3"
_MAX_FORM_BYTES = 65536
_NOBODY = Caller("", frozenset())


class Gate:
    def __init__(self, services: Services, operator_token: str) -> None:
        self._services, self._operator_token = services, operator_token
        self._settings = settings = services.openadr3.settings
        roster, clients = services.roster, services.openadr3.clients
        self.observer = Observer(services)
        self._issuer = (
            OutsideIssuer(settings.issuer, roster)
            if settings.issuer
            else OwnIssuer(roster, clients, operator_token, settings.token_seconds)
        )

    async def caller(self, request: web.Request, version: Version) -> Caller:
        """A site's request also registers it, and shows that it is alive. Raises `ProblemError`."""
        header = request.headers.get("Authorization")
        if header is None:
            return PUBLIC if self._settings.public_programmes else _NOBODY
        scheme, _, token = header.partition(" ")
        if scheme.lower() != "bearer":
            raise ProblemError("send a bearer token; see auth/server", 401)
        caller = await self._bearer(token.strip())
        await self.observer.identified(request, caller)
        if site := _unless_suspended(caller).site:
            await self._admit(site, PROTOCOLS[version])
        return caller

    async def _admit(self, site: EnrolledVen, protocol: str) -> None:
        """A site that is still heard over 2.0 stays registered there, and only looks in here."""
        services, now = self._services, self._services.clock.now()
        roster, settings = services.roster, services.settings
        unheard = now - (roster.last_seen(site.id) or services.context.started_at)
        looks_in = site.protocol.startswith("2.") and unheard < 3 * settings.poll_period
        if not roster.admit(f"\0{site.id}" if looks_in else site.id, now):
            raise ProblemError(f"over the limit of {settings.rate_limit:g} requests a second", 429)
        if site.protocol != protocol and not looks_in:
            await services.enrolment.register(site.id, protocol, afresh=False)

    async def holder(self, token: str) -> Caller:
        return _unless_suspended(await self._bearer(token))

    async def _bearer(self, token: str) -> Caller:
        if not token.isascii():
            raise ProblemError("the token is not valid", 401)
        if hmac.compare_digest(token, self._operator_token):
            return OPERATOR
        return await self._issuer.caller(token, self._services.clock.now())

    async def auth_server(self, request: web.Request, version: Version) -> dict[str, object]:
        if self._settings.issuer:
            return {"tokenURL": self._settings.issuer.token_url}
        scheme = "https" if self._services.settings.behind_proxy else request.scheme
        base = (self._settings.public_url or f"{scheme}://{request.host}").rstrip("/")
        return {"tokenURL": f"{base}{PATH}/{version}/auth/token"}

    async def token(self, request: web.Request, version: Version) -> dict[str, object]:
        if not isinstance(self._issuer, OwnIssuer):
            raise ProblemError("tokens come from an outside issuer; see auth/server", 501)
        form = await read_form(request)
        if "grant_type" not in form:
            raise OAuthError("invalid_request", "grant_type is missing; send client_credentials")
        if form["grant_type"] != "client_credentials":
            raise OAuthError("unsupported_grant_type", "grant_type must be client_credentials")
        client_id, secret = _basic(request) or (form.get("client_id"), form.get("client_secret"))
        if not (client_id and secret):
            hint = "send client_id and client_secret in the form, or by HTTP Basic"
            raise OAuthError("invalid_request", hint)
        address, now = client_address(request, self._services.settings), self._services.clock.now()
        return self._issuer.issue(client_id, secret, form.get("scope", ""), address, now)


def _unless_suspended(caller: Caller) -> Caller:
    if caller.site and caller.site.access.suspended:
        raise ProblemError(f"this VEN is {SUSPENDED}", 403)
    return caller


async def read_form(request: web.Request) -> dict[str, str]:
    """Some clients send JSON in place of a form. Raises `OAuthError`."""
    body = await read_body(request)
    with suppress(ValueError):
        if body.lstrip().startswith(b"{"):
            fields = parse_json(body, _MAX_FORM_BYTES)
            return {name: value for name, value in fields.items() if isinstance(value, str)}
        if len(body) <= _MAX_FORM_BYTES:
            return dict(parse_qsl(body.decode(), max_num_fields=100))
    raise OAuthError("invalid_request", "the body must be a form, of 64 KiB at most")


def _basic(request: web.Request) -> tuple[str, str] | None:
    scheme, _, encoded = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "basic":
        return None
    try:
        client_id, _, secret = base64.b64decode(encoded).decode().partition(":")
    except ValueError:
        raise OAuthError("invalid_client", "the Basic credentials cannot be read", 401) from None
    return unquote_plus(client_id), unquote_plus(secret)  # RFC 6749, section 2.3.1
