"""A site's fast control: between the controller and the equipment, and in need of neither a plan
nor a VTN.

A reading is answered in the call that delivers it, and each asset's own task does the write.
"""

import asyncio
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from typing import Self

from flexadr.adapters.devices.equipment import Equipment
from flexadr.adapters.devices.interface import Setpoint, SiteReading
from flexadr.core.clock import Clock
from flexadr.flexibility.assets.battery import Battery
from flexadr.flexibility.assets.ev import Ev
from flexadr.flexibility.fast.gauge import Gauge
from flexadr.flexibility.fast.interlock import Latch
from flexadr.flexibility.fast.settings import FastSettings
from flexadr.flexibility.site import Site
from flexadr.ven.fast.parts import (
    BatteryReserve,
    BusSignalling,
    EvReserve,
    LoadStack,
    LoadTrip,
    Moment,
    Part,
    fresh,
)

log = logging.getLogger("flexadr.ven")

_LOOK_EVERY = timedelta(milliseconds=250)
_LASTING = timedelta(seconds=5)
_LONGEST_STEP_S = 15.0  # more than any max_age; a longer jump of the host's clock ends no lock-out
_TIME_TO_CONNECT_S = 60.0


@dataclass(slots=True)
class _Seen:
    """How much of fast control a meter has seen, sampled whenever that meter is."""

    total_kw: float = 0.0
    count: int = 0
    last_kw: float = 0.0

    def add(self, power_kw: float) -> None:
        self.total_kw, self.count, self.last_kw = self.total_kw + power_kw, self.count + 1, power_kw

    def collect(self) -> float:
        total_kw, count, self.total_kw, self.count = self.total_kw, self.count, 0.0, 0
        return total_kw / count if count else self.last_kw


class FastControl:
    """Runs for the length of an `async with` block, inside that of its `equipment`.

    `site` has the assets' whole ratings. `on_interlock` is called when `refusal` begins or ends.
    """

    def __init__(
        self,
        site: Site,
        settings: FastSettings,
        equipment: Equipment,
        clock: Clock,
        is_linked: Callable[[], bool] = lambda: True,
    ) -> None:
        self._site, self._equipment, self._clock = site, equipment, clock
        self.on_interlock: Callable[[], None] = lambda: None
        self._seconds, self._time, self._is_running = 0.0, clock.now(), False
        self._parts: list[Part] = [LoadStack(site, each, equipment) for each in settings.stacks]
        self._gauges: list[tuple[str, Gauge]] = []
        self._logged: dict[object, bool] = {}
        if settings.frequency and (settings.reserves or settings.trips):
            gauge = Gauge.of_frequency(settings)
            self._follow(settings.frequency, gauge, self._frequency_parts(settings, gauge))
        if bus := settings.dc_bus:
            gauge = Gauge.of_bus(bus)
            self._follow(
                bus.voltage, gauge, [BusSignalling(site, bus, equipment, gauge, is_linked)]
            )
        self._latches = [Latch(each) for each in settings.interlocks]
        self._refused = (bool(self._latches), False)
        for each in settings.interlocks:
            equipment.watch(each.point, lambda value, time: self._check_interlocks())
        self._told_kw: dict[str, float] = {}
        self._on_top_kw: dict[str, float] = {}
        self._seen: dict[str | None, _Seen] = {}
        for name in (None, *(name for e in self._parts if e.is_on_top for name in e.assets)):
            self._seen[name] = _Seen()
            equipment.watch_power(name, partial(self._sample, name))

    async def __aenter__(self) -> Self:
        self._seconds, self._time, self._is_running = 0.0, self._clock.now(), True
        self._check_interlocks()
        self._task = self._clock.start(self._keep_looking(), f"fast control of {self._site.name}")
        return self

    async def __aexit__(self, *error: object) -> None:
        self._is_running = False
        self._task.cancel()
        await asyncio.gather(self._task, return_exceptions=True)

    @property
    def refusal(self) -> str:
        """Why no request may be taken on or offered; empty if one may."""
        return next((each.reason for each in self._latches if each.reason), "")

    @property
    def ends_requests(self) -> bool:
        """Whether running ones must end too: not while a device reconnects after a restart."""
        is_late = self._seconds > _TIME_TO_CONNECT_S
        return any(each.reason and (each.has_been_read or is_late) for each in self._latches)

    def follow_plan(self) -> None:
        """Call it straight after the plan's setpoints have changed."""
        self._act(self._parts)

    def for_controller(self, reading: SiteReading) -> SiteReading:
        """As if the frequency had been nominal, or the controller would undo the answer to it.

        Call it once for each `Equipment.read`.
        """
        seen_kw = {name: each.collect() for name, each in self._seen.items()}
        assets = dict(reading.assets)
        for part in self._parts:
            for name in part.assets:
                asset = assets[name]
                if asset.power_kw is not None:
                    asset = replace(asset, power_kw=asset.power_kw - seen_kw.get(name, 0.0))
                elif not part.is_on_top:
                    asset = replace(asset, power_kw=self._told_kw.get(name))
                assets[name] = replace(asset, overridden=asset.overridden or part.overrides)
        grid_kw = None if reading.grid_kw is None else reading.grid_kw - seen_kw[None]
        return replace(reading, grid_kw=grid_kw, assets=assets)

    def _frequency_parts(self, settings: FastSettings, gauge: Gauge) -> list[Part]:
        shared = (self._equipment, gauge, settings.nominal_hz)
        parts: list[Part] = [LoadTrip(self._site, each, *shared) for each in settings.trips]
        for reserve in settings.reserves:
            asset = self._site.asset(reserve.asset)
            if isinstance(asset, Battery):
                parts.append(BatteryReserve(asset, reserve, *shared))
            elif isinstance(asset, Ev):
                parts.append(EvReserve(asset, reserve, *shared))
        return parts

    def _follow(self, point: str, gauge: Gauge, parts: Sequence[Part]) -> None:
        def take(value: float, time: datetime) -> None:
            if self._is_running and fresh(self._equipment, point) is not None:
                seconds = self._now().seconds
                gauge.take(value, seconds - abs((self._time - time).total_seconds()))
                self._act(parts)

        self._equipment.watch(point, take)
        self._gauges.append((point, gauge))
        self._parts += parts

    def _now(self) -> Moment:
        before, self._time = self._time, self._clock.now()
        self._seconds += min(abs((self._time - before).total_seconds()), _LONGEST_STEP_S)
        return Moment(self._seconds, self._time.astimezone(self._site.timezone))

    async def _keep_looking(self) -> None:
        """For what no reading announces: one that is overdue, and the end of a wait."""
        while True:
            self._act(self._parts)
            self._check_interlocks()
            for point, gauge in self._gauges:
                trouble = gauge.trouble(self._seconds) * (self._seconds > 3 * gauge.max_age_s)
                if self._is_news(gauge, bool(trouble)):
                    if trouble:
                        log.warning("nothing follows %r: %s", point, trouble)
                    else:
                        log.info("%r is followed again", point)
            await self._clock.sleep(_LOOK_EVERY)

    def _act(self, parts: Sequence[Part]) -> None:
        if not self._is_running:
            return
        now = self._now()
        for part in parts:
            powers_kw: Mapping[str, float] = {}
            try:
                powers_kw = part.powers_kw(now)
            except Exception:  # a fault in one part must not end the others
                if self._is_news(part, True):
                    log.exception("fast control of %s has failed", ", ".join(part.assets))
            for name in part.assets:
                self._command(name, powers_kw.get(name), part.is_on_top)

    def _command(self, name: str, power_kw: float | None, is_on_top: bool) -> None:
        equipment = self._equipment
        self._on_top_kw.pop(name, None)
        if power_kw is None or not equipment.takes_commands(name):
            if self._told_kw.pop(name, None) is not None:
                equipment.resume(name)
            return
        planned = equipment.planned(name)
        equipment.steer(name, Setpoint(power_kw, planned.state if planned else {}), _LASTING)
        self._told_kw[name] = power_kw
        if planned and is_on_top:
            self._on_top_kw[name] = power_kw - planned.power_kw

    def _sample(self, name: str | None, value: float, time: datetime) -> None:
        on_top_kw = self._on_top_kw
        self._seen[name].add(sum(on_top_kw.values()) if name is None else on_top_kw.get(name, 0.0))

    def _check_interlocks(self) -> None:
        if not (self._is_running and self._latches):
            return
        now_s = self._now().seconds
        for latch in self._latches:
            latch.update(now_s, fresh(self._equipment, latch.interlock.point))
        before, self._refused = self._refused, (bool(self.refusal), self.ends_requests)
        if self._refused == before:
            return
        if self.ends_requests:
            log.warning("the interlock holds, so requests are refused: %s", self.refusal)
        elif before[1]:
            log.info("the interlock has cleared")
        self.on_interlock()

    def _is_news(self, subject: object, is_wrong: bool) -> bool:
        was_wrong, self._logged[id(subject)] = self._logged.get(id(subject), False), is_wrong
        return is_wrong != was_wrong
