import asyncio
from datetime import timedelta
from ipaddress import ip_network

import pytest

from flexadr.adapters.security.tls import server_context
from flexadr.core.times import HOUR
from flexadr.vtn.openadr3.callbacks import may_connect
from tests.support import pki
from tests.support.openadr3_documents import faults
from tests.support.openadr3_rig import LOOPBACK, V30, Rig3, event, listening, report, subscription
from tests.support.vtn_rig import NOON, QUARTER, signal

SECOND = timedelta(seconds=1)


async def heard(rig, listener, path):
    await rig.clock.settle()
    return [(operation, each["id"]) for operation, each in listener.news(path)]


@pytest.mark.parametrize(
    "address",
    [
        *("127.0.0.1", "0.0.0.0", "10.1.2.3", "172.16.0.1", "192.168.1.1", "169.254.0.1"),
        *("100.64.0.1", "192.0.0.8", "224.0.0.1", "255.255.255.255", "::1", "::", "fe80::1"),
        *("fd00::1", "fec0::1", "ff0e::1", "::ffff:10.0.0.1", "::10.0.0.1", "64:ff9b::10.0.0.1"),
        *("2002:a00:1::", "2001::1", "a-name.example"),
    ],
)
def test_the_guard_bars_what_is_not_public(address):
    assert not may_connect(address, [ip_network("10.9.0.0/16")], secure=True)


def test_the_guard_admits_public_https_and_whatever_the_operator_lists():
    allowed = [ip_network("10.9.0.0/16")]
    for public in ("1.2.3.4", "2a00::1", "64:ff9b::1.2.3.4"):
        assert may_connect(public, [], secure=True)
        assert not may_connect(public, allowed, secure=False)
    assert all(may_connect(each, allowed, secure=False) for each in ("10.9.0.1", "::ffff:10.9.0.1"))


async def test_by_default_no_connection_is_made_to_loopback_by_number_or_name(tmp_path):
    tls = server_context([pki.identity("hook")])
    settings = {"webhooks": {"ca": pki.ca_file()}}
    async with listening(tls) as secure, Rig3(tmp_path, openadr3=settings) as rig:
        by_name, plain = secure.url.replace("127.0.0.1", "localhost"), secure.url.replace("s:", ":")
        for url, why in ((secure.url, "private"), (by_name, "private"), (plain, "HTTPS")):
            detail = (await rig.logic.post("subscriptions", subscription(url), 400))["detail"]
            assert detail.startswith("objectOperations.0.callbackUrl") and why in detail
        assert secure.requests == []


async def test_a_callback_needs_a_trusted_certificate(rig, tmp_path):
    settings = {"webhooks": LOOPBACK["webhooks"] | {"ca": pki.ca_file()}}
    async with listening(server_context([pki.identity("hook")])) as secure:
        assert (
            "TLS"
            in (await rig.logic.post("subscriptions", subscription(secure.url), 400))["detail"]
        )
        async with Rig3(tmp_path / "trusting", openadr3=settings) as trusting:
            await trusting.logic.post("subscriptions", subscription(secure.url, "PROGRAM"))
            program = await trusting.program()
            assert await heard(trusting, secure, "/") == [("CREATE", program["id"])]


async def test_the_challenge_must_be_echoed_on_create_and_update_without_a_redirect(rig, listener):
    made = await rig.logic.post("subscriptions", subscription(listener.url))
    await rig.logic.post("subscriptions", subscription(f"{listener.url}/moved"), 400)
    assert [path for _, path, _ in listener.requests] == ["/", "/moved"]
    listener.echoes = False
    await rig.logic.post("subscriptions", subscription(listener.url), 400)
    await rig.logic.put(f"subscriptions/{made['id']}", subscription(listener.url, "VEN"), 400)
    assert await rig.logic.get("subscriptions?objects=EVENT") == [made]
    assert await rig.logic.get("subscriptions?objects=VEN") == []


async def test_a_site_hears_of_an_event_only_while_it_is_granted(rig, listener, shared_data):
    a, b, program = await rig.site("a", "x"), await rig.site("b", "y"), await rig.program()
    for name, client in (("a", a), ("b", b), ("logic", rig.logic)):
        await client.post("subscriptions", subscription(f"{listener.url}/{name}"))
    made = await rig.logic.post("events", event(program, targets=["x", "z"]))
    await rig.clock.settle()
    assert [faults(body["object"], "event") for _, body in listener.heard] == [[], []]
    assert listener.news("/a") == [("CREATE", made | {"targets": ["x"]})]
    assert (listener.news("/b"), listener.news("/logic")) == ([], [("CREATE", made)])
    await rig.logic.put(f"events/{made['id']}", event(program, 9, targets=["y"]))
    await rig.clock.settle()
    assert listener.news("/a") == [("DELETE", made | {"targets": ["x"]})]
    assert await heard(rig, listener, "/b") == [("CREATE", made["id"])]
    await rig.grant(a.credentials, "y")
    await rig.grant(b.credentials)
    assert await heard(rig, listener, "/a") == [("CREATE", made["id"])]
    assert await heard(rig, listener, "/b") == [("DELETE", made["id"])]
    assert await heard(rig, listener, "/logic") == [("UPDATE", made["id"])]


async def test_a_subscription_filters_and_speaks_the_version_it_was_made_in(rig, listener):
    one, two = await rig.program("one"), await rig.program("two")
    bodies = {
        "/program": {"programID": two["id"]},
        "/target": {"targets": ["x"]},
        "/deletions": {"operations": ["DELETE"]},
    }
    for path, members in bodies.items():
        await rig.logic.post("subscriptions", subscription(listener.url + path, **members))
    old = subscription(f"{listener.url}/old", operations=["POST", "DELETE"], programID=one["id"])
    await rig.logic.speaking(V30).post("subscriptions", old)
    aimed = (await rig.logic.post("events", event(one, targets=["x"])))["id"]
    other = (await rig.logic.post("events", event(two)))["id"]
    await rig.logic.put(f"events/{aimed}", event(one, start="0001-01-01", step="PT0S"))
    await rig.logic.delete(f"events/{other}")
    assert await heard(rig, listener, "/program") == [("CREATE", other), ("DELETE", other)]
    assert await heard(rig, listener, "/target") == [("CREATE", aimed)]
    assert await heard(rig, listener, "/deletions") == [("DELETE", other)]
    assert await heard(rig, listener, "/old") == [("POST", aimed), ("DELETE", aimed)]


async def test_each_site_hears_its_own_share_of_a_flexibility_event(rig, listener):
    telemetry = {"id": "flexadr-telemetry"}
    for name, baseline_kw in (("a", 50), ("b", 20)):
        site = await rig.site(name)
        await site.post("reports", report(telemetry, *[baseline_kw] * 8, type="BASELINE"))
        await site.post("reports", report(telemetry, *[10] * 8, type="LOAD_SHED_DELTA_AVAILABLE"))
        await site.post("subscriptions", subscription(f"{listener.url}/{name}"))
    made = await rig.vtn.request_flexibility(-10, NOON + HOUR, QUARTER)
    await rig.vtn.cancel_event(made.id)
    await rig.clock.settle()
    for path, kw in (("/a", 45), ("/b", 15)):
        own = [{"type": "DISPATCH_SETPOINT", "values": [kw]}]
        news = [(name, each["intervals"][0]["payloads"]) for name, each in listener.news(path)]
        assert news == [("CREATE", own), ("DELETE", own)]


async def test_joining_and_leaving_a_group_is_told(rig, listener):
    site = await rig.site("a")
    await rig.vtn.add_ven("b")
    await rig.vtn.add_group("north", ["b"])
    await site.post("subscriptions", subscription(listener.url))
    made = await rig.vtn.create_event(NOON, [signal("simple", 1)], groups=["north"])
    assert await heard(rig, listener, "/") == []
    for change, operation in (("add", "CREATE"), ("remove", "DELETE")):
        await rig.api("PATCH", "/groups/north/vens", {change: ["a"]})
        assert await heard(rig, listener, "/") == [(operation, made.id)]


async def test_notifications_are_retried_in_order_through_a_restart(rig, listener):
    site, body = await rig.site("a"), subscription(listener.url, "PROGRAM")
    body["objectOperations"][0]["bearerToken"] = "for-the-hook"
    assert "for-the-hook" in str(await site.post("subscriptions", body))
    assert "for-the-hook" not in str(await rig.logic.get("subscriptions"))
    listener.statuses = [503, 401, 500]
    made = [("CREATE", (await rig.program(name))["id"]) for name in "ab"]
    await rig.clock.advance(2 * SECOND)
    assert listener.heard == []
    await rig.restart()
    await rig.clock.advance(SECOND)
    assert await heard(rig, listener, "/") == made
    assert {login for _, _, login in listener.requests} == {"Bearer for-the-hook"}


async def test_a_slow_callback_holds_up_no_other(rig, listener, monkeypatch):
    async with listening() as slow:
        for each in (slow, listener):
            await rig.logic.post("subscriptions", subscription(each.url, "PROGRAM"))
        monkeypatch.setattr("flexadr.vtn.openadr3.webhooks.FIRST_TRY_S", 0.3)
        slow.may_answer.clear()
        made = [("CREATE", (await rig.program(name))["id"]) for name in "abc"]
        async with asyncio.timeout(8):
            while len({body["object"]["id"] for _, body in listener.heard}) < 3:
                await asyncio.sleep(0.02)
        slow.may_answer.set()
        assert list(dict.fromkeys(await heard(rig, slow, "/"))) == made


async def test_retries_end_and_a_redirect_is_not_followed(rig, listener):
    await rig.logic.post("subscriptions", subscription(listener.url, "PROGRAM"))
    listener.statuses = [307, *[500] * 16]
    for name in ("redirected", "refused", "queued behind it"):
        await rig.program(name)
    await rig.clock.advance(2 * HOUR)
    assert [path for method, path, _ in listener.requests if method == "POST"] == ["/"] * 17
    program = await rig.program("later")
    assert await heard(rig, listener, "/") == [("CREATE", program["id"])]


async def test_retries_stop_when_their_site_is_suspended(rig, listener):
    site = await rig.site("a")
    await site.post("subscriptions", subscription(listener.url, "PROGRAM"))
    listener.statuses = [503, 503]
    await rig.program("missed")
    assert await heard(rig, listener, "/") == []
    await rig.api("POST", "/vens/a/suspend")
    tries = len(listener.requests)
    await rig.clock.advance(10 * SECOND)
    await rig.clock.settle()
    assert len(listener.requests) == tries
    await rig.api("POST", "/vens/a/resume")
    program = await rig.program("later")
    assert await heard(rig, listener, "/") == [("CREATE", program["id"])]
