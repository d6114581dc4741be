"""What zones, tanks and pools have in common: heat from electricity, and a band to stay in."""

from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from flexadr.core.timegrid import Floats
from flexadr.flexibility.problem import Band, Problem, Rank, Wish
from flexadr.flexibility.settings import Celsius, Cop
from flexadr.flexibility.solver.expression import Expression

Curve = tuple[tuple[float, float], ...]


def _as_curve(value: object) -> object:
    if isinstance(value, list | tuple) and value:
        return value
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0.1 <= value <= 20:
        raise ValueError("must be a number from 0.1 to 20, or a list of [outdoor_c, cop] pairs")
    return ((0.0, value),)


def _rising(curve: Curve) -> Curve:
    if any(left[0] >= right[0] for left, right in pairwise(curve)):
        raise ValueError("must list [outdoor_c, cop] pairs from cold to warm")
    return curve


# One number, or points of outdoor temperature and COP; flat beyond the first and the last.
CopCurve = Annotated[
    tuple[tuple[Celsius, Cop], ...],
    Field(max_length=50),
    BeforeValidator(_as_curve),
    AfterValidator(_rising),
]


def cop_at(curve: Curve, outdoor_c: float) -> float:
    if len(curve) == 1 or outdoor_c <= curve[0][0]:
        return curve[0][1]
    for (cold_c, cold), (warm_c, warm) in pairwise(curve):
        if outdoor_c <= warm_c:
            return cold + (warm - cold) * (outdoor_c - cold_c) / (warm_c - cold_c)
    return curve[-1][1]


def cops(curve: Curve, outdoor_c: Floats) -> Floats:
    if len(curve) == 1:
        return np.full(len(outdoor_c), curve[0][1])
    points_c, values = np.array(curve).T
    return np.interp(outdoor_c, points_c, values)


def add_nodes(
    problem: Problem, transition: Floats, start_c: Floats, inputs_k: list[Expression]
) -> list[Expression]:
    """Temperatures at each step's end: `transition` times the last ones, plus `inputs_k`."""
    nodes = [problem.variables(-np.inf, np.inf, 1.0) for _ in start_c]
    before = [node.delayed(start) for node, start in zip(nodes, start_c, strict=True)]
    for node, weights, rise in zip(nodes, transition, inputs_k, strict=True):
        carried = (each * weight for each, weight in zip(before, weights, strict=True))
        problem.require(node - sum(carried, rise), 0.0, 0.0)
    return nodes


def keep_in_band(
    problem: Problem,
    name: str,
    temperature_c: Expression,
    edges_c: tuple[Floats, Floats],
    k_per_kw: float,
    margin_k: float = 0.0,
    reserve_k: float = 0.0,
) -> None:
    """Comfort; within it a margin that nothing may use; within that a reserve for events.

    `k_per_kw` is how far one kW of electricity moves the temperature in one step.
    """
    low, high = edges_c
    for rank, inward_k, applies in (
        (Rank.COMFORT, 0.0, True),
        (Rank.MARGIN, margin_k, margin_k > 0),
        (Rank.RESERVE, margin_k + reserve_k, reserve_k > 0),
    ):
        if applies:
            kind = "comfort" if rank is Rank.COMFORT else ""
            inward = np.minimum(inward_k, (high - low) / 2)
            wish = Wish(rank, kind, name, "K", 1.0, 1 / k_per_kw)
            problem.prefer(temperature_c, low + inward, high - inward, wish)
    problem.bands.append(Band(temperature_c, low + margin_k, high - margin_k, "K"))
