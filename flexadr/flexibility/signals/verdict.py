"""Whether a site can do what an event asks."""

from collections.abc import Sequence

import numpy as np

from flexadr.core.errors import FlexadrError
from flexadr.core.signal import SignalKind, SignalSpan
from flexadr.core.timegrid import Floats
from flexadr.flexibility.forecast import RANGES
from flexadr.flexibility.plan import Plan
from flexadr.flexibility.requests import Requests
from flexadr.flexibility.signals.frozen import plan_columns, stored_in
from flexadr.flexibility.signals.reach import assets_reached
from flexadr.flexibility.signals.targets import LIMITS, asks
from flexadr.flexibility.site import Site

Kind = SignalKind
_NOT_REAL_POWER = ("kvar", "kvarh", "kVA", "kVAh")
_SETPOINT_C = (5.0, 40.0)
_MOST_FOR_PLANNING = 1e6


class CannotHelpError(FlexadrError):
    """The site has to opt out. The message is the reason."""


def check_understood(site: Site, spans: Sequence[SignalSpan]) -> None:
    """Raises `CannotHelpError` for what no plan could follow, however far ahead it lies."""
    swing_kw = 2 * sum(asset.power_kw for asset in site.assets if asset.flexible)
    for span in spans:
        if span.kind is Kind.CUSTOM:
            raise CannotHelpError(f"it does not know the signal {span.name!r}")
        if span.unit in _NOT_REAL_POWER and span.kind is not Kind.DISPATCH_LEVEL:
            raise CannotHelpError(f"it controls real power only, not {span.unit}")
        most = RANGES["co2_kg_kwh"][1] if span.kind is Kind.CO2 else _MOST_FOR_PLANNING
        if abs(span.value) > most and span.kind not in LIMITS:
            raise CannotHelpError(f"{span.value:g} is no plausible {span.kind}")
        if not asks(span) or span.kind in LIMITS:
            continue
        if not assets_reached(site, span):
            raise CannotHelpError(f"it has no asset that a {span.kind} signal can act on")
        if span.kind in (Kind.DISPATCH, Kind.BID_LOAD) and abs(span.value) > swing_kw:
            raise CannotHelpError(f"its assets cannot change by {abs(span.value):g} kW")
        if span.kind is Kind.BID_ENERGY and span.end is None:
            raise CannotHelpError("an amount of energy needs an end")
        if (
            span.kind is Kind.CONTROL_SETPOINT
            and not _SETPOINT_C[0] <= span.value <= _SETPOINT_C[1]
        ):
            raise CannotHelpError(f"a setpoint of {span.value:g} is no room temperature in Celsius")


def missed_kwh(site: Site, plan: Plan, requests: Requests) -> float:
    """How far a plan lies from the targets. Limits are left out: they are always tried for."""

    def outside(value: Floats, low: Floats | None, high: Floats | None) -> float:
        under = 0.0 if low is None else np.nansum(np.maximum(low - value, 0))
        over = 0.0 if high is None else np.nansum(np.maximum(value - high, 0))
        return float(under + over)

    missed_kw = outside(plan.grid_kw, requests.meter_kw, requests.meter_kw)
    missed_kw += outside(plan.flexible_kw, requests.flexible_kw, requests.flexible_kw)
    missed_kw += outside(plan.flexible_kw, requests.flexible_min_kw, requests.flexible_max_kw)
    for name, share in requests.cap_share.items():
        cap_kw = share * site.asset(name).power_kw
        missed_kw += outside(plan.assets[name].power_kw, -cap_kw, cap_kw)
    columns = plan_columns(site, plan)
    unstored_kwh = sum(
        outside(columns[stored_in(name)], wanted_kwh, wanted_kwh)
        for name, wanted_kwh in requests.stored_kwh.items()
    )
    return missed_kw * plan.grid.step_h + unstored_kwh
