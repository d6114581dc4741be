"""Short versions of benchmarks/community.py, on made-up data."""

import copy
from datetime import UTC, date, datetime

import numpy as np
import pytest

from flexadr.adapters.files import TimeTable
from flexadr.core.errors import InputError
from flexadr.core.series import Series
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import HOUR
from flexadr.measurement.settlement.imbalance import ImbalancePrices
from flexadr.simulation.community.compare import control
from flexadr.simulation.community.houses import Flows, Houses
from flexadr.simulation.community.made_up import thirty_houses
from flexadr.simulation.community.run import Run
from flexadr.simulation.community.world import Inputs, World

DAY = date(2025, 2, 20)


def world_of(day=DAY, outage=None, files=None, **settings):
    inputs = Inputs(day, days=1, outage=outage, **files or {})
    return World(thirty_houses().model_copy(update=settings), inputs)


@pytest.fixture(scope="module")
def outcomes():
    world = world_of(dial=1)
    return {name: Run(control(world, name)).outcome() for name in ("ours", "lp-0", "lp-cost")}


def drive(world, method, ticks):
    """Each tick's commands and flows."""
    controller, houses, flows, log = control(world, method), Houses(world), Flows(9, 0, 0, 0, 0), []
    for tick in range(ticks):
        heat, battery_kw, pv_limit_kw = controller.act(tick, houses, flows)
        flows = houses.run(tick, heat, battery_kw, pv_limit_kw)
        log.append((np.array([battery_kw, heat.pump_heat_kw, heat.hot_coil]), flows))
    return np.array([commands for commands, _ in log]), np.array([flows for _, flows in log])


def test_the_limit_and_the_tanks_are_kept_where_the_daily_lp_breaks_the_limit(outcomes):
    ours = outcomes["ours"]
    assert ours.limit_breaches == ours.hot_water_breaches == ours.buffer_breaches == 0
    assert ours.cold_kh == 0 and outcomes["lp-cost"].limit_breaches > 0


def test_the_planned_solar_share_is_realised(outcomes):
    assert outcomes["ours"].solar_share >= 0.9 * outcomes["ours"].planned_solar_share > 0.1


def test_the_daily_lps_solar_share_costs_less_in_houses_as_warm(outcomes):
    ours, thesis = outcomes["ours"], outcomes["lp-0"]
    assert ours.solar_share >= thesis.solar_share - 0.01 and ours.cost < thesis.cost
    assert (thesis.warmth_kh - ours.warmth_kh) / ours.hours < 0.3


def test_another_future_changes_no_action_before_it_comes():
    world, tick = world_of(dial=0), 60
    other, later = copy.copy(world), np.arange(len(world.load_kw)) >= tick
    other.load_kw, other.outdoor_c = world.load_kw + 20 * later, world.outdoor_c - 9 * later
    other.hot_water_kw = world.hot_water_kw + 3 * later[:, None]
    coming = np.arange(world.price.grid.count) >= tick // 3
    turned = (Series(each.grid, np.where(coming, -2, each.values)) for each in world.imbalance)
    other.imbalance = ImbalancePrices(*turned)
    one, two = (drive(each, "ours-passive", tick + 6)[0] for each in (world, other))
    assert np.array_equal(one[: tick + 1], two[: tick + 1]) and not np.array_equal(one, two)
    # The thesis's setting 3 does look ahead, and this comparison shows it.
    one, two = (drive(each, "lp-3", tick + 1)[0] for each in (world, other))
    assert not np.array_equal(one, two)


def test_an_outage_is_ridden_through_on_the_reserve():
    world = world_of(reserve_soc=0.5, dial=0)
    world.islanded[12:72] = True
    grid_kw, _, battery_kw, _, unserved_kw = drive(world, "ours", 78)[1].T
    assert np.abs(grid_kw[12:72]).max() < 1e-9 and unserved_kw.max() < 1e-9
    assert battery_kw[12:72].max() < 0 < grid_kw[72:].min()
    assert drive(world, "greedy", 78)[1][:, 4].sum() > 100


def table(start, **columns):
    count = len(next(iter(columns.values())))
    return TimeTable("given.csv", TimeGrid(start, HOUR, count), columns, UTC)


def test_a_meter_of_another_year_and_zone_keeps_its_weekday_and_wall_clock():
    hour = np.arange(28 * 24)
    thursday_at_18 = 1.0 + 50 * (hour % 168 == 3 * 24 + 18)
    meter = table(datetime(2017, 2, 6, tzinfo=UTC), load_kw=thursday_at_18)
    world = world_of(files={"meters": [meter]})
    peak = world.grid.time(int(np.argmax(world.load_kw))).astimezone(world.community.timezone)
    assert (peak.date(), peak.hour) == (DAY, 18)


def test_prices_that_end_too_soon_are_refused():
    prices = table(datetime(2025, 2, 19, tzinfo=UTC), price=np.full(30, 0.1))
    with pytest.raises(InputError, match=r"given\.csv has no values .* 2025-02-20T06:00"):
        world_of(files={"prices": prices})
