"""Made-up flexibility maps: one by its figures, or a varied fleet from a seed."""

from datetime import UTC, datetime, timedelta

import numpy as np

from flexadr.core.flexmap import FlexibilityMap, Offers
from flexadr.core.timegrid import TimeGrid
from flexadr.portfolio.fleet import Fleet

START = datetime(2026, 3, 5, tzinfo=UTC)
QUARTER = timedelta(minutes=15)
DAY_GRID = TimeGrid(START, QUARTER, 96)


def site(holds_kw, *, cost=0.1, partial=True, back=0.0, back_h=0.0, baseline_kw=20.0):
    """The same offers all day, both ways. `back` is the share of the energy that rebounds."""
    count = DAY_GRID.count
    power_kw = np.broadcast_to(np.asarray(holds_kw, float), (count, 4))
    priced_kwh = np.where(power_kw[:, 1] > 0, power_kw[:, 1], power_kw[:, 0] / 4)
    every = np.ones(count)
    offers = Offers(
        power_kw, every * cost, np.full(count, partial), back * priced_kwh, every * back_h
    )
    return FlexibilityMap(DAY_GRID, every * baseline_kw, offers, offers)


def fleet_of(**maps):
    return Fleet.of(maps, DAY_GRID)


def profile(first, values_kw):
    wanted_kw = np.zeros(DAY_GRID.count)
    wanted_kw[first : first + len(values_kw)] = values_kw
    return wanted_kw


def varied_maps(count, seed=0):
    """Batteries, heat pumps, cars that come and go, and on/off loads, of very different sizes."""
    random, hours, maps = np.random.default_rng(seed), np.arange(96) / 4, {}
    for number in range(count):
        kind, size_kw = random.integers(4), random.lognormal(1.5, 0.8)
        daily = 1 + 0.4 * np.sin((hours - random.uniform(0, 24)) * np.pi / 12)
        sides = []
        for _ in range(2):
            lasts_h = random.uniform(0.5, 4)
            holds = np.minimum(1, lasts_h / np.array([0.25, 1, 2, 4]))
            level = daily if kind == 1 else np.ones(96)
            if kind == 2:
                level = 1.0 * ((hours < random.uniform(6, 9)) | (hours > random.uniform(15, 20)))
            one = site(
                size_kw * np.outer(level, holds == 1 if kind == 3 else holds),
                cost=random.uniform(0.01, 0.25) * np.roll(daily, random.integers(96)),
                partial=kind != 3,
                back=random.uniform(0.4, 1.15),
                back_h=random.uniform(1, 6),
            )
            sides.append(one.increase)
        maps[f"site-{number}"] = FlexibilityMap(DAY_GRID, 1.5 * size_kw * daily, *sides)
    return maps
