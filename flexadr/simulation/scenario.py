"""What a demo runs on: the user's files where given, and made-up data for the rest."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from flexadr.adapters.files import TimeTable
from flexadr.core.errors import InputError
from flexadr.core.series import Series
from flexadr.core.signal import Interval, Signal, SignalKind
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import DAY, FIRST_YEAR, HOUR, LAST_YEAR, MINUTE, floor_time
from flexadr.flexibility.estimators.settings import EstimatorSettings
from flexadr.simulation.made_up import (
    made_up_load_kw,
    made_up_outdoor_c,
    made_up_price,
    made_up_solar_w_m2,
)
from flexadr.simulation.member import WARM_UP, Member, sized_site
from flexadr.simulation.surroundings import Surroundings

MAX_SITES, MAX_DAYS = 200, 31
STEP = 15 * MINUTE
_USUAL_SITES = 3
_USUAL_START = date(2026, 3, 3)
_USUAL_ZONE = ZoneInfo("Europe/Amsterdam")
_HISTORY = 28 * DAY
_EXPORT_SHARE = 0.4
# The closed forms take milliseconds, where the what-if map takes a second.
_ESTIMATOR = EstimatorSettings(estimator=("battery", "hvac"))

MadeUp = Callable[[TimeGrid, tzinfo, np.random.Generator], Series]


@dataclass(frozen=True, slots=True)
class Inputs:
    """With more `sites` than `meters`, each meter serves several buildings."""

    meters: Sequence[TimeTable] = ()
    prices: TimeTable | None = None
    weather: TimeTable | None = None
    sites: int | None = None
    days: int = 1
    start: date | None = None
    seed: int = 0
    tick: timedelta = MINUTE  # of the physics


class Scenario:
    """`span` is the days that are run. `notes` say what is made up or filled in."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self.site_count = inputs.sites or len(inputs.meters) or _USUAL_SITES
        if inputs.sites == 0 or not 1 <= self.site_count <= MAX_SITES:
            raise InputError(f"--sites must be from 1 to {MAX_SITES}")
        if not 1 <= inputs.days <= MAX_DAYS or inputs.seed < 0:
            raise InputError(f"--days must be from 1 to {MAX_DAYS}, and --seed not negative")
        tables = [each for each in (*inputs.meters, inputs.prices, inputs.weather) if each]
        self.zone = _named_zone(tables[0]) if tables else _USUAL_ZONE
        self.first_day = inputs.start or _first_day(tables, inputs.days, self.zone)
        if not FIRST_YEAR < self.first_day.year < LAST_YEAR:
            raise InputError(f"--start must lie between {FIRST_YEAR} and {LAST_YEAR}")
        self.span = TimeGrid.covering(self.at(0, 0), self.at(inputs.days, 0), STEP)
        self.days, self.seed = inputs.days, inputs.seed
        self.currency = (inputs.prices.currency if inputs.prices else "") or "EUR"
        self.notes: list[str] = []
        self._made_up_parts: list[str] = []
        self._whole = TimeGrid.covering(self.span.start - WARM_UP, self.span.end + 2 * DAY, HOUR)
        weathers = [each for each in (inputs.weather, *inputs.meters[:1]) if each]
        if inputs.weather and not {"outdoor_c", "solar_w_m2"} & inputs.weather.columns.keys():
            inputs.weather.series("outdoor_c")
        self._outdoor_c = self._either(weathers, "outdoor_c", "temperatures", made_up_outdoor_c)
        self._solar_w_m2 = self._either(weathers, "solar_w_m2", "sunshine", made_up_solar_w_m2)
        self.price = (
            self._made_up("prices", made_up_price)
            if not inputs.prices
            else self._complete(inputs.prices, "price")
        )
        values = self.price.values
        self.export_price = Series(self.price.grid, np.minimum(values, _EXPORT_SHARE * values))
        self._loads_kw = [self._complete(meter, "load_kw") for meter in inputs.meters]
        if not inputs.meters:
            self._made_up_parts.append("loads")
        if self._made_up_parts:
            self.notes.insert(0, f"Made up: {', '.join(self._made_up_parts)}.")

    def at(self, day: int, hour: int) -> datetime:
        """A local hour on a day counted from 0, in UTC."""
        local = datetime.combine(self.first_day + timedelta(days=day), time(hour), self.zone)
        return floor_time(local, STEP)

    def member(
        self, number: int, estimator: EstimatorSettings = _ESTIMATOR, step: timedelta = STEP
    ) -> tuple[Member, float]:
        """A commissioned building, and its meter's mean load in kW."""
        random, meters = np.random.default_rng([self.seed, number]), self._inputs.meters
        if meters:
            known_kw = meters[number % len(meters)].series("load_kw")
            load_kw = self._loads_kw[number % len(meters)]
        else:
            grid = TimeGrid.covering(self.span.start - _HISTORY, self._whole.end, HOUR)
            known_kw = made_up_load_kw(grid, self.zone, random)
            load_kw = Series(self._whole, known_kw.on(self._whole))
        site = sized_site(f"site-{number + 1}", self.zone.key, known_kw, step)
        around = Surroundings.from_series(
            load_kw, self._outdoor_c, self._solar_w_m2, random, self._inputs.tick
        )
        member = Member.commissioned(site, around, self.span.start, random, known_kw, estimator)
        return member, float(np.nanmean(np.abs(known_kw.values)))

    def price_signals(self) -> list[Signal]:
        """From the start, for the whole run and a day more; a site plans only a day ahead."""
        grid = TimeGrid.covering(self.span.start, self.span.end + DAY, self.price.grid.step)
        prices = {SignalKind.PRICE: self.price, SignalKind.EXPORT_PRICE: self.export_price}
        return [
            Signal(
                kind,
                tuple(Interval(grid.step, value) for value in series.on(grid).round(6).tolist()),
                f"{self.currency}/kWh",
            )
            for kind, series in prices.items()
        ]

    def _either(self, tables: Sequence[TimeTable], key: str, what: str, make: MadeUp) -> Series:
        table = next((each for each in tables if key in each.columns), None)
        return self._complete(table, key) if table else self._made_up(what, make)

    def _made_up(self, what: str, make: MadeUp) -> Series:
        self._made_up_parts.append(what)
        return make(self._whole, self.zone, np.random.default_rng([self.seed, *what.encode()]))

    def _complete(self, table: TimeTable, key: str) -> Series:
        """Over the whole run, with gaps taken from the nearest weeks or days that have values."""
        series = table.series(key)
        if (
            series.grid.start > self.span.start + DAY / 2
            or series.grid.end < self.span.end - DAY / 2
        ):
            first, last = (at.astimezone(self.zone) for at in (table.grid.start, table.grid.end))
            raise InputError(
                f"{table.source} runs from {first:%Y-%m-%d} to {last:%Y-%m-%d} and does not cover "
                f"the {self.days} days from {self.first_day}; change --start or --days"
            )
        step = next((each for each in (HOUR, 2 * STEP) if series.grid.step % each == 0 * DAY), STEP)
        grid = TimeGrid.covering(self._whole.start, self._whole.end, step)
        values = series.on(grid)
        if gaps := int(np.isnan(series.on(self.span)).sum()):
            hours = gaps * self.span.step_h
            self.notes.append(
                f"{table.source}: {hours:g} h without {key} are taken from other days."
            )
        for days in (7, -7, 14, -14, 21, -21, 28, -28, *range(1, 13), *range(-1, -13, -1)):
            if np.isnan(values).any():
                other = series.on(TimeGrid(grid.start - days * DAY, step, grid.count))
                values = np.where(np.isnan(values), other, values)
        known = np.flatnonzero(np.isfinite(values))
        if not len(known):
            raise InputError(
                f"{table.source} has no {key} near {self.first_day}; choose another --start"
            )
        return Series(grid, np.interp(np.arange(grid.count), known, values[known]))


def _named_zone(table: TimeTable) -> ZoneInfo:
    """A site needs a named zone, where a file may have only offsets."""
    if isinstance(table.timezone, ZoneInfo):
        return table.timezone
    offset = table.grid.start.astimezone(table.timezone).utcoffset() or timedelta(0)
    hours = round(offset / HOUR)
    return ZoneInfo(f"Etc/GMT{-hours:+d}" if hours else "UTC")


def _first_day(tables: Sequence[TimeTable], days: int, zone: tzinfo) -> date:
    """Four weeks into the span that the files share, so that there is a history to learn from."""
    if not tables:
        return _USUAL_START
    start, end = max(each.grid.start for each in tables), min(each.grid.end for each in tables)
    if end - start < days * DAY - HOUR:
        raise InputError(
            f"the files share less than {days} days; give files of the same period, or fewer --days"
        )
    return min(start + _HISTORY + DAY / 2, end - days * DAY + HOUR).astimezone(zone).date()
