"""Keeping a flexibility event's promise: asking sites, replacing them, and making up energy.

`plot` only reads, and takes the time. `follow` stores its course, unless that has been overtaken.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cache

import numpy as np
from sqlalchemy import Connection

from flexadr.core.flexmap import Direction
from flexadr.core.timegrid import Floats
from flexadr.core.times import MINUTE, floor_time
from flexadr.portfolio.offer import SMALLEST_KW
from flexadr.portfolio.schedule import Schedule, Turn
from flexadr.vtn.fleet.claims import Claims
from flexadr.vtn.fleet.lookout import Lookout, Stored, changed_recipients, stored_recipients
from flexadr.vtn.fleet.records import Site, Watch
from flexadr.vtn.fleet.refitting import Refit, need_kw, others_step_in
from flexadr.vtn.fleet.sighting import Sighting
from flexadr.vtn.fleet.survey import Survey, survey
from flexadr.vtn.fleet.targets import Targets, turns_by_site
from flexadr.vtn.records import Recipient, StoredEvent
from flexadr.vtn.services import sharing
from flexadr.vtn.services.context import Context
from flexadr.vtn.store import events, holds, placements
from flexadr.vtn.store.database import Transaction
from flexadr.vtn.store.memberships import in_audience
from flexadr.vtn.store.shelves import LIMITS

LEAD = 10 * MINUTE  # how long before the start a silent site is replaced
_DEAD_BAND = 0.02


@dataclass(frozen=True, slots=True, eq=False)
class _Change:
    """`stored` are the recipients as they were seen, and `changed` those to store."""

    targets: Targets
    stored: Stored
    changed: Sequence[Recipient]
    claims: Claims
    was_steered: bool


@dataclass(frozen=True, slots=True, eq=False)
class Course:
    """The watch as it would then stand, and whether the sites are asked for all that is due."""

    watch: Watch
    whole: bool
    change: _Change | None = None


class OvertakenError(Exception):
    """What a course was plotted on has changed since."""


def steer(
    transaction: Transaction, context: Context, stored: StoredEvent, watch: Watch
) -> tuple[Watch, bool]:
    """Plot and follow in one transaction. Returns the course's `watch` and `whole`."""
    course = plot(transaction.connection, context, stored, watch, Lookout())
    follow(transaction, context, course)
    return course.watch, course.whole


def plot(
    connection: Connection, context: Context, stored: StoredEvent, watch: Watch, lookout: Lookout
) -> Course:
    now, grid = context.clock.now(), watch.grid
    since = _first_heard(now, context.settings.poll_period)
    if since >= grid.end:
        return Course(watch, True)
    lookout.catch_up(connection, watch, now)
    everyone = lookout.everyone
    turns = holds.of(connection, watch.event_id) if watch.steered else _turns_of(everyone)
    schedule = Schedule(grid, tuple(turns))
    seen = Sighting(connection, context, watch, lookout, schedule, since)
    lost = seen.dropouts() if now >= grid.start - LEAD else {}
    caps_kw = watch.caps_kw | {key: kw for key, (kw, _) in lost.items()}
    caps_kw |= {key: 0.0 for key, each in everyone.items() if not each.is_in}
    scores = {key: score for key, (_, score) in lost.items()} | watch.scores
    silent = {key for key, score in scores.items() if score is None}
    planned_kw = schedule.change_kw()
    wanted_kw = need_kw(watch, *seen.delivered(caps_kw, silent), planned_kw, since)
    ahead, size_kw = grid.overlap(since, None) > 0, np.abs(wanted_kw)
    size_kw = np.maximum(size_kw, np.abs(watch.promised_kw) if watch.both_ways else SMALLEST_KW)
    off = (np.abs(wanted_kw - planned_kw) > _DEAD_BAND * size_kw + SMALLEST_KW) & ahead
    if not (off.any() or (watch.steered and not everyone) or caps_kw != watch.caps_kw):
        return Course(watch, True)
    look = _surveyor(connection, context, stored, watch, lookout.sites, turns)
    found = look(watch.direction, False)
    done = [key for key, each in everyone.items() if each.share and each.share.end <= since]
    unasked = {turn.site for turn in turns} - everyone.keys()
    gone = {key: 0.0 for key in unasked if key in found.left_out or key not in found.fleet.rows}
    new, whole = Refit(watch, since, look, done, caps_kw | gone).to(schedule, wanted_kw)
    if lost and not whole and not others_step_in(schedule, new, caps_kw, ahead):
        return Course(watch, False)  # they may yet deliver, and nobody else can

    def baseline_kw(key: str) -> Floats:
        """Frozen for a site that has been asked before."""
        if key in everyone and key in seen.rows:
            return np.asarray(seen.baseline_kw[seen.rows[key]])
        fleet = (found if key in found.fleet.rows else look(watch.direction, True)).fleet
        return np.asarray(np.nan_to_num(fleet.baseline_kw[fleet.rows[key]]))

    targets = Targets(stored.event, new, baseline_kw, since, now)
    changed = targets.changes(_concerned(schedule, new, everyone), everyone)
    claims = Claims(connection, grid, [watch.event_id])
    change = _Change(targets, lookout.stored, changed, claims, watch.steered)
    return Course(replace(watch, steered=True, caps_kw=caps_kw, scores=scores), whole, change)


def _surveyor(
    connection: Connection,
    context: Context,
    stored: StoredEvent,
    watch: Watch,
    sites: Sequence[Site],
    turns: Sequence[Turn],
) -> Callable[[Direction, bool], Survey]:
    """As `Refit.look`. A limit in the tree bounds all sites together, so then all are surveyed."""
    pool = placements.behind(watch.point) if watch.point else in_audience(stored.audience)
    at_work, limited = {turn.site for turn in turns}, bool(LIMITS.all(connection))
    grid, own, programme = watch.grid, [watch.event_id], stored.audience.programme
    known = {site.id for site in sites}

    @cache
    def look(direction: Direction, everywhere: bool) -> Survey:
        if everywhere or not at_work <= known:
            some = placements.sites(connection, pool)
        else:
            some = [site for site in sites if site.id in at_work]
        return survey(
            connection, context, some, grid, [direction],
            own=own, margin=watch.margin, programme=programme,
        )  # fmt: skip

    return lambda direction, everywhere: look(direction, everywhere or limited)


def _concerned(old: Schedule, new: Schedule, everyone: Mapping[str, Recipient]) -> list[str]:
    """The sites whose turns have changed or are gone, and those that have yet to hear of theirs."""
    before, after = turns_by_site(old), turns_by_site(new)
    return [
        key
        for key in dict.fromkeys([*everyone, *after])
        if key not in everyone or key not in after or before.get(key) != after[key]
    ]


def follow(transaction: Transaction, context: Context, course: Course) -> bool:
    """Returns whether a site has left meanwhile. Raises `OvertakenError`, and stores nothing."""
    if (change := course.change) is None:
        return False
    connection, event_id = transaction.connection, course.watch.event_id
    everyone, turns = change.stored, change.targets.schedule.turns
    newer = changed_recipients(
        connection, event_id, everyone, stored_recipients(connection, event_id)
    )
    some_left = any(each.withdrawn or not each.is_in for each in newer.values())
    joining = (turn for turn in turns if turn.site not in everyone)
    shared_anew = (some_left and not change.was_steered) or newer.keys() - everyone.keys()
    if shared_anew or not change.claims.still_free(connection, joining):
        raise OvertakenError
    changed = [each for each in change.changed if each.ven_id not in newer]
    again = [each.ven_id for each in change.changed if each.ven_id in newer]
    changed += change.targets.changes(again, newer)
    events.add_recipients(connection, [each for each in changed if each.ven_id not in everyone])
    events.save_recipients(connection, [each for each in changed if each.ven_id in everyone])
    sharing.announce(transaction, context, changed)
    holds.put(connection, event_id, turns)
    return some_left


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
