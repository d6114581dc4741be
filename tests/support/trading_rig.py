"""A VTN that trades with the rehearsal grid operator, and made-up sites that follow targets."""

from contextlib import asynccontextmanager
from dataclasses import replace

from flexadr.conformance.uftp.grid_operator import GridOperator
from flexadr.core.event import Opt
from flexadr.core.flexmap import own_plan_point
from flexadr.core.reading import Point, Reading
from flexadr.core.times import HOUR, MINUTE
from flexadr.profiles.uftp.parts import Role
from flexadr.profiles.uftp.signing import Identity
from tests.support.vtn_rig import NOON, PLAIN_MAP, QUARTER, Rig

AGR, DSO, POINT = "agr.example", "dso.example", "ean.123456789012"
EAN = "E1234567890123456"
START = NOON + HOUR
SPAN = (START, START + HOUR)


class Site:
    """Gives `effort` of what it is asked, on top of its baseline and `stray_kw`.

    While `silent` it drops its target, unless it `carries_on`; then it reports late.
    """

    def __init__(self, ven, baseline_kw):
        self.ven, self.baseline_kw = ven, baseline_kw
        self.effort, self.stray_kw, self.silent, self.opt = 1.0, 0.0, False, Opt.IN
        self.events, self.power_kw, self.carries_on, self.unsent = {}, {}, False, []

    async def listen(self):
        for event in await self.ven.events():
            if self.events.get(event.id) != event:
                self.events[event.id] = event
                await self.ven.answer(event, self.opt)

    def target_kw(self, moment):
        spans = (s for each in self.events.values() if not each.cancelled for s in each.spans())
        return next((s.value for s in spans if s.start <= moment < s.end), None)

    async def live(self, minute):
        """The minute that has just ended."""
        dropped = self.silent and not self.carries_on
        target_kw = None if dropped or self.opt is Opt.OUT else self.target_kw(minute)
        moved_kw = 0 if target_kw is None else self.effort * (target_kw - self.baseline_kw)
        self.power_kw[minute] = self.baseline_kw + self.stray_kw + moved_kw
        if not dropped:
            self.unsent.append(Reading("meter", minute, self.power_kw[minute], "kW", MINUTE))
        if not self.silent:
            await self.ven.send(self.ven.update(self.unsent))
            self.unsent = []
            if not await self.ven.is_idle():
                await self.listen()


class Market:
    def __init__(self, rig, dso, agr):
        self.rig, self.clock, self.dso, self.agr, self.sites = rig, rig.clock, dso, agr, []

    @property
    def vtn(self):
        return self.rig.vtn

    async def add_site(self, name, baseline_kw=20, decrease_kw=10, **placement):
        """Without `decrease_kw` it reports only its meter and its baseline."""
        ven = await self.rig.ven(name)
        forecasts = [*PLAIN_MAP, own_plan_point(QUARTER)] if decrease_kw else PLAIN_MAP[:1]
        await ven.offer(Point("meter", "kW", MINUTE), *forecasts)
        await ven.report("my-baseline", NOON, [baseline_kw] * 96)
        if decrease_kw:
            await ven.report("my-decrease", NOON, [decrease_kw] * 24)
            await ven.report("my-increase", NOON, [decrease_kw] * 24)
        await self.vtn.place_site(name, **{"point": POINT} | placement)
        self.sites.append(Site(ven, baseline_kw))
        return self.sites[-1]

    async def run_until(self, end):
        while self.clock.now() < end:
            await self.clock.advance(MINUTE)
            for site in self.sites:
                await site.live(self.clock.now() - MINUTE)
        await self.clock.settle()

    async def request(self, kw=-10, span=SPAN, **options):
        request = await self.dso.request(self.agr, POINT, span, kw, **options)
        await self.clock.settle()
        return request

    async def order(self, kw=-10, span=SPAN, **options):
        order = await self.dso.buy(await self.request(kw, span, **options))
        await self.clock.settle()
        for site in self.sites:
            await site.listen()
        return order

    async def trade(self):
        await self.clock.settle()
        return (await self.vtn.trades())[-1]

    async def restart(self):
        await self.rig.restart(*(site.ven for site in self.sites))
        self.agr = replace(self.agr, url=self.vtn.url)
        self.dso.add_peer(self.agr)

    def true_kw(self, start, minutes=15):
        moments = [start + index * MINUTE for index in range(minutes)]
        return sum(site.power_kw[at] for site in self.sites for at in moments) / minutes


@asynccontextmanager
async def trading(folder, **settings):
    """Sites are heard once a minute."""
    async with (
        Rig(folder, **{"poll_period": MINUTE / 2} | settings) as rig,
        GridOperator(Identity.generate(DSO, Role.DSO), rig.clock) as dso,
    ):
        agr = await rig.vtn.init_usef(AGR)
        await rig.vtn.add_peer(dso.as_peer())
        await rig.vtn.add_point(POINT, DSO, meter=EAN)
        dso.add_peer(agr)
        dso.add_point(POINT)
        yield Market(rig, dso, agr)
