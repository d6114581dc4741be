"""Keeps the sites' events in step with the utility's, and the answers with the sites'.

A round compares the VEN's journal with the VTN's database and mends the difference. The link is
the lower event's ID, which holds a digest of the upper one's, so it is stored with the event
itself. A round that is cut short at any point is simply finished by the next.
"""

import hashlib
import logging
import math
import secrets
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial

from flexadr.core.clock import Clock
from flexadr.core.errors import InputError
from flexadr.core.event import Event, Opt
from flexadr.core.signal import SignalKind
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import MINUTE, floor_time
from flexadr.portfolio.offer import SMALLEST_KW
from flexadr.relay import sums
from flexadr.relay.downstream import ID_PREFIX, Downstream, Sent
from flexadr.relay.settings import QUARTER, RelaySettings
from flexadr.relay.translation import (
    Ask,
    CannotRelayError,
    asks_for_action,
    asks_of,
    check_relayable,
    passed_down,
)
from flexadr.relay.upstream import Upstream
from flexadr.ven.timeline import Entry
from flexadr.vtn.errors import ConflictError

log = logging.getLogger("flexadr.relay")

_LONGEST_ROUND = timedelta(seconds=10)
_TIME_TO_PLAN = timedelta(seconds=15)
_ROUNDING = 1e-6
_BY_OPERATOR = "the relay's operator cancelled {}"


def _digest(*parts: object, length: int = 16) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:length]


def _link(upper: Event) -> str:
    return f"{ID_PREFIX}{_digest(upper.id)}-"


def _stem(upper: Event, ask: Ask) -> str:
    return f"{_link(upper)}{_digest(ask.kind.value, float(ask.power_kw), length=12)}-"


class Links:
    def __init__(
        self, above: Upstream, below: Downstream, settings: RelaySettings, clock: Clock
    ) -> None:
        self._above, self._below, self._settings, self._clock = above, below, settings, clock
        poll_period = settings.server.resolved().poll_period
        self._patience = settings.confirm_within or max(2 * MINUTE, 4 * poll_period)
        self._replanning = 2 * poll_period + _TIME_TO_PLAN
        self._short_since: dict[str, tuple[int, datetime]] = {}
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
            by_link[each.event.id[: len(_link(each.event))]].append(each)
        wanted = {
            each.event.id
            for entry in live
            for each in by_link[_link(entry.event)]
            if self._is_wanted(each, entry.event, asks[entry.event.id])
        }
        stale = [each for each in sent if each.event.id not in wanted]
        if await self._withdraw(stale):  # first, since that frees sites for the rest
            return self._clock.now()
        for entry in live:
            own = [each for each in by_link[_link(entry.event)] if each.event.id in wanted]
            try:
                await self._follow(entry, own, asks[entry.event.id], sent, has_sites)
            except InputError as reason:
                self._opt_out(entry, reason)
                return self._clock.now()
        self._short_since = {
            e.event.id: self._short_since[e.event.id]
            for e in live
            if e.event.id in self._short_since
        }
        return self._clock.now() + _LONGEST_ROUND if live else None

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
        start, end = lower.window
        start = max(start, floor_time(self._clock.now(), MINUTE))
        return any(
            ask.holds(start, end) and lower.event.id.startswith(_stem(upper, ask)) for ask in asks
        )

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
                raise CannotRelayError(_BY_OPERATOR.format(each.event.id))
        if not has_sites and asks_for_action(upper) and upper.response_required:
            raise CannotRelayError("no site is enrolled")
        for wanted in passed_down(upper) if has_sites else ():
            known = [each for each in own if not each.is_flexibility]
            has_changed = await self._pass_down(upper, wanted, known)
            is_complete = not (has_changed and asks_for_action(wanted))
        now, covered = self._clock.now(), [each.window for each in own if each.is_flexibility]
        since, horizon = floor_time(now, MINUTE), now + self._settings.share_ahead
        for ask in asks:
            for start, end in ask.gaps(covered, since, horizon):
                if any(self._lingers(each, start, end) for each in everything):
                    is_complete = False
                    continue
                try:
                    is_complete &= not await self._share(upper, ask, start, end)
                except InputError:
                    if upper.response_required:  # or else the utility gets what there is
                        raise
        self._judge(entry, own, is_complete)

    async def _pass_down(self, upper: Event, wanted: Event, known: Sequence[Sent]) -> bool:
        """Whether anything had to be sent."""
        content, event_id = _digest(wanted), known[0].event.id if known else ""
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
            event_id = _link(upper) + secrets.token_hex(4)
            await self._below.pass_on(replace(wanted, id=event_id))
        self._passed[event_id] = content
        self._above.remember("passed", self._passed)
        log.info("event %r, version %d: passed down as %s", upper.id, upper.version, event_id)
        return True

    async def _share(self, upper: Event, ask: Ask, start: datetime, end: datetime) -> bool:
        """Whether anything had to be sent."""
        change_kw, when = ask.power_kw, f"{start:%Y-%m-%dT%H:%MZ}"
        if ask.kind is SignalKind.SETPOINT:
            grid = TimeGrid(floor_time(start, QUARTER), QUARTER, 1)
            change_kw -= (await self._below.read(partial(sums.baseline_kw, grid))).item()
            if math.isnan(change_kw):
                raise CannotRelayError(f"at {when}, the baseline of some site is not known")
        start = max(start, floor_time(self._clock.now(), MINUTE))
        if abs(change_kw) < SMALLEST_KW or start >= end:
            return False
        event_id = _stem(upper, ask) + secrets.token_hex(4)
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
