import json
import re

import pytest

from flexadr.core.times import DAY, HOUR
from flexadr.vtn.access import passwords
from flexadr.vtn.access.logins import FAILURE_WINDOW, MAX_FOR_BOTH
from flexadr.vtn.api.routes import ROUTES
from flexadr.vtn.console.pages import PAGES
from tests.support.console import Visitor, logged_in
from tests.support.vtn_rig import NOON, Rig, signal

PASSWORD = "a long enough one"


@pytest.fixture(autouse=True)
def quick_hashes(monkeypatch):
    monkeypatch.setattr(passwords, "_COST", (16, 1, 1))


def bearer(rig, token):
    return Visitor(rig, Authorization=f"Bearer {token}")


async def test_without_a_login_there_is_only_the_login_page_and_a_viewer_changes_nothing(rig):
    stranger, token = Visitor(rig), (await rig.api("POST", "/accounts", {"name": "wall"}))["token"]
    viewer = await logged_in(rig, token)
    csrf = (await viewer.get("/")).fields("/logout")
    for page in PAGES:
        path = page.path.format(key="a")
        turned_away = await stranger.send(page.method, path)
        assert turned_away.status == 303 and turned_away.headers["Location"].startswith("/login")
        assert (await bearer(rig, "wrong").send(page.method, path)).status == 401
        if page.for_operators:
            refused = await viewer.send(page.method, path, csrf)
            assert refused.status == 403 and "is a viewer" in refused.text
    for route in ROUTES:
        if route.method != "GET":
            reply = await bearer(rig, token).send(route.method, re.sub("{.*}", "a", route.path))
            assert reply.status == 403, route.path
    await stranger.get("/api/v1/openapi.json", 401)
    await viewer.get("/api/v1/vens", 401)  # a cookie is no key to the API
    await bearer(rig, token).get("/api/v1/vens")
    assert "Enrol" not in (await bearer(rig, token).get("/sites")).text


async def test_a_form_from_another_site_is_refused(rig):
    operator = await logged_in(rig)
    form = (await operator.get("/enrol")).fields("/enrol") | {"name": "a"}
    others = (await (await logged_in(rig)).get("/enrol")).fields("/enrol")["csrf"]
    for sent, headers in (
        (form | {"csrf": ""}, {}),
        (form | {"csrf": others}, {}),
        (form, {"Origin": "http://elsewhere.example"}),
        (form, {"Sec-Fetch-Site": "same-site"}),
    ):
        assert (await operator.send("POST", "/enrol", sent, **headers)).status == 403
    assert (await Visitor(rig).send("POST", "/login", {"password": rig.vtn.token})).status == 403
    assert (await rig.api("GET", "/vens"))["items"] == []
    assert (await operator.send("POST", "/enrol", form, Origin=rig.vtn.url)).status == 200
    for target, landing in (("//elsewhere.example", "/"), ("/\\x", "/"), ("/sites", "/sites")):
        reply = await Visitor(rig).log_in(rig.vtn.token, next=target)
        assert reply.headers["Location"] == landing


async def test_failed_logins_are_limited_and_sessions_kept_over_a_restart(tmp_path):
    async with Rig(tmp_path, behind_proxy=True) as rig:
        await rig.api("POST", "/accounts", {"name": "ada", "password": PASSWORD})
        guesser, ada = (Visitor(rig, **{"X-Forwarded-For": f"192.0.2.{n}"}) for n in (1, 2))
        for _ in range(MAX_FOR_BOTH):
            wrong = await guesser.log_in("not the password", "ada")
            assert wrong.status == 401 and "wrong" in wrong.error_beside("password")
        assert wrong.fields("/login")["name"] == "ada" and "not the password" not in wrong.body
        welcome = await ada.log_in(PASSWORD, "ada")
        cookie = welcome.headers["Set-Cookie"]
        assert all(each in cookie for each in ("__Host-", "HttpOnly", "Secure", "SameSite=Lax"))
        await rig.restart()
        assert (await guesser.log_in(PASSWORD, "ada")).status == 429
        policy = (await ada.get("/")).headers["Content-Security-Policy"]
        assert "default-src 'none'" in policy and "unsafe" not in policy
        await rig.clock.advance(FAILURE_WINDOW)
        assert (await guesser.log_in(PASSWORD, "ada")).status == 303


async def test_a_session_ends_when_idle_logged_out_or_its_account_changes(rig):
    token = (await rig.api("POST", "/accounts", {"name": "ada", "role": "operator"}))["token"]
    idle, busy, leaving = [await logged_in(rig, token) for _ in range(3)]
    cookies = dict(leaving.cookies)
    await leaving.submit("/", "/logout")
    leaving.cookies = cookies
    await leaving.get("/", 303)
    for _ in range(2):
        await rig.clock.advance(7 * HOUR)
        await busy.get("/enrol")
    await idle.get("/", 303)
    await rig.api("PATCH", "/accounts/ada", {"role": "viewer"})
    await busy.get("/enrol", 403)
    link = (await rig.api("POST", "/accounts/ada/link", {"lifetime": "1d"}))["path"]
    await idle.get(link, 303)
    await idle.get("/")
    await rig.api("POST", "/accounts/ada/token")
    for visitor, path, status in (
        (idle, "/", 303),
        (idle, link, 401),
        (bearer(rig, token), "/", 401),
    ):
        await visitor.get(path, status)
    link = (await rig.api("POST", "/accounts/operator/link", {}))["path"]
    await rig.clock.advance(DAY)
    await idle.get(link, 401)


async def test_each_change_is_audited_with_who_made_it_and_no_secret(rig):
    account = {"name": "ada", "role": "operator", "password": PASSWORD}
    token = (await rig.api("POST", "/accounts", account))["token"]
    ada = await logged_in(rig, token)
    shown = await ada.submit("/enrol", "/enrol", name="depot")
    secret = shown.page.get_element_by_id("client-secret").value
    assert (await ada.submit("/enrol", "/enrol", name="depot")).status == 400
    await rig.api("POST", "/usef/peers", {"domain": "a.example", "role": "x"}, status=400)
    await rig.api("PUT", "/usef", {"domain": "agr.example"})
    peer = {"domain": "dso.example", "role": "DSO", "client_id": "c", "client_secret": "hush-1"}
    await rig.api("POST", "/usef/peers", peer | {"token_url": "http://127.0.0.1:1/t?key=hush-2"})
    program = json.dumps({"programName": "p"})
    made = await bearer(rig, rig.vtn.token).send("POST", "/openadr3/3.1.0/programs", program)
    entries = (await rig.api("GET", "/audit"))["items"]
    assert [(e["actor"], e["via"], e["action"], e["subject"]) for e in reversed(entries)] == [
        ("operator", "api", "add_account", "ada"),
        ("ada", "console", "log_in", ""),
        ("ada", "console", "add_ven", "depot"),
        ("operator", "api", "init_usef", "agr.example"),
        ("operator", "api", "add_peer", "DSO:dso.example"),
        ("operator", "openadr3", "create_program", json.loads(made.body)["id"]),
    ]
    everything = json.dumps(entries) + (await ada.get("/audit")).body
    everything += (await ada.get("/sites/depot")).body
    assert not any(each in everything for each in (PASSWORD, token, secret, "hush"))
    first = await rig.api("GET", "/audit?search=ADA&limit=2")
    rest = await rig.api("GET", f"/audit?search=ADA&after={first['next']}")
    assert [each["key"] for each in first["items"] + rest["items"]] == [
        e["key"] for e in entries[3:]
    ]


async def test_a_suspended_site_is_not_heard_on_any_protocol_until_it_is_resumed(rig):
    old, login = await rig.ven("old"), await rig.vtn.add_ven("new")
    grant = {"client_id": login.client_id, "client_secret": login.client_secret}
    base, grant["grant_type"] = "/openadr3/3.1.0", "client_credentials"
    issued = await Visitor(rig).send("POST", f"{base}/auth/token", grant)
    new = bearer(rig, json.loads(issued.body)["access_token"])
    await new.get(f"{base}/events")
    for name in ("old", "new"):
        assert (await rig.api("POST", f"/vens/{name}/suspend"))["suspended"]
    await rig.api("PATCH", "/vens/old", {"jid": "old@example.org"})
    event = await rig.vtn.create_event(NOON + HOUR, [signal("simple", 1)], vens=["old", "new"])
    await rig.restart(old)
    assert (await old.poll()).result.code == (await old.register()).result.code == 463
    await new.get(f"{base}/events", 403)
    assert "suspended" in (await rig.api("GET", "/vens/new/messages"))[0]["detail"]
    assert len((await rig.api("GET", "/vens?state=suspended"))["items"]) == 2
    for name in ("old", "new"):
        await rig.api("POST", f"/vens/{name}/resume")
    assert [each.id for each in await old.events()] == [event.id]
    assert event.id in [each["id"] for each in json.loads((await new.get(f"{base}/events")).body)]
