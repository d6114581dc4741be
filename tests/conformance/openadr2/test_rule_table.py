from flexadr.conformance.openadr2.rule_table import rule_rows, rules_page
from flexadr.conformance.openadr2.ven.run import SUITE as VEN
from flexadr.conformance.openadr2.vtn.run import SUITE as VTN
from tests.support.outside import REPOSITORY


def test_each_rule_has_a_case_or_the_reason_for_none():
    rows = rule_rows()
    assert len({row.number for row in rows}) == len(rows) == 153
    assert [row.number for row in rows if not any(row.cases) and not row.note] == []


def test_each_case_has_an_id_of_its_own_and_names_rules_that_exist():
    numbers = {row.number for row in rule_rows()}
    for suite in (VTN, VEN):
        assert len(set(suite.ids)) == len(suite.cases)
        assert [
            case.id for case in suite.cases if not case.rules or set(case.rules) - numbers
        ] == []


def test_the_page_is_current():
    page = (REPOSITORY / "docs" / "rules.md").read_text()
    assert page == rules_page(), "run: flexadr conform rules > docs/rules.md"
