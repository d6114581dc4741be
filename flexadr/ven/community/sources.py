"""The forecast and the imbalance price, as a running community gets them."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import datetime

import numpy as np

from flexadr.adapters.devices.link import DeviceError
from flexadr.core.errors import InputError
from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import DAY, floor_time
from flexadr.flexibility.forecast import Forecast
from flexadr.measurement.settlement.imbalance import ImbalancePrices
from flexadr.portfolio.community.description import PERIOD
from flexadr.portfolio.community.rolling import HORIZON_PERIODS
from flexadr.ven.community.plant import number

Feed = Callable[[TimeGrid], Mapping[str, Floats]]
Points = Callable[[str], object]  # the latest of a named point; raises `DeviceError` if stale
_PHYSICAL = ("load_kw", "outdoor_c", "pv_kw", "solar_w_m2")


def coming_hours(feed: Feed, now: datetime) -> Forecast:
    """From the present period, for as long as it has no gap. Raises `InputError`."""
    grid = TimeGrid(floor_time(now, PERIOD), PERIOD, HORIZON_PERIODS)
    columns = {k: v for k, v in feed(grid).items() if k in _PHYSICAL and np.isfinite(v[0])}
    if not columns:
        raise InputError("the forecast does not cover the present; bring it up to date")
    count = int(np.argmin(np.append(np.isfinite(sum(columns.values())), False)))
    known = {name: values[:count] for name, values in columns.items()}
    return Forecast.from_columns(TimeGrid(grid.start, PERIOD, count), known)


def whole_span(feed: Feed, grid: TimeGrid) -> Forecast:
    """Raises `InputError` for a gap. Sun and PV stand in for each other, so one may be absent."""
    columns = dict(feed(grid))
    absent = {name for name, each in columns.items() if np.isnan(each).all()}
    if absent == columns.keys():
        raise InputError("the forecast does not cover that day; bring it up to date")
    for name in absent & {"pv_kw", "solar_w_m2"}:
        del columns[name]
    return Forecast.from_columns(grid, columns)


def past_prices(feed: Feed, now: datetime) -> ImbalancePrices:
    """Of the day up to the last period that has ended; NaN where the feed has none."""
    grid = TimeGrid(floor_time(now, PERIOD) - DAY, PERIOD, DAY // PERIOD)
    columns = feed(grid)
    short = columns.get("price", np.full(grid.count, np.nan))
    return ImbalancePrices(Series(grid, short), Series(grid, columns.get("export_price", short)))


class PricePoints:
    """A feed of what points have shown. A period's price is the last that was seen within it.

    `factors` has the point for being short and then any for being long, with what makes each a
    price per kWh.
    """

    def __init__(self, points: Points, factors: Mapping[str, float]) -> None:
        self._points, self._factors = points, factors
        self._seen: dict[datetime, list[float]] = {}

    def look(self, now: datetime) -> None:
        with suppress(DeviceError):  # a price that is not known is not staked on
            prices = [number(self._points(name)) * each for name, each in self._factors.items()]
            self._seen = {at: each for at, each in self._seen.items() if abs(now - at) < 2 * DAY}
            self._seen[floor_time(now, PERIOD)] = [prices[0], prices[-1]]

    def __call__(self, grid: TimeGrid) -> Mapping[str, Floats]:
        short, long = np.array([self._seen.get(at, [np.nan] * 2) for at in grid.times()]).T
        return {"price": short, "export_price": long}
