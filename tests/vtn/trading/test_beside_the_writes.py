"""Packed maps say what the readings say, and work done on a reader is checked when it is stored."""

import asyncio
import random
import threading

import numpy as np
from pytest import approx

from flexadr.core.event import Opt
from flexadr.core.reading import Point, Reading
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.portfolio.metering import MeterRecord
from flexadr.vtn.fleet import maps, watcher
from flexadr.vtn.fleet.meters import energy_kwh
from flexadr.vtn.store import placements, readings, sheets
from flexadr.vtn.trading import quoting
from tests.support.trading_rig import START
from tests.support.vtn_rig import NOON, PLAIN_MAP, QUARTER

NAMES = ["baseline", "increase", "decrease"]


async def test_sheets_agree_with_the_readings_that_they_pack(rig):
    await rig.ven("a")
    draw = random.Random(0)

    def work(transaction):
        connection = transaction.connection
        sites = placements.sites(connection)
        key = sites[0].key
        readings.replace_points(connection, key, PLAIN_MAP)
        for turn in range(12):
            now = NOON + turn * 5 * HOUR  # long enough for the sheets to be made afresh
            point, step = draw.choice(PLAIN_MAP), draw.choice((QUARTER, HOUR))
            start = now + (0 * MINUTE if step == QUARTER else 5 * MINUTE)
            unit = draw.choice(("kW", "kWh"))
            new = [
                Reading(point.name, start + n * step, draw.random(), unit, step) for n in range(40)
            ]
            readings.put(connection, key, new, now)
        grid = TimeGrid(now - 2 * HOUR, QUARTER, DAY // QUARTER)
        assert sheets.holding(connection, [key], grid)
        packed = maps.reported(connection, sites, grid, NAMES, now)
        readings.replace_points(connection, key, PLAIN_MAP)
        assert not sheets.holding(connection, [key], grid)
        return packed, maps.reported(connection, sites, grid, NAMES, now)

    packed, plain = await rig.vtn._services.context.database.write(work)
    assert np.isfinite(plain.values).sum() > 96 and packed.names == plain.names
    np.testing.assert_allclose(packed.values, plain.values)


async def test_many_meters_at_once_give_what_each_gives_alone(rig):
    kinds = [("kW", MINUTE), ("kW", None), ("kWh", 7 * MINUTE), ("kWh", None)] * 2
    draw, grid, wanted = random.Random(0), TimeGrid(NOON, QUARTER, 6), []
    for number in range(len(kinds)):
        await rig.ven(f"site-{number}")

    def work(transaction):
        connection = transaction.connection
        sites = placements.sites(connection)
        for site, (unit, duration) in zip(sites, kinds, strict=True):
            minutes = sorted(draw.sample(range(-20, 110), 40))
            new = [
                Reading("meter", NOON + n * MINUTE, n + draw.random(), unit, duration)
                for n in minutes
            ]
            readings.replace_points(connection, site.key, [Point("meter", unit, 3 * MINUTE)])
            readings.put(connection, site.key, new, NOON)
            wanted.append(MeterRecord.from_readings(new, 3 * MINUTE).totals(grid))
        return energy_kwh(connection, sites, grid)

    found = await rig.vtn._services.context.database.write(work)
    np.testing.assert_allclose(np.stack(found, axis=1), wanted, atol=1e-4)


def held_up(monkeypatch, module, name):
    """Its first call waits, once it has its result, until `go` is set."""
    reached, go, plain = threading.Event(), threading.Event(), getattr(module, name)

    def slow(*arguments):
        result = plain(*arguments)
        if not reached.is_set():
            reached.set()
            assert go.wait(30)
        return result

    monkeypatch.setattr(module, name, slow)
    return reached, go


async def test_a_site_taken_while_an_offer_is_worked_out_is_not_offered(market, monkeypatch):
    await market.add_site("a")
    await market.vtn.set_offer_rules()
    reached, go = held_up(monkeypatch, quoting, "make_offer")
    asking = asyncio.create_task(market.request(-5))
    assert await asyncio.to_thread(reached.wait, 30)
    event = await market.vtn.request_flexibility(-5, START, HOUR)  # so the writer is free
    go.set()
    await asking
    assert f"committed to event {event.id}" in (await market.trade()).reason


async def test_an_opt_out_during_a_look_is_kept_and_made_up_for(market, monkeypatch):
    for name in "abcd":
        await market.add_site(name)
    await market.vtn.set_offer_rules()
    soon = NOON + QUARTER
    await market.order(-8, (soon, soon + QUARTER))
    leaver, quiet = (site for site in reversed(market.sites) if site.events)
    await market.run_until(soon - 9 * MINUTE)
    quiet.silent = True
    await market.run_until(soon - 7 * MINUTE)
    reached, go = held_up(monkeypatch, watcher, "plot")
    living = asyncio.create_task(market.run_until(soon - 5 * MINUTE))
    assert await asyncio.to_thread(reached.wait, 30)
    leaver.opt = Opt.OUT
    await leaver.ven.answer(*leaver.events.values(), Opt.OUT)
    go.set()
    await living
    targets = [site.target_kw(soon) for site in market.sites if site is not quiet]
    assert leaver.target_kw(soon) is None
    assert sum(kw - 20 for kw in targets if kw is not None) == approx(-8)
