import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from flexadr.adapters.devices.interface import AssetReading, SiteReading
from flexadr.core.errors import InputError
from flexadr.core.flexmap import Direction
from flexadr.core.times import HOUR
from flexadr.flexibility.signals.verdict import CannotHelpError
from flexadr.ven.control.memory import recall, remember
from tests.support.bench import BATTERY, NOON, ZONE, Bench, controller_of, site_of, span


def test_a_setpoint_is_held_at_the_meter_through_forecast_error():
    bench = Bench()
    bench.take(span("setpoint", 10))
    bench.run(1.1)
    bench.load_kw = 11.5
    bench.run(1)
    assert_allclose(bench.meter_kw(1, 1).reshape(4, 3).mean(axis=1), 10, atol=1e-3)


def test_the_quickest_asset_takes_the_error():
    bench = Bench()
    bench.take(span("setpoint", 11, start_h=0))
    before = bench.setpoints
    bench.load_kw = 11
    bench.run(1 / 12)
    assert bench.setpoints["hall"].power_kw == before["hall"].power_kw
    assert bench.setpoints["battery"].power_kw < before["battery"].power_kw - 1


def test_a_zone_helps_hold_the_meter_only_within_its_band():
    bench = Bench(ZONE | {"temperature_c": 20.05})
    bench.take(span("setpoint", 12, start_h=0))
    bench.load_kw = 14
    bench.run(1)
    assert bench.meter_kw(0, 1)[1] < bench.meter_kw(0, 1)[0] - 0.5
    assert bench.states["hall"]["temperature_c"] == pytest.approx(20, abs=0.02)


def test_a_plain_change_does_not_chase_the_load():
    bench = Bench(BATTERY)
    bench.take(span("dispatch", -3))
    bench.load_kw = 12
    bench.run(2)
    assert_allclose(bench.meter_kw(1, 1), 9, atol=1e-4)


def test_a_plain_change_comes_on_top_of_a_battery_that_follows_the_load():
    bench = Bench(BATTERY, expected={"load_kw": 2.0})
    bench.take(span("price", 0.9, start_h=0, event="dear"))
    bench.load_kw = 4
    bench.run(0.25)
    bench.take(span("dispatch", -1, start_h=0.25, hours=0.5))
    bench.run(0.5)
    assert_allclose(bench.meter_kw(1 / 12, 8 / 12), [0] * 2 + [-1] * 6, atol=1e-4)


def test_a_new_site_expects_its_present_load():
    controller = controller_of(site_of(BATTERY), load_kw=np.nan)
    controller.tick(NOON, SiteReading(6.0, {"battery": AssetReading(2.0)}), [])
    assert_allclose(controller.situation.forecast.load_kw, 4)


def test_an_event_that_starts_within_a_step_starts_then():
    bench = Bench(BATTERY)
    bench.take(span("dispatch", -3, start_h=1 / 3, hours=0.5))
    bench.run(1)
    assert_allclose(bench.meter_kw(0, 1), [10] * 4 + [7] * 6 + [10] * 2, atol=1e-4)


def test_the_baseline_stays_frozen_when_the_event_changes():
    bench = Bench(BATTERY)
    bench.take(span("dispatch", -2, start_h=0, hours=2))
    bench.run(1)
    bench.spans = []
    bench.take(span("dispatch", -3, start_h=0, hours=2))
    bench.run(1)
    assert_allclose(bench.meter_kw(1, 1), 7, atol=1e-4)


def test_an_open_ended_event_holds_until_it_is_cancelled():
    bench = Bench(BATTERY)
    bench.take(span("dispatch", -0.3, start_h=0, hours=None))
    bench.run(1)
    bench.spans = []
    bench.tick()
    bench.run(0.25)
    assert_allclose(bench.meter_kw(0, 1), 9.7, atol=1e-4)
    assert bench.meter_kw(1, 0.25).min() >= 10 - 1e-4


def test_an_event_beyond_the_horizon_is_judged_when_it_comes_into_sight():
    bench = Bench(BATTERY, horizon="4h")
    bench.take(span("dispatch", -9, start_h=4, event="large"))
    bench.take(span("dispatch", -2, start_h=4.5, hours=0.5, event="small"))
    assert not bench.withdrawn
    bench.run(1.5)
    assert list(bench.withdrawn) == ["large"]


def test_a_second_event_cannot_take_what_the_first_was_promised():
    bench = Bench(BATTERY)
    bench.take(span("dispatch", -6, start_h=0, event="first"))
    with pytest.raises(CannotHelpError, match="other events"):
        bench.take(span("dispatch", -6, start_h=1, event="second"))


def test_the_rebound_stays_under_the_baseline_peak():
    bench = Bench(BATTERY, ZONE | {"temperature_c": 20.6})
    peak_kw = bench.plan.grid_kw.max()
    bench.take(span("dispatch", -5, start_h=0, event="shed"))
    bench.take(span("price", 0.24, start_h=1, event="cheap"))
    bench.run(2)
    assert bench.meter_kw(1, 1).max() == pytest.approx(peak_kw, abs=1e-3)


def test_an_import_limit_is_kept_between_plans():
    bench = Bench(BATTERY, grid={"import_limit_kw": 12})
    bench.load_kw = 15
    bench.run(0.25)
    assert_allclose(bench.meter_kw(0, 0.25), [15, 12, 12], atol=1e-6)


def test_a_battery_that_covers_the_load_does_not_sell_when_the_load_drops():
    bench = Bench(BATTERY, expected={"load_kw": 3.0})
    bench.take(span("price", 0.9, start_h=0))
    bench.load_kw = 1
    bench.run(0.25)
    assert_allclose(bench.meter_kw(0, 0.25), [-2, 0, 0], atol=1e-4)


def test_an_override_wins_and_withdraws_the_event_that_it_breaks():
    bench = Bench(BATTERY)
    bench.take(span("dispatch", -4))
    bench.overrides["battery"] = 1.0
    bench.run(0.25)
    assert "battery" not in bench.setpoints
    assert "could deliver only" in bench.withdrawn["e"]
    assert_allclose(bench.plan.assets["battery"].power_kw[:16], 1, atol=1e-4)
    assert not bench.controller.flexibility().decrease.power_kw[0].any()


def test_other_assets_make_up_for_an_override():
    bench = Bench()
    bench.take(span("setpoint", 11))
    bench.overrides["hall"] = 4.0
    bench.run(2)
    assert not bench.withdrawn
    assert_allclose(bench.meter_kw(1, 1), 11, atol=1e-3)


def test_a_missed_promise_shrinks_later_offers():
    shares = []
    for load_kw in (10, 14):
        bench = Bench(BATTERY)
        bench.controller.flexibility()
        bench.take(span("setpoint", 5, start_h=0))
        bench.load_kw = load_kw
        bench.run(1.25)
        shares.append(bench.controller.offers.record.share(Direction.DECREASE))
    assert shares[1] < shares[0]


def test_without_a_feed_the_load_is_learned_from_the_meter():
    bench = Bench(BATTERY, expected={"load_kw": np.nan})
    bench.load_kw, bench.expected["load_kw"] = 7.0, 7.0
    bench.run(1.5)
    assert_allclose(bench.controller.situation.forecast.load_kw, 7, atol=0.01)


def test_impossible_sensor_values_are_not_believed():
    controller = controller_of(site_of(BATTERY))
    wild = SiteReading(np.inf, {"battery": AssetReading(np.nan, {"soc": 51.05})}, -999.0)
    controller.tick(NOON, wild, [])
    assert controller.situation.states["battery"]["soc"] == 0.5


def test_a_site_with_only_a_meter_has_a_baseline_and_offers_nothing():
    controller = controller_of(site_of())
    assert controller.tick(NOON, SiteReading(9.0), []).setpoints == {}
    offered = controller.flexibility()
    assert (offered.baseline_kw[0], offered.decrease.power_kw[0, 0]) == (10, 0)


def test_a_fork_goes_its_own_way():
    bench = Bench(BATTERY)
    twin = bench.controller.fork()
    bench.take(span("dispatch", -3, start_h=0))
    assert bench.setpoints["battery"].power_kw == pytest.approx(-3)
    assert twin.tick(NOON, SiteReading(), []).setpoints["battery"].power_kw == 0


def test_a_restart_keeps_the_frozen_baseline_and_the_history(tmp_path):
    bench = Bench()
    bench.take(span("price", 0.9, event="dear"))
    bench.take(span("dispatch", 2))
    promised_kw = bench.plan.flexible_kw[7]
    bench.run(1.5)
    remember(bench.controller, tmp_path / "memory.json")
    bench.controller = controller_of(bench.site)
    recall(bench.controller, tmp_path / "memory.json")
    bench.spans = [each for each in bench.spans if each.event_id != "dear"]
    bench.tick()
    assert bench.plan.flexible_kw[1] == pytest.approx(promised_kw, abs=1e-4)
    assert bench.controller.outlook.history["load_kw"].grid.end == NOON + 1.5 * HOUR


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{", "move the file away"),
        ('{"version": 1}', "move the file away"),
        (json.dumps({"version": 2}), "upgrade"),
    ],
)
def test_a_memory_that_cannot_be_used_is_named_and_left_alone(tmp_path, text, cause):
    path = tmp_path / "memory.json"
    path.write_text(text)
    with pytest.raises(InputError, match=f"memory.json.*{cause}"):
        recall(controller_of(site_of(BATTERY)), path)
    assert path.read_text() == text
