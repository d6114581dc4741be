"""Every activation that an allocation may choose from, as arrays with a row for each."""

from dataclasses import dataclass

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.flexmap import Direction
from flexadr.core.timegrid import Floats, Ints, TimeGrid
from flexadr.core.times import HOUR
from flexadr.portfolio.day_ahead.goal import Goal
from flexadr.portfolio.dispatch import Conditions
from flexadr.portfolio.fleet import Fleet, per_period
from flexadr.portfolio.openings import Openings, windows
from flexadr.portfolio.schedule import Turn

MAX_OPTION_CELLS = 40_000_000


@dataclass(frozen=True, slots=True)
class _Source:
    openings: Openings
    rows: Ints
    spans: Ints


class Options:
    """Each taken in full: `change_kw` is signed and has the rebound, `value` is the objective's.

    A divisible option follows the wanted profile's shape. One that would cost its site more than it
    pays is left out; both scale with the part taken, so no part of the others is a loss.
    """

    def __init__(self, fleet: Fleet, goal: Goal, conditions: Conditions) -> None:
        grid = fleet.grid
        self._sources = [_source(fleet, goal, conditions, direction) for direction in Direction]
        sources = self._sources

        def gathered(field: str) -> np.ndarray:
            return np.concatenate([getattr(s.openings, field)[s.rows, s.spans] for s in sources])

        self.site: Ints = np.concatenate([each.rows for each in sources])
        if len(self.site) * grid.count > MAX_OPTION_CELLS:
            raise InputError(
                f"{len(self.site):,} possible activations over {grid.count} periods are too many; "
                "allocate each congestion point by itself"
            )
        self.first: Ints = np.concatenate([each.openings.first[each.spans] for each in sources])
        self.end: Ints = np.concatenate([each.openings.end[each.spans] for each in sources])
        self.rested: Ints = self.end + gathered("rest")
        self.partial = gathered("partial")
        self._sign = np.repeat([d.sign for d in Direction], [len(each.rows) for each in sources])
        periods = np.arange(grid.count)
        during = (self.first[:, None] <= periods) & (periods < self.end[:, None])
        power_kw = during * (1.0 if goal.wanted_kw is None else np.abs(goal.wanted(grid)))
        power_kw[~self.partial] = during[~self.partial]
        usable = np.where(self.partial, conditions.usable(fleet)[self.site], 1.0)
        power_kw *= (gathered("room_kw") * usable / power_kw.max(axis=1))[:, None]
        self.energy_kwh: Floats = power_kw.sum(axis=1) * grid.step_h
        rest_h = np.maximum(self.rested - self.end, 1) * grid.step_h
        back_kw = gathered("rebound_share") * self.energy_kwh / rest_h
        resting = (self.end[:, None] <= periods) & (periods < self.rested[:, None])
        power_kw -= resting * back_kw[:, None]
        power_kw *= self._sign[:, None]
        self.change_kw: Floats = np.asarray(power_kw, np.float64)
        self.value: Floats = gathered("cost_per_kwh") * self.energy_kwh
        if goal.co2_kg_per_kwh is not None:
            intensity = per_period(goal.co2_kg_per_kwh, grid, "the CO2 intensity")
            # Rebound past the grid's end is not free: it counts at the mean intensity.
            later_kw: Floats = -self._sign * back_kw * np.maximum(self.rested - grid.count, 0)
            self.value[:] = (self.change_kw @ intensity + later_kw * intensity.mean()) * grid.step_h

    def turn(self, option: int, part: float) -> Turn:
        source, at = self._sources[0], option
        if at >= len(source.rows):
            source, at = self._sources[1], at - len(source.rows)
        power_kw = np.abs(self.change_kw[option, self.first[option] : self.end[option]]) * part
        return source.openings.turn(source.rows.item(at), source.spans.item(at), power_kw.tolist())


def _source(fleet: Fleet, goal: Goal, conditions: Conditions, direction: Direction) -> _Source:
    grid = fleet.grid
    openings = Openings(fleet, direction, _spans(grid, goal, direction), conditions.reserved, False)
    hours = (openings.end - openings.first) * grid.step_h
    paid_per_kwh = goal.rates_per_kwh(fleet)[:, None] + goal.payment_per_kw / hours
    is_open = (openings.room_kw > 0) & (paid_per_kwh >= openings.cost_per_kwh)
    rows, spans = np.nonzero(is_open & (conditions.usable(fleet) > 0)[:, None])
    return _Source(openings, rows, spans)


def _spans(grid: TimeGrid, goal: Goal, direction: Direction) -> list[tuple[int, int]]:
    if goal.wanted_kw is None:
        hour = max(1, HOUR // grid.step)
        return [(first, min(first + hour, grid.count)) for first in range(0, grid.count, hour)]
    own = (each for each in windows(goal.wanted(grid)) if each.direction is direction)
    return [span for window in own for span in window.tiles(grid)]
