from dataclasses import replace

import numpy as np
import pytest

from benchmarks.thermal import TARGETS_K, free_running_errors_k, hourly, read_history
from flexadr.core.errors import InputError
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import HOUR
from flexadr.flexibility.thermal.fit import MOST_HEAT_DOUBT, fit_model
from flexadr.flexibility.thermal.history import ZoneHistory
from flexadr.flexibility.thermal.model import ThermalModel, ZoneState
from flexadr.flexibility.thermal.multistep import Candidates, FreeRuns
from flexadr.flexibility.thermal.observer import fill_indoor
from tests.support.made_up_zone import START, MadeUpZone

TRUE_LOSS_KW_PER_K = 0.12 + 0.5 * 0.06 / 0.56


@pytest.fixture(scope="module")
def history():
    return MadeUpZone().history(10)


@pytest.fixture(scope="module")
def model(history):
    return fit_model(history).model


def without(history, first, last, name="indoor_c"):
    values = getattr(history, name).copy()
    values[first:last] = np.nan
    return replace(history, **{name: values})


@pytest.mark.parametrize("name", TARGETS_K)
def test_measured_buildings_are_predicted_a_day_ahead(shared_data, name):
    history = hourly(read_history(shared_data / "thermal" / f"{name}.csv"))
    split = int(0.6 * history.grid.count)
    errors_k = free_running_errors_k(fit_model(history.part(0, split)).model, history, split, 11)
    assert np.sqrt(np.mean(errors_k**2)) <= TARGETS_K[name]


@pytest.mark.parametrize("mean_outdoor_c", [4, 30])
def test_the_physics_of_a_heated_or_cooled_zone_is_found(mean_outdoor_c):
    zone = MadeUpZone(3, mean_outdoor_c)
    fit = fit_model(zone.history(10), exact_stamps=True)
    assert fit.model.nodes == 2
    assert fit.held_out_k[2] < fit.held_out_k[1]
    assert fit.model.total_loss_kw_per_k == pytest.approx(TRUE_LOSS_KW_PER_K, rel=0.2)
    assert fit.model.discretise(1).heat[0] == pytest.approx(zone.hourly_rise_k_per_kw(), rel=0.15)


def test_a_zone_of_one_node_gets_one():
    random, grid = np.random.default_rng(0), TimeGrid(START, HOUR, 400)
    inputs = (random.uniform(0, 10, 400), np.zeros(400), np.repeat(random.uniform(0, 6, 100), 4))
    path_c = ThermalModel.from_rc(5, 3).simulate(grid, ZoneState(20), *inputs)[:, 0]
    model = fit_model(ZoneHistory(grid, np.append(20, path_c[:-1]), *inputs)).model
    assert (model.nodes, model.solar_m2) == (1, 0)
    assert (model.loss_kw_per_k, model.capacity_kwh_per_k) == pytest.approx((0.2, 3), rel=0.03)


def test_a_thermostat_does_not_make_the_zone_look_heavy():
    zone = MadeUpZone(1, gains_kw=0.5)
    history, true_k = zone.history(14, swing_k=0.35), zone.hourly_rise_k_per_kw()
    plain, mended = (
        fit_model(history, closed_loop=closed, exact_stamps=True).model.discretise(1).heat[0]
        for closed in (False, True)
    )
    assert plain < 0.6 * true_k
    assert mended == pytest.approx(true_k, rel=0.3)


def test_gaps_in_every_column_hardly_change_the_fit(history, model):
    holed = without(without(history, 0, 30), 200, 330)
    holed = without(without(holed, 500, 560, "heat_kw"), 700, 706, "outdoor_c")
    holed.indoor_c[::7] = np.nan
    found = fit_model(holed).model
    assert found.discretise(1).heat[0] == pytest.approx(model.discretise(1).heat[0], rel=0.1)


def test_the_quick_scoring_agrees_with_the_plain_filter(history, model):
    history = hourly(history)
    errors_k = FreeRuns(history).errors_k(Candidates.of(model))[0]
    origin = 203  # runs start at hour 3, and the third horizon is 6 hours
    filled_c = fill_indoor(model, without(history, origin + 1, None))
    expected_k = (history.indoor_c - filled_c)[origin + 6]
    assert errors_k[2, origin - 3] == pytest.approx(expected_k, abs=1e-3)


def test_a_gap_is_filled_without_the_readings_after_it(history, model):
    holed = without(history, 500, 596)
    changed = replace(holed, indoor_c=holed.indoor_c + 5 * (np.arange(960) >= 596))
    filled_c = fill_indoor(model, holed)
    assert np.array_equal(fill_indoor(model, changed)[:596], filled_c[:596])
    assert np.abs(filled_c - history.indoor_c).max() < 0.7


def test_heat_that_says_nothing_is_flagged(history):
    shuffled = replace(history, heat_kw=np.random.default_rng(0).permutation(history.heat_kw))
    assert fit_model(shuffled).heat_doubt > MOST_HEAT_DOUBT


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda history: history.part(0, 60), "a fit needs 24"),
        (lambda history: history.part(0, 1), "a fit needs 24"),
        (lambda history: without(history, 0, None), "only 0 hours"),
        (lambda history: without(history, 0, None, "outdoor_c"), "only 0 hours"),
        (lambda history: replace(history, heat_kw=0 * history.heat_kw), "zero throughout"),
        (lambda history: replace(history, indoor_c=history.indoor_c + 273), "check its unit"),
    ],
)
def test_a_history_that_cannot_be_fitted_says_why(history, spoil, message):
    with pytest.raises(InputError, match=message):
        fit_model(spoil(history))
