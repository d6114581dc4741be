import gzip
from datetime import timedelta

from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.codec import decode, encode
from flexadr.vtn.bodies import MAX_BODY_BYTES
from tests.support.vtn_rig import XML, Rig, one_worker

GZIP = {"Content-Encoding": "gzip"}


async def post(rig, body, service="OadrPoll", method="POST", headers=None):
    url = f"{rig.vtn.openadr2_url}/{service}"
    async with rig.http.request(method, url, data=body, headers=XML | (headers or {})) as response:
        return response, decode(await response.read())


async def test_bad_requests_get_the_protocols_error_and_the_server_serves_on(rig):
    ven = await rig.ven("a")
    poll = encode(messages.Poll(ven_id=ven.id))
    with_dtd = poll.replace(b"?>", b'?><!DOCTYPE x [<!ENTITY e "text">]>')

    async def in_chunks():
        for _ in range(9):
            yield b" " * 2**20

    for body, options, status, words in [
        (b"", {}, 406, "malformed"),
        (poll[:-9], {}, 406, "malformed"),
        (b"\xff\x00\x01", {}, 406, "malformed"),
        (with_dtd.replace(ven.id.encode(), b"&e;"), {}, 406, "DTD"),
        (poll.replace(b"ei:venID", b"ei:vtnID"), {}, 406, "schema"),
        (poll, {"headers": {"Content-Type": "text/plain"}}, 406, "application/xml"),
        (poll, {"service": "EiNothing"}, 404, "OadrPoll"),
        (poll, {"method": "PUT"}, 501, "POST"),
        (poll, {"service": "EiEvent"}, 200, "OadrPoll"),
        (poll, {"headers": GZIP}, 400, "gzip"),
        (gzip.compress(poll)[:-4], {"headers": GZIP}, 400, "gzip"),
        (poll, {"headers": {"Content-Encoding": "br"}}, 415, "gzip"),
        (in_chunks(), {}, 413, "8 MiB"),
        (gzip.compress(poll + b" " * MAX_BODY_BYTES), {"headers": GZIP}, 413, "8 MiB"),
    ]:
        response, reply = await post(rig, body, **options)
        assert (response.status, reply.result.ok) == (status, False)
        assert words in reply.result.description
        assert await ven.is_idle()


async def test_gzip_goes_both_ways_when_asked_for(rig):
    ven = await rig.ven("a")
    packed = gzip.compress(encode(messages.Poll(ven_id=ven.id)))
    for accepted, used in (("gzip", "gzip"), ("identity", None), ("gzip;q=0, br", None)):
        response, reply = await post(rig, packed, headers=GZIP | {"Accept-Encoding": accepted})
        assert reply.result.ok
        assert response.headers.get("Content-Encoding") == used
        assert response.headers["Accept-Encoding"] == "gzip"
        assert "Content-Length" in response.headers


@one_worker
async def test_the_rate_limit_holds_back_one_ven_and_not_another(tmp_path):
    async with Rig(tmp_path, rate_limit=2) as rig:
        eager, calm = await rig.ven("eager"), await rig.ven("calm")
        poll = encode(messages.Poll(ven_id=eager.id))
        responses = [(await post(rig, poll))[0] for _ in range(12)]
        assert [each.status for each in responses] == [200] * 9 + [503] * 3
        assert responses[-1].headers["Retry-After"] == "1"
        assert await calm.is_idle()
        await rig.clock.advance(timedelta(seconds=1))
        assert await eager.is_idle()


async def test_health_and_the_front_page_need_no_token(rig):
    for path, words in (("/healthz", "ok"), ("/", "/OpenADR2/Simple/2.0b")):
        async with rig.http.get(rig.vtn.url + path) as response:
            assert response.status == 200 and words in await response.text()
