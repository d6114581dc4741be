"""EiOpt."""

from dataclasses import replace
from typing import Any

from flexadr.conformance.case import SkipError, Suite, expect, prerequisite
from flexadr.conformance.openadr2 import writing as w
from flexadr.conformance.openadr2.heard import (
    CLIENT_ERRORS,
    code_of,
    expect_code,
    expect_echo,
    outcome_of,
)
from flexadr.conformance.openadr2.values import EVENT_ID, VERSION, ZERO
from flexadr.conformance.openadr2.vtn import requests, staging
from flexadr.conformance.openadr2.vtn.played_ven import PlayedVen
from flexadr.conformance.openadr2.writing import Outgoing
from flexadr.conformance.xml_node import Node, quoted

_NOT_IN_THIS_DEPLOYMENT = (452, 462, 469)

suite = Suite[PlayedVen]()


async def _opt(ven: PlayedVen, opt_id: str = "", **fields: Any) -> Outgoing:
    """An oadrCreateOpt, from a VEN that has joined. Its optID is `ven.made_opts[-1]`."""
    if not ven.id:
        await ven.join()
    ven.made_opts.append(opt_id or w.new_id("opt"))
    return requests.create_opt(ven.id, ven.made_opts[-1], ven.clock.now(), **fields)


async def _event_opt(ven: PlayedVen, event: Node, **fields: Any) -> Outgoing:
    named: dict[str, Any] = {"lasting": None, "event": (event[EVENT_ID], event[VERSION])}
    return await _opt(ven, **(named | fields))


async def _scheduled(ven: PlayedVen) -> str:
    with prerequisite("a schedule"):
        await ven.accepted(await _opt(ven))
    return ven.made_opts[-1]


async def _expect_narrowed(ven: PlayedVen, **fields: str) -> None:
    answer = await ven.ask(await _opt(ven, **fields))
    if code_of(answer) in _NOT_IN_THIS_DEPLOYMENT:
        raise SkipError(f"the VTN does not know the tester's made-up name: {outcome_of(answer)}")
    expect_code(answer, [200], "the schedule")


@suite.case("opt.schedule", 203, 207, 510)
async def an_opt_out_schedule_is_taken(ven: PlayedVen) -> None:
    message = await _opt(ven)
    answer = await ven.accepted(message)
    expect_echo(answer, message.request_id)
    expect(answer["optID"] == ven.made_opts[-1], f"the reply has optID {quoted(answer['optID'])}")


@suite.case("opt.schedule-in", 203)
async def an_opt_in_schedule_is_taken_beside_an_opt_out_one(ven: PlayedVen) -> None:
    opt_out = await _scheduled(ven)
    await ven.accepted(await _opt(ven, opt="optIn"))
    await ven.accepted(requests.cancel_opt(ven.id, opt_out))


@suite.case("opt.empty-request-id", 207)
async def an_opt_may_have_an_empty_request_id(ven: PlayedVen) -> None:
    await _scheduled(ven)
    expect_echo(await ven.accepted(replace(await _opt(ven), request_id="")), "")


@suite.case("opt.open-ended", 210)
async def a_schedule_may_be_open_ended(ven: PlayedVen) -> None:
    await _scheduled(ven)
    await ven.accepted(await _opt(ven, lasting=ZERO))


@suite.case("opt.id-reused", 204)
async def an_opt_id_may_be_used_again(ven: PlayedVen) -> None:
    await ven.accepted(await _opt(ven, await _scheduled(ven), opt="optIn"))


@suite.case("opt.context", 205)
async def a_schedule_may_name_a_market_context(ven: PlayedVen) -> None:
    await _scheduled(ven)
    await _expect_narrowed(ven, context="urn:example:conformance")


@suite.case("opt.resource", 202, 510)
async def a_schedule_may_name_a_resource(ven: PlayedVen) -> None:
    await _scheduled(ven)
    await _expect_narrowed(ven, target=w.text("ei:resourceID", "conform-resource"))


@suite.case("opt.device-class", 209)
async def a_schedule_may_name_a_device_class(ven: PlayedVen) -> None:
    await _scheduled(ven)
    await _expect_narrowed(ven, devices="Water_Heater")


@suite.case("opt.cancel", 204, 207)
async def a_schedule_can_be_cancelled(ven: PlayedVen) -> None:
    opt_id = await _scheduled(ven)
    message = requests.cancel_opt(ven.id, opt_id)
    expect_echo(await ven.accepted(message), message.request_id)


@suite.case("opt.cancel-superseded", 203, 211)
async def cancelling_a_superseded_schedule_is_no_error(ven: PlayedVen) -> None:
    first = await _scheduled(ven)
    await _scheduled(ven)
    await ven.accepted(requests.cancel_opt(ven.id, first))


@suite.case("opt.cancel-unknown", 208)
async def cancelling_an_unknown_opt_gets_452(ven: PlayedVen) -> None:
    await ven.join()
    await ven.refused(requests.cancel_opt(ven.id, w.new_id("unknown")), [452], "an unknown optID")


@suite.case("opt.nothing-named", 206)
async def an_opt_with_neither_event_nor_schedule_is_refused(ven: PlayedVen) -> None:
    await ven.refused(await _opt(ven, lasting=None), CLIENT_ERRORS, "an opt for nothing")


@suite.case("opt.unknown-event", 21, 206)
async def an_opt_for_an_unknown_event_gets_452(ven: PlayedVen) -> None:
    message = await _opt(ven, lasting=None, event=(w.new_id("unknown"), 0))
    await ven.refused(message, [452], "an opt for an unknown event")


@suite.case("opt.event", 206, 510)
async def an_opt_changes_the_answer_to_an_event(ven: PlayedVen) -> None:
    event = await staging.made(ven)
    await staging.answer(ven, event, "optIn")
    await ven.accepted(await _event_opt(ven, event))
    await staging.expect_recorded(ven, event, "optOut", "an oadrCreateOpt with optOut")


@suite.case("opt.event-holds", 16, 206)
async def after_an_opt_a_plain_answer_changes_nothing(ven: PlayedVen) -> None:
    event = await staging.made(ven)
    with prerequisite("an opt for an event"):
        await ven.accepted(await _event_opt(ven, event))
    await ven.send(requests.created_event(ven.id, [staging.response_to(event, "optIn")]))
    await staging.expect_recorded(ven, event, "optOut", "an oadrCreateOpt and then a plain optIn")


@suite.case("opt.event-with-schedule", 206)
async def an_opt_with_both_event_and_schedule_is_refused(ven: PlayedVen) -> None:
    message = await _event_opt(ven, await staging.made(ven), lasting=requests.STEP)
    await ven.refused(message, CLIENT_ERRORS, "an opt with an event and a schedule")


@suite.case("opt.event-other-target", 206, 208)
async def an_opt_for_a_target_outside_the_event_is_refused(ven: PlayedVen) -> None:
    message = await _event_opt(ven, await staging.made(ven), target=w.ven(w.new_id("stranger")))
    await ven.refused(message, CLIENT_ERRORS, "an opt that targets another VEN")


@suite.case("opt.event-not-cancelled", 211)
async def an_opt_for_a_live_event_cannot_be_cancelled(ven: PlayedVen) -> None:
    event = await staging.made(ven)
    with prerequisite("an opt for an event"):
        await ven.accepted(await _event_opt(ven, event))
    message = requests.cancel_opt(ven.id, ven.made_opts[-1])
    await ven.refused(message, CLIENT_ERRORS, "cancelling an event's opt")
