"""The life of each of the six objects, and what holds them together."""

from datetime import timedelta
from functools import partial

from flexadr.conformance.case import SkipError, Suite, expect, prerequisite
from flexadr.conformance.openadr3.schema import KINDS
from flexadr.conformance.openadr3.shapes import Json, shown
from flexadr.conformance.openadr3.vtn.answer import expect_same, ids_of
from flexadr.conformance.openadr3.vtn.played_clients import PlayedClients, path_of
from flexadr.conformance.openadr3.vtn.settings import Role
from flexadr.conformance.openadr3.vtn.staging import (
    draft,
    name_member,
    new_event,
    new_program,
    own_ven,
    resource_draft,
    tagged,
)
from flexadr.conformance.openadr3.waivers import REPORT_DELETION

suite = Suite[PlayedClients]()

_CONFLICT = (400, 409)
_LONG_AGO = "2001-02-03T04:05:06Z"


async def _create(tester: PlayedClients, kind: str) -> None:
    new = await draft(tester, kind)
    expect_same(new.body, (await new.client.send("POST", new.path, new.body)).having(201).object)


async def _read(tester: PlayedClients, kind: str) -> None:
    new = await draft(tester, kind)
    made = await new.create()
    expect_same(
        new.body | {"id": made["id"]}, (await new.client.get(path_of(new.path, made))).object
    )


async def _list(tester: PlayedClients, kind: str) -> None:
    new = await draft(tester, kind)
    made = await new.create()
    count = ids_of(await new.client.list_all(new.path, **new.query)).count(made["id"])
    expect(count == 1, f"the new {kind} is listed {count} times")


async def _update(tester: PlayedClients, kind: str) -> None:
    new = await draft(tester, kind)
    made, body = await new.create(), new.body | {name_member(kind): tester.name()}
    path, kept = (
        path_of(new.path, made),
        {name: made.get(name) for name in ("id", "createdDateTime")},
    )
    expect_same(body | kept, (await new.client.send("PUT", path, body)).having(200).object)
    expect_same(body | kept, (await new.client.get(path)).object)


async def _delete(tester: PlayedClients, kind: str) -> None:
    new = await draft(tester, kind)
    made = await new.create()
    path = path_of(new.path, made)
    expect_same({"id": made["id"]}, (await new.client.send("DELETE", path)).having(200).object)
    (await new.client.get(path)).having(404)


async def _missing(tester: PlayedClients, kind: str) -> None:
    """An ID that the VTN has issued is sure to be of a form that it takes."""
    new = await draft(tester, kind)
    path = path_of(new.path, await new.create())
    with prerequisite(f"a deleted {kind}"):
        (await new.client.send("DELETE", path)).having(200, 204)
    for method, body in (("GET", None), ("PUT", new.body), ("DELETE", None)):
        (await new.client.send(method, path, body)).having(404)


_STEPS = {
    "create": (_create, "A new {} gets 201, and is given back"),
    "read": (_read, "Each {} reads back as it was written"),
    "list": (_list, "Each {} is listed once"),
    "update": (_update, "An updated {} keeps its ID and time of creation"),
    "delete": (_delete, "A deleted {} is given back, and is gone"),
    "missing": (_missing, "Every operation on a missing {} gets 404"),
}
for _kind in KINDS:
    for _step, (_steps, _title) in _STEPS.items():
        suite.add(
            f"{_kind}.{_step}", ("objects",), _title.format(_kind), partial(_steps, kind=_kind)
        )


async def _unique(tester: PlayedClients, kind: str) -> None:
    new = await draft(tester, kind)
    await new.create()
    another = {"clientID": tester.name()} if kind == "ven" and tester.is_3_1 else {}
    (await new.client.send("POST", new.path, new.body | another)).having(*_CONFLICT)


for _kind in ("program", "ven", "resource"):
    _title = f"A second {_kind} of the same name is refused"
    suite.add(f"{_kind}.unique-name", ("objects",), _title, partial(_unique, kind=_kind))


@suite.case("resource.name-per-ven", "objects")
async def two_vens_may_have_resources_of_one_name(tester: PlayedClients) -> None:
    first, second = await draft(tester, "resource"), await draft(tester, "resource")
    name = {"resourceName": (await first.create()).get("resourceName")}
    (await second.client.send("POST", second.path, second.body | name)).having(201)


@suite.case("resource.by-ven", "objects", "scopes")
async def a_ven_keeps_its_own_resources(tester: PlayedClients) -> None:
    tester.only_3_1("owners")
    client, ven = await tester.client(Role.VEN), await own_ven(tester, Role.VEN)
    body = tagged(tester, "VEN", "resource", venID=ven["id"])
    made = (await client.send("POST", "resources", body)).having(201).object
    expect_same(body | {"clientID": ven.get("clientID")}, made)
    (await client.send("DELETE", path_of("resources", made))).having(200)


@suite.case("report.deleted-by-logic", "scopes")
async def business_logic_deletes_a_report_or_is_forbidden_to(tester: PlayedClients) -> None:
    made, logic = await (await draft(tester, "report")).create(), await tester.client(Role.LOGIC)
    if (await logic.send("DELETE", path_of("reports", made))).having(200, 403).status == 403:
        tester.tolerate(REPORT_DELETION)


@suite.case("objects.stamps", "objects")
async def a_clients_own_id_and_times_are_disregarded(tester: PlayedClients) -> None:
    new = await draft(tester, "program")
    await (await draft(tester, "program")).create()
    forged = {"id": tester.name(), "createdDateTime": _LONG_AGO, "modificationDateTime": _LONG_AGO}
    made = (await new.client.send("POST", new.path, new.body | forged)).object
    for name, value in forged.items():
        expect(not str(made.get(name)).startswith(value[:-1]), f"it kept the client's {name}")


@suite.case("objects.modification-time", "objects")
async def an_update_moves_the_time_of_modification(tester: PlayedClients) -> None:
    new = await draft(tester, "program")
    made = await new.create()
    if not (before := made.get("modificationDateTime")):
        raise SkipError("the VTN gives no modificationDateTime")
    await tester.clock.sleep(timedelta(seconds=1.1))  # its stamps may be in whole seconds
    with prerequisite("an update"):
        body = {"programName": tester.name()}
        after = (await new.client.send("PUT", path_of(new.path, made), body)).object
    expect(after.get("modificationDateTime") != before, f"it is still {shown(before)}")


@suite.case("objects.replaced-whole", "objects")
async def an_update_drops_the_members_that_it_leaves_out(tester: PlayedClients) -> None:
    new = await draft(tester, "event")
    made = await new.client.create(new.path, new.body | {"priority": 7})
    with prerequisite("an update"):
        after = (await new.client.send("PUT", path_of(new.path, made), new.body)).object
    expect(after.get("priority") != 7, "the event still has its priority")


async def _no_orphan(tester: PlayedClients, parent: str, child: str) -> None:
    """Refusing and cascading are both in use."""
    logic = await tester.client(Role.LOGIC)
    if (await logic.send("DELETE", parent)).having(200, *_CONFLICT).ok:
        expect((await logic.get(child)).status == 404, f"/{child} outlives /{parent}")


@suite.case("program.no-orphans", "objects")
async def no_event_outlives_its_program(tester: PlayedClients) -> None:
    program = await new_program(tester)
    event = await new_event(tester, program, tester.name())
    await _no_orphan(tester, path_of("programs", program), path_of("events", event))


@suite.case("ven.no-orphans", "objects")
async def no_resource_outlives_its_ven(tester: PlayedClients) -> None:
    new = await draft(tester, "ven")
    ven: Json = await new.create()
    child = resource_draft(tester, new.client, ven)
    await _no_orphan(tester, path_of("vens", ven), path_of(child.path, await child.create()))
