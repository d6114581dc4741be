"""What the meter would show if the site dropped, this moment, the setpoint that it holds.

A VTN that loses touch with a site must guess that. The baseline that was frozen for the event is a
poor guess: since then the site has planned again, spent energy, and seen its forecast's error.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from flexadr.core.series import Series
from flexadr.core.signal import SignalKind, SignalSpan
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import EPOCH, HOUR, MINUTE
from flexadr.flexibility.estimators.situation import Situation
from flexadr.ven.control.fast_loop import FastLoop
from flexadr.ven.control.promises import Footing, Promises

_LEAD = 15 * MINUTE
_REACH = 4 * HOUR
_REPLAN_EVERY = 3 * MINUTE
_ERROR_FADES_IN = 3 * HOUR


class OwnPlan:
    """It solves a plan or two, so call it as `Controller.tick` is called."""

    def __init__(self) -> None:
        self._free: Situation | None = None
        self._others: Sequence[SignalSpan] = ()
        self._later: tuple[datetime, Floats] = (EPOCH, np.empty(0))

    def at(
        self,
        now: datetime,
        footing: Footing,
        spans: Sequence[SignalSpan],
        promises: Promises,
        loop: FastLoop,
    ) -> Series | None:
        """In kW, for the steps up to the setpoint's end. None unless one is held or near."""
        grid = footing.forecast.grid
        held = [span for span in spans if span.kind is SignalKind.SETPOINT]
        end = min(max((span.end or grid.end for span in held), default=now), now + _REACH, grid.end)
        if end <= now or min(span.start for span in held) > now + _LEAD:
            self._free = None
            return None
        others = [span for span in spans if span.kind is not SignalKind.SETPOINT]
        if self._free is None or (self._free.plan.grid, self._others) != (grid, others):
            self._free, self._others = promises.plan(footing, others), others
            self._later = (EPOCH, np.empty(0))
        plan, steps = self._free.plan, TimeGrid.covering(grid.start, end, grid.step)
        error_kw = 0.0
        if loop.uncontrolled_kw is not None:
            error_kw = loop.uncontrolled_kw - float(plan.grid_kw[0] - plan.flexible_kw[0])
        power_kw = plan.grid_kw[: steps.count].copy()
        power_kw[0] = loop.after_own_use_kw(float(power_kw[0]), error_kw)
        if steps.count > 1:
            if now - self._later[0] >= _REPLAN_EVERY:
                self._later = now, _replanned_kw(now, footing, self._free, loop, error_kw)
            power_kw[1:] = self._later[1][1 : steps.count]
        return Series(steps, power_kw)


def _replanned_kw(
    now: datetime, footing: Footing, free: Situation, loop: FastLoop, error_kw: float
) -> Floats:
    """The plan that the next step would bring, with this one spent as it has been so far."""
    grid, forecast, asked_kw = free.plan.grid, free.forecast, free.requests.flexible_kw
    flexible_kw = np.full(grid.count, np.nan) if asked_kw is None else asked_kw.copy()
    left = (grid.time(1) - now) / grid.step
    flexible_kw[0] = loop.flexible_kwh / grid.step_h + left * free.plan.flexible_kw[0]
    load_kw = 0.0 if forecast.load_kw is None else forecast.load_kw
    fading = np.exp(-np.arange(grid.count) * (grid.step / _ERROR_FADES_IN))
    forecast = replace(forecast, load_kw=load_kw + error_kw * fading)
    requests = replace(free.requests, flexible_kw=flexible_kw)
    return footing.planner.plan(forecast, footing.states, requests).grid_kw
