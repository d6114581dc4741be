"""The office of examples/sites, with only its addresses changed, as a new user would try it."""

import shutil
import socket
import struct
import subprocess
from contextlib import asynccontextmanager
from pathlib import Path

from aiohttp.test_utils import unused_port
from bacpypes3.ipv4.app import NormalApplication
from bacpypes3.local.analog import AnalogInputObject, AnalogOutputObject, AnalogValueObjectCmd
from bacpypes3.local.device import DeviceObject
from bacpypes3.pdu import IPv4Address

from flexadr.core.clock import SystemClock
from flexadr.ven.control.assemble import runner_for
from flexadr.ven.control.inspection import inspect_site
from flexadr.ven.site_file import load_site_file
from tests.support.device_rig import ModbusPeer, until
from tests.support.outside import absent

OFFICE = Path(__file__).parents[2] / "examples" / "sites" / "office.toml"
OBJECTS = [
    (AnalogInputObject, "analog-input,1", 88.0),
    (AnalogInputObject, "analog-input,2", 75.0),
    (AnalogValueObjectCmd, "analog-value,1", 74.0),
    (AnalogOutputObject, "analog-output,1", 100.0),
]


@asynccontextmanager
async def office(folder):
    if shutil.which("socat") is None:
        absent("needs socat")
    with socket.socket(type=socket.SOCK_DGRAM) as trial:
        trial.bind(("127.0.0.1", 0))
        port = trial.getsockname()[1]
    own = DeviceObject(objectIdentifier="device,9", objectName="made up")
    controller = NormalApplication(own, IPv4Address(f"127.0.0.1/32:{port}"))
    for kind, name, value in OBJECTS:
        keys = {"presentValue": value, "statusFlags": [0] * 4}
        keys |= {} if kind is AnalogInputObject else {"relinquishDefault": value}
        controller.add_object(kind(objectIdentifier=name, objectName=name, **keys))
    ends = [folder / "ours", folder / "theirs"]
    text = OFFICE.read_text(encoding="utf-8").replace("/dev/ttyUSB0", str(ends[0]))
    text = text.replace('"192.0.2.30"', f'"127.0.0.1"\nport = {port}')
    text = text.replace('"even"', '"none"')  # a pseudo-terminal has no parity
    text = text.replace(":8080", f":{unused_port()}")
    (folder / "office.toml").write_text(text, encoding="utf-8")
    watts = enumerate(struct.unpack(">2H", struct.pack(">f", 61_500)), 52)
    with subprocess.Popen(["socat", *(f"pty,raw,echo=0,link={each}" for each in ends)]) as line:
        try:
            await until(lambda: all(each.exists() for each in ends))
            async with ModbusPeer(watts, str(ends[1])):
                yield folder / "office.toml"
        finally:
            line.terminate()
            controller.close()


async def test_the_office_passes_its_check_and_plans_in_a_dry_run(tmp_path):
    async with office(tmp_path) as path:
        file, plans = load_site_file(path), []
        findings = await inspect_site(file, SystemClock(), 30)
        assert "fail" not in {each.result for each in findings}
        values = {each.point: each.value for each in findings}
        assert (values["grid_kw"], round(values["floor 1 temperature_c"])) == (61.5, 24)
        async with runner_for(file, tmp_path / "data", SystemClock(), plans.append, dry_run=True):
            await until(lambda: plans and len(plans[-1]) == 2)
        assert plans[-1]["garage lights"].power_kw == 8
