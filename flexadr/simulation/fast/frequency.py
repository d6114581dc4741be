"""A site's reserves and trips through a made-up frequency with one large disturbance.

There is no plan: a battery has only its own care of its charge, and a vehicle charges steadily.
"""

from dataclasses import dataclass
from random import Random

import numpy as np

from flexadr.core.timegrid import Floats
from flexadr.flexibility.assets.battery import Battery
from flexadr.flexibility.assets.ev import Ev
from flexadr.flexibility.fast.containment import (
    BatteryContainment,
    activation,
    ev_power_kw,
    without_reserves,
)
from flexadr.flexibility.fast.settings import FastSettings, Reserve, Trip
from flexadr.flexibility.fast.trip import UnderFrequencyRelay
from flexadr.flexibility.site import Site

_SPREAD_HZ, _MEMORY_S = 0.02, 300.0
# Seconds after a large plant is lost, and the frequency against nominal.
_DISTURBANCE = ((0, 8, 30, 600, 900), (0.0, -0.6, -0.2, -0.2, 0.0))


@dataclass(frozen=True, slots=True)
class ReserveOutcome:
    """`given_kwh` is the part of `asked_kwh` by which it did leave its working point."""

    asset: str
    reserve_kw: float
    asked_kwh: float
    given_kwh: float
    lowest_soc: float
    highest_soc: float


@dataclass(frozen=True, slots=True)
class TripOutcome:
    """In seconds from the start of the disturbance; None if it did not happen in the run."""

    asset: str
    off_s: float | None
    back_s: float | None


def made_up_site() -> tuple[Site, FastSettings]:
    loads = ("heater", "pump", "lights")
    assets = [{"name": "battery", "kind": "battery", "capacity_kwh": 14, "power_kw": 5}]
    assets += [{"name": e, "kind": "sheddable", "power_kw": 2, "cost_per_kwh": 1} for e in loads]
    reserve, trip = Reserve(asset="battery", reserve_kw=3), Trip(assets=loads, below_hz=49.7)
    return (
        Site.model_validate({"name": "made up", "timezone": "UTC", "asset": assets}),
        FastSettings(frequency="made up", reserves=(reserve,), trips=(trip,)),
    )


def run_frequency(
    site: Site, settings: FastSettings, hours: float, seed: int
) -> tuple[list[ReserveOutcome], list[TripOutcome]]:
    """In steps of a second, with the disturbance a quarter of the way in."""
    count = round(hours * 3600)
    off_hz, lost_s = _deviation_hz(count, seed), count // 4
    off_hz += np.interp(np.arange(count) - lost_s, *_DISTURBANCE)
    plannable, trips = without_reserves(site, settings), []
    for trip in settings.trips:
        relay = UnderFrequencyRelay(trip, settings.nominal_hz, Random(seed))
        hertz = (settings.nominal_hz + off_hz).tolist()
        off = [relay.loads_off(second, each) for second, each in enumerate(hertz)]
        for name in trip.assets:
            when_s = [second - lost_s for second, names in enumerate(off) if name in names]
            back_s = when_s[-1] + 1 if when_s and name not in off[-1] else None
            trips.append(TripOutcome(name, when_s[0] if when_s else None, back_s))
    return [_contain(site, plannable, each, off_hz) for each in settings.reserves], trips


def _contain(site: Site, plannable: Site, reserve: Reserve, off_hz: Floats) -> ReserveOutcome:
    store, inner = site.asset(reserve.asset), plannable.asset(reserve.asset)
    assert isinstance(store, Battery | Ev)
    law = BatteryContainment(store, reserve) if isinstance(store, Battery) else None
    socs, asked_kws, given_kws = [store.soc], 0.0, 0.0
    for each in off_hz.tolist():
        if isinstance(store, Ev):
            working_kw = inner.power_kw * (socs[-1] < store.target_soc)
            power_kw = ev_power_kw(store, reserve, each, socs[-1], working_kw)
        elif law is not None:
            power_kw, working_kw = law.power_kw(each, socs[-1], 0.0), law.working_kw
        asked_kw = activation(reserve, each) * reserve.reserve_kw
        asked_kws += abs(asked_kw)
        given_kws += min(max((power_kw - working_kw) * np.sign(asked_kw), 0.0), abs(asked_kw))
        socs.append(store.soc_after(socs[-1], power_kw, 1 / 3600))
    energies_kwh = (asked_kws / 3600, float(given_kws) / 3600)
    return ReserveOutcome(store.name, reserve.reserve_kw, *energies_kwh, min(socs), max(socs))


def _deviation_hz(count: int, seed: int) -> Floats:
    kept = np.exp(-1 / _MEMORY_S)
    off_hz = np.random.default_rng(seed).normal(0, _SPREAD_HZ * np.sqrt(1 - kept**2), count)
    for second in range(1, count):
        off_hz[second] += kept * off_hz[second - 1]
    return off_hz
