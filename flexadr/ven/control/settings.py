"""The site file's [control] table."""

from datetime import timedelta
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from flexadr.core.times import HOUR, MINUTE
from flexadr.flexibility.settings import Duration, Settings

_SECOND = timedelta(seconds=1)
_TICKS_PER_LEASE = 3


class ControlSettings(Settings):
    """`tick` is the fast loop's period, and `idle_tick` that while no event asks for anything.

    `devices` names a function that returns the `Devices`. A command that is not renewed within
    `lease` ends, and so does control if the planner takes that long.
    """

    tick: Annotated[Duration, Field(ge=_SECOND, le=15 * MINUTE)] = 10 * _SECOND
    idle_tick: Annotated[Duration, Field(ge=_SECOND, le=15 * MINUTE)] | None = None
    meter_period: Annotated[Duration, Field(ge=_SECOND, le=HOUR)] = MINUTE
    map_every: Annotated[Duration, Field(ge=15 * MINUTE, le=12 * HOUR)] = 15 * MINUTE
    forecast: Path | None = None
    devices: Annotated[str, Field(pattern=r"^[^:]+:\w+$")] | None = None
    lease: Annotated[Duration, Field(ge=3 * _SECOND, le=HOUR)] | None = None
    command: Literal["always", "in-events"] = "always"

    @property
    def lease_length(self) -> timedelta:
        return self.lease or max(
            5 * MINUTE, _TICKS_PER_LEASE * max(self.tick, self.idle_tick or self.tick)
        )

    @field_validator("forecast")
    @classmethod
    def _beside_the_site_file(cls, path: Path | None, info: ValidationInfo) -> Path | None:
        return info.context["folder"] / path if path and info.context else path

    @model_validator(mode="after")
    def _periods_nest(self) -> Self:
        for name, tick in (("tick", self.tick), ("idle_tick", self.idle_tick or self.tick)):
            if tick % _SECOND or 15 * MINUTE % tick:
                raise ValueError(f'{name} must divide 15 minutes, as "10s" and "1m" do')
            if self.meter_period % tick or HOUR % self.meter_period:
                raise ValueError(f"meter_period must be a multiple of {name}, and divide an hour")
            if self.lease_length < _TICKS_PER_LEASE * tick:
                raise ValueError(f"lease must be at least {_TICKS_PER_LEASE} times {name}")
        return self
