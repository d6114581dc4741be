"""What the meters show of a delivery so far, minute by minute, and who has dropped out."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta

import numpy as np
from sqlalchemy import Connection

from flexadr.core.event import Event
from flexadr.core.flexmap import OWN_PLAN_POINT
from flexadr.core.timegrid import Bools, Floats, TimeGrid
from flexadr.core.times import HOUR, MINUTE
from flexadr.portfolio.metering import MeterRecord
from flexadr.portfolio.schedule import Schedule, Turn, TurnTable
from flexadr.portfolio.share import Share
from flexadr.portfolio.watch import Standing, WatchRules, judge
from flexadr.vtn.fleet import maps
from flexadr.vtn.fleet.lookout import Lookout
from flexadr.vtn.fleet.records import Watch
from flexadr.vtn.services.context import Context
from flexadr.vtn.store import watches

_LOOK_BACK = 45 * MINUTE
_DRIFT_MINUTES = 5
_LEAST_CONTACT_PATIENCE = 2 * MINUTE
_BEYOND_DOUBT = 0.85  # of what was asked; a site that gave that much needs no closer look

# The kW that a site can still give, and the share that it gave; None if it is silent.
Dropout = tuple[float, float | None]


def fill_targets(targets_kw: Floats, own_event: Event, start: datetime) -> None:
    """Enter a site's setpoints into its row of minutes from `start`."""
    first = (own_event.start - start) // MINUTE
    for interval in own_event.signals[0].intervals:
        end = first + interval.duration // MINUTE if interval.duration else len(targets_kw)
        if end > 0:
            targets_kw[max(first, 0) : end] = interval.value
        first = end


def _last(known: Bools, count: int) -> Bools:
    """In each row, the last so many that are set."""
    latest: Bools = known & (np.cumsum(known[:, ::-1], axis=1, dtype=np.int16)[:, ::-1] <= count)
    return latest


class Sighting:
    """Up to `since`, a whole minute. Arrays have a row for each of `sites`.

    Where a site's readings have yet to come, it is taken to stray from its plan as it last did.
    """

    def __init__(
        self,
        connection: Connection,
        context: Context,
        watch: Watch,
        lookout: Lookout,
        schedule: Schedule,
        since: datetime,
    ) -> None:
        self._connection, self._context = connection, context
        self._watch, self._since, self._log = watch, since, lookout.log
        self.sites, self.rows = lookout.sites, lookout.rows
        self._everyone = {key: e for key, e in lookout.everyone.items() if key in self.rows}
        self.baseline_kw = self._baselines(lookout.baseline_kw.copy())
        grid = watch.grid
        self._minutes = TimeGrid.covering(min(grid.start, since - _LOOK_BACK), since, MINUTE)
        minute = np.arange(self._minutes.count) + (self._minutes.start - grid.start) // MINUTE
        self._inside, self._period = minute >= 0, np.maximum(minute // (grid.step // MINUTE), 0)
        read_kw = lookout.log.power_kw(connection, self.sites, self._minutes)
        self._moved_kw = read_kw - self.baseline_kw[:, self._period]
        self._planned_kw = self._planned(schedule)

    def _baselines(self, found: Floats) -> Floats:
        """Frozen where a site has a share."""
        grid = self._watch.grid
        for ven_id, usual_kw in self._watch.stand_ins_kw.items():
            if ven_id in self.rows and np.isnan(found[self.rows[ven_id]]).any():
                found[self.rows[ven_id]] = usual_kw
        for ven_id, each in self._everyone.items():
            if share := each.share:
                at = grid.index(share.start)
                found[self.rows[ven_id], at : at + len(share.baseline_kw)] = share.baseline_kw
        return np.nan_to_num(found)

    def _planned(self, schedule: Schedule) -> Floats:
        """The change that each site was told to make, and after that its rebound."""
        table = TurnTable((t for t in schedule.turns if t.site in self.rows), schedule.grid)
        rebound_kw = np.zeros(self.baseline_kw.shape)
        rows = np.array([self.rows[turn.site] for turn in table.turns], np.int64)
        np.add.at(rebound_kw, rows, table.change_kw() - table.sign[:, None] * table.power_kw)
        targets_kw = np.full(self._moved_kw.shape, np.nan)
        for ven_id, each in self._everyone.items():
            if each.own_event and each.share:
                own_kw = targets_kw[self.rows[ven_id]]
                fill_targets(own_kw, each.own_event, self._minutes.start)
                if each.share.until:
                    own_kw[max(0, self._minutes.index(each.share.until)) :] = np.nan
        told_kw = targets_kw - self.baseline_kw[:, self._period]
        return np.where(np.isnan(told_kw), rebound_kw[:, self._period], told_kw)

    def _patience(self, row: int) -> timedelta | None:
        """None for a site without a meter."""
        for point in self._log.meters[row].values():
            period = min(
                max(point.period, self._context.settings.report_period or MINUTE), HOUR / 4
            )
            return max(WatchRules().patience, 2 * period + 2 * MINUTE)
        return None

    def dropouts(self) -> dict[str, Dropout]:
        """By VEN id."""
        quiet = max(_LEAST_CONTACT_PATIENCE, 3 * self._context.settings.poll_period)
        heard_by, shares = self._context.clock.now() - quiet, {}
        found: dict[str, Dropout] = {}
        for ven_id, each in self._everyone.items():
            if each.is_in and (share := each.share) and share.end > self._since:
                if (self._context.roster.last_seen(ven_id) or heard_by) < heard_by:
                    found[ven_id] = (0.0, None)
                else:
                    shares[ven_id] = share
        for ven_id in self._in_doubt(shares) if self._inside.any() else ():
            if verdict := self._by_meter(self.rows[ven_id], shares[ven_id]):
                found[ven_id] = verdict
        return found

    def _in_doubt(self, shares: Mapping[str, Share]) -> list[str]:
        """Those that are at work, and have not just been seen to do it."""
        rows, rules = [self.rows[ven_id] for ven_id in shares], WatchRules()
        signs = np.array([share.direction.sign for share in shares.values()])[:, None]
        asked_kw, moved_kw = np.maximum(signs * self._planned_kw[rows], 0), self._moved_kw[rows]
        known = np.isfinite(moved_kw)
        judged = _last(known, rules.window // MINUTE) & (asked_kw > 0)
        spare_kw = np.where(judged, signs * moved_kw - _BEYOND_DOUBT * asked_kw, 0).sum(axis=1)
        is_recent = known[:, -(rules.patience // MINUTE) :].any(axis=1)
        doubted = (asked_kw[:, -1] > 0) & ~(is_recent & (spare_kw >= 0))
        return [ven_id for ven_id, doubt in zip(shares, doubted.tolist(), strict=True) if doubt]

    def _by_meter(self, row: int, share: Share) -> Dropout | None:
        if (patience := self._patience(row)) is None:
            return None
        asked_kw = np.maximum(share.direction.sign * self._planned_kw[row], 0)
        begun = len(asked_kw) - int(np.argmin(np.append(asked_kw[::-1], 0) > 0))
        rules, minutes = WatchRules(patience), self._minutes
        known = np.flatnonzero(np.isfinite(self._moved_kw[row]))[-rules.window // MINUTE :]
        moved_kw = self._moved_kw[row, known]
        is_recent = known.size and self._since - minutes.time(known[-1]) <= patience
        if is_recent and share.direction.sign * moved_kw.sum() >= asked_kw[known].sum():
            return None
        power_kw = (*asked_kw[begun:].tolist(), float(asked_kw[-1]))
        turn = Turn("", share.direction, minutes.time(begun), MINUTE, power_kw, max(power_kw))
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

    def _is_back(self, ven_id: str) -> bool:
        """Whether its meter has been read since it was let off."""
        share = self._everyone[ven_id].share
        if share is None or share.until is None:
            return False
        after = max(0, self._minutes.index(share.until) + 1)
        return bool(np.isfinite(self._moved_kw[self.rows[ven_id], after:]).any())

    def _out_of_touch_kw(self, ven_ids: Sequence[str]) -> Floats:
        """For each of these and each period, its likely distance from the baseline.

        A site keeps to its last target if it did so the last time. Otherwise it is back at its
        own plan as it last reported that, or failing that at its baseline.
        """
        grid, rows = self._watch.grid, [self.rows[ven_id] for ven_id in ven_ids]
        sites, now = [self.sites[row] for row in rows], self._context.clock.now()
        power_kw = maps.reported(self._connection, sites, grid, [OWN_PLAN_POINT], now).values[:, 0]
        carrying_on = watches.carrying_on(self._connection, ven_ids)
        for own_kw, ven_id in zip(power_kw, ven_ids, strict=True):
            if ven_id in carrying_on and (own_event := self._everyone[ven_id].own_event):
                targets_kw = np.full((grid.count, grid.step // MINUTE), np.nan)
                fill_targets(targets_kw.reshape(-1), own_event, grid.start)
                np.copyto(own_kw, targets_kw[:, -1], where=np.isfinite(targets_kw[:, -1]))
        return np.nan_to_num(power_kw - self.baseline_kw[rows])

    def delivered(self, caps_kw: Mapping[str, float], silent: set[str]) -> tuple[Floats, Floats]:
        """By period, signed: the energy so far in kWh, and the kW to expect beside the schedule."""
        grid, watch = self._watch.grid, self._watch
        known = np.isfinite(self._moved_kw) & self._inside
        latest = _last(known, _DRIFT_MINUTES)
        strayed_kw = np.where(latest, self._moved_kw - self._planned_kw, 0.0)
        drift_kw = strayed_kw.sum(axis=1) / np.maximum(latest.sum(axis=1), 1)
        guess_kw = self._planned_kw + drift_kw[:, None]
        unseen = [key for key in sorted(silent & self._everyone.keys()) if not self._is_back(key)]
        rows, unseen_kw = [self.rows[key] for key in unseen], self._out_of_touch_kw(unseen)
        guess_kw[rows], drift_kw[rows] = unseen_kw[:, self._period], 0.0
        total_kw = np.where(known, self._moved_kw, guess_kw).sum(axis=0)
        # What a site failed to give of a part that it has lost says nothing of what is to come.
        capped = [self.rows[key] for key in caps_kw if key in self.rows]
        drift_kw[capped] *= ~(latest[capped] & (self._planned_kw[capped] != 0)).any(axis=1)
        offset_kw = np.zeros(grid.count)
        if watch.point:
            offset_kw = self.baseline_kw.sum(axis=0) - np.array(watch.nominated_kw)
        so_far_kw = (total_kw + offset_kw[self._period]) * self._inside
        so_far_kwh = np.bincount(self._period, so_far_kw, grid.count) / 60
        return so_far_kwh, offset_kw + drift_kw.sum() + unseen_kw.sum(axis=0)
