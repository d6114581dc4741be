"""The objects that cases build on.

A VTN under test may have real VENs. So every event is in a program of the tester's own, and one
that anybody may see has only a private payload type and lies a month ahead.
"""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any, NamedTuple

from flexadr.conformance.case import SkipError, prerequisite
from flexadr.conformance.openadr3 import writing
from flexadr.conformance.openadr3.shapes import Json
from flexadr.conformance.openadr3.vtn.answer import has_id
from flexadr.conformance.openadr3.vtn.listener import Callback, Manner
from flexadr.conformance.openadr3.vtn.played_clients import Client, PlayedClients, Undo, path_of
from flexadr.conformance.openadr3.vtn.settings import Role
from flexadr.conformance.openadr3.writing import PRIVATE_TYPE, intervals, payload
from flexadr.core.times import DAY, HOUR

LEAD = 30 * DAY
NAME_MEMBERS = {"subscription": "clientName"}
_ALL_CHANGES = ("CREATE", "UPDATE", "DELETE")


class Draft(NamedTuple):
    """A good request for a new object. `query` narrows its collection to a list that has it."""

    client: Client
    path: str
    body: Json
    query: dict[str, Any]

    async def create(self) -> Json:
        return await self.client.create(self.path, self.body)


def name_member(kind: str) -> str:
    return NAME_MEMBERS.get(kind, f"{kind}Name")


def aimed(tester: PlayedClients, *names: str) -> Json:
    return {"targets": writing.targets(tester.version, names)} if names else {}


def by_target(tester: PlayedClients, *names: str) -> dict[str, Any]:
    return {"targets": names} if tester.is_3_1 else {"targetType": "GROUP", "targetValues": names}


async def new_program(tester: PlayedClients, *targets: str) -> Json:
    logic = await tester.client(Role.LOGIC)
    return await logic.create("programs", {"programName": tester.name(), **aimed(tester, *targets)})


def event_body(tester: PlayedClients, program: Json, *targets: str, lead: timedelta = LEAD) -> Json:
    return {
        "programID": program["id"],
        "eventName": tester.name(),
        "intervalPeriod": writing.period(tester.clock.now() + lead, HOUR),
        "intervals": intervals(2, payload(PRIVATE_TYPE, 1.5)),
        "reportDescriptors": [{"payloadType": PRIVATE_TYPE}],
        **aimed(tester, *targets),
    }


async def new_event(tester: PlayedClients, program: Json | None = None, *targets: str) -> Json:
    body = event_body(tester, program or await new_program(tester), *targets)
    return await (await tester.client(Role.LOGIC)).create("events", body)


def report_body(tester: PlayedClients, event: Json) -> Json:
    return {
        "eventID": event["id"],
        "clientName": tester.name(),
        "reportName": tester.name(),
        "resources": [
            {"resourceName": "meter", "intervals": intervals(2, payload(PRIVATE_TYPE, 2))}
        ],
        **({} if tester.is_3_1 else {"programID": event.get("programID")}),
    }


def subscription_body(
    tester: PlayedClients,
    program: Json,
    callback: Callback,
    objects: Sequence[str] = ("EVENT",),
    operations: Sequence[str] = _ALL_CHANGES,
) -> Json:
    entry = {"objects": list(objects), "operations": list(operations)}
    return {
        "clientName": tester.name(),
        "programID": program["id"],
        "objectOperations": [entry | {"callbackUrl": callback.url, "bearerToken": callback.token}],
    }


def new_callback(tester: PlayedClients, manner: Manner = "good") -> Callback:
    if not tester.listener.origin:
        raise SkipError(
            "the VTN is not on loopback; give --push-url, at which it reaches the tester"
        )
    return tester.listener.offer(manner)


async def subscribe(client: Client, body: Json) -> Json:
    """A VTN is right to refuse a callback on plain HTTP or on loopback."""
    answer = await client.send("POST", "subscriptions", body)
    if 400 <= answer.status < 500:
        raise SkipError(
            f"the VTN does not take the tester's callback: {answer}; let it call loopback, "
            "or give --push-url, or --push-cert for https"
        )
    with prerequisite("a subscription"):
        return answer.object


def tagged(tester: PlayedClients, sender: str, kind: str, **members: Any) -> Json:
    """A ven or resource request from "BL" or "VEN"."""
    if not tester.is_3_1:
        members.pop("clientID", None)
    tag = {"objectType": f"{sender}_{kind.upper()}_REQUEST"} if tester.is_3_1 else {}
    return {**tag, f"{kind}Name": tester.name(), **members}


async def draft(tester: PlayedClients, kind: str) -> Draft:
    """Makes what the new object depends on. Business logic writes it, but for a report."""
    logic = await tester.client(Role.LOGIC)
    if kind == "program":
        return Draft(logic, "programs", {"programName": tester.name()}, {})
    if kind == "ven":
        body = tagged(tester, "BL", kind, clientID=tester.name())
        return Draft(logic, "vens", body, {"venName": body["venName"]})
    if kind == "resource":
        return resource_draft(tester, logic, await (await draft(tester, "ven")).create())
    if kind == "report":
        client, event = await tester.client(Role.VEN), await new_event(tester)
        if tester.is_3_1:
            await own_ven(tester, Role.VEN)
        return Draft(client, "reports", report_body(tester, event), {"eventID": event["id"]})
    program = await new_program(tester)
    query = {"programID": program["id"]}
    if kind == "event":
        return Draft(logic, "events", event_body(tester, program, tester.name()), query)
    await subscribe(logic, subscription_body(tester, program, new_callback(tester)))
    body = subscription_body(tester, program, new_callback(tester))
    return Draft(logic, "subscriptions", body, query)


def resource_draft(tester: PlayedClients, logic: Client, ven: Json) -> Draft:
    body = tagged(tester, "BL", "resource", venID=ven["id"], clientID=ven.get("clientID"))
    if tester.is_3_1:
        return Draft(logic, "resources", body, {"venID": ven["id"]})
    return Draft(logic, f"{path_of('vens', ven)}/resources", body, {})


async def own_ven(tester: PlayedClients, role: Role) -> Json:
    """That client's ven object in 3.1.0: the one that it has, or else a new one."""
    client, client_id = await tester.client(role), tester.settings.of(role).client_id
    with prerequisite(f"the ven object of {role.wording}"):
        listed = [e for e in (await client.get("vens")).items if has_id(e)]
        # A clientID need not be the OAuth client's. But a list of several owners has leaked.
        if len({str(each.get("clientID")) for each in listed}) > 1:
            listed = [each for each in listed if each.get("clientID") == client_id]
        if listed:
            return listed[0]
        made = await client.send("POST", "vens", tagged(tester, "VEN", "ven"))
        if made.ok or not client_id:
            return made.object
        body = tagged(tester, "BL", "ven", clientID=client_id)
        return await (await tester.client(Role.LOGIC)).create("vens", body)


async def guarded_ven(tester: PlayedClients, role: Role) -> tuple[str, Json]:
    """Its path, and a request of business logic that restores it, which is sent at the end."""
    logic, ven = await tester.client(Role.LOGIC), await own_ven(tester, role)
    path = path_of("vens", ven)
    with prerequisite("business logic that reads ven objects"):
        whole = (await logic.get(path)).object
    kept = {name: whole.get(name) for name in ("venName", "clientID", "targets", "attributes")}
    body = tagged(tester, "BL", "ven", **kept)
    tester.undos.append(Undo(logic, path, body))
    return path, body


async def grant(tester: PlayedClients, role: Role) -> str:
    """A new target, granted to that client until the case ends."""
    path, body = await guarded_ven(tester, role)
    logic, target = await tester.client(Role.LOGIC), tester.name()
    before = body["targets"] if isinstance(body["targets"], list) else []
    with prerequisite("a target granted on a ven object"):
        (await logic.send("PUT", path, body | {"targets": [*before, target]})).having(200)
    return target
