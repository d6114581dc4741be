"""Input past each limit, to a server under a memory cap. Each is refused quickly; it serves on."""

import asyncio
import gzip
import resource
import socket
import zlib
from collections import Counter
from types import SimpleNamespace

import aiohttp
import pytest

from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.codec import encode
from flexadr.profiles.uftp.parts import Role
from flexadr.profiles.uftp.signing import Identity, seal
from tests.support.forked_vtn import BEARER, ForkedVtn
from tests.support.receipts import eventually
from tests.support.scraping import scraped
from tests.support.vtn_rig import XML, ScriptedVen

MIB = 2**20
HEADROOM_BYTES = 512 * MIB  # of address space, beyond what the server has when it is idle
MOST_CPU_S = 3  # of the server's, and so whatever else the machine is doing
GZIP = {"Content-Encoding": "gzip"}
FORM = {"Content-Type": "application/x-www-form-urlencoded"}
MULTIPART = {"Content-Type": "multipart/form-data; boundary=b"}
POLL = encode(messages.Poll(ven_id="$"))
DSO = Identity.generate("dso.example", Role.DSO)
WAYS_IN = {
    "2.0b": ("/OpenADR2/Simple/2.0b/OadrPoll", XML),
    "2.0a": ("/OpenADR2/Simple/EiEvent", XML),
    "3.1": ("/openadr3/3.1.0/events", BEARER),
    "3.0": ("/openadr3/3.0.1/events", BEARER),
    "token": ("/openadr3/3.1.0/auth/token", FORM),
    "uftp": ("/shapeshifter/api/v3/message", {"Content-Type": "text/xml"}),
    "api": ("/api/v1/events", BEARER),
    "meter": ("/api/v1/vens/a/meter", BEARER),
    "console": ("/new-event", BEARER | FORM),
    "login": ("/login", FORM),
}


def bomb(mib):
    """One gzip stream of that much, made without packing it all."""
    packer = zlib.compressobj(9, wbits=31)
    head = packer.compress(b" " * MIB) + packer.flush(zlib.Z_FULL_FLUSH)
    return head + (packer.compress(b" " * MIB) + packer.flush(zlib.Z_FULL_FLUSH)) * (mib - 1)


def in_poll(text):
    return POLL.replace(b"<ei:venID>$</ei:venID>", text)


def numbered(pattern, count, between=b""):
    return between.join(pattern % number for number in range(count))


LAUGHS = (
    b'<!DOCTYPE a [<!ENTITY e0 "ha">'
    + b"".join(b'<!ENTITY e%d "%b">' % (n + 1, b"&e%d;" % n * 10) for n in range(12))
    + b"]><a>&e12;</a>"
)
PART = b'--b\r\nContent-Disposition: form-data; name="f"%b\r\n\r\nx\r\n'
JSON_WAYS = ("3.1", "3.0", "api")
# What is sent, where to, with which further headers, and the statuses that may refuse it.
CASES = {
    "9 MiB": (lambda: b" " * 9 * MIB, WAYS_IN, {}, {413}),
    "2 GiB in gzip": (lambda: bomb(2048), WAYS_IN, GZIP, {400, 413, 415}),
    "deep XML": (lambda: b"<a>" * 90_000, ("2.0b", "2.0a", "uftp", "meter"), {}, {400, 413}),
    "entities": (lambda: LAUGHS, ("2.0b", "2.0a", "uftp", "meter"), {}, {400, 406}),
    "many tags": (lambda: in_poll(b"<a/>" * 1_900_000), ("2.0b",), {}, {413}),
    "tags up to the limit": (lambda: in_poll(b"<a/>" * 499_000), ("2.0b",), {}, {406}),
    "attributes": (
        lambda: POLL.replace(b"<ei:venID", b"<ei:venID" + numbered(b' a%x=""', 600_000)),
        ("2.0b", "uftp"),
        {},
        {400, 406, 413},
    ),
    "attributes up to the limit": (
        lambda: POLL.replace(b"<ei:venID", b"<ei:venID" + numbered(b' a%x=""', 49_900)),
        ("2.0b",),
        {},
        {406},
    ),
    "attributes in UTF-7": (
        lambda: b'<?xml version="1.0" encoding="UTF-7"?><a%b/>' % numbered(b' a%x+AD0-""', 500_000),
        ("2.0b",),
        {},
        {413},
    ),
    "namespaces": (
        lambda: POLL.replace(b"<ei:venID", b"<ei:venID" + numbered(b' xmlns:a%x="u"', 400_000)),
        ("2.0b", "uftp"),
        {},
        {400, 406, 413},
    ),
    "signed, deep": (lambda: seal(b"<a>" * 90_000, DSO), ("uftp",), {}, {400}),
    "signed, many tags": (lambda: seal(b"<a/>" * 1_000_000, DSO), ("uftp",), {}, {400}),
    "deep JSON": (lambda: b'{"a":' + b"[" * 500_000, (*JSON_WAYS, "token"), {}, {400}),
    "many lists": (lambda: b'{"vens":[%b[]]}' % (b"[]," * 1_390_000), JSON_WAYS, {}, {400, 413}),
    "many items": (lambda: b'{"signals":[%b1]}' % (b"1," * 4_000_000), JSON_WAYS, {}, {400, 413}),
    "many keys": (
        lambda: b"{%b}" % numbered(b'"%x":1', 390_000, b","),
        JSON_WAYS[1:],
        {},
        {400, 413},
    ),
    "many faults": (
        lambda: b'{"signals":[%b]}' % b",".join([b'{"values":[%b""]}' % (b'"",' * 9999)] * 32),
        ("api",),
        {},
        {400},
    ),
    "a long number": (lambda: b'{"priority":%b}' % (b"9" * 4_000_000), JSON_WAYS, {}, {400}),
    "a packed meter file": (lambda: bomb(2048), ("meter",), {}, {400}),
    "many fields": (lambda: b"a=1&" * 2_000_000, ("console",), {}, {400, 413}),
    "many parts": (lambda: PART % b"" * 100_000 + b"--b--", ("console",), MULTIPART, {400, 413}),
    "many files": (
        lambda: PART % b'; filename="f"' * 100_000 + b"--b--",
        ("console",),
        MULTIPART,
        {400, 413},
    ),
}


@pytest.fixture(scope="module")
def vtn(tmp_path_factory):
    async def furnish(server):
        peer = {"domain": DSO.domain, "role": "DSO", "public_keys": [DSO.public_key]}
        made = {
            ("POST", "/vens"): {"name": "a"},
            ("PUT", "/usef"): {"domain": "agr.example"},
            ("POST", "/usef/peers"): peer | {"url": f"{server.url}/nobody"},
        }
        async with aiohttp.ClientSession(headers=BEARER) as http:
            for (method, path), body in made.items():
                async with http.request(method, f"{server.url}/api/v1{path}", json=body) as reply:
                    assert reply.ok, await reply.text()

    with ForkedVtn(tmp_path_factory.mktemp("limits") / "vtn", "--rate-limit", 5) as server:
        asyncio.run(furnish(server))
        server.limit(resource.RLIMIT_AS, server.memory_bytes("VmSize") + HEADROOM_BYTES)
        yield server


@pytest.fixture
async def http(vtn):
    logged = len(vtn.log)
    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as session:
        yield session
        async with session.get(f"{vtn.url}/api/v1/vens", headers=BEARER) as reply:
            assert reply.status == 200
    assert "Traceback" not in vtn.log[logged:]


async def post(http, vtn, way, body, headers=()):
    path, usual = WAYS_IN[way]
    async with http.post(vtn.url + path, data=body, headers=usual | dict(headers)) as reply:
        return SimpleNamespace(status=reply.status, text=await reply.text())


@pytest.mark.filterwarnings("ignore:Sending a large body")
@pytest.mark.parametrize("case", CASES)
async def test_what_is_past_a_limit_is_refused_quickly(vtn, http, case):
    make, ways, headers, statuses = CASES[case]
    body, faults = make(), {}
    for way in ways:
        before_s = vtn.cpu_s()
        reply = await post(http, vtn, way, body, headers)
        took_s = vtn.cpu_s() - before_s
        if reply.status not in statuses or took_s > MOST_CPU_S or len(reply.text) > 50_000:
            faults[way] = reply.status, took_s, len(reply.text), reply.text[:200]
    assert not faults


@pytest.mark.parametrize("way", ["2.0b", "3.1", "token", "uftp", "api", "console"])
async def test_bodies_that_never_end_share_a_bounded_room(vtn, http, way):
    path, headers = WAYS_IN[way]
    lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
    head = f"POST {path} HTTP/1.1\r\nHost: x\r\n{lines}Content-Length: {6 * MIB + 1}\r\n\r\n"
    sent, clients = head.encode() + b" " * 6 * MIB, []
    try:
        for _ in range(30):  # 180 MiB in all
            clients.append(socket.create_connection(("127.0.0.1", vtn.port), timeout=30))
            clients[-1].sendall(sent)
        clients[-1].settimeout(10)
        assert clients[-1].recv(12) == b"HTTP/1.1 503"
    finally:
        for client in clients:
            client.close()

    async def has_room_again():
        return (await scraped(vtn.url))["connections"] <= 2

    await eventually(has_room_again)
    assert (await post(http, vtn, "api", b" " * (MIB - 1))).status == 400


async def test_packed_bodies_that_wait_share_that_room_too(vtn, http):
    body = gzip.compress(b"x" * (8 * MIB - 1), 1)
    replies = await asyncio.gather(*(post(http, vtn, "meter", body, GZIP) for _ in range(64)))
    assert {each.status for each in replies} == {400, 503}


async def test_a_ven_or_a_peer_that_is_too_fast_is_held_back_and_no_other(vtn, http):
    async def enrolled(name):
        url = f"{vtn.url}/api/v1/vens"
        async with http.post(url, json={"name": name}, headers=BEARER) as reply:
            return await reply.json()

    async def burst(method, url, **options):
        async def one():
            async with http.request(method, url, **options) as reply:
                return reply.status

        return Counter(await asyncio.gather(*(one() for _ in range(60))))

    await enrolled("b")
    fast, other = (ScriptedVen(http, vtn.openadr2_url, name) for name in "ab")
    assert (await fast.register()).result.ok and (await other.register()).result.ok
    poll = encode(messages.Poll(ven_id=fast.id))
    assert set(await burst("POST", f"{fast.url}/OadrPoll", data=poll, headers=XML)) == {200, 503}
    assert await other.is_idle()

    made = await enrolled("c")
    login = {key: made[key] for key in ("client_id", "client_secret")}
    form = {"grant_type": "client_credentials"} | login
    async with http.post(vtn.url + WAYS_IN["token"][0], data=form) as reply:
        bearer = {"Authorization": f"Bearer {(await reply.json())['access_token']}"}
    for way in ("3.1", "3.0"):
        assert (await burst("GET", vtn.url + WAYS_IN[way][0], headers=bearer))[429] >= 20

    test = (
        b'<TestMessageResponse Version="3.0.0" SenderDomain="dso.example" '
        b'RecipientDomain="agr.example" TimeStamp="2026-03-05T12:00:00Z" '
        b'MessageID="%b" ConversationID="%b"/>' % ((b"11111111-1111-4111-8111-111111111111",) * 2)
    )
    path, headers = WAYS_IN["uftp"]
    statuses = await burst("POST", vtn.url + path, data=seal(test, DSO), headers=headers)
    assert set(statuses) == {200, 429}


async def test_a_thousand_half_open_clients_keep_nobody_waiting(vtn, http):
    starts = [b"", b"POST /OpenADR2/Sim", b"GET /login HTTP/1.1\r\nHost: x\r\n", b"\x16\x03\x01"]
    most = min(1000, resource.getrlimit(resource.RLIMIT_NOFILE)[0] - 100)
    clients = [socket.create_connection(("127.0.0.1", vtn.port)) for _ in range(most)]
    try:
        for number, client in enumerate(clients):
            client.sendall(starts[number % 4])
        assert (await scraped(vtn.url))["connections"] >= most // 2
    finally:
        for client in clients:
            client.close()
