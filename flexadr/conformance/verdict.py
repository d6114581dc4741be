"""What the tester concludes, whatever the protocol."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from unittest import SkipTest

from flexadr.conformance.evidence import Exchange

Rule = int | str  # its number, or its name where a standard numbers none


class Result(StrEnum):
    PASS = "pass"
    FAIL = "fail"
    SKIP = "skip"


@dataclass(frozen=True, slots=True)
class Finding:
    """One fault in one message. `rule` is None for a fault of syntax or against the schema."""

    rule: Rule | None
    line: int | None
    text: str

    def __str__(self) -> str:
        place = f"line {self.line}: " if self.line else ""
        rule = f"rule {self.rule}: " if isinstance(self.rule, int) else f"{self.rule}: "
        return f"{place}{'' if self.rule is None else rule}{self.text}"


@dataclass(frozen=True, slots=True)
class Waiver:
    """A departure that is tolerated because the standard is at odds with itself."""

    name: str
    reason: str


@dataclass(frozen=True, slots=True)
class Inspection:
    """One message, read alone. `schema_valid` is None where there is no schema to ask."""

    protocol: str | None
    message: str | None
    schema_valid: bool | None
    findings: tuple[Finding, ...] = ()
    account: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        return not self.findings and self.schema_valid is not False


@dataclass(frozen=True, slots=True)
class Verdict:
    id: str
    title: str
    rules: tuple[Rule, ...]
    result: Result
    detail: str
    seconds: float = 0.0
    evidence: tuple[Exchange, ...] = ()
    waivers: tuple[Waiver, ...] = ()

    def require(self) -> None:
        """For pytest or unittest: raise AssertionError on a failure and SkipTest on a skip."""
        if self.result is Result.SKIP:
            raise SkipTest(self.detail)
        if self.result is Result.FAIL:
            rules = ", ".join(map(str, self.rules))
            exchanges = "\n\n".join(map(str, self.evidence[-3:]))
            raise AssertionError(f"{self.id} (rules {rules}): {self.detail}\n\n{exchanges}")


@dataclass(frozen=True, slots=True)
class Report:
    """One run against one `subject`. `report[case_id]` is that case's verdict."""

    title: str
    subject: str
    started: datetime
    verdicts: tuple[Verdict, ...]

    def __getitem__(self, case_id: str) -> Verdict:
        return {verdict.id: verdict for verdict in self.verdicts}[case_id]

    def having(self, result: Result | str) -> list[Verdict]:
        return [verdict for verdict in self.verdicts if verdict.result == result]

    @property
    def ok(self) -> bool:
        """Nothing failed and something passed: a run of nothing but skips has shown nothing."""
        return not self.having(Result.FAIL) and bool(self.having(Result.PASS))
