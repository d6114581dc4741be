from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexadr.core.reading import Reading
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import EPOCH, HOUR, MINUTE
from flexadr.portfolio.metering import MeterRecord
from flexadr.vtn.settlement.stretches import Stretches
from tests.support.vtn_rig import NOON

GRID = TimeGrid(NOON - 15 * MINUTE, 15 * MINUTE, 12)
MICROSECOND = timedelta(microseconds=1)


def as_arrays(readings, period):
    rows = [
        ((r.time - EPOCH) / MICROSECOND, r.value, r.duration and r.duration / MICROSECOND)
        for r in readings
    ]
    is_kwh = np.array([each.unit == "kWh" for each in readings], dtype=bool)
    return Stretches.of(*np.array(rows, dtype=float).reshape(-1, 3).T, is_kwh, period)


@settings(max_examples=150)
@given(
    st.dictionaries(
        st.integers(0, 60),
        st.tuples(st.none() | st.integers(-9, 99), st.sampled_from([None, MINUTE, 20 * MINUTE])),
        max_size=8,
    ),
    st.sampled_from(["kW", "kWh"]),
    st.sampled_from([0, 5, 15]),
)
def test_the_arrays_agree_with_the_record_that_measures_delivery(by_minute, unit, period):
    readings = [
        Reading("meter", NOON + minute * MINUTE, value, unit, duration)
        for minute, (value, duration) in sorted(by_minute.items())
    ]
    expected = MeterRecord.from_readings(readings, period * MINUTE).totals(GRID)
    found = as_arrays(readings, period * MINUTE).totals(GRID)
    assert np.array(found) == pytest.approx(np.array(expected), abs=1e-6)


def test_a_registers_rise_over_an_outage_is_not_spread_over_the_event():
    readings = [Reading("meter", NOON + hour * HOUR, 100 * hour, "kWh") for hour in (-3, 3)]
    assert not as_arrays(readings, HOUR).totals(GRID)[1].any()
