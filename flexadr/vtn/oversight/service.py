"""The overview, an event's progress and a preview, for the API and the console alike."""

from collections.abc import Collection
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from datetime import datetime
from functools import partial

from sqlalchemy import Connection, select

from flexadr.core.errors import InputError
from flexadr.core.event import Event
from flexadr.core.times import HOUR, MINUTE
from flexadr.vtn.errors import FieldError
from flexadr.vtn.oversight import answers, frozen, outlook, overview
from flexadr.vtn.oversight.digests import KEPT_FOR, Digests, Sum
from flexadr.vtn.oversight.directory import SiteState, find_sites
from flexadr.vtn.oversight.preview import MAX_NAMED, Expectation, expectation_sum
from flexadr.vtn.oversight.progress import Progress, progress_sum
from flexadr.vtn.records import Audience, EnrolledVen, StoredEvent
from flexadr.vtn.services.background import in_rounds
from flexadr.vtn.services.context import Context
from flexadr.vtn.services.events import Events
from flexadr.vtn.settlement.alarm import Alarm
from flexadr.vtn.store import events
from flexadr.vtn.store.memberships import in_audience
from flexadr.vtn.store.tables import vens

_RENEWED_EVERY = 15 * MINUTE


@dataclass(frozen=True, slots=True)
class Preview:
    """`event` is as it would be stored. `sites` counts its audience, and `first` has some."""

    event: Event
    sites: dict[SiteState, int]
    first: list[EnrolledVen]
    expectation: Sum[Expectation]


class Oversight:
    def __init__(self, context: Context, drafter: Events) -> None:
        self._context, self._database, self._events = context, context.database, drafter
        self.digests, self._alarm = Digests(context), Alarm(context.clock)
        context.database.peers.share("outlook alarm", self._alarm.set, datetime | None)

    def running(self) -> AbstractAsyncContextManager[None]:
        return in_rounds(self._context.clock, self._alarm, "outlook", self._renew)

    async def keep_baselines(self, event: Event) -> None:
        """Of a new event's sites, before they hear of it, to show its delivery against."""
        if frozen.asks_for_change(event):
            write = partial(self._database.write, sites=())
            work = partial(frozen.put_by, event, self._context.clock.now(), write)
            await self.digests.do(f"baselines of {event.id}", work)

    async def overview(self, *, wait: bool) -> overview.Overview:
        """Unless it may `wait`, a large fleet's outlook is the last one made, if that is recent."""
        context, now = self._context, self._context.clock.now()
        wanted = await outlook.outlook_sum(context)
        found = await (self.digests.fresh if wait else self.digests.latest)(wanted)
        found = found if found and now - found.as_of <= HOUR else None
        if not wanted.is_small:
            self._alarm.set(now + _RENEWED_EVERY)
            self._database.peers.tell(self._alarm.set, now + _RENEWED_EVERY)
        sites = (await find_sites(context, in_order=False)).counts
        return await self._database.read(lambda each: overview.look(each, sites, found, now))

    async def progress(self, event_id: str) -> tuple[StoredEvent, answers.Tally, Sum[Progress]]:
        stored, tally = await self._database.read(
            lambda each: (events.get(each, event_id), answers.tally(each, event_id))
        )
        return stored, tally, progress_sum(stored, tally.sites, self._context.clock.now())

    async def preview(
        self, draft: Event, audience: Audience, given: Collection[str], *, is_flexibility: bool
    ) -> Preview:
        """Refuses what making the event would refuse, and stores nothing of it."""
        context, now = self._context, self._context.clock.now()
        if not (audience or is_flexibility):
            raise FieldError("vens", "say who the event is for: VENs, groups or a programme")

        def work(connection: Connection) -> tuple[Event, list[str]]:
            event = self._events.first_version(connection, draft, audience, now, given)
            chosen = select(vens.c.id).where(in_audience(audience))
            return event, list(connection.scalars(chosen).all())

        event, ven_ids = await self._database.read(work)
        chosen = [ven for each in ven_ids if (ven := context.roster.with_id(each))]
        if not chosen:
            field = "groups" if audience.groups else "programme"
            raise FieldError(field, "the event would reach no VEN; add members first")
        if not is_flexibility:
            self._check_deliverable(event, chosen)
        found, keys = await find_sites(context, among=chosen), sorted(ven.key for ven in chosen)
        expectation = expectation_sum(context, event, audience, keys, is_flexibility)
        return Preview(event, found.counts, found.vens[:MAX_NAMED], expectation)

    def _check_deliverable(self, event: Event, chosen: list[EnrolledVen]) -> None:
        for protocol, name in {ven.protocol: ven.name for ven in chosen}.items():
            try:
                self._context.protocol_checks.get(protocol, bool)(event)
            except InputError as error:
                problem = f"the VEN {name!r} could not be sent this: {error}"
                raise FieldError("signals", problem) from None

    async def _renew(self) -> datetime | None:
        """Keeps a large fleet's outlook ready, for a week after anybody last looked at it."""
        now, wanted_at = self._context.clock.now(), await self.digests.wanted_at(outlook.NAME)
        if wanted_at is None or now - wanted_at > KEPT_FOR:
            return None
        await self.digests.renew(await outlook.outlook_sum(self._context))
        return now + _RENEWED_EVERY
