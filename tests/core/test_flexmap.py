from datetime import UTC, datetime

import numpy as np
from numpy.testing import assert_allclose

from flexadr.core.flexmap import FlexibilityMap, map_points
from flexadr.core.reading import Reading
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import HOUR, MINUTE

GRID = TimeGrid(datetime(2026, 3, 5, 12, tzinfo=UTC), 15 * MINUTE, 6)


def test_every_point_lands_in_its_own_place():
    points = [point for point in map_points(GRID.step) if not point.name.endswith("partial")]
    readings = [
        Reading(point.name, GRID.start, number, point.unit, GRID.step)
        for number, point in enumerate(points)
    ]
    flexibility = FlexibilityMap.from_readings(readings, GRID)
    assert [flexibility.columns()[point.name][0] for point in points] == list(range(len(points)))
    assert_allclose(flexibility.decrease.power_kw[0], [8, 9, 10, 11])
    assert flexibility.decrease.power_held_kw(90 * MINUTE)[0] == 10
    assert flexibility.decrease.power_held_kw(8 * HOUR)[0] == 5.5


def test_an_hourly_report_fills_its_quarters_and_no_more():
    hourly = [Reading("baseline", GRID.start, 7.0, "kW", HOUR)]
    assert_allclose(FlexibilityMap.from_readings(hourly, GRID).baseline_kw, [7] * 4 + [np.nan] * 2)
