"""The 2.0a transport: no registration and no reports, only events, requested or pushed."""

import logging
from datetime import datetime
from http import HTTPStatus

from flexadr.core.errors import InputError
from flexadr.profiles.openadr2 import messages as m
from flexadr.ven.openadr2.answers import EventAnswers
from flexadr.ven.openadr2.carrier import PushRefusal
from flexadr.ven.openadr2.channel import Channel
from flexadr.ven.pace import Pace
from flexadr.ven.transport import Site

log = logging.getLogger("flexadr.ven")


class SessionA:
    forecast_bytes_sent = 0

    def __init__(self, channel: Channel, site: Site) -> None:
        self._channel, self._site = channel, site
        self.ven_id = channel.ven_id = site.ven_id or site.name
        self._answers = EventAnswers(channel, site)
        self._pace = Pace(site, pushed=channel.pushed)
        self.connected = False

    def check_supports(self, feature: str) -> None:
        raise InputError(f"OpenADR 2.0a has no {feature}; it needs protocol 2.0b")

    def set_registered(self, wanted: bool) -> None:
        self.check_supports("registration")

    async def open(self) -> None:
        if self._site.outbox.points:
            log.warning("%s: OpenADR 2.0a has no reports, so no readings are sent", self._site.name)
        await self._channel.open(self._take_push, lambda: None)

    async def exchange(self) -> datetime:
        try:
            await self._answers.send()
            if not self.connected or self._pace.is_due:
                self._pace.restart()
                if not self._answers.deciding:  # rule 64
                    await self._answers.request()
                    self.connected = True
                    await self._answers.send()
        except Exception:
            self.connected = False
            raise
        return self._pace.next

    async def close(self) -> None:
        self.connected = False
        await self._channel.close()

    async def _take_push(self, message: m.Message) -> None:
        if not isinstance(message, m.DistributeEvent):
            raise PushRefusal(HTTPStatus.NOT_FOUND, "only oadrDistributeEvent can be pushed")
        self._answers.take(message)
        self._site.to_send.set()
