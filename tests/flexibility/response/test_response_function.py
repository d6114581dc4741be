from dataclasses import replace

import numpy as np
import pytest

from flexadr.core.errors import InputError
from flexadr.core.times import HOUR
from flexadr.flexibility.response.characteristics import Characteristics, characteristics
from flexadr.flexibility.response.design import Aim, design_prices
from flexadr.flexibility.response.function import FlexibilityFunction, Verdict, total
from flexadr.flexibility.response.index import REFERENCES, function_costs, label, site_costs
from flexadr.flexibility.response.planned import plain_day, simulate_function
from flexadr.flexibility.response.record import from_json, from_record, to_json, to_record
from flexadr.flexibility.response.shadow import ShadowPrices
from tests.support.planning import make_site
from tests.support.priced_fleet import BOUNDS, NOMINAL, Fleet, three_buildings


def function(*change_kw, step=HOUR, lead=0):
    kw = np.array(change_kw, float)
    return FlexibilityFunction(
        step, lead, kw, kw - 1, kw + 1, Verdict.RESPONDS, np.full(24, 9.0), 1
    )


def battery_site(power_kw, capacity_kwh):
    battery = {"name": "b", "kind": "battery", "power_kw": power_kw, "capacity_kwh": capacity_kwh}
    return make_site(battery | {"efficiency": 0.99, "soc": 0}, step="60m")


def test_the_six_characteristics():
    found = characteristics(function(2, 0, 0, -2, -4, -1, 1, 2, 0, step=HOUR / 2, lead=1))
    assert found == Characteristics(1.0, 4.0, 0.5, 1.5, 3.5, 1.5, before_kwh=1.0)
    assert not characteristics(function(-1, -1)).recovers


def test_a_group_is_the_sum_of_members_with_other_steps_and_lengths():
    group = total([function(-4, -2), function(2, -2, -4, 0, 2, 1, 1, step=HOUR / 2, lead=1)])
    assert (group.step, group.lead) == (HOUR, 1)
    assert group.change_kw == pytest.approx([1, -7, -1, -1])
    assert group.high_kw[1] == pytest.approx(-5)
    assert group.usual_kw == pytest.approx(np.full(24, 18))


def test_a_saved_function_comes_back_and_a_newer_one_is_refused():
    warm = function(1, -1, 0, step=HOUR / 4, lead=1)
    saved = replace(
        warm, by_outdoor_c=((0.0, replace(warm, change_kw=3 * warm.change_kw)), (10.0, warm))
    )
    assert to_record(saved)["step_response"] == [-0.25, 0]
    assert from_json(to_json(saved)).at(5).change_kw == pytest.approx([2, -2, 0])
    for change, message in (
        ({"version": 2}, "upgrade"),
        ({"step_response_low": []}, "equally long"),
        ({"step_s": 0}, "step_s"),
        ({"format": "other"}, "not a flexibility function"),
    ):
        with pytest.raises(InputError, match=message):
            from_record(to_record(saved) | change)


def test_each_building_wins_one_reference_and_their_mix_scores_the_mean():
    def scores(each):
        return [label(function_costs(each))[name] for name in REFERENCES]

    buildings = list(three_buildings().values())
    table = np.array([scores(each) for each in buildings])
    assert table.argmax(axis=0).tolist() == [0, 1, 2]
    assert scores(total(buildings)) == pytest.approx(table.mean(axis=0))


def test_a_batterys_indices_are_what_its_size_allows():
    site = battery_site(5, 16)
    found = label(site_costs(site, plain_day(site, 5, 10.0), 3))
    assert [found[name] for name in REFERENCES] == pytest.approx([16 / 360, 0.1, 0.5], rel=0.03)
    assert np.isnan(found["savings"])


def test_a_simulated_battery_fills_before_the_rise_and_empties_after_it():
    site = battery_site(5, 16)
    found = characteristics(simulate_function(site, plain_day(site, 5, 10.0), 0.5, 24 * HOUR))
    assert (found.before_kwh, found.a_kwh) == pytest.approx((32, 32), rel=0.03)
    fixed = make_site(step="60m")
    assert simulate_function(fixed, plain_day(fixed, 5, 1.0)).verdict is Verdict.NO_RESPONSE


def test_a_target_is_followed_as_far_as_the_bounds_allow():
    sheds, nothing = function(-100, -50, -20), np.full(8, np.nan)
    target_kw = np.array([np.nan, 48, 44, 46, 50, np.nan, np.nan, np.nan])
    aim = Aim(np.repeat([50.0, 40.0], [5, 3]), np.full(8, 0.2), slice(1, 5), target_kw, nothing)
    free = design_prices(sheds, aim, (0.0, 1.0), caution=1)
    assert free.expected_kw[1:4] == pytest.approx(target_kw[1:4], abs=0.5)
    assert free.price[[0, 5, 6, 7]] == pytest.approx(0.2)
    bound = design_prices(sheds, aim, (0.2, 0.23))
    assert (bound.price.min(), bound.price.max()) == (0.2, 0.23)
    assert bound.miss_kw.max() > 2
    with pytest.raises(InputError, match="no response"):
        design_prices(replace(sheds, verdict=Verdict.NO_RESPONSE), aim, (0.0, 1.0))


def test_shadow_prices_stop_at_their_highest():
    shadow = ShadowPrices.starting(10, np.full(3, 0.1))
    for _ in range(15):
        shadow = shadow.answered(np.array([9, 12, np.nan]))
    assert shadow.adder == (0, 0.1, 0) and shadow.best == (0, 0, 0) and not shadow.fits


def test_designed_prices_take_a_planning_fleets_peak_down_with_no_new_peak():
    homes = Fleet(0, 5, 14)
    aim = homes.aim(0.85)
    price = design_prices(homes.fitted(), aim, BOUNDS).price
    corrected = homes.iterated(ShadowPrices.correcting(aim, price, BOUNDS), rounds=12)
    price = NOMINAL + np.array(corrected.best)
    assert BOUNDS[0] <= price.min() and price.max() <= BOUNDS[1]
    assert homes.run(price).max() < 0.9 * aim.baseline_kw.max()
