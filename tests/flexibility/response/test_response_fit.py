from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from flexadr.adapters.files import read_table
from flexadr.core.errors import InputError
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.flexibility.response.alignment import stray_shifts
from flexadr.flexibility.response.characteristics import characteristics
from flexadr.flexibility.response.fit import FitOptions, PriceHistory, fit_function
from flexadr.flexibility.response.function import Verdict
from tests.support.made_up_response import made_up_case
from tests.support.priced_fleet import london_realigned

SMALL = {"step_minutes": 60, "days": 60}
SHORT = FitOptions(length=DAY, notice=0 * DAY)


def at_once_kw(function):
    return function.change_kw[function.lead]


def test_known_responses_are_recovered_though_price_and_load_share_a_daily_pattern():
    errors, inside = [], []
    for seed in range(6):
        case = made_up_case(seed, price="levels", noise=0.5, step_minutes=60, days=90)
        history, found = case.history, fit_function(case.history)
        days = (each.reshape(-1, 24) for each in (history.price, history.load_kw))
        assert np.corrcoef([np.nanmean(each, axis=0) for each in days])[0, 1] > 0.5
        assert found.verdict is Verdict.RESPONDS
        errors.append(case.error(found))
        inside.append(case.coverage(found))
        assert np.mean(found.high_kw - found.change_kw) < 15 / 4, "the band is of no use"
    assert max(errors) < 0.15
    assert np.mean(inside) > 0.9


@pytest.mark.parametrize("minutes", [15, 120])
def test_other_steps_with_gaps_and_no_noise(minutes):
    case = made_up_case(0, noise=0, price="jittered", step_minutes=minutes, days=40, gaps=True)
    assert case.error(fit_function(case.history)) < 0.1


def test_load_that_moves_ahead_of_a_known_price():
    case = made_up_case(5, price="levels", noise=0.3, **SMALL)
    found = fit_function(case.history)
    true_kwh = case.true_kw[: found.lead].sum()
    assert characteristics(found).before_kwh == pytest.approx(true_kwh, rel=0.15)


def test_no_response_is_said_to_be_none():
    for seed in range(4):
        case = made_up_case(seed, shape="none", step_minutes=60, days=30)
        found = fit_function(case.history)
        assert found.verdict is Verdict.NO_RESPONSE
        assert characteristics(found).delta_kw == 0
        assert (found.high_kw > found.low_kw).all() and case.coverage(found) > 0.7
        assert not stray_shifts(case.history)


def test_a_fixed_tariff_identifies_nothing_even_across_a_clock_change_that_stamps_hide():
    fixed = {"price": "fixed", "zone": "Europe/Amsterdam", "step_minutes": 60, "days": 200}
    history = made_up_case(1, stamped_in_utc=True, **fixed).history
    for price in (history.price, np.full(history.grid.count, 0.2)):
        found = fit_function(replace(history, price=price))
        assert found.verdict is Verdict.UNIDENTIFIED
        assert np.isnan(found.low_kw).all()


def test_a_price_that_follows_the_load_is_no_response():
    case = made_up_case(3, price="levels", gain=lambda *_: -1.0, **SMALL)
    assert fit_function(case.history, SHORT).verdict is Verdict.CONTRARY


def test_a_meter_fault_or_a_dead_meter_does_no_harm():
    case = made_up_case(0, price="levels", gaps=False, **SMALL)
    clean_kw = at_once_kw(fit_function(case.history, SHORT))
    case.history.load_kw[500] = 9999
    assert at_once_kw(fit_function(case.history, SHORT)) == pytest.approx(clean_kw, rel=0.1)
    case.history.load_kw[:] = 0
    assert fit_function(case.history, SHORT).verdict is Verdict.NO_RESPONSE


def test_forgetting_follows_a_response_that_has_grown():
    grown = {"gain": lambda gone, _: 1.0 + (gone > 0.6), "step_minutes": 60, "days": 120}
    history = made_up_case(0, price="levels", **grown).history
    assert at_once_kw(fit_function(history, SHORT)) > -24
    recent = fit_function(history, replace(SHORT, half_life=10 * DAY))
    assert at_once_kw(recent) == pytest.approx(-30, rel=0.1)


def test_a_response_that_grows_with_the_cold():
    heating = {"gain": lambda _, outdoor_c: (25 - outdoor_c) / 15, "step_minutes": 60, "days": 250}
    history = made_up_case(0, price="levels", **heating).history
    found = fit_function(history, replace(SHORT, by_temperature=True))
    assert len(found.by_outdoor_c) == 3
    for at_c, _ in found.by_outdoor_c:
        assert at_once_kw(found.at(at_c)) == pytest.approx(at_c - 25, rel=0.15)


@pytest.mark.parametrize(
    ("step", "count", "message"),
    [(HOUR, 50, "longer history"), (MINUTE, 200_000, "at most"), (MINUTE / 2, 500, "--step")],
)
def test_limits(step, count, message):
    grid = TimeGrid(datetime(2026, 1, 1, tzinfo=UTC), step, count)
    with pytest.raises(InputError, match=message):
        fit_function(PriceHistory(grid, np.ones(count), np.ones(count)))


def test_the_london_trial_responds_once_its_columns_are_aligned(shared_data):
    table = read_table(shared_data / "meters" / "lcl_dtou_mean.csv.gz")
    given = PriceHistory(table.grid, *(table.columns[k] for k in ("load_kw", "price", "outdoor_c")))
    assert stray_shifts(given) == [184 * DAY + 30 * MINUTE]
    found = fit_function(london_realigned(given))
    assert found.verdict is Verdict.RESPONDS
    after_two_hours = found.lead + 4
    assert -0.15 < found.low_kw[after_two_hours] < found.high_kw[after_two_hours] < 0
