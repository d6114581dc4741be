"""Each case for a VTN fails against our VTN behind a proxy that breaks it in one way.

The proxy names each request's sender in `x-role`, for the faults to match.
"""

import json
import re
from dataclasses import replace
from urllib.parse import parse_qs

from yarl import URL

from flexadr.conformance import wire
from flexadr.conformance.case import Options, run_cases
from flexadr.conformance.openadr3.schema import KINDS
from flexadr.conformance.openadr3.vtn.played_clients import PlayedClients
from flexadr.conformance.openadr3.vtn.run import SUITE
from flexadr.conformance.openadr3.vtn.settings import Role
from tests.support.conform_faults import (
    both,
    driven,
    in_reply,
    in_request,
    matches,
    no_fault,
    not_having,
    on_reply,
    on_request,
    status,
    with_headers,
)
from tests.support.conform_json_faults import (
    dropping,
    edited,
    in_url,
    replies_with,
    requests_with,
    setting,
)
from tests.support.conform_vtn3 import our_vtn

VEN, OTHER = "'x-role': 'ven'", "'x-role': 'ven2'"
TOKEN = r"^POST \S+/auth/token"


def answers(when, document, code=200):
    reply = wire.Reply(code, {"content-type": "application/json"}, json.dumps(document).encode())
    return on_request(when, lambda request: reply)


def turns(when, old, new):
    return on_reply(
        when, lambda reply: replace(reply, status=new) if reply.status in old else reply
    )


def as_logic(when):
    """The VTN takes that sender for business logic."""
    return on_request(when, with_headers(x_as="bl"))


def ignores(name):
    return in_url(rf"[?&]{name}=", lambda url: str(URL(url).without_query_params(name)))


def posting(kind):
    return rf"^POST \S+/{kind}s "


def by_id(method, kind):
    return rf"^{method} \S+/{kind}s/"


def listing(kind):
    return rf"^GET \S+/{kind}s[? ]"


def renamed(body):
    body.update({name: "another" for name in body if name.endswith("Name")})


def keeps(member):
    """A request with that member is given back as it was written."""

    def fault(forward):
        async def send(request):
            reply, forged = await forward(request), member in request.body
            return edited(reply, setting(**json.loads(request.body))) if forged else reply

        return send

    return fault


def with_mqtt(topic_status):
    """Our VTN here has no broker, so the proxy offers one and answers the look-ups."""
    login = {"method": "ANONYMOUS"}
    mqtt = {"URIS": ["mqtt://127.0.0.1"], "serialization": "JSON", "authentication": login}
    topics = answers("/mqtt/topics/", {"topics": {"UPDATE": "u", "DELETE": "d"}}, topic_status)
    return both(replies_with("/notifiers ", setting(MQTT=mqtt)), topics)


def subscribes_to(**members):
    return requests_with(
        posting("subscription"), lambda s: s["objectOperations"][0].update(members)
    )


TAKES_ANYTHING = turns("^(POST|PUT)", (400, 403, 404, 409, 422), 201)
FAULTS = {
    "auth.server": answers("auth/server", {"tokenURL": "/auth/token"}),
    "auth.token": replies_with(TOKEN, setting(access_token="another")),
    "auth.no-store": on_reply(TOKEN, with_headers(cache_control="public")),
    "auth.wrong-secret": turns(TOKEN, (400, 401), 200),
    "auth.wrong-grant": in_request(TOKEN, "x-unknown", "client_credentials"),
    "auth.anonymous-write": turns("^POST", (401,), 201),
    "auth.anonymous-read": answers(listing("report"), []),
    "auth.unknown-token": turns("never-issued", (401,), 403),
    "auth.challenge": on_reply("never-issued", with_headers(www_authenticate="Basic")),
    "scope.*-[cud]*": as_logic(VEN),
    "scope.not-raised": both(in_request(TOKEN, "&scope=.*", ""), as_logic(VEN)),
    "scope.narrowed": both(
        in_request(TOKEN, "&scope=.*", ""), replies_with(TOKEN, dropping("scope"))
    ),
    **{f"{kind}.create": turns(posting(kind), (201,), 200) for kind in KINDS},
    **{f"{kind}.read": replies_with(by_id("GET", kind), renamed) for kind in KINDS},
    **{f"{kind}.list": answers(listing(kind), []) for kind in KINDS},
    **{f"{k}.update": replies_with(by_id("PUT", k), setting(id="another")) for k in KINDS},
    **{f"{kind}.delete": turns(by_id("GET", kind), (404,), 200) for kind in KINDS},
    **{f"{kind}.missing": turns(by_id("PUT", kind), (404,), 500) for kind in KINDS},
    "*.unique-name": TAKES_ANYTHING,
    "resource.name-per-ven": on_request(posting("resource"), lambda r: wire.Reply(409), 1),
    "resource.by-ven": replies_with(posting("resource"), dropping("clientID")),
    "report.deleted-by-logic": status(by_id("DELETE", "report") + ".*'x-role': 'bl'", 404),
    "objects.stamps": keeps(b"createdDateTime"),
    "objects.modification-time": replies_with(
        "/programs", setting(modificationDateTime="2026-01-01T00:00:00Z")
    ),
    "objects.replaced-whole": requests_with(by_id("PUT", "event"), setting(priority=7)),
    "objects.nulls": status("xUnknown", 400),
    "objects.none-left": status(by_id("DELETE", "program"), 500),
    "program.no-orphans": answers(r"^(GET \S+/events|DELETE \S+/programs)/", {"id": "a"}),
    "ven.no-orphans": answers(r"^(GET \S+/resources|DELETE \S+/vens)/", {"id": "a"}),
    "invalid.*": TAKES_ANYTHING,
    "time.offset": in_reply(by_id("GET", "event"), r"\+05:30", "Z"),
    "time.forever": in_reply(by_id("GET", "event"), "P9999Y", "P99Y"),
    "time.weeks": in_reply(by_id("GET", "event"), "P1W", "P1D"),
    "time.randomized": in_reply(by_id("GET", "event"), "randomizeStart", "other"),
    "time.own-periods": in_reply(by_id("GET", "event"), "PT1800S", "PT3600S"),
    "time.override": in_reply(by_id("GET", "event"), "PT2H", "PT1H"),
    "time.repeated": replies_with(by_id("GET", "event"), dropping("duration")),
    "time.at-once": in_reply(by_id("GET", "event"), "0001-01-01", "2001-01-01T00:00:00Z"),
    "time.cancelled": status("0001-01-01", 500),
    "descriptor.schedule": in_reply(by_id("GET", "event"), "false", "true"),
    "descriptor.only": status("OPEN_INTERVALS", 400),
    "payload.private": in_reply(by_id("GET", "event"), "true", "1"),
    "payload.price": in_reply(by_id("GET", "event"), "currency", "other"),
    "payload.packed": in_reply(by_id("GET", "event"), r", ?0\.5", ""),
    "payload.reduction": in_reply(by_id("GET", "event"), r"-0\.125", "0.125"),
    "paging.limit*": ignores("limit"),
    "paging.not-a-number": ignores("limit"),
    "paging.*skip": ignores("skip"),
    "paging.stable": in_url("skip=2", lambda url: url.replace("skip=2", "skip=1")),
    **{
        f"filter.*-{name}": ignores(name)
        for name in ("programID", "eventID", "clientName", "venName", "resourceName", "venID")
    },
    "filter.*-targets": ignores("targets"),
    "filter.subscription-objects": ignores("objects"),
    "filter.combined": ignores("programID"),
    "filter.active-[oc]*": ignores("active"),
    "filter.active-[rf]*": answers("active=true", []),
    "privacy.*-unseen": as_logic(f"^GET.*{OTHER}"),
    "privacy.*-unchanged": turns(f"^PUT.*{OTHER}", (403, 404), 200),
    "privacy.*-logic": status(r"^GET \S+/(report|subscription|ven|resource)s/.*'bl'", 404),
    "privacy.client-id": keeps(b"clientID"),
    "privacy.foreign-ven": on_request(f"{posting('resource')}.*{OTHER}", with_headers(x_as="ven")),
    "privacy.*-grant": as_logic(f"^PUT.*{VEN}.*BL_"),
    "targeting.*-open": answers(f"^GET.*{VEN}", []),
    "targeting.*-granted": answers(rf"^GET \S+/(event|program)s\?.*{VEN}", []),
    "targeting.*-by-id": status(rf"^GET \S+/(event|program)s/.*{VEN}", 404),
    "targeting.*-hidden": as_logic(rf"^GET \S+targets=.*{OTHER}"),
    "targeting.*-stripped": as_logic(rf"^GET \S+/(event|program)s/.*{VEN}"),
    "targeting.by-resource": requests_with(posting("resource"), dropping("targets")),
    "targeting.revoked": as_logic(f"{listing('event')}.*{VEN}"),
    "webhook.[wns]*": TAKES_ANYTHING,
    "webhook.echo-*": TAKES_ANYTHING,
    "notify.other-program": requests_with(posting("subscription"), dropping("programID")),
    "notify.other-object": subscribes_to(objects=["EVENT"]),
    "notify.other-operation": subscribes_to(operations=["CREATE"]),
    "notify.unsubscribed": on_request(
        by_id("DELETE", "subscription"), lambda request: replace(request, method="GET")
    ),
    "notify.granted": as_logic(f"{posting('subscription')}.*{VEN}"),
    "notify.hidden": as_logic(f"{posting('subscription')}.*{OTHER}"),
    "notify.report-private": as_logic(f"{posting('subscription')}.*{OTHER}"),
    "notifiers.webhook": answers("/notifiers", {"WEBHOOK": False}),
    "notifiers.for-vens": status("/notifiers", 404),
    "notifiers.topics": with_mqtt(404),
    "notifiers.own-topics": with_mqtt(403),
    "notifiers.private-topics": with_mqtt(200),
    **{f"message.{k}": replies_with(posting(k), dropping("createdDateTime")) for k in KINDS},
    "message.token": replies_with(TOKEN, setting(expires_in="3600")),
    "message.services": replies_with("auth/server", setting(tokenURL=None)),
    "message.problem": on_reply("never-issued", lambda reply: replace(reply, body=b"No.")),
    "message.problem-status": in_reply("never-issued", "401", "400"),
    "message.media-type": on_reply("", with_headers(content_type="text/html")),
    "message.no-5xx": status("never-issued", 503),
}
CALLBACK_FAULTS = {
    "webhook.echo": on_request(
        "^GET", lambda r: wire.Reply(200, {}, URL(r.url).query["echo"].encode())
    ),
    "notify.create": status("^POST", 200),
    "notify.update": in_request('"UPDATE"', '"eventName": ?"', '"eventName":"stale'),
    "notify.delete": status('"DELETE"', 200),
    "notify.bearer": on_request("^POST", with_headers(authorization="Bearer another")),
    "notify.report": status('"REPORT"', 200),
    "message.notification": in_request("^POST", '"CREATE"', '"POST"'),
}
# What must go over the wire before a case that only judges it.
TRAFFIC = {
    **{f"message.{kind}": f"{kind}.create" for kind in KINDS},
    "message.notification": "notify.create",
    "message.token": "auth.token",
    "message.services": "auth.server",
    "objects.none-left": "program.create",
}


# The other reading of what the standard says twice.
WAIVED = {
    "time.at-once": ("placeholder-start", status("0001-01-01", 400)),
    "payload.packed": ("packed-values", status(r"0\.25, 0\.5", 400)),
    "payload.reduction": ("negative-relative-setpoint", status("_RELATIVE", 400)),
    "report.deleted-by-logic": ("report-deletion", status("^DELETE .*/reports/.*'bl'", 403)),
    "notifiers.for-vens": ("notifiers-scope", status("/notifiers", 403)),
    "notifiers.topics": ("undeclared-read-bl", both(status("topics/vens", 403), with_mqtt(200))),
    "targeting.event-granted": ("targets-in-query", answers(r"^GET \S+programID=[^&]+&skip", [])),
    "message.ven": ("ven-object-type", no_fault),
}


def with_roles(settings, fault, forward):
    roles, tokens = {settings.of(role).client_id: role.value for role in Role}, {}

    async def inner(request):
        if role := request.headers.get("x-as"):
            token = next(token for token, owner in tokens.items() if owner == role)
            request = with_headers(authorization=f"Bearer {token}")(request)
        reply = await forward(request)
        if matches(TOKEN, request) and reply.status == 200:
            [client_id] = parse_qs(request.body.decode())["client_id"]
            tokens[json.loads(reply.body)["access_token"]] = roles[client_id]
        return reply

    broken = fault(inner)

    async def outer(request):
        token = re.sub("^Bearer ", "", request.headers.get("authorization", ""))
        return await broken(with_headers(x_role=tokens.get(token, ""))(request))

    return outer


async def verdicts_on(pattern, rig, transport, settings, fault=None):
    broken = with_roles(settings, fault or FAULTS.get(pattern, no_fault), transport)
    tester = PlayedClients(f"{rig.vtn.url}/openadr3/3.1.0", broken, settings, rig.clock)
    before = TRAFFIC.get(pattern, "auth.unknown-token" if "message." in pattern else None)
    options = Options([pattern, *filter(None, [before])])
    answer = CALLBACK_FAULTS.get(pattern, no_fault)(tester.listener.answer)
    async with wire.serving(answer) as tester.listener.origin:
        if pattern == "scope.not-raised":
            await tester.client(Role.LOGIC)
        verdicts = await driven(rig.clock, run_cases(SUITE.select(options), tester, options))
    return [each for each in verdicts if each.id != before]


def with_tokens_kept(forward):
    """So that each fault does not cost three more logins."""
    kept = {}

    async def send(request):
        if not request.url.endswith(("auth/token", "auth/server")):
            return await forward(request)
        if request.body not in kept:
            kept[request.body] = await forward(request)
        return kept[request.body]

    return send


async def test_every_case_can_fail(tmp_path):
    verdicts = []
    async with our_vtn(tmp_path) as (rig, transport, settings):
        transport = with_tokens_kept(transport)
        for pattern in FAULTS | CALLBACK_FAULTS:
            verdicts += await verdicts_on(pattern, rig, transport, settings)
    assert not_having("fail", verdicts) == {}
    assert {each.id for each in verdicts} == set(SUITE.ids)


async def test_either_reading_of_a_contradiction_passes_and_names_its_waiver(tmp_path):
    async with our_vtn(tmp_path) as (rig, transport, settings):
        transport = with_tokens_kept(transport)
        for case_id, (waiver, fault) in WAIVED.items():
            [verdict] = await verdicts_on(case_id, rig, transport, settings, fault)
            assert (verdict.result, [each.name for each in verdict.waivers]) == ("pass", [waiver])
