"""Judging from its readings, during delivery, whether a site has dropped out."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum

import numpy as np

from flexadr.core.timegrid import Floats
from flexadr.core.times import MINUTE
from flexadr.portfolio.fleet import per_period
from flexadr.portfolio.metering import MeterRecord
from flexadr.portfolio.schedule import Turn


class Standing(StrEnum):
    WAITING = "waiting"  # nothing is asked now, or there is too little to judge by
    DELIVERING = "delivering"
    SHORT = "short"
    SILENT = "silent"


@dataclass(frozen=True, slots=True)
class WatchRules:
    """`patience` must exceed the time between a site's reports.

    A site is short if it gave under `least_share` in the last `window` of its readings, and missed
    by more than `noise_kw`. The `grace` at a turn's start is not held against it.
    """

    patience: timedelta = 5 * MINUTE
    grace: timedelta = 2 * MINUTE
    window: timedelta = 10 * MINUTE
    least_share: float = 0.7
    noise_kw: float = 0.1


@dataclass(frozen=True, slots=True)
class Verdict:
    """`recent_kw` is what the site gave in the window, if that is known.

    `lost_kwh` is asked less delivered over the time that readings cover, and negative for too
    much. `unknown_kwh` is what was asked so far in the time that they do not.
    """

    standing: Standing
    recent_kw: float | None
    lost_kwh: float
    unknown_kwh: float


def judge(
    turn: Turn,
    baseline_kw: Sequence[float] | Floats,
    meter: MeterRecord,
    now: datetime,
    rules: WatchRules | None = None,
) -> Verdict:
    """`baseline_kw` is the frozen baseline in each of the turn's periods.

    Give the readings from `patience` before `now` or earlier: a site that is silent before its turn
    starts is then found in time to replace it.
    """
    rules, grid = rules or WatchRules(), turn.grid
    asked_kw, baseline = np.array(turn.power_kw), per_period(baseline_kw, grid, "the baseline")

    def until(moment: datetime) -> Floats:
        """Energy asked and delivered, and hours, where something is both asked and known."""
        energy_kwh, known_h = meter.totals(grid, max(moment, grid.start))
        moved_kwh = turn.direction.sign * (energy_kwh - baseline * known_h)
        sums: Floats = np.array([asked_kw * known_h, moved_kwh, known_h]) @ (asked_kw > 0)
        return sums

    asked_kwh, delivered_kwh, _ = until(now).tolist()
    due_kwh = float(asked_kw @ grid.overlap(grid.start, now)) * grid.step_h
    heard = max((min(end, now) for start, end, _ in meter.stretches if start <= now), default=None)
    standing, recent_kw = Standing.WAITING, None
    if asked_kw[max(0, grid.index(now)) :].any():
        if heard is None or now - heard > rules.patience:
            standing = Standing.SILENT
        elif heard > (since := max(heard - rules.window, grid.start + rules.grace)):
            wanted_kwh, given_kwh, hours = (until(heard) - until(since)).tolist()
            if hours > 0 and timedelta(hours=hours) >= rules.window / 2:
                recent_kw = given_kwh / hours
                missed = wanted_kwh - given_kwh > rules.noise_kw * hours
                short = missed and given_kwh < rules.least_share * wanted_kwh
                standing = Standing.SHORT if short else Standing.DELIVERING
    return Verdict(standing, recent_kw, asked_kwh - delivered_kwh, max(0.0, due_kwh - asked_kwh))
