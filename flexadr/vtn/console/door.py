"""Logging in and out, cookies, and telling a form of ours from one on another site."""

import hmac
import re
import secrets
from urllib.parse import parse_qsl, urlsplit

from aiohttp import web

from flexadr.vtn.access.logins import LIFETIME, BarredError, LoginError
from flexadr.vtn.access.records import Account, Actor, ForbiddenError
from flexadr.vtn.access.requests import client_address
from flexadr.vtn.bodies import BodyError, read_body
from flexadr.vtn.console.forms import WHOLE, Form
from flexadr.vtn.console.visit import html, redirect
from flexadr.vtn.services.bundle import Services

_MAX_LOGIN_BYTES = 16384
_OWN_PATH = re.compile(r"/(?![/\\])[!-~]{0,2000}")
_STALE_FORM = "this form is out of date, or came from another site; open the page again"


def csrf_token(cookie: str) -> str:
    return hmac.digest(cookie.encode(errors="replace"), b"csrf", "sha256").hex()


def check_own_form(request: web.Request, form: Form, cookie: str) -> None:
    """Raises `ForbiddenError`. The browser's word on where it came from counts as well."""
    site, origin = request.headers.get("Sec-Fetch-Site"), request.headers.get("Origin")
    hosts = (request.host, request.headers.get("X-Forwarded-Host"))
    is_ours = site == "same-origin" if site else not origin or _host_of(origin) in hosts
    if not (
        is_ours
        and cookie
        and hmac.compare_digest(form["csrf"].encode(), csrf_token(cookie).encode())
    ):
        raise ForbiddenError(_STALE_FORM)


def _host_of(origin: str) -> str:
    try:
        return urlsplit(origin).netloc
    except ValueError:
        return ""


async def _small_form(request: web.Request) -> Form:
    if request.content_length is None or request.content_length > _MAX_LOGIN_BYTES:
        raise BodyError(413, f"this form takes {_MAX_LOGIN_BYTES} bytes at most")
    return Form(parse_qsl((await read_body(request))[:_MAX_LOGIN_BYTES].decode(errors="replace")))


class Door:
    def __init__(self, services: Services) -> None:
        self._services, settings = services, services.settings
        self._is_secure = bool(settings.cert or settings.behind_proxy)
        prefix = "__Host-" if self._is_secure else ""
        self._session, self._visitor = f"{prefix}flexadr-session", f"{prefix}flexadr-login"

    def session(self, request: web.Request) -> str:
        return request.cookies.get(self._session, "")

    def actor(self, request: web.Request, account: Account) -> Actor:
        address = client_address(request, self._services.settings)
        return Actor(account.name, account.role, "console", address)

    async def login_page(self, request: web.Request) -> web.Response:
        form = Form([("next", request.query.get("next", ""))])
        if link := request.query.get("link"):
            if account := await self._services.logins.of_link(link):
                return await self._let_in(request, account, form)
            form.blame(WHOLE, "that link has expired; log in, or ask for a new one")
        return self._ask(request, form, 401 if link else 200)

    async def log_in(self, request: web.Request) -> web.Response:
        form, address = await _small_form(request), client_address(request, self._services.settings)
        try:
            check_own_form(request, form, request.cookies.get(self._visitor, ""))
            account = await self._services.logins.check(form["name"], form.raw("password"), address)
        except ForbiddenError:
            form.blame(WHOLE, "the page was out of date, or cookies are off; try again")
            return self._ask(request, form, 403)
        except BarredError as error:
            form.blame(WHOLE, error)
            response = self._ask(request, form, 429)
            response.headers["Retry-After"] = str(int(error.wait.total_seconds()) + 1)
            return response
        except LoginError as error:
            form.blame("password", error)
            return self._ask(request, form, 401)
        return await self._let_in(request, account, form)

    async def log_out(self, request: web.Request) -> web.Response:
        if session := self.session(request):
            check_own_form(request, await _small_form(request), session)
            if await self._services.logins.of_session(session):
                await self._services.logins.close(session)
        response = redirect("/login")
        self._set_cookie(response, self._session, "", 0)
        return response

    async def _let_in(self, request: web.Request, account: Account, form: Form) -> web.Response:
        await self._services.audit.note(self.actor(request, account), "log_in")
        if earlier := self.session(request):
            await self._services.logins.close(earlier)
        session = await self._services.logins.open(account.name, form["zone"])
        response = redirect(form["next"] if _OWN_PATH.fullmatch(form["next"]) else "/")
        self._set_cookie(response, self._session, session, int(LIFETIME.total_seconds()))
        return response

    def _ask(self, request: web.Request, form: Form, status: int) -> web.Response:
        visitor = request.cookies.get(self._visitor, "")
        visitor = visitor if re.fullmatch(r"[0-9a-f]{32}", visitor) else secrets.token_hex(16)
        response = html("login", status, form=form, csrf=csrf_token(visitor))
        self._set_cookie(response, self._visitor, visitor, None)
        return response

    def _set_cookie(self, response: web.Response, name: str, value: str, age_s: int | None) -> None:
        response.set_cookie(
            name,
            value,
            max_age=age_s,
            httponly=True,
            samesite="Lax",
            secure=self._is_secure or None,
        )
