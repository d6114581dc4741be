"""EiRegisterParty: the VEN's IDs, and the messages that get and end them."""

import logging

from flexadr.profiles.openadr2 import messages as m
from flexadr.ven.journal import JournalError
from flexadr.ven.openadr2.channel import Channel, NotRegisteredError, new_request_id
from flexadr.ven.transport import Site

log = logging.getLogger("flexadr.ven")

_NOTE = "openadr2 registration"


class Registration:
    def __init__(self, channel: Channel, site: Site) -> None:
        self._channel, self._site = channel, site
        stored = site.journal.note(_NOTE) or {}
        if site.ven_id and stored.get("ven_id") != site.ven_id:
            stored = {}
        channel.ven_id = stored.get("ven_id") or site.ven_id
        self.id: str = stored.get("registration_id", "")

    async def create(self) -> m.CreatedPartyRegistration:
        """Renew the registration or, if the VTN has lost it, make a new one."""
        try:
            created = await self._ask()
        except NotRegisteredError:
            if not self.id:
                raise
            self.forget()  # rule 406
            created = await self._ask()
        self._remember(created.ven_id or self._channel.ven_id, created.registration_id)
        return created

    async def cancel(self) -> None:
        """Raises `LinkError` unless the VTN has let go of the registration, or never had it."""
        message = m.CancelPartyRegistration(
            request_id=new_request_id(), registration_id=self.id, ven_id=self._channel.ven_id
        )
        try:
            await self._channel.request(message)
        except NotRegisteredError as error:
            log.info("%s", error)

    def forget(self) -> None:
        self._remember(self._site.ven_id, "")

    async def _ask(self) -> m.CreatedPartyRegistration:
        channel, carrier = self._channel, self._channel.carrier
        message = m.CreatePartyRegistration(  # rule 402
            request_id=new_request_id(),
            registration_id=self.id,
            ven_id=channel.ven_id,
            ven_name=self._site.name,
            transport=carrier.name,
            transport_address=carrier.address,
            xml_signature=channel.signed,
            http_pull=None if carrier.name == "xmpp" else not channel.pushed,
        )
        created = await channel.request(message)
        if (
            isinstance(created, m.CreatedPartyRegistration)
            and created.registration_id  # openleadr refuses by leaving it out
            and (created.ven_id or channel.ven_id)
        ):
            return created
        raise NotRegisteredError(
            f"{channel.describe(message)} gave no registration; "
            f"is the name {self._site.name!r} enrolled there?"
        )

    def _remember(self, ven_id: str, registration_id: str) -> None:
        self._channel.ven_id, self.id = ven_id, registration_id
        try:
            self._site.journal.set_note(
                _NOTE, {"ven_id": ven_id, "registration_id": registration_id}
            )
        except JournalError as error:
            log.error("%s", error)
