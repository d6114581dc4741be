"""How long each page of the console takes with 10,000 sites.

python benchmarks/console.py [--sites 10000] [--keep FOLDER]

The sites are made up, and alike. Each has four hours of meter readings, a day's baseline and
flexibility, a statement, a price event and a share in a running flexibility event. The pages are
asked for in a new process, with nothing compiled or summed yet; those that start a sum do so while
the later ones are timed. Once all sums are made, each is asked for three more times.
"""

import argparse
import asyncio
import shutil
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import aiohttp
from sqlalchemy import insert, select

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from statements import EVENT, statement

from flexadr.conformance.uftp.grid_operator import GridOperator
from flexadr.core.clock import SimulatedClock
from flexadr.core.event import Event, Opt
from flexadr.core.reading import Point, PointKind, Reading
from flexadr.core.signal import Interval, Signal, SignalKind
from flexadr.core.times import HOUR, MINUTE
from flexadr.measurement.settlement.statement import Outcome
from flexadr.profiles.uftp.parts import Role
from flexadr.profiles.uftp.signing import Identity
from flexadr.vtn.records import Answer, Audience, StoredEvent
from flexadr.vtn.server import Vtn
from flexadr.vtn.store import accounts, events, readings, tables
from flexadr.vtn.store.sheet_tables import map_heads, map_sheets
from flexadr.vtn.tuning import tuned_process

LIMIT_MS = 300
START, QUARTER = datetime(2026, 3, 6, 12, tzinfo=UTC), 15 * MINUTE
DSO, POINT = "dso.example", "ean.123456789012"
KINDS = (PointKind.BASELINE, PointKind.INCREASE, PointKind.DECREASE)
POINTS = [Point("meter", "kW", QUARTER), *(Point(kind.value, "kW", HOUR, kind) for kind in KINDS)]
PREVIEW = {"programme": "all", "start": "", "kind0": "dispatch", "step0": "1h", "values0": "-1"}
PAGES = [
    "/login",
    "/",
    "/sites",
    "/sites?q=site 77&page=2",
    "/sites/site-77",
    "/enrol",
    "/events",
    "/events/running",
    "/events/prices?page=200",
    "/events/prices/change",
    "/new-event",
    "POST /new-event",
    "/programmes",
    "/programmes/all",
    "/trading",
    "/conversations",
    "/conversations/{conversation}",
    "/settlement",
    "/statement?event=past&site=site-77",
    "/audit",
    "/accounts",
]


def store_reports(ven, transaction):
    kw = 30.0
    found = [Reading("meter", START + n * QUARTER, kw, "kW", QUARTER) for n in range(-16, 0)]
    found.append(Reading("meter", START, 0.95 * kw, "kW", 5 * MINUTE))
    for point, share in zip(POINTS[1:], (1, 0.2, 0.3), strict=True):
        found += [Reading(point.name, START + n * HOUR, share * kw, "kW", HOUR) for n in range(24)]
    readings.replace_points(transaction.connection, ven.key, POINTS)
    readings.put(transaction.connection, ven.key, found, START)


def copy_reports(model, transaction):
    """To every site that has none, since storing each through the services takes minutes."""
    run, vens, points = transaction.connection.execute, tables.vens, tables.points
    fresh = vens.c.key.not_in(select(map_heads.c.ven_key))

    def copy(table, *joins, **replaced):
        replaced["ven_key"] = vens.c.key
        names = [each.name for each in table.c if each.name != "key"]
        rows = select(*(replaced.get(name, table.c[name]) for name in names))
        rows = rows.select_from(table.join(vens, fresh)).where(table.c.ven_key == model.key, *joins)
        run(insert(table).from_select(names, rows))

    copy(points)
    old, new = points.alias(), points.alias()
    same = old.c.key == tables.readings.c.point_key, new.c.name == old.c.name
    copy(tables.readings, *same, new.c.ven_key == vens.c.key, point_key=new.c.key)
    copy(map_sheets)
    copy(map_heads)


def store_statements(vens, transaction):
    """One statement copied for every site, since the settler would take a quarter of an hour."""
    made = dict(statement(terms={"activation_per_kwh": "0.25"}, event_id="past", programme="all"))
    inputs, outcome = made.pop("inputs"), Outcome(**made)
    signals = (Signal(SignalKind.SIMPLE, (Interval(HOUR, 1),)),)
    stored = StoredEvent(Event("past", EVENT[0], signals), Audience(programme="all"))
    events.add(transaction.connection, stored)
    accounts.close(transaction.connection, stored, inputs.terms, False, [])
    alike = {"event_id": "past", "version": 1, "issued_at": START, "cause": "first"}
    alike |= {"provisional": False, "latest": True, "inputs": inputs}
    rows = [
        {"ven_key": v.key, "outcome": outcome.model_copy(update={"site": v.name})} for v in vens
    ]
    transaction.connection.execute(insert(tables.statements), [alike | row for row in rows])


async def enrol(services, count):
    made = await services.enrolment.add_many([f"site-{number}" for number in range(count)])
    register = partial(services.enrolment.register, protocol="2.0b", afresh=True)
    vens = await asyncio.gather(*(register(each.ven_id) for each in made))
    await services.context.database.write(partial(store_reports, vens[0]))
    return vens


async def build(folder, count):
    async with tuned_process(), Vtn(folder, clock=SimulatedClock(START), port=0) as vtn:
        services, vens = vtn._services, await enrol(vtn._services, count)
        write, names = services.context.database.write, [ven.name for ven in vens]
        await write(partial(copy_reports, vens[0]))
        await vtn.add_programme("all", names, currency="EUR")
        await write(partial(store_statements, vens))
        prices = Signal(SignalKind.PRICE, tuple(Interval(QUARTER, n / 100) for n in range(96)))
        await vtn.create_event(START, [prices], programme="all", id="prices")
        everyone = Audience(programme="all")
        await services.events.request_flexibility(-1.5 * count, START, HOUR, everyone, "running")
        answers = [Answer(event_id, 0, Opt.IN) for event_id in ("prices", "running")]
        await asyncio.gather(*(services.events.answer(ven.id, answers) for ven in vens))


async def timed(http, page, **names):
    """Wall and CPU milliseconds, and whether a sum is still being made."""
    path = page.format(**names).removeprefix("POST ")
    form = aiohttp.FormData(PREVIEW) if page.startswith("POST") else None
    began = time.perf_counter(), time.process_time()
    async with http.request("POST" if form else "GET", path, data=form) as reply:
        text = await reply.text()
    ended = time.perf_counter(), time.process_time()
    assert reply.status == 200, (page, text)
    return 1000 * (ended[0] - began[0]), 1000 * (ended[1] - began[1]), "data-pending" in text


async def measure(folder):
    clock = SimulatedClock(START + 5 * MINUTE)
    async with (
        tuned_process(),  # as `flexadr vtn serve` has it
        Vtn(folder, clock=clock, port=0) as vtn,
        GridOperator(Identity.generate(DSO, Role.DSO), clock) as dso,
        aiohttp.ClientSession(vtn.url, headers={"Authorization": f"Bearer {vtn.token}"}) as http,
    ):
        for ven in vtn._services.roster.all():
            vtn._services.roster.admit(ven.id, clock.now())
        dso.add_peer(aggregator := await vtn.init_usef("agr.example"))
        await vtn.add_peer(dso.as_peer())
        await vtn.add_point(POINT, DSO, sites=[f"site-{number}" for number in range(20)])
        request = await dso.request(aggregator, POINT, (START + 3 * HOUR, START + 4 * HOUR), -20)
        await clock.settle()
        ask = partial(timed, http, conversation=request.conversation_id)
        began_s, first = time.process_time(), {page: await ask(page) for page in PAGES}
        show("First request", first)
        for page in (page for page in PAGES if first[page][2]):
            while (await ask(page))[2]:
                await asyncio.sleep(3)
        summing_s = time.process_time() - began_s
        later = {page: max([await ask(page) for _ in range(3)]) for page in PAGES}
    show("Slowest of three later ones", later)
    print(f"The sums took {summing_s:.0f} s of CPU, with the first requests.")
    return max(each[0] for each in (*first.values(), *later.values()))


def show(title, timings):
    print(f"{title:<38}{'ms':>6}{'of CPU':>8}")
    for page, (wall_ms, cpu_ms, pending) in timings.items():
        remark = "  its sum is still being made" * pending
        print(f"  {page:<36}{wall_ms:6.0f}{cpu_ms:8.0f}{remark}", flush=True)


def measured(folder):
    return asyncio.run(measure(folder))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=10_000)
    parser.add_argument("--keep", type=Path, help="Build the fleet here once, and use it again")
    options = parser.parse_args()
    with TemporaryDirectory(prefix="flexadr-") as scratch:
        built = options.keep or Path(scratch, "built")
        if not built.exists():
            print(f"Making up {options.sites:,} sites", file=sys.stderr)
            asyncio.run(build(built, options.sites))
        folder = shutil.copytree(built, Path(scratch, "vtn"))
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            slowest = fresh.submit(measured, folder).result()
    print(f"Slowest: {slowest:.0f} ms, against a limit of {LIMIT_MS}.")
    sys.exit(slowest >= LIMIT_MS)


if __name__ == "__main__":
    main()
