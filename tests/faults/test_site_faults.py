"""Our VEN and our VTN on simulated time, through outages, full disks and wrong clocks."""

import asyncio
import logging
import shutil
import sqlite3
import time
from collections import Counter
from contextlib import AsyncExitStack, asynccontextmanager, closing
from itertools import product
from types import SimpleNamespace

import pytest
from aiohttp.test_utils import unused_port

from flexadr import Reading, SimulatedClock, Ven, Vtn
from flexadr.adapters.devices.interface import AssetReading, SiteReading
from flexadr.core.clock import Clock
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.ven import http_client, journal
from flexadr.ven.control.runner import Runner
from flexadr.ven.control.settings import ControlSettings
from tests.support.bench import BATTERY, controller_of, site_of
from tests.support.vtn_rig import NOON, signal

ZERO = 0 * MINUTE
both_protocols = pytest.mark.parametrize("protocol", ["2.0b", "3.1"])


class HostClock(Clock):
    """True time plus an `error`. It notices a jump as the system's clock does: within 30 s."""

    def __init__(self, true, error=ZERO):
        self._true, self.error = true, error

    def now(self):
        return self._true.now() + self.error

    def start(self, work, name):
        return self._true.start(work, name)

    async def sleep_until(self, when, wakeup=None):
        if when is None:
            return await self._true.sleep_until(None, wakeup)
        error = self.error
        while True:
            look_at = min(when - self.error, self._true.now() + MINUTE / 2)
            await self._true.sleep_until(look_at, wakeup)
            if self._true.now() < look_at or self.now() >= when or self.error < error:
                return None


class World:
    """`acted` is what the site was told and when, and `made` its own record of its readings."""

    def __init__(self, folder, protocol="2.0b"):
        self.folder, self.protocol, self.port = folder, protocol, unused_port()
        self.true = SimulatedClock(NOON)
        self.at_site, self.at_vtn = HostClock(self.true), HostClock(self.true)
        self.acted, self.made, self._logins = [], {}, {}

    @asynccontextmanager
    async def vtn(self, names=("office",)):
        options = {"port": self.port, "token": "made-up", "poll_period": MINUTE}
        async with Vtn(self.folder / "vtn", clock=self.at_vtn, **options) as self.server:
            for name in (each for each in names if each not in self._logins):
                made = await self.server.add_ven(name)
                self._logins[name] = made.client_id, made.client_secret
            yield self.server

    def ven(self, name="office", **options):
        client_id, client_secret = self._logins[name]
        options |= {"client_id": client_id, "client_secret": client_secret}
        options |= {"name": name, "protocol": self.protocol, "clock": self.at_site, "seed": 1}
        return Ven(f"http://127.0.0.1:{self.port}", **options)

    def site(self, every=MINUTE):
        async def read():
            self.made[self.at_site.now().replace(microsecond=0)] = self.minute
            return self.minute

        async def act(signals):
            values = [span.value for span in signals.values()]
            if values != (self.acted[-1][1] if self.acted else []):
                self.acted.append((self.minute, values))

        ven = self.ven(journal=self.folder / "journal")
        ven.report("meter", unit="kW", every=every, read=read)
        ven.on_interval(act)
        return ven

    @property
    def minute(self):
        return (self.true.now() - NOON) / MINUTE

    async def run_to(self, minute):
        await self.true.advance_to(NOON + minute * MINUTE)

    async def dispatch(self, start, minutes, kw=-3, names=("office",)):
        signals = [signal("dispatch", kw, step=minutes * MINUTE, unit="kW")]
        return await self.server.create_event(NOON + start * MINUTE, signals, vens=names)

    async def check_readings(self):
        stored = await self.server.readings("office", point="meter")
        assert [(each.time, each.value) for each in stored] == sorted(self.made.items())


@pytest.fixture(scope="module")
def migrated(tmp_path_factory):
    async def start_once():
        async with Vtn(folder, port=0, clock=SimulatedClock(NOON)):
            pass

    folder = tmp_path_factory.mktemp("migrated")
    asyncio.run(start_once())
    return folder


@pytest.fixture(autouse=True)
def data_folder(tmp_path, migrated):
    """Migrating takes longer than most of these tests."""
    shutil.copytree(migrated, tmp_path / "vtn")


def fill_disk(ven):
    with ven._journal.transaction() as db:
        db.execute("PRAGMA max_page_count = 1")  # which leaves it the pages that it has


def free_disk(ven):
    ven._journal._connection.execute("PRAGMA max_page_count = 1000000")


@both_protocols
async def test_a_site_that_is_offline_for_a_day_catches_up(tmp_path, protocol):
    world = World(tmp_path, protocol)
    world.at_site = world.at_vtn = world.true
    async with AsyncExitStack() as running:
        async with world.vtn() as vtn:
            ven = await running.enter_async_context(world.site(5 * MINUTE))
            known, called_off = await world.dispatch(60, 30), await world.dispatch(1460, 30, -4)
            await world.run_to(2)
        port, world.port = world.port, unused_port()  # the VTN runs on, out of the site's reach
        async with world.vtn() as vtn:
            missed, running_then = await world.dispatch(300, 30), await world.dispatch(1430, 20, -5)
            await vtn.cancel_event(called_off.id)
            await world.run_to(1440)
            assert not ven.connected
        world.port = port
        async with world.vtn() as vtn:
            await world.run_to(1465)
            await world.check_readings()
            events = known, missed, running_then
            answers = [(await vtn.event(each.id)).responses.get("office") for each in events]
    assert len(world.made) == 294 and answers == ["optIn", None, "optIn"]
    assert [values for _, values in world.acted] == [[-3], [], [-5], []]
    assert [at for at, _ in world.acted] == [60, 90, pytest.approx(1440.6, abs=0.6), 1450]


async def test_a_whole_fleet_comes_back_at_once_with_its_backlog(tmp_path):
    world, names = World(tmp_path), [f"site-{number}" for number in range(30)]
    world.at_site = world.at_vtn = world.true
    backlog = [Reading("meter", NOON - DAY + n * MINUTE, n, "kW") for n in range(30)]
    async with world.vtn(names):
        event = await world.dispatch(30, 30, names=names)
    async with AsyncExitStack() as running:
        vens = [world.ven(name) for name in names]
        for ven in vens:
            ven.report("meter", unit="kW", every=HOUR, read=lambda: None)
            ven.publish(backlog)
        async with world.vtn(names) as vtn:
            await asyncio.gather(*map(running.enter_async_context, vens))  # all in one instant
            await world.true.settle()
            assert all(ven.connected for ven in vens)
            assert (await vtn.event(event.id)).responses == dict.fromkeys(names, "optIn")
            for name in names:
                assert await vtn.readings(name, point="meter", end=NOON) == backlog
        await world.run_to(4)
        async with world.vtn(names):
            back = Counter()
            for second in range(70):  # after an outage, their jitter spreads them
                await world.run_to(4 + second / 60)
                back[second] = sum(ven.connected for ven in vens) - back.total()
    assert back.total() == 30 and max(back.values()) <= 10


@both_protocols
async def test_on_a_full_disk_a_site_goes_on_and_its_journal_catches_up(
    tmp_path, protocol, monkeypatch, caplog
):
    monkeypatch.setattr(journal, "_WRITE_BACK_EVERY_S", 0)
    world = World(tmp_path, protocol)
    backlog = [Reading("meter", NOON - DAY + n * MINUTE, n, "kW") for n in range(300)]
    async with world.vtn(), world.site() as ven:
        await world.run_to(1)
        fill_disk(ven)
        ven.publish(backlog)
        world.made |= {each.time: each.value for each in backlog}
        await world.dispatch(3, 2)
        await world.run_to(6)
        await world.check_readings()
        assert caplog.text.count("disk is full") == 1 and ven._journal._stand_in
        free_disk(ven)
        await world.run_to(7)
        assert not ven._journal._stand_in
    assert world.acted == [(3, [-3]), (5, [])]
    with closing(sqlite3.connect(tmp_path / "journal")) as db:
        sent = db.execute("SELECT min(sent), count(*) FROM readings WHERE point = 'meter'")
        assert sent.fetchone() == (1, 300)  # but for those that are over a day old


class Battery:
    """Made up, beside a load of 10 kW."""

    power_kw = 0.0

    async def read(self):
        return SiteReading(10 + self.power_kw, {"battery": AssetReading(self.power_kw, {})})

    async def write(self, setpoints):
        self.power_kw = setpoints["battery"].power_kw if setpoints else 0.0

    async def release(self):
        self.power_kw = 0.0


@pytest.mark.parametrize("fault", ["full disk", "clock set back"])
async def test_a_battery_is_not_left_discharging(tmp_path, fault):
    world, battery = World(tmp_path), Battery()
    async with world.vtn():
        ven = world.ven(journal=tmp_path / "journal")
        settings = ControlSettings(tick="5m", meter_period="15m")
        async with Runner(ven, controller_of(site_of(BATTERY)), battery, world.at_site, settings):
            await world.dispatch(15, 15)
            await world.run_to(16)
            assert battery.power_kw == pytest.approx(-3)
            if fault == "full disk":
                fill_disk(ven)
                ven.publish(Reading("meter", NOON - n * MINUTE, 1, "kW") for n in range(1, 900))
                await world.run_to(29)
                assert battery.power_kw == pytest.approx(-3)
            else:
                world.at_site.error = -HOUR
            await world.run_to(30 if fault == "full disk" else 17)
            assert battery.power_kw >= 0


@pytest.mark.parametrize(
    ("protocol", "site_min", "vtn_min"),
    [("2.0b", -3, 0), ("2.0b", 0, -3), ("3.1", 3, 0), ("3.1", 0, 3)],
)
async def test_with_a_skewed_clock_an_event_runs_by_the_sites_and_ends(
    tmp_path, protocol, site_min, vtn_min
):
    world = World(tmp_path, protocol)
    world.at_site.error, world.at_vtn.error = site_min * MINUTE, vtn_min * MINUTE
    async with world.vtn() as vtn, world.site():
        event = await world.dispatch(4, 4)
        await world.run_to(12)
        await world.check_readings()
        assert (await vtn.event(event.id)).responses == {"office": "optIn"}
    (began, _), (ended, released) = world.acted
    assert (began, released) == (4 - site_min, [])
    assert ended in (8 - site_min, pytest.approx(8 - vtn_min, abs=1)) and ended <= 8 - site_min


@both_protocols
async def test_a_clock_that_jumps_and_is_put_right_costs_no_reading_and_no_event(
    tmp_path, protocol
):
    world = World(tmp_path, protocol)
    async with world.vtn(), world.site() as ven:
        await world.run_to(1.2)
        for clock, error in product((world.at_site, world.at_vtn), (-DAY, DAY)):
            for each in (error, ZERO):
                clock.error = each
                await world.run_to(world.minute + 2)
                await world.check_readings()
                assert ven.connected
        await world.dispatch(19, 2)
        await world.run_to(21)
    assert len(world.made) >= 21 and world.acted == [(19, [-3]), (21, [])]


@pytest.mark.parametrize("restarted", [False, True])
async def test_a_clock_that_is_set_back_does_not_revive_a_cancelled_event(tmp_path, restarted):
    world = World(tmp_path)
    async with world.vtn() as vtn, AsyncExitStack() as running:
        await running.enter_async_context(world.site())
        event = await world.dispatch(1, 60)
        await world.run_to(9.5)
        await vtn.cancel_event(event.id)
        await world.run_to(11)
        if restarted:
            await running.aclose()
        world.at_site.error = -8 * MINUTE
        if restarted:
            await running.enter_async_context(world.site())
        await world.run_to(14)
    assert world.acted == [(1, [-3]), (10, [])]


@pytest.mark.parametrize(("ahead_s", "words"), [(20, None), (600, "ahead of"), (-600, "behind")])
async def test_a_site_warns_once_of_a_skewed_clock(tmp_path, monkeypatch, caplog, ahead_s, words):
    monkeypatch.setattr(http_client, "time", SimpleNamespace(time=lambda: time.time() + ahead_s))
    world = World(tmp_path)
    async with world.vtn(), world.site():
        await world.run_to(1)
    warnings = [each.getMessage() for each in caplog.records if each.levelno >= logging.WARNING]
    assert [words in each for each in warnings] == [True] * bool(words)
