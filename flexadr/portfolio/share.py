"""One site's part in a flexibility event, and what it delivered of it."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from flexadr.core.flexmap import Direction
from flexadr.core.signal import Interval, Signal, SignalKind
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.portfolio.metering import MeterRecord
from flexadr.portfolio.offer import Offer


@dataclass(frozen=True, slots=True)
class SiteDelivery:
    """Energy, positive in the direction asked.

    `measured_kwh` is over the confirmed time that readings cover, and None where they cover none.
    `coverage` is the fraction of the confirmed energy that falls in that time.
    """

    requested_kwh: float
    confirmed_kwh: float
    measured_kwh: float | None
    coverage: float


@dataclass(frozen=True, slots=True)
class Share:
    """Values for each `step` from `start`. The baseline and the offer are frozen when it is made.

    `asked_kw` and `confirmed_kw` are distances from the baseline, never negative; they differ
    until the site has opted in to the latest change. `until` is when the site was let off early.
    """

    direction: Direction
    start: datetime
    step: timedelta
    offer: Offer
    baseline_kw: tuple[float, ...]
    asked_kw: tuple[float, ...]
    confirmed_kw: tuple[float, ...]
    until: datetime | None = None

    @property
    def grid(self) -> TimeGrid:
        return TimeGrid(self.start, self.step, len(self.baseline_kw))

    @property
    def end(self) -> datetime:
        return self.start + len(self.baseline_kw) * self.step

    @property
    def room(self) -> Offer:
        """What is left of the offer."""
        return Offer(max(0.0, self.offer.power_kw - self.asked_kw[-1]))

    def targets(self) -> Signal:
        """The power to hold at the meter in each period."""
        pairs = zip(self.baseline_kw, self.asked_kw, strict=True)
        targets_kw = (baseline + self.direction.sign * asked for baseline, asked in pairs)
        intervals = tuple(Interval(self.step, round(kw, 6)) for kw in targets_kw)
        return Signal(SignalKind.SETPOINT, intervals, "kW")

    def raised(self, extra_kw: float, since: datetime) -> "Share":
        """With more asked in the periods that start at or after `since`."""
        pairs = zip(self.grid.times(), self.asked_kw, strict=True)
        asked_kw = tuple(kw + extra_kw if start >= since else kw for start, kw in pairs)
        return replace(self, asked_kw=asked_kw)

    def confirmed(self, now: datetime) -> "Share":
        """After an opt-in, which promises nothing for periods that are already over."""
        grid = self.grid
        over = max(0, grid.index(now))
        kept_kw = np.array(self.confirmed_kw) * grid.overlap(self.start, self.until)
        confirmed_kw = (*kept_kw[:over].tolist(), *self.asked_kw[over:])
        return replace(self, confirmed_kw=confirmed_kw, until=None)

    def ended(self, moment: datetime) -> "Share":
        return self if self.until else replace(self, until=moment)

    def held_kwh(self) -> float:
        """What is asked, up to when the site was let off."""
        grid = self.grid
        return float(np.array(self.asked_kw) @ grid.overlap(self.start, self.until)) * grid.step_h

    def delivery(self, meter: MeterRecord) -> SiteDelivery:
        """The nominated baseline against the meter."""
        grid = self.grid
        confirmed_kw = np.array(self.confirmed_kw)
        promised_h: Floats = grid.overlap(self.start, self.until) * grid.step_h * (confirmed_kw > 0)
        energy_kwh, known_h = meter.totals(grid, self.until)
        known_h = np.minimum(known_h, promised_h)
        change_kwh = (energy_kwh - np.array(self.baseline_kw) * known_h)[known_h > 0]
        confirmed_kwh = float(confirmed_kw @ promised_h)
        return SiteDelivery(
            requested_kwh=sum(self.asked_kw) * grid.step_h,
            confirmed_kwh=confirmed_kwh,
            measured_kwh=self.direction.sign * float(change_kwh.sum()) if change_kwh.size else None,
            coverage=float(confirmed_kw @ known_h) / confirmed_kwh if confirmed_kwh else 0.0,
        )
