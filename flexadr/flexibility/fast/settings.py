"""The site file's [fast] table."""

from collections import Counter
from datetime import timedelta
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.flexibility.settings import (
    Duration,
    Name,
    NotNegative,
    Number,
    Positive,
    Settings,
    Share,
    lower_case,
)
from flexadr.flexibility.site import MAX_ASSETS

PLAUSIBLE_SHARE = 0.1  # of the nominal frequency, either way
_SECOND = timedelta(seconds=1)
_Age = Annotated[Duration, Field(ge=_SECOND / 10, le=10 * _SECOND)]
_Wait = Annotated[Duration, Field(le=DAY)]
_Hertz = Annotated[Number, Field(ge=0, le=2)]
_Volts = tuple[Positive, Positive]


class Reserve(Settings):
    """`reserve_kw` either way, given in full at `full_at_hz` from nominal, for `sustain`.

    A battery's charge is restored at `restore_kw`. A vehicle takes no part at or under `low_soc`.
    """

    asset: Name
    reserve_kw: Positive
    dead_band_hz: _Hertz = 0.01
    full_at_hz: _Hertz = 0.2
    sustain: Annotated[Duration, Field(ge=_SECOND, le=4 * HOUR)] = 15 * MINUTE
    restore_kw: NotNegative | None = None
    low_soc: Share = 0.2

    @model_validator(mode="after")
    def _has_a_slope(self) -> Self:
        if self.full_at_hz <= self.dead_band_hz:
            raise ValueError("full_at_hz must be above dead_band_hz; both count from nominal")
        return self


class Trip(Settings):
    """Loads that go off together under `below_hz`, and come back one by one."""

    assets: Annotated[tuple[Name, ...], Field(min_length=1, max_length=MAX_ASSETS)]
    below_hz: Positive
    delay: Annotated[Duration, Field(le=MINUTE)] = timedelta(0)
    return_hz: Positive | None = None
    return_after: _Wait = MINUTE
    stagger: _Wait = 5 * MINUTE
    longest: Annotated[Duration, Field(ge=_SECOND, le=DAY)] = 30 * MINUTE

    def recovered_hz(self, nominal_hz: float) -> float:
        return self.return_hz or (self.below_hz + nominal_hz) / 2


class Stack(Settings):
    """On/off loads that together follow the sum of their plans, or the named point `target`."""

    assets: Annotated[tuple[Name, ...], Field(min_length=1, max_length=MAX_ASSETS)]
    target: Name | None = None
    min_run: _Wait = 3 * MINUTE
    min_rest: _Wait = 5 * MINUTE


class DcBus(Settings):
    """Across each band of `voltage`, the power goes from none to each asset's `share` of its
    rating. Between `discharge_v` and `charge_v` all storage idles."""

    voltage: Name
    share: Annotated[dict[Name, Share], Field(min_length=1, max_length=MAX_ASSETS)]
    import_v: _Volts | None = None
    discharge_v: _Volts
    charge_v: _Volts
    curtail_v: _Volts | None = None
    when: Annotated[Literal["no-plan", "no-vtn", "always"], BeforeValidator(lower_case)] = "no-plan"
    after: _Wait = MINUTE
    max_age: _Age = _SECOND

    @property
    def bands_v(self) -> list[tuple[float, float]]:
        bands = (self.import_v, self.discharge_v, self.charge_v, self.curtail_v)
        return [band for band in bands if band]

    @model_validator(mode="after")
    def _bands_rise(self) -> Self:
        bands = self.bands_v
        if any(low >= high for low, high in bands) or any(a[1] > b[0] for a, b in pairwise(bands)):
            raise ValueError(
                "import_v, discharge_v, charge_v and curtail_v must each be [lowest, highest], "
                "and rise in that order with no overlap"
            )
        return self


class Interlock(Settings):
    """Holds from `delay` after `point` leaves `band`, until it has been back for `clear_after`."""

    point: Name
    band: tuple[Number, Number]
    delay: Annotated[Duration, Field(le=HOUR)] = timedelta(0)
    clear_after: _Wait = MINUTE

    @model_validator(mode="after")
    def _is_a_band(self) -> Self:
        if self.band[0] > self.band[1]:
            raise ValueError("band must be [lowest, highest], in that order")
        return self


class FastSettings(Settings):
    """`frequency` names a point in Hz. A reading counts for `max_age`, and not once it has stayed
    exactly the same for `frozen_after`."""

    frequency: Name | None = None
    nominal_hz: Literal[50, 60] = 50
    max_age: _Age = _SECOND
    frozen_after: Annotated[Duration, Field(ge=_SECOND, le=DAY)] = MINUTE
    reserves: tuple[Reserve, ...] = Field((), alias="reserve", max_length=MAX_ASSETS)
    trips: tuple[Trip, ...] = Field((), alias="trip", max_length=MAX_ASSETS)
    stacks: tuple[Stack, ...] = Field((), alias="stack", max_length=MAX_ASSETS)
    interlocks: tuple[Interlock, ...] = Field((), alias="interlock", max_length=MAX_ASSETS)
    dc_bus: DcBus | None = None

    @property
    def assets(self) -> list[str]:
        """Those that it may command."""
        listed = [name for each in self.trips for name in each.assets]
        listed += [name for each in self.stacks for name in each.assets]
        on_bus = self.dc_bus.share if self.dc_bus else {}
        return [*(each.asset for each in self.reserves), *listed, *on_bus]

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if (self.reserves or self.trips) and self.frequency is None:
            raise ValueError("frequency is missing; give the name of the point that reads it")
        for name, count in Counter(self.assets).items():
            if count > 1:
                raise ValueError(f"{name!r} is named {count} times; an asset can have one part")
        nominal_hz = self.nominal_hz
        for trip in self.trips:
            if not (1 - PLAUSIBLE_SHARE) * nominal_hz < trip.below_hz < nominal_hz:
                raise ValueError(
                    f"below_hz = {trip.below_hz:g} must be a little under nominal_hz, "
                    f"which is {nominal_hz}; such as {nominal_hz - 0.3:g}"
                )
            if not trip.below_hz < trip.recovered_hz(nominal_hz) <= nominal_hz:
                raise ValueError("return_hz must lie above below_hz, and not above nominal_hz")
        return self
