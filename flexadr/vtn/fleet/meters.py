"""The power at many sites' meters."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

import numpy as np
from sqlalchemy import Connection

from flexadr.core.reading import Point
from flexadr.core.timegrid import Floats, Ints, TimeGrid
from flexadr.core.times import HOUR
from flexadr.portfolio.metering import MeterRecord, meter_candidates
from flexadr.vtn.fleet.records import Site
from flexadr.vtn.settlement.evidence import METER
from flexadr.vtn.settlement.stretches import Stretches
from flexadr.vtn.store import bulk
from flexadr.vtn.store.columns import MICROSECOND
from flexadr.vtn.store.sheets import microseconds

_KNOWN_SHARE = 0.9
_HOUR_US = HOUR // MICROSECOND


def meters_of(connection: Connection, sites: Sequence[Site]) -> list[dict[int, Point]]:
    """For each site, by key: its own meter if it has one, then any file that overrules it."""
    keys = [site.key for site in sites]
    offered, rest = (
        bulk.points_of(connection, keys, forecasts=False, offered=each) for each in (True, False)
    )
    found = []
    for site in sites:
        present, gone = offered.get(site.key, {}), rest.get(site.key, {})
        candidates = meter_candidates(present.values()) or meter_candidates(gone.values())
        name = site.meter_point or (candidates[0].name if len(candidates) == 1 else "")
        usable = [item for item in (present | gone).items() if item[1].unit in ("kW", "kWh")]
        found.append({k: p for wanted in (name, METER) for k, p in usable if p.name == wanted})
    return found


def _stretches(
    connection: Connection, sites: Sequence[Site], grid: TimeGrid
) -> Iterator[tuple[int, Point, Stretches]]:
    """For each meter with readings near the grid: its site's position, and what it shows."""
    meters = meters_of(connection, sites)
    places = {key: (row, point) for row, own in enumerate(meters) for key, point in own.items()}
    wanted = {site.key: list(own) for site, own in zip(sites, meters, strict=True)}
    for rows in bulk.readings_of(connection, wanted, grid.start - HOUR, grid.end + HOUR):
        order = np.argsort(rows.point_keys, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(rows.point_keys[order])) + 1):
            row, point = places[int(rows.point_keys[own[0]])]
            columns = (rows.times_us[own], rows.values[own], rows.durations_us[own])
            yield row, point, Stretches.of(*columns, rows.is_kwh[own], point.period)


def records_of(connection: Connection, sites: Sequence[Site], grid: TimeGrid) -> list[MeterRecord]:
    """What each site's own meter shows within the grid."""
    found = [MeterRecord()] * len(sites)
    for row, point, each in _stretches(connection, sites, grid):
        if point.name != METER:
            inside = np.flatnonzero(each.touching(grid.start, grid.end)).tolist()
            spans = (
                (each.start(at), each.lengths_h.item(at), each.means.item(at)) for at in inside
            )
            found[row] = MeterRecord(tuple((at, at + h * HOUR, kw) for at, h, kw in spans))
    return found


def energy_kwh(
    connection: Connection, sites: Sequence[Site], grid: TimeGrid
) -> tuple[Floats, Floats]:
    """A row for each site and a column for each step: the energy, and the hours that it covers."""
    stamped = (grid.start - HOUR, grid.end + HOUR)
    return metered_kwh(connection, sites, meters_of(connection, sites), grid, stamped)


def metered_kwh(
    connection: Connection,
    sites: Sequence[Site],
    meters: Sequence[dict[int, Point]],
    grid: TimeGrid,
    stamped: tuple[datetime, datetime],
) -> tuple[Floats, Floats]:
    """As `energy_kwh`, from those meters' readings that are stamped within those times."""
    energy, known_h = np.zeros((2, len(sites), grid.count))
    places = sorted(
        (key, row, point.period // MICROSECOND, point.name == METER)
        for row, own in enumerate(meters)
        for key, point in own.items()
    )
    table = np.array(places, np.int64).reshape(-1, 4)
    wanted = {site.key: list(own) for site, own in zip(sites, meters, strict=True)}
    for rows in bulk.readings_of(connection, wanted, *stamped):
        found = table[np.searchsorted(table[:, 0], rows.point_keys)]
        for is_file in (False, True):
            for period_us in np.unique(found[found[:, 3] == is_file, 2]).tolist():
                chosen = np.flatnonzero((found[:, 3] == is_file) & (found[:, 2] == period_us))
                period = period_us * MICROSECOND
                own, amounts, hours = _totals(rows, chosen, found[chosen, 1], period, grid)
                taken = hours >= (_KNOWN_SHARE * grid.step_h if is_file else 0)
                energy[own] = np.where(taken, amounts, energy[own])
                known_h[own] = np.where(taken, hours, known_h[own])
    return energy, known_h


def _totals(
    rows: bulk.Rows, chosen: Ints, site_rows: Ints, period: timedelta, grid: TimeGrid
) -> tuple[Ints, Floats, Floats]:
    """The chosen readings, one meter to a site: those sites' rows, their energy and known hours.

    The meters are laid end to end in time, well apart, so that all are worked out at once.
    """
    order = np.argsort(site_rows, kind="stable")
    chosen, (own, lanes) = chosen[order], np.unique(site_rows[order], return_inverse=True)
    times_us = rows.times_us[chosen]
    first_us, apart_h = times_us.min(), 2 * (period / HOUR) + 4
    lane_h = float(np.ceil((times_us.max() - first_us) / _HOUR_US + apart_h))
    laid_us = times_us - first_us + lanes * (lane_h * _HOUR_US)
    columns = (laid_us, rows.values[chosen], rows.durations_us[chosen], rows.is_kwh[chosen])
    each = Stretches.of(*columns, period)
    starts_h = each.starts_h + laid_us[0] / _HOUR_US
    lane = (starts_h / lane_h + 0.5 / lane_h).astype(np.int64)
    starts_h += (first_us - microseconds(grid.start)) / _HOUR_US - lane * lane_h
    # In steps. Rounding keeps a stretch that ends on an edge out of the next step.
    begin, end = (
        np.clip((at_h / grid.step_h).round(7), 0, grid.count)
        for at_h in (starts_h, starts_h + each.lengths_h)
    )
    first = begin.astype(np.int64)
    counts = np.ceil(end).astype(np.int64) - first
    of = np.repeat(np.arange(len(first)), counts)
    steps = first[of] + np.arange(len(of)) - np.repeat(np.cumsum(counts) - counts, counts)
    hours = (np.minimum(end[of], steps + 1) - np.maximum(begin[of], steps)) * grid.step_h
    cells, size = lane[of] * grid.count + steps, len(own) * grid.count
    amounts, known_h = (
        np.bincount(cells, weights, size).astype(np.float64).reshape(len(own), grid.count)
        for weights in (hours * each.means[of], hours)
    )
    return own, amounts, known_h


def mean_power_kw(connection: Connection, sites: Sequence[Site], grid: TimeGrid) -> Floats:
    """A row for each site; NaN where less than nine tenths of a step is known."""
    energy, known_h = energy_kwh(connection, sites, grid)
    power_kw = np.full(energy.shape, np.nan)
    np.divide(energy, known_h, out=power_kw, where=known_h >= _KNOWN_SHARE * grid.step_h)
    return power_kw
