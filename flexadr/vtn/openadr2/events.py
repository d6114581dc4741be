"""EiEvent, in both profiles."""

import logging
from collections.abc import Sequence
from datetime import datetime
from itertools import count

from flexadr.core.clock import SimulatedClock
from flexadr.core.errors import InputError
from flexadr.core.event import Opt
from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.distribution import RenderedEvent, encode_distribution
from flexadr.profiles.openadr2.errors import ApplicationError, Code
from flexadr.profiles.openadr2.parts import Result
from flexadr.profiles.openadr2.scalars import write_text
from flexadr.vtn.openadr2.backend import PROFILE_A, Backend, accepted
from flexadr.vtn.openadr2.pace import Pace
from flexadr.vtn.openadr2.packing import Stencil
from flexadr.vtn.records import Answer, EnrolledVen
from flexadr.vtn.services.noticeboard import Notice

MAX_ANSWERS = 5_000
log = logging.getLogger(__name__)

_MAX_STENCILS, _MAX_STENCIL_BYTES = 32, 2**19
_TARGET = b"<ei:venID>%b</ei:venID>"


def target_of(ven: EnrolledVen) -> bytes:
    """What goes into a stencil of events."""
    return _TARGET % write_text(ven.id).encode()


def answers_in(message: messages.CreatedEvent) -> list[Answer]:
    return [
        Answer(each.event_id, each.modification_number, each.opt if each.code < 300 else Opt.OUT)
        for each in message.responses
    ]


class EventExchange:
    def __init__(self, backend: Backend) -> None:
        self._noticeboard, self._clock = backend.context.noticeboard, backend.context.clock
        self._vtn_id, self._events = backend.context.settings.vtn_id, backend.events
        self._serial = count(1)
        self._stencils: dict[tuple[object, ...], Stencil] = {}
        # A simulated run must give the same result however slow the machine is.
        self._pace, self._is_paced = Pace(), not isinstance(self._clock, SimulatedClock)

    def is_due_at_poll(self, ven_id: str, now: datetime) -> bool:
        """False also for what can wait, while this worker is behind."""
        if not self._noticeboard.is_due(ven_id, now):
            return False
        if self._is_paced and self._noticeboard.may_wait(ven_id, now):
            return self._pace.has_room()
        return True

    def for_poll(self, ven: EnrolledVen, now: datetime) -> Stencil:
        """The VEN's list in 2.0b, which counts as sent. It takes `target_of` the VEN.

        Those with the same list share it for a second, requestID and all (rule 41).
        """
        rendered = self._list_of(ven, now)
        is_whole = not any(each.event.start.microsecond for each in rendered)
        key = (now.replace(microsecond=0) if is_whole else now, *rendered)
        if (stencil := self._stencils.get(key)) is None:
            body = encode_distribution(
                rendered,
                now,
                ven_id="-",
                vtn_id=self._vtn_id,
                request_id=f"events-{next(self._serial)}",
                result=accepted(),
            )
            stencil = Stencil(body.split(_TARGET % b"-"))
            if len(self._stencils) >= _MAX_STENCILS:
                del self._stencils[next(iter(self._stencils))]
            if stencil.size <= _MAX_STENCIL_BYTES:
                self._stencils[key] = stencil
        self._noticeboard.note_sent(ven.id, now)
        self._pace.note_handed()
        return stencil

    def distribute(
        self, ven: EnrolledVen, now: datetime, result: Result | None, limit: int | None = None
    ) -> bytes:
        """In the VEN's profile. A push has no `result` (rule 40)."""
        rendered = self._list_of(ven, now)
        body = encode_distribution(
            rendered,
            now,
            ven_id=ven.link.known_as if ven.protocol == PROFILE_A and ven.link.known_as else ven.id,
            vtn_id=self._vtn_id,
            request_id=f"events-{next(self._serial)}",  # rule 41
            result=result,
            limit=limit,
            profile=ven.protocol,
        )
        if limit is None or limit >= len(rendered):
            self._noticeboard.note_sent(ven.id, now)
        return body

    async def request(self, message: messages.RequestEvent, ven: EnrolledVen) -> bytes:
        result = accepted(message.request_id)
        return self.distribute(ven, self._clock.now(), result, message.reply_limit)

    async def created(self, message: messages.CreatedEvent, ven: EnrolledVen) -> messages.Message:
        if len(message.responses) > MAX_ANSWERS:
            raise ApplicationError(
                Code.INVALID_DATA, f"answer at most {MAX_ANSWERS} events at once"
            )
        if not (message.result.ok or self._is_false_alarm(message.result)):  # rule 25
            log.warning("VEN %s refused its events with code %d", ven.name, message.result.code)
        elif message.responses:
            await self.store(ven, answers_in(message))
        return messages.Response(result=accepted(message.result.request_id), ven_id=ven.id)

    async def store(self, ven: EnrolledVen, answers: Sequence[Answer]) -> None:
        """Raises the first fault, and stores the good answers all the same (rule 48)."""
        self._pace.open_answers += 1
        try:
            faults = await self._events.answer(ven.id, answers)
        finally:
            self._pace.open_answers -= 1
        if faults:
            raise faults[0]

    def _list_of(self, ven: EnrolledVen, now: datetime) -> list[RenderedEvent]:
        notices = self._noticeboard.notices(ven.id, now)
        return [found for each in notices if (found := self._rendered(each, ven))]

    def _rendered(self, notice: Notice, ven: EnrolledVen) -> RenderedEvent | None:
        """None if the VEN's profile cannot carry it, which the event's details then show."""
        if ven.protocol not in notice.renderings:
            try:
                notice.renderings[ven.protocol] = RenderedEvent(notice.event, ven.protocol)
            except InputError as error:
                log.warning("event %s is undeliverable: %s", notice.event.id, error)
                notice.renderings[ven.protocol] = None
        rendered: RenderedEvent | None = notice.renderings[ven.protocol]
        if rendered is None:  # no answer can come, so none is waited for
            self._noticeboard.note_answer(notice.event.id, notice.event.version, ven.id)
        return rendered

    def _is_false_alarm(self, result: Result) -> bool:
        """openleadr calls any lower-case vtnID invalid, yet takes the events and answers them."""
        is_its_wording = (result.code, result.description) == (Code.INVALID_ID, "ERROR")
        return is_its_wording and self._vtn_id.islower()
