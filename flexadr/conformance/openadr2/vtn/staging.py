"""Events that the tester has made on the VTN's side, and how it finds them on the wire."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta

from flexadr.conformance.case import expect, prerequisite
from flexadr.conformance.openadr2.values import EVENT_ID, STATUS, VERSION, ZERO, spell_time
from flexadr.conformance.openadr2.vtn import requests
from flexadr.conformance.openadr2.vtn.played_ven import PlayedVen
from flexadr.conformance.other_side import Wish, nobody
from flexadr.conformance.xml_node import Node
from flexadr.core.times import HOUR, MINUTE, floor_time, format_duration

_SIGNALS = {
    "simple": "SIMPLE",
    "price": "ELECTRICITY_PRICE, as a price per kWh",
    "setpoint": "LOAD_DISPATCH, as a setpoint in kW",
}


@dataclass(frozen=True)
class Wanted:
    """A test event with one signal. A `step` of zero makes it open-ended."""

    signal: str = "simple"
    values: tuple[float, ...] = (1, 2)
    starts_in: timedelta = 2 * HOUR
    step: timedelta = 15 * MINUTE
    priority: int = 0
    ramp_up: timedelta = ZERO
    start_after: timedelta = ZERO
    response_required: bool = True


PLAIN = Wanted()


async def listed(ven: PlayedVen, limit: int | None = None) -> dict[str, Node]:
    """The events that an oadrRequestEvent gets, by ID and in order."""
    answer = await ven.send(requests.request_events(ven.id, limit))
    return {event[EVENT_ID]: event for event in answer.all("oadrEvent")}


async def order(ven: PlayedVen, wanted: Wanted = PLAIN) -> Callable[[Node], bool]:
    """Have the event made. Gives the test by which it is known among others."""
    before = set(await listed(ven))
    now = ven.clock.now()
    start = spell_time(
        (now if wanted.starts_in % MINUTE else floor_time(now, MINUTE)) + wanted.starts_in
    )
    fields = {
        "start": start,
        "signal": wanted.signal,
        "values": wanted.values,
        "step_s": round(wanted.step.total_seconds()),
        "priority": wanted.priority,
        "ramp_up_s": round(wanted.ramp_up.total_seconds()),
        "start_after_s": round(wanted.start_after.total_seconds()),
        "response_required": wanted.response_required,
    }
    wording = [
        f"make a test event from {start} with {_SIGNALS[wanted.signal]}",
        f"the values {' and '.join(f'{value:g}' for value in wanted.values)}",
        f"{format_duration(wanted.step)} each" if wanted.step else "open-ended",
        f"priority {wanted.priority}" if wanted.priority else "",
        f"a ramp-up of {format_duration(wanted.ramp_up)}" if wanted.ramp_up else "",
        f"randomised by {format_duration(wanted.start_after)}" if wanted.start_after else "",
        "an answer required" if wanted.response_required else "no answer required",
    ]
    named = await ven.wish("create_event", ", ".join(filter(None, wording)), fields)
    ven.made_events += [named] if named else []

    def is_it(event: Node) -> bool:
        event_id = event[EVENT_ID]
        if named or event_id in before:
            return event_id == named
        # Its start must fit too: an event of somebody else's is never answered or cancelled.
        fits = event[".//dtstart/date-time"][:16] == start[:16]
        if fits and event_id not in ven.made_events:
            ven.made_events.append(event_id)
        return fits

    return is_it


async def once_listed(ven: PlayedVen, fits: Callable[[Node], object], what: str) -> Node:
    deadline = ven.clock.now() + ven.patience
    while True:
        late = ven.clock.now() >= deadline
        for event in (await listed(ven)).values():
            if fits(event):
                return event
        expect(not late, f"{what} was not listed within {ven.patience_s:g} s")
        await ven.pause()


async def made(ven: PlayedVen, wanted: Wanted = PLAIN) -> Node:
    """Join if need be, have the event made, and give it as the VTN first lists it."""
    if ven.settings.other_side is nobody:  # which saves joining only to skip
        await nobody(Wish("create_event", {}, ""))
    if not ven.id:
        await ven.join()
    with prerequisite("an event"):
        return await once_listed(ven, await order(ven, wanted), "the new event")


async def relisted(ven: PlayedVen, event: Node) -> Node:
    return await once_listed(ven, lambda each: each[EVENT_ID] == event[EVENT_ID], "the event")


async def changed(ven: PlayedVen, event: Node) -> Node:
    """Have a `PLAIN` event's values changed, and give it as it is then listed."""
    event_id = event[EVENT_ID]
    fields = {"event_id": event_id, "signal": "simple", "values": (3, 3), "step_s": 900}
    await ven.wish("modify_event", f"change both values of event {event_id} to 3", fields)

    def is_changed(each: Node) -> bool:
        return each[EVENT_ID] == event_id and each.number(".//signalPayload/*/value") == 3

    return await once_listed(ven, is_changed, "the changed event")


async def cancelled(ven: PlayedVen, event: Node) -> Node:
    event_id = event[EVENT_ID]
    await ven.wish("cancel_event", f"cancel event {event_id}", {"event_id": event_id})

    def is_cancelled(each: Node) -> bool:
        return (each[EVENT_ID], each[STATUS]) == (event_id, "cancelled")

    return await once_listed(ven, is_cancelled, "the event, with the status cancelled,")


def response_to(event: Node, opt: str, version: object = None) -> str:
    distribution = event.element.getparent()
    request_id = "" if distribution is None else Node(distribution)["requestID"]
    version = event[VERSION] if version is None else version
    return requests.event_response(event[EVENT_ID], version, opt, request_id)


async def answer(ven: PlayedVen, event: Node, opt: str) -> None:
    await ven.accepted(requests.created_event(ven.id, [response_to(event, opt)]))


async def expect_recorded(ven: PlayedVen, event: Node, opt: str, after: str) -> None:
    wording = f"type the opt recorded for event {event[EVENT_ID]}: optIn, optOut or none"
    held = await ven.wish("show_opt", wording, {"event_id": event[EVENT_ID]})
    expect(held.lower() == opt.lower(), f"after {after}, the VTN holds {held[:40]!r}, not {opt}")
