"""A forecast made complete for one site: local time resolved and nothing left out."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import accumulate, repeat
from operator import add
from typing import NamedTuple

from flexadr.core.timegrid import Floats, Ints, TimeGrid


class Conditions(NamedTuple):
    """One step as an asset sees it; `Site.conditions` makes them.

    `minute` and `end_minute` count from Monday 00:00 on the site's wall clock. `day` numbers the
    local date of the start. `pv_per_kw` is the PV forecast for each kW that is installed.
    """

    start: datetime
    step_h: float
    minute: int
    end_minute: int
    day: int
    outdoor_c: float
    solar_w_m2: float
    pv_per_kw: float


@dataclass(frozen=True, eq=False)
class Horizon:
    """The arrays of `Conditions` and `Forecast`. `other_kw` is the load and PV of no asset."""

    grid: TimeGrid
    minute: Ints
    end_minute: Ints
    day: Ints
    outdoor_c: Floats
    solar_w_m2: Floats
    pv_per_kw: Floats
    other_kw: Floats
    price: Floats
    export_price: Floats
    co2_kg_kwh: Floats

    @property
    def count(self) -> int:
        return self.grid.count

    @cached_property
    def step_h(self) -> float:
        return self.grid.step_h

    @cached_property
    def conditions(self) -> list[Conditions]:
        """Of each step."""
        clock = (self.minute, self.end_minute, self.day)
        arrays = (*clock, self.outdoor_c, self.solar_w_m2, self.pv_per_kw)
        starts = accumulate(repeat(self.grid.step, self.count), add, initial=self.grid.start)
        columns = (starts, repeat(self.step_h), *(each.tolist() for each in arrays))
        return list(map(Conditions._make, zip(*columns, strict=False)))
