from datetime import UTC, datetime

import pytest
from pytest import approx

from flexadr.core.reading import Point, PointKind, Reading
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import HOUR, MINUTE
from flexadr.portfolio.metering import MeterRecord, meter_candidates

START = datetime(2026, 3, 5, tzinfo=UTC)
HALF = 30 * MINUTE


@pytest.mark.parametrize(
    ("unit", "duration", "by_minute", "kwh", "known_h"),
    [
        ("kW", HALF, {0: 2, 30: 4, 60: 6, 90: None}, [3, 3], [1, 0.5]),
        ("kWh", HALF, {-15: 2, 15: 4, 45: 6}, [8, 3], [1, 0.25]),
        ("kW", HOUR, {0: 2, 30: 4}, [3, 2], [1, 0.5]),
        ("kW", None, {0: 2, 36: 4, 120: 9}, [2.8, 0.4], [1, 0.1]),
        ("kWh", None, {0: 100, 30: 101, 90: 105}, [3, 2], [1, 0.5]),
        ("kWh", None, {0: 900, 60: 0, 120: 2}, [0, 2], [0, 1]),
        ("kW", None, {}, [0, 0], [0, 0]),
    ],
    ids=["means", "energies", "overlapping", "samples", "register", "register reset", "nothing"],
)
def test_energy_counts_only_where_it_is_known(unit, duration, by_minute, kwh, known_h):
    readings = [
        Reading("meter", START + minute * MINUTE, value, unit, duration)
        for minute, value in by_minute.items()
    ]
    energies, hours = MeterRecord.from_readings(readings, HALF).totals(TimeGrid(START, HOUR, 2))
    assert (energies, hours) == (approx(kwh), approx(known_h))


def test_the_meter_is_the_point_so_named_or_else_site_level_usage():
    grid, named = Point("grid", "kWh", HOUR), Point("meter", "kW", HOUR, resource="main")
    others = [
        Point("pump", "kW", HOUR, resource="pump"),
        Point("volts", "V", HOUR),
        Point("baseline", "kW", HOUR, PointKind.BASELINE),
    ]
    assert meter_candidates([grid, *others]) == [grid]
    assert meter_candidates([grid, named, *others]) == [named]
