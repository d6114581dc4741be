"""The flexibility function: the change in power around a price that rises by 1 and stays there."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from enum import StrEnum

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import EPOCH, HOUR

CONFIDENCE = 0.95


class Verdict(StrEnum):
    RESPONDS = "responds"
    NO_RESPONSE = "no-response"
    UNIDENTIFIED = "unidentified"  # the data could not have shown a response
    CONTRARY = "contrary"  # load rises with the price


@dataclass(frozen=True, slots=True, eq=False)
class FlexibilityFunction:
    """`change_kw` has `lead` steps before the rise, for sites that know of it, and then the rest.

    It is zero before its first value and keeps its last. `low_kw` and `high_kw` are its band, NaN
    if unknown. `usual_kw` is the mean load in each hour of the local day, and `price_swing` the
    size of the price changes that it was found from: it says little about larger ones.
    `by_outdoor_c` has functions for rising outdoor temperatures, if they were asked for.
    """

    step: timedelta
    lead: int
    change_kw: Floats
    low_kw: Floats
    high_kw: Floats
    verdict: Verdict
    usual_kw: Floats
    price_swing: float
    by_outdoor_c: tuple[tuple[float, "FlexibilityFunction"], ...] = ()

    @property
    def step_h(self) -> float:
        return self.step / HOUR

    @property
    def grid(self) -> TimeGrid:
        """Its steps, with the rise at the epoch."""
        return TimeGrid(EPOCH - self.lead * self.step, self.step, len(self.change_kw))

    def answer_kw(self, price_change: Floats) -> Floats:
        """The change in power in the same steps, for a price that is unchanged outside them."""
        impulse = np.diff(self.change_kw, prepend=0.0)
        return np.convolve(price_change, impulse)[self.lead : self.lead + len(price_change)]

    def on(self, grid: TimeGrid) -> "FlexibilityFunction":
        """On another grid with the rise at the epoch. A finer one adds no detail."""
        own = self.grid
        before = max(0, -own.index(grid.start)) + 1
        after = max(0, own.index(grid.end) - own.count) + 2
        padded = TimeGrid(own.time(-before), own.step, before + own.count + after)

        def moved(values: Floats) -> Floats:
            whole = np.concatenate((np.zeros(before), values, np.full(after, values[-1])))
            return Series(padded, whole).on(grid)

        return replace(
            self,
            step=grid.step,
            lead=grid.index(EPOCH),
            change_kw=moved(self.change_kw),
            low_kw=moved(self.low_kw),
            high_kw=moved(self.high_kw),
            by_outdoor_c=tuple((at_c, each.on(grid)) for at_c, each in self.by_outdoor_c),
        )

    def in_steps_of(self, step: timedelta) -> "FlexibilityFunction":
        return self if step == self.step else self.on(_holding([self], step))

    def at(self, outdoor_c: float) -> "FlexibilityFunction":
        """Interpolated between the temperatures that it knows, and constant beyond them."""
        if not self.by_outdoor_c:
            return self
        known_c, members = zip(*self.by_outdoor_c, strict=True)
        shares = [np.interp(outdoor_c, known_c, row) for row in np.eye(len(members))]
        used = [(float(s), each) for s, each in zip(shares, members, strict=True) if s > 0]
        return replace(_combined(used), price_swing=self.price_swing)


def total(members: Sequence[FlexibilityFunction]) -> FlexibilityFunction:
    """The function of a group, in the longest step of its members.

    Bands are added, not pooled, since members under the same weather err together.
    """
    if not members:
        raise InputError("a group needs at least one flexibility function")
    if len(members) == 1:
        return members[0]
    grid = _holding(members, max(each.step for each in members))
    alike = [each.on(grid) for each in members]
    known_c = [at_c for each in alike for at_c, _ in each.by_outdoor_c]
    kept_c = np.unique(np.quantile(known_c, (0, 0.25, 0.5, 0.75, 1))).tolist() if known_c else []
    by_outdoor_c = tuple(
        (at_c, _combined([(1.0, each.at(at_c)) for each in alike])) for at_c in kept_c
    )
    return replace(_combined([(1.0, each) for each in alike]), by_outdoor_c=by_outdoor_c)


def _holding(members: Sequence[FlexibilityFunction], step: timedelta) -> TimeGrid:
    lead = max(-((each.grid.start - EPOCH) // step) for each in members)
    return TimeGrid.covering(EPOCH - lead * step, max(each.grid.end for each in members), step)


def _combined(parts: Sequence[tuple[float, FlexibilityFunction]]) -> FlexibilityFunction:
    def summed(name: str) -> Floats:
        return np.asarray(sum(weight * getattr(each, name) for weight, each in parts))

    first, verdicts = parts[0][1], {each.verdict for _, each in parts}
    order = (Verdict.RESPONDS, Verdict.CONTRARY, Verdict.UNIDENTIFIED, Verdict.NO_RESPONSE)
    return FlexibilityFunction(
        first.step,
        first.lead,
        summed("change_kw"),
        summed("low_kw"),
        summed("high_kw"),
        next(each for each in order if each in verdicts),
        summed("usual_kw"),
        min((each.price_swing for _, each in parts if each.price_swing), default=0.0),
    )
