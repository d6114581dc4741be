"""A utility, a relay and its sites, over loopback HTTP on a simulated clock."""

import asyncio
from contextlib import AsyncExitStack
from datetime import UTC, datetime, timedelta

import pytest
from aiohttp.test_utils import TestServer, unused_port
from openleadr import OpenADRServer

from flexadr import Opt, Point, PointKind, Reading, SimulatedClock, Ven, Vtn
from flexadr.relay.downstream import Downstream
from flexadr.relay.node import Relay
from flexadr.relay.settings import RelaySettings
from tests.support.vtn_rig import NOON, QUARTER, signal

MINUTE = timedelta(minutes=1)


class Chain:
    """Site a takes 20 kW and can shed 10; site b takes 40 and can shed 30."""

    def __init__(self, folder, stack, start=NOON):
        self.folder, self.stack, self.start = folder, stack, start
        self.clock, self.port = SimulatedClock(start), unused_port()
        self.sites, self.heard, self.unwilling, self.unread = {}, {}, set(), set()
        self.error_kw = 0

    def at(self, minute):
        return self.start + minute * MINUTE

    async def run_to(self, minute):
        await self.clock.advance_to(self.at(minute))

    async def add_utility(self):
        vtn = Vtn(self.folder / "utility", clock=self.clock, port=0, poll_period=MINUTE / 2)
        self.utility = await self.stack.enter_async_context(vtn)
        await vtn.add_ven("campus")
        self.url = vtn.url

    async def add_relay(self, **settings):
        server = {"port": self.port, "poll_period": "30s"}
        settings = RelaySettings(name="campus", vtn={"url": self.url}, server=server, **settings)
        self.relay = Relay(settings, self.folder / "relay", clock=self.clock)
        await self.stack.enter_async_context(self.relay)

    async def add_site(self, name, load_kw, shed_kw):
        await self.relay.vtn.add_ven(name)
        ven = Ven(f"http://127.0.0.1:{self.port}", name=name, clock=self.clock, seed=1)
        self.sites[name], self.heard[name] = ven, []

        @ven.on_event
        async def decide(event):
            self.heard[name].append(event)
            return name not in self.unwilling

        async def read():
            held = self.in_force(name, (self.clock.now() - self.start) / MINUTE)
            error_kw = self.error_kw if "setpoint" in held else 0
            return None if name in self.unread else held.get("setpoint", load_kw) + error_kw

        ven.report("meter", unit="kW", every=MINUTE, read=read)
        values = {"baseline": load_kw, "increase": 0, "decrease": shed_kw}
        ven.offer([Point(kind, "kW", QUARTER, PointKind(kind)) for kind in values])
        first = self.start.replace(minute=0)
        ven.publish(
            Reading(kind, first + step * QUARTER, kw, "kW", QUARTER)
            for kind, kw in values.items()
            for step in range(12)
        )
        await self.stack.enter_async_context(ven)

    async def fill(self, **settings):
        await self.add_relay(**settings)
        await self.add_site("a", 20, 10)
        await self.add_site("b", 40, 30)
        await self.run_to(1)

    def in_force(self, name, minute):
        spans = self.sites[name].spans(self.at(minute), self.at(minute + 0.01))
        return {span.kind.value: span.value for span in spans}

    def targets(self, minute):
        return [self.in_force(name, minute).get("setpoint") for name in self.sites]

    async def send(self, minute, *signals, **fields):
        made = await self.utility.create_event(self.at(minute), signals, vens="campus", **fields)
        return made.id

    async def opt(self, event_id):
        return (await self.utility.event(event_id)).responses.get("campus")

    async def reported(self, point):
        readings = await self.utility.readings("campus", point=point)
        return {(each.time - self.start) / MINUTE: each.value for each in readings}

    async def stop_relay(self):
        await self.relay.__aexit__()

    async def start_relay(self):
        await self.relay.__aenter__()


@pytest.fixture
async def empty(tmp_path):
    async with AsyncExitStack() as stack:
        chain = Chain(tmp_path, stack)
        await chain.add_utility()
        yield chain


@pytest.fixture
async def chain(empty):
    await empty.fill()
    return empty


async def test_prices_reach_later_sites_and_follow_changes(empty):
    chain = empty
    await chain.add_relay()
    sent = await chain.send(0, signal("price", 0.1, 0.4, unit="EUR/kWh"), priority=2)
    await chain.run_to(1)
    assert await chain.opt(sent) is Opt.IN
    await chain.add_site("a", 20, 10)
    await chain.run_to(2)
    await chain.add_site("b", 40, 30)
    await chain.run_to(3)
    (heard,) = chain.heard["b"]
    assert (heard.signals, heard.priority) == ((signal("price", 0.1, 0.4, unit="EUR/kWh"),), 2)
    await chain.utility.change_event(sent, signals=[signal("price", 0.2, 0.5, unit="EUR/kWh")])
    await chain.run_to(5)
    assert [chain.in_force("a", minute) for minute in (5, 20)] == [{"price": 0.2}, {"price": 0.5}]
    await chain.utility.cancel_event(sent)
    await chain.run_to(7)
    assert [(e.version, e.cancelled) for e in chain.heard["a"]] == [(0, 0), (1, 0), (2, 1)]


async def test_a_dispatch_is_shared_by_interval_and_only_what_changes_is_sent_again(chain):
    sent = await chain.send(15, signal("dispatch", -8, 0, -20), signal("simple", 1, 0, 2))
    await chain.run_to(3)
    assert await chain.opt(sent) is Opt.IN
    assert [chain.targets(m) for m in (15, 30, 45)] == [[18, 34], [None, None], [15, 25]]
    assert chain.in_force("a", 15) == {"setpoint": 18}
    await chain.utility.change_event(sent, signals=[signal("dispatch", -8, 0, -4)])
    await chain.run_to(7)
    assert [chain.targets(m) for m in (15, 45)] == [[18, 34], [19, 37]]
    assert [e.cancelled for e in chain.heard["a"]] == [False, False, True, False]
    assert not (await chain.utility.event(sent)).awaiting


async def test_a_running_dispatch_changes_without_a_gap(chain):
    sent = await chain.send(0, signal("dispatch", -8, step=2 * QUARTER))
    await chain.run_to(4)
    await chain.utility.change_event(sent, signals=[signal("dispatch", -16, step=2 * QUARTER)])
    await chain.run_to(8)
    assert not any(event.cancelled for event in chain.heard["a"] + chain.heard["b"])
    assert sum(chain.targets(20)) == pytest.approx(44, abs=1)
    details = await chain.utility.event(sent)
    assert (details.responses, details.awaiting) == ({"campus": Opt.IN}, [])


async def test_the_utility_buys_the_summed_flexibility_and_steers_it(chain):
    chain.error_kw = 1.5
    await chain.run_to(6)
    assert (await chain.reported("baseline"))[15] == 60
    assert (await chain.reported("decrease"))[15] == 40
    bought = await chain.utility.request_flexibility(-20, chain.at(15), QUARTER)
    await chain.run_to(12)
    assert chain.targets(15) == [15, 25]
    offered = await chain.reported("decrease")
    assert (offered[15], offered[30]) == (0, 40)
    await chain.run_to(32)
    delivery = (await chain.utility.event(bought.id)).delivery
    assert delivery.measured_kwh == pytest.approx(5, rel=0.05)
    assert await chain.opt(bought.id) is Opt.IN
    assert not any(event.cancelled for event in chain.heard["b"])


async def test_what_cannot_be_passed_on_is_opted_out_of(chain, caplog):
    asked = {
        "cannot be divided": signal("import-limit", 30),
        "only real power": signal("dispatch", -5, unit="kvar"),
        "can take only 80%": signal("dispatch", -5, -50),
        "offers no increase": signal("dispatch", 5),
    }
    sent = {why: await chain.send(30 * n, asked[why]) for n, why in enumerate(asked, start=1)}
    await chain.run_to(3)
    for reason, event_id in sent.items():
        assert await chain.opt(event_id) is Opt.OUT
        assert any(event_id in line and reason in line for line in caplog.messages)
    assert not any(site.spans(NOON, None) for site in chain.sites.values())


async def test_there_is_no_answer_until_the_sites_have_had_their_time(empty, caplog):
    chain = empty
    await chain.fill(confirm_within="3m")
    await chain.sites["b"].__aexit__()
    sent = await chain.send(15, signal("dispatch", -8))
    await chain.run_to(2)
    price = await chain.send(15, signal("price", 0.3))
    await chain.run_to(4)
    assert (await chain.opt(sent), await chain.opt(price)) == (None, Opt.IN)
    await chain.run_to(6)
    assert await chain.opt(sent) is Opt.OUT
    assert "confirmed only 25%" in caplog.text
    assert chain.in_force("a", 15) == {"price": 0.3}


@pytest.mark.parametrize(
    ("leaver", "opt", "targets"), [("a", Opt.IN, [None, 20]), ("b", Opt.OUT, [None, None])]
)
async def test_a_site_that_drops_out_is_replaced_or_the_relay_opts_out(chain, leaver, opt, targets):
    sent = await chain.send(30, signal("dispatch", -20))
    await chain.run_to(3)
    assert await chain.opt(sent) is Opt.IN
    chain.sites[leaver].opt(chain.heard[leaver][0].id, Opt.OUT)
    await chain.run_to(7)
    assert (await chain.opt(sent), chain.targets(30)) == (opt, targets)


@pytest.mark.parametrize(("share", "opt"), [(0.5, Opt.IN), (0.6, Opt.OUT)])
async def test_a_level_needs_its_share_of_the_sites(empty, share, opt):
    await empty.fill(confirm_share=share)
    empty.unwilling.add("b")
    sent = await empty.send(15, signal("simple", 2))
    await empty.run_to(3)
    assert await empty.opt(sent) is opt
    assert empty.in_force("a", 15) == ({"simple": 2} if opt is Opt.IN else {})


async def test_overlapping_dispatches_go_by_priority_and_do_not_add_up(chain):
    await chain.send(15, signal("dispatch", -8, -8), priority=2)
    await chain.run_to(3)
    urgent = await chain.send(30, signal("setpoint", 40), priority=1)
    await chain.run_to(7)
    assert [chain.targets(m) for m in (15, 30)] == [[18, 34], [15, 25]]
    await chain.utility.cancel_event(urgent)
    await chain.run_to(11)
    assert [chain.targets(m) for m in (15, 30)] == [[18, 34], [18, 34]]


async def test_an_event_that_the_utility_stops_listing_is_cancelled(chain):
    await chain.utility.add_group("city", ["campus"])
    await chain.utility.create_event(chain.at(1), [signal("dispatch", -8)], groups="city")
    await chain.run_to(3)
    assert chain.in_force("a", 10)
    await chain.utility._services.groups.change_members("city", remove=["campus"])
    await chain.run_to(5)
    assert chain.targets(10) == [None, None]


async def test_the_operator_can_stop_a_relayed_event(chain, caplog):
    sent = await chain.send(15, signal("dispatch", -8))
    await chain.run_to(3)
    await chain.relay.vtn.cancel_event(chain.heard["a"][0].id)
    await chain.run_to(5)
    assert (await chain.opt(sent), chain.targets(15)) == (Opt.OUT, [None, None])
    assert "operator cancelled" in caplog.text


async def test_a_relay_that_dies_halfway_finishes_and_catches_up(chain, monkeypatch):
    share = Downstream.share

    async def share_and_die(*arguments):
        await share(*arguments)
        raise asyncio.CancelledError

    with monkeypatch.context() as patch:
        patch.setattr(Downstream, "share", share_and_die)
        sent = await chain.send(15, signal("dispatch", -8, -20))
        await chain.run_to(2)
    await chain.stop_relay()
    await chain.start_relay()
    await chain.run_to(4)
    assert await chain.opt(sent) is Opt.IN
    assert [event.start for event in chain.heard["a"]] == [chain.at(15), chain.at(30)]
    await chain.stop_relay()
    await chain.utility.cancel_event(sent)
    await chain.start_relay()
    await chain.run_to(6)
    assert chain.targets(15) == chain.targets(30) == [None, None]


async def test_a_missing_site_is_not_zero_and_late_readings_correct_the_sum(empty):
    chain = empty
    await chain.fill(report_partial=True)
    chain.unread.add("b")
    await chain.run_to(2)
    chain.unread.clear()
    await chain.run_to(7)
    points = ("meter", "meter_partial", "sites_missing")
    assert [(await chain.reported(each))[1] for each in points] == [60, 60, 0]
    assert [(await chain.reported(each))[2] for each in points] == [None, 20, 1]
    chain.sites["b"].publish([Reading("meter", chain.at(2), 41, "kW")])
    await chain.run_to(10)
    assert [(await chain.reported(each))[2] for each in points] == [61, 61, 0]


async def test_a_setpoint_needs_every_sites_baseline(chain, caplog):
    await chain.relay.vtn.add_ven("mute")
    async with Ven(chain.relay.vtn.url, name="mute", clock=chain.clock):
        await chain.run_to(2)
        sent = await chain.send(15, signal("setpoint", 50))
        await chain.run_to(4)
    assert await chain.opt(sent) is Opt.OUT
    assert "baseline of some site is not known" in caplog.text


@pytest.mark.filterwarnings("ignore::aiohttp.web.NotAppKeyWarning")
async def test_with_openleadr_as_the_utility(tmp_path):
    server, values, opts = OpenADRServer("utility", requested_poll_freq=MINUTE / 2), {}, []

    def request_report(
        ven_id, resource_id, measurement, unit, scale, min_sampling_interval, max_sampling_interval
    ):
        return values.setdefault(measurement, []).extend, min_sampling_interval

    server.add_handler("on_create_party_registration", lambda info: ("ven-7", "registration-7"))
    server.add_handler("on_register_report", request_report)
    async with TestServer(server.app) as http, AsyncExitStack() as stack:
        chain = Chain(tmp_path, stack, datetime.now(UTC).replace(second=0, microsecond=0))
        chain.url = str(http.make_url("/OpenADR2/Simple/2.0b"))
        await chain.fill()
        event_id = server.add_event(
            "ven-7",
            "SIMPLE",
            "level",
            [{"dtstart": chain.at(10), "duration": QUARTER, "signal_payload": 2}],
            callback=lambda ven_id, event_id, opt_type: opts.append(opt_type),
        )
        await chain.run_to(3)
        assert (opts, chain.in_force("b", 10)) == (["optIn"], {"simple": 2})
        server.cancel_event("ven-7", event_id)
        await chain.run_to(5)
        assert chain.in_force("b", 10) == {}
    assert (chain.at(1), 60) in values["RealPower"]
