import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from flexadr.core.errors import InputError
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import HOUR, MINUTE
from flexadr.flexibility.thermal.model import ThermalModel, ZoneState
from tests.support.made_up_zone import START

MODEL = ThermalModel(2.0, 0.1, 3.0, 0.4, 20.0, 1.0, 0.05, 1.0, 0.25, (0.2, -0.1, 0.0, 0.3))


def run(model, step, count, heat_kw=3.0):
    grid, ones = TimeGrid(START, step, count), np.ones(count)
    return model.simulate(grid, ZoneState(20, 18), 5 * ones, 200 * ones, heat_kw * ones)


@pytest.mark.parametrize("step_h", [1 / 60, 0.25, 24.0])
def test_a_step_is_the_matrix_exponential(step_h):
    flows = np.array([[-1.1, 1, 0.1, 3e-3, 0.75, 1], [1, -1.05, 0.05, 1e-3, 0.25, 0]])
    exact = expm(np.vstack((flows / [[2], [20]], np.zeros((4, 6)))) * step_h)[:2]
    step = MODEL.discretise(step_h)
    found = np.column_stack((step.transition, step.outdoor, step.solar, step.heat, step.gain))
    assert found == pytest.approx(exact, abs=1e-10)


def test_one_node_follows_the_textbook_curve():
    end_c = run(ThermalModel.from_rc(5, 2), HOUR, 10, heat_kw=-1.0)[-1, 0]
    assert end_c == pytest.approx(20 / np.e)  # it settles at 5 - 1 x 5 = 0, with RC = 10 h


def test_the_step_does_not_change_the_path():
    assert run(MODEL, 15 * MINUTE, 96)[3::4] == pytest.approx(run(MODEL, HOUR, 24), abs=0.01)


def test_total_loss_is_the_heat_that_holds_one_kelvin():
    bare = replace(MODEL, solar_m2=0, mass_solar_m2=0, gain_kw=0, daily_gain_kw=(), heat_to_mass=0)
    assert run(bare, 1000 * HOUR, 20)[-1, 0] == pytest.approx(5 + 3 / bare.total_loss_kw_per_k)


def test_gains_at_an_instant_agree_with_those_over_steps():
    grid = TimeGrid(START + 5 * HOUR, MINUTE, 600)
    at_instants = [MODEL.gain_at_kw(start + MINUTE / 2) for start in grid.times()]
    assert MODEL.gains_kw(grid) == pytest.approx(at_instants, abs=1e-5)


def test_a_proxy_model_is_refused_for_planning_until_scaled():
    proxy = replace(MODEL, needs_scale=True)
    with pytest.raises(InputError, match="heat_proxy"):
        proxy.for_planning()
    assert run(proxy.for_planning(0.5), HOUR, 9, heat_kw=1.5) == pytest.approx(run(proxy, HOUR, 9))


def test_the_cautious_model_is_lighter_than_an_ordinary_house():
    house = ThermalModel.from_rc(5, 8)
    assert ThermalModel.cautious(8).discretise(1).heat[0] > 2 * house.discretise(1).heat[0]


def test_json_gives_the_same_model_back():
    assert ThermalModel.from_json("\ufeff" + MODEL.to_json()) == MODEL


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "upgrade"),
        ({"version": "1"}, "no valid version"),
        ({"format": "other"}, "not a thermal model"),
        ({"capacity_kwh_per_k": 0}, "above 0"),
        ({"loss_kw_per_k": float("nan")}, "loss_kw_per_k"),
        ({"solar_m2": "3"}, "solar_m2 must be a number"),
        ({"coupling_kw_per_k": 0}, "second node"),
        ({"daily_gain_kw": [1]}, "pairs"),
        ({"daily_gain_kw": json.loads("[" * 400 + "]" * 400)}, "must be a number"),
        ({"observer": []}, "malformed"),
        ({"colour": 1}, "colour"),
    ],
)
def test_a_damaged_model_is_refused_by_name(change, message):
    with pytest.raises(InputError, match=message):
        ThermalModel.from_json(json.dumps(MODEL.to_record() | change))
