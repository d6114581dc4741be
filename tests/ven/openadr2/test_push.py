import pytest
from aiohttp import ClientError, ClientSession
from aiohttp.test_utils import unused_port

from flexadr import InputError, Ven
from flexadr.adapters.security.tls import client_context
from flexadr.profiles.openadr2 import messages as m
from flexadr.profiles.openadr2.codec import encode
from flexadr.profiles.openadr2.events import event_to_wire
from flexadr.profiles.openadr2.schema import MAX_BYTES
from tests.support.made_up_events import NOON, event, minutes
from tests.support.pki import ca_file, identity, ven_files
from tests.support.scripted_vtn import ScriptedVtn, report_request

LIST = m.DistributeEvent(request_id="p", vtn_id="vtn", events=(event_to_wire(event(), NOON),))


@pytest.fixture
def address():
    return f"http://127.0.0.1:{unused_port()}"


@pytest.fixture
async def pushed(scripted, clock, address):
    ven = Ven(scripted.url, name="office", clock=clock, push_url=address)
    ven.report("meter", unit="kW", every=minutes(1), read=lambda: 2)
    async with ven:
        await clock.settle()
        yield ven


@pytest.mark.parametrize("path", ["", "/OpenADR2/Simple/2.0b"])
async def test_rules_51_and_402_events_are_pushed_and_never_polled(
    pushed, scripted, clock, address, path
):
    assert await scripted.push(address + path, LIST) is None
    await clock.advance(minutes(14))
    [registration] = scripted.got(m.CreatePartyRegistration)
    assert (registration.http_pull, registration.transport_address) == (False, address)
    assert (scripted.answers(), scripted.got(m.Poll)) == ([("e", 0, "optIn", 200)], [])


async def test_a_lost_push_is_made_up_for(pushed, scripted, clock):
    scripted.events = LIST.events
    await clock.advance(minutes(15))
    assert scripted.answers() == [("e", 0, "optIn", 200)]


async def test_report_requests_are_answered_in_the_reply(pushed, scripted, clock, address):
    create = m.CreateReport(request_id="c", requests=(report_request("telemetry-meter", "meter"),))
    assert (await scripted.push(address, create)).pending == ("request",)
    await clock.advance(minutes(1))
    cancel = m.CancelReport(request_id="", report_request_ids=("request",), report_to_follow=True)
    assert (await scripted.push(address, cancel)).result.ok
    await clock.advance(minutes(3))
    assert len(scripted.got(m.UpdateReport)) == 3  # the last by rule 345, though nothing is new


async def test_rules_400_to_407_the_vtn_renews_and_cancels_the_registration(
    pushed, scripted, address
):
    for ven_id, code in (("ven-2", 452), ("ven-1", 200)):
        answer = await scripted.push(address, m.RequestReregistration(ven_id=ven_id))
        assert answer.result.code == code
    assert [each.ven_id for each in scripted.got(m.CreatePartyRegistration)] == ["", "ven-1"]
    cancel = m.CancelPartyRegistration(request_id="c", registration_id="reg-1")
    assert (await scripted.push(address, cancel)).result.ok
    assert (await scripted.push(address, LIST), pushed.connected) == (503, False)


async def test_rule_407_the_ven_cancels_and_stays_away(ven, scripted, clock):
    scripted.distribute(event())
    async with ven:
        await clock.settle()
        ven.unregister()
        await clock.advance(minutes(60))
        assert (ven.connected, ven.ven_id, ven.spans(NOON, None)) == (False, None, [])
    assert scripted.received[-1].registration_id == "reg-1"
    assert isinstance(scripted.received[-1], m.CancelPartyRegistration)


async def test_rules_23_and_33_a_vens_request_gets_459(pushed, scripted, address):
    answer = await scripted.push(address, m.RequestEvent(request_id="q", ven_id="ven-1"))
    assert (answer.result.code, answer.result.request_id) == (459, "q")


async def test_a_bad_request_gets_its_http_status(pushed, address):
    good, xml = encode(LIST), "application/xml"
    cases = [
        ("GET", "EiEvent", xml, good, 501),
        ("POST", "OadrPoll", xml, good, 404),
        ("POST", "EiReport", xml, good, 404),
        ("POST", "EiEvent", "text/plain", good, 406),
        ("POST", "EiEvent", xml, b"<oops", 406),
        ("POST", "EiEvent", xml, bytearray(MAX_BYTES + 1), 413),
    ]
    async with ClientSession() as http:
        for method, service, kind, body, status in cases:
            url, headers = f"{address}/{service}", {"Content-Type": kind}
            async with http.request(method, url, data=body, headers=headers) as reply:
                assert reply.status == status
    assert pushed.spans(NOON, None) == []


async def test_over_tls_only_the_pinned_vtn_can_push(scripted, clock, address):
    address = address.replace("http", "https")
    async with Ven(scripted.url, name="a", clock=clock, push_url=address, **ven_files()) as ven:
        await clock.settle()
        for stranger in (None, identity("other")):
            with pytest.raises(ClientError):
                await scripted.push(address, LIST, client_context(stranger, ca_file()))
        assert ven.spans(NOON, None) == []
        await scripted.push(address, LIST, client_context(identity("vtn"), ca_file()))
        assert ven.spans(NOON, None)


async def test_a_port_in_use_is_an_error_at_the_start(pushed, scripted, clock, address):
    with pytest.raises(InputError, match="cannot listen"):
        await Ven(scripted.url, name="second", clock=clock, push_url=address).run()


async def test_rule_64_a_2_0a_ven_answers_before_it_asks_again(clock):
    async with ScriptedVtn(clock, profile="2.0a") as vtn:
        vtn.distribute(event())
        async with Ven(vtn.origin, name="office", protocol="2.0a", clock=clock) as ven:
            await clock.advance(minutes(1 / 6))
            with pytest.raises(InputError, match="needs protocol"):
                ven.schedule("optOut", [(NOON, None)])
    assert [type(each) for each in vtn.received] == [m.RequestEvent, m.CreatedEvent] * 2
    assert (vtn.paths, vtn.received[0].ven_id) == ({"/OpenADR2/Simple/EiEvent"}, "office")
    assert not any(b"schemaVersion" in body or b"oadrPayload" in body for body in vtn.bodies)
    assert ven.spans(NOON, None)


async def test_a_2_0a_ven_takes_pushes(clock, address):
    async with (
        ScriptedVtn(clock, profile="2.0a") as vtn,
        Ven(vtn.origin, name="office", protocol="2.0a", clock=clock, push_url=address),
    ):
        await clock.settle()
        await vtn.push(f"{address}/OpenADR2/Simple", LIST)
    assert vtn.answers() == [("e", 0, "optIn", 200)]
