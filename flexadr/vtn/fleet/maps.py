"""Many sites' flexibility maps: as reported, or standing in for a site that reports none."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np
from sqlalchemy import Connection

from flexadr.core.flexmap import BASELINE_POINT, Direction, FlexibilityMap, map_points
from flexadr.core.reading import Point, PointKind
from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import DAY, EPOCH, HOUR, MINUTE, floor_time, parse_zone
from flexadr.vtn.fleet.meters import mean_power_kw
from flexadr.vtn.fleet.records import Site
from flexadr.vtn.store import bulk
from flexadr.vtn.store.columns import MICROSECOND
from flexadr.vtn.store.shelves import PARTY

COLUMNS = [point.name for point in map_points(HOUR)]
_PLAIN_KINDS = (PointKind.BASELINE, PointKind.INCREASE, PointKind.DECREASE)
_HISTORY, _HISTORY_STEP = 21 * DAY, 15 * MINUTE
_HISTORIES_AT_ONCE = 50


@dataclass(frozen=True, slots=True, eq=False)
class Reports:
    """`values` is by site, name and step. `names` are those of the points that each site has.

    `oldest_us` is when the oldest of its offers for the time ahead came in, or infinite.
    """

    values: Floats
    names: list[set[str]]
    oldest_us: Floats


def microseconds(moment: datetime) -> int:
    return (moment - EPOCH) // MICROSECOND


def _named(points: dict[int, Point]) -> dict[int, str]:
    """By key, the column of a map. A stranger's names are its own, so the main three go by kind."""
    chosen = {key: p.name for key, p in points.items() if p.kind is PointKind.MAP_DETAIL}
    for kind in _PLAIN_KINDS:
        usable = {k: p for k, p in points.items() if p.kind is kind and p.unit in ("kW", "kWh")}
        whole_site = [key for key, point in usable.items() if not point.resource]
        named = [key for key, point in usable.items() if point.name == kind]
        keys = named or whole_site or list(usable)
        if len(keys) == 1:
            chosen[keys[0]] = kind.value
    return chosen


def reported(
    connection: Connection,
    sites: Sequence[Site],
    grid: TimeGrid,
    names: Sequence[str],
    now: datetime,
) -> Reports:
    """A step takes the reading that covers its start; where two do, the later report."""
    offered = bulk.points_of(connection, [site.key for site in sites], forecasts=True)
    column_of, wanted, has = {name: at for at, name in enumerate(names)}, {}, []
    places: dict[int, tuple[int, int, int, bool, bool]] = {}
    for row, site in enumerate(sites):
        points = offered.get(site.key, {})
        own = {key: name for key, name in _named(points).items() if name in column_of}
        wanted[site.key] = list(own)
        has.append(set(own.values()))
        for key, name in own.items():
            kinds = (name in _PLAIN_KINDS, name in _PLAIN_KINDS[1:])
            places[key] = (row, column_of[name], points[key].period // MICROSECOND, *kinds)
    unknown = np.full((len(sites), len(names), grid.count), np.nan)
    found = Reports(unknown, has, np.full(len(sites), np.inf))
    if places:
        keys = np.array(sorted(places))
        table = np.array([places[key] for key in keys.tolist()], np.int64)
        lead = max(HOUR, int(table[:, 2].max()) * MICROSECOND)
        for rows in bulk.readings_of(connection, wanted, grid.start - lead, grid.end):
            _fill(found, rows, table[np.searchsorted(keys, rows.point_keys)].T, grid, now)
    return found


def _fill(
    found: Reports, rows: bulk.Rows, places: np.ndarray, grid: TimeGrid, now: datetime
) -> None:
    site, column, period_us, is_power, is_offer = places
    step_us, start_us = grid.step / MICROSECOND, microseconds(grid.start)
    length_us = np.where(rows.durations_us > 0, rows.durations_us, period_us)
    per_hour = (HOUR / MICROSECOND) / np.where(length_us > 0, length_us, np.nan)
    values = np.where(rows.is_kwh & (is_power > 0), rows.values * per_hour, rows.values)
    ends_us = rows.times_us + np.where(length_us > 0, length_us, step_us)
    first, end = (
        np.clip(np.ceil((at_us - start_us) / step_us), 0, grid.count).astype(np.int64)
        for at_us in (rows.times_us, ends_us)
    )
    ahead = (is_offer > 0) & (first < end) & (ends_us > microseconds(now))
    np.minimum.at(found.oldest_us, site[ahead], rows.received_us[ahead])
    order = np.argsort(rows.received_us, kind="stable")
    counts = ((end - first) * np.isfinite(values))[order]
    each = np.repeat(order, counts)
    steps = first[each] + np.arange(len(each)) - np.repeat(np.cumsum(counts) - counts, counts)
    found.values[site[each], column[each], steps] = values[each]


def columns_for(directions: Collection[Direction]) -> list[str]:
    return [BASELINE_POINT, *(name for name in COLUMNS if name.startswith(tuple(directions)))]


def as_map(grid: TimeGrid, names: Sequence[str], values: Floats) -> FlexibilityMap:
    known, unknown = dict(zip(names, values, strict=True)), np.full(grid.count, np.nan)
    return FlexibilityMap.from_columns(grid, (known.get(name, unknown) for name in COLUMNS))


def stand_ins(
    connection: Connection,
    sites: Sequence[Site],
    grid: TimeGrid,
    baselines_kw: Floats,
    now: datetime,
) -> list[FlexibilityMap]:
    """By contracted capacity where that is set, and else by the meter's last three weeks."""
    if not sites:
        return []
    from flexadr.portfolio.stand_in import stand_in_map

    party = PARTY.find(connection, "")
    zone: tzinfo = parse_zone(party.time_zone) if party else UTC
    end = floor_time(min(now, grid.start), _HISTORY_STEP)
    past, maps = TimeGrid.covering(end - _HISTORY, end, _HISTORY_STEP), []
    for first in range(0, len(sites), _HISTORIES_AT_ONCE):
        some = sites[first : first + _HISTORIES_AT_ONCE]
        for at, meter_kw in enumerate(mean_power_kw(connection, some, past), start=first):
            place = sites[at].placement
            stand_in = stand_in_map(
                grid,
                zone,
                meter=Series(past, meter_kw),
                baseline_kw=baselines_kw[at],
                increase_kw=place.contracted_increase_kw,
                decrease_kw=place.contracted_decrease_kw,
            )
            maps.append(stand_in)
    return maps


def baselines_kw(
    connection: Connection, sites: Sequence[Site], grid: TimeGrid, now: datetime
) -> Floats:
    """As reported, with a gap bridged from its two sides; NaN for a site that says nothing."""
    found = reported(connection, sites, grid, [BASELINE_POINT], now).values[:, 0]
    known, steps = np.isfinite(found), np.arange(grid.count)
    for row in np.flatnonzero(known.any(axis=1) & ~known.all(axis=1)):
        found[row] = np.interp(steps, steps[known[row]], found[row, known[row]])
    return found


def expected_kw(
    connection: Connection, sites: Sequence[Site], grid: TimeGrid, now: datetime
) -> Floats:
    """For each site its baseline; without one its usual load; without that its last day's mean."""
    found = baselines_kw(connection, sites, grid, now)
    rows = np.flatnonzero(np.isnan(found).any(axis=1)).tolist()
    if strangers := [sites[row] for row in rows]:
        usual = stand_ins(connection, strangers, grid, found[rows], now)
        last_day = TimeGrid(floor_time(now, _HISTORY_STEP) - DAY, _HISTORY_STEP, 96)
        recent_kw = mean_power_kw(connection, strangers, last_day)
        counts = np.maximum(np.isfinite(recent_kw).sum(axis=1), 1)
        means_kw = np.nansum(recent_kw, axis=1) / counts
        for row, each, mean_kw in zip(rows, usual, means_kw, strict=True):
            found[row] = np.where(np.isfinite(each.baseline_kw), each.baseline_kw, mean_kw)
    return found


def age(now: datetime, at_us: float) -> timedelta:
    return (microseconds(now) - at_us) * MICROSECOND
