"""`/notifiers` and the look-ups of MQTT topics. The broker itself is never contacted."""

from flexadr.conformance.case import SkipError, Suite, expect, prerequisite
from flexadr.conformance.openadr3.vtn.played_clients import Client, PlayedClients, path_of
from flexadr.conformance.openadr3.vtn.privacy_cases import two_vens
from flexadr.conformance.openadr3.vtn.settings import Role
from flexadr.conformance.openadr3.vtn.staging import new_program, own_ven
from flexadr.conformance.openadr3.waivers import NOTIFIERS_SCOPE, UNDECLARED_SCOPE

suite = Suite[PlayedClients]()

_TOPICS = "notifiers/mqtt/topics"
_FOR_LOGIC = ("events", "reports", "subscriptions", "vens", "resources")
_OF_A_VEN = ("", "/events", "/programs", "/resources")


async def _with_mqtt(tester: PlayedClients) -> Client:
    tester.only_3_1("notifiers")
    logic = await tester.client(Role.LOGIC)
    with prerequisite("/notifiers"):
        offered = (await logic.get("notifiers")).having(200).document
    if not isinstance(offered, dict) or not offered.get("MQTT"):
        raise SkipError("the VTN offers no MQTT")
    return logic


async def _topics_of(tester: PlayedClients, role: Role) -> str:
    return f"{_TOPICS}/{path_of('vens', await own_ven(tester, role))}"


@suite.case("notifiers.webhook", "notifiers")
async def the_notifiers_include_webhooks(tester: PlayedClients) -> None:
    tester.only_3_1("notifiers")
    offered = (await (await tester.client(Role.LOGIC)).get("notifiers")).having(200).document
    expect(isinstance(offered, dict) and offered.get("WEBHOOK") is True, "WEBHOOK is not true")


@suite.case("notifiers.for-vens", "notifiers", "scopes")
async def a_ven_may_ask_for_the_notifiers(tester: PlayedClients) -> None:
    tester.only_3_1("notifiers")
    if not (await (await tester.client(Role.VEN)).get("notifiers")).having(200, 403).ok:
        tester.tolerate(NOTIFIERS_SCOPE)


@suite.case("notifiers.topics", "notifiers")
async def business_logic_looks_up_each_topic(tester: PlayedClients) -> None:
    logic = await _with_mqtt(tester)
    program = path_of("programs", await new_program(tester))
    for path in ("programs", program, f"{program}/events"):
        (await logic.get(f"{_TOPICS}/{path}")).having(200)
    for path in _FOR_LOGIC:
        if not (await logic.get(f"{_TOPICS}/{path}")).having(200, 403).ok:
            tester.tolerate(UNDECLARED_SCOPE)


@suite.case("notifiers.own-topics", "notifiers")
async def a_ven_looks_up_its_own_topics(tester: PlayedClients) -> None:
    await _with_mqtt(tester)
    client, own = await tester.client(Role.VEN), await _topics_of(tester, Role.VEN)
    for path in _OF_A_VEN:
        (await client.get(own + path)).having(200)


@suite.case("notifiers.private-topics", "notifiers", "privacy")
async def a_ven_cannot_look_up_the_topics_of_others(tester: PlayedClients) -> None:
    await _with_mqtt(tester)
    (_, other), own = await two_vens(tester), await _topics_of(tester, Role.VEN)
    for path in (*(own + each for each in _OF_A_VEN), *(f"{_TOPICS}/{e}" for e in _FOR_LOGIC)):
        (await other.get(path)).having(403, 404)
