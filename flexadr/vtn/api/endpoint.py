"""The operator API's HTTP side: the token, JSON in and out, and errors as statuses."""

from collections.abc import Awaitable, Callable
from functools import cache, partial
from typing import Any

from aiohttp import web
from pydantic import TypeAdapter, ValidationError

from flexadr.core.errors import InputError
from flexadr.core.validation import describe_invalid, field_of, first_findings
from flexadr.vtn.access.records import Actor, ForbiddenError
from flexadr.vtn.access.requests import bearer_token, client_address
from flexadr.vtn.api.acting import perform
from flexadr.vtn.api.openapi import openapi_document
from flexadr.vtn.api.routes import PREFIX, ROUTES, Route
from flexadr.vtn.bodies import BodyError, letting_go, read_body, read_json
from flexadr.vtn.errors import ConflictError, NotFoundError, StorageError
from flexadr.vtn.services.bundle import Services

Answer = Callable[[web.Request, Actor], Awaitable[web.Response]]

_STATUSES = {ForbiddenError: 403, NotFoundError: 404, ConflictError: 409}


def _refusal(status: int, message: str, field: str | None = None) -> web.Response:
    headers = {"WWW-Authenticate": "Bearer"} if status == 401 else None
    return web.json_response({"error": message, "field": field}, status=status, headers=headers)


class OperatorApi:
    def __init__(self, services: Services, token: str) -> None:
        self._services = services
        services.accounts.operator_token = token

    def attach(self, router: web.UrlDispatcher) -> None:
        for route in ROUTES:
            path = route.path.replace("}", ":[^/]+}")  # a name may hold braces
            router.add_route(route.method, path, partial(self._serve, partial(self._run, route)))
        router.add_get(f"{PREFIX}/openapi.json", partial(self._serve, _describe))
        router.add_route("*", PREFIX + "{rest:(/.*)?}", partial(self._serve, _unknown))

    async def _serve(self, answer: Answer, request: web.Request) -> web.Response:
        try:
            account = await self._services.accounts.with_token(bearer_token(request))
            if account is None:
                return _refusal(401, "the operator's token is missing or wrong")
            address = client_address(request, self._services.settings)
            return await answer(request, Actor(account.name, account.role, "api", address))
        except ValidationError as error:
            field = field_of(first_findings(error)[0])
            return _refusal(400, describe_invalid(error), field or None)
        except BodyError as error:
            return _refusal(error.status, str(error))
        except InputError as error:
            return _refusal(
                _STATUSES.get(type(error), 400), str(error), getattr(error, "field", None)
            )
        except StorageError as error:
            return _refusal(503, str(error))

    async def _run(self, route: Route, request: web.Request, actor: Actor) -> web.Response:
        if route.method != "GET":
            actor.require_operator()  # before a body is read
        services = self._services
        with letting_go():
            result = await perform(services, actor, route, **await _arguments(route, request))
        if route.status == 204:
            return web.Response(status=204)
        return web.Response(
            status=route.status,
            body=_writer(route).dump_json(result),
            content_type="application/json",
            headers={"Cache-Control": "no-store"},
        )


@cache
def _writer(route: Route) -> TypeAdapter[Any]:
    """Made on first use, since making them all takes longer than the rest of the start."""
    return TypeAdapter(route.reply)


async def _describe(request: web.Request, actor: Actor) -> web.Response:
    return web.json_response(openapi_document())


async def _unknown(request: web.Request, actor: Actor) -> web.Response:
    return _refusal(404, f"no such route for {request.method}; see {PREFIX}/openapi.json")


async def _arguments(route: Route, request: web.Request) -> dict[str, object]:
    arguments: dict[str, object] = {}
    if request.match_info:
        (arguments["key"],) = request.match_info.values()
    if route.query:
        arguments["query"] = route.query.model_validate(dict(request.query))
    if route.takes_file:
        arguments["file"] = await read_body(request)
    if route.body:
        arguments["body"] = route.body.model_validate_json(await read_json(request))
    return arguments
