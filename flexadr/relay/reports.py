"""What the relay reports to the utility."""

import math
from datetime import datetime, timedelta
from functools import partial

from flexadr.core.clock import Clock
from flexadr.core.flexmap import map_points
from flexadr.core.reading import Point, Reading
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import DAY, EPOCH, HOUR, MINUTE, floor_time
from flexadr.relay import sums
from flexadr.relay.downstream import Downstream
from flexadr.relay.settings import QUARTER, RelaySettings
from flexadr.relay.upstream import Upstream
from flexadr.ven.control.map_sender import MapSender

_LAG = timedelta(seconds=20)  # after a period's end, for the sites' readings to come in
_OVERDUE = 2 * MINUTE
_RECENT = 2 * QUARTER  # older gaps are looked at once an hour, which spares the database


class Reports:
    """Each method is one round, and returns when the next is due."""

    def __init__(
        self, above: Upstream, below: Downstream, settings: RelaySettings, clock: Clock
    ) -> None:
        self._above, self._below, self._settings, self._clock = above, below, settings, clock
        self._period = period = settings.meter_period
        self._sender, self._swept_at = MapSender(), EPOCH
        measured = [Point("meter", "kW", period), Point("sites_missing", "", period)]
        if settings.report_partial:
            measured.append(Point("meter_partial", "kW", period))
        self._units = {point.name: point.unit for point in measured}
        above.offer([*measured, *map_points(QUARTER)])
        kept = above.recall("meter", {"next": clock.now().isoformat(), "open": {}})
        self._next = floor_time(datetime.fromisoformat(kept["next"]), period)
        # The periods without a whole sum, each with the count of missing sites that was sent.
        self._open = {datetime.fromisoformat(time): sent for time, sent in kept["open"].items()}

    async def send_meter(self) -> datetime:
        """A period is sent once it is whole or overdue, and corrected for a day."""
        now, period = self._clock.now(), self._period
        end = floor_time(now - _LAG, period)
        oldest = end - DAY
        fresh = TimeGrid.covering(max(self._next, oldest), end, period).times()
        gaps = {t: n for t, n in self._open.items() if t >= oldest and t == floor_time(t, period)}
        gaps |= dict.fromkeys(fresh)
        sweeps = now - self._swept_at >= HOUR
        due = [t for t, sent in gaps.items() if sweeps or sent is None or t >= end - _RECENT]
        if due:
            grid = TimeGrid.covering(min(due), max(due) + period, period)
            known_kw, missing = await self._below.read(partial(sums.meter_kw, grid))
            readings = []
            for time in sorted(due):
                kw, count = known_kw.item(grid.index(time)), missing.item(grid.index(time))
                is_whole = not count and math.isfinite(kw)
                if is_whole or (count != gaps[time] and now >= time + period + _OVERDUE):
                    readings += self._readings(time, kw, count)
                    gaps[time] = count
                if is_whole:
                    del gaps[time]
            self._above.publish(readings)
        self._next, self._open = max(self._next, end), gaps
        self._swept_at = now if sweeps else self._swept_at
        stamped = {time.isoformat(): sent for time, sent in gaps.items()}
        self._above.remember("meter", {"next": self._next.isoformat(), "open": stamped})
        return end + period + _LAG

    async def send_map(self) -> datetime:
        now, every = self._clock.now(), self._settings.map_every
        grid = TimeGrid(floor_time(now, QUARTER), QUARTER, DAY // QUARTER)
        summed = await self._below.read(partial(sums.flexibility, grid))
        self._above.publish(self._sender.changes(now, summed, self._above.forecast_bytes_sent))
        return floor_time(now - _LAG, every) + every + _LAG

    def _readings(self, time: datetime, known_kw: float, missing: float) -> list[Reading]:
        part_kw = round(known_kw, 6) if math.isfinite(known_kw) else None
        values = {"meter": None if missing else part_kw, "meter_partial": part_kw}
        values["sites_missing"] = missing
        units = self._units.items()
        return [Reading(name, time, values[name], unit, self._period) for name, unit in units]
