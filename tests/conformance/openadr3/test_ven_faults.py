"""Each case for a VEN fails against our VEN behind a proxy that breaks it in one way."""

import json
from dataclasses import replace
from datetime import timedelta

import pytest

from flexadr.conformance import wire
from flexadr.conformance.case import Options, run_cases
from flexadr.conformance.openadr3.ven.played_vtn import PlayedVtn
from flexadr.conformance.openadr3.ven.run import SUITE
from flexadr.core.clock import SimulatedClock
from tests.support.conform_faults import (
    driven,
    in_reply,
    in_request,
    matches,
    no_fault,
    on_reply,
    on_request,
    status,
    with_headers,
)
from tests.support.conform_json_faults import (
    dropping,
    in_url,
    replies_with,
    requests_with,
    setting,
)
from tests.support.conform_ven import free_port
from tests.support.conform_ven3 import QUICK, full_ven
from tests.support.vtn_rig import NOON

POLL, REPORT = r"^GET \S+/events\?", r"^POST \S+/reports"
NOTHING = wire.Reply(200, {}, b"[]")


def misreads(scene, change):
    return replies_with(POLL, lambda event: event.get("eventName") == scene and change(event))


def asks(scene, **members):
    return misreads(scene, lambda event: [d.update(members) for d in event["reportDescriptors"]])


def times(scene, **members):
    return misreads(scene, lambda event: event["intervalPeriod"].update(members))


def drops(scene):
    return misreads(scene, dropping("reportDescriptors"))


def stops(fatal):
    """The VEN is heard no more once `fatal(request, reply)`."""

    def fault(forward):
        dead = []

        async def send(request):
            reply = NOTHING if dead else await forward(request)
            dead.extend([reply] if fatal(request, reply) else [])
            return reply

        return send

    return fault


def never_forgets(forward):
    """Each event stays as it was first read."""
    known = {}

    async def send(request):
        reply = await forward(request)
        if not matches(POLL, request):
            return reply
        for event in json.loads(reply.body):
            known.setdefault(event["id"], event)
        return replace(reply, body=json.dumps([*known.values()]).encode())

    return send


def keeps_token(number):
    """It goes on using the token of that number."""

    def fault(forward):
        issued = []

        async def send(request):
            if "auth/token" not in request.url:
                return await forward(request)
            if len(issued) < number:
                issued.append(await forward(request))
            return issued[-1]

        return send

    return fault


def repeats(when, before, count=1):
    """Before each request that matches `before`, the last that matched `when` is sent again."""

    def fault(forward):
        last = []

        async def send(request):
            last[:] = [request] if matches(when, request) else last
            for _ in range(count if last and matches(before, request) else 0):
                await forward(last[0])
            return await forward(request)

        return send

    return fault


def asks_anyway(event):
    event["reportDescriptors"] = [{"payloadType": "DEMAND"}]


def ignores_own_periods(event):
    for interval in event["intervals"]:
        del interval["intervalPeriod"]


FAULTS = {
    "poll.polls": stops(lambda request, reply: matches(POLL, request)),
    "paging.all-pages": on_request(r"skip=[1-9]", lambda request: NOTHING),
    "report.defaults": times("report.defaults", duration="PT0.5S"),
    "report.interval-ids": in_request(REPORT, r'"id":1(\d)', r'"id":\1'),
    "report.units": in_request(REPORT, '"KW"', '"W"'),
    "report.aggregate": asks("report.aggregate", aggregate=False),
    "report.forecast": asks("report.forecast", numIntervals=2),
    "report.late-joiner": asks("report.late-joiner", numIntervals=3),
    "errors.report-again": on_reply(REPORT, lambda reply: replace(reply, status=201)),
    "report.periodic": asks("report.periodic", startInterval=0),
    "report.last-interval": asks("report.last-interval", numIntervals=-1),
    "report.repeat": asks("report.repeat", repeat=-1),
    "report.unending": asks("report.unending", repeat=1),
    "report.implied-intervals": drops("report.implied-intervals"),
    "report.unasked": misreads("report.unasked", asks_anyway),
    "event.unknown-members": drops("event.unknown-members"),
    "event.private-payload": drops("event.private-payload"),
    "event.modified": never_forgets,
    "event.deleted": never_forgets,
    "event.cancelled": never_forgets,
    "time.forever": in_reply(POLL, "P9999Y", "PT1S"),
    "time.repeated": misreads("time.repeated", dropping("duration")),
    "time.offset": in_reply(POLL, r"\+05:30", "Z"),
    "time.long-duration": in_reply(POLL, "P0Y0M0DT0H0M", "PT1H"),
    "time.at-once": in_reply(POLL, "0001-01-01", "2100-01-01T00:00:00Z"),
    "time.own-periods": misreads("time.own-periods", ignores_own_periods),
    "time.override": misreads("time.override", ignores_own_periods),
    "time.cut-off": misreads("time.cut-off", dropping("duration")),
    "auth.token-reused": repeats("auth/token", POLL),
    "auth.token-revoked": keeps_token(1),
    "auth.token-expires": keeps_token(2),
    "errors.server-error": stops(lambda request, reply: reply.status == 500),
    "errors.not-json": stops(lambda request, reply: b"cut-short" in reply.body),
    "errors.bad-event": stops(lambda request, reply: b"malformed" in reply.body),
    "errors.no-flood": repeats(POLL, POLL, 12),
    "auth.token-request": in_request("auth/token", "client_credentials", "password"),
    "auth.bearer": on_request(
        "Bearer", lambda r: with_headers(authorization=r.headers["authorization"][7:])(r)
    ),
    "auth.clean-urls": in_url("auth/token", lambda url: f"{url}?client_secret=hush"),
    "message.operations": in_url(r"^POST \S+/resources", lambda url: url[:-9] + "events"),
    "message.queries": in_url(POLL, lambda url: url.replace("active", "targetType")),
    "message.media-type": on_request(r"^POST \S+/vens", with_headers(content_type="text/plain")),
    "message.ven": requests_with(r"^POST \S+/vens", dropping("objectType")),
    "message.resource": requests_with(r"^POST \S+/resources", dropping("venID")),
    "message.subscription": requests_with(r"^POST \S+/subscriptions", dropping("clientName")),
    "message.report": requests_with(REPORT, dropping("clientName")),
    "message.no-grants": requests_with(r"^POST \S+/vens", setting(targets=["mine"])),
    "message.report-ids": requests_with(REPORT, setting(eventID="other")),
    "message.values": in_request(REPORT, r"\[1\.5\]", '["1.5"]'),
}
CALLBACK_FAULTS = {
    "webhook.echo": in_reply("echo=", "^", "echo: "),
    "webhook.notification": status("^POST", 404),
}
NEED_REPORTS = ("message.report", "message.report-ids", "message.values")


async def verdict_on(case_id, fault, callback_fault):
    clock, subscribes = SimulatedClock(NOON), case_id in (*CALLBACK_FAULTS, "message.subscription")
    options = Options([case_id, *(["report.defaults"] if case_id in NEED_REPORTS else [])])
    async with wire.connected(timedelta(seconds=5), None) as transport:
        vtn = PlayedVtn(callback_fault(transport), QUICK, clock)
        vtn.cast = [case_id]

        async def run():
            assert await vtn.until(vtn.has_ven)
            return await run_cases(SUITE.select(options), vtn, options)

        async with wire.serving(fault(vtn.answer)) as vtn.origin:
            push_url = f"http://127.0.0.1:{free_port()}/hook" if subscribes else None
            async with full_ven(f"{vtn.origin}/openadr3/3.1.0", clock, push_url=push_url):
                return (await driven(clock, run()))[-1]


@pytest.mark.parametrize("case_id", SUITE.ids)
async def test_the_case_can_fail(case_id):
    assert case_id in FAULTS | CALLBACK_FAULTS
    faults = FAULTS.get(case_id, no_fault), CALLBACK_FAULTS.get(case_id, no_fault)
    verdict = await verdict_on(case_id, *faults)
    assert (verdict.id, verdict.result) == (case_id, "fail"), verdict.detail
