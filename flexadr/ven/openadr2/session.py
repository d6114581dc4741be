"""The 2.0b transport: registers, polls or takes pushes, and passes each message to its service."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import datetime
from http import HTTPStatus

from flexadr.core.times import EPOCH, MINUTE
from flexadr.profiles.openadr2 import messages as m
from flexadr.profiles.openadr2.errors import ApplicationError, Code
from flexadr.profiles.openadr2.parts import Result
from flexadr.ven.journal import JournalError
from flexadr.ven.openadr2.answers import EventAnswers
from flexadr.ven.openadr2.carrier import PushRefusal
from flexadr.ven.openadr2.channel import Channel, NotRegisteredError
from flexadr.ven.openadr2.opting import send_opts
from flexadr.ven.openadr2.registration import Registration
from flexadr.ven.openadr2.reporting import Reporting
from flexadr.ven.openadr2.vtn_reports import VtnReports
from flexadr.ven.pace import Pace
from flexadr.ven.transport import Backoff, LinkError, Site

log = logging.getLogger("flexadr.ven")

_MAX_DRAIN = 20  # polls in a row, against a VTN whose queue never ends
_WAIT_AFTER_CANCELLATION = 15 * MINUTE
_EARLY_PUSH_WAIT_S = 2.0  # a push may overtake the reply to the registration


class Session:
    def __init__(self, channel: Channel, site: Site) -> None:
        self._channel, self._site = channel, site
        self._registration = Registration(channel, site)
        self._answers = EventAnswers(channel, site)
        self._reporting = Reporting(channel, site)
        self._vtn_reports = VtnReports(channel, site)
        self._pace = Pace(site, pushed=channel.pushed)
        self._answer_backoff, self._opt_backoff, self._wish_backoff = (
            Backoff(site) for _ in range(3)
        )
        self._registered = self.connected = False
        self._wanted = True
        self._away_until: datetime | None = None
        self._registering = asyncio.Lock()
        self._polls_left, self._began = 0, EPOCH

    @property
    def ven_id(self) -> str:
        return self._channel.ven_id

    @property
    def forecast_bytes_sent(self) -> int:
        return self._reporting.forecast_bytes_sent

    def check_supports(self, feature: str) -> None:
        """2.0b has them all."""

    def set_registered(self, wanted: bool) -> None:
        self._wanted, self._away_until = wanted, None
        self._registered &= not wanted
        self._site.to_send.set()

    async def open(self) -> None:
        self._registering = asyncio.Lock()  # an earlier run may have had another loop
        await self._channel.open(self._take_push, self._lose_registration)

    async def exchange(self) -> datetime | None:
        began = self._site.clock.now()
        if began < self._began:  # the clock was set back, so no time that is awaited holds
            self._registered, self._away_until = False, None
        self._began = began
        try:
            if not self._wanted:
                await self._leave()
                return None
            if self._away_until is None or began >= self._away_until:
                self._away_until = None
                await self._exchange()
        except NotRegisteredError as error:
            self._registered = self.connected = False
            if error.asked:
                with suppress(LinkError):
                    await self._channel.send(m.Response(ven_id=self.ven_id))
            raise
        except Exception:
            self.connected = False
            raise
        backoffs = (self._answer_backoff, self._opt_backoff, self._wish_backoff)
        times = [self._pace.next, self._reporting.next_due(began)]
        times += [each.retry_at for each in backoffs if each.waiting]
        return self._away_until or min(filter(None, times))

    async def close(self) -> None:
        self._registered = self.connected = False
        await self._channel.close()

    async def _exchange(self) -> None:
        await self._channel.carrier.connect()
        if not self._registered:
            self.connected = False
            async with self._registering:
                await self._register()
            await self._reporting.offer()  # rules 309 and 405
        # A list of events may have been lost with the last reply.
        if not self.connected or (self._channel.pushed and self._pace.is_due):
            if other := await self._answers.request():
                await self._take_polled(other)
            self.connected = self._registered
            self._start_poll_period()
        overdue = self._pace.is_due
        if overdue:
            self._start_poll_period()
        # Answers go together and before the next poll, unless a decision takes a whole period.
        while self._registered and (overdue or not self._answers.deciding):
            await _attempt(self._answers.send, self._answer_backoff)
            if not self._polls_left:
                break
            self._polls_left, overdue = self._polls_left - 1, False
            await self._take_polled(await self._channel.request(m.Poll(ven_id=self.ven_id)))
        if self._registered:
            await self._reporting.offer()
            if not self._answers.deciding:  # an opt for a resource refines the event's answer
                await _attempt(lambda: send_opts(self._channel, self._site), self._opt_backoff)
            await _attempt(self._vtn_reports.send, self._wish_backoff)
            await self._reporting.send()

    def _start_poll_period(self) -> None:
        self._pace.restart()
        self._polls_left = 0 if self._channel.pushed else _MAX_DRAIN  # rules 51 and 500

    async def _register(self) -> None:
        earlier = self._registration.id
        created = await self._registration.create()
        if created.registration_id != earlier:
            self._answers.afresh = True
            self._vtn_reports.reset()
            try:
                self._site.opts.send_again()
            except JournalError as error:
                log.error("%s", error)
        self._answers.vtn_id, self._registered = created.vtn_id, True
        self._pace.follow(created.poll_period)
        self._reporting.reset()
        log.info("%s: registered with %r as %r", self._site.name, created.vtn_id, self.ven_id)

    async def _leave(self) -> None:
        if self._registration.id:
            await self._channel.carrier.connect()
            await self._registration.cancel()
            log.info("%s: the registration is cancelled", self._site.name)
            self._wipe()

    def _wipe(self) -> None:
        """Rule 407."""
        self._registered = self.connected = False
        self._registration.forget()
        self._reporting.reset()
        self._vtn_reports.reset()
        self._answers.clear()

    def _lose_registration(self) -> None:
        self._registered = self.connected = False
        self._site.to_send.set()

    async def _take_polled(self, message: m.Message) -> None:
        if isinstance(message, m.DistributeEvent):
            before = self._answers.versions
            if not self._answers.take(message):
                self._polls_left = 0
            elif self._answers.versions == before:  # rule 502 lets a VTN answer every poll so
                self._polls_left = max(0, self._polls_left - _MAX_DRAIN // 2)
        elif (answer := self._answer(message)) is None:
            self._polls_left = 0
        elif self._registered:
            await self._channel.send(answer)
        else:
            with suppress(LinkError):  # the VTN may have forgotten this VEN already
                await self._channel.send(answer)

    async def _take_push(self, message: m.Message) -> m.Message | None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_EARLY_PUSH_WAIT_S), self._registering:
                pass
        if not self._registered:  # rule 405
            raise PushRefusal(HTTPStatus.SERVICE_UNAVAILABLE, "the VEN is not registered")
        self._site.to_send.set()
        if isinstance(message, m.DistributeEvent):
            self._answers.take(message)
            return None
        wrong = ApplicationError(Code.COMPLIANCE_OTHER, "a VEN takes no such request")  # rule 33
        return self._answer(message) or self._refusal(message, wrong)

    def _answer(self, message: m.Message) -> m.Message | None:
        """Act on one of the VTN's requests. None if the message is no such thing."""
        if type(message) not in _ANSWERS:
            return None
        try:
            if getattr(message, "ven_id", "") not in ("", self.ven_id):  # rules 304 and 400
                raise ApplicationError(Code.INVALID_ID, "the venID is another VEN's")
            match message:
                case m.CreateReport():
                    return self._reporting.create(message.requests, message.request_id)
                case m.CancelReport():
                    return self._reporting.cancel(message)
                case m.RegisterReport():
                    return self._vtn_reports.take_metadata(message)
                case m.UpdateReport():
                    return self._vtn_reports.take_update(message)
                case m.CancelPartyRegistration():
                    return self._take_cancellation(message)
        except ApplicationError as error:
            return self._refusal(message, error)
        self._lose_registration()  # oadrRequestReregistration
        return m.Response(ven_id=self.ven_id)

    def _take_cancellation(self, message: m.CancelPartyRegistration) -> m.Message:
        if message.registration_id != self._registration.id:
            raise ApplicationError(Code.INVALID_ID, "unknown registrationID")
        answer = m.CanceledPartyRegistration(
            result=Result(request_id=message.request_id),
            registration_id=message.registration_id,
            ven_id=self.ven_id,
        )
        self._wipe()
        self._away_until = self._site.clock.now() + _WAIT_AFTER_CANCELLATION
        log.warning(
            "%s: the VTN has cancelled the registration; trying again in %.0f s",
            self._site.name,
            _WAIT_AFTER_CANCELLATION.total_seconds(),
        )
        return answer

    def _refusal(self, message: m.Message, error: ApplicationError) -> m.Message:
        request_id = getattr(message, "request_id", "")
        result = Result(code=error.code, description=str(error), request_id=request_id)
        fields: dict[str, object] = {"result": result, "ven_id": self.ven_id}
        if isinstance(message, m.CreateReport | m.CancelReport):
            fields["pending"] = self._reporting.pending()
        return _ANSWERS.get(type(message), m.Response)(**fields)


_ANSWERS: dict[type[m.Message], Callable[..., m.Message]] = {
    m.CreateReport: m.CreatedReport,
    m.CancelReport: m.CanceledReport,
    m.RegisterReport: m.RegisteredReport,
    m.UpdateReport: m.UpdatedReport,
    m.CancelPartyRegistration: m.CanceledPartyRegistration,
    m.RequestReregistration: m.Response,
}


async def _attempt(send: Callable[[], Awaitable[None]], backoff: Backoff) -> None:
    """One service that fails must not hold up the others."""
    if backoff.waiting:
        return
    try:
        await send()
    except NotRegisteredError:
        raise
    except (LinkError, JournalError) as error:
        backoff.failed(error)
    else:
        backoff.succeeded()
