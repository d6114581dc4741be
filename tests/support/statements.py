"""A half-hourly afternoon with one event, and made-up sites with weeks of history."""

from datetime import UTC, datetime

import numpy as np

from flexadr.core.flexmap import Direction
from flexadr.core.series import Series
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.measurement.indicators.observed import Observed
from flexadr.measurement.settlement.order import Order
from flexadr.measurement.settlement.statement import BaselineRecord, Inputs, settle
from flexadr.measurement.settlement.terms import parse_terms

GRID = TimeGrid(datetime(2026, 3, 5, 15, tzinfo=UTC), 30 * MINUTE, 8)
EVENT = (GRID.time(2), GRID.time(4))
BASELINE_KW = [100, 100, 120, 130, 110, 100, 90, 60]
METER_KW = [101, 116, 90, 94, 122, 106, 89, 60]


def statement(
    meter_kw=METER_KW,
    baseline_kw=BASELINE_KW,
    *,
    grid=GRID,
    order=None,
    terms=None,
    observed=None,
    significant=True,
    **case,
):
    """Unless the terms say otherwise, a step is a shift when it is 5 kW off the baseline."""
    kw = np.array(baseline_kw, dtype=float)
    terms = {"currency": "GBP", "indicators": {"shifts": {"threshold_kw": 5}}} | (terms or {})
    inputs = Inputs(
        order=order or Order.flat(*EVENT, Direction.DECREASE, None),
        terms=parse_terms(terms),
        observed=Observed(grid=grid, meter_kw=meter_kw, **(observed or {})),
        baseline=BaselineRecord(
            method="given", kw=kw, low_kw=kw - 4, high_kw=kw + 4, significant=significant
        ),
        **case,
    )
    return settle(inputs)


def values(indicators):
    return {name: each.value for name, each in indicators.items()}


def steady_load(end, days=40, step=HOUR, kw=100.0, drops=()):
    """A flat load with a little noise, less each `(start, end, kW)` of `drops`."""
    grid = TimeGrid.covering(end - days * DAY, end, step)
    load_kw = kw + np.random.default_rng(4).normal(0, 0.1, grid.count)
    for first, last, drop_kw in drops:
        load_kw -= drop_kw * grid.overlap(first, last)
    return Series(grid, load_kw)
