"""What every service works with."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from flexadr.core.clock import Clock
from flexadr.core.errors import InputError
from flexadr.core.event import Event
from flexadr.vtn.errors import FieldError
from flexadr.vtn.services.mailbox import Mailbox
from flexadr.vtn.services.noticeboard import Noticeboard
from flexadr.vtn.services.outbox import Outbox
from flexadr.vtn.services.roster import Roster
from flexadr.vtn.settings import Settings
from flexadr.vtn.settlement.alarm import Alarm
from flexadr.vtn.store.database import Database


@dataclass(slots=True, eq=False)
class Context:
    """Each of `wire_checks` raises `InputError` for an event that its protocol cannot carry.

    They hold for every event, and each of `protocol_checks` for the VENs that speak that protocol.
    No site counts as silent from before `started_at`, which a long loss of the database moves on.
    """

    settings: Settings
    clock: Clock
    database: Database
    roster: Roster
    noticeboard: Noticeboard
    wire_checks: Sequence[Callable[[Event], object]]
    settlement_alarm: Alarm
    watch_alarm: Alarm
    outbox: Outbox
    started_at: datetime
    mailbox: Mailbox
    protocol_checks: dict[str, Callable[[Event], object]] = field(default_factory=dict)

    def check_expressible(self, event: Event) -> None:
        for check in self.wire_checks:
            try:
                check(event)
            except InputError as error:
                raise FieldError("signals", str(error)) from None
