"""A site's stored readings, as the series that a statement is made from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import reduce
from math import gcd

import numpy as np
from sqlalchemy import Connection

from flexadr.core.reading import Reading
from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import DAY, EPOCH, HOUR, MINUTE
from flexadr.measurement.indicators.daily_hours import steps_covering
from flexadr.measurement.settlement.order import Order
from flexadr.portfolio.metering import MeterRecord, meter_candidates
from flexadr.vtn.settlement.records import UPLOADED, SiteSettings
from flexadr.vtn.store import readings

METER, OUTDOOR, GENERATION, INDOOR = (
    UPLOADED + name for name in ("meter", "outdoor", "generation", "indoor")
)
LONGEST_HISTORY, SHORTEST_HISTORY = 400 * DAY, 35 * DAY
_READINGS_OF_HISTORY = 40_000
_LONGEST_STRETCH = 65 * MINUTE  # a register's rise over a longer outage says nothing of its shape
_KNOWN_SHARE = 0.9
_STEP_MINUTES = (1, 3, 5, 15, 30, 60)
_TO_CELSIUS = {"celsius": (0.0, 1.0), "fahrenheit": (32.0, 5 / 9)}


@dataclass(frozen=True, slots=True)
class Channel:
    """One quantity's readings with their period: those uploaded first, since they overrule."""

    layers: Sequence[tuple[Sequence[Reading], timedelta]]

    def records(self) -> list[MeterRecord]:
        found = (MeterRecord.from_readings(rows, period) for rows, period in self.layers)
        return [
            MeterRecord(tuple(s for s in each.stretches if s[1] - s[0] <= _LONGEST_STRETCH))
            for each in found
        ]

    def series(self, grid: TimeGrid) -> Series | None:
        """A step is known if nine tenths of it are. None if there is no reading at all."""
        if not any(rows for rows, _ in self.layers):
            return None
        means = []
        for record in self.records():
            amount, known_h = record.totals(grid)
            means.append(amount / np.where(known_h >= _KNOWN_SHARE * grid.step_h, known_h, np.nan))
        return Series(
            grid, reduce(lambda first, then: np.where(np.isnan(first), then, first), means)
        )

    def known_shares(self, grid: TimeGrid) -> Floats:
        shares = [record.totals(grid)[1] / grid.step_h for record in self.records()]
        return reduce(np.maximum, shares, np.zeros(grid.count))

    def steps_for(self, order: Order) -> TimeGrid:
        """Quarters of an hour; shorter if the order needs it, longer if the meter does."""
        edges = {*order.span, *(edge for step in order.steps for edge in (step.start, step.end))}
        minutes = gcd(15, *(1 if (e - EPOCH) % MINUTE else (e - EPOCH) // MINUTE for e in edges))
        anchor = EPOCH
        for record in self.records():
            inside = [s for s in record.stretches if s[0] < order.end and s[1] > order.start]
            if inside:
                usual = float(np.median([(end - start) / MINUTE for start, end, _ in inside]))
                minutes = next((m for m in _STEP_MINUTES if m >= max(minutes, 0.9 * usual)), 60)
                if minutes > 15:  # in some zones the meter's hours begin at half past
                    anchor += round((inside[0][0] - EPOCH) / (15 * MINUTE)) * 15 * MINUTE
                break
        return steps_covering(TimeGrid(anchor, minutes * MINUTE, 0), *order.span)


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
        """A point that is reported very often is read less far back."""
        layers = []
        for name in filter(self._points.__contains__, names):
            key, point = self._points[name]
            reach = max(SHORTEST_HISTORY, min(point.period, HOUR) * _READINGS_OF_HISTORY)
            first = max(start, end - reach)
            rows = readings.window(self._connection, self._ven_key, [key], first - HOUR, end + HOUR)
            if temperature:
                usable = [_as_level(row) for row, _ in rows if row.unit in _TO_CELSIUS]
            else:
                usable = [row for row, _ in rows if row.unit in ("kW", "kWh")]
            layers.append((usable, point.period))
        return Channel(layers)


def _as_level(reading: Reading) -> Reading:
    """A temperature is averaged over time just as a power is."""
    zero, scale = _TO_CELSIUS[reading.unit]
    value = None if reading.value is None else (reading.value - zero) * scale
    return replace(reading, value=value, unit="kW")
