"""A simulated building says what it would take if it dropped its setpoint, and then does."""

from flexadr.core.event import Event
from flexadr.core.series import Series
from flexadr.core.signal import Interval, Signal, SignalKind
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import HOUR, MINUTE
from flexadr.simulation.scenario import Inputs, Scenario


def test_the_own_plan_foretells_the_meter_better_than_the_frozen_baseline():
    scenario = Scenario(Inputs(sites=1))
    member, usual_kw = scenario.member(0, step=30 * MINUTE)
    controller, around, midnight = member.controller, member.building.around, scenario.span.start
    start = midnight + HOUR
    member.run(midnight, start, [])
    assert controller.own_plan(start - 5 * MINUTE) is None

    plan, rest = controller.situation.plan, TimeGrid(start + 20 * MINUTE, 40 * MINUTE, 1)
    baseline_kw = Series(plan.grid, plan.grid_kw).on(rest)[0]
    target = Signal(SignalKind.SETPOINT, (Interval(HOUR, baseline_kw + usual_kw / 5),), "kW")
    around.load_kw[around.grid.index(start) :] += usual_kw / 3  # which no forecast has
    member.run(start, rest.start, Event("order", start, (target,)).spans())
    foretold_kw = controller.own_plan(rest.start - 5 * MINUTE).on(rest)[0]
    member.run(rest.start, rest.end, [])

    true_kw = member.building.grid_kw.on(rest)[0]
    assert abs(true_kw - baseline_kw) > usual_kw / 5
    assert abs(true_kw - foretold_kw) < abs(true_kw - baseline_kw) / 2
