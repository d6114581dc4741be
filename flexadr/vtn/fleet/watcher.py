"""The task that looks at each running flexibility event once a minute, and scores it afterwards."""

from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, suppress
from datetime import datetime
from functools import partial

import numpy as np
from sqlalchemy import Connection

from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import DAY, MINUTE, floor_time
from flexadr.portfolio.metering import MeterRecord
from flexadr.portfolio.performance import Outcome
from flexadr.vtn.fleet.lookout import Lookout
from flexadr.vtn.fleet.meters import energy_kwh, records_of
from flexadr.vtn.fleet.records import Watch
from flexadr.vtn.fleet.sighting import fill_targets
from flexadr.vtn.fleet.steering import LEAD, Course, OvertakenError, follow, plot
from flexadr.vtn.records import Recipient, StoredEvent
from flexadr.vtn.services.background import in_rounds, log_fault
from flexadr.vtn.services.context import Context
from flexadr.vtn.store import events, holds, placements, watches
from flexadr.vtn.store.database import Transaction

_RETRY_SHORTFALL = 15 * MINUTE
_LAST_READINGS_WITHIN = 20 * MINUTE
_TRIES_BESIDE_THE_WRITES = 3
_CARRIED_ON_WITHIN = 0.25  # of what was asked


class Watcher:
    """It works a look out beside the writes, and takes the writer only to store the result."""

    def __init__(self, context: Context) -> None:
        self._context, self._clock, self._database = context, context.clock, context.database
        self._lookouts: dict[str, tuple[datetime, Lookout]] = {}

    def running(self) -> AbstractAsyncContextManager[None]:
        return in_rounds(self._clock, self._context.watch_alarm, "delivery", self._round)

    async def _round(self) -> datetime | None:
        now = self._clock.now()
        self._lookouts = {key: each for key, each in self._lookouts.items() if each[0] > now}
        for event_id in await self._database.read(partial(watches.due, now=now)):
            try:
                await self._look(event_id)
            except Exception as error:  # one event's fault must not hold up the others
                log_fault(f"cannot watch {event_id}", error)
                await self._database.write(partial(self._postpone, event_id))
        return await self._database.read(watches.next_due)

    def _postpone(self, event_id: str, transaction: Transaction) -> None:
        watches.make_due(transaction.connection, event_id, self._clock.now() + MINUTE)

    async def _look(self, event_id: str) -> None:
        for _ in range(_TRIES_BESIDE_THE_WRITES):
            store = await self._database.read(partial(self._prepare, event_id))
            with suppress(OvertakenError):
                await self._database.write(store)
                return
        await self._database.write(lambda t: self._prepare(event_id, t.connection)(t))

    def _prepare(self, event_id: str, connection: Connection) -> Callable[[Transaction], None]:
        if (watch := watches.find(connection, event_id)) is None:
            return lambda transaction: None
        stored, now, grid = events.get(connection, event_id), self._clock.now(), watch.grid
        if now >= grid.end + _LAST_READINGS_WITHIN:
            return partial(self._close, watch, _outcomes(connection, watch))
        course = None
        if now < grid.end and not stored.event.cancelled:
            lookout = self._lookouts.setdefault(event_id, (grid.end, Lookout()))[1]
            course = plot(connection, self._context, stored, watch, lookout)
            if now < grid.start - LEAD:
                del self._lookouts[event_id]
        return partial(self._store, stored, watch, course)

    def _close(self, watch: Watch, outcomes: dict[str, Outcome], transaction: Transaction) -> None:
        connection, now = transaction.connection, self._clock.now()
        if watches.find(connection, watch.event_id):
            watches.add_outcomes(connection, outcomes, now)
            watches.remove(connection, watch.event_id)
            holds.release_rested(connection, now - DAY)

    def _store(
        self, stored: StoredEvent, watch: Watch, course: Course | None, transaction: Transaction
    ) -> None:
        connection, now, grid = transaction.connection, self._clock.now(), watch.grid
        present = events.get(connection, watch.event_id), watches.find(connection, watch.event_id)
        if present != (stored, watch):
            raise OvertakenError
        if course is None:
            watches.make_due(connection, watch.event_id, grid.end + _LAST_READINGS_WITHIN)
            return
        # Half way through a minute its readings are in, and there is time for a poll.
        due_at = floor_time(now + MINUTE / 2, MINUTE) + MINUTE / 2
        if (lead_at := grid.start - LEAD) > due_at:
            due_at = lead_at if course.whole else min(lead_at, now + _RETRY_SHORTFALL)
        some_left = follow(transaction, self._context, course)
        watches.save(connection, course.watch, now if some_left else due_at)


def _outcomes(connection: Connection, watch: Watch) -> dict[str, Outcome]:
    """A site that confirmed nothing, or has no readings without having gone silent, has none."""
    grid, outcomes = watch.grid, {}
    everyone = {e.ven_id: e for e in events.recipients_of(connection, watch.event_id).values()}
    asked = events.is_recipient(watch.event_id)
    sites = placements.sites(connection, asked)
    silent = [site for site in sites if watch.scores.get(site.id, 0) is None]
    meters = zip(silent, records_of(connection, silent, grid), strict=True)
    steady = {site.id for site, meter in meters if _carried_on(everyone[site.id], meter)}
    for site, energy, known_h in zip(sites, *energy_kwh(connection, sites, grid), strict=True):
        if (share := everyone[site.id].share) is None or not any(share.confirmed_kw):
            continue
        confirmed_kw = np.array(share.confirmed_kw)
        if site.id in watch.scores:
            promised_kwh, score = float(confirmed_kw.sum()) * grid.step_h, watch.scores[site.id]
            score = 1.0 if site.id in steady else score
            delivered_kwh = None if score is None else score * promised_kwh
            outcomes[site.id] = Outcome(grid.end, promised_kwh, delivered_kwh, site.id in steady)
            continue
        own = slice(at := grid.index(share.start), at + share.grid.count)
        counted = (confirmed_kw > 0) & (share.grid.overlap(share.start, share.until) == 1)
        if promised_kwh := float((confirmed_kw * known_h[own]) @ counted):
            moved_kwh = float((energy[own] - np.array(share.baseline_kw) * known_h[own]) @ counted)
            outcomes[site.id] = Outcome(grid.end, promised_kwh, share.direction.sign * moved_kwh)
    return outcomes


def _carried_on(recipient: Recipient, meter: MeterRecord) -> bool:
    """Whether its own meter, read late, shows it at its target while it was out of touch."""
    own, share = recipient.own_event, recipient.share
    if own is None or share is None or share.until is None:
        return False
    minutes = TimeGrid.covering(max(floor_time(share.until, MINUTE), own.start), share.end, MINUTE)
    targets_kw = np.full(minutes.count, np.nan)
    fill_targets(targets_kw, own, minutes.start)
    energy, known_h = meter.totals(minutes)
    if not known_h.sum() > minutes.count / 60 / 2:
        return False
    # A site holds its target as a mean over some minutes, so errors of both signs may cancel.
    off_kw = abs(np.nansum(energy - targets_kw * known_h)) / known_h.sum()
    return bool(off_kw <= _CARRIED_ON_WITHIN * np.mean(share.asked_kw))
