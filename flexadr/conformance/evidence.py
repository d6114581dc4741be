"""The record of what went over the wire, with secrets removed before it is kept."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime

from flexadr.core.clock import Clock

MAX_BODY_CHARACTERS = 32_000
MAX_EXCHANGES_PER_CASE = 100
REMOVED = "[removed]"

_SECRET_HEADER = re.compile(r"authorization|cookie|token|secret|api-?key|password", re.IGNORECASE)
_SECRET_KEY = r"(?:client_?secret|(?:access|refresh|bearer)_?token|password|api_?key|token)"
_SECRET_VALUES = [
    re.compile(rf'("{_SECRET_KEY}"\s*:\s*")(?:[^"\\]|\\.)*', re.IGNORECASE),
    re.compile(rf"((?:^|[?&]){_SECRET_KEY}=)[^&\s]*", re.IGNORECASE),
    re.compile(r"(://)[^/@\s<>\"]{1,500}(?=@)"),
]
_SHORTEST_SECRET = 4  # removing a shorter one everywhere would garble the evidence, and reveal it


@dataclass(frozen=True, slots=True)
class Exchange:
    """A request and its reply, each as text. `by_tester` says who made the request."""

    at: datetime
    by_tester: bool
    request: str
    reply: str

    def __str__(self) -> str:
        asker, answerer = ("tester", "peer") if self.by_tester else ("peer", "tester")
        return f"{self.at:%H:%M:%SZ} {asker}: {self.request}\n\n{answerer}: {self.reply}"


class Recorder:
    """Collects the evidence of the case that is running."""

    def __init__(self, clock: Clock, secrets: Iterable[str] = ()) -> None:
        self.clock = clock
        self._secrets: set[str] = set()
        self._exchanges: list[Exchange] = []
        self.hide(*secrets)

    def hide(self, *secrets: str) -> None:
        """Remove these from all that is recorded from now on."""
        self._secrets |= {secret for secret in secrets if len(secret) >= _SHORTEST_SECRET}

    def scrub(self, text: str) -> str:
        for secret in sorted(self._secrets, key=len, reverse=True):
            text = text.replace(secret, REMOVED)
        for pattern in _SECRET_VALUES:
            text = pattern.sub(rf"\1{REMOVED}", text)
        return text

    def spell(self, first_line: str, headers: Mapping[str, str], body: bytes = b"") -> str:
        """One side of an exchange, as HTTP would show it."""
        for name, value in headers.items():
            if name.lower().endswith("authorization"):  # the other side may quote it back
                self.hide(value.rpartition(" ")[2])
        head = [
            f"{name}: {REMOVED if _SECRET_HEADER.search(name) else value}"
            for name, value in headers.items()
        ]
        text = self.scrub(body[: 4 * MAX_BODY_CHARACTERS].decode(errors="replace"))
        if len(text) > MAX_BODY_CHARACTERS:
            text = f"{text[:MAX_BODY_CHARACTERS]}\n[cut; {len(body)} bytes in all]"
        return "\n".join([self.scrub("\n".join([first_line, *head])), "", text]).strip()

    def note(self, what: str, outcome: str) -> None:
        """Record a step that is no HTTP exchange."""
        self.record(self.scrub(what), self.scrub(outcome))

    def record(self, request: str, reply: str, *, by_tester: bool = True) -> Exchange:
        """Both texts come from `spell`."""
        exchange = Exchange(self.clock.now(), by_tester, request, reply)
        self.cite(exchange)
        return exchange

    def cite(self, exchange: Exchange) -> None:
        """Add an exchange, which may be an earlier case's. Past the limit, the middle goes."""
        if not any(exchange is each for each in self._exchanges):
            self._exchanges.append(exchange)
        if len(self._exchanges) > MAX_EXCHANGES_PER_CASE:
            del self._exchanges[MAX_EXCHANGES_PER_CASE // 2]

    def take(self) -> tuple[Exchange, ...]:
        taken, self._exchanges = tuple(self._exchanges), []
        return taken
