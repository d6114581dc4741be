from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from pytest import approx

from flexadr.portfolio.day_ahead import Goal, allocate, violations
from flexadr.portfolio.dispatch import Conditions
from flexadr.portfolio.fleet import Fleet
from flexadr.portfolio.schedule import Schedule
from flexadr.portfolio.tree import Level, Node, Tree
from tests.support.made_up_fleet import DAY_GRID, QUARTER, fleet_of, profile, site, varied_maps

ONE_HOUR = [10, 10, 0, 0]


def sure(fleet, **more):
    return Conditions(reliance=dict.fromkeys(fleet.sites, 1.0), margin=0, **more)


def feeder(fleet, limit_kw):
    leaves = [Node(name, Level.CONNECTION, "feeder") for name in fleet.sites]
    return Tree([Node("feeder", Level.FEEDER, import_limit_kw=limit_kw), *leaves])


def test_blocks_are_chosen_as_an_exhaustive_search_would():
    sizes_kw, costs = np.array([7, 5, 4, 3, 9, 2]), np.array([0.1, 0.12, 0.3, 0.2, 0.11, 0.25])
    pairs = enumerate(zip(sizes_kw, costs, strict=True))
    fleet = fleet_of(**{str(n): site(kw, cost=cost, partial=False) for n, (kw, cost) in pairs})
    found = allocate(fleet, Goal(1, profile(8, [-13] * 4)), gap=0)
    fitting = (taken for taken in product((0, 1), repeat=6) if sizes_kw @ taken == 13)
    assert found.value == approx(min(sizes_kw * costs @ taken for taken in fitting))
    assert (found.bound, found.gap) == approx((found.value, 0))


def test_sites_take_turns_and_one_that_would_lose_money_is_left_out():
    fleet = fleet_of(a=site(ONE_HOUR), b=site(ONE_HOUR), dear=site(ONE_HOUR, cost=0.5))
    wanted_kw = profile(8, [-10] * 12)
    found = allocate(fleet, Goal(0.2, wanted_kw), sure(fleet))
    assert found.schedule.by_site().keys() == {"a", "b"}
    assert found.shortfall_kw.sum() == approx(40)
    paid = allocate(fleet, Goal(0.2, wanted_kw, payment_per_kw=0.3), sure(fleet))
    assert not paid.shortfall_kw.any()


@pytest.mark.parametrize(("most", "back_h", "turns"), [(1, 1, 1), (2, 1, 2), (2, 4, 1)])
def test_activations_are_capped_and_wait_for_the_rebound(most, back_h, turns):
    fleet = fleet_of(a=site(ONE_HOUR, back=0.1, back_h=back_h))
    goal = Goal(1, profile(8, [-10] * 4) + profile(20, [-10] * 4), activations_per_day=most)
    assert len(allocate(fleet, goal, sure(fleet)).schedule.turns) == turns


def test_reserved_turns_count_toward_the_cap():
    fleet = fleet_of(a=site(ONE_HOUR))
    sold = allocate(fleet, Goal(1, profile(8, [-5] * 4))).schedule.turns
    assert sold
    assert not allocate(fleet, Goal(1, profile(40, [-5] * 4)), Conditions(sold)).schedule.turns


def test_co2_counts_the_rebound_which_stays_within_the_limit():
    fleet = fleet_of(a=site(ONE_HOUR, back=1, back_h=1))
    co2 = 0.3 + profile(8, [0.3] * 8) + profile(12, [-0.1] * 4) + profile(16, [-0.1] * 4)
    free = allocate(fleet, Goal(1, co2_kg_per_kwh=co2), sure(fleet))
    assert free.value == approx(10 * (0.3 - 0.6))
    held = allocate(fleet, Goal(1, co2_kg_per_kwh=co2), sure(fleet, tree=feeder(fleet, 24)))
    assert held.schedule.change_kw().max() == approx(4)
    assert held.value == approx(4 * (0.3 - 0.6))


def test_a_varied_fleet_comes_within_the_gap_asked_for():
    fleet = Fleet.of(varied_maps(80), DAY_GRID)
    wanted_kw = profile(68, np.linspace(-40, -60, 8))
    conditions = Conditions(tree=feeder(fleet, 1.05 * fleet.baseline_kw.sum(axis=0).max()))
    found = allocate(fleet, Goal(0.25, wanted_kw, activations_per_day=2), conditions, gap=0.05)
    assert not found.shortfall_kw.any()
    assert found.bound - 1e-6 <= found.schedule.cost <= 1.05 * found.bound


def test_a_time_out_is_not_taken_for_the_optimum():
    fleet = Fleet.of(varied_maps(300), DAY_GRID)
    goal = Goal(0.25, profile(68, [-200] * 16))
    found = allocate(fleet, goal, seconds=1e-6)
    assert found.gap > 0.005
    assert not violations(fleet, found.schedule, goal)


def test_no_sites_leave_everything_short():
    assert allocate(fleet_of(), Goal(1, profile(8, [-1]))).shortfall_kw.sum() == 1


def test_the_check_finds_each_broken_rule():
    fleet = fleet_of(a=site(10, partial=False, back=1, back_h=1))
    goal = Goal(1, profile(8, [-10] * 4))
    (turn,) = allocate(fleet, goal).schedule.turns

    def faults(*turns, goal=goal, tree=None):
        return "; ".join(violations(fleet, Schedule(DAY_GRID, turns), goal, Conditions(tree=tree)))

    again = replace(turn, start=turn.end + QUARTER)
    assert faults(turn) == ""
    assert "counted on for 10" in faults(replace(turn, power_kw=(11,) * 4))
    assert "too much" in faults(replace(turn, power_kw=(11,) * 4))
    assert "all-or-nothing" in faults(replace(turn, power_kw=(9,) * 4))
    assert "another rebound" in faults(replace(turn, rebound_share=0))
    assert "no map" in faults(replace(turn, site="b"))
    assert "lose money" in faults(turn, goal=replace(goal, payment_per_kwh={"a": 0.05}))
    assert "too often" in faults(turn, again)
    assert "its rebound" in faults(turn, again)
    assert "feeder passes its limit by 5" in faults(turn, tree=feeder(fleet, 25))
