"""The relay's VTN, with what the relay must know of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import TypeVar

import numpy as np
from sqlalchemy import Connection

from flexadr.core.event import Event, Opt
from flexadr.core.signal import Interval
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import floor_time
from flexadr.relay.link_ids import Origin
from flexadr.relay.settings import QUARTER
from flexadr.relay.translation import asks_for_action
from flexadr.vtn.errors import NotFoundError
from flexadr.vtn.fleet.steering import steer
from flexadr.vtn.records import Audience
from flexadr.vtn.server import Vtn
from flexadr.vtn.services.context import Context
from flexadr.vtn.services.revision import split
from flexadr.vtn.store import events, watches
from flexadr.vtn.store.database import Transaction

T = TypeVar("T")
ALL_SITES = "relay-sites"
_NEXT_LOOK = timedelta(seconds=30)


@dataclass(frozen=True, slots=True)
class Sent:
    """An event of the relay's own making.

    `confirmed` is the share of what it asks that sites have opted in to, and `possible` what that
    would be if all who have yet to answer agreed. `was_taken` says that any site has ever acted on
    a flexibility event, and `room_kw` is what those who are still in it have offered.
    """

    event: Event
    origin: Origin
    confirmed: float = 1.0
    possible: float = 1.0
    was_taken: bool = False
    room_kw: float = 0.0

    @property
    def is_flexibility(self) -> bool:
        return self.origin.kind is not None

    @property
    def window(self) -> tuple[datetime, datetime]:
        """Of a flexibility event, which always ends."""
        return self.event.start, self.event.end or self.event.start


class Downstream(Vtn):
    def on_enrolment(self, listener: Callable[[], None]) -> None:
        self._services.roster.listeners.append(lambda _: listener())

    async def read(self, work: Callable[[Connection, Context], T]) -> T:
        context = self._services.context
        return await context.database.read(lambda connection: work(connection, context))

    async def gather_sites(self) -> int:
        """Put every enrolled site into `ALL_SITES`, which gives it its events. Counts them."""
        groups = self._services.groups
        try:
            members = (await groups.get(ALL_SITES)).vens
        except NotFoundError:
            members = (await self.add_group(ALL_SITES)).vens
        names = {ven.name for ven in self._services.roster.all()}
        if newcomers := names.difference(members):
            await groups.change_members(ALL_SITES, add=sorted(newcomers))
        return len(names)

    async def pass_on(self, event: Event) -> None:
        await self._services.events.create(event, Audience(groups=(ALL_SITES,)))

    async def revise(self, event_id: str, wanted: Event) -> None:
        await self._services.events.change(
            event_id,
            lambda old: replace(
                wanted, id=old.id, version=old.version, modified_at=old.modified_at
            ),
        )

    async def share(self, event_id: str, power_kw: float, start: datetime, end: datetime) -> None:
        request = self._services.events.request_flexibility
        await request(power_kw, start, end - start, Audience(), event_id)

    async def adjust(self, event_id: str, since: datetime, course: Sequence[Interval]) -> None:
        """Change what a flexibility event asks from `since` on, against its frozen baselines."""
        context = self._services.context

        def work(transaction: Transaction) -> None:
            connection = transaction.connection
            stored, watch = events.get(connection, event_id), watches.find(connection, event_id)
            if watch is None or stored.event.cancelled:
                return
            (amount,) = stored.event.signals
            past, _ = split(amount, since - stored.event.start)
            event = replace(stored.event, signals=(replace(amount, intervals=(*past, *course)),))
            events.save(connection, event)
            watch = replace(watch, promised_kw=tuple(_mean_kw(event, watch.grid).tolist()))
            watch, _ = steer(transaction, context, replace(stored, event=event), watch)
            due_at = context.clock.now() + _NEXT_LOOK
            watches.save(connection, watch, due_at)
            transaction.after_commit(lambda: context.watch_alarm.set(due_at))

        await context.database.write(work)

    async def sent(self) -> list[Sent]:
        """Those that sites must still hear of, cancelled ones too."""

        def work(connection: Connection, context: Context) -> list[Sent]:
            return [
                (_shared if origin.kind else _passed)(connection, context, Sent(each.event, origin))
                for each in events.listed(connection, context.clock.now())
                if (origin := Origin.of(each.event.id))
            ]

        return await self.read(work)


def _mean_kw(event: Event, grid: TimeGrid) -> Floats:
    parts_kw = [span.value * grid.overlap(span.start, span.end) for span in event.spans()]
    mean_kw: Floats = np.sum(parts_kw, axis=0)
    return mean_kw


def _passed(connection: Connection, context: Context, sent: Sent) -> Sent:
    """Each registered site counts alike."""
    event = sent.event
    if event.cancelled or not asks_for_action(event):
        return sent
    registered = {ven.id for ven in context.roster.all() if ven.registration_id}
    everyone = events.recipients_of(connection, event.id).values()
    sites = [each for each in everyone if each.ven_id in registered and not each.withdrawn]
    opts = [each.opt for each in sites if each.answered_version == event.version]
    count = len(sites) or 1
    possible = (len(sites) - opts.count(Opt.OUT)) / count
    return replace(sent, confirmed=opts.count(Opt.IN) / count, possible=possible)


def _shared(connection: Connection, context: Context, sent: Sent) -> Sent:
    """By energy, over the time ahead in which the portfolio can still replace a site."""
    event, (start, end), now = sent.event, sent.window, context.clock.now()
    sites = list(events.recipients_of(connection, event.id).values())
    sent = replace(sent, was_taken=any(any(e.share.confirmed_kw) for e in sites if e.share))
    if event.cancelled or now >= end:
        return sent
    next_quarter = floor_time(now, QUARTER) + QUARTER
    since = start if now < start else next_quarter if next_quarter < end else now
    confirmed_kw = possible_kw = room_kw = 0.0
    for share in (each.share for each in sites if each.is_in and each.share):
        weights = share.grid.overlap(since, share.until) * (share.step / (end - since))
        confirmed_kw += float(weights @ share.confirmed_kw)
        possible_kw += float(weights @ share.asked_kw)
        room_kw += share.offer.power_kw
    watch = watches.find(connection, event.id)
    is_steered = (watch and watch.steered) or len(event.signals[0].intervals) > 1
    if is_steered and all(each.is_in for each in sites):
        # Targets now follow the meters, so one below its share is no shortfall.
        possible_kw = room_kw
        if not events.standings(connection, event)[1]:
            confirmed_kw = room_kw
    whole_kw = abs(_mean_kw(event, TimeGrid(since, end - since, 1)).item())
    confirmed, possible = confirmed_kw / whole_kw, possible_kw / whole_kw
    return replace(sent, confirmed=confirmed, possible=possible, room_kw=room_kw)
