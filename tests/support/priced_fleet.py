"""Made-up homes that answer prices with the real planner, and other cases to show."""

from dataclasses import replace
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import DAY, HOUR
from flexadr.flexibility.forecast import Forecast
from flexadr.flexibility.response.design import Aim
from flexadr.flexibility.response.fit import FitOptions, PriceHistory, fit_function
from flexadr.flexibility.response.function import FlexibilityFunction, Verdict
from flexadr.flexibility.response.planned import run_planner
from flexadr.flexibility.site import Site
from flexadr.measurement.calendar import Calendar, wall_slots
from flexadr.simulation.made_up import bump, made_up_outdoor_c
from flexadr.simulation.noise import drift

NOMINAL, BOUNDS = 0.25, (0.25, 0.45)
START = datetime(2026, 1, 5, tzinfo=UTC)
_REPLAN = 6 * HOUR


def london_realigned(history):
    """The Low Carbon London file's first half-year, with each load beside the price that it met.

    As published, the load lies 184 days and one step after its price (it peaks in July), and the
    price is in clock time where the load is in UTC.
    """
    grid = TimeGrid(history.grid.start, history.grid.step, history.grid.count - 184 * 48 - 1)
    slots = wall_slots(grid, london := ZoneInfo("Europe/London"))
    price, outdoor_c = history.price[slots - slots[0]], history.outdoor_c[: grid.count]
    load_kw = history.load_kw[-grid.count :]
    return PriceHistory(grid, load_kw, price, outdoor_c, london, Calendar("GB-ENG"))


def three_buildings():
    """Slow, middling and fast. The paper gives its three only as a figure, so these are made up.

    Each takes 10 kW and sheds it along a bump, then makes all of it up along a wider one.
    """
    hours, found = np.arange(4 * 120) / 4 + 0.125, {}
    for name, (depth_kw, lowered_h, rebound_h) in {
        "slow": (5.0, 36, 80),
        "middling": (4.0, 10, 12),
        "fast": (8.0, 2.5, 3),
    }.items():
        rise = 1 - np.exp(-hours / (lowered_h / 8))
        lowered = depth_kw * rise * np.clip(4 * (1 - hours / lowered_h), 0, 1)
        rebound = np.sin(np.pi * np.clip((hours - lowered_h) / rebound_h, 0, 1)) ** 2
        change_kw = rebound * lowered.sum() / rebound.sum() - lowered
        curves = (change_kw, change_kw, change_kw)
        found[name] = FlexibilityFunction(
            HOUR / 4, 0, *curves, Verdict.RESPONDS, np.full(24, 10.0), 1.0
        )
    return found


def _home(number, random):
    """Each has a heat pump, and two in three a battery; no two find the same price worth it."""
    low_c = random.uniform(19.5, 21)
    assets = [
        {
            "name": "house",
            "kind": "zone",
            "resistance_k_per_kw": random.uniform(4, 8),
            "capacity_kwh_per_k": random.uniform(2, 8),
            "power_kw": random.uniform(1.8, 2.4),
            "cop": 3,
            "comfort_c": [low_c, low_c + random.uniform(1, 2.5)],
            "temperature_c": low_c,
        }
    ]
    if number % 3:
        battery = {"name": "battery", "kind": "battery", "capacity_kwh": random.uniform(3, 8)}
        wear = random.uniform(0, 0.15)
        assets.append(battery | {"power_kw": random.uniform(1, 2), "wear_cost_per_kwh": wear})
    return Site(name=f"home-{number}", timezone="UTC", assets=assets, step="60m")


class Fleet:
    """The homes have lived through `days` of trial prices, and it is now midnight."""

    def __init__(self, seed, size, days):
        random = np.random.default_rng([4, seed])
        self.grid = grid = TimeGrid(START, HOUR, 24 * (days + 4))
        hour, self.now = np.arange(grid.count) % 24 + 0.5, 24 * days
        self.outdoor_c = made_up_outdoor_c(grid, UTC, random).values
        self.homes = []
        for number in range(size):
            habit_kw = 0.4 + 0.6 * bump(hour, random.normal(7.7, 0.5), 1.2)
            habit_kw += random.uniform(1.5, 2.5) * bump(hour, random.normal(18.7, 0.6), 1.7)
            load_kw = habit_kw * np.exp(0.12 * drift(random, grid, 2 * HOUR))
            forecast = Forecast(grid, load_kw=load_kw, outdoor_c=self.outdoor_c)
            self.homes.append((_home(number, random), forecast))
        self.price = np.full(grid.count, NOMINAL)
        for day in range(days - 1):
            first = 24 * day + random.integers(13, 20)
            self.price[first : first + random.integers(2, 7)] += round(
                random.uniform(0.01, 0.12), 2
            )
        runs = [
            run_planner(site, replace(forecast, price=self.price), range(self.now), None, _REPLAN)
            for site, forecast in self.homes
        ]
        self.past_kw = sum(grid_kw for grid_kw, _ in runs)
        self._states = [states[-1] for _, states in runs]

    def fitted(self):
        past = TimeGrid(START, HOUR, self.now)
        columns = (self.past_kw, self.price[: self.now], self.outdoor_c[: self.now])
        return fit_function(PriceHistory(past, *columns), FitOptions(length=DAY))

    def run(self, price, replan=_REPLAN):
        """The fleet's load from now on, for as long as `price` lasts."""
        whole, steps = self.price.copy(), range(self.now, self.now + len(price))
        whole[steps] = price
        return sum(
            run_planner(site, replace(forecast, price=whole), steps, states, replan)[0]
            for (site, forecast), states in zip(self.homes, self._states, strict=True)
        )

    def aim(self, share):
        """A limit at that share of tomorrow's peak, watched until the noon after."""
        nominal, nothing = np.full(36, NOMINAL), np.full(36, np.nan)
        baseline_kw = self.run(nominal)
        limit_kw = np.full(36, share * baseline_kw.max())
        return Aim(baseline_kw, nominal, slice(0, 24), nothing, limit_kw)

    def iterated(self, shadow, rounds=30):
        """Answers each adder with new plans, until they fit or the rounds are used up."""
        while not shadow.fits and shadow.rounds < rounds:
            before = shadow.adder
            shadow = shadow.answered(self.run(NOMINAL + np.array(before)))
            if shadow.adder == before:
                break
        return shadow
