"""What `auto` knows about one hour of the day, on the event's day and on each like day before."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from flexadr.core.timegrid import Bools, Floats, Ints
from flexadr.measurement.baselines.case import Case
from flexadr.measurement.baselines.screening import without_filled_weather, without_wild_readings
from flexadr.measurement.daytable import known_mean, ratio, soft_excess, take

LATEST_DAYS, OLDER_DAYS = 90, 25  # the work grows with the cube of the days
_SLOW_DAYS, _FAST_DAYS, _SHAPE_DAYS = 6.0, 1.0, 10.0  # half-lives, counted in like days
_HOURS_BEFORE_CUTOFF = ((1, 0), (2, 1), (4, 2), (8, 4), (16, 8), (24, 16))
_COURSE_HOURS = ((1, 0), (3, 0), (11, 6))  # before the cut-off
_WEATHER_HOURS = ((-1, 1), (-4, 0), (-10, -7), (-23, 1), (-71, 1))  # from the hour's start


@dataclass(frozen=True, slots=True, eq=False)
class Evidence:
    """A row for each day, the event's last. Load is in units of `scale_kw` above `usual_kw`."""

    rows: Ints
    lags: Ints  # days between each two rows
    lead_h: float  # from the cut-off to the middle of the hour
    knows: Bools  # [i, j]: day j's hour had passed by day i's cut-off
    usual_kw: Floats  # the recent mean of the days that each day knows
    scale_kw: float  # how much the hour typically differs from that
    shape_kw: Floats  # each slot's usual difference from the hour's mean
    target: Floats  # 0 on the event's day
    load: Floats  # features; the first is the last hour's excess over its usual
    weather: Floats  # features; the first is the hour's temperature
    outdoor_c: Floats  # in the hour, and at the cut-off
    level: Floats  # the load at the cut-off
    unlike: Floats  # between each two days: the mean square difference of their load before it


class Record:
    """A site's load with wild readings removed, and each reading's excess over its usual."""

    def __init__(self, case: Case) -> None:
        self.case = case
        table = case.table
        self.load_kw = without_wild_readings(table.load_kw)
        self.outdoor_c = without_filled_weather(table.outdoor_c)
        self.wild_readings = int(np.isfinite(table.load_kw).sum() - np.isfinite(self.load_kw).sum())
        self._excess_kw = np.full(self.load_kw.shape, np.nan)
        self._level_kw = np.full(self.load_kw.shape, np.nan)
        for kind in (table.working, ~table.working):
            examples = np.where(table.ordinary[kind, None], self.load_kw[kind], np.nan)
            usual_kw = _recent(examples, np.tri(len(examples), k=-1, dtype=bool), _SLOW_DAYS)
            self._excess_kw[kind] = self.load_kw[kind] - usual_kw
            self._level_kw[kind] = usual_kw - known_mean(examples, axis=0)
        known = self.load_kw[np.isfinite(self.load_kw)]
        self._spread_kw = float(known.std()) if len(known) else 0.0

    def _mean(self, values: Floats, rows: Ints, first: int, end: int) -> Floats:
        return known_mean(take(values, rows, np.arange(first, end)))

    def like_days(self, first: int, any_kind: bool = False) -> Ints:
        """The rows to learn from for the hour that starts at column `first`."""
        table, shift = self.case.table, first // self.case.table.per_day
        rows = np.arange(max(0, -shift), self.case.row)
        alike = any_kind | (table.working[rows + shift] == table.working[self.case.row + shift])
        read = np.isfinite(take(self.load_kw, rows, first + np.arange(table.per_hour)))
        chosen: Ints = rows[alike & table.ordinary[rows + shift] & (read.mean(axis=1) >= 0.5)]
        older = chosen[:-LATEST_DAYS]
        if len(older) <= 2 * OLDER_DAYS:
            return chosen
        # Of the older days, those of the same season and those as warm as the event's.
        by_season = older[np.argsort(np.abs(self.case.row - 364 - older), kind="stable")]
        rest = by_season[OLDER_DAYS:]
        warmth_c = self._mean(
            self.outdoor_c, np.append(rest, self.case.row), first, first + table.per_hour
        )
        by_warmth = rest[np.argsort(np.abs(warmth_c[:-1] - warmth_c[-1]), kind="stable")]
        kept = (by_season[:OLDER_DAYS], by_warmth[:OLDER_DAYS], chosen[-LATEST_DAYS:])
        return np.sort(np.concatenate(kept))

    def evidence(self, days: Ints, first: int, cutoff: int) -> Evidence:
        """For the hour from column `first`, with the load known before column `cutoff`."""
        table, hour = self.case.table, self.case.table.per_hour
        rows = np.append(days, self.case.row)
        slots_kw = take(self.load_kw, rows, first + np.arange(hour))
        slots_kw[-1] = np.nan
        mean_kw = known_mean(slots_kw)
        apart = (rows[:, None] - rows) * table.per_day
        knows = (apart > 0) & (apart + cutoff >= first + hour)
        knows[-1, :-1] = True  # whatever the table holds was read by the event's cut-off

        usual_kw = _recent(mean_kw[:, None], knows, _SLOW_DAYS)[:, 0]
        sizes = np.abs(mean_kw - usual_kw)
        sizes = sizes[np.isfinite(sizes)]
        total_kw = np.minimum(sizes, np.quantile(sizes, 0.9)).sum() if len(sizes) else 0.0
        scale_kw = (total_kw + 0.1 * self._spread_kw) / (len(sizes) + 1) + 1e-12
        usual_kw = np.where(np.isfinite(usual_kw), usual_kw, mean_kw[0])
        target = np.nan_to_num(mean_kw - usual_kw) / scale_kw

        load = self._load_features(rows, first, cutoff, knows, usual_kw, mean_kw) / scale_kw
        excess, level = load[:, :3], load[:, -1] + load[:, :2].mean(axis=1)
        lags = np.abs(rows[:, None] - rows)
        lag = np.arange(lags.max() + 1)
        weekly = knows * ((lag % 7 == 0) * 0.5 ** (lag / 21))[lags]
        bent = [
            np.median(excess, axis=1),  # one odd reading does not make an odd day
            2 * np.tanh(excess[:, 0] / 2),
            np.logaddexp(excess[:, 0], -excess[:, 0]) - 1,
            weekly @ target / (weekly.sum(axis=1) + 0.5),
        ]
        weather, outdoor_c = self._weather_features(rows, first, cutoff)
        calendar = self._calendar_features(rows, first, usual_kw, scale_kw)
        return Evidence(
            rows=rows,
            lags=lags,
            lead_h=max(first + hour / 2 - cutoff, hour / 4) / hour,
            knows=knows,
            usual_kw=usual_kw,
            scale_kw=float(scale_kw),
            shape_kw=_shape_kw(slots_kw - mean_kw[:, None], knows),
            target=target,
            load=np.column_stack([load, *bent, calendar]),
            weather=weather,
            outdoor_c=outdoor_c,
            level=level,
            unlike=self._unlikeness(rows, cutoff) / scale_kw**2,
        )

    def _calendar_features(
        self, rows: Ints, first: int, usual_kw: Floats, scale_kw: float
    ) -> Floats:
        """The last day of a working week, and of a break: people leave early, or stay at home."""
        table = self.case.table
        days = rows + first // table.per_day
        working = table.working[days]
        last = table.working[np.minimum(days + 1, len(table.working) - 1)] != working
        lowest_kw = np.fmin.reduce(self.load_kw[rows[:-1]], axis=1)
        busy = np.nan_to_num(usual_kw - known_mean(lowest_kw)) / scale_kw
        eve, rest = working * (last - 0.2), ~working * (last - 0.5)
        leaving = eve * np.arcsinh(busy / 5) * (first % table.per_day >= 13 * table.per_hour)
        return np.column_stack([leaving, rest])

    def _unlikeness(self, rows: Ints, cutoff: int) -> Floats:
        hour = self.case.table.per_hour
        course_kw = np.column_stack(
            [
                self._mean(self.load_kw, rows, cutoff - early * hour, cutoff - late * hour)
                for early, late in _COURSE_HOURS
            ]
        )
        course_kw = np.nan_to_num(course_kw - known_mean(course_kw, axis=0))
        products = course_kw @ course_kw.T / len(_COURSE_HOURS)
        return np.maximum(products.diagonal()[:, None] + products.diagonal() - 2 * products, 0)

    def _load_features(
        self, rows: Ints, first: int, cutoff: int, knows: Bools, usual_kw: Floats, mean_kw: Floats
    ) -> Floats:
        """In kW, and 0 where unknown."""
        hour = self.case.table.per_hour
        today = [
            self._mean(self._excess_kw, rows, cutoff - early * hour, cutoff - late * hour)
            for early, late in _HOURS_BEFORE_CUTOFF
        ]
        around = known_mean(take(self.load_kw, rows, first + np.r_[-2 * hour : 0, hour : 3 * hour]))
        past = np.column_stack(
            [mean_kw, around, self._mean(self.load_kw, rows, cutoff - hour, cutoff)]
        )
        slow, fast = _recent(past, knows, _SLOW_DAYS), _recent(past, knows, _FAST_DAYS)
        levels = [
            usual_kw - usual_kw.mean(),
            slow[:, 1] - known_mean(slow[:, 1]),
            self._mean(self._level_kw, rows, cutoff - hour, cutoff),
        ]
        return np.nan_to_num(np.column_stack([*today, fast - slow, *levels]))

    def _weather_features(self, rows: Ints, first: int, cutoff: int) -> tuple[Floats, Floats]:
        """In units of 5 K, and all 0 if the event's own temperature is unknown."""
        hour = self.case.table.per_hour
        windows = [(first + early * hour, first + late * hour) for early, late in _WEATHER_HOURS]
        windows.append((cutoff - 2 * hour, cutoff))
        means = np.column_stack([self._mean(self.outdoor_c, rows, *window) for window in windows])
        if np.isnan(means[-1, 0]):
            means[:] = 0
        if np.isnan(means).any():
            nearby = _recent(means, np.ones((len(rows),) * 2, dtype=bool), _SLOW_DAYS)
            means = np.where(np.isfinite(means), means, nearby)
            means = np.where(np.isfinite(means), means, means[:, :1])
        now, lately, morning, day, three_days, at_cutoff = means.T
        features = np.column_stack(
            [
                *(now, now - at_cutoff, now - day),
                lately - morning,  # a quick warming is the best sign of sun
                *(soft_excess(each, 16) for each in (now, lately, day, three_days)),
                soft_excess(now, 16) - soft_excess(at_cutoff, 16),
                soft_excess(now, 23),
                soft_excess(-now, -9),
            ]
        )
        return (features - features.mean(axis=0)) / 5, np.column_stack([now, at_cutoff])


def fading(size: int, half_life: float) -> Floats:
    """A square of weights that halve with each `half_life` away from the diagonal. Read-only."""
    line = 0.5 ** (np.abs(np.arange(1 - size, size)) / half_life)
    return sliding_window_view(line, size)[::-1] if size else np.zeros((0, 0))


def _recent(values: Floats, knows: Bools, half_life: float) -> Floats:
    """For each row, the mean of the rows that it knows, with the nearest counting most."""
    weights = knows * fading(len(values), half_life)
    return ratio(weights @ np.nan_to_num(values), weights @ np.isfinite(values).astype(np.float64))


def _shape_kw(offsets_kw: Floats, knows: Bools) -> Floats:
    """The usual course within the hour, shrunk as far as it has proved to be noise."""
    if offsets_kw.shape[1] == 1:
        return np.zeros(offsets_kw.shape)
    usual_kw = np.nan_to_num(_recent(offsets_kw, knows, _SHAPE_DAYS))
    tested = np.where(np.isfinite(offsets_kw), usual_kw, 0.0)
    trust = ratio(np.nansum(tested * offsets_kw), np.sum(tested**2))
    return np.asarray(usual_kw * np.clip(np.nan_to_num(trust, nan=1.0), 0, 1))
