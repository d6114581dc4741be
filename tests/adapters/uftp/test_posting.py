import asyncio
import base64
import socket
from datetime import timedelta
from types import SimpleNamespace

import aiohttp
import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer
from yarl import URL

from flexadr.adapters.uftp import posting
from flexadr.adapters.uftp.peer import MESSAGE_PATH, ClientCredentials, Peer
from flexadr.core.clock import SimulatedClock
from flexadr.core.errors import InputError
from flexadr.profiles.uftp.parts import Role
from flexadr.profiles.uftp.signing import Identity
from tests.support.uftp_samples import DSO, NOW

KEYS = (Identity.generate(DSO, Role.DSO).public_key,)


@pytest.fixture
async def rig():
    """A server that gives the queued replies and then 200, and tokens for the right secret."""
    rig = SimpleNamespace(replies=[], posts=[], tokens=0, clock=SimulatedClock(NOW))

    async def message(request):
        rig.posts.append((await request.read(), request.headers.get("Authorization")))
        reply = rig.replies.pop(0) if rig.replies else {}
        await asyncio.sleep(reply.pop("delay_s", 0))
        return web.Response(**reply)

    async def token(request):
        login = base64.b64decode(request.headers["Authorization"].removeprefix("Basic "))
        if (login, await request.text()) != (b"id:s%3Acret", "grant_type=client_credentials"):
            return web.Response(status=401, body=login)
        rig.tokens += 1
        return web.json_response({"access_token": f"token-{rig.tokens}", "expires_in": 600})

    def server():
        app = web.Application()
        app.add_routes([web.post("/token", token), web.post("/{path:.*}", message)])
        return TestServer(app)

    async with server() as home, server() as rig.other, aiohttp.ClientSession() as rig.session:
        poster = posting.Poster(rig.session, rig.clock)

        def peer(secret=None):
            login = secret and ClientCredentials(str(home.make_url("/token")), "id", secret)
            return Peer(DSO, Role.DSO, KEYS, str(home.make_url("/")), credentials=login)

        rig.peer = peer
        rig.post = lambda secret=None, attempt=1: poster.post(peer(secret), b"<a/>", attempt)
        yield rig


def redirect(status, location="/moved"):
    return {"status": status, "headers": {"Location": location}}


@pytest.mark.parametrize(
    ("replies", "outcome", "posts"),
    [
        ([], "done", 1),
        *(([{"status": status}], "final", 1) for status in (400, 401, 411)),
        *(([{"status": status}], "retry", 1) for status in (404, 419, 429, 499, 500, 524)),
        ([redirect(302)], "retry", 1),
        ([redirect(303)], "retry", 1),
        ([redirect(307), redirect(308)], "done", 3),
        ([redirect(307)] * 3, "final", 3),
        ([{"status": 307}], "final", 1),
    ],
)
async def test_what_a_status_means(rig, replies, outcome, posts):
    rig.replies += replies
    assert (await rig.post()).outcome == outcome
    assert rig.posts == [(b"<a/>", None)] * posts


async def test_the_java_librarys_duplicate_answer_means_delivered_only_on_a_retry(rig):
    rig.replies += [{"status": 400, "text": "Duplicate message"}] * 2
    assert [(await rig.post(attempt=n)).outcome for n in (1, 2)] == ["final", "done"]


async def test_a_silent_or_absent_peer_is_tried_again_but_not_for_ever(rig):
    rig.replies.append({"delay_s": 0.3})
    poster = posting.Poster(rig.session, rig.clock, timeout_s=0.05)
    assert (await poster.post(rig.peer(), b"")).outcome == "retry"
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        peer = Peer(DSO, Role.DSO, KEYS, f"http://127.0.0.1:{closed.getsockname()[1]}")
        assert (await poster.post(peer, b"")).outcome == "retry"
        assert (await poster.post(peer, b"", posting.MAX_ATTEMPTS)).outcome == "final"


def test_retries_back_off_and_last_about_a_day():
    delays_s = [posting.retry_delay(n).total_seconds() for n in range(1, posting.MAX_ATTEMPTS)]
    assert (delays_s[:4], max(delays_s), round(sum(delays_s) / 3600)) == ([2, 4, 8, 16], 300, 24)


async def test_a_token_is_kept_renewed_and_shown_to_its_own_server_only(rig):
    await asyncio.gather(rig.post("s:cret"), rig.post("s:cret"))
    await rig.clock.advance(timedelta(minutes=9.5))
    rig.replies += [{"status": 401}, redirect(307, str(rig.other.make_url("/")))]
    assert (await rig.post("s:cret")).outcome == "done"
    shown = [header and header.removeprefix("Bearer token-") for _, header in rig.posts]
    assert shown == ["1", "1", "2", "3", None]


async def test_secrets_stay_out_of_what_is_logged(rig):
    refused = await rig.post("hunter2")
    assert (refused.outcome, rig.posts) == ("retry", [])
    assert "hunter2" not in refused.detail + repr(rig.peer("hunter2"))
    rig.replies.append({"status": 500, "text": "bad token-1\nforged line"})
    assert (await rig.post("s:cret")).detail == "HTTP 500: bad [token] forged line"


@pytest.mark.parametrize(
    "url",
    [
        "http://dso.example",
        "http://127.0.0.1.example",
        "ftp://localhost",
        "https://a:b@x.example",
        "",
    ],
)
def test_an_unsafe_address_is_refused_before_any_use(url):
    with pytest.raises(InputError):
        Peer(DSO, Role.DSO, KEYS, url)
    with pytest.raises(InputError):
        ClientCredentials(url, "id", "secret")


def test_a_redirect_may_not_drop_tls_or_turn_inward():
    for location in ("http://dso.example/", "http://127.0.0.1/", "https://localhost/"):
        with pytest.raises(ValueError):
            posting.redirect_target(URL("https://dso.example/"), location)


def test_a_bare_address_gets_the_standard_path():
    assert Peer("DSO.example", Role.DSO, KEYS, "http://[::1]:81").url.endswith(f":81{MESSAGE_PATH}")
