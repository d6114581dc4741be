"""A house heated by one heat pump through two tanks, with coils, a collector and a warm floor.

The hot tank holds tap water. The buffer feeds the floor and warms the water that enters the hot
tank. The pump serves one tank at a time, each tank has a coil, and the collector's heat is halved
between them. Defaults are those of the Schoonschip houses in Amsterdam.
"""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from flexadr.core.timegrid import Floats
from flexadr.flexibility.settings import Celsius, Number, Settings

FLOOR_KW_PER_M2_K = 0.0084  # convection and radiation at a floor 2 K above the room
_LIFT_RANGE_K = (20.0, 60.0)

_Kw = Annotated[Number, Field(ge=0, le=1000)]
_Litres = Annotated[Number, Field(ge=30, le=50_000)]
_Area = Annotated[Number, Field(ge=0, le=5000)]
_Store = Annotated[Number, Field(ge=0.1, le=1000)]


def lift_cop(lift_k: Floats) -> Floats:
    """The COP at an outlet so far above the source; flat outside 20 to 60 K, where the fit ends."""
    lift_k = np.minimum(np.maximum(lift_k, _LIFT_RANGE_K[0]), _LIFT_RANGE_K[1])
    return 8.77 + lift_k * (0.000734 * lift_k - 0.150)


class HeatSystem(Settings):
    """`collector_m2` and `window_m2` are effective: heat is that area times the irradiance on the
    horizontal. `largest_draw_kwh` is the hot water that the tanks must be ready for at any time.
    """

    pump_heat_kw: Annotated[_Kw, Field(ge=0.5)] = 6.0
    pump_min_heat_kw: _Kw = 1.5
    pump_max_c: Celsius = 65.0
    cop_factor: Annotated[Number, Field(ge=0.5, le=2)] = 1.0
    coil_kw: _Kw = 1.5
    collector_m2: _Area = 1.6
    hot_tank_l: _Litres = 300.0
    buffer_l: _Litres = 300.0
    tank_loss_w_per_k: Annotated[Number, Field(ge=0, le=100)] = 1.0
    hot_min_c: Annotated[Number, Field(ge=40, le=90)] = 55.0
    hot_max_c: Celsius = 75.0
    legionella_c: Celsius = 60.0
    buffer_min_c: Annotated[Number, Field(ge=20, le=80)] = 30.0
    hot_water_kwh_per_day: _Kw = 9.6
    largest_draw_kwh: _Kw = 5.0
    loss_w_per_k: Annotated[Number, Field(ge=10, le=20_000)] = 172.0
    gains_kw: _Kw = 0.66
    window_m2: _Area = 7.0
    house_kwh_per_k: _Store = 1.25
    floor_m2: Annotated[_Area, Field(ge=5)] = 110.0
    floor_kwh_per_k: _Store = 4.2
    floor_flow_l_per_min: Annotated[Number, Field(ge=0.5, le=1000)] = 6.0
    floor_max_c: Celsius = 29.0
    setpoint_c: Annotated[Number, Field(ge=5, le=28)] = 20.0
    comfort_band_k: Annotated[Number, Field(ge=0.5, le=5)] = 1.0

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        for lower, higher, gap in (
            ("pump_min_heat_kw", "pump_heat_kw", 0),
            ("buffer_min_c", "hot_min_c", 10),
            ("hot_min_c", "pump_max_c", 3),
            ("legionella_c", "pump_max_c", 2),
            ("pump_max_c", "hot_max_c", 0),
            ("setpoint_c", "floor_max_c", 2),
        ):
            if getattr(self, lower) + gap > getattr(self, higher):
                apart = f"be at least {gap} K below" if gap else "not be above"
                raise ValueError(f"{lower} must {apart} {higher}")
        return self
