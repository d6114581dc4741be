"""HTTP, XML, TLS and signatures."""

import re
from dataclasses import replace
from functools import partial

from flexadr.conformance import wire
from flexadr.conformance.case import FailError, SkipError, Suite, expect, prerequisite
from flexadr.conformance.certificates import Certificates
from flexadr.conformance.openadr2 import writing as w
from flexadr.conformance.openadr2.heard import CLIENT_ERRORS, code_of, expect_code
from flexadr.conformance.openadr2.signing import Flaw
from flexadr.conformance.openadr2.vtn import requests
from flexadr.conformance.openadr2.vtn.played_ven import PlayedVen
from flexadr.conformance.openadr2.waivers import HANDSHAKE_DROPPED
from flexadr.conformance.openadr2.writing import Outgoing

suite = Suite[PlayedVen]()


async def _expect_status(ven: PlayedVen, request: wire.Request, what: str, *due: int) -> None:
    with prerequisite("a VTN that answers at this address"):
        await ven.send(requests.query())
    reply, _ = await ven.exchange(request)
    wanted = " or ".join(map(str, due))
    expect(reply.status in due, f"{what} got HTTP {reply.status}, where {wanted} was due")


async def _expect_error(ven: PlayedVen, request: wire.Request, what: str) -> None:
    reply, heard = await ven.exchange(request)
    expect(reply.status in (200, 404, 406), f"{what} got HTTP {reply.status}")
    if reply.status == 200:
        expect_code(heard.message, CLIENT_ERRORS, what)


@suite.case("http.unknown-service", 511)
async def an_unknown_service_gets_404(ven: PlayedVen) -> None:
    await _expect_status(ven, ven.request(requests.query(), "EiNothing"), "EiNothing", 404)


@suite.case("http.wrong-method", 53, 511)
async def a_method_other_than_post_gets_501(ven: PlayedVen) -> None:
    request = replace(ven.request(requests.query()), method="GET", body=b"")
    await _expect_status(ven, request, "GET", 501)


@suite.case("http.wrong-media-type", 53)
async def another_media_type_gets_406(ven: PlayedVen) -> None:
    headers = ven.headers | {"content-type": "text/plain"}
    request = replace(ven.request(requests.query()), headers=headers)
    await _expect_status(ven, request, "text/plain", 406)


@suite.case("http.malformed", 33)
async def malformed_xml_gets_400_or_406(ven: PlayedVen) -> None:
    request = ven.request(requests.query())
    await _expect_status(ven, replace(request, body=request.body[:-10]), "cut-off XML", 400, 406)


@suite.case("http.off-schema", 33)
async def a_message_that_the_schema_refuses_gets_406(ven: PlayedVen) -> None:
    request = ven.request(Outgoing("oadrQueryRegistration", ""))
    await _expect_status(ven, request, "a query without its requestID", 406)


@suite.case("http.charset", 53)
async def a_media_type_with_a_charset_is_taken(ven: PlayedVen) -> None:
    query, headers = requests.query(), {"content-type": "application/xml; charset=UTF-8"}
    await ven.accepted(query, replace(ven.request(query), headers=ven.headers | headers))


@suite.case("http.gzip", 53)
async def a_reply_is_compressed_when_the_ven_takes_gzip(ven: PlayedVen) -> None:
    headers = ven.headers | {"accept-encoding": "gzip"}
    reply, _ = await ven.exchange(replace(ven.request(requests.query()), headers=headers))
    expect(wire.content(reply) != reply.body, "Accept-Encoding: gzip got a reply that is not gzip")


@suite.case("http.plain", 53)
async def a_reply_is_not_compressed_unasked(ven: PlayedVen) -> None:
    reply, heard = await ven.exchange(ven.request(requests.query()))
    with prerequisite("a message in reply"):
        expect(heard.name.startswith("oadr"), "none came")
    encoding = reply.headers.get("content-encoding", "identity")
    expect(encoding == "identity", f"the reply came as {encoding[:40]!r}, which was not offered")


@suite.case("xml.other-prefixes", 33)
async def namespaces_count_and_their_prefixes_do_not(ven: PlayedVen) -> None:
    query = requests.query()
    body = query.encode().replace(b"xmlns:oadr=", b"xmlns=").replace(b"oadr:oadr", b"oadr")
    body = re.sub(rb"\bpyld(?=[:=])", b"ns2", body).replace(b"><", b">\n  <")
    await ven.accepted(query, replace(ven.request(query), body=body))


@suite.case("xml.empty-optional", 46)
async def an_empty_optional_element_counts_as_absent(ven: PlayedVen) -> None:
    await ven.registered()
    message = requests.register(ven.settings.name, ven.settings.ven_id)
    children = message.children.replace(w.REQUEST, w.REQUEST + w.tag("ei:registrationID"))
    await ven.register(replace(message, children=children))


@suite.case("xml.wrong-service", 33)
async def a_message_posted_to_another_service_is_refused(ven: PlayedVen) -> None:
    await ven.registered()
    request = ven.request(requests.request_events(ven.id), "EiReport")
    await _expect_error(ven, request, "oadrRequestEvent at EiReport")


@suite.case("xml.wrong-direction", 33, 401)
async def a_message_that_only_a_vtn_sends_is_refused(ven: PlayedVen) -> None:
    await ven.registered()
    request = ven.request(Outgoing("oadrRequestReregistration", w.ven(ven.id)))
    await _expect_error(ven, request, "a VEN's oadrRequestReregistration")


async def _query_with(ven: PlayedVen, certificates: Certificates, cipher_suite: str = "") -> int:
    """The HTTP status of a query over a connection of its own. Raises NoReplyError."""
    if not ven.url.startswith("https:"):
        raise SkipError("the URL is not https")
    request = ven.request(requests.query())
    request = replace(request, body=ven.signing.seal(request.body))
    own = certificates.certificate.name if certificates.certificate else "no client certificate"
    asked = f"a query over TLS with {own}, offering {cipher_suite or 'all cipher suites'}"
    try:
        async with wire.connected(ven.settings.timeout, certificates.client(cipher_suite)) as send:
            status = (await send(request)).status
    except wire.NoReplyError as error:
        ven.recorder.note(asked, str(error))
        raise
    ven.recorder.note(asked, f"HTTP {status}")
    return status


async def _expect_suite(ven: PlayedVen, cipher_suite: str) -> None:
    try:
        status = await _query_with(ven, ven.settings.certificates, cipher_suite)
    except wire.NoReplyError as error:
        raise FailError(f"with TLS 1.2 and {cipher_suite}, {error}") from None
    expect(status == 200, f"with {cipher_suite}, a query got HTTP {status}")


async def _expect_turned_away(ven: PlayedVen, certificates: Certificates, what: str) -> None:
    with prerequisite("a connection with the good certificate"):
        expect(await _query_with(ven, ven.settings.certificates) == 200, "that got no HTTP 200")
    try:
        status = await _query_with(ven, certificates)
    except wire.NoReplyError:
        ven.tolerate(HANDSHAKE_DROPPED)
    else:
        expect(status == 403, f"a query {what} got HTTP {status}, where 403 was due")


@suite.case("tls.rsa-suite", 67, 68)
async def the_default_suite_for_rsa_is_spoken(ven: PlayedVen) -> None:
    await _expect_suite(ven, w.RSA_SUITE)


@suite.case("tls.ecc-suite", 67, 68)
async def the_default_suite_for_elliptic_curves_is_spoken(ven: PlayedVen) -> None:
    await _expect_suite(ven, w.ECC_SUITE)


@suite.case("tls.no-certificate", 68, 517)
async def a_ven_without_a_certificate_is_turned_away(ven: PlayedVen) -> None:
    if ven.settings.certificates.certificate is None:
        raise SkipError("needs an https URL and a client certificate; pass --cert")
    await _expect_turned_away(ven, ven.settings.certificates.anonymous(), "without a certificate")


@suite.case("tls.expired-certificate", 516, 517)
async def a_ven_with_an_expired_certificate_is_turned_away(ven: PlayedVen) -> None:
    if ven.settings.expired is None:
        raise SkipError("needs an expired certificate of the VTN's authority; pass --expired-cert")
    expired = replace(ven.settings.certificates, certificate=ven.settings.expired, key=None)
    await _expect_turned_away(ven, expired, "with an expired certificate")


async def _expect_ignored(flaw: Flaw, ven: PlayedVen) -> None:
    ven.signing.require()
    await ven.registered()
    reply, heard = await ven.exchange(ven.request(requests.request_events(ven.id)), flaw)
    served = reply.status == 200 and heard.root and code_of(heard.message) in (0, 200)
    expect(not served, f"a request {flaw} was served")


for _flaw in Flaw:
    _title = f"A request {_flaw} is not served"
    suite.add(f"signature.{_flaw.name.lower()}", [514], _title, partial(_expect_ignored, _flaw))
