"""What events and occupants ask of a plan."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.timegrid import Floats

_OPEN_ENDED = ("meter_min_kw", "meter_max_kw", "flexible_min_kw", "flexible_max_kw")


@dataclass(frozen=True, slots=True, eq=False)
class Requests:
    """Arrays have a value for each step, NaN where nothing is asked. Mappings go by asset name.

    `meter_*` is the power taken from the grid, and `flexible_*` the part of it that assets control
    (`Plan.flexible_kw`). A maximum of minus infinity, or a minimum of plus infinity, means as low
    or as high as comfort allows. Targets, bounds, limits, `stored_kwh` (at the step's end) and
    `cap_share` (of rated power) rank below comfort and charge targets; among them, the limits weigh
    most. `rebound_cap_kw` bounds the meter and ranks lower still. `comfort_shift_k` moves both
    edges of a comfort band. `pinned_kw` is an occupant's override and outranks all but the device's
    own limits. `demand_charge_per_kw` replaces the tariff's, and is paid on the highest import
    above `peak_so_far_kw`.
    """

    meter_kw: Floats | None = None
    meter_min_kw: Floats | None = None
    meter_max_kw: Floats | None = None
    flexible_kw: Floats | None = None
    flexible_min_kw: Floats | None = None
    flexible_max_kw: Floats | None = None
    import_limit_kw: Floats | None = None
    export_limit_kw: Floats | None = None
    rebound_cap_kw: Floats | None = None
    demand_charge_per_kw: Floats | None = None
    peak_so_far_kw: float = 0.0
    stored_kwh: Mapping[str, Floats] = field(default_factory=dict)
    cap_share: Mapping[str, Floats] = field(default_factory=dict)
    comfort_shift_k: Mapping[str, Floats] = field(default_factory=dict)
    pinned_kw: Mapping[str, Floats] = field(default_factory=dict)

    def check(self, step_count: int) -> None:
        """Raises `InputError` for an array of another length or with a stray infinity."""
        for name in (each.name for each in fields(self)):
            given = getattr(self, name)
            if given is None:
                continue
            for values in given.values() if isinstance(given, Mapping) else (given,):
                if name != "peak_so_far_kw" and np.shape(values) != (step_count,):
                    raise InputError(f"{name} has {np.size(values)} values for {step_count} steps")
                if name not in _OPEN_ENDED and np.isinf(values).any():
                    raise InputError(f"{name} cannot be infinite; NaN asks for nothing")

    def band_shift_k(self, name: str) -> Floats | float:
        """An asset's `comfort_shift_k`, with zero for nothing."""
        return np.nan_to_num(self.comfort_shift_k[name]) if name in self.comfort_shift_k else 0.0

    def asset_names(self) -> set[str]:
        return {*self.stored_kwh, *self.cap_share, *self.comfort_shift_k, *self.pinned_kw}
