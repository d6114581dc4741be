import asyncio
import base64
import gzip
from unittest.mock import Mock

import pytest
from aiohttp.http_parser import HttpRequestParser
from hypothesis import given, settings
from hypothesis import strategies as st

from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.codec import decode, encode
from flexadr.vtn import app, bodies
from flexadr.vtn.connections import Limits
from flexadr.vtn.heads import plain_head
from flexadr.vtn.openadr2 import packing
from tests.support.vtn_rig import NOON, Rig, signal

HEALTH = b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n"
POLL_HEAD = (
    b"POST /OpenADR2/Simple/2.0b/OadrPoll HTTP/1.1\r\nHost: x\r\nContent-Type: application/xml\r\n"
)


def poll(ven_id, more=b""):
    body = encode(messages.Poll(ven_id=ven_id))
    return b"%b%bContent-Length: %d\r\n\r\n%b" % (POLL_HEAD, more, len(body), body)


def chunked_poll(ven_id):
    body = encode(messages.Poll(ven_id=ven_id))
    return b"%bTransfer-Encoding: chunked\r\n\r\n%x\r\n%b\r\n0\r\n\r\n" % (
        POLL_HEAD,
        len(body),
        body,
    )


class Client:
    async def open(self, rig):
        port = int(rig.vtn.url.rpartition(":")[2])
        self.reader, self.writer = await asyncio.open_connection("127.0.0.1", port)
        return self

    async def reply(self):
        head = await asyncio.wait_for(self.reader.readuntil(b"\r\n\r\n"), 10)
        length = int(head.partition(b"Content-Length: ")[2].split()[0])
        return int(head.split()[1]), await self.reader.readexactly(length)

    async def ask(self, request):
        self.writer.write(request)
        return await self.reply()

    async def rest(self):
        """Waits for the server to close."""
        try:
            return await asyncio.wait_for(self.reader.read(), 10)
        except ConnectionError:
            return b""


@pytest.fixture
async def connect():
    clients = []

    async def opened(rig):
        clients.append(await Client().open(rig))
        return clients[-1]

    yield opened
    for each in clients:
        each.writer.close()


async def test_replies_keep_their_order_however_requests_are_mixed_and_cut(rig, connect):
    ven = await rig.ven("a")
    requests = [poll(ven.id), HEALTH, poll(ven.id), poll("nobody"), HEALTH, chunked_poll(ven.id)]
    stream = b"".join([*requests, poll(ven.id, b"Connection: close\r\n")])
    for size in (len(stream), 301, 23):
        client = await connect(rig)
        for first in range(0, len(stream), size):
            client.writer.write(stream[first : first + size])
            await asyncio.sleep(0)
        replies = [(await client.reply())[1] for _ in range(7)]
        codes = ["ok" if b'"ok"' in each else decode(each).result.code for each in replies]
        assert codes == [200, "ok", 200, 463, "ok", 200, 200]
        assert await client.rest() == b""
    assert bodies.ROOM.taken == 0


async def test_a_request_whose_length_is_in_doubt_is_refused(rig, connect):
    ven = await rig.ven("a")
    for more in (b"Content-Length: 3\r\n", b"Transfer-Encoding: chunked\r\n", b"Bad : x\r\n"):
        client = await connect(rig)
        assert (await client.ask(poll(ven.id, more)))[0] == 400
        assert await client.rest() == b""


NAMES = ["Host", "content-length", "Content-Length", "Connection", "Authorization", "A", "A ", " A"]
VALUES = ["x", " 3", "3 ", "03", "+3", "3,3", " close", " Basic eDp5", "", "\n", "\t3", "\x00"]


@settings(max_examples=250, derandomize=True, deadline=None)
@given(
    st.sampled_from(["/", "/a?b#c", "//", "*", "/ a"]),
    st.lists(st.tuples(st.sampled_from(NAMES), st.sampled_from(VALUES)), max_size=2),
)
def test_aiohttp_reads_each_plain_head_in_the_same_way(target, more):
    raw = "\r\n".join([f"POST {target} HTTP/1.1", "Host: x", *map(":".join, more)]).encode()
    head, authorization = plain_head(raw)
    if head is None:
        return
    parser = HttpRequestParser(Mock(), Mock(), 2**16)
    following = b"" if head.closes else HEALTH
    (first, body), *rest = parser.feed_data(raw + b"\r\n\r\n" + b"x" * head.length + following)[0]
    assert body.is_eof() and [each.path for each, _ in rest] == ["/healthz"] * (not head.closes)
    assert (first.path, first.should_close) == (head.target, head.closes)
    headers = {name.lower(): value.strip() for name, value in first.headers.items()}
    assert headers.pop("authorization", None) == authorization
    assert headers == {k: v for k, v in head.headers.items() if k != "authorization"}


async def test_slow_and_silent_clients_are_closed_while_others_are_served(
    tmp_path, monkeypatch, connect
):
    monkeypatch.setattr(app, "limits_for", lambda _: Limits(100, 0.6, 0.3, 0.3))
    async with Rig(tmp_path) as rig:
        ven = await rig.ven("a")
        openings = [b"", POLL_HEAD, poll(ven.id)[:-9], chunked_poll(ven.id)[:-20], HEALTH]
        clients = [await connect(rig) for _ in openings]
        for client, opening in zip(clients, openings, strict=True):
            client.writer.write(opening)
        dripping, steady = await connect(rig), await connect(rig)
        dripping.writer.write(POLL_HEAD + b"X: ")
        ending = asyncio.create_task(dripping.rest())
        while not ending.done():
            dripping.writer.write(b"x")
            assert (await steady.ask(poll(ven.id)))[0] == 200
            await asyncio.sleep(0.02)
        statuses = [(await each.rest())[9:12] for each in clients]
        assert statuses == [b"", b"408", b"408", b"", b"200"]
    assert bodies.ROOM.taken == 0


async def test_a_client_that_never_reads_is_held_back_and_dropped(tmp_path, monkeypatch, connect):
    monkeypatch.setattr(app, "limits_for", lambda _: Limits(100, 60, 0.3, 0.3))
    async with Rig(tmp_path) as rig:
        ven = await rig.ven("a")
        await rig.vtn.create_event(NOON, [signal("simple", *[1] * 500)], vens=["a"])
        body = encode(messages.RequestEvent(request_id="1", ven_id=ven.id))
        head = POLL_HEAD.replace(b"OadrPoll", b"EiEvent")
        request = b"%bContent-Length: %d\r\n\r\n%b" % (head, len(body), body)
        client = await connect(rig)
        with pytest.raises(ConnectionError):
            async with asyncio.timeout(20):
                for _ in range(1000):
                    client.writer.write(request * 100)
                    await client.writer.drain()


async def test_at_the_limit_the_longest_idle_connection_makes_room(tmp_path, monkeypatch, connect):
    monkeypatch.setattr(app, "limits_for", lambda _: Limits(3, 60))
    async with Rig(tmp_path) as rig:
        clients = []
        for _ in range(4):
            clients.append(await connect(rig))
            assert (await clients[-1].ask(HEALTH))[0] == 200
        assert await clients[0].rest() == b""
        assert [(await each.ask(HEALTH))[0] for each in clients[1:]] == [200] * 3


async def test_bodies_on_their_way_share_a_bounded_room(rig, monkeypatch, connect):
    monkeypatch.setattr(bodies, "MAX_ARRIVING_BYTES", 50_000)
    client = await connect(rig)
    status, reply = await client.ask(POLL_HEAD + b"Content-Length: 99999\r\n\r\n" + b" " * 60_000)
    assert (status, decode(reply).result.code, bodies.ROOM.taken) == (503, 469, 0)


async def test_a_repeated_poll_sees_each_change_at_once(rig, connect):
    credentials = await rig.vtn.add_ven("a")
    ven, client = rig.stranger("a"), await connect(rig)
    await ven.register()
    login = base64.b64encode(f"{credentials.client_id}:{credentials.client_secret}".encode())
    request = poll(ven.id, b"Authorization: Basic %b\r\n" % login)

    async def after_idling(change):
        for _ in range(2):
            assert decode((await client.ask(request))[1]).result.ok
        await change
        status, reply = await client.ask(request)
        return status, decode(reply)

    making = rig.vtn.create_event(NOON, [signal("simple", 1)], vens=["a"])
    assert len((await after_idling(making))[1].events) == 1
    _, reply = await after_idling(rig.vtn.reregister_ven("a"))
    assert isinstance(reply, messages.RequestReregistration)
    _, reply = await after_idling(rig.vtn.change_ven("a", suspended=True))
    assert (reply.result.code, "suspended" in reply.result.description) == (463, True)
    await rig.vtn.change_ven("a", suspended=False)
    await client.ask(request)
    assert (await after_idling(rig.api("POST", "/vens/a/secret")))[0] == 401

    traffic = rig.vtn._services.roster.traffic
    assert traffic.idle_polls(ven.id) >= 8
    oldest_first = [(each.received, each.sent, each.code) for each in traffic.recent(ven.id)][::-1]
    assert oldest_first[:4] == [
        ("oadrCreatePartyRegistration", "oadrCreatedPartyRegistration", 200),
        ("oadrPoll", "oadrDistributeEvent", 200),
        ("oadrPoll", "oadrRequestReregistration", 200),
        ("oadrPoll", "oadrResponse", 463),
    ]


MARKS = [b"</ei:eventStatus>", b"</strm:intervals>", b"ID>v", b"xmlns", b"><", b"ab" * 40_000]


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(MARKS) | st.binary(max_size=9), max_size=9).map(b"".join))
def test_any_reply_survives_being_packed_in_pieces(body):
    assert gzip.decompress(packing.gzip(body)) == body
