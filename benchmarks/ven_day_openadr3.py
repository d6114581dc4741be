"""The day of ven_day.py over OpenADR 3.1: a poll and a reading a minute, and 96 random maps."""

import asyncio
import json
import os
import secrets
import socket
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path
from random import Random

from ven_day import MAP, STEP, connect, report

from flexadr import Reading, SimulatedClock, Ven
from flexadr.core.times import MINUTE, floor_time

FLEXADR = [sys.executable, "-m", "flexadr"]


def enrol(environment: dict[str, str]) -> dict[str, str]:
    for _ in range(60):  # the VTN is still starting
        command = [*FLEXADR, "ven", "add", "office", "--json"]
        added = subprocess.run(command, env=environment, capture_output=True, check=False)
        if added.returncode == 0:
            return {key: json.loads(added.stdout)[key] for key in ("client_id", "client_secret")}
        time.sleep(1)
    sys.exit(added.stderr.decode())


async def send_maps(url: str, journal: Path, login: dict[str, str]) -> None:
    clock, random = SimulatedClock(floor_time(datetime.now(UTC), STEP)), Random(1)
    options = {"protocol": "3.1", "poll_period": MINUTE, "journal": journal, **login}
    ven = Ven(url, name="office", clock=clock, **options)
    ven.offer(MAP)
    ven.report("meter", unit="kW", every=MINUTE, read=random.random)
    async with ven:
        await connect(ven, clock)
        began_s = time.process_time()
        for _ in range(96):
            starts = [clock.now() + number * STEP for number in range(96)]
            ven.publish(
                Reading(p.name, t, random.uniform(0, 500), p.unit) for p in MAP for t in starts
            )
            await clock.advance(STEP)
    report(ven, began_s)


def main() -> None:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    url = f"http://127.0.0.1:{port}"
    environment = os.environ | {"FLEXADR_URL": url, "FLEXADR_TOKEN": secrets.token_hex(24)}
    with tempfile.TemporaryDirectory() as folder:
        serve = [*FLEXADR, "vtn", "serve", "--data", folder, f"--port={port}", "--rate-limit=0"]
        with subprocess.Popen(serve, env=environment, stdout=subprocess.DEVNULL) as vtn:
            try:
                asyncio.run(send_maps(url, Path(folder) / "ven.journal", enrol(environment)))
            finally:
                vtn.terminate()


if __name__ == "__main__":
    main()
