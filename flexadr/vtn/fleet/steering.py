"""Keeping a flexibility event's promise: asking sites, replacing them, and making up energy."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from flexadr.core.timegrid import Floats
from flexadr.core.times import MINUTE, floor_time
from flexadr.portfolio.dispatch import redispatch
from flexadr.portfolio.offer import SMALLEST_KW
from flexadr.portfolio.schedule import Schedule, Turn
from flexadr.vtn.fleet.records import Watch
from flexadr.vtn.fleet.sighting import Sighting
from flexadr.vtn.fleet.survey import survey
from flexadr.vtn.fleet.targets import retarget
from flexadr.vtn.records import Recipient, StoredEvent
from flexadr.vtn.services import sharing
from flexadr.vtn.services.context import Context
from flexadr.vtn.store import events, holds, placements
from flexadr.vtn.store.database import Transaction
from flexadr.vtn.store.memberships import in_audience

LEAD = 10 * MINUTE  # how long before the start a silent site is replaced
# Each is a share of the promise for a period.
_MAKE_UP, _DEAD_BAND, _MOST_CORRECTION, _LEAST_ASKED = 0.07, 0.02, 0.6, 0.05


def steer(
    transaction: Transaction, context: Context, stored: StoredEvent, watch: Watch
) -> tuple[Watch, bool]:
    """Returns the watch as it then stands, and whether the sites are asked for all that is due."""
    connection, now, grid = transaction.connection, context.clock.now(), watch.grid
    since = _first_heard(now, context.settings.poll_period)
    if since >= grid.end:
        return watch, True
    everyone = {e.ven_id: e for e in events.recipients_of(connection, watch.event_id).values()}
    turns = holds.of(connection, watch.event_id) if watch.steered else _turns_of(everyone)
    schedule = Schedule(grid, tuple(turns))
    asked = events.is_recipient(watch.event_id)
    scope = placements.behind(watch.point) if watch.point else asked
    sites = placements.sites(connection, scope | asked)
    seen = Sighting(connection, context, watch, sites, everyone, schedule, since)
    lost = seen.dropouts() if now >= grid.start - LEAD else {}
    caps_kw = watch.caps_kw | {key: kw for key, (kw, _) in lost.items()}
    caps_kw |= {key: 0.0 for key, each in everyone.items() if not each.is_in}
    scores = {key: score for key, (_, score) in lost.items()} | watch.scores
    silent = {key for key, score in scores.items() if score is None}
    planned_kw = schedule.change_kw()
    need_kw = _need_kw(watch, *seen.delivered(caps_kw, silent), planned_kw, since)
    ahead, size_kw = grid.overlap(since, None) > 0, np.maximum(np.abs(need_kw), SMALLEST_KW)
    off = (np.abs(need_kw - planned_kw) > _DEAD_BAND * size_kw + SMALLEST_KW) & ahead
    unsent = watch.steered and not everyone
    if not (off.any() or unsent or caps_kw != watch.caps_kw):
        return watch, True
    pool = sites if watch.point else placements.sites(connection, in_audience(stored.audience))
    found = survey(
        connection,
        context,
        pool,
        grid,
        [watch.direction],
        own=[watch.event_id],
        margin=watch.margin,
        programme=stored.audience.programme,
    )
    done = [key for key, each in everyone.items() if each.share and each.share.grid.end <= since]
    unasked = {turn.site for turn in turns} - everyone.keys()
    gone = dict.fromkeys(unasked & (found.left_out.keys() | (unasked - found.maps.keys())), 0.0)
    running = grid.time(max(0, grid.index(since)))
    result = redispatch(
        found.fleet, schedule, need_kw, running, found.barring(done), caps_kw=caps_kw | gone
    )
    whole = not (result.shortfall_kw * ahead).any()
    if lost and not whole and not _others_step_in(schedule, result.schedule, caps_kw, ahead):
        return watch, False  # they may yet deliver, and nobody else can
    baselines_kw = {key: np.nan_to_num(each.baseline_kw) for key, each in found.maps.items()}
    known = zip(sites, seen.baseline_kw, strict=True)
    baselines_kw |= {site.id: kw for site, kw in known if site.id in everyone}
    changed = retarget(stored.event, everyone, result.schedule, baselines_kw, since, now)
    events.add_recipients(connection, [each for each in changed if each.ven_id not in everyone])
    events.save_recipients(connection, [each for each in changed if each.ven_id in everyone])
    sharing.announce(transaction, context, changed)
    holds.put(connection, watch.event_id, result.schedule.turns)
    return replace(watch, steered=True, caps_kw=caps_kw, scores=scores), whole


def _first_heard(now: datetime, poll_period: timedelta) -> datetime:
    """The first whole minute by which every site will have polled.

    A target that starts sooner looks as if the site strayed from it, and correcting that swings.
    """
    step = max(MINUTE, poll_period // MINUTE * MINUTE)
    return floor_time(now + poll_period - timedelta(microseconds=1), step) + step


def _turns_of(everyone: Mapping[str, Recipient]) -> list[Turn]:
    return [
        Turn(key, s.direction, s.start, s.step, s.asked_kw, s.offer.power_kw, s.offer.partial)
        for key, each in everyone.items()
        if (s := each.share)
    ]


def _others_step_in(
    old: Schedule, new: Schedule, caps_kw: Mapping[str, float], ahead: np.ndarray
) -> bool:
    def others_kw(schedule: Schedule) -> float:
        asked = schedule.by_site().items()
        return sum(float(np.abs(kw) @ ahead) for site, kw in asked if site not in caps_kw)

    return others_kw(new) > others_kw(old) + SMALLEST_KW


def _need_kw(
    watch: Watch, so_far_kwh: Floats, beside_kw: Floats, planned_kw: Floats, since: datetime
) -> Floats:
    """The signed change to ask of the sites in each period; in a running one, for its rest.

    A period makes up its own shortfall while it lasts. What finished periods lost is spread over
    the others, each of which must still come out near its own promise.
    """
    grid, sign = watch.grid, watch.direction.sign
    promised_kw, left = sign * np.array(watch.promised_kw), grid.overlap(since, None)
    ahead, given_kw = left > 0, sign * so_far_kwh / grid.step_h
    goal_kw = promised_kw.copy()
    if to_come_kw := promised_kw[ahead].sum():
        lost_kw = (promised_kw - given_kw)[~ahead & (promised_kw > 0)].sum()
        goal_kw *= 1 + np.clip(lost_kw / to_come_kw, -_MAKE_UP, _MAKE_UP)
    level_kw = (goal_kw - given_kw) / np.where(ahead, left, 1)
    if watch.is_cap:
        wanted_kw = np.maximum(level_kw, 0) - sign * beside_kw
        need_kw = np.maximum(wanted_kw, np.maximum(sign * planned_kw, 0))
    else:
        swing_kw = _MOST_CORRECTION * promised_kw
        level_kw = np.clip(level_kw, goal_kw - swing_kw, goal_kw + swing_kw)
        # Asked for nothing, the sites would be let off and could not be called back.
        need_kw = np.maximum(level_kw - sign * beside_kw, _LEAST_ASKED * promised_kw)
        need_kw *= promised_kw > 0
    signed_kw: Floats = sign * need_kw * ahead
    return signed_kw
