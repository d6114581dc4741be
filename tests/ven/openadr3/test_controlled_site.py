"""The planner and its runner, behind OpenADR 3."""

import pytest

from flexadr import Opt, SimulatedClock, Ven
from flexadr.adapters.devices.modelled import ModelledDevices
from flexadr.core.times import HOUR, MINUTE
from flexadr.profiles.openadr3.codec import write_object
from flexadr.profiles.openadr3.extension import telemetry_request
from flexadr.profiles.openadr3.objects import Version
from flexadr.ven.control.runner import Runner
from flexadr.ven.control.settings import ControlSettings
from tests.support.bench import BATTERY, NOON, controller_of, site_of
from tests.support.openadr3_documents import event_json
from tests.support.scripted_vtn3 import LOGIN


@pytest.fixture
def clock():
    return SimulatedClock(NOON)


@pytest.mark.parametrize(
    ("type", "value", "lowest_kw", "highest_kw"),
    [
        ("PRICE", 5, 0, 7),
        ("IMPORT_CAPACITY_LIMIT", 8, 0, 8.01),
        ("DISPATCH_SETPOINT_RELATIVE", -3, 6.99, 7.01),
        ("DISPATCH_SETPOINT", 12, 11.99, 12.01),
        ("ALERT_GRID_EMERGENCY", "lines down", 0, 7),
    ],
)
async def test_an_event_moves_a_battery_beside_a_load_of_10_kw(
    vtn, clock, type, value, lowest_kw, highest_kw
):
    controller = controller_of(site_of(BATTERY))
    vtn.put("t", write_object(telemetry_request("p", NOON), Version.V3_1))
    ven = Ven(vtn.url, name="bench", clock=clock, poll_period=5 * MINUTE, **LOGIN)
    settings = ControlSettings(tick="5m", meter_period="15m", map_every="2h")
    async with Runner(
        ven, controller, ModelledDevices(lambda: controller.situation), clock, settings
    ):
        await clock.settle()
        assert [each.value for each in vtn.readings("baseline")] == [10] * 96
        assert vtn.readings("decrease_1h")[0].value > 3
        period = {"start": (NOON + HOUR / 2).isoformat(), "duration": "PT30M"}
        vtn.put("e", event_json(value, type=type, intervalPeriod=period))
        await clock.advance(HOUR)
    assert vtn.opts() == [("e", Opt.IN)]
    assert lowest_kw <= vtn.readings("meter")[-1].value <= highest_kw
