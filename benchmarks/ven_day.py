"""One simulated day of a VEN with a meter and a new flexibility map every quarter of an hour.

The VTN is a real one in a child process, so the CPU time and memory are the VEN's alone. The
map's values are random, which is the worst case for compression. With --controller the VEN runs a
simulated building instead, with the planner, learning and the what-if map.
"""

import asyncio
import resource
import socket
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path
from random import Random

from flexadr import Point, PointKind, Reading, SimulatedClock, Ven
from flexadr.core.times import MINUTE, floor_time

STEP = 15 * MINUTE
# As `map_points`, which would load numpy into the process that is being measured.
DETAILS = ("1h", "2h", "4h", "cost", "partial", "rebound", "rebound_time")
MAP = [Point(name, "kW", STEP, PointKind(name)) for name in ("baseline", "increase", "decrease")]
MAP += [
    Point(f"{direction}_{detail}", "kW", STEP, PointKind.MAP_DETAIL)
    for direction in ("increase", "decrease")
    for detail in DETAILS
]


async def connect(ven: Ven, clock: SimulatedClock) -> None:
    while not ven.connected:  # the VTN is still starting
        await asyncio.sleep(0.5)
        await clock.advance(5 * MINUTE)
    await clock.advance_to(floor_time(clock.now(), STEP) + STEP)


def report(ven: Ven, began_s: float) -> None:
    print(f"forecast bodies: {ven.forecast_bytes_sent / 1e6:.2f} MB")
    print(f"CPU: {time.process_time() - began_s:.1f} s")
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MiB")


async def run_controlled_day(url: str, journal: Path) -> None:
    from flexadr.flexibility.estimators.settings import EstimatorSettings
    from flexadr.simulation.building import SimulatedDevices
    from flexadr.simulation.scenario import Inputs, Scenario
    from flexadr.ven.control.runner import Runner
    from flexadr.ven.control.settings import ControlSettings

    scenario = Scenario(Inputs(days=2, start=datetime.now(UTC).date()))
    member, clock = scenario.member(0, EstimatorSettings())[0], SimulatedClock(scenario.span.start)
    ven = Ven(url, name="office", clock=clock, journal=journal)
    devices, memory = SimulatedDevices(member.building, clock), journal.with_suffix(".json")
    settings = ControlSettings(tick="5m", meter_period="5m")
    async with Runner(ven, member.controller, devices, clock, settings, memory=memory):
        await connect(ven, clock)
        began = time.process_time()
        await clock.advance(96 * STEP)
    report(ven, began)


async def run_day(url: str, journal: Path) -> None:
    clock, random = SimulatedClock(floor_time(datetime.now(UTC), STEP)), Random(1)
    ven = Ven(url, name="office", clock=clock, journal=journal)
    ven.report("meter", unit="kW", every=MINUTE, read=random.random)
    ven.offer(MAP)
    async with ven:
        await connect(ven, clock)
        began = time.process_time()
        for _ in range(96):
            ven.publish(
                Reading(point.name, clock.now() + n * STEP, random.uniform(0, 500), point.unit)
                for point in MAP
                for n in range(96)
            )
            await clock.advance(STEP)
    report(ven, began)


def main() -> None:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        options = f"--port {port} --poll-seconds 60 --open-enrolment --rate-limit 0".split()
        command = [sys.executable, "-m", "flexadr", "vtn", "serve", "--data", folder, *options]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as vtn:
            try:
                run = run_controlled_day if "--controller" in sys.argv else run_day
                day = run(f"http://127.0.0.1:{port}", Path(folder) / "ven.journal")
                asyncio.run(asyncio.wait_for(day, 3000))
            finally:
                vtn.terminate()


if __name__ == "__main__":
    main()
