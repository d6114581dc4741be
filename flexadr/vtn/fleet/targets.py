"""A schedule's turns as each site's own event. What is past never changes (rule 20)."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from flexadr.core.event import Event
from flexadr.core.signal import Interval, Signal, SignalKind
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.portfolio.offer import SMALLEST_KW, Offer
from flexadr.portfolio.schedule import Schedule, Turn, TurnTable
from flexadr.portfolio.share import Share
from flexadr.vtn.records import Recipient
from flexadr.vtn.services import revision, sharing


def retarget(
    event: Event,
    everyone: Mapping[str, Recipient],
    schedule: Schedule,
    baselines_kw: Mapping[str, Floats],
    since: datetime,
    now: datetime,
) -> list[Recipient]:
    """The recipients that are new or changed. A running period's turns apply from `since` on."""
    table, rows = TurnTable(schedule.turns, schedule.grid), defaultdict(list)
    change_kw, changed = table.change_kw(), []
    for row, turn in enumerate(schedule.turns):
        rows[turn.site].append(row)
    ahead = schedule.grid.overlap(since, None) > 0
    for ven_id in dict.fromkeys([*everyone, *rows]):
        old, own_rows = everyone.get(ven_id), rows.get(ven_id, [])
        if old and not (old.is_in and old.share and old.share.grid.end > since):
            continue
        asked_kw = table.power_kw[own_rows].sum(axis=0) * ahead
        if asked_kw.max() < SMALLEST_KW:
            changed += [sharing.let_off(old, now)] if old else []
            continue
        turns = [schedule.turns[row] for row in own_rows]
        plan = _Plan(schedule.grid, since, baselines_kw[ven_id], asked_kw)
        new = plan.given_to(old or Recipient(event.id, ven_id), event, turns, change_kw[own_rows])
        if old is None or old.own_event is None:
            changed.append(_stamped(new, new.own_event, now))
        elif _differs(old.own_event, new.own_event, since):
            changed.append(_stamped(new, revision.next_version(old.own_event, now), now))
    return changed


def _stamped(recipient: Recipient, version: Event | None, now: datetime) -> Recipient:
    assert recipient.own_event is not None and version is not None
    own = replace(recipient.own_event, version=version.version, modified_at=now)
    return replace(recipient, own_event=own, opt_is_firm=False)


def _differs(old: Event, new: Event | None, since: datetime) -> bool:
    assert new is not None
    if (old.start, old.end) != (new.start, new.end):
        return True
    elapsed = max(since - old.start, timedelta(0))
    before, after = (revision.split(each.signals[0], elapsed)[1] for each in (old, new))
    return len(before) != len(after) or any(
        abs(a.value - b.value) >= SMALLEST_KW for a, b in zip(before, after, strict=True)
    )


class _Plan:
    """One site's power from `since` on."""

    def __init__(self, grid: TimeGrid, since: datetime, baseline_kw: Floats, asked_kw: Floats):
        self._grid, self._since = grid, since
        self._baseline_kw, self._asked_kw = baseline_kw, asked_kw
        periods = np.flatnonzero(asked_kw >= SMALLEST_KW)
        self._first, self._end = int(periods[0]), int(periods[-1]) + 1

    def given_to(
        self, old: Recipient, event: Event, turns: list[Turn], changes_kw: Floats
    ) -> Recipient:
        grid, since, end = self._grid, self._since, self._end
        begun = old.own_event if old.own_event and old.own_event.start < since else None
        start = begun.start if begun else max(since, grid.time(self._first))
        intervals = revision.split(begun.signals[0], since - start)[0] if begun else []
        resumed = max(start, since)
        # Between two turns, the target leaves room for the first one's rebound.
        targets_kw = self._baseline_kw + changes_kw.sum(axis=0)
        for period in range(grid.index(resumed), end):
            length = grid.time(period + 1) - max(resumed, grid.time(period))
            intervals.append(Interval(length, round(float(targets_kw[period]), 6)))
        signal = Signal(SignalKind.SETPOINT, tuple(intervals), "kW")
        own = replace(event, start=start, signals=(signal,))
        return replace(old, own_event=own, share=self._share(old.share, own, turns))

    def _share(self, old: Share | None, own: Event, turns: list[Turn]) -> Share:
        """A period that changed half way holds the mean of what was asked in it."""
        grid, direction = self._grid, turns[0].direction
        asked_kw, running = self._asked_kw.copy(), grid.index(self._since)
        confirmed_kw = np.zeros(grid.count)
        if old is not None:
            at = grid.index(old.start)
            confirmed_kw[at : at + old.grid.count] = old.confirmed_kw
            past = old.asked_kw[: max(0, running - at)]
            asked_kw[at : at + len(past)] = past
        if running >= 0:
            period = TimeGrid(grid.time(running), grid.step, 1)
            moved_kw = sum(
                (span.value - self._baseline_kw[running]) * period.overlap(span.start, span.end)[0]
                for span in own.spans()
            )
            asked_kw[running] = max(0.0, direction.sign * moved_kw)
        part = slice(grid.index(own.start), self._end)
        offer = Offer(max(turn.limit_kw for turn in turns), all(turn.partial for turn in turns))
        columns = (self._baseline_kw, asked_kw, confirmed_kw)
        baseline, asked, confirmed = (tuple(each[part].tolist()) for each in columns)
        return Share(direction, grid.time(part.start), grid.step, offer, baseline, asked, confirmed)
