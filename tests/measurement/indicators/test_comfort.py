from itertools import product

import numpy as np
import pytest

from flexadr.core.timegrid import TimeGrid
from flexadr.measurement.indicators import fanger
from flexadr.measurement.indicators.comfort import comfort_indicators
from flexadr.measurement.indicators.observed import Comfort, Observed, Room
from tests.support.statements import GRID, values

NORTH = Room(name="north", actual_c=[21, 22.5, 20.4, 19.2, 19.7, 20.6], baseline_c=[21] * 6)
SOUTH = Room(
    name="south", actual_c=[21, 22, 20, 19.4, 20.2, 20.8], baseline_c=[21, 20.5, 20, 19.8, 20, 20.3]
)


def comfort_of(*rooms, **comfort):
    grid = TimeGrid(GRID.start, GRID.step, 6)
    observed = Observed(grid=grid, meter_kw=[0] * 6, rooms=rooms, comfort=Comfort(**comfort))
    return comfort_indicators(observed, np.ones(6, dtype=bool))


@pytest.mark.parametrize(
    ("rooms", "added"), [([NORTH], (0.8, 1)), ([SOUTH], (0.4, 0)), ([NORTH, SOUTH], (0.8, 1))]
)
def test_added_discomfort_is_that_of_the_worst_room(rooms, added):
    found = values(comfort_of(*rooms))
    assert (found["added_discomfort_depth_k"], found["added_discomfort_h"]) == added


def test_the_bands_edge_is_comfortable():
    found = values(comfort_of(SOUTH))
    assert [found[f"discomfort_{each}"] for each in ("h", "depth_k", "kh")] == [0.5, 0.6, 0.3]


def test_only_occupied_time_counts():
    found = comfort_of(NORTH, occupied="17:00-16:00")["discomfort_h"]
    assert (found.value, found.hours) == (0.5, 2)
    assert comfort_of(NORTH, occupied="8-12") == {}


def test_a_silent_or_broken_sensor_lowers_the_coverage():
    broken = Room(name="broken", actual_c=[None, None, None, -127, 9999, None])
    found = comfort_of(NORTH, broken)
    assert (found["discomfort_depth_k"].value, found["discomfort_depth_k"].coverage) == (0.8, 0.5)
    assert found["pmv"].coverage == 0.5


def test_shares_of_time_in_each_category():
    found = values(comfort_of(Room(name="room", actual_c=[21.5, 21.5, 22, 20, 18.8, 16])))
    shares = [found[f"comfort_{name}_percent"] for name in ("i", "ii", "iii", "iv")]
    assert shares == pytest.approx([50, 100 / 6, 100 / 6, 100 / 6])


def test_sleepers_are_judged_under_their_bedding():
    room, air_c = Room(name="room", actual_c=[19] * 6), np.array([19.0])
    vote = fanger.predicted_mean_vote(air_c, air_c, 0.1, 50, 0.8, 2.5)[0]
    assert comfort_of(room, asleep="15:00-18:00")["pmv"].value == pytest.approx(vote, abs=1e-6)
    assert comfort_of(room)["pmv"].value != pytest.approx(vote, abs=0.1)


def test_category_limits_match_their_shares_of_dissatisfied():
    limits = np.array(fanger.CATEGORY_LIMITS)
    assert fanger.predicted_dissatisfied_percent(limits).round().tolist() == [6, 10, 15]
    assert fanger.comfort_category(np.array([0, -0.19, 0.2, -0.5, 0.7])).tolist() == [1, 1, 2, 3, 4]


def test_pmv_and_ppd_agree_with_pythermalcomfort(monkeypatch):
    import numba

    # Compiling all their models takes a minute at import, so run the same source as plain Python.
    monkeypatch.setattr(numba, "vectorize", lambda *_, **__: np.vectorize)
    from pythermalcomfort.models import pmv_ppd_iso

    cases = product(
        (10, 18, 22, 26, 30), (-3, 0, 5), (0, 0.1, 0.8), (20, 60), (0.8, 1.2, 3), (0, 0.5, 1, 2.5)
    )
    air_c, warmer_k, speed, humidity, met, clo = np.array(list(cases)).T
    inputs = (air_c, air_c + warmer_k, speed, humidity, met, clo)
    theirs = pmv_ppd_iso(*inputs, limit_inputs=False, round_output=False)
    vote = fanger.predicted_mean_vote(*inputs)
    # They stop iterating within 0.015 K of the balance, as the standard's program does.
    assert vote == pytest.approx(theirs.pmv, abs=0.01)
    assert fanger.predicted_dissatisfied_percent(vote) == pytest.approx(theirs.ppd, abs=0.3)
