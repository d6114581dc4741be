"""Turns readings and signals into setpoints. It does no I/O and reads no clock."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any, Self

import numpy as np

from flexadr.adapters.devices.interface import Setpoint, SiteReading
from flexadr.core.flexmap import FlexibilityMap
from flexadr.core.series import Series
from flexadr.core.signal import SignalSpan
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import HOUR, floor_time
from flexadr.flexibility.assets.pv import Pv
from flexadr.flexibility.assets.zone import Zone
from flexadr.flexibility.estimators.settings import EstimatorSettings
from flexadr.flexibility.estimators.situation import Situation
from flexadr.flexibility.planner import Planner
from flexadr.flexibility.signals.frozen import FLEXIBLE, METER, power_of
from flexadr.flexibility.signals.prices import DEMAND_CHARGES
from flexadr.flexibility.signals.verdict import CannotHelpError, check_understood
from flexadr.flexibility.site import Site, States
from flexadr.ven.control.fast_loop import FastLoop, Flows
from flexadr.ven.control.means import PeriodMeans
from flexadr.ven.control.offers import Offers
from flexadr.ven.control.outlook import Feed, Outlook
from flexadr.ven.control.own_control import own_control_kw
from flexadr.ven.control.own_plan import OwnPlan
from flexadr.ven.control.promises import Footing, Promises
from flexadr.ven.control.thermostats import Plants, zone_setpoint
from flexadr.ven.control.tracker import Tracker, believable

_OVERRIDE_LASTS = 4 * HOUR  # as far as the plan assumes; it holds for as long as it is reported


@dataclass(frozen=True, slots=True)
class Tick:
    """`withdrawn` has the events that the site can no longer keep, each with the reason.

    `rooms` are those of `setpoints` that move a room's thermostat. They may be a test, and so are
    written even if no event is in sight.
    """

    setpoints: Mapping[str, Setpoint]
    replanned: bool
    overrides_changed: bool
    withdrawn: Mapping[str, str]
    rooms: Mapping[str, Setpoint] = field(default_factory=dict)


class Controller:
    """Call `tick` at least at every step's start and at each edge of a span, from one thread."""

    def __init__(
        self, site: Site, feed: Feed | None = None, estimator: EstimatorSettings | None = None
    ) -> None:
        self.tracker = Tracker(site)
        self.plants = Plants(site)
        self.outlook = Outlook(site)
        self.offers = Offers(estimator or EstimatorSettings())
        self._promises = Promises()
        self._own_plan = OwnPlan()
        self._feed = feed
        self._planner = Planner(site)
        self._means = PeriodMeans(site.step)
        self._time: datetime | None = None
        self._footing: Footing | None = None
        self._expected: States | None = None
        self._loop: FastLoop | None = None
        self._spans: Sequence[SignalSpan] = ()
        self._overridden: set[str] = set()
        self._setpoints: Mapping[str, Setpoint] = {}

    @property
    def site(self) -> Site:
        return self.tracker.site

    @property
    def situation(self) -> Situation:
        """The plan in force and what it was made from."""
        if self._loop is None:
            raise CannotHelpError("it has no plan")
        return self._loop.situation

    def own_plan(self, now: datetime) -> Series | None:
        """The meter if the site dropped the setpoint that it holds; None while it holds none."""
        if self._loop is None or self._footing is None:
            return None
        return self._own_plan.at(now, self._footing, self._spans, self._promises, self._loop)

    def window(self, now: datetime) -> TimeGrid:
        """The steps that are planned at `now`; `tick` wants the spans that touch them."""
        step = self.site.step
        return TimeGrid(floor_time(now, step), step, self.site.horizon // step)

    def tick(self, now: datetime, reading: SiteReading, spans: Sequence[SignalSpan]) -> Tick:
        """Raises `PlanningError` if no plan passes its check; the next tick tries again."""
        reading = self.plants.sense(reading, believable(self.site, reading))
        elapsed = max(timedelta(0), now - (self._time or now))
        self._observe(now, elapsed, reading)
        self._promises.follow(now, spans)
        overridden = {name for name, each in reading.assets.items() if each.overridden}
        overridden |= self.plants.lost_rooms
        grid, loop, withdrawn = self.window(now), self._loop, {}
        overrides_changed = overridden != self._overridden
        inputs = (grid, list(spans), overridden)
        stale = loop is None or inputs != (loop.situation.plan.grid, self._spans, self._overridden)
        if loop is None or stale:
            self._loop = None  # until there is a new plan
            self._footing = footing = self._stand(grid, reading, spans)
            self._promises.keep_pace(footing, spans)
            withdrawn = self._renew(footing, spans, all_again=bool(overridden - self._overridden))
            self._spans, self._overridden = list(spans), overridden
            kept = [span for span in spans if span.event_id not in withdrawn]
            situation = self._promises.plan(footing, kept)
            self.offers.expect(situation)
            loop = self._loop = FastLoop(situation, kept, self._promises.frozen, loop)
        self._setpoints = loop.setpoints(now, reading, loop.flows(reading, self._setpoints))
        setpoints = self._for_devices(now, stale)
        rooms = {name: each for name, each in setpoints.items() if name not in self._setpoints}
        return Tick(setpoints, stale, overrides_changed, withdrawn, rooms)

    def decide(self, event_id: str, spans: Sequence[SignalSpan]) -> None:
        """Take an event on, or raise `CannotHelpError`. `spans` are all that would be in force.

        An event that lies beyond the horizon is judged again when it comes into sight.
        """
        if self._footing is None or self._loop is None:
            raise CannotHelpError("it has no plan")
        check_understood(self.site, [span for span in spans if span.event_id == event_id])
        grid = self._footing.forecast.grid
        if event_id in {*self._promises.unfrozen(grid, spans), *self._promises.frozen}:
            self._promises.make(self._footing, spans, event_id)
            self.offers.promise(event_id, spans)

    def flexibility(self, periods: int | None = None) -> FlexibilityMap:
        """The map to offer. A slow estimator may leave out the starts after the first `periods`."""
        meter = self.outlook.history["grid_kw"]
        return self.offers.make(replace(self.situation, meter=meter, periods=periods))

    def fork(self) -> Self:
        """An independent controller in the same state, as for a run without some event."""
        shared: dict[int, Any] = {id(self._feed): self._feed, id(self._planner): Planner(self.site)}
        return copy.deepcopy(self, shared)

    def to_record(self) -> dict[str, Any]:
        """What it has learned and promised, as JSON can hold it."""
        return {name: part.to_record() for name, part in self._kept_parts().items()}

    def restore(self, record: Mapping[str, Any]) -> None:
        for name, part in self._kept_parts().items():
            part.restore(record.get(name, {}) if part is self.plants else record[name])

    def _kept_parts(self) -> dict[str, Tracker | Plants | Outlook | Offers | Promises]:
        return {
            "assets": self.tracker,
            "plants": self.plants,
            "history": self.outlook,
            "errors": self.offers,
            "promises": self._promises,
        }

    def _for_devices(self, now: datetime, replanned: bool) -> dict[str, Setpoint]:
        situation = self.situation
        setpoints = self.plants.steer(now, self._setpoints, situation, self._spans, replanned)
        for zone in situation.site.assets:
            if isinstance(zone, Zone) and zone.name in setpoints:
                setpoints[zone.name] = zone_setpoint(zone, setpoints[zone.name], situation)
        return setpoints

    def _observe(self, now: datetime, elapsed: timedelta, reading: SiteReading) -> None:
        loop, is_first, self._time = self._loop, self._time is None, now
        values: dict[str, float | None] = {METER: reading.grid_kw, "grid_kw": reading.grid_kw}
        values |= {"outdoor_c": reading.outdoor_c, "solar_w_m2": reading.solar_w_m2}
        if loop is not None:
            flows = loop.flows(reading, self._setpoints)
            loop.account(elapsed, reading, flows)
            values |= self._flow_values(flows, reading, loop.curtailing)
            values |= self.plants.values(reading)
        else:  # with no plan the devices have been handed back
            self.plants.release()
        ended = self._means.add(now, elapsed, values)
        if ended is None:
            if is_first:
                self.tracker.correct(now, reading, (reading.outdoor_c, reading.solar_w_m2), {})
            return
        start, means = ended
        self.outlook.record(start, means)
        heats_kw, weather = {}, (means.get("outdoor_c"), means.get("solar_w_m2"))
        if loop is not None and FLEXIBLE in means:
            if start == loop.conditions.start:
                means = self.plants.end_step(loop.situation, means, self.tracker.states)
            heats_kw = self.tracker.advance(loop.conditions, self._setpoints, means)
            expected = loop.conditions
            weather = (
                means.get("outdoor_c", expected.outdoor_c),
                means.get("solar_w_m2", expected.solar_w_m2),
            )
            step = TimeGrid(start, self.site.step, 1)
            self.offers.judge(step, means, self._spans, self._promises.frozen)
        self._expected = dict(self.tracker.states) if FLEXIBLE in means else None
        self.tracker.correct(now, reading, weather, heats_kw)

    def _flow_values(
        self, flows: Flows, reading: SiteReading, curtailing: bool
    ) -> dict[str, float | None]:
        panels = [reading.assets[each.name] for each in self.site.assets if isinstance(each, Pv)]
        outputs_kw = [-each.power_kw for each in panels if each.power_kw is not None]
        pv_kw = None if curtailing or len(outputs_kw) < len(panels) else sum(outputs_kw)
        values = {"load_kw": flows.other_kw, "pv_kw": pv_kw, FLEXIBLE: flows.flexible_kw}
        return values | {power_of(name): power_kw for name, power_kw in flows.powers_kw.items()}

    def _stand(self, grid: TimeGrid, reading: SiteReading, spans: Sequence[SignalSpan]) -> Footing:
        soon = grid.overlap(grid.start, grid.start + _OVERRIDE_LASTS) > 0
        pinned_kw = {
            name: np.where(soon, each.power_kw or 0.0, np.nan)
            for name, each in reading.assets.items()
            if each.overridden
        }
        assets_kw = sum(each.power_kw or 0.0 for each in reading.assets.values())
        load_now_kw = 0.0 if reading.grid_kw is None else reading.grid_kw - assets_kw
        forecast = self.outlook.forecast(grid, self._feed, load_now_kw)
        self._planner.site = self.tracker.site = self.plants.foreseen(self.site, forecast)
        states = {name: dict(state) for name, state in self.tracker.states.items()}
        offline = [name for name, each in reading.assets.items() if each.offline]
        pinned_kw |= own_control_kw(self._planner, forecast, states, offline)
        peak_kw = self._peak_kw(grid, spans)
        return Footing(self._planner, forecast, states, self._expected, pinned_kw, peak_kw)

    def _peak_kw(self, grid: TimeGrid, spans: Sequence[SignalSpan]) -> float:
        """The peak already paid for: the month's if the tariff charges one, else the event's."""
        starts = [span.start for span in spans if span.kind in DEMAND_CHARGES]
        if self.site.tariff.demand_charge_per_kw:
            local = grid.start.astimezone(self.site.timezone)
            starts = [local.replace(day=1, hour=0, minute=0)]
        so_far = TimeGrid.covering(min(starts, default=grid.start), grid.start, grid.step)
        return float(np.nanmax(self.outlook.history["grid_kw"].on(so_far), initial=0.0))

    def _renew(
        self, footing: Footing, spans: Sequence[SignalSpan], all_again: bool
    ) -> dict[str, str]:
        """Judge the events that have come into sight and, after an override, all the others too."""
        due = self._promises.unfrozen(footing.forecast.grid, spans)
        if all_again:
            due += sorted({span.event_id for span in spans} & self._promises.frozen.keys() - {*due})
        withdrawn = {}
        for event_id in due:
            kept = [span for span in spans if span.event_id not in withdrawn]
            try:
                self._promises.make(footing, kept, event_id)
            except CannotHelpError as reason:
                withdrawn[event_id] = str(reason)
        return withdrawn
