import json
from datetime import UTC, datetime

import numpy as np
import pytest

from flexadr.core.errors import InputError
from flexadr.core.times import DAY, MINUTE
from flexadr.flexibility.assets.heat_system import lift_cop
from flexadr.portfolio.community.day_ahead import plan_programme
from flexadr.portfolio.community.programme import Programme
from flexadr.portfolio.community.solar import SolarLedger
from tests.support.community import START, spring_day, street


@pytest.fixture(scope="module")
def along_the_dial():
    return [plan_programme(street(dial=dial), spring_day()) for dial in (0, 0.25, 0.5, 0.75, 1)]


def discharged_kwh(programme):
    return np.maximum(-programme.columns["battery_kw"], 0).sum() * programme.grid.step_h


def test_the_cop_follows_the_lift_and_is_flat_outside_the_fit():
    cops = lift_cop(np.array([35.0, 45, 25, 60, 80, 20, 5]))
    assert cops[:3] == pytest.approx([4.4, 3.5, 5.5], abs=0.03)
    assert cops[3] == cops[4] and cops[5] == cops[6]


def test_each_turn_of_the_dial_buys_about_as_much_own_solar(along_the_dial):
    shares = np.array([each.solar_share for each in along_the_dial])
    assert shares[-1] - shares[0] > 0.15
    assert np.diff(shares) / (shares[-1] - shares[0]) == pytest.approx(0.25, abs=0.08)
    costs = [each.energy_cost + each.wear_cost for each in along_the_dial]
    assert costs == sorted(costs) and costs[0] < costs[-1]


def test_a_programme_adds_up_and_keeps_every_limit(along_the_dial):
    for programme in along_the_dial:
        got, battery_kw = programme.columns, programme.columns["battery_kw"]
        used_kw = got["load_kw"] + got["heat_kw"]
        assert got["grid_kw"] == pytest.approx(used_kw + battery_kw - got["pv_kw"], abs=1e-6)
        stored_kwh = 10.8 + np.cumsum(np.where(battery_kw > 0, 0.98, 1 / 0.98) * battery_kw)
        assert got["battery_kwh"] == pytest.approx(stored_kwh, abs=1e-4)
        assert 0 <= stored_kwh.min() < stored_kwh.max() <= 36
        assert np.abs(got["grid_kw"]).max() <= 25 and not programme.shortfalls
        assert got["hot_water_c"].min() >= 60 and got["indoor_c"].min() >= 19.9


def test_heat_in_steady_cold_is_the_loss_and_the_hot_water_over_the_cop():
    house = {"gains_kw": 0, "hot_water_kwh_per_day": 0, "tank_loss_w_per_k": 0}
    cold = street(house=house, dial=0, source_c=(5, 5))
    got = plan_programme(cold, spring_day(price=0.1, pv_kw=0, outdoor_c=0)).columns
    cop = lift_cop(got["buffer_c"][8:20] - 5).mean()
    assert got["heat_kw"][8:20].mean() == pytest.approx(4 * 0.172 * 20.1 / cop, rel=0.05)


def test_wear_dearer_than_the_spread_stops_trading_with_the_battery():
    empty, dark = {"soc": 0.02}, spring_day(pv_kw=0)
    free, dear = (
        plan_programme(street(house=empty, dial=0, wear_cost_per_kwh=wear), dark)
        for wear in (0, 0.15)
    )
    assert discharged_kwh(free) > 30 and discharged_kwh(dear) < 0.01


def test_the_next_day_starts_with_the_solar_energy_that_was_kept(along_the_dial):
    today, dark = along_the_dial[-1], spring_day(START + DAY, pv_kw=0)
    stores = today.stores_at(dark.grid.start)
    tomorrow = plan_programme(street(dial=1), dark, stores)
    assert tomorrow.columns["own_solar_kw"].sum() == pytest.approx(0.98 * stores.solar_kwh)
    assert stores.solar_kwh > 1
    with pytest.raises(InputError, match="no step of the earlier programme"):
        today.stores_at(START + 2 * DAY)


def test_the_reserve_is_not_traded():
    programme = plan_programme(street(dial=0, reserve_soc=0.25), spring_day())
    assert programme.columns["battery_kwh"].min() >= 9 and discharged_kwh(programme) > 20


def test_at_negative_prices_the_battery_runs_one_way_at_a_time():
    got = plan_programme(street(dial=0, wear_cost_per_kwh=0), spring_day(price=-0.2)).columns
    gained_kwh = np.where(got["battery_kw"] > 0, 0.98, 1 / 0.98) * got["battery_kw"]
    assert got["battery_kwh"] == pytest.approx(10.8 + np.cumsum(gained_kwh), abs=1e-4)


def test_what_the_connection_cannot_carry_is_reported_before_comfort():
    bare = street(house={"battery_kwh": 0}, limit_kw=3, dial=0)
    programme = plan_programme(bare, spring_day(pv_kw=0, outdoor_c=-10))
    assert programme.shortfalls[0].kind == "import_limit"
    assert "comfort" in {each.kind for each in programme.shortfalls}


def test_pv_is_curtailed_to_the_export_limit_only_if_it_may_be():
    def planned(curtailable):
        house = {"battery_kwh": 0, "coil_kw": 0}
        community = street(house=house, export_limit_kw=0, curtailable=curtailable, dial=0)
        return plan_programme(community, spring_day(outdoor_c=22))

    assert planned(True).columns["grid_kw"].min() > -1e-6
    assert planned(False).shortfalls[0].kind == "export_limit"


def test_a_day_of_23_hours_in_quarters_survives_its_file():
    community = street(timezone="Europe/Amsterdam", trade_step="15m", dial=0)
    programme = plan_programme(community, spring_day(datetime(2025, 3, 29, 23, tzinfo=UTC), 23))
    record = json.loads(json.dumps(programme.to_record(community.timezone)))
    assert record["steps"][-1]["start"] == "2025-03-30T23:45:00+02:00"
    again = Programme.from_record(record)
    assert again.grid == programme.grid and again.grid.count == 92
    assert again.energy_cost == pytest.approx(programme.energy_cost)
    with pytest.raises(InputError, match="upgrade flexadr"):
        Programme.from_record(record | {"version": 2})
    with pytest.raises(InputError, match="gap"):
        Programme.from_record(record | {"steps": record["steps"][::2]})


@pytest.mark.parametrize(
    ("forecast", "message"),
    [
        (spring_day(price=None), "no price"),
        (spring_day(price=np.nan), "price at 2025-04-14T00:00"),
        (spring_day(load_kw=None), "no load_kw"),
        (spring_day(load_kw=-1), "before PV is taken off"),
        (spring_day(pv_kw=None), "neither pv_kw nor solar_w_m2"),
        (spring_day(pv_kw=4000), "check its unit"),
        (spring_day(hours=8 * 24), "at most 7 days"),
        (spring_day(START + 5 * MINUTE), "quarter hour"),
    ],
)
def test_a_forecast_that_will_not_do_is_refused_with_the_cause(forecast, message):
    with pytest.raises(InputError, match=message):
        plan_programme(street(), forecast)


def test_only_solar_energy_that_reaches_the_load_counts():
    ledger = SolarLedger(efficiency=0.9)
    assert ledger.add(2, 12, 20, 18, 1) == 2  # half of the charge is bought
    assert ledger.add(0, 0, -8.1, 9, 1) == 0  # and that half is sold
    assert ledger.add(5, 0, -5, 9 - 5 / 0.9, 1) == 5
    assert ledger.add(5, 0, -3.1, 0, 1) == pytest.approx(3.1)
    assert ledger.add(5, 0, 10, 9, 1) + ledger.add(5, 0, -5, 3.4, 1) == 0
