"""All the services of one VTN, over one database."""

from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import datetime
from functools import partial

from flexadr.core.clock import Clock
from flexadr.core.event import Event
from flexadr.vtn.access.accounts import Accounts
from flexadr.vtn.access.audit import Audit
from flexadr.vtn.access.logins import Logins
from flexadr.vtn.fleet.service import Portfolio
from flexadr.vtn.fleet.watcher import Watcher
from flexadr.vtn.keys import Keys
from flexadr.vtn.openadr2.backend import PROFILE_A, Backend
from flexadr.vtn.openadr2.dispatch import Dispatcher
from flexadr.vtn.openadr2.expressible import check_sendable
from flexadr.vtn.openadr2.push import Pusher
from flexadr.vtn.openadr3.entries import PROTOCOLS
from flexadr.vtn.openadr3.reach import check_crosses
from flexadr.vtn.openadr3.service import OpenAdr3
from flexadr.vtn.openadr3.settings import OpenAdr3Settings
from flexadr.vtn.oversight.service import Oversight
from flexadr.vtn.pricing.service import Pricing
from flexadr.vtn.records import EnrolledVen
from flexadr.vtn.retention.keeper import Keeper
from flexadr.vtn.services.context import Context
from flexadr.vtn.services.enrolment import Enrolment
from flexadr.vtn.services.events import Events
from flexadr.vtn.services.hearsay import SharedRoster
from flexadr.vtn.services.mailbox import Mailbox
from flexadr.vtn.services.membership import Groups, Programmes
from flexadr.vtn.services.noticeboard import Noticeboard
from flexadr.vtn.services.opts import Opts
from flexadr.vtn.services.outbox import Outbox
from flexadr.vtn.services.readings import Readings
from flexadr.vtn.services.roster import Roster
from flexadr.vtn.settings import Settings
from flexadr.vtn.settlement.alarm import Alarm
from flexadr.vtn.settlement.meter_files import MeterFiles
from flexadr.vtn.settlement.service import Settlement
from flexadr.vtn.settlement.settler import Settler
from flexadr.vtn.store import events, vens
from flexadr.vtn.store.database import Database, Transaction
from flexadr.vtn.trading.arrangements import Arrangements
from flexadr.vtn.trading.desk import OUTBOX_KIND, Office
from flexadr.vtn.trading.post import Post
from flexadr.vtn.trading.service import Trades
from flexadr.vtn.trading.trader import Trader
from flexadr.vtn.trading.vault import Vault


class Services:
    def __init__(
        self,
        settings: Settings,
        clock: Clock,
        database: Database,
        wire_checks: Sequence[Callable[[Event], object]],
        vault: Vault,
        openadr3: OpenAdr3Settings,
    ) -> None:
        self.settings = settings
        self.clock = clock
        peers, rate_limit = database.peers, settings.rate_limit
        self.roster = SharedRoster(rate_limit, peers) if peers.possible else Roster(rate_limit)
        alarm = Alarm(clock)
        self.settler = Settler(clock, database, alarm)
        self.noticeboard = Noticeboard(settings.poll_period, self.settler.expect, peers)
        self.mailbox = Mailbox(settings.poll_period, peers)
        self.keys = Keys(settings, clock.now())
        self.context = context = Context(
            settings,
            clock,
            database,
            self.roster,
            self.noticeboard,
            wire_checks,
            alarm,
            Alarm(clock),
            Outbox(clock, database),
            clock.now(),
            self.mailbox,
            {PROFILE_A: partial(check_sendable, profile=PROFILE_A)},
        )
        self.enrolment = Enrolment(context)
        self.groups = Groups(context)
        self.programmes = Programmes(context)
        self.events = Events(context)
        self.readings = Readings(context)
        self.accounts, self.audit = Accounts(context), Audit(context)
        self.logins = Logins(context, self.accounts)
        self.oversight = Oversight(context, self.events)
        self.opts = Opts(context, self.events)
        backend = Backend(context, self.keys, self.enrolment, self.events, self.opts, self.readings)
        self.openadr2 = Dispatcher(backend)
        self.pusher = Pusher(backend, self.openadr2)
        self.openadr3 = OpenAdr3(context, openadr3, self.events, self.readings)
        self.noticeboard.witnesses.append(self.openadr3.witness)
        context.protocol_checks.update(dict.fromkeys(PROTOCOLS.values(), check_crosses))
        self.settlement = Settlement(context)
        self.meter_files = MeterFiles(context, self.openadr2.own_reports.offer_anew)
        self.portfolio = Portfolio(context)
        self.pricing = Pricing(context, self.events)
        office = Office(context, vault, Alarm(clock))
        self.arrangements, self.trades, self.post = (
            Arrangements(office),
            Trades(office),
            Post(office),
        )
        context.outbox.register(OUTBOX_KIND, self.post, excludes_all=True)
        peers.share("site", self.roster.put, EnrolledVen)
        alarms = {"settlement": alarm, "delivery": context.watch_alarm, "trading": office.alarm}
        for name, each in alarms.items():
            peers.share(name, each.set, datetime | None)
        self._jobs = (
            Keeper(context),
            self.settler,
            context.outbox,
            Watcher(context),
            Trader(office),
            self.oversight,
            self.pricing,
            self.pusher,
            self.openadr3,
        )
        self._database, self._vault = database, vault

    @asynccontextmanager
    async def jobs(self) -> AsyncIterator[None]:
        """Run the background tasks for the length of the block. One worker does so at a time."""
        async with AsyncExitStack() as stack:
            for job in self._jobs:
                await stack.enter_async_context(job.running())
            yield

    async def close(self) -> None:
        await self.oversight.digests.close()
        await self.openadr3.close()
        await self.post.close()

    def tell_peers(self) -> None:
        """What this worker has seen of the sites since the last call."""
        self.roster.tell_peers()
        self.noticeboard.sweep(self.clock.now())

    def start_afresh(self) -> None:
        """The sites could not be heard for a while, and that is not to be held against them."""
        self.context.started_at = self.clock.now()
        self.roster.start_afresh()

    async def recover(self) -> None:
        """Rebuild from the store all that is held in memory."""
        await self._database.rebuild(self._recover)
        await self._database.write(self._furnish)
        await self.openadr2.own_reports.recover()

    def _furnish(self, transaction: Transaction) -> None:
        self._vault.recover(transaction)
        self.openadr3.witness.furnish(transaction)

    def _recover(self, transaction: Transaction) -> None:
        connection, post = transaction.connection, self.noticeboard.post
        transaction.after_commit(self.roster.clear)
        transaction.after_commit(self.noticeboard.clear)
        for ven in vens.find(connection):
            transaction.after_commit(partial(self.roster.put, ven))
        self.mailbox.recover(transaction)
        self.openadr3.recover(transaction)
        for stored in events.listed(connection, self.clock.now()):
            sharing_it: dict[bool, list[str]] = defaultdict(list)
            for each in events.recipients_of(connection, stored.event.id).values():
                answered = each.answered_version == (each.own_event or stored.event).version
                if each.withdrawn:
                    continue
                if each.own_event is None:
                    sharing_it[answered].append(each.ven_id)
                else:
                    own = partial(post, each.own_event, [each.ven_id], answered=answered)
                    transaction.after_commit(own)
            for answered, ven_ids in sharing_it.items():
                transaction.after_commit(partial(post, stored.event, ven_ids, answered=answered))
