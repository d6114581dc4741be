"""HTTP push and profile 2.0a, both of which a 2.0b VTN must serve."""

from yarl import URL

from flexadr.adapters.urls import on_loopback
from flexadr.conformance import wire
from flexadr.conformance.case import SkipError, Suite, expect, prerequisite
from flexadr.conformance.openadr2 import writing as w
from flexadr.conformance.openadr2.heard import CLIENT_ERRORS, code_of, expect_code, outcome_of
from flexadr.conformance.openadr2.values import EVENT_ID, NAMESPACE_A
from flexadr.conformance.openadr2.vtn import requests, staging
from flexadr.conformance.openadr2.vtn.played_ven import PlayedVen
from flexadr.conformance.openadr2.writing import Outgoing
from flexadr.conformance.xml_node import Node, quoted

suite = Suite[PlayedVen]()


async def _register_for_push(ven: PlayedVen) -> None:
    settings = ven.settings
    if not settings.push_url and not on_loopback(URL(ven.url)):
        raise SkipError("needs an address under which the VTN reaches the tester; pass --push-url")
    await ven.registered()
    address = settings.push_url or ven.push_origin
    message = requests.register(settings.name, settings.ven_id, address=address, pull=False)
    ven.pushing = True
    answer = await ven.ask(message)
    if code_of(answer) in CLIENT_ERRORS and not settings.push_url:
        raise SkipError(
            f"the VTN would not push to {address}: {outcome_of(answer)}; "
            "allow an address there and name it with --push-url"
        )
    expect_code(answer, [200], "registering for push")
    expect(answer["venID"] and answer["registrationID"], "registering for push gave no IDs")
    ven.id, ven.registration_id = answer["venID"], answer["registrationID"]


async def _join_for_push(ven: PlayedVen) -> None:
    with prerequisite("a registration for push"):
        await _register_for_push(ven)
        await ven.send(w.register_report(ven.id))


@suite.case("push.register", 38, 402)
async def a_ven_may_register_for_push(ven: PlayedVen) -> None:
    await _register_for_push(ven)


@suite.case("push.no-address", 402)
async def push_without_an_address_is_refused(ven: PlayedVen) -> None:
    await ven.registered()
    message = requests.register(ven.settings.name, ven.settings.ven_id, pull=False)
    await ven.refused(message, CLIENT_ERRORS, "registering for push without an address")


@suite.case("push.metadata", 38, 301)
async def the_vtn_pushes_its_metadata(ven: PlayedVen) -> None:
    await _join_for_push(ven)
    await ven.receive("oadrRegisterReport")


@suite.case("push.request", 53, 511)
async def a_push_is_a_plain_post_to_the_standard_path(ven: PlayedVen) -> None:
    await _join_for_push(ven)
    with prerequisite("a pushed message"):
        await ven.receive("oadrRegisterReport")
    for request, heard in ven.pushes:
        due = f"{w.BASE_PATH}/{w.service_of(heard.name)}"
        went = f"{heard.name} went to {quoted(f'{request.method} {request.url}')}, not POST {due}"
        expect(request.method == "POST" and request.url.endswith(due), went)
        expect("content-encoding" not in request.headers, f"{heard.name} was pushed compressed")


@suite.case("push.event", 38, 50)
async def a_new_event_is_pushed(ven: PlayedVen) -> None:
    await _join_for_push(ven)
    is_it = await staging.order(ven)
    await ven.receive("oadrDistributeEvent", lambda sent: any(map(is_it, sent.all("oadrEvent"))))


async def _ask_in_profile_a(ven: PlayedVen, message: Outgoing) -> Node:
    url = f"{ven.url.removesuffix('/2.0b')}/EiEvent"
    body = message.encode(profile_a=True)
    answer = await ven.ask(message, wire.Request("POST", url, ven.headers, body))
    expect(answer.namespace == NAMESPACE_A, f"a 2.0a {message.name} was not answered in 2.0a")
    return answer


async def _distribution_in_profile_a(ven: PlayedVen) -> Node:
    with prerequisite("a VEN that is served in 2.0a"):
        distribution = await _ask_in_profile_a(ven, requests.request_events(ven.id))
        expect_code(distribution, [200], "a 2.0a request with the venID of a 2.0b registration")
    return distribution


@suite.case("profile-a.request", 506)
async def a_request_in_profile_a_is_answered_in_kind(ven: PlayedVen) -> None:
    await ven.registered()
    await _ask_in_profile_a(ven, requests.request_events(ven.id))


@suite.case("profile-a.event", 7, 113, 506)
async def a_simple_event_reaches_a_ven_of_profile_a(ven: PlayedVen) -> None:
    event_id = (await staging.made(ven))[EVENT_ID]
    distribution = await _distribution_in_profile_a(ven)
    expect(event_id in distribution.texts(f"oadrEvent/{EVENT_ID}"), "it is not listed in 2.0a")


@suite.case("profile-a.answer", 16, 506)
async def an_answer_in_profile_a_is_recorded(ven: PlayedVen) -> None:
    event = await staging.made(ven)
    await _distribution_in_profile_a(ven)
    message = requests.created_event(ven.id, [staging.response_to(event, "optOut")])
    expect_code(await _ask_in_profile_a(ven, message), [200], "a 2.0a answer")
    await staging.expect_recorded(ven, event, "optOut", "an optOut in 2.0a")
