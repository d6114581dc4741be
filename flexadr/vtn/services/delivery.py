"""What a flexibility event asked for, what was confirmed, and what the meters saw."""

from sqlalchemy import Connection

from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import HOUR
from flexadr.portfolio.metering import MeterRecord, meter_candidates
from flexadr.vtn.records import Delivery, StoredEvent
from flexadr.vtn.services.sharing import asked_kw, periods
from flexadr.vtn.store import events, readings, vens


def measure(connection: Connection, stored: StoredEvent) -> Delivery:
    grid, sites, shared_kwh = periods(stored.event), {}, 0.0
    for name, recipient in events.recipients_of(connection, stored.event.id).items():
        if share := recipient.share:
            meter = _meter(connection, name, grid) if any(share.confirmed_kw) else MeterRecord()
            sites[name] = share.delivery(meter)
            shared_kwh += share.held_kwh()
    confirmed_kwh = sum(site.confirmed_kwh for site in sites.values())
    covered_kwh = sum(site.confirmed_kwh * site.coverage for site in sites.values())
    measured = [site.measured_kwh for site in sites.values() if site.measured_kwh is not None]
    return Delivery(
        requested_kwh=abs(asked_kw(stored.event)) * grid.count * grid.step_h,
        shared_kwh=shared_kwh,
        confirmed_kwh=confirmed_kwh,
        measured_kwh=sum(measured) if measured else None,
        coverage=covered_kwh / confirmed_kwh if confirmed_kwh else 0.0,
        sites=sites,
        left_out={name: why for name, why in stored.left_out.items() if name not in sites},
    )


def _meter(connection: Connection, name: str, grid: TimeGrid) -> MeterRecord:
    ven = vens.named(connection, name, even_removed=True)
    for offered in (True, False):  # a meter that has since gone still has its readings
        points = readings.points_of(connection, ven.key, offered=offered)
        if candidates := meter_candidates(points.values()):
            break
    if len(candidates) != 1:
        return MeterRecord()
    meter = candidates[0]
    keys = [key for key, point in points.items() if point is meter]
    margin = max(HOUR, meter.period)
    rows = readings.window(connection, ven.key, keys, grid.start, grid.end + margin, margin)
    usable = [reading for reading, _ in rows if reading.unit in ("kW", "kWh")]
    return MeterRecord.from_readings(usable, meter.period)
