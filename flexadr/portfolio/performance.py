"""How far a site can be relied on, from what it delivered of what it confirmed."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

from flexadr.core.times import DAY

# SABINA's building delivered 70 % and 86 % of what it confirmed.
NEW_SITE_INDEX = 0.8
HALF_LIFE = 30 * DAY
SUSPENSION = 14 * DAY
FAILURES_TO_DROP = 3
FAILING_BELOW = 0.5
_PRIOR_EVENTS = 2.0


@dataclass(frozen=True, slots=True)
class Outcome:
    """One activation that ended `at`. Energy is positive in the direction asked.

    `delivered_kwh` is None for a site that went silent, which counts as a failure. `carried_on`
    marks one that was out of touch, and whose late readings showed that it kept to its target.
    """

    at: datetime
    confirmed_kwh: float
    delivered_kwh: float | None
    carried_on: bool = False

    @property
    def score(self) -> float:
        """From 0 to 1. Too much in one event does not make up for too little in another."""
        if self.delivered_kwh is None or not math.isfinite(self.delivered_kwh):
            return 0.0
        return min(1.0, max(0.0, self.delivered_kwh / self.confirmed_kwh))


@dataclass(frozen=True, slots=True)
class Performance:
    """`index` is the share of a promise to expect, and `events` the number that it rests on."""

    index: float = NEW_SITE_INDEX
    events: int = 0
    dropped_until: datetime | None = None

    @property
    def reliance(self) -> float:
        """What offers and allocations take for the site: its index, or 0 while it is dropped."""
        return 0.0 if self.dropped_until else self.index


def performance_of(outcomes: Iterable[Outcome], now: datetime) -> Performance:
    """The mean score, weighted by age and size, and drawn toward a new site's index.

    A site whose last `FAILURES_TO_DROP` activations all failed is dropped for `SUSPENSION`.
    """
    past = [each for each in outcomes if each.at <= now and 0 < each.confirmed_kwh < math.inf]
    if not past:
        return Performance()
    past.sort(key=lambda each: each.at)
    usual_kwh = sum(each.confirmed_kwh for each in past) / len(past)
    # A meter cannot tell a small promise from noise, so that counts for less.
    weights = [
        0.5 ** ((now - each.at) / HALF_LIFE) * min(1.0, each.confirmed_kwh / usual_kwh)
        for each in past
    ]
    scored = sum(weight * each.score for weight, each in zip(weights, past, strict=True))
    index = (scored + _PRIOR_EVENTS * NEW_SITE_INDEX) / (sum(weights) + _PRIOR_EVENTS)
    failures = sum(each.score < FAILING_BELOW for each in past[-FAILURES_TO_DROP:])
    until = past[-1].at + SUSPENSION
    dropped = failures == FAILURES_TO_DROP and now < until
    return Performance(index, len(past), until if dropped else None)
