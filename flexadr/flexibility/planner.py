"""The plan that best serves a site's objective within its limits."""

from dataclasses import replace

import numpy as np

from flexadr.core.timegrid import Floats
from flexadr.flexibility.check import replay_plan
from flexadr.flexibility.forecast import Forecast
from flexadr.flexibility.formulation import Formulation, formulate
from flexadr.flexibility.plan import AssetPlan, Plan, Shortfall
from flexadr.flexibility.problem import Problem, Rank
from flexadr.flexibility.requests import Requests
from flexadr.flexibility.site import Site, States
from flexadr.flexibility.solver.program import Program
from flexadr.flexibility.solver.search import Search, Solution

# Plans with and without an event differ in structure; each keeps a warm model of its own.
_WARM_MODELS = 3
_REPORTED_SHARE = 1e-5  # of a large miss; anything less is rounding


class Planner:
    """Plans one site again and again. Use it from one thread at a time.

    `site` may be replaced between plans, as when a model is refitted. With `exact`, branch and
    bound improves plans that have on/off decisions, negative prices or an export price above the
    import price; that takes tens of milliseconds and more. `time_limit_s` bounds each solver run;
    rounding that has taken a third of that in all goes on coarsely, and the plan is `cut_short`.
    """

    def __init__(self, site: Site, *, exact: bool = False, time_limit_s: float = 30.0) -> None:
        self.site = site
        self.exact = exact
        self.time_limit_s = time_limit_s
        self._searches: dict[tuple[float, ...], Search] = {}

    def plan(
        self, forecast: Forecast, states: States | None = None, requests: Requests | None = None
    ) -> Plan:
        """A plan for the forecast's steps, from `states` and, where silent, the starting states.

        What cannot be met is among the plan's shortfalls. Raises `InputError` for input that does
        not fit the site, and `PlanningError` if the solver fails; neither affects later plans.
        """
        requests = requests or Requests()
        posed = formulate(self.site, forecast, states, requests)
        solution = self._solve(posed.program)
        plan = _read_plan(posed, solution, requests)
        runs = replay_plan(self.site, posed.problem.horizon, posed.states, plan)
        return replace(plan, assets=runs)

    def _solve(self, program: Program) -> Solution:
        shape = (len(program.cost), len(program.bounds.row_low), self.time_limit_s)
        search = self._searches.pop(shape, None) or Search(self.time_limit_s)
        solution = search.solve(program, exact=self.exact, protected_rank=Rank.CHARGE)
        self._searches[shape] = search
        if len(self._searches) > _WARM_MODELS:
            del self._searches[next(iter(self._searches))]
        return solution


def _read_plan(posed: Formulation, solution: Solution, requests: Requests) -> Plan:
    problem, horizon, bounds = posed.problem, posed.problem.horizon, posed.program.bounds
    # Rounding takes away the solver's noise, so that idle is exactly zero.
    values = np.clip(solution.values.round(11), bounds.low, bounds.high) * posed.program.size
    grid_kw = posed.meter_kw.value(values)
    taken_kwh, fed_kwh = (np.maximum(side * grid_kw, 0) * horizon.step_h for side in (1, -1))
    energy_cost = float(horizon.price @ taken_kwh - horizon.export_price @ fed_kwh)
    demand_cost = max(0.0, (posed.demand_charge_per_kw * (grid_kw - requests.peak_so_far_kw)).max())
    running_cost = sum(each.value(values).sum() for each in problem.money)
    emitted_kg = sum(each.value(values).sum() for each in problem.co2_kg)
    return Plan(
        grid=horizon.grid,
        grid_kw=grid_kw,
        flexible_kw=grid_kw - posed.uncontrolled_kw,
        assets={
            name: AssetPlan(each.power_kw.value(values), each.state_values(values))
            for name, each in posed.assets.items()
        },
        cost=float(energy_cost + demand_cost + running_cost),
        energy_cost=energy_cost,
        co2_kg=float(horizon.co2_kg_kwh @ taken_kwh + emitted_kg),
        shortfalls=find_shortfalls(problem, values),
        cut_short=solution.cut_short,
        solution=solution.values,
    )


def find_shortfalls(problem: Problem, values: Floats) -> tuple[Shortfall, ...]:
    """Each run of steps in which a solution misses a soft limit, most important first."""
    grid, found = problem.horizon.grid, []
    for wish, missed in sorted(problem.misses, key=lambda each: each[0].rank):
        amounts = missed.value(values)
        short = amounts > _REPORTED_SHARE * wish.size
        if not short.any():
            continue
        edges = np.flatnonzero(np.diff(short, prepend=False, append=False))
        for first, last in edges.reshape(-1, 2):
            span, worst = (grid.time(first), grid.time(last)), float(amounts[first:last].max())
            found.append(Shortfall(wish.kind, wish.asset, *span, worst, wish.unit))
    return tuple(found)
