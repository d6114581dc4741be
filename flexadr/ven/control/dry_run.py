"""A VEN that plans as it really would, but moves nothing and promises nothing."""

import logging
from collections.abc import Mapping
from datetime import datetime
from functools import cached_property
from random import Random

from flexadr.adapters.devices.interface import Devices, Setpoint, SiteReading
from flexadr.core.event import Event, Opt
from flexadr.core.flexmap import FlexibilityMap
from flexadr.core.signal import SignalSpan
from flexadr.ven.control.own_control import no_offers
from flexadr.ven.control.runner import Runner
from flexadr.ven.timeline import Timeline

log = logging.getLogger("flexadr.ven")


class ReadOnly:
    def __init__(self, devices: Devices) -> None:
        self._devices = devices

    async def read(self) -> SiteReading:
        return await self._devices.read()

    async def write(self, setpoints: Mapping[str, Setpoint]) -> None:
        pass

    async def release(self) -> None:
        pass


class DryRunner(Runner):
    """The VTN hears an opt-out of every event; those that it would have taken are kept here."""

    @cached_property
    def _pretended(self) -> Timeline:
        return Timeline((), Random())

    def _spans(
        self, start: datetime, end: datetime | None, including: Event | None = None
    ) -> list[SignalSpan]:
        return self._pretended.spans(start, end, including)

    def _opt_out(self, event_id: str) -> None:
        self._pretended.decide(event_id, Opt.OUT, self._clock.now())

    async def _map(self) -> FlexibilityMap:
        plan = self._controller.situation.plan
        return no_offers(plan.grid, plan.grid_kw)

    async def _decide(self, event: Event) -> Opt:
        opt, now = await super()._decide(event), self._clock.now()
        known = [each.event for each in self._pretended.entries.values() if each.finish > now]
        self._pretended.receive([*known, event], now)
        if event.id in self._pretended.entries:
            self._pretended.decide(event.id, opt, now)
        if opt is Opt.IN and not event.cancelled:
            log.info("a real run would opt in to event %r; planning for it", event.id)
        self._on_change()
        return Opt.OUT
