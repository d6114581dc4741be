"""CPU time that a VTN spends on one statement, for made-up sites with a year of readings.

python benchmarks/settlement.py [--sites N]
"""

import argparse
import asyncio
import tempfile
import time
from datetime import UTC, datetime

import numpy as np

from flexadr.core.clock import SimulatedClock
from flexadr.core.signal import Interval, Signal, SignalKind
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.vtn.server import Vtn

START = datetime(2026, 3, 5, 17, tzinfo=UTC)
YEAR = TimeGrid.covering(START - 365 * DAY, START + 7 * HOUR, 15 * MINUTE)


def meter_file() -> bytes:
    daily = np.sin(2 * np.pi * np.arange(YEAR.count) / 96)
    kwh = 20 + 5 * daily + np.random.default_rng(1).normal(0, 1, YEAR.count)
    rows = (f"{at.isoformat()},{each:.3f}" for at, each in zip(YEAR.times(), kwh, strict=True))
    return "\n".join(["timestamp,kwh", *rows]).encode()


async def measure(folder: str, sites: int) -> None:
    clock, names = SimulatedClock(START), [f"site-{number}" for number in range(sites)]
    async with Vtn(folder, clock=clock, port=0) as vtn:
        for name in names:
            await vtn.add_ven(name)
        await vtn.add_programme("peak", names)
        order = Signal(SignalKind.DISPATCH, (Interval(2 * HOUR, -10),), "kW")
        await vtn.create_event(START, [order], programme="peak", response_required=False)
        await clock.advance_to(YEAR.end)
        content = meter_file()
        for name in names:
            await vtn.upload_meter(name, content)
        await clock.settle()
        for method in ("10-of-10", "auto"):
            began = time.process_time()
            await vtn.set_terms("peak", {"baseline": {"method": method}}, since=START)
            await clock.settle()
            each_s = (time.process_time() - began) / sites
            settled = sum(each.status == "settled" for each in await vtn.statements())
            print(f"{method}: {each_s:.2f} s of CPU a statement; {settled} of {sites} settled")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=3)
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(measure(scratch, parser.parse_args().sites))
