"""One site's load, flexibility and record."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import Connection, select

from flexadr.core.event import Opt
from flexadr.core.flexmap import BASELINE_POINT, FlexibilityMap
from flexadr.core.reading import Point, Reading
from flexadr.core.series import Series
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import DAY, HOUR, MINUTE, floor_time
from flexadr.portfolio.performance import Outcome, Performance
from flexadr.vtn.fleet import maps
from flexadr.vtn.fleet.records import Placement
from flexadr.vtn.oversight import answers, frozen
from flexadr.vtn.oversight.loads import metered_kw
from flexadr.vtn.records import EnrolledVen, StoredEvent
from flexadr.vtn.store import placements, readings
from flexadr.vtn.store.tables import performance, vens

MAX_POINTS_SHOWN = 20
_STEP = 15 * MINUTE
_EVENTS_SHOWN = 8


@dataclass(frozen=True, slots=True, eq=False)
class SiteRecord:
    """`latest` has the first of its measured points, each with its last reading if that is recent.

    `outcomes` are its activations, newest first.
    """

    placement: Placement
    meter_kw: Series
    baseline_kw: Series
    flexibility: FlexibilityMap
    latest: list[tuple[Point, Reading | None]]
    performance: Performance
    outcomes: list[Outcome]
    events: list[tuple[StoredEvent, Opt | None]]


def site_record(
    ven: EnrolledVen, past: timedelta, now: datetime, connection: Connection
) -> SiteRecord:
    sites = placements.sites(connection, vens.c.key == ven.key, even_removed=True)
    ahead = TimeGrid(floor_time(now, _STEP), _STEP, DAY // _STEP)
    shown = TimeGrid.covering(ahead.start - past, ahead.start + 3 * HOUR, _STEP)
    baseline_kw = maps.reported(connection, sites, shown, [BASELINE_POINT], now).values[0, 0]
    before_kw = frozen.frozen_kw(connection, frozen.events_within(connection, shown), sites, shown)
    offers = maps.reported(connection, sites, ahead, maps.COLUMNS, now).values[0]
    return SiteRecord(
        sites[0].placement,
        Series(shown, metered_kw(connection, sites, shown)[0]),
        Series(shown, frozen.over(baseline_kw, before_kw[0])),
        maps.as_map(ahead, maps.COLUMNS, offers),
        _latest(connection, ven, now),
        *_record(connection, ven.id, now),
        answers.of_site(connection, ven.id, _EVENTS_SHOWN),
    )


def _latest(
    connection: Connection, ven: EnrolledVen, now: datetime
) -> list[tuple[Point, Reading | None]]:
    offered = readings.points_of(connection, ven.key).items()
    points = dict([item for item in offered if not item[1].kind.is_forecast][:MAX_POINTS_SHOWN])
    last: dict[str, Reading] = {}
    for span in (MINUTE, HOUR, DAY):
        if keys := [key for key, point in points.items() if point.name not in last]:
            rows = readings.window(connection, ven.key, keys, now - span, now)
            last |= {reading.point: reading for reading, _ in rows}
    return [(point, last.get(point.name)) for point in points.values()]


def _record(
    connection: Connection, ven_id: str, now: datetime
) -> tuple[Performance, list[Outcome]]:
    past = connection.scalar(select(performance.c.outcomes).where(performance.c.ven_id == ven_id))
    return records_of(connection, [ven_id], now).get(ven_id, Performance()), (past or [])[::-1]


def dropped(connection: Connection, now: datetime) -> list[str]:
    """The ids of the sites that are left out for failing to deliver."""
    each = performance.c
    return list(connection.scalars(select(each.ven_id).where(each.dropped_until > now)))


def records_of(
    connection: Connection, ven_ids: Collection[str], now: datetime
) -> dict[str, Performance]:
    """Of those that have had an activation."""
    each = performance.c
    query = select(each.ven_id, each.score, each.events, each.dropped_until)
    return {
        ven_id: Performance(score, count, until if until and until > now else None)
        for ven_id, score, count, until in connection.execute(query.where(each.ven_id.in_(ven_ids)))
    }
