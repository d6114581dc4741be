"""What the meters show of a delivery so far, minute by minute, and who has dropped out."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta

import numpy as np
from sqlalchemy import Connection

from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import HOUR, MINUTE
from flexadr.portfolio.metering import MeterRecord
from flexadr.portfolio.schedule import Schedule, Turn, TurnTable
from flexadr.portfolio.watch import Standing, WatchRules, judge
from flexadr.vtn.fleet import maps
from flexadr.vtn.fleet.meters import energy_kwh, meters_of
from flexadr.vtn.fleet.records import Site, Watch
from flexadr.vtn.records import Recipient
from flexadr.vtn.services.context import Context

_LOOK_BACK = 45 * MINUTE
_DRIFT_MINUTES = 5
_LEAST_CONTACT_PATIENCE = 2 * MINUTE


class Sighting:
    """Up to `since`, a whole minute. Arrays have a row for each of `sites`.

    Where a site's readings have yet to come, it is taken to stray from its plan as it last did.
    A silent site is taken to be back at its baseline.
    """

    def __init__(
        self,
        connection: Connection,
        context: Context,
        watch: Watch,
        sites: Sequence[Site],
        everyone: Mapping[str, Recipient],
        schedule: Schedule,
        since: datetime,
    ) -> None:
        self._context, self._watch, self._since = context, watch, since
        self.sites, self._rows = sites, {site.id: row for row, site in enumerate(sites)}
        self._everyone = {key: each for key, each in everyone.items() if key in self._rows}
        self.baseline_kw = self._baselines(connection)
        grid = watch.grid
        self._minutes = TimeGrid.covering(min(grid.start, since - _LOOK_BACK), since, MINUTE)
        minute = np.arange(self._minutes.count) + (self._minutes.start - grid.start) // MINUTE
        self._inside, self._period = minute >= 0, np.maximum(minute // (grid.step // MINUTE), 0)
        energy, known_h = energy_kwh(connection, sites, self._minutes)
        read_kw = energy / np.where(known_h > 0.5 / 60, known_h, np.nan)
        self._moved_kw = read_kw - self.baseline_kw[:, self._period]
        self._planned_kw = self._planned(schedule)
        self._patience = [
            self._patience_for([point.period for point in own.values()][:1])
            for own in meters_of(connection, sites)
        ]

    def _baselines(self, connection: Connection) -> Floats:
        """Frozen where a site has a share."""
        grid, now = self._watch.grid, self._context.clock.now()
        found = maps.baselines_kw(connection, self.sites, grid, now)
        for ven_id, usual_kw in self._watch.stand_ins_kw.items():
            if ven_id in self._rows and np.isnan(found[self._rows[ven_id]]).any():
                found[self._rows[ven_id]] = usual_kw
        for ven_id, each in self._everyone.items():
            if each.share:
                at = grid.index(each.share.start)
                found[self._rows[ven_id], at : at + each.share.grid.count] = each.share.baseline_kw
        return np.nan_to_num(found)

    def _planned(self, schedule: Schedule) -> Floats:
        """The change that each site was told to make, and after that its rebound."""
        table = TurnTable((t for t in schedule.turns if t.site in self._rows), schedule.grid)
        rebound_kw = np.zeros(self.baseline_kw.shape)
        rows = np.array([self._rows[turn.site] for turn in table.turns], np.int64)
        np.add.at(rebound_kw, rows, table.change_kw() - table.sign[:, None] * table.power_kw)
        planned_kw: Floats = rebound_kw[:, self._period]
        for ven_id, each in self._everyone.items():
            if each.own_event and each.share:
                row, until = self._rows[ven_id], each.share.until or self._since
                for span in each.own_event.spans():
                    end = min(span.end or until, until)
                    part = slice(*(max(0, self._minutes.index(at)) for at in (span.start, end)))
                    planned_kw[row, part] = span.value - self.baseline_kw[row, self._period[part]]
        return planned_kw

    def _patience_for(self, meter_periods: list[timedelta]) -> timedelta | None:
        """None for a site without a meter."""
        asked = self._context.settings.report_period or timedelta(0)
        longest = (min(max(each, asked), HOUR / 4) for each in meter_periods)
        return next((max(WatchRules().patience, 2 * each + 2 * MINUTE) for each in longest), None)

    def dropouts(self) -> dict[str, tuple[float, float | None]]:
        """By VEN id: the kW that it can still give, and the share that it gave; None if silent."""
        now, found = self._context.clock.now(), {}
        quiet = max(_LEAST_CONTACT_PATIENCE, 3 * self._context.settings.poll_period)
        for ven_id, each in self._everyone.items():
            if not (each.is_in and each.share and each.share.grid.end > self._since):
                continue
            heard_at = self._context.roster.last_seen(ven_id)
            verdict: tuple[float, float | None] | None = (0.0, None)
            if heard_at is None or now - heard_at <= quiet:
                verdict = self._by_meter(self._rows[ven_id]) if self._inside.any() else None
            if verdict:
                found[ven_id] = verdict
        return found

    def _by_meter(self, row: int) -> tuple[float, float | None] | None:
        patience, direction = self._patience[row], self._watch.direction
        asked_kw = np.maximum(direction.sign * self._planned_kw[row], 0)
        if patience is None or not asked_kw[-1]:
            return None
        begun = len(asked_kw) - int(np.argmin(np.append(asked_kw[::-1], 0) > 0))
        rules, minutes = WatchRules(patience), self._minutes
        known = np.flatnonzero(np.isfinite(self._moved_kw[row]))[-rules.window // MINUTE :]
        moved_kw = self._moved_kw[row, known]
        is_recent = known.size and self._since - minutes.time(known[-1]) <= patience
        if is_recent and direction.sign * moved_kw.sum() >= asked_kw[known].sum():
            return None
        power_kw = (*asked_kw[begun:].tolist(), float(asked_kw[-1]))
        turn = Turn("", direction, minutes.time(begun), MINUTE, power_kw, max(power_kw))
        read = zip(known.tolist(), moved_kw.tolist(), strict=True)
        meter = MeterRecord(tuple((minutes.time(t), minutes.time(t + 1), kw) for t, kw in read))
        verdict = judge(turn, np.zeros(len(power_kw)), meter, self._context.clock.now(), rules)
        if verdict.standing is Standing.SILENT:
            # A site whose meter has never been seen is given the time for its first report.
            return (0.0, None) if known.size or self._since - turn.start > patience else None
        if verdict.standing is Standing.SHORT and verdict.recent_kw is not None:
            given_kw = max(verdict.recent_kw, 0.0)
            return given_kw, given_kw / float(asked_kw[known[known >= begun]].mean())
        return None

    def delivered(self, caps_kw: Mapping[str, float], silent: set[str]) -> tuple[Floats, Floats]:
        """By period, signed: the energy so far in kWh, and the kW to expect beside the schedule."""
        grid, watch = self._watch.grid, self._watch
        known = np.isfinite(self._moved_kw) & self._inside
        strayed_kw = np.where(known, self._moved_kw - self._planned_kw, 0.0)
        latest = known & (np.cumsum(known[:, ::-1], axis=1)[:, ::-1] <= _DRIFT_MINUTES)
        drift_kw = (strayed_kw * latest).sum(axis=1) / np.maximum(latest.sum(axis=1), 1)
        guess_kw = self._planned_kw + drift_kw[:, None]
        guess_kw[[self._rows[key] for key in silent if key in self._rows]] = 0.0
        total_kw = np.where(known, self._moved_kw, guess_kw).sum(axis=0)
        # What a site failed to give of a part that it has lost says nothing of what is to come.
        failing = (latest & (self._planned_kw != 0)).any(axis=1)
        capped = np.array([site.id in caps_kw for site in self.sites], np.bool_)
        drift_kw[(capped & failing) | np.array([s.id in silent for s in self.sites], np.bool_)] = 0
        offset_kw = np.zeros(grid.count)
        if watch.point:
            offset_kw = self.baseline_kw.sum(axis=0) - np.array(watch.nominated_kw)
        so_far_kw = (total_kw + offset_kw[self._period]) * self._inside
        so_far_kwh = np.bincount(self._period, so_far_kw, grid.count) / 60
        return so_far_kwh, offset_kw + drift_kw.sum()
