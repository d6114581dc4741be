"""The objects of the VTN that the tester plays: a plain REST store for one client."""

import re
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any, NamedTuple

from flexadr.conformance.openadr3.schema import KINDS
from flexadr.conformance.openadr3.shapes import Json
from flexadr.conformance.openadr3.writing import stamp
from flexadr.core.clock import Clock
from flexadr.profiles.openadr3.objects import PAGE_SIZE, Version

MAX_OBJECTS = 1000  # of a kind; past it the oldest goes
CLIENT_ID = "ven-under-test"
_MATCHED = ("programID", "eventID", "clientName", "venName", "resourceName", "venID")


class Route(NamedTuple):
    kind: str
    id: str = ""
    ven_id: str = ""


def route_of(path: str, version: Version) -> Route | None:
    """`path` is what follows the base path. None if it names no collection or object."""
    nested = re.fullmatch("vens/([^/]+)/resources(?:/([^/]+))?", path)
    plain = re.fullmatch(f"({'|'.join(KINDS)})s(?:/([^/]+))?", path)
    if version is Version.V3_0 and nested:
        return Route("resource", nested[2] or "", nested[1])
    if plain and (version is Version.V3_1 or plain[1] != "resource"):
        return Route(plain[1], plain[2] or "")
    return None


def problem(status: int, detail: str) -> tuple[int, Json]:
    return status, {"title": HTTPStatus(status).phrase, "status": status, "detail": detail}


def paging_fault(query: Mapping[str, str]) -> str:
    for name, most in (("skip", 2**31), ("limit", PAGE_SIZE)):
        given = query.get(name, "0")
        if not re.fullmatch("[0-9]{1,10}", given) or int(given) > most:
            return f"{name} is {given[:20]!r}, and must be from 0 to {most}"
    return ""


class Store:
    def __init__(self, version: Version, clock: Clock) -> None:
        self._version, self._clock, self._count = version, clock, 0
        self.objects: dict[str, dict[str, Json]] = {kind: {} for kind in KINDS}

    def put(self, kind: str, body: Json, object_id: str = "") -> Json:
        own, now = self.objects[kind], stamp(self._clock.now())
        self._count += 1
        object_id = object_id or f"{kind}-{self._count}"
        created = own.get(object_id, {}).get("createdDateTime", now)
        stamps = {"id": object_id, "createdDateTime": created, "modificationDateTime": now}
        if self._version is Version.V3_1 and kind not in ("program", "event"):
            stamps["clientID"] = CLIENT_ID
        own[object_id] = body | stamps | {"objectType": kind.upper()}
        if len(own) > MAX_OBJECTS:
            del own[next(iter(own))]
        return own[object_id]

    def serve(
        self, method: str, route: Route, query: Mapping[str, str], body: Any
    ) -> tuple[int, Any]:
        own = self.objects[route.kind]
        if method not in (("GET", "PUT", "DELETE") if route.id else ("GET", "POST")):
            return problem(405, f"{method} is no operation here")
        if method != "GET" and route.kind in ("program", "event"):
            return problem(403, f"a VEN has no scope write_{route.kind}s")
        if route.id and route.id not in own:
            return problem(404, f"there is no such {route.kind}")
        if method == "GET":
            return (200, own[route.id]) if route.id else self._page(route, query)
        if method == "DELETE":
            return 200, own.pop(route.id)
        if not isinstance(body, dict):
            return problem(400, "the body must be a JSON object")
        parent = {"venID": route.ven_id} if route.ven_id else {}
        return 200 if route.id else 201, self.put(route.kind, body | parent, route.id)

    def _page(self, route: Route, query: Mapping[str, str]) -> tuple[int, Any]:
        if fault := paging_fault(query):
            return problem(400, fault)
        wanted = {name: query[name] for name in _MATCHED if name in query}
        wanted |= {"venID": route.ven_id} if route.ven_id else {}
        found = [
            each
            for each in self.objects[route.kind].values()
            if all(each.get(name, value) == value for name, value in wanted.items())
        ]
        skip = int(query.get("skip", 0))
        return 200, found[skip : skip + int(query.get("limit", PAGE_SIZE))]
