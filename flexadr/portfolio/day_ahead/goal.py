"""What a day-ahead allocation is to achieve, and on what terms with the sites."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, tzinfo

import numpy as np
from numpy.typing import ArrayLike

from flexadr.core.errors import InputError
from flexadr.core.timegrid import Floats, Ints, TimeGrid
from flexadr.portfolio.fleet import Fleet, per_period


@dataclass(frozen=True, slots=True, eq=False)
class Goal:
    """Least cost to the sites or, given `co2_kg_per_kwh` for each period, least CO2.

    `wanted_kw` is signed and is met first, to at most the share `excess` above it. Without it,
    one-hour activations are chosen wherever they gain. A site is paid `payment_per_kwh` (one rate,
    or each site's own) and `payment_per_kw` of an activation's mean power, and is never activated
    for less than that costs it. Days are those of `zone`.
    """

    payment_per_kwh: float | Mapping[str, float]
    wanted_kw: ArrayLike | None = None
    co2_kg_per_kwh: ArrayLike | None = None
    payment_per_kw: float = 0.0
    activations_per_day: int = 1
    excess: float = 0.02
    zone: tzinfo = UTC

    def __post_init__(self) -> None:
        paid = self.payment_per_kwh
        rates = paid.values() if isinstance(paid, Mapping) else [paid]
        if not all(0 <= rate < math.inf for rate in (*rates, self.payment_per_kw, self.excess)):
            raise InputError("payments and the allowed excess must be numbers, 0 or more")
        if self.activations_per_day < 1:
            raise InputError("allow at least one activation a day")

    def wanted(self, grid: TimeGrid) -> Floats:
        if self.wanted_kw is None:
            return np.zeros(grid.count)
        return per_period(self.wanted_kw, grid, "the wanted profile")

    def rates_per_kwh(self, fleet: Fleet) -> Floats:
        paid = self.payment_per_kwh
        return fleet.by_site(paid, 0.0) if isinstance(paid, Mapping) else fleet.by_site({}, paid)

    def days(self, grid: TimeGrid) -> Ints:
        """The ordinal of each period's local date."""
        return np.array([moment.toordinal() for moment in grid.times(self.zone)])
