"""Our VEN passes every case in both versions, by polling and by webhook."""

from dataclasses import replace

from flexadr.conformance.case import Options
from flexadr.conformance.openadr3.ven.played_vtn import VenSettings
from flexadr.conformance.openadr3.ven.run import SUITE, check_ven
from flexadr.core.clock import SimulatedClock
from flexadr.profiles.openadr3.objects import Version
from flexadr.ven.client import Ven
from tests.support.conform_faults import driven, not_having, until_done
from tests.support.conform_ven import free_port
from tests.support.conform_ven3 import QUICK, full_ven
from tests.support.vtn_rig import NOON

WEBHOOK = {"webhook.echo", "webhook.notification", "message.subscription"}
ONLY_3_1 = {"event.cancelled", "time.override", "time.cut-off", "time.repeated"}
ONLY_3_1 |= {"report.implied-intervals", "message.values", "message.no-grants"}


async def report_on(make_ven, settings=QUICK, only=(), failing=(), **arguments):
    clock, urls = SimulatedClock(NOON), []
    task = clock.start(check_ven(urls.append, settings, Options(only), clock=clock), "tester")
    await clock.settle()
    async with make_ven(urls[0], clock=clock, **arguments):
        report = await until_done(clock, task)
    failed = {each.id: each.detail for each in report.having("fail")}
    assert failed.keys() == set(failing), failed
    return report


async def test_it_passes_every_case_by_webhook():
    report = await report_on(full_ven, push_url=f"http://127.0.0.1:{free_port()}/hook")
    assert not_having("pass", report.verdicts) == {}
    assert "sesame" not in str(report)


async def test_it_passes_every_case_of_3_0_1_by_polling():
    report = await report_on(full_ven, replace(QUICK, version=Version.V3_0))
    assert not_having("pass", report.verdicts).keys() == WEBHOOK | ONLY_3_1


async def test_with_both_sides_defaults_a_ven_that_only_reads_fails_nothing():
    report = await report_on(Ven, VenSettings(), name="office")
    assert report.ok
    assert "reported none of DEMAND" in report["event.deleted"].detail
    assert "asked for no token" in report["auth.token-revoked"].detail


async def test_known_fault_an_exporting_site_reports_a_demand_below_the_enumerations_zero():
    cases = ["report.defaults", "message.values"]
    report = await report_on(full_ven, only=cases, failing=["message.values"], meter_kw=-2)
    assert "must be a number from 0 for DEMAND" in report["message.values"].detail


async def test_without_a_ven_it_gives_up_and_nothing_passes():
    clock = SimulatedClock(NOON)
    report = await driven(clock, check_ven(lambda url: None, clock=clock))
    assert len(report.having("skip")) == len(SUITE.cases)
    assert not report.ok
