"""Against a bacpypes3 device with priority arrays, on loopback and with no broadcasts."""

import socket

import pytest
from bacpypes3.ipv4.app import NormalApplication
from bacpypes3.local.analog import AnalogInputObject, AnalogValueObject, AnalogValueObjectCmd
from bacpypes3.local.binary import BinaryValueObjectCmd
from bacpypes3.local.device import DeviceObject
from bacpypes3.pdu import IPv4Address
from bacpypes3.primitivedata import Real

from flexadr.adapters.devices.link import DeviceError
from tests.support.device_rig import running, site_file

ROOM = 'asset = "hall", reads = "temperature_c", object = "analog-input,1", unit = "°F"'
COOL = 'asset = "hall", writes = "cooling_c", object = "analog-value,1", unit = "°F"'


def free_port():
    with socket.socket(type=socket.SOCK_DGRAM) as trial:
        trial.bind(("127.0.0.1", 0))
        return trial.getsockname()[1]


def made(kind, name, value, **more):
    return kind(
        objectIdentifier=name, objectName=name, presentValue=value, statusFlags=[0] * 4, **more
    )


@pytest.fixture
async def peer(tmp_path):
    port, own = free_port(), DeviceObject(objectIdentifier="device,9", objectName="made up")
    app = NormalApplication(own, IPv4Address(f"127.0.0.1/32:{port}"))
    app.room = made(AnalogInputObject, "analog-input,1", 71.6)
    app.cool = made(AnalogValueObjectCmd, "analog-value,1", 74.0, relinquishDefault=74.0)
    app.plain = made(AnalogValueObject, "analog-value,2", 74.0)
    app.relay = made(BinaryValueObjectCmd, "binary-value,1", "active", relinquishDefault="active")
    for each in (app.room, app.cool, app.plain, app.relay):
        app.add_object(each)
    device = f'name = "d"\nkind = "bacnet"\nhost = "127.0.0.1"\nport = {port}\npriority = 10\n'
    app.site = lambda *points, keys="": site_file(tmp_path, device + keys, *points)
    yield app
    app.close()


async def test_it_writes_at_its_priority_and_relinquishes_when_let_go_and_at_shutdown(peer):
    async with running(peer.site(ROOM, COOL)) as rig:
        assert (await rig.asset("hall")).state == {"temperature_c": pytest.approx(22)}
        await rig.tell("hall", 0, cooling_c=25)
        assert peer.cool.priorityArray[9].real == peer.cool.presentValue == 77
        await rig.let_go()
        assert (peer.cool.priorityArray[9].real, peer.cool.presentValue) == (None, 74)
        await rig.tell("hall", 0, cooling_c=25)
        await rig.run(70)
        assert peer.cool.presentValue == 77
    assert (peer.cool.priorityArray[9].real, peer.cool.presentValue) == (None, 74)


async def test_a_restart_relinquishes_what_a_crash_left(peer, tmp_path):
    async with running(peer.site(COOL)) as rig:
        await rig.tell("hall", 0, cooling_c=25)
        at_the_crash = (tmp_path / "commands.json").read_bytes()
    (tmp_path / "commands.json").write_bytes(at_the_crash)
    await peer.cool.write_property("presentValue", Real(77), priority=10)
    async with running(peer.site(COOL)):
        assert peer.cool.presentValue == 74


async def test_an_operator_at_a_higher_priority_is_an_override(peer):
    async with running(peer.site(COOL)) as rig:
        await rig.tell("hall", 0, cooling_c=25)
        await peer.cool.write_property("presentValue", Real(70), priority=8)
        await rig.run(20)
        assert (await rig.asset("hall")).overridden
        assert (peer.cool.priorityArray[9].real, peer.cool.presentValue) == (None, 70)


async def test_a_binary_value_is_a_relay(peer):
    async with running(
        peer.site('asset = "tank", writes = "relay", object = "binary-value:1"')
    ) as rig:
        await rig.tell("tank", 0)
        await rig.run(20)
        assert (str(peer.relay.presentValue), len(rig.writes)) == ("inactive", 1)
    assert str(peer.relay.presentValue) == "active"


async def test_what_could_not_be_relinquished_is_not_written(peer):
    async with running(peer.site(COOL.replace("value,1", "value,2"))) as rig:
        await rig.tell("hall", 0, cooling_c=25)
        await rig.run(10)
        assert "has no priority array" in rig.equipment.trouble("hall")
    assert peer.plain.presentValue == 74


async def test_an_error_from_the_device_stays_with_its_point(peer):
    async with running(peer.site('name = "x", object = "analog-input,99"', ROOM)) as rig:
        with pytest.raises(DeviceError, match="unknown-object"):
            rig.equipment.value("x")
        assert (await rig.asset("hall")).state


async def test_silence_and_a_port_that_is_taken_are_named(peer, tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        port = silent.getsockname()[1]
        async with running(peer.site(COOL, keys=f"local_port = {port}")) as rig:
            assert "cannot open a socket" in rig.equipment.trouble("hall")
        device = (
            f'name = "d"\nkind = "bacnet"\nhost = "127.0.0.1"\nport = {port}\ntimeout = "0.05s"'
        )
        async with running(site_file(tmp_path, device, COOL)) as rig:
            assert "gives no answer" in rig.equipment.trouble("hall")
