"""A run against a VEN."""

from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta

from flexadr.conformance import wire
from flexadr.conformance.audit import add_audits
from flexadr.conformance.case import Options, Suite, run_cases, skip_all
from flexadr.conformance.openadr2.ven import event_cases, registration_cases, report_cases
from flexadr.conformance.openadr2.ven.audits import AUDITS
from flexadr.conformance.openadr2.ven.played_vtn import PlayedVtn, VenSettings
from flexadr.conformance.openadr2.writing import BASE_PATH, RSA_SUITE
from flexadr.conformance.verdict import Report
from flexadr.core.clock import Clock, SystemClock
from flexadr.core.times import format_duration

_PUSH_TIMEOUT = timedelta(seconds=10)

SUITE = Suite(
    registration_cases.opening, event_cases.suite, report_cases.suite, registration_cases.closing
)
add_audits(SUITE, AUDITS)


async def check_ven(
    on_listening: Callable[[str], object],
    settings: VenSettings | None = None,
    options: Options | None = None,
    *,
    clock: Clock | None = None,
) -> Report:
    """Play a VTN through the cases. `on_listening` is told the URL at which to point one VEN.

    If none registers in time, every case is skipped, and the report is not `ok`.
    """
    settings, options, clock = (
        settings or VenSettings(),
        options or Options(),
        clock or SystemClock(),
    )
    cases, started = SUITE.select(options), clock.now()
    files = replace(settings.certificates, old_suites=(RSA_SUITE,))
    secure = bool(files.certificate or files.authority or files.key)
    async with wire.connected(_PUSH_TIMEOUT, files.client() if secure else None) as transport:
        vtn = PlayedVtn(transport, settings, clock)
        async with wire.serving(
            vtn.answer, settings.port, files.server() if secure else None
        ) as at:
            on_listening(at + BASE_PATH)
            if await vtn.until(lambda: vtn.startup, settings.wait - settings.patience):
                verdicts = await run_cases(cases, vtn, options)
                await vtn.withdraw_events()
            else:
                why = f"no VEN registered at {at}{BASE_PATH} in {format_duration(settings.wait)}"
                verdicts = skip_all(cases, why)
    name = next((each.message["oadrVenName"] for each in vtn.startup), "")
    subject = (name or vtn.ven_id or "no VEN")[:200]
    return Report(f"OpenADR {'2.0a' if vtn.profile_a else '2.0b'} VEN", subject, started, verdicts)
