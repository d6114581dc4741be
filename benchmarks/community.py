"""Thirty simulated houses under our control and under the Schoonschip thesis's methods.

python benchmarks/community.py [--part year|dial|loop|outage]... [--days 7]

Day-ahead prices are Dutch (2023), the weather is Bedford's (2019), and household loads are ten
Californian homes', scaled to the thesis's yearly use. Imbalance prices and hot water are made up.
"""

import argparse
import sys
import time
from datetime import date, datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np
import pulp

from flexadr.adapters.files import read_table
from flexadr.cli.output import print_table
from flexadr.core.series import Series
from flexadr.portfolio.community.day_ahead import plan_programme
from flexadr.simulation.community.compare import HEADER, table_rows
from flexadr.simulation.community.daily_lp import DailyLp, PooledBattery
from flexadr.simulation.community.made_up import thirty_houses
from flexadr.simulation.community.methods import Ours, Reference, Thesis
from flexadr.simulation.community.run import Run
from flexadr.simulation.community.world import Inputs, World

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
# The second Monday of a month in each season.
WEEKS = [(1, 9), (4, 10), (7, 10), (10, 9)]
# Ours by the community's settings, and the thesis's.
METHODS = {
    "ours, dial 1": {"dial": 1},
    "greedy": Thesis(greedy=True),
    **{f"LP most solar, setting {setting}": Thesis(setting=setting) for setting in range(5)},
    "LP fine 0.0001": Thesis(fine=1e-4, alpha=1),
    "ours, dial 0": {"dial": 0},
    "ours passive, dial 1": {"dial": 1, "passive_balancing": True},
    "LP fine 0.0001, setting 3": Thesis(fine=1e-4, alpha=1, setting=3),
    "LP fine 0.03": Thesis(fine=0.03, alpha=1),
    "ours, dial 0.5": {"dial": 0.5},
    "ours passive, dial 0": {"dial": 0, "passive_balancing": True},
    "LP fine 0.0001, no wear": Thesis(fine=1e-4, alpha=1, prices_wear=False),
    "LP most solar, setting 3 without foresight": Thesis(setting=3, foresight=False),
    "LP most solar, setting 3 without coils": Thesis(setting=3, with_coils=False),
}


def world_maker(data):
    files = {
        "prices": read_table(data / "markets" / "nl_2023.csv.gz"),
        "weather": read_table(data / "markets" / "gb_2019.csv.gz"),
        "meters": [read_table(path) for path in sorted(data.glob("meters/home_*.csv.gz"))],
    }

    def make(start, days, outage=None):
        return World(thirty_houses(), Inputs(start, days, outage=outage, **files))

    return make


def independent_optimum(net_kw, price, start_kwh, fine):
    """The thesis's LP written anew, and solved by CBC where PuLP ships it."""
    problem, stored, cost = pulp.LpProblem("day"), start_kwh, 0
    for hour, each in enumerate(price.tolist()):
        bought, sold = (problem.add_variable(f"{side}{hour}", 0, 136) for side in "ie")
        cost += (each + fine) * bought - each * sold
        for step in range(4 * hour, 4 * hour + 4):
            charge, discharge = (problem.add_variable(f"{side}{step}", 0, 135) for side in "cd")
            slack, after = (problem.add_variable(f"{n}{step}", 0, top) for n, top in _TOPS)
            problem += discharge + bought + slack == float(net_kw[step]) + charge + sold
            problem += after == stored + (0.98 * charge - discharge / 0.98) * 0.25
            stored, cost = after, cost + 100 * 0.25 * slack
    problem += cost
    solver = getattr(pulp, "PULP_CBC_CMD", pulp.HiGHS)(msg=False)
    problem.solve(solver)
    return pulp.value(problem.objective), solver.name


_TOPS = (("s", None), ("b", 265))


def year(make, _):
    world, fine = make(date(2023, 1, 1), 365), 0.05
    periods = world.price.grid
    expected = world.forecast.on(periods)
    # Pumps by degree hours and hot water, at usual COPs.
    heat_kw = np.maximum(5.2 * (16 - expected.outdoor_c) - 0.21 * expected.solar_w_m2, 0) / 4.2
    heat_kw += Series(world.grid, world.expected.hot_water_kw[: world.grid.count]).on(periods) / 3
    net_kw = expected.load_kw + heat_kw - expected.pv_kw
    edges = [periods.index(midnight) for midnight in world.midnights[1:]]
    days = [(net_kw[a:b], world.price.values[a:b:4]) for a, b in pairwise(edges)]
    began, lp, starts, optima = time.process_time(), DailyLp(PooledBattery(), fine, 1.0), [0.0], []
    for day_kw, price in days:
        schedule = lp.solve(day_kw, price, starts[-1])
        starts.append(float(schedule.stored_kwh[-1]))
        optima.append(schedule.objective)
    took_s = time.process_time() - began
    checked = {at: independent_optimum(*days[at], starts[at], fine) for at in range(0, 365, 7)}
    gap = max(abs(optimum - optima[at]) for at, (optimum, _) in checked.items())
    print(f"{len(days)} chained daily LPs: {took_s:.2f} s of CPU, objective {sum(optima):.2f}")
    print(f"{len(checked)} days against {checked[0][1]}: largest difference {gap:.1e}")
    for name, real_kw in (("load_kw", world.load_kw), ("pv_kw", world.pv_kw)):
        real_kw = Series(world.grid, real_kw[: world.grid.count]).on(periods)
        error = np.sqrt(np.mean((getattr(expected, name) - real_kw) ** 2)) / real_kw.mean()
        print(f"{name}: {real_kw.mean() * 8.76:.0f} MWh a year, forecast CV {error:.0%}")


def chained(world, community):
    plans = [plan_programme(community, world.day_forecast(0))]
    for day in range(1, world.inputs.days + 1):
        stores = plans[-1].stores_at(world.midnights[day])
        plans.append(plan_programme(community, world.day_forecast(day), stores))
    return plans[1:]


def dial(make, days):
    """Day-ahead only: each day starts where the last one's programme ends."""
    worlds, rows = [make(date(2023, *week), days) for week in WEEKS], []
    for setting in (0, 0.2, 0.4, 0.6, 0.8, 1):
        community = thirty_houses().model_copy(update={"dial": setting})
        plans = [plan for world in worlds for plan in chained(world, community)]
        own = sum(each.columns["own_solar_kw"].sum() for each in plans)
        used = sum((each.columns["load_kw"] + each.columns["heat_kw"]).sum() for each in plans)
        cost = sum(each.energy_cost + each.wear_cost for each in plans)
        rows.append([f"{setting:.1f}", f"{own / used:.1%}", f"{cost:.2f}"])
    print_table(["dial", "solar planned", "cost"], rows)


def cost_at(share, outcomes):
    """On the lines between our runs, the least cost with at least that solar share."""
    points = sorted((each.solar_share, each.cost) for each in outcomes)
    shares, costs = np.array(points).T
    if share > shares[-1]:
        return "not reached"
    return f"{min(np.interp(share, shares, costs), *costs[shares >= share]):.0f}"


def total(worlds, method):
    def control(world):
        if isinstance(method, Thesis):
            return Reference(world, method)
        return Ours(world, world.community.model_copy(update=method))

    first, *others = (Run(control(world)).outcome() for world in worlds)
    return sum(others, first)


def loop(make, days):
    worlds, totals = [make(date(2023, *week), days) for week in WEEKS], {}
    for name, method in METHODS.items():
        totals[name] = total(worlds, method)
        print(f"{name}: {totals[name]}", file=sys.stderr, flush=True)
    print_table(HEADER, table_rows(totals))
    kept = [got for name, got in totals.items() if name.startswith("ours,")]
    passive = [got for name, got in totals.items() if name.startswith("ours passive")]
    print()
    print_table(
        ["method", "realised/planned", "MWh", "K over setpoint", "cost", "ours", "ours passive"],
        (
            [
                name,
                f"{got.solar_share / got.planned_solar_share:.1%}",
                f"{got.used_kwh / 1000:.2f}",
                f"{got.warmth_kh / got.hours:.2f}",
                f"{got.cost:.0f}",
                *(cost_at(got.solar_share, ours) for ours in (kept, passive)),
            ]
            for name, got in totals.items()
        ),
    )


def outage(make, _):
    """From 19:00 to 22:00 on a day in each season, with half of our battery in reserve."""
    begins = [datetime(2023, *week, 19, tzinfo=thirty_houses().timezone) for week in WEEKS]
    worlds = [make(at.date(), 1, (at, at + timedelta(hours=3))) for at in begins]
    methods = {
        "ours, reserve 0.5": {"reserve_soc": 0.5},
        "greedy": Thesis(greedy=True),
        "LP most solar": Thesis(),
    }
    print_table(HEADER, table_rows({name: total(worlds, each) for name, each in methods.items()}))


def main():
    parts = {part.__name__: part for part in (year, dial, outage, loop)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--part", action="append", choices=parts)
    parser.add_argument("--days", type=int, default=7, help="of each week in the closed loop")
    options = parser.parse_args()
    make = world_maker(options.data)
    for name in options.part or parts:
        began = time.process_time()
        parts[name](make, options.days)
        print(f"({name}: {time.process_time() - began:.0f} s of CPU)\n", flush=True)


if __name__ == "__main__":
    main()
