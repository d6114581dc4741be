"""The power at many sites' meters."""

from collections.abc import Iterator, Sequence

import numpy as np
from sqlalchemy import Connection

from flexadr.core.reading import Point
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import HOUR
from flexadr.portfolio.metering import MeterRecord, meter_candidates
from flexadr.vtn.fleet.records import Site
from flexadr.vtn.settlement.evidence import METER
from flexadr.vtn.settlement.stretches import Stretches
from flexadr.vtn.store import bulk

_KNOWN_SHARE = 0.9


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
    energy, known_h = np.zeros((2, len(sites), grid.count))
    whole_h = _KNOWN_SHARE * grid.step_h
    for row, point, stretches in _stretches(connection, sites, grid):
        amounts, hours = stretches.totals(grid)
        taken = hours >= whole_h if point.name == METER else known_h[row] < whole_h
        energy[row, taken], known_h[row, taken] = amounts[taken], hours[taken]
    return energy, known_h


def mean_power_kw(connection: Connection, sites: Sequence[Site], grid: TimeGrid) -> Floats:
    """A row for each site; NaN where less than nine tenths of a step is known."""
    energy, known_h = energy_kwh(connection, sites, grid)
    power_kw = np.full(energy.shape, np.nan)
    np.divide(energy, known_h, out=power_kw, where=known_h >= _KNOWN_SHARE * grid.step_h)
    return power_kw
