"""Object privacy and targeting between two VENs, which came with 3.1.0."""

from functools import partial
from typing import Any

from flexadr.conformance.case import Suite, expect, prerequisite
from flexadr.conformance.openadr3.shapes import Json, shown
from flexadr.conformance.openadr3.vtn import staging
from flexadr.conformance.openadr3.vtn.answer import expect_same, ids_of
from flexadr.conformance.openadr3.vtn.played_clients import Client, PlayedClients, path_of
from flexadr.conformance.openadr3.vtn.settings import Role
from flexadr.conformance.openadr3.vtn.staging import Draft, grant, own_ven, tagged
from flexadr.conformance.openadr3.waivers import TARGETS_IN_QUERY

suite = Suite[PlayedClients]()

_HIDDEN = (403, 404)


async def two_vens(tester: PlayedClients) -> tuple[Client, Client]:
    tester.only_3_1("object privacy")
    return await tester.client(Role.VEN), await tester.client(Role.OTHER)


async def _owned(tester: PlayedClients, kind: str) -> tuple[Draft, Json]:
    """An object of the first VEN, and a request that would leave it as it is."""
    client = await tester.client(Role.VEN)
    if kind == "report":
        new = await staging.draft(tester, kind)
        return new, await new.create()
    if kind == "subscription":
        program = await staging.new_program(tester)
        body = staging.subscription_body(tester, program, staging.new_callback(tester))
        new = Draft(client, "subscriptions", body, {"programID": program["id"]})
        return new, await staging.subscribe(client, body)
    ven = await own_ven(tester, Role.VEN)
    if kind == "ven":
        kept = {name: ven.get(name) for name in ("venName", "attributes")}
        return Draft(client, "vens", tagged(tester, "VEN", kind, **kept), {}), ven
    body = tagged(tester, "VEN", kind, venID=ven["id"])
    new = Draft(client, "resources", body, {"venID": ven["id"]})
    return new, await new.create()


async def _unseen(tester: PlayedClients, kind: str) -> None:
    owner, other = await two_vens(tester)
    new, made = await _owned(tester, kind)
    with prerequisite(f"a {kind} that its owner can read"):
        (await owner.get(path_of(new.path, made))).having(200)
    (await other.get(path_of(new.path, made))).having(*_HIDDEN)
    for query in ({}, new.query):
        if (await other.get(new.path, **query)).having(200, *_HIDDEN).ok:
            listed = ids_of(await other.list_all(new.path, **query))
            expect(made["id"] not in listed, f"the second VEN's list has the first one's {kind}")


async def _unchanged(tester: PlayedClients, kind: str) -> None:
    owner, other = await two_vens(tester)
    new, made = await _owned(tester, kind)
    path = path_of(new.path, made)
    if kind == "ven" and tester.settings.logic:
        await staging.guarded_ven(tester, Role.VEN)
    (await other.send("PUT", path, new.body)).having(*_HIDDEN)
    # A ven object that was there before the run could not be put back.
    if any(undo.path == path and not undo.body for undo in tester.undos):
        (await other.send("DELETE", path)).having(*_HIDDEN)
    (await owner.get(path)).having(200)


async def _seen_by_logic(tester: PlayedClients, kind: str) -> None:
    tester.only_3_1("object privacy")
    logic, (new, made) = await tester.client(Role.LOGIC), await _owned(tester, kind)
    expect_same(
        {"clientID": made.get("clientID")}, (await logic.get(path_of(new.path, made))).object
    )


for _kind in ("report", "subscription", "ven", "resource"):
    for _name, _title, _steps in (
        ("unseen", "A VEN cannot see another's {}", _unseen),
        ("unchanged", "A VEN cannot change another's {}", _unchanged),
        ("logic", "Business logic reads a VEN's {}", _seen_by_logic),
    ):
        _own = partial(_steps, kind=_kind)
        suite.add(f"privacy.{_kind}-{_name}", ("privacy",), _title.format(_kind), _own)


@suite.case("privacy.client-id", "privacy")
async def a_reports_owner_comes_from_the_token(tester: PlayedClients) -> None:
    tester.only_3_1("object privacy")
    new, forged = await staging.draft(tester, "report"), tester.name()
    await new.create()
    body = new.body | {"clientID": forged, "reportName": tester.name()}
    answer = (await new.client.send("POST", new.path, body)).having(201, 400, 403)
    expect(not answer.ok or answer.object.get("clientID") != forged, "it kept a forged clientID")


@suite.case("privacy.foreign-ven", "privacy")
async def a_ven_cannot_add_a_resource_to_another(tester: PlayedClients) -> None:
    _, other = await two_vens(tester)
    new, _ = await _owned(tester, "resource")
    answer = await other.send("POST", new.path, new.body | {"resourceName": tester.name()})
    if answer.having(201, 400, 409, *_HIDDEN).ok:
        expect(answer.object.get("venID") != new.body["venID"], "the resource was added")


async def _no_self_grant(tester: PlayedClients, kind: str) -> None:
    tester.only_3_1("grants")
    logic, (new, made) = await tester.client(Role.LOGIC), await _owned(tester, kind)
    if kind == "ven":
        await staging.guarded_ven(tester, Role.VEN)
    path, target = path_of(new.path, made), tester.name()
    for sender in ("VEN", "BL"):
        claim = {"objectType": f"{sender}_{kind.upper()}_REQUEST", "clientID": made.get("clientID")}
        await new.client.send("PUT", path, new.body | claim | {"targets": [target]})
        with prerequisite(f"business logic that reads a {kind}"):
            targets = (await logic.get(path)).object.get("targets")
        expect(target not in str(targets), f"a {claim['objectType']} from the VEN granted one")


for _kind in ("ven", "resource"):
    _title = f"A VEN cannot grant itself a target on its {_kind}"
    suite.add(f"privacy.{_kind}-grant", ("privacy",), _title, partial(_no_self_grant, kind=_kind))


async def _aimed_at(tester: PlayedClients, kind: str, *targets: str) -> tuple[Json, dict[str, Any]]:
    """A new program or event, and the query that narrows the list."""
    if kind == "program":
        return await staging.new_program(tester, *targets), {}
    event = await staging.new_event(tester, None, *targets)
    return event, {"programID": str(event.get("programID"))}


async def _copy_of(
    tester: PlayedClients, kind: str, granted: str, *others: str
) -> tuple[Json, Json]:
    """A new object with these targets, and what the first VEN finds of it in its list."""
    client, (made, query) = (
        await tester.client(Role.VEN),
        await _aimed_at(tester, kind, granted, *others),
    )
    for naming in ({}, {"targets": granted}):
        for each in await client.list_all(f"{kind}s", **query, **naming):
            if each.get("id") == made["id"]:
                if naming:
                    tester.tolerate(TARGETS_IN_QUERY)
                return made, each
    return made, {}


async def _open(tester: PlayedClients, kind: str) -> None:
    client, (made, query) = await tester.client(Role.VEN), await _aimed_at(tester, kind)
    expect(
        made["id"] in ids_of(await client.list_all(f"{kind}s", **query)),
        f"the {kind} is not listed",
    )


async def _granted(tester: PlayedClients, kind: str) -> None:
    tester.only_3_1("grants")
    _, copy = await _copy_of(tester, kind, await grant(tester, Role.VEN), tester.name())
    expect(copy, f"the {kind} is not listed, with or without the target in the query")


async def _by_id(tester: PlayedClients, kind: str) -> None:
    tester.only_3_1("grants")
    client, target = await tester.client(Role.VEN), await grant(tester, Role.VEN)
    path = path_of(f"{kind}s", (await _aimed_at(tester, kind, target))[0])
    if not (await client.get(path)).ok:
        (await client.get(path, targets=target)).having(200)
        tester.tolerate(TARGETS_IN_QUERY)


async def _hidden(tester: PlayedClients, kind: str) -> None:
    _, other = await two_vens(tester)
    await grant(tester, Role.OTHER)
    target = await grant(tester, Role.VEN)
    made, query = await _aimed_at(tester, kind, target)
    for naming in ({}, {"targets": target}):
        (await other.get(path_of(f"{kind}s", made), **naming)).having(
            *_HIDDEN, *[400] * len(naming)
        )
        if (await other.get(f"{kind}s", **query, **naming)).having(200, 403).ok:
            listed = ids_of(await other.list_all(f"{kind}s", **query, **naming))
            expect(made["id"] not in listed, f"the second VEN's list has the first one's {kind}")


async def _stripped(tester: PlayedClients, kind: str) -> None:
    tester.only_3_1("grants")
    client, own, foreign = (
        await tester.client(Role.VEN),
        await grant(tester, Role.VEN),
        tester.name(),
    )
    made, copy = await _copy_of(tester, kind, own, foreign)
    with prerequisite(f"a granted {kind}"):
        expect(copy, "it is not listed")
    by_id = await client.get(path_of(f"{kind}s", made))
    for each in (copy, by_id.object if by_id.ok else {}):
        expect(
            foreign not in str(each), f"the VEN's copy has the targets {shown(each.get('targets'))}"
        )


for _kind in ("program", "event"):
    for _name, _title, _steps in (
        ("open", "Every VEN reads {}s without targets", _open),
        ("granted", "A VEN finds {}s with a target that it was granted", _granted),
        ("by-id", "A VEN reads a granted {} by its ID", _by_id),
        ("hidden", "A VEN finds no {} of another, even if it names the target", _hidden),
        ("stripped", "A VEN's copy of each {} has only its own targets", _stripped),
    ):
        _own = partial(_steps, kind=_kind)
        suite.add(f"targeting.{_kind}-{_name}", ("privacy",), _title.format(_kind), _own)


@suite.case("targeting.by-resource", "privacy")
async def a_target_on_a_resource_is_granted_to_its_ven(tester: PlayedClients) -> None:
    tester.only_3_1("grants")
    logic, target = await tester.client(Role.LOGIC), tester.name()
    new = staging.resource_draft(tester, logic, await own_ven(tester, Role.VEN))
    await logic.create(new.path, new.body | {"targets": [target]})
    expect((await _copy_of(tester, "event", target))[1], "the event is not listed")


@suite.case("targeting.revoked", "privacy")
async def an_event_is_hidden_again_when_the_grant_is_taken_back(tester: PlayedClients) -> None:
    tester.only_3_1("grants")
    logic, client = await tester.client(Role.LOGIC), await tester.client(Role.VEN)
    target = await grant(tester, Role.VEN)
    ungranted = tester.undos[-1]
    made, copy = await _copy_of(tester, "event", target)
    with prerequisite("a grant that is given and taken back"):
        expect(copy, "the event is not listed")
        (await logic.send("PUT", ungranted.path, ungranted.body)).having(200)
    for naming in ({}, {"targets": target}):
        answer = await client.get("events", programID=str(made.get("programID")), **naming)
        expect(
            answer.status == 403 or made["id"] not in ids_of(answer.items),
            "the event is still listed",
        )
