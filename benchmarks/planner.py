"""CPU time of plans and of the what-if map, the map beside the same problems through PuLP.

Usage: python benchmarks/planner.py [--sample N]. The sites and the forecast are made up.
"""

import argparse
import time
import warnings
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np
import pulp

from flexadr.core.timegrid import TimeGrid
from flexadr.flexibility.forecast import Forecast
from flexadr.flexibility.planner import Planner
from flexadr.flexibility.requests import Requests
from flexadr.flexibility.site import Site
from flexadr.flexibility.solver.remainder import Remainder
from flexadr.flexibility.what_if import what_if_map
from flexadr.ven.site_file import load_forecast, load_site_file

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
ON_OFF = {"on_off": True, "min_run": "30m", "min_rest": "30m"}


def cpu_s(work):
    began = time.process_time()
    result = work()
    return time.process_time() - began, result


def sites():
    home = load_site_file(EXAMPLES / "home.toml").site
    tables = {asset.name: asset.model_dump(exclude_unset=True) for asset in home.assets}

    def site(*assets):
        return Site(name="bench", timezone=home.timezone, grid=home.grid, assets=assets)

    battery, house, tank, car, roof, dishwasher = tables.values()
    switched = (house | ON_OFF, tank, car | {"min_power_kw": 4.1}, roof, dishwasher)
    return {
        "battery + zone + PV": site(battery, house, roof),
        "battery + zone + tank + EV + PV": site(battery, house, tank, car, roof),
        "the same, on/off zone, EV minimum, shiftable": site(battery, *switched),
    }


def rolled(day, steps):
    """The same day, repeating, seen from `steps` later."""
    grid = TimeGrid(day.grid.time(steps), day.grid.step, day.grid.count)
    return Forecast(grid, **{name: np.roll(each, -steps) for name, each in day.columns().items()})


def rolling_ms(site, day, steps, event=False):
    planner, states, spent = Planner(site), None, []
    for step in range(steps):
        forecast, requests = rolled(day, step), None
        if event:
            asked = np.full(day.grid.count, np.nan)
            asked[68 - step : 76 - step] = -np.inf
            requests = Requests(meter_max_kw=asked)
        seconds, plan = cpu_s(lambda f=forecast, s=states, r=requests: planner.plan(f, s, r))
        states = plan.states_after(0)
        spent.append(1000 * seconds)
    return f"{median(spent):.1f} ({max(spent):.0f})"


def through_pulp(program, cost, bounds):
    """Build one problem in PuLP and solve it with HiGHS; returns the objective."""
    problem = pulp.LpProblem("what_if", pulp.LpMinimize)
    columns = [
        problem.add_variable(f"x{number}", *(each if np.isfinite(each) else None for each in ends))
        for number, ends in enumerate(zip(bounds.low.tolist(), bounds.high.tolist(), strict=True))
    ]
    problem += pulp.LpAffineExpression(zip(columns, cost.tolist(), strict=True))
    rows = [{} for _ in bounds.row_low]
    matrix = program.matrix
    entries = zip(
        matrix.rows.tolist(), matrix.columns.tolist(), matrix.values.tolist(), strict=True
    )
    for row, column, value in entries:
        if value:
            rows[row][column] = rows[row].get(column, 0.0) + value
    for row, low, high in zip(rows, bounds.row_low.tolist(), bounds.row_high.tolist(), strict=True):
        total = pulp.LpAffineExpression((columns[column], value) for column, value in row.items())
        if low == high:
            problem += total == low
            continue
        if np.isfinite(low):
            problem += total >= low
        if np.isfinite(high):
            problem += total <= high
    problem.solve(pulp.HiGHS(msg=False))
    return pulp.value(problem.objective)


def map_problems(make_map):
    """Every problem that the map solves, with its optimum."""
    solved, solve = [], Remainder.solve

    def recording(model, cost, bounds, *, ties=True):
        problem = [model.program, cost + ties * model.program.tie, bounds.copy(), None]
        solved.append(problem)
        solution = solve(model, cost, bounds, ties=ties)
        problem[3] = problem[1] @ solution
        return solution

    Remainder.solve = recording
    try:
        make_map()
    finally:
        Remainder.solve = solve
    return solved


def compare_map(name, site, day, sample):
    planner = Planner(site)
    plan = planner.plan(day)

    def make_map():
        return what_if_map(planner, day, None, None, plan)

    ours_s = median(cpu_s(make_map)[0] for _ in range(3))
    problems = map_problems(make_map)
    chosen = problems[:: max(1, len(problems) // sample)] if sample else problems
    pulp_s, optima = cpu_s(lambda: [through_pulp(*problem[:3]) for problem in chosen])
    for problem, optimum in zip(chosen, optima, strict=True):
        if problem[3] is not None and abs(problem[3] - optimum) > 1e-3 * (1 + abs(optimum)):
            raise SystemExit(f"PuLP finds {optimum}, the map {problem[3]}")
    pulp_s *= len(problems) / len(chosen)
    print(
        f"{name:46}{ours_s:6.2f} s   PuLP {pulp_s:5.1f} s ({len(chosen)} of {len(problems)} timed)"
        f"   {pulp_s / ours_s:.0f} times"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sample", type=int, default=0, help="time only about N of PuLP's solves")
    sample = parser.parse_args().sample
    warnings.simplefilter("ignore", DeprecationWarning)
    by_name = sites()
    day, _ = load_forecast(EXAMPLES / "forecast.csv", next(iter(by_name.values())))
    negative = replace(day, price=day.price - 0.16, export_price=day.export_price - 0.16)
    print(
        "96 steps, ms of CPU: first plan; re-plan, median (worst); with an event; negative prices"
    )
    for name, site in by_name.items():
        cold_ms = 1000 * median(cpu_s(lambda s=site: Planner(s).plan(day))[0] for _ in range(5))
        rolling = (rolling_ms(site, *how) for how in ((day, 48), (day, 24, True), (negative, 24)))
        print(f"{name:46}{cold_ms:6.1f}", *(f"{each:>14}" for each in rolling))
    print("\nThe whole what-if map, CPU")
    for name, site in by_name.items():
        compare_map(name, site, day, sample)


if __name__ == "__main__":
    main()
