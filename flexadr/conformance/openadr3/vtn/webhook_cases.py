"""The echo challenge and notifications, all aimed at the tester's own listener."""

from functools import partial
from typing import NamedTuple

from flexadr.conformance.case import Suite, expect, prerequisite
from flexadr.conformance.openadr3.heard import Heard
from flexadr.conformance.openadr3.shapes import Json
from flexadr.conformance.openadr3.vtn import staging
from flexadr.conformance.openadr3.vtn.answer import expect_same
from flexadr.conformance.openadr3.vtn.listener import Callback, Manner, notified_object
from flexadr.conformance.openadr3.vtn.played_clients import Client, PlayedClients, path_of
from flexadr.conformance.openadr3.vtn.privacy_cases import two_vens
from flexadr.conformance.openadr3.vtn.settings import Role
from flexadr.conformance.openadr3.vtn.staging import new_callback, new_event, subscription_body
from flexadr.profiles.openadr3.objects import Operation

suite = Suite[PlayedClients]()

_REFUSED = (400, 403, 409, 422)  # the standard sets no status


class _Watch(NamedTuple):
    client: Client
    program: Json
    callback: Callback
    path: str


async def _watch(
    tester: PlayedClients,
    role: Role = Role.LOGIC,
    program: Json | None = None,
    objects: str = "EVENT",
    operations: str = "CREATE UPDATE DELETE",
    **members: object,
) -> _Watch:
    client, program = await tester.client(role), program or await staging.new_program(tester)
    callback = new_callback(tester)
    body = subscription_body(tester, program, callback, objects.split(), operations.split())
    made = await staging.subscribe(client, body | members)
    return _Watch(client, program, callback, path_of("subscriptions", made))


async def _told(tester: PlayedClients, watch: _Watch, subject: Json, operation: Operation) -> Heard:
    came = await tester.until(lambda: watch.callback.about(subject, operation))
    expect(came, f"no notification of {operation} came in {tester.patience_s:g} s")
    return watch.callback.about(subject, operation)[0]


async def _not_told(tester: PlayedClients, deaf: _Watch, witness: _Watch, subject: Json) -> None:
    """The witness shows that notifications have gone out."""
    with prerequisite("notifications"):
        await _told(tester, witness, subject, "CREATE")
    came = await tester.until(lambda: deaf.callback.about(subject), -tester.patience * 0.75)
    expect(not came, "it was notified of an object that is not for it")


@suite.case("webhook.echo", "webhooks")
async def a_new_callback_is_challenged_with_a_fresh_value(tester: PlayedClients) -> None:
    tester.only_3_1("challenge in its first edition")
    first = await _watch(tester)
    expect(first.callback.echoes, "the subscription was accepted without a challenge")
    second = await _watch(tester, program=first.program)
    expect(not {*first.callback.echoes} & {*second.callback.echoes}, "echo had one value twice")


async def _refuses(tester: PlayedClients, manner: Manner, method: str, scheme: str = "") -> None:
    if not scheme:
        tester.only_3_1("challenge in its first edition")
    good, callback = await _watch(tester), new_callback(tester, manner)
    if scheme:
        callback.url = f"{scheme}:{callback.url.partition(':')[2]}"
    body = subscription_body(tester, good.program, callback)
    path = good.path if method == "PUT" else "subscriptions"
    (await good.client.send(method, path, body)).having(*_REFUSED)


_BAD: list[tuple[str, str, Manner, str, str]] = [
    ("wrong-echo", "A callback that gives another value is refused", "wrong-echo", "POST", ""),
    ("echo-status", "A callback that answers with 404 is refused", "absent", "POST", ""),
    ("echo-on-update", "A changed callback is challenged too", "wrong-echo", "PUT", ""),
    ("no-redirect", "A callback's redirect is not followed", "redirect", "POST", ""),
    ("scheme", "A callback that is no HTTP address is refused", "good", "POST", "x-conformance"),
]
for _name, _title, _manner, _method, _scheme in _BAD:
    _steps = partial(_refuses, manner=_manner, method=_method, scheme=_scheme)
    suite.add(f"webhook.{_name}", ("webhooks",), _title, _steps)


async def _notifies(tester: PlayedClients, operation: Operation) -> None:
    watch = await _watch(tester)
    body = staging.event_body(tester, watch.program)
    event = await watch.client.create("events", body)
    with prerequisite(f"an event's {operation}"):
        if operation == "UPDATE":
            body |= {"eventName": tester.name()}
            (await watch.client.send("PUT", path_of("events", event), body)).having(200)
        elif operation == "DELETE":
            await tester.until(lambda: watch.callback.about(event))
            (await watch.client.send("DELETE", path_of("events", event))).having(200, 204)
    expect_same(body, notified_object(await _told(tester, watch, event, operation)))


_OPERATIONS: tuple[Operation, ...] = ("CREATE", "UPDATE", "DELETE")
for _operation in _OPERATIONS:
    _title = f"A subscriber is sent the event on {_operation}"
    _notified = partial(_notifies, operation=_operation)
    suite.add(f"notify.{_operation.lower()}", ("webhooks",), _title, _notified)


@suite.case("notify.bearer", "webhooks")
async def a_notification_has_the_subscribers_token(tester: PlayedClients) -> None:
    watch = await _watch(tester)
    with prerequisite("notifications"):
        heard = await _told(tester, watch, await new_event(tester, watch.program), "CREATE")
    scheme, _, token = heard.request.headers.get("authorization", "").partition(" ")
    expect(
        (scheme.lower(), token) == ("bearer", watch.callback.token),
        "Authorization is not the subscription's bearerToken",
    )


async def _filtered(tester: PlayedClients, narrower: dict[str, str]) -> None:
    witness = await _watch(tester)
    program = witness.program if narrower else None
    objects, operations = narrower.get("objects", "EVENT"), narrower.get("operations", "CREATE")
    deaf = await _watch(tester, Role.LOGIC, program, objects, operations)
    await _not_told(tester, deaf, witness, await new_event(tester, witness.program))


for _name, _narrower in (
    ("program", {}),
    ("object", {"objects": "REPORT"}),
    ("operation", {"operations": "DELETE"}),
):
    _title = f"A subscriber is not told of another {_name}"
    suite.add(
        f"notify.other-{_name}", ("webhooks",), _title, partial(_filtered, narrower=_narrower)
    )


@suite.case("notify.unsubscribed", "webhooks")
async def a_deleted_subscription_is_told_no_more(tester: PlayedClients) -> None:
    witness = await _watch(tester)
    deaf = await _watch(tester, program=witness.program)
    with prerequisite("a deleted subscription"):
        (await deaf.client.send("DELETE", deaf.path)).having(200, 204)
    await _not_told(tester, deaf, witness, await new_event(tester, witness.program))


async def _granted_watch(tester: PlayedClients) -> tuple[_Watch, str]:
    tester.only_3_1("grants")
    target = await staging.grant(tester, Role.VEN)
    return await _watch(tester, Role.VEN, targets=[target]), target


@suite.case("notify.granted", "webhooks", "privacy")
async def a_ven_is_told_of_its_event_with_only_its_own_targets(tester: PlayedClients) -> None:
    (watch, target), foreign = await _granted_watch(tester), tester.name()
    event = await new_event(tester, watch.program, target, foreign)
    heard = await _told(tester, watch, event, "CREATE")
    expect(foreign not in str(heard.document), "the notification has another VEN's target")


@suite.case("notify.hidden", "webhooks", "privacy")
async def a_ven_is_not_told_of_the_event_of_another(tester: PlayedClients) -> None:
    await two_vens(tester)
    await staging.grant(tester, Role.OTHER)
    witness, target = await _granted_watch(tester)
    deaf = await _watch(tester, Role.OTHER, witness.program)
    await _not_told(tester, deaf, witness, await new_event(tester, witness.program, target))


async def _reported(tester: PlayedClients, *roles: Role) -> tuple[list[_Watch], Json]:
    new, logic = await staging.draft(tester, "report"), await tester.client(Role.LOGIC)
    with prerequisite("the report's event"):
        program = {"id": (await logic.get(f"events/{new.body['eventID']}")).object.get("programID")}
    watches = [await _watch(tester, role, program, "REPORT") for role in roles]
    return watches, {"objectType": "REPORT"} | await new.create()


@suite.case("notify.report", "webhooks")
async def business_logic_is_told_of_a_report(tester: PlayedClients) -> None:
    [watch], report = await _reported(tester, Role.LOGIC)
    await _told(tester, watch, report, "CREATE")


@suite.case("notify.report-private", "webhooks", "privacy")
async def a_ven_is_not_told_of_the_report_of_another(tester: PlayedClients) -> None:
    await two_vens(tester)
    [witness, deaf], report = await _reported(tester, Role.LOGIC, Role.OTHER)
    await _not_told(tester, deaf, witness, report)
