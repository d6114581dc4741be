from dataclasses import replace

import numpy as np
import pytest

from flexadr.core.errors import InputError
from flexadr.core.series import Series
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import HOUR, MINUTE
from flexadr.flexibility.solver.program import PlanningError
from flexadr.flexibility.solver.search import Search
from flexadr.measurement.settlement.imbalance import ImbalancePrices
from flexadr.portfolio.community.balancing import SpreadForecast
from flexadr.portfolio.community.day_ahead import plan_programme
from flexadr.portfolio.community.description import PERIOD
from flexadr.portfolio.community.replanner import Readings, Replanner
from flexadr.portfolio.community.stores import HouseStates
from tests.support.community import START, spring_day, street

FORECAST = spring_day(price=0.1, load_kw=2, pv_kw=0)
PERIODS = TimeGrid(START, PERIOD, 96)
NOW = START + 10 * HOUR


@pytest.fixture(scope="module")
def programme():
    return plan_programme(street(dial=0, wear_cost_per_kwh=0.2), FORECAST)


def replanner(programme, **settings):
    made = Replanner(street(dial=0, **settings))
    made.follow(programme)
    made.expect(FORECAST)
    return made


def readings(at=NOW, load_kw=2.0, pv_kw=0.0, islanded=False, **states):
    houses = HouseStates.starting(street(), 8.0)
    houses = replace(houses, **{name: np.full(4, value, float) for name, value in states.items()})
    return Readings(at, houses, load_kw - pv_kw, pv_kw, 0.0, 0.0, islanded)


def prices(spread):
    series = Series(PERIODS, 0.1 + spread)
    return ImbalancePrices(series, series)


def action(commands):
    heat = commands.heat
    return np.array([commands.battery_kw, heat.pump_heat_kw, heat.buffer_coil, heat.floor_valve])


def test_the_battery_makes_up_for_load_that_was_not_forecast(programme):
    usual, busy = (replanner(programme).step(readings(load_kw=kw)) for kw in (2, 8))
    assert busy.grid_kw == pytest.approx(programme.columns["grid_kw"][10], abs=0.01)
    assert busy.battery_kw.sum() == pytest.approx(usual.battery_kw.sum() - 6, abs=0.01)


def test_a_programme_for_next_week_leaves_todays_in_force(programme):
    controller = replanner(programme)
    controller.follow(replace(programme, grid=TimeGrid(START + 7 * 24 * HOUR, HOUR, 24)))
    promised_kw = programme.columns["grid_kw"][10]
    assert controller.step(readings()).grid_kw == pytest.approx(promised_kw, abs=0.01)


def test_what_the_meter_missed_is_made_up_within_the_period(programme):
    controller, promised_kw = replanner(programme), programme.columns["grid_kw"][10]
    controller.step(readings())
    late = replace(readings(NOW + 5 * MINUTE), grid_kw=promised_kw + 4, battery_kw=promised_kw + 2)
    assert controller.step(late).grid_kw == pytest.approx(promised_kw - 2, abs=0.01)


def test_the_limit_comes_before_heat_and_the_reserve(programme):
    cold = {"hot_water_c": 56, "buffer_c": 31, "load_kw": 20}
    empty = replanner(programme).step(readings(soc=0, **cold))
    assert empty.grid_kw <= 25 and 0 < empty.heat.power_kw <= 5
    reserved = replanner(programme, reserve_soc=0.3).step(readings(soc=0.3, **cold))
    assert reserved.grid_kw <= 25 and reserved.battery_kw.sum() < -10
    assert (reserved.heat.pump_heat_kw == 6).all()


def test_a_pump_that_has_started_finishes_its_least_run(programme):
    controller = replanner(programme)
    controller.step(readings(hot_water_c=58))
    hot = {"hot_water_c": 70, "buffer_c": 56, "indoor_c": 23}
    running = [
        controller.step(readings(NOW + 5 * tick * MINUTE, **hot)).heat.pump_heat_kw.min() > 0
        for tick in range(1, 6)
    ]
    assert running == [True, True, True, False, False]


def test_the_reserve_is_used_islanded_and_not_for_the_programme(programme):
    controller = replanner(programme, reserve_soc=0.3)
    assert controller.step(readings(load_kw=8)).battery_kw.sum() >= 0
    alone = controller.step(readings(NOW + 5 * MINUTE, load_kw=8, islanded=True))
    assert alone.grid_kw == pytest.approx(0, abs=1e-6) and alone.heat.power_kw == 0
    assert alone.battery_kw == pytest.approx(-2)


def test_islanded_with_full_batteries_pv_is_held_to_the_load(programme):
    commands = replanner(programme).step(readings(pv_kw=18, soc=1, islanded=True))
    assert commands.pv_limit_kw == pytest.approx(2 + commands.heat.power_kw)


def test_passive_balancing_acts_on_past_prices_and_never_on_future_ones(programme):
    def acted(spread, passive=True):
        controller = replanner(programme, passive_balancing=passive)
        return controller.step(readings(), prices(spread))

    coming = np.arange(96) >= PERIODS.index(NOW)
    dear, cheap = acted(np.full(96, 0.4)), acted(np.full(96, -0.4))
    promised_kw = programme.columns["grid_kw"][10]
    assert dear.grid_kw < promised_kw - 10 and cheap.grid_kw > promised_kw + 10
    assert cheap.heat.power_kw > dear.heat.power_kw
    for future in (-5.0, 5.0, np.nan):
        assert np.array_equal(action(acted(np.where(coming, future, 0.4))), action(dear))
    assert acted(np.full(96, 0.4), passive=False).grid_kw == pytest.approx(promised_kw, abs=0.01)


def test_nothing_is_staked_on_a_spread_that_does_not_last_or_is_stale():
    day_ahead, end = Series(PERIODS, np.full(96, 0.1)), PERIODS.end
    erratic, steady = SpreadForecast(), SpreadForecast()
    erratic.learn(end, prices(np.resize([0.4, -0.4], 96)), day_ahead)
    steady.learn(end, prices(np.full(96, 0.4)), day_ahead)
    assert not erratic.expected(end, 4).any()
    assert steady.expected(end, 1) > 0.25 and steady.expected(end + 6 * HOUR, 1) < 0.01


def test_without_a_programme_the_meter_is_kept_near_zero():
    controller = Replanner(street())
    controller.expect(FORECAST)
    assert controller.step(readings(soc=1)).grid_kw == pytest.approx(0, abs=0.01)


def test_if_the_solver_fails_the_tanks_are_still_guarded(programme, monkeypatch):
    def fail(*_, **__):
        raise PlanningError("the solver stopped")

    monkeypatch.setattr(Search, "solve", fail)
    commands = replanner(programme).step(readings(hot_water_c=57))
    assert commands.fault == "the solver stopped" and commands.heat.pump_to_hot.all()
    assert commands.heat.hot_coil.all() and commands.grid_kw <= 25


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (readings(NOW + 5 * MINUTE, soc=55), "soc of 0 is 55"),
        (readings(NOW + 5 * MINUTE, buffer_c=np.nan), "buffer_c of 0 is nan"),
        (readings(NOW + 5 * MINUTE, load_kw=np.nan), "not a number"),
        (readings(NOW - MINUTE), "later than the last"),
        (readings(NOW + 30 * HOUR), "no forecast covers"),
    ],
)
def test_bad_readings_are_refused_and_change_nothing(programme, wrong, message):
    troubled, calm = replanner(programme), replanner(programme)
    for controller in (troubled, calm):
        controller.step(readings())
    with pytest.raises(InputError, match=message):
        troubled.step(wrong)
    later = readings(NOW + PERIOD)
    assert np.array_equal(action(troubled.step(later)), action(calm.step(later)))
