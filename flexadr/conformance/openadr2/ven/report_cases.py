"""EiReport, with the reports that the VEN's own metadata offers."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from flexadr.conformance.case import SkipError, Suite, expect, prerequisite
from flexadr.conformance.openadr2 import writing as w
from flexadr.conformance.openadr2.heard import CLIENT_ERRORS, expect_code, expect_echo
from flexadr.conformance.openadr2.values import INTERVALS, ZERO, length_of, read_duration, start_of
from flexadr.conformance.openadr2.ven.played_vtn import POLL_PERIOD, PlayedVtn
from flexadr.conformance.openadr2.vtn.requests import update_report
from flexadr.conformance.openadr2.writing import Outgoing
from flexadr.conformance.xml_node import Node, quoted
from flexadr.core.times import DAY, MAX_DURATION, MINUTE, format_duration

USAGE, STATUS, HISTORY = "TELEMETRY_USAGE", "TELEMETRY_STATUS", "HISTORY_USAGE"
_PENDING = "oadrPendingReports/reportRequestID"

suite = Suite[PlayedVtn]()


@dataclass(frozen=True)
class Offer:
    """A report of the VEN's metadata, with an ID for the tester's request."""

    request_id: str
    specifier_id: str
    r_ids: list[str]
    period: timedelta
    held: timedelta

    def request(
        self, every: timedelta = ZERO, span: tuple[datetime, timedelta] | None = None
    ) -> str:
        return w.report_request(self.request_id, self.specifier_id, self.r_ids, every, every, span)


async def _described(vtn: PlayedVtn) -> list[Node]:
    vtn.needs_profile_b()
    await vtn.until(lambda: vtn.metadata)
    if vtn.metadata is None or not (reports := vtn.metadata.all("oadrReport")):
        raise SkipError("the VEN offers no report")
    return reports


async def _offer(vtn: PlayedVtn, name: str = USAGE) -> Offer:
    """Of the reports of that name, the one that can be had most often."""
    offers = []
    for report in await _described(vtn):
        if report["reportName"].removeprefix("METADATA_") == name:
            rates = map(read_duration, report.texts(".//oadrMinPeriod"))
            period = max([POLL_PERIOD, *filter(None, rates)])
            r_ids, held = report.texts("oadrReportDescription/rID"), length_of(report) or ZERO
            offers.append(
                Offer(w.new_id("report"), report["reportSpecifierID"], r_ids, period, held)
            )
    if not offers:
        raise SkipError(f"the VEN offers no {name}")
    return min(offers, key=lambda offer: offer.period)


def _reports(vtn: PlayedVtn, offer: Offer) -> list[Node]:
    sent = (each for message in vtn.heard("oadrUpdateReport") for each in message.all("oadrReport"))
    return [each for each in sent if each["reportRequestID"] == offer.request_id]


async def _expect_reports(vtn: PlayedVtn, offer: Offer, count: int = 1, periods: int = 0) -> Node:
    extra = periods * offer.period
    came = await vtn.until(lambda: len(_reports(vtn, offer)) >= count, extra)
    waited = format_duration(vtn.patience + extra)
    expect(came, f"{len(_reports(vtn, offer))} of {count} reports came in {waited}")
    return _reports(vtn, offer)[-1]


async def _create(vtn: PlayedVtn, request: str) -> Node:
    message = w.create_report(vtn.ven_id, request)
    answer = await vtn.ask(message)
    expect_code(answer, [200], "the request")
    expect_echo(answer, message.request_id)
    return answer


async def _one_shot(vtn: PlayedVtn, name: str) -> tuple[Offer, Node]:
    offer = await _offer(vtn, name)
    await _create(vtn, offer.request())
    return offer, await _expect_reports(vtn, offer)


async def _periodic(vtn: PlayedVtn, *, watched: bool, periods: int = 0) -> tuple[Offer, Node]:
    """Start a periodic report; endless unless `periods` are given. Gives the oadrCreatedReport."""
    offer = await _offer(vtn)
    if offer.period > (vtn.settings.longest_period if watched else DAY):
        shortest = format_duration(offer.period)
        raise SkipError(f"the VEN reports every {shortest} at most; raise --longest-period")
    vtn.running_reports = [offer.request_id]
    span = (vtn.clock.now(), periods * offer.period)
    with prerequisite("a periodic report"):
        return offer, await _create(vtn, offer.request(offer.period, span))


async def _expect_no_more(vtn: PlayedVtn, offer: Offer, after: str) -> None:
    await vtn.linger(POLL_PERIOD)  # a report may have been on its way
    before = len(_reports(vtn, offer))
    await vtn.linger(2 * offer.period)
    expect(len(_reports(vtn, offer)) == before, f"reports still come after {after}")
    vtn.running_reports = []


async def _ask_for_metadata(vtn: PlayedVtn) -> str:
    request_id = w.new_id("metadata")
    await _create(vtn, w.report_request(request_id, "METADATA", ["0"]))
    return request_id


async def _expect_refusal(vtn: PlayedVtn, request: str, what: str, *codes: int) -> None:
    expect_code(await vtn.ask(w.create_report(vtn.ven_id, request)), codes, what)


@suite.case("report.vtn-metadata", 301, 303)
async def the_metadata_of_a_vtn_is_acknowledged(vtn: PlayedVtn) -> None:
    message = w.register_report(vtn.ven_id)
    answer = await vtn.ask(message)
    expect_code(answer, [200], "oadrRegisterReport")
    expect_echo(answer, message.request_id)


@suite.case("report.metadata-request", 301, 311, 327)
async def requested_metadata_comes_and_names_the_request(vtn: PlayedVtn) -> None:
    request_id = await _ask_for_metadata(vtn)
    await vtn.receive("oadrRegisterReport")
    named = await vtn.until(
        lambda: vtn.heard("oadrRegisterReport", lambda sent: sent["reportRequestID"] == request_id)
    )
    expect(named, "the metadata does not name the request's reportRequestID")


@suite.case("report.standard-offers", 510)
async def a_ven_that_reports_offers_usage_and_status(vtn: PlayedVtn) -> None:
    names = {each["reportName"].removeprefix("METADATA_") for each in await _described(vtn)}
    missing = {USAGE, HISTORY if vtn.report_only else STATUS} - names
    expect(not missing, f"it offers no {' or '.join(sorted(missing))}")


@suite.case("report.one-shot", 303, 324, 337)
async def a_one_shot_report_comes_at_once_with_one_interval(vtn: PlayedVtn) -> None:
    _, report = await _one_shot(vtn, USAGE)
    times = {start_of(each) or each["uid/text"] for each in report.all(INTERVALS)}
    expect(len(times) == 1, f"it holds {len(times)} intervals")


@suite.case("report.every-point", 300, 318)
async def a_report_holds_every_point_that_was_requested(vtn: PlayedVtn) -> None:
    with prerequisite("a one-shot report"):
        offer, report = await _one_shot(vtn, USAGE)
    odd = set(offer.r_ids) ^ set(report.texts(".//rID"))
    expect(not odd, f"it lacks or adds the points {quoted(', '.join(sorted(odd)))}")
    named = report["reportSpecifierID"]
    expect(named == offer.specifier_id, f"it names the specifier {quoted(named)}")


@suite.case("report.status", 331, 510)
async def a_status_report_says_whether_the_resource_is_online(vtn: PlayedVtn) -> None:
    _, report = await _one_shot(vtn, STATUS)
    expect(report.find(".//oadrPayloadResourceStatus/oadrOnline"), "it holds no oadrOnline")


@suite.case("report.history", 324, 325, 341)
async def history_comes_at_once_and_within_its_interval(vtn: PlayedVtn) -> None:
    offer = await _offer(vtn, HISTORY)
    since = vtn.clock.now() - min(max(offer.period, 2 * MINUTE), offer.held or DAY)
    await _create(vtn, offer.request(span=(since, ZERO)))
    first = start_of(await _expect_reports(vtn, offer)) or since
    expect(since - first <= offer.period + POLL_PERIOD, "it starts before the dtstart requested")


@suite.case("report.history-too-long", 340)
async def asking_for_more_than_is_held_gets_454(vtn: PlayedVtn) -> None:
    offer = await _offer(vtn, HISTORY)
    length = 2 * min(offer.held, MAX_DURATION) + DAY
    request = offer.request(span=(vtn.clock.now() - length, length))
    await _expect_refusal(vtn, request, "a request for twice the history held", 454)


@suite.case("report.pending", 329)
async def a_periodic_request_is_listed_as_pending(vtn: PlayedVtn) -> None:
    offer, answer = await _periodic(vtn, watched=False)
    expect(offer.request_id in answer.texts(_PENDING), "oadrPendingReports does not list it")


@suite.case("report.cancel", 329, 336)
async def a_cancelled_request_is_pending_no_more(vtn: PlayedVtn) -> None:
    offer, _ = await _periodic(vtn, watched=False)
    answer = await vtn.ask(w.cancel_report(vtn.ven_id, vtn.running_reports.pop()))
    expect_code(answer, [200], "the cancellation")
    expect(offer.request_id not in answer.texts(_PENDING), "oadrPendingReports still lists it")


@suite.case("report.periodic", 317, 324)
async def a_periodic_report_comes_each_period(vtn: PlayedVtn) -> None:
    offer, _ = await _periodic(vtn, watched=True)
    report = await _expect_reports(vtn, offer, count=2, periods=3)
    times = {start_of(each) or each["uid/text"] for each in report.all(INTERVALS)}
    expect(len(times) <= 2, f"a report of one period holds {len(times)} intervals")


@suite.case("report.bounded", 325)
async def a_periodic_report_ends_with_its_interval(vtn: PlayedVtn) -> None:
    offer, _ = await _periodic(vtn, watched=True, periods=2)
    await vtn.linger(3 * offer.period)
    await _expect_no_more(vtn, offer, "the end of the reportInterval")


@suite.case("report.cancel-with-last", 345)
async def a_cancellation_may_ask_for_one_last_report(vtn: PlayedVtn) -> None:
    offer, _ = await _periodic(vtn, watched=True)
    await vtn.ask(w.cancel_report(vtn.ven_id, vtn.running_reports.pop(), to_follow=True))
    await _expect_reports(vtn, offer, periods=1)
    await _expect_no_more(vtn, offer, "the last one")


@suite.case("report.cancel-embedded", 328)
async def a_cancellation_inside_an_acknowledgement_is_obeyed(vtn: PlayedVtn) -> None:
    def cancelling(message: Node, reply: Outgoing) -> Outgoing:
        if (
            not (named := message.texts("oadrReport/reportRequestID"))
            or reply.name != "oadrUpdatedReport"
        ):
            return reply
        inner = w.tag("oadr:oadrCancelReport", w.cancel_report("", *named).children)
        return replace(reply, children=w.result(message["requestID"]) + inner + w.ven(vtn.ven_id))

    vtn.amend = cancelling
    offer, _ = await _periodic(vtn, watched=True)
    with prerequisite("a periodic report"):
        await _expect_reports(vtn, offer, periods=2)
    await _expect_no_more(vtn, offer, "the cancellation in oadrUpdatedReport")


@suite.case("report.request-embedded", 344)
async def a_request_inside_an_acknowledgement_is_served(vtn: PlayedVtn) -> None:
    def requesting(message: Node, reply: Outgoing) -> Outgoing:
        if reply.name != "oadrRegisteredReport":
            return reply
        children = w.result(message["requestID"]) + offer.request() + w.ven(vtn.ven_id)
        return replace(reply, children=children)

    offer, vtn.amend = await _offer(vtn), requesting
    with prerequisite("metadata on request"):
        await _ask_for_metadata(vtn)
        await vtn.receive("oadrRegisterReport")
    await _expect_reports(vtn, offer)


@suite.case("report.unknown-specifier", 304)
async def a_request_for_a_report_that_is_not_offered_is_refused(vtn: PlayedVtn) -> None:
    request = w.report_request(w.new_id("report"), w.new_id("unknown"), ["unknown"])
    await _expect_refusal(vtn, request, "an unknown reportSpecifierID", 452, 461)


@suite.case("report.unknown-point", 300, 304)
async def a_request_for_a_point_that_is_not_offered_is_refused(vtn: PlayedVtn) -> None:
    request = replace(await _offer(vtn), r_ids=[w.new_id("unknown")]).request()
    await _expect_refusal(vtn, request, "an unknown rID", 452, 461)


@suite.case("report.cancel-unknown", 336)
async def cancelling_an_unknown_request_is_refused(vtn: PlayedVtn) -> None:
    answer = await vtn.ask(w.cancel_report(vtn.ven_id, w.new_id("unknown")))
    expect_code(answer, CLIENT_ERRORS, "cancelling an unknown reportRequestID")


@suite.case("report.update-unknown", 21, 304)
async def a_report_that_was_not_requested_gets_452(vtn: PlayedVtn) -> None:
    message = update_report(vtn.ven_id, w.new_id("unknown"), "s", vtn.clock.now(), {"p": 1})
    expect_code(await vtn.ask(message), [452], "an unknown reportRequestID")
