"""Where an event's effect lies: the event itself, and the load that it moved to other times."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Annotated

import numpy as np
from pydantic import Field

from flexadr.core.timegrid import Bools, Floats, TimeGrid
from flexadr.core.times import DAY
from flexadr.measurement.indicators.stored import Duration, Stored

Span = tuple[datetime, datetime]


class ShiftRule(Stored):
    """How shifted load is found.

    A step counts when the load moves against the event by more than `errors` times the baseline's
    standard error, or by more than `threshold_kw` if that is set. Counting one direction only
    understates savings. Fixed windows `before` and `after` avoid that: with either set, nothing is
    searched for, and every step in them counts.
    """

    errors: float = Field(2.0, gt=0, le=100)
    threshold_kw: float | None = Field(None, ge=0)
    before: Annotated[Duration, Field(ge=timedelta(0), le=DAY)] | None = None
    after: Annotated[Duration, Field(ge=timedelta(0), le=DAY)] | None = None

    @property
    def is_fixed(self) -> bool:
        return self.before is not None or self.after is not None


@dataclass(frozen=True, slots=True, eq=False)
class EventWindows:
    """Masks that share no step. `before` and `after` are where shifts were looked for."""

    shed: Bools
    pre_shift: Bools
    rebound: Bools
    detached: Bools
    before: Bools
    after: Bools

    @property
    def full(self) -> Bools:
        return self.shed | self.pre_shift | self.rebound | self.detached

    @property
    def searched(self) -> Bools:
        return self.shed | self.before | self.after


def find_windows(
    grid: TimeGrid,
    event: Span,
    against_kw: Floats,
    error_kw: Floats,
    rule: ShiftRule,
    others: Sequence[Span] = (),
) -> EventWindows:
    """`against_kw` is the distance from the baseline, positive against the event's direction.

    The shed window is every step that the event touches. Any other step belongs to the nearest
    of the event and the `others`, so no shift is counted twice.
    """
    start, end = event
    shed = grid.overlap(start, end) > 0
    free = ~shed & _nearest(grid, event, others)
    before = free & (grid.overlap(grid.start, start) > 0)
    after = free & ~before
    if rule.is_fixed:
        before &= grid.overlap(start - (rule.before or timedelta(0)), start) > 0
        after &= grid.overlap(end, end + (rule.after or timedelta(0))) > 0
        return EventWindows(shed, before, after, np.zeros_like(shed), before, after)
    threshold_kw = rule.errors * error_kw if rule.threshold_kw is None else rule.threshold_kw
    shifted = free & (against_kw > threshold_kw)
    pre_shift = _leading_run(shifted[::-1], before[::-1])[::-1]
    rebound = _leading_run(shifted, after)
    return EventWindows(shed, pre_shift, rebound, shifted & ~pre_shift & ~rebound, before, after)


def spans_of(grid: TimeGrid, steps: Bools) -> list[Span]:
    """Each unbroken run of steps as its start and end."""
    changes = np.flatnonzero(np.diff(steps, prepend=False, append=False))
    edges = [grid.time(index) for index in changes.tolist()]
    return list(zip(edges[::2], edges[1::2], strict=True))


def _leading_run(shifted: Bools, side: Bools) -> Bools:
    return side & np.logical_and.accumulate(shifted | ~side)


def _nearest(grid: TimeGrid, event: Span, others: Sequence[Span]) -> Bools:
    """A step that is equally near to two events goes to the earlier."""
    middles = np.arange(grid.count) + 0.5

    def distance(span: Span) -> Floats:
        first, last = ((moment - grid.start) / grid.step for moment in span)
        return np.maximum(np.maximum(first - middles, middles - last), 0)

    own, nearest = distance(event), np.ones(grid.count, dtype=np.bool_)
    for other in others:
        nearest &= own <= distance(other) if event < other else own < distance(other)
        nearest &= grid.overlap(*other) == 0
    return nearest
