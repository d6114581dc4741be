"""EiEvent, in both profiles."""

import logging
from datetime import datetime
from itertools import count

from flexadr.core.errors import InputError
from flexadr.core.event import Opt
from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.distribution import RenderedEvent, encode_distribution
from flexadr.profiles.openadr2.errors import ApplicationError, Code
from flexadr.profiles.openadr2.parts import Result
from flexadr.vtn.openadr2.backend import PROFILE_A, Backend, accepted
from flexadr.vtn.records import Answer, EnrolledVen
from flexadr.vtn.services.noticeboard import Notice

MAX_ANSWERS = 5_000
log = logging.getLogger(__name__)


class EventExchange:
    def __init__(self, backend: Backend) -> None:
        self._noticeboard, self._clock = backend.context.noticeboard, backend.context.clock
        self._vtn_id, self._events = backend.context.settings.vtn_id, backend.events
        self._serial = count(1)

    def distribute(
        self, ven: EnrolledVen, now: datetime, result: Result | None, limit: int | None = None
    ) -> bytes:
        """In the VEN's profile. A push has no `result` (rule 40)."""
        notices = self._noticeboard.notices(ven.id, now)
        rendered = [found for each in notices if (found := self._rendered(each, ven))]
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
            answers = [
                Answer(
                    each.event_id,
                    each.modification_number,
                    each.opt if each.code < 300 else Opt.OUT,
                )
                for each in message.responses
            ]
            if faults := await self._events.answer(ven.id, answers):
                raise faults[0]  # rule 48; the good answers are stored all the same
        return messages.Response(result=accepted(message.result.request_id), ven_id=ven.id)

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
