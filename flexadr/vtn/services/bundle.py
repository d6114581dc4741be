"""All the services of one VTN, over one database."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

from flexadr.core.clock import Clock
from flexadr.core.event import Event
from flexadr.vtn.services.context import Context
from flexadr.vtn.services.enrolment import Enrolment
from flexadr.vtn.services.events import Events
from flexadr.vtn.services.membership import Groups, Programmes
from flexadr.vtn.services.noticeboard import Noticeboard
from flexadr.vtn.services.readings import Readings
from flexadr.vtn.services.roster import Roster
from flexadr.vtn.settings import Settings
from flexadr.vtn.settlement.alarm import Alarm
from flexadr.vtn.settlement.meter_files import MeterFiles
from flexadr.vtn.settlement.service import Settlement
from flexadr.vtn.settlement.settler import Settler
from flexadr.vtn.store import events, vens
from flexadr.vtn.store.database import Database, Transaction


class Services:
    def __init__(
        self,
        settings: Settings,
        clock: Clock,
        database: Database,
        wire_checks: Sequence[Callable[[Event], object]],
    ) -> None:
        self.settings = settings
        self.clock = clock
        self.roster = Roster(settings.rate_limit)
        alarm = Alarm(clock)
        self.settler = Settler(clock, database, alarm)
        self.noticeboard = Noticeboard(settings.poll_period, self.settler.expect)
        context = Context(
            settings, clock, database, self.roster, self.noticeboard, wire_checks, alarm
        )
        self.enrolment = Enrolment(context)
        self.groups = Groups(context)
        self.programmes = Programmes(context)
        self.events = Events(context)
        self.readings = Readings(context)
        self.settlement = Settlement(context)
        self.meter_files = MeterFiles(context)
        self._database = database

    async def recover(self) -> None:
        """Rebuild from the store all that is held in memory."""
        await self._database.write(self._recover)

    def _recover(self, transaction: Transaction) -> None:
        connection, post = transaction.connection, self.noticeboard.post
        for ven in vens.find(connection):
            transaction.after_commit(partial(self.roster.put, ven))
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
