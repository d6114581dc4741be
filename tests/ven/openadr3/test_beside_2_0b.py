"""Sites of all three protocols under flexadr's own VTN, with the same controller."""

from contextlib import AsyncExitStack

import pytest

from flexadr import Opt, SimulatedClock, Ven
from flexadr.adapters.devices.modelled import ModelledDevices
from flexadr.core.times import HOUR, MINUTE
from flexadr.ven.control.runner import Runner
from flexadr.ven.control.settings import ControlSettings
from flexadr.vtn.server import Vtn
from tests.support.bench import BATTERY, NOON, controller_of, site_of
from tests.support.vtn_rig import signal

PROTOCOLS = ["2.0b", "3.0", "3.1"]


@pytest.fixture
def clock():
    return SimulatedClock(NOON)


async def runner(vtn, clock, protocol):
    login, controller = await vtn.add_ven(protocol), controller_of(site_of(BATTERY))
    ven = Ven(
        vtn.url,
        name=protocol,
        protocol=protocol,
        client_id=login.client_id,
        client_secret=login.client_secret,
        poll_period=5 * MINUTE,
        clock=clock,
    )
    settings = ControlSettings(tick="5m", meter_period="15m", map_every="2h")
    return Runner(ven, controller, ModelledDevices(lambda: controller.situation), clock, settings)


@pytest.fixture
async def fleet(tmp_path, clock):
    async with Vtn(tmp_path, port=0, clock=clock) as vtn, AsyncExitStack() as sites:
        for protocol in PROTOCOLS:
            await sites.enter_async_context(await runner(vtn, clock, protocol))
        await clock.advance(5 * MINUTE)
        yield vtn


async def opts(vtn, event_id):
    return list((await vtn.event(event_id)).responses.values())


@pytest.mark.parametrize(
    ("kind", "value", "unit"), [("price", 5, "EUR/kWh"), ("dispatch", -3, "kW")]
)
async def test_each_site_answers_and_reports_alike(fleet, clock, kind, value, unit):
    signals = [signal(kind, value, step=HOUR / 2, unit=unit)]
    event = await fleet.create_event(NOON + HOUR / 2, signals, vens=PROTOCOLS)
    await clock.advance(HOUR)
    assert await opts(fleet, event.id) == [Opt.IN] * 3
    for point in (
        "meter",
        "baseline",
        "decrease",
        "increase_1h",
        "decrease_cost",
        "battery_status",
    ):
        first, *others = [await fleet.readings(name, point=point) for name in PROTOCOLS]
        assert first
        assert others == [first, first]
    assert (await fleet.readings("3.1", point="meter"))[-1].value < 7.01


async def test_an_amount_is_shared_among_them_and_delivered(fleet, clock):
    event = await fleet.request_flexibility(-11, NOON + HOUR / 2, HOUR)
    await clock.advance(100 * MINUTE)
    delivery = (await fleet.event(event.id)).delivery
    assert await opts(fleet, event.id) == [Opt.IN] * 3
    assert (delivery.confirmed_kwh, delivery.measured_kwh) == pytest.approx((11, 11), rel=0.02)
