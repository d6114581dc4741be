"""What a zone's sensors recorded."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.timegrid import Bools, Floats, TimeGrid

# Wider than any building meets; a value outside is a wrong unit or a sensor's fault code.
RANGES = {
    "indoor_c": (-50.0, 80.0),
    "outdoor_c": (-90.0, 70.0),
    "solar_w_m2": (-100.0, 2000.0),
    "heat_kw": (-1e9, 1e9),
}
BRIDGED_GAP_H = 3.0


@dataclass(frozen=True, slots=True, eq=False)
class ZoneHistory:
    """`indoor_c` at the start of each step, and the means of the rest over it; NaN if missing."""

    grid: TimeGrid
    indoor_c: Floats
    outdoor_c: Floats
    solar_w_m2: Floats
    heat_kw: Floats
    heat_is_proxy: bool = False

    def __post_init__(self) -> None:
        for name, (lowest, highest) in RANGES.items():
            values = getattr(self, name)
            if values.shape != (self.grid.count,):
                raise InputError(f"{len(values)} values of {name} do not fit the steps")
            for index in np.flatnonzero((values < lowest) | (values > highest))[:1]:
                raise InputError(
                    f"{name} is {values[index]:g} at {self.grid.time(index).isoformat()}, outside "
                    f"{lowest:g} to {highest:g}; check its unit, or leave a faulty reading empty"
                )

    @classmethod
    def from_columns(
        cls, grid: TimeGrid, columns: Mapping[str, Floats], kw_per_unit: float | None = None
    ) -> "ZoneHistory":
        """From a table's columns. `kw_per_unit` turns its `heat_proxy` into heat."""
        for name in ("indoor_c", "outdoor_c"):
            if name not in columns:
                raise InputError(f"found no {name}; add it, or name it with --column {name}=HEADER")
        if kw_per_unit is not None and not (0 < kw_per_unit < 1e6 and "heat_proxy" in columns):
            raise InputError("--scale must be above 0, and is for a file with heat_proxy")
        in_kw = "heat_kw" in columns and kw_per_unit is None
        if not in_kw and "heat_proxy" not in columns:
            raise InputError(
                "found no heat_kw or heat_proxy; add one, or name it with --column heat_kw=HEADER"
            )
        heat = columns["heat_kw"] if in_kw else columns["heat_proxy"] * (kw_per_unit or 1.0)
        solar = columns.get("solar_w_m2", np.full(grid.count, np.nan))
        is_proxy = not in_kw and kw_per_unit is None
        return cls(grid, columns["indoor_c"], columns["outdoor_c"], solar, heat, is_proxy)

    @property
    def has_sun(self) -> bool:
        """False where irradiance is not measured."""
        return bool((self.solar_w_m2 > 0).any())

    def part(self, first: int, last: int) -> "ZoneHistory":
        """The steps from `first` up to `last`."""
        columns = {name: getattr(self, name)[first:last] for name in RANGES}
        grid = TimeGrid(self.grid.time(first), self.grid.step, len(columns["indoor_c"]))
        return replace(self, grid=grid, **columns)

    def inputs(self) -> tuple[Floats, Bools]:
        """Rows of outdoor, solar and heat with gaps interpolated, and the steps to be trusted.

        Weather is trusted across a few hours. Heat can jump, so only across half an hour.
        """
        rows = (self.outdoor_c, self.solar_w_m2, self.heat_kw)
        trusted = np.ones(self.grid.count, dtype=np.bool_)
        solar_h = BRIDGED_GAP_H if self.has_sun else np.inf
        for values, bridged_h in zip(rows, (BRIDGED_GAP_H, solar_h, 0.5), strict=True):
            trusted &= gap_steps(values) * self.grid.step_h <= bridged_h
        return np.array([interpolated(values) for values in rows]), trusted


def gap_steps(values: Floats) -> Floats:
    """For each step, the length of the run of NaN that it lies in; 0 where known."""
    missing = np.isnan(values)
    run = np.cumsum(~missing)
    return np.where(missing, np.bincount(run, weights=missing)[run], 0.0)


def interpolated(values: Floats) -> Floats:
    """Straight lines across the gaps, level beyond the ends; zeros if nothing is known."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return np.zeros_like(values)
    filled: Floats = np.interp(np.arange(len(values)), known, values[known])
    return filled


def offset_inputs(inputs: Floats, steps: float) -> Floats:
    """The means between readings that hold `steps` (within one step) after their stamps."""
    share = min(abs(steps), 1.0)
    neighbour = np.clip(np.arange(inputs.shape[-1]) + int(np.sign(steps)), 0, inputs.shape[-1] - 1)
    return (1 - share) * inputs + share * inputs[..., neighbour]
