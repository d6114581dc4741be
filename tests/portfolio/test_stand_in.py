from datetime import UTC

import numpy as np
from pytest import approx

from flexadr.core.series import Series
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import DAY
from flexadr.portfolio.dispatch import make_offer
from flexadr.portfolio.stand_in import stand_in_map
from tests.support.made_up_fleet import DAY_GRID, QUARTER, START, fleet_of, profile

# Monday to Wednesday, before a Thursday.
METER = Series(TimeGrid(START - 3 * DAY, QUARTER, 288), np.repeat([8.0, 9.0, 13.0], 96))


def test_history_gives_the_baseline_and_the_gap_to_its_extremes():
    made = stand_in_map(DAY_GRID, UTC, meter=METER)
    assert made.baseline_kw == approx(10)
    assert made.decrease.power_kw == approx(2)
    assert made.increase.power_kw == approx(3)


def test_a_contract_counts_up_to_the_load_that_there_is():
    assert stand_in_map(DAY_GRID, UTC, meter=METER, decrease_kw=6).decrease.power_kw == approx(6)
    assert stand_in_map(DAY_GRID, UTC, meter=METER, decrease_kw=50).decrease.power_kw == approx(10)
    whole = stand_in_map(DAY_GRID, UTC, meter=METER, decrease_kw=50, partial=False)
    assert not whole.decrease.power_kw.any()


def test_nothing_is_offered_without_a_baseline():
    wanted_kw = profile(8, [-1] * 4)
    unknown = stand_in_map(DAY_GRID, UTC, decrease_kw=5)
    assert not make_offer(fleet_of(a=unknown), wanted_kw).power_kw.any()
    known = stand_in_map(DAY_GRID, UTC, decrease_kw=5, baseline_kw=np.full(96, 9.0))
    assert make_offer(fleet_of(a=known), wanted_kw).power_kw == approx(wanted_kw)
