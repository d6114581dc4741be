"""The whole fleet's load of the last hours, and its flexibility for the next day."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from sqlalchemy import Connection, Select, select

from flexadr.core.flexmap import BASELINE_POINT, Direction
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import DAY, HOUR, MINUTE, floor_time
from flexadr.vtn.fleet import maps
from flexadr.vtn.fleet.records import Site
from flexadr.vtn.oversight import frozen
from flexadr.vtn.oversight.digests import Read, Sum
from flexadr.vtn.oversight.directory import is_reachable
from flexadr.vtn.oversight.loads import (
    FEW_SITES,
    LoadSums,
    Steps,
    Values,
    in_slices,
    listed,
    metered_kw,
)
from flexadr.vtn.services.context import Context
from flexadr.vtn.store.sheets import microseconds
from flexadr.vtn.store.tables import points, vens

NAME = "outlook"
_STEP, _PAST = 15 * MINUTE, 12 * HOUR
_NAMES = (BASELINE_POINT, Direction.INCREASE.value, Direction.DECREASE.value)


@dataclass(frozen=True, slots=True)
class LoadNow:
    """In the latest quarter of an hour that has been read, by so many sites' meters."""

    start: datetime
    load_kw: float
    baseline_kw: float | None
    sites: int


@dataclass(frozen=True, slots=True)
class Outlook:
    """Increase and decrease are what the sites that are online report for any one step."""

    as_of: datetime
    now: LoadNow | None
    steps: Steps
    load_kw: Values
    baseline_kw: Values
    increase_kw: Values
    decrease_kw: Values


def _reporting() -> Select[int]:
    has_points = select(points.c.key).where(points.c.ven_key == vens.c.key).exists()
    return select(vens.c.key).where(~vens.c.removed, has_points).order_by(vens.c.key)


async def outlook_sum(context: Context) -> Sum[Outlook]:
    few = _reporting().limit(FEW_SITES + 1)
    count = await context.database.read(lambda connection: len(connection.scalars(few).all()))
    return Sum(NAME, Outlook, lambda read: _make(context, read), count <= FEW_SITES)


async def _make(context: Context, read: Read) -> Outlook:
    now = context.clock.now()
    grid = TimeGrid(floor_time(now, _STEP) - _PAST, _STEP, (_PAST + DAY) // _STEP)
    sums, offered_kw = LoadSums(grid), np.zeros((len(Direction), grid.count))
    is_offered = np.zeros(offered_kw.shape, np.bool_)
    oldest_us = microseconds(now - context.settings.offer_lifetime)
    event_ids = await read(lambda connection: frozen.events_within(connection, grid))

    def add(connection: Connection, sites: list[Site]) -> None:
        reports = maps.reported(connection, sites, grid, _NAMES, now)
        before_kw = frozen.frozen_kw(connection, event_ids, sites, grid)
        sums.add(metered_kw(connection, sites, grid), frozen.over(reports.values[:, 0], before_kw))
        reachable = np.array([is_reachable(context, site.id) for site in sites])
        offers_kw = reports.values[reachable & (reports.oldest_us >= oldest_us), 1:]
        offered_kw[:] += np.nansum(offers_kw, axis=0)
        is_offered[:] |= np.isfinite(offers_kw).any(axis=0)

    await in_slices(read, await read(lambda each: each.scalars(_reporting()).all()), add)
    is_offered[:, : grid.index(now)] = False
    increase_kw, decrease_kw = map(listed, np.where(is_offered, offered_kw, np.nan))
    load_kw, baseline_kw, latest = listed(sums.load_kw(now)), listed(sums.baseline_kw()), None
    for at in range(grid.index(now - HOUR), grid.index(now) + 1):
        if (kw := load_kw[at]) is not None:
            latest = LoadNow(grid.time(at), kw, baseline_kw[at], int(sums.metered[at]))
    return Outlook(now, latest, Steps.of(grid), load_kw, baseline_kw, increase_kw, decrease_kw)
