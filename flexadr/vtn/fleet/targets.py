"""A schedule's turns as each site's own event. What is past never changes (rule 20)."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property

from flexadr.core.event import Event
from flexadr.core.signal import Interval, Signal, SignalKind
from flexadr.core.timegrid import Floats
from flexadr.portfolio.offer import SMALLEST_KW, Offer
from flexadr.portfolio.schedule import Schedule, Turn, TurnTable
from flexadr.portfolio.share import Share
from flexadr.vtn.records import Recipient
from flexadr.vtn.services import revision, sharing


def turns_by_site(schedule: Schedule) -> dict[str, list[Turn]]:
    found = defaultdict(list)
    for turn in schedule.turns:
        found[turn.site].append(turn)
    return found


@dataclass(frozen=True, eq=False)
class Targets:
    """For the flexibility `event`. A running period's turns apply from `since` on."""

    event: Event
    schedule: Schedule
    baseline_kw: Callable[[str], Floats]
    since: datetime
    now: datetime

    @cached_property
    def _turns(self) -> dict[str, list[Turn]]:
        return turns_by_site(self.schedule)

    @cached_property
    def _edges(self) -> list[datetime]:
        return [*self.schedule.grid.times(), self.schedule.grid.end]

    def changes(self, ven_ids: Iterable[str], everyone: Mapping[str, Recipient]) -> list[Recipient]:
        """The recipients that are new or changed, among those sites."""
        grid, own_turns = self.schedule.grid, {key: self._turns.get(key, []) for key in ven_ids}
        table = TurnTable((turn for turns in own_turns.values() for turn in turns), grid)
        ahead = grid.overlap(self.since, None) > 0
        rows = zip((table.power_kw * ahead).tolist(), table.change_kw().tolist(), strict=True)
        changed = []
        for ven_id, turns in own_turns.items():
            old, own_rows = everyone.get(ven_id), [next(rows) for _ in turns]
            if old and not (old.is_in and old.share and old.share.end > self.since):
                continue
            asked_kw, change_kw = (_summed([row[part] for row in own_rows]) for part in (0, 1))
            if max(asked_kw, default=0.0) < SMALLEST_KW:
                changed += [sharing.let_off(old, self.now)] if old else []
            elif new := self._given(old or Recipient(self.event.id, ven_id), asked_kw, change_kw):
                changed.append(new)
        return changed

    def _given(
        self, old: Recipient, asked_kw: list[float], change_kw: list[float]
    ) -> Recipient | None:
        """With its new targets; None if they are the ones that it has."""
        grid, since, edges, before = self.schedule.grid, self.since, self._edges, old.own_event
        periods = [period for period, kw in enumerate(asked_kw) if kw >= SMALLEST_KW]
        baseline_kw, end = self.baseline_kw(old.ven_id).tolist(), periods[-1] + 1
        begun = before if before and before.start < since else None
        start = begun.start if begun else max(since, edges[periods[0]])
        past = revision.split(begun.signals[0], since - start)[0] if begun else []
        resumed = max(start, since)
        # Between two turns, the target leaves room for the first one's rebound.
        coming = [
            Interval(
                edges[period + 1] - max(resumed, edges[period]),
                round(baseline_kw[period] + change_kw[period], 6),
            )
            for period in range(grid.index(resumed), end)
        ]
        if before and before.start == start and _same(before, resumed - start, coming):
            return None
        own = replace(
            self.event,
            start=start,
            signals=(Signal(SignalKind.SETPOINT, (*past, *coming), "kW"),),
            version=before.version + 1 if before else self.event.version,  # rule 5
            modified_at=self.now,
        )
        share = self._share(old, own, baseline_kw, asked_kw[:end])
        return replace(old, own_event=own, share=share, opt_is_firm=False)

    def _share(
        self, old: Recipient, own: Event, baseline_kw: list[float], asked_kw: list[float]
    ) -> Share:
        """A period that changed half way holds the mean of what was asked in it."""
        grid, turns = self.schedule.grid, self._turns[old.ven_id]
        direction, running = turns[0].direction, grid.index(self.since)
        confirmed_kw = [0.0] * grid.count
        if old.share is not None:
            at = grid.index(old.share.start)
            confirmed_kw[at : at + len(old.share.confirmed_kw)] = old.share.confirmed_kw
            past = old.share.asked_kw[: max(0, running - at)]
            asked_kw[at : at + len(past)] = past
        if running >= 0:
            moved_kw, (low, high), begin = 0.0, self._edges[running : running + 2], own.start
            for interval in own.signals[0].intervals:
                end = begin + (interval.duration or timedelta(0))
                if end > low and begin < high:
                    part = (min(end, high) - max(begin, low)) / grid.step
                    moved_kw += (interval.value - baseline_kw[running]) * part
                begin = end
            asked_kw[running] = max(0.0, direction.sign * moved_kw)
        part_of = slice(grid.index(own.start), len(asked_kw))
        offer = Offer(max(turn.limit_kw for turn in turns), all(turn.partial for turn in turns))
        baseline, asked, confirmed = (
            tuple(each[part_of]) for each in (baseline_kw, asked_kw, confirmed_kw)
        )
        start = self._edges[part_of.start]
        return Share(direction, start, grid.step, offer, baseline, asked, confirmed)


def _summed(rows: list[list[float]]) -> list[float]:
    return rows[0] if len(rows) == 1 else [sum(column) for column in zip(*rows, strict=True)]


def _same(old: Event, elapsed: timedelta, coming: list[Interval]) -> bool:
    before = revision.split(old.signals[0], elapsed)[1]
    return len(before) == len(coming) and all(
        a.duration == b.duration and abs(a.value - b.value) < SMALLEST_KW
        for a, b in zip(before, coming, strict=True)
    )
