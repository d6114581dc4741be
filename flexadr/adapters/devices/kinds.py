"""Finds a device's class from its `kind`: one of ours, or the entry point of another package."""

from collections.abc import Mapping
from importlib import import_module

from pydantic import ValidationInfo

from flexadr.adapters.devices.link import Device
from flexadr.flexibility.settings import nearest_hint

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
    if not isinstance(given, Mapping):
        raise ValueError("must be a table; start each device with [[device]]")
    if "kind" not in given:
        raise ValueError(f"kind is missing; use one of {', '.join(_BUILT_IN)}")
    kind = str(given["kind"]).strip().lower()
    return _device_class(kind).model_validate({**given, "kind": kind}, context=info.context)


def _device_class(kind: str) -> type[Device]:
    if kind in _BUILT_IN:
        module, _, name = _BUILT_IN[kind].partition(":")
        found = getattr(import_module(f"{__package__}.{module}"), name)
    else:
        from importlib.metadata import entry_points

        others = entry_points(group=ENTRY_POINT_GROUP)
        if kind not in others.names:
            hint = nearest_hint(kind[:60], [*_BUILT_IN, *sorted(others.names)])
            raise ValueError(f"kind {kind[:60]!r} is not known; {hint}")
        found = others[kind].load()
    if not (isinstance(found, type) and issubclass(found, Device)):
        raise ValueError(f"the package that provides kind {kind!r} does not give a Device class")
    return found
