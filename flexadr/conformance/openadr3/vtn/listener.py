"""The callbacks that the tester offers a VTN, each under a path of its own."""

import secrets
from collections import deque
from dataclasses import dataclass, field
from typing import Any, Literal
from urllib.parse import parse_qs, quote

from flexadr.conformance import wire
from flexadr.conformance.openadr3.heard import Heard, Party, document_in
from flexadr.conformance.openadr3.shapes import Json
from flexadr.profiles.openadr3.objects import VERBS, Operation

MAX_KEPT = 200
Manner = Literal["good", "wrong-echo", "absent", "redirect"]


@dataclass
class Callback:
    url: str
    manner: Manner
    token: str = field(default_factory=lambda: secrets.token_urlsafe(16), repr=False)
    echoes: deque[str] = field(default_factory=lambda: deque(maxlen=MAX_KEPT))
    posts: deque[Heard] = field(default_factory=lambda: deque(maxlen=MAX_KEPT))

    def about(self, subject: Json, operation: Operation | None = None) -> list[Heard]:
        names = (operation, VERBS[operation]) if operation else ()
        return [
            each
            for each in self.posts
            if notified_object(each).get("id") == subject["id"]
            and str(each.document.get("objectType")) == subject.get("objectType", "EVENT")
            and (not names or each.document.get("operation") in names)
        ]


def notified_object(heard: Heard) -> Json:
    inner: Any = heard.document.get("object") if isinstance(heard.document, dict) else None
    return inner if isinstance(inner, dict) else {}


class Listener:
    """`origin` is where the VTN reaches it, or "" if it cannot."""

    def __init__(self, party: Party) -> None:
        self._party, self.origin = party, ""
        self._callbacks: dict[str, Callback] = {}

    def offer(self, manner: Manner = "good") -> Callback:
        key = f"{manner}-{secrets.token_hex(8)}"
        callback = self._callbacks[key] = Callback(f"{self.origin}/{key}", manner)
        self._party.recorder.hide(callback.token)
        return callback

    async def answer(self, request: wire.Request) -> wire.Reply:
        path, _, query = request.url.partition("?")
        callback, party = self._callbacks.get(path.rpartition("/")[2]), self._party
        if callback is None:
            return wire.Reply(404)
        is_post, echo = request.method == "POST", parse_qs(query).get("echo", [""])[0]
        reply = wire.Reply(200) if is_post else self._challenged(callback, echo)
        exchange = wire.record(party.recorder, request, reply, by_tester=False)
        if is_post:
            heard = Heard(request, reply, document_in(request), party.version, "notification")
            callback.posts.append(heard)
            party.audit("a notification", heard, exchange)
        elif echo:
            callback.echoes.append(echo)
        party.news.set()
        return reply

    def _challenged(self, callback: Callback, echo: str) -> wire.Reply:
        plain, word = {"content-type": "text/plain"}, echo.encode(errors="replace")
        match callback.manner:
            case "wrong-echo":
                return wire.Reply(200, plain, b"something else")
            case "absent":
                return wire.Reply(404, plain, word)
            case "redirect" if len(self._callbacks) < 10 * MAX_KEPT:
                return wire.Reply(307, {"location": f"{self.offer().url}?echo={quote(word)}"})
        return wire.Reply(200, plain, word)
