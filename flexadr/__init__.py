"""Demand response from event to setpoint to settlement.

The names below are loaded on first use, so that a VEN does not pay for the server's imports. They
are public, as are those of `flexadr.records`, `.planning`, `.meters`, `.devices` and `.testing`.
Every other module may change in any release; docs/api.md lists what may not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from flexadr.adapters.devices.interface import AssetReading, Devices, Setpoint, SiteReading
    from flexadr.core.clock import Clock, SimulatedClock, Wakeup
    from flexadr.core.errors import FlexadrError, InputError, RefusedError
    from flexadr.core.event import Event, EventBaseline, EventStatus, Opt
    from flexadr.core.opt import OptReason, OptSchedule
    from flexadr.core.reading import Point, PointKind, Reading, ResourceStatus
    from flexadr.core.series import Series
    from flexadr.core.signal import Interval, Signal, SignalKind, SignalSpan
    from flexadr.core.timegrid import TimeGrid
    from flexadr.ven.client import Ven
    from flexadr.vtn.server import Vtn

__all__ = [
    "AssetReading",
    "Clock",
    "Devices",
    "Event",
    "EventBaseline",
    "EventStatus",
    "FlexadrError",
    "InputError",
    "Interval",
    "Opt",
    "OptReason",
    "OptSchedule",
    "Point",
    "PointKind",
    "Reading",
    "RefusedError",
    "ResourceStatus",
    "Series",
    "Setpoint",
    "Signal",
    "SignalKind",
    "SignalSpan",
    "SimulatedClock",
    "SiteReading",
    "TimeGrid",
    "Ven",
    "Vtn",
    "Wakeup",
]

_HOMES = {
    "adapters.devices.interface": ("AssetReading", "Devices", "Setpoint", "SiteReading"),
    "core.clock": ("Clock", "SimulatedClock", "Wakeup"),
    "core.errors": ("FlexadrError", "InputError", "RefusedError"),
    "core.event": ("Event", "EventBaseline", "EventStatus", "Opt"),
    "core.opt": ("OptReason", "OptSchedule"),
    "core.reading": ("Point", "PointKind", "Reading", "ResourceStatus"),
    "core.series": ("Series",),
    "core.signal": ("Interval", "Signal", "SignalKind", "SignalSpan"),
    "core.timegrid": ("TimeGrid",),
    "ven.client": ("Ven",),
    "vtn.server": ("Vtn",),
}

if not TYPE_CHECKING:  # hidden, so that a type checker still reports a misspelt name

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
