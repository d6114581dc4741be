"""From a VEN's message to the reply, with each refusal in the type that fits (rule 517)."""

import logging
from collections.abc import Awaitable, Callable
from datetime import datetime
from typing import Any

from flexadr.core.errors import InputError
from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.codec import encode
from flexadr.profiles.openadr2.errors import ApplicationError, Code
from flexadr.profiles.openadr2.messages import Message
from flexadr.profiles.openadr2.parts import Result
from flexadr.profiles.openadr2.scalars import write_text
from flexadr.vtn.errors import ConflictError, NotFoundError
from flexadr.vtn.openadr2.events import EventExchange
from flexadr.vtn.openadr2.registration import Registration, accepted
from flexadr.vtn.openadr2.reports import ReportExchange
from flexadr.vtn.records import EnrolledVen
from flexadr.vtn.services.bundle import Services

log = logging.getLogger(__name__)

_IDLE_HEAD, _IDLE_TAIL = encode(messages.Response(result=accepted(), ven_id="$")).split(b"$")
_CODES = {NotFoundError: Code.INVALID_ID, ConflictError: Code.OUT_OF_SEQUENCE}
_REPLY_TYPES: dict[type[Message], Callable[..., Message]] = {
    messages.CancelPartyRegistration: messages.CanceledPartyRegistration,
    messages.RegisterReport: messages.RegisteredReport,
    messages.CreateReport: messages.CreatedReport,
    messages.UpdateReport: messages.UpdatedReport,
    messages.CancelReport: messages.CanceledReport,
}
_MAX_DESCRIPTION = 500


class TooFastError(Exception):
    """The VEN is over its rate limit."""


class Dispatcher:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._registration = Registration(services)
        self._events = EventExchange(services)
        self._reports = ReportExchange(services)
        self._handlers: dict[
            type[Message], Callable[[Any, EnrolledVen], Awaitable[Message | bytes]]
        ] = {
            messages.CancelPartyRegistration: self._registration.cancel,
            messages.RequestEvent: self._events.request,
            messages.CreatedEvent: self._events.created,
            messages.CreateOpt: self._events.create_opt,
            messages.CancelOpt: self._events.cancel_opt,
            messages.RegisterReport: self._reports.register,
            messages.UpdateReport: self._reports.update,
            messages.CreateReport: self._reports.create,
            messages.CancelReport: self._reports.cancel,
            messages.RegisteredReport: _acknowledge,
            messages.CreatedReport: _acknowledge,
            messages.CanceledReport: _acknowledge,
            messages.Response: _acknowledge,
        }

    async def reply(self, service: str, message: Message, caller: EnrolledVen | None) -> bytes:
        """`caller` is the VEN whose credentials came with the request, if any did."""
        try:
            reply = await self._handle(service, message, caller)
        except InputError as error:
            code = getattr(error, "code", None) or _CODES.get(type(error), Code.INVALID_DATA)
            reply = self._refusal(message, code, str(error)[:_MAX_DESCRIPTION])
        return reply if isinstance(reply, bytes) else encode(reply)

    async def _handle(
        self, service: str, message: Message, caller: EnrolledVen | None
    ) -> Message | bytes:
        roster, now = self._services.roster, self._services.clock.now()
        ven_id: str = getattr(message, "ven_id", "")
        ven = caller or roster.with_id(ven_id) or roster.named(getattr(message, "ven_name", ""))
        if ven is not None and not roster.admit(ven.id, now):
            raise TooFastError
        if message.service != service and not isinstance(message, messages.Response):  # rule 33
            raise ApplicationError(Code.COMPLIANCE_OTHER, f"post this message to {message.service}")
        if isinstance(message, messages.Poll):
            return self._poll(_registered(ven, ven_id), now)
        if isinstance(message, messages.QueryRegistration):
            return self._registration.query(message)
        if isinstance(message, messages.CreatePartyRegistration):
            return await self._registration.create(message, caller)
        handler = self._handlers.get(type(message))
        if handler is None:
            raise ApplicationError(Code.COMPLIANCE_OTHER, "this VTN expects no such message")
        return await handler(message, _registered(ven, ven_id))

    def _poll(self, ven: EnrolledVen, now: datetime) -> Message | bytes:
        if ven.id in self._reports.metadata_owed:  # rule 309
            return self._reports.own_metadata(ven)
        if self._services.noticeboard.is_due(ven.id, now):
            return self._events.distribute(ven, now)
        return _IDLE_HEAD + write_text(ven.id).encode() + _IDLE_TAIL

    def _refusal(self, message: Message, code: int, description: str) -> Message:
        request_id = getattr(message, "request_id", "")
        result = Result(code=int(code), description=description, request_id=request_id)
        vtn_id, ven_id = self._services.settings.vtn_id, getattr(message, "ven_id", "")
        if isinstance(message, messages.QueryRegistration | messages.CreatePartyRegistration):
            log.info("refused a registration: %s", description)
            return messages.CreatedPartyRegistration(result=result, vtn_id=vtn_id)
        if isinstance(message, messages.RequestEvent):
            return messages.DistributeEvent(result=result, request_id=request_id, vtn_id=vtn_id)
        if isinstance(message, messages.CreateOpt):
            return messages.CreatedOpt(result=result, opt_id=message.opt_id)
        if isinstance(message, messages.CancelOpt):
            return messages.CanceledOpt(result=result, opt_id=message.opt_id)
        return _REPLY_TYPES.get(type(message), messages.Response)(result=result, ven_id=ven_id)


def _registered(ven: EnrolledVen | None, claimed_id: str) -> EnrolledVen:
    if ven is None and not claimed_id:  # rule 508
        raise ApplicationError(Code.COMPLIANCE_OTHER, "the message has no venID")
    if ven is None or not ven.registration_id:
        raise ApplicationError(Code.NOT_REGISTERED, "this VEN is not registered")
    if claimed_id not in ("", ven.id):
        raise ApplicationError(Code.INVALID_ID, "that venID is not this VEN's")
    return ven


async def _acknowledge(message: Any, ven: EnrolledVen) -> Message:
    result: Result = message.result
    if not result.ok:
        log.warning(
            "VEN %s answered oadr%s with code %d: %.200s",
            *(ven.name, type(message).__name__, result.code, result.description),
        )
    return messages.Response(result=accepted(result.request_id), ven_id=ven.id)
