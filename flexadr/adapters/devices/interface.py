"""What the controller needs of a building's equipment.

A power is the mean since the last read or, failing that, the present value. What is not known is
None or left out.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable


@dataclass(frozen=True, slots=True)
class AssetReading:
    """`state` has what its sensors give, such as `soc` or `temperature_c`.

    While an occupant has `overridden` an asset it gets no setpoint, and the plan works around it.
    The same holds while it is `offline`, which is for an unknown time.
    """

    power_kw: float | None = None
    state: Mapping[str, float] = field(default_factory=dict)
    overridden: bool = False
    offline: bool = False


@dataclass(frozen=True, slots=True)
class SiteReading:
    """`assets` go by their names in the site file."""

    grid_kw: float | None = None
    assets: Mapping[str, AssetReading] = field(default_factory=dict)
    outdoor_c: float | None = None
    solar_w_m2: float | None = None
    dew_point_c: float | None = None


@dataclass(frozen=True, slots=True)
class Setpoint:
    """The power to run at; for PV, the most to make. `state` is the plan's for the step's end.

    A zone's `state` also has `heating_c` and `cooling_c`, the setpoints for its thermostat.
    """

    power_kw: float
    state: Mapping[str, float] = field(default_factory=dict)


@runtime_checkable
class Devices(Protocol):
    async def read(self) -> SiteReading: ...

    async def write(self, setpoints: Mapping[str, Setpoint]) -> None:
        """An asset that is left out runs under its own control."""

    async def release(self) -> None:
        """Hand every asset back to its own control."""
