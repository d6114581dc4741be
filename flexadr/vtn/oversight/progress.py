"""An event's delivery as it goes: its sites' meters against their baselines."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from sqlalchemy import Connection, select

from flexadr.core.event import Event, Opt
from flexadr.core.flexmap import BASELINE_POINT
from flexadr.core.series import Series
from flexadr.core.signal import SignalKind
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import DAY, HOUR, MINUTE, floor_time
from flexadr.portfolio.share import Share, SiteDelivery
from flexadr.vtn.fleet import maps, meters
from flexadr.vtn.fleet.records import Site
from flexadr.vtn.oversight import answers, frozen
from flexadr.vtn.oversight.digests import Read, Sum
from flexadr.vtn.oversight.loads import (
    FEW_SITES,
    LoadSums,
    Steps,
    Values,
    in_slices,
    listed,
    metered_kw,
)
from flexadr.vtn.records import StoredEvent
from flexadr.vtn.store import events
from flexadr.vtn.store.tables import recipients, vens

_QUARTER = 15 * MINUTE


@dataclass(frozen=True, slots=True)
class Progress:
    """From an hour before the event to an hour after, or a day of it around the present.

    The energies are positive in the direction asked. A flexibility event has all three, against its
    frozen baselines; a dispatch has the first and the last, against the baselines that the sites
    had reported when it was made. `due_kwh` is what was due in the time that has been measured.
    """

    as_of: datetime
    steps: Steps
    load_kw: Values
    baseline_kw: Values
    target_kw: Values
    requested_kwh: float | None
    confirmed_kwh: float | None
    measured_kwh: float | None
    due_kwh: float | None


def values_on(event: Event, kind: SignalKind, grid: TimeGrid) -> Floats:
    """The mean of a signal in kW over the part of each step that it covers; else NaN."""
    amounts, shares = np.zeros((2, grid.count))
    for span in event.spans():
        if span.kind is kind and span.unit in ("kW", "") and span.start < grid.end:
            share = grid.overlap(span.start, span.end)
            amounts, shares = amounts + span.value * share, shares + share
    means = np.full(grid.count, np.nan)
    np.divide(amounts, shares, out=means, where=shares > 0)
    return means


def progress_sum(stored: StoredEvent, sites: int, now: datetime) -> Sum[Progress]:
    async def make(read: Read) -> Progress:
        keys = select(vens.c.key).join(recipients).where(recipients.c.event_id == stored.event.id)
        keys = keys if stored.is_flexibility else keys.where(answers.has(stored.event.id))
        meter = _Meter(stored, now)
        await in_slices(read, await read(lambda each: sorted(each.scalars(keys))), meter.add)
        return meter.result()

    name = f"progress {stored.event.version} {stored.event.id}"
    return Sum(name, Progress, make, sites <= FEW_SITES)


def _window(event: Event, now: datetime) -> TimeGrid:
    first, last = event.start - HOUR, (event.end or max(now, event.start) + HOUR) + HOUR
    first = max(first, min(now - DAY / 2, last - DAY))
    last = min(last, first + DAY)
    step = _QUARTER / 3 if last - first <= 6 * HOUR else _QUARTER
    return TimeGrid.covering(floor_time(first, _QUARTER), last, step)


class _Meter:
    def __init__(self, stored: StoredEvent, now: datetime) -> None:
        self._event, self._is_flexibility, self._now = stored.event, stored.is_flexibility, now
        self._grid = grid = _window(stored.event, now)
        ended_at = self._event.modified_at if self._event.cancelled else None
        self._running = grid.overlap(self._event.start, self._event.end)
        self._running = np.minimum(self._running, grid.overlap(grid.start, ended_at))
        self._dispatch_kw = values_on(self._event, SignalKind.DISPATCH, grid) * self._running
        self._sums, self._asked_kw = LoadSums(grid), np.zeros(grid.count)
        self._deliveries: list[SiteDelivery] = []

    def add(self, connection: Connection, sites: list[Site]) -> None:
        event, grid = self._event, self._grid
        among = recipients.c.ven_id.in_([site.id for site in sites])
        own = {
            each.ven_id: each for each in events.recipients_of(connection, event.id, among).values()
        }
        load_kw = metered_kw(connection, sites, grid)
        baseline_kw = maps.reported(connection, sites, grid, [BASELINE_POINT], self._now).values[
            :, 0
        ]
        before_kw = frozen.frozen_kw(connection, [event.id], sites, grid)
        span = TimeGrid(event.start, event.duration or HOUR, 1)
        records = meters.records_of(connection, sites, span) if self._is_flexibility else []
        for row, site in enumerate(sites):
            recipient = own[site.id]
            if share := recipient.share:
                self._deliveries.append(share.delivery(records[row]))
                self._add_share(share)
            elif recipient.opt is not Opt.OUT:
                self._asked_kw += np.nan_to_num(self._dispatch_kw) * np.isfinite(before_kw[row])
                self._add_dispatch(load_kw[row] - before_kw[row])
        self._sums.add(load_kw, frozen.over(baseline_kw, before_kw))

    def _add_share(self, share: Share) -> None:
        asked_kw = Series(share.grid, np.array(share.asked_kw)).on(self._grid)
        held = self._grid.overlap(share.start, share.until)
        self._asked_kw += share.direction.sign * np.nan_to_num(asked_kw) * held

    def _add_dispatch(self, change_kw: Floats) -> None:
        asked_kw, step_h = np.nan_to_num(self._dispatch_kw), self._grid.step_h
        if whole_kwh := float(np.abs(asked_kw).sum()) * step_h:
            read = np.isfinite(change_kw) & (asked_kw != 0)
            given_kwh = float((np.sign(asked_kw) * change_kw * self._running)[read].sum()) * step_h
            coverage = float(np.abs(asked_kw[read]).sum()) * step_h / whole_kwh
            measured_kwh = given_kwh if read.any() else None
            self._deliveries.append(SiteDelivery(whole_kwh, whole_kwh, measured_kwh, coverage))

    def result(self) -> Progress:
        sites, baseline_kw = self._deliveries, self._sums.baseline_kw()
        measured = [each.measured_kwh for each in sites if each.measured_kwh is not None]
        requested_kwh = sum(each.requested_kwh for each in sites) if sites else None
        confirmed_kwh = None
        if self._is_flexibility:
            amounts = self._event.signals[0].intervals
            requested_kwh = sum(abs(i.value) * (i.duration / HOUR) for i in amounts if i.duration)
            confirmed_kwh = sum(each.confirmed_kwh for each in sites)
        return Progress(
            self._now,
            Steps.of(self._grid),
            listed(self._sums.load_kw(self._now)),
            listed(baseline_kw),
            listed(np.where(self._asked_kw != 0, baseline_kw + self._asked_kw, np.nan)),
            requested_kwh,
            confirmed_kwh,
            sum(measured) if measured else None,
            sum(each.confirmed_kwh * each.coverage for each in sites) if measured else None,
        )
