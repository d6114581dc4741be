"""What must not get through, and what must get through in the end."""

import asyncio

import pytest
from aiohttp import web

from flexadr.adapters.uftp.peer import MESSAGE_PATH
from flexadr.core.errors import InputError
from flexadr.core.times import HOUR, MINUTE
from flexadr.profiles.uftp import codec
from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp.parts import PowerIsp, Role
from flexadr.profiles.uftp.signing import Identity, seal
from flexadr.vtn.server import Vtn
from tests.adapters.uftp.test_discovery import OLD, NameServer
from tests.support.trading_rig import AGR, DSO, POINT, START, trading
from tests.support.uftp_samples import changed
from tests.support.vtn_rig import NOON, one_worker


async def post(market, body, content_type="text/xml"):
    headers = {"Content-Type": content_type}
    async with market.rig.http.post(market.agr.url, data=body, headers=headers) as response:
        await market.clock.settle()
        return response.status


async def state(market):
    return await market.vtn.trades(), await market.rig.api("GET", "/events")


def order_on(market, offer, **fields):
    (option,) = offer.options
    return m.FlexOrder(
        **market.dso.header(market.agr, offer.conversation_id)
        | market.dso.market.flex_header(offer.period, POINT)
        | {"flex_offer_message_id": offer.message_id, "order_reference": "o-1"}
        | {"price": option.price, "currency": "EUR", "isps": option.isps}
        | fields
    )


@pytest.fixture
async def offer(market):
    await market.add_site("a")
    await market.vtn.set_offer_rules()
    return (await market.dso.offers(await market.request(-5)))[0]


async def test_forged_and_malformed_messages_get_their_status_and_change_nothing(market, offer):
    order, me = order_on(market, offer), market.dso.identity
    before = await state(market), await market.rig.api("GET", "/usef/messages")
    off_schema = codec.encode(order).replace(b'Power="-5000"', b'Power="lots"')
    for status, body, content_type in [
        (401, seal(order, Identity.generate(DSO, Role.DSO)), "text/xml"),
        (419, seal(order, Identity.generate("other.example", Role.DSO)), "text/xml"),
        (400, seal(off_schema, me), "text/xml"),
        (400, codec.encode(order), "text/xml"),
        (400, seal(order, me), "text/plain"),
    ]:
        assert await post(market, body, content_type) == status
    assert before == (await state(market), await market.rig.api("GET", "/usef/messages"))


async def test_messages_that_break_a_rule_are_rejected_and_change_nothing(market, offer):
    async def reason(message):
        before = await state(market)
        assert await post(market, seal(message, market.dso.identity)) == 200
        assert await state(market) == before
        return market.dso.exchanges[-1].message.rejection_reason

    for expected, fields in {
        "Unknown Recipient": {"recipient_domain": "other.example"},
        "Invalid Sender": {"sender_domain": "other.example"},
        "Invalid congestion point": {"congestion_point": "ean.999999999999"},
        "Unknown reference": {"conversation_id": offer.message_id},
        "Price mismatch": {"price": 99},
        "ISP mismatch": {"isps": (PowerIsp(start=1 + offer.options[0].isps[0].start, power=-1),)},
    }.items():
        assert (await reason(order_on(market, offer, **fields))).startswith(expected)
    (request,) = market.dso.standing(m.FlexRequest)
    late = changed(request, **market.dso.header(market.agr), expiration_date_time=NOON)
    assert (await reason(late)).startswith("ExpirationDateTime out of bounds")

    order = await market.dso.send(market.agr, order_on(market, offer))
    await market.clock.settle()
    assert await reason(order) == "Already Submitted"
    assert await reason(changed(order, order_reference="o-2")) == "Duplicate Identifier"
    assert (await reason(order_on(market, offer))).startswith("Flexibility procured")
    assert len((await state(market))[1]["items"]) == 1


async def test_an_expired_offer_cannot_be_ordered(market, offer):
    await market.run_until(NOON + MINUTE)
    market.dso.patience = HOUR
    await market.clock.advance_to(START)
    answer = await market.dso.answer(await market.dso.send(market.agr, order_on(market, offer)))
    assert "Reference message" in answer.rejection_reason
    assert not (await state(market))[1]["items"]


@one_worker
async def test_a_peer_over_its_rate_is_told_to_wait(tmp_path):
    async with trading(tmp_path, rate_limit=1) as market:
        tests = (m.TestMessage(**market.dso.header(market.agr)) for _ in range(11))
        statuses = [await post(market, seal(each, market.dso.identity)) for each in tests]
    assert statuses == [200] * 10 + [429]


async def test_the_outbox_keeps_order_through_an_outage_and_a_restart_with_a_token(market):
    arrived, is_up = [], False

    async def grant(request):
        return web.json_response({"access_token": "t-1", "expires_in": 86_400})

    async def take(request):
        if is_up:
            arrived.append((request.headers["Authorization"], await request.text()))
        return web.Response(status=200 if is_up else 503)

    app = web.Application()
    app.add_routes([web.post("/token", grant), web.post(MESSAGE_PATH, take)])
    runner = web.AppRunner(app)
    await runner.setup()
    try:
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        url = f"http://127.0.0.1:{runner.addresses[0][1]}"
        peer = {"domain": "broker.example", "role": "DSO", "public_keys": [OLD.public_key]}
        login = {"token_url": f"{url}/token", "client_id": "us", "client_secret": "s3cret"}
        added = await market.rig.api("POST", "/usef/peers", peer | login | {"url": url})
        for _ in range(3):
            await market.rig.api("POST", "/usef/peers/DSO:broker.example/test")
        await market.dso.accepted(await market.request())  # another peer is not held up
        await market.clock.advance(MINUTE)
        queued = (await market.rig.api("GET", "/usef/messages?state=queued"))["items"]
        assert [each["remark"] for each in queued] == ["HTTP 503", "", ""]
        await market.restart()
        is_up = True
        await market.clock.advance(5 * MINUTE)
    finally:
        await runner.cleanup()
    kept = [await market.rig.api("GET", f"/usef/messages/{each['key']}") for each in queued]
    assert arrived == [("Bearer t-1", each["signed"]) for each in kept]
    assert "s3cret" not in str(added)
    assert b"s3cret" not in b"".join(f.read_bytes() for f in market.rig.data.glob("vtn.db*"))


async def test_a_peers_key_comes_from_dns(market):
    listen = asyncio.get_running_loop().create_datagram_endpoint
    transport, _ = await listen(NameServer, ("127.0.0.1", 0))
    try:
        port = transport.get_extra_info("sockname")[1]
        await market.vtn.init_usef(AGR, resolver=f"127.0.0.1#{port}")
        entry = {"domain": DSO, "role": "DSO", "url": market.dso.url}
        await market.rig.api("POST", "/usef/peers", entry)
        greeting = m.TestMessage(**market.dso.header(market.agr))
        assert await post(market, seal(greeting, market.dso.identity)) == 401
        assert await post(market, seal(greeting, OLD)) == 200
        assert market.dso.standing(m.TestMessageResponse)
    finally:
        transport.close()


async def test_the_key_is_private_and_made_once(tmp_path):
    async with Vtn(tmp_path, port=0) as vtn:
        first = await vtn.init_usef(AGR)
    async with Vtn(tmp_path, port=0) as vtn:
        assert (await vtn.init_usef(AGR)).public_keys == first.public_keys
    file = tmp_path / "uftp-secrets.json"
    assert file.stat().st_mode & 0o777 == 0o600
    file.write_text('{"format": 2}')
    with pytest.raises(InputError, match="newer flexadr"):
        await Vtn(tmp_path, port=0).__aenter__()
