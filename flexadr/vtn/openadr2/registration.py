"""EiRegisterParty."""

import logging
from contextlib import suppress

from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.errors import ApplicationError, Code
from flexadr.profiles.openadr2.parts import Result
from flexadr.vtn.errors import ConflictError
from flexadr.vtn.records import EnrolledVen
from flexadr.vtn.services.bundle import Services

PROTOCOL = "2.0b"
log = logging.getLogger(__name__)


def accepted(request_id: str = "") -> Result:
    return Result(description="OK", request_id=request_id)


class Registration:
    def __init__(self, services: Services) -> None:
        self._services = services

    def query(self, message: messages.QueryRegistration) -> messages.Message:
        return self._reply(message.request_id)  # rule 404

    async def create(
        self, message: messages.CreatePartyRegistration, caller: EnrolledVen | None
    ) -> messages.Message:
        """`caller` is the VEN whose credentials came with the request, if any did."""
        wanted = (message.profile, message.transport, message.http_pull is not False)
        if wanted != (PROTOCOL, "simpleHttp", True):
            raise ApplicationError(Code.NOT_ALLOWED, "this VTN serves only 2.0b by simpleHttp pull")
        ven = caller or self._known(message) or await self._enrol(message)
        if message.ven_id not in ("", ven.id):  # rule 402
            raise ApplicationError(Code.INVALID_ID, "that venID is not this VEN's")
        if message.registration_id not in ("", ven.registration_id):  # rule 400
            raise ApplicationError(Code.INVALID_ID, "unknown registrationID; register without one")
        afresh = not message.registration_id
        ven = await self._services.enrolment.register(ven.id, PROTOCOL, afresh=afresh)
        log.info("VEN %s registered", ven.name)
        return self._reply(message.request_id, ven.id, ven.registration_id)

    async def cancel(
        self, message: messages.CancelPartyRegistration, ven: EnrolledVen
    ) -> messages.Message:
        if message.registration_id != ven.registration_id:  # rule 400
            raise ApplicationError(Code.INVALID_ID, "that registrationID is not this VEN's")
        await self._services.enrolment.unregister(ven.id)
        log.info("VEN %s cancelled its registration", ven.name)
        return messages.CanceledPartyRegistration(
            result=accepted(message.request_id), registration_id=ven.registration_id, ven_id=ven.id
        )

    def _known(self, message: messages.CreatePartyRegistration) -> EnrolledVen | None:
        roster = self._services.roster
        return roster.named(message.ven_name) or roster.with_id(message.ven_id)

    async def _enrol(self, message: messages.CreatePartyRegistration) -> EnrolledVen:
        name = message.ven_name or message.ven_id
        if not self._services.settings.open_enrolment:
            raise ApplicationError(
                Code.NOT_REGISTERED,
                f"no VEN named {name[:128]!r} is enrolled; its operator must run `flexadr ven add`",
            )
        if message.registration_id:
            raise ApplicationError(Code.INVALID_ID, "unknown registrationID; register without one")
        if not name:
            raise ApplicationError(Code.COMPLIANCE_OTHER, "send an oadrVenName or a venID")
        with suppress(ConflictError):  # the same request, sent twice at once
            await self._services.enrolment.add(name, message.ven_id)
        ven = self._services.roster.named(name)
        if ven is None:
            raise ApplicationError(Code.INVALID_ID, "that venID is taken")
        return ven

    def _reply(
        self, request_id: str, ven_id: str = "", registration_id: str = ""
    ) -> messages.Message:
        settings = self._services.settings
        return messages.CreatedPartyRegistration(  # rule 403
            result=accepted(request_id),
            vtn_id=settings.vtn_id,
            ven_id=ven_id,
            registration_id=registration_id,
            poll_period=settings.poll_period,
        )
