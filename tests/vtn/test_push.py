from contextlib import asynccontextmanager

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer, unused_port

from flexadr.core.errors import InputError
from flexadr.core.times import HOUR, MINUTE
from flexadr.profiles.openadr2.codec import decode
from flexadr.profiles.openadr2.messages import DistributeEvent, RegisterReport
from tests.support.pki import ca_file, identity, pin, ven_files
from tests.support.prosody import PASSWORD, prosody
from tests.support.vtn_rig import NOON, Rig, signal
from tests.support.vtn_sites import SECOND, a_while, shown, site

LATER, SIMPLE = NOON + HOUR, [signal("simple", 1)]


@pytest.fixture
async def rig(tmp_path):
    async with Rig(tmp_path, push_allow="127.0.0.1") as running:
        yield running


@asynccontextmanager
async def listener(answer=lambda request: web.Response()):
    bodies = []

    async def take(request):
        bodies.append(await request.read())
        return answer(request)

    app = web.Application()
    app.router.add_route("*", "/{path:.*}", take)
    async with TestServer(app) as server:
        yield str(server.make_url("")), bodies


async def pushed_ven(rig, address):
    ven = await rig.ven("office")
    assert (await ven.register(http_pull=False, transport_address=address)).result.ok
    return ven


async def follows_an_event(rig, ven):
    await a_while(rig, 2)
    event = await rig.vtn.create_event(LATER, SIMPLE, vens=["office"])
    await a_while(rig, 2)
    assert (await rig.vtn.event(event.id)).responses == {"office": "optIn"}
    assert len(ven.spans(LATER, None)) == 1
    await rig.vtn.cancel_event(event.id)
    await a_while(rig, 2)
    assert (ven.spans(LATER, None), (await rig.vtn.event(event.id)).awaiting) == ([], [])


async def obeys_orders(rig, ven):
    await rig.vtn.request_readings("office")
    await rig.vtn.reregister_ven("office")
    await a_while(rig, 5)
    assert [each.value for each in await rig.vtn.readings("office", point="meter")][:1] == [7]
    await rig.vtn.unregister_ven("office")
    await a_while(rig, 2)
    assert not ven.connected
    with pytest.raises(InputError, match="is not registered"):
        await rig.vtn.reregister_ven("office")


def metered(ven):
    ven.report("meter", unit="kW", every=HOUR, read=lambda: 7)
    return ven


async def test_events_and_orders_are_pushed_at_once_over_signed_mutual_tls(tmp_path):
    own = identity("vtn")
    settings = {"cert": own.cert_file, "key": own.key_file, "ca": ca_file()}
    settings |= {"sign_cert": own.cert_file, "sign_key": own.key_file, "push_allow": "127.0.0.1"}
    async with Rig(tmp_path, **settings) as rig:
        await rig.vtn.add_ven("office", fingerprints=pin("office"))
        address = f"https://127.0.0.1:{unused_port()}"
        async with metered(site(rig, push_url=address, sign=True, **ven_files())) as ven:
            await follows_an_event(rig, ven)
            await obeys_orders(rig, ven)


async def test_a_ven_is_served_over_xmpp_by_its_enrolled_jid_alone(tmp_path):
    with prosody(tmp_path) as server:
        settings = {"xmpp_jid": "vtn@localhost/oadr", "xmpp_password": PASSWORD, "ca": ca_file()}
        login = {"client_secret": PASSWORD, "ca": ca_file(), "xmpp_server": server.address}
        async with Rig(tmp_path / "vtn", xmpp_server=server.address, **settings) as rig:
            await rig.vtn.add_ven("office", jid="Office@localhost")
            await rig.clock.settle()
            url = "xmpp:vtn@localhost/oadr"
            async with site(rig, url=url, client_id="other@localhost", **login) as impostor:
                await rig.clock.settle()
                assert not (impostor.connected or (await shown(rig))["registered"])
            async with metered(site(rig, url=url, client_id="office@localhost", **login)) as ven:
                await follows_an_event(rig, ven)
                await obeys_orders(rig, ven)


async def test_a_profile_a_ven_is_pushed_to_where_the_operator_says(rig):
    await rig.vtn.add_ven("office", ven_id="office")
    with pytest.raises(InputError, match="--push-allow"):
        await rig.vtn.change_ven("office", push_url="https://site.example")
    address = f"http://127.0.0.1:{unused_port()}"
    async with site(rig, protocol="2.0a", push_url=address) as ven:
        await rig.vtn.change_ven("office", push_url=address)
        await follows_an_event(rig, ven)


async def test_by_default_nothing_is_pushed_anywhere(tmp_path):
    async with Rig(tmp_path) as rig, listener() as (address, bodies):
        ven = await rig.ven("office")
        refusal = (await ven.register(http_pull=False, transport_address=address)).result
        await rig.vtn.create_event(LATER, SIMPLE, vens=["office"])
        await a_while(rig)
    assert (refusal.code, "--push-allow" in refusal.description, bodies) == (451, True, [])


async def test_an_address_taken_off_the_list_gets_no_more(rig):
    async with listener() as (address, bodies):
        ven = await pushed_ven(rig, address)
        assert (await ven.poll()).result.code == 451
        rig.settings["push_allow"] = ()
        await rig.restart()
        await rig.vtn.create_event(LATER, SIMPLE, vens=["office"])
        await a_while(rig, 5)
    assert bodies == [] and "--push-allow" in (await shown(rig))["push_fault"]


async def test_a_redirect_is_not_followed(rig):
    async with (
        listener() as (elsewhere, redirected),
        listener(lambda _: web.Response(status=307, headers={"Location": elsewhere})) as (
            address,
            _,
        ),
    ):
        await pushed_ven(rig, address)
        await rig.vtn.create_event(LATER, SIMPLE, vens=["office"])
        await a_while(rig, 5)
    assert redirected == [] and "HTTP 307" in (await shown(rig))["push_fault"]


async def test_a_failed_push_backs_off_outlasts_a_restart_and_brings_the_latest_version(rig):
    status = 503
    async with listener(lambda _: web.Response(status=status)) as (address, bodies):
        await pushed_ven(rig, address)
        event = await rig.vtn.create_event(LATER, SIMPLE, vens=["office"], response_required=False)
        await a_while(rig, 20)
        assert len(bodies) == 5
        await rig.vtn.change_event(event.id, priority=2)
        await rig.clock.settle()
        assert len(bodies) == 6
        await rig.restart()
        await rig.clock.settle()
        status = 200
        bodies.clear()
        await rig.clock.advance(10 * MINUTE)
    (message,) = map(decode, bodies)
    assert isinstance(message, DistributeEvent) and message.result is None
    assert [each.modification_number for each in message.events] == [1]


async def test_an_unanswered_cancellation_is_pushed_again_but_not_back_to_back(rig):
    async with listener() as (address, bodies):
        await pushed_ven(rig, address)
        event = await rig.vtn.create_event(LATER, SIMPLE, vens=["office"])
        await rig.clock.advance(SECOND)
        await rig.vtn.cancel_event(event.id)
        await a_while(rig, 25)
    assert [decode(each).events[0].status for each in bodies] == ["far", *["cancelled"] * 3]


async def test_a_ven_that_fails_on_reports_and_answers_in_plain_text_gets_each_event_once(rig):
    def answer(request):
        return web.Response(status=200 if request.path.endswith("EiEvent") else 500, text="OK")

    async with listener(answer) as (address, bodies):
        ven = await pushed_ven(rig, address)
        await ven.send(RegisterReport(request_id="q", ven_id=ven.id))
        await a_while(rig, 40)
        await rig.vtn.create_event(LATER, SIMPLE, vens=["office"], response_required=False)
        await rig.clock.settle()
        assert isinstance(decode(bodies[-1]), DistributeEvent)
        await rig.clock.advance(5 * MINUTE)
    assert sum(isinstance(decode(each), DistributeEvent) for each in bodies) == 1
