import sys
from importlib.metadata import EntryPoint, EntryPoints

import pytest

from flexadr.core.clock import SystemClock
from flexadr.core.errors import InputError
from flexadr.ven.control.assemble import equipment_for, vtn_of
from flexadr.ven.site_file import load_site_file
from tests.support.device_rig import site_file
from tests.support.outside import REPOSITORY

MODBUS = 'name = "d"\nkind = "modbus"\nhost = "127.0.0.1"'
OCPP = 'name = "d"\nkind = "ocpp"\ncharger_id = "c"\nid_tags = "any"\nconnectors = ["car"]\n'
WRITE = 'asset = "battery", writes = "power_kw", unit = "W", address = 1'


@pytest.mark.parametrize("name", ["home", "office", "charging"])
def test_the_examples_command_every_flexible_asset(name):
    file = load_site_file(REPOSITORY / "examples" / "sites" / f"{name}.toml")
    commanded = {each.asset for device in file.devices for each in device.all_points if each.writes}
    assert commanded == {asset.name for asset in file.site.assets if asset.flexible}


@pytest.mark.parametrize(
    ("device", "point", "cause"),
    [
        (
            'name = "d"\nkind = "modbuss"',
            "",
            "device 'd': kind 'modbuss' is not known; did you mean",
        ),
        (MODBUS, 'reads = "grid_kw", address = 1', r"device 'd': point\[1\] unit is missing"),
        (MODBUS, 'reads = "grid_kw", unit = "A", address = 1', "unit 'A' does not fit"),
        (MODBUS, 'reads = "soc", unit = "%", address = 1', "needs an asset"),
        (MODBUS, 'name = "x", adress = 1', "did you mean address"),
        (MODBUS, 'asset = "batery", reads = "soc", unit = "%", address = 1', "no asset named"),
        (MODBUS, 'asset = "tank", reads = "soc", unit = "%", address = 1', "a tank has no soc"),
        (MODBUS, WRITE, "no way back to the device's own control"),
        (MODBUS, f'{WRITE}, release = 0, table = "input"', "only as a coil or as whole holding"),
        (MODBUS, f'{WRITE}, release = "auto"', "release must be a number in W"),
        (MODBUS, 'name = "x", address = 1, max_age = "2s"', "max_age must be longer than every"),
        (f'{OCPP}password = "made-up"', "", "password must not stand in the site file"),
        (f'{OCPP}password = {{ env = "A" }}\nlisten = "192.0.2.1"', "", "passwords need TLS"),
        (
            'name = "d"\nkind = "http"\nurl = "http://a:made-up@127.0.0.1"',
            "",
            "must not hold a login",
        ),
    ],
)
def test_a_mistake_is_named(tmp_path, device, point, cause):
    with pytest.raises(InputError, match=cause) as caught:
        load_site_file(site_file(tmp_path, device, *filter(None, [point])))
    assert "made-up" not in str(caught.value)


def test_secrets_are_needed_only_to_run(tmp_path, monkeypatch):
    vtn = '[vtn]\nurl = "http://127.0.0.1:1"\nclient_secret = { env = "VTN_SECRET" }'
    file = load_site_file(
        site_file(tmp_path, f'{OCPP}password = {{ env = "UNSET_1" }}', tables=vtn)
    )
    with pytest.raises(InputError, match="device 'd': the environment variable UNSET_1 is not set"):
        equipment_for(file, None, SystemClock())
    monkeypatch.setenv("VTN_SECRET", "made-up")
    assert vtn_of(file).client_secret.get_secret_value() == "made-up"
    assert "made-up" not in repr(vtn_of(file))


@pytest.mark.parametrize(
    ("kind", "library"),
    [("modbus", "pymodbus"), ("bacnet", "bacpypes3"), ("mqtt", "aiomqtt"), ("ocpp", "ocpp")],
)
def test_a_missing_extra_gives_its_command(tmp_path, monkeypatch, kind, library):
    device = (
        f'{OCPP}password = {{ env = "A" }}' if kind == "ocpp" else MODBUS.replace("modbus", kind)
    )
    file = load_site_file(site_file(tmp_path, device))
    for name in [library, *sys.modules]:
        if name.partition(".")[0] == library:
            monkeypatch.setitem(sys.modules, name, None)
        elif name.startswith(f"flexadr.adapters.devices.{kind}.") and "settings" not in name:
            monkeypatch.delitem(sys.modules, name)
    with pytest.raises(InputError, match=rf"pip install '\.\[{kind}\]'"):
        equipment_for(file, None, SystemClock())


def test_another_package_adds_a_kind_by_entry_point(tmp_path, monkeypatch):
    theirs = EntryPoint("theirs", "flexadr.adapters.devices.http:Http", "flexadr.devices")
    monkeypatch.setattr("importlib.metadata.entry_points", EntryPoints([theirs]).select)
    file = load_site_file(
        site_file(tmp_path, 'name = "d"\nkind = "theirs"\nurl = "http://127.0.0.1:1"')
    )
    assert (file.devices[0].kind, file.devices[0].url) == ("theirs", "http://127.0.0.1:1")
