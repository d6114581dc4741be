"""The VEN and a scripted VTN, each on an XMPP channel, through prosody."""

import asyncio
from datetime import timedelta

import pytest

from flexadr import Point, Reading, Ven
from flexadr.adapters.xmpp.channel import XmppChannel, XmppError
from flexadr.profiles.openadr2 import messages as m
from flexadr.profiles.openadr2.codec import decode, encode
from flexadr.profiles.openadr2.events import event_to_wire
from tests.support.made_up_events import NOON, at, event, minutes
from tests.support.pki import ca_file, pin
from tests.support.prosody import PASSWORD, prosody
from tests.support.scripted_vtn import ScriptedVtn, report_request

VTN, VEN, TIMEOUT = "vtn@localhost/oadr", "office@localhost/ven", timedelta(seconds=20)
LIST = m.DistributeEvent(request_id="p", vtn_id="vtn", events=(event_to_wire(event(), NOON),))


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with prosody(tmp_path_factory.mktemp("prosody")) as running:
        yield running


@pytest.fixture
async def vtn(server, clock):
    script = ScriptedVtn(clock)
    script.presence = {}

    async def handle(sender, body):
        return script.answer(body)

    script.channel = XmppChannel(
        server.account(VTN),
        handle,
        TIMEOUT,
        services=("EiEvent", "EiReport"),
        on_presence=script.presence.__setitem__,
    )
    await script.channel.connect()
    yield script
    await script.channel.close()
    assert script.invalid == []


def new_ven(server, clock, **options):
    login = {"client_id": "office@localhost", "client_secret": PASSWORD, "ca": ca_file()}
    return Ven(f"xmpp:{VTN}", name="a", clock=clock, xmpp_server=server.address, **login | options)


async def test_rules_507_and_515_events_reports_presence_and_ping(server, vtn, clock):
    ven = new_ven(server, clock, vtn_fingerprint=pin("prosody"))
    ven.offer([Point("meter", "kW", minutes(1))])
    ven.publish(Reading("meter", at(-n), n, "kW", minutes(1)) for n in range(1000))
    create = m.CreateReport(request_id="c", requests=(report_request("telemetry-meter", "meter"),))
    async with ven:
        await clock.settle()
        assert vtn.presence[VEN]
        await vtn.channel.ping(VEN)
        assert await vtn.channel.request(VEN, encode(LIST)) == b""
        assert decode(await vtn.channel.request(VEN, encode(create))).pending == ("request",)
        await clock.advance(minutes(2))
    [registration] = vtn.got(m.CreatePartyRegistration)
    assert (registration.transport, registration.transport_address) == ("xmpp", VEN)
    assert (vtn.answers(), vtn.got(m.Poll)) == ([("e", 0, "optIn", 200)], [])
    assert len(vtn.readings()) == 1000
    with pytest.raises(XmppError, match="service-unavailable"):
        await vtn.channel.ping(VEN)
    assert not vtn.presence[VEN]


async def test_rule_515_a_vtn_can_be_discovered_and_a_ven_hears_no_other_ven(server, vtn, clock):
    other = XmppChannel(server.account("other@localhost"), None, TIMEOUT)
    await other.connect()
    assert await other.discover(VTN) == {"EiEvent": VTN, "EiReport": VTN}
    async with new_ven(server, clock) as ven:
        await clock.settle()
        with pytest.raises(XmppError, match="forbidden"):
            await other.request(VEN, encode(LIST))
        assert ven.spans(NOON, None) == []
    await other.close()


async def test_a_ven_that_is_thrown_off_comes_back(server, vtn, clock):
    lost = asyncio.Event()
    twin = XmppChannel(server.account(VEN), None, TIMEOUT, on_lost=lost.set)
    async with new_ven(server, clock) as ven:
        await clock.settle()
        await twin.connect()  # the server ends the older session of an address
        await asyncio.wait_for(lost.wait(), 20)
        await clock.settle()
        assert (ven.connected, len(vtn.got(m.RequestEvent))) == (True, 2)
    await twin.close()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"client_secret": "wrong"}, "refuses the password"),
        ({"ca": None}, "certificate verify failed"),
        ({"vtn_fingerprint": "00" * 10}, "not pinned"),
    ],
)
async def test_a_failed_login_is_logged_with_its_cause(server, clock, caplog, options, cause):
    async with new_ven(server, clock, **options) as ven:
        await clock.settle()
        assert not ven.connected
    assert cause in caplog.text
