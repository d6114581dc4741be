"""Finds a device's class from its `kind`: one of ours, or the entry point of another package."""

from pydantic import ValidationInfo

from flexadr.adapters.devices.link import Device
from flexadr.flexibility.kinds import class_of_kind, with_kind

ENTRY_POINT_GROUP = "flexadr.devices"
_BUILT_IN = {
    "modbus": "modbus.settings:Modbus",
    "sunspec": "modbus.settings:SunSpec",
    "bacnet": "bacnet.settings:Bacnet",
    "mqtt": "mqtt.settings:Mqtt",
    "ocpp": "ocpp.settings:Ocpp",
    "http": "http:Http",
    "home-assistant": "home_assistant:HomeAssistant",
    "python": "callables:Callables",
}


def parse_device(given: object, info: ValidationInfo) -> Device:
    """A pydantic validator that turns a table into a device of its kind."""
    if isinstance(given, Device):
        return given
    table = with_kind(given, "device", _BUILT_IN)
    return _device_class(table["kind"]).model_validate(table, context=info.context)


def _device_class(kind: str) -> type[Device]:
    return class_of_kind(kind, Device, _BUILT_IN, __package__, ENTRY_POINT_GROUP)
