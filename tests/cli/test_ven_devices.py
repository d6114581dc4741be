"""`ven check`, `ven run` and `ven release`, against pymodbus's server."""

import asyncio
import json

from aiohttp.test_utils import unused_port
from typer.testing import CliRunner

from flexadr.cli.ven_group import commands
from tests.support.command import FLEXADR
from tests.support.device_rig import ModbusPeer, site_file, until

SOC = 'asset = "battery", reads = "soc", unit = "%", address = 1'
POWER = 'asset = "battery", writes = "power_kw", unit = "W", type = "int16", address = 2'
POWER += ", release = 9999"


async def ven(*arguments):
    typed = list(map(str, arguments))
    return await asyncio.to_thread(CliRunner().invoke, commands, typed, catch_exceptions=False)


async def test_check_reads_every_point_names_each_fault_and_writes_nothing(tmp_path):
    others = 'name = "ha"\nkind = "home-assistant"\nurl = "http://127.0.0.1:1"'
    others += '\ntoken = { env = "UNSET_1" }'
    grid = 'reads = "grid_kw", unit = "W", address = 7'
    async with ModbusPeer({1: 55, 2: 9999}) as peer:
        devices = f'{others}\n[[device]]\nname = "d"\nkind = "modbus"\n{peer.keys}'
        feed = '[[feed]]\nname = "f"\nfile = "absent.csv"'
        path = site_file(tmp_path, devices, SOC, POWER, grid, tables=feed)
        result = await ven("check", path, "--wait", 0, "--json")
    found = {
        (each["source"], each["point"]): each for each in json.loads(result.stdout)["findings"]
    }
    assert (result.exit_code, peer.writes) == (1, [])
    assert found["d", "battery soc"]["value"] == 0.55
    assert found["d", "battery power_kw (command)"]["value"] == 9999
    assert "no such register" in found["d", "grid_kw"]["detail"]
    assert "UNSET_1 is not set" in found["ha", ""]["detail"]
    assert "no such file" in found["f", ""]["detail"]


async def test_after_sigkill_release_hands_the_battery_back(tmp_path):
    async with ModbusPeer({1: 55, 2: 9999}) as peer:
        vtn = f'[vtn]\nurl = "http://127.0.0.1:{unused_port()}"'
        path = site_file(
            tmp_path, f'name = "d"\nkind = "modbus"\n{peer.keys}', SOC, POWER, tables=vtn
        )
        place = (path, "--data", tmp_path / "data")
        process = await asyncio.create_subprocess_exec(*FLEXADR, "ven", "run", *place)
        try:
            await until(lambda: peer.writes)
        finally:
            process.kill()
            await process.wait()
        assert peer.registers[2] != 9999
        assert (await ven("release", *place)).exit_code == 0
        assert peer.registers[2] == 9999
