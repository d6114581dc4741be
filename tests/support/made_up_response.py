"""Made-up histories whose response to the price is known. Each seed draws another kind."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.flexibility.response.fit import PriceHistory
from flexadr.simulation.made_up import bump, local_clock, made_up_outdoor_c
from flexadr.simulation.noise import drift

SHAPES = ("rebound", "delayed", "box", "lasting", "slow", "anticipating")
PRICES = ("market", "jittered", "events", "levels")
ZONES = ("Europe/Amsterdam", "America/Chicago", "UTC")


@dataclass(frozen=True)
class Case:
    """`true_kw` is the step response from a day before the rise to two days after."""

    history: PriceHistory
    true_kw: np.ndarray
    label: str

    def error(self, function, hours=24):
        """The root mean square error over the first hours, as a share of the true response's."""
        part = slice(function.lead, function.lead + round(hours / function.step_h))
        miss_kw = function.change_kw[part] - self.true_kw[part]
        return float(np.linalg.norm(miss_kw) / np.linalg.norm(self.true_kw[part]))

    def coverage(self, function, hours=24):
        inside = (function.low_kw <= self.true_kw) & (self.true_kw <= function.high_kw)
        return float(inside[function.lead :][: round(hours / function.step_h)].mean())


def step_response(shape, hours, pace):
    """With a largest fall of 1."""
    t = np.maximum(hours, 0) / pace
    after = {
        "none": 0 * t,
        "rebound": -np.exp(-t / 2) + 0.35 * np.exp(-t / 6),
        "delayed": -bump(t, 3, 1.0) + 0.4 * bump(t, 8, 2.0),
        "box": -1.0 * (t < 3) + 0.5 * ((t >= 3) & (t < 8)),
        "lasting": -0.4 - 0.6 * np.exp(-t / 3),
        "slow": -(1 - np.exp(-(t + 0.5) / 2)) * np.exp(-t / 8),
        "anticipating": -np.exp(-t / 3),
    }[shape]
    before = 0.9 * np.exp(np.minimum(hours, 0) / (2 * pace)) * (shape == "anticipating")
    return np.where(hours >= 0, after, before) / (-after.min() or 1.0)


def _price(kind, grid, hour, outdoor_c, random):
    """Each has the load's own morning and evening peaks."""
    daily = 0.2 + 0.06 * bump(hour // 1, 8, 1.5) + 0.12 * bump(hour // 1, 18.5, 2)
    hourly = TimeGrid(grid.start, HOUR, int(grid.count * grid.step_h) + 1)
    held = (np.arange(grid.count) * grid.step_h).astype(int)
    if kind == "fixed":
        return daily
    if kind == "market":
        wander = 0.04 * drift(random, hourly, 5 * HOUR) + 0.03 * drift(random, hourly, 3 * DAY)
        return daily + wander[held] - 0.004 * (outdoor_c - 10)
    if kind == "jittered":
        return daily + 0.03 * random.standard_normal(grid.count)
    if kind == "levels":
        return daily + random.choice([-0.05, 0, 0.08], hourly.count)[held // 3]
    starts, lengths = random.integers(14, 20, hourly.count), random.integers(1, 5, hourly.count)
    day = np.cumsum(np.diff(hour, prepend=0) < -12)
    called = (random.random(hourly.count) < 0.3)[day]
    return daily + 0.3 * (called & (hour >= starts[day]) & (hour < (starts + lengths)[day]))


def made_up_case(seed, *, noise=1.0, gain=None, **fixed):
    """A load of about 10 kW that falls by 15 kW at most for a price rise of 1.

    Its noise wanders over hours and days, and is largest in the evening. `gain` is a function of
    the share of the history gone by and the temperature, and scales the response.
    """
    random = np.random.default_rng([9, seed])
    drawn = {
        "shape": SHAPES[seed % len(SHAPES)],
        "price": random.choice(PRICES),
        "step_minutes": random.choice([15, 30, 60, 60]),
        "days": random.choice([60, 90, 180]),
        "zone": random.choice(ZONES),
        "stamped_in_utc": random.random() < 0.4,
        "gaps": random.random() < 0.5,
    } | fixed
    step, zone = int(drawn["step_minutes"]) * MINUTE, ZoneInfo(str(drawn["zone"]))
    start = datetime(2025, 1, 1, tzinfo=UTC) + timedelta(days=int(random.integers(300)))
    per_day = DAY // step
    whole = TimeGrid(start - 2 * DAY, step, (int(drawn["days"]) + 3) * per_day)
    hour, _, weekday = local_clock(whole, zone)
    outdoor_c = made_up_outdoor_c(whole, zone, random).values
    price = _price(drawn["price"], whole, hour, outdoor_c, random)
    hours = np.arange(-per_day, 2 * per_day) * whole.step_h
    true_kw = 15 * step_response(drawn["shape"], hours, random.uniform(0.7, 1.5))
    answer_kw = np.convolve(price - price.mean(), np.diff(true_kw, prepend=0))[per_day:]
    scale = gain(np.linspace(0, 1, whole.count), outdoor_c) if gain else 1.0
    habit_kw = 6 + (2 + weekday) * bump(hour, 8, 1.5) + 6 * bump(hour, 18.5, 2)
    wander_kw = 0.25 * drift(random, whole, random.uniform(1, 6) * HOUR)
    wander_kw += 0.2 * drift(random, whole, 2 * DAY) + 0.12 * random.standard_normal(whole.count)
    load_kw = habit_kw + 0.3 * np.maximum(15 - outdoor_c, 0) + scale * answer_kw[: whole.count]
    load_kw += noise * wander_kw * habit_kw / 8
    columns = [each[2 * per_day : -per_day].copy() for each in (load_kw, price, outdoor_c)]
    count = len(columns[0])
    if drawn["gaps"]:
        lost = random.random(count) < 0.02
        for first in random.integers(count, size=3):
            lost[first : first + random.integers(3 * per_day)] = True
        for each in columns:
            each[lost] = np.nan
        columns[0][random.random(count) < 0.03] = np.nan
    stamps = UTC if drawn["stamped_in_utc"] else zone
    label = ", ".join(f"{key} {value}" for key, value in drawn.items())
    return Case(PriceHistory(TimeGrid(start, step, count), *columns, stamps), true_kw, label)


def as_csv(history):
    rows = ["timestamp,kwh,price,outdoor_c"]
    columns = (history.load_kw * history.grid.step_h, history.price, history.outdoor_c)
    for at, *values in zip(history.grid.times(history.zone), *columns, strict=True):
        if np.isfinite(values).any():
            cells = ("" if np.isnan(each) else f"{each:.4f}" for each in values)
            rows.append(",".join((at.isoformat(), *cells)))
    return "\n".join(rows) + "\n"
