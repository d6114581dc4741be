"""The check that every plan passes before it reaches a device. It does not use the solver."""

import numpy as np

from flexadr.core.timegrid import Floats
from flexadr.flexibility.assets.base import Asset, State
from flexadr.flexibility.forecast import Forecast
from flexadr.flexibility.horizon import Horizon
from flexadr.flexibility.plan import AssetPlan, Plan
from flexadr.flexibility.site import Site, States
from flexadr.flexibility.solver.program import PlanningError

_POWER_TOLERANCE = 1e-4  # of rated power
_STATE_TOLERANCE = 1e-3


def check_plan(site: Site, forecast: Forecast, states: States | None, plan: Plan) -> None:
    """Raises `PlanningError` unless devices can follow the plan and it adds up."""
    replay_plan(site, site.resolve(forecast), site.states(states), plan)


def replay_plan(
    site: Site, horizon: Horizon, states: dict[str, State], plan: Plan
) -> dict[str, AssetPlan]:
    """As `check_plan`; returns each asset's run with every state, hidden ones too."""
    runs = {
        asset.name: _replay(asset, horizon, states[asset.name], plan.assets[asset.name])
        for asset in site.assets
    }
    total_kw = horizon.other_kw + sum(run.power_kw for run in runs.values())
    size_kw = np.abs(horizon.other_kw).max() + sum(asset.power_kw for asset in site.assets)
    _refuse_gap(horizon, "the meter", "grid_kw", plan.grid_kw, total_kw, _POWER_TOLERANCE * size_kw)
    return runs


def _replay(asset: Asset, horizon: Horizon, state: State, planned: AssetPlan) -> AssetPlan:
    tolerance_kw = _POWER_TOLERANCE * asset.power_kw
    modes = {key: planned.states[key].tolist() for key in asset.modes if key in planned.states}
    power_range, advance, history = asset.power_range, asset.advance, []
    has_gaps = bool(asset.least_running_kw)
    steps = zip(horizon.conditions, planned.power_kw.tolist(), strict=True)
    for step, (conditions, power_kw) in enumerate(steps):
        if modes:
            state = state | {key: values[step] for key, values in modes.items()}
        if has_gaps:
            low = high = asset.nearest_power(state, conditions, power_kw)
        else:
            low, high = power_range(state, conditions)
        if not low - tolerance_kw <= power_kw <= high + tolerance_kw:
            raise PlanningError(
                f"the plan is refused: {asset.name} cannot run at {power_kw:g} kW at "
                f"{conditions.start.isoformat()}; it can do {low:g} to {high:g} kW"
            )
        state = advance(state, conditions, power_kw)
        history.append(state)
    states = {key: np.array([each[key] for each in history], np.float64) for key in state}
    for key, values in planned.states.items():
        _refuse_gap(horizon, asset.name, key, values, states[key], _STATE_TOLERANCE)
    return AssetPlan(planned.power_kw, states)


def _refuse_gap(
    horizon: Horizon, name: str, key: str, planned: Floats, real: Floats, tolerance: float
) -> None:
    if not (close := np.abs(planned - real) <= tolerance + 1e-6 * np.abs(real)).all():
        step = int(np.argmin(close))
        raise PlanningError(
            f"the plan is refused: {key} of {name} would be {real[step]:g} in the step from "
            f"{horizon.grid.time(step).isoformat()}, not {planned[step]:g}"
        )
