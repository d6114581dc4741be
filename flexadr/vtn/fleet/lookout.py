"""What one look at a delivery keeps for the next, so that it reads little more than what is new.

It is only a cache: without it, as after a restart, a look reads everything and takes longer.
"""

from collections.abc import Collection, Mapping
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, select

from flexadr.core.timegrid import Floats
from flexadr.core.times import MINUTE
from flexadr.vtn.fleet import maps
from flexadr.vtn.fleet.meter_log import MeterLog
from flexadr.vtn.fleet.records import Site, Watch
from flexadr.vtn.records import Recipient
from flexadr.vtn.store import bulk, events, placements
from flexadr.vtn.store.tables import recipients

_SITES_KEPT_FOR = 5 * MINUTE

# By VEN id, a recipient's row as it is stored.
Stored = Mapping[str, tuple[Any, ...]]


def stored_recipients(connection: Connection, event_id: str) -> Stored:
    query = select(recipients).where(recipients.c.event_id == event_id)
    at = recipients.c.keys().index("ven_id")
    return {row[at]: row for row in bulk.tuples(connection, query.order_by(recipients.c.ven_id))}


def changed_recipients(
    connection: Connection, event_id: str, old: Stored, new: Stored
) -> dict[str, Recipient]:
    """By VEN id, those whose row in `new` is not that in `old`."""
    ven_ids = [key for key, row in new.items() if old.get(key) != row]
    found: dict[str, Recipient] = {}
    for first in range(0, len(ven_ids), bulk.SITES_PER_QUERY):
        some = recipients.c.ven_id.in_(ven_ids[first : first + bulk.SITES_PER_QUERY])
        found |= {e.ven_id: e for e in events.recipients_of(connection, event_id, some).values()}
    return found


class Lookout:
    """`everyone` is as the store has it. `sites`, with their `rows` and reported `baseline_kw`,
    can be a few minutes old; they include the recipients and all sites at the watch's point."""

    def __init__(self) -> None:
        self.log = MeterLog()
        self.stored: Stored = {}
        self.everyone: dict[str, Recipient] = {}
        self.sites: list[Site] = []
        self.rows: dict[str, int] = {}
        self.baseline_kw: Floats
        self._sites_at: datetime | None = None

    def catch_up(self, connection: Connection, watch: Watch, now: datetime) -> None:
        stored = stored_recipients(connection, watch.event_id)
        newer = changed_recipients(connection, watch.event_id, self.stored, stored)
        joined = stored.keys() - self.stored.keys()
        if not self._has_sites(joined, now):
            asked = events.is_recipient(watch.event_id)
            scope = placements.behind(watch.point) | asked if watch.point else asked
            sites = placements.sites(connection, scope)
            self.baseline_kw = maps.baselines_kw(connection, sites, watch.grid, now)
            self.sites, self._sites_at = sites, now
            self.rows = {site.id: row for row, site in enumerate(sites)}
        self.stored, self.everyone = stored, self.everyone | newer

    def _has_sites(self, ven_ids: Collection[str], now: datetime) -> bool:
        is_fresh = self._sites_at is not None and now - self._sites_at < _SITES_KEPT_FOR
        return is_fresh and all(ven_id in self.rows for ven_id in ven_ids)
