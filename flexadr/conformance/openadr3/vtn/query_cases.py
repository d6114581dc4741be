"""Paging and filters."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from flexadr.conformance.case import Suite, expect, prerequisite
from flexadr.conformance.openadr3.shapes import Json
from flexadr.conformance.openadr3.vtn.answer import ids_of
from flexadr.conformance.openadr3.vtn.played_clients import Client, PlayedClients
from flexadr.conformance.openadr3.vtn.settings import Role
from flexadr.conformance.openadr3.vtn.staging import (
    aimed,
    by_target,
    draft,
    event_body,
    new_event,
    new_program,
)
from flexadr.conformance.openadr3.writing import PRIVATE_TYPE, intervals, payload, period
from flexadr.core.times import DAY, HOUR

suite = Suite[PlayedClients]()

_COUNT = 5


async def _shelf(tester: PlayedClients) -> tuple[Client, dict[str, Any], list[str]]:
    """Five events that are alike, the query that gives them, and their IDs."""
    logic, program = await tester.client(Role.LOGIC), await new_program(tester)
    made = ids_of([await new_event(tester, program, tester.name()) for _ in range(_COUNT)])
    query = {"programID": program["id"]}
    with prerequisite("the filter programID"):
        _expect_only(await logic.list_all("events", **query), made)
    return logic, query, made


def _expect_only(listed: list[Json], wanted: Sequence[str]) -> None:
    ids = ids_of(listed)
    expect(set(wanted) <= set(ids), f"the list lacks {len(set(wanted) - set(ids))} that match")
    expect(set(ids) <= set(wanted), f"the list has {len(set(ids) - set(wanted))} that do not match")
    expect(len(ids) == len(wanted), "the list has an object twice")


@suite.case("paging.limit", "paging")
async def limit_bounds_a_page(tester: PlayedClients) -> None:
    logic, query, _ = await _shelf(tester)
    count = len((await logic.get("events", **query, limit=2)).items)
    expect(count == 2, f"limit=2 gave {count} of {_COUNT} events")


@suite.case("paging.skip", "paging")
async def skip_leaves_out_that_many(tester: PlayedClients) -> None:
    logic, query, _ = await _shelf(tester)
    for skip in (2, _COUNT + 1):
        count = len((await logic.get("events", **query, skip=skip, limit=10)).items)
        expect(count == max(0, _COUNT - skip), f"skip={skip} gave {count} of {_COUNT} events")


@suite.case("paging.stable", "paging")
async def pages_hold_each_object_once(tester: PlayedClients) -> None:
    logic, query, made = await _shelf(tester)
    pages = [(await logic.get("events", **query, skip=n, limit=2)).items for n in (0, 2, 4)]
    with prerequisite("skip and limit"):
        expect([len(page) for page in pages] == [2, 2, 1], "the pages have the wrong sizes")
    _expect_only([each for page in pages for each in page], made)


async def _bad_paging(tester: PlayedClients, query: dict[str, Any]) -> None:
    client = await tester.client(tester.first_given(Role.LOGIC, Role.VEN))
    with prerequisite("a list"):
        (await client.get("programs", skip=0, limit=50)).having(200)
    (await client.get("programs", **query)).having(400)


for _name, _member, _value in (
    ("limit-too-high", "limit", "51"),
    ("negative-skip", "skip", "-1"),
    ("not-a-number", "limit", "many"),
):
    _steps = partial(_bad_paging, query={_member: _value})
    suite.add(f"paging.{_name}", ("paging", "errors"), f"{_member}={_value} gets 400", _steps)


async def _by_member(tester: PlayedClients, kind: str, member: str) -> None:
    if member == "venID":
        tester.only_3_1("such filter")
    new, other = await draft(tester, kind), await draft(tester, kind)
    if member == "resourceName":
        other = new._replace(body=new.body | {member: tester.name()})
    made, unwanted = await new.create(), await other.create()
    value = (new.query | new.body).get(member)
    if kind == "report" and member == "programID":
        logic = await tester.client(Role.LOGIC)
        with prerequisite("the report's event"):
            value = (await logic.get(f"events/{new.body['eventID']}")).object.get(member)
    listed = ids_of(await new.client.list_all(new.path, **{member: str(value)}))
    expect(made["id"] in listed, f"the {kind} that matches is not listed")
    expect(unwanted["id"] not in listed, f"the {kind} with another {member} is listed too")


_FILTERS = {
    "event": ("programID",),
    "report": ("programID", "eventID", "clientName"),
    "subscription": ("programID", "clientName"),
    "ven": ("venName",),
    "resource": ("resourceName", "venID"),
}
for _kind, _members in _FILTERS.items():
    for _member in _members:
        suite.add(
            f"filter.{_kind}-{_member}",
            ("filters",),
            f"/{_kind}s is filtered by {_member}",
            partial(_by_member, kind=_kind, member=_member),
        )


async def _by_targets(tester: PlayedClients, kind: str) -> None:
    new, other = await draft(tester, kind), await draft(tester, kind)
    if kind == "resource":
        other = new._replace(body=new.body | {"resourceName": tester.name()})
    first, second = tester.name(), tester.name()
    made = await new.client.create(new.path, new.body | aimed(tester, first, second))
    await other.client.create(other.path, other.body | aimed(tester, tester.name()))
    for names in ((first,), (first, second)):
        listed = await new.client.list_all(new.path, **by_target(tester, *names))
        # Whether a query for targets also gives what has none is not said.
        _expect_only([each for each in listed if each.get("targets")], [made["id"]])


for _kind in ("program", "event", "ven", "resource"):
    _title = f"/{_kind}s is filtered by targets, and has each object once"
    suite.add(f"filter.{_kind}-targets", ("filters",), _title, partial(_by_targets, kind=_kind))


@suite.case("filter.subscription-objects", "filters")
async def subscriptions_are_filtered_by_the_objects_that_they_are_for(
    tester: PlayedClients,
) -> None:
    new = await draft(tester, "subscription")
    entry = new.body["objectOperations"][0] | {"objects": ["PROGRAM"]}
    made = await new.client.create(new.path, new.body | {"objectOperations": [entry]})
    listed = await new.client.list_all(new.path, **new.query, objects="PROGRAM")
    _expect_only([e for e in listed if e.get("programID") == new.body["programID"]], [made["id"]])


@suite.case("filter.combined", "filters")
async def an_object_must_pass_every_filter(tester: PlayedClients) -> None:
    logic, program, target = (
        await tester.client(Role.LOGIC),
        await new_program(tester),
        tester.name(),
    )
    made = await new_event(tester, program, target)
    await new_event(tester, program, tester.name())
    await new_event(tester, None, target)
    listed = await logic.list_all("events", programID=program["id"], **by_target(tester, target))
    _expect_only(listed, [made["id"]])


async def _active(tester: PlayedClients, days_ago: int, members: Json, stays: bool) -> None:
    tester.only_3_1("filter active")
    logic, program = await tester.client(Role.LOGIC), await new_program(tester)
    lead = -days_ago * DAY - HOUR / 2
    body = event_body(tester, program, tester.name(), lead=lead)
    if "length" in members:
        usual = period(tester.clock.now() + lead, HOUR) | {"duration": members["length"]}
        members = {"intervalPeriod": usual, "intervals": intervals(1, payload(PRIVATE_TYPE, 1))}
    made = await logic.create("events", body | members)
    listed = ids_of(await logic.list_all("events", programID=program["id"], active="true"))
    expect((made["id"] in listed) == stays, f"active=true {'omits' if stays else 'lists'} it")


for _name, _words, _days, _more, _stays in (
    ("over", "leaves out an event that is over", 1, {}, False),
    ("running", "keeps an event that is running", 0, {}, True),
    ("future", "keeps an event that is yet to start", -30, {}, True),
    ("forever", "keeps an event that lasts P9999Y", 1, {"length": "P9999Y"}, True),
    ("repeating", "keeps an event whose intervals repeat", 1, {"duration": "P2D"}, True),
    (
        "cut-off",
        "leaves out an event that its duration has cut off",
        0,
        {"duration": "PT1M"},
        False,
    ),
):
    suite.add(
        f"filter.active-{_name}",
        ("filters", "time"),
        f"active=true {_words}",
        partial(_active, days_ago=_days, members=_more, stays=_stays),
    )
