"""Latency and memory of one process whose VENs poll every 30 s, and all get one event. Linux.

    python benchmarks/vtn_fleet.py [CASE...]

A case is a number of VENs, perhaps followed by `-tls`. Each is `flexadr simulate load` for 48 s:
16 s of polls and reports, then the event, which each VEN fetches and answers before it polls again.
"""

import argparse
import os

from flexadr.cli.simulate_load import show
from flexadr.simulation.load.own_vtn import own_vtn
from flexadr.simulation.load.records import Load
from flexadr.simulation.load.run import run_load

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=["1000", "10000", "100000", "100000-tls"])
    for case in parser.parse_args().cases:
        vens = int(case.removesuffix("-tls"))
        vtn = own_vtn(vens, ("--poll-seconds", "30"), tls=case.endswith("-tls"))
        outcome = run_load(Load(vens, poll_seconds=30, seconds=48, reports=2), vtn)
        print(f"\n{case} VENs, at a load average of {os.getloadavg()[0]:.1f}")
        show(outcome)
