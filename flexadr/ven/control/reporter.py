"""What a controlled site tells its VTN and its log."""

import logging
from dataclasses import replace
from datetime import datetime, timedelta
from math import inf

from flexadr.adapters.devices.interface import SiteReading
from flexadr.core.flexmap import Direction, FlexibilityMap, map_points, own_plan_point
from flexadr.core.reading import Point, PointKind, Reading, ResourceStatus
from flexadr.core.series import Series
from flexadr.core.times import EPOCH, HOUR, MINUTE, floor_time
from flexadr.flexibility.plan import Plan
from flexadr.flexibility.site import Site
from flexadr.ven.client import Ven
from flexadr.ven.control.map_sender import MapSender
from flexadr.ven.control.means import PeriodMeans

log = logging.getLogger("flexadr.ven")

METER_POINT = "meter"
_OWN_PLAN_TOLERANCE = 0.002  # of the assets' rated power
_OWN_PLAN_EVERY = MINUTE


class Reporter:
    def __init__(self, ven: Ven, site: Site, meter_period: timedelta, meter: PointKind) -> None:
        self._ven, self._site = ven, site
        self._meter = PeriodMeans(meter_period)
        self._sender = MapSender()
        self._time = EPOCH
        self._statuses: dict[str, ResourceStatus] = {}
        self._short: set[tuple[str, str]] = set()
        self._latest: FlexibilityMap | None = None
        self._status_points = {
            asset.name: Point(f"{asset.name}_status", "", HOUR, PointKind.STATUS, asset.name)
            for asset in site.assets
            if asset.flexible
        }
        meter_point = Point(METER_POINT, "kW", meter_period, meter)
        self._own_point, self._own_sent_at = own_plan_point(site.step), EPOCH
        self._own_sent_kw: dict[datetime, float] = {}
        forecasts = [*map_points(site.step), self._own_point]
        ven.offer([meter_point, *self._status_points.values(), *forecasts])

    def readings(self, now: datetime, reading: SiteReading) -> None:
        """The meter at the end of each period; each asset's status every hour and on a change."""
        made = []
        if ended := self._meter.add(now, now - self._time, {METER_POINT: reading.grid_kw}):
            start, means = ended
            made.append(
                Reading(METER_POINT, start, means.get(METER_POINT), "kW", self._meter.period)
            )
        new_hour = floor_time(now, HOUR) != floor_time(self._time, HOUR)
        for name, point in self._status_points.items():
            sensed = reading.assets.get(name)
            status = ResourceStatus.OFFLINE if sensed is None else ResourceStatus.ONLINE
            status = ResourceStatus.OVERRIDDEN if sensed and sensed.overridden else status
            if new_hour or status is not self._statuses.get(name):
                made.append(Reading(point.name, now.replace(microsecond=0), float(status), ""))
            self._statuses[name] = status
        self._time = now
        self._ven.publish(made)

    def flexibility(self, now: datetime, offered: FlexibilityMap) -> None:
        self._latest = offered
        self._send(now, offered)

    def baseline(self, now: datetime, plan: Plan) -> None:
        """Between maps: the plan's baseline, with what is left of the last map's offers."""
        if self._latest is not None:
            self._send(now, self._latest.rebased(plan.grid, plan.grid_kw))

    def own_plan(self, now: datetime, power_kw: Series | None) -> None:
        """While a setpoint is held: the steps in which the site's own plan has moved."""
        if power_kw is None:
            self._own_sent_kw = {}
        if power_kw is None or now - self._own_sent_at < _OWN_PLAN_EVERY:
            return
        least_kw = _OWN_PLAN_TOLERANCE * sum(asset.power_kw for asset in self._site.assets)
        latest = dict(zip(power_kw.grid.times(), power_kw.values.tolist(), strict=True))
        sent = {at: kw for at, kw in self._own_sent_kw.items() if at in latest}
        moved = {at: kw for at, kw in latest.items() if abs(kw - sent.get(at, inf)) > least_kw}
        self._own_sent_at, self._own_sent_kw = now, sent | moved
        name, step = self._own_point.name, power_kw.grid.step
        self._ven.publish(Reading(name, at, kw, "kW", step) for at, kw in moved.items())

    def withdraw(self, now: datetime) -> None:
        """Tell the VTN that nothing is on offer."""
        if (latest := self._latest) is not None:
            offers = [latest.offers(direction) for direction in Direction]
            nothing = [replace(each, power_kw=each.power_kw * 0) for each in offers]
            self._latest = None
            self._send(now, FlexibilityMap(latest.grid, latest.baseline_kw, *nothing))

    def shortfalls(self, plan: Plan) -> None:
        """Each is logged when it first appears in a plan."""
        for each in plan.shortfalls:
            if (each.kind, each.asset) not in self._short:
                self._short.add((each.kind, each.asset))
                start = each.time.astimezone(self._site.timezone).isoformat(timespec="minutes")
                what = f"{each.kind} of {each.asset!r}" if each.asset else each.kind
                log.warning("shortfall in %s: %.3g %s from %s", what, each.amount, each.unit, start)
        self._short = {(each.kind, each.asset) for each in plan.shortfalls}

    def _send(self, now: datetime, offered: FlexibilityMap) -> None:
        self._ven.publish(self._sender.changes(now, offered, self._ven.forecast_bytes_sent))
