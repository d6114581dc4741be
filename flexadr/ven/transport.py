"""What a protocol must do for the VEN, and the loop that keeps it doing so."""

import logging
from dataclasses import dataclass
from datetime import datetime, timedelta
from random import Random
from typing import Protocol

from flexadr.core.clock import Clock, Wakeup
from flexadr.core.errors import FlexadrError, RefusedError
from flexadr.core.times import EPOCH
from flexadr.profiles.openadr2.targets import Membership
from flexadr.ven.agenda import Agenda
from flexadr.ven.inbox import Inbox
from flexadr.ven.journal import Journal
from flexadr.ven.opt_book import OptBook
from flexadr.ven.outbox import Outbox

log = logging.getLogger("flexadr.ven")

_FIRST_WAIT_S, _LONGEST_WAIT_S, _JITTER = 1.0, 60.0, 0.1


class LinkError(RefusedError):
    """The VTN cannot be reached or refuses. `wait` is the least time before the next try."""

    def __init__(self, message: str, wait: timedelta = timedelta(0)) -> None:
        super().__init__(message)
        self.wait = wait


@dataclass(frozen=True, slots=True)
class Site:
    """All that a transport knows of the VEN. It hands events to the agenda and sends the outbox."""

    name: str
    ven_id: str
    agenda: Agenda
    outbox: Outbox
    opts: OptBook
    inbox: Inbox
    membership: Membership
    to_send: Wakeup  # has `exchange` called soon
    journal: Journal
    clock: Clock
    random: Random
    poll_period: timedelta | None
    poll_jitter: timedelta


class Transport(Protocol):
    @property
    def ven_id(self) -> str:
        """What the VTN calls this VEN, or "" if that is not known yet."""

    @property
    def connected(self) -> bool:
        """Whether the VEN is registered and its last poll was answered."""

    @property
    def forecast_bytes_sent(self) -> int: ...

    def check_supports(self, feature: str) -> None:
        """Raise `InputError` if the protocol lacks it: "opts but for whole events" or "reports"."""

    def set_registered(self, wanted: bool) -> None:
        """Have the next `exchange` register again, or cancel the registration."""

    async def open(self) -> None:
        """Get ready, without waiting for the VTN. Raises `InputError`."""

    async def exchange(self) -> datetime | None:
        """Do all that is due, and say when more will be (None: never). Raises `LinkError`."""

    async def close(self) -> None:
        """Release connections. A later `exchange` starts as after a restart."""


class Backoff:
    """Waits that double from a second to a minute, with jitter, while one task keeps failing."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._wait_s, self._cause = 0.0, ""
        self.retry_at: datetime | None = None
        self._failed_at = EPOCH

    @property
    def waiting(self) -> bool:
        """Not once the clock has been set back to before the failure."""
        now = self._site.clock.now()
        return self.retry_at is not None and self._failed_at <= now < self.retry_at

    def failed(self, error: Exception, *, quietly: bool = False) -> None:
        """Logs a cause once, however often it repeats."""
        self._wait_s = min(2 * self._wait_s or _FIRST_WAIT_S, _LONGEST_WAIT_S)
        wait = timedelta(seconds=self._wait_s) * self._site.random.uniform(1 - _JITTER, 1 + _JITTER)
        if isinstance(error, LinkError):
            wait += error.wait
        self._failed_at = self._site.clock.now()
        self.retry_at = self._failed_at + wait
        log.log(
            logging.DEBUG if quietly or str(error) == self._cause else logging.WARNING,
            "%s: %s; trying again in %.0f s",
            self._site.name,
            error,
            wait.total_seconds(),
            exc_info=None if isinstance(error, FlexadrError) else error,
        )
        self._cause = str(error)

    def succeeded(self) -> None:
        self._wait_s, self._cause, self.retry_at = 0.0, "", None


async def keep_exchanging(transport: Transport, site: Site) -> None:
    backoff = Backoff(site)
    while True:
        try:
            site.agenda.follow_clock()
            due = await transport.exchange()
        except Exception as error:  # even a fault of our own must not take a building off the air
            backoff.failed(error)
            await site.clock.sleep_until(backoff.retry_at)
        else:
            if backoff.retry_at is not None:
                log.info("%s: in touch with the VTN again", site.name)
                backoff.succeeded()
            await site.clock.sleep_until(due, site.to_send)
