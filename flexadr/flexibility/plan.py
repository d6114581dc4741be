"""What a site intends to do."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from datetime import datetime

from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.flexibility.assets.base import Asset
from flexadr.flexibility.site import Site


@dataclass(frozen=True, slots=True)
class Shortfall:
    """A soft limit that is missed in every step from `time` to `end`, at worst by `amount`.

    `kind` is one of override, import_limit, export_limit, comfort, charge, legionella, run, event,
    kwmax and rebound. `asset` is "" for the site as a whole.
    """

    kind: str
    asset: str
    time: datetime
    end: datetime
    amount: float
    unit: str


@dataclass(frozen=True, slots=True, eq=False)
class AssetPlan:
    """The mean power in each step, and each state at the step's end."""

    power_kw: Floats
    states: Mapping[str, Floats]

    def state_after(self, step: int) -> dict[str, float]:
        return {key: float(values[step]) for key, values in self.states.items()}


@dataclass(frozen=True, slots=True, eq=False)
class Plan:
    """`flexible_kw` is `grid_kw` less the uncontrolled load and the PV that is forecast.

    `cost` is all that is spent within the plan: `energy_cost` at the meter, plus the demand charge,
    wear, fuel and shed load. `cut_short` means that a limit ended the search for a better plan.
    """

    grid: TimeGrid
    grid_kw: Floats
    flexible_kw: Floats
    assets: Mapping[str, AssetPlan]
    cost: float
    energy_cost: float
    co2_kg: float
    shortfalls: tuple[Shortfall, ...]
    cut_short: bool
    # The solver's columns, from which the what-if map starts.
    solution: Floats = field(repr=False)

    def states_after(self, step: int) -> dict[str, dict[str, float]]:
        """As `Planner.plan` takes them, for a plan that starts when `step` ends."""
        return {name: asset.state_after(step) for name, asset in self.assets.items()}

    def to_record(self, site: Site) -> dict[str, object]:
        """What `flexadr plan --json` prints: local times, and the states that can be measured."""
        zone = site.timezone
        return {
            "site": site.name,
            "cost": self.cost,
            "energy_cost": self.energy_cost,
            "co2_kg": self.co2_kg,
            "cut_short": self.cut_short,
            "shortfalls": [
                asdict(each)
                | {"time": each.time.astimezone(zone), "end": each.end.astimezone(zone)}
                for each in self.shortfalls
            ],
            "steps": [
                {
                    "start": start,
                    "grid_kw": float(self.grid_kw[step]),
                    "assets": {each.name: self._asset_record(each, step) for each in site.assets},
                }
                for step, start in enumerate(self.grid.times(zone))
            ],
        }

    def _asset_record(self, asset: Asset, step: int) -> dict[str, float]:
        run, shown = self.assets[asset.name], (*asset.measured, *asset.modes)
        state = {key: value for key, value in run.state_after(step).items() if key in shown}
        return {"power_kw": float(run.power_kw[step]), **state}
