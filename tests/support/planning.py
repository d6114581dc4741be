"""Made-up sites and forecasts for the planner's tests."""

from datetime import UTC, datetime, timedelta

import numpy as np

from flexadr.core.timegrid import TimeGrid
from flexadr.flexibility.forecast import Forecast
from flexadr.flexibility.planner import Planner
from flexadr.flexibility.site import Site

MONDAY = datetime(2026, 1, 12, tzinfo=UTC)
BATTERY = {"name": "battery", "kind": "battery", "capacity_kwh": 10, "power_kw": 4, "min_soc": 0.1}
ZONE = {
    "name": "zone",
    "kind": "zone",
    "resistance_k_per_kw": 5,
    "capacity_kwh_per_k": 8,
    "power_kw": 3,
    "cop": 3,
    "comfort_c": [20, 23],
    "temperature_c": 21,
}
ON_OFF_ZONE = ZONE | {"on_off": True, "min_run": "45m", "min_rest": "30m"}
TANK = {
    "name": "tank",
    "kind": "tank",
    "volume_l": 200,
    "power_kw": 2,
    "draw": [{"start": "07:00", "end": "08:00", "kwh": 4}],
    "temperature_c": 50,
}
EV = {"name": "car", "kind": "ev", "capacity_kwh": 50, "power_kw": 7, "soc": 0.4}
PV = {"name": "pv", "kind": "pv", "power_kw": 6, "curtailable": True}
WASHER = {"name": "washer", "kind": "shiftable", "power_kw": 2, "duration": "1h30m"}


def make_site(*assets, timezone="UTC", **settings):
    return Site(name="test", timezone=timezone, assets=assets, **settings)


def make_forecast(hours=24, step_minutes=15, start=MONDAY, **columns):
    """A winter day with an evening peak. A column is a number, array or function of the hour."""
    grid = TimeGrid(start, timedelta(minutes=step_minutes), round(hours * 60 / step_minutes))
    hour = ((start - MONDAY) / timedelta(hours=1) + np.arange(grid.count) * grid.step_h) % 24
    usual = {
        "price": lambda h: 0.2 - 0.08 * bump(h // 1, 3) + 0.25 * bump(h // 1, 18),
        "export_price": 0.04,
        "load_kw": lambda h: 1 + 2 * bump(h, 19),
        "pv_kw": lambda h: 5 * bump(h, 12) * (abs(h - 12) < 5),
        "outdoor_c": lambda h: 2 + 5 * bump(h, 14),
    }
    given = {name: each for name, each in (usual | columns).items() if each is not None}
    values = {name: each(hour) if callable(each) else each for name, each in given.items()}
    return Forecast(grid, **{name: each + 0.0 * hour for name, each in values.items()})


def bump(hour, middle):
    return np.exp(-(((hour - middle) / 2.5) ** 2))


def during(first, last, value, count=96):
    """A request for the steps from `first` up to `last`."""
    values = np.full(count, np.nan)
    values[first:last] = value
    return values


def kinds(plan):
    return {shortfall.kind for shortfall in plan.shortfalls}


def roll(site, hours, step_minutes=60, states=None, **columns):
    """Re-plan a day ahead at every step and apply the first; each asset's powers and states."""
    planner, history = Planner(site), {asset.name: {} for asset in site.assets}
    for step in range(round(hours * 60 / step_minutes)):
        start = MONDAY + timedelta(minutes=step * step_minutes)
        plan = planner.plan(make_forecast(24, step_minutes, start, **columns), states)
        states = plan.states_after(0)
        for name, run in plan.assets.items():
            for key, value in ({"power_kw": run.power_kw[0]} | states[name]).items():
                history[name].setdefault(key, []).append(value)
    return {
        name: {key: np.array(each) for key, each in run.items()} for name, run in history.items()
    }


def run_lengths(on):
    """The lengths of the runs and of the rests that both begin and end within the series."""
    edges = np.flatnonzero(np.diff(np.asarray(on, int))) + 1
    lengths, running = np.diff(edges), np.asarray(on)[edges[:-1]]
    return lengths[running], lengths[~running]
