"""CPU time of offers, re-dispatch and day-ahead allocation, on varied made-up maps."""

import argparse
import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from made_up_fleet import DAY_GRID, profile, varied_maps

from flexadr.core.series import Series
from flexadr.portfolio.day_ahead import Goal, allocate
from flexadr.portfolio.dispatch import Conditions, make_offer, redispatch
from flexadr.portfolio.fleet import Fleet
from flexadr.portfolio.tree import Level, Node, Tree

EVENING = 68


def evening(kw):
    """An uneven decrease from 17:00 to 21:00."""
    return profile(EVENING, -kw * (0.7 + 0.3 * np.sin(np.linspace(0, np.pi, 16))))


def offers(sites, seed):
    maps, random = varied_maps(sites, seed), np.random.default_rng(seed)
    conditions = Conditions(reliance={site: random.uniform(0.6, 1) for site in maps})
    for label, kw_per_site in (("light", 0.5), ("heavy", 1.5), ("more than there is", 9)):
        wanted_kw, started = evening(kw_per_site * sites), time.process_time()
        offer = make_offer(Fleet.of(maps, DAY_GRID), wanted_kw, conditions)
        offered = time.process_time()
        gone = {turn.site: 0.0 for turn in offer.schedule.turns[::10]}
        fleet, since = Fleet.of(maps, DAY_GRID), DAY_GRID.time(EVENING + 2)
        mended = redispatch(fleet, offer.schedule, offer.power_kw, since, conditions, caps_kw=gone)
        done = time.process_time()
        met = mended.power_kw[EVENING + 2 :].sum() / offer.power_kw[EVENING + 2 :].sum()
        print(
            f"{label}: offer {offered - started:.2f} s, {len(offer.schedule.turns)} turns, "
            f"{offer.power_kw.sum() / wanted_kw.sum():.0%} of the request; "
            f"re-dispatch {done - offered:.2f} s, {met:.1%} of the order"
        )


def feeders(fleet, size=50):
    """Each may take 15 % more than its baseline in any period, so that rebound meets the limit."""
    nodes = [Node("point", Level.CONGESTION_POINT)]
    for first in range(0, len(fleet.sites), size):
        limit = Series(DAY_GRID, 1.15 * fleet.baseline_kw[first : first + size].sum(axis=0))
        nodes.append(Node(f"feeder-{first}", Level.FEEDER, "point", import_limit_kw=limit))
        members = fleet.sites[first : first + size]
        nodes += [Node(site, Level.CONNECTION, f"feeder-{first}") for site in members]
    return Tree(nodes)


def allocations(sites, seed):
    maps, hours = varied_maps(sites, seed), np.arange(96) / 4
    co2 = 0.3 + 0.12 * np.cos((hours - 19) * np.pi / 12) + 0.05 * np.cos(hours * np.pi / 4)
    wanted_kw = evening(0.7 * sites) + profile(44, [0.5 * sites] * 8)
    goals = {
        "two requests, least cost": Goal(0.25, wanted_kw, activations_per_day=2),
        "two requests, least CO2": Goal(0.25, wanted_kw, co2, activations_per_day=2),
        "no request, least CO2": Goal(0.25, co2_kg_per_kwh=co2),
    }
    for label, goal in goals.items():
        started, fleet = time.process_time(), Fleet.of(maps, DAY_GRID)
        found = allocate(fleet, goal, Conditions(tree=feeders(fleet)))
        print(
            f"{label}: {time.process_time() - started:.1f} s, value {found.value:.1f}, gap "
            f"{found.gap:.2%}, short by {found.shortfall_kw.sum() * DAY_GRID.step_h:.1f} kWh"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--offer-sites", type=int, default=10_000)
    parser.add_argument("--allocation-sites", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if arguments.offer_sites:
        offers(arguments.offer_sites, arguments.seed)
    if arguments.allocation_sites:
        allocations(arguments.allocation_sites, arguments.seed)
