"""The site file's `[[feed]]` tables."""

from datetime import timedelta
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from flexadr.adapters.devices.payloads import JsonPath
from flexadr.adapters.fetching import Login, SitePath, WebAddress
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.flexibility.forecast import RANGES
from flexadr.flexibility.settings import (
    Duration,
    Name,
    Number,
    Positive,
    Price,
    Settings,
    Share,
    lower_case,
    nearest_hint,
)

_Format = Literal["table", "entsoe", "open-meteo", "json"]


class PvArray(Settings):
    """`azimuth_deg` is from the north, clockwise, so that 180 faces south."""

    peak_kw: Positive
    tilt_deg: Annotated[Number, Field(ge=0, le=90)]
    azimuth_deg: Annotated[Number, Field(ge=0, le=360)]
    inverter_kw: Positive | None = None
    losses: Share = 0.14


class FeedSettings(Login):
    """`gives` is the one column to take. It becomes (value + `add`) * `times`."""

    name: Name
    file: SitePath | None = None
    url: WebAddress | None = None
    format: Annotated[_Format, BeforeValidator(lower_case)] = "table"
    every: Annotated[Duration, Field(ge=timedelta(seconds=1), le=DAY)] | None = None
    gives: str | None = None
    unit: Name | None = None
    select: tuple[Name, ...] = ()
    add: Price = 0.0
    times: Price = 1.0
    items: JsonPath | None = None
    time_path: JsonPath | None = None
    value_path: JsonPath | None = None
    latitude: Annotated[Number, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[Number, Field(ge=-180, le=180)] | None = None
    arrays: tuple[PvArray, ...] = Field((), alias="array", max_length=50)

    @property
    def period(self) -> timedelta:
        return self.every or (HOUR if self.url else MINUTE)

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if (self.file is None) == (self.url is None):
            raise ValueError("needs either a file or a url")
        if self.url and self.period < MINUTE:
            raise ValueError('every must be "1m" or more for a url')
        if self.gives is not None and self.gives not in RANGES:
            raise ValueError(f"gives is not a column; {nearest_hint(self.gives, list(RANGES))}")
        if self.format == "json" and not (
            self.gives and self.unit and self.time_path and self.value_path
        ):
            raise ValueError('format = "json" needs gives, unit, time_path and value_path')
        if (self.add or self.times != 1 or self.unit) and not (
            self.gives or self.format == "entsoe"
        ):
            raise ValueError(
                'add, times and unit are for one column; name it, as in gives = "price"'
            )
        if self.arrays and (self.latitude is None or self.longitude is None):
            raise ValueError("its arrays need the site's latitude and longitude")
        return self
