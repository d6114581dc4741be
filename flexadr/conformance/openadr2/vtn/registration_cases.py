"""EiRegisterParty, polling, and what a VTN says to a VEN that it does not know."""

from collections.abc import Callable
from datetime import datetime
from functools import partial

from flexadr.conformance.case import SkipError, Suite, expect, prerequisite
from flexadr.conformance.openadr2 import writing as w
from flexadr.conformance.openadr2.heard import (
    CLIENT_ERRORS,
    code_of,
    expect_code,
    expect_echo,
    outcome_of,
    reply_to,
)
from flexadr.conformance.openadr2.values import ZERO, read_duration
from flexadr.conformance.openadr2.vtn import requests
from flexadr.conformance.openadr2.vtn.played_ven import PlayedVen
from flexadr.conformance.openadr2.writing import Outgoing
from flexadr.conformance.xml_node import Node, quoted

# Rule 517 gives 463 to an unregistered VEN and 452 to a registered one with a wrong ID. Which of
# the two the tester is depends on whether the VTN knows it by anything but that ID.
UNKNOWN_VEN = (452, 463)

suite = Suite[PlayedVen]()


def _offered(answer: Node) -> dict[str, list[str]]:
    profiles = answer.all("oadrProfiles/oadrProfile")
    return {each["oadrProfileName"]: each.texts(".//oadrTransportName") for each in profiles}


async def _query(ven: PlayedVen) -> Node:
    with prerequisite("an answer to a query"):
        return await ven.accepted(requests.query())


async def _cancel(ven: PlayedVen) -> None:
    with prerequisite("a cancelled registration"):
        await ven.refused(w.cancel_registration(ven.id, ven.registration_id), [200], "cancelling")


@suite.case("registration.query", 401, 404)
async def a_query_is_answered(ven: PlayedVen) -> None:
    query = requests.query()
    expect_echo(await ven.accepted(query), query.request_id)


@suite.case("registration.query-profiles", 38, 404)
async def the_answer_to_a_query_lists_profile_b_over_http(ven: PlayedVen) -> None:
    offered = _offered(await _query(ven))
    expect("simpleHttp" in offered.get("2.0b", []), "2.0b by simpleHttp is not listed")


@suite.case("registration.query-no-ids", 404)
async def a_query_registers_nobody(ven: PlayedVen) -> None:
    await ven.registered()
    await _cancel(ven)
    answer = await _query(ven)
    for name in ("registrationID", "venID"):
        expect(not answer[name], f"an unregistered VEN is told the {name} {quoted(answer[name])}")


@suite.case("registration.create", 402, 403)
async def a_registration_gets_both_ids(ven: PlayedVen) -> None:
    message = requests.register(ven.settings.name, ven.settings.ven_id)
    expect_echo(await ven.register(message), message.request_id)


@suite.case("registration.poll-period", 403, 500)
async def a_polling_ven_is_told_how_often(ven: PlayedVen) -> None:
    period = read_duration((await ven.registered())["oadrRequestedOadrPollFreq/duration"])
    expect(period and period > ZERO, "oadrRequestedOadrPollFreq is missing or not above zero")


@suite.case("registration.profiles", 403, 506)
async def a_registration_lists_both_profiles(ven: PlayedVen) -> None:
    missing = {"2.0a", "2.0b"} - set(_offered(await ven.registered()))
    expect(not missing, f"profile {' and '.join(sorted(missing))} is not listed")


@suite.case("registration.vtn-id", 21, 512)
async def the_vtn_keeps_one_id(ven: PlayedVen) -> None:
    first = (await _query(ven))["vtnID"]
    await ven.registered()
    expect(first == ven.vtn_id != "", f"the vtnID was {quoted(first)}, then {quoted(ven.vtn_id)}")


@suite.case("registration.unlisted-transport", 403, 507)
async def a_transport_that_is_not_listed_is_refused(ven: PlayedVen) -> None:
    if "xmpp" in _offered(await ven.registered()).get("2.0b", []):
        raise SkipError("the VTN lists both transports")
    await _cancel(ven)
    name, ven_id = ven.settings.name, ven.settings.ven_id
    message = requests.register(name, ven_id, transport="xmpp", address="ven@invalid", pull=None)
    await ven.refused(message, CLIENT_ERRORS, "registering for XMPP, which is not listed,")


@suite.case("registration.report-only", 402, 510)
async def a_ven_that_only_reports_may_register(ven: PlayedVen) -> None:
    await ven.registered()
    await _cancel(ven)
    await ven.register(requests.register(ven.settings.name, ven.settings.ven_id, report_only=True))


@suite.case("registration.again", 402)
async def registering_again_with_both_ids_keeps_the_ven_id(ven: PlayedVen) -> None:
    before = (await ven.registered())["venID"]
    await ven.register(requests.register(ven.settings.name, ven.id, ven.registration_id))
    expect(ven.id == before, f"the venID {quoted(before)} became {quoted(ven.id)}")


@suite.case("registration.again-wrong-id", 400)
async def registering_again_with_a_wrong_id_gets_452(ven: PlayedVen) -> None:
    await ven.registered()
    message = requests.register(ven.settings.name, ven.id, w.new_id("unknown"))
    await ven.refused(message, [452], "an unknown registrationID")


@suite.case("registration.anew", 406)
async def a_registered_ven_may_register_anew_without_ids(ven: PlayedVen) -> None:
    await ven.registered()
    await ven.register()
    answer = await ven.poll()
    expect(code_of(answer) in (0, 200), f"a poll with the new venID got {outcome_of(answer)}")


@suite.case("registration.unique-ids", 70)
async def two_vens_get_different_ids(ven: PlayedVen) -> None:
    if ven.settings.client_id or ven.settings.certificates.certificate or ven.settings.ven_id:
        raise SkipError("needs a second VEN, and the tester has the identity of one")
    await ven.registered()
    second = await ven.send(requests.register(f"{ven.settings.name}-2"))
    if not second["registrationID"]:
        raise SkipError(f"needs a second VEN, which got {outcome_of(second)}")
    expect(second["venID"] != ven.id, f"two names were both given the venID {quoted(ven.id)}")


@suite.case("registration.cancel", 401, 407)
async def a_cancellation_is_confirmed_in_its_own_reply_type(ven: PlayedVen) -> None:
    await ven.registered()
    message = w.cancel_registration(ven.id, ven.registration_id)
    expect_echo(await ven.accepted(message), message.request_id)


@suite.case("registration.cancel-forgets", 407, 517)
async def after_a_cancellation_the_ven_is_unknown(ven: PlayedVen) -> None:
    await ven.registered()
    await _cancel(ven)
    await ven.refused(requests.poll(ven.id), UNKNOWN_VEN, "a poll after the cancellation")


@suite.case("registration.cancel-wrong-id", 400)
async def cancelling_with_a_wrong_id_gets_452_and_cancels_nothing(ven: PlayedVen) -> None:
    await ven.registered()
    wrong = w.cancel_registration(ven.id, w.new_id("unknown"))
    await ven.refused(wrong, [452], "cancelling an unknown registrationID")
    expect(code_of(await ven.poll()) in (0, 200), "the registration ended all the same")


@suite.case("registration.asked-again", 401)
async def the_vtn_can_ask_for_a_new_registration(ven: PlayedVen) -> None:
    await ven.join()
    await ven.wish("request_reregistration", "ask it to register again")
    await ven.receive("oadrRequestReregistration", lambda message: message["venID"] == ven.id)
    await ven.register(requests.register(ven.settings.name, ven.id, ven.registration_id))


@suite.case("registration.cancelled-by-vtn", 401, 407)
async def the_vtn_can_cancel_a_registration(ven: PlayedVen) -> None:
    await ven.join()
    await ven.wish("cancel_registration", "cancel its registration")
    message = await ven.receive("oadrCancelPartyRegistration")
    expect(message["registrationID"] == ven.registration_id, "it names another registrationID")
    await ven.refused(requests.poll(ven.id), UNKNOWN_VEN, "a poll after the cancellation")


@suite.case("poll.idle", 500, 501)
async def polls_drain_the_queue_and_then_get_a_plain_response(ven: PlayedVen) -> None:
    await ven.join()
    await ven.drain()
    answer = await ven.poll()
    if answer.name == "oadrDistributeEvent":
        raise SkipError("the VTN repeats its events at every poll, which rule 502 allows")
    expect(answer.name == "oadrResponse", f"an idle poll got {answer.name}")
    expect_code(answer, [200], "an idle poll")


@suite.case("poll.ven-id-case", 512)
async def a_ven_id_in_other_letters_is_another(ven: PlayedVen) -> None:
    await ven.registered()
    if ven.id.swapcase() == ven.id:
        raise SkipError("the venID has no letters")
    await ven.refused(requests.poll(ven.id.swapcase()), UNKNOWN_VEN, "the venID in other letters")


@suite.case("poll.no-ven-id", 33, 508)
async def a_poll_with_an_empty_ven_id_is_refused(ven: PlayedVen) -> None:
    if ven.settings.client_id or ven.settings.certificates.certificate:
        raise SkipError("the VTN may know this VEN by its credentials")
    await ven.refused(Outgoing("oadrPoll", w.tag("ei:venID")), CLIENT_ERRORS, "an empty venID")


_FROM_A_STRANGER: dict[str, tuple[int, Callable[[str, datetime], Outgoing]]] = {
    "poll": (500, lambda who, now: requests.poll(who)),
    "cancel-registration": (400, lambda who, now: w.cancel_registration(who, "unknown")),
    "request-event": (21, lambda who, now: requests.request_events(who)),
    "created-event": (21, lambda who, now: requests.created_event(who, None, 469)),
    "register-report": (304, lambda who, now: w.register_report(who)),
    "create-report": (
        304,
        lambda who, now: w.create_report(who, w.report_request("r", "METADATA", ["0"])),
    ),
    "update-report": (304, lambda who, now: requests.update_report(who, "r", "s", now, {"p": 1})),
    "cancel-report": (304, lambda who, now: w.cancel_report(who, "r")),
    "create-opt": (208, lambda who, now: requests.create_opt(who, "o", now)),
    "cancel-opt": (208, lambda who, now: requests.cancel_opt(who, "o")),
}


async def _stranger_is_refused(write: Callable[[str, datetime], Outgoing], ven: PlayedVen) -> str:
    message = write(w.new_id("stranger"), ven.clock.now())
    answer = await ven.ask(message)
    expect_code(answer, UNKNOWN_VEN, f"{message.name} from an unknown venID")
    return (
        f"{message.name} from an unknown venID gets {code_of(answer)} in {reply_to(message.name)}"
    )


for _name, (_rule, _write) in _FROM_A_STRANGER.items():
    suite.add(
        f"stranger.{_name}",
        (_rule, 517),
        f"An unknown VEN's {_name.replace('-', ' ')} is refused in the fitting reply type",
        partial(_stranger_is_refused, _write),
    )
