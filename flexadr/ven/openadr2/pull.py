"""The 2.0b transport: registers, polls, and passes each message to the service that it is for."""

import logging
from contextlib import suppress
from datetime import datetime, timedelta

from flexadr.core.times import DAY, MINUTE
from flexadr.profiles.openadr2 import messages as m
from flexadr.profiles.openadr2.errors import Code
from flexadr.profiles.openadr2.parts import Result
from flexadr.ven.journal import JournalError
from flexadr.ven.openadr2.answers import EventAnswers
from flexadr.ven.openadr2.channel import Channel, NotRegisteredError, new_request_id
from flexadr.ven.openadr2.reporting import Reporting
from flexadr.ven.transport import Backoff, LinkError, Site

log = logging.getLogger("flexadr.ven")

_USUAL_POLL_PERIOD, _SHORTEST_POLL_PERIOD = timedelta(seconds=10), timedelta(seconds=1)
_MAX_DRAIN = 20  # polls in a row, against a VTN whose queue never ends
_WAIT_AFTER_CANCELLATION = 15 * MINUTE
_NOTE = "openadr2 registration"


class PullTransport:
    def __init__(self, channel: Channel, site: Site) -> None:
        self._channel, self._site = channel, site
        self._answers = EventAnswers(channel, site.agenda)
        self._reporting = Reporting(channel, site)
        self._answer_backoff = Backoff(site)
        stored = site.journal.note(_NOTE) or {}
        if site.ven_id and stored.get("ven_id") != site.ven_id:
            stored = {}
        channel.ven_id = stored.get("ven_id") or site.ven_id
        self._registration_id: str = stored.get("registration_id", "")
        self._vtn_id = ""
        self._registered = self.connected = False
        self._afresh = False  # whether the VTN's next list starts a new history of versions
        self._poll_period, self._next_poll = _USUAL_POLL_PERIOD, site.clock.now()
        self._polls_left = 0
        self._listed: list[tuple[str, int]] = []

    @property
    def ven_id(self) -> str:
        return self._channel.ven_id

    @property
    def forecast_bytes_sent(self) -> int:
        return self._reporting.forecast_bytes_sent

    async def exchange(self) -> datetime:
        began = self._site.clock.now()
        try:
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
        retry_at = self._answer_backoff.retry_at if self._answer_backoff.waiting else None
        return min(t for t in (self._next_poll, self._reporting.next_due(began), retry_at) if t)

    async def close(self) -> None:
        self._registered = self.connected = False
        await self._channel.close()

    async def _exchange(self) -> None:
        if not self._registered:
            await self._register()
            await self._reporting.offer()  # rules 309 and 405
        if not self.connected:  # a list of events may have been lost with the last reply
            await self._request_events()
            self.connected = True
            self._start_poll_period()
        # A poll is also due if the next one is far ahead, since the host's clock was set back.
        left = self._next_poll - self._site.clock.now()
        overdue = not timedelta(0) < left <= self._poll_period + self._site.poll_jitter
        if overdue:
            self._start_poll_period()
        # Answers go together and before the next poll, unless a decision takes a whole period.
        while overdue or not self._answers.deciding:
            await self._send_answers()
            if not self._polls_left:
                break
            self._polls_left, overdue = self._polls_left - 1, False
            await self._handle(await self._channel.request(m.Poll(ven_id=self.ven_id)))
        await self._reporting.offer()
        await self._reporting.send()

    def _start_poll_period(self) -> None:
        jitter = self._site.poll_jitter * self._site.random.random()
        self._next_poll = self._site.clock.now() + self._poll_period + jitter
        self._polls_left = _MAX_DRAIN  # rule 500

    async def _register(self) -> None:
        try:
            created = await self._ask_to_register()
        except NotRegisteredError:
            if not self._registration_id:
                raise
            self._remember(self._site.ven_id, "")  # rule 406
            created = await self._ask_to_register()
        self._afresh |= created.registration_id != self._registration_id
        self._remember(created.ven_id or self.ven_id, created.registration_id)
        self._vtn_id, self._registered = created.vtn_id, True
        asked = created.poll_period or _USUAL_POLL_PERIOD
        self._poll_period = self._site.poll_period or min(max(asked, _SHORTEST_POLL_PERIOD), DAY)
        self._reporting.reset()
        log.info("%s: registered with %r as %r", self._site.name, self._vtn_id, self.ven_id)

    async def _ask_to_register(self) -> m.CreatedPartyRegistration:
        message = m.CreatePartyRegistration(  # rule 402
            request_id=new_request_id(),
            registration_id=self._registration_id,
            ven_id=self.ven_id,
            ven_name=self._site.name,
            http_pull=True,
        )
        created = await self._channel.request(message)
        if (
            isinstance(created, m.CreatedPartyRegistration)
            and created.registration_id  # openleadr refuses by leaving it out
            and (created.ven_id or self.ven_id)
        ):
            return created
        raise NotRegisteredError(
            f"{self._channel.describe(message)} gave no registration; "
            f"is the name {self._site.name!r} enrolled there?"
        )

    def _remember(self, ven_id: str, registration_id: str) -> None:
        self._channel.ven_id, self._registration_id = ven_id, registration_id
        try:
            self._site.journal.set_note(
                _NOTE, {"ven_id": ven_id, "registration_id": registration_id}
            )
        except JournalError as error:
            log.error("%s", error)

    async def _request_events(self) -> None:
        message = m.RequestEvent(request_id=new_request_id(), ven_id=self.ven_id)
        answer = await self._channel.request(message)
        if isinstance(answer, m.Response):  # how openleadr says that there are none
            answer = m.DistributeEvent(request_id="", vtn_id=self._vtn_id)
        await self._handle(answer)

    async def _send_answers(self) -> None:
        if self._answer_backoff.waiting:
            return
        try:
            await self._answers.send()
        except NotRegisteredError:
            raise
        except LinkError as error:
            self._answer_backoff.failed(error)
        else:
            self._answer_backoff.succeeded()

    async def _handle(self, message: m.Message) -> None:
        match message:
            case m.DistributeEvent() if message.vtn_id != self._vtn_id:
                reason = f"its vtnID is {message.vtn_id[:80]!r}, not {self._vtn_id[:80]!r}"
                await self._answers.refuse(message, Code.INVALID_ID, reason)
                self._polls_left = 0
            case m.DistributeEvent():
                self._answers.take(message, afresh=self._afresh)
                listed = [(wire.event_id, wire.modification_number) for wire in message.events]
                if listed == self._listed:  # rule 502 lets a VTN answer every poll so
                    self._polls_left = max(0, self._polls_left - _MAX_DRAIN // 2)
                self._listed, self._afresh = listed, False
            case m.CreateReport():
                await self._reporting.create(message.requests, message.request_id)
            case m.CancelReport():
                await self._reporting.cancel(message)
            case m.RegisterReport():  # the VEN asks for none of the VTN's reports
                result = Result(request_id=message.request_id)
                await self._channel.send(m.RegisteredReport(result=result, ven_id=self.ven_id))
            case m.UpdateReport():
                result = _invalid_id("no report was requested", message.request_id)
                await self._channel.send(m.UpdatedReport(result=result, ven_id=self.ven_id))
            case m.CancelPartyRegistration():
                await self._cancel_registration(message)
            case _:
                self._polls_left = 0

    async def _cancel_registration(self, message: m.CancelPartyRegistration) -> None:
        ours = message.registration_id == self._registration_id
        result = Result(request_id=message.request_id)
        answer = m.CanceledPartyRegistration(
            result=result if ours else _invalid_id("unknown registrationID", message.request_id),
            registration_id=message.registration_id,
            ven_id=self.ven_id,
        )
        with suppress(LinkError):  # the VTN may have forgotten this VEN already
            await self._channel.send(answer)
        if ours:  # rule 407
            self._registered = False
            self._remember(self._site.ven_id, "")
            self._answers.take(m.DistributeEvent(request_id="", vtn_id=""), afresh=True)
            raise LinkError("the VTN has cancelled the registration", _WAIT_AFTER_CANCELLATION)


def _invalid_id(description: str, request_id: str) -> Result:
    return Result(code=Code.INVALID_ID, description=description, request_id=request_id)
