"""Adding a kind of device under the entry point group `flexadr.devices`."""

from flexadr.adapters.devices.link import (
    Device,
    DeviceError,
    Link,
    OfflineError,
    Raw,
    Surroundings,
    UnreachableError,
)
from flexadr.adapters.devices.points import Point as DevicePoint

__all__ = [
    "Device",
    "DeviceError",
    "DevicePoint",
    "Link",
    "OfflineError",
    "Raw",
    "Surroundings",
    "UnreachableError",
]
