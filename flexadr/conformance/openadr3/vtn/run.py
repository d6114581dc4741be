"""A run against an OpenADR 3 VTN."""

from contextlib import AsyncExitStack
from dataclasses import replace

from yarl import URL

from flexadr.adapters.urls import on_loopback
from flexadr.conformance import wire
from flexadr.conformance.audit import add_audits
from flexadr.conformance.case import Options, SkipError, Suite, expect, run_cases
from flexadr.conformance.openadr3.vtn import (
    auth_cases,
    content_cases,
    notifier_cases,
    object_cases,
    privacy_cases,
    query_cases,
    webhook_cases,
)
from flexadr.conformance.openadr3.vtn.audits import AUDITS
from flexadr.conformance.openadr3.vtn.own_clients import own_clients
from flexadr.conformance.openadr3.vtn.played_clients import PlayedClients
from flexadr.conformance.openadr3.vtn.settings import Role, VtnSettings
from flexadr.conformance.openadr3.writing import base_path, version_in
from flexadr.conformance.verdict import Report
from flexadr.core.clock import Clock, SystemClock
from flexadr.core.errors import InputError, RefusedError
from flexadr.profiles.openadr3.objects import Version

_PARTS = (auth_cases, object_cases, content_cases, query_cases, privacy_cases, webhook_cases)
SUITE = Suite(*(part.suite for part in _PARTS), notifier_cases.suite)
add_audits(SUITE, AUDITS)


@SUITE.case("objects.none-left", "objects")
async def all_that_the_tester_made_could_be_deleted(tester: PlayedClients) -> None:
    left = tester.left_behind
    expect(not left, f"{len(left)} could not be deleted or put back: {', '.join(left[:15])}")
    if not tester.undone_count:
        raise SkipError("the tester made nothing")


async def check_vtn(
    url: str,
    settings: VtnSettings | None = None,
    options: Options | None = None,
    *,
    operator_token: str = "",
    operator_url: str = "",
    clock: Clock | None = None,
) -> Report:
    """Play business logic and two VENs through the cases, and delete what they made.

    A `url` without a path gets the customary one. With `operator_token`, the clients that
    `settings` lacks are made through the operator API of a flexadr VTN: the one at `operator_url`,
    or else the one under test. Raises RefusedError if no VTN answers.
    """
    settings, options, clock = (
        settings or VtnSettings(),
        options or Options(),
        clock or SystemClock(),
    )
    given, cases, started = wire.parse_url(url), SUITE.select(options), clock.now()
    version = settings.version or version_in(given.path) or Version.V3_1
    path = given.raw_path.rstrip("/")
    url = f"{given.origin()}{base_path(version) if path in ('', '/openadr3') else path}"
    settings = replace(settings, version=version)
    _check_secrecy(given, settings)
    async with AsyncExitStack() as stack:
        tls = settings.certificates.client()
        transport = await stack.enter_async_context(wire.connected(settings.timeout, tls))
        url = await _found(transport, url, f"{given.origin()}{path}")
        if operator_token:
            server = (operator_url or url).partition("/openadr3")[0].rstrip("/")
            making = own_clients(server, operator_token, transport, settings)
            settings = await stack.enter_async_context(making)
        tester = PlayedClients(url, transport, settings, clock)
        tester.recorder.hide(operator_token)
        files = settings.listener
        serving = wire.serving(
            tester.listener.answer,
            settings.push_port,
            files.server() if files.certificate else None,
        )
        origin = await stack.enter_async_context(serving)
        # Another host's loopback is not the tester's, and that VTN must not be aimed at it.
        tester.listener.origin = settings.push_url.rstrip("/") or (
            origin if on_loopback(given) else ""
        )
        verdicts = await run_cases(cases, tester, options)
        if tester.left_behind and SUITE.cases[-1] not in cases:
            verdicts += await run_cases(SUITE.cases[-1:], tester, options)
    return Report(f"OpenADR {version} VTN", url, started, verdicts)


def _check_secrecy(url: URL, settings: VtnSettings) -> None:
    if settings.push_url:
        wire.parse_url(settings.push_url)
    places = [url, *([wire.parse_url(settings.token_url)] if settings.token_url else [])]
    in_the_open = any(each.scheme == "http" and not on_loopback(each) for each in places)
    if in_the_open and any(settings.of(role) for role in Role):
        raise InputError("credentials go to another host only over https")
    files = settings.certificates
    if url.scheme == "http" and (files.authority or files.certificate):
        raise InputError("certificates were given, but the URL does not start with https")


async def _found(transport: wire.Transport, *urls: str) -> str:
    """The first that has the programs. Some VTNs have them at the root."""
    for url in dict.fromkeys(urls):
        try:
            reply = await transport(wire.Request("GET", f"{url}/programs?limit=1"))
        except wire.NoReplyError as error:
            raise RefusedError(f"cannot reach {url}: {error}") from None
        if reply.status not in (404, 405) and not 300 <= reply.status < 400:
            return url
    raise RefusedError(f"{urls[0]} has no /programs; give the URL up to that word")
