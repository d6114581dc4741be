"""`flexadr simulate load`: size an installation."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexadr.cli.output import JsonFlag, print_json, print_table, printable, progress, tell
from flexadr.core.errors import InputError

if TYPE_CHECKING:
    from flexadr.simulation.load.records import Outcome

_NOTABLE_LAG_MS = 20


def load(
    vens: Annotated[int, typer.Option(help="How many VENs poll.")] = 1000,
    poll_seconds: Annotated[int, typer.Option(help="How often each polls.")] = 10,
    seconds: Annotated[float, typer.Option(help="How long the load lasts.")] = 30,
    event: Annotated[
        bool, typer.Option(help="Send all a 96-interval event a third of the way in.")
    ] = True,
    reports: Annotated[float, typer.Option(help="Reports of 96 values a second, in all.")] = 1,
    connections: Annotated[int, typer.Option(help="The most that are open at once.")] = 1000,
    reconnect: Annotated[
        bool, typer.Option("--reconnect", help="Open a new connection for each request.")
    ] = False,
    tls: Annotated[bool, typer.Option("--tls", help="Give the throw-away VTN TLS.")] = False,
    url: Annotated[
        str, typer.Option(help="Load this VTN instead, with the token in FLEXADR_TOKEN.")
    ] = "",
    ca: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Who vouches for the VTN at --url.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Load a throw-away VTN with made-up VENs, and report latency, CPU and memory."""
    from flexadr.simulation.load.own_vtn import own_vtn
    from flexadr.simulation.load.records import Load
    from flexadr.simulation.load.run import run_load
    from flexadr.simulation.load.targets import borrowed_vtn

    asked = Load(vens, poll_seconds, seconds, event, reports, connections, reconnect)
    if (url and tls) or (ca and not url):
        raise InputError("--tls is for the throw-away VTN, and --ca for one at --url")
    tell(f"Registering {vens:,} VENs with {url or 'a throw-away VTN on loopback'}")
    with progress("Loading") as report:
        token = os.environ.get("FLEXADR_TOKEN", "").strip()
        vtn = (
            borrowed_vtn(url, token, vens, ca, lambda share: report(share / 2))
            if url
            else own_vtn(vens, ("--poll-seconds", str(poll_seconds)), tls=tls)
        )
        outcome = run_load(asked, vtn, lambda share: report((1 + share) / 2 if url else share))
    if as_json:
        print_json(asdict(outcome))
    else:
        show(outcome)
    if outcome.failures or outcome.answers_stored < outcome.answers_acknowledged:
        raise typer.Exit(1)


def show(outcome: "Outcome") -> None:
    print_table(
        ("request", "count", "p50 ms", "p99 ms", "max ms"),
        [
            (kind, f"{e.count:,}", f"{e.p50_ms:.1f}", f"{e.p99_ms:.1f}", f"{e.max_ms:.1f}")
            for kind, e in outcome.latency.items()
        ],
    )
    if outcome.event_accepted_s is not None:
        print(
            f"The event was accepted in {outcome.event_accepted_s:.2f} s; "
            f"{outcome.answers_acknowledged:,} answers were acknowledged "
            f"and {outcome.answers_stored:,} stored"
        )
        half, whole = (
            "not within the run" if each is None else f"after {each:.1f} s"
            for each in (outcome.half_answered_s, outcome.all_answered_s)
        )
        print(f"Half of the VENs had answered {half}, and all {whole}")
    if outcome.server_cpu and outcome.server_peak_mib:
        print(
            f"The server started in {outcome.server_start_s:.1f} s, and took "
            f"{outcome.server_cpu:.0%} of a core ({outcome.server_cpu_ms_per_request:.3f} ms a "
            f"request) and {outcome.server_peak_mib:.0f} MiB at most"
        )
    lag_ms = outcome.generator_lag.p99_ms
    print(f"The generator took {outcome.generator_cpu:.0%} of a core; its p99 lag was {lag_ms} ms")
    if lag_ms > _NOTABLE_LAG_MS:
        print("That lag is part of the latency shown; give the generator a core of its own")
    for cause, count in outcome.failures.items():
        print(printable(f"Failed: {count:,}, {cause}"))
