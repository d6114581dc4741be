"""The arithmetic that the estimators without a solver share: holds, cost and sums of offers."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from flexadr.core.flexmap import HOLDS, Direction, FlexibilityMap, Offers
from flexadr.core.timegrid import Floats, Ints, TimeGrid
from flexadr.core.times import DAY, HOUR
from flexadr.flexibility.estimators.situation import Situation

_HOUR_COLUMN = HOLDS.index(HOUR)
_NOISE_KW = 1e-6


def opposite(direction: Direction) -> Direction:
    return Direction.DECREASE if direction is Direction.INCREASE else Direction.INCREASE


def hold_steps(grid: TimeGrid) -> Ints:
    """The whole steps that each hold takes."""
    return np.array([-(-hold // grid.step) for hold in HOLDS])


def ahead(values: Floats, steps: int, beyond: float = 0.0) -> Floats:
    """For each step, a row of the `steps` values that start there."""
    padded = np.concatenate((values, np.full(steps, beyond)))
    rows: Floats = padded[np.arange(len(values))[:, None] + np.arange(steps)]
    return rows


def least_over_holds(values: Floats, grid: TimeGrid) -> Floats:
    """A column for each hold: the least value within it, and 0 if it runs past the grid."""
    steps = hold_steps(grid)
    return np.minimum.accumulate(ahead(values, steps[-1]), axis=1)[:, steps - 1]


def priced_column(power_kw: Floats) -> Ints:
    """By start, the hold that cost and rebound are given for: an hour or, failing that, less."""
    return np.where(power_kw[:, _HOUR_COLUMN] > _NOISE_KW, _HOUR_COLUMN, 0)


def in_column(table: Floats, column: Ints) -> Floats:
    return table[np.arange(len(table)), column]


class Activation:
    """For each start, taking the whole of the hold that is priced. Rows begin at the start."""

    def __init__(self, situation: Situation, direction: Direction, power_kw: Floats) -> None:
        self._situation, self._sign, self._holds_kw = situation, direction.sign, power_kw
        self._grid = grid = situation.plan.grid
        column = priced_column(power_kw)
        self.power_kw, self.steps = in_column(power_kw, column), hold_steps(grid)[column]
        self.energy_kwh = self.power_kw * self.steps * grid.step_h
        self._width = min(grid.count, (DAY + HOUR) // grid.step + 1)
        self.during = np.arange(self._width) < self.steps[:, None]

    def rows(self, values: Floats) -> Floats:
        """The hold and about a day after it; 0 past the grid."""
        return ahead(values, self._width)

    def after(self, values: Floats) -> Floats:
        return self.rows(values) * ~self.during

    def soonest_kw(self, owed_kwh: Floats, headroom_kw: Floats) -> Floats:
        """The rebound that makes up `owed_kwh` as soon as it can."""
        possible_kwh = np.cumsum(self.after(headroom_kw), axis=1) * self._grid.step_h
        made_up_kwh = np.minimum(possible_kwh, owed_kwh[:, None])
        return np.diff(made_up_kwh, axis=1, prepend=0.0) / self._grid.step_h

    def offers(
        self,
        owed_kwh: Floats,
        rebound_kw: Floats,
        *,
        baseline_kw: Floats | None = None,
        other_cost: Floats | float = 0.0,
        partial: bool = True,
    ) -> Offers:
        """What `rebound_kw` leaves of `owed_kwh` comes back after the plan, at the end price.

        `other_cost` is money that the meter does not show.
        """
        situation, step_h = self._situation, self._grid.step_h
        baseline_kw = situation.plan.grid_kw if baseline_kw is None else baseline_kw
        price, export_price = situation.horizon.price, situation.horizon.export_price
        before_kw = self.rows(baseline_kw)
        change_kw = self._sign * (self.power_kw[:, None] * self.during - rebound_kw)
        imported_kw = np.maximum(before_kw + change_kw, 0) - np.maximum(before_kw, 0)
        paid = self.rows(price) * imported_kw + self.rows(export_price) * (change_kw - imported_kw)
        left_kwh, end_price = (
            owed_kwh - rebound_kw.sum(axis=1) * step_h,
            situation.forecast.end_price,
        )
        later = -self._sign * left_kwh * (np.median(price) if end_price is None else end_price)
        peak_kw = max(situation.requests.peak_so_far_kw, baseline_kw.max())
        new_peak_kw = np.maximum(((before_kw + change_kw) * self.during).max(axis=1) - peak_kw, 0)
        demand_charge = situation.site.tariff.demand_charge_per_kw * new_peak_kw
        cost = paid.sum(axis=1) * step_h + later + demand_charge + other_cost
        last = ((rebound_kw > _NOISE_KW) * np.arange(1, self._width + 1)).max(axis=1)
        return Offers(
            power_kw=self._holds_kw,
            cost_per_kwh=per(cost, self.energy_kwh),
            partial=np.full(self._grid.count, partial),
            rebound_kwh=owed_kwh,
            rebound_h=np.maximum(last - self.steps, 0) * step_h,
        )


def added(parts: Sequence[Offers], room_kw: Floats, grid: TimeGrid) -> Offers:
    """The sum of several assets' offers, as far as the meter has room for it."""
    room_kw = least_over_holds(room_kw, grid)
    power_kw, shares = np.zeros_like(room_kw), []
    # What can be divided goes first; the rest only if the whole of it still fits.
    for part in sorted(parts, key=lambda each: not each.partial.all()):
        left_kw = np.maximum(room_kw - power_kw, 0)
        fits = part.partial[:, None] | (part.power_kw <= left_kw + _NOISE_KW)
        shares.append((part, np.minimum(part.power_kw, left_kw) * fits))
        power_kw += shares[-1][1]
    power_kw[power_kw < _NOISE_KW] = 0.0
    # What lasts a long hold lasts a short one, even where a lump no longer fits beside the rest.
    power_kw = np.maximum.accumulate(power_kw[:, ::-1], axis=1)[:, ::-1]
    column = priced_column(power_kw)
    cost, rebound_kwh, rebound_h, lump_kw, smooth_kw, total_kw = np.zeros((6, grid.count))
    for part, share_kw in shares:
        taken_kw = in_column(share_kw, column)
        total_kw += taken_kw
        cost += part.cost_per_kwh * taken_kw
        rebound_kwh += part.rebound_kwh * per(taken_kw, in_column(part.power_kw, column))
        rebound_h = np.maximum(rebound_h, part.rebound_h * (taken_kw > _NOISE_KW))
        lump_kw = np.maximum(lump_kw, taken_kw * ~part.partial)
        smooth_kw += taken_kw * part.partial
    return Offers(power_kw, per(cost, total_kw), smooth_kw >= lump_kw, rebound_kwh, rebound_h)


def as_map(
    grid: TimeGrid, baseline_kw: Floats, offers: Callable[[Direction], Offers]
) -> FlexibilityMap:
    """With NaN for the holds that run past the grid, where nothing is known."""
    inside = np.arange(grid.count)[:, None] + hold_steps(grid) <= grid.count
    sides = (
        replace(side, power_kw=np.where(inside, side.power_kw, np.nan))
        for side in map(offers, Direction)
    )
    return FlexibilityMap(grid, baseline_kw, *sides)


def per(amount: Floats, size: Floats) -> Floats:
    """0 where the size is nothing."""
    return np.where(size > _NOISE_KW, amount / np.maximum(size, _NOISE_KW), 0.0)
