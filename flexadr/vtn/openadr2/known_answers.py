"""Takes a VEN's answer to its events if another VEN's, of the same form, has been taken."""

from collections.abc import Sequence
from typing import NamedTuple

from flexadr.core.errors import InputError
from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.codec import encode
from flexadr.profiles.openadr2.parts import Result
from flexadr.vtn.connections import Connection, Reply
from flexadr.vtn.heads import END_OF_HEAD
from flexadr.vtn.openadr2.backend import accepted
from flexadr.vtn.openadr2.dispatch import verdict_on, written_id
from flexadr.vtn.openadr2.events import answers_in
from flexadr.vtn.openadr2.forms import Forms, Passed
from flexadr.vtn.openadr2.gate import TooFastError
from flexadr.vtn.openadr2.packing import Stencil, gzip, is_packed
from flexadr.vtn.records import Answer
from flexadr.vtn.services.bundle import Services

_TYPES = ("oadrCreatedEvent", "oadrResponse")


class _Meaning(NamedTuple):
    """`stencil` is the acknowledgement, around the venID, and `reply` one that was sent."""

    answers: Sequence[Answer]
    stencil: Stencil
    reply: Reply


class KnownAnswers:
    def __init__(self, services: Services) -> None:
        self._roster, self._now = services.roster, services.clock.now
        self._events, self._peers = services.openadr2.events, services.context.database.peers
        self._forms = Forms[_Meaning](services)

    def remember(
        self, passed: Passed, message: messages.CreatedEvent, sent: bytes, reply: Reply
    ) -> None:
        """Only if `sent`, which `reply` carries, is a plain acknowledgement."""
        ven_id, result = passed.ven.id, message.result
        taken = encode(messages.Response(result=accepted(result.request_id), ven_id=ven_id))
        if sent == taken and result.ok and message.responses:
            stencil = Stencil(sent.split(written_id(ven_id)))
            self._forms.learn(passed, _Meaning(answers_in(message), stencil, reply))

    async def reply(self, connection: Connection, request: bytes) -> Reply | None:
        """None if the request must go the whole way. Raises `TooFastError` or `StorageError`."""
        if (found := self._forms.match(connection, request)) and self._peers.possible:
            await self._peers.catch_up()
            found = self._forms.match(connection, request)
        if found is None:
            return None
        (answers, stencil, (status, headers, model, closes)), ven, _ = found
        if not self._roster.admit(ven.id, self._now()):
            raise TooFastError
        try:
            await self._events.store(ven, answers)
        except InputError as error:
            code, detail = verdict_on(error)
            result = Result(code=code, description=detail)
            sent = encode(messages.Response(result=result, ven_id=ven.id))
            body = gzip(sent) if is_packed(model) else sent
        else:
            code, detail, own = 200, "", written_id(ven.id)
            sent = stencil.plain(own)
            body = stencil.packed(own) if is_packed(model) else sent
        bodies = (request.partition(END_OF_HEAD)[2], sent)
        self._roster.traffic.note(ven.id, self._now(), *_TYPES, code, detail, bodies)
        if self._peers.possible:
            await self._peers.hand_over()
        return Reply(status, headers, body, closes)
