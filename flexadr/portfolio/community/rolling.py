"""The plan for the next hours, made again in every period against the programme."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import DAY, HOUR
from flexadr.flexibility.solver.search import Search
from flexadr.portfolio.community.balancing import SpreadForecast
from flexadr.portfolio.community.description import PERIOD, Community
from flexadr.portfolio.community.dispatch import HeatWish
from flexadr.portfolio.community.heat import PooledHeat
from flexadr.portfolio.community.outlook import Outlook
from flexadr.portfolio.community.pooled import TIME_LIMIT_S, PooledModel, Setting, usual_price
from flexadr.portfolio.community.programme import Programme
from flexadr.portfolio.community.stores import Stores

HORIZON_PERIODS = 48
# Four periods, then hours: only the first step is acted on.
_EDGES = np.array([0, 1, 2, 3, *range(4, HORIZON_PERIODS + 1, 4)])
_ROWS = ("grid_kw", "price", "solar_value", "battery_kwh", "heat_kwh", "buffer_c")


@dataclass(frozen=True, slots=True, eq=False)
class Intent:
    """For the period from `start`. `promised_kw` is the programme's; NaN where there is none.

    `stores` has a row for `start` and for each later hour count in `hours`.
    """

    start: datetime
    islanded: bool
    promised_kw: float
    grid_kw: float
    battery_kw: float
    heat_kw: float
    curtailed_kw: float
    wish: HeatWish
    hours: Floats
    stores: Floats


class RollingPlan:
    def __init__(self, community: Community) -> None:
        self._community, self._heat = community, PooledHeat(community.ratings)
        self._search = Search(TIME_LIMIT_S)
        self._promised: dict[str, Series] = {}
        self.spread = SpreadForecast()

    @property
    def day_ahead_price(self) -> Series | None:
        return self._promised.get("price")

    def follow(self, programme: Programme) -> None:
        """Lays it over what is known, of which eight days before and after it are kept."""
        own = programme.grid
        hot_c, buffer_c, floor_c, room_c = (programme.columns[name] for name in Stores._fields[2:])
        rows = dict(programme.columns) | {
            "price": programme.traded_price,
            "solar_value": np.full(own.count, programme.solar_value_per_kwh),
            "heat_kwh": self._heat.stored_kwh(hot_c, buffer_c, floor_c, room_c),
        }
        grid = TimeGrid.covering(own.start - 8 * DAY, own.end + 8 * DAY, PERIOD)
        for name in _ROWS:
            values = Series(own, rows[name]).on(grid)
            if name in self._promised:
                values = np.where(np.isnan(values), self._promised[name].on(grid), values)
            self._promised[name] = Series(grid, values)

    def plan(self, start: datetime, periods: Outlook, stores: Stores, islanded: bool) -> Intent:
        """`periods` is the outlook from `start`. Raises `PlanningError` if the solver fails."""
        count = len(periods.load_kw)
        edges = np.append(_EDGES[count > _EDGES], count)
        grid, lengths = TimeGrid(start, PERIOD, count), np.diff(edges)

        def by_step(values: Floats) -> Floats:
            return np.asarray(np.add.reduceat(values, edges[:-1]) / lengths)

        known = dict.fromkeys(_ROWS, np.full(count, np.nan))
        for name, each in self._promised.items():
            first = each.grid.index(start)
            inside = 0 <= first <= each.grid.count - count
            known[name] = each.values[first : first + count] if inside else each.on(grid)
        priced = np.isfinite(known["price"])
        mean_price = float(known["price"][priced].mean()) if priced.any() else 0.0
        price = by_step(np.where(priced, known["price"], mean_price))
        hours = lengths * (PERIOD / HOUR)
        planned_c = by_step(np.where(priced, known["buffer_c"], stores.buffer_c))
        nearness = np.exp((hours - np.cumsum(hours)) / 2)
        setting = Setting(
            start,
            hours,
            Outlook(*map(by_step, periods)),
            stores,
            planned_c + nearness * (stores.buffer_c - planned_c),
            usual_price(price, self._community),
            leeway=1.0,
            islanded=islanded,
        )
        model = PooledModel(self._community, self._heat, setting)
        solar_value = 0.0
        if islanded:
            model.island()
            model.value_end(model.battery_kwh, 0.0, 2 * setting.price, 2 * setting.price)
            model.value_end(model.heat.stored_kwh, 0.0, setting.price / 10, setting.price / 10)
        else:
            promised_kw = by_step(np.nan_to_num(known["grid_kw"]))
            spread = by_step(self.spread.expected(start, count))
            solar_value = self._price(model, setting, promised_kw, price, spread, known)
        values = model.solve(self._search, solar_value, firm_steps=1)
        states = (model.battery_kwh, model.solar_kwh, *model.heat.states.values())
        return Intent(
            start,
            islanded,
            float(known["grid_kw"][0]),
            0.0 if islanded else float(model.grid_kw.value(values)[0]),
            float(model.battery_kw.value(values)[0]),
            float(model.heat.power_kw.value(values)[0]),
            float(periods.pv_kw[0] - model.pv_kw.value(values)[0]),
            HeatWish(**{name: kw.value(values)[0] for name, kw in model.heat.flows.items()}),
            edges * (PERIOD / HOUR),
            np.vstack((stores, np.column_stack([each.value(values) for each in states]))),
        )

    def _price(
        self,
        model: PooledModel,
        setting: Setting,
        promised_kw: Floats,
        price: Floats,
        spread: Floats,
        known: dict[str, Floats],
    ) -> float:
        """Leaving the programme costs a toll on top of what the energy is likely to be worth.
        Returns the value given to a kWh of own solar."""
        usual, wear, hours = setting.price, self._community.wear_cost_per_kwh, setting.hours
        mean_price = float(price @ hours / hours.sum())
        solar_value = float(np.nan_to_num(known["solar_value"][0]))
        if self._community.passive_balancing:
            worth, toll = price + spread, np.full(len(price), self.spread.half_gap + 0.15 * usual)
            lacking, spare = (
                max(float(price.max()), 0) + solar_value,
                max(mean_price - wear, 0) * 0.7,
            )
        else:
            # Nearly flat, so that no price is a reason to leave the programme; it only picks the
            # moment for what cannot be kept. Later is better, since errors may cancel.
            level = max(mean_price, usual / 2)
            worth = level + 0.1 * np.clip(price - mean_price, -usual, usual)
            toll = (0.4 * usual + wear / 2) * (1 - 0.01 * np.cumsum(hours))
            lacking = spare = level - wear / 2
            solar_value = min(solar_value, 1.5 * float(toll[-1]))
        # Near the top of the dial, own solar comes before the programme and any passing price.
        solar_value = max(solar_value, usual * (0.05 + 3 * self._community.dial**3))
        model.price_meter(promised_kw, worth + toll, worth - toll)
        model.problem.objective += [
            model.foreign_kwh * solar_value,
            model.solar_kwh[-1:] * (-0.7 * solar_value),
        ]
        battery_kwh, heat_kwh = np.nan_to_num([known["battery_kwh"][-1], known["heat_kwh"][-1]])
        model.value_end(model.battery_kwh, battery_kwh, lacking, spare)
        heat_value = (max(mean_price, usual / 2) + solar_value / 2) / model.heat.cop
        model.value_end(model.heat.stored_kwh, heat_kwh, heat_value, 0.5 * heat_value)
        return solar_value
