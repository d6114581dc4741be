"""Entries of the map are tested by activating them in the planner."""

from dataclasses import replace

import numpy as np
import pytest

from flexadr.core.errors import InputError
from flexadr.core.flexmap import HOLDS, Direction
from flexadr.flexibility.planner import Planner
from flexadr.flexibility.requests import Requests
from flexadr.flexibility.what_if import what_if_map
from tests.support.planning import (
    BATTERY,
    EV,
    ON_OFF_ZONE,
    PV,
    TANK,
    WASHER,
    ZONE,
    during,
    kinds,
    make_forecast,
    make_site,
)

DAY = replace(make_forecast(step_minutes=30), end_price=0.2)


def mapped(*assets, forecast=DAY, requests=None, grid=None, **options):
    planner = Planner(make_site(*assets, grid=grid or {}))
    plan = planner.plan(forecast, None, requests)
    return planner, plan, what_if_map(planner, forecast, None, requests, plan, **options)


def activate(planner, plan, start, hold, change_kw, bound="meter_kw"):
    """Follow the plan up to `start`, then ask for the change."""
    grid = replace(DAY.grid, start=DAY.grid.time(start), count=DAY.grid.count - start)
    asked_kw = during(0, -(-hold // grid.step), change_kw, grid.count) + plan.grid_kw[start:]
    states = plan.states_after(start - 1) if start else None
    return planner.plan(DAY.on(grid), states, Requests(**{bound: asked_kw}))


def test_entries_can_be_delivered_and_no_more_than_they_offer():
    planner, plan, flexibility = mapped(BATTERY, ZONE, TANK, EV, PV, grid={"import_limit_kw": 12})
    assert flexibility.baseline_kw == pytest.approx(plan.grid_kw)
    for start in range(0, 40, 3):
        for direction in Direction:
            column = (start + direction.sign) % len(HOLDS)
            offer_kw = flexibility.offers(direction).power_kw[start, column]
            # A plan can take a little more by cycling the battery, which the map does not offer.
            too_much_kw = offer_kw + (0.3 if direction is Direction.INCREASE else 0.01)
            for asked_kw, missed in ((offer_kw - 1e-6, set()), (too_much_kw, {"event"})):
                activated = activate(planner, plan, start, HOLDS[column], direction.sign * asked_kw)
                assert kinds(activated) == missed, (start, direction, column)


def test_cost_and_rebound_are_those_of_the_activated_plan():
    planner, plan, flexibility = mapped(ZONE)
    checked = 0
    for direction in Direction:
        offers = flexibility.offers(direction)
        for start in np.flatnonzero(offers.power_kw[:, 1] > 0.1)[::5]:
            offer_kw = offers.power_kw[start, 1] - 1e-6
            activated = activate(planner, plan, start, HOLDS[1], direction.sign * offer_kw)
            kept = activate(planner, plan, start, HOLDS[1], np.nan)
            back_kwh = -direction.sign * (activated.grid_kw - kept.grid_kw)[2:].sum() / 2
            added = (activated.cost - kept.cost) / offer_kw
            assert offers.cost_per_kwh[start] == pytest.approx(added, abs=1e-3)
            assert offers.rebound_kwh[start] == pytest.approx(max(back_kwh, 0), abs=0.01)
            assert (offers.rebound_h[start] > 0) == (back_kwh > 1e-3)
            checked += 1
    assert checked > 8


def test_an_idle_battery_offers_what_the_closed_form_gives():
    flat = make_forecast(price=0.2, pv_kw=0)
    *_, flexibility = mapped(BATTERY, forecast=flat, periods=2)
    hours = np.array([0.25, 1, 2, 4])
    assert flexibility.increase.power_kw[1] == pytest.approx(np.minimum(4, 5 / 0.95 / hours))
    assert flexibility.decrease.power_kw[1] == pytest.approx(np.minimum(4, 4 * 0.95 / hours))
    assert flexibility.increase.partial[:2].all()
    assert np.isnan(flexibility.increase.power_kw[2:]).all()
    *_, careful = mapped(BATTERY, forecast=flat, periods=1, margin_soc=0.1)
    assert careful.decrease.power_kw[0, -1] == pytest.approx(3 * 0.95 / 4)


def test_a_margin_narrows_the_comfort_band_and_holds_past_the_end_are_unknown():
    *_, bold = mapped(ZONE)
    *_, careful = mapped(ZONE, margin_k=1)
    assert np.nansum(careful.increase.power_kw) < 0.95 * np.nansum(bold.increase.power_kw)
    assert np.isnan(bold.increase.power_kw[-3]).tolist() == [False, False, True, True]
    assert not (np.diff(bold.increase.power_kw) > 1e-9).any()


def test_an_accepted_event_is_not_offered_again_nor_put_at_risk():
    accepted = Requests(meter_kw=during(2, 6, -2.4, 48))
    flat = make_forecast(step_minutes=30, price=0.2, load_kw=1, pv_kw=0)
    _, plan, flexibility = mapped(BATTERY, forecast=flat, requests=accepted, periods=6)
    assert not flexibility.increase.power_kw[2:6].any()
    assert not flexibility.decrease.power_kw[2:6].any()
    assert plan.flexible_kw[1] > 0
    assert flexibility.decrease.power_kw[1, 0] == 0


def test_on_off_devices_offer_all_or_nothing_and_can_deliver_it():
    planner, plan, flexibility = mapped(ON_OFF_ZONE, WASHER)
    for direction, bound in zip(Direction, ("meter_min_kw", "meter_max_kw"), strict=True):
        offers = flexibility.offers(direction)
        starts = np.flatnonzero(offers.power_kw[:, 1] > 0)
        assert len(starts) >= 4
        assert not offers.partial[starts].any()
        for start in starts[:: len(starts) // 4]:
            offer_kw = offers.power_kw[start, 1]
            assert round(offer_kw, 5) in (1, 2, 3, 5)
            change_kw = direction.sign * (offer_kw - 1e-6)
            assert not activate(planner, plan, start, HOLDS[1], change_kw, bound).shortfalls


def test_a_plan_from_other_inputs_is_refused():
    planner = Planner(make_site(BATTERY))
    with pytest.raises(InputError, match="not made from"):
        what_if_map(planner, DAY, None, Requests(meter_kw=during(0, 2, 1, 48)), planner.plan(DAY))
