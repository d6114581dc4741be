"""Starting up and polling, which come first, and the end of a registration, which comes last."""

from flexadr.conformance.case import SkipError, Suite, expect, prerequisite
from flexadr.conformance.openadr2 import writing as w
from flexadr.conformance.openadr2.heard import expect_code, expect_echo
from flexadr.conformance.openadr2.ven.played_vtn import POLL_PERIOD, PlayedVtn
from flexadr.conformance.openadr2.waivers import NO_METADATA_AGAIN
from flexadr.conformance.openadr2.writing import Outgoing
from flexadr.conformance.xml_node import Node, quoted

_CREATE = "oadrCreatePartyRegistration"
_MAY_COME_FIRST = (_CREATE, "oadrQueryRegistration", "oadrRequestEvent")
_PERIODS_WATCHED = 3

opening, closing = Suite[PlayedVtn](), Suite[PlayedVtn]()


async def _startup(vtn: PlayedVtn, due: str) -> list[str]:
    """The names of the first messages, up to the one that is `due`."""
    vtn.needs_profile_b()
    came = await vtn.until(lambda: any(each.message.name == due for each in vtn.startup))
    for each in vtn.startup:
        vtn.recorder.cite(each.exchange)
    expect(came, f"no {due} came at the start")
    names = [each.message.name for each in vtn.startup]
    return names[: names.index(due)]


def _needs_polling(vtn: PlayedVtn) -> None:
    vtn.needs_profile_b()
    if vtn.push_address:
        raise SkipError("the VEN takes pushes")


def _needs_registration(vtn: PlayedVtn) -> None:
    vtn.needs_profile_b()
    if not vtn.registration_id:
        raise SkipError("the VEN was registered out of band")


@opening.case("startup.registers", 401, 402, 405)
async def the_ven_registers_for_profile_b_over_http(vtn: PlayedVtn) -> None:
    _needs_registration(vtn)
    await _startup(vtn, _CREATE)
    message = next(each.message for each in vtn.startup if each.message.name == _CREATE)
    asked = f"{message['oadrProfileName']} by {message['oadrTransportName']}"
    expect(asked == "2.0b by simpleHttp", f"it registers for {quoted(asked)}")


@opening.case("startup.metadata", 301, 309)
async def report_metadata_comes_first(vtn: PlayedVtn) -> None:
    early = [
        name for name in await _startup(vtn, "oadrRegisterReport") if name not in _MAY_COME_FIRST
    ]
    expect(not early, f"{' and '.join(early[:1])} came before oadrRegisterReport")


@opening.case("startup.requests-events", 405)
async def the_ven_asks_for_its_events(vtn: PlayedVtn) -> None:
    if vtn.report_only:
        raise SkipError("the VEN only reports")
    await _startup(vtn, "oadrRequestEvent")


@opening.case("poll.polls", 37, 501, 508)
async def the_ven_polls_with_the_id_that_it_was_given(vtn: PlayedVtn) -> None:
    _needs_polling(vtn)
    named = (await vtn.receive("oadrPoll"))["venID"]
    expect(named == vtn.ven_id, f"it polls as {quoted(named)}, not {quoted(vtn.ven_id)}")


@opening.case("poll.pace", 500)
async def an_idle_ven_polls_no_faster_than_asked(vtn: PlayedVtn) -> None:
    _needs_polling(vtn)
    with prerequisite("a poll"):
        await vtn.receive("oadrPoll")
    await vtn.linger(_PERIODS_WATCHED * POLL_PERIOD)
    idle = sum(each.idle for each in vtn.inbox)
    too_many = f"{idle} idle polls came in {_PERIODS_WATCHED} periods"
    expect(idle <= 2 * _PERIODS_WATCHED, too_many)  # which leaves room for jitter


@opening.case("poll.after-503", 500)
async def the_ven_carries_on_after_a_503(vtn: PlayedVtn) -> None:
    _needs_polling(vtn)
    vtn.busy = 1
    with prerequisite("a poll"):
        expect(await vtn.until(lambda: not vtn.busy), "none came")
    vtn.inbox.clear()
    await vtn.receive("oadrPoll", extra=2 * POLL_PERIOD)


@opening.case("push.no-polls", 51)
async def a_ven_that_takes_pushes_does_not_poll(vtn: PlayedVtn) -> None:
    if not vtn.push_address:
        raise SkipError("the VEN pulls")
    await vtn.linger()
    expect(not vtn.heard("oadrPoll"), "it registered for push, and polls")


async def _register_again(vtn: PlayedVtn) -> Node:
    _needs_registration(vtn)
    await vtn.deliver(Outgoing("oadrRequestReregistration", w.ven(vtn.ven_id)))
    return await vtn.receive(_CREATE)


async def _settle(vtn: PlayedVtn) -> None:
    """Let the start-up that follows a registration pass."""
    await vtn.until(lambda: vtn.heard("oadrRequestEvent"), 2 * POLL_PERIOD - vtn.patience)


@closing.case("registration.again", 401, 402)
async def asked_to_the_ven_registers_again_with_both_ids(vtn: PlayedVtn) -> None:
    before = (vtn.ven_id, vtn.registration_id)
    message = await _register_again(vtn)
    await _settle(vtn)
    expect(vtn.heard("oadrResponse"), "the request was not acknowledged with oadrResponse")
    expect((message["venID"], message["registrationID"]) == before, "it does not name both IDs")


@closing.case("registration.again-metadata", 301, 309)
async def after_registering_again_metadata_precedes_any_data(vtn: PlayedVtn) -> None:
    with prerequisite("a re-registration"):
        await _register_again(vtn)
    await vtn.linger()
    names = [each.message.name for each in vtn.inbox]
    names = names[names.index(_CREATE) :]
    if "oadrRegisterReport" not in names:
        vtn.tolerate(NO_METADATA_AGAIN)
    else:
        early = names[: names.index("oadrRegisterReport")]
        expect("oadrUpdateReport" not in early, "oadrUpdateReport came before the new metadata")


@closing.case("registration.cancel-wrong-id", 400)
async def cancelling_another_registration_gets_452(vtn: PlayedVtn) -> None:
    _needs_registration(vtn)
    answer = await vtn.ask(w.cancel_registration(vtn.ven_id, w.new_id("unknown")))
    expect_code(answer, [452], "cancelling an unknown registrationID")


@closing.case("registration.cancel", 401, 407)
async def a_cancelled_ven_confirms_and_stops(vtn: PlayedVtn) -> None:
    _needs_registration(vtn)
    await vtn.withdraw_events()
    message = w.cancel_registration(vtn.ven_id, vtn.registration_id)
    answer = await vtn.ask(message)
    expect_code(answer, [200], "the cancellation")
    expect_echo(answer, message.request_id)
    await vtn.linger(POLL_PERIOD)  # a poll may have been on its way
    anew = vtn.heard(_CREATE)
    vtn.inbox.clear()
    await vtn.linger()
    anew += vtn.heard(_CREATE)
    expect(anew or not vtn.heard("oadrPoll"), "it goes on polling without a registration")
    expect(not anew or not anew[0]["registrationID"], "it registers with the cancelled ID")
    vtn.registered = bool(anew)
