"""From a VEN's message to the reply, with each refusal in the type that fits (rule 517)."""

import logging
import re
from collections.abc import Awaitable, Callable
from datetime import datetime
from functools import partial
from typing import Any, NamedTuple

from flexadr.core.errors import InputError
from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.codec import encode
from flexadr.profiles.openadr2.errors import ApplicationError, Code
from flexadr.profiles.openadr2.message_layout import LAYOUTS
from flexadr.profiles.openadr2.messages import Message
from flexadr.profiles.openadr2.parts import Result
from flexadr.profiles.openadr2.profile_a import encode_a
from flexadr.profiles.openadr2.reception import Received
from flexadr.profiles.openadr2.scalars import write_text
from flexadr.vtn.errors import ConflictError, NotFoundError
from flexadr.vtn.openadr2.backend import PROFILE_A, PROFILE_B, Backend, accepted
from flexadr.vtn.openadr2.events import EventExchange, target_of
from flexadr.vtn.openadr2.gate import Gate, Proof, Sender, looks_signed
from flexadr.vtn.openadr2.opts import OptExchange
from flexadr.vtn.openadr2.own_reports import OwnReports
from flexadr.vtn.openadr2.packing import Stencil
from flexadr.vtn.openadr2.registration import Registration
from flexadr.vtn.openadr2.reports import ReportExchange
from flexadr.vtn.records import EnrolledVen
from flexadr.vtn.services.opts import LiveEventError, OutsideEventError

log = logging.getLogger(__name__)

_IDLE_HEAD, _IDLE_TAIL = encode(messages.Response(result=accepted(), ven_id="$")).split(b"$")
IDLE_REPLY = Stencil((_IDLE_HEAD, _IDLE_TAIL))
_CODES = {
    NotFoundError: Code.INVALID_ID,
    ConflictError: Code.OUT_OF_SEQUENCE,
    OutsideEventError: Code.TARGET_MISMATCH,
    LiveEventError: Code.NOT_ALLOWED,
}
_REPLY_TYPES: dict[type[Message], Callable[..., Message]] = {
    messages.CancelPartyRegistration: messages.CanceledPartyRegistration,
    messages.RegisterReport: messages.RegisteredReport,
    messages.CreateReport: messages.CreatedReport,
    messages.UpdateReport: messages.UpdatedReport,
    messages.CancelReport: messages.CanceledReport,
}
_MAX_DESCRIPTION = 500
_TYPE = re.compile(rb"<oadr:(oadr(?!Payload|SignedObject)\w+)")
_NAMES = {kind: f"oadr{kind.__name__}" for kind in LAYOUTS}
_NAMES_BY_TAG = {name.encode(): name for name in _NAMES.values()}


class Parcel(NamedTuple):
    """A message for a VEN, not yet signed. It counts as sent unless `undo` is called."""

    body: bytes
    service: str
    undo: Callable[[], object]


def written_id(ven_id: str) -> bytes:
    return write_text(ven_id).encode()


def idle_reply(ven_id: str) -> bytes:
    return IDLE_REPLY.plain(written_id(ven_id))


def verdict_on(error: InputError) -> tuple[int, str]:
    """The code and the description of a refusal."""
    code = getattr(error, "code", None) or _CODES.get(type(error), Code.INVALID_DATA)
    return int(code), str(error)[:_MAX_DESCRIPTION]


def type_of(message: Message | bytes) -> str:
    """The name of its element, for a message of our own."""
    if not isinstance(message, bytes):
        return _NAMES[type(message)]
    found = _TYPE.search(message)
    return _NAMES_BY_TAG.get(found[1], "") if found else ""


class Dispatcher:
    def __init__(self, backend: Backend) -> None:
        self._context, self._enrolment = backend.context, backend.enrolment
        self._traffic = backend.context.roster.traffic
        self._peers = backend.context.database.peers
        self.gate = Gate(backend)
        self.registration = Registration(backend)
        self.own_reports = own = OwnReports(backend)
        self.reports = ReportExchange(backend, own)
        self.events, opts = EventExchange(backend), OptExchange(backend)
        self._handlers: dict[
            type[Message], Callable[[Any, EnrolledVen], Awaitable[Message | bytes]]
        ] = {
            messages.Poll: self._poll,
            messages.CancelPartyRegistration: self.registration.cancel,
            messages.CanceledPartyRegistration: self.registration.cancelled,
            messages.RequestEvent: self.events.request,
            messages.CreatedEvent: self.events.created,
            messages.CreateOpt: opts.create,
            messages.CancelOpt: opts.cancel,
            messages.RegisterReport: self.reports.register,
            messages.UpdateReport: self.reports.update,
            messages.CreatedReport: self.reports.created,
            messages.CanceledReport: self.reports.cancelled,
            messages.CreateReport: own.create,
            messages.CancelReport: own.cancel,
            messages.RegisteredReport: own.answered,
            messages.UpdatedReport: own.answered,
            messages.Response: _acknowledge,
        }

    async def reply(self, service: str, received: Received, body: bytes, proof: Proof) -> bytes:
        """Raises `TooFastError` or `StorageError`. `service` is where the message was posted."""
        ven, message = self.gate.presumed(received, proof), received.message
        code, detail = int(Code.OK), ""
        try:
            reply = await self._handle(
                service, received, self.gate.admit(received, body, proof, ven)
            )
        except InputError as error:
            code, detail = verdict_on(error)
            reply = self._refusal(message, code, detail)
        is_a = received.profile == PROFILE_A
        sent = reply if isinstance(reply, bytes) else encode_a(reply) if is_a else encode(reply)
        if ven and type(message) is messages.Poll and not detail and sent.startswith(_IDLE_HEAD):
            self._traffic.note_idle_poll(ven.id)
        elif site := ven or self.gate.presumed(received, proof):  # it may just have been enrolled
            # A registration may hold a push address with a password in it.
            bodies = (b"", b"") if message.service == "EiRegisterParty" else (body, sent)
            now, names = self._context.clock.now(), (type_of(message), type_of(reply))
            self._traffic.note(site.id, now, *names, code, detail, bodies)
        if self._peers.possible:
            await self._peers.hand_over()  # the VEN's next request may come to any worker
        return sent if is_a else self.gate.sealed(sent, ven, body)

    def is_plainly_idle(self, received: Received, body: bytes, proof: Proof) -> bool:
        """Whether it is an unsigned poll that by what is known here will be taken, and idle."""
        ven, message = self.gate.presumed(received, proof), received.message
        if ven is None or not isinstance(message, messages.Poll) or message.ven_id != ven.id:
            return False
        is_usual = self.gate.is_usual(ven, proof) and not looks_signed(body)
        return is_usual and not self.has_news(ven.id, self._context.clock.now())

    def has_news(self, ven_id: str, now: datetime) -> bool:
        """False only if `next_parcel` would find nothing for a poll."""
        return self.events.is_due_at_poll(ven_id, now) or self.has_other_news(ven_id, now)

    def has_other_news(self, ven_id: str, now: datetime) -> bool:
        """Than of events."""
        own = self.own_reports
        order_at, report_at = self._context.mailbox.due_at(ven_id), own.due_at(ven_id)
        is_due = (order_at and order_at <= now) or (report_at and report_at <= now)
        return bool(is_due) or own.owes_metadata(ven_id)

    async def next_parcel(
        self, ven: EnrolledVen, now: datetime, *, polled: bool, events: bool = True
    ) -> Parcel | None:
        """The most urgent thing that is due, if any. If none is, no database is touched."""
        mailbox, own, speaks_b = self._context.mailbox, self.own_reports, ven.protocol == PROFILE_B
        if speaks_b and own.owes_metadata(ven.id):  # rule 309
            body = encode(await own.metadata(ven))
            return Parcel(body, "EiReport", partial(own.owe_metadata, ven.id))
        if events and (parcel := self.event_parcel(ven, now, polled=polled)):
            return parcel
        if speaks_b and (order := mailbox.take(ven.id, now)):
            is_report = b"<ei:reportRequestID>" in order.body
            service = "EiReport" if is_report else "EiRegisterParty"
            return Parcel(order.body, service, partial(mailbox.put_back, order))
        if speaks_b and own.due_at(ven.id) and (taken := await own.take(ven, now)):
            return Parcel(encode(taken[0]), "EiReport", taken[1])
        return None

    def event_parcel(self, ven: EnrolledVen, now: datetime, *, polled: bool) -> Parcel | None:
        noticeboard = self._context.noticeboard
        if not (self.events.is_due_at_poll if polled else noticeboard.is_due)(ven.id, now):
            return None
        if polled:
            body = self.events.for_poll(ven, now).plain(target_of(ven))
        else:
            body = self.events.distribute(ven, now, None)
        return Parcel(body, "EiEvent", partial(noticeboard.mark_changed, ven.id))

    async def _handle(self, service: str, received: Received, sender: Sender) -> Message | bytes:
        message = received.message
        ven_id: str = getattr(message, "ven_id", "")
        if message.service != service and not isinstance(message, messages.Response):  # rule 33
            raise ApplicationError(Code.COMPLIANCE_OTHER, f"post this message to {message.service}")
        if isinstance(message, messages.QueryRegistration):
            return self.registration.query(message)
        if isinstance(message, messages.CreatePartyRegistration):
            created = await self.registration.create(message, sender)
            if sender.ven and not message.registration_id:  # rule 406
                self.own_reports.forget(sender.ven.id)
            return created
        handler = self._handlers.get(type(message))
        if handler is None:
            raise ApplicationError(Code.COMPLIANCE_OTHER, "this VTN expects no such message")
        if received.profile == PROFILE_A and ven_id:
            return await handler(message, await self.registration.meet_in_profile_a(ven_id, sender))
        ven = _registered(sender.ven, ven_id)
        if ven.protocol != received.profile:  # what it speaks now decides what can be sent to it
            ven = await self._enrolment.note_protocol(ven.id, received.profile)
        return await handler(message, ven)

    async def _poll(self, message: messages.Poll, ven: EnrolledVen) -> bytes:
        if ven.link.address:  # rules 51 and 500
            raise ApplicationError(Code.NOT_ALLOWED, "this VEN is registered for push, not to poll")
        parcel = await self.next_parcel(ven, self._context.clock.now(), polled=True)
        return parcel.body if parcel else idle_reply(ven.id)

    def _refusal(self, message: Message, code: int, description: str) -> Message:
        request_id = getattr(message, "request_id", "")
        result = Result(code=int(code), description=description, request_id=request_id)
        vtn_id, ven_id = self._context.settings.vtn_id, getattr(message, "ven_id", "")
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
    if ven is None or not ven.registration_id or ven.protocol not in (PROFILE_A, PROFILE_B):
        raise ApplicationError(Code.NOT_REGISTERED, "this VEN is not registered")
    if claimed_id not in ("", ven.id):
        raise ApplicationError(Code.INVALID_ID, "that venID is not this VEN's")
    return ven


async def _acknowledge(message: messages.Response, ven: EnrolledVen) -> Message:
    result = message.result
    if not result.ok:
        log.warning("VEN %s answered with %d: %.200r", ven.name, result.code, result.description)
    return messages.Response(result=accepted(result.request_id), ven_id=ven.id)
