"""From an estimate to what is offered and sent."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest

from flexadr.core.errors import InputError
from flexadr.core.flexmap import Direction, FlexibilityMap, Offers
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import MINUTE
from flexadr.flexibility.estimators.changes import map_changes
from flexadr.flexibility.estimators.error_record import MAX_DELIVERIES, ErrorRecord

START, STEP = datetime(2026, 3, 10, tzinfo=UTC), 15 * MINUTE
DOWN, UP = Direction.DECREASE, Direction.INCREASE


def level_map(power_kw=10.0, first=0):
    ones = np.ones(96)
    offers = Offers(np.outer(power_kw * ones, np.ones(4)), 0.1 * ones, ones > 0, 8 * ones, 2 * ones)
    return FlexibilityMap(TimeGrid(START + first * STEP, STEP, 96), 20 * ones, offers, offers)


@pytest.mark.parametrize(("centre", "spread"), [(1.0, 0.05), (1.0, 0.15), (0.7, 0.08)])
def test_offers_are_kept_and_stay_large(centre, spread):
    possible = np.random.default_rng(0).normal(centre, spread, 200)
    record, offered = ErrorRecord(), []
    for each in possible:
        offered.append(record.share(DOWN))
        record = record.with_delivery(DOWN, 1.0, offered[-1], min(each, offered[-1]))
    assert np.mean(possible >= 0.9 * np.array(offered)) >= 0.95
    assert np.mean(offered) >= 0.75 * centre


def test_an_empty_record_is_cautious_and_small_successes_do_not_ease_it():
    record = empty = ErrorRecord()
    for _ in range(30):
        record = record.with_delivery(DOWN, 10, 1, 1)
    assert 0.7 < empty.share(DOWN) < 0.85
    assert record.share(DOWN) < empty.share(DOWN) + 0.03


def test_a_miss_counts_most_in_its_own_direction():
    record = ErrorRecord().with_delivery(DOWN, 10, 8, 5)
    assert record.share(DOWN) < record.share(UP) < ErrorRecord().share(UP)


def test_a_load_above_its_forecast_takes_from_decreases_held_at_the_meter():
    record = ErrorRecord()
    for _ in range(48):
        record = record.with_baseline(20, 24)
    plain_kw = 10 * record.share(DOWN)
    offered = record.discount(level_map())
    assert offered.decrease.power_kw.max() < 6 / 0.9
    assert offered.increase.power_kw == pytest.approx(plain_kw)
    assert offered.increase.rebound_kwh == pytest.approx(0.8 * plain_kw)
    assert record.discount(level_map(), at_meter=False).decrease.power_kw == pytest.approx(plain_kw)


def test_what_is_unknown_stays_unknown():
    estimate = level_map()
    estimate.decrease.power_kw[-1, 1:] = np.nan
    assert list(np.isnan(ErrorRecord().discount(estimate).decrease.power_kw[-1])) == [0, 1, 1, 1]
    assert ErrorRecord().with_delivery(UP, 5, 4, np.nan).with_baseline(1, np.nan) == ErrorRecord()


def test_the_record_is_bounded_and_survives_json():
    record = ErrorRecord()
    for index in range(300):
        record = record.with_delivery(UP, 10, 8, index % 9).with_baseline(1, 2)
    assert len(record.deliveries) == MAX_DELIVERIES
    assert ErrorRecord.from_record(json.loads(json.dumps(record.to_record()))) == record
    for change in ({"version": 2}, {"deliveries": [["sideways", 1, True]]}):
        with pytest.raises(InputError, match=r"upgrade|damaged"):
            ErrorRecord.from_record(record.to_record() | change)


def test_the_first_map_is_sent_whole_and_then_only_new_periods():
    first = map_changes(level_map(), None)
    assert len(first.readings) == 17 * 96
    later = map_changes(level_map(10.2, first=1), first.held)
    assert {each.time for each in later.readings} == {START + 96 * STEP}


def test_small_changes_cannot_add_up_unseen_and_held_is_what_the_vtn_has():
    held, sent = None, []
    for index in range(12):
        changes = map_changes(level_map(10 - 0.2 * index, first=index), held)
        held = changes.held
        sent += changes.readings
    at_vtn = FlexibilityMap.from_readings(sent, held.grid)
    for name, values in held.columns().items():
        assert np.array_equal(at_vtn.columns()[name], values)
    assert at_vtn.decrease.power_kw[0, 0] == pytest.approx(7.8, rel=0.06)


def test_a_higher_tolerance_sends_less_but_never_hides_a_withdrawal():
    held = map_changes(level_map(), None).held
    counts = [len(map_changes(level_map(7.0), held, each).readings) for each in (0.05, 0.3, 9)]
    assert counts[0] > counts[1] > counts[2] == 0
    withdrawn = map_changes(level_map(0.0), held, 9).held
    assert not withdrawn.decrease.power_kw[:16].any()


def test_a_value_that_is_no_longer_known_is_sent_as_missing():
    new = level_map()
    new.baseline_kw[5] = np.nan
    (reading,) = map_changes(new, level_map()).readings
    assert (reading.point, reading.time, reading.value) == ("baseline", START + 5 * STEP, None)
