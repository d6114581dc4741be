"""Keeps the sites' events in step with the utility's, and the answers with the sites'.

A round compares the VEN's journal with the VTN's database and mends the difference, so one that is
cut short at any point is simply finished by the next.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial

from flexadr.core.clock import Clock
from flexadr.core.errors import InputError
from flexadr.core.event import Event, Opt
from flexadr.core.signal import Interval, SignalKind
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import MINUTE, floor_time
from flexadr.portfolio.offer import SMALLEST_KW
from flexadr.relay import sums
from flexadr.relay.downstream import Downstream, Sent
from flexadr.relay.link_ids import Origin, digest
from flexadr.relay.settings import QUARTER, RelaySettings
from flexadr.relay.translation import (
    Ask,
    CannotRelayError,
    asks_for_action,
    asks_of,
    check_relayable,
    course_of,
    passed_down,
)
from flexadr.relay.upstream import Upstream
from flexadr.ven.timeline import Entry
from flexadr.vtn.errors import ConflictError
from flexadr.vtn.services.revision import split

log = logging.getLogger("flexadr.relay")

_LONGEST_ROUND = timedelta(seconds=30)
_TIME_TO_PLAN = timedelta(seconds=15)
_ROUNDING = 1e-6
_IMMINENT = 5 * MINUTE  # from then on a share is changed in place, since a new one takes time


def _is_kept(lower: Sent, since: datetime, course: Sequence[Interval]) -> bool:
    """Whether the share already asks for that."""
    _, ahead = split(lower.event.signals[0], since - lower.event.start)
    return len(ahead) == len(course) and all(
        old.duration == new.duration and abs(old.value - new.value) < SMALLEST_KW
        for old, new in zip(ahead, course, strict=True)
    )


class Links:
    def __init__(
        self, above: Upstream, below: Downstream, settings: RelaySettings, clock: Clock
    ) -> None:
        self._above, self._below, self._settings, self._clock = above, below, settings, clock
        poll_period = settings.server.resolved().poll_period
        self._patience = settings.confirm_within or max(2 * MINUTE, 4 * poll_period)
        self._replanning = 2 * poll_period + _TIME_TO_PLAN
        self._round = min(poll_period, _LONGEST_ROUND)
        self._short_since: dict[str, tuple[int, datetime]] = {}
        self._short_told: set[str] = set()
        # By lower ID: those that the relay itself cancelled, and a digest of what it passed down.
        self._withdrawn: set[str] = set(above.recall("withdrawn", []))
        self._passed: dict[str, str] = above.recall("passed", {})

    async def mend(self) -> datetime | None:
        """One round. Returns when the next is due, unless there is news before."""
        self._above.look_again()
        has_sites = bool(await self._below.gather_sites())
        sent = await self._below.sent()
        self._forget_all_but({each.event.id for each in sent})
        live = self._relayable()
        asks, by_link = asks_of(live), defaultdict(list)
        for each in sent:
            by_link[each.origin.link].append(each)
        wanted = {
            each.event.id
            for entry in live
            for each in by_link[digest(entry.event.id)]
            if self._is_wanted(each, entry.event, asks[entry.event.id])
        }
        stale = [each for each in sent if each.event.id not in wanted]
        if await self._withdraw(stale):  # first, since that frees sites for the rest
            return self._clock.now()
        for entry in live:
            own = [each for each in by_link[digest(entry.event.id)] if each.event.id in wanted]
            try:
                await self._follow(entry, own, asks[entry.event.id], sent, has_sites)
            except InputError as reason:
                self._opt_out(entry, reason)
                return self._clock.now()
        ids = {entry.event.id for entry in live}
        self._short_since = {key: each for key, each in self._short_since.items() if key in ids}
        self._short_told &= ids
        return self._clock.now() + self._round if live else None

    def _relayable(self) -> list[Entry]:
        """The events that are yet to end, highest priority first. Answers the others."""
        live, now = [], self._clock.now()
        for entry in self._above.entries():
            event = entry.event
            if event.cancelled or entry.opt is Opt.OUT:
                continue
            try:
                check_relayable(event)
                if event.end is None or now < event.end + event.randomise_start:
                    live.append(entry)
                elif entry.opt is None:
                    raise CannotRelayError("it is already over")
            except CannotRelayError as reason:
                self._opt_out(entry, reason)
        return sorted(live, key=lambda e: (e.event.priority or math.inf, e.event.start))

    def _is_wanted(self, lower: Sent, upper: Event, asks: Sequence[Ask]) -> bool:
        if lower.event.id in self._withdrawn:
            return False
        if not lower.is_flexibility:
            return bool(passed_down(upper))
        since, course = self._course(lower, asks)
        if not course or _is_kept(lower, since, course):
            return bool(course)
        sign = math.copysign(1, lower.event.signals[0].intervals[0].value)
        most_kw = lower.room_kw / self._settings.confirm_share
        is_imminent = lower.event.start <= self._clock.now() + _IMMINENT
        return is_imminent and all(SMALLEST_KW <= sign * each.value <= most_kw for each in course)

    def _course(self, lower: Sent, asks: Sequence[Ask]) -> tuple[datetime, list[Interval]]:
        """The change in power that a share should ask for in the rest of its window."""
        (start, end), origin = lower.window, lower.origin
        since = max(start, floor_time(self._clock.now(), MINUTE))
        asked = course_of((ask for ask in asks if ask.kind is origin.kind), since, end)
        return since, [replace(each, value=each.value - origin.base_kw) for each in asked]

    async def _follow(
        self,
        entry: Entry,
        own: Sequence[Sent],
        asks: Sequence[Ask],
        everything: Sequence[Sent],
        has_sites: bool,
    ) -> None:
        """Send what is missing, or else judge the answers. Raises `InputError` to opt out."""
        upper, is_complete = entry.event, True
        for each in own:
            if each.event.cancelled:
                raise CannotRelayError(f"the relay's operator cancelled {each.event.id}")
        if not has_sites and asks_for_action(upper) and upper.response_required:
            raise CannotRelayError("no site is enrolled")
        for wanted in passed_down(upper) if has_sites else ():
            known = [each for each in own if not each.is_flexibility]
            has_changed = await self._pass_down(upper, wanted, known)
            is_complete = not (has_changed and asks_for_action(wanted))
        shares = [each for each in own if each.is_flexibility]
        for each in shares:
            since, course = self._course(each, asks)
            if course and not _is_kept(each, since, course):
                await self._below.adjust(each.event.id, since, course)
                log.info("event %r, version %d: changed %s", upper.id, upper.version, each.event.id)
                is_complete = False
        is_complete &= await self._fill(upper, asks, [each.window for each in shares], everything)
        self._judge(entry, own, is_complete)

    async def _fill(
        self,
        upper: Event,
        asks: Sequence[Ask],
        covered: Sequence[tuple[datetime, datetime]],
        everything: Sequence[Sent],
    ) -> bool:
        """Share out what is in sight and not `covered`. Returns whether nothing was left to."""
        now, is_complete = self._clock.now(), True
        since, horizon = floor_time(now, MINUTE), now + self._settings.share_ahead
        for ask in asks:
            for start, end in ask.gaps(covered, since, horizon):
                if any(self._lingers(each, start, end) for each in everything):
                    is_complete = False
                    continue
                try:
                    is_complete &= not await self._share(upper, ask, start, end)
                except InputError as reason:
                    if upper.response_required:
                        raise
                    if upper.id not in self._short_told:  # the utility gets what there is
                        log.warning("event %r takes no opt, and falls short: %s", upper.id, reason)
                        self._short_told.add(upper.id)
        return is_complete

    async def _pass_down(self, upper: Event, wanted: Event, known: Sequence[Sent]) -> bool:
        """Whether anything had to be sent."""
        content, event_id = digest(wanted), known[0].event.id if known else ""
        if self._passed.get(event_id) == content:
            return False
        if wanted.end is not None and wanted.end <= self._clock.now():
            await self._withdraw(each for each in known if each.event.end != wanted.end)
            return False
        if known:
            try:
                await self._below.revise(event_id, wanted)
            except InputError:  # such as a change to what is past; a new event can say that
                await self._withdraw(known)
                event_id = ""
        if not event_id:
            event_id = Origin(digest(upper.id)).new_id()
            await self._below.pass_on(replace(wanted, id=event_id))
        self._passed[event_id] = content
        self._above.remember("passed", self._passed)
        log.info("event %r, version %d: passed down as %s", upper.id, upper.version, event_id)
        return True

    async def _share(self, upper: Event, ask: Ask, start: datetime, end: datetime) -> bool:
        """Whether anything had to be sent."""
        base_kw, when = 0.0, f"{start:%Y-%m-%dT%H:%MZ}"
        if ask.kind is SignalKind.SETPOINT:
            grid = TimeGrid(floor_time(start, QUARTER), QUARTER, 1)
            base_kw = round((await self._below.read(partial(sums.baseline_kw, grid))).item(), 3)
            if math.isnan(base_kw):
                raise CannotRelayError(f"at {when}, the baseline of some site is not known")
        start = max(start, floor_time(self._clock.now(), MINUTE))
        change_kw = ask.power_kw - base_kw
        if abs(change_kw) < SMALLEST_KW or start >= end:
            return False
        event_id = Origin(digest(upper.id), ask.kind, base_kw).new_id()
        try:
            await self._below.share(event_id, change_kw, start, end)
        except InputError as error:
            if floor_time(self._clock.now(), MINUTE) > start:  # the minute turned; next round
                return True
            raise CannotRelayError(f"at {when}, {error}") from None
        log.info("event %r: %+.3f kW from %s shared as %s", upper.id, change_kw, when, event_id)
        return True

    def _lingers(self, lower: Sent, start: datetime, end: datetime) -> bool:
        """Whether sites' baselines may still include a cancelled share, and so count it twice."""
        event, (first, last) = lower.event, lower.window
        if not (event.cancelled and lower.was_taken and event.modified_at):
            return False
        is_recent = self._clock.now() < event.modified_at + self._replanning
        return is_recent and first < end and start < last

    def _judge(self, entry: Entry, own: Sequence[Sent], is_complete: bool) -> None:
        upper, now, needed = entry.event, self._clock.now(), self._settings.confirm_share
        running = [each for each in own if each.event.end is None or now < each.event.end]
        short = [each for each in running if each.confirmed < needed - _ROUNDING]
        if entry.opt is None and not is_complete:
            return  # what was just sent is judged in the next round
        if not short or not upper.response_required:
            self._short_since.pop(upper.id, None)
            if entry.opt is None:
                self._above.answer(upper, Opt.IN)
            return
        version, since = self._short_since.get(upper.id, (-1, now))
        if version != upper.version:
            self._short_since[upper.id] = upper.version, (since := now)
        worst = min(short, key=lambda each: (each.possible, each.confirmed))
        what = f"of {worst.event.id}, and {needed:.0%} is needed"
        if entry.opt is None and worst.possible < needed - _ROUNDING:
            raise CannotRelayError(f"the sites can take only {worst.possible:.0%} {what}")
        if now >= since + self._patience:
            raise CannotRelayError(f"the sites have confirmed only {worst.confirmed:.0%} {what}")

    def _opt_out(self, entry: Entry, reason: InputError) -> None:
        log.warning("opting out of event %r: %s", entry.event.id, reason)
        self._short_since.pop(entry.event.id, None)
        self._above.answer(entry.event, Opt.OUT)

    async def _withdraw(self, lower: Iterable[Sent]) -> bool:
        """Whether any was still running."""
        ids, done = [each.event.id for each in lower if not each.event.cancelled], False
        if ids:  # noted first, so that it is never taken for the operator's doing
            self._withdrawn.update(ids)
            self._above.remember("withdrawn", sorted(self._withdrawn))
        for event_id in ids:
            with suppress(ConflictError):  # it has just ended
                await self._below.cancel_event(event_id)
                log.info("cancelled %s", event_id)
                done = True
        return done

    def _forget_all_but(self, listed: set[str]) -> None:
        self._withdrawn &= listed
        self._passed = {key: each for key, each in self._passed.items() if key in listed}
