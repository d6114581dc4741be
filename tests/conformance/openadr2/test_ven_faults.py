"""Each case for a VEN fails against our VEN behind a proxy that breaks it in one way."""

from dataclasses import replace
from datetime import timedelta

from flexadr.adapters.security.signatures import sign
from flexadr.conformance import wire
from flexadr.conformance.case import Options, run_cases
from flexadr.conformance.openadr2 import writing as w
from flexadr.conformance.openadr2.ven.played_vtn import POLL_PERIOD, PlayedVtn, VenSettings
from flexadr.conformance.openadr2.ven.run import SUITE
from flexadr.conformance.openadr2.vtn import requests
from flexadr.core.clock import SimulatedClock
from tests.support import pki
from tests.support.conform_faults import (
    both,
    driven,
    in_reply,
    in_request,
    matches,
    not_having,
    on_reply,
    on_request,
    rewritten,
    with_headers,
    without,
)
from tests.support.conform_ven import free_port, full_ven, operator_of, signing_ven, vtn_files
from tests.support.vtn_rig import NOON

CODE = r"(?<=<ei:responseCode>)\d+"
IDLE = wire.Reply(200, w.HEADERS, w.response("").encode())
CREATE = "oadrCreatePartyRegistration"
ANSWER, UPDATE, METADATA = "oadrCreatedEvent", "oadrUpdateReport", "oadrRegisterReport"


def never_sends(when, skipping=0):
    return on_request(when, lambda request: IDLE, skipping)


def overlooks(pattern):
    """The VEN acts as if a reply with that in it had been a plain response."""
    return on_reply("", lambda reply: IDLE if pattern.encode() in reply.body else reply)


def misreads(old, new):
    return in_reply("", old, new)


def accepts(when):
    return in_request(when, CODE, "200")


def refuses(when):
    return in_request(when, CODE, "454")


def also_sends(when, extra, times=1):
    """Before each matching request, the VEN sends `extra`, or that request once more."""

    def fault(forward):
        async def send(request):
            for _ in range(times if matches(when, request) else 0):
                await forward(replace(request, body=extra.encode()) if extra else request)
            return await forward(request)

        return send

    return fault


def keeps_answering(forward):
    """Each answer comes with one to the first event too."""
    seen = []

    async def send(request):
        if event_id := matches(f"{ANSWER}.*?<ei:eventID>(.*?)<", request):
            seen.append(event_id[1])
            await forward(rewritten(request, seen[-1], seen[0]))
        return await forward(request)

    return send


def falls_silent(forward):
    statuses = []

    async def send(request):
        if 503 in statuses:
            return IDLE
        reply = await forward(request)
        statuses.append(reply.status)
        return reply

    return send


def deaf_after(pattern):
    """It confirms a cancellation by itself, and never tells the VEN."""

    def fault(forward):
        async def send(request):
            reply = await forward(request)
            if pattern.encode() not in reply.body:
                return reply
            confirmation = rewritten(reply, pattern, "oadrCanceledPartyRegistration")
            confirmation = rewritten(confirmation, "<pyld:requestID>(.*?)</.*?>", w.result(r"\1"))
            await forward(replace(request, body=confirmation.body))
            return IDLE

        return send

    return fault


def trusting(forward):
    """Whatever comes, the VEN takes it for well signed."""

    async def send(request):
        reply = await forward(request)
        bare = rewritten(rewritten(reply, without("Signature"), ""), r' oadr:Id="\w+"', "")
        return replace(reply, body=sign(bare.body, pki.identity("vtn"), NOON))

    return send


STALE_DATA = requests.update_report("v", "r", "s", NOON, {"p": 1})
FAULTS = {
    "startup.registers": in_request(CREATE, ">2.0b<", ">2.0a<"),
    "startup.metadata": also_sends(METADATA, requests.poll("v")),
    "startup.requests-events": never_sends("oadrRequestEvent"),
    "poll.polls": in_request("oadrPoll", "conform-ven-", "own-"),
    "poll.pace": also_sends("oadrPoll", None, times=3),
    "poll.after-503": falls_silent,
    "event.answered": never_sends(ANSWER),
    "event.request-id": in_request(ANSWER, "conform-request-", "own-"),
    "event.request-id-reused": never_sends(ANSWER, skipping=1),
    "event.several": in_request(ANSWER, "Number>0", "Number>3"),
    "event.unchanged": in_request(ANSWER, without("eventResponse"), "", skipping=1),
    "event.never": misreads(">never<", ">always<"),
    "event.modified": in_request(ANSWER, "Number>1", "Number>0"),
    "event.stale": accepts(ANSWER),
    "event.cancelled": overlooks(">cancelled<"),
    "event.cancelled-unknown": in_request(ANSWER, CODE, "452"),
    "event.left-out": keeps_answering,
    "event.unsupported-signal": accepts(ANSWER),
    "event.bad-neighbour": in_request(ANSWER, CODE, "460"),
    "event.other-target": misreads("(?<=<ei:eiTarget>).*(?=</ei:eiTarget>)", ""),
    "event.empty-target": misreads("<ei:eiTarget></", "<ei:eiTarget>" + w.ven("other") + "</"),
    "event.either-target": in_request(ANSWER, CODE, "462"),
    "event.unknown-device": misreads("x-nothing", "Thermostat"),
    "event.other-vtn": misreads("conform-stranger-[0-9a-f]+", "CONFORMANCE_VTN"),
    "event.vtn-id-case": misreads("conformance_vtn", "CONFORMANCE_VTN"),
    "event.price": misreads("<ei:signalType>price", "<ei:signalType>delta"),
    "event.setpoint": misreads("<ei:signalType>setpoint", "<ei:signalType>price"),
    "event.open-ended": overlooks(">PT0S<"),
    "event.options": overlooks("x-eiRampUp"),
    "event.fractions": overlooks(".250Z"),
    "event.gzip": on_reply(
        "", lambda reply: IDLE if "content-encoding" in reply.headers else reply
    ),
    "opt.schedule": in_request("oadrCancelOpt", "<ei:optID>", r"\g<0>other-"),
    "opt.event": never_sends("optOut"),
    "report.vtn-metadata": never_sends("oadrRegisteredReport"),
    "report.metadata-request": in_request(METADATA, "conform-metadata-", "own-"),
    "report.standard-offers": in_request(METADATA, "METADATA_TELEMETRY_STATUS", "x-STATUS"),
    "report.one-shot": never_sends(UPDATE),
    "report.every-point": in_request(UPDATE, "<ei:rID>", r"\g<0>other-"),
    "report.status": in_request(UPDATE, without("oadrPayloadResourceStatus"), w.number(1)),
    "report.history": in_request(UPDATE, "<xcal:date-time>2026", "<xcal:date-time>2025"),
    "report.history-too-long": accepts("oadrCreatedReport"),
    "report.pending": in_request("oadrCreatedReport", without("reportRequestID"), ""),
    "report.cancel": refuses("oadrCanceledReport"),
    "report.periodic": never_sends(UPDATE, skipping=1),
    "report.bounded": misreads("PT4S", "PT0S"),
    "report.cancel-with-last": misreads("reportToFollow>true", "reportToFollow>false"),
    "report.cancel-embedded": in_reply(UPDATE, without("oadrCancelReport"), ""),
    "report.request-embedded": in_reply(METADATA, without("oadrReportRequest"), ""),
    "report.unknown-specifier": accepts("oadrCreatedReport"),
    "report.unknown-point": accepts("oadrCreatedReport"),
    "report.cancel-unknown": accepts("oadrCanceledReport"),
    "report.update-unknown": accepts("oadrUpdatedReport"),
    "registration.again": in_request(CREATE, without("registrationID"), ""),
    "registration.again-metadata": also_sends(METADATA, STALE_DATA),
    "registration.cancel-wrong-id": accepts("oadrCanceledPartyRegistration"),
    "registration.cancel": deaf_after("oadrCancelPartyRegistration"),
}
# With the arguments of the VEN that they need.
OTHER_FAULTS = {
    **{f"signature.{flaw}": (signing_ven, trusting) for flaw in ("unsigned", "altered", "stale")},
    "push.no-polls": (
        lambda: {"push_url": f"http://127.0.0.1:{free_port()}"},
        also_sends(METADATA, requests.poll("v")),
    ),
    "event.answer-first": (
        lambda: {"protocol": "2.0a", "ven_id": "office", "poll_period": POLL_PERIOD},
        also_sends("oadrRequestEvent", None),
    ),
}
# By the case that brings the messages to be judged.
AUDIT_FAULTS = {
    "startup.metadata": {
        "message.schema": in_request(CREATE, without("oadrReportOnly"), ""),
        "message.envelope": both(
            in_request("", r"</oadr:oadrSignedObject></oadr:oadrPayload>", ""),
            in_request("", r"<oadr:oadrPayload([^>]*)><oadr:oadrSignedObject>(<[\w:]+)", r"\2\1"),
        ),
        "message.headers": on_request("", with_headers(content_type="text/xml")),
        "message.schema-version": in_request("", "ei:schemaVersion", "schemaVersion"),
        "message.no-schema-location": in_request(
            "",
            "<oadr:oadrPayload ",
            r'\g<0>xmlns:x="http://www.w3.org/2001/XMLSchema-instance" x:schemaLocation="a b" ',
        ),
        "message.times": in_request("", "Z</ei:createdDateTime>", "</ei:createdDateTime>"),
        "message.path": on_request(METADATA, lambda request: replace(request, url="/EiReport")),
        "message.ven-id": in_request(METADATA, without("venID"), ""),
        "message.registration": in_request(CREATE, without("oadrHttpPullModel"), ""),
        "message.metadata": in_request(METADATA, without("oadrReportDescription"), r"\g<0>\g<0>"),
        "message.metadata-request-id": in_request(METADATA, "RequestID>0<", "RequestID><"),
        "message.metadata-periods": in_request(METADATA, without("oadrSamplingRate"), ""),
        "message.metadata-names": in_request(METADATA, "METADATA_", ""),
    },
    "event.answered": {
        "message.answers": in_request(ANSWER, "<pyld:requestID>", r"\g<0>echo", count=1),
    },
    "opt.schedule": {"message.opts": in_request("", without("vavailability"), "")},
    "report.one-shot": {
        "message.data": in_request(UPDATE, without("dtstart"), "", count=1),
        "message.data-times": in_request(UPDATE, "date-time>2026", "date-time>2025", count=1),
    },
}


async def run(*ids, fault, **arguments):
    clock, vens = SimulatedClock(NOON), []
    settings = VenSettings(other_side=operator_of(vens), patience=timedelta(seconds=3))
    if arguments.get("sign"):
        settings = replace(settings, certificates=vtn_files(), sign=True)
    async with wire.connected(timedelta(seconds=20), None) as transport:
        vtn = PlayedVtn(transport, settings, clock)

        async def test():
            await vtn.until(lambda: vtn.startup)
            return await run_cases(SUITE.select(Options(ids)), vtn, Options())

        async with wire.serving(fault(vtn.answer)) as origin:
            path = "/OpenADR2/Simple" if arguments.get("protocol") else w.BASE_PATH
            async with full_ven(origin + path, clock, **arguments) as ven:
                vens.append(ven)
                return (await driven(clock, test()))[-1]


def test_every_case_has_its_fault():
    audits = [case_id for faults in AUDIT_FAULTS.values() for case_id in faults]
    assert sorted([*FAULTS, *OTHER_FAULTS, *audits, "message.signature"]) == sorted(SUITE.ids)


async def test_each_scripted_case_fails_on_its_fault():
    verdicts = [await run(case_id, fault=fault) for case_id, fault in FAULTS.items()]
    for case_id, (arguments, fault) in OTHER_FAULTS.items():
        verdicts.append(await run(case_id, fault=fault, **arguments()))
    assert not_having("fail", verdicts) == {}


async def test_each_audit_fails_on_its_fault():
    verdicts = [
        await run(first, case_id, fault=fault)
        for first, faults in AUDIT_FAULTS.items()
        for case_id, fault in faults.items()
    ]
    assert not_having("fail", verdicts) == {}


async def test_a_message_changed_after_signing_fails_the_audit():
    fault = in_request(METADATA, ">meter<", ">other<")
    verdict = await run("startup.metadata", "message.signature", fault=fault, **signing_ven())
    assert (verdict.result, "changed after it was signed" in verdict.detail) == ("fail", True)
