"""What a course of power costs and emits, per hour, over electricity and the other carriers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexadr.core.timegrid import Floats
from flexadr.measurement.indicators.observed import Observed

# By the lower heating value, with what is emitted upstream; from DR-BOB deliverable D5.1.
NATURAL_GAS_CO2_KG_PER_KWH = 0.239


@dataclass(frozen=True, slots=True, eq=False)
class Burdens:
    """Per hour, in each step. None where a factor or price of some carrier is not given.

    Exported electricity counts against CO2 and primary energy, since it replaces the grid's.
    """

    fuel_kw: Floats | None
    primary_kw: Floats | None
    co2_kg: Floats | None
    expenses: Floats | None
    export_income: Floats | None


def burdens(observed: Observed, grid_kw: Floats, fuels_kw: Sequence[Floats]) -> Burdens:
    """`fuels_kw` has an array for each of the observed fuels."""
    fuels = observed.fuels

    def weighted(
        power_kw: Floats, factor: Floats | float | None, fuel_factors: Sequence[float | None]
    ) -> Floats | None:
        if factor is None:
            return None
        total = power_kw * factor
        for fuel_kw, fuel_factor in zip(fuels_kw, fuel_factors, strict=True):
            if fuel_factor is None:
                return None
            total = total + fuel_kw * fuel_factor
        return total

    import_kw, export_kw = np.maximum(grid_kw, 0), np.maximum(-grid_kw, 0)
    export_price = observed.export_price_per_kwh
    return Burdens(
        np.sum(fuels_kw, axis=0) if fuels else None,
        weighted(grid_kw, observed.primary_factor, [fuel.primary_factor for fuel in fuels]),
        weighted(grid_kw, observed.co2_kg_per_kwh, [fuel.co2_kg_per_kwh for fuel in fuels]),
        weighted(import_kw, observed.price_per_kwh, [fuel.price_per_kwh for fuel in fuels]),
        None if export_price is None else export_kw * export_price,
    )
