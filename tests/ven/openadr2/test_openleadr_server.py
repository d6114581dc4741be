"""Our VEN against openleadr's server, which keeps real time."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest
from aiohttp.test_utils import TestServer
from openleadr import OpenADRServer

from flexadr import Point, PointKind, Reading, SimulatedClock, Ven
from flexadr.core.flexmap import map_points
from tests.support.made_up_events import minutes

pytestmark = pytest.mark.filterwarnings("ignore::aiohttp.web.NotAppKeyWarning")


@pytest.fixture
def clock():
    return SimulatedClock(datetime.now(UTC).replace(second=0, microsecond=0))


@pytest.fixture
async def peer():
    server = OpenADRServer(vtn_id="openleadr", requested_poll_freq=timedelta(seconds=30))
    server.values = {}

    def register(info):
        return ("ven-7", "registration-7") if info["ven_name"] == "office" else False

    def request_report(
        ven_id, resource_id, measurement, unit, scale, min_sampling_interval, max_sampling_interval
    ):
        return server.values.setdefault((measurement, scale), []).extend, min_sampling_interval

    server.add_handler("on_create_party_registration", register)
    server.add_handler("on_register_report", request_report)
    async with TestServer(server.app) as http:
        server.url = str(http.make_url("/OpenADR2/Simple/2.0b"))
        yield server


async def test_it_registers_takes_an_event_and_reports(peer, clock):
    start, opts, acted, decided = clock.now(), [], [], []
    ven = Ven(peer.url, name="office", clock=clock)
    ven.on_event(lambda event: decided.append(event) or True)
    ven.on_interval(lambda signals: acted.append({key: s.value for key, s in signals.items()}))
    ven.report("meter", unit="kW", every=minutes(1), read=lambda: 4.5)
    async with ven:
        await clock.settle()
        assert ven.ven_id == "ven-7"
        intervals = [
            {"dtstart": start + minutes(5 + n), "duration": minutes(1), "signal_payload": price}
            for n, price in enumerate([0.1, 0.3, 0.2])
        ]
        event_id = peer.add_event(
            "ven-7",
            "ELECTRICITY_PRICE",
            "price",
            intervals,
            callback=lambda ven_id, event_id, opt_type: opts.append(opt_type),
        )
        await clock.advance(minutes(6))
        peer.cancel_event("ven-7", event_id)
        await clock.advance(minutes(2))
    assert opts == ["optIn"]
    assert [(event.id, event.cancelled) for event in decided] == [(event_id, c) for c in (0, 1)]
    assert acted == [{"price": 0.1}, {"price": 0.3}, {}]
    assert peer.values["RealPower", "k"] == [(start + minutes(n), 4.5) for n in range(9)]


async def test_points_that_openleadr_cannot_read_do_not_hold_up_the_meter(peer, clock):
    meter = Point("meter", "kWh", minutes(1))
    status = replace(meter, name="status", unit="", kind=PointKind.STATUS)
    points = [status, meter, replace(meter, name="charge", unit=""), *map_points(minutes(15))]
    ven = Ven(peer.url, name="office", clock=clock)
    ven.offer(points)
    async with ven:
        for _ in range(3):
            ven.publish(Reading(p.name, clock.now(), 1, p.unit, p.period) for p in points)
            await clock.advance(minutes(1))
    assert len(peer.values["RealEnergy", "k"]) == 3


async def test_a_name_that_is_turned_away_is_told_so(peer, clock, caplog):
    async with Ven(peer.url, name="stranger", clock=clock) as ven:
        await clock.settle()
        assert (ven.connected, ven.ven_id) == (False, None)
    assert "is the name 'stranger' enrolled there?" in caplog.text
