"""EiEvent. Most cases have an event made on the VTN's side."""

from datetime import timedelta

from flexadr.conformance.case import Suite, expect, prerequisite
from flexadr.conformance.openadr2 import values as v
from flexadr.conformance.openadr2 import writing as w
from flexadr.conformance.openadr2.event_rules import VALUE
from flexadr.conformance.openadr2.heard import expect_echo
from flexadr.conformance.openadr2.values import EVENT_ID, STATUS, VERSION
from flexadr.conformance.openadr2.vtn import requests, staging
from flexadr.conformance.openadr2.vtn.played_ven import PlayedVen
from flexadr.conformance.openadr2.vtn.staging import Wanted, answer, expect_recorded, listed, made
from flexadr.conformance.xml_node import Node, quoted
from flexadr.core.times import HOUR, MINUTE

_RUNNING = Wanted(starts_in=-20 * MINUTE)  # in its second interval

suite = Suite[PlayedVen]()


def _expect_field(event: Node, path: str, due: str) -> None:
    name = path.rpartition("/")[2]
    expect(event[path] == due, f"{name} is {quoted(event[path])}, where {due} was due")


def _expect_signal(event: Node, name: str, kind: str, values: tuple[float, ...]) -> None:
    for signal in event.all(v.SIGNALS):
        if (signal["signalName"].upper(), signal["signalType"]) == (name, kind):
            scale = 1e-3 if kind == "setpoint" and signal["*/siScaleCode"] == "none" else 1
            sent = [round(each.number(VALUE) * scale, 4) for each in signal.all(v.INTERVALS)]
            expect(sent == list(values), f"the values {list(values)} came as {sent[:10]}")
            return
    expect(False, f"the event has no {name} of type {kind}")


@suite.case("event.request", 23, 50)
async def a_request_gets_a_distribution_even_if_it_is_empty(ven: PlayedVen) -> None:
    await ven.join()
    distribution = await ven.ask(requests.request_events(ven.id))
    _expect_field(distribution, "vtnID", ven.vtn_id)


@suite.case("event.request-response", 40)
async def a_distribution_that_was_asked_for_has_a_response(ven: PlayedVen) -> None:
    await ven.join()
    request = requests.request_events(ven.id)
    with prerequisite("a distribution"):
        distribution = await ven.ask(request)
    _expect_field(distribution, "eiResponse/responseCode", "200")
    expect_echo(distribution, request.request_id)


@suite.case("event.answer-unknown", 21, 48)
async def an_answer_to_an_unknown_event_gets_452(ven: PlayedVen) -> None:
    await ven.join()
    unknown = requests.event_response(w.new_id("unknown"), 0, "optIn")
    await ven.refused(requests.created_event(ven.id, [unknown]), [452], "an unknown eventID")


@suite.case("event.answer-error", 25, 35)
async def an_answer_that_only_reports_an_error_gets_a_response(ven: PlayedVen) -> None:
    await ven.join()
    await ven.ask(requests.created_event(ven.id, None, 469))


@suite.case("event.answer-empty", 35, 46)
async def an_empty_list_of_answers_gets_a_response(ven: PlayedVen) -> None:
    await ven.join()
    await ven.ask(requests.created_event(ven.id, []))


@suite.case("event.new", 4, 50)
async def a_new_event_is_listed_as_version_0(ven: PlayedVen) -> None:
    await ven.join()
    event = await staging.once_listed(ven, await staging.order(ven), "the new event")
    _expect_field(event, VERSION, "0")


@suite.case("event.polled", 40, 502)
async def a_new_event_comes_with_the_next_poll(ven: PlayedVen) -> None:
    await ven.join()
    is_it = await staging.order(ven)
    distribution = await ven.receive(
        "oadrDistributeEvent", lambda message: any(map(is_it, message.all("oadrEvent")))
    )
    _expect_field(distribution, "eiResponse/responseCode", "200")


@suite.case("event.all-listed", 50, 502)
async def a_distribution_lists_the_earlier_events_too(ven: PlayedVen) -> None:
    first = await made(ven)
    await answer(ven, first, "optIn")
    is_second = await staging.order(ven, Wanted(starts_in=4 * HOUR))
    with prerequisite("an event that comes with a poll"):
        distribution = await ven.receive(
            "oadrDistributeEvent", lambda message: any(map(is_second, message.all("oadrEvent")))
        )
    still = first[EVENT_ID] in distribution.texts(f"oadrEvent/{EVENT_ID}")
    expect(still, "the second event came without the first, which cancels the first")


@suite.case("event.simple", 9, 32, 510)
async def a_simple_signal_is_sent_as_made(ven: PlayedVen) -> None:
    _expect_signal(await made(ven), "SIMPLE", "level", (1, 2))


@suite.case("event.price", 104, 510)
async def a_price_is_sent_as_made(ven: PlayedVen) -> None:
    event = await made(ven, Wanted("price", (0.25, 0.5)))
    _expect_signal(event, "ELECTRICITY_PRICE", "price", (0.25, 0.5))


@suite.case("event.setpoint", 104, 510)
async def a_setpoint_is_sent_as_made(ven: PlayedVen) -> None:
    _expect_signal(await made(ven, Wanted("setpoint", (4, 6))), "LOAD_DISPATCH", "setpoint", (4, 6))


@suite.case("event.test", 6)
async def a_test_event_is_marked_so(ven: PlayedVen) -> None:
    mark = (await made(ven))[".//testEvent"]
    expect(mark not in ("", "false"), f"testEvent is {quoted(mark)}")


@suite.case("event.target", 63, 510)
async def an_event_for_this_ven_names_no_other(ven: PlayedVen) -> None:
    named = (await made(ven)).texts("eiEvent/eiTarget/venID")
    expect(named in ([], [ven.id]), f"the target is {quoted(', '.join(named))}")


@suite.case("event.far", 13)
async def an_event_without_a_ramp_up_is_far_until_it_starts(ven: PlayedVen) -> None:
    _expect_field(await made(ven, Wanted(starts_in=10 * MINUTE)), STATUS, "far")


@suite.case("event.near", 13)
async def an_event_is_near_during_its_ramp_up(ven: PlayedVen) -> None:
    _expect_field(await made(ven, Wanted(starts_in=30 * MINUTE, ramp_up=HOUR)), STATUS, "near")


@suite.case("event.active", 29, 115)
async def a_running_event_is_active_with_the_running_value(ven: PlayedVen) -> None:
    event = await made(ven, _RUNNING)
    _expect_field(event, STATUS, "active")
    if current := event.find(f"{v.SIGNALS}/currentValue"):  # optional, by rule 113
        value = current.number("payloadFloat/value")
        expect(value == 2, f"currentValue is {value:g} during the interval whose value is 2")


@suite.case("event.open-ended", 47)
async def an_open_ended_event_has_the_duration_0_and_stays_active(ven: PlayedVen) -> None:
    event = await made(ven, Wanted(values=(1,), starts_in=-5 * MINUTE, step=v.ZERO))
    expect(v.length_of(event, v.PERIOD) == v.ZERO, "its duration is not 0")
    _expect_field(event, STATUS, "active")


@suite.case("event.randomised", 18, 66)
async def a_randomised_event_is_listed_until_its_window_is_over(ven: PlayedVen) -> None:
    left = timedelta(seconds=2)
    event = await made(ven, Wanted(starts_in=left - 30 * MINUTE, start_after=HOUR))
    window = v.read_duration(event[f"{v.PERIOD}/tolerance/tolerate/startafter"])
    expect(window == HOUR, "its startafter is not the hour that was asked")
    await ven.clock.sleep(left)
    expect(event[EVENT_ID] in await listed(ven), "it was dropped while some VENs still run it")


@suite.case("event.no-answer-wanted", 62)
async def an_event_that_needs_no_answer_says_never(ven: PlayedVen) -> None:
    _expect_field(await made(ven, Wanted(response_required=False)), "oadrResponseRequired", "never")


@suite.case("event.order", 3, 15)
async def events_are_listed_active_first_by_priority_and_then_by_start(ven: PlayedVen) -> None:
    due = [
        Wanted(starts_in=-5 * MINUTE, priority=1),
        Wanted(starts_in=-10 * MINUTE),
        Wanted(starts_in=2 * HOUR),
        Wanted(starts_in=4 * HOUR, priority=1),
    ]
    ids = [(await made(ven, wanted))[EVENT_ID] for wanted in reversed(due)][::-1]
    places = [ids.index(each) + 1 for each in await listed(ven) if each in ids]
    expect(places == [1, 2, 3, 4], f"events due in the order 1 to 4 are listed as {places}")


@suite.case("event.reply-limit", 15, 27)
async def a_reply_limit_gives_the_head_of_the_list(ven: PlayedVen) -> None:
    await made(ven, Wanted(starts_in=4 * HOUR))
    await made(ven)
    whole, limited = list(await listed(ven)), list(await listed(ven, 1))
    expect(len(limited) == 1, f"a replyLimit of 1 got {len(limited)} events")
    expect(limited == whole[:1], "a replyLimit of 1 got another event than the first")


@suite.case("event.modified", 5, 20, 57)
async def a_change_raises_the_version_by_one(ven: PlayedVen) -> None:
    _expect_field(await staging.changed(ven, await made(ven)), VERSION, "1")


@suite.case("event.modified-stamp", 115)
async def a_change_renews_the_time_of_creation(ven: PlayedVen) -> None:
    event = await made(ven)
    await ven.clock.sleep(timedelta(seconds=1))
    with prerequisite("a changed event"):
        renewed = (await staging.changed(ven, event))[".//createdDateTime"]
    expect(renewed != event[".//createdDateTime"], "createdDateTime stayed as it was")


@suite.case("event.answer-keeps-version", 5)
async def an_answer_leaves_the_version_alone(ven: PlayedVen) -> None:
    event = await made(ven)
    await answer(ven, event, "optIn")
    _expect_field(await staging.relisted(ven, event), VERSION, event[VERSION])


@suite.case("event.cancelled", 5, 10)
async def a_cancellation_sets_the_status_and_raises_the_version(ven: PlayedVen) -> None:
    _expect_field(await staging.cancelled(ven, await made(ven)), VERSION, "1")


@suite.case("event.cancel-repeated", 50, 52)
async def a_cancellation_is_repeated_until_it_is_acknowledged(ven: PlayedVen) -> None:
    with prerequisite("a cancelled event"):
        event = await staging.cancelled(ven, await made(ven))
    expect(event[EVENT_ID] in await listed(ven), "it was sent once and then dropped, unanswered")


@suite.case("event.cancel-acknowledged", 50, 52)
async def an_acknowledged_cancellation_is_dropped(ven: PlayedVen) -> None:
    with prerequisite("a cancelled event"):
        event = await staging.cancelled(ven, await made(ven))
    await answer(ven, event, "optIn")
    expect(event[EVENT_ID] not in await listed(ven), "it is still listed")


@suite.case("event.opt-in", 16)
async def an_answer_is_recorded(ven: PlayedVen) -> None:
    event = await made(ven)
    await answer(ven, event, "optIn")
    await expect_recorded(ven, event, "optIn", "an optIn")


@suite.case("event.opt-out-later", 17)
async def a_later_opt_out_replaces_an_opt_in(ven: PlayedVen) -> None:
    event = await made(ven)
    await answer(ven, event, "optIn")
    await answer(ven, event, "optOut")
    await expect_recorded(ven, event, "optOut", "an optIn and then an optOut")


@suite.case("event.answer-wrong-version", 48)
async def an_answer_to_another_version_gets_450(ven: PlayedVen) -> None:
    wrong = staging.response_to(await made(ven), "optIn", version=7)
    await ven.refused(requests.created_event(ven.id, [wrong]), [450], "an answer to version 7")


@suite.case("event.answer-under-error", 25)
async def answers_under_an_error_are_not_read(ven: PlayedVen) -> None:
    event = await made(ven)
    await answer(ven, event, "optIn")
    await ven.send(requests.created_event(ven.id, [staging.response_to(event, "optOut")], 469))
    await expect_recorded(ven, event, "optIn", "an optIn and then an optOut under the code 469")
