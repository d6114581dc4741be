"""The 3.x transport: keeps the VEN's objects, reads the events, and sends what they ask for."""

from collections.abc import Awaitable, Callable
from datetime import datetime, timedelta

from flexadr.core.errors import InputError
from flexadr.core.times import EPOCH, MINUTE
from flexadr.profiles.openadr3.scalars import NEVER
from flexadr.ven.journal import JournalError
from flexadr.ven.openadr3.api import Api
from flexadr.ven.openadr3.book import EventBook
from flexadr.ven.openadr3.enrolment import Enrolment
from flexadr.ven.openadr3.notifier import Doorbell, Notifier
from flexadr.ven.openadr3.polling import Poller
from flexadr.ven.openadr3.reporting import Reporting
from flexadr.ven.pace import Pace
from flexadr.ven.transport import Backoff, LinkError, Site

_UPKEEP_EVERY = 15 * MINUTE
_BETWEEN_POLLS = timedelta(seconds=1)  # however many notifications come
_LACKING = {"reports": "reports from the VTN to a VEN"}


class _Upkeep:
    """Work that is repeated now and then, and whose failure does not keep events from coming."""

    def __init__(self, site: Site, work: Callable[[], Awaitable[None]]) -> None:
        self._clock, self._work, self._backoff = site.clock, work, Backoff(site)
        self.due = site.clock.now()

    def hasten(self) -> None:
        self.due = self._backoff.retry_at or self._clock.now()

    async def run(self) -> None:
        now = self._clock.now()
        if now < self.due <= now + _UPKEEP_EVERY or self._backoff.waiting:
            return
        try:
            await self._work()
        except (LinkError, JournalError) as error:
            self._backoff.failed(error)
        else:
            self._backoff.succeeded()
        self.due = self._backoff.retry_at or now + _UPKEEP_EVERY


class Session:
    def __init__(self, api: Api, site: Site, bell: Doorbell, notifier: Notifier | None) -> None:
        self._api, self._site, self._bell, self._notifier = api, site, bell, notifier
        self._book, self._enrolment = EventBook(site), Enrolment(api, site)
        self._poller = Poller(api, site, self._book, self._enrolment)
        self._reporting = Reporting(api, site, self._book)
        self._pace = Pace(site, pushed=False)
        self._enrolling = _Upkeep(site, self._enrolment.renew)
        self._subscribing = _Upkeep(site, self._subscribe)
        self._polled_at = self._subscribed_at = site.clock.now() - _BETWEEN_POLLS
        self._wanted, self._has_left, self._began = True, False, EPOCH
        self.connected = False

    @property
    def ven_id(self) -> str:
        return "" if self._has_left else self._enrolment.ven_id

    @property
    def forecast_bytes_sent(self) -> int:
        return self._reporting.forecast_bytes_sent

    def check_supports(self, feature: str) -> None:
        raise InputError(f"OpenADR 3 has no {_LACKING.get(feature, feature)}")

    def set_registered(self, wanted: bool) -> None:
        self._wanted = wanted
        self._enrolling.hasten()
        self._subscribing.hasten()
        self._bell.ring()

    async def open(self) -> None:
        if self._notifier is not None:
            await self._notifier.open()

    async def exchange(self) -> datetime | None:
        if not self._wanted:
            await self._leave()
            return None
        began, self._has_left = self._site.clock.now(), False
        if began < self._began:  # the clock was set back, so no time that is awaited holds
            self._reporting.reset()
        self._began = began
        self._book.renew()
        try:
            await self._catch_up()
        except Exception:
            if self.connected:  # the VTN may come back without this VEN's objects
                self._enrolling.hasten()
                self._subscribing.hasten()
            self.connected = False
            raise
        await self._reporting.send()
        times = [self._pace.next, self._enrolling.due, self._reporting.next_due(began)]
        times.append(self._book.renew_at or NEVER)
        if self._notifier is not None:
            times.append(self._subscribing.due)
        if self._bell.rung:
            times.append(self._polled_at + _BETWEEN_POLLS)
        return min(times)

    async def close(self) -> None:
        self.connected = False
        self._reporting.reset()
        self._enrolling.hasten()
        self._subscribing.hasten()
        try:
            if self._notifier is not None:
                await self._notifier.close()
        finally:
            await self._api.close()

    async def _catch_up(self) -> None:
        await self._api.tokens.current()  # first, so that a wrong secret is tried once a round
        await self._enrolling.run()
        if self._notifier is not None:
            await self._keep_subscribed(self._notifier)
        now = self._site.clock.now()
        called = self._bell.rung and abs(now - self._polled_at) >= _BETWEEN_POLLS
        if called or self._pace.is_due or not self.connected:
            self._bell.rung, self._polled_at = False, now
            await self._poller.poll()
            self.connected = True
            self._pace.restart()

    async def _keep_subscribed(self, notifier: Notifier) -> None:
        if self._pace.pushed and not notifier.listening:
            # A broker that drops each connection at once must not be met with a flood of them.
            self._subscribing.due = self._subscribed_at + 10 * _BETWEEN_POLLS
        await self._subscribing.run()
        if self._pace.pushed != notifier.listening:
            self._pace.pushed = notifier.listening
            self._pace.follow(None)
            self._bell.rung = True

    async def _subscribe(self) -> None:
        if self._notifier is not None:
            self._subscribed_at = self._site.clock.now()
            await self._notifier.subscribe(self._enrolment.ven_id)

    async def _leave(self) -> None:
        """The ven object stays, since it holds the targets that the VTN's operator granted."""
        if not self._has_left:
            self._book.update((), list(self._book.held))
            self._poller.forget()
            if self._notifier is not None:
                await self._notifier.unsubscribe()
            self._has_left, self.connected = True, False
