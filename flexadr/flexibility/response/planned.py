"""How a site's planner answers prices, found by running it."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.flexibility.forecast import Forecast
from flexadr.flexibility.planner import Planner
from flexadr.flexibility.response.function import FlexibilityFunction, Verdict
from flexadr.flexibility.site import Site, States
from flexadr.measurement.calendar import wall_slots

Progress = Callable[[float], None]

_REPLANS_H = (6, 3, 2, 1)
WARM_UP = DAY
_RISE_HOURS = (0, 6, 12, 18)
_SHIFTS_K = (-7, 0, 7)
_NOTICEABLE_SHARE = 1e-3  # of the site's flexible power


def plain_day(site: Site, outdoor_c: float, load_kw: float) -> Forecast:
    """A made-up Monday with no sun, a steady other load and 3 K either side of `outdoor_c`."""
    grid = TimeGrid(datetime(2026, 1, 12, tzinfo=site.timezone), site.step, DAY // site.step)
    hour = (np.arange(grid.count) + 0.5) * grid.step_h
    outdoor = outdoor_c + 3 * np.cos(2 * np.pi * (hour - 15) / 24)
    return Forecast(grid, load_kw=np.full(grid.count, load_kw), outdoor_c=outdoor)


def repeated(days: Forecast, span: timedelta) -> Forecast:
    """The forecast's whole days again and again, for so long."""
    step = days.grid.step
    if HOUR % step or days.grid.count * step < DAY:
        raise InputError("the forecast must cover a day or more, in steps of 15, 30 or 60 minutes")
    whole = days.grid.count // (DAY // step) * (DAY // step)
    grid = TimeGrid(days.grid.start, step, span // step)
    columns = {name: np.resize(each[:whole], grid.count) for name, each in days.columns().items()}
    return Forecast(grid, **columns, end_price=None)


def run_planner(
    site: Site,
    forecast: Forecast,
    steps: range,
    states: States | None = None,
    replan: timedelta | None = None,
) -> tuple[Floats, list[States | None]]:
    """The grid power in those steps, and the states at each step's start and after the last.

    The site plans over its horizon, with a perfect forecast, and follows each plan for `replan`,
    by default a quarter of the horizon and 6 hours at most.
    """
    grid, planner = forecast.grid, Planner(site)
    ahead, kept = site.horizon // grid.step, (replan or _replan(site)) // grid.step
    grid_kw: list[float] = []
    passed = [states]
    for first in steps[::kept]:
        window = TimeGrid(grid.time(first), grid.step, min(ahead, grid.count - first))
        plan = planner.plan(forecast.on(window), passed[-1])
        followed = min(kept, steps.stop - first)
        grid_kw += plan.grid_kw[:followed].tolist()
        passed += [plan.states_after(step) for step in range(followed)]
    return np.array(grid_kw), passed


def _replan(site: Site) -> timedelta:
    return next(hours * HOUR for hours in _REPLANS_H if 4 * hours * HOUR <= site.horizon)


def simulate_function(
    site: Site,
    days: Forecast,
    rise: float | None = None,
    length: timedelta = 2 * DAY,
    progress: Progress = lambda share: None,
) -> FlexibilityFunction:
    """The mean answer to a rise at four times of day; the band is from the least to the most.

    The price is flat at the site's mean, and rises by `rise`, by default by as much again. The
    site knows of it a horizon ahead, as it does of a price event.
    """
    step = days.grid.step
    lead, per_day = -(-site.horizon // _replan(site)) * (_replan(site) // step), DAY // step
    count = lead + -(-length // step)
    forecast = repeated(days, WARM_UP + DAY + count * step + site.horizon)
    usual = site.resolve(forecast)
    price = np.full(forecast.grid.count, max(float(usual.price.mean()), 0.0))
    rise = float(price[0]) if rise is None else rise
    if not 0 < rise <= 1e6:
        raise InputError("--rise must be above 0; give it where the site's mean price is not")
    flat = replace(forecast, price=price, export_price=np.minimum(usual.export_price, price))
    warm = WARM_UP // step
    steady_kw, states = run_planner(site, flat, range(warm + per_day + count))
    answers_kw = []
    for number, hour in enumerate(_RISE_HOURS, 1):
        progress(number / (len(_RISE_HOURS) + 1))
        first = warm + hour * HOUR // step
        raised = replace(flat, price=price + rise * (np.arange(len(price)) >= first + lead))
        grid_kw, _ = run_planner(site, raised, range(first, first + count), states[first])
        answers_kw.append((grid_kw - steady_kw[first : first + count]).round(9) / rise)
    change_kw = np.mean(answers_kw, axis=0)
    flexible_kw = sum(asset.power_kw for asset in site.assets if asset.flexible)
    responds = -change_kw[lead:].min() * rise > _NOTICEABLE_SHARE * flexible_kw
    hours = (wall_slots(forecast.grid, site.timezone, MINUTE) // 60 % 24)[warm : len(steady_kw)]
    return FlexibilityFunction(
        step,
        lead,
        change_kw,
        np.min(answers_kw, axis=0),
        np.max(answers_kw, axis=0),
        Verdict.RESPONDS if responds else Verdict.NO_RESPONSE,
        np.bincount(hours, steady_kw[warm:]) / np.bincount(hours),
        rise,
    )


def simulate_by_temperature(
    site: Site,
    days: Forecast,
    rise: float | None = None,
    length: timedelta = 2 * DAY,
    progress: Progress = lambda share: None,
) -> FlexibilityFunction:
    """As `simulate_function`, and also for the same days made colder and warmer."""
    if days.outdoor_c is None:
        raise InputError("--by-temperature needs outdoor_c in the forecast; add that column")
    found = []
    for number, shift_k in enumerate(_SHIFTS_K):
        progress(number / len(_SHIFTS_K))
        shifted = replace(days, outdoor_c=days.outdoor_c + shift_k)
        at_c = round(float(days.outdoor_c.mean()) + shift_k, 1)
        found.append((at_c, simulate_function(site, shifted, rise, length)))
    return replace(found[1][1], by_outdoor_c=tuple(found))
