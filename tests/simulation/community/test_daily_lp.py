import numpy as np
import pytest
from scipy.optimize import linprog

from flexadr.simulation.community.daily_lp import DailyLp, PooledBattery, greedy_day
from flexadr.simulation.community.thermostat import wanted_change_kw

HOURS = np.arange(24)
DUAL_TARIFF = np.where((HOURS >= 7) & (HOURS < 23), 0.0435, 0.0318)
NET_KW = np.repeat(20 + 40.0 * ((HOURS >= 17) & (HOURS < 22)) - 80 * (abs(HOURS - 12) <= 2), 4)


def traded(schedule):
    hourly_kw = schedule.grid_kw[::4]
    return hourly_kw.clip(0).sum(), -hourly_kw.clip(None, 0).sum(), hourly_kw @ DUAL_TARIFF


@pytest.mark.parametrize(
    ("fine", "alpha", "expected"),
    [(1e-4, 1, (590.7, 300.0, 7.61)), (1, 1, (320.3, 29.6, 10.77))],
)
def test_a_day_that_can_be_worked_out_by_hand(fine, alpha, expected):
    schedule = DailyLp(PooledBattery(), fine, alpha).solve(NET_KW, DUAL_TARIFF, 0.0)
    assert traded(schedule) == pytest.approx(expected, rel=2e-3)


def test_the_greedy_rule_trades_only_what_the_battery_cannot_hold():
    schedule = greedy_day(PooledBattery(), NET_KW, 0.0)
    assert traded(schedule)[:2] == pytest.approx((320.3, 29.6), abs=0.05)
    assert (schedule.battery_kw <= np.maximum(-NET_KW, 0)).all()


def test_chained_warm_days_have_the_optima_of_another_formulation_solved_cold():
    random, lp, start_kwh = np.random.default_rng(0), DailyLp(PooledBattery(), 0.05, 1, 0.01), 0.0
    hourly, each, so_far = np.repeat(np.eye(24), 4, axis=0), np.eye(96), np.tri(96) / 4
    stored = np.hstack((np.zeros((96, 48)), 0.98 * so_far, -so_far / 0.98, 0 * each))
    for _ in range(3):
        net_kw, price = NET_KW + random.normal(0, 15, 96), random.normal(0.08, 0.06, 24)
        found = linprog(
            np.concatenate((price + 0.05, -price, np.repeat([0, 0.0025, 25], 96))),
            A_ub=np.vstack((stored, -stored)),
            b_ub=np.repeat([265 - start_kwh, start_kwh], 96),
            A_eq=np.hstack((hourly, -hourly, -each, each, each)),
            b_eq=net_kw,
            bounds=[(0, 136)] * 48 + [(0, 135)] * 192 + [(0, None)] * 96,
            method="highs-ipm",
        )
        schedule = lp.solve(net_kw, price, start_kwh)
        assert schedule.objective == pytest.approx(found.fun, abs=1e-6)
        start_kwh = schedule.stored_kwh[-1]


@pytest.mark.parametrize(
    ("short_kw", "price", "by_setting"),
    [
        (10, 0.1, [0, -10, -10, -10]),
        (10, -0.1, [0, 0, 50, -10]),
        (-10, 0.1, [0, 0, -80, 10]),
        (-10, -0.1, [0, 10, 10, 10]),
    ],
)
def test_the_balancing_settings(short_kw, price, by_setting):
    asked = [wanted_change_kw(at, short_kw, (price, price), (-80, 50)) for at in (1, 2, 3, 4)]
    assert asked == by_setting
    assert wanted_change_kw(1, short_kw, (price, price), (-280, -8)) == -8
