"""The task that looks at each running flexibility event once a minute, and scores it afterwards."""

from contextlib import AbstractAsyncContextManager
from datetime import datetime
from functools import partial

import numpy as np
from sqlalchemy import Connection

from flexadr.core.times import DAY, MINUTE, floor_time
from flexadr.portfolio.performance import Outcome
from flexadr.vtn.fleet.meters import energy_kwh
from flexadr.vtn.fleet.records import Watch
from flexadr.vtn.fleet.steering import LEAD, steer
from flexadr.vtn.services.background import in_rounds, log_fault
from flexadr.vtn.services.context import Context
from flexadr.vtn.store import events, holds, placements, watches
from flexadr.vtn.store.database import Transaction

_RETRY_SHORTFALL = 15 * MINUTE
_LAST_READINGS_WITHIN = 20 * MINUTE


class Watcher:
    def __init__(self, context: Context) -> None:
        self._context, self._clock, self._database = context, context.clock, context.database

    def running(self) -> AbstractAsyncContextManager[None]:
        return in_rounds(self._clock, self._context.watch_alarm, "delivery", self._round)

    async def _round(self) -> datetime | None:
        for event_id in await self._database.read(partial(watches.due, now=self._clock.now())):
            try:
                await self._database.write(partial(self._look, event_id))
            except Exception as error:  # one event's fault must not hold up the others
                log_fault(f"cannot watch {event_id}", error)
                await self._database.write(partial(self._postpone, event_id))
        return await self._database.read(watches.next_due)

    def _postpone(self, event_id: str, transaction: Transaction) -> None:
        watches.make_due(transaction.connection, event_id, self._clock.now() + MINUTE)

    def _look(self, event_id: str, transaction: Transaction) -> None:
        connection, now = transaction.connection, self._clock.now()
        if (watch := watches.find(connection, event_id)) is None:
            return
        stored, grid = events.get(connection, event_id), watch.grid
        due_at = grid.end + _LAST_READINGS_WITHIN
        if now >= due_at:
            watches.add_outcomes(connection, _outcomes(connection, watch), now)
            watches.remove(connection, event_id)
            holds.release_rested(connection, now - DAY)
            return
        if now < grid.end and not stored.event.cancelled:
            watch, whole = steer(transaction, self._context, stored, watch)
            # Half way through a minute its readings are in, and there is time for a poll.
            due_at = floor_time(now + MINUTE / 2, MINUTE) + MINUTE / 2
            if (lead_at := grid.start - LEAD) > due_at:
                due_at = lead_at if whole else min(lead_at, now + _RETRY_SHORTFALL)
        watches.save(connection, watch, due_at)


def _outcomes(connection: Connection, watch: Watch) -> dict[str, Outcome]:
    """A site that confirmed nothing, or has no readings without having gone silent, has none."""
    grid, outcomes = watch.grid, {}
    shares = {e.ven_id: e.share for e in events.recipients_of(connection, watch.event_id).values()}
    asked = events.is_recipient(watch.event_id)
    sites = placements.sites(connection, asked)
    for site, energy, known_h in zip(sites, *energy_kwh(connection, sites, grid), strict=True):
        if (share := shares[site.id]) is None or not any(share.confirmed_kw):
            continue
        confirmed_kw = np.array(share.confirmed_kw)
        if site.id in watch.scores:
            promised_kwh, score = float(confirmed_kw.sum()) * grid.step_h, watch.scores[site.id]
            delivered_kwh = None if score is None else score * promised_kwh
            outcomes[site.id] = Outcome(grid.end, promised_kwh, delivered_kwh)
            continue
        own = slice(at := grid.index(share.start), at + share.grid.count)
        counted = (confirmed_kw > 0) & (share.grid.overlap(share.start, share.until) == 1)
        if promised_kwh := float((confirmed_kw * known_h[own]) @ counted):
            moved_kwh = float((energy[own] - np.array(share.baseline_kw) * known_h[own]) @ counted)
            outcomes[site.id] = Outcome(grid.end, promised_kwh, share.direction.sign * moved_kwh)
    return outcomes
