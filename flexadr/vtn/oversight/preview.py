"""What an event that is not yet made would deliver, going by the sites' latest reports."""

import hashlib
from collections import Counter
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial

import numpy as np
from sqlalchemy import Connection

from flexadr.core.event import Event
from flexadr.core.flexmap import Direction, FlexibilityMap
from flexadr.core.signal import SignalKind
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import DAY, HOUR, MINUTE, floor_time
from flexadr.portfolio.offer import SMALLEST_KW
from flexadr.portfolio.performance import Performance
from flexadr.portfolio.sharing import share_out
from flexadr.vtn.fleet import maps
from flexadr.vtn.fleet.records import Site
from flexadr.vtn.oversight.digests import Read, Sum
from flexadr.vtn.oversight.directory import is_reachable
from flexadr.vtn.oversight.loads import FEW_SITES, Steps, Values, in_slices, listed
from flexadr.vtn.oversight.progress import values_on
from flexadr.vtn.records import Audience
from flexadr.vtn.services import sharing
from flexadr.vtn.services.context import Context
from flexadr.vtn.services.offers import find_candidates
from flexadr.vtn.store import opts, watches

MAX_NAMED = 50
_QUARTER = 15 * MINUTE
_NAMING_POWER = (
    SignalKind.DISPATCH,
    SignalKind.SETPOINT,
    SignalKind.IMPORT_LIMIT,
    SignalKind.EXPORT_LIMIT,
)


@dataclass(frozen=True, slots=True)
class Expectation:
    """For the event's first day at most. Energy is positive in the direction asked.

    A site is expected to give what is asked, up to what it offers, times its performance index.
    `expected_kwh` is null for an event that asks for no change, such as prices, and `requested_kwh`
    for one that names no amount. `left_out` counts the sites that are not relied on, by reason.
    `parts_kw` has the largest shares of a flexibility event, by name.
    """

    as_of: datetime
    requested_kwh: float | None
    expected_kwh: float | None
    sites: int
    left_out: dict[str, int]
    parts_kw: dict[str, float]
    steps: Steps
    baseline_kw: Values
    expected_kw: Values


def expectation_sum(
    context: Context, event: Event, audience: Audience, keys: list[int], is_flexibility: bool
) -> Sum[Expectation]:
    """`keys` are those of the audience's sites."""

    async def make(read: Read) -> Expectation:
        if is_flexibility:
            shared: Expectation = await read(partial(_shared, context, event, audience))
            return shared
        estimate: _Estimate = await read(partial(_Estimate, context, event))
        await in_slices(read, keys, estimate.add)
        return estimate.result()

    asked = repr((replace(event, id="", modified_at=None), audience, is_flexibility))
    name = f"preview-{hashlib.sha256(asked.encode()).hexdigest()[:32]}"
    return Sum(name, Expectation, make, len(keys) <= FEW_SITES)


def _shared(
    context: Context, event: Event, audience: Audience, connection: Connection
) -> Expectation:
    now, grid, asked_kw = context.clock.now(), sharing.periods(event), sharing.asked_kw(event)
    direction = Direction.INCREASE if asked_kw > 0 else Direction.DECREASE
    found = find_candidates(connection, context, audience, grid, direction)
    parts_kw = share_out(abs(asked_kw), {key: each.offer for key, each in found.shares.items()})
    records, hours = watches.performances(connection, now), grid.count * grid.step_h
    expected_kw = sum(kw * records.get(key, Performance()).index for key, kw in parts_kw.items())
    baseline_kw = np.full(grid.count, np.nan)
    if parts_kw:
        baseline_kw = np.sum([found.shares[key].baseline_kw for key in parts_kw], axis=0)
    largest = sorted(parts_kw, key=lambda key: -parts_kw[key])[:MAX_NAMED]
    return Expectation(
        now,
        abs(asked_kw) * hours,
        expected_kw * hours,
        len(parts_kw),
        dict(Counter(found.left_out.values()).most_common(MAX_NAMED)),
        {ven.name: parts_kw[key] for key in largest if (ven := context.roster.with_id(key))},
        Steps.of(grid),
        listed(baseline_kw),
        listed(baseline_kw + direction.sign * expected_kw),
    )


class _Estimate:
    def __init__(self, context: Context, event: Event, connection: Connection) -> None:
        self._context, self._now = context, context.clock.now()
        start = max(event.start, self._now)
        end = min(event.end or start + 4 * HOUR, start + DAY)
        self._grid = grid = TimeGrid.covering(floor_time(start, _QUARTER), end, _QUARTER)
        self._inside = grid.overlap(start, end)
        kinds = {signal.kind for signal in event.signals}
        self._kind = next((k for k in (*_NAMING_POWER, SignalKind.SIMPLE) if k in kinds), None)
        self._values = values_on(event, self._kind, grid) if self._kind else np.zeros(grid.count)
        self._records = watches.performances(connection, self._now)
        self._unavailable = opts.unavailable(connection, start, end, event.market_context)
        self._baseline_kw, self._change_kw = np.zeros((2, grid.count))
        self._has_baseline = np.zeros(grid.count, np.bool_)
        self._requested_kwh = self._expected_kwh = 0.0
        self._sites, self._left_out = 0, Counter[str]()

    def add(self, connection: Connection, sites: list[Site]) -> None:
        grid, names = self._grid, maps.columns_for(list(Direction) if self._kind else [])
        reports = maps.reported(connection, sites, grid, names, self._now)
        self._baseline_kw += np.nansum(reports.values[:, 0], axis=0)
        self._has_baseline |= np.isfinite(reports.values[:, 0]).any(axis=0)
        for site, values in zip(sites, reports.values if self._kind else [], strict=False):
            flexibility = maps.as_map(grid, names, values)
            asked_kw = np.nan_to_num(self._asked_kw(flexibility.baseline_kw))
            self._requested_kwh += float(np.abs(asked_kw) @ self._inside) * grid.step_h
            given_kw = _within_offers(asked_kw, flexibility)
            if why := self._objection(site, asked_kw, given_kw):
                self._left_out[why] += 1
                continue
            given_kw *= self._records.get(site.id, Performance()).index * self._inside
            self._change_kw += given_kw
            self._expected_kwh += float(np.abs(given_kw).sum()) * grid.step_h
            self._sites += 1

    def _asked_kw(self, baseline_kw: Floats) -> Floats:
        """Signed. A simple level above 0 is taken to ask for all the decrease that there is."""
        values = self._values
        by_kind = {
            SignalKind.DISPATCH: values,
            SignalKind.SETPOINT: values - baseline_kw,
            SignalKind.IMPORT_LIMIT: np.minimum(0, values - baseline_kw),
            SignalKind.EXPORT_LIMIT: np.maximum(0, -values - baseline_kw),
        }
        return by_kind.get(self._kind or SignalKind.SIMPLE, np.where(values > 0, -1e9, 0.0))

    def _objection(self, site: Site, asked_kw: Floats, given_kw: Floats) -> str:
        if not is_reachable(self._context, site.id):
            return "not online"
        if np.abs(given_kw).max() < SMALLEST_KW:
            return "reports no such flexibility" if asked_kw.any() else "is asked for no change"
        return self._unavailable.get(site.id, "")

    def result(self) -> Expectation:
        baseline_kw = np.where(self._has_baseline, self._baseline_kw, np.nan)
        return Expectation(
            self._now,
            self._requested_kwh if self._kind in _NAMING_POWER else None,
            self._expected_kwh if self._kind else None,
            self._sites,
            dict(self._left_out.most_common()),
            {},
            Steps.of(self._grid),
            listed(baseline_kw),
            listed(baseline_kw + (self._change_kw if self._sites else np.nan)),
        )


def _within_offers(asked_kw: Floats, flexibility: FlexibilityMap) -> Floats:
    """No more in a step than the site offers for it, nor than it can hold for all those steps."""
    given_kw = np.zeros(len(asked_kw))
    for direction in Direction:
        steps, offers = np.flatnonzero(direction.sign * asked_kw > 0), flexibility.offers(direction)
        if steps.size:
            held_kw = offers.power_held_kw(steps.size * flexibility.grid.step)[steps[0]]
            most_kw = np.fmin(np.nan_to_num(offers.power_kw[steps, 0]), held_kw)
            given_kw[steps] = direction.sign * np.minimum(np.abs(asked_kw[steps]), most_kw)
    return given_kw
