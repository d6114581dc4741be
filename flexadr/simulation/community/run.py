"""One method through one world, and what came of it."""

from collections.abc import Callable
from dataclasses import astuple, dataclass

import numpy as np

from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.measurement.settlement.imbalance import settle_imbalance
from flexadr.portfolio.community.description import PERIOD
from flexadr.portfolio.community.solar import SolarLedger
from flexadr.simulation.community.houses import Flows, Houses
from flexadr.simulation.community.methods import Control
from flexadr.simulation.community.world import TICKS_PER_PERIOD

_USUAL_COP = 3.5
_TOLERANCE_KW = 1e-6


@dataclass(frozen=True, slots=True)
class Outcome:
    """Sums over the days that count, so that outcomes add up.

    `stock_cost` prices the energy that batteries and heat stores lost over the run. A limit breach
    is a period whose mean is past the limit. A tank breach is a house and period in which the tank
    was under its minimum at any tick. `cold_kh` is per house, below its comfort band, and
    `warmth_kh` is per house, above its setpoint (negative below).
    """

    hours: float
    day_ahead_cost: float
    imbalance_cost: float
    wear_cost: float
    stock_cost: float
    used_kwh: float
    own_solar_kwh: float
    planned_use_kwh: float
    planned_solar_kwh: float
    imbalance_kwh: float
    unserved_kwh: float
    limit_breaches: float
    hot_water_breaches: float
    buffer_breaches: float
    cold_kh: float
    warmth_kh: float

    def __add__(self, other: "Outcome") -> "Outcome":
        return Outcome(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def cost(self) -> float:
        return self.day_ahead_cost + self.imbalance_cost + self.wear_cost + self.stock_cost

    @property
    def solar_share(self) -> float:
        return self.own_solar_kwh / (self.used_kwh or 1.0)

    @property
    def planned_solar_share(self) -> float:
        return self.planned_solar_kwh / (self.planned_use_kwh or 1.0)


class Run:
    """`trace` has, for each tick, the fields of `Flows` and then the batteries' energy."""

    def __init__(self, control: Control, progress: Callable[[float], None] | None = None) -> None:
        self._control, self._world = control, (world := control.world)
        houses, r, count = Houses(world), world.community.ratings, world.grid.count
        self._first = world.grid.index(world.midnights[1])
        self.trace = np.empty((count, len(Flows._fields) + 1))
        self._under = np.zeros((2, count // TICKS_PER_PERIOD, r.count), np.bool_)
        self._above_k = np.empty((count, r.count))
        self._stock_kwh = 0.0
        flows = Flows(float(world.load_kw[0] - world.pv_kw[0]), float(world.pv_kw[0]), 0, 0, 0)
        for tick in range(count):
            if tick == self._first:
                self._stock_kwh = _stock_kwh(houses)
            flows = houses.run(tick, *control.act(tick, houses, flows))
            self.trace[tick] = (*flows, houses.soc @ houses.battery_kwh)
            self._under[0, tick // TICKS_PER_PERIOD] |= houses.hot_c < r.hot_min_c
            self._under[1, tick // TICKS_PER_PERIOD] |= houses.buffer_c < r.buffer_min_c
            self._above_k[tick] = houses.indoor_c - r.setpoint_c
            if progress and tick % 48 == 0:
                progress(tick / count)
        self._stock_kwh -= _stock_kwh(houses)
        self._periods = TimeGrid.covering(world.midnights[1], world.midnights[-1], PERIOD)

    @property
    def meter_kw(self) -> Series:
        return Series(self._periods, Series(self._world.grid, self.trace[:, 0]).on(self._periods))

    @property
    def programme_kw(self) -> Series:
        return Series(self._periods, self._control.promised[0, -self._periods.count :])

    def outcome(self) -> Outcome:
        world, community, first = self._world, self._world.community, self._first
        tick_h, period_h, periods = world.grid.step_h, self._periods.step_h, self._periods.count
        _, pv_kw, battery_kw, heat_kw, unserved_kw, battery_kwh = self.trace.T
        used_kw = world.load_kw[: world.grid.count] - unserved_kw + heat_kw
        ledger = SolarLedger(community.battery_efficiency)
        solar_kw, _ = ledger.add_all(used_kw, pv_kw, battery_kw, battery_kwh, tick_h)
        promised_kw, planned_kw, planned_solar_kw = self._control.promised[:, -periods:]
        meter_kw, price = self.meter_kw.values, world.price.values[-periods:]
        totals = settle_imbalance(self.programme_kw, self.meter_kw, world.imbalance).totals()
        beyond_kw = np.maximum(meter_kw - community.limit_kw, -meter_kw - community.most_export_kw)
        above_k = self._above_k[first:]

        def kwh(by_tick_kw: Floats) -> float:
            return float(by_tick_kw[first:].sum()) * tick_h

        cold_k = np.maximum(-above_k - community.ratings.comfort_band_k, 0)
        return Outcome(
            hours=periods * period_h,
            day_ahead_cost=float(promised_kw @ price) * period_h,
            imbalance_cost=float(totals["imbalance_cost"]),
            wear_cost=kwh(np.maximum(-battery_kw, 0)) * community.wear_cost_per_kwh,
            stock_cost=self._stock_kwh * float(price.mean()),
            used_kwh=kwh(used_kw),
            own_solar_kwh=kwh(solar_kw),
            planned_use_kwh=float(planned_kw.sum()) * period_h,
            planned_solar_kwh=float(planned_solar_kw.sum()) * period_h,
            imbalance_kwh=float(totals["short_kwh"] + totals["long_kwh"]),
            unserved_kwh=kwh(unserved_kw),
            limit_breaches=int((beyond_kw > _TOLERANCE_KW).sum()),
            hot_water_breaches=int(self._under[0, -periods:].sum()),
            buffer_breaches=int(self._under[1, -periods:].sum()),
            cold_kh=float(cold_k.mean(axis=1).sum()) * tick_h,
            warmth_kh=float(above_k.mean(axis=1).sum()) * tick_h,
        )


def _stock_kwh(houses: Houses) -> float:
    """As electricity."""
    return float(houses.soc @ houses.battery_kwh) + houses.heat_kwh / _USUAL_COP
