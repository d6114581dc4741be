import copy
import json
import pickle
from dataclasses import astuple, replace

import numpy as np
import pytest

from flexadr.core.errors import InputError
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.flexibility.thermal.learner import ZoneLearner
from flexadr.flexibility.thermal.model import ThermalModel
from tests.support.made_up_zone import RATED_KW, START, MadeUpZone


def live(learner, steps):
    refits = []
    for step in steps:
        learner.observe(*step)
        if learner.refit_due:
            refits.append(learner.refit())
    return refits


@pytest.fixture(scope="module")
def after_ten_days():
    zone, learner = MadeUpZone(), ZoneLearner(RATED_KW)
    live(learner, zone.days(10))
    return zone, learner


@pytest.fixture
def taught(after_ten_days):
    return copy.deepcopy(after_ten_days)


def test_a_new_zone_starts_cautious_and_learns(taught):
    zone, learner = taught
    new = ZoneLearner(RATED_KW)
    assert (new.model, new.has_state, new.refit_due) == (ThermalModel.cautious(8), False, False)
    live(learner, zone.days(1))
    assert learner.model.discretise(1).heat[0] == pytest.approx(
        zone.hourly_rise_k_per_kw(), rel=0.2
    )
    assert learner.error_k < 0.2
    assert not learner.gone_wrong


def test_the_state_is_closer_to_the_truth_than_a_noisy_sensor():
    zone, learner, errors_k = MadeUpZone(noise_k=0.15), ZoneLearner(RATED_KW), []
    live(learner, zone.days(4))
    for step in zone.days(2):
        learner.observe(*step)
        errors_k.append(learner.state.temperature_c - zone.nodes_c[0])
    assert np.sqrt(np.mean(np.square(errors_k))) < 0.8 * 0.15


def test_an_open_window_is_a_disturbance_and_not_a_new_model(taught):
    zone, learner = taught
    for _ in range(6):
        learner.observe(*zone.step(21, extra_kw=-4))
    assert learner.state.disturbance_kw < -2
    assert learner.state.temperature_c == pytest.approx(zone.nodes_c[0], abs=0.3)
    for step in zone.days(1):
        learner.observe(*step)
        assert not learner.gone_wrong
    assert abs(learner.state.disturbance_kw) < 0.5


def test_a_changed_building_is_noticed_and_learnt_anew(taught):
    zone, learner = taught
    zone.rebuild(loss_kw_per_k=0.05, plant_share=2.0)
    for step in zone.days(1):
        learner.observe(*step)
    assert learner.gone_wrong
    assert learner.refit_due
    live(learner, zone.days(5))
    assert learner.model.discretise(1).heat[0] == pytest.approx(
        zone.hourly_rise_k_per_kw(), rel=0.2
    )
    assert not learner.gone_wrong


def test_a_worse_model_does_not_replace_a_good_one(taught):
    _, learner = taught
    job = learner.start_refit()
    heat_kw = job.history.heat_kw.copy()
    heat_kw[: -3 * 96] *= 0.6  # a heat meter that read low until three days ago
    refit = replace(job, history=replace(job.history, heat_kw=heat_kw)).run()
    learner.adopt(refit)
    assert "no better" in refit.reason
    assert learner.model == job.model


def test_a_zone_held_still_teaches_nothing():
    learner = ZoneLearner(RATED_KW)
    refits = live(learner, MadeUpZone(noise_k=0.2).days(5, swing_k=0))
    assert refits
    assert all("hardly moved" in refit.reason for refit in refits)
    assert learner.model == ThermalModel.cautious(RATED_KW)


def test_heat_with_the_wrong_sign_teaches_nothing():
    learner = ZoneLearner(RATED_KW)
    steps = [(*step[:4], -step[4]) for step in MadeUpZone(mean_outdoor_c=30).days(3.5)]
    assert [refit.accepted for refit in live(learner, steps)][:1] == [False]


def test_missing_and_impossible_values_are_survived(taught):
    zone, learner = taught
    for index, (time, *values) in enumerate(zone.days(4)):
        if index % 3 == 0:
            values[index % 4] = [None, np.nan, np.inf, -1e12, None][index % 5]
        if not 100 < index < 140:
            learner.observe(time, *values)
        assert np.isfinite(astuple(learner.state)).all()
    assert learner.state.temperature_c == pytest.approx(zone.nodes_c[0], abs=0.3)
    assert learner.refit().model.nodes == 2


def test_one_spike_is_ignored_but_two_are_a_fact(taught):
    zone, learner = taught
    for expected_c in (21, 10):
        time, _, *inputs = zone.step(21)
        learner.observe(time, 10.0, *inputs)
        assert learner.state.temperature_c == pytest.approx(expected_c, abs=1)


def test_readings_at_any_pace_land_on_the_grid():
    learner = ZoneLearner(RATED_KW)
    for minute in range(0, 100, 7):
        learner.observe(START + minute * MINUTE, 20 + minute / 100, 5, None, 2.0)
    history = learner.history()
    assert history.indoor_c == pytest.approx(20 + 0.15 * np.arange(7), abs=0.011)
    assert history.heat_kw == pytest.approx([2] * 7)


def test_history_is_bounded_and_a_clock_set_back_starts_it_again():
    learner = ZoneLearner(RATED_KW, step=HOUR)
    for hour in range(24 * 40):
        learner.observe(START + hour * HOUR, 21, 5, 0, 3)
    assert learner.history().grid.count <= 28 * 24 + 1
    learner.observe(START - 9 * DAY, 19, 5, 0, 3)
    assert learner.history().grid.count == 1
    assert learner.state.temperature_c == pytest.approx(19, abs=0.1)


def test_a_saved_or_copied_learner_carries_on_alike(taught):
    zone, learner = taught
    loaded = ZoneLearner.from_record(json.loads(json.dumps(learner.to_record(), allow_nan=False)))
    idle, steps = copy.deepcopy(learner), list(zone.days(1))
    for step in steps:
        learner.observe(*step)
        loaded.observe(*step)
    assert astuple(loaded.state) == pytest.approx(astuple(learner.state))
    assert loaded.history().heat_kw == pytest.approx(
        learner.history().heat_kw, abs=1e-4, nan_ok=True
    )
    assert idle.history().grid.count == learner.history().grid.count - len(steps)
    assert pickle.loads(pickle.dumps(learner.start_refit())).model == learner.model


@pytest.mark.parametrize(
    "change", [{"version": 2}, {"observer": [1]}, {"heat_kw": []}, {"time": 3}]
)
def test_a_newer_or_damaged_record_is_refused(taught, change):
    with pytest.raises(InputError, match=r"upgrade|damaged"):
        ZoneLearner.from_record(taught[1].to_record() | change)
