import pytest
from pytest import approx

from flexadr.core.flexmap import Direction
from flexadr.core.times import MINUTE
from flexadr.portfolio.metering import MeterRecord
from flexadr.portfolio.schedule import Turn
from flexadr.portfolio.watch import Standing, judge
from tests.support.made_up_fleet import QUARTER, START

TURN = Turn("a", Direction.DECREASE, START, QUARTER, (6.0,) * 4, 8.0)


def verdict(minutes_kw, now_minute):
    edges = (START + (n - 10) * MINUTE for n in range(99))
    stretches = tuple(
        (at, at + MINUTE, kw) for at, kw in zip(edges, [10] * 10 + minutes_kw, strict=False)
    )
    return judge(TURN, [10] * 4, MeterRecord(stretches), START + now_minute * MINUTE)


@pytest.mark.parametrize(
    ("minutes_kw", "now_minute", "standing"),
    [
        ([], -3, Standing.WAITING),
        ([10] * 4, 4, Standing.WAITING),
        ([10] * 2 + [4] * 6, 8, Standing.DELIVERING),
        ([4] * 20 + [10] * 2, 22, Standing.DELIVERING),
        ([4] * 20 + [10] * 4, 24, Standing.SHORT),
        ([10] * 8, 8, Standing.SHORT),
        ([4] * 20, 25, Standing.DELIVERING),
        ([4] * 20, 26, Standing.SILENT),
        ([4] * 20, 60, Standing.WAITING),
    ],
)
def test_standing(minutes_kw, now_minute, standing):
    assert verdict(minutes_kw, now_minute).standing is standing


def test_missing_readings_are_unknown_and_not_lost():
    found = verdict([7] * 20, 30)
    assert (found.lost_kwh, found.unknown_kwh) == approx((1, 1))


def test_a_site_is_found_silent_before_its_turn():
    assert judge(TURN, [10] * 4, MeterRecord(), START - MINUTE).standing is Standing.SILENT
