"""A run against a VTN."""

from contextlib import AsyncExitStack
from dataclasses import replace

from yarl import URL

from flexadr.adapters.urls import on_loopback
from flexadr.conformance import wire
from flexadr.conformance.audit import add_audits
from flexadr.conformance.case import Options, SkipError, Suite, run_cases
from flexadr.conformance.openadr2.vtn import (
    event_cases,
    opt_cases,
    profile_cases,
    registration_cases,
    report_cases,
    requests,
    transport_cases,
)
from flexadr.conformance.openadr2.vtn.audits import AUDITS
from flexadr.conformance.openadr2.vtn.operator_api import OperatorApi
from flexadr.conformance.openadr2.vtn.played_ven import PlayedVen, VtnSettings
from flexadr.conformance.openadr2.writing import BASE_PATH, RSA_SUITE
from flexadr.conformance.other_side import Wish
from flexadr.conformance.verdict import Report
from flexadr.core.clock import Clock, SystemClock
from flexadr.core.errors import InputError, RefusedError

_SERVICES = ("EiRegisterParty", "EiEvent", "EiReport", "EiOpt", "OadrPoll")
_PARTS = (registration_cases, transport_cases, event_cases, report_cases, opt_cases, profile_cases)

SUITE = Suite(*(part.suite for part in _PARTS))
add_audits(SUITE, AUDITS)


def base_url(text: str) -> str:
    """The address to which a service's name is added. Raises InputError."""
    url = wire.parse_url(text)
    path = url.raw_path.rstrip("/")
    if path.endswith(_SERVICES):
        path = path.rpartition("/")[0]
    path += "/2.0b" if path.endswith("/OpenADR2/Simple") else ""
    return f"{url.origin()}{path or BASE_PATH}"


async def check_vtn(
    url: str,
    settings: VtnSettings | None = None,
    options: Options | None = None,
    *,
    operator_token: str = "",
    operator_url: str = "",
    clock: Clock | None = None,
) -> Report:
    """Play a VEN through the cases. Raises RefusedError if nothing answers at `url`.

    With `operator_token`, events are made through the operator API of a flexadr VTN: the one at
    `operator_url`, or else the one under test. No other kind of server is sent the token.
    """
    settings, options, clock = (
        settings or VtnSettings(),
        options or Options(),
        clock or SystemClock(),
    )
    url, cases, started = base_url(url), SUITE.select(options), clock.now()
    certificates = replace(settings.certificates, old_suites=(RSA_SUITE,))
    secure = url.startswith("https:")
    for_tls = certificates.authority or settings.expired
    if not secure and (for_tls or (certificates.certificate and not settings.sign)):
        raise InputError("certificates were given, but the URL does not start with https")
    if not secure and settings.client_secret and not on_loopback(URL(url)):
        raise InputError("credentials go to another host only over https")
    if settings.expired:
        replace(certificates, certificate=settings.expired, key=None).client()
    async with AsyncExitStack() as stack:
        tls = certificates.client() if secure else None
        transport = await stack.enter_async_context(wire.connected(settings.timeout, tls))
        settings = replace(settings, certificates=certificates)
        if operator_token:
            server = (operator_url or url).partition("/OpenADR2/")[0].rstrip("/")
            api = OperatorApi(server, operator_token, transport)
            settings = replace(settings, other_side=api if await api.is_there() else _no_api)
        ven = PlayedVen(url, transport, settings, clock)
        ven.recorder.hide(operator_token)
        ven.push_origin = await stack.enter_async_context(
            wire.serving(ven.take_push, settings.push_port)
        )
        await _knock(ven)
        verdicts = await run_cases(cases, ven, options)
    return Report("OpenADR 2.0b VTN", url, started, verdicts)


async def _no_api(wish: Wish) -> str:
    raise SkipError(
        f"needs `{wish.action}` done on the other side, which has no flexadr operator API; "
        "pass --hook or --prompt"
    )


async def _knock(ven: PlayedVen) -> None:
    request = ven.request(requests.query())
    try:
        reply = await ven.transport(replace(request, body=ven.signing.seal(request.body)))
    except wire.NoReplyError as error:
        raise RefusedError(f"cannot reach {ven.url}: {error}") from None
    if reply.status in (401, 403):
        raise RefusedError(
            f"{ven.url} answered HTTP {reply.status}; "
            "check --client-id and --client-secret, or --cert, --key and --sign"
        )
