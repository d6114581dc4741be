"""The part of the tester that knows no protocol."""

import json
import sys
from datetime import timedelta
from unittest import SkipTest

import pytest
from lxml import etree

from flexadr.conformance import other_side, outputs, wire
from flexadr.conformance.case import (
    Options,
    SkipError,
    Suite,
    Tester,
    expect,
    prerequisite,
    run_cases,
)
from flexadr.conformance.verdict import Report
from flexadr.core.clock import SimulatedClock
from flexadr.core.errors import InputError
from tests.support.vtn_rig import NOON

HOSTILE = "<script>alert(1)</script>\x00"
WISH = other_side.Wish("show_opt", {"event_id": "e"}, "Look.")

suite = Suite()


@suite.case("a.passes", 1)
async def secrets_are_sent(tester):
    tester.recorder.hide("known-secret")
    headers = {"authorization": "Basic c2VjcmV0LTE=", "x-api-key": "secret-2"}
    request = wire.Request(
        "POST", "http://u:secret-3@host/?token=secret-4", headers, b"client_secret=secret-5"
    )
    body = b'{"access_token": "secret-6", "echo": "c2VjcmV0LTE= known-secret"}'
    wire.record(tester.recorder, request, wire.Reply(200, {"set-cookie": "secret-7"}, body))


@suite.case("a.fails", 2, 3)
async def the_peer_is_hostile(tester):
    tester.recorder.note("asked", HOSTILE)
    expect(False, f"it said {HOSTILE} and known-secret")


@suite.case("b.skips", 4)
async def a_prerequisite_fails(tester):
    with prerequisite("a peer"):
        expect(False, "none came")


async def report_of(**options):
    chosen = Options(**options)
    tester = Tester(SimulatedClock(NOON), timedelta(0))
    return Report("A title", HOSTILE, NOON, await run_cases(suite.select(chosen), tester, chosen))


async def test_each_case_gets_its_result_and_its_own_evidence():
    report = await report_of()
    assert [(v.result, len(v.evidence)) for v in report.verdicts] == [
        ("pass", 1),
        ("fail", 1),
        ("skip", 0),
    ]
    assert report["b.skips"].detail == "needs a peer, but none came"
    assert not report.ok


async def test_a_skip_is_never_a_pass():
    assert not (await report_of(only=["b.*"])).ok
    waived = await report_of(waived=["a.fails"])
    assert (waived["a.fails"].result, waived.ok) == ("skip", True)


async def test_a_pattern_that_matches_nothing_is_refused():
    with pytest.raises(InputError, match="no case matches 'c'"):
        await report_of(only=["c"])


async def test_no_output_holds_a_secret():
    report = await report_of()
    document = json.dumps(outputs.to_document(report), default=str)
    for text in (document, outputs.to_junit(report), outputs.to_html(report)):
        assert "[removed]" in text
        assert not any(each in text for each in ("secret-", "-secret", "c2VjcmV0"))


async def test_a_peers_text_stays_text():
    report = await report_of()
    assert "<script>" not in outputs.to_html(report)
    junit = etree.fromstring(outputs.to_junit(report).encode())[0]
    assert [junit.get(name) for name in ("tests", "failures", "skipped")] == ["3", "1", "1"]
    assert "<script>" in junit.find("testcase/failure").get("message")


async def test_a_verdict_fails_or_skips_a_test():
    report = await report_of()
    report["a.passes"].require()
    with pytest.raises(AssertionError, match=r"a.fails \(rules 2, 3\)"):
        report["a.fails"].require()
    with pytest.raises(SkipTest, match="none came"):
        report["b.skips"].require()


async def test_a_hook_gets_the_wish_as_json_and_may_decline():
    assert json.loads(await other_side.hook("cat")(WISH)) == {"action": "show_opt", "event_id": "e"}
    with pytest.raises(SkipError, match="does not do this `show_opt`"):
        await other_side.hook(f"{sys.executable} -S -c 'raise SystemExit(77)'")(WISH)
    with pytest.raises(InputError, match="cannot run the hook"):
        await other_side.hook("no-such-program")(WISH)


async def test_a_prompt_gives_what_is_typed_or_skips():
    assert await other_side.prompt(lambda question: " optIn ")(WISH) == "optIn"
    with pytest.raises(SkipError, match="skipped at the prompt"):
        await other_side.prompt(lambda question: "s")(WISH)


async def test_a_value_that_trips_a_case_does_not_end_the_run():
    async def steps(tester):
        int("the peer's text")

    odd = Suite()
    odd.add("odd", [1], "Odd", steps)
    tester = Tester(SimulatedClock(NOON), timedelta(0))
    verdicts = await run_cases(Suite(odd, suite).cases, tester, Options())
    assert [verdict.result for verdict in verdicts] == ["skip", "pass", "fail", "skip"]
