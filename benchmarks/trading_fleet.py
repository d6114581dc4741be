"""An offer, its dispatch and a re-dispatch through a VTN and its database, with 10,000 sites.

python benchmarks/trading_fleet.py [--sites 10000] [--mw 5]

The sites are made up, of 500 kinds, and all behind one congestion point. Their reports go straight
into the store; the grid operator speaks UFTP over loopback. The chosen sites follow their targets
with some noise, and after ten minutes a tenth of them go silent. A probe writes all the while, to
show how long another write has to wait.
"""

import argparse
import asyncio
import secrets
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
from flexadr.simulation.load.seeding import seed
from flexadr.vtn.fleet.records import Placement
from flexadr.vtn.records import Answer
from flexadr.vtn.server import Vtn
from flexadr.vtn.store import events, placements, readings, tables
from flexadr.vtn.store.sheet_tables import map_heads, map_sheets
from flexadr.vtn.tuning import tuned_process

DSO, POINT = "dso.example", "ean.123456789012"
KINDS = 500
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


def fill(maps, connection):
    """The first sites store their reports as any does. The others get copies, which is quicker."""
    keys = connection.scalars(select(tables.vens.c.key).order_by(tables.vens.c.key)).all()
    for key, flexibility in zip(keys, maps, strict=False):
        readings.replace_points(connection, key, POINTS)
        readings.put(connection, key, report_of(flexibility), OPENING)
    for shift in range(len(maps), len(keys), len(maps)):
        shifts = {"ven_key": shift, "key": shift * len(POINTS), "point_key": shift * len(POINTS)}
        last = keys[min(len(maps), len(keys) - shift) - 1]
        for table in (tables.points, tables.readings, map_heads, map_sheets):
            moved = (each + shifts[each.name] if each.name in shifts else each for each in table.c)
            copies = select(*moved).where(table.c.ven_key <= last)
            connection.execute(insert(table).from_select(list(table.c), copies))
    placements.put(connection, dict.fromkeys(keys, Placement(point=POINT)))


class Sites:
    def __init__(self, services, maps, meter_keys):
        self.services, self.meters, self.silent = services, meter_keys, set()
        self.database, self.random = services.context.database, np.random.default_rng(0)
        self.vens = sorted(services.roster.all(), key=lambda ven: ven.key)
        self.maps = {ven.name: maps[at % len(maps)] for at, ven in enumerate(self.vens)}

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
    for minute in range(-2, 13):
        everyone = await sites.live(event_id)
        if minute == 10:
            sites.silent = set(list(everyone)[::10])
        if minute >= 8:  # one look in five also reads the sites and their baselines anew
            async with timed(f"The look in minute {minute + 1}", sites.database):
                await clock.advance(MINUTE)
            after = await sites.database.read(partial(events.recipients_of, event_id=event_id))
            changed = sum(everyone.get(name) != each for name, each in after.items())
            print(f"  {changed} of {len(after)} sites' events changed")
        else:
            await clock.advance(MINUTE)


async def run(folder, count, power_kw):
    maps = list(varied_maps(min(count, KINDS)).values())
    await seed(folder, count, secrets.token_urlsafe(32), partial(fill, maps))
    clock = SimulatedClock(OPENING)
    async with (
        tuned_process(),  # as `flexadr vtn serve` has it
        Vtn(folder, clock=clock, port=0, rate_limit=0, poll_period=MINUTE / 2) as vtn,
        GridOperator(Identity.generate(DSO, Role.DSO), clock) as dso,
    ):
        services = vtn._services
        each = tables.points.c
        query = select(each.ven_key, each.key).where(each.name == "meter")
        meter_keys = await services.context.database.read(lambda c: dict(c.execute(query).all()))
        sites, aggregator = Sites(services, maps, meter_keys), await vtn.init_usef("agr.example")
        await vtn.add_peer(dso.as_peer())
        await vtn.add_point(POINT, DSO)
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
        asyncio.run(run(Path(folder), options.sites, -1000 * options.mw))


if __name__ == "__main__":
    main()
