"""Refits the priors of the `auto` baseline, starting from the present ones. Needs `autograd`.

It learns from the buildings of benchmarks/baselines.py, at many hours, cut-offs and
lengths of history, and never scores a day that is one of that benchmark's events.
"""

import argparse
from pathlib import Path

import autograd.numpy as anp
import numpy as np
from autograd import value_and_grad
from autograd.extend import defvjp_argnums, primitive
from autograd.misc import flatten
from baselines import read_buildings
from scipy.linalg import solve_triangular

from flexadr.core.series import Series
from flexadr.core.times import DAY, HOUR
from flexadr.measurement.baselines import priors
from flexadr.measurement.baselines.auto import HALF_LIFE_DAYS, SHARPNESS
from flexadr.measurement.baselines.evidence import Record
from flexadr.measurement.baselines.history import History
from flexadr.measurement.baselines.process import Prior, belief, factorise, robust_noise
from flexadr.measurement.calendar import Calendar, among
from flexadr.measurement.daytable import soft_excess

HEADER = '''"""What `auto` expects of a site before it has seen its history.

Written by benchmarks/baseline_priors.py, from {count} university, office and school buildings.
"""

import numpy as np

from flexadr.measurement.baselines.process import Prior

# fmt: off
PRIORS = {{
'''


@primitive
def misses(covariance, values):
    """Each value less its prediction from those before it."""
    factor, surprises = factorise(covariance, values)
    return factor.diagonal() * surprises


def misses_gradient(_numbers, result, arguments, _options):
    factor, surprises = factorise(*arguments)

    def solve(right):
        return solve_triangular(factor, right, lower=True, trans="T", check_finite=False)

    def backward(gradient):
        scaled = gradient * factor.diagonal()
        one_sided = solve(solve(np.tril(-np.outer(scaled, surprises), -1)).T)
        return (one_sided + one_sided.T) / 2, solve(scaled)

    return backward


defvjp_argnums(misses, misses_gradient)


def with_made_up_hvac(building, random):
    """Few of the measured buildings heat or cool with electricity, and many users' do."""
    outdoor_c = np.nan_to_num(building.outdoor.values, nan=10.0)
    lags = random.uniform(0.05, 0.8) ** np.arange(24)
    felt_c = np.convolve(outdoor_c, lags / lags.sum())[: len(outdoor_c)]
    degrees = soft_excess(random.choice([-1, 1, 1]) * (felt_c - random.uniform(10, 17)), 0)
    share_per_k = random.uniform(0.02, 0.1)
    return Series(building.load.grid, building.load.values * (1 + share_per_k * degrees))


def draw(buildings, random):
    """One hour of one building on its like days, and the weight of each day's error."""
    building, events = buildings[random.integers(len(buildings))]
    grid, kind = building.load.grid, random.random()
    if kind < 0.6:
        hour, cutoff = random.integers(14, 18), random.choice([11, 13])
    else:
        hour = random.integers(6, 23)
        cutoff = 0 if kind < 0.7 else hour - random.integers(0, 8)
    days = random.choice([365, 365, 90, 45])
    span = (grid.end - grid.start).days
    day = grid.start.astimezone(building.zone) + DAY * random.integers(
        min(days + 60, 200), span - 1
    )
    while day.weekday() >= 5 and kind < 0.9:
        day -= DAY
    event = (day.replace(hour=hour), day.replace(hour=hour) + HOUR)
    load = with_made_up_hvac(building, random) if random.random() < 0.15 else building.load
    history = History(load, event, building.zone, event, int(hour - cutoff) * HOUR, (), ())
    outdoor = building.outdoor if random.random() < 0.88 else None
    case = history.case(history.known_until, Calendar(building.country), outdoor, None)
    record = Record(case)
    seen = record.evidence(record.like_days(hour)[-days:], hour, cutoff)
    weights = 1.0 + 4 * (seen.outdoor_c[:, 0] > max(20, np.quantile(seen.outdoor_c[:, 0], 0.9)))
    weights[among(case.table.days[seen.rows], [start.date() for start, _ in events])] = 0
    weights[:4] = weights[-1] = 0
    return seen, weights


def loss(views, seen, weights):
    errors = []
    for view in views:
        prior = Prior(*view)
        mean, covariance, noise = belief(prior, seen)
        identity = np.eye(len(weights))
        first = misses(covariance + noise * identity, seen.target - mean)
        unsettled, outlying = robust_noise(prior, first)
        errors.append(
            misses(covariance + noise * unsettled * outlying * identity, seen.target - mean)
        )
    errors, order = anp.stack(errors), np.arange(len(weights))
    fading = np.tril(0.5 ** (np.abs(order[:, None] - order) / HALF_LIFE_DAYS), -1)
    past = anp.abs(errors) @ fading.T
    shares = anp.exp(-SHARPNESS * past / (anp.mean(past, axis=0) + 3))
    blended = anp.sum(shares * errors, axis=0) / anp.sum(shares, axis=0)
    # Squared up to about twice the usual miss and linear beyond, so that faults do not rule.
    return anp.log(weights @ (anp.sqrt(1 + (blended / 1.5) ** 2) - 1) / weights.sum()) / 2


def write(path, views, count):
    text = HEADER.format(count=count)
    for name, view in zip(priors.PRIORS, views, strict=True):
        text += f'    "{name}": Prior(\n'
        for field, values in zip(Prior._fields, view, strict=True):
            cells = [f"{value:.2f}," for value in values]
            lines = (" ".join(cells[first : first + 11]) for first in range(0, len(cells), 11))
            text += f"        {field}=np.array([\n"
            text += "".join(f"            {line}\n" for line in lines) + "        ]),\n"
        text += "    ),\n"
    path.write_text(text + "}\n# fmt: on\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path, help="the Python module to write")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--steps", type=int, default=2000)
    parser.add_argument("--every", type=int, default=1, help="2 leaves every second building out")
    arguments = parser.parse_args()
    chosen = read_buildings(arguments.data / "meters")[:: arguments.every]
    buildings = [(each, each.events()) for each in chosen]
    point, unflatten = flatten([list(prior) for prior in priors.PRIORS.values()])
    slow = {"near": 0.1, "far": 0.1}
    pace, _ = flatten(
        [
            [
                np.full(len(values), slow.get(field, 1.0))
                for field, values in prior._asdict().items()
            ]
            for prior in priors.PRIORS.values()
        ]
    )
    traced = value_and_grad(lambda point, *drawn: loss(unflatten(point), *drawn))
    random, momentum, size, settled = np.random.default_rng(0), 0.0, 0.0, point
    for step in range(1, arguments.steps + 1):  # Adam, with the last steps averaged
        _, gradient = traced(point, *draw(buildings, random))
        if not np.isfinite(gradient).all():
            continue
        gradient /= max(1, np.linalg.norm(gradient * pace) / 0.04)
        momentum, size = 0.9 * momentum + 0.1 * gradient, 0.99 * size + 0.01 * gradient**2
        rate = 0.03 * min(1, 2.1 - 2 * step / arguments.steps)
        point = point - rate * pace * momentum / (np.sqrt(size / (1 - 0.99**step)) + 1e-9)
        settled = settled + (point - settled) / 200
        if step % 100 == 0:
            write(arguments.output, unflatten(settled), len(buildings))
            print(f"{step} of {arguments.steps}", flush=True)


if __name__ == "__main__":
    main()
