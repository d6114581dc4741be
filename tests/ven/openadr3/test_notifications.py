import asyncio
import json
import shutil
import ssl
import subprocess
from datetime import timedelta

import aiomqtt
import pytest
import trustme
from aiohttp import ClientSession
from aiohttp.test_utils import unused_port

from tests.support.made_up_events import NOON, minutes
from tests.support.mosquitto import mosquitto
from tests.support.openadr3_documents import event_json
from tests.support.outside import absent

SECOND = timedelta(seconds=1)


@pytest.fixture
def hooked(make_ven):
    url = f"http://127.0.0.1:{unused_port()}/hook"
    return lambda: make_ven(push_url=url, poll_period=None)


@pytest.mark.parametrize("version", ["3.1.0", "3.0.1"])
async def test_a_webhook_brings_an_event_at_once_and_only_with_its_token(vtn, hooked, clock):
    async with hooked() as ven:
        await clock.advance(minutes(5))
        vtn.put("e", event_json(1))
        assert (await vtn.notify("guess"), ven.spans(NOON, None)) == (401, [])
        assert (await vtn.notify(), len(ven.spans(NOON, None))) == (200, 1)
        for _ in range(5):
            await vtn.notify()
        await clock.advance(minutes(1))
    assert vtn.count("GET events") == 3


async def test_a_subscription_is_replaced_at_a_restart_and_made_again_if_lost(vtn, hooked, clock):
    async with hooked():
        await clock.settle()
    async with hooked() as ven:
        await clock.advance(minutes(16))
        assert (len(vtn.all("subscriptions")), vtn.count("POST subscriptions")) == (1, 2)
        vtn.objects["subscriptions"].clear()
        await clock.advance(minutes(16))
        assert len(vtn.all("subscriptions")) == 1
        ven.unregister()
        await clock.settle()
    assert vtn.all("subscriptions") == []


async def test_it_polls_while_its_subscription_is_refused(vtn, hooked, clock):
    vtn.replies["POST subscriptions"] = {"status": 400}
    async with hooked() as ven:
        await clock.advance(minutes(1))
        vtn.put("e", event_json(1))
        await clock.advance(10 * SECOND)
        assert len(ven.spans(NOON, None)) == 1


async def test_the_echo_is_served_over_tls_as_plain_text(vtn, make_ven, clock, tmp_path):
    authority, trusting = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(trusting)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "c")
    url, vtn.down = f"https://127.0.0.1:{unused_port()}/hook", True
    async with make_ven(push_url=url, cert=tmp_path / "c"), ClientSession() as http:
        reply = await http.get(url, params={"echo": "<b>"}, ssl=trusting)
        assert (await reply.text(), reply.content_type) == ("<b>", "text/plain")


def offer_mqtt(vtn, uri, **login):
    binding = {"URIS": [uri], "serialization": "JSON", "authentication": login}
    topics = {name: f"events/{name}" for name in ("CREATE", "UPDATE", "DELETE")}
    vtn.put("v", {"venName": "office"}, "vens")
    vtn.replies["GET notifiers"] = {"text": json.dumps({"WEBHOOK": True, "MQTT": binding})}
    vtn.replies["GET notifiers/mqtt/topics/vens/v/events"] = {
        "text": json.dumps({"topics": topics})
    }


async def until(condition):
    async with asyncio.timeout(20):
        while not condition():
            await asyncio.sleep(0.01)


async def announce(vtn, ven, clock, port, id, **login):
    """The clock stands still meanwhile, so no poll can bring the event."""
    await clock.advance(2 * SECOND)
    vtn.put(id, event_json(1, type=id))
    async with aiomqtt.Client("127.0.0.1", port, **login) as client:
        await client.publish("events/CREATE", b"{}", qos=1)
    await until(lambda: id in [span.event_id for span in ven.spans(NOON, None)])


async def test_mqtt_brings_events_and_polling_bridges_a_lost_broker(
    vtn, make_ven, clock, tmp_path, caplog
):
    port, ven = unused_port(), make_ven(mqtt=True, poll_period=None)
    offer_mqtt(vtn, f"mqtt://127.0.0.1:{port}", method="OAUTH2_BEARER_TOKEN", username="{clientID}")
    passwords, login = tmp_path / "passwords", {"username": "office-id", "password": "token-1"}
    if shutil.which("mosquitto_passwd") is None:
        absent("needs the mosquitto broker")
    subprocess.run(["mosquitto_passwd", "-c", "-b", passwords, *login.values()], check=True)
    async with ven:
        async with mosquitto(tmp_path, port, f"password_file {passwords}"):
            await clock.advance(minutes(1))
            polls = vtn.count("GET events")
            await clock.advance(minutes(5))
            assert vtn.count("GET events") == polls
            await announce(vtn, ven, clock, port, "first", **login)
        await until(lambda: "lost the MQTT broker" in caplog.text)
        await clock.advance(2 * SECOND)
        vtn.put("second", event_json(1))
        await clock.advance(10 * SECOND)
        assert len(ven.spans(NOON, None)) == 2
        async with mosquitto(tmp_path, port, f"password_file {passwords}"):
            await clock.advance(minutes(1))
            await announce(vtn, ven, clock, port, "third", **login)


async def test_mqtt_logs_in_with_the_certificate_that_the_vtn_gives(vtn, make_ven, clock, tmp_path):
    authority, port, tls = trustme.CA(), unused_port(), ssl.create_default_context()
    own = authority.issue_cert("office.example")
    authority.configure_trust(tls)
    own.configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "own")
    given = {
        "caCert": authority.cert_pem,
        "clientCert": own.cert_chain_pems[0],
        "clientKey": own.private_key_pem,
    }
    texts = {name: pem.bytes().decode() for name, pem in given.items()}
    offer_mqtt(vtn, f"mqtts://127.0.0.1:{port}", method="CERTIFICATE", **texts)
    files = [f"cafile {tmp_path}/ca", f"certfile {tmp_path}/own", f"keyfile {tmp_path}/own"]
    async with (
        mosquitto(tmp_path, port, *files, "require_certificate true", "allow_anonymous true"),
        make_ven(mqtt=True, poll_period=None) as ven,
    ):
        await announce(vtn, ven, clock, port, "first", tls_context=tls)
