"""How quickly `flexadr ven run` answers the frequency, and how well the priority stack follows.

The VEN is a process of its own. Its peer is pymodbus's server, or a client of mosquitto, on
loopback. The made-up frequency wanders all the time, so that rate limits count, and each step in it
is timed until the peer has the command. In the `busy` case flexadr's VTN changes a price event
whenever the last plan is done, so that the VEN is making plans and maps throughout.
"""

import argparse
import asyncio
import getpass
import random
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import aiomqtt
import numpy as np
from aiohttp.test_utils import unused_port
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from flexadr.simulation.fast.thermostatic import run_stack
from flexadr.vtn.client import OperatorClient

FLEXADR = [sys.executable, "-m", "flexadr"]
RESERVE_W, STEP_MHZ = 2000, 150
SITE = """
name = "bench"
timezone = "UTC"
asset = [
  {{ name = "battery", kind = "battery", capacity_kwh = 14, power_kw = 2.1, soc = 0.5 }},
  {{ name = "floor", kind = "zone", power_kw = 3, cop = 3.2 }},
  {{ name = "tank", kind = "tank", power_kw = 2, volume_l = 200 }},
  {{ name = "dryer", kind = "sheddable", power_kw = 2, cost_per_kwh = 5, on_off = true }},
]
vtn = {{ url = "http://127.0.0.1:{vtn}/OpenADR2/Simple/2.0b" }}
[fast]
frequency = "frequency"
reserve = [{{ asset = "battery", reserve_kw = 2 }}]
trip = [{{ assets = ["dryer"], below_hz = 49.9, return_after = 0, stagger = 0 }}]
[[device]]
name = "peer"
kind = "{kind}"
host = "127.0.0.1"
port = {port}
writes_per_day = 1_000_000
settle = 0
point = [
  {{ name = "frequency", scale = 0.001, every = "0.05s", {at[0]} }},
  {{ asset = "battery", reads = "soc", unit = "%", {at[1]} }},
  {{ asset = "battery", writes = "power_kw", unit = "W", release = 0, {at[2]} }},
  {{ asset = "dryer", writes = "relay", release = 1, min_interval = 0, {relay}, {at[3]} }},
  {{ asset = "floor", writes = "power_kw", unit = "W", release = 0, {at[4]} }},
  {{ asset = "tank", writes = "power_kw", unit = "W", release = 0, {at[5]} }},
]
"""
PLACES = {
    "modbus": [f"address = {at}" + ', type = "int16"' * (at == 2) for at in range(6)],
    "mqtt": ['topic = "0"', 'topic = "1"', *(f'command_topic = "{at}"' for at in range(2, 6))],
}


class Peer:
    """Notes when a frequency is first handed to the VEN, and when each command comes."""

    def __init__(self):
        self.off_mhz, self.watts, self.relay = 0, 0, None
        self.changed, self.handed_at, self.came_at = asyncio.Event(), None, {}

    def reading(self):
        self.handed_at = self.handed_at or time.perf_counter()
        return 50_000 + self.off_mhz + random.randint(-4, 4)

    def take(self, place, value):
        if place == 2:
            self.watts = value
            if value * np.sign(self.off_mhz) > RESERVE_W / 2:
                self.came_at.setdefault("battery", time.perf_counter())
        elif place == 3:
            self.relay = value
            if not value:
                self.came_at.setdefault("trip", time.perf_counter())
        self.changed.set()

    async def until(self, condition, patience_s=10):
        async with asyncio.timeout(patience_s):
            while not condition():
                self.changed.clear()
                await self.changed.wait()

    async def step(self, off_mhz):
        """For each command: milliseconds from the reading, and from the change itself."""
        self.off_mhz, self.handed_at, self.came_at = off_mhz, None, {}
        started, wanted = time.perf_counter(), 1 + (off_mhz < 0)
        await self.until(lambda: len(self.came_at) >= wanted)
        came = self.came_at.items()
        return [(what, 1e3 * (at - self.handed_at), 1e3 * (at - started)) for what, at in came]


@asynccontextmanager
async def modbus(peer, port, folder):
    async def access(function, start, address, count, registers, values):
        if values:
            peer.take(address, (values[0] ^ 0x8000) - 0x8000)
        elif address == 0:
            registers[0] = peer.reading()
        registers[1] = 50

    device = SimDevice(1, SimData(0, 6, datatype=DataType.REGISTERS), action=access)
    server = ModbusTcpServer(device, address=("127.0.0.1", port))
    await server.serve_forever(background=True)
    try:
        yield
    finally:
        await server.shutdown()


@asynccontextmanager
async def mqtt(peer, port, folder):
    lines = [f"user {getpass.getuser()}", f"listener {port} 127.0.0.1", "allow_anonymous true"]
    (folder / "broker.conf").write_text("\n".join([*lines, "set_tcp_nodelay true\n"]))
    program = shutil.which("mosquitto") or "/usr/sbin/mosquitto"

    async def publish(client):
        while True:
            await client.publish("0", peer.reading())
            if random.random() < 0.1:
                await client.publish("1", 50)
            await asyncio.sleep(0.05)

    async def listen(client):
        async for message in client.messages:
            peer.take(int(message.topic.value), float(message.payload))

    at_once = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with process([program, "-c", folder / "broker.conf"]):
        await listening(port)
        async with aiomqtt.Client("127.0.0.1", port, socket_options=at_once) as client:
            await client.subscribe([("2", 0), ("3", 0)])
            tasks = [asyncio.create_task(each(client)) for each in (publish, listen)]
            try:
                yield
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.wait(tasks, timeout=1)


@asynccontextmanager
async def process(command, stdout=subprocess.DEVNULL):
    child = await asyncio.create_subprocess_exec(*command, stdout=stdout, stderr=subprocess.DEVNULL)
    try:
        yield child
    finally:
        with suppress(ProcessLookupError):
            child.kill()
        await child.wait()


async def listening(port):
    async with asyncio.timeout(60):
        while True:
            with suppress(OSError):
                return (await asyncio.open_connection("127.0.0.1", port))[1].close()
            await asyncio.sleep(0.05)


def cpu_s(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / 100


async def keep_busy(folder, port, ven, plans):
    """Each new event makes the VEN plan, and make its map, again."""
    token = (folder / "vtn" / "token").read_text().strip()
    client = OperatorClient(f"http://127.0.0.1:{port}", token)
    while True:
        signal = {"kind": "price", "step": "15m", "values": np.random.rand(96).round(2).tolist()}
        start = (datetime.now(UTC) - timedelta(minutes=1)).isoformat()
        body = {"start": start, "signals": [signal], "vens": ["bench"]}
        await asyncio.to_thread(client.call, "POST", "events", body=body)
        await ven.stdout.readline()
        plans.append(1)


async def measure(kind, is_busy, steps, folder):
    peer, ports, plans = Peer(), {"port": unused_port(), "vtn": unused_port()}, []
    relay = "values = { on = 1, off = 0 }"
    (folder / "site.toml").write_text(SITE.format(kind=kind, at=PLACES[kind], relay=relay, **ports))
    serve = [*FLEXADR, "vtn", "serve", "--data", folder / "vtn", "--port", str(ports["vtn"])]
    run = [*FLEXADR, "ven", "run", folder / "site.toml", "--data", folder / "ven"]
    async with AsyncExitStack() as running:
        if is_busy:
            serve += ["--poll-seconds", "1", "--open-enrolment"]
            await running.enter_async_context(process(serve))
            await listening(ports["vtn"])
        await running.enter_async_context(
            {"modbus": modbus, "mqtt": mqtt}[kind](peer, ports["port"], folder)
        )
        ven = await running.enter_async_context(process(run, subprocess.PIPE))
        await peer.until(lambda: peer.relay, 90)
        await ven.stdout.readline()  # its first plan
        await asyncio.sleep(2)
        if is_busy:
            busy = asyncio.create_task(keep_busy(folder, ports["vtn"], ven, plans))
            running.callback(lambda: busy.result() if busy.done() else busy.cancel())
        found, before = [], (cpu_s(ven.pid), time.perf_counter())
        for step in range(steps):
            await asyncio.sleep(random.uniform(0.15, 0.25))
            await peer.until(lambda: peer.relay or peer.off_mhz < 0)
            found += await peer.step(STEP_MHZ if step % 2 else -STEP_MHZ)
        load = (cpu_s(ven.pid) - before[0]) / (time.perf_counter() - before[1])
        peak_kb = Path(f"/proc/{ven.pid}/status").read_text().split("VmHWM:")[1].split()[0]
    case = f"{len(plans)} plans and maps" if is_busy else "no VTN"
    print(f"{kind}, {case}; the VEN took {load:.0%} of a core and {int(peak_kb) / 1024:.0f} MiB")
    for what in ("battery", "trip"):
        read_ms, changed_ms = np.array([each[1:] for each in found if each[0] == what]).T
        print(
            f"  {what}, {len(read_ms)} times: from the reading, median {np.median(read_ms):.0f} ms "
            f"and at most {read_ms.max():.0f}; from the change, {np.median(changed_ms):.0f} "
            f"and {changed_ms.max():.0f}",
            flush=True,
        )


def stack(seeds):
    for swing in (0.25, 0.5):
        runs = [run_stack(1000, 2, swing, seed) for seed in range(seeds)]
        worst = {key: max(getattr(run, key) for run in runs) for key in runs[0].__slots__}
        print(f"stack, swing {swing:.0%}, the worst of {seeds} seeds:")
        print("".join(f"  {key} {value:.4g}\n" for key, value in worst.items()), end="")


if __name__ == "__main__":
    cases = ["modbus", "modbus-busy", "mqtt", "mqtt-busy", "stack"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=cases, default=cases)
    parser.add_argument("--steps", type=int, default=60, help="steps of frequency in each case")
    parser.add_argument("--seeds", type=int, default=5, help="fleets for the stack")
    asked = parser.parse_args()
    for case in asked.only:
        if case == "stack":
            stack(asked.seeds)
            continue
        with tempfile.TemporaryDirectory() as scratch:
            asyncio.run(measure(case.split("-")[0], "busy" in case, asked.steps, Path(scratch)))
