"""Each case for a VTN fails against our VTN behind a transport that breaks it in one way."""

import ssl
from contextlib import asynccontextmanager
from dataclasses import replace
from datetime import timedelta

import pytest

from flexadr.adapters.security.signatures import SignatureError, Verifier, sign
from flexadr.conformance import wire
from flexadr.conformance.case import Options, run_cases
from flexadr.conformance.certificates import Certificates
from flexadr.conformance.openadr2 import writing as w
from flexadr.conformance.openadr2.vtn import requests
from flexadr.conformance.openadr2.vtn.operator_api import OperatorApi
from flexadr.conformance.openadr2.vtn.played_ven import PlayedVen, VtnSettings
from flexadr.conformance.openadr2.vtn.run import SUITE, check_vtn
from tests.support import pki
from tests.support.conform_faults import (
    both,
    driven,
    in_reply,
    in_request,
    no_fault,
    not_having,
    on_reply,
    on_request,
    rewritten,
    status,
    with_headers,
    without,
)
from tests.support.vtn_rig import NOON, Rig

CODE = r"(?<=<ei:responseCode>)\d+"
IDLE = wire.Reply(200, w.HEADERS, w.response("").encode())
CREATE, CANCEL = "oadrCreatePartyRegistration", "oadrCancelPartyRegistration"


def accepts(when, skipping=0):
    return in_reply(when, CODE, "200", skipping=skipping)


def refuses(when, skipping=0):
    return in_reply(when, CODE, "454", skipping=skipping)


def plain_response(when):
    return on_reply(when, lambda reply: IDLE)


def ignores(when, skipping=0):
    return on_request(when, lambda request: IDLE, skipping)


def sends(old, new, count=0):
    return in_reply("", old, new, count)


def loses(name):
    """Whatever poll would bring that message gets a plain response."""
    return on_reply("oadrPoll", lambda reply: IDLE if name.encode() in reply.body else reply)


EVENT = without("oadrEvent")
LAST_FIRST = sends(f"({EVENT})((?:{EVENT})+)", r"\2\1")
FAULTS = {
    "registration.query": in_reply("oadrQuery", "conform-request-", "other-"),
    "registration.query-profiles": in_reply("oadrQuery", ">simpleHttp<", ">xmpp<"),
    "registration.query-no-ids": in_reply(
        "oadrQuery", "<ei:vtnID>", r"<ei:venID>v</ei:venID>\g<0>"
    ),
    "registration.create": sends(without("registrationID"), ""),
    "registration.poll-period": sends(without("oadrRequestedOadrPollFreq"), ""),
    "registration.profiles": sends(">2.0a<", ">2.0b<"),
    "registration.vtn-id": in_reply("oadrQuery", ">flexadr<", ">FLEXADR<"),
    "registration.unlisted-transport": accepts(">xmpp<"),
    "registration.report-only": refuses("ReportOnly>true"),
    "registration.again": in_reply(f"{CREATE}.*registrationID", "<ei:venID>", r"\g<0>new-"),
    "registration.again-wrong-id": accepts("conform-unknown"),
    "registration.anew": refuses(CREATE, skipping=1),
    "registration.unique-ids": in_request(CREATE, "conformance-2", "conformance"),
    "registration.cancel": plain_response(CANCEL),
    "registration.cancel-forgets": ignores(CANCEL),
    "registration.cancel-wrong-id": accepts("conform-unknown"),
    "registration.asked-again": loses("oadrRequestReregistration"),
    "registration.cancelled-by-vtn": accepts("oadrPoll"),
    "poll.idle": refuses("oadrPoll"),
    "poll.ven-id-case": accepts("oadrPoll"),
    "poll.no-ven-id": accepts("<ei:venID></ei:venID>"),
    "stranger.poll": accepts("conform-stranger"),
    "stranger.created-event": accepts("conform-stranger"),
    **{
        f"stranger.{name}": in_reply(
            "conform-stranger", r"oadr(?:Dist|Regis|Crea|Upda|Canc)\w+", "oadrResponse"
        )
        for name in (
            *("cancel-registration", "request-event", "register-report", "create-report"),
            *("update-report", "cancel-report", "create-opt", "cancel-opt"),
        )
    },
    "http.unknown-service": status("EiNothing", 200),
    "http.wrong-method": status("^GET", 405),
    "http.wrong-media-type": on_request("text/plain", with_headers(content_type="application/xml")),
    "http.malformed": status(r"</oadr:oa$", 500),
    "http.off-schema": status(r'"2.0b"></oadr:oadrQuery', 400),
    "http.charset": status("charset=", 406),
    "http.gzip": on_request("gzip", with_headers(accept_encoding="identity")),
    "http.plain": on_request("", with_headers(accept_encoding="gzip")),
    "xml.other-prefixes": status("ns2:", 406),
    "xml.empty-optional": refuses("<ei:registrationID></"),
    "xml.wrong-service": on_request("EiReport", lambda r: replace(r, url=r.url[:-6] + "Event")),
    "xml.wrong-direction": accepts("oadrRequestReregistration"),
    "event.request": plain_response("oadrRequestEvent"),
    "event.request-response": in_reply("oadrRequestEvent", without("eiResponse"), ""),
    "event.answer-unknown": accepts("conform-unknown"),
    "event.answer-error": status(">469<", 500),
    "event.answer-empty": status("<ei:eventResponses></", 500),
    "event.new": sends("modificationNumber>0", "modificationNumber>1"),
    "event.polled": loses("oadrDistributeEvent"),
    "event.all-listed": in_reply("oadrPoll", f"{EVENT}(?=<oadr:oadrEvent>)", ""),
    "event.simple": sends(r"<ei:value>2\.0", "<ei:value>1.0"),
    "event.price": sends("ELECTRICITY_PRICE", "x-PRICE"),
    "event.setpoint": sends("siScaleCode>k", "siScaleCode>none"),
    "event.test": sends(without("testEvent"), ""),
    "event.target": sends("<ei:eiTarget>", r"\g<0><ei:venID>another</ei:venID>"),
    "event.far": sends(">far<", ">near<"),
    "event.near": sends(">near<", ">far<"),
    "event.active": sends(r"(<ei:currentValue>\D*)2", r"\g<1>1"),
    "event.open-ended": sends(">active<", ">completed<"),
    "event.randomised": sends(r"<oadr:oadrEvent>.*>completed<.*</oadr:oadrEvent>", ""),
    "event.no-answer-wanted": sends(">never<", ">always<"),
    "event.order": LAST_FIRST,
    "event.reply-limit": in_request("", without("replyLimit"), ""),
    "event.modified": sends("modificationNumber>1", "modificationNumber>0"),
    "event.modified-stamp": sends("(?<=<ei:createdDateTime>)[^<]+", "2026-03-05T12:00:00Z"),
    "event.answer-keeps-version": in_reply("oadrRequestEvent", "Number>0", "Number>1", skipping=2),
    "event.cancelled": sends(r"<oadr:oadrEvent>.*>cancelled<.*</oadr:oadrEvent>", ""),
    "event.cancel-repeated": in_reply("oadrRequestEvent", EVENT, "", skipping=3),
    "event.cancel-acknowledged": ignores("oadrCreatedEvent"),
    "event.opt-in": ignores("oadrCreatedEvent"),
    "event.opt-out-later": ignores("oadrCreatedEvent.*optOut"),
    "event.answer-wrong-version": accepts("Number>7"),
    "event.answer-under-error": in_request("", ">469<", ">200<"),
    "report.register-nothing": refuses("oadrRegisterReport"),
    "report.register": in_reply("oadrRegisterReport", "conform-request-", "other-"),
    "report.register-custom": refuses("x-METADATA"),
    "report.empty-request-id": refuses("oadrRegisterReport.*<pyld:requestID></"),
    "report.own-metadata": loses("oadrRegisterReport"),
    "report.metadata-request": plain_response(">METADATA<"),
    "report.metadata-sent": in_reply("oadrPoll", without("reportRequestID"), ""),
    "report.request-unknown": accepts("conform-unknown"),
    "report.cancel-unknown": accepts("conform-unknown"),
    "report.request-within-offer": sends("PT1M", "PT1S"),
    "report.request-ids-unique": sends("(?<=<ei:reportRequestID>)[^<]+", "always-this"),
    "report.update": refuses("oadrUpdateReport"),
    "report.update-status": refuses("oadrOnline"),
    "report.update-placeholder": refuses("Quality Bad"),
    "report.update-corrected": refuses("oadrUpdateReport", skipping=1),
    "report.update-fractions": status(r"\.250Z", 500),
    "report.update-report-id": refuses("eiReportID"),
    "report.update-unknown-request": accepts("conform-unknown"),
    "report.update-unknown-point": accepts("rID>unknown-"),
    "report.metadata-replaced": accepts("oadrUpdateReport"),
    "report.registration-wipes": accepts("oadrUpdateReport"),
    "opt.schedule": status("EiOpt", 404),
    "opt.schedule-in": refuses("oadrCancelOpt"),
    "opt.empty-request-id": refuses("oadrCreateOpt.*<pyld:requestID></"),
    "opt.open-ended": refuses("PT0S"),
    "opt.id-reused": refuses("oadrCreateOpt", skipping=1),
    "opt.context": refuses("marketContext"),
    "opt.resource": refuses("resourceID"),
    "opt.device-class": refuses("oadrDeviceClass"),
    "opt.cancel": plain_response("oadrCancelOpt"),
    "opt.cancel-superseded": refuses("oadrCancelOpt"),
    "opt.cancel-unknown": accepts("conform-unknown"),
    "opt.nothing-named": accepts("oadrCreateOpt"),
    "opt.unknown-event": accepts("conform-unknown"),
    "opt.event": in_request("oadrCreateOpt", "optOut", "optIn"),
    "opt.event-holds": on_request(
        "oadrCreateOpt",
        lambda request: wire.Reply(
            200, w.HEADERS, IDLE.body.replace(b"oadrResponse", b"oadrCreatedOpt")
        ),
    ),
    "opt.event-with-schedule": in_request("oadrCreateOpt", without("vavailability"), ""),
    "opt.event-other-target": in_request("oadrCreateOpt", "(?<=<ei:eiTarget>).*(?=</ei:eiT)", ""),
    "opt.event-not-cancelled": accepts("oadrCancelOpt"),
    "push.register": status("PullModel>false", 500),
    "push.no-address": in_request("", "PullModel>false", "PullModel>true"),
    "profile-a.request": status("oadr-2.0a", 404),
    "profile-a.event": in_reply("oadr-2.0a", EVENT, ""),
    "profile-a.answer": in_request("oadr-2.0a", "optOut", "optIn"),
}
PUSH_FAULTS = {
    "push.metadata": status("oadrRegisterReport", 200),
    "push.request": on_request("", lambda r: replace(r, url=r.url.replace(w.BASE_PATH, ""))),
    "push.event": status("oadrDistributeEvent", 200),
}
SIGNAL = without("eiEventSignal")
START = w.starting(NOON)
# By the case that brings the messages to be judged.
AUDIT_FAULTS = {
    "registration.query": {
        "message.schema": sends(without("vtnID"), ""),
        "message.envelope": both(
            sends(r"</oadr:oadrSignedObject></oadr:oadrPayload>", ""),
            sends(r"<oadr:oadrPayload([^>]*)><oadr:oadrSignedObject>(<[\w:]+)", r"\2\1"),
        ),
        "message.headers": on_reply("", with_headers(content_type="text/xml")),
        "message.schema-version": sends(' ei:schemaVersion="2.0b"', ""),
        "message.no-schema-location": sends(
            "<oadr:oadrPayload",
            r'\g<0> xmlns:x="http://www.w3.org/2001/XMLSchema-instance" x:schemaLocation="a b"',
        ),
        "message.registration": sends(without("oadrProfile"), ""),
    },
    "event.simple": {
        "message.times": sends("Z</xcal:date-time>", "</xcal:date-time>"),
        "message.request-id": sends(r"[^>]+(?=</pyld:requestID><ei:vtnID>)", ""),
        "message.event-ids": sends(SIGNAL, r"\g<0>\g<0>"),
        "message.event-status": sends(">far<", ">near<"),
        "message.event-target": sends("<ei:eiTarget>", r"\g<0>" + w.ven("a") + w.ven("b")),
        "message.notification": sends(without("x-eiNotification"), ""),
        "message.interval-uids": sends("<xcal:text>1<", "<xcal:text>2<"),
        "message.interval-lengths": sends("PT15M", "PT10M"),
        "message.interval-starts": sends("<ei:interval>", rf"\g<0>{START}"),
        "message.interval-payloads": sends(without("signalPayload"), r"\g<0>\g<0>"),
        "message.signal-units": sends(">SIMPLE<", ">ELECTRICITY_PRICE<"),
        "message.simple": sends(">level<", ">delta<"),
        "message.current-value": sends(r"(<ei:currentValue>\D*)0", r"\g<1>1"),
        "message.signal-target": sends("<ei:signalName>", r"<ei:eiTarget/>\g<0>"),
    },
    "event.reply-limit": {
        "message.event-order": LAST_FIRST,
        "message.event-created": sends("(?<=<ei:createdDateTime>)2026", "2025", count=1),
    },
    "report.register": {
        "message.request-periods": sends(without("reportInterval"), ""),
        "message.request-content": sends("x-notApplicable", "Direct Read"),
        "message.request-ids": sends("(?<=<ei:reportRequestID>)[^<]+", "always-this"),
    },
    "report.own-metadata": {
        "message.metadata": in_reply(
            "oadrPoll",
            r"(?s).*oadrRegisterReport.*",
            w.register_report("v", requests.metadata("s", NOON, "TELEMETRY_USAGE"))
            .encode()
            .decode(),
        ),
    },
}
# What the VTN overlooks in a signature.
SIGNATURE_FAULTS = {
    "signature.unsigned": "not signed",
    "signature.altered": "changed after",
    "signature.stale": "from this clock",
}
TLS_FAULTS = {
    "tls.rsa-suite": {"names": ["vtn"]},
    "tls.ecc-suite": {"names": ["vtn-rsa"]},
    "tls.no-certificate": {"verify": ssl.CERT_OPTIONAL},
    "tls.expired-certificate": {"verify": ssl.CERT_NONE},
}


def demanding_signatures(clock, forward, overlooked="nothing"):
    """It takes a message whose only fault has `overlooked` in its description."""
    verifier = Verifier()

    async def send(request):
        try:
            verifier.verify(request.body, clock.now(), [pki.pin("office")])
        except SignatureError as error:
            if overlooked not in str(error):
                return wire.Reply(403)
        reply = await forward(rewritten(request, without("Signature"), ""))
        return replace(reply, body=sign(reply.body, pki.identity("vtn"), clock.now()))

    return send


@pytest.fixture
async def run(tmp_path):
    """Runs cases with a fault, and gives the last one's verdict."""
    async with (
        Rig(tmp_path, open_enrolment=True, push_allow="127.0.0.1") as rig,
        wire.connected(timedelta(seconds=20), None) as transport,
    ):

        async def run(*ids, fault=no_fault, push_fault=no_fault, overlooked=None):
            url, peer = rig.vtn.openadr2_url, transport
            other_side = OperatorApi(rig.vtn.url, rig.vtn.token, transport)
            # A name of its own, since a broken VTN also keeps the tester from tidying up.
            name = f"{ids[-1]}-conformance"
            settings = VtnSettings(name, other_side=other_side, patience=timedelta(seconds=0.2))
            if overlooked:
                own, peer = (
                    pki.identity("office"),
                    demanding_signatures(rig.clock, peer, overlooked),
                )
                files = Certificates(None, own.cert_file, own.key_file)
                settings = replace(settings, certificates=files, sign=True)
            ven = PlayedVen(url, fault(peer), settings, rig.clock)
            async with wire.serving(push_fault(ven.take_push)) as ven.push_origin:
                cases = SUITE.select(Options(ids))
                return (await driven(rig.clock, run_cases(cases, ven, Options())))[-1]

        yield run


def test_every_case_has_its_fault():
    audits = [case_id for faults in AUDIT_FAULTS.values() for case_id in faults]
    audits += [*SIGNATURE_FAULTS, "message.signature"]
    assert sorted([*FAULTS, *PUSH_FAULTS, *TLS_FAULTS, *audits]) == sorted(SUITE.ids)


async def test_each_scripted_case_fails_on_its_fault(run):
    verdicts = [await run(case_id, fault=fault) for case_id, fault in FAULTS.items()]
    verdicts += [await run(case_id, push_fault=fault) for case_id, fault in PUSH_FAULTS.items()]
    assert not_having("fail", verdicts) == {}
    assert [verdict.id for verdict in verdicts if not verdict.evidence] == []


async def test_each_audit_fails_on_its_fault(run):
    verdicts = [
        await run(first, case_id, fault=fault)
        for first, faults in AUDIT_FAULTS.items()
        for case_id, fault in faults.items()
    ]
    assert not_having("fail", verdicts) == {}


async def test_each_signature_case_passes_and_fails_on_its_fault(run):
    audit = ("registration.query", "message.signature")
    good = [await run(case_id, overlooked="nothing") for case_id in SIGNATURE_FAULTS]
    assert not_having("pass", [*good, await run(*audit, overlooked="nothing")]) == {}
    bad = [await run(case_id, overlooked=fault) for case_id, fault in SIGNATURE_FAULTS.items()]
    bad.append(await run(*audit, overlooked="nothing", fault=sends(">flexadr<", ">other<")))
    assert not_having("fail", bad) == {}


@asynccontextmanager
async def tls_server(names=("vtn", "vtn-rsa"), verify=ssl.CERT_REQUIRED):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.set_ciphers(f"{w.RSA_SUITE}:{w.ECC_SUITE}")
    context.verify_mode = verify
    context.load_verify_locations(pki.ca_file())
    for own in map(pki.identity, names):
        context.load_cert_chain(own.cert_file, own.key_file)

    async def answer(request):
        return IDLE

    async with wire.serving(answer, tls=context) as url:
        yield url


async def over_tls(tmp_path, case_id, strict=False, **fault):
    own, expired = pki.identity("office"), pki.identity("expired")
    (tmp_path / "old.pem").write_bytes(
        expired.cert_file.read_bytes() + expired.key_file.read_bytes()
    )
    certificates = Certificates(pki.ca_file(), own.cert_file, own.key_file)
    settings = VtnSettings(certificates=certificates, expired=tmp_path / "old.pem")
    async with tls_server(**fault) as url:
        return (await check_vtn(url, settings, Options([case_id], strict=strict)))[case_id]


@pytest.mark.parametrize("case_id", TLS_FAULTS)
async def test_each_tls_case_passes_and_fails_on_its_fault(tmp_path, case_id):
    assert (await over_tls(tmp_path, case_id)).result == "pass"
    assert (await over_tls(tmp_path, case_id, **TLS_FAULTS[case_id])).result == "fail"


async def test_a_dropped_handshake_passes_only_by_its_waiver(tmp_path):
    lenient = await over_tls(tmp_path, "tls.no-certificate")
    assert [waiver.name for waiver in lenient.waivers] == ["handshake-dropped"]
    assert (await over_tls(tmp_path, "tls.no-certificate", strict=True)).result == "fail"
