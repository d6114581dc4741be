"""What each zone can do beside its plan, in closed form.

The thermal model is linear, so a change of power moves the temperature in proportion, and the
most that keeps the zone in its band is the distance to the edge over the step response.
"""

import numpy as np

from flexadr.core.flexmap import Direction, Offers
from flexadr.core.timegrid import Bools, Floats
from flexadr.flexibility.assets.heating import cops
from flexadr.flexibility.assets.zone import Zone
from flexadr.flexibility.estimators import holds
from flexadr.flexibility.estimators.situation import Situation

_RUNNING_SHARE = 1e-4


def hvac_offers(situation: Situation, direction: Direction) -> list[Offers]:
    """One for each zone."""
    zones = [asset for asset in situation.site.assets if isinstance(asset, Zone)]
    return [_offers(situation, zone, direction) for zone in zones]


def _offers(situation: Situation, zone: Zone, direction: Direction) -> Offers:
    grid, back = situation.plan.grid, holds.opposite(direction)
    steps = lasting = holds.hold_steps(grid)
    if zone.on_off:  # once switched, it stays so for its minimum time, however short the hold
        lock = zone.min_run if direction is Direction.INCREASE else zone.min_rest
        lasting = np.maximum(steps, -(-lock // grid.step))
    heat_per_kw = direction.sign * _heat_per_kw(situation, zone)
    recovery_kw = situation.recovery_kw(_headroom_kw(situation, zone, back), back)
    nodes_k = _responses_k(zone, heat_per_kw, lasting[-1], grid.step_h)

    warmer_k, cooler_k = (
        holds.ahead(_slack_k(situation, zone, side, heat_per_kw * recovery_kw), lasting[-1], np.inf)
        for side in (1, -1)
    )
    air_k = nodes_k[0]
    by_band_kw = np.where(air_k > 0, warmer_k, cooler_k) / np.maximum(abs(air_k), 1e-12)
    by_band_kw = np.minimum.accumulate(by_band_kw, axis=1)[:, lasting - 1]
    free_kw = np.minimum(_headroom_kw(situation, zone, direction), situation.room_kw(direction))
    power_kw = np.minimum(by_band_kw, holds.least_over_holds(free_kw, grid))
    if zone.on_off:
        whole = power_kw >= (1 - _RUNNING_SHARE) * zone.power_kw
        power_kw = zone.power_kw * (whole & _may_switch(situation, zone, direction)[:, None])

    model, taken = zone.thermal, holds.Activation(situation, direction, power_kw)
    capacities = np.array([model.capacity_kwh_per_k, model.mass_capacity_kwh_per_k][: model.nodes])
    starts = np.arange(grid.count)
    stored_kwh = abs(capacities @ nodes_k[:, starts, taken.steps - 1]) * taken.power_kw
    owed_kwh = stored_kwh / abs(heat_per_kw)[np.minimum(starts + taken.steps, grid.count - 1)]
    return taken.offers(owed_kwh, taken.soonest_kw(owed_kwh, recovery_kw), partial=not zone.on_off)


def _headroom_kw(situation: Situation, zone: Zone, direction: Direction) -> Floats:
    extreme_kw = zone.power_kw if direction is Direction.INCREASE else 0.0
    return situation.headroom_kw(zone, direction, extreme_kw)


def _heat_per_kw(situation: Situation, zone: Zone) -> Floats:
    """The COP in each step, negative in cooling. An idle plant keeps its nearest running mode."""
    run, outdoor_c = situation.plan.assets[zone.name], situation.horizon.outdoor_c
    cooling = np.full(len(outdoor_c), zone.mode == "cool")
    if zone.mode == "both":
        running = np.flatnonzero(run.power_kw > _RUNNING_SHARE * zone.power_kw)
        if len(running):
            cooling = (
                np.interp(np.arange(len(cooling)), running, run.states["cooling"][running]) > 0.5
            )
        else:
            cooling[:] = run.states["temperature_c"].mean() > sum(zone.comfort_c) / 2
    cooling_cop = cops(zone.cooling_cop or zone.cop, outdoor_c)
    return np.where(cooling, -cooling_cop, cops(zone.cop, outdoor_c))


def _responses_k(zone: Zone, heat_per_kw: Floats, steps: int, step_h: float) -> Floats:
    """By node, start and step of the hold: the change of temperature from holding 1 kW."""
    step = zone.thermal.discretise(step_h)
    heat_kw = holds.ahead(heat_per_kw, steps)
    responses_k = step.heat[:, None, None] * heat_kw
    for index in range(1, steps):
        responses_k[:, :, index] += step.transition @ responses_k[:, :, index - 1]
    return responses_k


def _slack_k(situation: Situation, zone: Zone, side: int, undone_kw: Floats) -> Floats:
    """How much warmer (side 1) or cooler (-1) than planned the zone may be at each step's end.

    It must also be able to regain the band for every later step: `undone_kw` is the heat of an
    activation that each step could take back. A deviation is taken to fade at its slowest.
    """
    step = zone.thermal.discretise(situation.plan.grid.step_h)
    low_c, high_c = zone.band_c(situation.horizon)
    shift_k = np.nan_to_num(situation.requests.comfort_shift_k.get(zone.name, 0.0))
    planned_c = situation.plan.assets[zone.name].states["temperature_c"]
    slack_k = side * ((high_c if side > 0 else low_c) + shift_k - planned_c)
    slack = np.maximum(slack_k - zone.comfort_margin_k, 0).tolist()
    regained = (np.maximum(side * undone_kw, 0) * step.heat[0]).tolist()
    kept = max(float(np.linalg.eigvals(step.transition).real.max()), 1e-6)
    for index in range(len(slack) - 1, 0, -1):
        slack[index - 1] = min(slack[index - 1], (slack[index] + regained[index]) / kept)
    return np.array(slack)


def _may_switch(situation: Situation, zone: Zone, direction: Direction) -> Bools:
    """Whether its minimum times let it be on (to increase) or off at the start of each step."""
    wanted_on = direction is Direction.INCREASE
    least_h = (zone.min_rest if wanted_on else zone.min_run).total_seconds() / 3600
    already = (situation.before_each_step(zone, "on") > 0.5) == wanted_on
    return np.asarray(already | (situation.before_each_step(zone, "held_h") >= least_h - 1e-6))
