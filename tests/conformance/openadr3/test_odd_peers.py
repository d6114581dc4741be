"""Whatever a peer sends, a run ends with verdicts, and nothing goes where it should not."""

import json
import random

import pytest

from flexadr.conformance import wire
from flexadr.conformance.case import Options, run_cases
from flexadr.conformance.openadr3.ven.played_vtn import PlayedVtn, VenSettings
from flexadr.conformance.openadr3.vtn.played_clients import PlayedClients
from flexadr.conformance.openadr3.vtn.run import SUITE, check_vtn
from flexadr.conformance.openadr3.vtn.settings import Credentials, VtnSettings
from flexadr.core.clock import SimulatedClock
from flexadr.core.errors import InputError, RefusedError
from tests.support.conform_faults import driven
from tests.support.vtn_rig import NOON

URL = "http://127.0.0.1:1/openadr3/3.1.0"  # never connected to
MEMBERS = "clientID programID targets status detail objectType venName resources objectOperations"
TOKENS = VtnSettings(None, *[Credentials(token="a-token")] * 3)
WITH_SECRET = VtnSettings(logic=Credentials("logic", "hush-hush"))


def junk(draw):
    odd = [None, 7, "", "..", [], {}, [[]], [{}], {"a": 1}]
    body = {"id": draw.choice(["a", "a", "..", ""])} | {
        n: draw.choice(odd) for n in MEMBERS.split()
    }
    return json.dumps(draw.choice([body, body, body, [body], *odd[:2]])).encode()


async def run_against(transport, settings, *only):
    clock, options = SimulatedClock(NOON), Options(only)
    tester = PlayedClients(URL, transport, settings, clock)
    tester.listener.origin = "http://127.0.0.1:1"
    return await driven(clock, run_cases(SUITE.select(options), tester, options))


async def test_a_vtn_that_answers_with_junk_gets_verdicts_and_no_collection_is_deleted():
    draw, deleted = random.Random(1), set()

    async def transport(request):
        deleted.update([request.url.rpartition("/")[2]] if request.method == "DELETE" else [])
        return wire.Reply(draw.choice([200] * 6 + [201, 400]), {}, junk(draw))

    verdicts = await run_against(transport, TOKENS)
    assert len(verdicts) == len(SUITE.cases)
    assert [each.detail for each in verdicts if "make sense" in each.detail] == []
    assert deleted == {"a", "%252E%252E"}


async def test_a_secret_does_not_follow_a_token_url_to_another_server():
    asked = []

    async def transport(request):
        asked.append(request.url)
        return wire.Reply(200, {}, b'{"tokenURL": "https://issuer.example/token"}')

    [verdict] = await run_against(transport, WITH_SECRET, "auth.token")
    assert (verdict.result, asked) == ("skip", [f"{URL}/auth/server"])
    assert "--token-url" in verdict.detail


async def test_a_silent_vtn_is_given_up_after_three_tries():
    asked = []

    async def transport(request):
        asked.append(request)
        raise wire.NoReplyError("no reply came")

    await run_against(transport, TOKENS)
    assert len(asked) == 3


async def test_credentials_do_not_leave_the_host_unencrypted(monkeypatch):
    monkeypatch.setattr(wire, "connected", None)
    with pytest.raises(InputError, match="only over https"):
        await check_vtn("http://vtn.example/openadr3/3.1.0", WITH_SECRET)


async def test_a_server_without_programs_is_no_vtn():
    async def absent(request):
        return wire.Reply(404)

    async with wire.serving(absent) as origin:
        with pytest.raises(RefusedError, match="has no /programs"):
            await check_vtn(origin)


async def test_a_ven_that_sends_junk_is_answered_and_called_back_only_on_loopback():
    draw, vtn = random.Random(1), PlayedVtn(None, VenSettings(), SimulatedClock(NOON))
    for _ in range(300):
        kind = draw.choice(
            ["reports", "vens", "resources", "subscriptions", "events", "auth/token"]
        )
        url = f"/openadr3/3.1.0/{kind}{draw.choice(['', '', '/x', '?limit=-1', '?skip=%ff'])}"
        request = wire.Request(draw.choice(["GET", "POST", "PUT", "DELETE"]), url, {}, junk(draw))
        assert (await vtn.answer(request)).status < 500
        vtn.uses_tokens = False
    entry = {"objects": ["EVENT"], "callbackUrl": "https://site.example/hook"}
    vtn.store.put("subscription", {"objectOperations": [entry]})
    assert vtn.callbacks() == []
