"""The sites as one: their meters, baselines and offers added up. A missing site is never zero."""

from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np
from sqlalchemy import Connection

from flexadr.core.flexmap import HOLDS, Direction, FlexibilityMap, Offers
from flexadr.core.timegrid import Bools, Floats, TimeGrid
from flexadr.core.times import DAY, HOUR, floor_time
from flexadr.relay.settings import QUARTER
from flexadr.relay.translation import asks_for_action
from flexadr.vtn.fleet import maps
from flexadr.vtn.fleet.meters import mean_power_kw, meters_of
from flexadr.vtn.fleet.records import Site
from flexadr.vtn.fleet.survey import survey
from flexadr.vtn.records import StoredEvent
from flexadr.vtn.services.context import Context
from flexadr.vtn.store import events, opts, placements


def meter_kw(grid: TimeGrid, connection: Connection, _: Context) -> tuple[Floats, Floats]:
    """By step: the sum of the meters that are known (NaN if none is), and how many are not."""
    power_kw = mean_power_kw(connection, _counted(connection), grid)
    missing = np.isnan(power_kw)
    known_kw = np.where(missing.all(axis=0), np.nan, np.nansum(power_kw, axis=0))
    return known_kw, missing.sum(axis=0).astype(np.float64)


def baseline_kw(grid: TimeGrid, connection: Connection, context: Context) -> Floats:
    """A site that reports none counts at its usual load. NaN if that is not known either."""
    sites, now = _counted(connection), context.clock.now()
    found = maps.baselines_kw(connection, sites, grid, now)
    rows = np.flatnonzero(np.isnan(found).any(axis=1)).tolist()
    if strangers := [sites[row] for row in rows]:
        last_day = TimeGrid(floor_time(now, QUARTER) - DAY, QUARTER, DAY // QUARTER)
        if np.isfinite(mean_power_kw(connection, strangers, last_day)).any(axis=1).all():
            found[rows] = maps.expected_kw(connection, strangers, grid, now)
    return found.sum(axis=0) if sites else np.full(grid.count, np.nan)


def flexibility(grid: TimeGrid, connection: Connection, context: Context) -> FlexibilityMap:
    """What the portfolio would share out: a site adds its offers only while it can be asked."""
    sites, listed = _counted(connection), events.listed(connection, grid.start)
    own = {each.event.id for each in listed}  # they take a site for their own time only
    seen = survey(connection, context, sites, grid, list(Direction), own=own)
    free = {k: np.isfinite(v.baseline_kw) for k, v in seen.maps.items() if k not in seen.left_out}
    for ven_id, start, end in _busy(connection, listed, grid):
        if ven_id in free:
            free[ven_id] &= grid.overlap(start, end) == 0
    sides = (
        _added([(seen.maps[key].offers(direction), steps) for key, steps in free.items()], grid)
        for direction in Direction
    )
    return FlexibilityMap(grid, baseline_kw(grid, connection, context), *sides)


def _counted(connection: Connection) -> list[Site]:
    """All but those that are only enrolled, and have never offered a meter."""
    sites = placements.sites(connection)
    pairs = zip(sites, meters_of(connection, sites), strict=True)
    return [site for site, meters in pairs if site.registered or meters]


def _busy(
    connection: Connection, listed: Sequence[StoredEvent], grid: TimeGrid
) -> Iterator[tuple[str, datetime, datetime | None]]:
    for stored in listed:
        event = stored.event
        if stored.is_flexibility:
            for each in events.recipients_of(connection, event.id).values():
                if each.own_event and each.is_in:
                    yield each.ven_id, each.own_event.start, each.own_event.end
        elif not event.cancelled and asks_for_action(event):
            for ven_id in events.recipient_ids(connection, event.id, unless_out=True):
                yield ven_id, event.start, event.end and event.end + event.randomise_start
    for start in TimeGrid.covering(grid.start, grid.end, HOUR).times():
        for ven_id in opts.unavailable(connection, start, start + HOUR, ""):
            yield ven_id, start, start + HOUR


def _added(sites: Sequence[tuple[Offers, Bools]], grid: TimeGrid) -> Offers:
    """The cost is the mean by power. A cost or rebound is unknown if any contributor's is."""
    power_kw = np.zeros((grid.count, len(HOLDS)))
    cost, weight_kw, rebound_kwh, rebound_h = np.zeros((4, grid.count))
    partial = np.zeros(grid.count, np.bool_)
    for offers, free in sites:
        single_kw = np.nan_to_num(offers.power_kw[:, :1]) * free[:, None]
        held_kw = np.fmin(offers.power_kw, single_kw)
        gives = single_kw[:, 0] > 0
        power_kw += held_kw
        weight_kw += single_kw[:, 0]
        cost += np.where(gives, offers.cost_per_kwh * single_kw[:, 0], 0)
        rebound_kwh += np.where(gives, offers.rebound_kwh, 0)
        rebound_h = np.maximum(rebound_h, np.where(gives, offers.rebound_h, 0))
        partial |= gives & offers.partial
    cost_per_kwh = cost / np.where(weight_kw > 0, weight_kw, 1)
    return Offers(power_kw, cost_per_kwh, partial, rebound_kwh, rebound_h)
