"""A controlled site against the real VTN, over HTTP."""

import logging
import threading
from contextlib import asynccontextmanager

import pytest

from flexadr.adapters.devices.interface import AssetReading, SiteReading
from flexadr.core.clock import SimulatedClock
from flexadr.core.reading import ResourceStatus
from flexadr.core.times import HOUR, MINUTE
from flexadr.flexibility.planner import Planner
from flexadr.ven.client import Ven
from flexadr.ven.control.runner import Runner
from flexadr.ven.control.settings import ControlSettings
from flexadr.ven.journal import JournalError
from flexadr.vtn.server import Vtn
from tests.support.bench import BATTERY, NOON, controller_of, site_of
from tests.support.vtn_rig import signal


class Plant:
    """A made-up battery beside a load of 10 kW."""

    def __init__(self):
        self.power_kw, self.overridden, self.broken, self.released = 0.0, False, False, False

    async def read(self):
        if self.broken:
            raise ConnectionError("no route to the battery")
        battery = AssetReading(self.power_kw, {}, self.overridden)
        return SiteReading(10 + self.power_kw, {"battery": battery})

    async def write(self, setpoints):
        self.power_kw, self.released = setpoints["battery"].power_kw if setpoints else 0.0, False

    async def release(self):
        self.power_kw, self.released = 0.0, True


@asynccontextmanager
async def running(folder, services=()):
    clock, plant = SimulatedClock(NOON), Plant()
    async with Vtn(folder, port=0, clock=clock, poll_period=5 * MINUTE) as vtn:
        await vtn.add_ven("bench")
        ven = Ven(vtn.openadr2_url, name="bench", clock=clock)
        settings = ControlSettings(tick="5m", meter_period="15m")
        controller = controller_of(site_of(BATTERY))
        async with Runner(ven, controller, plant, clock, settings, services=services):
            await clock.advance(5 * MINUTE)
            yield vtn, clock, plant


async def values(vtn, point):
    return [each.value for each in await vtn.readings("bench", point=point)]


async def dispatch(vtn, kw):
    signals = [signal("dispatch", kw, step=HOUR, unit="kW")]
    return (await vtn.create_event(NOON + 30 * MINUTE, signals, vens=["bench"])).id


async def test_an_amount_and_a_window_come_back_as_measured_delivery(tmp_path):
    async with running(tmp_path) as (vtn, clock, plant):
        assert await values(vtn, "baseline") == [10] * 96
        event = await vtn.request_flexibility(-3, NOON + 30 * MINUTE, HOUR)
        await clock.advance(100 * MINUTE)
        delivery = (await vtn.event(event.id)).delivery
        assert (delivery.confirmed_kwh, delivery.measured_kwh) == pytest.approx((3, 3), abs=1e-3)
    assert plant.released


async def test_it_opts_out_with_the_reason_logged(tmp_path, caplog):
    async with running(tmp_path) as (vtn, clock, _):
        event_id = await dispatch(vtn, -9)
        await clock.advance(HOUR)
        assert (await vtn.event(event_id)).responses == {"bench": "optOut"}
        assert set(await values(vtn, "meter")) == {10}
    assert "could deliver only 6 of 9 kWh" in caplog.text


async def test_a_cancelled_event_stops_at_once(tmp_path):
    async with running(tmp_path) as (vtn, clock, plant):
        event_id = await dispatch(vtn, -3)
        await clock.advance(30 * MINUTE)
        assert plant.power_kw == pytest.approx(-3)
        await vtn.cancel_event(event_id)
        await clock.advance(5 * MINUTE)
        assert plant.power_kw >= 0


async def test_an_override_is_reported_and_the_opt_taken_back(tmp_path):
    async with running(tmp_path) as (vtn, clock, plant):
        event_id = await dispatch(vtn, -3)
        await clock.advance(10 * MINUTE)
        assert (await vtn.event(event_id)).responses == {"bench": "optIn"}
        plant.overridden = True
        await clock.advance(20 * MINUTE)
        assert (await vtn.event(event_id)).responses == {"bench": "optOut"}
        assert (await values(vtn, "battery_status"))[-1] == ResourceStatus.OVERRIDDEN


async def test_dead_devices_are_released_and_the_offers_withdrawn(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    async with running(tmp_path) as (vtn, clock, plant):
        plant.broken = True
        await clock.advance(30 * MINUTE)
        assert plant.released
        assert not any((await values(vtn, "decrease"))[3:90])
        plant.broken = False
        await clock.advance(30 * MINUTE)
        assert all((await values(vtn, "decrease"))[5:90])
    assert caplog.text.count("no route to the battery") == 1
    assert "control has resumed" in caplog.text


async def test_a_release_that_fails_is_tried_until_it_works(tmp_path, caplog):
    async def refuse():
        raise ConnectionError("the gateway is restarting")

    async with running(tmp_path) as (_, clock, plant):
        plant.broken, plant.release = True, refuse
        await clock.advance(15 * MINUTE)
        del plant.release
        await clock.advance(5 * MINUTE)
        assert plant.released
    assert caplog.text.count("could not hand the devices back") == 1


async def test_each_write_that_fails_half_way_is_followed_by_a_release(tmp_path):
    async with running(tmp_path) as (_, clock, plant):

        async def write_in_part(setpoints):
            await Plant.write(plant, setpoints)
            raise ConnectionError("no route to the second device")

        plant.write = write_in_part
        await clock.advance(15 * MINUTE)
        assert plant.released


async def test_a_broken_journal_ends_neither_the_release_nor_the_loop(tmp_path, monkeypatch):
    def refuse(ven, readings):
        raise JournalError("the journal is damaged")

    async with running(tmp_path) as (_, clock, plant):
        with monkeypatch.context() as patch:
            patch.setattr(Ven, "publish", refuse)
            await clock.advance(5 * MINUTE)
            assert plant.released
        await clock.advance(5 * MINUTE)
        assert not plant.released


async def test_a_service_that_fails_as_it_stops_leaves_no_device_held(tmp_path):
    @asynccontextmanager
    async def feed():
        yield
        raise ConnectionError("the feed would not close")

    with pytest.raises(ConnectionError):
        async with running(tmp_path, [feed()]) as (_, _, plant):
            assert not plant.released
    assert plant.released


async def test_planning_stays_off_the_event_loop(tmp_path, monkeypatch):
    threads, plan = set(), Planner.plan

    def watched(*arguments):
        threads.add(threading.current_thread())
        return plan(*arguments)

    monkeypatch.setattr(Planner, "plan", watched)
    async with running(tmp_path) as (vtn, clock, _):
        await dispatch(vtn, -3)
        await clock.advance(15 * MINUTE)
    assert threads
    assert threading.current_thread() not in threads
