"""The operator API's routes. Requests are read, and the OpenAPI document made, from this table.

A handler takes the services, then `key` (the path's one parameter), `body` and `query` as needed.
One that takes `file` gets the body as it was sent.
"""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, TypeVar, get_type_hints

from flexadr.vtn.api import requests

PREFIX = "/api/v1"
Handler = TypeVar("Handler", bound=Callable[..., Awaitable[Any]])


@dataclass(frozen=True, slots=True)
class Route:
    method: str
    path: str
    status: int
    handler: Callable[..., Awaitable[Any]]
    body: type[requests.Request] | None
    query: type[requests.Request] | None
    reply: Any
    takes_file: bool
    changes: bool

    @property
    def name(self) -> str:
        return self.handler.__name__


ROUTES: list[Route] = []


def route(
    method: str, path: str, status: int = 200, *, changes: bool = True
) -> Callable[[Handler], Handler]:
    """Any method but GET is for operators only, and is audited if it `changes` something."""

    def add(handler: Handler) -> Handler:
        hints = get_type_hints(handler)
        body, query, reply = (hints.get(name) for name in ("body", "query", "return"))
        traits = "file" in hints, changes and method != "GET"
        ROUTES.append(Route(method, PREFIX + path, status, handler, body, query, reply, *traits))
        return handler

    return add


def route_of(handler: Callable[..., Awaitable[Any]]) -> Route:
    return next(each for each in ROUTES if each.handler is handler)
