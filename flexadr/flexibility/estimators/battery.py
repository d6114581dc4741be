"""What each battery can do beside its plan, in closed form.

An idle battery can charge at full power for (E_max - E) / (efficiency x power) hours, and
discharge for efficiency x (E - E_min) / power. Here that is solved for the power that lasts each
hold, on top of a plan that may itself charge and discharge meanwhile.
"""

import numpy as np

from flexadr.core.flexmap import Direction, Offers
from flexadr.core.timegrid import Floats, Ints
from flexadr.flexibility.assets.battery import Battery
from flexadr.flexibility.estimators import holds
from flexadr.flexibility.estimators.situation import Situation

_NEWTON_STEPS = 8


def battery_offers(situation: Situation, direction: Direction) -> list[Offers]:
    """One for each battery."""
    batteries = [asset for asset in situation.site.assets if isinstance(asset, Battery)]
    return [_offers(situation, battery, direction) for battery in batteries]


def _headroom_kw(situation: Situation, battery: Battery, direction: Direction) -> Floats:
    discharge_kw = battery.discharge_kw or battery.power_kw
    extreme_kw = battery.power_kw if direction is Direction.INCREASE else -discharge_kw
    return situation.headroom_kw(battery, direction, extreme_kw)


def _offers(situation: Situation, battery: Battery, direction: Direction) -> Offers:
    grid, sign, back = situation.plan.grid, direction.sign, holds.opposite(direction)
    steps, planned_kw = holds.hold_steps(grid), situation.plan.assets[battery.name].power_kw
    along_kw = holds.ahead(sign * planned_kw, steps[-1])
    free_kw = np.minimum(_headroom_kw(situation, battery, direction), situation.room_kw(direction))
    recovery_kw = situation.recovery_kw(_headroom_kw(situation, battery, back), back)

    edge_kwh = holds.ahead(_edge_kwh(situation, battery, direction, recovery_kw), steps[-1])
    start_kwh = sign * situation.before_each_step(battery, "soc") * battery.capacity_kwh
    slopes = grid.step_h * battery.efficiency ** np.array([sign, -sign])
    power_kw = holds.least_over_holds(free_kw, grid)
    power_kw = _largest_kw(power_kw, along_kw, steps, slopes, edge_kwh - start_kwh[:, None])
    left_kwh = _throughput_left_kwh(situation, battery, steps[-1])
    power_kw = _largest_kw(power_kw, along_kw, steps, grid.step_h * np.array([1, -1]), left_kwh)

    taken = holds.Activation(situation, direction, power_kw)
    before_kw = taken.rows(planned_kw)
    after_kw = before_kw + sign * taken.power_kw[:, None] * taken.during
    moved_kwh = abs(_stored_kw(battery, after_kw) - _stored_kw(battery, before_kw)).sum(axis=1)
    owed_kwh = moved_kwh * grid.step_h * battery.efficiency**sign
    # Energy that is put in is discharged later, so an increase wears the battery as well.
    discharged_kwh = (np.maximum(-after_kw, 0) - np.maximum(-before_kw, 0)).sum(1) * grid.step_h
    wear = battery.wear_cost_per_kwh * (discharged_kwh + owed_kwh * (sign > 0))
    return taken.offers(owed_kwh, taken.soonest_kw(owed_kwh, recovery_kw), other_cost=wear)


def _stored_kw(battery: Battery, power_kw: Floats) -> Floats:
    return np.minimum(power_kw * battery.efficiency, power_kw / battery.efficiency)


def _edge_kwh(
    situation: Situation, battery: Battery, direction: Direction, recovery_kw: Floats
) -> Floats:
    """The farthest charge at each step's end (times the sign) that keeps every later promise."""
    run, sign = situation.plan.assets[battery.name], direction.sign
    planned_kwh = sign * run.states["soc"] * battery.capacity_kwh
    band_kwh = sign * battery.capacity_kwh * (battery.max_soc if sign > 0 else battery.floor_soc)
    edge_kwh = np.maximum(band_kwh, planned_kwh)
    if (target_kwh := situation.requests.stored_kwh.get(battery.name)) is not None:
        edge_kwh = np.where(np.isnan(target_kwh), edge_kwh, planned_kwh)
    # The least that the charge must move in each step, with the battery recovering all it may.
    least_kw = sign * _stored_kw(battery, run.power_kw - sign * recovery_kw)
    forced_kwh = np.cumsum(least_kw) * situation.plan.grid.step_h
    return np.minimum.accumulate((edge_kwh - forced_kwh)[::-1])[::-1] + forced_kwh


def _throughput_left_kwh(situation: Situation, battery: Battery, steps: int) -> Floats:
    """Of the cycle cap, up to each step of a hold, less what later promises will need."""
    run, day = situation.plan.assets[battery.name], situation.horizon.day
    step_h = situation.plan.grid.step_h
    used_kwh = run.states["throughput_kwh"] - abs(run.power_kw) * step_h
    may_stop_kw = np.where(
        run.power_kw > 0,
        situation.room_kw(Direction.DECREASE),
        situation.room_kw(Direction.INCREASE),
    )
    needed_kwh = np.cumsum(np.maximum(abs(run.power_kw) - may_stop_kw, 0)) * step_h
    by_midnight_kwh = needed_kwh[np.searchsorted(np.maximum.accumulate(day), day, "right") - 1]
    later_kwh = holds.ahead(by_midnight_kwh - needed_kwh, steps)
    return battery.daily_throughput_kwh - used_kwh[:, None] - later_kwh


def _largest_kw(
    most_kw: Floats, along_kw: Floats, steps: Ints, slopes: Floats, limit: Floats
) -> Floats:
    """By start and hold, the most that can be added to `along_kw` with a running sum in `limit`.

    The sum takes each power times the first of `slopes` if it is positive, else the second. It
    is linear in pieces, so Newton's method lands on the answer once it has the right piece.
    """
    within = np.arange(steps[-1]) < steps[:, None]
    added_kw = most_kw
    for _ in range(_NEWTON_STEPS):
        power_kw = along_kw[:, None] + added_kw[:, :, None]
        slope = np.where(power_kw >= 0, *slopes)
        spare = limit[:, None] - np.cumsum(slope * power_kw, axis=2)
        moves_kw = np.where(within, spare / np.maximum(np.cumsum(slope, axis=2), 1e-6), np.inf)
        added_kw, last_kw = np.clip(added_kw + moves_kw.min(axis=2), 0, most_kw), added_kw
        if abs(added_kw - last_kw).max() < 1e-7:
            break
    return added_kw
