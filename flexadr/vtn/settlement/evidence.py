"""A site's stored readings, as the series that a statement is made from."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import reduce
from math import gcd

import numpy as np
from sqlalchemy import Connection

from flexadr.core.reading import Point
from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid, steps_over
from flexadr.core.times import DAY, EPOCH, HOUR, MINUTE
from flexadr.measurement.indicators.stored import DECIMALS
from flexadr.measurement.settlement.order import Order
from flexadr.portfolio.metering import meter_candidates
from flexadr.vtn.settlement.records import UPLOADED, SiteSettings
from flexadr.vtn.settlement.stretches import Stretches
from flexadr.vtn.store import readings
from flexadr.vtn.store.history import columns_of

METER, OUTDOOR, GENERATION, INDOOR = (
    UPLOADED + name for name in ("meter", "outdoor", "generation", "indoor")
)
LONGEST_HISTORY, SHORTEST_HISTORY = 400 * DAY, 35 * DAY
_READINGS_OF_HISTORY = 40_000
_KNOWN_SHARE = 0.9
_STEP_MINUTES = (1, 3, 5, 15, 30, 60)


def reach_of(point: Point) -> timedelta:
    """A point that is reported very often is read less far back."""
    return max(SHORTEST_HISTORY, min(point.period, HOUR) * _READINGS_OF_HISTORY)


def could_be_read(points: Sequence[Point], settings: SiteSettings) -> set[str]:
    """The names that a statement reads, or would if the operator chose another meter."""
    meters = (each.name for point in points for each in meter_candidates([point]))
    chosen = (settings.meter_point, settings.outdoor_point, settings.generation_point)
    return {METER, OUTDOOR, GENERATION, INDOOR, *meters, *chosen, *settings.room_points}


@dataclass(frozen=True, slots=True)
class Channel:
    """One quantity from each point that has it: the uploaded first, since that overrules."""

    layers: Sequence[Stretches]

    def series(self, grid: TimeGrid) -> Series | None:
        """A step is known if nine tenths of it are. None if there is no reading at all."""
        means = np.full(grid.count, np.nan)
        for layer in reversed(self.layers):
            amount, known_h = layer.totals(grid)
            np.divide(amount, known_h, out=means, where=known_h >= _KNOWN_SHARE * grid.step_h)
        # Rounded, so that the last bits of a running sum never make a new version.
        return Series(grid, means.round(DECIMALS)) if self.layers else None

    def known_shares(self, grid: TimeGrid) -> Floats:
        shares = [layer.totals(grid)[1] / grid.step_h for layer in self.layers]
        return reduce(np.maximum, shares, np.zeros(grid.count))

    def steps_for(self, order: Order) -> TimeGrid:
        """Quarters of an hour; shorter if the order needs it, longer if the meter does."""
        edges = {*order.span, *(edge for step in order.steps for edge in (step.start, step.end))}
        minutes = gcd(15, *(1 if (e - EPOCH) % MINUTE else (e - EPOCH) // MINUTE for e in edges))
        anchor = EPOCH
        for layer in self.layers:
            if (inside := layer.touching(*order.span)).any():
                usual = 60 * float(np.median(layer.lengths_h[inside]))
                minutes = next((m for m in _STEP_MINUTES if m >= max(minutes, 0.9 * usual)), 60)
                if minutes > 15:  # in some zones the meter's hours begin at half past
                    first = layer.start(int(inside.argmax()))
                    anchor += round((first - EPOCH) / (15 * MINUTE)) * 15 * MINUTE
                break
        return steps_over(TimeGrid(anchor, minutes * MINUTE, 0), *order.span)


class SiteReadings:
    """Reads one site's channels within one transaction."""

    def __init__(self, connection: Connection, ven_key: int, settings: SiteSettings) -> None:
        self._connection, self._ven_key = connection, ven_key
        offered, rest = (readings.points_of(connection, ven_key, offered=o) for o in (True, False))
        self._points = {point.name: (key, point) for key, point in (offered | rest).items()}
        candidates = meter_candidates(offered.values()) or meter_candidates(rest.values())
        self._candidates = [each.name for each in candidates]
        sole = self._candidates[0] if len(self._candidates) == 1 else ""
        self.meter_point = settings.meter_point or sole

    def remarks(self) -> tuple[str, ...]:
        """What the operator should know about the choice of meter."""
        if self.meter_point and self.meter_point not in self._points:
            return (f"the site's meter is set to {self.meter_point!r}, which it has not offered",)
        if len(self._candidates) > 1 and not self.meter_point:
            return ("several points could be the meter; name one with `flexadr site set`",)
        return ()

    def meter(self, start: datetime, end: datetime) -> Channel:
        return self.channel([METER, self.meter_point], start, end)

    def channel(
        self, names: Sequence[str], start: datetime, end: datetime, temperature: bool = False
    ) -> Channel:
        layers = []
        for name in filter(self._points.__contains__, names):
            key, point = self._points[name]
            first = max(start, end - reach_of(point))
            units = ("celsius", "fahrenheit") if temperature else ("kW", "kWh")
            times_us, values, durations_us, second_unit = columns_of(
                self._connection, (self._ven_key, key), units, first - HOUR, end + HOUR
            )
            if temperature:  # averaged over time just as a power is
                values = np.where(second_unit, (values - 32) / 1.8, values)
            is_kwh = (second_unit > 0) & (not temperature)
            layers.append(Stretches.of(times_us, values, durations_us, is_kwh, point.period))
        return Channel([layer for layer in layers if len(layer.means)])
