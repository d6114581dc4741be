"""What a flexibility event asked for, what was confirmed, and what the meters saw."""

from sqlalchemy import Connection

from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import HOUR
from flexadr.portfolio.metering import MeterRecord
from flexadr.vtn.fleet.meters import records_of
from flexadr.vtn.records import Delivery, StoredEvent
from flexadr.vtn.store import events, placements


def measure(connection: Connection, stored: StoredEvent) -> Delivery:
    event, sites, shared_kwh = stored.event, {}, 0.0
    grid = TimeGrid(event.start, event.duration or HOUR, 1)
    asked = placements.sites(connection, events.is_recipient(event.id), even_removed=True)
    records = dict(
        zip((site.id for site in asked), records_of(connection, asked, grid), strict=True)
    )
    for name, recipient in events.recipients_of(connection, event.id).items():
        if share := recipient.share:
            meter = records[recipient.ven_id] if any(share.confirmed_kw) else MeterRecord()
            sites[name] = share.delivery(meter)
            shared_kwh += share.held_kwh()
    confirmed_kwh = sum(site.confirmed_kwh for site in sites.values())
    covered_kwh = sum(site.confirmed_kwh * site.coverage for site in sites.values())
    measured = [site.measured_kwh for site in sites.values() if site.measured_kwh is not None]
    return Delivery(
        requested_kwh=sum(
            abs(span.value) * (((span.end or grid.end) - span.start) / HOUR)
            for span in stored.event.spans()
        ),
        shared_kwh=shared_kwh,
        confirmed_kwh=confirmed_kwh,
        measured_kwh=sum(measured) if measured else None,
        coverage=covered_kwh / confirmed_kwh if confirmed_kwh else 0.0,
        sites=sites,
        left_out={name: why for name, why in stored.left_out.items() if name not in sites},
    )
