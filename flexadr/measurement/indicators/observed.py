"""What indicators are computed from: a site's meter and whatever else is known, step by step."""

import re
from datetime import datetime, tzinfo
from functools import cached_property
from typing import Annotated, Self

from pydantic import Field, model_validator

from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import parse_zone
from flexadr.measurement.indicators.daily_hours import DAYTIME, DailyHours, LocalSteps
from flexadr.measurement.indicators.stored import Stored, Values

Factor = Annotated[float, Field(ge=0, le=1000)]


def zone_named(name: str) -> tzinfo:
    """An IANA zone, or a fixed offset such as UTC+05:30."""
    if re.fullmatch(r"UTC[-+][01]\d:[0-5]\d", name):
        return datetime.strptime(name[3:], "%z").tzinfo or parse_zone("UTC")
    return parse_zone(name)


class Comfort(Stored):
    """The band, whose edges count as comfortable, and who is there.

    While `asleep`, people count with 2.5 clo and 0.8 met. The radiant temperature is taken to be
    that of the air.
    """

    low_c: float = Field(20.0, ge=-50, le=60)
    high_c: float = Field(24.0, ge=-50, le=60)
    occupied: DailyHours = "00:00-24:00"
    asleep: DailyHours | None = None
    clothing_clo: float = Field(1.0, ge=0, le=4)
    activity_met: float = Field(1.2, ge=0.7, le=4)
    humidity_percent: float = Field(50.0, ge=0, le=100)
    air_speed_m_s: float = Field(0.1, ge=0, le=2)

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if self.low_c > self.high_c:
            raise ValueError("the comfort band's low edge lies above its high edge")
        return self


class Room(Stored):
    """A zone's air temperature and, if known, what it would have been without the event."""

    name: str
    actual_c: Values
    baseline_c: Values | None = None


class Fuel(Stored):
    """Another carrier, such as gas or district heat. A fuel's kW are by its lower heating value."""

    name: str
    actual_kw: Values
    baseline_kw: Values | None = None
    primary_factor: Factor = 1.0
    co2_kg_per_kwh: Factor | None = None
    price_per_kwh: float | None = None


class Observed(Stored):
    """Every array has a value for each step of `grid`. `meter_kw` is negative while exporting.

    An indicator whose inputs are None is left out.
    """

    grid: TimeGrid
    zone: str = "UTC"
    meter_kw: Values
    generation_kw: Values | None = None
    price_per_kwh: Values | None = None
    export_price_per_kwh: Values | None = None
    co2_kg_per_kwh: Values | None = None
    primary_factor: Factor | None = None
    fuels: tuple[Fuel, ...] = ()
    rooms: tuple[Room, ...] = ()
    comfort: Comfort = Comfort()
    daytime: DailyHours = DAYTIME

    @model_validator(mode="after")
    def _check_steps(self) -> Self:
        zone_named(self.zone)
        self.check_fit(
            self.meter_kw,
            self.generation_kw,
            self.price_per_kwh,
            self.export_price_per_kwh,
            self.co2_kg_per_kwh,
            *(each for fuel in self.fuels for each in (fuel.actual_kw, fuel.baseline_kw)),
            *(each for room in self.rooms for each in (room.actual_c, room.baseline_c)),
        )
        return self

    def check_fit(self, *arrays: Floats | None) -> None:
        for values in arrays:
            if values is not None and len(values) != self.grid.count:
                raise ValueError(f"{len(values)} values do not fit {self.grid.count} steps")

    @property
    def tz(self) -> tzinfo:
        return zone_named(self.zone)

    @cached_property
    def local(self) -> LocalSteps:
        return LocalSteps(self.grid, self.tz)
