"""The 153 rules of the 2.0b Profile Specification, and the page that maps them to the cases."""

from dataclasses import dataclass
from importlib.resources import files

from flexadr.conformance.openadr2.ven.run import SUITE as VEN_SUITE
from flexadr.conformance.openadr2.vtn.run import SUITE as VTN_SUITE

_INTRODUCTION = """# OpenADR 2.0b rules

The {count} conformance rules of the 2.0b Profile Specification, revision 1.1, in our own few words;
the specification is the authority. The table says whether flexadr implements each, and which cases
of the [tester](conformance.md) test it in a VTN and in a VEN. {tested} have a case. The note says
what cannot be tested from outside, and why. flexadr is not certified.

`flexadr conform rules` writes this page from the cases; do not edit it.

| Rule | Binds | Demand | Implemented | `conform vtn` | `conform ven` | Note |
| --- | --- | --- | --- | --- | --- | --- |
"""


@dataclass(frozen=True)
class RuleRow:
    """A rule that no case names has a `note`."""

    number: int
    binds: str
    gist: str
    implemented: str
    note: str

    @property
    def cases(self) -> tuple[list[str], list[str]]:
        """The ids of those that test a VTN, and of those that test a VEN."""
        return (
            [case.id for case in VTN_SUITE.cases if self.number in case.rules],
            [case.id for case in VEN_SUITE.cases if self.number in case.rules],
        )


def rule_rows() -> list[RuleRow]:
    lines = files(__package__).joinpath("rules.txt").read_text("utf-8").splitlines()[1:]
    cells = ([cell.strip() for cell in line.split("|")] for line in lines)
    return [RuleRow(int(number), *rest) for number, *rest in cells]


def rules_page() -> str:
    """Markdown."""
    rows = rule_rows()
    page = _INTRODUCTION.format(count=len(rows), tested=sum(any(row.cases) for row in rows))
    for row in rows:
        cases = (", ".join(f"`{case_id}`" for case_id in ids) for ids in row.cases)
        cells = (str(row.number), row.binds, row.gist, row.implemented, *cases, row.note)
        page += f"| {' | '.join(cells)} |\n"
    return page
