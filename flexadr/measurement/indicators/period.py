"""Indicators that need no baseline, over any stretch of time."""

import numpy as np

from flexadr.core.timegrid import Floats
from flexadr.core.times import HOUR
from flexadr.measurement.indicators.carriers import burdens
from flexadr.measurement.indicators.comfort import comfort_indicators
from flexadr.measurement.indicators.indicator import Indicator, Indicators, Window, in_order
from flexadr.measurement.indicators.observed import Observed

MIN_DAY_COVERAGE = 0.9


def period_indicators(observed: Observed) -> Indicators:
    """The whole of `observed`, events or not. To compare two runs, compute it for each."""
    window, meter_kw = whole(observed), observed.meter_kw
    used = burdens(observed, meter_kw, [fuel.actual_kw for fuel in observed.fuels])
    cost = used.expenses
    if cost is not None and used.export_income is not None:
        cost = cost - used.export_income
    totals = {
        "import_kwh": np.maximum(meter_kw, 0),
        "export_kwh": np.maximum(-meter_kw, 0),
        "co2_kg": used.co2_kg,
        "primary_kwh": used.primary_kw,
        "cost": cost,
    }
    found = {name: window.total(each) for name, each in totals.items() if each is not None}
    found["peak_kw"] = window.figure(window.known(meter_kw).max(initial=-np.inf), meter_kw)
    if resolves_the_day(observed):
        gaps_kw = daily_gaps_kw(observed)
        days = Window(np.ones(len(gaps_kw), dtype=np.bool_), 24.0)
        known = days.known(gaps_kw)
        found["peak_gap_kw"] = days.figure(known.sum() / max(len(known), 1), gaps_kw)
        found["shift_factor"] = shift_factor(observed, meter_kw)
    found |= self_consumption(observed) | comfort_indicators(observed, window.steps)
    return in_order(found)


def whole(observed: Observed) -> Window:
    return Window(np.ones(observed.grid.count, dtype=np.bool_), observed.grid.step_h)


def resolves_the_day(observed: Observed) -> bool:
    return observed.grid.step <= 2 * HOUR


def daily_gaps_kw(observed: Observed) -> Floats:
    """Peak less minimum of each local day; NaN for a day with too few readings."""
    gaps_kw = []
    for _, steps in observed.local.days():
        day_kw = observed.meter_kw[steps]
        known = day_kw[np.isfinite(day_kw)]
        enough = len(known) * observed.grid.step_h >= 24 * MIN_DAY_COVERAGE
        gaps_kw.append(np.ptp(known) if enough else np.nan)
    return np.array(gaps_kw, dtype=np.float64)


def shift_factor(observed: Observed, grid_kw: Floats) -> Indicator:
    """Energy taken by day less that by night, over their sum."""
    import_kw = np.maximum(grid_kw, 0)
    by_day = observed.local.within(observed.daytime)
    return whole(observed).ratio(np.where(by_day, import_kw, -import_kw), import_kw)


def self_consumption(observed: Observed) -> Indicators:
    """Generation that was not exported in its own step, as a share of generation and of demand."""
    if observed.generation_kw is None:
        return {}
    generation_kw = np.maximum(observed.generation_kw, 0)
    kept_kw = np.maximum(generation_kw - np.maximum(-observed.meter_kw, 0), 0)
    demand_kw = kept_kw + np.maximum(observed.meter_kw, 0)
    window = whole(observed)
    return {
        "self_consumption_percent": window.ratio(100 * kept_kw, generation_kw),
        "self_sufficiency_percent": window.ratio(100 * kept_kw, demand_kw),
    }
