"""An offer, its dispatch and a re-dispatch through a VTN and its database, with 10,000 sites.

python benchmarks/trading_fleet.py [--sites 10000] [--mw 5]

The sites are made up, and all behind one congestion point. Their reports go straight into the
store; the grid operator speaks UFTP over loopback. The chosen sites follow their targets
with some noise, and after ten minutes a tenth of them go silent. A probe writes all the while, to
show how long another write has to wait.
"""

import argparse
import asyncio
import sys
import time
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from sqlalchemy import insert, select

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from made_up_fleet import DAY_GRID, QUARTER, varied_maps

from flexadr.conformance.uftp.grid_operator import GridOperator
from flexadr.core.clock import SimulatedClock
from flexadr.core.event import Opt
from flexadr.core.flexmap import map_points
from flexadr.core.reading import Point, Reading
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import HOUR, MINUTE
from flexadr.profiles.uftp.parts import Role
from flexadr.profiles.uftp.signing import Identity
from flexadr.vtn.records import Answer
from flexadr.vtn.server import Vtn
from flexadr.vtn.store import events, readings, tables
from flexadr.vtn.tuning import tuned_process

DSO, POINT = "dso.example", "ean.123456789012"
FIRST = 68  # the quarter of the day in which the order starts
WINDOW = TimeGrid(DAY_GRID.time(FIRST), QUARTER, 4)
OPENING = WINDOW.start - 20 * MINUTE
TIMES = DAY_GRID.times()
POINTS = [Point("meter", "kW", MINUTE), *map_points(QUARTER)]


def report_of(flexibility):
    """The baseline for each hour of the day, and the rest of the map for the order's time."""
    baseline, *rest = zip(POINTS[1:], flexibility.columns().values(), strict=True)
    return [
        Reading(point.name, TIMES[at], float(values[at]), point.unit, length)
        for part, steps, length in (
            ([baseline], range(0, 96, 4), HOUR),
            (rest, range(FIRST, FIRST + 4), QUARTER),
        )
        for point, values in part
        for at in steps
    ]


class Sites:
    def __init__(self, services, maps):
        self.services, self.maps, self.silent = services, maps, set()
        self.database, self.random = services.context.database, np.random.default_rng(0)

    async def enrol(self):
        services, names = self.services, list(self.maps)
        made, register = await services.enrolment.add_many(names), services.enrolment.register
        await asyncio.gather(*(register(e.ven_id, "2.0b", afresh=True) for e in made))
        self.vens = [services.roster.named(name) for name in names]

        def store(ven, transaction):
            readings.replace_points(transaction.connection, ven.key, POINTS)
            readings.put(transaction.connection, ven.key, report_of(self.maps[ven.name]), OPENING)

        await asyncio.gather(*(self.database.write(partial(store, ven)) for ven in self.vens))
        each = tables.points.c
        query = select(each.ven_key, each.key).where(each.name == "meter")
        self.meters = dict(await self.database.read(lambda c: c.execute(query).all()))

    async def live(self, event_id=""):
        """Each site is heard, answers its event, and reports the minute that has ended."""
        services, now = self.services, self.services.clock.now()
        minute, everyone = now - MINUTE, {}
        if event_id:
            everyone = await self.database.read(partial(events.recipients_of, event_id=event_id))
        work, rows = [], []
        for ven, noise in zip(self.vens, self.random.normal(1, 0.03, len(self.vens)), strict=True):
            power_kw = self.maps[ven.name].baseline_kw[DAY_GRID.index(minute) // 4 * 4] * noise
            own = everyone.get(ven.name)
            if ven.name not in self.silent:
                services.roster.admit(ven.id, now)
                if own and own.answered_version != own.own_event.version:
                    answer = Answer(event_id, own.own_event.version, Opt.IN)
                    work.append(services.events.answer(ven.id, [answer]))
                for span in own.own_event.spans() if own and own.is_in else ():
                    power_kw = span.value * noise if span.start <= minute < span.end else power_kw
                rows.append(
                    {"ven_key": ven.key, "point_key": self.meters[ven.key], "value": power_kw}
                )
        alike = {"time": minute, "unit": "kW", "duration": MINUTE, "received_at": now}
        query = insert(tables.readings).values(alike)
        await asyncio.gather(
            *work, self.database.write(lambda t: t.connection.execute(query, rows))
        )
        return everyone


@asynccontextmanager
async def timed(what, database):
    waits_s, going = [0.0], True

    async def probe():
        while going:
            began = time.perf_counter()
            await database.write(lambda transaction: None)
            waits_s.append(time.perf_counter() - began)
            await asyncio.sleep(0.25)

    task, began = asyncio.create_task(probe()), time.process_time()
    yield
    spent_s, going = time.process_time() - began, False
    await task
    print(f"{what:<48}{spent_s:6.2f} s of CPU; a write waited {max(waits_s):.2f} s", flush=True)


async def deliver(sites, clock, event_id):
    """Looks come half way through each minute."""
    await clock.advance_to(WINDOW.start - 2 * MINUTE)
    for minute in range(-2, 14):
        everyone = await sites.live(event_id)
        if minute == 10:
            sites.silent = set(list(everyone)[::10])
        if minute in (9, 12):
            what = "A look that changes nothing" if minute == 9 else "Re-dispatch, a tenth silent"
            async with timed(what, sites.database):
                await clock.advance(MINUTE)
            after = await sites.database.read(partial(events.recipients_of, event_id=event_id))
            changed = sum(everyone.get(name) != each for name, each in after.items())
            print(f"  {changed} of {len(after)} sites' events changed")
        else:
            await clock.advance(MINUTE)


async def run(folder, maps, power_kw):
    clock = SimulatedClock(OPENING)
    async with (
        tuned_process(),  # as `flexadr vtn serve` has it
        Vtn(folder, clock=clock, port=0, rate_limit=0, poll_period=MINUTE / 2) as vtn,
        GridOperator(Identity.generate(DSO, Role.DSO), clock) as dso,
    ):
        services = vtn._services
        sites, aggregator = Sites(services, maps), await vtn.init_usef("agr.example")
        await sites.enrol()
        await vtn.add_peer(dso.as_peer())
        await vtn.add_point(POINT, DSO, sites=list(maps))
        dso.add_peer(aggregator)
        dso.add_point(POINT)
        await sites.live()
        async with timed("The tree's sums for 24 hours", sites.database):
            await services.portfolio.tree(TimeGrid(WINDOW.start, QUARTER, 24 * HOUR // QUARTER))
        await vtn.set_offer_rules()
        async with timed("From request to prognosis and offer", sites.database):
            request = await dso.request(aggregator, POINT, (WINDOW.start, WINDOW.end), power_kw)
            await clock.settle()
        async with timed("From order to every site's event", sites.database):
            await dso.buy(request)
            await clock.settle()
        (trade,) = await vtn.trades()
        print(f"  {min(trade.ordered_w.values()) / 1e6:.1f} MW ordered")
        for _ in range(17):  # they are heard, so that none looks silent before the start
            await clock.advance(MINUTE)
            for ven in sites.vens:
                services.roster.admit(ven.id, clock.now())
        await deliver(sites, clock, trade.event_id)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=10_000)
    parser.add_argument("--mw", type=float, default=5.0)
    options = parser.parse_args()
    with TemporaryDirectory(prefix="flexadr-") as folder:
        asyncio.run(run(folder, varied_maps(options.sites), -1000 * options.mw))


if __name__ == "__main__":
    main()
