"""The relay's VTN, with what the relay must know of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import TypeVar

import numpy as np
from sqlalchemy import Connection

from flexadr.core.event import Event, Opt
from flexadr.core.times import floor_time
from flexadr.relay.settings import QUARTER
from flexadr.relay.translation import asks_for_action
from flexadr.vtn.errors import NotFoundError
from flexadr.vtn.records import Audience, StoredEvent
from flexadr.vtn.server import Vtn
from flexadr.vtn.services.context import Context
from flexadr.vtn.services.sharing import asked_kw
from flexadr.vtn.store import events, watches

T = TypeVar("T")
ALL_SITES = "relay-sites"
ID_PREFIX = "relay-"


@dataclass(frozen=True, slots=True)
class Sent:
    """An event of the relay's own making.

    `confirmed` is the share of what it asks that sites have opted in to, and `possible` what that
    would be if all who have yet to answer agreed. `was_taken` says that any site has ever acted on
    a flexibility event.
    """

    event: Event
    is_flexibility: bool
    confirmed: float = 1.0
    possible: float = 1.0
    was_taken: bool = False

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

    async def sent(self) -> list[Sent]:
        """Those that sites must still hear of, cancelled ones too."""

        def work(connection: Connection, context: Context) -> list[Sent]:
            now = context.clock.now()
            return [
                (_shared if each.is_flexibility else _passed)(connection, each, now)
                for each in events.listed(connection, now)
                if each.event.id.startswith(ID_PREFIX)
            ]

        return await self.read(work)


def _passed(connection: Connection, stored: StoredEvent, now: datetime) -> Sent:
    """Each site counts alike."""
    event = stored.event
    if event.cancelled or not asks_for_action(event):
        return Sent(event, False)
    sites = [r for r in events.recipients_of(connection, event.id).values() if not r.withdrawn]
    opts = [each.opt for each in sites if each.answered_version == event.version]
    count = len(sites) or 1
    possible = (len(sites) - opts.count(Opt.OUT)) / count
    return Sent(event, False, opts.count(Opt.IN) / count, possible)


def _shared(connection: Connection, stored: StoredEvent, now: datetime) -> Sent:
    """By energy, over the time ahead in which the portfolio can still replace a site."""
    event = stored.event
    sites = list(events.recipients_of(connection, event.id).values())
    was_taken = any(any(each.share.confirmed_kw) for each in sites if each.share)
    if event.cancelled or event.end is None:
        return Sent(event, True, was_taken=was_taken)
    watch = watches.find(connection, event.id)
    if watch and watch.steered and all(each.is_in and each.opt is Opt.IN for each in sites):
        # Targets that were lowered because the meters show too much are no shortfall.
        promised = float(np.mean(watch.promised_kw)) / asked_kw(event)
        return Sent(event, True, promised, promised, was_taken)
    next_quarter = floor_time(now, QUARTER) + QUARTER
    since = event.start if now < event.start else next_quarter if next_quarter < event.end else now
    confirmed_kw = possible_kw = 0.0
    for share in (each.share for each in sites if each.is_in and each.share):
        weights = share.grid.overlap(since, share.until) * (share.step / (event.end - since))
        confirmed_kw += float(weights @ share.confirmed_kw)
        possible_kw += float(weights @ share.asked_kw)
    whole_kw = abs(asked_kw(event))
    return Sent(event, True, confirmed_kw / whole_kw, possible_kw / whole_kw, was_taken)
