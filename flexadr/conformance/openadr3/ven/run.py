"""A run against an OpenADR 3 VEN."""

from collections.abc import Callable
from datetime import timedelta

from flexadr.conformance import wire
from flexadr.conformance.audit import add_audits
from flexadr.conformance.case import Options, Suite, run_cases, skip_all
from flexadr.conformance.openadr3.ven import link_cases, report_cases
from flexadr.conformance.openadr3.ven.audits import AUDITS
from flexadr.conformance.openadr3.ven.played_vtn import PlayedVtn, VenSettings
from flexadr.conformance.openadr3.writing import base_path
from flexadr.conformance.verdict import Report
from flexadr.core.clock import Clock, SystemClock
from flexadr.core.errors import InputError
from flexadr.core.times import format_duration

_CALLBACK_TIMEOUT = timedelta(seconds=5)

SUITE = Suite(link_cases.opening, report_cases.suite, link_cases.closing)
add_audits(SUITE, AUDITS)


async def check_ven(
    on_listening: Callable[[str], object],
    settings: VenSettings | None = None,
    options: Options | None = None,
    *,
    clock: Clock | None = None,
) -> Report:
    """Play a VTN through the cases. `on_listening` is told the URL at which to point one VEN.

    If none reads the events or subscribes in time, every case is skipped and the report not `ok`.
    """
    settings, options, clock = (
        settings or VenSettings(),
        options or Options(),
        clock or SystemClock(),
    )
    if settings.step.microseconds or not 1 <= settings.step.total_seconds() <= 900:
        raise InputError("--step must be whole seconds, from 1s to 15m")
    cases, started, files = SUITE.select(options), clock.now(), settings.certificates
    secure = bool(files.certificate or files.authority or files.key)
    async with wire.connected(_CALLBACK_TIMEOUT, files.client() if secure else None) as transport:
        vtn = PlayedVtn(transport, settings, clock)
        vtn.cast = [case.id for case in cases]
        tls = files.server() if secure else None
        async with wire.serving(vtn.answer, settings.port, tls) as vtn.origin:
            url = vtn.origin + base_path(settings.version)
            on_listening(url)
            if await vtn.until(vtn.has_ven, settings.wait - settings.patience):
                verdicts = await run_cases(cases, vtn, options)
            else:
                why = f"no VEN read the events at {url} in {format_duration(settings.wait)}"
                for call in list(vtn.calls)[-1:]:
                    why += f"; the last request, {call.method} {call.path:.80}, got {call.status}"
                verdicts = skip_all(cases, why)
    names = [str(each.get("venName")) for each in vtn.store.objects["ven"].values()]
    subject = (names[0] if names else "a VEN" if vtn.has_ven() else "no VEN")[:200]
    return Report(f"OpenADR {settings.version} VEN", subject, started, verdicts)
