"""The summed load of many sites: as metered, and as planned.

Sites are read a few at a time, so that a large group never holds a reader for long.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial

import numpy as np
from sqlalchemy import Connection, select

from flexadr.core.flexmap import BASELINE_POINT
from flexadr.core.series import Series
from flexadr.core.timegrid import Bools, Floats, TimeGrid
from flexadr.core.times import DAY, MINUTE
from flexadr.vtn.fleet.maps import reported, stand_ins
from flexadr.vtn.fleet.meters import mean_power_kw
from flexadr.vtn.fleet.records import Site
from flexadr.vtn.records import Audience
from flexadr.vtn.settlement.evidence import OUTDOOR, SiteReadings
from flexadr.vtn.settlement.records import SiteSettings
from flexadr.vtn.store import placements, tables
from flexadr.vtn.store.database import Database
from flexadr.vtn.store.memberships import in_audience

_METERS_AT_ONCE, _PLANS_AT_ONCE = 20, 100
_LEAST_METERED_SHARE = 0.9
_THERMOMETERS_TRIED = 5
_QUARTER = 15 * MINUTE


@dataclass(frozen=True, slots=True, eq=False)
class Outlook:
    """`planned` marks the steps that any site has a plan for. `unknown` sites count as 0."""

    load_kw: Floats
    planned: Bools
    unknown: int


def members(connection: Connection, audience: Audience) -> list[Site]:
    return placements.sites(connection, in_audience(audience))


async def metered_kw(
    database: Database, sites: Sequence[Site], grid: TimeGrid
) -> tuple[Floats, list[Site]]:
    """The sum, and the sites that have any readings.

    A silent site counts with its mean for that time of day, so that a gap does not look like a
    response. A step is NaN if the silent sites make up over a tenth of the usual load.
    """

    def summed(some: Sequence[Site], connection: Connection) -> tuple[Floats, list[Site]]:
        sums, heard = np.zeros((3, grid.count)), []
        slot = np.arange(grid.count) % (DAY // grid.step)
        for site, power_kw in zip(some, mean_power_kw(connection, some, grid), strict=True):
            if (known := np.isfinite(power_kw)).any():
                given_kw, counts = np.nan_to_num(power_kw), np.bincount(slot, known)
                usual_kw = np.bincount(slot, given_kw) / np.maximum(counts, 1)
                usual_kw[counts == 0] = power_kw[known].mean()
                size_kw = np.abs(power_kw[known]).mean()
                sums[0] += np.where(known, given_kw, usual_kw[slot])
                sums[1] += size_kw * known
                sums[2] += size_kw
                heard.append(site)
        return sums, heard

    totals, metered = np.zeros((3, grid.count)), []
    for first in range(0, len(sites), _METERS_AT_ONCE):
        sums, heard = await database.read(partial(summed, sites[first : first + _METERS_AT_ONCE]))
        totals += sums
        metered += heard
    load_kw, known_kw, all_kw = totals
    return np.where(known_kw > _LEAST_METERED_SHARE * all_kw, load_kw, np.nan), metered


def outdoor_c(connection: Connection, audience: Audience, grid: TimeGrid) -> Floats | None:
    """From the member with the fullest record, among the first few that have an outdoor point."""
    points, own = tables.points, tables.sites
    query = select(tables.vens.c.key, own.c.settings).select_from(tables.vens.join(own))
    chosen = {
        key: settings
        for key, settings in connection.execute(query.where(in_audience(audience)))
        if settings.outdoor_point
    }
    uploaded = (
        select(points.c.ven_key)
        .join(tables.vens)
        .where(in_audience(audience), points.c.name == OUTDOOR)
    )
    found = []
    for key in sorted({*chosen, *connection.scalars(uploaded)})[:_THERMOMETERS_TRIED]:
        settings = chosen.get(key, SiteSettings())
        channel = SiteReadings(connection, key, settings).channel(
            [OUTDOOR, settings.outdoor_point], grid.start, grid.end, temperature=True
        )
        if (series := channel.series(grid)) is not None:
            found.append(series.values)
    return max(found, key=lambda values: int(np.isfinite(values).sum()), default=None)


async def outlook(
    database: Database, sites: Sequence[Site], grid: TimeGrid, now: datetime
) -> Outlook:
    """Each site's reported plan, and where it has none its usual load."""
    quarters = TimeGrid.covering(grid.start, grid.end, _QUARTER)

    def summed(some: Sequence[Site], connection: Connection) -> Outlook:
        found_kw = reported(connection, some, quarters, [BASELINE_POINT], now).values[:, 0]
        planned = np.asarray(np.isfinite(found_kw).any(axis=0))
        rows = np.flatnonzero(np.isnan(found_kw).any(axis=1)).tolist()
        usual = stand_ins(connection, [some[row] for row in rows], quarters, found_kw[rows], now)
        for row, each in zip(rows, usual, strict=True):
            if (known := np.flatnonzero(np.isfinite(each.baseline_kw))).size:
                found_kw[row] = np.interp(np.arange(quarters.count), known, each.baseline_kw[known])
        return Outlook(np.nansum(found_kw, axis=0), planned, int(np.isnan(found_kw[:, 0]).sum()))

    load_kw, planned, unknown = np.zeros(quarters.count), np.zeros(quarters.count, np.bool_), 0
    for first in range(0, len(sites), _PLANS_AT_ONCE):
        part = await database.read(partial(summed, sites[first : first + _PLANS_AT_ONCE]))
        load_kw, planned = load_kw + part.load_kw, planned | part.planned
        unknown += part.unknown
    whole = np.asarray(planned.reshape(grid.count, -1).all(axis=1))
    return Outlook(Series(quarters, load_kw).on(grid), whole, unknown)
