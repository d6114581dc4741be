"""The indicators of one event at one site."""

import numpy as np

from flexadr.core.flexmap import Direction
from flexadr.core.timegrid import Floats
from flexadr.measurement.indicators import period
from flexadr.measurement.indicators.carriers import burdens
from flexadr.measurement.indicators.comfort import comfort_indicators
from flexadr.measurement.indicators.indicator import Indicators, Window, as_ratio, in_order
from flexadr.measurement.indicators.observed import Observed
from flexadr.measurement.indicators.windows import EventWindows, Span


def event_indicators(
    observed: Observed,
    baseline_kw: Floats,
    event: Span,
    windows: EventWindows,
    direction: Direction = Direction.DECREASE,
    payment: float = 0.0,
) -> Indicators:
    """`observed` should span the event's whole local days. `payment` is what the programme pays.

    Energy is baseline less meter whatever the direction, so an increase gives negative avoided
    energy, and no peak figures. An event shorter than the meter's step gets none of the figures
    that are about the event alone.
    """
    step_h = observed.grid.step_h
    shed = Window(windows.shed, step_h)
    full = Window(windows.full, step_h, windows.searched)
    less_kw = baseline_kw - observed.meter_kw
    resolved = event[1] - event[0] >= observed.grid.step
    if not shed.known(less_kw).size:  # the shifts alone would make it look like a loss
        full = shed
    found = {
        "saved_kwh": full.total(less_kw),
        "saved_percent": full.ratio(100 * less_kw, baseline_kw),
        **_shifts(windows, step_h, -less_kw),
        **_burdens_saved(observed, baseline_kw, full, payment),
        **period.self_consumption(observed),
        **comfort_indicators(observed, windows.searched),
    }
    if resolved:
        found["avoided_kwh"] = shed.total(less_kw)
        found["avoided_percent"] = shed.ratio(100 * less_kw, baseline_kw)
    if direction is Direction.DECREASE:
        if resolved:
            found |= _reduction("event_peak_reduction", shed, baseline_kw, observed.meter_kw)
        found |= _reduction("peak_reduction", full, baseline_kw, observed.meter_kw)
        days = period.whole(observed)
        found |= _reduction("peak_gap_reduction", days, baseline_kw, observed.meter_kw, gap=True)
    if period.resolves_the_day(observed):
        unknown = 0 * less_kw  # so that both factors cover the same steps
        found["shift_factor"] = period.shift_factor(observed, observed.meter_kw + unknown)
        found["baseline_shift_factor"] = period.shift_factor(observed, baseline_kw + unknown)
    return in_order(found)


def _shifts(windows: EventWindows, step_h: float, more_kw: Floats) -> Indicators:
    around = windows.before | windows.after
    parts = {
        "pre_shift_kwh": Window(windows.pre_shift, step_h, windows.before),
        "rebound_kwh": Window(windows.rebound, step_h, windows.after),
        "detached_shift_kwh": Window(windows.detached, step_h, around),
    }
    looked = {name: each for name, each in parts.items() if np.any(each.searched)}
    return {name: window.total(more_kw) for name, window in looked.items()}


def _reduction(
    name: str, window: Window, baseline_kw: Floats, meter_kw: Floats, gap: bool = False
) -> Indicators:
    """Of the peak, or of the gap between peak and minimum. They may fall at different times."""
    both = baseline_kw + meter_kw
    steps = window.steps & np.isfinite(both)
    usual_kw, actual_kw = (
        float(np.ptp(each[steps]) if gap else each[steps].max()) if steps.any() else np.nan
        for each in (baseline_kw, meter_kw)
    )
    reduction = window.figure(usual_kw - actual_kw, both)
    percent = as_ratio(reduction, 100 * (usual_kw - actual_kw), usual_kw)
    return {f"{name}_kw": reduction, f"{name}_percent": percent}


def _burdens_saved(
    observed: Observed, baseline_kw: Floats, full: Window, payment: float
) -> Indicators:
    unknown = np.full(observed.grid.count, np.nan)
    usual_fuels = [unknown if f.baseline_kw is None else f.baseline_kw for f in observed.fuels]
    usual = burdens(observed, baseline_kw, usual_fuels)
    actual = burdens(observed, observed.meter_kw, [fuel.actual_kw for fuel in observed.fuels])
    pairs = {
        "fuel_saved_kwh": (usual.fuel_kw, actual.fuel_kw),
        "primary_saved_kwh": (usual.primary_kw, actual.primary_kw),
        "co2_saved_kg": (usual.co2_kg, actual.co2_kg),
        "expenses_saved": (usual.expenses, actual.expenses),
        "feed_in_gain": (actual.export_income, usual.export_income),
    }
    rates = {name: a - b for name, (a, b) in pairs.items() if a is not None and b is not None}
    found = {name: full.total(rate) for name, rate in rates.items()}
    if "expenses_saved" in rates:
        gained = rates["expenses_saved"] + rates.get("feed_in_gain", 0.0)
        found["gain"] = full.figure(full.known(gained).sum() * full.step_h + payment, gained)
    return found
