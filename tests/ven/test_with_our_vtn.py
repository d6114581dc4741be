"""Our VEN against our VTN, over loopback HTTP on a simulated clock."""

import pytest
from aiohttp.test_utils import unused_port

from flexadr import Opt, Reading, SignalKind, Ven, Vtn
from flexadr.core.flexmap import map_points
from tests.support.made_up_events import NOON, at, event, minutes


class Rig:
    """A VTN and a VEN that can each be stopped and started again, and what the VEN was told."""

    def __init__(self, folder, clock):
        self.folder, self.clock, self.port = folder, clock, unused_port()
        self.heard = []

    def vtn(self, data="vtn", **settings):
        settings = {"open_enrolment": True, "poll_period": minutes(1)} | settings
        return Vtn(self.folder / data, clock=self.clock, port=self.port, token="t" * 20, **settings)

    def ven(self, **options):
        url, journal = f"http://127.0.0.1:{self.port}", self.folder / "journal"
        ven = Ven(url, name="office", clock=self.clock, journal=journal, seed=1, **options)
        ven.report("meter", unit="W", every=minutes(1), read=lambda: 1000 * self.minute)
        ven.on_interval(lambda s: self.heard.append((self.minute, [v.value for v in s.values()])))
        return ven

    @property
    def minute(self):
        return (self.clock.now() - NOON) / minutes(1)

    async def run_to(self, minute):
        await self.clock.advance_to(at(minute))


@pytest.fixture
def rig(tmp_path, clock):
    return Rig(tmp_path, clock)


async def create(vtn, start, values, **fields):
    signals = event(values=values, kind=SignalKind.DISPATCH, unit="kW").signals
    return await vtn.create_event(at(start), signals, vens=["office"], **fields)


async def opts(vtn, event_id):
    return list((await vtn.event(event_id)).responses.values())


def meter(count):
    return [Reading("meter", at(minute), minute, "kW") for minute in range(count)]


async def test_an_event_is_taken_changed_and_cancelled(rig):
    async with rig.vtn() as vtn, rig.ven():
        await rig.run_to(1)
        created = await create(vtn, 5, (-3, -4, -5))
        await rig.run_to(7)
        assert await opts(vtn, created.id) == [Opt.IN]
        changed = event(values=(-3, -8, -5), kind=SignalKind.DISPATCH, unit="kW")
        await vtn.change_event(created.id, signals=changed.signals)
        await rig.run_to(17.5)
        await vtn.cancel_event(created.id)
        await rig.run_to(30)
        assert await vtn.readings("office", point="meter") == meter(31)
    assert rig.heard == [(5, [-3]), (15, [-8]), (18, [])]


async def test_nothing_is_lost_while_the_vtn_is_down_and_the_ven_restarts(rig):
    async with rig.ven():
        async with rig.vtn() as vtn:
            await rig.run_to(1)
            await create(vtn, 5, (-3, -4))
            await rig.run_to(3)
        await rig.run_to(10.5)
    async with rig.ven() as ven:
        await rig.run_to(30)
        assert not ven.connected
        async with rig.vtn() as vtn:
            await rig.run_to(33)
            stored = await vtn.readings("office", point="meter")
    assert [reading for reading in stored if reading.time != at(10.5)] == meter(34)
    assert rig.heard == [(5, [-3]), (10.5, [-3]), (15, [-4]), (25, [])]


async def test_a_vtn_that_lost_its_data_gets_the_forecasts_again(rig):
    points, ven = map_points(minutes(15)), rig.ven()
    ven.offer(points)
    ven.publish(Reading(p.name, at(15 * n), n, p.unit) for p in points for n in range(96))
    async with ven:
        async with rig.vtn() as vtn:
            await rig.run_to(1)
            await create(vtn, 5, (-3, -4))
            await rig.run_to(16)
        async with rig.vtn("another") as vtn:
            await rig.run_to(19)
            baseline = await vtn.readings("office", point="baseline")
    assert [reading.value for reading in baseline] == list(range(1, 96))
    assert 0 < ven.forecast_bytes_sent < 20_000
    assert rig.heard[-1][1] == []


async def test_readings_flow_while_a_decision_is_slow(rig):
    ven = rig.ven()

    @ven.on_event
    async def decide(event):
        await rig.clock.sleep(minutes(5))
        return Opt.OUT

    async with rig.vtn() as vtn, ven:
        await rig.run_to(1)
        created = await create(vtn, 5, (-3,))
        await rig.run_to(6)
        assert Opt.OUT not in await opts(vtn, created.id)
        assert await vtn.readings("office", point="meter") == meter(7)
        await rig.run_to(8)
        assert await opts(vtn, created.id) == [Opt.OUT]
    assert rig.heard == []


async def test_behind_a_proxy_it_needs_its_credentials(rig, caplog):
    async with rig.vtn(behind_proxy=True, open_enrolment=False) as vtn:
        issued = await vtn.add_ven("office")
        for secret in ("wrong", issued.client_secret):
            async with rig.ven(client_id=issued.client_id, client_secret=secret) as ven:
                await rig.clock.settle()
                assert ven.connected == (secret != "wrong")
    assert "HTTP 401" in caplog.text
    assert issued.client_secret not in caplog.text
