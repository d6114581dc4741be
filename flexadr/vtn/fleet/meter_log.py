"""The sites' power minute by minute during a delivery, topped up from the store at each look."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
from sqlalchemy import Connection

from flexadr.core.reading import Point
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import HOUR, MINUTE
from flexadr.vtn.fleet.meters import metered_kwh, meters_of
from flexadr.vtn.fleet.records import Site


class MeterLog:
    """`meters` has those of each site of the last look. A reading is read until a later one has
    come, so a correction to an older one is not seen."""

    def __init__(self) -> None:
        self.meters: list[dict[int, Point]] = []
        self._whose: list[tuple[int, str]] = []
        self._start: datetime | None = None
        self._power_kw = np.empty((0, 0))
        self._reread_minutes = np.empty(0, np.int64)

    def power_kw(self, connection: Connection, sites: Sequence[Site], minutes: TimeGrid) -> Floats:
        """A row for each site; NaN where less than half of a minute is known."""
        whose = [(site.key, site.meter_point) for site in sites]
        power_kw = np.full((len(sites), minutes.count), np.nan)
        if whose == self._whose and self._start is not None and self._start <= minutes.start:
            kept_kw = self._power_kw[:, (minutes.start - self._start) // MINUTE :]
            power_kw[:, : kept_kw.shape[1]] = kept_kw[:, : minutes.count]
        else:
            self.meters, self._reread_minutes = [{} for _ in sites], np.zeros(len(sites), np.int64)
        rows = [row for row, own in enumerate(self.meters) if not own]
        for row, own in zip(rows, meters_of(connection, [sites[r] for r in rows]), strict=True):
            period = max((point.period for point in own.values()), default=MINUTE)
            self.meters[row], self._reread_minutes[row] = own, -(-min(period, HOUR) // MINUTE) or 1
        known = np.isfinite(power_kw)
        resumed = (minutes.count - known[:, ::-1].argmax(axis=1)) * known.any(axis=1)
        firsts = np.maximum(resumed - self._reread_minutes, 0).astype(np.int64)
        for first in np.unique(firsts).tolist():
            rows = np.flatnonzero(firsts == first).tolist()
            rest = TimeGrid(minutes.time(first), MINUTE, minutes.count - first)
            stamped = (rest.start if first else rest.start - HOUR / 4, rest.end)
            some = [sites[row] for row in rows], [self.meters[row] for row in rows]
            energy, known_h = metered_kwh(connection, *some, rest, stamped)
            read_kw = energy / np.where(known_h > 0.5 / 60, known_h, np.nan)
            power_kw[rows, first:] = np.where(np.isnan(read_kw), power_kw[rows, first:], read_kw)
        self._whose, self._start, self._power_kw = whose, minutes.start, power_kw
        return power_kw
