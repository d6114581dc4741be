"""A run against an aggregator or a grid operator."""

import ssl
from collections.abc import Callable
from datetime import timedelta

from flexadr.adapters.uftp.peer import MESSAGE_PATH
from flexadr.conformance import wire
from flexadr.conformance.audit import add_audits
from flexadr.conformance.case import Options, Suite, run_cases
from flexadr.conformance.uftp import aggregator_cases, common_cases, grid_operator_cases
from flexadr.conformance.uftp.played_party import AUDITS, PlayedParty, UsefSettings
from flexadr.conformance.verdict import Report
from flexadr.core.clock import Clock, SystemClock
from flexadr.core.errors import InputError, RefusedError
from flexadr.core.times import format_duration
from flexadr.profiles.uftp.parts import Role

_TIMEOUT, _PAUSE = timedelta(seconds=10), timedelta(seconds=1)
_NAMES = {Role.AGR: "aggregator", Role.DSO: "grid operator"}

SUITES = {
    Role.AGR: Suite(common_cases.suite, aggregator_cases.suite),
    Role.DSO: Suite(common_cases.suite, grid_operator_cases.suite),
}
for _suite in SUITES.values():
    add_audits(_suite, AUDITS)


async def check_usef(
    on_listening: Callable[[str], object],
    settings: UsefSettings,
    options: Options | None = None,
    *,
    tls: ssl.SSLContext | None = None,
    clock: Clock | None = None,
) -> Report:
    """Play the peer's counterpart. `on_listening` is told the URL that the peer must be given.

    Raises RefusedError if the peer takes no message of the tester's within `settings.wait`.
    """
    options, clock, peer = options or Options(), clock or SystemClock(), settings.peer
    if {peer.role, settings.identity.role} != set(SUITES):
        raise InputError("of the peer and the tester, one is an AGR and the other a DSO")
    cases, started = SUITES[peer.role].select(options), clock.now()
    async with wire.connected(_TIMEOUT, tls) as transport:
        party = PlayedParty(transport, settings, clock)
        async with wire.serving(party.answer, settings.port) as origin:
            on_listening(origin + MESSAGE_PATH)
            await _knock(party)
            verdicts = await run_cases(cases, party, options)
    return Report(f"UFTP {peer.version} {_NAMES[peer.role]}", peer.domain, started, verdicts)


async def _knock(party: PlayedParty) -> None:
    deadline = party.clock.now() + party.settings.wait
    while True:
        try:
            status = (await party.transport(party.request(party.write("TestMessage", {})))).status
            if status == 200:
                return
            why = f"it answers HTTP {status}; has it been given the tester's domain and key?"
        except wire.NoReplyError as error:
            why = str(error)
        if party.clock.now() >= deadline:
            waited = format_duration(party.settings.wait)
            raise RefusedError(f"{party.peer.url} took no message in {waited}: {why}")
        await party.clock.sleep(_PAUSE)
