"""The events that a site has taken on: their frozen baselines, and the plan that keeps them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np

from flexadr.core.series import Series
from flexadr.core.signal import SignalKind, SignalSpan
from flexadr.core.timegrid import Bools, Floats, TimeGrid
from flexadr.core.times import HOUR, parse_time
from flexadr.flexibility.estimators.situation import Situation
from flexadr.flexibility.forecast import Forecast
from flexadr.flexibility.planner import Planner
from flexadr.flexibility.requests import Requests
from flexadr.flexibility.signals.frozen import (
    FLEXIBLE,
    LEAST,
    METER,
    METER_NOW,
    MOST,
    FrozenBaseline,
    plan_columns,
)
from flexadr.flexibility.signals.prices import priced
from flexadr.flexibility.signals.targets import asks_for_change, level_share, requests_for
from flexadr.flexibility.signals.verdict import CannotHelpError, missed_kwh
from flexadr.flexibility.site import States
from flexadr.ven.control.shadow import Shadow

REBOUND = 12 * HOUR
_TOLERATED_MISS = 0.1  # of the change that is asked for
_NOTHING = 1e-3  # of the flexible assets' rated power


@dataclass(frozen=True, slots=True)
class Footing:
    """What a plan starts from, before any event. `expected` is what the assets' models made of
    the last step, before the sensors corrected that to `states`."""

    planner: Planner
    forecast: Forecast
    states: States
    expected: States | None
    pinned_kw: Mapping[str, Floats]
    peak_so_far_kw: float


@dataclass(frozen=True, slots=True)
class Promise:
    """`until` is the last moment at which the event was seen in force; None before it starts."""

    baseline: FrozenBaseline
    peak_kw: float
    until: datetime | None = None
    shadow: Shadow | None = None


class Promises:
    def __init__(self) -> None:
        self._by_event: dict[str, Promise] = {}

    @property
    def frozen(self) -> dict[str, FrozenBaseline]:
        return {event_id: promise.baseline for event_id, promise in self._by_event.items()}

    def plan(self, footing: Footing, spans: Sequence[SignalSpan]) -> Situation:
        return _solve(footing, spans, self._by_event)

    def make(self, footing: Footing, spans: Sequence[SignalSpan], event_id: str) -> None:
        """Freeze the event's baseline where it has none. Raises `CannotHelpError`."""
        own = [span for span in spans if span.event_id == event_id and asks_for_change(span)]
        site, grid = footing.planner.site, footing.forecast.grid
        others = {key: each for key, each in self._by_event.items() if key != event_id}
        states = self._shadow_states(footing, event_id) or footing.states
        without = self._without(replace(footing, states=states), spans, event_id)
        promise = self._by_event.get(event_id) or Promise(
            FrozenBaseline(), float(without.plan.grid_kw.max())
        )
        columns = plan_columns(site, without.plan) | _edges(footing.planner, without, own)
        promise = replace(promise, baseline=promise.baseline.filled(grid, columns))
        if any(span.kind is SignalKind.DISPATCH for span in own):
            promise = replace(promise, shadow=Shadow(states, without.plan))
        taken = _solve(footing, spans, others | {event_id: promise})

        already_kwh = missed_kwh(site, without.plan, without.requests)
        asked_kwh = missed_kwh(site, without.plan, taken.requests) - already_kwh
        short_kwh = missed_kwh(site, taken.plan, taken.requests) - already_kwh
        rated_kw = sum(asset.power_kw for asset in site.assets if asset.flexible)
        nothing_kwh = _NOTHING * rated_kw * grid.step_h * _covered(grid, own).sum()
        if short_kwh > max(_TOLERATED_MISS * asked_kwh, nothing_kwh):
            done_kwh = max(0.0, asked_kwh - short_kwh)
            raise CannotHelpError(
                f"it could deliver only {done_kwh:.3g} of {asked_kwh:.3g} kWh "
                "within its limits, comfort and other events"
            )
        is_new = event_id not in self._by_event
        if is_new and all(map(level_share, own)) and asked_kwh <= nothing_kwh:
            raise CannotHelpError("its assets have nothing to give at that time")
        self._by_event[event_id] = promise

    def keep_pace(self, footing: Footing, spans: Sequence[SignalSpan]) -> None:
        """A plain change is judged against what the site would really have done. So the plan
        that it is made against is renewed every step, as it would have been without the event."""
        running = {span.event_id for span in spans if span.kind is SignalKind.DISPATCH}
        for event_id, promise in list(self._by_event.items()):
            states = self._shadow_states(footing, event_id)
            if states is None or event_id not in running:
                self._by_event[event_id] = replace(promise, shadow=None)
                continue
            plan = self._without(replace(footing, states=states), spans, event_id).plan
            baseline = promise.baseline.renewed(FLEXIBLE, Series(plan.grid, plan.flexible_kw))
            baseline = baseline.renewed(METER_NOW, Series(plan.grid, plan.grid_kw))
            shadow = Shadow(states, plan)
            self._by_event[event_id] = replace(promise, baseline=baseline, shadow=shadow)

    def unfrozen(self, grid: TimeGrid, spans: Sequence[SignalSpan]) -> list[str]:
        """The events whose baseline is due: those wholly in sight, and those that are near.

        The far end of a plan is shaped by its end, and would make a poor baseline.
        """
        due, frozen = [], self.frozen
        for event_id in dict.fromkeys(span.event_id for span in spans if asks_for_change(span)):
            own = [span for span in spans if span.event_id == event_id and asks_for_change(span)]
            baseline = frozen.get(event_id, FrozenBaseline())
            missing = _covered(grid, own) & np.isnan(baseline.on(METER, grid))
            for edge, sign in ((LEAST, -1), (MOST, 1)):
                levels = [span for span in own if sign * level_share(span) > 0]
                missing |= _covered(grid, levels) & np.isnan(baseline.on(edge, grid))
            in_sight = all(span.end is not None and span.end < grid.end for span in own)
            if missing[: grid.count if in_sight else grid.count // 2].any():
                due.append(event_id)
        return due

    def follow(self, now: datetime, spans: Sequence[SignalSpan]) -> None:
        """Note which events are running, and forget those whose rebound is over."""
        for event_id, promise in list(self._by_event.items()):
            own = [span for span in spans if span.event_id == event_id and asks_for_change(span)]
            if any(span.start <= now and (span.end is None or now <= span.end) for span in own):
                self._by_event[event_id] = replace(promise, until=now)
            elif not own and (promise.until is None or now > promise.until + REBOUND):
                del self._by_event[event_id]

    def to_record(self) -> dict[str, Any]:
        return {
            event_id: {
                "baseline": promise.baseline.to_record(),
                "peak_kw": promise.peak_kw,
                "until": promise.until and promise.until.isoformat(),
            }
            for event_id, promise in self._by_event.items()
        }

    def restore(self, record: Mapping[str, Any]) -> None:
        for event_id, kept in record.items():
            until = parse_time(kept["until"]) if kept["until"] else None
            baseline = FrozenBaseline.from_record(kept["baseline"])
            self._by_event[event_id] = Promise(baseline, float(kept["peak_kw"]), until)

    def _shadow_states(self, footing: Footing, event_id: str) -> States | None:
        promise = self._by_event.get(event_id)
        if promise is None or promise.shadow is None:
            return None
        return promise.shadow.at(footing.forecast.grid.start, footing.states, footing.expected)

    def _without(self, footing: Footing, spans: Sequence[SignalSpan], event_id: str) -> Situation:
        others = {key: each for key, each in self._by_event.items() if key != event_id}
        return _solve(footing, [span for span in spans if span.event_id != event_id], others)


def _covered(grid: TimeGrid, spans: Sequence[SignalSpan]) -> Bools:
    covered = np.zeros(grid.count, np.bool_)
    for span in spans:
        covered |= grid.overlap(span.start, span.end) > 0
    return covered


def _solve(
    footing: Footing, spans: Sequence[SignalSpan], promises: Mapping[str, Promise]
) -> Situation:
    site, grid = footing.planner.site, footing.forecast.grid
    kept = [span for span in spans if span.event_id in promises or not asks_for_change(span)]
    frozen = {event_id: promise.baseline for event_id, promise in promises.items()}
    requests = replace(
        requests_for(site, grid, kept, frozen),
        pinned_kw=footing.pinned_kw,
        peak_so_far_kw=footing.peak_so_far_kw,
        rebound_cap_kw=_rebound_cap_kw(grid, kept, promises),
    )
    forecast = priced(site, footing.forecast, kept)
    plan = footing.planner.plan(forecast, footing.states, requests)
    return Situation(site, forecast, plan, footing.states, requests)


def _rebound_cap_kw(
    grid: TimeGrid, spans: Sequence[SignalSpan], promises: Mapping[str, Promise]
) -> Floats | None:
    """Neither preparing for an event nor recovering from it may make a new peak."""
    cap_kw = np.full(grid.count, np.nan)
    for event_id, promise in promises.items():
        ends = [span.end or grid.end for span in spans if span.event_id == event_id]
        if last := max(ends, default=promise.until):
            applies = grid.overlap(grid.start, last + REBOUND) > 0
            cap_kw = np.fmin(cap_kw, np.where(applies, promise.peak_kw, np.nan))
    cap_kw[_covered(grid, list(filter(asks_for_change, spans)))] = np.nan
    return cap_kw if np.isfinite(cap_kw).any() else None


def _edges(planner: Planner, without: Situation, own: Sequence[SignalSpan]) -> dict[str, Floats]:
    """The flexible power at the site's limits, in the steps where a level is a share of that."""
    grid, edges = without.plan.grid, {}
    for edge, field, sign in ((LEAST, "flexible_max_kw", -1), (MOST, "flexible_min_kw", 1)):
        covered = _covered(grid, [span for span in own if sign * level_share(span) > 0])
        if covered.any():
            usual = getattr(without.requests, field)
            bound: dict[str, Any] = {
                field: np.where(covered, sign * np.inf, np.nan if usual is None else usual)
            }
            requests: Requests = replace(without.requests, **bound)
            plan = planner.plan(without.forecast, without.states, requests)
            edges[edge] = np.where(covered, plan.flexible_kw, np.nan)
    return edges
