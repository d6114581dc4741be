"""Many sites' flexibility maps: as reported, or standing in for a site that reports none."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo

import numpy as np
from sqlalchemy import Connection

from flexadr.core.flexmap import BASELINE_POINT, Direction, FlexibilityMap, map_points
from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import DAY, HOUR, MINUTE, floor_time, parse_zone
from flexadr.vtn.fleet.meters import mean_power_kw
from flexadr.vtn.fleet.records import Site
from flexadr.vtn.store import bulk, sheets
from flexadr.vtn.store.columns import MICROSECOND
from flexadr.vtn.store.sheets import PLAIN_KINDS, RECEIVED, microseconds
from flexadr.vtn.store.shelves import PARTY

COLUMNS = [point.name for point in map_points(HOUR)]
_HISTORY, _HISTORY_STEP = 21 * DAY, 15 * MINUTE
_HISTORIES_AT_ONCE = 50


@dataclass(frozen=True, slots=True, eq=False)
class Reports:
    """`values` is by site, name and step. `names` are those of the points that each site has.

    `oldest_us` is when the oldest of its offers for the time ahead came in, or infinite.
    """

    values: Floats
    names: list[frozenset[str]]
    oldest_us: Floats


def reported(
    connection: Connection,
    sites: Sequence[Site],
    grid: TimeGrid,
    names: Sequence[str],
    now: datetime,
) -> Reports:
    """A step takes the reading that covers its start; where two do, the later report."""
    keys = np.array([site.key for site in sites], np.int64)
    packed, asked = sheets.holding(connection, keys.tolist(), grid), frozenset(names)
    shared = {lines: lines & asked for lines in set(packed.values())}
    found = Reports(
        np.full((len(sites), len(names), grid.count), np.nan),
        [shared[packed[site.key]] if site.key in packed else frozenset() for site in sites],
        np.full(len(sites), np.inf),
    )
    stamps, order = [RECEIVED[name] for name in names if name in RECEIVED], np.argsort(keys)
    ahead = grid.overlap(now, None) > 0
    for some, steps, values in sheets.read(connection, list(packed), grid, [*names, *stamps]):
        rows = order[np.searchsorted(keys, some, sorter=order)]
        found.values[rows, :, steps] = values[:, : len(names)]
        received_us = values[:, len(names) :, ahead[steps]]
        oldest_us = np.fmin.reduce(received_us, axis=(1, 2), initial=np.inf)
        found.oldest_us[rows] = np.minimum(found.oldest_us[rows], oldest_us)
    rest = {row: site.key for row, site in enumerate(sites) if site.key not in packed}
    _from_readings(connection, found, rest, grid, names, now)
    return found


def _from_readings(
    connection: Connection,
    found: Reports,
    ven_keys: dict[int, int],
    grid: TimeGrid,
    names: Sequence[str],
    now: datetime,
) -> None:
    """For the rows of sites without sheets, and for steps that do not start on quarters."""
    offered = bulk.points_of(connection, list(ven_keys.values()), forecasts=True)
    column_of, wanted = {name: at for at, name in enumerate(names)}, {}
    places: dict[int, tuple[int, int, int, bool, bool]] = {}
    for row, ven_key in ven_keys.items():
        points = offered.get(ven_key, {})
        own = {key: name for key, name in sheets.line_names(points).items() if name in column_of}
        wanted[ven_key], found.names[row] = list(own), frozenset(own.values())
        for key, name in own.items():
            kinds = (name in PLAIN_KINDS, name in RECEIVED)
            places[key] = (row, column_of[name], points[key].period // MICROSECOND, *kinds)
    if places:
        keys = np.array(sorted(places))
        table = np.array([places[key] for key in keys.tolist()], np.int64)
        lead = max(HOUR, int(table[:, 2].max()) * MICROSECOND)
        for rows in bulk.readings_of(connection, wanted, grid.start - lead, grid.end):
            _fill(found, rows, table[np.searchsorted(keys, rows.point_keys)].T, grid, now)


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
    """`values` has a line for each name: one site's steps, or a row of steps for each site."""
    known, unknown = dict(zip(names, values, strict=True)), np.full(values.shape[1:], np.nan)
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


def like_days_kw(
    connection: Connection, sites: Sequence[Site], grid: TimeGrid, now: datetime
) -> Floats:
    """For each site the mean of ten like days at its meter; without three, what is expected."""
    usual = stand_ins(connection, sites, grid, np.full((len(sites), grid.count), np.nan), now)
    found = np.array([each.baseline_kw for each in usual]).reshape(len(sites), grid.count)
    rows = np.flatnonzero(np.isnan(found).any(axis=1)).tolist()
    found[rows] = expected_kw(connection, [sites[row] for row in rows], grid, now)
    return found
