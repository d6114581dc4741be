"""Latency and memory of one process whose VENs poll every 30 s, and all get one event. Linux.

    python benchmarks/vtn_fleet.py [--periods N] [CASE...]

A case is a number of VENs, perhaps followed by `-tls`, or by `-urgent` for an event that the
server may not put off. Each is `flexadr simulate load`: 12 s of polls and reports, then the event,
until all have answered it or N poll periods have passed. The polls before the event are each VEN's
first since the start, which is the dearest kind. Fleets of up to 10,000 run side by side, and each
larger one alone.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from flexadr.cli.output import print_table, tell
from flexadr.simulation.load.own_vtn import own_vtn
from flexadr.simulation.load.records import Latency, Load, Outcome
from flexadr.simulation.load.run import run_load

POLL_S, STEADY_S, SMALL = 30, 12, 10_000


def vens_of(case: str) -> int:
    return int(case.partition("-")[0])


def measure(periods: int, case: str) -> Outcome:
    tell(f"{case} VENs, at a load average of {os.getloadavg()[0]:.1f}")
    seconds = STEADY_S + periods * POLL_S + 2  # the event may take 2 s to be accepted
    load = Load(
        vens_of(case), POLL_S, seconds, reports=2, event_at_s=STEADY_S, urgent="-urgent" in case
    )
    flags = ("--poll-seconds", str(POLL_S))
    return run_load(load, own_vtn(load.vens, flags, tls="-tls" in case))


def in_ms(latency: Latency | None) -> str:
    return f"{latency.p50_ms:.0f}, {latency.p99_ms:.0f}" if latency else "-"


def in_s(seconds: float | None) -> str:
    return "-" if seconds is None else f"{seconds:.2f}"


def steady(outcome: Outcome) -> dict[str, str]:
    return {
        "start s": in_s(outcome.server_start_s),
        "poll p50, p99 ms": in_ms(outcome.latency["poll"]),
        "server CPU": f"{outcome.server_cpu_before_event:.0%}",
    }


def during_event(outcome: Outcome) -> dict[str, str]:
    return {
        "accepted s": in_s(outcome.event_accepted_s),
        "half answered s": in_s(outcome.half_answered_s),
        "all answered s": in_s(outcome.all_answered_s),
        "acknowledged": f"{outcome.answers_acknowledged:,}",
        "stored": f"{outcome.answers_stored:,}",
        "poll p50, p99 ms": in_ms(outcome.latency.get("poll after the event")),
        "answer p50, p99 ms": in_ms(outcome.latency.get("answer")),
    }


def whole_run(outcome: Outcome) -> dict[str, str]:
    return {
        "requests": f"{outcome.requests:,}",
        "failed": str(outcome.failures or 0),
        "peak MiB": f"{outcome.server_peak_mib:.0f}",
        "server CPU": f"{outcome.server_cpu:.0%}",
        "generator CPU": f"{outcome.generator_cpu:.0%}",
        "its lag p50, p99 ms": in_ms(outcome.generator_lag),
    }


def main(cases: list[str], periods: int) -> None:
    small = [case for case in cases if vens_of(case) <= SMALL]
    with ProcessPoolExecutor(2) as pool:
        outcomes = dict(zip(small, pool.map(partial(measure, periods), small), strict=True))
    outcomes |= {case: measure(periods, case) for case in cases if case not in small}
    parts = {"Steady polling": steady, "The event": during_event, "The whole run": whole_run}
    for title, part in parts.items():
        rows = [{"VENs": case} | part(each) for case, each in outcomes.items()]
        print(f"\n{title}")
        print_table(tuple(rows[0]), [tuple(row.values()) for row in rows])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=["1000", "10000", "100000", "100000-tls"])
    parser.add_argument("--periods", type=int, default=2)
    arguments = parser.parse_args()
    main(arguments.cases, arguments.periods)
