"""Many sites' flexibility maps on one grid, as arrays with a row for each site."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from flexadr.core.errors import InputError
from flexadr.core.flexmap import HOLDS, Direction, FlexibilityMap, Offers
from flexadr.core.series import Series
from flexadr.core.timegrid import Bools, Floats, Ints, TimeGrid
from flexadr.core.times import HOUR
from flexadr.portfolio.offer import SMALLEST_KW

MAX_PERIODS = 400
MAX_CELLS = 20_000_000
# Where a map does not say, all of the energy is taken to come back within this time.
USUAL_REBOUND_H = 4.0
_LONGEST_REBOUND_H = 48.0
_HOLDS_H = np.array([hold / HOUR for hold in HOLDS])
_HOUR_COLUMN = HOLDS.index(HOUR)


@dataclass(frozen=True, slots=True, eq=False)
class Side:
    """One direction. The fields are those of `Offers`, by site and start period."""

    step_h: float
    known: Bools
    gives_holds: Bools
    power_kw: Floats
    cost_per_kwh: Floats
    partial: Bools
    rebound_kwh: Floats
    rebound_h: Floats

    def held_kw(self, first: int, end: int, rows: Ints | slice = slice(None)) -> Floats:
        """What each site can hold from period `first` up to `end`; 0 where that is not known.

        Past a site's longest known hold, that hold's energy is spread thinner. A site that gives
        no holds is taken at its smallest single period.
        """
        hours = (end - first) * self.step_h
        holds_kw, stated_kw = self.power_kw[rows, first], np.full(1, np.nan)
        column = min(int(np.searchsorted(_HOLDS_H, hours - 1e-9)), len(HOLDS) - 1)
        for each in range(column + 1):
            spread_kw = holds_kw[:, each] * min(1.0, _HOLDS_H[each] / hours)
            stated_kw = np.where(np.isnan(spread_kw), stated_kw, spread_kw)
        least_kw = self.power_kw[rows, first:end, 0].min(axis=1)
        gives_holds = self.gives_holds[rows]
        held_kw = np.where(gives_holds, np.minimum(stated_kw, least_kw), least_kw)
        whole_kw = np.where(gives_holds, holds_kw[:, column], holds_kw[:, 0])
        usable = self.partial[rows, first] | (np.abs(held_kw - whole_kw) < SMALLEST_KW)
        usable &= self.known[rows, first:end].all(axis=1) & np.isfinite(held_kw)
        return np.where(usable & (held_kw >= SMALLEST_KW), held_kw, 0.0)

    def rebound(self, first: int, full_kwh: Floats) -> tuple[Floats, Ints]:
        """For holds of `full_kwh`: the share of energy that comes back, and in how many periods.

        A hold with more energy than the one that the map describes takes longer in proportion.
        """
        hour_kw, single_kw = self.power_kw[:, first, _HOUR_COLUMN], self.power_kw[:, first, 0]
        shortest_h = np.where(self.gives_holds, max(self.step_h, _HOLDS_H[0]), 1.0)
        priced_kwh = np.where(hour_kw >= SMALLEST_KW, hour_kw, single_kw * shortest_h)
        priced_kwh = np.fmax(priced_kwh, SMALLEST_KW)
        back_kwh, hours = self.rebound_kwh[:, first], self.rebound_h[:, first]
        share = np.where(np.isfinite(back_kwh), np.maximum(back_kwh, 0) / priced_kwh, 1.0)
        hours = np.where(hours > 0, hours, USUAL_REBOUND_H * (share > 0))
        hours = np.minimum(hours * np.maximum(1.0, full_kwh / priced_kwh), _LONGEST_REBOUND_H)
        return share, np.ceil(hours / self.step_h - 1e-6).astype(np.int64)


class Fleet:
    """`rows` gives each of `sites` its row. NaN in `baseline_kw` marks what is not known."""

    def __init__(self, maps: Mapping[str, FlexibilityMap], grid: TimeGrid) -> None:
        _check_size(len(maps), grid)
        self.grid, self.sites = grid, tuple(maps)
        self.rows = {site: row for row, site in enumerate(maps)}
        self._cuts = [_cut(each, grid) for each in maps.values()]
        baselines_kw = [each.baseline_kw[part] for each, part in self._cuts]
        self.baseline_kw: Floats = np.array(baselines_kw).reshape(len(maps), grid.count)
        self._stack: FlexibilityMap | None = None
        self._sides: dict[Direction, Side] = {}

    @classmethod
    def of(cls, maps: Mapping[str, FlexibilityMap], grid: TimeGrid) -> "Fleet":
        """From each site's map, whatever its own grid. Raises `InputError` past the limits."""
        return cls(maps, grid)

    @classmethod
    def stacked(cls, sites: Sequence[str], maps: FlexibilityMap) -> "Fleet":
        """From one map whose every array has a leading axis, with a row for each site."""
        fleet = cls({}, maps.grid)
        _check_size(len(sites), maps.grid)
        fleet.sites, fleet.rows = tuple(sites), {site: row for row, site in enumerate(sites)}
        fleet.baseline_kw, fleet._stack = maps.baseline_kw, maps
        return fleet

    def side(self, direction: Direction) -> Side:
        """Stacked on first use, since most requests are for one direction."""
        if direction not in self._sides:
            if self._stack is None:
                cuts = [(each.offers(direction), part) for each, part in self._cuts]
                offers, gives_holds = _stacked(cuts, self.grid)
            else:
                offers = self._stack.offers(direction)
                gives_holds = np.asarray(np.isfinite(offers.power_kw[:, :, 1:]).any(axis=(1, 2)))
            self._sides[direction] = Side(
                self.grid.step_h,
                np.isfinite(self.baseline_kw),
                gives_holds,
                offers.power_kw,
                np.where(np.isfinite(offers.cost_per_kwh), offers.cost_per_kwh, 0.0),
                offers.partial,
                offers.rebound_kwh,
                offers.rebound_h,
            )
        return self._sides[direction]

    def by_site(self, values: Mapping[str, float], default: float) -> Floats:
        return np.array([values.get(site, default) for site in self.sites], np.float64)


def _check_size(sites: int, grid: TimeGrid) -> None:
    if not 1 <= grid.count <= MAX_PERIODS or sites * grid.count > MAX_CELLS:
        raise InputError(
            f"a portfolio takes 1 to {MAX_PERIODS} periods and {MAX_CELLS:,} site-periods, not "
            f"{grid.count} periods of {sites} sites; split it by day or congestion point"
        )


def per_period(values: ArrayLike, grid: TimeGrid, name: str) -> Floats:
    """One finite number for each period. Raises `InputError`."""
    array = np.asarray(values, np.float64)
    if array.shape != (grid.count,) or not np.isfinite(array).all():
        raise InputError(f"{name} needs one finite number for each of the {grid.count} periods")
    return array


def _cut(flexibility: FlexibilityMap, grid: TimeGrid) -> tuple[FlexibilityMap, slice]:
    own = flexibility.grid
    first, off_grid = divmod(grid.start - own.start, own.step)
    if own.step == grid.step and not off_grid and 0 <= first <= own.count - grid.count:
        return flexibility, slice(first, first + grid.count)
    return flexibility.rebased(grid, Series(own, flexibility.baseline_kw).on(grid)), slice(None)


def _stacked(cuts: Sequence[tuple[Offers, slice]], grid: TimeGrid) -> tuple[Offers, Bools]:
    """With a leading axis for the sites, and whether each of them states holds."""
    power_kw, cost, partial, rebound_kwh, rebound_h = (
        np.array([getattr(offers, field.name)[part] for offers, part in cuts])
        for field in fields(Offers)
    )
    shape = (len(cuts), grid.count)
    power_kw = power_kw.reshape(*shape, len(HOLDS))
    gives_holds = np.asarray(np.isfinite(power_kw[:, :, _HOUR_COLUMN]).any(axis=1))
    for row in np.flatnonzero(~gives_holds).tolist():  # near its end, a map knows no long hold
        gives_holds[row] = np.isfinite(cuts[row][0].power_kw[:, 1:]).any()
    offers = Offers(
        power_kw,
        cost.reshape(shape),
        partial.reshape(shape).astype(np.bool_, copy=False),
        rebound_kwh.reshape(shape),
        rebound_h.reshape(shape),
    )
    return offers, gives_holds
