import numpy as np

from flexadr.core.flexmap import FlexibilityMap, map_points
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import HOUR, MINUTE
from flexadr.ven.control.map_sender import MapSender
from tests.support.bench import NOON

STEP = 15 * MINUTE
POINTS = len(map_points(STEP))


def flat_map(now, kw):
    return FlexibilityMap.from_columns(TimeGrid(now, STEP, 96), [np.full(96, kw)] * POINTS)


def test_an_unchanged_map_costs_only_its_new_period():
    sender = MapSender()
    assert len(sender.changes(NOON, flat_map(NOON, 5.0), 0)) == POINTS * 96
    assert len(sender.changes(NOON + STEP, flat_map(NOON + STEP, 5.01), 0)) == POINTS


def test_the_main_offers_are_repeated_before_they_go_stale():
    sender, later = MapSender(), NOON + 2 * HOUR
    sender.changes(NOON, flat_map(NOON, 5.0), 0)
    again = sender.changes(later, flat_map(later, 5.0), 0)
    assert {each.point for each in again if each.time == later} == {"increase", "decrease"}


def test_a_map_that_never_settles_stays_under_two_megabytes_a_day():
    sender, sent_bytes, random = MapSender(), 0, np.random.default_rng(0)
    for now in TimeGrid(NOON, STEP, 96).times():
        columns = list(random.uniform(3, 5, (POINTS, 96)))
        changes = sender.changes(
            now, FlexibilityMap.from_columns(TimeGrid(now, STEP, 96), columns), sent_bytes
        )
        sent_bytes += 160 * len(changes)  # a value's size in XML without gzip
    assert 500_000 < sent_bytes < 2_000_000
