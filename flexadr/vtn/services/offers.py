"""Finding out from their latest reports which sites can take part in a flexibility event."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

from sqlalchemy import Connection

from flexadr.core.event import Event
from flexadr.core.flexmap import HOLDS, Direction, FlexibilityMap
from flexadr.core.reading import Point, PointKind, Reading
from flexadr.core.signal import SignalKind
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import HOUR, format_duration
from flexadr.portfolio.offer import NoOfferError, offer_from
from flexadr.portfolio.share import Share
from flexadr.vtn.records import Audience, EnrolledVen
from flexadr.vtn.services.context import Context
from flexadr.vtn.store import events, readings, vens
from flexadr.vtn.store.memberships import in_audience

_OFFER_DETAILS = (*map(format_duration, HOLDS[1:]), "partial")
# These inform a site's plan and ask for nothing, so they leave it free.
_INFORMING = {kind for kind in SignalKind if "price" in kind or kind.startswith("demand-charge")}
_INFORMING |= {SignalKind.CO2}


@dataclass(slots=True)
class Candidates:
    """By VEN id, an empty share for each site that can help; by name, why the rest cannot."""

    shares: dict[str, Share] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)


def find_candidates(
    connection: Connection,
    context: Context,
    audience: Audience,
    grid: TimeGrid,
    direction: Direction,
    now: datetime,
    skipped_ids: Collection[str] = (),
) -> Candidates:
    found, committed = Candidates(), _commitments(connection, grid)
    for ven in vens.find(connection, in_audience(audience)):
        if ven.id in skipped_ids:
            continue
        try:
            if ven.id in committed:
                raise NoOfferError(f"committed to event {committed[ven.id]}")
            flexibility = _latest_map(connection, context, ven, grid, direction, now)
            offer = offer_from(flexibility, direction)
        except NoOfferError as reason:
            found.left_out[ven.name] = str(reason)
            continue
        nothing, baseline_kw = (0.0,) * grid.count, tuple(flexibility.baseline_kw.tolist())
        share = Share(direction, grid.start, grid.step, offer, baseline_kw, nothing, nothing)
        found.shares[ven.id] = share
    return found


def _commitments(connection: Connection, grid: TimeGrid) -> dict[str, str]:
    return {
        ven_id: stored.event.id
        for stored in events.listed(connection, grid.start)
        if _binds(stored.event, grid)
        for ven_id in events.recipient_ids(connection, stored.event.id, unless_out=True)
    }


def _binds(event: Event, grid: TimeGrid) -> bool:
    return not (event.cancelled or event.test) and any(
        span.kind not in _INFORMING
        and not (span.kind is SignalKind.SIMPLE and span.value == 0)
        and span.start < grid.end
        and (span.end is None or span.end + event.randomise_start > grid.start)
        for span in event.spans()
    )


def _latest_map(
    connection: Connection,
    context: Context,
    ven: EnrolledVen,
    grid: TimeGrid,
    direction: Direction,
    now: datetime,
) -> FlexibilityMap:
    if not ven.registration_id:
        raise NoOfferError("not registered")
    points = _map_points(readings.points_of(connection, ven.key), direction)
    if not points:
        raise NoOfferError("reports no baseline or flexibility")
    by_name = {point.name: point for point in points.values()}
    lead = max(HOUR, *(point.period for point in points.values()))
    rows = readings.window(connection, ven.key, points, grid.start, grid.end, lead)
    current = [
        (reading, received_at)
        for reading, received_at in (
            (_as_map_reading(reading, by_name[reading.point]), at) for reading, at in rows
        )
        if reading.time < grid.end and reading.time + (reading.duration or grid.step) > grid.start
    ]
    offered_at = [received_at for reading, received_at in current if reading.point == direction]
    if offered_at:
        _check_fresh(context, context.roster.last_seen(ven.id) or max(offered_at), offered_at, now)
    current.sort(key=lambda row: row[1])  # where two overlap, the later report counts
    return FlexibilityMap.from_readings((reading for reading, _ in current), grid)


def _check_fresh(
    context: Context, heard_at: datetime, offered_at: list[datetime], now: datetime
) -> None:
    settings = context.settings
    if now - heard_at > settings.patience:
        raise NoOfferError(f"silent for more than {format_duration(settings.patience)}")
    if now - min(offered_at) > settings.offer_lifetime:
        raise NoOfferError(f"its offer is older than {format_duration(settings.offer_lifetime)}")


def _map_points(points: dict[int, Point], direction: Direction) -> dict[int, Point]:
    """Those that an offer rests on. A stranger's names are its own, so the main two go by kind."""
    details = [f"{direction}_{detail}" for detail in _OFFER_DETAILS]
    chosen = {
        key: point
        for key, point in points.items()
        if point.kind is PointKind.MAP_DETAIL and point.name in details
    }
    for kind in (PointKind.BASELINE, PointKind(direction)):
        usable = {
            key: point
            for key, point in points.items()
            if point.kind is kind and point.unit in ("kW", "kWh")
        }
        whole_site = [key for key, point in usable.items() if not point.resource]
        named = [key for key, point in usable.items() if point.name == kind]
        keys = named or whole_site or list(usable)
        if len(keys) == 1:
            chosen[keys[0]] = usable[keys[0]]
    return chosen


def _as_map_reading(reading: Reading, point: Point) -> Reading:
    duration: timedelta | None = reading.duration or point.period or None
    if point.kind is PointKind.MAP_DETAIL:
        return replace(reading, duration=duration)
    value = reading.value
    if value is not None and reading.unit == "kWh":
        value = value * (HOUR / duration) if duration else None
    return Reading(point.kind.value, reading.time, value, "kW", duration)
