"""One site's problem: its assets, the meter that joins them, the objective and the requests."""

from dataclasses import dataclass

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.timegrid import Floats
from flexadr.flexibility.assets.base import Contribution, State
from flexadr.flexibility.forecast import Forecast
from flexadr.flexibility.problem import Problem, Rank, Wish
from flexadr.flexibility.requests import Requests
from flexadr.flexibility.site import Site, States
from flexadr.flexibility.solver.expression import Expression
from flexadr.flexibility.solver.program import PairKind, Program

MAX_STEPS = 3000
MAX_SWITCHED_STEPS = 700
MAX_ASSET_STEPS = 20_000
_LIMIT_WEIGHT = 4.0  # an event's limit against an event's target


@dataclass(frozen=True, slots=True, eq=False)
class Formulation:
    """`lowest_kw` and `highest_kw` bound the meter by rated powers alone."""

    problem: Problem
    program: Program
    states: dict[str, State]
    assets: dict[str, Contribution]
    meter_kw: Expression
    uncontrolled_kw: Floats
    lowest_kw: Floats
    highest_kw: Floats
    size_kw: float
    demand_charge_per_kw: Floats


def formulate(
    site: Site, forecast: Forecast, known: States | None, requests: Requests
) -> Formulation:
    """Raises `InputError` if the forecast, states or requests do not fit the site."""
    _check_size(site, forecast.grid.count)
    requests.check(forecast.grid.count)
    for name in requests.asset_names():
        site.asset(name)
    horizon, states, weights = site.resolve(forecast), site.states(known), site.objective
    import_price = weights.cost * horizon.price + weights.co2 * horizon.co2_kg_kwh
    import_price += weights.self_consumption
    export_price = weights.cost * horizon.export_price - weights.self_consumption
    end_price = _median(import_price) if forecast.end_price is None else forecast.end_price
    problem = Problem(horizon, max(0.0, end_price) + weights.energy)
    assets = {each.name: each.add_to(problem, states[each.name], requests) for each in site.assets}
    _add_asset_requests(problem, site, assets, requests)

    size_kw = sum(asset.power_kw for asset in site.assets if asset.flexible) or 1.0
    meter_kw = sum((each.power_kw for each in assets.values()), Expression.of(horizon.other_kw))
    uncontrolled_kw = horizon.other_kw + sum(each.uncontrolled_kw for each in assets.values())
    lowest_kw, highest_kw = problem.reach(meter_kw)
    _add_meter(problem, site, meter_kw, (import_price, export_price), size_kw)
    _add_site_requests(problem, site, requests, meter_kw, uncontrolled_kw, size_kw)
    demand_charge = _add_demand_charge(problem, site, requests, meter_kw, size_kw)

    problem.objective += [weights.cost * each for each in problem.money]
    problem.objective += [weights.co2 * each for each in problem.co2_kg]
    if weights.energy:
        used = (assets[asset.name].power_kw for asset in site.assets if not asset.generates)
        problem.objective += [weights.energy * horizon.step_h * each for each in used]
    prices = np.maximum(np.abs(import_price), np.abs(export_price)) + weights.energy
    highest = float(prices.max()) or 1.0
    # A power of two, so that tie costs stay the same from one re-plan to the next.
    usual = float(2 ** np.round(np.log2(max(_median(prices), 1e-3 * highest))))
    return Formulation(
        problem=problem,
        program=problem.compile(size_kw, usual, highest),
        states=states,
        assets=assets,
        meter_kw=meter_kw,
        uncontrolled_kw=uncontrolled_kw,
        lowest_kw=lowest_kw,
        highest_kw=highest_kw,
        size_kw=size_kw,
        demand_charge_per_kw=demand_charge,
    )


def _check_size(site: Site, step_count: int) -> None:
    switches = any(asset.least_running_kw for asset in site.assets)
    most = min(
        MAX_SWITCHED_STEPS if switches else MAX_STEPS, MAX_ASSET_STEPS // max(1, len(site.assets))
    )
    if not 1 <= step_count <= most:
        raise InputError(
            f"a plan for this site takes 1 to {most} steps, and the forecast has {step_count}; "
            "give a shorter span"
        )


def _median(values: Floats) -> float:
    return float(np.sort(values)[len(values) // 2])


def _add_meter(
    problem: Problem, site: Site, meter_kw: Expression, prices: tuple[Floats, Floats], size: float
) -> None:
    lowest_kw, highest_kw = problem.reach(meter_kw)
    taken = problem.exchange(np.maximum(highest_kw, 0), size)
    fed = problem.exchange(np.maximum(-lowest_kw, 0), size)
    problem.require(taken - fed - meter_kw, 0.0, 0.0)
    import_price, export_price = prices
    problem.objective.append(problem.horizon.step_h * (import_price * taken - export_price * fed))
    if len(inverted := np.flatnonzero(export_price > import_price)):
        problem.exclusive(taken[inverted], fed[inverted], PairKind.PRICING)
        # The convex hull of one direction or the other. Without it, buying and selling at once
        # looks so good that the relaxed plan gives no hint of which to keep.
        most_in, most_out = np.maximum(highest_kw, 0), np.maximum(-lowest_kw, 0)
        span_kw = np.maximum(most_in + most_out, 1e-9 * size)
        blend = (most_out / span_kw) * taken + (most_in / span_kw) * fed
        problem.require(blend[inverted], high=(most_in * most_out / span_kw)[inverted])
    for kind, limit_kw, flow, most_kw in (
        ("import_limit", site.grid.import_limit_kw, taken, highest_kw),
        ("export_limit", site.grid.export_limit_kw, fed, -lowest_kw),
    ):
        if limit_kw is not None and most_kw.max() > limit_kw:
            problem.prefer(flow, -np.inf, limit_kw, Wish(Rank.GRID, kind, size=size))


def _add_asset_requests(
    problem: Problem, site: Site, assets: dict[str, Contribution], requests: Requests
) -> None:
    for name, pinned_kw in requests.pinned_kw.items():
        wish = Wish(Rank.OVERRIDE, "override", name, size=site.asset(name).power_kw)
        problem.prefer(assets[name].power_kw, pinned_kw, pinned_kw, wish)
    for name, share in requests.cap_share.items():
        rated_kw = site.asset(name).power_kw
        cap_kw = rated_kw * np.maximum(share, 0)
        wish = Wish(Rank.EVENT, "event", name, size=rated_kw)
        problem.prefer(assets[name].power_kw, -cap_kw, cap_kw, wish)


def _add_site_requests(
    problem: Problem,
    site: Site,
    requests: Requests,
    meter_kw: Expression,
    uncontrolled_kw: Floats,
    size: float,
) -> None:
    event = Wish(Rank.EVENT, "event", size=size)
    limit = Wish(Rank.EVENT, "event", size=size, kw_per_unit=_LIMIT_WEIGHT)
    flexible_kw = meter_kw - uncontrolled_kw
    exported = None if requests.export_limit_kw is None else -requests.export_limit_kw
    kwmax = site.grid.kwmax_kw
    capped = None if kwmax is None else np.full(len(meter_kw), kwmax)
    for value, low, high, wish in (
        (meter_kw, requests.meter_kw, requests.meter_kw, event),
        (meter_kw, requests.meter_min_kw, requests.meter_max_kw, event),
        (flexible_kw, requests.flexible_kw, requests.flexible_kw, event),
        (flexible_kw, requests.flexible_min_kw, requests.flexible_max_kw, event),
        (meter_kw, exported, requests.import_limit_kw, limit),
        (meter_kw, None, capped, Wish(Rank.KWMAX, "kwmax", size=size)),
        (meter_kw, None, requests.rebound_cap_kw, Wish(Rank.REBOUND, "rebound", size=size)),
    ):
        if low is None and high is None:
            continue
        nothing = np.full(len(value), np.nan)
        low, high = (nothing if side is None else side for side in (low, high))
        _prefer_evenly(problem, value, low, high, wish)
        if np.isposinf(low).any() or np.isneginf(high).any():
            lowest, highest = problem.reach(value)
            low = np.where(np.isposinf(low), highest, np.nan)
            high = np.where(np.isneginf(high), lowest, np.nan)
            _prefer_evenly(problem, value, low, high, Wish(Rank.EFFORT, size=size))


def _prefer_evenly(
    problem: Problem, value: Expression, low: Floats, high: Floats, wish: Wish
) -> None:
    """The worst miss in each run of steps counts too, so that what there is lasts the whole run."""
    asked = np.isfinite(low) | np.isfinite(high)
    if not asked.any():
        return
    missed = problem.prefer(value, low, high, wish)
    steps = np.arange(len(asked))
    starts = asked & ~np.concatenate(([False], asked[:-1]))
    run_start = np.maximum.accumulate(np.where(starts, steps, 0))
    length = np.maximum(np.bincount(run_start, asked, len(steps)), 1)
    unreported = Wish(wish.rank, size=wish.size, kw_per_unit=wish.kw_per_unit)
    # Held at the run's first step, as the worst miss times the run's length.
    worst = problem.miss(np.where(starts, np.inf, 0.0), unreported)
    problem.require(missed - (worst * (1 / length))[run_start], high=0.0)


def _add_demand_charge(
    problem: Problem, site: Site, requests: Requests, meter_kw: Expression, size: float
) -> Floats:
    per_kw = np.full(len(meter_kw), site.tariff.demand_charge_per_kw)
    if (asked := requests.demand_charge_per_kw) is not None:
        per_kw = np.where(np.isnan(asked), per_kw, np.maximum(asked, 0))
    if per_kw.any():
        charge = problem.variable(0.0, np.inf, size * per_kw.max())
        in_each_step = charge[np.zeros(len(meter_kw), np.int64)]
        problem.require(per_kw * (meter_kw - requests.peak_so_far_kw) - in_each_step, high=0.0)
        problem.objective.append(site.objective.cost * charge)
    return per_kw
