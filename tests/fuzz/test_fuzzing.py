"""What the fuzzer has found stays mended, and the fuzzer itself stays in working order."""

import pytest

from tests.fuzz.fuzzer import FINDINGS, attempt, fuzz
from tests.fuzz.targets import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_no_kept_input_and_no_short_run_breaks_a_parser(name):
    kept = {path.name: path.read_bytes() for path in sorted((FINDINGS / name).glob("*"))}
    with TARGETS[name]() as ways:
        for way in {id(each.read): each for each in ways}.values():
            outcomes = {key: attempt(way.read, data) for key, data in kept.items()}
            assert not {key: text for key, (text, is_fault) in outcomes.items() if is_fault}
    assert fuzz(name, seed=1, runs=50) == (50, {})


def test_a_parser_that_breaks_is_noticed(monkeypatch):
    monkeypatch.setattr("tests.fuzz.targets.parse_duration", float)
    _, found = fuzz("durations", seed=1, runs=50)
    assert any(fault.startswith("ValueError") for fault in found)
