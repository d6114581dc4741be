"""What happens to the houses whatever controls them, and the forecasts of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from zlib import crc32

import numpy as np

from flexadr.adapters.files import TimeTable
from flexadr.core.errors import InputError
from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import DAY, FIRST_YEAR, HOUR, LAST_YEAR, MINUTE
from flexadr.flexibility.forecast import Forecast
from flexadr.measurement.settlement.imbalance import ImbalancePrices
from flexadr.portfolio.community.description import PERIOD, Community
from flexadr.portfolio.community.outlook import complete
from flexadr.simulation.community import made_up
from flexadr.simulation.made_up import local_clock, made_up_outdoor_c, made_up_solar_w_m2
from flexadr.simulation.noise import drift
from flexadr.simulation.surroundings import TICK

MAX_DAYS = 366
MAX_HOUSE_DAYS = 20_000
TICKS_PER_PERIOD = PERIOD // TICK
_HISTORY_DAYS = range(2, 7)  # at noon, the last whole day is two before the day that is planned
_SUN_ERROR, _OUTDOOR_ERROR_K = 0.22, 1.0
_LONGEST_GAP = 6 * HOUR


@dataclass(frozen=True, slots=True)
class Inputs:
    """What no file gives is made up. Meters and weather may be of another year than the prices."""

    start: date
    days: int
    seed: int = 0
    prices: TimeTable | None = None
    weather: TimeTable | None = None
    meters: Sequence[TimeTable] = ()
    imbalance: ImbalancePrices | None = None
    outage: tuple[datetime, datetime] | None = None


class World:
    """A day to settle in and then the days that count. All chance is drawn here, beforehand.

    Arrays have a value for each tick of `grid`. `forecast` is by period and runs 12 hours further.
    """

    def __init__(self, community: Community, inputs: Inputs) -> None:
        _check(community, inputs)
        self.community, self.inputs, zone = community, inputs, community.timezone
        self.made_up: list[str] = ["hot water"]
        self.midnights = [
            TimeGrid(datetime.combine(inputs.start + day * DAY, time(), zone), DAY, 0).start
            for day in range(-1, inputs.days + 1)
        ]
        first, end = self.midnights[0], self.midnights[-1]
        if any((midnight - first) % HOUR for midnight in self.midnights):
            raise InputError("the clocks change by part of an hour in these days; choose others")
        self.grid = TimeGrid.covering(first, end, TICK)
        ticks = TimeGrid.covering(first, end + 12 * HOUR, TICK)
        periods = TimeGrid.covering(first, ticks.end, PERIOD)
        self.price = self._price(TimeGrid.covering(first, end, PERIOD))
        self.imbalance = self._imbalance()
        self.outdoor_c, solar_w_m2 = self._weather(ticks)
        hour = local_clock(ticks, zone)[0]
        clouds = np.exp(0.12 * drift(self.random("clouds"), ticks, 20 * MINUTE) - 0.12**2 / 2)
        self.solar_w_m2 = solar_w_m2 * clouds
        # Most roofs face south-west, and warm cells yield less.
        roofs = 1 + 0.12 * np.sin(2 * np.pi * (hour - 12.5) / 24)
        kw_per_w_m2 = roofs * (1 - 0.004 * (self.outdoor_c + 0.03 * solar_w_m2 - 25)) / 1000
        installed_kw = float(community.ratings.pv_kw.sum())
        self.pv_kw = installed_kw * np.minimum(0.9 * kw_per_w_m2 * self.solar_w_m2, 1)
        self.load_kw, usual_load_kw = self._loads(ticks)
        random, daily_kwh = self.random("draws"), community.ratings.hot_water_kwh_per_day
        self.hot_water_kw = np.column_stack(
            [made_up.hot_water_draws_kw(ticks, hour, kwh, random) for kwh in daily_kwh]
        )
        random = self.random("errors")
        sun = solar_w_m2 * np.maximum(1 + _SUN_ERROR * drift(random, ticks, 6 * HOUR), 0)
        self.forecast = Forecast(
            ticks,
            load_kw=usual_load_kw,
            pv_kw=installed_kw * np.minimum(0.9 * kw_per_w_m2 * sun, 1),
            outdoor_c=self.outdoor_c + _OUTDOOR_ERROR_K * drift(random, ticks, 8 * HOUR),
            solar_w_m2=sun,
        ).on(periods)
        self.expected = complete(community, self.forecast, ticks)
        self.mains_c = self.expected.mains_c + drift(random, ticks, 10 * DAY)
        self.source_c = self.expected.source_c + 1.5 * drift(random, ticks, 10 * DAY)
        self.islanded = np.zeros(self.grid.count, np.bool_)
        if inputs.outage:
            if not self.midnights[1] <= inputs.outage[0] < min(inputs.outage[1], end):
                raise InputError(
                    "the outage must start within the days that are run, and end later"
                )
            self.islanded = self.grid.overlap(*inputs.outage) > 0.5

    def random(self, purpose: str) -> np.random.Generator:
        """A stream of its own for each purpose and starting day."""
        inputs = self.inputs
        return np.random.default_rng(
            [inputs.seed, inputs.start.toordinal(), crc32(purpose.encode())]
        )

    def day_forecast(self, day: int) -> Forecast:
        """With the day-ahead prices. Day 0 is the one to settle in."""
        grid = TimeGrid.covering(self.midnights[day], self.midnights[day + 1], PERIOD)
        return Forecast.from_columns(
            grid, self.forecast.on(grid).columns() | {"price": self.price.on(grid)}
        )

    def _price(self, grid: TimeGrid) -> Series:
        if (table := self.inputs.prices) is None:
            self.made_up.append("day-ahead prices")
            hours = TimeGrid.covering(grid.start, grid.end, HOUR)
            price = made_up.made_up_day_ahead(hours, self.community.timezone, self.random("price"))
            return Series(grid, price.on(grid))
        return self._of_these_days(table.series("price"), grid, table.source)

    def _imbalance(self) -> ImbalancePrices:
        if (given := self.inputs.imbalance) is None:
            self.made_up.append("imbalance prices")
            return made_up.made_up_imbalance(self.price, self.random("imbalance"))
        grid = self.price.grid
        return ImbalancePrices(*(self._of_these_days(s, grid, "the imbalance file") for s in given))

    def _of_these_days(self, series: Series, grid: TimeGrid, source: str) -> Series:
        """The day to settle in, if the file lacks it, repeats the first day that counts."""
        values, counted = series.on(grid), grid.index(self.midnights[1])
        if np.isnan(values[:counted]).any():
            values[:counted] = np.resize(values[counted:], counted)
        return Series(grid, _bridged(values, grid, source, first=counted))

    def _weather(self, ticks: TimeGrid) -> tuple[Floats, Floats]:
        table, zone, found = self.inputs.weather, self.community.timezone, []
        for name, words, make_up in (
            ("outdoor_c", "outdoor temperature", made_up_outdoor_c),
            ("solar_w_m2", "sun", made_up_solar_w_m2),
        ):
            if table is None or name not in table.columns:
                self.made_up.append(words)
                found.append(make_up(ticks, zone, self.random(name)).values)
            else:
                found.append(_by_calendar(table, name, ticks, zone))
        return found[0], np.maximum(found[1], 0)

    def _loads(self, ticks: TimeGrid) -> tuple[Floats, Floats]:
        """All households together, and the mean of five earlier days as its forecast."""
        lead = _HISTORY_DAYS[-1] * (DAY // TICK)
        grid = TimeGrid(ticks.start - lead * TICK, TICK, lead + ticks.count)
        zone, meters, random = self.community.timezone, self.inputs.meters, self.random("loads")
        clock, total_kw = local_clock(grid, zone), np.zeros(grid.count)
        if not meters:
            self.made_up.append("household loads")
        for at, yearly_kwh in enumerate(self.community.ratings.load_kwh_per_year.tolist()):
            if meters:
                # Houses that share a meter take it from different weeks.
                turn, meter = divmod(at, len(meters))
                weeks = (turn + 1) // 2 * (-1) ** turn
                shape = np.maximum(_by_calendar(meters[meter], "load_kw", grid, zone, weeks), 0)
                shape /= max(float(np.nanmean(meters[meter].columns["load_kw"])), 1e-9)
            else:
                shape = made_up.household_shape(grid, clock, random)
            ripple = np.exp(0.4 * drift(random, grid, 10 * MINUTE) - 0.4**2 / 2)
            total_kw += yearly_kwh / 8760 * shape * ripple
        starts = [lead - days * (DAY // TICK) for days in _HISTORY_DAYS]
        return total_kw[lead:], np.mean([total_kw[at : at + ticks.count] for at in starts], axis=0)


def _check(community: Community, inputs: Inputs) -> None:
    most = min(MAX_DAYS, MAX_HOUSE_DAYS // len(community.houses))
    if not 1 <= inputs.days <= most:
        raise InputError(f"--days must be from 1 to {most} for this many houses")
    if not FIRST_YEAR < inputs.start.year < LAST_YEAR:
        raise InputError(f"--start must lie between the years {FIRST_YEAR} and {LAST_YEAR}")
    if inputs.seed < 0:
        raise InputError("--seed must not be negative")


def _by_calendar(
    table: TimeTable, name: str, grid: TimeGrid, zone: tzinfo, weeks: int = 0
) -> Floats:
    """The file's values at this time of year and of day, as a line through its steps.

    Loads keep their day of the week and their wall clock, and weather its standard time. A file is
    read round and round, so its end is followed by its start.
    """
    series, is_load = table.series(name), name == "load_kw"
    own, middle = series.grid, grid.time(grid.count // 2)
    years = round((own.time(own.count // 2) - middle) / (365.25 * DAY))
    days = 7 * round(years * 365.25 / 7) if is_load else round(years * 365.25)
    shift = timedelta(days=days + 7 * weeks)
    if is_load:
        there = (middle + shift).astimezone(table.timezone).utcoffset() or timedelta(0)
        shift += (middle.astimezone(zone).utcoffset() or timedelta(0)) - there
    else:
        shift += _standard_offset(middle, zone) - _standard_offset(middle, table.timezone)
    whole_days = (own.end - own.start) // DAY
    if whole_days < 1:
        raise InputError(f"{table.source} covers less than a day; give a longer file")
    span_h = 24 * (whole_days - whole_days % 7 if is_load and whole_days >= 7 else whole_days)
    at_h = (grid.start + shift - own.start) / HOUR + (np.arange(grid.count) + 0.5) * grid.step_h
    middles_h = (np.arange(own.count) + 0.5) * own.step_h
    return _bridged(np.interp(at_h % span_h, middles_h, series.values), grid, table.source)


def _standard_offset(moment: datetime, zone: tzinfo) -> timedelta:
    offsets = ((moment + half * 182 * DAY).astimezone(zone).utcoffset() for half in (0, 1))
    return min(offset or timedelta(0) for offset in offsets)


def _bridged(values: Floats, grid: TimeGrid, source: str, first: int = 0) -> Floats:
    """With short gaps filled by a line. Raises `InputError` for a long one from step `first`."""
    known = np.flatnonzero(np.isfinite(values))
    edges = np.concatenate(([first - 1], known[known >= first], [grid.count]))
    gaps = np.diff(edges) - 1
    if int(gaps.max()) * grid.step > _LONGEST_GAP:
        moment = grid.time(edges[np.argmax(gaps)] + 1)
        raise InputError(
            f"{source} has no values for more than 6 hours from {moment.isoformat()}; "
            "choose other days with --start and --days"
        )
    return np.interp(np.arange(grid.count), known, values[known])
