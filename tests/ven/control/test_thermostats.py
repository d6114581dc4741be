import json
from functools import cache

import numpy as np
import pytest
from pydantic import ValidationError

from flexadr.adapters.devices.interface import AssetReading, SiteReading
from flexadr.core.errors import InputError
from flexadr.core.flexmap import Direction
from flexadr.core.signal import SignalKind, SignalSpan
from flexadr.core.times import DAY, HOUR
from flexadr.flexibility.signals.verdict import CannotHelpError
from flexadr.flexibility.thermal.plant_history import PlantHistory
from flexadr.ven.control.controller import Controller
from tests.support.bench import NOON, ZONE, controller_of, site_of
from tests.support.made_up_plant import MONDAY, ROOMS, STEP, MadeUpPlant, site_with

START = MONDAY + 4 * DAY + 14 * HOUR


@cache
def _learned(mode, metered):
    building = MadeUpPlant(site_with(mode, metered=metered))
    building.run_to(MONDAY + 4 * DAY)
    record = json.loads(json.dumps(building.controller.to_record()))
    building.controller = Controller(
        site_with(mode, metered=metered, test_k=0), estimator=building.estimator
    )
    building.controller.restore(record)
    building.tick()
    building.run_to(START - HOUR)
    return building


def learned(mode="cool", metered=True):
    """Four days of tests, then a restart with the tests off."""
    return _learned(mode, metered).twin()


def event(kind, value, hours=2, start=START):
    return SignalSpan(SignalKind(kind), value, "", start, start + hours * HOUR, "e")


def offered_kw(building, direction):
    return building.controller.flexibility(3).offers(direction).power_held_kw(2 * HOUR)[2]


def setpoints_c(building, key="cooling_c"):
    return [state[key] for moves in building.moves.values() for state in moves.values()]


@pytest.mark.parametrize("direction", Direction)
@pytest.mark.parametrize(("mode", "metered"), [("cool", True), ("heat", False)])
def test_what_is_offered_is_delivered_within_the_band(mode, metered, direction):
    building, without, at_edge = (learned(mode, metered) for _ in range(3))
    asked_kw, end = direction.sign * offered_kw(building, direction), START + 2 * HOUR
    building.take(event("dispatch", asked_kw))
    at_edge.take(event("control-level-offset", -4 * direction.sign))
    for each in (building, without, at_edge):
        each.run_to(end + 2 * HOUR)
    true_kw, most_kw = (
        each.mean_kw(START, end) - without.mean_kw(START, end) for each in (building, at_edge)
    )
    assert true_kw == pytest.approx(asked_kw, rel=0.1)
    assert 0.55 < asked_kw / most_kw < 1
    moved_c = setpoints_c(at_edge, f"{mode}ing_c") + setpoints_c(building, f"{mode}ing_c")
    assert min(moved_c) >= 21.3 - 1e-9
    assert max(moved_c) <= 25.7 + 1e-9
    assert not building.moves[START - STEP]
    assert not building.moves[building.now]


def test_tests_are_small_go_both_ways_and_keep_to_occupied_hours():
    building = learned()
    moves_k = np.array(setpoints_c(building)) - 24
    assert -1.5 <= moves_k.min() < -1 < 1 < moves_k.max() <= 1.5
    assert {at.hour for at, moves in building.moves.items() if moves} <= set(range(7, 22))
    assert not any(moves for at, moves in building.moves.items() if at >= MONDAY + 4 * DAY)


def test_no_test_is_made_with_an_event_in_sight():
    building = MadeUpPlant(site_with())
    building.run_to(MONDAY + 6 * HOUR)
    building.take(event("control-level-offset", 1, start=MONDAY + 9 * HOUR))
    building.run_to(MONDAY + 10 * HOUR)
    moved = {at.hour: moves["east"]["cooling_c"] for at, moves in building.moves.items() if moves}
    assert moved == {9: 25, 10: 25}


def test_no_test_takes_more_power_near_a_limit():
    building = MadeUpPlant(site_with(site={"grid": {"import_limit_kw": 30, "kwmax_kw": 14}}))
    building.run_to(MONDAY + DAY)
    assert min(setpoints_c(building)) > 24


def test_a_plant_that_has_learned_nothing_offers_nothing():
    building = MadeUpPlant(site_with(test_k=0))
    building.run_to(MONDAY + 12 * HOUR)
    assert offered_kw(building, Direction.DECREASE) == 0
    with pytest.raises(CannotHelpError, match="could deliver only 0"):
        building.take(event("dispatch", -1, start=building.now + HOUR))


def test_more_than_the_band_allows_is_refused():
    building = learned()
    with pytest.raises(CannotHelpError, match="could deliver only"):
        building.take(event("dispatch", -2 * offered_kw(building, Direction.DECREASE)))


def test_a_setpoint_is_held_at_the_meter():
    building = learned()
    target_kw = building.controller.situation.plan.grid_kw[2:4].mean() - 1.5
    building.take(event("setpoint", target_kw, hours=1))
    building.run_to(START + HOUR)
    assert building.mean_kw(START, START + HOUR) == pytest.approx(target_kw, abs=0.25)


@pytest.mark.parametrize(
    "reading",
    [
        AssetReading(),
        AssetReading(state={"temperature_c": 850}),
        AssetReading(state={"temperature_c": 24}, overridden=True),
    ],
)
def test_a_lost_room_is_let_go_and_no_longer_offered(reading):
    building = learned()
    both_kw = offered_kw(building, Direction.DECREASE)
    building.lost = {"east": reading}
    assert building.tick().overrides_changed
    assert offered_kw(building, Direction.DECREASE) < 0.7 * both_kw
    building.take(event("control-setpoint", 25.5, start=building.now))
    assert building.moves[building.now] == {"west": {"cooling_c": 25.5, "temperature_c": 25.5}}


def test_a_room_that_is_set_back_for_a_holiday_is_not_cooled():
    building = learned()
    building.lost = {name: AssetReading(state={"temperature_c": 29}) for name in ROOMS}
    building.take(event("control-level-offset", 1, start=building.now))
    assert not building.moves[building.now]


def test_no_increase_is_offered_while_the_plant_cannot_keep_up():
    building = learned()
    building.lost = {name: AssetReading(state={"temperature_c": 25}) for name in ROOMS}
    building.run_to(building.now + STEP)
    assert offered_kw(building, Direction.INCREASE) == 0 < offered_kw(building, Direction.DECREASE)


def test_memory_is_dropped_with_other_rooms_and_refused_if_newer():
    record = learned().controller.to_record()
    other = Controller(site_with(room=[{"name": "hall", "setpoint_c": 24}]))
    other.restore(record)
    assert not other.plants.by_name["plant"].learner.reaches
    other.restore({key: value for key, value in record.items() if key != "plants"})
    record["plants"]["plant"]["version"] = 2
    with pytest.raises(InputError, match="upgrade"):
        Controller(site_with()).restore(record)


def test_history_outlasts_gaps_and_a_clock_that_is_set_back():
    history = PlantHistory(STEP)
    for step, power_kw in ((0, 1), (3, 2), (4, 3), (3, 4)):
        history.add(MONDAY + step * STEP, {"power_kw": power_kw})
    np.testing.assert_equal(history.steps.power_kw, [1, np.nan, np.nan, 4])
    history.add(MONDAY + 400 * DAY, {"power_kw": 5})
    np.testing.assert_equal(history.steps.power_kw, [5])


@pytest.mark.parametrize(
    ("rooms", "message"),
    [([("a", 24), ("a", 24)], "used twice"), ([("a", 75)], "outside comfort_c")],
)
def test_rooms_are_checked(rooms, message):
    with pytest.raises(ValidationError, match=message):
        site_with(room=[{"name": name, "setpoint_c": own_c} for name, own_c in rooms])


@pytest.mark.parametrize(("indoor_c", "runs"), [(19.0, True), (23.5, False)])
def test_a_planned_zone_aims_at_its_plan_or_guards_the_band(indoor_c, runs):
    controller = controller_of(site_of(ZONE))
    reading = SiteReading(10.0, {"hall": AssetReading(0.0, {"temperature_c": indoor_c})}, 5.0)
    setpoint = controller.tick(NOON, reading, []).setpoints["hall"]
    low_c, high_c = controller.site.assets[0].comfort_c
    assert (setpoint.power_kw > 0) == runs
    assert setpoint.state["heating_c"] == (setpoint.state["temperature_c"] if runs else low_c)
    assert setpoint.state["cooling_c"] == high_c


def test_a_day_that_is_warmer_than_usual_is_expected_to_stay_so_for_a_while():
    controller = Controller(site_with())
    for step in range(3 * 48 + 1):
        controller.outlook.record(MONDAY + step * STEP, {"outdoor_c": 20 + 5 * (step == 3 * 48)})
    grid = controller.window(MONDAY + 3 * DAY + STEP)
    outdoor_c = controller.outlook.forecast(grid, None, 0).outdoor_c
    assert 25 > outdoor_c[0] > 24.5 > outdoor_c[-1] > 22
