"""EiEvent, and EiOpt as far as it concerns an event."""

import logging
from datetime import datetime
from itertools import count

from flexadr.core.event import Opt
from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.distribution import RenderedEvent, encode_distribution
from flexadr.profiles.openadr2.errors import ApplicationError, Code
from flexadr.profiles.openadr2.parts import Result, Target
from flexadr.vtn.openadr2.registration import PROTOCOL, accepted
from flexadr.vtn.records import Answer, EnrolledVen
from flexadr.vtn.services.bundle import Services
from flexadr.vtn.services.noticeboard import Notice

MAX_ANSWERS = 5_000
log = logging.getLogger(__name__)


def _rendered(notice: Notice) -> RenderedEvent:
    rendered: RenderedEvent | None = notice.renderings.get(PROTOCOL)
    if rendered is None:
        rendered = notice.renderings[PROTOCOL] = RenderedEvent(notice.event)
    return rendered


class EventExchange:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._serial = count(1)

    def distribute(
        self, ven: EnrolledVen, now: datetime, request_id: str = "", limit: int | None = None
    ) -> bytes:
        noticeboard = self._services.noticeboard
        notices = noticeboard.notices(ven.id, now)
        body = encode_distribution(
            map(_rendered, notices),
            now,
            ven_id=ven.id,
            vtn_id=self._services.settings.vtn_id,
            request_id=f"events-{next(self._serial)}",  # rule 41
            result=accepted(request_id),  # rule 40
            limit=limit,
        )
        if limit is None or limit >= len(notices):
            noticeboard.note_sent(ven.id, now)
        return body

    async def request(self, message: messages.RequestEvent, ven: EnrolledVen) -> bytes:
        now = self._services.clock.now()
        return self.distribute(ven, now, message.request_id, message.reply_limit)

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
            await self._record(ven, answers)
        return messages.Response(result=accepted(message.result.request_id), ven_id=ven.id)

    async def create_opt(self, message: messages.CreateOpt, ven: EnrolledVen) -> messages.Message:
        if message.event_id is None or message.modification_number is None:
            raise ApplicationError(Code.NOT_ALLOWED, "this VTN takes opts only for an event")
        if message.availability:  # rule 206
            raise ApplicationError(Code.INVALID_DATA, "an opt for an event has no availability")
        if set(message.target.ven_ids) - {ven.id}:  # rule 208
            raise ApplicationError(Code.INVALID_ID, "an opt can name no other VEN")
        narrowed = not message.target.ven_ids and message.target != Target()
        if narrowed or message.device_class not in (None, Target()):
            raise ApplicationError(Code.NOT_ALLOWED, "this VTN takes opts only for a whole VEN")
        answer = Answer(message.event_id, message.modification_number, message.opt, firm=True)
        await self._record(ven, [answer])
        return messages.CreatedOpt(result=accepted(message.request_id), opt_id=message.opt_id)

    async def cancel_opt(self, message: messages.CancelOpt, ven: EnrolledVen) -> messages.Message:
        raise ApplicationError(  # rule 211
            Code.INVALID_ID, "no schedule has that optID; to change an event's opt, send a new one"
        )

    def _is_false_alarm(self, result: Result) -> bool:
        """openleadr calls any lower-case vtnID invalid, yet takes the events and answers them."""
        is_its_wording = (result.code, result.description) == (Code.INVALID_ID, "ERROR")
        return is_its_wording and self._services.settings.vtn_id.islower()

    async def _record(self, ven: EnrolledVen, answers: list[Answer]) -> None:
        faults = await self._services.events.answer(ven.id, answers)
        if faults:  # rule 48; the good answers are stored all the same
            raise faults[0]
