"""Tokens, the VEN's own objects, and its arguments."""

import json
import ssl

import pytest
import trustme

from flexadr import Opt, Point, PointKind, Ven
from flexadr.core.errors import InputError
from flexadr.ven.vtn_settings import VtnSettings, build_ven
from tests.support.made_up_events import NOON, at, minutes
from tests.support.openadr3_documents import event_json
from tests.support.scripted_vtn3 import LOGIN, ScriptedVtn3

BOTH = pytest.mark.parametrize("version", ["3.1.0", "3.0.1"])


@BOTH
async def test_it_makes_its_ven_and_resources_once(vtn, make_ven, clock):
    for _ in range(2):
        ven = make_ven(resources="lift")
        ven.offer([Point("pump_status", "", minutes(60), PointKind.STATUS, "pump")])
        async with ven:
            await clock.advance(minutes(20))
            assert (ven.connected, [ven.ven_id]) == (True, list(vtn.objects["vens"]))
    assert [each["resourceName"] for each in vtn.all("resources")] == ["lift", "pump"]


async def test_it_takes_the_one_ven_that_the_operator_made(vtn, ven, clock):
    vtn.put("theirs", {"venName": "site 7"}, "vens")
    vtn.replies["POST vens"] = {"status": 409}
    async with ven:
        await clock.settle()
        assert ven.ven_id == "theirs"


@pytest.mark.parametrize("status", [403, 500])
async def test_events_come_without_a_ven_object(vtn, ven, clock, status):
    vtn.replies["GET vens"] = {"status": status}
    vtn.put("e", event_json(1))
    async with ven:
        await clock.settle()
        assert len(ven.spans(NOON, None)) == 1


async def test_a_token_is_renewed_before_it_runs_out_and_when_it_is_revoked(vtn, ven, clock):
    async with ven:
        await clock.advance(minutes(120))
        assert (len(vtn.logins), vtn.count("401")) == (3, 0)
        vtn.tokens.clear()
        await clock.advance(minutes(1))
        assert (len(vtn.logins), ven.connected) == (4, True)


async def test_an_outside_issuer_may_demand_basic_and_a_scope(vtn, make_ven, clock):
    async with ScriptedVtn3(clock) as issuer:
        issuer.only_basic, issuer.tokens = True, vtn.tokens
        async with make_ven(token_url=f"{issuer.url}/token", scope="api") as ven:
            await clock.advance(minutes(1))
            assert ven.connected
    assert (vtn.logins, issuer.logins[-1]) == (
        [],
        {"grant_type": "client_credentials", "scope": "api"},
    )


async def test_a_wrong_secret_is_explained_seldom_tried_and_never_logged(
    vtn, make_ven, clock, caplog
):
    async with make_ven(client_secret="hunter2") as ven:
        await clock.advance(minutes(10))
        assert not ven.connected
    assert "check client_id, client_secret" in caplog.text
    assert "hunter2" not in caplog.text
    assert len(vtn.logins) < 20


async def test_a_vtn_on_tls_cannot_send_the_secret_to_plain_http(vtn, clock, caplog):
    authority, served, trusting = (
        trustme.CA(),
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER),
        ssl.create_default_context(),
    )
    authority.issue_cert("127.0.0.1").configure_cert(served)
    authority.configure_trust(trusting)
    async with ScriptedVtn3(clock, tls=served) as secure:
        secure.replies["GET auth/server"] = {"text": json.dumps({"tokenURL": f"{vtn.url}/token"})}
        async with Ven(secure.url, name="office", clock=clock, tls=trusting, **LOGIN):
            await clock.settle()
    assert vtn.logins == []
    assert "unencrypted" in caplog.text


@pytest.mark.parametrize("public", [True, False])
async def test_a_public_price_server_needs_no_credentials(vtn, clock, caplog, public):
    vtn.public = public
    vtn.put("e", event_json(1))
    async with Ven(vtn.url, name="office", clock=clock) as ven:
        await clock.settle()
        assert len(ven.spans(NOON, None)) == public
    assert ("give client_id and client_secret" in caplog.text) != public
    assert not any(each.startswith("POST") for each in vtn.requests)


@pytest.mark.parametrize(("version", "protocol"), [("3.1.0", "3.1"), ("3.0.1", 3.0)])
async def test_a_site_file_names_the_protocol_and_a_bare_url_gets_its_path(vtn, clock, protocol):
    settings = VtnSettings(url=vtn.url.partition("/openadr3")[0], protocol=protocol, **LOGIN)
    async with build_ven(settings, name="office", journal=None, clock=clock) as ven:
        await clock.settle()
        assert ven.connected


async def test_unregistering_ends_the_events_and_keeps_the_grants(vtn, ven, clock):
    vtn.put("e", event_json(1))
    async with ven:
        await clock.settle()
        ven.unregister()
        await clock.settle()
        asked = len(vtn.requests)
        await clock.advance(minutes(5))
        assert (ven.spans(NOON, None), ven.ven_id, len(vtn.requests)) == ([], None, asked)
        ven.register()
        await clock.settle()
        assert (len(ven.spans(NOON, None)), [ven.ven_id]) == (1, list(vtn.objects["vens"]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"protocol": "3.2"}, "protocol is one of"),
        ({"client_secret": None}, "together"),
        ({"protocol": "3.0", "mqtt": True}, "mqtt needs"),
        ({"protocol": "2.0b", "scope": "a"}, "token_url and scope"),
        ({"token_url": "issuer"}, "token_url must be"),
        ({"push_url": "https://127.0.0.1:1"}, "needs a cert"),
        ({"name": "n" * 129}, "128"),
    ],
)
def test_arguments_that_cannot_work_are_refused(make_ven, options, message):
    with pytest.raises(InputError, match=message):
        make_ven(**options)


def test_what_3_x_lacks_is_refused(ven):
    with pytest.raises(InputError, match="OpenADR 3 has no opts but"):
        ven.schedule(Opt.OUT, [(NOON, at(5))])
