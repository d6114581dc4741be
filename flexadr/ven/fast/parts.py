"""Each part of fast control: what it wants of its assets, from the readings and the plan."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from datetime import datetime, timedelta
from random import Random
from typing import NamedTuple

import numpy as np

from flexadr.adapters.devices.equipment import Equipment
from flexadr.adapters.devices.link import DeviceError
from flexadr.flexibility.assets.base import Asset
from flexadr.flexibility.assets.battery import Battery
from flexadr.flexibility.assets.ev import Ev
from flexadr.flexibility.assets.loads import Sheddable
from flexadr.flexibility.assets.pool import Pool
from flexadr.flexibility.assets.tank import Tank
from flexadr.flexibility.assets.zone import Zone
from flexadr.flexibility.fast.containment import BatteryContainment, ev_power_kw
from flexadr.flexibility.fast.dc_bus import bus_power_kw
from flexadr.flexibility.fast.gauge import Gauge
from flexadr.flexibility.fast.settings import DcBus, Reserve, Stack, Trip
from flexadr.flexibility.fast.stack import PriorityStack, need
from flexadr.flexibility.fast.trip import UnderFrequencyRelay
from flexadr.flexibility.schedule import DAY_MINUTES, Windows
from flexadr.flexibility.site import Site

log = logging.getLogger("flexadr.ven")

_EV_KEPT_S = 30.0
_BEFORE_IT_LAPSES = timedelta(seconds=1)  # or a converter would first be handed back
_STACK_EVERY_S = 1.0


class Moment(NamedTuple):
    """`seconds` never runs back, whatever the host's clock does."""

    seconds: float
    local: datetime

    def is_in(self, windows: Windows) -> bool:
        """With no windows, always."""
        minute = self.local.weekday() * DAY_MINUTES + self.local.hour * 60 + self.local.minute
        return not windows or any(window.week[minute] for window in windows)


class Part(ABC):
    assets: Collection[str]
    # Whether what it does comes on top of the plan, so that the controller must not undo it.
    is_on_top = False
    # Whether it has taken its assets away from the plan.
    overrides = False

    @abstractmethod
    def powers_kw(self, now: Moment) -> Mapping[str, float]:
        """An asset that is left out follows the plan or, with none, its own control."""


def fresh(equipment: Equipment, point: str) -> float | None:
    try:
        return equipment.value(point)
    except DeviceError:
        return None


class BatteryReserve(Part):
    is_on_top = True

    def __init__(
        self, battery: Battery, reserve: Reserve, equipment: Equipment, gauge: Gauge, hertz: float
    ) -> None:
        self.assets, self._name = [battery.name], battery.name
        self._equipment, self._gauge, self._nominal_hz = equipment, gauge, hertz
        self._law = BatteryContainment(battery, reserve)

    def powers_kw(self, now: Moment) -> Mapping[str, float]:
        hertz, soc = self._gauge.value(now.seconds), self._equipment.sensed(self._name, "soc")
        if hertz is None or soc is None:
            return {}
        planned = self._equipment.planned(self._name)
        planned_kw = planned.power_kw if planned else 0.0
        return {self._name: self._law.power_kw(hertz - self._nominal_hz, soc, planned_kw)}


class EvReserve(Part):
    """With no plan nobody watches the connection's limit, so it only charges less than it did."""

    is_on_top = True

    def __init__(
        self, ev: Ev, reserve: Reserve, equipment: Equipment, gauge: Gauge, hertz: float
    ) -> None:
        self.assets, self._ev, self._reserve = [ev.name], ev, reserve
        self._equipment, self._gauge, self._nominal_hz = equipment, gauge, hertz
        self._soc = ev.soc
        self._before_kw, self._kept_until_s = 0.0, -math.inf

    def powers_kw(self, now: Moment) -> Mapping[str, float]:
        ev, equipment, hertz = self._ev, self._equipment, self._gauge.value(now.seconds)
        planned, soc = equipment.planned(ev.name), equipment.sensed(ev.name, "soc")
        if soc is None:
            soc = planned.state.get("soc", self._soc) if planned else self._soc
        self._soc = soc
        if hertz is None or equipment.sensed(ev.name, "plugged") == 0:
            return {}
        off_hz = hertz - self._nominal_hz
        if planned:
            return {ev.name: ev_power_kw(ev, self._reserve, off_hz, soc, planned.power_kw)}
        if now.seconds >= self._kept_until_s:
            self._before_kw = equipment.sensed(ev.name, "power_kw") or 0.0
        power_kw = ev_power_kw(ev, self._reserve, min(off_hz, 0.0), soc, self._before_kw)
        if power_kw < self._before_kw:
            self._kept_until_s = now.seconds + _EV_KEPT_S
        return {ev.name: power_kw} if now.seconds < self._kept_until_s else {}


class LoadTrip(Part):
    is_on_top = True

    def __init__(
        self, site: Site, trip: Trip, equipment: Equipment, gauge: Gauge, hertz: float
    ) -> None:
        self.assets, self._equipment, self._gauge = trip.assets, equipment, gauge
        self._loads = {name: site.asset(name) for name in trip.assets}
        self._relay = UnderFrequencyRelay(trip, hertz, Random())
        self._off: list[str] = []

    def powers_kw(self, now: Moment) -> Mapping[str, float]:
        hertz, before = self._gauge.value(now.seconds), self._off
        self._off = self._relay.loads_off(now.seconds, hertz)
        if tripped := [name for name in self._off if name not in before]:
            log.warning("the frequency is %g Hz: shedding %s", hertz, ", ".join(map(repr, tripped)))
        for name in before:
            if name not in self._off:
                log.info("asset %r is back from its trip", name)
        return {name: self._least_kw(self._loads[name], now) for name in self._off}

    def _least_kw(self, load: Asset, now: Moment) -> float:
        if not isinstance(load, Sheddable) or not now.is_in(load.running):
            return 0.0
        planned = self._equipment.planned(load.name)
        return min(load.min_share * load.power_kw, planned.power_kw if planned else math.inf)


class BusSignalling(Part):
    def __init__(
        self, site: Site, bus: DcBus, equipment: Equipment, gauge: Gauge, linked: Callable[[], bool]
    ) -> None:
        self.assets, self._bus, self._equipment, self._gauge = bus.share, bus, equipment, gauge
        self._converters, self._is_linked = [site.asset(name) for name in bus.share], linked
        self._linked_s, self._following = 0.0, False

    def powers_kw(self, now: Moment) -> Mapping[str, float]:
        bus, volts = self._bus, self._gauge.value(now.seconds)
        if bus.when == "no-vtn" and self._is_linked():
            self._linked_s = now.seconds
        is_alone = bus.when == "no-vtn" and now.seconds - self._linked_s > bus.after.total_seconds()
        self.overrides = bus.when == "always" or (is_alone and volts is not None)
        powers_kw = {
            each.name: bus_power_kw(bus, each, volts)
            for each in self._converters
            if volts is not None
            and (self.overrides or not self._equipment.planned(each.name, _BEFORE_IT_LAPSES))
        }
        if bool(powers_kw) != self._following:
            self._following = bool(powers_kw)
            log.info("DC bus signalling is %s", "on" if powers_kw else "off")
        return powers_kw


class LoadStack(Part):
    """A load is taken over as if it had just switched, and let go when its lock-out has ended."""

    def __init__(self, site: Site, stack: Stack, equipment: Equipment) -> None:
        self.assets, self._target, self._equipment = stack.assets, stack.target, equipment
        self._loads = [site.asset(name) for name in stack.assets]
        self._relays = [
            next(o for o in equipment.leases[name].writer.outputs if o.point.writes == "relay")
            for name in stack.assets
        ]
        min_run_s, min_rest_s = (
            np.array(
                [
                    max(
                        least, getattr(load, key, least), relay.command.min_interval
                    ).total_seconds()
                    for load, relay in zip(self._loads, self._relays, strict=True)
                ]
            )
            for key, least in (("min_run", stack.min_run), ("min_rest", stack.min_rest))
        )
        self._rated_kw = np.array([load.power_kw for load in self._loads])
        self._cools = np.array([isinstance(e, Zone) and e.mode == "cool" for e in self._loads])
        self._law = PriorityStack(  # a write may land up to one step after the decision
            self._rated_kw, min_run_s + _STACK_EVERY_S, min_rest_s + _STACK_EVERY_S
        )
        self._held = np.zeros(len(self._loads), np.bool_)
        self._stepped_s = -math.inf

    def powers_kw(self, now: Moment) -> Mapping[str, float]:
        if now.seconds - self._stepped_s >= _STACK_EVERY_S or not self._held.any():
            self._stepped_s = now.seconds
            self._step(now)
        powers_kw = (self._rated_kw * self._law.on).tolist()
        return {name: powers_kw[at] for at, name in enumerate(self.assets) if self._held[at]}

    def _step(self, now: Moment) -> None:
        equipment, law = self._equipment, self._law
        signal_kw = fresh(equipment, self._target) if self._target else None
        self.overrides = signal_kw is not None
        plans = [equipment.planned(name) for name in self.assets]
        sensed_c = np.array([equipment.sensed(e, "temperature_c") for e in self.assets], float)
        able = np.array([equipment.takes_commands(e) for e in self.assets]) & ~np.isnan(sensed_c)
        wanted = able & np.array([self.overrides or each is not None for each in plans])
        seen_on = np.array([relay.is_seen_on for relay in self._relays])
        law.adopt(wanted & ~self._held, seen_on, now.seconds)
        # Until a device has taken a switching, its lock-out has not begun.
        late = self._held & (np.array([relay.is_given_on for relay in self._relays]) != law.on)
        law.adopt(late, law.on, now.seconds)
        self._held = wanted | (self._held & able & law.locked(now.seconds))
        low_c, high_c = np.array([_band_c(load, now) for load in self._loads]).T
        needs = np.where(wanted, need(sensed_c, low_c, high_c, self._cools), np.nan)
        planned_kw = sum(
            e.power_kw for e, counts in zip(plans, wanted, strict=True) if e and counts
        )
        law.step(now.seconds, needs, planned_kw if signal_kw is None else max(signal_kw, 0.0))


def _band_c(load: Asset, now: Moment) -> tuple[float, float]:
    if isinstance(load, Tank):
        return load.min_c, load.max_c
    assert isinstance(load, Zone | Pool)
    is_away = isinstance(load, Zone) and not now.is_in(load.occupied)
    return load.setback_c if isinstance(load, Zone) and is_away else load.comfort_c
