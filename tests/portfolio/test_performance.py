from pytest import approx

from flexadr.core.times import DAY
from flexadr.portfolio.performance import Outcome, performance_of
from tests.support.made_up_fleet import START


def after(*delivered_kwh, days_since=0):
    ages = range(len(delivered_kwh) - 1, -1, -1)
    pairs = zip(ages, delivered_kwh, strict=True)
    outcomes = [Outcome(START - age * DAY, 10, kwh) for age, kwh in pairs]
    return performance_of(outcomes, START + days_since * DAY)


def test_trust_is_earned_slowly():
    assert after().index == 0.8
    assert after(10).index == approx(2.6 / 3)
    assert after(*[10] * 30).index > 0.98


def test_recent_events_count_for_more_and_excess_for_nothing():
    assert after(10, 10, 2).index < after(2, 10, 10).index
    assert after(30, 2).index == after(10, 2).index


def test_a_site_that_keeps_failing_is_dropped_and_later_tried_again():
    assert after(10, 1, None).reliance > 0
    assert after(1, None, -3).reliance == 0
    assert 0 < after(1, None, -3, days_since=14).reliance < 0.5
