"""How quickly a reading becomes a command, and how large a VEN with every adapter is.

The peer is pymodbus's server on loopback, in this process. A second device never answers.
"""

import argparse
import asyncio
import random
import re
import sys
import tempfile
import time
from datetime import timedelta
from pathlib import Path

import numpy as np
from aiohttp.test_utils import unused_port
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from flexadr.adapters.devices.interface import Setpoint
from flexadr.core.clock import SystemClock
from flexadr.ven.control.assemble import equipment_for
from flexadr.ven.site_file import load_site_file

EXAMPLE = Path(__file__).parents[1] / "examples" / "site.toml"
MODBUS = """
[[device]]
name = "inverter"
kind = "modbus"
host = "127.0.0.1"
port = {port}
point = [
  {{ name = "frequency", address = 0, scale = 0.01, every = "0.05s" }},
  {{ asset = "battery", writes = "power_kw", address = 1, type = "int16", unit = "W", release = 0}},
]
[[device]]
name = "hung"
kind = "modbus"
host = "127.0.0.1"
port = {hung}
point = [{{ name = "nothing", address = 0 }}]
"""
OTHERS = """
[[device]]
name = "b"
kind = "bacnet"
host = "127.0.0.1"
port = {hung}
point = [{{ name = "b", object = "analog-input,1" }}]
[[device]]
name = "m"
kind = "mqtt"
host = "127.0.0.1"
port = {hung}
[[asset]]
name = "car"
kind = "ev"
capacity_kwh = 60
power_kw = 11
[[device]]
name = "o"
kind = "ocpp"
port = {free}
charger_id = "o"
password = {{ file = "password" }}
id_tags = "any"
connectors = ["car"]
"""


class Inverter:
    def __init__(self):
        self.centihertz, self.written = 5000, asyncio.Event()

    async def access(self, function, start, address, count, registers, values):
        registers[0] = self.centihertz
        if values:
            self.written.set()


async def latencies_ms(path, inverter, count):
    found, changes = [], asyncio.Queue()
    async with equipment_for(load_site_file(path), path.parent, SystemClock()) as equipment:
        equipment.watch("frequency", lambda hertz, time: changes.put_nowait(hertz))

        async def follow():
            while True:
                setpoint = Setpoint(10 * (await changes.get() - 50))
                await equipment.command("battery", setpoint, timedelta(seconds=5))

        task = asyncio.create_task(follow())
        for step in range(count):
            await asyncio.sleep(random.uniform(0.2, 0.25))
            inverter.written.clear()
            inverter.centihertz, started = 4980 + 40 * (step % 2), time.perf_counter()
            await inverter.written.wait()
            found.append(1000 * (time.perf_counter() - started))
        task.cancel()
    return found


async def peak_mib(path):
    """Until just after its first plan and map."""
    command = [sys.executable, "-m", "flexadr", "ven", "run", path, "--data", path.parent / "data"]
    pipes = {"stdout": asyncio.subprocess.PIPE, "stderr": asyncio.subprocess.DEVNULL}
    ven = await asyncio.create_subprocess_exec(*command, **pipes)
    try:
        await ven.stdout.readline()
        while not (path.parent / "data" / "memory.json").exists() and ven.returncode is None:
            await asyncio.sleep(0.2)
        status = Path(f"/proc/{ven.pid}/status").read_text()
    finally:
        ven.terminate()
        await ven.wait()
    (path.parent / "data" / "memory.json").unlink()
    return int(re.search(r"VmHWM:\s+(\d+)", status)[1]) / 1024


async def main(count):
    inverter, ports = Inverter(), {name: unused_port() for name in ("port", "hung", "free")}
    device = SimDevice(1, SimData(0, 2, datatype=DataType.REGISTERS), action=inverter.access)
    server = ModbusTcpServer(device, address=("127.0.0.1", ports["port"]))
    await server.serve_forever(background=True)
    held = []
    hung = await asyncio.start_server(lambda *ends: held.append(ends), "127.0.0.1", ports["hung"])
    site = EXAMPLE.read_text().replace(":8080", f":{unused_port()}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "site.toml"
        (path.parent / "password").write_text("made-up")
        path.write_text(site + MODBUS.format(**ports))
        found = await latencies_ms(path, inverter, count)
        print(f"frequency to command: median {np.median(found):.0f} ms, most {max(found):.0f} ms")
        for name, devices in (("Modbus", MODBUS), ("all four libraries", MODBUS + OTHERS)):
            path.write_text(site + devices.format(**ports))
            print(f"peak memory with {name}: {await peak_mib(path):.0f} MiB")
    hung.close()
    await server.shutdown()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=60, help="changes of frequency")
    asyncio.run(main(parser.parse_args().count))
