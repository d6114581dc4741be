"""A community as its file describes it."""

from collections import Counter
from datetime import timedelta
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from flexadr.core.timegrid import Floats
from flexadr.core.times import HOUR, MINUTE
from flexadr.flexibility.assets.heat_system import FLOOR_KW_PER_M2_K, HeatSystem
from flexadr.flexibility.assets.tank import WATER_KWH_PER_LITRE_K
from flexadr.flexibility.settings import (
    Celsius,
    Duration,
    Efficiency,
    Name,
    NotNegative,
    Number,
    Positive,
    Settings,
    Share,
    TimeZone,
    lower_case,
)

MAX_HOUSES = 500
PERIOD = 15 * MINUTE  # over which the limit is judged and imbalance is settled
_HEADROOM_SHARE = 0.06

_Size = Annotated[Number, Field(ge=0, le=1000)]
_WaterC = Annotated[Number, Field(ge=-5, le=30)]


class House(HeatSystem):
    """`battery_kwh` is usable energy. `soc` and the temperatures are where a plan starts.

    `load_kwh_per_year`, the use other than for heat, only sizes the load in a simulation.
    """

    name: Name
    pv_kw: _Size = 0.0
    battery_kwh: _Size = 0.0
    battery_kw: _Size = 4.5
    load_kwh_per_year: Annotated[Number, Field(ge=0, le=1e6)] = 5300.0
    soc: Share = 0.5
    hot_water_c: Celsius = 64.0
    buffer_c: Celsius = 42.0
    indoor_c: Celsius | None = None


class Community(Settings):
    """`limit_kw` holds both ways unless `export_limit_kw` is set. `dial` goes from least cost (0)
    to most own solar (1). `mains_c` and `source_c` are for February and for August.

    `reserve_soc` is kept for running islanded. `balancing_soc` is kept out of the programme at
    both ends of the battery, to make up for errors in real time.
    """

    name: Name
    timezone: TimeZone
    limit_kw: Positive
    export_limit_kw: NotNegative | None = None
    headroom_kw: NotNegative | None = None
    dial: Share = 0.5
    passive_balancing: bool = False
    trade_step: Duration = HOUR
    battery_efficiency: Efficiency = 0.98
    wear_cost_per_kwh: NotNegative = 0.03
    reserve_soc: Annotated[Share, Field(le=0.95)] = 0.0
    balancing_soc: Annotated[Share, Field(le=0.4)] = 0.02
    curtailable: bool = False
    pump_min_run: Annotated[Duration, Field(le=2 * HOUR)] = 20 * MINUTE
    heat_source: Annotated[Literal["water", "air"], BeforeValidator(lower_case)] = "water"
    source_c: tuple[_WaterC, _WaterC] = (4.0, 20.0)
    mains_c: tuple[_WaterC, _WaterC] = (5.0, 19.0)
    houses: tuple[House, ...] = Field(alias="house", min_length=1, max_length=MAX_HOUSES)

    @field_validator("trade_step")
    @classmethod
    def _known_step(cls, step: timedelta) -> timedelta:
        if step not in (PERIOD, 2 * PERIOD, HOUR):
            raise ValueError('must be "15m", "30m" or "60m"')
        return step

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        name, count = Counter(house.name for house in self.houses).most_common(1)[0]
        if count > 1:
            raise ValueError(f"{count} houses are named {name!r}; give each its own name")
        if (self.headroom_kw or 0) >= self.limit_kw:
            raise ValueError("headroom_kw must be below limit_kw")
        return self

    @cached_property
    def ratings(self) -> "Ratings":
        return Ratings(self.houses)

    @property
    def most_export_kw(self) -> float:
        return self.limit_kw if self.export_limit_kw is None else self.export_limit_kw

    def usable_kw(self, pv_kw: Floats) -> tuple[Floats, Floats]:
        """The export and import to aim at, at most: clear of the limit, more so under a sun that
        a cloud may hide or uncover."""
        kept_kw = _HEADROOM_SHARE * self.limit_kw if self.headroom_kw is None else self.headroom_kw
        return (
            np.maximum(self.most_export_kw - kept_kw - 0.1 * pv_kw, 0),
            np.maximum(self.limit_kw - kept_kw - 0.2 * pv_kw, 0),
        )


class Ratings:
    """The houses' settings as arrays, in the file's order."""

    def __init__(self, houses: tuple[House, ...]) -> None:
        def each(field: str) -> Floats:
            return np.array([getattr(house, field) for house in houses], np.float64)

        self.count = len(houses)
        self.pv_kw, self.battery_kwh = each("pv_kw"), each("battery_kwh")
        self.battery_kw = each("battery_kw") * (self.battery_kwh > 0)
        self.pump_heat_kw, self.pump_min_heat_kw = each("pump_heat_kw"), each("pump_min_heat_kw")
        self.pump_max_c, self.cop_factor = each("pump_max_c"), each("cop_factor")
        self.coil_kw, self.collector_m2 = each("coil_kw"), each("collector_m2")
        self.hot_kwh_per_k = each("hot_tank_l") * WATER_KWH_PER_LITRE_K
        self.buffer_kwh_per_k = each("buffer_l") * WATER_KWH_PER_LITRE_K
        self.tank_loss_kw_per_k = each("tank_loss_w_per_k") / 1000
        self.hot_min_c, self.hot_max_c = each("hot_min_c"), each("hot_max_c")
        self.legionella_c, self.buffer_min_c = each("legionella_c"), each("buffer_min_c")
        self.hot_water_kwh_per_day = each("hot_water_kwh_per_day")
        self.largest_draw_kwh = each("largest_draw_kwh")
        self.loss_kw_per_k, self.gains_kw = each("loss_w_per_k") / 1000, each("gains_kw")
        self.window_m2, self.floor_m2 = each("window_m2"), each("floor_m2")
        self.house_kwh_per_k = each("house_kwh_per_k")
        self.floor_kwh_per_k = each("floor_kwh_per_k")
        self.floor_kw_per_k = self.floor_m2 * FLOOR_KW_PER_M2_K
        self.flow_kw_per_k = each("floor_flow_l_per_min") * 60 * WATER_KWH_PER_LITRE_K
        self.floor_max_c, self.setpoint_c = each("floor_max_c"), each("setpoint_c")
        self.comfort_band_k = each("comfort_band_k")
        self.load_kwh_per_year = each("load_kwh_per_year")

    def guards_c(self, mains_c: float) -> tuple[Floats, Floats]:
        """The hot tank's and the buffer's temperatures from which the largest draw, with no heat
        added, leaves both at their minimum. The hot tank's is never under `legionella_c`."""
        through_kwh_per_k = self.largest_draw_kwh / (self.hot_min_c + 4 - mains_c)
        growth = np.exp(np.minimum(through_kwh_per_k / self.buffer_kwh_per_k, 2))
        buffer_c = mains_c + np.maximum(self.buffer_min_c - mains_c, 0) * growth
        buffer_c = np.clip(buffer_c, self.buffer_min_c + 1, self.hot_min_c - 5)
        apart_k = self.hot_min_c + 4 - (buffer_c + self.buffer_min_c) / 2
        hot_c = self.hot_min_c + apart_k * through_kwh_per_k / self.hot_kwh_per_k
        return np.clip(hot_c, self.legionella_c, self.pump_max_c - 2), buffer_c

    def floor_lead_k(self, outdoor_c: float, solar_w_m2: float = 0.0) -> Floats:
        """How much warmer than the room the floor has to be to hold the setpoint."""
        lost_kw = self.loss_kw_per_k * (self.setpoint_c - outdoor_c)
        needed_kw = lost_kw - self.gains_kw - self.window_m2 * (solar_w_m2 / 1000)
        return np.maximum(needed_kw, 0) / self.floor_kw_per_k
