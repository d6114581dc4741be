"""Cases that judge everything that the peer sent, once the scripted ones are over.

A fault that spoils every message then fails one case, and not all of them.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from datetime import timedelta
from operator import methodcaller
from typing import Any, Generic, TypeVar

from flexadr.conformance.case import SkipError, Suite, Tester, expect
from flexadr.conformance.evidence import Exchange
from flexadr.conformance.verdict import Finding, Rule
from flexadr.core.clock import Clock

H = TypeVar("H")


@dataclass(frozen=True)
class Audit(Generic[H]):
    """A demand on each message to which it `applies`. `subject` names such messages."""

    id: str
    rules: tuple[Rule, ...]
    title: str
    faults: Callable[[H], Iterable[Finding]]
    applies: Callable[[H], object] = lambda heard: True
    subject: str = "message"


@dataclass
class _Tally:
    example: Exchange
    count: int = 0
    faulty: int = 0
    fault: str = ""


class Auditor(Tester, Generic[H]):
    """Keeps a count and one example for each audit, and not the messages."""

    def __init__(self, clock: Clock, patience: timedelta, audits: Collection[Audit[H]]) -> None:
        super().__init__(clock, patience)
        self._audits = audits
        self._tallies: dict[str, _Tally] = {}

    def audit(self, name: str, heard: H, exchange: Exchange) -> None:
        for audit in self._audits:
            if audit.applies(heard):
                tally = self._tallies.setdefault(audit.id, _Tally(exchange))
                findings = list(audit.faults(heard))
                tally.count, tally.faulty = tally.count + 1, tally.faulty + bool(findings)
                if findings and not tally.fault:
                    listed = "; ".join(map(str, findings[:3]))
                    tally.example, tally.fault = exchange, f"{name[:80]}, {listed}"

    async def conclude(self, audit: Audit[H]) -> str:
        tally = self._tallies.get(audit.id)
        if tally is None:
            raise SkipError(f"the peer sent no {audit.subject} during this run")
        self.recorder.cite(tally.example)
        expect(not tally.fault, f"{tally.fault} (in {tally.faulty} of {tally.count} messages)")
        return f"{audit.title}, in {tally.count} message{'s' if tally.count > 1 else ''}"


A = TypeVar("A", bound=Auditor[Any])


def add_audits(suite: Suite[A], audits: Collection[Audit[Any]]) -> None:
    for audit in audits:
        suite.add(audit.id, audit.rules, audit.title, methodcaller("conclude", audit))
