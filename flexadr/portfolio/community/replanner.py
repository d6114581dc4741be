"""Keeps the programme and the limit in real time. It reads no clock and does no I/O."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.series import Series
from flexadr.core.timegrid import Bools, Floats, TimeGrid
from flexadr.core.times import HOUR, MINUTE, floor_time
from flexadr.flexibility.forecast import Forecast
from flexadr.flexibility.solver.program import PlanningError
from flexadr.measurement.settlement.imbalance import ImbalancePrices
from flexadr.portfolio.community.balancing import SpreadForecast
from flexadr.portfolio.community.description import PERIOD, Community
from flexadr.portfolio.community.dispatch import Dispatcher, HeatCommands, HeatWish, Weather
from flexadr.portfolio.community.outlook import Outlook, complete
from flexadr.portfolio.community.programme import Programme
from flexadr.portfolio.community.rolling import HORIZON_PERIODS, Intent, RollingPlan
from flexadr.portfolio.community.solar import SolarLedger
from flexadr.portfolio.community.stores import HouseStates, Stores

_ERROR_MEMORY_H = 0.33
_LOAD_ERROR_LASTS_H, _SUN_ERROR_LASTS_H = 2.0, 4.0


@dataclass(frozen=True, slots=True, eq=False)
class Readings:
    """States at `time`, and the community's mean powers since the last readings.

    `pv_kw` is positive, `battery_kw` is positive when charging, and `heat_kw` is the electricity
    of pumps and coils. `islanded` says that the connection is open.

    Houses marked in `battery_out` or `heat_out` run that part under its own control. It gets no
    command, the others make up for it, and its power is left out of `battery_kw` or `heat_kw`.
    """

    time: datetime
    houses: HouseStates
    grid_kw: float
    pv_kw: float
    battery_kw: float
    heat_kw: float
    islanded: bool = False
    battery_out: Bools | None = None
    heat_out: Bools | None = None

    @property
    def load_kw(self) -> float:
        return self.grid_kw + self.pv_kw - self.battery_kw - self.heat_kw


@dataclass(frozen=True, slots=True, eq=False)
class Commands:
    """To hold until the next call. `pv_limit_kw` is for all PV together, and may be infinite.

    `grid_kw` is what the meter should then show. `fault` is the solver's message if this period
    has no plan; the guards and the limit are kept even so. `programme_kw` is NaN where there is
    no programme.
    """

    battery_kw: Floats
    heat: HeatCommands
    pv_limit_kw: float
    grid_kw: float
    fault: str = ""
    programme_kw: float = math.nan


class Replanner:
    """Give it each programme with `follow` and each forecast with `expect`; call `step` every
    `tick`. Battery and heat are planned together in each new period, and when the connection opens
    or closes. Between plans the battery makes up for what the meter shows. One thread at a time.
    """

    def __init__(self, community: Community, tick: timedelta = 5 * MINUTE) -> None:
        if not MINUTE <= tick <= PERIOD:
            raise InputError("the tick must be from 1 to 15 minutes")
        self._community, self._tick = community, tick
        self._rolling, self._dispatcher = RollingPlan(community), Dispatcher(community, tick)
        self._ledger = SolarLedger(community.battery_efficiency)
        self._outlook: tuple[TimeGrid, Outlook] | None = None
        self._intent: Intent | None = None
        self._last_time: datetime | None = None
        self._fault, self._pv_limit_kw = "", math.inf
        self._metered_kwh = 0.0
        self._errors_kw = np.zeros(3)  # smoothed: load above its forecast, PV, and PV's forecast

    def follow(self, programme: Programme) -> None:
        """From the next period. Where there is no programme, the meter is kept near zero."""
        self._rolling.follow(programme)

    def expect(self, forecast: Forecast, hot_water_kw: Series | None = None) -> None:
        """Replaces the forecast. Up to 12 hours ahead are used, and its prices are not."""
        first = floor_time(forecast.grid.start + PERIOD - timedelta.resolution, PERIOD)
        grid = TimeGrid(first, PERIOD, max(0, (forecast.grid.end - first) // PERIOD))
        if not grid.count:
            raise InputError("the forecast covers no whole quarter hour")
        self._outlook = grid, complete(self._community, forecast, grid, hot_water_kw)

    def stores_at(self, moment: datetime) -> Stores:
        """Where the latest plan is by then, or at its end: the start for the next programme."""
        if (intent := self._intent) is None:
            raise InputError("there is no plan yet; call step first")
        ahead_h = (moment - intent.start) / HOUR
        stores = Stores(*(float(np.interp(ahead_h, intent.hours, row)) for row in intent.stores.T))
        return stores._replace(solar_kwh=max(0.0, min(stores.solar_kwh, stores.battery_kwh)))

    def memory(self) -> dict[str, Any]:
        """What it has learnt and no sensor shows, as JSON can hold it."""
        return {"solar_kwh": self._ledger.held_kwh, "spread": self._rolling.spread.to_record()}

    def recall(self, memory: Mapping[str, Any]) -> None:
        """Raises `InputError`, and changes nothing, for what `memory` did not give."""
        try:
            held_kwh = max(0.0, float(memory["solar_kwh"]))
            self._rolling.spread = SpreadForecast.from_record(memory["spread"])
        except (KeyError, TypeError, ValueError, AttributeError):
            raise InputError("it is not a re-planner's memory") from None
        self._ledger.held_kwh = held_kwh

    def step(self, readings: Readings, prices: ImbalancePrices | None = None) -> Commands:
        """Of `prices`, only periods that have ended are looked at.

        Raises `InputError`, and changes nothing, for readings that are not numbers or go back in
        time, and if the forecast does not cover their time.
        """
        now, periods = readings.time, self._checked(readings)
        start = floor_time(now, PERIOD)
        passed_h = (now - (self._last_time or now)) / HOUR
        self._dispatcher.leave_out(readings.heat_out)
        self._take_in(readings, periods, passed_h)
        intent = self._intent
        if intent is None or (intent.start, intent.islanded) != (start, readings.islanded):
            day_ahead = self._rolling.day_ahead_price
            if self._community.passive_balancing and prices and day_ahead:
                self._rolling.spread.learn(start, prices, day_ahead)
            intent = self._intent = self._plan(readings, start, periods)
        if self._last_time is None or start > self._last_time:
            # Of this period's past, the readings' mean is all that is known.
            self._metered_kwh = readings.grid_kw * ((now - start) / HOUR)
        self._last_time = now
        return self._command(readings, intent, periods, passed_h)

    def _checked(self, readings: Readings) -> Outlook:
        now = readings.time
        if now.tzinfo is None or (self._last_time is not None and now <= self._last_time):
            raise InputError("readings need a time with a UTC offset, later than the last ones'")
        if not math.isfinite(readings.load_kw):
            raise InputError("a power in the readings is not a number; give its last good value")
        readings.houses.check(self._community)
        shape = readings.houses.soc.shape
        for out in (readings.battery_out, readings.heat_out):
            if out is not None and (np.shape(out), out.dtype.kind) != (shape, "b"):
                raise InputError("battery_out and heat_out need true or false for each house")
        if self._outlook is None or not self._outlook[0].start <= now < self._outlook[0].end:
            raise InputError(f"no forecast covers {now.isoformat()}; pass one to expect")
        grid, outlook = self._outlook
        first = grid.index(now)
        return Outlook(*(each[first : first + HORIZON_PERIODS] for each in outlook))

    def _take_in(self, readings: Readings, periods: Outlook, passed_h: float) -> None:
        if not passed_h:
            return
        self._metered_kwh += readings.grid_kw * passed_h
        used_kw = readings.load_kw + readings.heat_kw
        battery_kwh = float(readings.houses.soc @ self._community.ratings.battery_kwh)
        self._ledger.add(used_kw, readings.pv_kw, readings.battery_kw, battery_kwh, passed_h)
        # The plan has every house's heat, so that of houses left out must not count as load too.
        left_out_kw = (
            (1 - self._dispatcher.heat_share) * self._intent.heat_kw if self._intent else 0
        )
        seen = (
            readings.load_kw - left_out_kw - periods.load_kw[0],
            self._sun_kw(readings, periods),
        )
        weight = -math.expm1(-passed_h / _ERROR_MEMORY_H)
        self._errors_kw += weight * (np.array([*seen, periods.pv_kw[0]]) - self._errors_kw)

    def _sun_kw(self, readings: Readings, periods: Outlook) -> float:
        """PV that is held at its limit says only that the sun gives at least so much."""
        held_back = readings.pv_kw >= 0.99 * self._pv_limit_kw
        return max(readings.pv_kw, float(periods.pv_kw[0]) if held_back else 0.0)

    def _plan(self, readings: Readings, start: datetime, periods: Outlook) -> Intent:
        ratings = self._community.ratings
        above_kw, pv_kw, forecast_pv_kw = self._errors_kw.tolist()
        dim_kw = 0.05 * float(ratings.pv_kw.sum()) + 1e-9
        lead_h = np.arange(len(periods.load_kw)) * (PERIOD / HOUR)
        brighter = min((pv_kw - forecast_pv_kw) / (forecast_pv_kw + dim_kw), 1.0)
        sun = 1 + brighter * np.exp(-lead_h / _SUN_ERROR_LASTS_H)
        load_kw = periods.load_kw + above_kw * np.exp(-lead_h / _LOAD_ERROR_LASTS_H)
        corrected = periods._replace(
            load_kw=np.maximum(load_kw, 0),
            pv_kw=periods.pv_kw * sun,
            solar_w_m2=periods.solar_w_m2 * sun,
        )
        stores = readings.houses.pooled(ratings, self._ledger.held_kwh)
        try:
            self._fault = ""
            return self._rolling.plan(start, corrected, stores, readings.islanded)
        except PlanningError as error:
            self._fault, still = str(error), (np.zeros(1), np.array([stores]))
            return Intent(start, readings.islanded, math.nan, math.nan, 0, 0, 0, HeatWish(), *still)

    def _command(
        self, readings: Readings, intent: Intent, periods: Outlook, passed_h: float
    ) -> Commands:
        community, dispatcher, soc = self._community, self._dispatcher, readings.houses.soc
        sun_kw = self._sun_kw(readings, periods)
        other_kw = readings.load_kw - sun_kw
        out_kw, in_kw = (0.0, 0.0)
        if not readings.islanded:
            out_kw, in_kw = map(float, community.usable_kw(np.array(sun_kw)))
        ours = True if readings.battery_out is None else ~readings.battery_out
        gives_kw, takes_kw = (kw * ours for kw in dispatcher.battery_room_kw(soc, 0.0))
        most_heat_kw = in_kw + float(gives_kw.sum()) - other_kw
        if readings.islanded:
            most_heat_kw = min(most_heat_kw, 1.2 * intent.heat_kw)
        weather = Weather(*(float(getattr(periods, name)[0]) for name in Weather._fields))
        heat = dispatcher.heat(readings.houses, intent.wish, weather, most_heat_kw, passed_h)
        other_kw += heat.power_kw

        aim_kw = self._aim_kw(readings.time, intent, other_kw + intent.curtailed_kw)
        battery_kw = aim_kw - other_kw - intent.curtailed_kw
        above_reserve_kw = dispatcher.battery_room_kw(soc, community.reserve_soc)[0] * ours
        battery_kw = max(battery_kw, -float(above_reserve_kw.sum()))
        # The limit comes before the programme and the reserve.
        battery_kw = min(max(battery_kw, -out_kw - other_kw), in_kw - other_kw)
        if battery_kw > 0:
            room_kw = takes_kw
        else:
            room_kw = above_reserve_kw if -battery_kw <= above_reserve_kw.sum() else gives_kw
        each_kw = dispatcher.batteries(soc, battery_kw, room_kw)
        grid_kw = other_kw + float(each_kw.sum())
        spilt_kw = -out_kw - grid_kw
        if intent.curtailed_kw > 1e-3:
            spilt_kw = max(spilt_kw, aim_kw - grid_kw)
        self._pv_limit_kw = math.inf
        if spilt_kw > 1e-3 and (community.curtailable or readings.islanded):
            self._pv_limit_kw = max(0.0, sun_kw - spilt_kw)
            grid_kw += sun_kw - self._pv_limit_kw
        return Commands(each_kw, heat, self._pv_limit_kw, grid_kw, self._fault, intent.promised_kw)

    def _aim_kw(self, now: datetime, intent: Intent, other_kw: float) -> float:
        """The meter's power that ends the period between the programme and the plan, as near as
        can be to what the battery's planned power gives."""
        as_planned_kw = other_kw + intent.battery_kw
        ends_kw = [kw for kw in (intent.promised_kw, intent.grid_kw) if not math.isnan(kw)]
        if intent.islanded or not ends_kw:
            return as_planned_kw
        left_h = max(intent.start + PERIOD - now, self._tick) / HOUR
        low_kw, high_kw = (
            (kw * (PERIOD / HOUR) - self._metered_kwh) / left_h
            for kw in (min(ends_kw), max(ends_kw))
        )
        return min(max(as_planned_kw, low_kw), high_kw)
