"""A body from a live peer, and the audits that judge such bodies."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from typing import Any

from flexadr.conformance import wire
from flexadr.conformance.audit import Audit, Auditor
from flexadr.conformance.evidence import Exchange
from flexadr.conformance.openadr3.message_rules import flaws_in
from flexadr.conformance.openadr3.shapes import Flaw
from flexadr.conformance.verdict import Finding, Waiver
from flexadr.core.clock import Clock
from flexadr.profiles.openadr3.codec import parse_json
from flexadr.profiles.openadr3.errors import ProblemError
from flexadr.profiles.openadr3.objects import Version

JSON_TYPE = "application/json"
FORM_TYPE = "application/x-www-form-urlencoded"


def document_in(sent: wire.Request | wire.Reply) -> Any:
    """The body's JSON, or else its text, which then fits no schema."""
    body = wire.content(sent)
    try:
        return parse_json(body, wire.MAX_BODY_BYTES)
    except ProblemError:
        return body[:200].decode(errors="replace")


@dataclass(frozen=True)
class Heard:
    """`document` is the peer's half of the exchange, and should fit `schema` if one is named."""

    request: wire.Request
    reply: wire.Reply
    document: Any
    version: Version
    schema: str = ""
    listed: bool = False

    @cached_property
    def flaws(self) -> list[Flaw]:
        if not self.schema:
            return []
        return flaws_in(self.document, self.schema, self.version, listed=self.listed)


def schema_audit(case_id: str, title: str, subject: str, *names: str) -> Audit[Heard]:
    def faults(heard: Heard) -> Iterable[Finding]:
        return (flaw.finding() for flaw in heard.flaws if not flaw.waiver and not flaw.rule)

    def applies(heard: Heard) -> bool:
        return heard.schema in names and not (heard.listed and heard.document == [])

    return Audit(case_id, ("schema",), title, faults, applies, subject)


def unless(fault: Callable[[Heard], str]) -> Callable[[Heard], list[Finding]]:
    """An audit's check, from a function that gives the fault or ""."""
    return lambda heard: [Finding(None, None, text)] if (text := fault(heard)) else []


class Party(Auditor[Heard]):
    """The tester's side in either role. Its audits name the waivers that they relied on."""

    def __init__(
        self, clock: Clock, patience: timedelta, audits: list[Audit[Heard]], version: Version
    ) -> None:
        super().__init__(clock, patience, audits)
        self.version, self.is_3_1 = version, version is Version.V3_1
        self._waived: dict[str, dict[Waiver, None]] = {}

    def audit(self, name: str, heard: Heard, exchange: Exchange) -> None:
        super().audit(name, heard, exchange)
        for flaw in heard.flaws:
            topic = flaw.rule or "schema"
            for audit in self._audits:
                if flaw.waiver and topic in audit.rules and audit.applies(heard):
                    self._waived.setdefault(audit.id, {})[flaw.waiver] = None

    async def conclude(self, audit: Audit[Heard]) -> str:
        for waiver in self._waived.get(audit.id, ()):
            self.tolerate(waiver)
        return await super().conclude(audit)
