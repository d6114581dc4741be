"""A site file's equipment on a simulated clock, and peers for it on loopback."""

import asyncio
from contextlib import asynccontextmanager
from datetime import timedelta
from unittest.mock import patch

from aiohttp.test_utils import unused_port
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from flexadr.adapters.devices import equipment
from flexadr.adapters.devices.interface import Setpoint
from flexadr.core.clock import SimulatedClock
from flexadr.ven.control.assemble import equipment_for
from flexadr.ven.site_file import load_site_file
from tests.support.bench import NOON

SECOND = timedelta(seconds=1)
ASSETS = {
    "battery": 'kind = "battery", capacity_kwh = 20, power_kw = 5, min_soc = 0.1',
    "spare": 'kind = "battery", capacity_kwh = 20, power_kw = 3',
    "hall": 'kind = "zone", power_kw = 4, comfort_c = [20, 23], mode = "both"',
    "tank": 'kind = "tank", power_kw = 2, volume_l = 200',
    "car": 'kind = "ev", capacity_kwh = 60, power_kw = 11',
    "roof": 'kind = "pv", power_kw = 8, curtailable = true',
}


def site_file(folder, devices, *points, tables=""):
    """With those of `ASSETS` that it names. `points` are the keys of the last device's points."""
    listed = ",\n".join(f"{{ {each} }}" for each in points)
    text = f"[[device]]\n{devices}\n" + (f"point = [\n{listed}\n]\n" if points else "")
    assets = [
        f'{{ name = "{name}", {keys} }}' for name, keys in ASSETS.items() if f'"{name}"' in text
    ]
    head = f'name = "bench"\ntimezone = "UTC"\nhorizon = "6h"\nasset = [{", ".join(assets)}]'
    (folder / "site.toml").write_text(f"{head}\n{tables}\n{text}", encoding="utf-8")
    return folder / "site.toml"


class Rig:
    def __init__(self, path, clock):
        self.clock, self.writes, self._setpoints = clock, [], {}
        self.equipment = equipment_for(load_site_file(path), path.parent, clock, self.writes.append)

    async def tell(self, asset, power_kw, **state):
        self._setpoints[asset] = Setpoint(power_kw, state)
        await self.equipment.write(self._setpoints)
        await self.clock.advance(SECOND)

    async def let_go(self):
        self._setpoints = {}
        await self.equipment.release()
        await self.clock.advance(SECOND)

    async def run(self, seconds):
        """With the setpoints renewed, as the controller does."""
        for _ in range(0, seconds, 10):
            await self.equipment.write(self._setpoints)
            await self.clock.advance(min(seconds, 10) * SECOND)

    async def asset(self, name):
        return (await self.equipment.read()).assets[name]

    async def grid_kw(self):
        return (await self.equipment.read()).grid_kw


@asynccontextmanager
async def running(path, clock=None):
    rig = Rig(path, clock or SimulatedClock(NOON))
    with patch.object(equipment, "_FIRST_READINGS_S", 0):
        async with rig.equipment:
            if isinstance(rig.clock, SimulatedClock):
                await rig.clock.settle()
            yield rig


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.005)


class ModbusPeer:
    """pymodbus's server. Only the addresses in `registers` exist; `refuses(written)` may refuse."""

    def __init__(self, registers, serial=None):
        self.registers, self.serial, self.port = dict(registers), serial, unused_port()
        self.reads, self.writes, self.refuses = [], [], lambda written: False

    @property
    def keys(self):
        return f'host = "127.0.0.1"\nport = {self.port}'

    def signed(self, address):
        return (self.registers[address] ^ 0x8000) - 0x8000

    async def __aenter__(self):
        data = [SimData(each, datatype=DataType.REGISTERS) for each in sorted(self.registers)]
        device = SimDevice(1, data, action=self._access)
        if self.serial:
            self._server = ModbusSerialServer(device, port=self.serial, baudrate=9600)
        else:
            self._server = ModbusTcpServer(device, address=("127.0.0.1", self.port))
        await self._server.serve_forever(background=True)
        return self

    async def __aexit__(self, *error):
        await self._server.shutdown()

    async def _access(self, function, start, address, count, current, values):
        if values is None:
            self.reads += [range(address, address + count)] * (function in (3, 4))
            for each in range(address, address + count):
                current[each - start] = self.registers.get(each, 0) & 0xFFFF
            return None
        written = {at: int(value) for at, value in enumerate(values, address)}
        self.writes.append(written)
        if self.refuses(written):
            return ExcCodes.ILLEGAL_VALUE
        self.registers |= written
        return None
