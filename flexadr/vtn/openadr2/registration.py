"""EiRegisterParty, and what stands in for it in 2.0a."""

import logging
from contextlib import suppress

from flexadr.core.errors import InputError
from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.codec import encode
from flexadr.profiles.openadr2.errors import ApplicationError, Code
from flexadr.profiles.openadr2.parts import Profile
from flexadr.vtn.errors import ConflictError
from flexadr.vtn.openadr2.backend import PROFILE_A, PROFILE_B, XMPP_SCHEME, Backend, accepted
from flexadr.vtn.openadr2.gate import Sender
from flexadr.vtn.records import Access, EnrolledVen, Link
from flexadr.vtn.services.audiences import new_id
from flexadr.vtn.services.mailbox import REREGISTER, UNREGISTER
from flexadr.vtn.store import vens
from flexadr.vtn.store.database import Transaction

log = logging.getLogger(__name__)


def speaking_b(ven: EnrolledVen) -> EnrolledVen:
    """Raises `ConflictError` unless the VEN can be sent more than events."""
    if ven.protocol != PROFILE_B:
        state = f"speaks OpenADR {ven.protocol}" if ven.protocol else "is not registered"
        raise ConflictError(f"{ven.name!r} {state}; this needs a registration over 2.0b")
    return ven


class Registration:
    def __init__(self, backend: Backend) -> None:
        self._context, self._enrolment = backend.context, backend.enrolment
        self._settings = backend.context.settings

    def query(self, message: messages.QueryRegistration) -> messages.Message:
        return self._reply(message.request_id)  # rule 404

    async def create(
        self, message: messages.CreatePartyRegistration, sender: Sender
    ) -> messages.Message:
        link = Link(self._address(message, sender), message.xml_signature and sender.signed)
        if sender.ven is None and message.registration_id and self._settings.open_enrolment:
            raise ApplicationError(Code.INVALID_ID, "unknown registrationID; register without one")
        name = message.ven_name or message.ven_id
        ven = sender.ven or await self._enrol(name, message.ven_id, sender)
        if message.ven_id not in ("", ven.id):  # rule 402
            raise ApplicationError(Code.INVALID_ID, "that venID is not this VEN's")
        if message.registration_id not in ("", ven.registration_id):  # rule 400
            raise ApplicationError(Code.INVALID_ID, "unknown registrationID; register without one")
        afresh = not message.registration_id
        ven = await self._enrolment.register(ven.id, message.profile, afresh=afresh, link=link)
        log.info("VEN %s registered", ven.name)
        return self._reply(message.request_id, ven.id, ven.registration_id)

    async def meet_in_profile_a(self, claimed_id: str, sender: Sender) -> EnrolledVen:
        """2.0a has no registration, so a VEN's first message counts as one."""
        ven = sender.ven or await self._enrol(claimed_id, claimed_id, sender)
        if claimed_id not in (ven.id, ven.name):
            raise ApplicationError(Code.INVALID_ID, "that venID is not this VEN's")
        if (ven.protocol, ven.link.known_as) == (PROFILE_A, claimed_id):
            return ven
        return await self._enrolment.note_protocol(ven.id, PROFILE_A, claimed_id)

    async def cancel(
        self, message: messages.CancelPartyRegistration, ven: EnrolledVen
    ) -> messages.Message:
        if message.registration_id != ven.registration_id:  # rule 400
            raise ApplicationError(Code.INVALID_ID, "that registrationID is not this VEN's")
        await self._enrolment.unregister(ven.id)
        log.info("VEN %s cancelled its registration", ven.name)
        return messages.CanceledPartyRegistration(
            result=accepted(message.request_id), registration_id=ven.registration_id, ven_id=ven.id
        )

    async def cancelled(
        self, message: messages.CanceledPartyRegistration, ven: EnrolledVen
    ) -> messages.Message:
        if not self._context.mailbox.holds(ven.id, UNREGISTER):
            raise ApplicationError(Code.OUT_OF_SEQUENCE, "this VTN has cancelled no registration")
        await self._enrolment.unregister(ven.id)  # rule 407
        return messages.Response(result=accepted(message.result.request_id), ven_id=ven.id)

    async def order(self, name: str, reference: str) -> None:
        """Have the VEN told to register again (`REREGISTER`), or that it is cancelled."""

        def work(transaction: Transaction) -> None:
            ven = speaking_b(vens.named(transaction.connection, name))
            message: messages.Message = messages.RequestReregistration(ven_id=ven.id)
            if reference != REREGISTER:
                message = messages.CancelPartyRegistration(
                    request_id=new_id("cancel"), registration_id=ven.registration_id, ven_id=ven.id
                )
            self._context.mailbox.put(transaction, ven.id, reference, encode(message))

        await self._context.database.write(work)

    def _address(self, message: messages.CreatePartyRegistration, sender: Sender) -> str:
        """Where to push, or "" for a VEN that polls (rule 402)."""
        if (message.transport == "xmpp") != bool(sender.jid):
            how = "over that transport" if self._settings.xmpp_jid else "for simpleHttp"
            raise ApplicationError(Code.NOT_ALLOWED, f"register {how}")
        if sender.jid:  # rule 515: the server vouches for the sender, not for what it claims
            return XMPP_SCHEME + sender.jid
        if message.http_pull is not False:
            return ""
        if not message.transport_address:
            raise ApplicationError(Code.COMPLIANCE_OTHER, "push needs an oadrTransportAddress")
        try:
            return str(self._settings.allow_list.checked(message.transport_address))
        except InputError as error:
            raise ApplicationError(Code.NOT_ALLOWED, str(error)) from None

    async def _enrol(self, name: str, ven_id: str, sender: Sender) -> EnrolledVen:
        if not self._settings.open_enrolment:
            raise ApplicationError(
                Code.NOT_REGISTERED,
                f"no VEN named {name[:128]!r} is enrolled; its operator must run `flexadr ven add`",
            )
        if not name:
            raise ApplicationError(Code.COMPLIANCE_OTHER, "send an oadrVenName or a venID")
        with suppress(ConflictError):  # the same request, sent twice at once
            await self._enrolment.add(name, ven_id, Access(sender.fingerprints))
        ven = self._context.roster.named(name)
        if ven is None or ven.access.fingerprints != sender.fingerprints:
            raise ApplicationError(Code.INVALID_ID, "that venID, name or certificate is taken")
        return ven

    def _reply(
        self, request_id: str, ven_id: str = "", registration_id: str = ""
    ) -> messages.Message:
        settings = self._settings
        transports = ("simpleHttp", "xmpp") if settings.xmpp_jid else ("simpleHttp",)
        return messages.CreatedPartyRegistration(  # rule 403
            result=accepted(request_id),
            vtn_id=settings.vtn_id,
            ven_id=ven_id,
            registration_id=registration_id,
            profiles=(Profile(name=PROFILE_B, transports=transports), Profile(name=PROFILE_A)),
            poll_period=settings.poll_period,
        )
