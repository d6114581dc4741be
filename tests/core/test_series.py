from datetime import UTC, datetime

import numpy as np
from numpy import nan
from numpy.testing import assert_allclose

from flexadr.core.series import Series
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import HOUR, MINUTE, parse_zone

NOON = datetime(2026, 3, 5, 12, tzinfo=UTC)
HOURLY = Series(TimeGrid(NOON, HOUR, 4), np.array([1.0, 3.0, nan, 5.0]))


def test_a_finer_grid_repeats_and_a_coarser_one_averages():
    assert_allclose(HOURLY.on(TimeGrid(NOON, 30 * MINUTE, 5)), [1, 1, 3, 3, nan])
    assert_allclose(HOURLY.on(TimeGrid(NOON, 2 * HOUR, 2)), [2, nan])
    assert_allclose(HOURLY.on(TimeGrid(NOON + 45 * MINUTE, HOUR, 1)), [2.5])


def test_outside_the_series_is_unknown_not_zero():
    assert_allclose(HOURLY.on(TimeGrid(NOON - HOUR, HOUR, 6)), [nan, 1, 3, nan, 5, nan])
    assert np.isnan(HOURLY.on(TimeGrid(NOON + 9 * HOUR, MINUTE, 2))).all()
    assert np.isnan(HOURLY.on(TimeGrid(NOON - 9 * HOUR, HOUR, 2))).all()


def test_before_leaves_out_the_running_step():
    assert_allclose(HOURLY.before(NOON + 119 * MINUTE).values, [1])


def test_overlap_gives_the_share_of_each_step():
    assert_allclose(HOURLY.grid.overlap(NOON + 30 * MINUTE, NOON + 135 * MINUTE), [0.5, 1, 0.25, 0])
    assert_allclose(HOURLY.grid.overlap(NOON + 3 * HOUR, None), [0, 0, 0, 1])


def test_a_local_day_has_its_true_number_of_steps():
    zone = parse_zone("Europe/Amsterdam")
    spring = (datetime(2026, 3, day, tzinfo=zone) for day in (29, 30))
    autumn = (datetime(2026, 10, day, tzinfo=zone) for day in (25, 26))
    assert TimeGrid.covering(*spring, 15 * MINUTE).count == 92
    assert TimeGrid.covering(*autumn, 15 * MINUTE).count == 100
