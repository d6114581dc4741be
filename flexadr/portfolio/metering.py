"""A site's power at the grid connection, from whatever its meter reports."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from flexadr.core.reading import Point, PointKind, Reading
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import HOUR

METER_POINT = "meter"
# A sample may come this much later than its period promises and still leave no gap.
_SAMPLE_SLACK = 1.5


def meter_candidates(points: Iterable[Point]) -> list[Point]:
    """The points that may be the whole-site meter. The site has one if there is exactly one."""
    usable = [point for point in points if point.unit in ("kW", "kWh")]
    named = [point for point in usable if point.name == METER_POINT]
    return named or [
        point for point in usable if point.kind is PointKind.USAGE and not point.resource
    ]


@dataclass(frozen=True, slots=True)
class MeterRecord:
    """Stretches of known mean power, as (start, end, kW), in order and without overlap."""

    stretches: tuple[tuple[datetime, datetime, float], ...] = ()

    @classmethod
    def from_readings(cls, readings: Sequence[Reading], period: timedelta) -> "MeterRecord":
        """From one point's readings in kW or kWh, oldest first.

        A reading with a duration covers it. Without one, kW is a sample that holds for a period,
        and kWh is a register whose rise to the next reading is the energy between them.
        """
        return cls(tuple(_stretches(readings, period)))

    def totals(self, grid: TimeGrid, until: datetime | None = None) -> tuple[Floats, Floats]:
        """For each step, the energy in kWh and the hours that it is known for, up to `until`."""
        if not self.stretches:
            return np.zeros(grid.count), np.zeros(grid.count)
        bounds_h = np.array(
            [[(moment - grid.start) / HOUR for moment in each[:2]] for each in self.stretches]
        )
        power_kw = np.array([each[2] for each in self.stretches])
        last_h = ((until or grid.end) - grid.start) / HOUR
        edges_h = np.minimum(np.arange(grid.count + 1) * grid.step_h, last_h)
        lengths_h = bounds_h[:, 1] - bounds_h[:, 0]

        def per_step(amounts: Floats) -> Floats:
            after = np.cumsum(amounts)
            running = np.column_stack((np.concatenate(([0.0], after[:-1])), after))
            at_edges: Floats = np.interp(edges_h, bounds_h.ravel(), running.ravel())
            return np.diff(at_edges)

        return per_step(power_kw * lengths_h), per_step(lengths_h)


def _stretches(
    readings: Sequence[Reading], period: timedelta
) -> Iterator[tuple[datetime, datetime, float]]:
    for reading, following in pairwise([*readings, None]):
        if reading is None or reading.value is None:
            continue
        start, gap = reading.time, following.time - reading.time if following else None
        if reading.duration:
            per_hour = HOUR / reading.duration if reading.unit == "kWh" else 1.0
            length = min(reading.duration, gap or reading.duration)
            yield start, start + length, reading.value * per_hour
        elif reading.unit == "kWh":
            if gap and following and following.value is not None:
                rise_kwh = following.value - reading.value
                if rise_kwh >= 0:  # a fall may be a reset or a new meter, so it says nothing
                    yield start, start + gap, rise_kwh * (HOUR / gap)
        elif gap and (not period or gap <= period * _SAMPLE_SLACK):
            yield start, start + gap, reading.value
        elif period:
            yield start, start + period, reading.value
