"""What the houses hold: house by house as sensors show it, and pooled as plans see it."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.timegrid import Floats
from flexadr.portfolio.community.description import Community, Ratings

POSSIBLE_SOC, POSSIBLE_C = (-0.01, 1.01), (-30.0, 110.0)


class Stores(NamedTuple):
    """`solar_kwh` is the part of `battery_kwh` that came from the community's own PV.
    Temperatures are means over the houses, weighted by heat capacity."""

    battery_kwh: float
    solar_kwh: float
    hot_water_c: float
    buffer_c: float
    floor_c: float
    indoor_c: float


@dataclass(frozen=True, slots=True, eq=False)
class HouseStates:
    """A value for each house, in the order of the community's file."""

    soc: Floats
    hot_water_c: Floats
    buffer_c: Floats
    floor_c: Floats
    indoor_c: Floats

    @classmethod
    def starting(cls, community: Community, outdoor_c: float) -> "HouseStates":
        """As the file says, with each floor as warm as that weather needs."""
        soc, hot_c, buffer_c, indoor_c = np.array(
            [
                (
                    each.soc,
                    each.hot_water_c,
                    each.buffer_c,
                    each.setpoint_c if each.indoor_c is None else each.indoor_c,
                )
                for each in community.houses
            ]
        ).T
        floor_c = indoor_c + community.ratings.floor_lead_k(outdoor_c)
        return cls(soc, hot_c, buffer_c, floor_c, indoor_c)

    def check(self, community: Community) -> None:
        """Raises `InputError`, naming the house, for a value that no sensor would give."""
        for name in (each.name for each in fields(self)):
            values, count = getattr(self, name), len(community.houses)
            if not isinstance(values, np.ndarray) or values.shape != (count,):
                raise InputError(f"{name} must be an array with a value for each of {count} houses")
            low, high = POSSIBLE_SOC if name == "soc" else POSSIBLE_C
            if not low <= values.min() <= values.max() <= high:
                at = int(np.argmin((values >= low) & (values <= high)))
                raise InputError(
                    f"{name} of {community.houses[at].name} is {values[at]:g}; give its last good "
                    f"reading, from {low:z.0f} to {high:.0f}"
                )

    def pooled(self, ratings: Ratings, solar_kwh: float = 0.0) -> Stores:
        # One house's heat above its band cannot warm another.
        spare_k = np.maximum(self.indoor_c - ratings.setpoint_c - ratings.comfort_band_k, 0)
        battery_kwh = max(0.0, float(np.minimum(self.soc, 1) @ ratings.battery_kwh))
        return Stores(
            battery_kwh,
            min(solar_kwh, battery_kwh),
            weighted(self.hot_water_c, ratings.hot_kwh_per_k),
            weighted(self.buffer_c, ratings.buffer_kwh_per_k),
            weighted(self.floor_c - spare_k, ratings.floor_kwh_per_k),
            weighted(self.indoor_c - spare_k, ratings.house_kwh_per_k),
        )


def weighted(values: Floats, weights: Floats) -> float:
    return float(values @ weights / weights.sum())
