"""Sends one message to its service and reads the reply, and reads what the VTN pushes."""

import logging
import secrets
from collections.abc import Awaitable, Callable
from http import HTTPStatus
from typing import NamedTuple

from flexadr.core.errors import InputError
from flexadr.profiles.openadr2.errors import Code, DecodeError
from flexadr.profiles.openadr2.messages import (
    CancelOpt,
    CancelPartyRegistration,
    CreatedEvent,
    CreateOpt,
    Message,
    RequestEvent,
    RequestReregistration,
    Response,
    UpdateReport,
)
from flexadr.profiles.openadr2.parts import Result
from flexadr.ven.openadr2.carrier import Carrier, PushRefusal
from flexadr.ven.openadr2.wire import Wire
from flexadr.ven.transport import LinkError

log = logging.getLogger("flexadr.ven")

# Once acknowledged these are not sent again, so with signatures on, an empty reply will not do.
_SENT_ONCE = (CreatedEvent, UpdateReport, CreateOpt, CancelOpt, CancelPartyRegistration)


class NotRegisteredError(LinkError):
    """The VTN does not know this VEN's registration, or (`asked`) wants it renewed."""

    def __init__(self, message: str, *, asked: bool = False) -> None:
        super().__init__(message)
        self.asked = asked


class Answer(NamedTuple):
    message: Message
    result: Result
    bytes_sent: int


def new_request_id() -> str:
    return secrets.token_hex(8)


class Channel:
    def __init__(self, carrier: Carrier, wire: Wire, *, pushed: bool) -> None:
        self.carrier, self._wire = carrier, wire
        self.pushed, self.signed = pushed, wire.sign is not None
        self.ven_id = ""
        self._last_push_fault = ""

    async def open(
        self, take: Callable[[Message], Awaitable[Message | None]], on_lost: Callable[[], None]
    ) -> None:
        """Have `take` answer each pushed message; None is a bare acknowledgement."""

        async def take_bytes(body: bytes, service: str) -> bytes:
            answer = await take(self._read_push(body, service))
            return b"" if answer is None else self._wire.write(answer)

        await self.carrier.open(take_bytes, on_lost)

    async def send(self, message: Message) -> Answer:
        """Raises `LinkError`, but leaves any application error save 463 to the caller."""
        reply = await self.carrier.post(message.service, self._wire.write(message))
        # Some VTNs acknowledge with an empty body. Taken for a list, it would cancel every event.
        needs_body = (RequestEvent, *_SENT_ONCE) if self.signed else RequestEvent
        if not reply.body.strip() and not isinstance(message, needs_body):
            return Answer(Response(), Result(), reply.bytes_sent)
        try:
            answer = self._wire.read(reply.body)
        except InputError as error:
            where = self.carrier.where(message.service)
            raise LinkError(f"cannot read the reply from {where}: {error}") from None
        if isinstance(answer, RequestReregistration) and answer.ven_id in ("", self.ven_id):
            where = self.carrier.where(message.service)
            raise NotRegisteredError(f"{where} asks for a new registration", asked=True)
        result = getattr(answer, "result", None) or Result()
        if result.code == Code.NOT_REGISTERED:
            raise NotRegisteredError(self.refusal(message, result))
        return Answer(answer, result, reply.bytes_sent)

    async def request(self, message: Message) -> Message:
        """As `send`, for a message whose only ID is the VEN's; any refusal is a `LinkError`."""
        answer = await self.send(message)
        if answer.result.code == Code.INVALID_ID:  # rule 517
            raise NotRegisteredError(self.refusal(message, answer.result))
        if not answer.result.ok:
            raise LinkError(self.refusal(message, answer.result))
        return answer.message

    def refusal(self, message: Message, result: Result) -> str:
        reason = f" {result.description[:200]!r}" if result.description else ""
        return f"{self.describe(message)} was refused with {result.code}{reason}"

    def describe(self, message: Message) -> str:
        return f"oadr{type(message).__name__} to {self.carrier.where(message.service)}"

    async def close(self) -> None:
        await self.carrier.close()

    def _read_push(self, body: bytes, service: str) -> Message:
        try:
            message = self._wire.read(body)
        except InputError as error:
            if str(error) != self._last_push_fault:
                log.warning("refusing a pushed message: %s", error)
            self._last_push_fault = str(error)
            unreadable = isinstance(error, DecodeError)
            status = HTTPStatus.NOT_ACCEPTABLE if unreadable else HTTPStatus.FORBIDDEN
            raise PushRefusal(status, str(error)) from None
        if service not in ("", message.service):
            raise PushRefusal(HTTPStatus.NOT_FOUND, f"that message belongs to {message.service}")
        return message
