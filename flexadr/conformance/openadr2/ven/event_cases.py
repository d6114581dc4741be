"""EiEvent and EiOpt. Whether the VEN opts in or out is its own affair; its codes are judged."""

import re
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial

from flexadr.conformance.case import SkipError, Suite, expect, prerequisite
from flexadr.conformance.openadr2 import writing as w
from flexadr.conformance.openadr2.heard import CLIENT_ERRORS, code_of, outcome_of
from flexadr.conformance.openadr2.signing import Flaw
from flexadr.conformance.openadr2.values import ZERO, spell_time
from flexadr.conformance.openadr2.ven.events import PER_KWH, Event, Signal, distribution
from flexadr.conformance.openadr2.ven.played_vtn import PlayedVtn
from flexadr.conformance.openadr2.writing import Outgoing
from flexadr.conformance.xml_node import Node, quoted
from flexadr.core.times import DAY, HOUR

PRICE = Signal("ELECTRICITY_PRICE", "price", (0.25, 0.5), PER_KWH)
_UNKNOWN_SIGNAL = Signal("LOAD_DISPATCH", "price", unit=PER_KWH)  # no such pair is defined

suite = Suite[PlayedVtn]()


async def _send(
    vtn: PlayedVtn,
    *events: Event,
    alter: Callable[[Outgoing], Outgoing] = lambda sent: sent,
    genuine: bool = True,
) -> Outgoing:
    if vtn.report_only:
        raise SkipError("the VEN only reports")
    message = alter(distribution(events, vtn.addressing, vtn.clock.now()))
    await vtn.deliver(message)
    vtn.listed = message if genuine else None
    return message


def _answers(vtn: PlayedVtn, event: Event) -> list[Node]:
    """Without those to an earlier distribution, which may still have been on their way."""
    earlier = set(vtn.list_ids) - set(vtn.list_ids[-1:])
    return [
        each
        for message in vtn.heard("oadrCreatedEvent")
        for each in message.all(".//eventResponse")
        if each["qualifiedEventID/eventID"] == event.id and each["requestID"] not in earlier
    ]


async def _expect_answer(vtn: PlayedVtn, event: Event, codes: Collection[int] = (200,)) -> Node:
    if not await vtn.until(lambda: _answers(vtn, event)):
        instead = [f"; it sent {outcome_of(each)}" for each in vtn.heard("oadrCreatedEvent")[:1]]
        expect(False, f"the event was not answered in {vtn.patience_s:g} s{''.join(instead)}")
    answer = _answers(vtn, event)[0]
    code, wanted = answer["responseCode"], "4xx" if codes == CLIENT_ERRORS else min(codes)
    why = quoted(answer["responseDescription"])
    expect(
        code in map(str, codes), f"the answer has code {code[:9]} ({why}), where {wanted} was due"
    )
    return answer


async def _answered(vtn: PlayedVtn, event: Event, codes: Collection[int] = (200,)) -> Node:
    await _send(vtn, event)
    return await _expect_answer(vtn, event, codes)


async def _known(vtn: PlayedVtn, version: int = 0) -> Event:
    event = Event(version=version)
    with prerequisite("an answered event"):
        await _answered(vtn, event)
    return event


def _expect_version(answer: Node, due: int) -> None:
    version = answer[".//modificationNumber"]
    expect(version == str(due), f"version {due} is answered as version {quoted(version)}")


async def _expect_silence(vtn: PlayedVtn, event: Event, what: str) -> None:
    await vtn.linger()
    expect(not _answers(vtn, event), f"it answers {what}")


async def _expect_refused_list(vtn: PlayedVtn, vtn_id: str) -> None:
    def forged(sent: Outgoing) -> Outgoing:
        ours, other = (w.text("ei:vtnID", each) for each in (vtn.settings.vtn_id, vtn_id))
        return replace(sent, children=sent.children.replace(ours, other))

    event = Event()
    await _send(vtn, event, alter=forged, genuine=False)
    message = await vtn.receive(
        "oadrCreatedEvent", lambda sent: code_of(sent) != 200 or _answers(vtn, event)
    )
    refused = "452" in message.texts(".//responseCode")
    expect(refused, f"the vtnID {quoted(vtn_id)} got {outcome_of(message)}, where 452 was due")


@suite.case("event.answered", 12, 56, 62)
async def a_new_event_is_answered(vtn: PlayedVtn) -> None:
    _expect_version(await _answered(vtn, Event()), 0)


@suite.case("event.request-id", 42)
async def an_answer_echoes_the_request_id(vtn: PlayedVtn) -> None:
    event = Event()
    sent = await _send(vtn, event)
    with prerequisite("an answered event"):
        echo = (await _expect_answer(vtn, event))["requestID"]
    expect(echo == sent.request_id, f"it echoes {quoted(echo)}, not {quoted(sent.request_id)}")


@suite.case("event.request-id-reused", 41, 43)
async def a_request_id_may_be_used_twice(vtn: PlayedVtn) -> None:
    first, second = Event(), Event()
    sent = await _send(vtn, first)
    with prerequisite("an answered event"):
        await _expect_answer(vtn, first)
    await _send(vtn, first, second, alter=lambda again: replace(again, request_id=sent.request_id))
    await _expect_answer(vtn, second)


@suite.case("event.several", 12, 62)
async def each_event_is_answered_with_its_own_version(vtn: PlayedVtn) -> None:
    events = [Event(), Event(version=3)]
    await _send(vtn, *events)
    for event in events:
        _expect_version(await _expect_answer(vtn, event), event.version)


@suite.case("event.unchanged", 12, 62)
async def an_unchanged_event_is_answered_again(vtn: PlayedVtn) -> None:
    await _answered(vtn, await _known(vtn))


@suite.case("event.never", 12, 62)
async def an_event_that_wants_no_answer_gets_none(vtn: PlayedVtn) -> None:
    event = Event(answer="never")
    await _send(vtn, event)
    await _expect_silence(vtn, event, "an event whose oadrResponseRequired is never")


@suite.case("event.modified", 57)
async def a_later_version_is_answered(vtn: PlayedVtn) -> None:
    changed = replace(await _known(vtn), version=1, signals=(Signal(values=(2,)),))
    _expect_version(await _answered(vtn, changed), 1)


@suite.case("event.stale", 58)
async def an_earlier_version_gets_450(vtn: PlayedVtn) -> None:
    await _answered(vtn, replace(await _known(vtn, version=2), version=1), [450])


@suite.case("event.cancelled", 36, 59)
async def a_cancellation_is_acknowledged(vtn: PlayedVtn) -> None:
    _expect_version(
        await _answered(vtn, replace(await _known(vtn), version=1, status="cancelled")), 1
    )


@suite.case("event.cancelled-unknown", 21, 60)
async def cancelling_an_unknown_event_is_no_error(vtn: PlayedVtn) -> None:
    await _answered(vtn, Event(version=1, status="cancelled"))


@suite.case("event.left-out", 36, 61)
async def an_event_that_is_left_out_is_answered_no_more(vtn: PlayedVtn) -> None:
    gone = await _known(vtn)
    await _known(vtn)
    expect(not _answers(vtn, gone), "it still answers an event that is no longer listed")


@suite.case("event.unsupported-signal", 48, 109)
async def an_unsupported_signal_gets_460(vtn: PlayedVtn) -> None:
    vtn.needs_profile_b()
    await _answered(vtn, Event(signals=(Signal(), _UNKNOWN_SIGNAL)), [460])


@suite.case("event.bad-neighbour", 19)
async def a_bad_event_does_not_spoil_a_good_one(vtn: PlayedVtn) -> None:
    good = Event()
    bad = Event(target=w.ven("another")) if vtn.profile_a else Event(signals=(_UNKNOWN_SIGNAL,))
    await _send(vtn, bad, good)
    await _expect_answer(vtn, good)


@suite.case("event.other-target", 22, 48)
async def an_event_for_another_ven_gets_462(vtn: PlayedVtn) -> None:
    await _answered(vtn, Event(target=w.ven(w.new_id("stranger"))), [462])


@suite.case("event.empty-target", 22)
async def an_empty_target_means_this_ven(vtn: PlayedVtn) -> None:
    await _answered(vtn, Event(target=""))


@suite.case("event.either-target", 22)
async def one_fitting_criterion_of_a_target_is_enough(vtn: PlayedVtn) -> None:
    await _answered(vtn, Event(target=w.text("ei:groupID", "unknown") + w.ven(vtn.ven_id)))


@suite.case("event.unknown-device", 111, 112)
async def a_signal_for_no_device_of_the_ven_gets_469(vtn: PlayedVtn) -> None:
    vtn.needs_profile_b()
    await _answered(vtn, Event(signals=(Signal(target=w.device_class("x-nothing")),)), [469])


@suite.case("event.other-vtn", 21)
async def events_from_another_vtn_get_452(vtn: PlayedVtn) -> None:
    await _expect_refused_list(vtn, w.new_id("stranger"))


@suite.case("event.vtn-id-case", 512)
async def a_vtn_id_in_other_letters_is_another(vtn: PlayedVtn) -> None:
    if vtn.settings.vtn_id.swapcase() == vtn.settings.vtn_id:
        raise SkipError("the vtnID has no letters")
    await _expect_refused_list(vtn, vtn.settings.vtn_id.swapcase())


@suite.case("event.price", 106, 510)
async def a_price_beside_a_simple_signal_is_taken(vtn: PlayedVtn) -> None:
    vtn.needs_profile_b()
    await _answered(vtn, Event(signals=(Signal(), PRICE)))


@suite.case("event.setpoint", 510)
async def a_setpoint_is_taken(vtn: PlayedVtn) -> None:
    vtn.needs_profile_b()
    await _answered(vtn, Event(signals=(Signal("LOAD_DISPATCH", "setpoint", (4, 6), w.KILOWATTS),)))


@suite.case("event.open-ended", 47)
async def an_open_ended_event_is_taken(vtn: PlayedVtn) -> None:
    await _answered(vtn, Event(length=ZERO))


@suite.case("event.options", 31, 46)
async def an_event_with_every_optional_part_is_taken(vtn: PlayedVtn) -> None:
    await _answered(vtn, Event(with_options=True))


@suite.case("event.fractions", 1)
async def times_with_fractions_of_a_second_are_taken(vtn: PlayedVtn) -> None:
    def with_fractions(sent: Outgoing) -> Outgoing:
        return replace(sent, children=re.sub(r"(:\d\d)Z<", r"\1.250Z<", sent.children))

    event = Event()
    await _send(vtn, event, alter=with_fractions)
    await _expect_answer(vtn, event)


@suite.case("event.gzip", 53)
async def a_ven_that_offers_gzip_reads_it(vtn: PlayedVtn) -> None:
    if vtn.push_address or not vtn.takes_gzip:
        raise SkipError("the VEN fetches nothing with Accept-Encoding: gzip")
    vtn.compress = True
    await _answered(vtn, Event())


@suite.case("event.answer-first", 64)
async def a_ven_of_profile_a_answers_before_it_asks_again(vtn: PlayedVtn) -> None:
    if not vtn.profile_a:
        raise SkipError("the VEN speaks 2.0b")
    await _known(vtn)
    names = [each.message.name for each in vtn.inbox]
    asked = names[: names.index("oadrCreatedEvent")].count("oadrRequestEvent")
    expect(asked <= 1, "it asked for events again before it had answered")


async def _expect_ignored(flaw: Flaw, vtn: PlayedVtn) -> None:
    vtn.signing.require()
    await _known(vtn)
    event, vtn.flaw = Event(), flaw
    await _send(vtn, event, genuine=False)
    await vtn.linger()
    taken = any(each["responseCode"] == "200" for each in _answers(vtn, event))
    expect(not taken, f"it took an event from a message {flaw}")


for _flaw in Flaw:
    _title = f"An event in a message {_flaw} is not taken"
    suite.add(f"signature.{_flaw.name.lower()}", [514], _title, partial(_expect_ignored, _flaw))


async def _scheduled(vtn: PlayedVtn) -> Node:
    start = spell_time(vtn.addressing.start + 30 * DAY)
    fields = {"start": start, "duration_s": round(HOUR.total_seconds())}
    await vtn.wish("create_opt_schedule", f"opt out for an hour from {start}", fields)
    return await vtn.receive("oadrCreateOpt", lambda sent: start[:16] in sent[".//date-time"])


async def _unscheduled(vtn: PlayedVtn, opt_id: str) -> Node:
    await vtn.wish("cancel_opt_schedule", "withdraw that opt-out", {"opt_id": opt_id})
    return await vtn.receive("oadrCancelOpt")


@suite.case("opt.schedule", 204, 208, 510)
async def an_opt_out_schedule_is_sent_and_cancelled_by_its_id(vtn: PlayedVtn) -> None:
    message = await _scheduled(vtn)
    named = (await _unscheduled(vtn, message["optID"]))["optID"]
    expect(message["optType"] == "optOut", f"its optType is {quoted(message['optType'])}")
    expect(named == message["optID"], f"the cancellation names the optID {quoted(named)}")


@suite.case("opt.event", 17, 206, 510)
async def a_later_opt_out_names_the_event_and_its_version(vtn: PlayedVtn) -> None:
    event = await _known(vtn, version=1)
    vtn.inbox.clear()
    await vtn.wish("opt_out_of_event", f"opt out of event {event.id}", {"event_id": event.id})

    def opts() -> list[Node]:
        refined = vtn.heard("oadrCreateOpt", lambda sent: sent[".//eventID"] == event.id)
        return [each for each in refined + _answers(vtn, event) if each["optType"] == "optOut"]

    expect(await vtn.until(opts), f"no optOut for it came in {vtn.patience_s:g} s")
    _expect_version(opts()[0], 1)
