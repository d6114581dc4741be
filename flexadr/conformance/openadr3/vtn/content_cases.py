"""What a VTN must refuse, and what it must keep as it was written: times, descriptors, payloads."""

from collections.abc import Callable
from datetime import datetime, timedelta, timezone
from functools import partial
from typing import NamedTuple

from flexadr.conformance.case import Suite, prerequisite
from flexadr.conformance.openadr3 import waivers
from flexadr.conformance.openadr3.shapes import Json
from flexadr.conformance.openadr3.vtn.answer import expect_same
from flexadr.conformance.openadr3.vtn.played_clients import PlayedClients, path_of
from flexadr.conformance.openadr3.vtn.settings import Role
from flexadr.conformance.openadr3.vtn.staging import LEAD, draft
from flexadr.conformance.openadr3.writing import (
    AT_ONCE,
    PRIVATE_TYPE,
    intervals,
    payload,
    period,
    stamp,
)
from flexadr.conformance.verdict import Waiver
from flexadr.core.times import HOUR
from flexadr.profiles.openadr3.objects import EVENT_DESCRIPTOR

suite = Suite[PlayedClients]()

_GONE = object()
_START = "2099-01-01T00:00:00Z"
_PRIVATE = payload(PRIVATE_TYPE, 1)

# The case, its kind of object, what is wrong in words, and the members that make it so.
_WRONG: list[tuple[str, str, str, Json]] = [
    ("no-name", "program", "without a name", {"programName": _GONE}),
    ("empty-name", "program", "with an empty name", {"programName": ""}),
    ("long-name", "program", "with a name of 129 characters", {"programName": "n" * 129}),
    ("no-program", "event", "without programID", {"programID": _GONE}),
    ("priority", "event", "with a negative priority", {"priority": -1}),
    ("targets", "event", "whose targets are no list", {"targets": "everybody"}),
    ("start", "event", "with a start that is no time", {"intervalPeriod": {"start": "tomorrow"}}),
    (
        "duration",
        "event",
        "with a duration that is not ISO 8601",
        {"intervalPeriod": {"start": _START, "duration": "1 hour"}},
    ),
    ("interval-id", "event", "with an interval that has no ID", {"intervals": [{"payloads": []}]}),
    (
        "payload",
        "event",
        "with a payload that has no values",
        {"intervals": intervals(1, {"type": "X"})},
    ),
    ("descriptor", "event", "that asks for reports of no type", {"reportDescriptors": [{}]}),
    ("no-client", "report", "without clientName", {"clientName": _GONE}),
    ("no-resources", "report", "without resources", {"resources": _GONE}),
    ("no-operations", "subscription", "without objectOperations", {"objectOperations": _GONE}),
    ("no-name", "ven", "without a name", {"venName": _GONE}),
    ("no-name", "resource", "without a name", {"resourceName": _GONE}),
]


async def _refused(tester: PlayedClients, kind: str, wrong: Json) -> None:
    """On creation and on update. The good request is taken, so the refusal is for the change."""
    new = await draft(tester, kind)
    path = path_of(new.path, await new.create())
    body = {name: value for name, value in (new.body | wrong).items() if value is not _GONE}
    (await new.client.send("PUT", path, body)).having(400)
    await new.client.send("DELETE", path)
    (await new.client.send("POST", new.path, body)).having(400)


for _name, _kind, _words, _wrong in _WRONG:
    suite.add(
        f"invalid.{_kind}-{_name}",
        ("schema", "errors"),
        f"A{'n' * (_kind == 'event')} {_kind} {_words} gets 400",
        partial(_refused, kind=_kind, wrong=_wrong),
    )


@suite.case("invalid.not-json", "errors")
async def a_body_that_is_no_object_gets_400(tester: PlayedClients) -> None:
    new = await draft(tester, "program")
    await new.create()
    for body in (b'{"programName": ', b"[]"):
        (await new.client.send("POST", new.path, body)).having(400)


async def _dangling(tester: PlayedClients, kind: str, member: str, parents: str) -> None:
    new = await draft(tester, kind)
    with prerequisite("a deleted object to refer to"):
        (await new.client.send("DELETE", path_of(new.path, await new.create()))).having(200, 204)
        logic = await tester.client(Role.LOGIC)
        (await logic.send("DELETE", path_of(parents, {"id": new.body[member]}))).having(200, 204)
    (await new.client.send("POST", new.path, new.body)).having(400, 404, 409)


for _kind, _member, _parent in (
    ("event", "programID", "program"),
    ("report", "eventID", "event"),
    ("resource", "venID", "ven"),
):
    suite.add(
        f"invalid.{_kind}-of-no-{_parent}",
        ("objects", "errors"),
        f"A new {_kind} whose {_parent} does not exist is refused",
        partial(_dangling, kind=_kind, member=_member, parents=f"{_parent}s"),
    )


class _Form(NamedTuple):
    """An event that must read back. `members` takes a start, and the version's placeholder."""

    id: str
    title: str
    members: Callable[[datetime, str], Json]
    only_3_1: bool = False
    may_refuse: Waiver | None = None


def _timed(**members: str) -> Callable[[datetime, str], Json]:
    return lambda start, at_once: {"intervalPeriod": period(start, HOUR) | members}


def _with(**members: object) -> Callable[[datetime, str], Json]:
    return lambda start, at_once: members


def _own_periods(start: datetime, at_once: str) -> Json:
    own = [period(start, HOUR), period(start + 3 * HOUR, HOUR / 2)]
    listed = zip(intervals(2, _PRIVATE), own, strict=True)
    return {"intervalPeriod": _GONE, "intervals": [i | {"intervalPeriod": p} for i, p in listed]}


def _with_offset(start: datetime, at_once: str) -> Json:
    local = datetime.fromisoformat(stamp(start)).astimezone(timezone(timedelta(minutes=330)))
    return {"intervalPeriod": {"start": local.isoformat(), "duration": "PT1H"}}


_SCHEDULE = {"startInterval": 1, "numIntervals": 2, "frequency": 2, "repeat": 3}
_ASKED = {"payloadType": PRIVATE_TYPE, "readingType": "MEAN", "units": "KW", **_SCHEDULE}
_PRICE = {"objectType": EVENT_DESCRIPTOR, "payloadType": "PRICE", "units": "KWH", "currency": "EUR"}
_FORMS = [
    _Form("time.offset", "A start with an offset from UTC", _with_offset),
    _Form("time.forever", "The duration P9999Y", _timed(duration="P9999Y")),
    _Form("time.weeks", "A duration in weeks", _timed(duration="P1W")),
    _Form("time.randomized", "randomizeStart", _timed(randomizeStart="PT5M")),
    _Form("time.own-periods", "A gap between intervals with their own periods", _own_periods),
    _Form(
        "time.override",
        "An interval's duration without a start",
        _with(intervals=[intervals(1, _PRIVATE)[0] | {"intervalPeriod": {"duration": "PT2H"}}]),
        only_3_1=True,
    ),
    _Form("time.repeated", "An event's own duration", _with(duration="PT6H"), only_3_1=True),
    _Form(
        "time.at-once",
        "The placeholder start",
        lambda start, at_once: {"intervalPeriod": {"start": at_once, "duration": "PT1H"}},
        may_refuse=waivers.PLACEHOLDER_START,
    ),
    _Form(
        "time.cancelled",
        "The start 0001-01-01 with PT0S",
        _timed(start="0001-01-01", duration="PT0S"),
        True,
        waivers.PLACEHOLDER_START,
    ),
    _Form(
        "descriptor.schedule",
        "Each member of a report descriptor",
        _with(reportDescriptors=[_ASKED | {"aggregate": True, "historical": False}]),
    ),
    _Form(
        "descriptor.only",
        "An event that only asks for reports",
        _with(intervals=_GONE, reportDescriptors=[_ASKED | {"reportIntervals": "OPEN_INTERVALS"}]),
        only_3_1=True,
    ),
    _Form(
        "payload.private",
        "A private payload type with every kind of value",
        _with(
            intervals=intervals(
                1, payload(PRIVATE_TYPE, -2, 0.25, "\u00e9<", True, {"x": 1, "y": 2})
            )
        ),
    ),
    _Form(
        "payload.price",
        "A negative price with its unit and currency",
        _with(intervals=intervals(1, payload("PRICE", -0.125)), payloadDescriptors=[_PRICE]),
    ),
    _Form(
        "payload.packed",
        "A payload with several prices",
        _with(intervals=intervals(1, payload("PRICE", 0.25, 0.5)), payloadDescriptors=[_PRICE]),
        True,
        waivers.PACKED_VALUES,
    ),
    _Form(
        "payload.reduction",
        "A negative relative setpoint",
        _with(intervals=intervals(1, payload("DISPATCH_SETPOINT_RELATIVE", -0.125))),
        may_refuse=waivers.NEGATIVE_RELATIVE,
    ),
]


async def _kept(tester: PlayedClients, form: _Form) -> None:
    if form.only_3_1:
        tester.only_3_1("such form")
    new = await draft(tester, "event")
    await new.create()
    members = form.members(tester.clock.now() + LEAD, AT_ONCE[tester.version])
    members |= {"eventName": tester.name()}
    body = {name: value for name, value in (new.body | members).items() if value is not _GONE}
    answer = await new.client.send("POST", new.path, body)
    if form.may_refuse and answer.status == 400:
        tester.tolerate(form.may_refuse)
    else:
        expect_same(body, (await new.client.get(path_of(new.path, answer.object))).object)


_RULES = {"time": "time", "descriptor": "reports", "payload": "payloads"}
for _form in _FORMS:
    _rule = _RULES[_form.id.partition(".")[0]]
    suite.add(
        _form.id, (_rule,), f"{_form.title} reads back as written", partial(_kept, form=_form)
    )


@suite.case("objects.nulls", "schema")
async def nulls_and_unknown_members_are_taken(tester: PlayedClients) -> None:
    new = await draft(tester, "event")
    await new.create()
    odd = dict.fromkeys(("eventName", "priority", "payloadDescriptors")) | {"xUnknown": [1]}
    (await new.client.send("POST", new.path, new.body | odd)).having(201)
