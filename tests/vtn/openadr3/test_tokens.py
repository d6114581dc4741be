import base64
import json
from contextlib import asynccontextmanager
from dataclasses import replace

import jwt
import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer
from cryptography.hazmat.primitives.asymmetric import ec

from flexadr.core.errors import InputError
from flexadr.core.times import HOUR, MINUTE
from flexadr.vtn.openadr3.settings import read_settings
from tests.support.openadr3_rig import Client, Rig3, event, report, subscription
from tests.support.vtn_rig import NOON, one_worker, signal


async def test_a_token_is_given_by_form_or_basic_and_outlasts_a_restart_but_not_its_hour(rig):
    made = await rig.vtn.add_client("pricing")
    basic = base64.b64encode(f"{made.client_id}:{made.client_secret}".encode()).decode()
    options = {"data": {"grant_type": "client_credentials"}}
    options["headers"] = {"Authorization": f"Basic {basic}"}
    status, reply = await Client(rig).send("POST", "auth/token", **options)
    assert (status, reply["token_type"], reply["expires_in"]) == (200, "Bearer", 3600)
    clients = [Client(rig, reply["access_token"]), await rig.log_in(made)]
    await rig.restart()
    for number, client in enumerate(clients):
        await client.post("programs", {"programName": f"p{number}"})
    assert all(made.client_secret.encode() not in f.read_bytes() for f in rig.data.glob("vtn.db*"))
    await rig.clock.advance(HOUR)
    assert "expired" in (await clients[0].get("programs", 401))["detail"]


async def test_a_wrong_token_request_gets_an_oauth_error(rig):
    made = await rig.vtn.add_ven("a")
    cases = [
        ({"client_secret": "guess"}, 401, "invalid_client"),
        ({"client_id": "nobody"}, 401, "invalid_client"),
        ({"client_secret": ""}, 400, "invalid_request"),
        ({"grant_type": "password"}, 400, "unsupported_grant_type"),
        ({"scope": "write_events"}, 400, "invalid_scope"),
    ]
    for fields, status, code in cases:
        found, reply = await rig.ask_token(made, **fields)
        assert (found, reply["error"]) == (status, code)


async def test_a_token_that_the_vtn_did_not_issue_gets_401(rig):
    body, _, signature = (await rig.site("a")).token.partition(".")
    claims = base64.urlsafe_b64decode(body + "==").replace(b"write_vens", b"write_events")
    raised = base64.urlsafe_b64encode(claims).decode().rstrip("=")
    for token in ("nonsense", f"{body}.", f"{raised}.{signature}", "ü"):
        client = Client(rig, token)
        await client.get("events", 401)
        assert client.headers["WWW-Authenticate"].startswith("Bearer")


async def test_renewing_a_secret_or_removing_a_client_ends_its_tokens(rig, listener):
    for path, add in (("/clients/a", rig.vtn.add_client), ("/vens/a", rig.vtn.add_ven)):
        before = await rig.log_in(await add("a"))
        secret = (await rig.api("POST", f"{path}/secret"))["client_secret"]
        await before.get("events", 401)
        assert (await rig.ask_token(before.credentials))[0] == 401
        after = await rig.log_in(replace(before.credentials, client_secret=secret))
        await after.post("subscriptions", subscription(listener.url))
        await rig.api("DELETE", path)
        await after.get("events", 401)
        assert await rig.logic.get("subscriptions") == []


@one_worker
async def test_failed_attempts_bar_only_that_client_at_that_address(tmp_path):
    async with Rig3(tmp_path, behind_proxy=True) as rig:
        made, neighbour = await rig.vtn.add_ven("a"), await rig.vtn.add_ven("b")
        here, there = ({"X-Forwarded-For": f"claimed, {name}"} for name in ("here", "there"))
        tries = [await rig.ask_token(made, here, client_secret="guess") for _ in range(11)]
        assert [status for status, _ in tries] == [401] * 10 + [429]
        assert (await rig.ask_token(made, here))[0] == 429
        assert (await rig.ask_token(made, there))[0] == 200
        assert (await rig.ask_token(neighbour, here))[0] == 200
        await rig.clock.advance(MINUTE)
        assert (await rig.ask_token(made, here))[0] == 200


async def test_scopes_bound_each_role(rig, listener):
    program, credentials = await rig.program(), await rig.vtn.add_ven("a")
    made = await rig.logic.post("events", event(program))
    site = await rig.log_in(credentials, scope="read_all")
    await site.post("reports", report(made))
    await site.post("programs", {"programName": "mine"}, 403)
    await site.delete(f"events/{made['id']}", 403)
    await site.get("notifiers/mqtt/topics/events", 403)
    await site.post("vens", {"objectType": "BL_VEN_REQUEST", "venName": "a", "clientID": "x"}, 403)
    assert await site.get("notifiers") == {"WEBHOOK": True}
    narrow = await rig.log_in(credentials, scope="read_targets openid")
    assert await narrow.events() == [made]
    await narrow.get("reports", 403)
    await narrow.post("reports", report(made), 403)
    blind = await rig.log_in(await rig.vtn.add_client("blind", ["write_subscriptions"]))
    await blind.post("subscriptions", subscription(listener.url), 403)
    viewer = await rig.log_in(await rig.vtn.add_client("viewer", ["read_all"]))
    await viewer.delete(f"reports/{(await viewer.ids('reports'))[0]}", 403)
    with pytest.raises(InputError, match="choose among"):
        await rig.vtn.add_client("other", ["everything"])


@one_worker
async def test_a_site_over_its_rate_gets_429(tmp_path):
    async with Rig3(tmp_path, rate_limit=1) as rig:
        site = await rig.site("a")
        assert [(await site.send("GET", "events"))[0] for _ in range(10)] == [200] * 9 + [429]


async def test_the_public_reads_only_the_prices_of_the_programmes_named(tmp_path):
    async with Rig3(tmp_path, openadr3={"public_programmes": ["open", "members"]}) as rig:
        public, closed = await rig.program("open"), await rig.program("closed")
        await rig.vtn.add_ven("a")
        await rig.vtn.add_programme("members", ["a"])
        price = await rig.logic.post("events", event(public))
        hidden = [event(public, targets=["x"]), event(public, 1, type="SIMPLE"), event(closed)]
        hidden = [(await rig.logic.post("events", each))["id"] for each in hidden]
        own = await rig.vtn.create_event(NOON, [signal("price", 1)], programme="members")
        await rig.vtn.create_event(NOON, [signal("price", 2)], programme="members", vens=["a"])
        anybody = Client(rig)
        assert await anybody.ids("events") == [price["id"], own.id]
        assert [each["programName"] for each in await anybody.get("programs")] == [
            "open",
            "members",
        ]
        for each in hidden:
            await anybody.get(f"events/{each}", 404)
        for path in ("reports", "vens", "subscriptions", "notifiers"):
            await anybody.get(path, 401)
        await anybody.post("events", event(public), 401)


class Issuer:
    def __init__(self):
        self.keys, self.fetches = {}, 0
        self.add_key("first")

    def add_key(self, name):
        self.keys[name] = ec.generate_private_key(ec.SECP256R1())

    async def key_set(self, request):
        self.fetches += 1
        written = jwt.algorithms.ECAlgorithm.to_jwk
        keys = [json.loads(written(k.public_key())) | {"kid": n} for n, k in self.keys.items()]
        shared = {"kty": "oct", "kid": "shared", "k": "c2VjcmV0" * 6}
        return web.json_response({"keys": [{"kty": "odd"}, 7, shared, *keys]})

    def token(self, key="first", **claims):
        usual = {"iss": "idp", "aud": "vtn", "exp": NOON + HOUR, "sub": "pricing"}
        claims = usual | {"roles": ["write_programs", "read_all", "unheard-of"]} | claims
        return jwt.encode(claims, self.keys[key], "ES256", {"kid": key})


@asynccontextmanager
async def outside_issuer(tmp_path):
    issuer, app = Issuer(), web.Application()
    app.router.add_get("/keys", issuer.key_set)
    async with TestServer(app) as server:
        urls = {f"{name}_url": str(server.make_url("/keys")) for name in ("jwks", "token")}
        table = {"name": "idp", "audience": "vtn", "scope_claim": "roles", **urls}
        async with Rig3(tmp_path, openadr3={"issuer": table}) as rig:
            yield rig, issuer


async def test_an_outside_issuer_needs_no_alg_or_nbf_and_may_have_odd_keys_and_scopes(tmp_path):
    async with outside_issuer(tmp_path) as (rig, issuer):
        await Client(rig, issuer.token()).post("programs", {"programName": "p"})
        credentials = await rig.vtn.add_ven("a", client_id="site-a")
        await rig.vtn.add_ven("b")
        site = Client(rig, issuer.token(sub="site-a"))
        assert await site.ids("vens") == [credentials.ven_id]
        await site.post("programs", {"programName": "q"}, 403)
        await Client(rig, issuer.token(sub="stranger", roles="read_all")).get("vens", 403)
        assert (await rig.ask_token(credentials))[0] == 501
        assert (await site.get("auth/server"))["tokenURL"].endswith("/keys")


@one_worker
async def test_an_outside_token_must_be_ours_current_and_signed_by_a_published_key(tmp_path):
    async with outside_issuer(tmp_path) as (rig, issuer):
        claims = jwt.decode(issuer.token(), options={"verify_signature": False})
        wrong = [{"aud": "x"}, {"iss": "x"}, {"exp": NOON - HOUR}, {"nbf": NOON + HOUR}]
        tokens = [issuer.token(**each) for each in wrong] + [
            "x.y.z",
            jwt.encode(claims, "", "none"),
        ]
        tokens.append(jwt.encode(claims, "secret" * 6, "HS256", {"kid": "shared"}))
        for token in tokens:
            await Client(rig, token).get("programs", 401)
        issuer.add_key("second")
        await Client(rig, issuer.token("second")).get("programs", 401)
        assert issuer.fetches == 1
        await rig.clock.advance(MINUTE)
        await Client(rig, issuer.token("second")).get("programs")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("keep_day = 3", "keep_day: is not a known key"),
        ("[webhooks]\nallow = ['everywhere']", "webhooks.allow.0"),
        ("[mqtt]\nurl = 'mqtt://broker.example'", "mqtt.url: must be mqtts://"),
        ("[issuer", "is not TOML"),
    ],
)
def test_a_wrong_settings_file_names_the_key(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text, encoding="utf-16")
    with pytest.raises(InputError, match=message):
        read_settings(tmp_path / "s.toml")
