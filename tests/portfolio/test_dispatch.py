from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pydantic import TypeAdapter
from pytest import approx

from flexadr.core.errors import InputError
from flexadr.core.flexmap import Direction
from flexadr.core.timegrid import TimeGrid
from flexadr.portfolio.dispatch import Conditions, make_offer, redispatch
from flexadr.portfolio.fleet import Fleet
from flexadr.portfolio.schedule import Schedule
from flexadr.portfolio.tree import Level, Node, Tree
from tests.support.made_up_fleet import DAY_GRID, START, fleet_of, profile, site, varied_maps

ONE_HOUR = [10, 10, 0, 0]


def hour_of(kw):
    return profile(8, [kw] * 4)


def sure(fleet, **more):
    return Conditions(reliance=dict.fromkeys(fleet.sites, 1.0), margin=0, **more)


def asked(dispatch, period):
    return {name: kw[period] for name, kw in dispatch.schedule.by_site().items() if kw[period]}


def test_an_uneven_profile_in_both_directions_goes_to_the_cheapest_first():
    fleet = fleet_of(dear=site(10, cost=0.3), cheap=site(10, cost=0.1))
    wanted_kw = profile(8, [-4, -16, -8, -4]) + profile(40, [6, 6])
    offer = make_offer(fleet, wanted_kw, sure(fleet))
    assert offer.power_kw == approx(wanted_kw)
    assert asked(offer, 9) == approx({"cheap": -10, "dear": -6})
    assert offer.cost == approx((38 * 0.1 + 6 * 0.3) / 4)


def test_sites_take_turns_over_a_window_that_none_can_hold():
    fleet = fleet_of(**{name: site(ONE_HOUR, back_h=8) for name in "abcd"})
    offer = make_offer(fleet, profile(8, [-10] * 16), sure(fleet))
    assert not offer.shortfall_kw.any()
    assert [len(turn.power_kw) for turn in offer.schedule.turns] == [4] * 4
    assert len(offer.schedule.by_site()) == 4


def test_a_later_turn_covers_the_rebound_of_an_earlier_one():
    fleet = fleet_of(**{name: site(ONE_HOUR, back=1, back_h=2) for name in "abcd"})
    offer = make_offer(fleet, profile(8, [-10] * 8), sure(fleet))
    assert sum(asked(offer, 8).values()) == approx(-10)
    assert sum(asked(offer, 12).values()) == approx(-15)
    assert not offer.shortfall_kw.any()


def test_the_margin_follows_performance_and_a_dropped_site_is_left_out():
    fleet = fleet_of(good=site(10), new=site(10), dropped=site(10))
    offer = make_offer(fleet, hour_of(-99), Conditions(reliance={"good": 1, "dropped": 0}))
    assert asked(offer, 8) == approx({"good": -9, "new": -7.2})


def test_all_or_nothing_is_taken_whole_or_not_at_all():
    fleet = fleet_of(block=site(10, partial=False, cost=0), part=site(4))
    assert asked(make_offer(fleet, hour_of(-8), sure(fleet)), 8) == approx({"part": -4})
    offer = make_offer(fleet, hour_of(-12), sure(fleet))
    assert asked(offer, 8) == approx({"block": -10, "part": -2})
    assert offer.schedule.least_factor() == approx(10 / 12)
    part = redispatch(fleet, offer.schedule.scaled(0.9), hour_of(-10.8), START)
    assert asked(part, 8) == approx({"block": -10, "part": -0.8})
    small = redispatch(fleet, offer.schedule.scaled(0.25), hour_of(-3), START)
    assert asked(small, 8) == approx({"part": -3})


def test_what_is_reserved_is_not_sold_again():
    fleet = fleet_of(only=site([10, 10, 5, 2.5], back=1, back_h=2))
    first = make_offer(fleet, hour_of(-4), sure(fleet))
    after = sure(fleet, reserved=first.schedule.turns)

    def left(wanted_kw):
        return np.abs(make_offer(fleet, wanted_kw, after).power_kw).max()

    assert left(hour_of(-99)) == approx(6)
    assert left(profile(12, [-99] * 4)) == approx(5)  # both make one hold of two hours
    assert left(profile(16, [-99] * 4)) == 0  # a hold of three hours is less than is sold
    assert left(profile(12, [99] * 4)) == 0
    assert left(profile(20, [-99] * 4)) == approx(10)


def test_a_limit_in_the_tree_holds_for_offer_and_redispatch():
    fleet = fleet_of(a=site(10), b=site(10), c=site(10, cost=1))
    leaves = [Node(name, Level.CONNECTION, "feeder") for name in "ab"]
    conditions = sure(fleet, tree=Tree([Node("feeder", Level.FEEDER, None, 46), *leaves]))
    offer = make_offer(fleet, hour_of(12), conditions)
    assert asked(offer, 8) == approx({"a": 6, "c": 6})
    mended = redispatch(fleet, offer.schedule, hour_of(12), START, conditions, caps_kw={"c": 0})
    assert mended.power_kw[8] == approx(6)


def test_a_shortfall_is_spread_and_the_past_is_left_alone():
    fleet = fleet_of(a=site(10), b=site(20), c=site(4), spare=site(10, cost=1))
    conditions = Conditions(reliance=dict.fromkeys(fleet.sites, 1.0), margin=0.5)
    offer = make_offer(fleet, hour_of(-17), conditions)
    since = DAY_GRID.time(9) + timedelta(minutes=1)

    def without(**caps_kw):
        return redispatch(fleet, offer.schedule, hour_of(-17), since, conditions, caps_kw=caps_kw)

    assert asked(without(c=0), 9) == asked(offer, 9)
    assert asked(without(c=0.5), 10) == approx({"a": -5.5, "b": -11, "c": -0.5})
    assert asked(without(b=0), 10)["spare"] < -4
    assert not without(b=0).shortfall_kw.any()
    assert asked(without(a=0, b=0), 10) == approx({"c": -4, "spare": -10})


@pytest.mark.parametrize(("lost_kwh", "kw"), [(0.25, -10.5), (9, -10.8), (-9, -9.2)])
def test_lost_energy_is_made_up_within_the_bound(lost_kwh, kw):
    fleet = fleet_of(only=site(20))
    schedule = make_offer(fleet, hour_of(-10)).schedule
    mended = redispatch(fleet, schedule, hour_of(-10), DAY_GRID.time(10), lost_kwh=lost_kwh)
    assert mended.power_kw[8:12] == approx([-10, -10, kw, kw])


@settings(max_examples=15, phases=[Phase.generate])
@given(st.integers(0, 999), st.integers(1, 24), st.floats(1, 150), st.sampled_from(Direction))
def test_no_site_is_ever_asked_for_more_than_it_said(seed, periods, size_kw, direction):
    maps, random = varied_maps(20, seed), np.random.default_rng(seed)
    fleet = Fleet.of(maps, DAY_GRID)
    wanted_kw = profile(60, direction.sign * size_kw * random.uniform(0.5, 1, periods))
    first = make_offer(fleet, wanted_kw)
    second = make_offer(fleet, wanted_kw, Conditions(first.schedule.turns))
    gone = {turn.site: 0.0 for turn in first.schedule.turns[::3]}
    others = Conditions(second.schedule.turns)
    mended = redispatch(fleet, first.schedule, first.power_kw, START, others, caps_kw=gone)
    for each, most in ((first, 1), (second, 1), (mended, 1.03)):
        assert (np.abs(each.power_kw) <= most * np.abs(each.wanted_kw) + 0.002).all()
    assert not gone.keys() & mended.schedule.by_site().keys()
    both = Schedule(DAY_GRID, mended.schedule.turns + second.schedule.turns)
    total_kw = both.by_site()
    for turn in both.turns:
        start, offers = DAY_GRID.index(turn.start), maps[turn.site].offers(direction)
        said_kw = offers.power_held_kw(turn.end - turn.start)[start]
        assert turn.limit_kw <= said_kw + 1e-9
        own_kw = np.abs(total_kw[turn.site][start : start + len(turn.power_kw)])
        assert own_kw.max() <= offers.power_kw[start : start + len(own_kw), 0].max() + 1e-6
        assert max(turn.power_kw) <= turn.limit_kw + 1e-9
        assert turn.partial or own_kw == approx(said_kw)


def test_maps_on_other_grids_and_with_gaps():
    hourly = replace(site(10), grid=TimeGrid(START, timedelta(hours=1), 96))
    late = replace(site(10), grid=TimeGrid(DAY_GRID.time(10), DAY_GRID.step, 96))
    no_holds, no_baseline = site([3, np.nan, np.nan, np.nan]), site(10, baseline_kw=np.nan)
    fleet = fleet_of(hourly=hourly, late=late, no_holds=no_holds, no_baseline=no_baseline)
    offer = make_offer(fleet, hour_of(-99), sure(fleet))
    assert asked(offer, 8) == approx({"hourly": -10, "no_holds": -3})


def test_a_schedule_can_be_stored():
    schedule, adapter = make_offer(fleet_of(a=site(9)), hour_of(3)).schedule, TypeAdapter(Schedule)
    assert adapter.validate_json(adapter.dump_json(schedule)) == schedule


def test_no_sites_offer_nothing():
    offer = make_offer(fleet_of(), hour_of(-1))
    assert redispatch(fleet_of(), offer.schedule, hour_of(-1), START).shortfall_kw.sum() == 4


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: make_offer(fleet_of(), [1, 2]), "each of the 96 periods"),
        (lambda: make_offer(fleet_of(), hour_of(np.nan)), "finite"),
        (lambda: Conditions(margin=1), "margin"),
        (lambda: Conditions(reliance={"a": np.nan}), "reliance on 'a'"),
        (lambda: Fleet.of({}, TimeGrid(START, DAY_GRID.step, 401)), "split it"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_a_spread_offer_asks_every_divisible_site_in_proportion():
    fleet = fleet_of(
        cheap=site([30, 30, 0, 0], cost=0.01),
        dear=site(ONE_HOUR, cost=0.2),
        lump=site([2, 2, 0, 0], cost=0.0, partial=False),
    )
    asked_kw = make_offer(fleet, hour_of(-8), sure(fleet, spread=True)).schedule.by_site()
    assert {name: kw[8:12].mean() for name, kw in asked_kw.items()} == approx(
        {"cheap": -6, "dear": -2}
    )
    assert make_offer(fleet, hour_of(-42), sure(fleet, spread=True)).power_kw[8] == approx(-42)


def test_no_site_is_asked_for_what_costs_it_more_than_it_is_paid():
    fleet = fleet_of(cheap=site(ONE_HOUR, cost=0.05), dear=site(ONE_HOUR, cost=0.2))
    offer = make_offer(fleet, hour_of(-15), sure(fleet, pay_per_kwh=0.1))
    assert (list(offer.schedule.by_site()), offer.power_kw[8]) == (["cheap"], approx(-10))


def test_a_small_correction_changes_only_the_largest_turns():
    fleet = fleet_of(**{f"site-{n}": site(1.0 + n) for n in range(100)})
    ordered_kw = profile(8, [-2000] * 4)
    offer = make_offer(fleet, ordered_kw, Conditions(spread=True))
    for factor in (0.97, 1.03):
        mended = redispatch(fleet, offer.schedule, factor * ordered_kw, fleet.grid.time(8))
        changed = {turn.site for turn in set(mended.schedule.turns) - set(offer.schedule.turns)}
        assert changed == {f"site-{n}" for n in range(90, 100)}
        np.testing.assert_allclose(mended.power_kw, factor * ordered_kw)
