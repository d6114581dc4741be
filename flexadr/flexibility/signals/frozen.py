"""What a site would have done without an event, fixed when it gave its word."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.flexibility.assets.storage import Storage
from flexadr.flexibility.plan import Plan
from flexadr.flexibility.site import Site

METER, FLEXIBLE, LEAST, MOST = "meter_kw", "flexible_kw", "least_kw", "most_kw"
METER_NOW = "meter_now_kw"  # for a plain change: the meter in the latest plan without it


def power_of(name: str) -> str:
    return f"power_kw {name}"


def stored_in(name: str) -> str:
    return f"stored_kwh {name}"


def cooling_of(name: str) -> str:
    return f"cooling {name}"


def plan_columns(site: Site, plan: Plan) -> dict[str, Floats]:
    """All that a relative signal may refer to, but for `LEAST` and `MOST`."""
    columns = {METER: plan.grid_kw, FLEXIBLE: plan.flexible_kw}
    for asset in site.assets:
        run = plan.assets[asset.name]
        columns[power_of(asset.name)] = run.power_kw
        if isinstance(asset, Storage):
            columns[stored_in(asset.name)] = run.states["soc"] * asset.capacity_kwh
        if "cooling" in run.states:
            columns[cooling_of(asset.name)] = run.states["cooling"]
    return columns


@dataclass(frozen=True, slots=True, eq=False)
class FrozenBaseline:
    """Named series of a plan without the event.

    `LEAST` and `MOST` are the flexible power at the site's limits, which a level is a share of.
    """

    columns: Mapping[str, Series] = field(default_factory=dict)

    def on(self, name: str, grid: TimeGrid) -> Floats:
        """NaN where nothing has been frozen."""
        series = self.columns.get(name)
        return np.full(grid.count, np.nan) if series is None else series.on(grid)

    def cools(self, zone: str) -> bool:
        """Whether a zone that can do both was going to cool at all."""
        series = self.columns.get(cooling_of(zone))
        return series is not None and bool((series.values > 0.5).any())

    def filled(self, grid: TimeGrid, columns: Mapping[str, Floats]) -> "FrozenBaseline":
        """With `columns` wherever it had no value. What lies before `grid` is dropped."""
        merged = dict(self.columns)
        for name, values in columns.items():
            known = self.on(name, grid)
            merged[name] = Series(grid, np.where(np.isnan(known), values, known))
        return FrozenBaseline(merged)

    def renewed(self, name: str, series: Series) -> "FrozenBaseline":
        return FrozenBaseline({**self.columns, name: series})

    def to_record(self) -> dict[str, Any]:
        return {name: series.to_record() for name, series in self.columns.items()}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "FrozenBaseline":
        return cls({name: Series.from_record(series) for name, series in record.items()})
