"""Running a route for somebody. The API and the console both change things only through this."""

from typing import Any

from flexadr.vtn.access.records import Actor
from flexadr.vtn.api.table import Route
from flexadr.vtn.services.bundle import Services

# Where a route's path names nothing, the first of these in its body or its reply does.
_NAMING = ("event_id", "name", "id", "address", "domain", "node", "point")


async def perform(services: Services, actor: Actor, route: Route, **arguments: Any) -> Any:
    """Raises `ForbiddenError` for a viewer, unless it is a GET. A change is audited."""
    if route.method != "GET":
        actor.require_operator()
    if not route.changes:
        return await route.handler(services, **arguments)
    details: dict[str, object] = {}
    for model in filter(None, map(arguments.get, ("query", "body"))):
        details |= {name: each for name, each in model if name in model.model_fields_set}
    if "file" in arguments:
        details["bytes"] = len(arguments["file"])
    subject = arguments.get("key") or _name_in(arguments.get("body"))
    async with services.audit.recording(actor, route.name, subject, details) as change:
        result = await route.handler(services, **arguments)
        change.subject = arguments.get("key") or _name_in(result) or subject
    return result


def _name_in(thing: object) -> str:
    found = (getattr(thing, field, "") for field in _NAMING)
    return next((each for each in found if each and isinstance(each, str)), "")
