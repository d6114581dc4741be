"""One reading for each quarter of an hour in place of several.

A power or a temperature becomes its mean and an energy its sum, by settlement's own rules, and only
where nine tenths of the quarter are known. Of a register or any other sample, the first stays.
"""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from itertools import groupby
from typing import NamedTuple

import numpy as np

from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import EPOCH, MINUTE
from flexadr.vtn.settlement.stretches import Stretches
from flexadr.vtn.store.columns import MICROSECOND

STEP = 15 * MINUTE
STEP_US = STEP // MICROSECOND
_AVERAGED = ("kW", "celsius", "fahrenheit")
_KNOWN_SHARE = 0.9


class Row(NamedTuple):
    """A reading as it is stored, with times in microseconds."""

    time: int
    value: float | None
    unit: str
    duration: int | None
    received_at: int


def rolled_up(rows: Sequence[Row], period: timedelta) -> Iterator[tuple[list[Row], Row]]:
    """For each quarter that can be rolled up, its rows and the one that stands for them.

    `rows` are one point's, in order of time.
    """
    groups = {at: list(own) for at, own in groupby(rows, lambda row: row.time // STEP_US)}
    crowded = {at: own for at, own in groups.items() if len(own) > 1}
    means = _means(rows, period, min(crowded), max(crowded)) if crowded else {}
    for at, own in crowded.items():
        (unit, lasts), *others = {(row.unit, bool(row.duration)) for row in own}
        if others:
            continue
        if unit in _AVERAGED or (unit == "kWh" and lasts):
            if at in means:
                value = means[at] * (STEP_US / 3.6e9 if unit == "kWh" else 1)
                received_at = max(row.received_at for row in own)
                yield own, Row(at * STEP_US, round(value, 9), unit, STEP_US, received_at)
        elif not lasts:  # an amount in a unit that we do not know may be a mean or a sum
            yield own, next((row for row in own if row.value is not None), own[0])


def _means(rows: Sequence[Row], period: timedelta, first: int, last: int) -> dict[int, float]:
    columns = [(row.time, row.value, row.duration, row.unit == "kWh") for row in rows]
    times_us, values, durations_us, is_kwh = np.array(columns, np.float64).T
    grid = TimeGrid(EPOCH + first * STEP, STEP, last + 1 - first)
    amounts, known_h = Stretches.of(times_us, values, durations_us, is_kwh > 0, period).totals(grid)
    known = np.flatnonzero(known_h >= _KNOWN_SHARE * grid.step_h)
    return dict(
        zip((first + known).tolist(), (amounts[known] / known_h[known]).tolist(), strict=True)
    )
