"""A site file's Modbus batteries, under the whole VEN, against the real VTN."""

import asyncio
import threading
from contextlib import asynccontextmanager

import numpy as np
import pytest

from flexadr.core.clock import SimulatedClock
from flexadr.core.reading import ResourceStatus
from flexadr.core.times import HOUR, MINUTE
from flexadr.ven.control.assemble import runner_for
from flexadr.ven.control.controller import Controller
from flexadr.ven.control.settings import ControlSettings
from flexadr.ven.site_file import load_site_file
from flexadr.vtn.server import Vtn
from tests.support.bench import NOON
from tests.support.device_rig import SECOND, ModbusPeer, site_file, until
from tests.support.vtn_rig import signal

OWN_CONTROL, NONSENSE = 9999, 5105
POINTS = ['reads = "grid_kw", unit = "kW", address = 0, range = [0, 100]']
for at, name in ((1, "battery"), (3, "spare")):
    POINTS.append(f'asset = "{name}", reads = "soc", unit = "%", address = {at}')
    POINTS.append(
        f'asset = "{name}", writes = "power_kw", unit = "W", type = "int16", address = {at + 1}, '
        f"release = {OWN_CONTROL}"
    )


@pytest.fixture
async def site(tmp_path):
    clock = SimulatedClock(NOON)
    async with (
        ModbusPeer({0: 10, 1: 50, 2: OWN_CONTROL, 3: 50, 4: OWN_CONTROL}) as peer,
        Vtn(tmp_path / "vtn", port=0, clock=clock, poll_period=MINUTE) as vtn,
    ):
        await vtn.add_ven("bench")

        @asynccontextmanager
        async def running(control="", estimator="battery", **options):
            tables = f'[vtn]\nurl = "{vtn.openadr2_url}"\n[control]\ntick = "1m"\n{control}'
            tables += f'\n[flexibility]\nestimator = "{estimator}"'
            device = f'name = "d"\nkind = "modbus"\nevery = "30s"\n{peer.keys}'
            file = load_site_file(site_file(tmp_path, device, *POINTS, tables=tables))
            async with runner_for(file, tmp_path / "site", clock, **options):
                await clock.advance(2 * MINUTE)
                yield

        async def values(point):
            return [each.value for each in await vtn.readings("bench", point=point)]

        async def dispatch(kw, length=HOUR):
            signals = [signal("dispatch", kw, step=length, unit="kW")]
            event = await vtn.create_event(clock.now(), signals, vens=["bench"])
            await clock.advance(2 * MINUTE)
            return event.id

        peer.running, peer.values, peer.dispatch = running, values, dispatch
        peer.vtn, peer.clock = vtn, clock
        yield peer


@pytest.mark.parametrize("estimator", ["what-if", "battery"])
async def test_the_vtn_hears_that_exactly_one_assets_flexibility_is_gone(site, estimator):
    async with site.running(estimator=estimator):
        both_kw = np.array((await site.values("decrease"))[1:20])
        assert both_kw.all()
        site.registers[3] = NONSENSE
        await site.clock.advance(4 * MINUTE)
        assert (await site.values("decrease"))[1:20] == pytest.approx(both_kw * 5 / 8, abs=1e-3)
        assert (site.registers[2], site.registers[4]) == (0, OWN_CONTROL)
        site.registers[3] = 50
        await site.clock.advance(2 * MINUTE)
        assert (await site.values("decrease"))[1:20] == pytest.approx(both_kw)
    assert not any(await site.values("decrease") + await site.values("increase"))
    assert site.registers[2] == site.registers[4] == OWN_CONTROL


async def test_a_stale_grid_meter_ends_all_control_and_the_event(site):
    async with site.running():
        event_id = await site.dispatch(-2)
        assert (await site.vtn.event(event_id)).responses == {"bench": "optIn"}
        site.registers[0] = NONSENSE
        await site.clock.advance(4 * MINUTE)
        assert site.registers[2] == site.registers[4] == OWN_CONTROL
        assert not any(await site.values("decrease"))
        assert (await site.vtn.event(event_id)).responses == {"bench": "optOut"}
        await site.clock.advance(HOUR)
        assert (await site.values("spare_status"))[-1] == ResourceStatus.OFFLINE


async def test_in_events_only_the_devices_are_let_go_when_the_event_ends(site):
    async with site.running('command = "in-events"'):
        assert site.writes == []
        await site.dispatch(-2, 13 * MINUTE)
        assert site.signed(2) < 0
        await site.clock.advance(11 * MINUTE)
        assert site.registers[2] == site.registers[4] == OWN_CONTROL


async def test_a_dry_run_plans_for_an_event_but_writes_and_promises_nothing(site, tmp_path):
    shown = []
    async with site.running(dry_run=True, on_write=shown.append):
        event_id = await site.dispatch(-2)
        assert (await site.vtn.event(event_id)).responses == {"bench": "optOut"}
        assert set(await site.values("decrease")) == {0}
        assert shown[-1].value < 0
    assert (site.writes, (tmp_path / "site").exists()) == ([], False)


async def test_a_planner_that_hangs_loses_the_devices_and_the_offers(site, monkeypatch):
    freed, tick = threading.Event(), Controller.tick
    async with site.running():
        monkeypatch.setattr(ControlSettings, "lease_length", SECOND / 20)
        monkeypatch.setattr(Controller, "tick", lambda *given: freed.wait(30) and tick(*given))
        ticking = asyncio.create_task(site.clock.advance(MINUTE))
        try:
            await until(lambda: site.registers[2] == site.registers[4] == OWN_CONTROL)
            async with asyncio.timeout(20):
                while any(await site.values("decrease")):
                    await asyncio.sleep(0.01)
        finally:
            monkeypatch.undo()
            freed.set()
            await ticking
