"""EiReport. The readings that the tester sends are made up."""

import re
from dataclasses import replace

from flexadr.conformance.case import SkipError, Suite, expect, prerequisite
from flexadr.conformance.openadr2 import writing as w
from flexadr.conformance.openadr2.heard import CLIENT_ERRORS, expect_code, expect_echo
from flexadr.conformance.openadr2.values import read_duration, start_of
from flexadr.conformance.openadr2.vtn import requests
from flexadr.conformance.openadr2.vtn.played_ven import PlayedVen
from flexadr.conformance.openadr2.vtn.requests import POINTS, STATUS, STEP, USAGE
from flexadr.conformance.openadr2.writing import Outgoing
from flexadr.conformance.xml_node import Node, quoted
from flexadr.core.times import floor_time

_SPECIFIER = "reportSpecifier/reportSpecifierID"

suite = Suite[PlayedVen]()


async def _offer(ven: PlayedVen, *specifiers: str) -> None:
    reports = (requests.metadata(each, ven.clock.now()) for each in specifiers)
    answer = await ven.accepted(w.register_report(ven.id, *reports))
    ven.report_requests = answer.all("oadrReportRequest")


async def _requested(ven: PlayedVen, specifier: str = USAGE) -> Node:
    """Offer that report, and give the VTN's request for it."""
    await ven.registered()
    with prerequisite("a request for a report"):
        await _offer(ven, specifier)
        await ven.drain()
        if not ven.report_requests:
            wording = f"request the report {specifier}, sent every minute"
            await ven.wish("request_report", wording, {"specifier_id": specifier})
            await ven.receive("oadrCreateReport")
    return ven.report_requests[0]


def _update(ven: PlayedVen, request: Node, value: float = 1.5, **extras: str) -> Outgoing:
    now = ven.clock.now()
    start = max(floor_time(now, STEP), min(now, start_of(request, ".//properties") or now))
    values = dict.fromkeys(request.texts(".//specifierPayload/rID"), value)
    request_id, specifier = request["reportRequestID"], request[_SPECIFIER]
    return requests.update_report(ven.id, request_id, specifier, start, values, **extras)


def _altered(message: Outgoing, pattern: str, replacement: str) -> Outgoing:
    return replace(message, children=re.sub(pattern, replacement, message.children))


async def _ask_for_metadata(ven: PlayedVen) -> tuple[str, Outgoing]:
    await ven.join()
    request_id = w.new_id("metadata")
    return request_id, w.create_report(ven.id, w.report_request(request_id, "METADATA", ["0"]))


@suite.case("report.register-nothing", 301)
async def metadata_without_a_report_is_taken(ven: PlayedVen) -> None:
    await ven.registered()
    await ven.accepted(w.register_report(ven.id))


@suite.case("report.register", 303, 308, 510)
async def metadata_of_usage_and_status_is_taken(ven: PlayedVen) -> None:
    await ven.registered()
    reports = (requests.metadata(each, ven.clock.now()) for each in (USAGE, STATUS))
    message = w.register_report(ven.id, *reports)
    expect_echo(await ven.accepted(message), message.request_id)


@suite.case("report.register-custom", 331)
async def metadata_of_a_custom_report_is_taken(ven: PlayedVen) -> None:
    await ven.registered()
    custom = requests.metadata("conform-custom", ven.clock.now(), "x-METADATA_CONFORMANCE")
    await ven.accepted(w.register_report(ven.id, custom))


@suite.case("report.empty-request-id", 303)
async def a_report_message_may_have_an_empty_request_id(ven: PlayedVen) -> None:
    await ven.registered()
    expect_echo(await ven.accepted(replace(w.register_report(ven.id), request_id="")), "")


@suite.case("report.own-metadata", 301, 309, 510)
async def the_vtn_sends_its_own_metadata_before_any_request(ven: PlayedVen) -> None:
    await ven.join()
    before = [message.name for message in ven.inbox]
    metadata = await ven.receive("oadrRegisterReport")
    expect(before[:1] != ["oadrCreateReport"], "oadrCreateReport came before the metadata")
    expect(not metadata["reportRequestID"], "it echoes a reportRequestID, though none was sent")


@suite.case("report.metadata-request", 301, 327, 329)
async def a_request_for_metadata_is_taken(ven: PlayedVen) -> None:
    _, message = await _ask_for_metadata(ven)
    expect_echo(await ven.accepted(message), message.request_id)


@suite.case("report.metadata-sent", 301, 311)
async def requested_metadata_comes_and_names_the_request(ven: PlayedVen) -> None:
    request_id, message = await _ask_for_metadata(ven)
    with prerequisite("an accepted request for metadata"):
        await ven.accepted(message)
    await ven.receive("oadrRegisterReport", lambda sent: sent["reportRequestID"] == request_id)


@suite.case("report.request-unknown", 300, 304)
async def a_request_for_a_report_that_is_not_offered_is_refused(ven: PlayedVen) -> None:
    await ven.join()
    request = w.report_request(w.new_id("report"), w.new_id("unknown"), ["unknown"])
    await ven.refused(w.create_report(ven.id, request), [452, 461], "an unknown specifier")


@suite.case("report.cancel-unknown", 336)
async def cancelling_an_unknown_request_is_refused(ven: PlayedVen) -> None:
    await ven.join()
    message = w.cancel_report(ven.id, w.new_id("unknown"))
    await ven.refused(message, CLIENT_ERRORS, "cancelling an unknown reportRequestID")


@suite.case("report.request-within-offer", 300, 317)
async def the_vtn_asks_only_for_what_is_offered(ven: PlayedVen) -> None:
    request = await _requested(ven)
    expect(request[_SPECIFIER] == USAGE, f"it asks for the report {quoted(request[_SPECIFIER])}")
    for r_id in request.texts(".//specifierPayload/rID"):
        expect(r_id in POINTS[USAGE], f"it asks for the point {quoted(r_id)}")
    step = read_duration(request[".//granularity/duration"])
    expect(not step or step >= STEP, "its granularity is below the oadrMinPeriod offered")


@suite.case("report.request-ids-unique", 322)
async def a_later_request_has_a_new_id(ven: PlayedVen) -> None:
    first = (await _requested(ven))["reportRequestID"]
    with prerequisite("a second offer"):
        await _offer(ven, USAGE, STATUS)
        await ven.drain()
    others = [each for each in ven.report_requests if each[_SPECIFIER] != USAGE]
    if not others:
        raise SkipError("the VTN asked for no second report")
    expect(others[0]["reportRequestID"] != first, f"{quoted(first)} is used for two reports")


@suite.case("report.update", 303, 313, 344)
async def a_requested_report_is_taken(ven: PlayedVen) -> None:
    message = _update(ven, await _requested(ven))
    expect_echo(await ven.accepted(message), message.request_id)


@suite.case("report.update-status", 331, 510)
async def a_requested_status_report_is_taken(ven: PlayedVen) -> None:
    await ven.accepted(_update(ven, await _requested(ven, STATUS)))


@suite.case("report.update-placeholder", 318)
async def a_placeholder_of_bad_quality_is_taken(ven: PlayedVen) -> None:
    await ven.accepted(_update(ven, await _requested(ven), 0, quality=requests.BAD_QUALITY))


@suite.case("report.update-corrected", 346)
async def a_duplicate_and_a_correction_are_taken(ven: PlayedVen) -> None:
    request = await _requested(ven)
    first = _update(ven, request)
    with prerequisite("an accepted report"):
        await ven.accepted(first)
    await ven.accepted(first)
    await ven.accepted(_altered(first, r">1\.5<", ">2.5<"))


@suite.case("report.update-fractions", 1)
async def times_with_fractions_of_a_second_are_taken(ven: PlayedVen) -> None:
    await ven.accepted(_altered(_update(ven, await _requested(ven)), r"(:\d\d)Z<", r"\1.250Z<"))


@suite.case("report.update-report-id", 339)
async def a_report_id_is_ignored(ven: PlayedVen) -> None:
    await ven.accepted(_update(ven, await _requested(ven), report_id=w.new_id("ignored")))


@suite.case("report.update-unknown-request", 21, 304)
async def a_report_that_was_not_requested_gets_452(ven: PlayedVen) -> None:
    await ven.join()
    message = requests.update_report(ven.id, w.new_id("unknown"), USAGE, ven.clock.now(), {"p": 1})
    await ven.refused(message, [452], "an unknown reportRequestID")


@suite.case("report.update-unknown-point", 304)
async def a_point_that_was_not_offered_gets_452(ven: PlayedVen) -> None:
    message = _altered(_update(ven, await _requested(ven)), "<ei:rID>", "<ei:rID>unknown-")
    await ven.refused(message, [452], "an unknown rID")


@suite.case("report.metadata-replaced", 306)
async def new_metadata_ends_the_requests_for_the_old(ven: PlayedVen) -> None:
    request = await _requested(ven)
    with prerequisite("a second offer"):
        await _offer(ven, STATUS)
    await _expect_ended(ven, request, "a report that new metadata has withdrawn")


@suite.case("report.registration-wipes", 406)
async def registering_anew_ends_the_requests(ven: PlayedVen) -> None:
    request = await _requested(ven)
    await ven.registered()
    await _expect_ended(ven, request, "a report requested under the earlier registration")


async def _expect_ended(ven: PlayedVen, request: Node, what: str) -> None:
    answer = await ven.send(_update(ven, request))
    if not answer.find("oadrCancelReport"):
        expect_code(answer, CLIENT_ERRORS, what)
