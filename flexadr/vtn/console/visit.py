"""One request for a page: who is asking, what they sent, and the ways to answer."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from datetime import datetime, tzinfo
from functools import cache
from typing import Any, TypeVar
from urllib.parse import urlencode

from aiohttp import web
from jinja2 import Environment, PackageLoader, StrictUndefined
from sqlalchemy import Connection

from flexadr.adapters.pages import render_block
from flexadr.vtn.access.records import Actor
from flexadr.vtn.api.acting import perform
from flexadr.vtn.api.table import route_of
from flexadr.vtn.console import wording
from flexadr.vtn.console.assets import asset_path
from flexadr.vtn.console.forms import Form, storable
from flexadr.vtn.services.bundle import Services

T = TypeVar("T")
PAGE_SIZE = 25
_MAX_QUERY = 200


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
        optimized=False,  # which takes longer than it saves, on the first request for a page
    )
    for name in ("segment", "label", "tone", "amount", "quantity", "percent", "counted", "roughly"):
        templates.filters[name] = getattr(wording, name)
    templates.filters["drawn"] = render_block
    templates.globals |= {"wording": wording, "asset": asset_path}
    return templates


def compile_templates() -> None:
    """Now, and not within the first request for each page."""
    for name in _templates().list_templates(["html"]):
        _templates().get_template(name)


def html(template: str, status: int = 200, /, **values: object) -> web.Response:
    text = _templates().get_template(f"{template}.html").render(values)
    body = text.encode(errors="replace")
    return web.Response(status=status, body=body, content_type="text/html", charset="utf-8")


def redirect(path: str, **query: str) -> web.Response:
    target = f"{path}?{urlencode(query)}" if query else path
    return web.Response(status=303, headers={"Location": target})


def download(text: str, name: str, content_type: str) -> web.Response:
    plain = "".join(c if c.isascii() and (c.isalnum() or c in ".-") else "_" for c in name)
    return web.Response(
        body=text.encode(errors="replace"),
        content_type=content_type,
        charset="utf-8",
        headers={"Content-Disposition": f'attachment; filename="{plain[-120:]}"'},
    )


@dataclass(frozen=True, slots=True)
class Paging:
    """`number` counts from 1."""

    number: int
    total: int

    @property
    def offset(self) -> int:
        return (self.number - 1) * PAGE_SIZE

    @property
    def end(self) -> int:
        return min(self.total, self.offset + PAGE_SIZE)


@dataclass(frozen=True, slots=True)
class Visit:
    """`csrf` is "" for a bearer token, which no other site can make a browser send."""

    request: web.Request
    services: Services
    actor: Actor
    zone: tzinfo
    now: datetime
    csrf: str
    form: Form

    @property
    def key(self) -> str:
        """The path's one parameter."""
        return storable(self.request.match_info["key"])

    def asked(self, name: str) -> str:
        return storable(self.request.query.get(name, "")[:_MAX_QUERY]).strip()

    def number(self, name: str) -> int:
        """From the query; 0 for anything but a number."""
        text = self.asked(name)
        return int(text) if text.isascii() and text.isdigit() and len(text) < 10 else 0

    def paging(self, total: int) -> Paging:
        return Paging(max(1, min(self.number("page"), -(-total // PAGE_SIZE))), total)

    def here(self, path: str = "", **changes: object) -> str:
        """This page, or another, with the same query but for `changes` and the page's number."""
        query = {name: self.asked(name) for name in list(self.request.query)[:20]}
        kept = query | {"page": "", "done": ""} | changes
        text = urlencode({storable(name): value for name, value in kept.items() if value})
        return (path or self.request.rel_url.raw_path) + f"?{text}" * bool(text)

    def when(self, at: datetime, seconds: bool = False) -> str:
        return wording.moment(at, self.zone, self.now, seconds)

    def span(self, start: datetime, end: datetime | None) -> str:
        return wording.span(start, end, self.zone, self.now)

    async def read(self, work: Callable[[Connection], T]) -> T:
        return await self.services.context.database.read(work)

    async def act(self, handler: Callable[..., Awaitable[T]], **arguments: Any) -> T:
        """Run a route of the operator API as this visitor: the console's only way to change."""
        result: T = await perform(self.services, self.actor, route_of(handler), **arguments)
        return result

    def render(self, template: str, status: int = 200, /, **values: object) -> web.Response:
        values = {"visit": self, "form": self.form} | values
        return html(template, 400 if self.form.errors and status == 200 else status, **values)


Handler = Callable[[Visit], Awaitable[web.Response]]


@dataclass(frozen=True, slots=True)
class Page:
    method: str
    path: str
    handler: Handler
    for_operators: bool


PAGES: list[Page] = []


def page(path: str, *, for_operators: bool = False) -> Callable[[Handler], Handler]:
    return _listing("GET", path, for_operators)


def action(path: str) -> Callable[[Handler], Handler]:
    """What a form posts to. Only an operator may."""
    return _listing("POST", path, True)


def _listing(method: str, path: str, for_operators: bool) -> Callable[[Handler], Handler]:
    def add(handler: Handler) -> Handler:
        PAGES.append(Page(method, path, handler, for_operators))
        return handler

    return add
