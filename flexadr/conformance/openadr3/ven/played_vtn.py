"""The VTN that the tester plays: it serves one VEN, and keeps what that VEN did."""

import base64
import secrets
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any
from urllib.parse import parse_qsl

from yarl import URL

from flexadr.adapters.urls import on_loopback
from flexadr.conformance import wire
from flexadr.conformance.case import FailError, SkipError
from flexadr.conformance.certificates import Certificates
from flexadr.conformance.evidence import Exchange
from flexadr.conformance.openadr3 import writing
from flexadr.conformance.openadr3.heard import JSON_TYPE, Heard, Party, document_in
from flexadr.conformance.openadr3.shapes import Json, objects_in
from flexadr.conformance.openadr3.ven.audits import AUDITS
from flexadr.conformance.openadr3.ven.store import Route, Store, problem, route_of
from flexadr.core.clock import Clock
from flexadr.core.errors import InputError
from flexadr.core.times import DAY
from flexadr.profiles.openadr3.objects import VERBS, Operation, Version

MAX_CALLS = 5000
MAX_CALLBACKS = 10


@dataclass(frozen=True)
class VenSettings:
    """`patience` must exceed the VEN's poll period. `step`, in whole seconds, is an interval."""

    version: Version = Version.V3_1
    port: int = 0
    certificates: Certificates = field(default_factory=Certificates)
    wait: timedelta = timedelta(seconds=30)
    patience: timedelta = timedelta(seconds=15)
    step: timedelta = timedelta(seconds=2)
    program_name: str = "conformance"


@dataclass(frozen=True, slots=True)
class Call:
    """One request of the VEN. `path` follows the base path."""

    at: datetime
    method: str
    path: str
    body: Any
    status: int
    exchange: Exchange

    @property
    def is_poll(self) -> bool:
        return (self.method, self.path) == ("GET", "events")


# Gives the reply to a method, path and body in place of the proper one, or None.
Trouble = Callable[[str, str, Any], wire.Reply | None]


class PlayedVtn(Party):
    """Any client ID and secret get a token. A VEN that asks for none is served without one."""

    def __init__(self, transport: wire.Transport, settings: VenSettings, clock: Clock) -> None:
        super().__init__(clock, settings.patience, AUDITS, settings.version)
        self.settings, self.transport, self.origin = settings, transport, ""
        self.store = Store(self.version, clock)
        self.program_id = self.store.put("program", {"programName": settings.program_name})["id"]
        self.calls: deque[Call] = deque(maxlen=MAX_CALLS)
        self.tokens: dict[str, datetime] = {}
        self.token_life, self.uses_tokens = DAY, False
        self.trouble: Trouble | None = None
        self.served: set[str] = set()  # the events that the VEN has been given as they now are
        self.cast: list[str] = []  # the scenes to play
        self.performed: dict[str, Any] = {}
        self._standing = self.put_event(self.distant_event())

    def has_ven(self) -> bool:
        return bool(self.served or self.callbacks())

    def distant_event(self) -> Json:
        start = self.clock.now() + DAY
        period = writing.period(start, timedelta(hours=1))
        return {"intervalPeriod": period, "intervals": writing.intervals(1)}

    def put_event(self, body: Json, event_id: str = "") -> str:
        event = self.store.put("event", {"programID": self.program_id, **body}, event_id)
        self.served.discard(event["id"])
        return str(event["id"])

    async def publish(self, body: Json, event_id: str = "") -> str:
        made = self.put_event(body, event_id)
        await self.notify("UPDATE" if event_id else "CREATE", self.store.objects["event"][made])
        return made

    async def withdraw(self, event_id: str) -> None:
        if event := self.store.objects["event"].pop(event_id, None):
            await self.notify("DELETE", event)

    async def tidy(self) -> None:
        self.trouble, self.token_life = None, DAY
        for event_id in self.store.objects["event"].keys() - {self._standing}:
            await self.withdraw(event_id)

    def since(self, mark: Call | None) -> list[Call]:
        later = []
        for call in reversed(self.calls):
            if call is mark:
                break
            later.append(call)
        return later[::-1]

    async def next_poll(self, after: str = "", status: int = 200) -> Call:
        """Wait until the VEN asks for the events and gets `status`. `after` words the failure."""
        mark = self.calls[-1]

        def polls() -> list[Call]:
            return [call for call in self.since(mark) if call.is_poll and call.status == status]

        await self.notify("UPDATE", self.store.objects["event"][self._standing])
        if await self.until(polls, self.patience if after else timedelta(0)):
            return polls()[0]
        if self.callbacks() and not after:
            raise SkipError("the VEN takes notifications, and does not poll")
        waited_s = self.patience_s * (2 if after else 1)
        raise FailError(f"the VEN did not read the events in {waited_s:g} s {after}".strip())

    def callbacks(self) -> list[Json]:
        """The VEN's entries for events. One that is not on loopback is never called."""
        found = []
        for subscription in self.store.objects["subscription"].values():
            for entry in objects_in(subscription, "objectOperations"):
                with suppress(InputError):
                    url = wire.parse_url(str(entry.get("callbackUrl")).partition("?")[0])
                    if on_loopback(url) and "EVENT" in str(entry.get("objects")):
                        found.append(entry)
        return found[:MAX_CALLBACKS]

    async def call_back(self, request: wire.Request) -> wire.Reply:
        reply = await self.transport(request)
        wire.record(self.recorder, request, reply)
        return reply

    async def notify(self, operation: Operation, event: Json) -> list[int]:
        """Gives each callback's status, or 0 where there was no reply."""
        name, statuses = operation if self.is_3_1 else VERBS[operation], []
        body = writing.encoded({"objectType": "EVENT", "operation": name, "object": event})
        for entry in self.callbacks():
            if not any(each in str(entry.get("operations")) for each in (operation, name)):
                continue
            headers, token = {"content-type": JSON_TYPE}, str(entry.get("bearerToken") or "")
            if token and token.isascii() and token.isprintable():
                headers["authorization"] = f"Bearer {token}"
            try:
                request = wire.Request("POST", entry["callbackUrl"], headers, body)
                statuses.append((await self.call_back(request)).status)
            except wire.NoReplyError:
                statuses.append(0)
        return statuses

    async def answer(self, request: wire.Request) -> wire.Reply:
        base, (raw_path, _, raw_query) = writing.base_path(self.version), request.url.partition("?")
        path = raw_path.removeprefix(base).strip("/") if raw_path.startswith(base) else raw_path
        route, body = route_of(path, self.version), document_in(request)
        reply = self._refusal(request, path) or (
            self.trouble and self.trouble(request.method, path, body)
        )
        if not reply:
            status, document = self._serve(request, path, route, dict(parse_qsl(raw_query)), body)
            reply = wire.Reply(status, {"content-type": JSON_TYPE}, writing.encoded(document))
        exchange = wire.record(self.recorder, request, reply, by_tester=False)
        writes = route and request.method in ("POST", "PUT")
        schema = f"{route.kind}Request" if route and writes else ""
        heard = Heard(request, reply, body, self.version, schema)
        self.audit(f"{request.method} /{path}", heard, exchange)
        kept = body if path.startswith("reports") else None
        self.calls.append(
            Call(self.clock.now(), request.method, path, kept, reply.status, exchange)
        )
        self.news.set()
        return reply

    def _refusal(self, request: wire.Request, path: str) -> wire.Reply | None:
        token = request.headers.get("authorization", "").rpartition(" ")[2]
        if path.startswith("auth/") or not (self.uses_tokens or token):
            return None
        if token in self.tokens and self.clock.now() < self.tokens[token]:
            return None
        headers = {"content-type": JSON_TYPE, "www-authenticate": "Bearer"}
        return wire.Reply(401, headers, writing.encoded(problem(401, "get a new token")[1]))

    def _serve(
        self,
        request: wire.Request,
        path: str,
        route: Route | None,
        query: dict[str, str],
        body: Any,
    ) -> tuple[int, Any]:
        if (request.method, path) == ("POST", "auth/token"):
            return self._issue(request)
        if self.is_3_1 and (request.method, path) == ("GET", "auth/server"):
            url = URL(self.origin).with_path(f"{writing.base_path(self.version)}/auth/token")
            return 200, {"tokenURL": str(url)}
        if self.is_3_1 and (request.method, path) == ("GET", "notifiers"):
            return 200, {"WEBHOOK": True}
        if route is None:
            return problem(404, f"the base path is {writing.base_path(self.version)}")
        if route.kind == "report" and isinstance(body, dict) and not self._knows(body):
            return problem(409, "eventID or programID names nothing that this VTN has issued")
        status, document = self.store.serve(request.method, route, query, body)
        if route.kind == "event" and status == 200:
            self.served |= {each["id"] for each in ([document] if route.id else document)}
        return status, document

    def _knows(self, report: Json) -> bool:
        in_program = self.is_3_1 or report.get("programID") == self.program_id
        return in_program and str(report.get("eventID")).startswith("event-")

    def _issue(self, request: wire.Request) -> tuple[int, Json]:
        form = dict(parse_qsl(request.body.decode(errors="replace")))
        with suppress(ValueError):
            pair = base64.b64decode(request.headers.get("authorization", "").rpartition(" ")[2])
            self.recorder.hide(pair.decode().partition(":")[2])
        self.recorder.hide(form.get("client_secret", "") if len(self.tokens) < 100 else "")
        token, self.uses_tokens = secrets.token_urlsafe(24), True
        self.tokens[token] = self.clock.now() + self.token_life
        if len(self.tokens) > MAX_CALLS:
            del self.tokens[next(iter(self.tokens))]
        life_s = int(self.token_life.total_seconds())
        return 200, {"access_token": token, "token_type": "Bearer", "expires_in": life_s}
