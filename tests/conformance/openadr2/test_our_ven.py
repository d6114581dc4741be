"""Our VEN passes every case, by pull, by push and in 2.0a."""

from dataclasses import replace

from flexadr.conformance.openadr2.ven.played_vtn import POLL_PERIOD, VenSettings
from flexadr.conformance.openadr2.ven.run import SUITE, check_ven
from flexadr.core.clock import SimulatedClock
from tests.support import pki
from tests.support.conform_faults import driven, not_having, until_done
from tests.support.conform_ven import free_port, full_ven, operator_of, vtn_files
from tests.support.vtn_rig import NOON


async def report_on(**arguments):
    clock, vens, urls = SimulatedClock(NOON), [], []
    settings = VenSettings(other_side=operator_of(vens))

    if arguments.get("sign"):
        settings = replace(settings, certificates=vtn_files(), sign=True)
    task = clock.start(check_ven(urls.append, settings, clock=clock), "tester")
    await clock.settle()
    url = urls[0].removesuffix("/2.0b") if arguments.get("protocol") == "2.0a" else urls[0]
    async with full_ven(url, clock, **arguments) as ven:
        vens.append(ven)
        return await until_done(clock, task)


async def test_it_passes_every_case_by_pull_with_tls_and_signatures():
    report = await report_on(sign=True, **pki.ven_files())
    assert not_having("pass", report.verdicts) == {
        "push.no-polls": "skip: the VEN pulls",
        "event.answer-first": "skip: the VEN speaks 2.0b",
    }


async def test_it_passes_every_case_by_push():
    report = await report_on(push_url=f"http://127.0.0.1:{free_port()}")
    others = not_having("pass", report.verdicts)
    assert not report.having("fail"), others
    assert {each for each in others if "signature" not in each} == {
        "poll.polls",
        "poll.pace",
        "poll.after-503",
        "event.gzip",
        "event.answer-first",
    }


async def test_it_passes_every_case_of_profile_a():
    report = await report_on(protocol="2.0a", ven_id="office", poll_period=POLL_PERIOD)
    assert [(each.id, each.detail) for each in report.having("fail")] == []
    assert report["event.answer-first"].result == report["event.cancelled"].result == "pass"


async def test_without_a_ven_it_gives_up_and_nothing_passes():
    clock = SimulatedClock(NOON)
    report = await driven(clock, check_ven(lambda url: None, clock=clock))
    assert (clock.now() - NOON).total_seconds() == 30
    assert len(report.having("skip")) == len(SUITE.cases)
    assert not report.ok
