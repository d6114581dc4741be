"""What is expected to happen at a site."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import format_duration

# The values that each array admits.
RANGES = {
    "price": (-1e9, 1e9),
    "export_price": (-1e9, 1e9),
    "load_kw": (-1e9, 1e9),
    "pv_kw": (-1e9, 1e9),
    "outdoor_c": (-90.0, 70.0),
    "solar_w_m2": (-100.0, 3000.0),
    "co2_kg_kwh": (0.0, 10.0),
}
_FROM_TARIFF = ("price", "export_price", "co2_kg_kwh")


@dataclass(frozen=True, slots=True, eq=False)
class Forecast:
    """Means over each step of `grid`; prices are per kWh.

    The site's tariff stands in for prices and CO2 that are None or NaN. Load, PV and sun that are
    None count as zero; NaN in them is an `InputError`. `load_kw` is the load that is not among the
    site's assets. `pv_kw` is positive, and counts whether or not the site has a PV asset.
    `end_price` is what a kWh is worth after the last step; by default, the median over the steps.
    """

    grid: TimeGrid
    price: Floats | None = None
    export_price: Floats | None = None
    load_kw: Floats | None = None
    pv_kw: Floats | None = None
    outdoor_c: Floats | None = None
    solar_w_m2: Floats | None = None
    co2_kg_kwh: Floats | None = None
    end_price: float | None = None

    def __post_init__(self) -> None:
        for name, given in self.columns().items():
            values, (low, high) = np.asarray(given, np.float64), RANGES[name]
            object.__setattr__(self, name, values)
            if values.shape != (self.grid.count,):
                raise InputError(f"{name} has {values.size} values for {self.grid.count} steps")
            missing = np.isnan(values) & (name not in _FROM_TARIFF)
            if (wrong := missing | (values < low) | (values > high)).any():
                step = int(np.argmax(wrong))
                fault = (
                    "is missing; fill it in"
                    if missing[step]
                    else f"is {values[step]:g}, outside {low:g} to {high:g}; check its unit"
                )
                raise InputError(f"{name} at {self.grid.time(step).isoformat()} {fault}")

    @classmethod
    def from_columns(
        cls, grid: TimeGrid, columns: Mapping[str, Floats], step: timedelta | None = None
    ) -> "Forecast":
        """From a table's columns, resampled to `step` if given. Other columns are ignored."""
        known = {name: columns[name] for name in RANGES if name in columns}
        if not known:
            raise InputError(f"a forecast needs at least one of the columns {', '.join(RANGES)}")
        forecast = cls(grid, **known, end_price=None)
        if step is None or step == grid.step:
            return forecast
        count = (grid.end - grid.start) // step
        if not count:
            raise InputError(f"the forecast is shorter than one step of {format_duration(step)}")
        return forecast.on(TimeGrid(grid.start, step, count))

    def columns(self) -> dict[str, Floats]:
        """The arrays that are given."""
        return {name: values for name in RANGES if (values := getattr(self, name)) is not None}

    def on(self, grid: TimeGrid) -> "Forecast":
        """Cut or resampled to a grid within its own."""
        moved = {name: Series(self.grid, each).on(grid) for name, each in self.columns().items()}
        return replace(self, grid=grid, **moved, end_price=self.end_price)


def filled(given: Floats | None, fallback: Floats) -> Floats:
    """A column, with `fallback` where it is absent or NaN."""
    return fallback if given is None else np.where(np.isnan(given), fallback, given)
