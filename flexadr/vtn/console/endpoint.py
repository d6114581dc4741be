"""The console's HTTP side: who may see a page, its headers, and errors as pages."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import UTC, tzinfo
from functools import partial
from urllib.parse import parse_qsl

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError

from flexadr.core.errors import InputError
from flexadr.core.times import parse_zone
from flexadr.vtn.access.records import Account, ForbiddenError
from flexadr.vtn.access.requests import bearer_token
from flexadr.vtn.bodies import MAX_BODY_BYTES, BodyError, hold_room, letting_go, read_body
from flexadr.vtn.console import pages
from flexadr.vtn.console.assets import TYPES, serve_asset
from flexadr.vtn.console.door import Door, check_own_form, csrf_token
from flexadr.vtn.console.forms import Form, as_sentence
from flexadr.vtn.console.visit import Page, Visit, compile_templates, html, redirect
from flexadr.vtn.errors import ConflictError, NotFoundError, StorageError
from flexadr.vtn.services.bundle import Services
from flexadr.vtn.store.shelves import PARTY

_LARGE_FLEET = 1000  # whose pages have no time to spare; a small VTN starts sooner instead
log = logging.getLogger(__name__)

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}
_STATUSES: dict[type, int] = {
    ForbiddenError: 403,
    NotFoundError: 404,
    ConflictError: 409,
    StorageError: 503,
}
_TITLES = {403: "Not allowed", 404: "Not found", 500: "Something went wrong", 503: "Try again"}
_FORM_TIMEOUT_S = 60
_MAX_FIELDS = 1000


class Console:
    def __init__(self, services: Services) -> None:
        self._services, self._door = services, Door(services)

    def attach(self, router: web.UrlDispatcher) -> None:
        if len(self._services.roster.all()) >= _LARGE_FLEET:
            compile_templates()
        door = self._door
        router.add_get("/login", partial(_guarded, door.login_page), allow_head=False)
        router.add_post("/login", partial(_guarded, door.log_in))
        router.add_post("/logout", partial(_guarded, door.log_out))
        for name in TYPES:
            router.add_get(f"/static/{name}", partial(serve_asset, name))
        for page in pages.PAGES:
            add = router.add_get if page.method == "GET" else router.add_post
            path = page.path.replace("{key}", "{key:[^/]+}")  # a name may hold braces
            add(path, partial(_guarded, partial(self._serve, page)))

    async def _serve(self, page: Page, request: web.Request) -> web.Response:
        with self._services.oversight.digests.right_of_way():
            return await self._answer(page, request)

    async def _answer(self, page: Page, request: web.Request) -> web.Response:
        session = self._door.session(request)
        if token := bearer_token(request):
            account, session = await self._services.accounts.with_token(token), ""
        else:  # a proxy in front may add an Authorization of its own
            account = await self._services.logins.of_session(session) if session else None
        if account is None:
            return _turned_away(request, bool(token))
        form = await _read_form(request) if page.method == "POST" else Form()
        actor, now = self._door.actor(request, account), self._services.clock.now()
        zone, csrf = await self._zone(request, account), session and csrf_token(session)
        visit = Visit(request, self._services, actor, zone, now, csrf, form)
        try:
            if session and page.method == "POST":
                check_own_form(request, form, session)
            if page.for_operators:
                actor.require_operator()
            return await page.handler(visit)
        except (InputError, StorageError) as error:
            status = _status_of(error)
            return visit.render("problem", status, **_problem(status, error))

    async def _zone(self, request: web.Request, account: Account) -> tzinfo:
        """Its own or its browser's, else the market's, else UTC."""
        if name := account.timezone or request.cookies.get("flexadr-zone", "")[:100]:
            with suppress(InputError):
                return parse_zone(name)
        party = await self._services.context.database.read(lambda each: PARTY.find(each, ""))
        return parse_zone(party.time_zone) if party else UTC


async def _guarded(
    handler: Callable[[web.Request], Awaitable[web.Response]], request: web.Request
) -> web.Response:
    try:
        response = await handler(request)
    except (InputError, StorageError) as error:
        response = html("outside", _status_of(error), **_problem(_status_of(error), error))
    except Exception:
        log.exception("%s %s failed", request.method, request.rel_url.raw_path)
        response = html("outside", 500, **_problem(500, "the VTN failed; its log has the cause"))
    response.headers.update(_HEADERS)
    return response


def _status_of(error: Exception) -> int:
    return int(getattr(error, "status", _STATUSES.get(type(error), 400)))


def _problem(status: int, error: object) -> dict[str, str]:
    return {"title": _TITLES.get(status, "That did not work"), "problem": as_sentence(error)}


def _turned_away(request: web.Request, has_token: bool) -> web.Response:
    if has_token:
        response = html("outside", 401, title="Not logged in", problem="That token is not valid.")
        response.headers["WWW-Authenticate"] = "Bearer"
        return response
    wanted = request.rel_url.raw_path_qs if request.method == "GET" else "/"
    return redirect("/login") if wanted == "/" else redirect("/login", next=wanted)


async def _read_form(request: web.Request) -> Form:
    if request.content_type != "application/x-www-form-urlencoded":
        return await _read_parts(request)
    body = await read_body(request)
    if body.count(b"&") >= _MAX_FIELDS:
        raise BodyError(413, f"a form takes {_MAX_FIELDS:,} fields at most")
    try:
        return Form(parse_qsl(body.rstrip().decode(), keep_blank_values=True))
    except ValueError:
        raise BodyError(400, "the form cannot be read; open the page again") from None


async def _read_parts(request: web.Request) -> Form:
    hold_room(min(request.content_length or MAX_BODY_BYTES, MAX_BODY_BYTES))
    try:
        async with asyncio.timeout(_FORM_TIMEOUT_S):
            with letting_go():
                sent = await request.post()
    except web.HTTPRequestEntityTooLarge:
        limit = f"{MAX_BODY_BYTES // 2**20} MiB"
        raise BodyError(413, f"a form takes {limit} at most; go back and choose less") from None
    except (TimeoutError, ConnectionError):
        raise BodyError(408, f"the form did not arrive within {_FORM_TIMEOUT_S} s") from None
    except (
        ValueError,
        LookupError,
        AssertionError,
        RuntimeError,
        HttpProcessingError,
        web.HTTPError,
    ):
        raise BodyError(400, "the form cannot be read; open the page again") from None
    form = Form((name, value) for name, value in sent.items() if isinstance(value, str))
    for name, value in sent.items():
        if isinstance(value, web.FileField):
            with value.file:
                form.files[name] = (value.filename[:100], await asyncio.to_thread(value.file.read))
    return form
