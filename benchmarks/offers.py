"""How often a site keeps its offers, and how much of what is possible it dares to offer.

python benchmarks/offers.py [--entries 200] [--sites 10] [--estimator what-if] [--seed 0]

Simulated buildings run on measured loads, prices and weather. Every few hours a random entry of the
map (start, direction, hold) is activated whole in a copy of the site, as the VTN does it: a target
at the meter against the baseline. Its outcome goes into the site's record of error.
"""

import argparse
import copy
import random
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np
from scipy.optimize import linprog

from flexadr.adapters.devices.interface import Setpoint
from flexadr.adapters.files import read_table
from flexadr.core.flexmap import HOLDS, Direction
from flexadr.core.series import Series
from flexadr.core.signal import SignalKind, SignalSpan
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import HOUR
from flexadr.flexibility.estimators.settings import EstimatorSettings
from flexadr.flexibility.signals.verdict import CannotHelpError
from flexadr.simulation.scenario import STEP, Inputs, Scenario
from flexadr.simulation.surroundings import TICK

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
DAYS, ENTRIES_A_MAP = 6, 4
COMFORT_KH = 0.1  # the most discomfort that an activation may add


def spans_of(kind, series, event_id):
    pairs = zip(series.grid.times(), series.values.tolist(), strict=True)
    return [SignalSpan(kind, value, "", at, at + series.grid.step, event_id) for at, value in pairs]


def possible_kw(building, window, baseline_kw, direction):
    """The most that the true building can hold from its true state, knowing all that is to come.

    A linear programme over the simulator's own response, found by pulsing its heat pump.
    """
    zone, battery, count = building.site.asset("zone"), building.site.asset("battery"), window.count

    def response(pulse_step=None, cooling=False):
        run = copy.deepcopy(building)
        for step in range(count):
            power_kw = zone.power_kw * (step == pulse_step)
            run.setpoints = {"zone": Setpoint(power_kw, {"cooling": float(cooling)})}
            run.run_to(window.time(step + 1))
        ends = TimeGrid(window.start, TICK, count * (STEP // TICK))
        return run.state("zone").on(ends)[STEP // TICK - 1 :: STEP // TICK], run.grid_kw.on(window)

    idle_c, idle_kw = response()
    soc = building.state("battery").on(TimeGrid(window.start - TICK, TICK, 1))[0]
    eye, sums = np.eye(count), np.tril(np.ones((count, count))) * window.step_h
    stored = np.hstack((0 * eye, sums * battery.efficiency, -sums / battery.efficiency))
    stored /= battery.capacity_kwh
    best_kw = 0.0
    for cooling in (False, True):
        pulses = [response(step, cooling)[0] - idle_c for step in range(count)]
        warmed = np.hstack((np.array(pulses).T / zone.power_kw, 0 * eye, 0 * eye))
        rows = np.vstack((warmed, -warmed, stored, -stored))
        limits = [zone.comfort_c[1] - idle_c, idle_c - zone.comfort_c[0]]
        limits += [np.full(count, battery.max_soc - soc), np.full(count, soc - battery.min_soc)]
        found = linprog(
            [0] * 3 * count + [-1],
            np.pad(rows, ((0, 0), (0, 1))),
            np.concatenate(limits),
            np.hstack((eye, eye, -eye, np.full((count, 1), -direction.sign))),
            baseline_kw - idle_kw,
            [(0, zone.power_kw)] * count + [(0, battery.power_kw)] * 2 * count + [(0, None)],
        )
        best_kw = max(best_kw, -found.fun if found.success else 0.0)
    return best_kw


@dataclass
class Trial:
    """Powers are in units of the site's mean load."""

    window: TimeGrid
    direction: Direction
    baseline_kw: np.ndarray
    lead_h: float
    offer: float
    possible: float = np.nan
    delivered: float = 0.0
    discomfort_kh: float = 0.0
    outcome: tuple = ()

    @property
    def kept(self) -> bool:
        return self.delivered >= 0.9 * self.offer and self.discomfort_kh <= COMFORT_KH


def activate(member, now, prices, trial, mean_kw):
    """In a copy of the site. One that opts out has delivered nothing."""
    twin, window, sign = member.twin(), trial.window, trial.direction.sign
    targets_kw = Series(window, trial.baseline_kw + sign * trial.offer * mean_kw)
    spans = prices + spans_of(SignalKind.SETPOINT, targets_kw, "entry")
    try:
        twin.controller.decide("entry", spans)
    except CannotHelpError:
        return
    twin.run(now + TICK, window.end + HOUR, spans)
    change_kw = twin.building.grid_kw.on(window) - trial.baseline_kw
    trial.delivered = sign * change_kw.mean() / mean_kw
    trial.discomfort_kh = twin.building.discomfort_kh(
        TimeGrid(window.start, STEP, window.count + 4)
    )
    known = len(member.controller.offers.record.deliveries)
    trial.outcome = twin.controller.offers.record.deliveries[known:]


def run_site(scenario, estimator, wanted, draw):
    member, mean_kw = scenario.member(0, estimator)
    prices = spans_of(SignalKind.PRICE, scenario.price, "prices")
    prices += spans_of(SignalKind.EXPORT_PRICE, scenario.export_price, "prices")
    offers, trials, next_map = member.controller.offers, [], scenario.span.start + 12 * HOUR
    for now in scenario.span.times():
        building = member.building
        building.run_to(now)
        for trial in trials:
            if trial.window.start == now:
                most_kw = possible_kw(building, trial.window, trial.baseline_kw, trial.direction)
                trial.possible = most_kw / mean_kw
            if trial.window.end == now:
                deliveries = offers.record.deliveries + trial.outcome
                offers.record = replace(offers.record, deliveries=deliveries)
        member.run(now, now + TICK, prices)
        activated = sum(trial.offer > 0 for trial in trials)
        if now >= next_map and activated < wanted:
            next_map, offered = now + draw.randrange(12, 28) * STEP, member.controller.flexibility()
            for _ in range(min(ENTRIES_A_MAP, wanted - activated)):
                direction, column = draw.choice(list(Direction)), draw.randrange(len(HOLDS))
                count = HOLDS[column] // STEP
                first = draw.randrange(offered.grid.count - count) + 1
                window = TimeGrid(offered.grid.time(first), STEP, count)
                offer = offered.offers(direction).power_kw[first, column] / mean_kw
                baseline_kw = offered.baseline_kw[first : first + count]
                trials.append(Trial(window, direction, baseline_kw, first / 4, offer))
                if offer > 0:
                    activate(member, now, prices, trials[-1], mean_kw)
        elif activated >= wanted and all(trial.window.start <= now for trial in trials):
            break
        member.run(now + TICK, now + STEP, prices)
    return [trial for trial in trials if np.isfinite(trial.possible)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--estimator", default="what-if")
    parser.add_argument("--each", action="store_true", help="print every entry")
    for name, default in (("entries", 200), ("sites", 10), ("seed", 0)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    estimator = EstimatorSettings(estimator=options.estimator)
    market = read_table(options.data / "markets" / "gb_2019.csv.gz")
    draw, trials = random.Random(options.seed), []
    meters = draw.sample(sorted(options.data.glob("meters/cam_b*.csv.gz")), options.sites)
    for number, path in enumerate(meters):
        start = date(2019, 1, 1) + timedelta(days=(number + draw.random()) * 350 // options.sites)
        inputs = Inputs([read_table(path)], market, market, None, DAYS, start, number, TICK)
        found = run_site(Scenario(inputs), estimator, options.entries // options.sites, draw)
        for each in found if options.each else ():
            figures = (each.lead_h, each.offer, each.possible, each.delivered, each.discomfort_kh)
            print(" ", each.direction, each.window.count, *(f"{value:6.2f}" for value in figures))
        print(start, path.name, summary(found), flush=True)
        trials += found
    print("all:", summary(trials))


def summary(trials) -> str:
    activated = [trial for trial in trials if trial.offer > 0]
    kept = sum(trial.kept for trial in activated)
    share = sum(trial.offer for trial in trials) / sum(trial.possible for trial in trials)
    return (
        f"{kept} of {len(activated)} offers kept; over all {len(trials)} entries drawn, "
        f"offers are {share:.0%} of what was possible"
    )


if __name__ == "__main__":
    main()
