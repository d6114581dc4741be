"""Between plans: the plan's setpoints, corrected by the quickest assets for what the meter sees."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np

from flexadr.adapters.devices.interface import Setpoint, SiteReading
from flexadr.core.signal import SignalSpan
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import HOUR, MINUTE
from flexadr.flexibility.assets.base import IDLE_SHARE, Asset
from flexadr.flexibility.assets.battery import Battery
from flexadr.flexibility.assets.pv import Pv
from flexadr.flexibility.assets.storage import Storage
from flexadr.flexibility.assets.zone import Zone
from flexadr.flexibility.estimators.situation import Situation
from flexadr.flexibility.requests import Requests
from flexadr.flexibility.signals.frozen import FLEXIBLE, METER_NOW, FrozenBaseline
from flexadr.flexibility.signals.targets import asks, requests_for

_INSTANT = timedelta(seconds=1)
_SHORTEST_MAKE_UP = MINUTE  # or the end of every step would see wild corrections
_NO_DUTIES = ("battery", "pv", "sheddable", "generator", "thermostats")
_SMOOTHED_OVER = 4 * MINUTE


@dataclass(frozen=True, slots=True)
class Flows:
    """From the last reading. `other_kw` is what no asset accounts for; None without a meter."""

    powers_kw: Mapping[str, float]
    other_kw: float | None
    flexible_kw: float


class FastLoop:
    """Runs the first step of a plan. An error in energy is made up before that step ends.

    `flexible_kwh` is what the flexible assets have taken in the step so far, and `uncontrolled_kw`
    the rest of the meter in the last few minutes.
    """

    def __init__(
        self,
        situation: Situation,
        spans: Sequence[SignalSpan],
        frozen: Mapping[str, FrozenBaseline],
        earlier: "FastLoop | None" = None,
    ) -> None:
        self.situation, self._frozen = situation, frozen
        self._site, self._plan = situation.site, situation.plan
        self._end = self._plan.grid.time(1)
        self.conditions = situation.horizon.conditions[0]
        self._spans = [
            span
            for span in spans
            if asks(span) and span.start < self._end and span.end != self._plan.grid.start
        ]
        self._held: tuple[float, float] = (math.nan, math.nan)  # the meter, the flexible power
        self._owed_kwh = 0.0
        self.flexible_kwh = 0.0
        self.uncontrolled_kw: float | None = earlier.uncontrolled_kw if earlier else None
        self._curtailing: bool = bool(earlier and earlier._curtailing)
        if earlier is not None and earlier._end == self._end:
            self._held, self._owed_kwh = earlier._held, earlier._owed_kwh
            self.flexible_kwh = earlier.flexible_kwh

    def flows(self, reading: SiteReading, commanded: Mapping[str, Setpoint]) -> Flows:
        """An asset with no meter of its own is taken to do as it was told."""
        powers_kw, flexible_kw = {}, 0.0
        for asset in self._site.assets:
            uncontrolled_kw = self._uncontrolled_kw(asset, reading)
            told = commanded.get(asset.name)
            power_kw = reading.assets[asset.name].power_kw
            if power_kw is None:
                power_kw = uncontrolled_kw if told is None else told.power_kw
                power_kw = max(power_kw, uncontrolled_kw) if isinstance(asset, Pv) else power_kw
            powers_kw[asset.name] = power_kw
            flexible_kw += (power_kw - uncontrolled_kw) * asset.flexible
        other_kw = None if reading.grid_kw is None else reading.grid_kw - sum(powers_kw.values())
        return Flows(powers_kw, other_kw, flexible_kw)

    @property
    def curtailing(self) -> bool:
        """While it is, the PV's output says nothing about the sun."""
        return self._curtailing

    def account(self, elapsed: timedelta, reading: SiteReading, flows: Flows) -> None:
        meter_kw, flexible_kw = self._held
        error_kw = flexible_kw - flows.flexible_kw
        if not math.isnan(meter_kw):
            error_kw = 0.0 if reading.grid_kw is None else meter_kw - reading.grid_kw
        self._owed_kwh += 0.0 if math.isnan(error_kw) else error_kw * (elapsed / HOUR)
        self.flexible_kwh += flows.flexible_kw * (elapsed / HOUR)
        if reading.grid_kw is not None:
            now_kw, old_kw = reading.grid_kw - flows.flexible_kw, self.uncontrolled_kw
            kept = math.exp(-elapsed / _SMOOTHED_OVER)
            self.uncontrolled_kw = now_kw if old_kw is None else now_kw + kept * (old_kw - now_kw)

    def after_own_use_kw(self, planned_kw: float, error_kw: float) -> float:
        """The meter under a plan and a forecast error, once the batteries have met what they do."""
        rated_kw = sum(each.power_kw for each in self._site.assets if isinstance(each, Battery))
        meter_kw = planned_kw + error_kw
        moved_kw = _clip(meter_kw, self._own_use_kw(planned_kw)) - meter_kw
        return meter_kw + _clip(moved_kw, (-rated_kw, rated_kw))

    def setpoints(self, now: datetime, reading: SiteReading, flows: Flows) -> dict[str, Setpoint]:
        asked = self._asked(now)
        free = [
            asset
            for asset in sorted(self._site.assets, key=lambda each: each.response_s)
            if asset.flexible and not reading.assets[asset.name].overridden
        ]
        uncontrolled = {
            each.name: self._uncontrolled_kw(each, reading) for each in self._site.assets
        }
        powers = dict(flows.powers_kw)
        ranges = {asset.name: self._range_kw(asset, now, reading, asked) for asset in free}
        for asset in free:
            planned_kw = self._planned_kw(asset) - asset.uncontrolled_kw(self.conditions)
            powers[asset.name] = _clip(uncontrolled[asset.name] + planned_kw, ranges[asset.name])
        other_kw = flows.other_kw
        other_kw = float(self.situation.horizon.other_kw[0]) if other_kw is None else other_kw

        def steer(assets: Sequence[Asset], meter_kw: tuple[float, float]) -> None:
            now_kw = other_kw + sum(powers.values())
            change_kw = _clip(now_kw, meter_kw) - now_kw
            for asset in assets:
                moved_kw = _clip(powers[asset.name] + change_kw, ranges[asset.name])
                if 0 < abs(moved_kw) < asset.least_running_kw:
                    continue
                change_kw -= moved_kw - powers[asset.name]
                powers[asset.name] = moved_kw

        # Later aims override earlier ones, in the order in which the planner ranks them.
        batteries = [asset for asset in free if isinstance(asset, Battery)]
        fixed_kw = other_kw + sum(uncontrolled.values())
        steer(batteries, self._own_use_kw(float(self._plan.grid_kw[0])))
        steer(batteries, self._wished_kw())
        steer(free, self._target_kw(now, asked, fixed_kw))
        steer(free, _limits_kw(_first(asked.export_limit_kw), _first(asked.import_limit_kw)))
        limits = self._site.grid
        steer(free, _limits_kw(limits.export_limit_kw, limits.import_limit_kw))

        self._curtailing = False
        for asset in free:
            if isinstance(asset, Pv):
                held_back = powers[asset.name] > uncontrolled[asset.name] + 1e-3 * asset.power_kw
                powers[asset.name] = powers[asset.name] if held_back else -asset.power_kw
                self._curtailing |= held_back
        return {each.name: Setpoint(powers[each.name], self._aimed_state(each)) for each in free}

    def _asked(self, now: datetime) -> Requests:
        """What events ask at this instant, which may differ from their mean over the step."""
        if not self._spans:
            return Requests()
        instant = TimeGrid(now, _INSTANT, 1)
        asked = requests_for(self._site, instant, self._spans, self._frozen)
        if any(span.start <= now and (span.end is None or now < span.end) for span in self._spans):
            return asked
        # Before an event starts or after it ends within the step, the baseline holds.
        baseline = self._frozen.get(self._spans[0].event_id)
        return Requests(flexible_kw=baseline.on(FLEXIBLE, instant) if baseline else None)

    def _target_kw(self, now: datetime, asked: Requests, fixed_kw: float) -> tuple[float, float]:
        held = (
            _first(asked.meter_kw),
            _first(asked.flexible_kw) + self._own_use_forgone_kw(now, fixed_kw),
        )
        self._held = held
        make_up_kw = self._owed_kwh / (max(self._end - now, _SHORTEST_MAKE_UP) / HOUR)
        for target_kw in (held[0], fixed_kw + held[1]):
            if not math.isnan(target_kw):
                return target_kw + make_up_kw, target_kw + make_up_kw
        low, high = _first(asked.flexible_min_kw), _first(asked.flexible_max_kw)
        return fixed_kw + low, fixed_kw + high

    def _own_use_forgone_kw(self, now: datetime, fixed_kw: float) -> float:
        """How far own use would have moved the batteries from the plan without a plain change."""
        instant = TimeGrid(now, _INSTANT, 1)
        for span in self._spans:
            baseline = self._frozen.get(span.event_id, FrozenBaseline())
            if not math.isnan(planned_kw := _first(baseline.on(METER_NOW, instant))):
                meter_kw = fixed_kw + _first(baseline.on(FLEXIBLE, instant))
                return self.after_own_use_kw(planned_kw, meter_kw - planned_kw) - meter_kw
        return 0.0

    def _own_use_kw(self, planned_kw: float) -> tuple[float, float]:
        """Forecast error must not make a battery sell cheaply or buy dearly."""
        horizon = self.situation.horizon
        if horizon.export_price[0] >= horizon.price[0]:
            return math.nan, math.nan
        if abs(planned_kw) <= IDLE_SHARE * sum(asset.power_kw for asset in self._site.assets):
            return 0.0, 0.0
        return (0.0, math.nan) if planned_kw > 0 else (math.nan, 0.0)

    def _wished_kw(self) -> tuple[float, float]:
        """Caps that the plan keeps, or else no more than it takes."""
        requests = self.situation.requests
        caps = [_first(requests.rebound_cap_kw), self._site.grid.kwmax_kw]
        charged = _first(requests.demand_charge_per_kw)
        if (self._site.tariff.demand_charge_per_kw if math.isnan(charged) else charged) > 0:
            caps.append(max(requests.peak_so_far_kw, float(self._plan.grid_kw.max())))
        known = [cap for cap in caps if cap is not None and not math.isnan(cap)]
        return math.nan, max(min(known), float(self._plan.grid_kw[0])) if known else math.nan

    def _planned_kw(self, asset: Asset) -> float:
        return float(self._plan.assets[asset.name].power_kw[0])

    def _aimed_state(self, asset: Asset) -> dict[str, float]:
        state = self._plan.assets[asset.name].state_after(0)
        return {key: state[key] for key in (*asset.measured, *asset.modes) if key in state}

    def _uncontrolled_kw(self, asset: Asset, reading: SiteReading) -> float:
        expected_kw = asset.uncontrolled_kw(self.conditions)
        measured_kw = reading.assets[asset.name].power_kw
        if measured_kw is None or (asset.flexible and not isinstance(asset, Pv)):
            return expected_kw
        return min(measured_kw, expected_kw) if self._curtailing and asset.flexible else measured_kw

    def _range_kw(
        self, asset: Asset, now: datetime, reading: SiteReading, asked: Requests
    ) -> tuple[float, float]:
        """What the device allows, less what would cost comfort, a duty or an extra start."""
        planned_kw = self._planned_kw(asset)
        if isinstance(asset, Pv):
            return self._uncontrolled_kw(asset, reading), 0.0
        state = {**self._states[asset.name], **self._aimed_modes(asset)}
        low, high = asset.power_range(state, self.conditions)
        if asset.least_running_kw and (not planned_kw or asset.least_running_kw >= asset.power_kw):
            low = high = planned_kw
        elif isinstance(asset, Zone):
            low, high = self._comfortable_kw(asset, state, (low, high))
        elif asset.kind not in _NO_DUTIES:
            low = planned_kw
        elif asset.least_running_kw:
            high = -asset.least_running_kw
        if isinstance(asset, Storage):
            sensed = {**state, **reading.assets[asset.name].state}
            rest = self.conditions._replace(step_h=max(self._end - now, _INSTANT) / HOUR)
            room = asset.power_range(sensed, rest)
            low, high = _clip(low, room), _clip(high, room)
        cap_kw = asset.power_kw * _first(asked.cap_share.get(asset.name))
        cap_kw = max(cap_kw, abs(planned_kw)) if cap_kw >= 0 else math.nan
        return _clip(low, (-cap_kw, cap_kw)), _clip(high, (-cap_kw, cap_kw))

    @cached_property
    def _states(self) -> dict[str, dict[str, float]]:
        return self._site.states(self.situation.states)

    def _aimed_modes(self, asset: Asset) -> dict[str, float]:
        return {key: at for key, at in self._aimed_state(asset).items() if key in asset.modes}

    def _comfortable_kw(
        self, zone: Zone, state: dict[str, float], allowed_kw: tuple[float, float]
    ) -> tuple[float, float]:
        """The powers at which the step ends within the band's margin, or no worse than planned."""
        planned_kw = self._planned_kw(zone)
        idle_c, full_c = (
            zone.advance(state, self.conditions, power_kw)["temperature_c"]
            for power_kw in (0.0, zone.power_kw)
        )
        shift_k = np.nan_to_num(_first(self.situation.requests.comfort_shift_k.get(zone.name)))
        low_c, high_c = (edge[0] + shift_k for edge in zone.band_c(self.situation.horizon))
        edges_c = (low_c + zone.comfort_margin_k, high_c - zone.comfort_margin_k)
        if full_c == idle_c:
            return planned_kw, planned_kw
        low, high = sorted(zone.power_kw * (edge - idle_c) / (full_c - idle_c) for edge in edges_c)
        return _clip(min(low, planned_kw), allowed_kw), _clip(max(high, planned_kw), allowed_kw)


def _first(values: Floats | None) -> float:
    return math.nan if values is None else float(values[0])


def _limits_kw(export_kw: float | None, import_kw: float | None) -> tuple[float, float]:
    return (
        math.nan if export_kw is None else -export_kw,
        math.nan if import_kw is None else import_kw,
    )


def _clip(value: float, bounds: tuple[float, float]) -> float:
    """A bound of NaN is none."""
    low, high = bounds
    return float(low if value < low else high if value > high else value)
