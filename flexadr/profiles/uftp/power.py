"""Watts by ISP number, to and from ISP elements, and from kW on a day's grid.

Both sides count consumption as positive, so no sign changes. Expand only messages that have
passed the rules: an unchecked run may be billions of ISPs long.
"""

import math
from collections.abc import Iterable, Mapping
from decimal import ROUND_HALF_UP, Decimal
from typing import TypeVar

from flexadr.core.errors import InputError
from flexadr.core.times import HOUR
from flexadr.profiles.uftp.messages import FlexRequest, Metering
from flexadr.profiles.uftp.parts import MeteringIsp, MeteringProfile, PowerIsp, Run

Watts = Mapping[int, int]
P = TypeVar("P", bound=PowerIsp)


def to_watts(power_kw: float) -> int:
    if not math.isfinite(power_kw):
        raise InputError(f"{power_kw} kW is not a power that can be sent")
    return round(float(power_kw) * 1000)


def whole_watts(power_w: Decimal) -> int:
    return int(power_w.to_integral_value(ROUND_HALF_UP))


def watts_of(isps: Iterable[PowerIsp]) -> dict[int, int]:
    return {number: isp.power for isp in isps for number in isp.numbers}


def watts_from_kw(day_kw: Iterable[float]) -> dict[int, int]:
    """From one value for each step of `Market.grid`. An ISP that is NaN is left out."""
    return {n: to_watts(kw) for n, kw in enumerate(day_kw, start=1) if not math.isnan(kw)}


def isp_elements(kind: type[P], watts: Watts, like: Iterable[Run] = ()) -> tuple[P, ...]:
    """One element for each ISP, but one for each run of `like` whose power is level.

    Pass the request's ISPs as `like`: the Java library matches runs without expanding them.
    """
    left, elements = dict(watts), []
    for run in like:
        if run.start in left and all(left.get(n) == left[run.start] for n in run.numbers):
            elements.append(kind(start=run.start, duration=run.duration, power=left[run.start]))
            for number in run.numbers:
                del left[number]
    elements += [kind(start=number, power=power) for number, power in left.items()]
    return tuple(sorted(elements, key=lambda isp: isp.start))


def requested_watts(request: FlexRequest) -> dict[int, tuple[int, int]]:
    """For each Requested ISP, the least and the most change that will do: (-2000, -5000)."""
    return {
        number: (isp.max_power, isp.min_power)
        if isp.min_power < 0
        else (isp.min_power, isp.max_power)
        for isp in request.isps
        if isp.disposition == "Requested"
        for number in isp.numbers
    }


def change_for_cap(cap_w: int, baseline_w: int) -> int:
    """The change that keeps an absolute cap: on offtake, or on feed-in if the cap is negative."""
    return min(cap_w - baseline_w, 0) if cap_w >= 0 else max(cap_w - baseline_w, 0)


def power_profile(watts: Watts) -> MeteringProfile:
    isps = tuple(MeteringIsp(start=n, value=Decimal(watts[n]) / 1000) for n in sorted(watts))
    return MeteringProfile(profile_type="Power", unit="kW", isps=isps)


def metered_watts(metering: Metering) -> dict[int, int]:
    """Net power from the Power profile, else from energy, else from readings at the ISPs' ends.

    An ISP that only one of an import and an export profile lists is left out.
    """
    values: dict[str, dict[int, Decimal]] = {
        profile.profile_type: {isp.start: isp.value for isp in profile.isps}
        for profile in metering.profiles
    }
    flows_kwh: list[dict[int, Decimal]] = []
    for way, sign in (("Import", 1), ("Export", -1)):
        read = values.get(f"{way}MeterReading", {})
        energy = {n: read[n] - read[n - 1] for n in read if n - 1 in read}
        energy |= values.get(f"{way}Energy", {})
        if energy or read:
            flows_kwh.append({n: sign * kwh for n, kwh in energy.items()})
    per_hour = HOUR // metering.isp_duration
    power_kw = {
        n: sum((flow[n] for flow in flows_kwh), Decimal(0)) * per_hour
        for n in (flows_kwh[0] if flows_kwh else ())
        if all(n in flow for flow in flows_kwh)
    }
    return {n: whole_watts(kw * 1000) for n, kw in (power_kw | values.get("Power", {})).items()}
